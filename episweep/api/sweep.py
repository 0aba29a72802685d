"""`episweep.sweep`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from episweep.api.study import resolve
from episweep.cube.schema import output_names, standard_outputs
from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.run import Tally, run_in_memory, run_to_store, write_errors
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, size_text, warn, whole
from episweep.files import require_writable
from episweep.kernel.settings import Settings
from episweep.model.definition import Model
from episweep.model.lint import require_infected
from episweep.model.load import ModelSource
from episweep.outcomes import ADVICE, Cause
from episweep.space.build import build_space

if TYPE_CHECKING:
    import xarray as xr

SOLVER_OPTIONS = ("solver", "step", "rtol", "max_steps", "until")
SPACE_OPTIONS = ("vary", "set", "samples", "design", "seed", "points")


def sweep(
    model: ModelSource,
    vary: Mapping[str, Any] | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    until: float | None = None,
    keep: Sequence[str] | None = None,
    starts: int | None = None,
    samples: int | None = None,
    design: str | None = None,
    seed: int | None = None,
    points: Any = None,
    solver: str | None = None,
    step: float | None = None,
    rtol: float | None = None,
    max_steps: int | None = None,
    infected: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    plot: str | os.PathLike[str] | None = None,
    of: str | None = None,
    at: Mapping[str, Any] | None = None,
    overwrite: bool | None = None,
    dry_run: bool | None = None,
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
    options = dict(locals())
    done = run_sweep(*resolve(options.pop("model"), options))
    for cause, advice in ADVICE.items():
        if done.tally.causes[cause] and cause != Cause.until_reached:
            warn(f"At {done.tally.causes[cause]:,} of {done.plan.space.size:,} points, {advice}.")
    return done.dataset()


@dataclass
class Sweep:
    """A finished sweep, or the estimate of one."""

    plan: Plan
    options: dict[str, Any]
    tally: Tally
    arrays: dict[str, Any] | None = None
    estimate: dict[str, Any] | None = None

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        from episweep.cube.datasets import as_dataset, assemble

        if self.estimate:
            return xr.Dataset(self.estimate)
        if self.arrays is None:
            return as_dataset(self.options["out"])
        return assemble(self.plan.blueprint, self.arrays)


def run_sweep(model: Model, options: dict[str, Any]) -> Sweep:
    """Check everything that can be checked, and only then compile and compute."""
    require_infected(model)
    starts = 1 if options["starts"] is None else whole("starts", options["starts"], most=1000)
    wanted = output_names(model, options["keep"], starts)
    if options["plot"] is not None:
        wanted += output_names(model, options["of"], starts)
    outputs = tuple(dict.fromkeys([*standard_outputs(model, starts), *wanted]))
    settings = Settings.checked(**{key: options[key] for key in SOLVER_OPTIONS})
    space = build_space(model, **{key: options[key] for key in SPACE_OPTIONS})
    plan = Plan.of(Job(model, outputs, settings, starts), space)
    done, overwrite = Sweep(plan, options, Tally()), bool(options["overwrite"])
    store = _checked_store(plan, options["out"], overwrite, bool(options["dry_run"]))
    draw = _checked_figure(plan, options)

    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        if options["dry_run"]:
            done.estimate = plan.estimate(scheduler.workers, store is not None)
            return done
        if store:
            done.tally = run_to_store(plan, store, overwrite, scheduler)
        else:
            needed, free = plan.blueprint.bytes, psutil.virtual_memory().available
            if needed > free:
                raise InputError(
                    f"The cube needs {size_text(needed)} of memory, and {size_text(free)} is free. "
                    "Store it with -o PATH (out= in Python), or ask for fewer points."
                )
            done.arrays, done.tally = run_in_memory(plan, scheduler)
    if draw:
        draw(done.dataset())
    return done


def _checked_store(plan: Plan, out: Any, overwrite: bool, dry_run: bool) -> Any:
    if out is None:
        return None
    from episweep.cube.store import Store

    store = Store.at(out)
    if store.is_local:
        if Path(store.url).suffix.lower() in (".csv", ".nc", ".png", ".pdf", ".svg"):
            raise InputError(
                f"A cube is a Zarr folder, so {store.shown} would mislead. Use -o NAME.zarr, with "
                "--plot for a figure or `episweep export` for a table."
            )
        require_writable(Path(store.url), store.shown)
    with write_errors(store):
        store.resumable(plan.blueprint, overwrite)
        free = store.free_bytes()
    if free is not None and plan.blueprint.bytes > free:
        (warn if dry_run else _refuse)(
            f"The cube needs {size_text(plan.blueprint.bytes)} of disk, and {size_text(free)} is "
            f"free at {store.shown}. Choose another place, or ask for fewer points."
        )
    return store


def _refuse(message: str) -> None:
    raise InputError(message)


def _checked_figure(plan: Plan, options: dict[str, Any]) -> Any:
    if options["plot"] is None:
        return None
    from episweep.api.plot import planned_figure

    return planned_figure(plan.blueprint, options)
