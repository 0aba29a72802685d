"""`episweep.simulate`."""

import dataclasses
from typing import Unpack

import numpy as np
import psutil
import xarray as xr

from episweep.api.study import resolve
from episweep.cube.schema import provenance
from episweep.engine.job import Job
from episweep.engine.plan import check_run
from episweep.engine.points import compute_points
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, positive, quoted, size_text, warn
from episweep.files import FIGURE_SUFFIXES, TABLE_SUFFIXES, output_path
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model
from episweep.model.load import ModelSource
from episweep.options import (
    Names,
    SimulateKeywords,
    SimulateOptions,
    SolverOptions,
    SpaceOptions,
    picked,
    spelled_out,
)
from episweep.outcomes import ADVICE, Cause
from episweep.space.build import build_space
from episweep.space.ranges import parse_times
from episweep.space.space import Space

_DEFAULT_STEPS = 500
# A figure of a few courses is drawn from more times, or it would clip their sharp peaks.
_FINER, _FEW_POINTS = 10, 50
_ADVICE = ADVICE | {Cause.blow_up: "a compartment grows without bound: check the equations"}


@spelled_out
def simulate(
    model: ModelSource, until: float | None = None, **keywords: Unpack[SimulateKeywords]
) -> xr.Dataset:
    """Time courses: a variable for each compartment, over `t` and whatever is varied.

    They are given at `times` (numbers or a range), or at 501 even times from 0 to `until`. `out`
    names a figure (.png, .pdf, .svg) or a table (.csv, .nc) to write, and `of` the compartments
    that the figure shows.

    >>> import episweep
    >>> course = episweep.simulate("siqs", times=[0, 10])
    >>> course.I.values.round(3).tolist()
    [30.0, 10.434]
    """
    return run_simulation(model, SimulateOptions(until=until, **keywords))


def run_simulation(model: ModelSource, given: SimulateOptions) -> xr.Dataset:
    """Check all the input, and only then compute."""
    loaded, options = resolve(model, given)
    # A study's `out` is its cube, which is no place for a time course.
    out, of, overwrite = given["out"], given["of"], given["overwrite"]
    path = None if out is None else output_path(out, FIGURE_SUFFIXES + TABLE_SUFFIXES, overwrite)
    space = build_space(loaded, **picked(options, SpaceOptions))
    is_figure = path is not None and path.suffix.lower() in FIGURE_SUFFIXES
    if of is not None:
        _check_drawn(loaded, of, is_figure)
    finer = _FINER if is_figure and options["times"] is None and space.size <= _FEW_POINTS else 1
    courses = _courses(loaded, space, _times(options, finer), options)
    if is_figure:
        from episweep.api.plot import plot

        plot(courses, of=of, out=path, overwrite=True)
    elif path:
        from episweep.api.export import export

        export(courses, path, overwrite=True)
    return courses.isel(t=slice(None, None, finer))


def _check_drawn(model: Model, of: Names, is_figure: bool) -> None:
    if not is_figure:
        raise InputError("--of chooses what a figure shows. Add -o NAME.png.")
    from episweep.plots.selection import chosen_outputs

    chosen_outputs(xr.Dataset(dict.fromkeys(model.compartments, 0.0)), of)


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


def _courses(model: Model, space: Space, times: np.ndarray, options: SimulateOptions) -> xr.Dataset:
    if options["rtol"] is None and options["step"] is None:
        options["rtol"] = 1e-9  # there are few points, and figures are read from them
    settings = Settings.checked(**picked(options | {"until": times[-1]}, SolverOptions))
    check_run(model, space.fixed, space.varied)
    _require_distinct_names(model, space)
    needed = 8 * space.size * len(times) * len(model.compartments)
    if 2 * needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"The courses need {size_text(2 * needed)} of memory, and {size_text(free)} is free. "
            "Ask for fewer points or times, or use `episweep run`, which keeps no courses."
        )
    budget = dataclasses.replace(settings, max_steps=settings.max_steps + len(times))
    outputs = ("cause", *(f"final_{name}" for name in model.compartments))
    job = Job(model, outputs, budget, times=tuple(times))
    everything = space.chunk(0, space.shape)
    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        found = compute_points(
            job, space.fixed | everything.points(), space.size, scheduler
        ).outputs
    for cause, count in enumerate(np.bincount(found["cause"])):
        if cause and count:
            warn(
                f"At {count:,} of {space.size:,} points, {_ADVICE[Cause(cause)]}. Their later "
                "values are NaN."
            )

    coordinates: dict[str, object] = {"t": times}
    for axis, part in zip(space.axes, everything.parts, strict=True):
        for name, column in part().items():
            scale = "log" if name in space.logarithmic else "linear"
            coordinates[name] = (axis.dimension, column, {"scale": scale})
        coordinates |= {name: (axis.dimension, texts) for name, texts in axis.labels.items()}
    shape, dimensions = (*space.shape, len(times)), (*space.dimensions, "t")
    variables = {x: (dimensions, found[f"final_{x}"].reshape(shape)) for x in model.compartments}
    attributes = provenance(model, space.record, dataclasses.asdict(settings), "simulate")
    return xr.Dataset(variables, coordinates, attributes)


def _require_distinct_names(model: Model, space: Space) -> None:
    counted = [axis.dimension for axis in space.axes if axis.dimension not in axis.columns]
    labels = [name for axis in space.axes for name in axis.labels]
    names = ["t", *model.compartments, *space.varied, *counted, *labels]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"The courses would hold two things named {quoted(name)}. Rename that column of "
                "the table, or that name in the model."
            )
