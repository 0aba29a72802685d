"""What a boundary cube says, as plain data and as sentences."""

from typing import TYPE_CHECKING

import numpy as np

from episweep.analysis.boundary.cube import recorded_along, recorded_strain
from episweep.analysis.boundary.lines import lines_of
from episweep.analysis.boundary.many_groups import searched_system
from episweep.analysis.boundary.search import BOUNDARIES, DOUBLING, NOT_KNOWN, Bifurcation
from episweep.analysis.bounds import rounded_down, rounded_up
from episweep.cube.schema import Record, recorded_model
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.reproduction import is_periodic, r0_remark
from episweep.model.indexed.system import IndexedSystem, outlined
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.structure.strains import focused_on
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of

if TYPE_CHECKING:
    import xarray as xr

_SUBJECTS = {
    "invasion": "A small seed grows",
    "eradication": "An established infection persists",
    "oscillation": "The endemic state is unstable to oscillation",
}


def summarise(cube: "xr.Dataset") -> Record:
    """Counts and ranges; for a single point, its values too."""
    along, kinds = recorded_along(cube.attrs), cube["bifurcation"].to_numpy()
    summary: Record = {
        "points": kinds.size,
        "along": {along.name: [along.low, along.high]},
        "boundaries": {name: _overview(cube, name) for name in BOUNDARIES},
        "bifurcations": {kind.name: int((kinds == kind).sum()) for kind in Bifurcation},
    }
    if kinds.size == 1:
        summary["values"] = {str(name): cube[name].to_numpy().item() for name in cube.data_vars}
        summary["values"]["bifurcation"] = Bifurcation(kinds.item()).name
    return summary | {"findings": _findings(cube, summary), "notes": _notes(cube)}


def _overview(cube: "xr.Dataset", name: str) -> Record:
    def span(values: np.ndarray) -> list[float] | None:
        known = values[np.isfinite(values)]
        return [float(known.min()), float(known.max())] if len(known) else None

    value, crossings = cube[name].to_numpy(), cube[f"{name}_crossings"].to_numpy()
    return {
        "found": int(np.isfinite(value).sum()),
        "several": int((crossings > 1).sum()),
        "not_known": int((crossings == NOT_KNOWN).sum()),
        "range": span(value),
        "R0": span(cube[f"{name}_R0"].to_numpy()),
    }


def cautions(cube: "xr.Dataset") -> list[str]:
    """Where a value is one of several, or may not be all that there is."""
    along, found = recorded_along(cube.attrs), []
    for name in BOUNDARIES:
        crossings = cube[f"{name}_crossings"].to_numpy()
        several, unknown = int((crossings > 1).sum()), int((crossings == NOT_KNOWN).sum())
        where = "" if crossings.size == 1 else f" at {{:,}} of {crossings.size:,} points"
        if several:
            count = crossings.max() if crossings.size == 1 else "more than one"
            noun = "crossings" if crossings.size == 1 else "crossing"
            found.append(
                f"The range of {along.name} holds {count} {noun} of {name}{where.format(several)}. "
                f"`{name}` is the lowest and `{name}_last` the highest."
            )
        if unknown and not isinstance(_searched(cube), IndexedSystem):
            found.append(
                f"{name.capitalize()} is not known over part of the range{where.format(unknown)}: "
                "runs there failed, stayed undecided or had no equilibrium. Narrow --along, or "
                "look at that part with `episweep run`."
            )
    return found


def _findings(cube: "xr.Dataset", summary: Record) -> list[str]:
    if "values" in summary:
        return _findings_at_one_point(cube, summary["values"])
    counts = summary["bifurcations"]
    if not counts["backward"]:
        return ["The bifurcation is forward wherever it was found."] * bool(counts["forward"])
    found = [
        f"The bifurcation is backward at {counts['backward']:,} of {summary['points']:,} points: "
        "there, an established infection persists where a small seed dies out."
    ]
    r0 = cube["eradication_R0"].to_numpy()[cube["bifurcation"].to_numpy() == Bifurcation.backward]
    if (r0 > 0).any() and not recorded_strain(cube.attrs):
        found.append(f"The lowest R0 at an eradication is {rounded_down(r0[r0 > 0].min(), 3)}.")
    return found


def _findings_at_one_point(cube: "xr.Dataset", values: Record) -> list[str]:
    name = recorded_along(cube.attrs).name
    found = {
        "forward": ["The bifurcation is forward."],
        "backward": [
            "The bifurcation is backward: an established infection persists where a small seed "
            "dies out."
        ],
    }.get(values["bifurcation"], [])
    if values["eradication_crossings"] == 1:
        way = "fall below" if values["eradication_side"] > 0 else "rise above"
        goal = f"{name} must {way} {_short_of(values['eradication'], values['eradication_side'])}"
        r0 = values["eradication_R0"]
        if not recorded_strain(cube.attrs) and _r0_falls_there(cube, values):
            # Two digits, unless those would hide that the value is not 1.
            digits = 2 if abs(r0 - 1) > 0.05 else 6
            bound = rounded_down(r0, max(digits, len(f"{r0:.0f}")))
            found.append(f"R0 must fall below {bound} to eradicate: {goal}.")
        else:
            found.append(f"To eradicate, {goal}.")
    elif values["eradication_crossings"] == 0 and values["bifurcation"] == "backward":
        found.append(f"No value of {name} in this range eradicates it.")
    subjects = dict(_SUBJECTS)
    if DOUBLING in values:
        doubles = values[DOUBLING] == values["oscillation"]
        change = "doubles its period" if doubles else "gives way to a quasi-periodic orbit"
        subjects["oscillation"] = f"The seasonal cycle {change}"
    if values["oscillation_crossings"] == 1:
        side = "above" if values["oscillation_side"] > 0 else "below"
        found.append(
            f"{subjects['oscillation']} {side} {name} = "
            f"{_short_of(values['oscillation'], values['oscillation_side'])}."
        )
    for boundary, what in subjects.items():
        if values[f"{boundary}_crossings"] == 2:
            way = values[f"{boundary}_side"]
            where = "between" if way > 0 else "except between"
            ends = f"{_short_of(values[boundary], way)} and "
            ends += _short_of(values[f"{boundary}_last"], -way)
            found.append(f"{what} {where} {name} = {ends}.")
    if values["invasion_crossings"] == 0:
        fate = "grows" if _grows_midway(cube) else "dies out"
        found.append(f"A small seed {fate} throughout this range of {name}.")
    return found


def _short_of(boundary: float, side: int) -> str:
    """A boundary, rounded away from the `side` on which there is growth, persistence or a cycle."""
    return (rounded_down if side > 0 else rounded_up)(boundary, 7)


def held_values(cube: "xr.Dataset") -> dict[str, float]:
    """Every parameter of a cube of one point, but for the one that it runs along."""
    from episweep.cube.datasets import fixed_values, recorded_via, varied_names

    names = varied_names(cube) + ([via.parameter] if (via := recorded_via(cube)) else [])
    values = fixed_values(cube) | {name: cube[name].to_numpy().item() for name in names}
    values.pop(recorded_along(cube.attrs).name, None)
    return values


def _searched(cube: "xr.Dataset") -> System:
    return searched_system(recorded_model(cube.attrs), recorded_strain(cube.attrs))


def _grows_midway(cube: "xr.Dataset") -> bool:
    along, system = recorded_along(cube.attrs), _searched(cube)
    middle = np.array([along.low + along.width / 2])
    if isinstance(system, IndexedSystem):
        there = held_values(cube) | {along.name: middle}
        return bool(reproduction_of(system, there, 1).growth()[0] > 0)
    system = focused_on(system, recorded_strain(cube.attrs))
    [(_, lines)] = lines_of(system, held_values(cube), 1, along, None)
    return bool(lines.growth(np.zeros(1, int), middle)[0] > 0)


def _r0_falls_there(cube: "xr.Dataset", values: Record) -> bool:
    """Whether R0 falls across the eradication. Many a parameter does not enter R0 at all."""
    along, edge = recorded_along(cube.attrs), np.array(values["eradication"])
    across = edge + 1e-4 * along.size(edge) * values["eradication_side"] * np.array([1, -1])
    there = held_values(cube) | {along.name: across}
    inside, outside = reproduction_of(_searched(cube), there, 2).r0()
    return bool(inside > outside * (1 + 1e-7))


def _notes(cube: "xr.Dataset") -> list[str]:
    system = outlined(_searched(cube))
    notes = [remark] if (remark := r0_remark(system)) else []
    if DOUBLING in cube and cube[DOUBLING].size > 1 and cube["oscillation"].notnull().any():
        notes.append(
            "Oscillation is where the cycle that repeats each season turns unstable. Its period "
            f"doubles there at {int(cube[DOUBLING].notnull().sum()):,} of the points."
        )
    if (focus := focused_on(system, recorded_strain(cube.attrs))).residents:
        notes.append(
            f"The boundaries are those of the strain of {', '.join(focus.infected)}, against "
            "whatever else is established. R0 is that of the whole model."
        )
    if timing_of(system).depends_on_time and not is_periodic(system):
        notes.append(
            "The boundaries are those of the start, as nothing renews the susceptibles."
            if is_outbreak(system)
            else "The boundaries are those of the long run, after the last change in the rates."
        )
    return notes
