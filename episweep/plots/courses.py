"""Figures of time courses."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from episweep.cube.datasets import loaded
from episweep.cube.schema import recorded
from episweep.errors import InputError, warn
from episweep.plots import canvas, scales
from episweep.plots.factors import PERCENTILES, Factor, Selection, factors_of, is_stratum, picked
from episweep.plots.labels import Captions
from episweep.plots.phase import draw_phase, phase_pair
from episweep.plots.request import Request
from episweep.plots.selection import chosen_outputs, held_text, sliced
from episweep.plots.series import Series, colours_and_panels, series_look
from episweep.plots.style import INK, Look

_MOST_COMPARTMENTS = 24
_MOST_COLUMNS, _MOST_PANELS = 4, 12
_MARKED_TIMES = 25
_BAND_ALPHA = 0.22
# A compartment that stays below this share of the largest would be a flat line beside it.
_DWARFED = 0.02
# Values that are read at once, from courses that may be larger than memory.
_VALUES_AT_ONCE = 2**24


def chosen_view(dataset: xr.Dataset, request: Request) -> tuple[xr.Dataset, list[str], list[str]]:
    """The slice, the variables to draw, and the axes that --at lists. Refuses all else."""
    request.require_kind("phase")
    names = chosen_outputs(dataset, request.of)
    if request.kind == "phase":
        names = phase_pair(dataset, names)
    dataset, listed = sliced(dataset, request.at)
    if "t" not in dataset.dims or not all(dataset.sizes.values()):
        raise InputError("A time course is drawn over t, so keep some times and some points.")
    if timeless := [name for name in names if "t" not in dataset[name].dims]:
        raise InputError(f"{timeless[0]} has no course over t. Drop it from --of.")
    single = {name: 0 for name, size in dataset.sizes.items() if size == 1 and name != "t"}
    return dataset.isel(single), names, listed


def draw(dataset: xr.Dataset, request: Request) -> list[Axes]:
    """A line for each scenario. Samples become a median and a band."""
    dataset, names, listed = chosen_view(dataset, request)
    names, captions = names or _compartments(dataset), Captions.of(dataset)
    others = list(dict.fromkeys(str(x) for name in names for x in dataset[name].dims if x != "t"))
    is_one_frame = len(names) == 1 or request.kind == "phase"
    coloured, paned = colours_and_panels(
        factors_of(dataset, others), listed, _MOST_PANELS if is_one_frame else _MOST_COLUMNS
    )
    series = Series.of(coloured, "color" in request.log)
    if request.kind == "phase":
        panels, entries = draw_phase(dataset, names, series, paned, request)
    else:
        if not others and _fit_one_panel(dataset[names], captions, request):
            panels = [canvas.take_axes(request, (4.8, 3.5))]
            entries = _together(panels[0], dataset[names], captions, request)
        else:
            panels, entries = _apart(dataset, names, series, paned, request)
        _frame(panels, dataset["t"].to_numpy(), captions)
    entries = [*series.key(panels, captions), *entries, *_cut_short(dataset[names])]
    canvas.add_legend(panels, entries)
    canvas.add_heading(panels, held_text(dataset))
    return panels


def _compartments(dataset: xr.Dataset) -> list[str]:
    names = [
        str(name) for name, x in dataset.data_vars.items() if x.dtype.kind == "f" and "t" in x.dims
    ]
    if len(names) <= _MOST_COMPARTMENTS:
        return names
    infected = recorded(dataset.attrs, "model").get("infected", ())
    warn(
        f"The figure shows {_MOST_COMPARTMENTS} of the {len(names)} compartments. Choose others "
        "with --of A,B."
    )
    return sorted(names, key=lambda name: name not in infected)[:_MOST_COMPARTMENTS]


def _frame(panels: Sequence[Axes], times: np.ndarray, captions: Captions) -> None:
    for panel in panels:
        panel.margins(x=0)
        if len(times) > 1:
            panel.set_xlim(times.min(), times.max())
        scales.keep_flat_lines_flat(panel)
        if panel.xaxis.get_ticklabels():
            panel.set_xlabel(captions.time)


def _fit_one_panel(courses: xr.Dataset, captions: Captions, request: Request) -> bool:
    if request.ax is not None:
        return np.asarray(request.ax, object).size == 1
    if len({captions.unit(str(name)) for name in courses}) > 1:
        return False
    peaks = np.array([np.fmax.reduce(np.abs(one.values), initial=0) for one in courses.values()])
    return "y" in request.log or bool((peaks[peaks > 0] >= _DWARFED * peaks.max()).all())


def _marked(look: Look, times: np.ndarray) -> Look:
    return look | {"marker": "o" if len(times) <= _MARKED_TIMES else "", "markersize": 3}


def _together(ax: Axes, courses: xr.Dataset, captions: Captions, request: Request) -> list[Artist]:
    times, names = courses["t"].to_numpy(), list(map(str, courses))
    lines: list[Artist] = []
    for rank, name in enumerate(names):
        row = courses[name].to_numpy()
        lines += ax.plot(times, row, label=captions.name(name), **_marked(series_look(rank), times))
        _mark_ends(ax, times, row[None])
    if ax.dataLim.ymin > 0 and "y" not in request.log:
        ax.update_datalim([(times[0], 0)])
    if len(names) == 1:
        ax.set_ylabel(captions.axis(names[0]))
        return []
    ax.set_ylabel(captions.shared(names, "compartment size"))
    return lines


def _apart(
    dataset: xr.Dataset, names: list[str], series: Series, paned: Factor, request: Request
) -> tuple[list[Axes], list[Artist]]:
    """A row of panels for each variable, with a column for each level of `paned`."""
    panels, captions = _panels(request, len(names), len(paned)), Captions.of(dataset)
    pooled: set[int] = set()
    for place, panel in enumerate(panels):
        row, column = divmod(place, len(paned))
        if panel.yaxis.get_ticklabels() or not column:
            panel.set_ylabel(captions.axis(names[row]))
        if not row:
            panel.set_title(paned.texts[column])
        pooled |= _draw_lines(panel, dataset[names[row]], series, paned.levels[column])
    if not pooled:
        return panels, []
    count = f"{min(pooled):,}" + f" to {max(pooled):,}" * (len(pooled) > 1)
    colour = INK if len(series.factor) > 1 else series.look(0)["color"]
    return panels, [
        Line2D([], [], color=colour, label=f"median of {count}"),
        Patch(color=colour, alpha=_BAND_ALPHA, lw=0, label="95% of samples"),
    ]


def _panels(request: Request, variables: int, levels: int) -> list[Axes]:
    """Wide panels, as time needs room."""
    if variables == 1 and levels > 1:
        return canvas.take_panels(request, levels, sharex=True, sharey=True)
    columns = levels if levels > 1 else 1 if variables <= 3 else 2 if variables <= 10 else 3
    rows = -(-variables * levels // columns)
    size = (5.2 if columns == 1 else 7.2, max(3.5, 1 + (1.4 if rows <= 5 else 1.1) * rows))
    panels = canvas.take_panels(
        request, variables * levels, columns, size, sharex=True, sharey=levels > 1 and "row"
    )
    if request.ax is None:
        canvas.figure_of(panels).align_ylabels()
    return panels


def _draw_lines(ax: Axes, array: xr.DataArray, series: Series, held: Selection) -> set[int]:
    """Draw each level of the series, and give the numbers of samples that were pooled."""
    times, levels, pooled = array["t"].to_numpy(), series.factor.levels, set()
    # Such as the sum over all groups, in a figure that colours the groups.
    is_shared = bool(levels[0]) and not set(levels[0]) & set(array.dims)
    rows = []
    for rank, level in enumerate(levels[:1] if is_shared else levels):
        courses = picked(array, held, level)
        if courses.ndim == 1:
            rows.append(courses.values)
            continue
        median, low, high = _percentiles(courses)
        rows.append(median)
        pooled.add(courses.size // len(times))
        colour = INK if is_shared else series.look(rank)["color"]
        alpha = _BAND_ALPHA * min(1, 3 / len(levels)) ** 0.5
        ax.fill_between(times, low, high, color=colour, alpha=alpha, lw=0, gid="band")
    if is_shared:
        ax.plot(times, rows[0], color=INK, linestyle="-")
    elif series.is_named:
        for rank, row in enumerate(rows):
            ax.plot(times, row, **_marked(series.look(rank), times))
    else:
        colours = [series.look(rank)["color"] for rank in range(len(rows))]
        lines = LineCollection([np.c_[times, row] for row in rows], colors=colours, lw=0.9)
        lines.set(norm=series.shades and series.shades.norm, rasterized=len(rows) > 200)
        ax.add_collection(lines)
        ax.autoscale_view()
    _mark_ends(ax, times, np.array(rows))
    return pooled


def _percentiles(courses: xr.Variable) -> np.ndarray:
    """Rows of the median and of the ends of the band, over all the samples at each time."""
    count, found = courses.sizes["t"], []
    step = max(1, _VALUES_AT_ONCE * count // courses.size)
    for first in range(0, count, step):
        part = loaded(xr.Dataset({"part": courses.isel(t=slice(first, first + step))}))["part"]
        values = part.transpose("t", ...).to_numpy().reshape(part.sizes["t"], -1)
        with warnings.catch_warnings():  # about times at which every course has ended
            warnings.simplefilter("ignore", RuntimeWarning)
            found.append(np.nanpercentile(values, PERCENTILES, axis=1))
    return np.hstack(found)


def _mark_ends(ax: Axes, times: np.ndarray, rows: np.ndarray) -> None:
    """Put a cross where a course stops early."""
    known = np.isfinite(rows)
    cut = np.flatnonzero(known.any(axis=1) & ~known[:, -1])
    if len(cut):
        last = len(times) - 1 - known[cut, ::-1].argmax(axis=1)
        ax.plot(times[last], rows[cut, last], "x", color=INK, ms=5, clip_on=False, zorder=3)


def _cut_short(courses: xr.Dataset) -> list[Artist]:
    ends = loaded(courses.isel(t=-1)).isnull().to_dataarray()
    strata = [name for name in ends.dims if is_stratum(courses, str(name))]
    cut = ends.any(["variable", *strata]).to_numpy()
    text = f"cut short ({cut.sum():,} of {cut.size:,})"
    return [Line2D([], [], ls="", marker="x", color=INK, ms=5, label=text)] if cut.any() else []
