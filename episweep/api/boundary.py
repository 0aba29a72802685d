"""`episweep.boundary`."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

import numpy as np

from episweep.analysis.boundary.along import Along, parse_along
from episweep.analysis.boundary.cube import blueprint_of
from episweep.analysis.boundary.lines import require_long_run
from episweep.analysis.boundary.many_groups import searched_system
from episweep.analysis.boundary.search import Search
from episweep.analysis.boundary.summary import cautions
from episweep.api.study import resolve
from episweep.cube.schema import Blueprint
from episweep.engine.plan import check_run
from episweep.engine.points import map_points
from episweep.engine.run import note_other_maker
from episweep.engine.scheduler import scheduler_for
from episweep.errors import InputError, note, warn
from episweep.files import TABLE_SUFFIXES, output_path
from episweep.model.indexed.system import outlined
from episweep.model.language.definition import Model, default_of
from episweep.model.load import ModelSource
from episweep.model.structure.lint import require_infected, require_values_until
from episweep.model.structure.strains import focused_on
from episweep.names import canonical
from episweep.options import (
    BoundaryKeywords,
    BoundaryOptions,
    ByName,
    SpaceOptions,
    picked,
    spelled_out,
)
from episweep.space.build import build_space, warn_unused
from episweep.space.space import Space
from episweep.space.via import input_name

if TYPE_CHECKING:
    import xarray as xr

_MAX_POINTS = 10_000_000
# A batch must be large to outweigh the cost of its calls, and its Jacobians must stay small.
_LARGEST_BATCH, _SMALLEST_BATCH, _BATCH_CELLS = 4096, 1024, 2**17


@spelled_out
def boundary(
    model: ModelSource,
    along: ByName | str | None = None,
    vary: ByName | None = None,
    **keywords: Unpack[BoundaryKeywords],
) -> "xr.Dataset":
    """Find where the dynamics change along one parameter, at each point of the other axes.

    The result holds `invasion`, `eradication` and `oscillation` in units of that parameter, NaN
    where there is none in range; for each, `X_R0`, `X_side`, `X_crossings` and `X_last`; and
    `bifurcation`. Each keyword is the flag of `episweep boundary` with the same name.

    >>> import episweep
    >>> found = episweep.boundary("sirs_power", along={"k": (1, 8)})
    >>> [round(float(found[x]), 5) for x in ("invasion", "eradication", "eradication_R0")]
    [5.03364, 2.73524, 0.54339]
    """
    return find_boundaries(*resolve(model, BoundaryOptions(along=along, vary=vary, **keywords)))


def find_boundaries(model: Model, options: BoundaryOptions) -> "xr.Dataset":
    """Check everything that can be checked, and only then compute."""
    from episweep.analysis.boundary.branches import branches_of, require_table
    from episweep.api.export import export
    from episweep.api.open_cube import open_cube
    from episweep.cube.damage import damage_of, describe_damage
    from episweep.cube.datasets import assemble
    from episweep.cube.making import place_errors
    from episweep.cube.results import checked_store, write

    require_infected(model)
    along = parse_along(model, options["along"])
    space = _checked_space(model, along, options)
    strain = None if options["strain"] is None else canonical(str(options["strain"]))
    require_long_run(focused_on(outlined(searched_system(model, strain)), strain))
    blueprint = blueprint_of(model, along, space, strain)
    table = options["branches"]
    if table is not None:
        table = output_path(table, TABLE_SUFFIXES, options["overwrite"])
        require_table([*model.compartments, along.name, *space.varied], space.size)
    store, is_stored = None, False
    if options["out"] is not None:
        store, is_stored = checked_store(options["out"], blueprint, bool(options["overwrite"]))
    draw = _checked_figure(blueprint, options, store.identity() if store and is_stored else None)

    if store and is_stored:
        with place_errors(store):
            if damage := damage_of(store, read=True):
                note(f"Computing {store.shown} again, as {describe_damage(damage)}.")
                is_stored = False
            else:
                note_other_maker(store)
    if not is_stored:
        arrays, remarks = _compute(Search(model, along, space.via, strain), space, options)
        noted = blueprint.attributes | ({"comment": "\n".join(remarks)} if remarks else {})
        blueprint = dataclasses.replace(blueprint, attributes=noted)
        if store:
            write(store, blueprint, arrays)
    cube = open_cube(store.shown) if store else assemble(blueprint, arrays)
    for remark in [*str(cube.attrs.get("comment", "")).splitlines(), *cautions(cube)]:
        warn(remark)
    if table:
        export(branches_of(cube), table, overwrite=True)
    if draw:
        draw(cube)
    return cube


def _checked_space(model: Model, along: Along, options: BoundaryOptions) -> Space:
    for table in ("vary", "set"):
        if along.name in (input_name(model, x, options["via"]) for x in options[table] or ()):
            raise InputError(f"{along.name} is given by both --along and --{table}. Keep one.")
    space = build_space(model, **picked(options, SpaceOptions))
    if along.name in space.varied:
        raise InputError(f"{along.name} is given by both --along and --points. Keep one.")
    if space.via and space.via.parameter == along.name:
        raise InputError(f"{along.name} is given by both --along and --via. Keep one.")
    if space.size > _MAX_POINTS:
        raise InputError(
            f"{space.size:,} points are beyond the limit of {_MAX_POINTS:,} for a boundary. Ask "
            "for fewer: the --along parameter needs no axis of its own."
        )
    warn_unused(model, [along.name])
    if along.low < 0 <= default_of(model, along.name):
        warn(f"The range of {along.name} holds negative values, which a rate cannot take.")
    check_run(model, space.fixed, [*space.varied, along.name])
    require_values_until(model, None)
    return space


def _compute(
    search: Search, space: Space, options: BoundaryOptions
) -> tuple[dict[str, np.ndarray], list[str]]:
    points = space.chunk(0, space.shape).points()
    with scheduler_for(options["workers"], options["scheduler"]) as scheduler:
        shared = max(_SMALLEST_BATCH, -(-space.size // scheduler.workers))
        fitting = max(16, _BATCH_CELLS // len(search.model.compartments) ** 2)
        size = min(_LARGEST_BATCH, shared, fitting)
        result = map_points(search.compute, space.fixed | points, space.size, size, scheduler)
    arrays = {name: values.reshape(space.shape) for name, values in result.outputs.items()}
    for name in (name for axis in space.axes for name in axis.distributions):
        arrays[name] = points[name].reshape(space.shape[0], -1)[:, 0]
    return arrays, sorted(result.remarks)


def _checked_figure(
    blueprint: Blueprint, options: BoundaryOptions, cube_id: str | None
) -> Callable[["xr.Dataset"], object] | None:
    """A function that draws the result and saves it, if a figure is wanted."""
    if options["plot"] is None:
        return None
    from episweep.api.plot import PlannedFigure

    return PlannedFigure.of("boundary", options["plot"], options, cube_id).checked(blueprint).draw
