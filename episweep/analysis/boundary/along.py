"""The range of the parameter along which boundaries are sought."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from episweep.errors import InputError, quoted
from episweep.model.language.build import number
from episweep.model.language.definition import Model, is_initial, settable_name


@dataclass(frozen=True)
class Along:
    name: str
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def log(self) -> bool:
        """Whether a figure needs a logarithmic axis to show the range."""
        return self.low > 0 and self.high > 300 * self.low

    @property
    def _floor(self) -> float:
        """The size below which values are told apart absolutely, if the range holds zero."""
        nearest = min(abs(self.low), abs(self.high))
        return 1e-4 * (self.width if self.low <= 0 <= self.high else nearest)

    def size(self, value: np.ndarray) -> np.ndarray:
        """What a relative tolerance at `value` is relative to."""
        return np.abs(value) + self._floor

    def grid(self, count: int) -> np.ndarray:
        """`count` even values, and as many that are even in the logarithm, where those differ."""
        even = np.linspace(self.low, self.high, count)
        ends = np.arcsinh(np.array([self.low, self.high]) / self._floor)
        spread = self._floor * np.sinh(np.linspace(ends[0], ends[1], count))[1:-1]
        gaps = np.abs(spread[:, None] - even).min(axis=1)
        return np.sort(np.concatenate([even, spread[gaps > 0.25 * np.abs(spread)]]))


def parse_along(model: Model, given: object) -> Along:
    """A checked range, from {"k": (0.01, 1)}, {"k": "0.01:1"} or "k=0.01:1"."""
    example = f"{next(iter(model.parameters), 'k')}=0.01:1"
    if isinstance(given, str) and "=" in given:
        given = dict([given.split("=", 1)])
    if not isinstance(given, Mapping) or not given:
        found = "is missing" if given in (None, {}) else f"is {quoted(given)}"
        raise InputError(f"along {found}. Give a parameter and its range, as in --along {example}.")
    if len(given) > 1:
        raise InputError("along takes one parameter. Give the others with --vary.")
    [(spelling, span)] = given.items()
    name = settable_name(model, spelling)
    ends = span.split(":") if isinstance(span, str) else span
    ends = ends.tolist() if isinstance(ends, np.ndarray) else ends
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(
            f"The range {quoted(span)} of {name} must be just its two ends, as in {name}=0.01:1: "
            "the search chooses its own points."
        )
    what = f"The range of {name}"
    low, high = (number(end.item() if isinstance(end, np.generic) else end, what) for end in ends)
    if low > high:
        raise InputError(f"{what} runs backward. Put the smaller end first: {high:g}:{low:g}.")
    if not high - low > 1e-6 * max(abs(low), abs(high)):
        raise InputError(f"{what} is empty, as its ends are equal to six digits. Widen it.")
    if max(abs(low), abs(high)) > 1e100 or any(0 < abs(end) < 1e-100 for end in (low, high)):
        raise InputError(f"{what} is too extreme. Keep its ends at 0, or from 1e-100 to 1e100.")
    if low < 0 and is_initial(model, name):
        raise InputError(f"{what} starts at {low:g}. An initial value cannot be negative.")
    return Along(name, low, high)
