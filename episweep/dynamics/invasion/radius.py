"""The spectral radius of a next-generation matrix, at a batch of points."""

import numpy as np
import sympy as sp

from episweep.dynamics.invasion.perron import dense_radius, perron_radius
from episweep.model.indexed.slopes import Sparse
from episweep.model.structure.next_generation import NextGeneration
from episweep.model.symbolic.elimination import Matrix
from episweep.model.symbolic.evaluate import Values, evaluate, matrices, select, stacked

# The most entries of F or V that are held at once.
_CELLS = 2**21
# With no more compartments than this, all the eigenvalues cost less than iterating for one.
_FEW = 12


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
        pair = matrix.infections, matrix.transitions
        if len(matrix.names) > _FEW:
            gains, losses = (_sparse(rows, at, len(part)) for rows in pair)
            radius[part], trapped[part] = perron_radius(gains, losses, len(matrix.names), len(part))
        else:
            radius[part], trapped[part] = radius_of(
                matrix, *(matrices(x, at, len(part)) for x in pair)
            )
    radius[trapped] = np.nan
    return radius, trapped


def radius_of(
    matrix: NextGeneration, gains: np.ndarray, losses: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same, from values of F and V."""
    entered = [any(entry != 0 for entry in row) for row in matrix.infections]
    return dense_radius(gains, losses, np.flatnonzero(entered))


def _sparse(rows: Matrix, values: Values, count: int) -> Sparse:
    entries = {
        (i, j): x for i, row in enumerate(rows) for j, x in enumerate(row) if x is not sp.S.Zero
    }
    places = np.array(list(entries), np.int64).reshape(-1, 2).T
    return Sparse(places[0], places[1], stacked(entries.values(), values, count))


def case_shares(gains: np.ndarray, losses: np.ndarray) -> np.ndarray:
    """The leading eigenvector of one matrix F/V: how a generation's cases are shared out."""
    roots, vectors = np.linalg.eig(gains @ np.linalg.inv(losses))
    # Between hosts and vectors, -R0 is an eigenvalue too.
    leading = np.abs(vectors[:, roots.real.argmax()])
    return np.asarray(leading / leading.sum())
