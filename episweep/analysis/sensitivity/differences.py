"""Derivatives from differences at ever shorter steps, with an estimate of their error.

Steps run along the first axis of every array here; the other axes are free.
"""

from dataclasses import dataclass

import numpy as np

# A derivative counts if its error is within this, or within this share of it where it exceeds 1.
_TOLERANCE = 5e-6

# Steps that halved could all span whole cycles of a periodic function, and agree on a false slope.
_RATIO = 2.137
STEPS = 0.06 / _RATIO ** np.arange(32)


@dataclass(frozen=True)
class Slope:
    value: np.ndarray
    error: np.ndarray

    @property
    def holds(self) -> np.ndarray:
        return np.asarray(self.error <= _TOLERANCE * np.maximum(np.abs(self.value), 1))


def central(steps: np.ndarray, above: np.ndarray, below: np.ndarray, noise: np.ndarray) -> Slope:
    """The derivative, from the difference quotients on each side and the function's error."""
    slopes = _extrapolated((above + below) / 2, (2, 4))
    # Central differences agree across a corner too, but the gap between the sides stays open.
    gap = _extrapolated((above - below) / 2, (1, 3))
    return _best(steps[2:], slopes, np.abs(gap), noise)


def one_sided(steps: np.ndarray, quotients: np.ndarray, noise: np.ndarray) -> Slope:
    """The derivative on one side."""
    slopes = _extrapolated(quotients, (1, 2, 3))
    return _best(steps[3:], slopes, np.zeros_like(slopes), 4 * noise)


def _extrapolated(estimates: np.ndarray, powers: tuple[int, ...]) -> np.ndarray:
    """Richardson's rule: each pass rids the estimates of one power of the step."""
    for power in powers:
        estimates = estimates[1:] + np.diff(estimates, axis=0) / (_RATIO**power - 1)
    return estimates


def _best(steps: np.ndarray, slopes: np.ndarray, doubt: np.ndarray, noise: np.ndarray) -> Slope:
    """The estimate that agrees best with both of its neighbours."""
    moves = np.abs(np.diff(slopes, axis=0))
    errors = np.maximum(np.maximum(moves[:-1], moves[1:]), doubt[1:-1])
    errors = errors + noise / steps[1:-1].reshape(-1, *[1] * (slopes.ndim - 1))
    relative = np.nan_to_num(errors / np.maximum(np.abs(slopes[1:-1]), 1), nan=np.inf)
    chosen = relative.argmin(axis=0)[None]
    return Slope(*(np.take_along_axis(rows, chosen, 0)[0] for rows in (slopes[1:-1], errors)))
