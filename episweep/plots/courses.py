"""Figures of time courses."""

import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D

from episweep.cube.schema import recorded
from episweep.errors import InputError, warn
from episweep.options import ByName, Names
from episweep.plots import canvas, scales
from episweep.plots.canvas import Drawn, GivenAxes
from episweep.plots.labels import label, plain, values_label
from episweep.plots.selection import chosen_outputs, digits_to_tell, held_text, is_log, sliced
from episweep.plots.style import DASHES, INK, SERIES_COLOURS, Look, paper_style

_MOST_COMPARTMENTS = 24
_MOST_NAMED = 12
_MOST_SHADED = 2000
_MARKED_TIMES = 25
# A compartment that stays below this share of the largest would be a flat line beside it.
_DWARFED = 0.02


def draw(
    dataset: xr.Dataset, *, of: Names | None = None, at: ByName | None = None, ax: GivenAxes = None
) -> Drawn:
    """Draw the compartments over time, and return the Axes."""
    names = chosen_outputs(dataset, of) or _compartments(dataset)
    dataset = sliced(dataset, at)[0]
    if "t" not in dataset.dims or not all(dataset.sizes.values()):
        raise InputError("A time course is drawn over t, so keep some times and some points.")
    others = [name for name in dataset.dims if name != "t"]
    dataset = dataset.isel({name: 0 for name in others if dataset.sizes[name] == 1})
    others = [name for name in others if name in dataset.dims]
    times, sizes = dataset["t"].to_numpy(), {name: dataset.sizes[name] for name in others}
    # For each compartment, a row for each point.
    courses = {
        name: dataset[name]
        .variable.set_dims(sizes | {"t": len(times)})
        .values.reshape(-1, len(times))
        for name in names
    }
    with paper_style(ax):
        if not others and (
            _share_a_scale(courses) if ax is None else np.asarray(ax, object).size == 1
        ):
            panels = [canvas.take_axes(ax, (4.8, 3.5))]
            entries = _together(panels[0], times, courses)
        else:
            panels = _stacked(ax, len(names))
            entries = _apart(panels, times, courses, dataset, sizes)
        for panel in panels:
            panel.margins(x=0)
            if len(times) > 1:
                panel.set_xlim(times.min(), times.max())
            scales.keep_flat_lines_flat(panel)
            if panel.xaxis.get_ticklabels():
                panel.set_xlabel("$t$")
        canvas.add_legend(panels, [*entries, *_cut_short(courses)])
        canvas.add_heading(panels, held_text(dataset))
    return canvas.returned(panels)


def _compartments(dataset: xr.Dataset) -> list[str]:
    names = [str(name) for name, one in dataset.data_vars.items() if one.dtype.kind == "f"]
    if len(names) <= _MOST_COMPARTMENTS:
        return names
    infected = recorded(dataset.attrs, "model").get("infected", ())
    warn(
        f"The figure shows {_MOST_COMPARTMENTS} of the {len(names)} compartments. Choose others "
        "with --of A,B."
    )
    return sorted(names, key=lambda name: name not in infected)[:_MOST_COMPARTMENTS]


def _stacked(ax: GivenAxes, count: int) -> list[Axes]:
    """Wide panels, as time needs room."""
    columns = 1 if count <= 3 else 2 if count <= 10 else 3
    rows = -(-count // columns)
    size = (5.2 if columns == 1 else 7.2, max(3.5, 1 + (1.4 if rows <= 5 else 1.1) * rows))
    panels = canvas.take_panels(ax, count, columns, size, sharex=True)
    if ax is None:
        canvas.figure_of(panels).align_ylabels()
    return panels


def _share_a_scale(courses: dict[str, np.ndarray]) -> bool:
    peaks = np.array([np.fmax.reduce(np.abs(rows[0]), initial=0) for rows in courses.values()])
    return bool((peaks[peaks > 0] >= _DWARFED * peaks.max()).all())


def _look(rank: int, times: np.ndarray) -> Look:
    colours = len(SERIES_COLOURS)
    return {
        "color": SERIES_COLOURS[rank % colours],
        "linestyle": DASHES[rank // colours % len(DASHES)],
        "marker": "o" if len(times) <= _MARKED_TIMES else "",
        "markersize": 3,
    }


def _together(ax: Axes, times: np.ndarray, courses: dict[str, np.ndarray]) -> Sequence[Artist]:
    lines = []
    for rank, (name, rows) in enumerate(courses.items()):
        lines += ax.plot(times, rows[0], label=label(name), **_look(rank, times))
        _mark_ends(ax, times, rows)
    if not any((rows < 0).any() for rows in courses.values()):
        ax.update_datalim([(times[0], 0)])
    ax.set_ylabel(label(next(iter(courses))) if len(lines) == 1 else "compartment size")
    return lines if len(lines) > 1 else []


def _apart(
    panels: list[Axes],
    times: np.ndarray,
    courses: dict[str, np.ndarray],
    dataset: xr.Dataset,
    sizes: dict[Hashable, int],
) -> list[Artist]:
    """A panel for each compartment, with a line for each point, or bands if there are many."""
    count = len(next(iter(courses.values())))
    varied = {
        str(name): one.variable.set_dims(sizes).values.ravel()
        for name, one in dataset.coords.items()
        if one.ndim and "t" not in one.dims
    }
    numeric = [name for name, values in varied.items() if values.dtype.kind in "iuf"]
    shades = None
    if _MOST_NAMED < count <= _MOST_SHADED and len(numeric) == 1:
        values = varied[numeric[0]]
        norm = LogNorm if is_log(dataset[numeric[0]]) else Normalize
        shades = ScalarMappable(norm(values.min(), values.max()), "viridis")
        canvas.add_colour_bar(panels, shades, label(numeric[0]))
    entries: list[Artist] = []
    for panel, (name, rows) in zip(panels, courses.items(), strict=True):
        panel.set_ylabel(label(name))
        if count <= _MOST_NAMED:
            entries = [
                panel.plot(times, row, label=_point_label(varied, rank), **_look(rank, times))[0]
                for rank, row in enumerate(rows)
            ]
        elif shades:
            lines = [np.c_[times, row] for row in rows]
            panel.add_collection(LineCollection(lines, colors=shades.to_rgba(values), lw=0.8))
            panel.autoscale_view()
        else:
            entries = _bands(panel, times, rows)
        if count <= _MOST_NAMED or shades:
            _mark_ends(panel, times, rows)
    return entries if count > 1 else []


def _point_label(varied: dict[str, np.ndarray], rank: int) -> str:
    """A table's label for a point, if it has one, and the values that tell it from the others."""
    texts = {name: one for name, one in varied.items() if one.dtype.kind not in "iuf"}
    words = [plain(one[rank], 30) for one in texts.values()][:1]
    if words and len(set(first := next(iter(texts.values())))) == len(first):
        return words[0]
    numbers = [
        values_label({name: one[rank]}, digits_to_tell(one))
        for name, one in varied.items()
        if name not in texts
    ]
    return ", ".join([*words, *numbers]) if 0 < len(numbers) <= 4 else f"point {rank}"


def _bands(ax: Axes, times: np.ndarray, rows: np.ndarray) -> list[Artist]:
    with warnings.catch_warnings():  # about times at which every course has ended
        warnings.simplefilter("ignore", RuntimeWarning)
        levels = np.nanpercentile(rows, [50, 25, 75, 5, 95, 0, 100], axis=0)
    colour = SERIES_COLOURS[0]
    entries: list[Artist] = [
        *ax.plot(times, levels[0], color=INK, label=f"median of {len(rows):,}")
    ]
    for place, (text, alpha) in enumerate({"50%": 0.5, "90%": 0.25, "all": 0.1}.items()):
        low, high = levels[1 + 2 * place : 3 + 2 * place]
        entries.append(ax.fill_between(times, low, high, color=colour, alpha=alpha, lw=0))
        entries[-1].set_label(text)
    return entries


def _mark_ends(ax: Axes, times: np.ndarray, rows: np.ndarray) -> None:
    """Put a cross where a course stops early."""
    known = np.isfinite(rows).sum(axis=1)
    cut = np.flatnonzero((known > 0) & (known < len(times)))
    if len(cut):
        last = known[cut] - 1
        ax.plot(times[last], rows[cut, last], "x", color=INK, ms=5, clip_on=False, zorder=3)


def _cut_short(courses: dict[str, np.ndarray]) -> list[Artist]:
    cut = np.any([~np.isfinite(rows[:, -1]) for rows in courses.values()], axis=0)
    text = f"cut short ({cut.sum():,} of {len(cut):,})"
    return [Line2D([], [], ls="", marker="x", color=INK, ms=5, label=text)] if cut.any() else []
