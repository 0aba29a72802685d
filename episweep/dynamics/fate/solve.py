"""Solving points, a batch at a time.

States come and go with their rows in the model's order of compartments.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from episweep.dynamics.fate.complements import with_gaps
from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.rounds import Rounds
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.codegen.program import Program
from episweep.kernel.integrate.batch import held_rows
from episweep.kernel.integrate.settings import DEFAULT_RTOL, Settings
from episweep.model.structure.singularities import START_SIZE
from episweep.model.symbolic.evaluate import Value, Values, select
from episweep.outcomes import Cause

_STEPS_BEFORE_SOFTENING = 5000
_SLIDING = (Cause.max_steps, Cause.step_too_small, Cause.too_slow, Cause.negative)
_BATCH_POINTS, _BATCH_CELLS = 2**15, 2**22


@dataclass(frozen=True)
class _Task:
    program: Program
    settings: Settings
    values: Values
    start: np.ndarray
    start_time: Value
    # Where it is given, no outcome is sought.
    end_time: Value | None
    cancel: threading.Event | None

    def only(self, points: slice | np.ndarray) -> "_Task":
        return replace(
            self,
            values=select(self.values, points),
            start=self.start[:, points],
            start_time=_at(self.start_time, points),
            end_time=None if self.end_time is None else _at(self.end_time, points),
        )


def _at(time: Value, points: slice | np.ndarray) -> Value:
    return time[points] if isinstance(time, np.ndarray) and time.ndim else time


_Method = Callable[[_Task], Solution]


def solve(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    *,
    start_time: Value = 0.0,
    cancel: threading.Event | None = None,
) -> Solution:
    """Run each point from `start` until its outcome is established, or to `settings.until`."""
    task = _Task(program, settings, values, start, start_time, None, cancel)
    solution = _minding_ceilings(task, _to_the_end)
    if program.observed or program.integrated:
        _confirm_labels(task, solution)
    return solution


def _confirm_labels(task: _Task, solution: Solution) -> None:
    """Outputs change the steps. A label that could hang on those comes from a run with none."""
    doubtful = (solution.cause != Cause.none) & (solution.cause != Cause.until_reached)
    if not len(
        points := np.flatnonzero(doubtful | (solution.swung & (task.settings.until is None)))
    ):
        return
    plain = _minding_ceilings(replace(task.only(points), program=task.program.plain), _to_the_end)
    own, rows = solution.part(points), len(task.start)
    differs = (own.outcome != plain.outcome) | (own.cause != plain.cause)
    differs |= ~np.isclose(own.period, plain.period, rtol=1e-3, equal_nan=True)
    # The outputs then belong to another path, and are left unknown.
    points, plain = points[differs], plain.part(differs)
    other = Solution.blank(task.program, len(points), task.settings.until is None)
    for name in ("outcome", "cause", "steps", "period", "lap", "time", "culprit"):
        getattr(other, name)[:] = getattr(plain, name)
    for name in ("final", "centre", "state"):
        getattr(other, name)[:rows] = getattr(plain, name)
    other.cut_short[:] = other.cause == Cause.none
    solution.put(points, other)


def integrate(
    program: Program,
    rtol: float,
    values: Values,
    start: np.ndarray,
    span: tuple[np.ndarray, np.ndarray],
    cancel: threading.Event | None = None,
) -> Solution:
    """Run each point over its own span of time, and seek no outcome."""
    settings = Settings(rtol=rtol, until=float(np.max(span[1], initial=0.0)))
    return _minding_ceilings(_Task(program, settings, values, start, *span, cancel), _to_the_end)


def solve_recording(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    record: Callable[[Rounds, np.ndarray], None],
    length: int,
    *,
    start_time: Value = 0.0,
    cancel: threading.Event | None = None,
) -> tuple[np.ndarray, Solution]:
    """Records as (variable, point, `length`), which `record` fills; and why any point stopped."""

    def recorded(task: _Task) -> Solution:
        count = task.start.shape[1]
        solution = Solution.blank(task.program, count, False)
        records = np.empty((task.program.n, count, length))
        for part, run in _batches(task, solution):
            record(run, records[:, part])
        solution = solution.with_rows(task.program.model_order)
        return replace(solution, final=records.swapaxes(1, 2))

    task = _Task(program, settings, values, start, start_time, None, cancel)
    solution = _minding_ceilings(task, recorded)
    return solution.final.swapaxes(1, 2), solution


@np.errstate(all="ignore")
def _minding_ceilings(task: _Task, method: _Method) -> Solution:
    if not (larger := with_gaps(task.program)):
        return _minding_negatives(task, method)
    gapped = replace(task, program=larger.program, start=larger.start(task.values, task.start))
    solution = larger.without_gaps(_minding_negatives(gapped, method))
    if len(above := np.flatnonzero(solution.cause == Cause.bad_start)):  # a gap may be negative
        solution.put(above, _minding_negatives(task.only(above), method))
    return solution


def _minding_negatives(task: _Task, method: _Method) -> Solution:
    """A long step can leap over a pole of the rates, so a loose run's negatives are rechecked."""
    solution, settings = _minding_thresholds(task, method), task.settings
    again = np.flatnonzero(solution.cause == Cause.negative)
    if len(again) and not settings.step and settings.rtol > DEFAULT_RTOL:
        tight = replace(task.only(again), settings=replace(settings, rtol=DEFAULT_RTOL))
        solution.put(again, _minding_thresholds(tight, method))
    return solution


def _minding_thresholds(task: _Task, method: _Method) -> Solution:
    """A model with thresholds gets few steps at first, since sliding along one would take all."""
    softened, settings = task.program.softened, task.settings
    if not softened or settings.step:
        return method(task)
    few = min(settings.max_steps, _STEPS_BEFORE_SOFTENING)
    solution = method(replace(task, settings=replace(settings, max_steps=few)))
    if len(again := np.flatnonzero(np.isin(solution.cause, _SLIDING) | solution.cut_short)):
        tight = replace(settings, rtol=min(settings.rtol, 1e-8))  # the steps must resolve the ramp
        task = task.only(again)
        # A compartment that starts empty takes the size of the largest.
        sizes = np.where(task.start > 0, task.start, task.start.max(axis=0))
        names = (START_SIZE + name for name in softened.system.rates)
        values = {**task.values, **dict(zip(names, sizes, strict=True))}
        solution.put(again, method(replace(task, program=softened, settings=tight, values=values)))
    return solution


def _to_the_end(task: _Task) -> Solution:
    solution = Solution.blank(task.program, task.start.shape[1], task.settings.until is None)
    for part, run in _batches(task, solution):
        if task.end_time is None:
            run.decide()
        else:
            run.go(_at(task.end_time, part))
        run.finish()
    return solution.with_rows(task.program.model_order)


def _batches(task: _Task, solution: Solution) -> Iterator[tuple[slice, Rounds]]:
    """Batches of equal size, each at its start. One must be done with before the next is made."""
    count, held = task.start.shape[1], held_rows(task.program, task.settings, task.values)
    most = max(64, min(_BATCH_POINTS, _BATCH_CELLS // held))
    size = -(-count // -(-count // most)) if count else 1
    for first in range(0, count, size):
        part = slice(first, min(first + size, count))
        own = task.only(part)
        start = own.start[own.program.system.rows(own.program.compartments)]
        paths = Paths(own.program, own.settings, own.values, start, own.start_time, own.cancel)
        if task.end_time is None:
            paths.begin()
        yield part, Rounds(paths, solution.part(part))
