"""Solving points, a batch at a time: the kernel's way in."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from episweep.kernel.batch import Batch, layout_of
from episweep.kernel.program import Program
from episweep.kernel.rounds import Rounds
from episweep.kernel.settings import Settings
from episweep.kernel.solution import Solution
from episweep.model.evaluate import Values, select
from episweep.outcomes import Cause

_STEPS_BEFORE_SOFTENING = 5000
_BATCH_POINTS, _BATCH_CELLS = 2**15, 2**22


def solve(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    *,
    start_time: Any = 0.0,
    end_time: Any = None,
    cancel: threading.Event | None = None,
) -> Solution:
    """Run each point from `start`, whose rows follow the model's compartments.

    `end_time` replaces `settings.until` point by point, and then no outcome is sought.
    """
    limited = _before_softening(program, settings)
    solution = _solve(program, limited, values, start, start_time, end_time, cancel)
    if program.softened and len(again := _sliding(solution.cause)):
        begin, end = select({"start": start_time, "end": end_time}, again).values()
        arguments = (select(values, again), start[:, again], begin, end, cancel)
        solution.put(again, _solve(program.softened, _tightened(settings), *arguments))
    return solution


def _before_softening(program: Program, settings: Settings, landings: int = 0) -> Settings:
    """A model with thresholds gets few steps at first, since sliding along one would take all."""
    if program.softened and not settings.step:
        return replace(
            settings, max_steps=min(settings.max_steps, _STEPS_BEFORE_SOFTENING + landings)
        )
    return settings


def _sliding(cause: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isin(cause, (Cause.max_steps, Cause.step_too_small, Cause.too_slow)))


def _tightened(settings: Settings) -> Settings:
    """The steps must resolve the ramp."""
    return settings if settings.step else replace(settings, rtol=min(settings.rtol, 1e-8))


def _solve(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    start_time: Any,
    end_time: Any,
    cancel: threading.Event | None,
) -> Solution:
    solution = Solution.blank(program, start.shape[1], settings.until is None)
    for part in _parts(program, settings, start.shape[1]):
        times = select({"start": start_time, "end": end_time}, part)
        with np.errstate(all="ignore"):
            run = Rounds(
                Batch(program, settings, select(values, part), part.stop - part.start, cancel),
                solution.part(part),
            )
            run.begin(start[:, part], times["start"])
            until = np.inf if settings.until is None else settings.until
            run.go(until if end_time is None else times["end"], judge=end_time is None)
            run.finish()
    return solution


def solve_courses(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    times: np.ndarray,
    cancel: threading.Event | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The variables at each of `times`, as (variable, point, time), and each point's cause."""
    limited = _before_softening(program, settings, len(times))
    courses, cause = _courses(program, limited, values, start, times, cancel)
    if program.softened and len(again := _sliding(cause)):
        arguments = (select(values, again), start[:, again], times, cancel)
        courses[:, again], cause[again] = _courses(
            program.softened, _tightened(settings), *arguments
        )
    return courses, cause


def _courses(
    program: Program,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    times: np.ndarray,
    cancel: threading.Event | None,
) -> tuple[np.ndarray, np.ndarray]:
    count = start.shape[1]
    courses, solution = (
        np.empty((program.n, count, len(times))),
        Solution.blank(program, count, False),
    )
    for part in _parts(program, settings, count):
        with np.errstate(all="ignore"):
            batch = Batch(program, settings, select(values, part), part.stop - part.start, cancel)
            run = Rounds(batch, solution.part(part))
            run.begin(start[:, part], 0.0)
            for index, time in enumerate(times):
                run.go(time, judge=False)
                courses[:, part, index] = run.present()
    return courses, solution.cause


def _parts(program: Program, settings: Settings, count: int) -> Iterator[slice]:
    most = max(64, min(_BATCH_POINTS, _BATCH_CELLS // layout_of(program, settings).held))
    size = -(-count // -(-count // most)) if count else 1
    return (slice(first, min(first + size, count)) for first in range(0, count, size))
