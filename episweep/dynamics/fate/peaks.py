"""Peaks: when a run has seen them all, and what is reported of them."""

import numpy as np

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.cutoffs import EMPTIED, MAGNIFICATION, ON_CYCLE
from episweep.kernel.integrate.batch import Batch
from episweep.outcomes import Outcome


def peaks_complete(
    batch: Batch, solution: Solution, points: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Where a path that stays within `reach` of its attractor cannot set a new peak."""
    peaks, limits = batch["peak"][:, points], solution.high[:, points]
    margin = MAGNIFICATION * reach * np.maximum(np.abs(limits), 0.1 * np.abs(peaks))
    final = (peaks - limits > margin) | (reach < EMPTIED) | np.isnan(limits)
    return np.asarray(final.all(axis=0))


def write_peaks(batch: Batch, solution: Solution, unknown: np.ndarray) -> None:
    """Write each peak and its time, but not at the points that stopped short."""
    solution.peak[:], solution.peak_time[:] = batch["peak"], batch["peak_t"]
    if batch.settings.until is None:
        _add_limits(solution)
    else:
        _add_last_values(batch, solution)
    solution.peak[:, unknown] = solution.peak_time[:, unknown] = np.nan
    failed = solution.outcome == Outcome.failed
    solution.low[:, failed] = solution.high[:, failed] = np.nan


def _add_limits(solution: Solution) -> None:
    """A level that is only approached, or is reached in every cycle, has no one time."""
    margin = np.where(solution.outcome == Outcome.oscillating, ON_CYCLE, 3 * EMPTIED)
    limit = solution.peak <= solution.high + margin * np.abs(solution.high)
    solution.peak_time[limit & (solution.peak_time > 0)] = np.nan
    solution.peak_time[solution.high > solution.peak + margin * np.abs(solution.peak)] = np.nan
    solution.peak[:] = np.fmax(solution.peak, solution.high)


def _add_last_values(batch: Batch, solution: Solution) -> None:
    end, times = batch["t"], solution.peak_time
    last = values_at(batch, batch.program.seen, np.arange(batch.count), solution.final, end)
    if batch.program.system.events:  # no step follows a jump at the end
        times[:] = np.where(last > solution.peak, end, times)
        solution.peak[:] = np.fmax(last, solution.peak)
    # On a level that holds to the end, the solver's noise would pick the time.
    level = solution.peak - last <= 30 * batch.settings.noise * np.abs(solution.peak)
    times[:] = np.where(level & (times > 0) & (times < 0.999 * end), end, times)
