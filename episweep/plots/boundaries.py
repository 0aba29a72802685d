"""Measured boundaries over the analytic curve R0 = 1."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.cube import recorded_along, recorded_strain
from episweep.analysis.boundary.search import BOUNDARIES, Bifurcation
from episweep.cube.datasets import fixed_values, loaded, varied_names
from episweep.cube.schema import r0_name, recorded_model
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.reproduction import is_periodic
from episweep.errors import InputError, choose, warn
from episweep.model.indexed.system import outlined, running_system
from episweep.names import canonical
from episweep.outcomes import Outcome
from episweep.plots import canvas
from episweep.plots.bifurcation import chosen_level, draw_diagram, r0_scale
from episweep.plots.labels import Captions, label, values_label
from episweep.plots.request import Request
from episweep.plots.scales import use_log
from episweep.plots.selection import digits_to_tell, held_text, is_log, nearest_index, sliced
from episweep.plots.style import OUTCOME_COLOURS, SERIES_COLOURS, Look

_MOST_PANELS, _PANELS_OF_A_LONG_AXIS, _MOST_DOTS = 12, 6, 5000
_LOOKS: dict[str, Look] = {
    "invasion": {"color": OUTCOME_COLOURS[Outcome.endemic], "linestyle": "-"},
    "eradication": {"color": SERIES_COLOURS[0], "linestyle": (0, (3, 2))},
    "oscillation": {"color": SERIES_COLOURS[2], "linestyle": (0, (5, 1, 1, 1))},
}
_BEYOND = {"invasion": "grows", "eradication": "persists", "oscillation": "cycles"}
_PARTS = ("", "_last", "_side", "_crossings")
_ANALYTIC, _ANALYTIC_WIDTH = "#C8C8C8", 5.0


@dataclass(frozen=True)
class View:
    """A diagram if there is no `across`; else a panel for each of `panels`."""

    dataset: xr.Dataset
    of: list[str]
    across: str | None = None
    panels: tuple[xr.Dataset, ...] = ()
    titles: tuple[str, ...] = ()
    sampled: bool = False
    advice: str = ""


def draw(dataset: xr.Dataset, request: Request) -> list[Axes]:
    """The bifurcation diagram of a single point; the boundaries of any more."""
    view = chosen_view(dataset, request)
    if view.across is None:
        return [draw_diagram(view.dataset, view.of[0], _is_r0(dataset, request.against), request)]
    return _draw_panels(view, view.across, request)


def _is_r0(dataset: xr.Dataset, against: str | None) -> bool:
    along, r0 = recorded_along(dataset.attrs), r0_name(recorded_model(dataset.attrs))
    name = along.name if against is None else canonical(str(against))
    return choose("choice of --against", name, dict.fromkeys([along.name, "R0", r0])) != along.name


def chosen_view(dataset: xr.Dataset, request: Request) -> View:
    """What will be drawn, settled without reading any result. Raises InputError for the rest."""
    request.require_kind("orbit")
    of, at, against = request.of, request.at, request.against
    wanted = ["bifurcation", *(name + suffix for name in BOUNDARIES for suffix in _PARTS)]
    if any(name not in dataset for name in wanted) or not dataset["invasion"].size:
        raise InputError("The Dataset is empty or has lost variables. Draw the whole result.")
    dataset, listed = sliced(dataset, at)
    dataset = dataset.isel({name: 0 for name, size in dataset.sizes.items() if size == 1})
    free = [str(name) for name in dataset["invasion"].dims]
    if not free:
        if _is_r0(dataset, against):
            r0_scale(dataset, required=True)
        of = recorded_strain(dataset.attrs) if of is None else of
        return View(dataset, [chosen_level(recorded_model(dataset.attrs), of)])
    if _is_r0(dataset, against) or request.kind:
        option = "--kind orbit" if request.kind else "--against"
        raise InputError(f"{option} is for a bifurcation diagram. Hold each varied axis with --at.")
    texts = [of] if isinstance(of, str) or not np.iterable(of) else list(of)
    names = [x.strip() for text in texts if text is not None for x in str(text).split(",")]
    names = [choose("boundary", name, BOUNDARIES) for name in names] or list(BOUNDARIES)

    first = max(free, key=lambda x: (x not in listed, min(dataset.sizes[x], _MOST_PANELS + 1)))
    drawn = [name for name in varied_names(dataset) if dataset[name].dims == (first,)]
    panel, *rest = sorted((x for x in free if x != first), key=lambda x: x not in listed) or [""]
    if not drawn or not all(name in dataset.coords for name in filter(None, [panel, *rest])):
        raise InputError("Samples make no panels. Hold the other axes with --at.")
    defaults = fixed_values(dataset)
    middle = {name: defaults.get(name, float(dataset[name].median())) for name in rest}
    dataset = dataset.isel({name: nearest_index(dataset[name], x) for name, x in middle.items()})
    held = " ".join(f"--at {name}={float(dataset[name]):g}" for name in rest)
    advice = f"The figure shows one slice: {held}. Choose another with --at. " * bool(rest)
    sampled = drawn != [first]
    if not panel:
        return View(dataset, names, drawn[0], (dataset,), ("",), sampled, advice)
    places = np.argsort(dataset[panel].to_numpy())
    if len(places) > _MOST_PANELS:
        advice += (
            f"The figure shows a few values of {panel}. Choose up to {_MOST_PANELS} with --at."
        )
        places = places[np.linspace(0, len(places) - 1, _PANELS_OF_A_LONG_AXIS).round().astype(int)]
    values = dataset[panel].to_numpy()[places]
    titles = tuple(values_label({panel: value}, digits_to_tell(values)) for value in values)
    panels = tuple(dataset.isel({panel: place}) for place in places)
    return View(dataset, names, drawn[0], panels, titles, sampled, advice)


def _draw_panels(view: View, across: str, request: Request) -> list[Axes]:
    along, coordinate = recorded_along(view.dataset.attrs), view.dataset[across]
    low, high = float(coordinate.min()), float(coordinate.max())
    panels = canvas.take_panels(request, len(view.panels), sharex=True, sharey=True)
    captions = Captions.of(view.dataset)
    handles: dict[str, Artist] = {}
    for axes, part, title in zip(panels, view.panels, view.titles, strict=True):
        part = part.isel({part[across].dims[0]: slice(_MOST_DOTS if view.sampled else None)})
        part = loaded(part.sortby(across))
        if not view.sampled:
            handles |= _draw_analytic(axes, part, across, along)
            handles |= _shade_bistable(axes, part, across, along)
            if "oscillation" in view.of:
                handles |= _shade_oscillation(axes, part, across, along)
        handles |= _draw_measured(axes, part, across, view)
        if is_log(coordinate):
            use_log(axes, "x", low, high)
        if along.log:
            use_log(axes, "y", along.low, along.high)
        axes.set(xlabel=captions.axis(across), ylabel=captions.axis(along.name), title=title)
        axes.set(xlim=(low, high) if low < high else None, ylim=(along.low, along.high))
        if request.ax is None:
            axes.set_xlabel(captions.axis(across) * bool(axes.get_xticklabels()))
            axes.set_ylabel(captions.axis(along.name) * bool(axes.get_yticklabels()))
    for name in handles.keys() & BOUNDARIES.keys():
        handles[name].set_label(name + _side_text(view.dataset, name))
    if not handles.keys() & BOUNDARIES.keys():
        handles["none"] = Line2D([], [], linestyle="none", label="no boundary in range")
    count = view.dataset.sizes[coordinate.dims[0]]
    dots = f"the first {_MOST_DOTS:,} of {count:,} samples" * (view.sampled and count > _MOST_DOTS)
    canvas.add_heading(panels, "; ".join(filter(None, [held_text(view.dataset), dots])))
    canvas.add_legend(panels, list(handles.values()))
    if view.advice:
        warn(view.advice.strip())
    return panels


def _side_text(dataset: xr.Dataset, name: str) -> str:
    """What happens on which side of a boundary, if that is the same all along it."""
    sides = set(np.unique(dataset[f"{name}_side"])) - {0}
    if len(sides) != 1 or not np.isin(dataset[f"{name}_crossings"], (0, 1)).all():
        return ""
    return f" ({_BEYOND[name]} {'above' if sides == {1} else 'below'})"


def _draw_measured(axes: Axes, part: xr.Dataset, across: str, view: View) -> dict[str, Artist]:
    x, handles = part[across].to_numpy(), dict[str, Artist]()
    for name in view.of:
        first, last, side, count = (part[name + suffix].to_numpy() for suffix in _PARTS)
        last_side = np.where(count % 2, side, -side)
        # A curve keeps its side, though it may be the lowest crossing here and the highest there.
        curves = [
            np.where(side == way, first, np.where((last_side == way) & (count > 1), last, np.nan))
            for way in (1, -1)
        ]
        curves.append(np.where((last > first) & ((count < 0) | (count % 2 == 1)), last, np.nan))
        for value in (curve for curve in curves if np.isfinite(curve).any()):
            [handles[name]] = axes.plot(x, value, **_look(name, value, view.sampled))
    counts = np.array([part[f"{name}_crossings"].to_numpy() for name in view.of])
    flags = {"more crossings": (counts > 2, 0.98, "^"), "partly unknown": (counts < 0, 0.02, "x")}
    for name, (flagged, height, marker) in flags.items():
        if len(marked := x[flagged.any(axis=0)]):
            [handles[name]] = axes.plot(
                marked,
                np.full(len(marked), height),
                marker,
                color=OUTCOME_COLOURS[Outcome.undecided],
                markersize=3,
                transform=axes.get_xaxis_transform(),
                label=name,
            )
    return handles


def _look(name: str, value: np.ndarray, sampled: bool) -> Look:
    """Dots for samples, for a short axis and for a value with no neighbour; else just a line."""
    look = _LOOKS[name] | {"label": name, "marker": "o"}
    look["markersize"] = 4 if name == "invasion" else 2.2
    if sampled:
        look["linestyle"] = "none"
    elif len(value) > 25:
        known = np.pad(np.isfinite(value), 1)
        alone = known[1:-1] & ~known[2:] & ~known[:-2]
        look |= {"markevery": alone.tolist()} if alone.any() else {"marker": ""}
    return look


def _shade_bistable(axes: Axes, part: xr.Dataset, across: str, along: Along) -> dict[str, Artist]:
    """Shade from eradication to invasion, where those are the only crossings."""
    invasion, eradication = part["invasion"].to_numpy(), part["eradication"].to_numpy()
    counts = np.array([part[f"{x}_crossings"].to_numpy() for x in ("invasion", "eradication")])
    sides = np.array([part[f"{x}_side"].to_numpy() for x in ("invasion", "eradication")])
    rises = sides.sum(axis=0) > 0
    # A boundary that is out of range lies beyond the end that the other points to.
    invasion = np.where(counts[0] == 0, np.where(rises, along.high, along.low), invasion)
    eradication = np.where(counts[1] == 0, np.where(rises, along.low, along.high), eradication)
    simple = np.isin(counts, (0, 1)).all(axis=0) & (sides[0] * sides[1] >= 0)
    backward = part["bifurcation"].to_numpy() == Bifurcation.backward
    shaded = simple & (backward | (invasion == eradication))
    if not (shaded & backward).any():
        return {}
    colour = (OUTCOME_COLOURS[Outcome.multistable], 0.18)
    area = axes.fill_between(
        part[across], eradication, invasion, where=shaded, facecolor=colour, label="bistable"
    )
    return {"bistable": area}


def _shade_oscillation(
    axes: Axes, part: xr.Dataset, across: str, along: Along
) -> dict[str, Artist]:
    """Shade the inside of the Hopf curve, as far as the infection persists there."""
    first, last, side, count = (part["oscillation" + suffix].to_numpy() for suffix in _PARTS)
    rises, simple = side > 0, np.isin(count, (1, 2))
    low, high = np.full((2, len(first)), along.low), np.full((2, len(first)), along.high)
    # The stretch that starts or ends at the first crossing, and the one above the second.
    low[0], high[0] = np.where(rises, first, along.low), np.where(rises, along.high, first)
    high[0] = np.where(rises & (count == 2), last, high[0])
    low[1] = last
    shaded = np.array([simple, ~rises & (count == 2)])
    for step in (1, -1):  # where the curve has left the range, all of a line may lie inside it
        for place in range(len(count))[::step][1:]:
            before = place - step
            is_wide = high[0, before] - low[0, before] > along.width / 2
            if count[place] == 0 and count[before] < 2 and shaded[0, before] and is_wide:
                low[0, place], high[0, place], shaded[0, place] = along.low, along.high, True
    ends, ends_last, way, crossings = (part["eradication" + x].to_numpy() for x in _PARTS)
    low = np.where(np.isin(crossings, (1, 2)) & (way > 0), np.fmax(low, ends), low)
    high = np.where((crossings == 1) & (way < 0), np.fmin(high, ends), high)
    high = np.where((crossings == 2) & (way > 0), np.fmin(high, ends_last), high)
    handles: dict[str, Artist] = {}
    state = "seasonal cycle" if "period_doubling" in part else "endemic state"
    for bottom, top, where in zip(low, high, shaded & (low <= high), strict=True):
        if where.any():
            handles["cycles"] = axes.fill_between(
                part[across],
                bottom,
                top,
                where=where,
                facecolor=(OUTCOME_COLOURS[Outcome.oscillating], 0.55),
                label=f"{state} unstable",
                gid="oscillating",
            )
    return handles


def _draw_analytic(axes: Axes, part: xr.Dataset, across: str, along: Along) -> dict[str, Artist]:
    model = recorded_model(part.attrs)
    system = running_system(model)
    # R0 is slow with seasons, or with many groups.
    steps = 24 if is_periodic(outlined(system)) or outlined(system) is not system else 200
    ends = float(part[across].min()), float(part[across].max())
    x = (np.geomspace if is_log(part[across]) else np.linspace)(*ends, steps)
    y = along.grid(steps)
    grid = np.meshgrid(x, y)
    held = {name: float(part[name]) for name in varied_names(part) if name != across}
    values = fixed_values(part) | held | {across: grid[0].ravel(), along.name: grid[1].ravel()}
    r0 = reproduction_of(system, values, grid[0].size).r0().reshape(grid[0].shape)
    if not ((r0 < 1).any() and (r0 > 1).any()):
        return {}
    axes.contour(
        x,
        y,
        np.ma.masked_invalid(r0),
        levels=[1.0],
        colors=_ANALYTIC,
        linewidths=_ANALYTIC_WIDTH,
        zorder=1.5,
    ).set(gid="threshold")
    name = f"{label(r0_name(model))} = 1"
    entry = Line2D([], [], color=_ANALYTIC, lw=_ANALYTIC_WIDTH, solid_capstyle="butt", label=name)
    return {"R0": entry}
