"""The test for rest in a model too large for dense algebra, one point at a time.

Newton's method finds the equilibrium by sparse elimination. A path counts as arriving only once it
has itself come very near, and whatever vanishes there is shown to decay. That block of the Jacobian
has no negative entry off its diagonal, so one more elimination decides it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from episweep.kernel.codegen.program import Program
from episweep.kernel.cutoffs import (
    BALANCED,
    CONVERGED,
    EMPTIED,
    LEAST_SCALE,
    ROUNDING,
    SPARSE_REACH,
    TRACE,
)
from episweep.model.indexed.system import IndexedSystem
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, Walk
from episweep.model.symbolic.timing import LATE

_ITERATIONS = 10


@np.errstate(all="ignore")
def nearby_rest(
    program: Program, values: Values, time: float, state: np.ndarray, largest: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """The equilibrium at which one point is arriving and its distance, if there is one."""
    # Each iteration is an implicit Euler step far longer than the time so far.
    shift, at = 1e-5 / (time + 1e-9), {**values, TIME.name: LATE}
    is_healthy = np.arange(len(state)) >= program.core
    size, rest = np.abs(state) + 1e-10 * is_healthy * largest + LEAST_SCALE, np.abs(state)
    for _ in range(_ITERATIONS):
        rates, slopes = linearised(program, at, rest)
        # Along a line of equilibria, so long a step would magnify the rounding of the flows.
        rates[is_healthy & (np.abs(rates) < BALANCED * (abs(slopes) @ rest))] = 0.0
        move = _solved(slopes, shift, rates, size)
        rest = np.maximum(rest + move, TRACE * np.abs(state))
        if not np.isfinite(move).all() or (rest - state > size + 1e-3 * is_healthy * largest).any():
            return None
        if np.abs(move / size).max() < CONVERGED:
            break
    else:
        return None
    gone = rest <= EMPTIED * np.abs(state) + ROUNDING * is_healthy * largest
    rest[gone] = 0.0
    distance = float((np.abs(state - rest) / np.where(gone, largest + LEAST_SCALE, rest)).max())
    if distance < SPARSE_REACH and decays(slopes, gone & (largest > 0), shift):
        return rest, distance
    return None


def linearised(
    program: Program, at: Values, state: np.ndarray
) -> tuple[np.ndarray, sparse.csc_array]:
    """The rates of all that must come to rest at one point, and their Jacobian."""
    system, m = program.system, program.m
    assert isinstance(system, IndexedSystem), "no other is this large"
    walk = Walk({**at, **dict(zip(program.compartments, state[:m], strict=False))})
    sinks = dict.fromkeys(program.compartments[m:], 0.0)
    walk.values = {**sinks, **walk.values}
    rates = np.concatenate([rate.value(walk) for rate in system.graph.rates.values()])
    rows, columns, slopes, _ = system.slopes(system.graph.rates, program.compartments[:m], walk)
    matrix = sparse.csc_array((slopes[:, 0], (rows, columns)), shape=(m, m))
    return rates[system.rows(program.compartments[:m])], matrix


def decays(slopes: sparse.csc_array, among: np.ndarray, margin: float) -> bool:
    """Whether traces of some compartments grow at less than `margin`: Metzler's criterion."""
    rows = np.flatnonzero(among)
    ones = np.ones(len(rows))
    return not len(rows) or bool((_solved(slopes[rows][:, rows], margin, ones, ones) > 0).all())


def _solved(
    slopes: sparse.csc_array, shift: float, side: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """The solution of (shift - J) x = side, scaled so that small entries keep their digits."""
    scaled = sparse.diags_array(1 / size) @ slopes @ sparse.diags_array(size)
    try:
        factors = splu(sparse.csc_array(shift * sparse.eye_array(len(side)) - scaled))
    except RuntimeError:  # singular
        return np.full(len(side), np.nan)
    return np.asarray(factors.solve(side / size) * size)
