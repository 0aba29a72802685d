"""Samples in independent replicates, and the confidence intervals that their spread gives.

The points of one Sobol or Latin design are not independent, so an interval that resamples them
is far wider than the error. Designs that are scrambled apart are independent of each other.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from episweep.space.designs import DESIGNS, Design

REPLICATES = 16
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Replicated:
    """A design made of independent ones, end to end. Replicate i starts at `bounds[i]`."""

    designs: tuple[Design, ...]
    bounds: tuple[int, ...]

    @classmethod
    def of(cls, design: str, dimensions: int, count: int, seed: int) -> "Replicated":
        parts = min(REPLICATES, count)
        bounds = tuple(count * part // parts for part in range(parts + 1))
        designs = (
            DESIGNS[design](dimensions, last - first, REPLICATES * seed + part)
            for part, (first, last) in enumerate(itertools.pairwise(bounds))
        )
        return cls(tuple(designs), bounds)

    def shares(self, first: int, last: int) -> np.ndarray:
        spans = zip(self.designs, itertools.pairwise(self.bounds), strict=True)
        return np.hstack(
            [
                design.shares(max(first, start) - start, min(last, end) - start)
                for design, (start, end) in spans
                if start < last and first < end
            ]
        )

    @property
    def membership(self) -> np.ndarray:
        """The replicate of each sample."""
        return np.repeat(np.arange(len(self.designs)), np.diff(self.bounds))


def interval(
    name: str, whole: np.ndarray, without_each: np.ndarray, least: float, most: float
) -> dict[str, np.ndarray]:
    """An estimate and the ends of its interval, by the jackknife over the replicates."""
    count = len(without_each)
    error = np.sqrt((count - 1) * without_each.var(axis=0))
    half = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error
    return {
        name: whole,
        f"{name}_low": np.maximum(whole - half, least),
        f"{name}_high": np.minimum(whole + half, most),
    }


def from_means(
    estimate: Callable[..., np.ndarray], terms: list[np.ndarray], replicate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A function of the means of `terms`: over all samples, and without each replicate.

    The samples are the last axis of each term, in the order of their replicates.
    """
    starts = np.flatnonzero(np.diff(replicate, prepend=-1))
    left = len(replicate) - np.diff(starts, append=len(replicate))
    sums = [np.add.reduceat(term, starts, axis=-1) for term in terms]
    totals = [part.sum(axis=-1, keepdims=True) for part in sums]
    whole = estimate(*(total / len(replicate) for total in totals))
    others = estimate(*((total - part) / left for total, part in zip(totals, sums, strict=True)))
    return whole[..., 0], np.moveaxis(others, -1, 0)
