"""A series: a name whose values over time are data."""

import functools
import hashlib
import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Series:
    # With its indices, as in visits[p].
    key: str
    times: np.ndarray
    # A row for each time, and then an axis for each stratum.
    values: np.ndarray
    between: str
    # Whether the last value holds for ever; and otherwise the period, if it repeats.
    holds: bool
    repeat: float | None

    @property
    def end(self) -> float:
        """The last time at which it has a value."""
        return math.inf if self.holds or self.repeat else float(self.times[-1])

    def to_dict(self) -> dict[str, object]:
        ending = {"after": "hold"} if self.holds else {"repeat": self.repeat} if self.repeat else {}
        listed = {"times": self.times.tolist(), "values": self.values.tolist()}
        return {"between": self.between, **ending, **listed}

    @functools.cached_property
    def digest(self) -> str:
        """Differs between any two series that differ."""
        form = f"{self.key} {self.between} {self.holds} {self.repeat} {self.values.shape}".encode()
        return hashlib.sha256(form + self.times.tobytes() + self.values.tobytes()).hexdigest()

    @functools.cached_property
    def pieces(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """When each piece begins and the last ends; and each entry's value then, and its slope."""
        times, values = self.times, self.values.reshape(len(self.times), -1)
        end = times[0] + self.repeat if self.repeat else math.inf
        if times[-1] < end:
            times, values = np.append(times, end), np.vstack([values, values[0]])
        slopes = np.diff(values, axis=0) / np.diff(times)[:, None] * (self.between == "linear")
        return times, values[:-1], slopes
