"""The value of one parameter at which R0, or another measure of the model, meets a target."""

import functools
from collections.abc import Callable

import numpy as np
import sympy as sp

from episweep.dynamics.margins import TARGET_MET
from episweep.model.language.definition import bare
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System

# A measure, from every parameter and the number of points.
Measure = Callable[[Values, int], np.ndarray]
# The share by which the target is missed, from the parameter's values at some of the points.
_Miss = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The search moves out from the default by 2 to these powers, so it covers 19 decades each way.
_OCTAVES = np.array([0.125, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
_RUNGS_OF_A_SHARE = 17


@np.errstate(all="ignore")
def calibrated(
    system: System,
    parameter: str,
    measure: Measure,
    target: np.ndarray,
    values: Values,
    tolerance: float,
) -> np.ndarray:
    """The solution nearest to the parameter's default at each point, or NaN if there is none.

    The default is in `values`. It keeps that one's sign, and a share stays from 0 to 1.
    `tolerance` is the measure's own.
    """
    unit, every = np.where(target > 0, target, 1.0), np.arange(len(target))

    def measured(value: np.ndarray, points: np.ndarray) -> np.ndarray:
        points = points.ravel().astype(int)
        at = {**select(values, points), parameter: value.ravel()}
        return measure(at, len(points)).reshape(value.shape) if len(points) else value

    def miss(value: np.ndarray, points: np.ndarray) -> np.ndarray:
        points = points.astype(int)
        return np.asarray((measured(value, points) - target[points]) / unit[points])

    origin, rungs = _ladder(system, parameter, float(values[parameter]))
    # R0 is usually a power of a transmission rate, and two values of it then give the answer.
    at_origin, at_half = (measured(np.full(len(every), x), every) for x in (origin, origin / 2))
    found = origin * (target / at_origin) ** (1 / np.log2(at_origin / at_half))
    found = np.where((rungs[0] <= found) & (found <= rungs[-1]), found, origin)
    left = np.flatnonzero(~(np.abs(miss(found, every)) <= tolerance))
    found[left] = _searched(miss, left, origin, rungs, tolerance) if len(left) else np.nan
    return np.asarray(found)


@functools.lru_cache(maxsize=64)
def _ladder(system: System, parameter: str, default: float) -> tuple[float, np.ndarray]:
    """The value from which the search starts, and all those that it tries, in order."""
    if 0 <= default <= 1 and _is_share(system, parameter):
        origin = default or 0.5
        return origin, np.union1d(np.linspace(0, 1, _RUNGS_OF_A_SHARE), [origin])
    origin = default or 1.0
    return origin, np.union1d(origin * 2.0 ** np.r_[-_OCTAVES, _OCTAVES], [0.0, origin])


def _is_share(system: System, parameter: str) -> bool:
    """Whether it is taken from 1, as in 1 - p or 1 - e*p[i], which SymPy may have scaled."""
    formulas = (*system.rates.values(), *system.initial.values(), *system.disease_free.values())
    return any(
        term.as_coeff_Mul()[0] == -total.as_coeff_Add()[0]
        for total in sp.Tuple(*formulas).atoms(sp.Add)
        if total.free_symbols.isdisjoint([*system.states, TIME])
        for term in total.args
        if any(x.is_Symbol and bare(x.name) == bare(parameter) for x in term.args)
    )


def _searched(
    miss: _Miss, points: np.ndarray, origin: float, rungs: np.ndarray, tolerance: float
) -> np.ndarray:
    from scipy.optimize import elementwise

    middle = int(np.searchsorted(rungs, origin))
    misses = np.full((len(rungs), len(points)), np.nan)
    found, low, high = np.full((3, len(points)), np.nan)
    open_ = np.arange(len(points))
    for rung in sorted(range(len(rungs)), key=lambda rung: abs(rung - middle)):
        inner = rung - np.sign(rung - middle)
        misses[rung, open_] = now = miss(np.full(len(open_), rungs[rung]), points[open_])
        met, crossed = np.abs(now) <= tolerance, now * misses[inner, open_] < 0
        found[open_[met]] = rungs[rung]
        low[open_[crossed & ~met]], high[open_[crossed & ~met]] = sorted(rungs[[inner, rung]])
        open_ = open_[~met & ~crossed]

    # A hump, such as that of R0 against temperature, may reach the target between two rungs.
    gaps = np.nan_to_num(np.abs(misses[:, open_]), nan=np.inf)
    best, column = gaps.argmin(axis=0).clip(1, len(rungs) - 2), np.arange(len(open_))
    sides = np.minimum(gaps[best - 1, column], gaps[best + 1, column])
    turns = sides > gaps[best, column] + tolerance
    if turns.any():
        open_, best = open_[turns], best[turns]
        turn = elementwise.find_minimum(
            lambda value, points, sign: sign * miss(value, points),
            (rungs[best - 1], rungs[best], rungs[best + 1]),
            args=(points[open_], np.sign(misses[best, open_])),
        )
        ends = np.where(turn.f_x <= 0, np.sort([rungs[best], turn.x], axis=0), np.nan)
        low[open_], high[open_] = ends

    if len(bracketed := np.flatnonzero(np.isfinite(low))):
        root = elementwise.find_root(
            miss,
            (low[bracketed], high[bracketed]),
            args=(points[bracketed],),
            tolerances={"fatol": 0.01 * tolerance},
        )
        # A bracket also closes on a jump over the target.
        found[bracketed] = np.where(np.abs(root.f_x) <= TARGET_MET, root.x, np.nan)
    return found
