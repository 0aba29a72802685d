"""A progress bar on standard error, or an occasional line where that is no terminal."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

from episweep.errors import note

# Lines come less and less often, so that a day's run does not fill a log.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 5.0, 60.0


@contextlib.contextmanager
def progress_bar(total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each count of finished points."""
    began = next_line = time.monotonic()
    at_first = done

    def status() -> str:
        rate = (done - at_first) / max(time.monotonic() - began, 1e-9)
        line = f"{done:,} of {total:,} points"
        if not rate:
            return line
        left = datetime.timedelta(seconds=min(round((total - done) / rate), 10**12))
        return f"{line}, {rate:,.{0 if rate >= 10 else 2}f} a second, {left} left"

    with contextlib.ExitStack() as stack:
        bar = None
        if sys.stderr is not None and sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = (
                BarColumn(bar_width=20),
                TaskProgressColumn(),
                TextColumn("{task.description}"),
            )
            bar = Progress(
                *columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False
            )
            task = stack.enter_context(bar).add_task(status(), total=total, completed=done)

        def advance(points: int) -> None:
            nonlocal done, next_line
            done += points
            if bar:
                bar.update(task, completed=done, description=status())
            elif done == at_first + points:  # the time so far may all have gone on compiling
                next_line = time.monotonic() + _SHORTEST_PAUSE
            elif done < total and (now := time.monotonic()) > next_line:
                next_line = now + min(max(_SHORTEST_PAUSE, (now - began) / 10), _LONGEST_PAUSE)
                note(status())

        yield advance
