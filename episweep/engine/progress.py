"""A progress bar on standard error, or an occasional line where that is no terminal."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

from episweep.errors import note

_SECONDS_BETWEEN_LINES = 5.0


@contextlib.contextmanager
def progress_bar(total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each count of finished points."""
    began = last_line = time.monotonic()
    at_first = done

    def status() -> str:
        rate = (done - at_first) / max(time.monotonic() - began, 1e-9)
        left = (
            datetime.timedelta(seconds=min(round((total - done) / rate), 10**12)) if rate else "?"
        )
        return f"{done:,} of {total:,} points, {rate:,.0f} a second, {left} left"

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
            nonlocal done, last_line
            done += points
            if bar:
                bar.update(task, completed=done, description=status())
            elif time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.monotonic()
                note(status())

        yield advance
