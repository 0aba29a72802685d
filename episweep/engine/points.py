"""Running a job at points that are held in arrays, for the analyses that choose their own."""

import functools
import threading
from collections.abc import Callable

import numpy as np

from episweep.engine.job import Job, Result
from episweep.engine.plan import chunk_points, point_cost
from episweep.engine.progress import progress_bar
from episweep.engine.scheduler import Scheduler
from episweep.model.symbolic.evaluate import Values, select

Compute = Callable[[Values, int, threading.Event | None], Result]


def compute_points(job: Job, values: Values, count: int, scheduler: Scheduler) -> Result:
    """A job's outputs at `count` points, shared out in chunks."""
    if not scheduler.remote:
        job.compile()
    width = job.width + len(values)
    size = chunk_points(count, width, scheduler.workers, point_cost(job))
    return map_points(job.compute, values, count, size, scheduler)


def map_points(
    compute: Compute,
    values: Values,
    count: int,
    size: int,
    scheduler: Scheduler,
) -> Result:
    """Any picklable computation on `count` points, in chunks of `size`."""
    whole = Result({}, set())
    spans = (slice(first, min(first + size, count)) for first in range(0, count, size))
    with progress_bar(count) as advance:

        def receive(item: tuple[slice, Values], result: Result) -> None:
            for name, part in result.outputs.items():
                if name not in whole.outputs:
                    whole.outputs[name] = np.empty((count, *part.shape[1:]), part.dtype)
                whole.outputs[name][item[0]] = part
            whole.remarks |= result.remarks
            advance(item[0].stop - item[0].start)

        items = ((span, select(values, span)) for span in spans)
        scheduler.run(functools.partial(_task, compute), items, receive, -(-count // size))
    return whole


def _task(compute: Compute, item: tuple[slice, Values], cancel: threading.Event | None) -> Result:
    return compute(item[1], item[0].stop - item[0].start, cancel)
