"""The spectral radius of a next-generation matrix, at a batch of points."""

import numpy as np

from episweep.dynamics.margins import NEGATIVE_TIME
from episweep.dynamics.stability import spectral_radius
from episweep.model.structure.next_generation import NextGeneration
from episweep.model.symbolic.evaluate import Values, evaluate, matrices, select, stacked

# The most entries of F or V that are held at once.
_CELLS = 2**21


@np.errstate(all="ignore")
def radius_at(matrix: NextGeneration, values: Values, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The radius; and where the infected never all leave, so that it is NaN."""
    radius, trapped = np.full(count, np.nan), np.zeros(count, bool)
    if matrix.closed:
        radius = np.abs(stacked(matrix.closed.formulas.values(), values, count)[0])
        for guard in evaluate(matrix.closed.guards, values):
            trapped |= guard <= 0
    # Algebra can part a guard from its term, so F and V may have values where the formula has none.
    left = np.flatnonzero(np.isnan(radius) & ~trapped)
    step = max(1, _CELLS // len(matrix.names) ** 2)
    for first in range(0, len(left), step):
        part = left[first : first + step]
        at = values if len(part) == count else select(values, part)
        pair = (matrices(x, at, len(part)) for x in (matrix.infections, matrix.transitions))
        radius[part], trapped[part] = radius_of(matrix, *pair)
    radius[trapped] = np.nan
    return radius, trapped


def radius_of(
    matrix: NextGeneration, gains: np.ndarray, losses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same, from values of F and V.

    The inverse of V holds the time spent in each compartment, which must not be negative.
    """
    rows = matrix.infections
    entered = [index for index, row in enumerate(rows) if any(entry != 0 for entry in row)]
    unit = np.eye(len(rows))
    finite = np.isfinite(losses).all(axis=(1, 2))
    usable = np.linalg.slogdet(np.where(finite[:, None, None], losses, 0.0))[0] > 0
    stays = np.linalg.solve(np.where(usable[:, None, None], losses, unit), unit[:, entered])
    longest = np.abs(stays).max(axis=(1, 2), keepdims=True, initial=0)
    usable &= (stays >= -NEGATIVE_TIME * longest).all(axis=(1, 2))
    radius = spectral_radius(gains[:, entered] @ stays)
    return np.where(finite, radius, np.nan), finite & ~usable


def case_shares(gains: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """The leading eigenvector of one matrix F/V: how a generation's cases are shared out."""
    roots, vectors = np.linalg.eig(gains @ np.linalg.inv(losses))
    # Between hosts and vectors, -R0 is an eigenvalue too.
    leading = np.abs(vectors[:, roots.real.argmax()])
    return np.asarray(leading / leading.sum())
