"""Results on standard output."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from episweep.outcomes import ADVICE, Cause, Outcome


def say(text: str = "") -> None:
    """Print a line. A model's or a cube's text cannot steer the terminal."""
    click.echo("".join(c if c.isprintable() or c == "\n" else " " for c in text))


def say_json(summary: Mapping[str, Any]) -> None:
    """Print one strict JSON object, with null for a number that is not finite."""

    def plain(value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(plain(summary), default=str))


def say_table(rows: Iterable[Sequence[str]], align: str) -> None:
    """Print indented columns. `align` has a < or a > for each."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        say(("  " + "  ".join(cells)).rstrip())


def counts(outcomes: Sequence[int] | Any, causes: Sequence[int] | Any) -> dict[str, dict[str, int]]:
    """The counts of each outcome and each cause, by name."""
    return {
        "outcomes": {outcome.name: int(outcomes[outcome]) for outcome in Outcome},
        "causes": {cause.name: int(causes[cause]) for cause in ADVICE if causes[cause]},
    }


def say_counts(summary: Mapping[str, Any]) -> None:
    """Print the counts of a summary, and what to do about each cause."""
    total = max(1, sum(summary["outcomes"].values()))
    shown = {name: count for name, count in summary["outcomes"].items() if count}
    say_table(((name, f"{n:,}", f"{n / total:.2%}") for name, n in shown.items()), "<>>")
    for name, count in summary["causes"].items():
        say(f"At {plural(count, 'point')} ({name}), {ADVICE[Cause[name]]}.")
        if name == Cause.until_reached.name:
            say("The other outputs hold good there, up to that time.")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2f} s"
