"""The `episweep` command. Each subcommand imports its libraries only when it runs."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
import time
import warnings
from typing import Any

import click

from episweep.cli import boundary, check, cubes, models, plot, run, sensitivity, simulate
from episweep.errors import EpisweepWarning, InputError, note, suggest
from episweep.version import __version__

_INTERRUPTED = (
    "Interrupted. A sweep stored with -o keeps its finished chunks: to resume it, run the same "
    "command again, without --overwrite."
)
_SECONDS_TO_STOP = 1.2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in self.commands and not args[0].startswith("-"):
            raise click.UsageError(
                f"No such command '{args[0]}'. {suggest(args[0], self.commands)}"
            )
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands,
    commands=[
        *(models.models, models.show, simulate.simulate, run.run, plot.plot, check.check),
        *(boundary.boundary, sensitivity.sensitivity, cubes.info, cubes.export, models.convert),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="episweep")
def cli() -> None:
    """Explore the parameter space of epidemic ODE models.

    \b
    Example:
      episweep run siqs --vary k=0.05:1:200 --vary sigma=0.05:1.5:200 -o map.zarr --plot map.png
    """


def invoke(arguments: list[str] | None = None) -> int:
    """Run a command and give its exit status: 0 done, 1 disagreement, 2 bad input, 130 stopped."""
    said: set[str] = set()

    def show(message: Warning | str, *_where: Any, **_file: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            note(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", EpisweepWarning)
        warnings.showwarning = show
        try:
            return int(cli.main(arguments, "episweep", standalone_mode=False) or 0)
        except InputError as error:
            note(f"Error: {error}")
        except MemoryError:
            note("Error: Out of memory. Ask for fewer points, or store the cube with -o.")
        except OSError as error:  # such as a full disk behind standard output
            note(f"Error: {error}.")
        except click.ClickException as error:
            error.show()
        except (click.Abort, KeyboardInterrupt):
            note(_INTERRUPTED)
            return 130
    return 2


def _stop_soon_after_ctrl_c() -> None:
    """Python cannot raise KeyboardInterrupt inside the compiler, so a thread keeps watch too."""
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
    _stop_soon_after_ctrl_c()
    status = invoke()
    with contextlib.suppress(OSError, AttributeError):
        sys.stdout.flush()
    if status == 130:
        os._exit(status)  # a thread that is compiling cannot be stopped
    gc.freeze()  # spares a last scan of all the libraries' objects
    sys.exit(status)
