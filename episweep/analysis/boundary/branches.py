"""The branches of a bifurcation diagram as a table, with a row for each of their points."""

import numpy as np
import xarray as xr

from episweep.analysis.boundary.cube import recorded_along, recorded_strain
from episweep.analysis.boundary.diagram import Diagram, diagram_of
from episweep.analysis.boundary.summary import held_values
from episweep.cube.datasets import varied_names
from episweep.cube.schema import r0_name, recorded_model
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.errors import InputError
from episweep.model.structure.assembly import system_of

# Each diagram takes about a second.
MOST_DIAGRAMS = 200
_OWN_COLUMNS = ("branch", "kind", "stable")


def require_table(names: list[str], points: int) -> None:
    """Refuse a table that cannot be made. `names` are those of its other columns."""
    if points > MOST_DIAGRAMS:
        raise InputError(
            f"--branches traces a diagram at each point, and takes at most {MOST_DIAGRAMS} of "
            f"them, not {points:,}. Vary less."
        )
    for name in (name for name in names if name in (*_OWN_COLUMNS, "row")):
        raise InputError(f"The table of branches has its own '{name}'. Rename it in the model.")


def branches_of(cube: xr.Dataset) -> xr.Dataset:
    """The diagram at each point of a boundary cube, in every compartment."""
    model, along = recorded_model(cube.attrs), recorded_along(cube.attrs)
    dimensions, tables = cube["invasion"].dims, []
    for place in np.ndindex(cube["invasion"].shape):
        point = cube.isel(dict(zip(dimensions, place, strict=True)))
        held = held_values(point)
        if np.isnan(list(held.values())).any():  # --via could not reach it
            continue
        table = _rows(
            diagram_of(model, held, along, model.compartments, recorded_strain(cube.attrs))
        )
        levels = table.pop("levels")
        r0 = Reproduction(system_of(model), held | {along.name: levels[:, 0]}, len(levels)).r0()
        columns = {name: np.full(len(levels), held[name]) for name in varied_names(cube)}
        columns |= table | {along.name: levels[:, 0], r0_name(model): r0}
        tables.append(columns | dict(zip(model.compartments, levels[:, 1:].T, strict=True)))
    joined = {x: ("row", np.concatenate([one[x] for one in tables])) for x in (tables or [{}])[0]}
    attributes = {key: value for key, value in cube.attrs.items() if key != "cube_id"}
    return xr.Dataset(joined, attrs=attributes | {"episweep_kind": "branches"})


def _rows(diagram: Diagram) -> dict[str, np.ndarray]:
    parts = [
        ("endemic" if curve.endemic else "disease_free", curve.stable, curve.points)
        for curve in diagram.curves
    ]
    cycles = diagram.cycles[~np.isnan(diagram.cycles[:, 1])]
    low, high = np.hsplit(cycles[:, 1:], 2)
    parts += [
        ("cycle_low", True, np.column_stack([cycles[:, 0], low])),
        ("cycle_high", True, np.column_stack([cycles[:, 0], high])),
        ("invasion", False, diagram.invasions),
        ("fold", False, diagram.folds),
        ("hopf", False, diagram.hopf_points),
    ]
    kinds, stable, levels = zip(*parts, strict=True)
    lengths = list(map(len, levels))
    return {
        "branch": np.repeat(np.cumsum(np.array(lengths) > 0), lengths),
        "kind": np.repeat(kinds, lengths),
        "stable": np.repeat(stable, lengths),
        "levels": np.vstack(levels),
    }
