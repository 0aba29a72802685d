"""Sampled designs on the unit cube. Any range of samples can be made without those before it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

MAX_SAMPLES = 2**32 - 1


class Design(Protocol):
    def shares(self, first: int, last: int) -> np.ndarray:
        """Samples `first` to `last`, a row for each dimension, strictly between 0 and 1."""


@dataclass(frozen=True)
class Random:
    dimensions: int
    count: int
    seed: int

    def shares(self, first: int, last: int) -> np.ndarray:
        rows = np.empty((self.dimensions, last - first))
        for dimension, row in enumerate(rows):
            stream = self._stream(dimension, 0)
            stream.advance(first)
            # 52 random bits as a float from 1 to 2, then moved to the middle of its cell.
            raw = stream.random_raw(last - first)
            raw >>= np.uint64(12)
            raw |= np.uint64(0x3FF << 52)
            np.subtract(raw.view(float), 1 - 2.0**-53, out=row)
        return rows

    def _stream(self, dimension: int, purpose: int) -> np.random.PCG64:
        return np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(dimension, purpose)))


class LatinHypercube(Random):
    def shares(self, first: int, last: int) -> np.ndarray:
        strata = [self._shuffled(np.arange(first, last), d) for d in range(self.dimensions)]
        within = super().shares(first, last).clip(1e-5, 1 - 1e-5)
        return np.asarray((np.array(strata) + within) / self.count)

    def _shuffled(self, index: np.ndarray, dimension: int) -> np.ndarray:
        """A seeded permutation of range(count) that is never held whole: a Feistel network."""
        half = np.uint64(max(2, ((self.count - 1).bit_length() + 1) // 2))
        mask = (np.uint64(1) << half) - np.uint64(1)
        keys = self._stream(dimension, 1).random_raw(6)
        result, outside = index.astype(np.uint64), np.arange(len(index))
        while len(outside):  # a value beyond the count goes round again
            left, right = result[outside] >> half, result[outside] & mask
            for key in keys:
                mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
                mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
                left, right = right, left ^ (mixed >> (np.uint64(64) - half))
            result[outside] = (left << half) | right
            outside = outside[result[outside] >= self.count]
        return result


class Sobol:
    """SciPy's scrambled Sobol sequence, which itself can only walk from the start."""

    _BITS, _LOW = 32, 12

    def __init__(self, dimensions: int, count: int, seed: int) -> None:
        from scipy.stats import qmc

        engine = qmc.Sobol(dimensions, bits=self._BITS, rng=seed)

        def point(index: int) -> np.ndarray:
            if index > engine.num_generated:
                engine.fast_forward(index - engine.num_generated)
            return np.asarray(engine.random(1)[0] * 2.0**self._BITS).astype(np.uint32)

        # A point is the first one XORed with a column for each set bit of its index.
        self._origin = point(0)
        self._columns = [point(2**bit) ^ self._origin for bit in range((count - 1).bit_length())]

    def shares(self, first: int, last: int) -> np.ndarray:
        low = np.zeros((len(self._origin), 1), np.uint32)
        for column in self._columns[: self._LOW]:
            low = np.hstack([low, low ^ column[:, None]])
        highs = np.arange(first >> self._LOW, ((last - 1) >> self._LOW) + 1)
        high = np.repeat(self._origin[:, None], len(highs), axis=1)
        for bit, column in enumerate(self._columns[self._LOW :]):
            high[:, (highs >> bit) & 1 == 1] ^= column[:, None]
        points = (high[:, :, None] ^ low[:, None, :]).reshape(len(low), -1)
        skipped = first - (int(highs[0]) << self._LOW)
        return np.asarray((points[:, skipped : skipped + last - first] + 0.5) * 2.0**-self._BITS)


# Each takes the number of dimensions, the number of samples and the seed.
DESIGNS: dict[str, Callable[[int, int, int], Design]] = {
    "sobol": Sobol,
    "lhs": LatinHypercube,
    "random": Random,
}
