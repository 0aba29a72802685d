"""Running a plan's chunks into memory or into a stored cube."""

import contextlib
import dataclasses
import functools
import threading
import time
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from episweep.cube.schema import makers
from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.progress import progress_bar
from episweep.engine.scheduler import Scheduler
from episweep.errors import InputError, note, warn
from episweep.kernel.simd.cache import seconds_compiling
from episweep.outcomes import Cause, Outcome
from episweep.space.space import Chunk
from episweep.version import __version__, release, source_digest

if TYPE_CHECKING:
    from episweep.cube.chunks import Chunks
    from episweep.cube.store import Store


@dataclass
class Tally:
    """Counts of points."""

    outcomes: np.ndarray = field(default_factory=lambda: np.zeros(len(Outcome), int))
    causes: np.ndarray = field(default_factory=lambda: np.zeros(len(Cause), int))
    computed: int = 0
    seconds: float = 0.0

    def count(self, outcome: np.ndarray, cause: np.ndarray) -> "Tally":
        for counts, codes in ((self.outcomes, outcome), (self.causes, cause)):
            # Several times faster than bincount, which first widens every code to 64 bits.
            for code in range(int(codes.max(initial=0)) + 1):
                counts[code] += np.count_nonzero(codes == code)
        return self


@dataclass(frozen=True)
class _Order:
    """What a task needs beside its chunk. It writes to `files` if it can."""

    job: Job
    fixed: dict[str, float]
    drawn: tuple[str, ...]
    files: "Chunks | None"


@dataclass
class _Report:
    tally: Tally
    remarks: set[str]
    # None once they are in the store.
    arrays: dict[str, np.ndarray] | None


_Keeper = Callable[[Chunk, dict[str, np.ndarray]], None]


def _compute_chunk(order: _Order, chunk: Chunk, cancel: threading.Event | None) -> _Report:
    points = chunk.points()
    result = order.job.compute(order.fixed | points, chunk.size, cancel)
    arrays = {x: one.reshape(chunk.shape + one.shape[1:]) for x, one in result.outputs.items()}
    for name in order.drawn:
        arrays[name] = points[name].reshape(chunk.shape[0], -1)[:, 0]
    report = _Report(Tally().count(arrays["outcome"], arrays["cause"]), result.remarks, arrays)
    # A worker may lack the disk, the permission, the credentials or a library. The client then
    # tries in its turn, and reports what it cannot do either.
    with contextlib.suppress(Exception):
        if order.files and order.files.write(chunk.region, arrays):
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

    def keep(chunk: Chunk, parts: dict[str, np.ndarray]) -> None:
        for name, values in parts.items():
            arrays[name][chunk.region[: values.ndim]] = values

    tally = Tally()
    _run(plan, None, (), scheduler, keep, tally)
    return arrays, tally


def run_to_store(plan: Plan, store: "Store", overwrite: bool, scheduler: Scheduler) -> Tally:
    """Compute whichever chunks the store lacks."""
    from episweep.cube.chunks import Chunks
    from episweep.cube.making import create, redescribe, resumable

    tally = Tally()
    with write_errors(store), store.locked():
        if resuming := resumable(store, plan.blueprint, overwrite):
            plan, files, done = _progress_so_far(plan, store, tally)
            _make_good(plan, files, done)
            redescribe(store, plan.blueprint)
            if len(done) == plan.chunk_count:
                note_other_maker(store)
                return tally
            _announce_resumption(store, tally, plan.space.size)
        else:
            create(store, plan.blueprint)
            files, done = Chunks.of(store, plan.blueprint), set()
        keep = _writer(files, scheduler.remote)
        with files.claimed():
            _require_same_cube(files)
            if resuming:
                files.remove_drafts()
            _run(plan, files, done, scheduler, keep, tally)
            if len(files.stored()) < plan.chunk_count:
                # What a worker wrote has not reached this cube, so trust none of them further.
                _require_same_cube(files)
                done = _progress_so_far(plan, store, tally)[2]
                _run(plan, None, done, scheduler, keep, tally)
                tally.computed = min(tally.computed, plan.space.size)
                if len(files.stored()) < plan.chunk_count:
                    raise OSError("files that were written have vanished")
            _require_same_cube(files)
    return tally


def finished_points(plan: Plan, store: "Store") -> int:
    """How many points a cube that can be resumed holds already."""
    tally = Tally()
    _progress_so_far(plan, store, tally)
    return int(tally.outcomes.sum())


def write_errors(store: "Store") -> contextlib.AbstractContextManager[None]:
    """Report a store's failures as bad input."""
    from episweep.cube.store import storage_errors

    mend = "Mend that, then run the same command again: finished chunks are kept."
    return storage_errors(f"Cannot write {store.shown}", mend)


def _progress_so_far(plan: Plan, store: "Store", tally: Tally) -> tuple[Plan, "Chunks", set[int]]:
    """The plan with the stored cube's chunks, their files, and those that are done."""
    from episweep.cube.chunks import Chunks

    files, done = Chunks.of(store, plan.blueprint), set()
    plan = dataclasses.replace(plan, chunk_shape=files.chunk_shape)
    tally.outcomes[:], tally.causes[:] = 0, 0
    for place, outcome, cause in files.finished():
        tally.count(outcome, cause)
        done.add(_index(plan, place))
    return plan, files, done


def _index(plan: Plan, place: tuple[int, ...]) -> int:
    """The number of the chunk at a place."""
    counts = plan.space.chunk_counts(plan.chunk_shape)
    return int(np.ravel_multi_index(place, counts)) if place else 0


def _make_good(plan: Plan, files: "Chunks", done: set[int]) -> None:
    """Restore what needs no computing, and make the damaged chunks pending."""
    from episweep.cube.damage import restore_given

    store = files.store
    if restored := restore_given(store, plan.blueprint):
        note(f"Repaired the damaged {', '.join(restored)} of {store.shown}.")
    if damaged := [place for place in files.labelled() if _index(plan, place) not in done]:
        note(f"Damaged chunks of {store.shown}, which are computed again: {len(damaged):,}.")
        files.unlabel(damaged)


def note_other_maker(store: "Store") -> None:
    """Say so if a finished cube, which is taken as it is, comes from other source."""
    if (found := makers(store.attributes())) != [release()]:
        note(
            f"{store.shown} was computed by {' and '.join(found)}, and is left as it is. To "
            f"compute it afresh with {release()}, add --overwrite."
        )


def _announce_resumption(store: "Store", tally: Tally, points: int) -> None:
    """Say how far a cube is. If its values will come from two sources, warn, and record it."""
    root = store.root()
    if done := int(tally.outcomes.sum()):
        note(f"Resuming {store.shown}: {done:,} of {points:,} points are done.")
    if root is None or (found := makers(root["attributes"])) == [release()]:
        return
    first, *later = dict.fromkeys([*found, release()])
    if done:
        root["attributes"]["episweep_resumed_by"] = "; ".join(later)
        warn(
            f"{store.shown} was begun by {first} and is resumed by {' and '.join(later)}, whose "
            "values may differ. To compute it all afresh, add --overwrite."
        )
    else:
        root["attributes"].pop("episweep_resumed_by", None)
        root["attributes"].update(episweep_version=__version__, episweep_digest=source_digest())
    store.put_root(root)


def _writer(files: "Chunks", remote: bool) -> _Keeper:
    """Writes, on the client, the chunks that their tasks could not."""
    unsaid = remote

    def keep(chunk: Chunk, arrays: dict[str, np.ndarray]) -> None:
        nonlocal unsaid
        if not files.write(chunk.region, arrays):
            raise _taken_over(files)
        if unsaid:
            unsaid = False
            note(
                f"A worker cannot write to {files.store.shown}, so its results come through this "
                "machine. A shared disk or an object store would be faster."
            )

    return keep


def _require_same_cube(files: "Chunks") -> None:
    if files.store.identity() != files.identity:
        raise _taken_over(files)


def _taken_over(files: "Chunks") -> InputError:
    return InputError(
        f"{files.store.shown} was removed, or taken over by another run, while this one was "
        "writing it. Wait for that run, or choose another output."
    )


def _working_clock() -> float:
    """A clock that stands still while this process compiles, which holds up all its threads."""
    return time.perf_counter() - seconds_compiling()


def _run(
    plan: Plan,
    files: "Chunks | None",
    done: Container[int],
    scheduler: Scheduler,
    keep: _Keeper,
    tally: Tally,
) -> None:
    if not scheduler.remote:
        plan.job.compile()
    drawn = tuple(name for axis in plan.space.axes for name in axis.distributions)
    order = _Order(plan.job, plan.space.fixed, drawn, files)
    said: set[str] = set()
    began = _working_clock()
    with progress_bar(plan.space.size, int(tally.outcomes.sum())) as advance:

        def receive(chunk: Chunk, report: _Report) -> None:
            said.update(report.remarks)
            if report.arrays is not None:
                keep(chunk, report.arrays)
            tally.outcomes += report.tally.outcomes
            tally.causes += report.tally.causes
            tally.computed += chunk.size
            advance(chunk.size)

        pending = [index for index in range(plan.chunk_count) if index not in done]
        chunks = (plan.space.chunk(index, plan.chunk_shape) for index in pending)
        scheduler.run(functools.partial(_compute_chunk, order), chunks, receive, len(pending))
    tally.seconds += max(_working_clock() - began, 1e-6)
    for remark in sorted(said):
        warn(remark)
