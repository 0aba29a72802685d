"""The one-parameter bifurcation diagram."""

from typing import cast

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.cube import recorded_along, recorded_strain
from episweep.analysis.boundary.diagram import Diagram, diagram_of
from episweep.analysis.boundary.orbit_diagram import returns_of
from episweep.analysis.boundary.summary import held_values
from episweep.cube.schema import observables, r0_name, recorded_model
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.errors import InputError, choose, quoted
from episweep.model.language.definition import Model
from episweep.model.structure.assembly import system_of
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.timing import timing_of
from episweep.names import canonical
from episweep.options import Names
from episweep.outcomes import Outcome
from episweep.plots import canvas, scales
from episweep.plots.labels import Captions, label, number
from episweep.plots.orbits import draw_visits, mark_gaps
from episweep.plots.request import Request
from episweep.plots.selection import held_text
from episweep.plots.style import INK, OUTCOME_COLOURS, SERIES_COLOURS

_HEALTHY, _ENDEMIC, _CYCLE = SERIES_COLOURS[0], OUTCOME_COLOURS[Outcome.endemic], "#7A6A00"


def chosen_level(model: Model, of: Names | None) -> str:
    """What the diagram shows: `of`, or else I, or else all the infected."""
    system = system_of(model)
    sinks = structure_of(system).sinks
    if of is None:
        live = [name for name in model.infected if name not in sinks]
        whole = "infected" if 1 < len(live) == len(model.infected) else live[0]
        return "I" if "I" in live else whole
    if isinstance(of, list | tuple) and len(of) == 1:
        [of] = of
    if not isinstance(of, str):
        raise InputError(f"A bifurcation diagram shows one compartment, not {quoted(of)}.")
    name = canonical(of)
    name = name if name in observables(model) else name.removeprefix("final_")
    choose("compartment", name, observables(model))
    if unused := set(system.compartments_in(system.observable(name))) & set(sinks):
        raise InputError(
            f"{min(unused)} only counts what has flowed into it, so it has no equilibrium. Give "
            "--of another compartment."
        )
    return name


def r0_scale(dataset: xr.Dataset, required: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Values of the parameter and R0 at each, if R0 can stand for the parameter."""
    along, system = recorded_along(dataset.attrs), system_of(recorded_model(dataset.attrs))
    value = along.grid(200)
    r0 = Reproduction(system, held_values(dataset) | {along.name: value}, len(value)).r0()
    known = np.isfinite(r0)
    change = np.diff(r0[known])
    if known[1:-1].all() and ((change > 0).all() or (change < 0).all()):
        return value[known], r0[known]
    if required:
        raise InputError(
            f"R0 does not rise or fall steadily with {along.name} over this range, so the diagram "
            "cannot be drawn against it. Drop --against, or change --along."
        )
    return None


def draw_diagram(dataset: xr.Dataset, of: str, against_r0: bool, request: Request) -> Axes:
    """The diagram of a boundary cube's one point."""
    model, along, held = (
        recorded_model(dataset.attrs),
        recorded_along(dataset.attrs),
        held_values(dataset),
    )
    strain = recorded_strain(dataset.attrs)
    present, absent = ("strain present", "strain absent") if strain else ("endemic", "disease-free")
    # Under seasons a range would hide period doubling and chaos, and join separate attractors.
    is_orbit = request.kind == "orbit" or timing_of(system_of(model)).period is not None
    diagram = diagram_of(model, held, along, of, strain, cycles=not is_orbit)
    scale = r0_scale(dataset, against_r0)

    def place(value: np.ndarray) -> np.ndarray:
        if not against_r0 or not len(value):
            return value
        return Reproduction(system_of(model), held | {along.name: value}, len(value)).r0()

    axes = canvas.take_axes(request, (5.4, 4.4))
    handles: dict[str, Artist] = {}
    for curve in sorted(diagram.curves, key=lambda curve: (curve.endemic, not curve.stable)):
        name = f"{present if curve.endemic else absent}, {'un' * (not curve.stable)}stable"
        [handles[name]] = axes.plot(
            place(curve.points[:, 0]),
            curve.points[:, 1],
            color=_ENDEMIC if curve.endemic else _HEALTHY,
            linestyle="-" if curve.stable else (0, (3, 2)),
            label=name,
        )
    if np.isfinite(diagram.cycles[:, 1]).any():
        x, (_, low, high) = place(diagram.cycles[:, 0]), diagram.cycles.T
        fill = (OUTCOME_COLOURS[Outcome.oscillating], 0.35)
        handles["cycle"] = axes.fill_between(
            x, low, high, facecolor=fill, edgecolor=_CYCLE, linewidth=0.8, label="range of cycle"
        )
    is_log = "y" in request.log
    if is_orbit:
        value, levels, unknown = returns_of(model, held, along, of, strain)
        if np.isfinite(levels).any():
            draw_visits(axes, place(value), levels, INK)
            text = "at each peak" if timing_of(system_of(model)).period is None else "once a season"
            handles["visits"] = Line2D([], [], ls="", marker="o", ms=2.5, color=INK, label=text)
            # Troughs are deep, but a log scale would hide a stable disease-free state.
            dies_out = any(curve.stable and not curve.endemic for curve in diagram.curves)
            low, high = np.nanpercentile(levels, [1, 100])
            is_log |= not dies_out and 0 < 100 * low < high
        handles |= mark_gaps(axes, place(unknown))
    marks = {
        "invasion": (diagram.invasions, "o"),
        "fold": (diagram.folds, "s"),
        "Hopf point": (diagram.hopf_points, "D"),
    }
    for name, (points, marker) in marks.items():
        if np.isfinite(points[:, 1]).any():
            [handles[name]] = axes.plot(
                place(points[:, 0]),
                points[:, 1],
                marker,
                label=name,
                zorder=3,
                color=INK,
                markerfacecolor="white",
                markersize=5,
            )
    captions = Captions.of(dataset)
    names = [captions.axis(along.name), label(r0_name(model))]
    _label_across(axes, along, names, scale, against_r0, "x" in request.log)
    axes.set_ylabel(captions.axis(of) if of in captions.own or of != "infected" else "all infected")
    if is_log and scales.make_log(axes, "y"):
        lines = {name: one for name, one in handles.items() if one in axes.lines}
        hidden = [
            x for x in lines if not np.any(np.asarray(cast(Line2D, lines[x]).get_ydata()) > 0)
        ]
        handles = {name: one for name, one in handles.items() if name not in hidden}
    else:
        _fit_height(axes, diagram)
    canvas.add_heading([axes], held_text(dataset))
    canvas.add_legend([axes], list(handles.values()))
    return axes


def _label_across(
    axes: Axes,
    along: Along,
    names: list[str],
    scale: tuple[np.ndarray, np.ndarray] | None,
    swap: bool,
    log: bool,
) -> None:
    """One of the parameter and R0 below, and the other above."""
    names = names[:: -1 if swap else 1]
    below, above = (scale or (np.array([along.low, along.high]), np.zeros(0)))[:: -1 if swap else 1]
    low, high = float(below.min()), float(below.max())
    if swap and not along.log:
        # R0 may grow without bound towards one end, as when a rate of recovery nears zero.
        high = min(high, 30 * float(np.interp(along.low + along.width / 2, above, below)))
    if is_log := low > 0 and (log or high > 300 * low):
        scales.use_log(axes, "x", low, high)
    axes.set(xlabel=names[0], xlim=(low, high))
    if scale is None:
        return
    order, share = np.argsort(above), (np.log if is_log else np.asarray)
    ends = float(above.min()), float(above.max())
    decades = 10.0 ** np.arange(-12, 13)
    even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ends)
    ticks: dict[float, float] = {}
    # Round values, in order of merit, wherever their labels have room.
    for tick in (1.0, *([] if is_log else even), *decades, *(5 * decades), *(2 * decades)):
        x = float(np.interp(tick, above[order], below[order]))
        room = 0.11 * (share(high) - share(low))
        crowded = any(abs(share(x) - share(other)) < room for other in ticks.values())
        if ends[0] <= tick <= ends[1] and low <= x <= high and not crowded:
            ticks[float(tick)] = x
    top = axes.secondary_xaxis("top")
    top.set_ticks(list(ticks.values()), [number(tick, 6) for tick in ticks])
    top.set_ticks([], minor=True)
    top.set_xlabel(names[1])


def _fit_height(axes: Axes, diagram: Diagram) -> None:
    """Keep the equilibria in sight under cycles whose peaks dwarf them."""
    levels = [curve.points[:, 1].max() for curve in diagram.curves if curve.endemic]
    peaks = diagram.cycles[:, 2][np.isfinite(diagram.cycles[:, 2])]
    if not np.abs(axes.dataLim.intervaly).any():  # nothing persists, as in a closed population
        axes.set(ylim=(-0.05, 1), yticks=[0])
    if levels and 0 < 20 * max(levels) < peaks.max(initial=0.0):
        linear = 10 ** np.floor(np.log10(max(levels)))
        axes.set_yscale("symlog", linthresh=linear)
        axes.set_ylim(-0.15 * linear, 2 * peaks.max())
