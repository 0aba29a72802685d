"""The times at which conditions hold: when they are known for good, and what they then are."""

import numpy as np

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.cutoffs import EMPTIED, MAGNIFICATION, NUDGE
from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.conditions import TIE
from episweep.model.symbolic.evaluate import Value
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
    rows = batch.program.timed
    if not rows or not len(points):
        return np.ones(len(points), bool)
    state, time = batch["y"][:, points], batch["t"][points]
    limit = _limits(batch, solution, points)
    scale = _sensitivity(batch, points, state, time)
    scale += np.abs(batch["peak"][:, points][rows] - limit)
    most = limit + MAGNIFICATION * reach * scale if ahead is None else ahead[rows] + 0.01 * scale
    holds = batch["last_true"][:, points][rows] >= time
    # A margin that tends to zero itself, as that of I > 0 does, never gets there.
    still = np.less(reach, EMPTIED) & (~holds | (limit >= -TIE)) & (ahead is None)
    begun = np.isfinite(batch["first_true"][:, points][rows])
    complete = np.where(limit > TIE, begun, ((most < 0) & ~holds) | still | np.isnan(limit))
    return np.asarray(complete.all(axis=0))


def _margins(batch: Batch, points: np.ndarray, state: np.ndarray, time: Value) -> np.ndarray:
    margins = [batch.program.seen[index] for index in batch.program.timed]
    return values_at(batch, margins, points, state, time)


def _limits(batch: Batch, solution: Solution, points: np.ndarray) -> np.ndarray:
    """The highest value of each margin on the attractor, once the sinks have had time to fill."""
    program, m = batch.program, batch.program.m
    limits = solution.high[:, points][program.timed]
    if len(program.compartments) == m:
        return np.asarray(limits)
    state = np.vstack([solution.centre[:m, points], batch["y"][m:, points]])
    now = _margins(batch, points, state, LATE)
    state[m:] += LATE * values_at(batch, program.rates[m:], points, state, LATE)
    return np.asarray(limits + np.nan_to_num(_margins(batch, points, state, LATE) - now))


def _sensitivity(batch: Batch, points: np.ndarray, state: np.ndarray, time: Value) -> np.ndarray:
    """About how far each margin moves if the compartments change by their own size."""
    # Weights that follow no pattern, so that the changes cannot cancel in all of them.
    nudges = NUDGE * np.cos(np.outer([0, 1, 2], np.arange(len(state))))
    moved = [_margins(batch, points, state * (1 + nudge[:, None]), time) for nudge in nudges]
    return np.asarray(np.abs(moved - _margins(batch, points, state, time)).sum(axis=0) / NUDGE)


def write_crossings(batch: Batch, solution: Solution, unknown: np.ndarray) -> None:
    """Write the times. A first one stands though the run is `unknown` later."""
    if not (rows := batch.program.timed):
        return
    first, last = batch["first_true"][rows], batch["last_true"][rows]
    known = np.isfinite(last) & ~unknown
    if batch.settings.until is None:
        # What holds for ever, or again in every cycle, has no last time.
        known &= (last < batch["t"]) & ~(_limits(batch, solution, np.arange(batch.count)) > TIE)
    solution.first[rows] = np.where(np.isfinite(first), first, np.nan)
    solution.last[rows] = np.where(known, last, np.nan)
