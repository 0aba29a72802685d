"""Bars for named scenarios and for groups. Samples become a median with its interval."""

import functools
import warnings

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from episweep.cube.datasets import loaded
from episweep.plots import canvas, scales
from episweep.plots.factors import PERCENTILES, Factor, crossed, factors_of, picked
from episweep.plots.labels import number
from episweep.plots.palettes import PENDING, UNSETTLED
from episweep.plots.request import Request
from episweep.plots.series import titles
from episweep.plots.style import INK, SERIES_COLOURS
from episweep.plots.view import MOST_PANELS, View, kept_outputs

_THICKNESS, _MOST_APART = 0.74, 100
_MOST_SCENARIOS, _TICKS = 40, 12
_CLEARING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
_MORE_COLOURS = ("#882255", "#999933", "#332288", "#88CCEE", "#777777")


def draw_bars(view: View, request: Request) -> list[Axes]:
    """A panel for each output."""
    candidates = view.outputs or kept_outputs(view.dataset)[:MOST_PANELS]
    candidates = candidates or [*filter(None, [view.r0]), *view.infected_outputs[: MOST_PANELS - 1]]
    coded = view.palette.read_from(view.dataset)
    dataset = loaded(view.dataset[list(dict.fromkeys([*coded, *candidates]))])
    outputs = view.outputs or [x for x in candidates if _differs(dataset[x])] or candidates[:1]
    outcome = dataset["outcome"]
    codes = outcome.copy(data=view.palette.codes(dataset[coded]).reshape(outcome.shape))
    layouts = [_rows_and_series(dataset, name) for name in outputs]
    panels = _panels(request, layouts)
    entries: dict[str, Artist] = {}
    for panel, name, (rows, series) in zip(panels, outputs, layouts, strict=True):
        values = dataset[name].where(codes != PENDING)
        entries |= _draw_panel(panel, view, values, codes, rows, series, request)
        is_upright = _is_upright(rows)
        across, along = (panel.xaxis, panel.yaxis) if is_upright else (panel.yaxis, panel.xaxis)
        along.set_label_text(view.captions.axis(name))
        if rows.is_stratum and across.get_ticklabels():
            across.set_label_text(view.captions.axis(rows.name))
        if name == view.r0 and values.min() < 1 < values.max():
            line = panel.axhline if is_upright else panel.axvline
            line(1, color=INK, ls="--", lw=0.9, zorder=0.5)
    counts = np.bincount(codes.to_numpy().ravel(), minlength=len(view.palette.labels))
    for code in (*view.palette.urgent, PENDING):
        if counts[code] and view.palette.labels[code] not in entries:
            entries[str(code)] = Line2D([], [], ls="", label=view.palette.caption(code, counts))
    canvas.add_legend(panels, list(entries.values()))
    return panels


def _is_upright(rows: Factor) -> bool:
    """Many bars stand side by side, with only some named. Scenarios need all their names."""
    return len(rows) > (_MOST_SCENARIOS if rows.is_named and not rows.is_stratum else _TICKS)


def _differs(values: xr.DataArray) -> bool:
    low, high = float(values.min()), float(values.max())
    return low < high and scales.widened(low, high) == (low, high)


def _rows_and_series(dataset: xr.Dataset, output: str) -> tuple[Factor, Factor]:
    """What the bars stand on, and what their colours tell apart."""
    factors = factors_of(dataset, list(map(str, dataset[output].dims)))
    if not factors:
        return crossed([]), crossed([])
    rows = max(
        factors, key=lambda x: (len(x) > len(SERIES_COLOURS), x.is_stratum, x.is_named, len(x))
    )
    rest = [Factor(x.name, x.levels, titles(x)) for x in factors if x is not rows]
    return rows, crossed(rest)


def _panels(request: Request, layouts: list[tuple[Factor, Factor]]) -> list[Axes]:
    count = len(layouts)
    if any(_is_upright(rows) for rows, _ in layouts):
        return canvas.take_panels(request, count, 1, (7.2, 1 + 2.2 * count))
    columns = min(count, 2 if count == 4 else 3)
    height = max(len(rows) * (0.14 + 0.13 * len(series)) for rows, series in layouts)
    size = (min(7.2, 2.6 + 2.3 * columns), 0.4 + max(1.6, 0.7 + height) * -(-count // columns))
    is_alike = all(rows.texts == layouts[0][0].texts for rows, _ in layouts)
    return canvas.take_panels(request, count, columns, size, sharey=is_alike)


def _draw_panel(
    ax: Axes,
    view: View,
    values: xr.DataArray,
    codes: xr.DataArray,
    rows: Factor,
    series: Factor,
    request: Request,
) -> dict[str, Artist]:
    """Draw the bars of one output, and give the entries of their legend."""
    # Gaps between hundreds of bars would show as stripes.
    thickness = (_THICKNESS if len(rows) <= _MOST_APART else 1) / len(series)
    is_upright = _is_upright(rows)
    entries: dict[str, Artist] = {}
    for rank, (level, text) in enumerate(zip(series.levels, series.texts, strict=True)):
        samples = [picked(values, level, row).values.ravel() for row in rows.levels]
        with warnings.catch_warnings():  # about bars that have no value at all
            warnings.simplefilter("ignore", RuntimeWarning)
            middle, low, high = np.transpose([np.nanpercentile(x, PERCENTILES) for x in samples])
        is_pooled = len(samples[0]) > 1
        kinds = [int(picked(codes, level, row).values.flat[0]) for row in rows.levels]
        colours = [(*SERIES_COLOURS, *_MORE_COLOURS)[rank]] * len(rows)
        if len(series) > 1:
            entries[text] = Patch(color=colours[0], label=text)
        elif not (is_pooled or rows.is_stratum or set(kinds) == {UNSETTLED}):
            colours = [view.palette.colours[kind] for kind in kinds]
            for kind in sorted(set(kinds) - {PENDING}):
                name = view.palette.labels[kind]
                entries[name] = Patch(color=view.palette.colours[kind], label=name)
        places = np.arange(len(rows)) + thickness * (rank - (len(series) - 1) / 2)
        (ax.bar if is_upright else ax.barh)(places, middle, thickness, color=colours, gid="bar")
        if is_pooled:
            whiskers = ax.vlines if is_upright else ax.hlines
            whiskers(places, low, high, color=INK, lw=1, gid="interval")
            text = f"median and 95% of {len(samples[0]):,} samples"
            entries["pooled"] = Line2D([], [], color=INK, lw=1, label=text)
        if not is_upright:
            _write_values(
                ax, places, middle, np.asarray(np.where(middle < 0, low, high)), kinds, view
            )
    _frame(ax, rows, is_upright, "x" in request.log)
    return entries


def _write_values(
    ax: Axes, places: np.ndarray, values: np.ndarray, ends: np.ndarray, kinds: list[int], view: View
) -> None:
    """A short bar could not be read without its number, nor a missing one told from zero."""
    write = functools.partial(ax.annotate, textcoords="offset points", va="center", size="small")
    for place, value, end, kind in zip(places, values, ends, kinds, strict=True):
        if np.isfinite(value) and value != 0:
            text = f"{value:,.0f}" if 1000 <= abs(value) < 1e7 else number(value, 3)
            shift, side = (-3, "right") if value < 0 else (3, "left")
            write(text, (end, place), (shift, 0), ha=side, bbox=_CLEARING)
            continue
        is_lost = kind in (PENDING, *view.palette.urgent)
        text = "0" if value == 0 else view.palette.labels[kind] if is_lost else "no value"
        write(text, (0, place), (3, 0), xycoords=ax.get_yaxis_transform())


def _frame(ax: Axes, rows: Factor, is_upright: bool, is_log: bool) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    if is_upright:
        shown = range(
            0, len(rows), -(-len(rows) // (2 * _TICKS if max(map(len, rows.texts)) < 4 else _TICKS))
        )
        ax.set_xticks(shown, [rows.texts[place] for place in shown])
        ax.tick_params(axis="x", labelrotation=45 * (max(map(len, rows.texts)) > 5))
        ax.set_xlim(-0.6, len(rows) - 0.4)
        return
    ax.set_yticks(range(len(rows)), rows.texts)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    # Room for the numbers.
    least, most = ax.dataLim.minposx, ax.dataLim.xmax
    if is_log and 0 < least <= most < np.inf:
        ends = scales.log_floor(least, most) / 3, most * max(3, (most / least) ** 0.2)
        scales.use_log(ax, "x", *ends)
        ax.set_xlim(ends)
    else:
        ax.margins(x=0.22)
        ax.locator_params(axis="x", nbins=4)
