"""Sobol indices: the share of an output's variance that each parameter accounts for."""

import numpy as np

from episweep.analysis.sensitivity.replicates import from_means, interval


def arrange(shares: np.ndarray) -> np.ndarray:
    """Each sample's runs: point A, point B, and A with each parameter in turn taken from B."""
    a, b = np.split(shares, 2)
    runs = np.repeat(a[:, :, None], len(a) + 2, axis=2)
    runs[:, :, 1] = b
    for index, row in enumerate(b):
        runs[index, :, index + 2] = row
    return runs


def estimate(values: np.ndarray, replicate: np.ndarray) -> dict[str, np.ndarray]:
    """`S1` and `ST` from values by run and sample: Saltelli's and Jansen's estimators."""
    centred = values - values[:2].mean()
    centred /= np.abs(centred).max()
    a, b, moves = centred[0], centred[1], centred[2:] - centred[0]

    def share(part: np.ndarray, mean: np.ndarray, square: np.ndarray) -> np.ndarray:
        return np.asarray(part / (square - mean**2))

    spread = [(a + b) / 2, (a * a + b * b) / 2]
    first = from_means(share, [b * moves, *spread], replicate)
    total = from_means(share, [moves * moves / 2, *spread], replicate)
    return interval("S1", *first, -np.inf, np.inf) | interval("ST", *total, 0, np.inf)
