"""Morris's screening: the size and the spread of each parameter's elementary effects."""

import numpy as np

from episweep.analysis.sensitivity.replicates import from_means, interval


def moves(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each parameter starts and ends, as shares of its distribution."""
    # A step of one fixed length would miss any effect that repeats at that length.
    start, chance = np.split(shares, 2)
    return start, ((start + 0.25 + 0.5 * chance) % 1).clip(1e-12, 1 - 1e-12)


def arrange(shares: np.ndarray) -> np.ndarray:
    """Each sample's runs: a point, and that point with each parameter moved in turn."""
    start, end = moves(shares)
    runs = np.repeat(start[:, :, None], len(start) + 1, axis=2)
    for index, row in enumerate(end):
        runs[index, :, index + 1] = row
    return runs


def estimate(
    values: np.ndarray, replicate: np.ndarray, shares: np.ndarray
) -> dict[str, np.ndarray]:
    """`mu_star`, `mu` and `sigma` from values by run and sample, per whole range of a parameter."""
    start, end = moves(shares)
    effects = (values[1:] - values[0]) / (end - start)
    centred = effects - effects.mean(axis=1, keepdims=True)
    unbiased = len(replicate) / (len(replicate) - 1)

    def deviation(mean: np.ndarray, square: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(unbiased * np.maximum(square - mean**2, 0)))

    return (
        interval("mu_star", *from_means(np.asarray, [np.abs(effects)], replicate), 0, np.inf)
        | interval("mu", *from_means(np.asarray, [effects], replicate), -np.inf, np.inf)
        | interval("sigma", *from_means(deviation, [centred, centred**2], replicate), 0, np.inf)
    )
