"""The leading eigenvalue of a large next-generation matrix, by its signs and its sparsity.

K = F/V has no negative entry. So for any positive x, the least and the greatest of the ratios
(K x)/x bracket its spectral radius (Collatz and Wielandt), and power iteration closes the bracket.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from episweep.dynamics.margins import BRACKET, NEGATIVE_TIME
from episweep.dynamics.stability import spectral_abscissa, spectral_radius
from episweep.model.indexed.graph import added
from episweep.model.indexed.slopes import Sparse

# A bracket that shrinks by less than this in a round of iterations is left to a direct method.
_ROUND, _SHRINK = 8, 0.1
# Adding this share of the radius to the diagonal damps the eigenvalue -R0 of hosts and vectors.
_SHIFT = 0.2
# The largest matrix whose eigenvalues are all computed, and the entries that are held at once.
_MOST_DENSE, _CELLS = 200, 2**21

# Every group has some share of a first guess, or the bracket would not hold for it.
_LEAST_SHARE = 1e-250

_Solve = Callable[[np.ndarray], np.ndarray]


@np.errstate(all="ignore")
def perron_radius(
    gains: Sparse, losses: Sparse, size: int, count: int, guess: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The radius of F/V, and where the infected never all leave, so that it is NaN.

    `guess` is the leading eigenvector of a like matrix, which may save every iteration but one.
    """
    radius, trapped = np.full(count, np.nan), np.zeros(count, bool)
    vector = np.ones((size, 1)) if guess is None else guess
    losses, factors = losses.plain, [gains.values, *([] if gains.scale is None else [gains.scale])]
    finite = np.ones(count, bool)
    for values in (losses.values, *factors):
        finite &= np.isfinite(values).all(axis=0)
    is_own = (losses.rows == losses.columns)[:, None]
    has_signs = np.where(is_own, losses.values > 0, losses.values <= 0).all(axis=0)
    for values in factors:
        has_signs = has_signs & (values >= 0).all(axis=0)
    points = np.flatnonzero(finite & has_signs)
    if len(points) and is_own.sum() == size and (stages := _stages(losses, size)) is not None:
        every = slice(None) if len(points) == count else points
        own = gains.at(every), losses.at(every)
        radius[points] = _iterated(*own, stages, np.repeat(vector, len(points), axis=1))
    left = np.flatnonzero(finite & np.isnan(radius))
    step = max(1, _CELLS // size**2) if size <= _MOST_DENSE else 1
    for first in range(0, len(left), step):
        part = left[first : first + step]
        own = gains.at(part), losses.at(part)
        if size <= _MOST_DENSE:
            new, lost = (matrix.dense(size, len(part)) for matrix in own)
            radius[part], trapped[part] = dense_radius(new, lost, np.unique(gains.rows))
        else:
            radius[part], trapped[part] = _sparse_radius(
                _matrix(own[0], size), _matrix(own[1], size), vector[:, 0]
            )
    return np.where(trapped, np.nan, radius), trapped


def leading_cases(gains: Sparse, losses: Sparse, size: int) -> np.ndarray | None:
    """The leading eigenvector of one matrix F/V, by inverse iteration. None if it has none."""
    [radius], _ = perron_radius(gains, losses, size, 1)
    if not radius > 0:
        return None
    new, cases = _matrix(gains, size), np.ones(size)
    try:
        solve = linalg.splu(
            sparse.csc_array((1 + 1e-9) * radius * _matrix(losses, size) - new)
        ).solve
    except RuntimeError:  # singular
        return None
    for _ in range(6):
        cases = np.abs(cases + new @ solve(cases))
        cases /= cases.max()
    return np.maximum(cases, _LEAST_SHARE)[:, None]


def dense_radius(
    gains: np.ndarray, losses: np.ndarray, entered: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for whole matrices, with the points first. New cases have the rows `entered`.

    The inverse of V holds the time spent in each compartment, which must not be negative.
    """
    unit, finite = np.eye(losses.shape[1]), np.isfinite(losses).all(axis=(1, 2))
    usable = np.linalg.slogdet(np.where(finite[:, None, None], losses, 0.0))[0] > 0
    stays = np.linalg.solve(np.where(usable[:, None, None], losses, unit), unit[:, entered])
    longest = np.abs(stays).max(axis=(1, 2), keepdims=True, initial=0)
    usable &= (stays >= -NEGATIVE_TIME * longest).all(axis=(1, 2))
    radius = spectral_radius(gains[:, entered] @ stays)
    return np.where(finite, radius, np.nan), finite & ~usable


@np.errstate(all="ignore")
def metzler_abscissa(slopes: Sparse, size: int, count: int) -> np.ndarray:
    """The leading eigenvalue of F - V, which has no negative entry off its diagonal."""
    found = np.full(count, np.nan)
    step = max(1, _CELLS // size**2) if size <= _MOST_DENSE else 1
    for first in range(0, count, step):
        own = slopes.at(part := slice(first, min(first + step, count))).plain
        if size <= _MOST_DENSE:
            found[part] = spectral_abscissa(own.dense(size, part.stop - first))
        elif np.isfinite(own.values).all():
            matrix = _matrix(own, size)
            sums = matrix @ np.ones(size)
            shift = sums.max() + 1e-6 * (np.abs(own.values).max(initial=0.0) or 1.0)
            solve = linalg.splu(shift * sparse.eye_array(size, format="csc") - matrix).solve
            found[part] = shift - 1 / _dominant(solve, size)
    return found


def _stages(losses: Sparse, size: int) -> list[np.ndarray] | None:
    """V's transfers in groups, each of which draws only on earlier ones. None if some go round."""
    transfers = np.flatnonzero(losses.rows != losses.columns)
    stages = []
    while len(transfers):
        is_waiting = np.zeros(size, bool)
        is_waiting[losses.rows[transfers]] = True
        is_blocked = np.zeros(size, bool)
        is_blocked[losses.rows[transfers[is_waiting[losses.columns[transfers]]]]] = True
        is_ready = ~is_blocked[losses.rows[transfers]]
        if not is_ready.any():
            return None
        stages.append(transfers[is_ready])
        transfers = transfers[~is_ready]
    return stages


def _iterated(
    gains: Sparse, losses: Sparse, stages: list[np.ndarray], cases: np.ndarray
) -> np.ndarray:
    """The radius where the bracket closes, and otherwise NaN."""
    size, count = cases.shape
    radius, points, earlier = np.full(count, np.nan), np.arange(count), np.full(count, np.inf)
    cases[np.bincount(gains.rows, minlength=size) == 0] = 0.0
    for iteration in range(1, 20 * _ROUND):
        outflows = losses.values[losses.rows == losses.columns]
        stays = cases / outflows
        for stage in map(losses.only, stages):
            takers, rows = np.unique(stage.rows, return_inverse=True)
            inflows = added(rows, len(takers), stage.values * stays[stage.columns])
            stays[takers] -= inflows / outflows[takers]
        offspring = gains.times(stays)
        # A group with no new cases, as when it has no susceptibles, gives 0/0 from now on.
        ratios = np.where(offspring > 0, offspring / cases, np.nan)
        low, high = (np.nan_to_num(side.reduce(ratios)) for side in (np.fmin, np.fmax))
        low[((offspring == 0) & (cases > 0)).any(axis=0)] = 0.0
        width = high - low
        is_closed = width <= BRACKET * high
        radius[points[is_closed]] = (high - width / 2)[is_closed]
        going = ~is_closed
        if iteration % _ROUND == 0:
            going &= width < _SHRINK * earlier
            earlier = width
        if not going.any():
            break
        cases = np.where(offspring > 0, offspring / high + _SHIFT * cases, 0.0)
        if not going.all():
            points, cases, earlier = points[going], cases[:, going], earlier[going]
            gains, losses = gains.at(going), losses.at(going)
    return radius


def _matrix(entries: Sparse, size: int) -> sparse.csc_array:
    places = entries.rows, entries.columns
    return sparse.csc_array((entries.plain.values[:, 0], places), shape=(size, size))


def _sparse_radius(
    gains: sparse.csc_array, losses: sparse.csc_array, guess: np.ndarray
) -> tuple[float, bool]:
    """Shift and invert: no eigenvalue lies nearer than the radius to a bound above it."""
    size = losses.shape[0]
    try:
        stays, guessed = linalg.splu(losses).solve(np.c_[np.ones(size), guess]).T
    except RuntimeError:  # singular
        return np.nan, True
    if not (stays > 0).all():
        return np.nan, True
    ratios = (gains @ guessed / guess)[np.unique(gains.indices)]
    if not len(ratios) or np.ptp(ratios) <= BRACKET * ratios.max():
        return ratios.max(initial=0.0), False
    shift = (1 + 1e-6) * (abs(gains) @ stays).max()
    solve = linalg.splu(sparse.csc_array(shift * losses - gains)).solve
    return shift - 1 / _dominant(lambda x: (x + gains @ solve(x)) / shift, size), False


def _dominant(apply: _Solve, size: int) -> float:
    """The eigenvalue of greatest size, by Arnoldi's method. NaN if that does not converge."""
    operator = linalg.LinearOperator((size, size), apply, dtype=float)
    try:
        [found] = linalg.eigs(
            operator, 1, v0=np.ones(size), ncv=30, tol=BRACKET, return_eigenvectors=False
        )
    except linalg.ArpackError:
        return np.nan
    return float(found.real)
