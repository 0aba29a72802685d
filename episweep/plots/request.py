"""What a user asks of a figure, checked as far as that can be without the data."""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from episweep.errors import InputError, choose, quoted
from episweep.options import ByName, Names

# Axes, or an array of several.
Drawn = Axes | np.ndarray
# What a user may give to draw in.
GivenAxes = Drawn | Sequence[Axes] | None

KINDS = ("phase", "orbit", "contour", "bars")
_PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1.0}
_SIZE = re.compile(r"(\d*\.?\d+)(?:(mm|cm|in)?[x×](\d*\.?\d+))?(mm|cm|in)")
_SMALLEST_MM, _LARGEST_MM = 30, 1000


@dataclass(frozen=True)
class Request:
    of: Names | None = None
    at: ByName | None = None
    kind: str | None = None
    against: str | None = None
    # Any of "x", "y" and "color".
    log: frozenset[str] = frozenset()
    # In inches.
    width: float | None = None
    height: float | None = None
    ax: GivenAxes = None

    @classmethod
    def checked(cls, options: Mapping[str, object], ax: GivenAxes = None) -> "Request":
        """From the options of any call. `of` and `at` are checked against the data, later."""
        kind, size = options.get("kind"), options.get("size")
        if size is not None and ax is not None:
            raise InputError("size is for a new figure. Drop it, and size the one that holds ax.")
        return cls(
            cast(Names | None, options.get("of")),
            cast(ByName | None, options.get("at")),
            None if kind is None else choose("kind of figure", kind, KINDS),
            cast(str | None, options.get("against")),
            _log_scales(options.get("log")),
            *_inches(size),
            ax,
        )

    def require_kind(self, *kinds: str) -> None:
        """Refuse a kind of figure that the data at hand cannot give."""
        if self.kind is None or self.kind in kinds:
            return
        source = "time courses, from `episweep simulate`"
        if self.kind != "phase":
            source = "a cube from `episweep run`"
        raise InputError(f"--kind {self.kind} draws {source}. Give that, or drop --kind.")


def _log_scales(given: object) -> frozenset[str]:
    if not isinstance(given, str | Sequence | None):
        raise InputError(f"log takes any of x, y and color, as in 'x,y', not {quoted(given)}.")
    texts = [given] if isinstance(given, str) else given or []
    words = (word.strip().lower() for text in texts for word in str(text).split(","))
    return frozenset(
        choose("scale for --log", word.replace("colour", "color"), ("x", "y", "color"))
        for word in words
        if word
    )


def _inches(size: object) -> tuple[float | None, float | None]:
    if size is None:
        return None, None
    if isinstance(size, list | tuple) and [isinstance(x, numbers.Real) for x in size] == [True] * 2:
        lengths = [float(x) for x in size]
    elif found := _SIZE.fullmatch("".join(str(size).lower().split())):
        sides = (found[1], found[2] or found[4]), (found[3], found[4])
        lengths = [float(length) / _PER_INCH[unit] for length, unit in sides if length]
    else:
        raise InputError(
            f"--size is {quoted(size)}. Give a width and a height with their unit (mm, cm or in), "
            "as 85x60mm, or a width alone, as 85mm."
        )
    if not all(_SMALLEST_MM <= round(25.4 * x, 6) <= _LARGEST_MM for x in lengths):
        raise InputError(
            f"--size is {quoted(size)}. Give sides from {_SMALLEST_MM} to {_LARGEST_MM:,} mm, as "
            "85x60mm."
        )
    return lengths[0], lengths[1] if len(lengths) > 1 else None
