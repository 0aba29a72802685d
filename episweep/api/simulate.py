"""`episweep.simulate`."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import psutil
import xarray as xr

from episweep.api.study import resolve
from episweep.api.sweep import SOLVER_OPTIONS, SPACE_OPTIONS
from episweep.cube.schema import provenance
from episweep.engine.job import Job
from episweep.engine.plan import check_run
from episweep.engine.points import compute_points
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, positive, size_text, warn
from episweep.kernel.settings import Settings
from episweep.model.definition import Model
from episweep.model.load import ModelSource
from episweep.outcomes import ADVICE, Cause
from episweep.space.build import build_space
from episweep.space.ranges import parse_times

_DEFAULT_TIMES = 501


def simulate(
    model: ModelSource,
    until: float | None = None,
    *,
    times: Any = None,
    set: Mapping[str, Any] | None = None,
    vary: Mapping[str, Any] | None = None,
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
    out: str | os.PathLike[str] | None = None,
    overwrite: bool | None = None,
) -> xr.Dataset:
    """Time courses: a variable for each compartment, over `t` and whatever is varied.

    They are given at `times` (numbers or a range), or at 501 even times from 0 to `until`. `out`
    names a figure (.png, .pdf, .svg) or a table (.csv, .nc) to write.

    >>> import episweep
    >>> course = episweep.simulate("siqs", times=[0, 10])
    >>> course.I.values.round(3).tolist()
    [30.0, 10.434]
    """
    options = dict(locals())
    # A study's `out` is its cube, which is no place for a time course.
    given = {key: options.pop(key) for key in ("out", "overwrite")}
    loaded, options = resolve(options.pop("model"), options)
    write = _writer(**given)
    courses = _courses(loaded, options)
    if write:
        write(courses)
    return courses


def _writer(out: Any, overwrite: bool | None) -> Any:
    if out is None:
        return None
    from episweep.api.export import export
    from episweep.files import FIGURE_SUFFIXES, TABLE_SUFFIXES, output_path

    path = output_path(out, (*FIGURE_SUFFIXES, *TABLE_SUFFIXES), overwrite)
    if path.suffix.lower() in TABLE_SUFFIXES:
        return lambda courses: export(courses, path, overwrite=True)
    from episweep.api.plot import plot

    return lambda courses: plot(courses, out=path, overwrite=True)


def _courses(model: Model, options: dict[str, Any]) -> xr.Dataset:
    if options["times"] is not None:
        times = parse_times(options["times"], options["until"])
    elif options["until"] is not None:
        times = np.linspace(0, positive("until", options["until"]), _DEFAULT_TIMES)
    else:
        raise InputError("A time course needs an end. Give --until T, or --times.")
    if options["rtol"] is None and options["step"] is None:
        options["rtol"] = 1e-9  # there are few points, and figures are read from them
    settings = Settings.checked(
        **{key: options[key] for key in SOLVER_OPTIONS} | {"until": times[-1]}
    )
    space = build_space(model, **{key: options[key] for key in SPACE_OPTIONS})
    check_run(model, space.fixed, space.varied)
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
                f"At {count:,} of {space.size:,} points, {ADVICE[Cause(cause)]}. Later values are NaN."
            )

    coordinates: dict[str, Any] = {"t": times}
    for axis, part in zip(space.axes, everything.parts, strict=True):
        coordinates |= {
            name: (axis.dimension, column) for name, column in (part() | axis.labels).items()
        }
    shape, dimensions = (*space.shape, len(times)), (*space.dimensions, "t")
    variables = {x: (dimensions, found[f"final_{x}"].reshape(shape)) for x in model.compartments}
    attributes = provenance(model, space.record, dataclasses.asdict(settings), "simulate")
    return xr.Dataset(variables, coordinates, attributes)
