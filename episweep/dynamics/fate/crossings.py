"""The times at which conditions hold: when they are known for good, and what they then are."""

import functools

import numpy as np
import sympy as sp

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.codegen.program import Program
from episweep.kernel.cutoffs import EMPTIED, MAGNIFICATION
from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.algebra import Expr, Larger
from episweep.model.symbolic.conditions import TIE
from episweep.model.symbolic.system import derivative
from episweep.model.symbolic.timing import LATE


def crossings_complete(
    batch: Batch,
    solution: Solution,
    points: np.ndarray,
    reach: np.ndarray | float,
    ahead: np.ndarray | None = None,
) -> np.ndarray:
    """Where no condition can yet hold for the first time, nor for the last.

    The path stays within `reach` of its attractor, or each margin stays below its row of `ahead`.
    """
    program, rows = batch.program, batch.program.timed
    if not rows or not len(points):
        return np.ones(len(points), bool)
    state, time = batch["y"][:, points], batch["t"][points]
    limit = _limits(batch, solution, points)
    scale = values_at(batch, _sensitivities(program), points, state, time)
    scale += np.abs(batch["peak"][:, points][rows] - limit)
    most = limit + MAGNIFICATION * reach * scale if ahead is None else ahead[rows] + 0.01 * scale
    holds = batch["last_true"][:, points][rows] >= time
    # A margin that tends to zero itself, as that of I > 0 does, never gets there.
    still = np.less(reach, EMPTIED) & (~holds | (limit >= -TIE)) & (ahead is None)
    begun = np.isfinite(batch["first_true"][:, points][rows])
    complete = np.where(limit > TIE, begun, ((most < 0) & ~holds) | still | np.isnan(limit))
    return np.asarray(complete.all(axis=0))


def _limits(batch: Batch, solution: Solution, points: np.ndarray) -> np.ndarray:
    """The highest value of each margin on the attractor, with the sinks that fill for ever full."""
    program, limits = batch.program, solution.high[:, points][batch.program.timed]
    sinks = program.symbols[program.m :]
    for row, index in enumerate(program.timed):
        if sinks and (margin := program.seen[index]).has(*sinks):
            state = np.vstack(
                [solution.centre[: program.m, points], batch["y"][program.m :, points]]
            )
            state[program.m :] += LATE * values_at(
                batch, program.rates[program.m :], points, state, LATE
            )
            [limits[row]] = values_at(batch, [margin], points, state, LATE)
    return np.asarray(limits)


@functools.lru_cache(maxsize=64)
def _sensitivities(program: Program) -> list[Expr]:
    """How far each margin moves if every compartment changes by its own size."""
    parts = ([derivative(program.seen[i], x) * x for x in program.symbols] for i in program.timed)
    return [sp.Add(*(Larger(part, -part) for part in row)) for row in parts]


def write_crossings(batch: Batch, solution: Solution, unknown: np.ndarray) -> None:
    """Write the times. A first one stands though the run is `unknown` later."""
    rows = batch.program.timed
    first, last = batch["first_true"][rows], batch["last_true"][rows]
    known = np.isfinite(last) & ~unknown
    if batch.settings.until is None:
        # What holds for ever, or again in every cycle, has no last time.
        known &= (last < batch["t"]) & ~(_limits(batch, solution, np.arange(batch.count)) > TIE)
    solution.first[rows] = np.where(np.isfinite(first), first, np.nan)
    solution.last[rows] = np.where(known, last, np.nan)
