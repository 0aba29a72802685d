"""Results on standard output."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypedDict

import click

from episweep.outcomes import ADVICE, Cause, Outcome

if TYPE_CHECKING:
    import numpy as np


def say(text: str = "") -> None:
    """Print a line. A model's or a cube's text cannot steer the terminal."""
    click.echo("".join(c if c.isprintable() or c == "\n" else " " for c in text))


def say_json(summary: Mapping[str, object]) -> None:
    """Print one strict JSON object, with null for a number that is not finite."""

    def plain(value: object) -> object:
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


class Counts(TypedDict):
    outcomes: dict[str, int]
    causes: dict[str, int]


def counts(outcomes: "np.ndarray", causes: "np.ndarray") -> Counts:
    """The counts of each outcome and each cause, by name."""
    return {
        "outcomes": {outcome.name: int(outcomes[outcome]) for outcome in Outcome},
        "causes": {cause.name: int(causes[cause]) for cause in ADVICE if causes[cause]},
    }


def say_counts(outcomes: Mapping[str, int], causes: Mapping[str, int]) -> None:
    """Print the count of each outcome, and what to do about each cause.

    A run that ended at --until is stored as undecided, but it did all that was asked of it.
    """
    total, causes = max(1, sum(outcomes.values())), dict(causes)
    stopped = causes.pop(Cause.until_reached.name, 0)
    counts = {"ran to the end": stopped, **outcomes}
    counts[Outcome.undecided.name] = outcomes.get(Outcome.undecided.name, 0) - stopped
    shown = {name: count for name, count in counts.items() if count}
    say_table(((name, f"{n:,}", f"{n / total:.2%}") for name, n in shown.items()), "<>>")
    for name, count in causes.items():
        say(f"At {plural(count, 'point')} ({name}), {ADVICE[Cause[name]]}.")
    if stopped:
        say("The values are those up to --until. For the long-run outcomes, leave that out.")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.2f} s"
