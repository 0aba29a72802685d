"""`episweep.simulate`."""

import os
from typing import Unpack

import numpy as np
import psutil
import xarray as xr

from episweep.api.open_cube import open_cube
from episweep.api.study import resolve
from episweep.api.sweep import checked_store
from episweep.cube.datasets import assemble
from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.run import run_in_memory, run_to_store
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, positive, quoted, size_text, warn
from episweep.files import FIGURE_SUFFIXES, TABLE_SUFFIXES, output_path
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model, families
from episweep.model.load import ModelSource
from episweep.options import (
    PathName,
    SimulateKeywords,
    SimulateOptions,
    SolverOptions,
    SpaceOptions,
    picked,
    spelled_out,
)
from episweep.outcomes import ADVICE, Cause
from episweep.outputs.names import LABELS, course_names, courses_of, listed_names
from episweep.space.build import build_space
from episweep.space.ranges import parse_times
from episweep.space.space import Space
from episweep.space.ties import with_formulas

_DEFAULT_STEPS = 500
_CUBE_SUFFIX = ".zarr"
# A figure of a few courses is drawn from more times, or it would clip their sharp peaks.
_FINER, _FEW_POINTS = 10, 50
_ADVICE = ADVICE | {Cause.blow_up: "a compartment grows without bound: check the equations"}


@spelled_out
def simulate(
    model: ModelSource, until: float | None = None, **keywords: Unpack[SimulateKeywords]
) -> xr.Dataset:
    """Time courses: a variable for each compartment, over `t` and whatever is varied.

    They are given at `times` (numbers or a range), or at 501 even times from 0 to `until`. `out`
    names a figure (.png, .pdf, .svg), a table (.csv, .nc) or a cube (.zarr) to write. A cube is
    stored chunk by chunk, and a repeated call resumes it. `keep` adds the courses of [let] names,
    `infected`, `total_X`, `interval_X` and `Rt`, and `of` names those that a figure shows.

    >>> import episweep
    >>> course = episweep.simulate("siqs", times=[0, 10])
    >>> course.I.values.round(3).tolist()
    [30.0, 10.434]
    """
    return run_simulation(model, SimulateOptions(until=until, **keywords))


def run_simulation(model: ModelSource, given: SimulateOptions) -> xr.Dataset:
    """Check all the input, and only then compute."""
    loaded, options = resolve(model, given)
    # A study's `out` is its sweep's cube, which is no place for a time course.
    out, of, overwrite = given["out"], given["of"], given["overwrite"]
    cube = out if _names_a_cube(out) else None
    suffixes = (*FIGURE_SUFFIXES, *TABLE_SUFFIXES, _CUBE_SUFFIX)
    path = None if out is None or cube else output_path(out, suffixes, overwrite)
    is_figure = path is not None and path.suffix.lower() in FIGURE_SUFFIXES
    for name in ("of", "at", "kind", "log", "size"):
        if given.get(name) is not None and not is_figure:
            raise InputError(f"--{name} chooses what a figure shows. Add -o NAME.png.")
    loaded, named = with_formulas(loaded, options["keep"])
    kept = listed_names(named)
    if given["keep"] is None:  # a study's list may be meant for its sweep
        kept = [x for x in kept if x in courses_of(loaded) and not x.startswith("final_")]
    names = course_names(loaded, [*families(loaded), *kept, *listed_names(of)])
    space = build_space(loaded, **picked(options, SpaceOptions), kept=names)
    finer = _FINER if is_figure and options["times"] is None and space.size <= _FEW_POINTS else 1
    if any(name.startswith("interval_") for name in names):
        finer = 1  # its values depend on the times
    plan = _plan(loaded, space, names, _times(options, finer), options)
    if is_figure:
        from episweep.api.plot import PlannedFigure

        figure = PlannedFigure.of("simulate", path, given).checked(plan.blueprint)
    courses = _courses(plan, cube, bool(overwrite), options)
    if is_figure:
        figure.draw(courses)
    elif path:
        from episweep.api.export import export

        export(courses, path, overwrite=True)
    return courses.isel(t=slice(None, None, finer))


def _names_a_cube(out: object) -> bool:
    if not isinstance(out, str | os.PathLike):
        return False
    return str(out).rstrip("/\\").lower().endswith(_CUBE_SUFFIX)


def _times(options: SimulateOptions, finer: int) -> np.ndarray:
    if options["times"] is not None:
        times, until = parse_times(options["times"], options["until"]), options["until"]
        if len(times) == 1 and until is not None and times[0] < until:
            warn(f"times names one time, and is no count. For several, write 0:{until:g}:POINTS.")
        return times
    if options["until"] is None:
        raise InputError("A time course needs an end. Give --until T, or --times.")
    steps = _DEFAULT_STEPS * finer
    # Dividing last keeps round times round: 0.3, and not 0.30000000000000004.
    until = positive("until", options["until"])
    return np.r_[np.arange(steps) * until / steps, until]


def _plan(
    model: Model, space: Space, names: list[str], times: np.ndarray, options: SimulateOptions
) -> Plan:
    if options["rtol"] is None and options["step"] is None:
        options["rtol"] = 1e-9  # figures and tables are read from the courses
    settings = Settings.checked(**picked(options | {"until": times[-1]}, SolverOptions))
    labels = [name for axis in space.axes for name in axis.labels]
    held = ["t", *names, *space.varied, *space.counted, *labels]
    if twice := [name for name in held if held.count(name) > 1]:
        raise InputError(
            f"The courses would hold two things named {quoted(twice[0])}. Rename that column of "
            "the table, or that name in the model."
        )
    job = Job(model, (*LABELS, *names), settings, times=tuple(times.tolist()), via=space.via)
    return Plan.of(job, space)


def _courses(
    plan: Plan, cube: PathName | None, overwrite: bool, options: SimulateOptions
) -> xr.Dataset:
    store = checked_store(plan, cube, overwrite, dry_run=False)
    needed = 2 * plan.blueprint.bytes
    if store is None and needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"The courses need {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Store them with -o NAME.zarr, or ask for fewer points or times."
        )
    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        plan = plan.shared_among(scheduler.workers)
        if store and cube:
            tally = run_to_store(plan, store, overwrite, scheduler)
            courses = open_cube(cube)
        else:
            arrays, tally = run_in_memory(plan, scheduler)
            courses = assemble(plan.blueprint, arrays)
    for cause, advice in _ADVICE.items():
        if count := tally.causes[cause]:
            warn(
                f"At {count:,} of {plan.space.size:,} points, {advice}. Their later values are NaN."
            )
    renamed = {f"final_{name}": name for name in LABELS if f"final_{name}" in courses}
    return courses.drop_vars(LABELS).rename(renamed)
