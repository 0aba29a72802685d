"""Phase portraits: one compartment against another, with the flow where that lies in a plane."""

import numpy as np
import sympy as sp
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from episweep.cube.datasets import fixed_values, loaded
from episweep.cube.schema import recorded_model
from episweep.errors import InputError
from episweep.model.language.definition import Model, bare
from episweep.model.structure.assembly import system_of
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import stacked
from episweep.plots import canvas
from episweep.plots.factors import Factor, Selection, picked
from episweep.plots.labels import Captions, label
from episweep.plots.request import Request
from episweep.plots.series import Series
from episweep.plots.style import DASHES, INK

# Samples that are drawn of each scenario, and curves that get an arrow.
_MOST_SAMPLES, _MOST_ARROWS = 200, 24
_FIELD_STEPS = 120
_FLOW, _NULLCLINE = "#CFCFCF", "#555555"


def phase_pair(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """The variables along x and y: those named, or else the first healthy and the last infected."""
    if not names:
        held = [str(name) for name, one in dataset.data_vars.items() if "t" in one.dims]
        infected = [x for x in held if x in map(bare, recorded_model(dataset.attrs).infected)]
        last = "I" if "I" in held else (infected or held)[-1]
        others = sorted((x for x in held if x != last), key=lambda x: x in infected)
        names = [*others[:1], last]
    if len(names) != 2:
        raise InputError("A phase portrait shows two variables. Name them, as in --of S,I.")
    return names


def draw_phase(
    dataset: xr.Dataset, names: list[str], series: Series, paned: Factor, request: Request
) -> tuple[list[Axes], list[Artist]]:
    """The panels, and the entries of their legend. Samples are drawn, as a median is no path."""
    panels = canvas.take_panels(request, len(paned), sharex=True, sharey=True)
    captions = Captions.of(dataset)
    entries: dict[str, Artist] = {
        "start": Line2D([], [], ls="", marker="o", mfc="white", color=INK, label="start"),
        "end": Line2D([], [], ls="", marker="o", color=INK, label="end"),
    }
    drawn = []
    for panel, held, title in zip(panels, paned.levels, paned.texts, strict=True):
        paths: list[tuple[np.ndarray, str]] = []
        for rank, level in enumerate(series.factor.levels):
            found, count = _paths(dataset, names, held, level)
            look, is_cloud = series.look(rank), len(found) > 1
            lines = LineCollection(
                list(found),
                colors=look["color"],
                linestyles=look["linestyle"],
                linewidths=0.5 if is_cloud else 1.1,
                alpha=0.4 if is_cloud else 1,
                norm=series.shades.norm if series.shades else None,
                gid="path",
                zorder=2,
            )
            panel.add_collection(lines)
            paths += [(path, look["color"]) for path in found]
            if count > len(found):
                text = f"{len(found)} of {count:,} samples"
                entries["some"] = Line2D([], [], ls="", label=text)
        panel.autoscale_view()
        panel.set_title(title)
        panel.set_xlabel(captions.axis(names[0]) * bool(panel.get_xticklabels()))
        panel.set_ylabel(captions.axis(names[1]) * bool(panel.get_yticklabels()))
        drawn.append(paths)
    for panel, held, paths in zip(panels, paned.levels, drawn, strict=True):
        _mark_direction(panel, paths, request)
        if not request.log & {"x", "y"}:
            entries |= _draw_flow(panel, dataset.isel(held), names)
    return panels, list(entries.values())


def _paths(dataset: xr.Dataset, names: list[str], *levels: Selection) -> tuple[np.ndarray, int]:
    """An array over (path, time, x or y), and the number of paths that there are."""
    pair = xr.Dataset(dict(zip("xy", (picked(dataset[x], *levels) for x in names), strict=True)))
    samples = {name: size for name, size in pair.sizes.items() if name != "t"}
    pair = loaded(pair.isel(dict.fromkeys(samples, slice(_MOST_SAMPLES))))
    values = pair.to_dataarray().transpose(..., "t", "variable").to_numpy()
    return values.reshape(-1, pair.sizes["t"], 2), int(np.prod(list(samples.values())))


def _mark_direction(ax: Axes, paths: list[tuple[np.ndarray, str]], request: Request) -> None:
    for path, colour in paths:
        path = path[np.isfinite(path).all(axis=1)]
        if not len(path):
            continue
        size = 4 if len(paths) <= _MOST_ARROWS else 2
        ax.plot(*path[0], "o", color=colour, mfc="white", ms=size, zorder=3)
        ax.plot(*path[-1], "o", color=colour, ms=size, zorder=3)
        if len(paths) > _MOST_ARROWS:
            continue
        with np.errstate(all="ignore"):
            seen = np.where([side in request.log for side in "xy"], np.log(path), path)
            steps = np.diff(np.where(np.isfinite(seen), seen, np.nan), axis=0)
            spans = np.nansum(np.abs(steps), axis=0)
            length = np.nancumsum(np.hypot(*(steps / np.where(spans > 0, spans, 1)).T))
        if len(length) and length[-1] > 0:
            at = int(np.searchsorted(length, 0.3 * length[-1]))
            arrow = {"arrowstyle": "-|>", "color": colour, "lw": 0, "shrinkA": 0, "shrinkB": 0}
            ax.annotate("", tuple(path[at + 1]), tuple(path[at]), arrowprops=arrow, size=14)


def _draw_flow(ax: Axes, dataset: xr.Dataset, names: list[str]) -> dict[str, Artist]:
    """Streamlines and nullclines, if the two compartments alone decide their own rates."""
    x, y = (np.linspace(max(low, 0), high, _FIELD_STEPS) for low, high in ax.viewLim.get_points().T)
    if x[0] >= x[-1] or y[0] >= y[-1] or (rates := _planar_rates(dataset, names, x, y)) is None:
        return {}
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.streamplot(x, y, rates[0], rates[1], color=_FLOW, linewidth=0.6, arrowsize=0.7, zorder=1)
    entries: dict[str, Artist] = {}
    for name, rate, dashes in zip(names, rates, DASHES[1:], strict=False):
        # Off the axes, which are often nullclines themselves.
        inner = rate[1:, 1:]
        if (inner < 0).any() and (inner > 0).any():
            line = ax.contour(x[1:], y[1:], inner, levels=[0], colors=_NULLCLINE, linestyles=dashes)
            line.set(gid="nullcline", linewidth=0.9, zorder=1.5)
            text = f"d{label(name)}/d$t$ = 0"
            entries[text] = Line2D([], [], color=_NULLCLINE, ls=dashes, lw=0.9, label=text)
    return entries


def _planar_rates(
    dataset: xr.Dataset, names: list[str], x: np.ndarray, y: np.ndarray
) -> np.ma.MaskedArray | None:
    """Both rates over a grid. A third compartment may follow from a total that is conserved."""
    model = recorded_model(dataset.attrs)
    if model.strata or not set(names) <= set(model.compartments):
        return None
    system = system_of(model)
    values: dict[str, float | np.ndarray] = dict(fixed_values(dataset))
    for name in (name for name in model.parameters if name in dataset.variables):
        if len(distinct := np.unique(dataset[name])) > 1:  # each path has a flow of its own
            return None
        values[name] = float(distinct[0])
    rates = [system.rates[name] for name in names]
    others = {one for rate in rates for one in system.compartments_in(rate)} - set(names)
    if len(others) > 1 or any(rate.has(TIME) for rate in rates) or _has_jumps(model):
        return None
    grid = dict(zip(names, (one.ravel() for one in np.meshgrid(x, y)), strict=True))
    for name in others:
        if name not in dataset or sp.expand(sum(rates) + system.rates[name]) != 0:
            return None
        totals = sum(dataset[one].isel(t=0) for one in (*names, name))
        if np.ptp(np.asarray(totals)) > 1e-9 * np.max(np.asarray(totals)):
            return None
        rest = np.max(np.asarray(totals)) - sum(grid.values())
        grid[name] = np.where(rest >= 0, rest, np.nan)
    with np.errstate(all="ignore"):
        found = stacked(rates, values | grid, x.size * y.size)
    found[:, ~np.isfinite([*found, *grid.values()]).all(axis=0)] = np.nan
    return np.ma.masked_invalid(found.reshape(2, y.size, x.size))


def _has_jumps(model: Model) -> bool:
    """Whether anything but the equations moves the state."""
    return bool(model.to_dict().keys() & {"events", "series"})
