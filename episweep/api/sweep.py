"""`episweep.sweep`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict, Unpack

from episweep.api.study import resolve
from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.run import Tally, finished_points, run_in_memory, run_to_store, write_errors
from episweep.engine.scheduler import Scheduler, scheduler_for
from episweep.errors import InputError, size_text, warn, whole
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model
from episweep.model.language.derived_names import r0_name
from episweep.model.load import ModelSource
from episweep.model.structure.lint import require_infected
from episweep.options import (
    ByName,
    PathName,
    SolverOptions,
    SpaceOptions,
    SweepKeywords,
    SweepOptions,
    picked,
    spelled_out,
)
from episweep.outcomes import ADVICE, Cause
from episweep.outputs.names import left_out, listed_names, output_names, standard_outputs
from episweep.space.build import build_space

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from episweep.cube.store import Store


@spelled_out
def sweep(
    model: ModelSource, vary: ByName | None = None, **keywords: Unpack[SweepKeywords]
) -> "xr.Dataset":
    """Run a model at every point of a space, and return the cube of its outputs.

    Each keyword is the flag of `episweep run` with the same name; None leaves it to the study
    file, or to its default. With `out`, the cube is stored, and a repeated call resumes it. With
    `dry_run`, the result holds the estimated cost instead.

    >>> import episweep
    >>> cube = episweep.sweep("siqs", vary={"k": [0.1, 0.8]}, set={"sigma": 0.3})
    >>> cube.outcome.values.tolist(), cube.final_I.values.round(3).tolist()
    ([1, 2], [0.0, 8.249])
    """
    done = run_sweep(*resolve(model, SweepOptions(vary=vary, **keywords)))
    for cause, advice in ADVICE.items():
        if done.tally.causes[cause] and cause != Cause.until_reached:
            warn(f"At {done.tally.causes[cause]:,} of {done.plan.space.size:,} points, {advice}.")
    return done.dataset()


class Estimate(TypedDict):
    points: int
    pending: int
    chunks: int
    disk_bytes: int
    memory_bytes: int
    workers: int
    seconds: float


@dataclass
class Sweep:
    """A finished sweep, or the estimate of one."""

    plan: Plan
    options: SweepOptions
    tally: Tally
    arrays: dict[str, "np.ndarray"] | None = None
    estimate: Estimate | None = None

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        from episweep.api.open_cube import open_cube
        from episweep.cube.datasets import assemble

        if self.estimate:
            return xr.Dataset(dict(self.estimate))
        if (out := self.options["out"]) is not None:
            return open_cube(out)
        return assemble(self.plan.blueprint, self.arrays or {})


def run_sweep(model: Model, options: SweepOptions) -> Sweep:
    """Check everything that can be checked, and only then compile and compute."""
    require_infected(model)
    starts = 1 if options["starts"] is None else whole("starts", options["starts"], most=1000)
    wanted = output_names(model, options["keep"], starts)
    if options["plot"] is not None:
        drawn = [name for name in listed_names(options["of"]) if name != options["via"]]
        if options["kind"] == "orbit":
            drawn = _strobes(model, drawn or [x for x in wanted if x.startswith("strobe_")][:1])
        wanted += output_names(model, drawn, starts)
    settings = Settings.checked(**picked(options, SolverOptions))
    space = build_space(model, **picked(options, SpaceOptions), kept=wanted)
    without = left_out(model, options["without"])
    if both := [name for name in without if name in (*wanted, *space.varied)]:
        raise InputError(f"--without leaves out {both[0]}, which is also asked for. Keep one.")
    # R0 as an axis needs no variable of its own.
    without += [name for name in space.varied if name == r0_name(model)]
    names = dict.fromkeys([*standard_outputs(model, starts), *wanted])
    outputs = tuple(name for name in names if name not in without)
    plan = Plan.of(Job(model, outputs, settings, starts, via=space.via), space)
    overwrite, dry_run = bool(options["overwrite"]), bool(options["dry_run"])
    store = checked_store(plan, options["out"], overwrite, dry_run)
    if store is None:
        _check_memory(plan, dry_run)
    draw = _checked_figure(plan, options)

    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        done = Sweep(plan.shared_among(scheduler.workers), options, Tally())
        if dry_run:
            done.estimate = _estimate(done.plan, store, overwrite, scheduler)
        elif store:
            done.tally = run_to_store(done.plan, store, overwrite, scheduler)
        else:
            done.arrays, done.tally = run_in_memory(done.plan, scheduler)
    if draw and not dry_run:
        draw(done.dataset())
    return done


def _strobes(model: Model, names: list[str]) -> list[str]:
    """The outputs that an orbit diagram of some names needs; with none, of the infection."""
    names = names or ["I" if "I" in model.infected else "infected"]
    return [name if name.startswith("strobe_") else f"strobe_{name}" for name in names]


def _estimate(plan: Plan, store: "Store | None", overwrite: bool, scheduler: Scheduler) -> Estimate:
    from dask.system import CPU_COUNT

    pending = plan.space.size
    if store:
        from episweep.cube.making import resumable

        with write_errors(store):
            if resumable(store, plan.blueprint, overwrite):
                pending -= finished_points(plan, store)
    busy = min(scheduler.workers, plan.chunk_count)
    cores = busy if scheduler.remote else min(busy, CPU_COUNT)
    return {
        "points": plan.space.size,
        "pending": pending,
        "chunks": plan.chunk_count,
        "disk_bytes": plan.disk_bytes if store else 0,
        "memory_bytes": plan.memory_bytes(1 if scheduler.remote else busy, store is not None),
        "workers": scheduler.workers,
        "seconds": pending and plan.seconds_per_point() * pending / cores,
    }


def _check_memory(plan: Plan, dry_run: bool) -> None:
    needed = plan.blueprint.bytes
    if needed < 2**24:
        return
    import psutil

    free = psutil.virtual_memory().available
    if needed > 2**29:  # worth a slow import, to learn the limit of a container or a batch job
        from distributed.system import memory_limit

        free = min(free, max(0, memory_limit() - psutil.Process().memory_info().rss))
    if needed > free:
        (warn if dry_run else _refuse)(
            f"The cube needs {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Store it with -o PATH (out= in Python), or ask for fewer points."
        )


def checked_store(
    plan: Plan, out: PathName | None, overwrite: bool, dry_run: bool
) -> "Store | None":
    """The place `out`, if the plan's cube may be stored or resumed there."""
    if out is None:
        return None
    from episweep.cube.making import place_errors, place_for, resumable

    store = place_for(out, plan.blueprint)
    with place_errors(store):
        resumable(store, plan.blueprint, overwrite)
        free = store.free_bytes()
    if free is not None and plan.disk_bytes > free:
        (warn if dry_run else _refuse)(
            f"The cube needs {size_text(plan.disk_bytes)} of disk, and {size_text(free)} is "
            f"free at {store.shown}. Choose another place, or ask for fewer points."
        )
    return store


def _refuse(message: str) -> None:
    raise InputError(message)


def _checked_figure(plan: Plan, options: SweepOptions) -> Callable[["xr.Dataset"], object] | None:
    if options["plot"] is None:
        return None
    from episweep.api.plot import PlannedFigure
    from episweep.cube.store import Store

    cube_id = None if options["out"] is None else Store.at(options["out"]).identity()
    return PlannedFigure.of("sweep", options["plot"], options, cube_id).checked(plan.blueprint).draw
