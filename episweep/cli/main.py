"""The process of the `episweep` command. It loads little, so that Ctrl-C is handled at once."""

import contextlib
import gc
import os
import signal
import sys
import time

from episweep.errors import note

_INTERRUPTED = (
    "Interrupted. A sweep stored with -o keeps its finished chunks: to resume it, run the same "
    "command again, without --overwrite."
)
_SECONDS_TO_STOP = 1.2


def invoke(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status: 0 done, 1 disagreement, 2 bad input, 130 stopped."""
    try:
        from episweep.cli.commands import dispatch

        return dispatch(arguments)
    except KeyboardInterrupt:
        note(_INTERRUPTED)
        return 130


def _stop_soon_after_ctrl_c() -> None:
    """Python cannot raise KeyboardInterrupt inside the compiler, so a thread keeps watch too."""
    import socket
    import threading

    listener, alarm = socket.socketpair()
    alarm.setblocking(False)
    signal.set_wakeup_fd(alarm.detach(), warn_on_full_buffer=False)

    def watch() -> None:
        while signal.SIGINT not in listener.recv(64):
            pass
        time.sleep(_SECONDS_TO_STOP)
        # Safe at any moment, as a cube survives even kill -9. A progress bar hides the cursor.
        os.write(2, ("\x1b[?25h" * os.isatty(2) + f"\n{_INTERRUPTED}\n").encode())
        os._exit(130)

    threading.Thread(target=watch, name="episweep-ctrl-c", daemon=True).start()


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # closed, or replaced
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = 130
    with contextlib.suppress(KeyboardInterrupt):  # before the command starts, or a second one
        _stop_soon_after_ctrl_c()
        status = invoke()
    with contextlib.suppress(OSError, AttributeError):
        sys.stdout.flush()
    if status == 130:
        os._exit(status)  # a thread that is compiling cannot be stopped
    gc.freeze()  # spares a last scan of all the libraries' objects
    sys.exit(status)
