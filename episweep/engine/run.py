"""Running a plan's chunks into memory or into a stored cube."""

import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.progress import progress_bar
from episweep.engine.scheduler import Scheduler
from episweep.errors import InputError, warn
from episweep.outcomes import Cause, Outcome
from episweep.space.space import Chunk

if TYPE_CHECKING:
    from episweep.cube.store import Store


@dataclass
class Tally:
    """Counts of points."""

    outcomes: np.ndarray = field(default_factory=lambda: np.zeros(len(Outcome), int))
    causes: np.ndarray = field(default_factory=lambda: np.zeros(len(Cause), int))
    computed: int = 0
    seconds: float = 0.0

    def count(self, outcome: np.ndarray, cause: np.ndarray) -> "Tally":
        self.outcomes += np.bincount(outcome.ravel(), minlength=len(Outcome))
        self.causes += np.bincount(cause.ravel(), minlength=len(Cause))
        return self


@dataclass(frozen=True)
class _Order:
    """What a task needs beside its chunk. It writes to `store` if the cube there is `identity`."""

    job: Job
    fixed: dict[str, float]
    drawn: tuple[str, ...]
    store: "Store | None" = None
    identity: str | None = None


@dataclass
class _Report:
    tally: Tally
    remarks: set[str]
    # None once they are in the store.
    arrays: dict[str, np.ndarray] | None


def _compute_chunk(order: _Order, chunk: Chunk, cancel: threading.Event | None) -> _Report:
    points = chunk.points()
    result = order.job.compute(order.fixed | points, chunk.size, cancel)
    arrays = {name: values.reshape(chunk.shape) for name, values in result.outputs.items()}
    if all(span.start == 0 for span in chunk.region[1:]):
        for name in order.drawn:
            arrays[name] = points[name].reshape(chunk.shape[0], -1)[:, 0]
    report = _Report(Tally().count(arrays["outcome"], arrays["cause"]), result.remarks, arrays)
    if order.store and order.store.identity() == order.identity:
        # If this fails, the client tries in its turn, and reports what it cannot do either.
        with contextlib.suppress(OSError):
            order.store.write(chunk.region, arrays)
            report.arrays = None
    return report


def run_in_memory(plan: Plan, scheduler: Scheduler) -> tuple[dict[str, np.ndarray], Tally]:
    """The arrays of a plan's cube."""
    blueprint = plan.blueprint
    arrays = {
        name: np.empty(blueprint.shape(variable), variable.dtype)
        for name, variable in blueprint.variables.items()
        if variable.values is None
    }

    def keep(chunk: Chunk, report: _Report) -> bool:
        for name, values in (report.arrays or {}).items():
            arrays[name][chunk.region[: values.ndim]] = values
        return True

    tally = Tally()
    _run(plan, _order(plan), range(plan.chunk_count), scheduler, keep, tally)
    return arrays, tally


def run_to_store(plan: Plan, store: "Store", overwrite: bool, scheduler: Scheduler) -> Tally:
    """Compute whichever chunks the store lacks."""
    tally, done = Tally(), set()
    with write_errors(store), store.locked():
        if store.resumable(plan.blueprint, overwrite):
            plan = dataclasses.replace(plan, chunk_shape=store.chunk_shape())
            done = set(_finished_chunks(plan, store, tally))
        else:
            store.create(plan.blueprint)
        order = dataclasses.replace(_order(plan), store=store, identity=store.identity())
        unseen: list[int] = []

        def keep(chunk: Chunk, report: _Report) -> bool:
            if report.arrays is not None:
                if store.identity() != order.identity:
                    raise InputError(
                        f"{store.shown} was removed or replaced during this run. Run it again."
                    )
                store.write(chunk.region, report.arrays)
            elif scheduler.remote and not store.read("outcome", chunk.region).all():
                unseen.append(chunk.index)  # the worker wrote to a copy of its own
                return False
            return True

        pending = (index for index in range(plan.chunk_count) if index not in done)
        _run(plan, order, pending, scheduler, keep, tally)
        if unseen:
            _run(plan, dataclasses.replace(order, store=None), unseen, scheduler, keep, tally)
    return tally


@contextlib.contextmanager
def write_errors(store: "Store") -> Iterator[None]:
    """Report a store's failures as bad input."""
    try:
        yield
    except Exception as error:
        from_storage = type(error).__module__.startswith(("botocore", "aiohttp"))
        if not (isinstance(error, OSError) or from_storage):
            raise
        raise InputError(
            f"Cannot write {store.shown}: {getattr(error, 'strerror', None) or error}. Mend that, "
            "then run the same command again: finished chunks are kept."
        ) from None


def _order(plan: Plan) -> _Order:
    drawn = tuple(name for axis in plan.space.axes for name in axis.distributions)
    return _Order(plan.job, plan.space.fixed, drawn)


def _finished_chunks(plan: Plan, store: "Store", tally: Tally) -> Iterator[int]:
    counts = plan.space.chunk_counts(plan.chunk_shape)
    for index in store.stored_chunks(list(plan.job.outputs), counts):
        region = plan.space.chunk(index, plan.chunk_shape).region
        try:
            outcome, cause = store.read("outcome", region), store.read("cause", region)
        except (ValueError, RuntimeError):  # damaged, so computed again
            continue
        if outcome.all():
            tally.count(outcome, cause)
            yield index


def _run(
    plan: Plan, order: _Order, indices: Iterable[int], scheduler: Scheduler, keep: Any, tally: Tally
) -> None:
    if tally.outcomes.sum() == plan.space.size:
        return
    if not scheduler.remote:
        plan.job.compile()
    said: set[str] = set()
    began = time.perf_counter()
    with progress_bar(plan.space.size, int(tally.outcomes.sum())) as advance:

        def receive(chunk: Chunk, report: _Report) -> None:
            said.update(report.remarks)
            if keep(chunk, report):
                tally.outcomes += report.tally.outcomes
                tally.causes += report.tally.causes
                tally.computed += chunk.size
                advance(chunk.size)

        chunks = (plan.space.chunk(index, plan.chunk_shape) for index in indices)
        scheduler.run(functools.partial(_compute_chunk, order), chunks, receive)
    tally.seconds += time.perf_counter() - began
    for remark in sorted(said):
        warn(remark)
