"""Partial rank correlation coefficients, and whether they can be believed."""

import numpy as np
from scipy.special import stdtr

from episweep.analysis.sensitivity.replicates import interval

_BINS = 10
# A rise or a fall counts if it exceeds this many standard errors, and this share of the spread.
_SIGNIFICANT, _NOTABLE = 4.5, 0.05
# Effects of the rarer sign count above this share of all effects, and this mean change of rank.
_RARE, _SLIGHT = 0.02, 0.002


def arrange(shares: np.ndarray) -> np.ndarray:
    """Each sample is one run."""
    return shares[:, :, None]


def estimate(
    values: np.ndarray, replicate: np.ndarray, shares: np.ndarray
) -> dict[str, np.ndarray]:
    """`prcc`, its `p_value`, and whether the output is `monotone` in each parameter."""
    # Sorted once: the ranks of any subset then follow from counting.
    levels = [_levels(row) for row in (*shares, values[0])]
    ranks = np.array([_ranks(row) for row in levels])
    whole, slopes = _partial(ranks)
    others = [
        _partial(np.array([_ranks(row[kept]) for row in levels]))[0]
        for kept in (replicate != one for one in np.unique(replicate))
    ]
    freedom = len(replicate) - len(shares) - 1
    statistic = np.abs(whole) * np.sqrt(freedom / (1 - whole**2))
    return interval("prcc", whole, np.array(others), -1, 1) | {
        "p_value": 2 * stdtr(freedom, -statistic),
        "monotone": _monotone(ranks, slopes),
    }


def turns(sampled: np.ndarray, pairs: np.ndarray, upward: np.ndarray, noise: float) -> np.ndarray:
    """Whether raising each parameter alone raises the output in places and lowers it in others.

    This shows even where the mean trend does not turn. `pairs` holds the output at some points,
    then with each parameter moved, `upward` or not; `sampled` gives the scale of ranks.
    """
    ranks = np.searchsorted(np.sort(sampled), pairs) / len(sampled)
    real = np.abs(pairs[1:] - pairs[0]) > noise * np.abs(pairs[0])
    effects = np.where(upward, 1, -1) * (ranks[1:] - ranks[0]) * real
    lesser = np.minimum(effects.clip(min=0).mean(axis=1), (-effects).clip(min=0).mean(axis=1))
    return np.asarray(lesser > np.maximum(_RARE * np.abs(effects).mean(axis=1), _SLIGHT))


def _levels(values: np.ndarray) -> np.ndarray:
    """The place of each value among the distinct ones. Rounding error does not break a tie."""
    order = np.argsort(values)
    ordered, levels = values[order], np.zeros(len(values), int)
    levels[order[1:]] = np.cumsum(np.diff(ordered) > 1e-13 * np.abs(ordered[1:]))
    return levels


def _ranks(levels: np.ndarray) -> np.ndarray:
    """Centred ranks. Equal values share the mean of theirs."""
    counts = np.bincount(levels)
    return np.asarray((np.cumsum(counts) - (counts + len(levels)) / 2)[levels] / len(levels))


def _partial(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The partial correlation of the last row with each other, and its regression on them."""
    products = ranks @ ranks.T
    inverse = np.linalg.pinv(products[:-1, :-1], hermitian=True)
    slopes = inverse @ products[:-1, -1]
    # Where one parameter explains everything, the others explain none of the nothing left.
    left = max(products[-1, -1] - slopes @ products[:-1, -1], 1e-12 * products[-1, -1])
    return slopes / np.sqrt(slopes**2 + left * np.diag(inverse)), slopes


def _monotone(ranks: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Whether the output's mean rank fails to both rise and fall along each parameter."""
    residual = ranks[-1] - slopes @ ranks[:-1]
    bins = int(np.clip(len(residual) // 20, 3, _BINS))
    found = []
    for row, slope in zip(ranks[:-1], slopes, strict=True):
        own, place = residual + slope * row, ((row + 0.5) * bins).astype(int)
        counts = np.bincount(place)
        means = np.bincount(place, own) / counts
        errors = np.bincount(place, (own - means[place]) ** 2) / (counts * (counts - 1))
        needed = _SIGNIFICANT * np.sqrt(errors + errors[:, None])
        needed = np.maximum(needed, _NOTABLE * ranks[-1].std())
        onward = np.triu(means - means[:, None])
        found.append(not ((onward > needed).any() and (onward < -needed).any()))
    return np.array(found)
