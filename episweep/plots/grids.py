"""Maps and curves of a sweep over a grid."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import blended_transform_factory

from episweep.cube.overview import count_outcome
from episweep.cube.schema import recorded
from episweep.errors import warn
from episweep.outcomes import Outcome
from episweep.plots import canvas, scales
from episweep.plots.contours import CONTOUR_COLOURS, draw_contours, levels_of
from episweep.plots.factors import crossed, factors_of
from episweep.plots.labels import number
from episweep.plots.palettes import HAS_VALUE, HATCHING, PENDING, UNSETTLED, Palette, gaps_of
from episweep.plots.raster import Raster, Tiling, gather, shown_classes, shown_values, specks
from episweep.plots.request import Request
from episweep.plots.selection import digits_to_tell
from episweep.plots.series import Series, titles
from episweep.plots.style import INK, Dashes, Look
from episweep.plots.threshold import draw_threshold, near_threshold
from episweep.plots.view import View

# At 300 dots to the inch, every cell gets a pixel however the layout turns out.
_CELLS_PER_INCH = 170
_CURVE_CELLS = 5000
_BAND_ALPHA = 0.3
_MARKED_POINTS = 40
_LINE_COLOURS = (INK, "#0072B2", "#009E73", "#882255")
_DASHES: tuple[Dashes, ...] = ("-", "-.", ":")


def draw_map(view: View, request: Request) -> list[Axes]:
    """Regions of outcomes, or a heat map of an output with any contours, over two axes."""
    view = _fit_for_log(view, request)
    panels = panels_of(view, request, (5.3, 3.9) if view.outputs else (4.8, 4.0))
    tilings = _tilings(view, panels[0])
    palette = gaps_of(view.outputs[0]) if view.outputs else view.palette
    wanted = [*view.outputs, *filter(None, [view.r0])]
    raster = gather(view.dataset, view.panel, tilings, palette, list(dict.fromkeys(wanted)))
    _frame(view, panels, tilings)
    if view.outputs and raster.totals[HAS_VALUE]:
        _heat(view, panels, tilings, raster, "color" in request.log)
    elif view.outputs:
        name = view.captions.name(view.outputs[0])
        canvas.add_heading(panels, f"{name} has no value at any point")
    for place, panel in enumerate(panels):
        _regions(panel, tilings, raster.counts[place], palette, near_threshold(view, raster, place))
        for spine in panel.spines.values():
            spine.set_position(("outward", 0.35))  # or the frame would cover the outermost cells
    is_dark = view.figure == "map" and bool(view.outputs or palette.title)
    threshold = draw_threshold(view, panels, tilings, raster, halo=is_dark)
    canvas.add_legend(panels, [*palette.patches(raster.totals), *threshold], palette.title)
    _warn_if_burnt_out(view, raster)
    return panels


def draw_curves(view: View, request: Request) -> list[Axes]:
    """Outputs along one axis, over bands that show the outcome."""
    view = _fit_for_log(view, request)
    panels = panels_of(view, request, (4.8, 3.5))
    outputs = view.outputs or view.infected_outputs
    bands = _tilings(view, panels[0])
    _frame(view, panels, bands)
    lines = _lines(view, panels, outputs, "color" in request.log)
    # Scenarios have outcomes of their own, which one band cannot show.
    has_bands = view.lines not in view.dataset["outcome"].dims
    under = _draw_bands(view, panels, bands) if has_bands else _count_gaps(view)
    for panel in outer(panels, "y"):
        finals = all(name.startswith("final_") for name in outputs)
        several = view.captions.shared(outputs, "final value" if finals else "value")
        panel.set_ylabel(view.captions.axis(outputs[0]) if len(outputs) == 1 else several)
    is_final = any(name.startswith("final_") for name in outputs)
    is_long_run = recorded(view.dataset.attrs, "settings").get("until") is None
    if is_final and is_long_run and count_outcome(view.dataset, Outcome.oscillating):
        under.append(Line2D([], [], ls="", label="mean where it oscillates"))
    canvas.add_legend(panels, [*lines, *under])
    return panels


def _fit_for_log(view: View, request: Request) -> View:
    """Mark the axes that are to be logarithmic, without the values that those cannot show."""
    dataset = view.dataset
    for side, name in zip("xy", view.axes, strict=False):
        if side in request.log and (positive := dataset[name].to_numpy() > 0).any():
            if not positive.all():
                warn(f"A log axis leaves out {(~positive).sum():,} of the values of {name}.")
                dataset = dataset.isel({name: positive})
            dataset = dataset.assign_coords({name: dataset[name].assign_attrs(scale="log")})
    return dataclasses.replace(view, dataset=dataset)


def _draw_bands(view: View, panels: list[Axes], bands: list[Tiling]) -> list[Artist]:
    """Draw the outcomes and the threshold, and give the legend's entries."""
    dataset = view.dataset
    if view.panel and view.panel not in dataset["outcome"].dims:  # the same for every group
        outcome = dataset["outcome"].expand_dims({view.panel: len(panels)}).variable
        dataset = dataset.assign(outcome=outcome)
    raster = gather(dataset, view.panel, bands, view.palette, list(filter(None, [view.r0])))
    # A run that has not settled needs no band: its values are all that was asked for.
    palette = view.palette.blanking(UNSETTLED) if view.palette.is_of_outcomes else view.palette
    for place, panel in enumerate(panels):
        _regions(panel, bands, raster.counts[place], palette, near_threshold(view, raster, place))
    threshold = draw_threshold(view, panels, bands, raster, halo=False)
    _warn_if_burnt_out(view, raster)
    return [*palette.patches(raster.totals, _BAND_ALPHA), *threshold]


def _count_gaps(view: View) -> list[Artist]:
    failed = count_outcome(view.dataset, Outcome.failed)
    return [Line2D([], [], ls="", label=f"failed ({failed:,})")] if failed else []


def _warn_if_burnt_out(view: View, raster: Raster) -> None:
    """The outcomes of a closed population are all alike, which puzzles those who expect a map."""
    if view.outputs or view.r0 is None or not view.palette.is_of_outcomes:
        return
    is_blank = raster.totals[Outcome.disease_free] == raster.totals.sum()
    if is_blank and (raster.high[view.r0] > 1 + 1e-6).any():
        warn(
            "Every point drawn ends disease-free, even with R0 above 1, as when an outbreak burns "
            "out. For its size, run with --of peak_infected."
        )


def panels_of(view: View, request: Request, size: canvas.Size) -> list[Axes]:
    """One panel, or one for each place on `view.panel`, under its title."""
    if not view.panel:
        return [canvas.take_axes(request, size)]
    texts = titles(*factors_of(view.dataset, [view.panel]))
    panels = canvas.take_panels(request, len(texts), sharex=True, sharey=True)
    for panel, text in zip(panels, texts, strict=True):
        panel.set_title(text)
    return panels


def _tilings(view: View, ax: Axes) -> list[Tiling]:
    dpi = canvas.figure_of(ax).dpi
    density = _CELLS_PER_INCH if canvas.is_ours(ax) else min(_CELLS_PER_INCH, 0.8 * dpi)
    return [
        Tiling.of(view.dataset[name], max(20, int(pixels / dpi * density)))
        for name, pixels in zip(view.axes, ax.bbox.size, strict=False)
    ]


def outer(panels: Sequence[Axes], side: str) -> list[Axes]:
    """The panels that show the ticks of the x or the y axis, and so need its label."""
    return [one for one in panels if getattr(one, f"{side}axis").get_ticklabels()]


def _frame(view: View, panels: Sequence[Axes], tilings: Sequence[Tiling]) -> None:
    for side, tiling in zip("xy", tilings, strict=False):
        for panel in panels:
            if tiling.log:
                scales.use_log(panel, side, tiling.edges[0], tiling.edges[-1])
            axis = getattr(panel, f"{side}axis")
            if len(tiling) <= 6 and not tiling.is_thinned and _are_apart(tiling, side):
                digits = digits_to_tell(tiling.anchors)
                axis.set_ticks(tiling.anchors, [number(x, digits) for x in tiling.anchors])
                axis.set_ticks([], minor=True)
            panel.set(**{f"{side}lim": (tiling.edges[0], tiling.edges[-1])})
        for panel in outer(panels, side):
            panel.set(**{f"{side}label": view.captions.axis(tiling.name)})


def _are_apart(tiling: Tiling, side: str) -> bool:
    """Whether there is room for a tick at each value."""
    room = 0.15 if side == "x" else 0.08
    scale = np.log if tiling.log else np.asarray
    return bool((np.diff(scale(tiling.anchors)) > room * np.ptp(scale(tiling.edges))).all())


def _regions(
    ax: Axes, tilings: Sequence[Tiling], counts: np.ndarray, palette: Palette, threshold: np.ndarray
) -> None:
    """Paint the classes. Along one axis, they are bands from the bottom to the top."""
    if counts[..., PENDING].any():
        ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, lw=0, zorder=0, **HATCHING))
    fills = palette.fills
    is_map = len(tilings) == 2
    if not is_map:
        fills[:, :3] = 1 - _BAND_ALPHA * (1 - fills[:, :3])  # opaque, to cover the hatching
    colours = fills[shown_classes(counts, palette.urgent).T]
    transform = ax.transData if is_map else blended_transform_factory(ax.transData, ax.transAxes)
    rows = tilings[1].edges if is_map else np.array([0.0, 1.0])
    extent = ax.dataLim.frozen()
    mesh = ax.pcolormesh(
        tilings[0].edges, rows, colours, transform=transform, rasterized=True, gid="regions"
    )
    if not is_map:  # bands have no say in the limits of y
        ax.dataLim.set_points(extent.get_points())
        mesh.sticky_edges.y[:] = []
    for code, cells in specks(counts, tilings, palette, threshold).items():
        if palette.labels[code]:
            x = tilings[0].anchors[cells[:, 0]]
            y = tilings[1].anchors[cells[:, 1]] if is_map else np.ones(len(x))
            ax.plot(
                x,
                y,
                "o",
                markersize=4,
                scalex=False,
                scaley=False,
                mfc=palette.colours[code],
                mec="white",
                mew=0.6,
                transform=transform,
                clip_on=False,
                zorder=3,
                gid="specks",
            )


def _heat(
    view: View, panels: list[Axes], tilings: Sequence[Tiling], raster: Raster, log: bool
) -> None:
    [output] = view.outputs
    low, high = raster.low[output], raster.high[output]
    norm = scales.colour_norm(np.array([low, high]), log)
    levels = levels_of(norm) if view.figure == "contour" else np.zeros(0)
    # On a log scale, what lies below its end gets the colour of that end, and not a hole.
    floor = float(norm.vmin or 0) if isinstance(norm, LogNorm) else -np.inf
    nodes = [tiling.anchors for tiling in tilings]
    for place, panel in enumerate(panels):
        values = np.maximum(shown_values(low[place], high[place]), floor)
        mesh = panel.pcolormesh(
            *(tiling.edges for tiling in tilings),
            np.ma.masked_invalid(values.T),
            norm=norm,
            cmap=CONTOUR_COLOURS if len(levels) else None,
            rasterized=True,
            gid="values",
        )
        # R0 = 1 has a line of its own.
        lines = levels[~np.isclose(levels, 1)] if output == view.r0 else levels
        draw_contours(panel, nodes, raster.at_anchors[output][place], lines)
    canvas.add_colour_bar(panels, mesh, view.captions.axis(output), np.nanmin(low) < floor * 0.999)


def _lines(view: View, panels: list[Axes], outputs: list[str], log: bool) -> list[Artist]:
    """Draw the outputs, with the range of a cycle if it was kept, and give the legend's entries."""
    dataset = view.dataset
    ranges = {
        name: pair
        for name in outputs
        if name.startswith("final_")
        and set(pair := [name.replace("final", end, 1) for end in ("low", "high")]) <= set(dataset)
    }
    tiling = Tiling.of(dataset[view.axes[0]], _CURVE_CELLS)
    wanted = list(dict.fromkeys([*outputs, *(end for pair in ranges.values() for end in pair)]))
    series = Series.of(crossed(factors_of(dataset, list(filter(None, [view.lines])))), log)
    entries: dict[str, Artist] = {}
    values = []
    for place, panel in enumerate(panels):
        part = dataset.isel({view.panel: place}) if view.panel else dataset
        raster = gather(part, view.lines, [tiling], view.palette, wanted)
        low, high = ({x: one[..., 0] for x, one in y.items()} for y in (raster.low, raster.high))
        values += [ends[name].ravel() for name in wanted for ends in (low, high)]
        for (rank, name), level in itertools.product(enumerate(outputs), range(len(series.factor))):
            own: Look = {"color": _LINE_COLOURS[rank % 4], "linestyle": _DASHES[rank // 4 % 3]}
            look = series.look(level) if view.lines else own
            line = _draw_line(panel, tiling, low[name][level], high[name][level], look)
            if name == "period":  # which jumps from one attractor's to another's
                line.set(linestyle="none", marker="o", markevery=None, markersize=2)
            if len(outputs) > 1:
                line.set_label(view.captions.name(name))
                entries[name] = line
            if name in ranges:
                ends = low[ranges[name][0]][level], high[ranges[name][1]][level]
                panel.fill_between(tiling.anchors, *ends, color=look["color"], alpha=0.25, lw=0)
    if ranges:
        entries["range"] = Patch(color=INK, alpha=0.25, lw=0, label="long-run range")
    _fit_height(panels, np.concatenate(values))
    return [*series.key(panels, view.captions), *entries.values()]


def _draw_line(ax: Axes, tiling: Tiling, low: np.ndarray, high: np.ndarray, look: Look) -> Line2D:
    x, y = tiling.anchors, low
    if tiling.is_thinned:  # through both extremes of each cell, so that spikes stay
        x, y = x.repeat(2), np.c_[low, high].ravel()
    known = np.isfinite(np.r_[np.nan, y, np.nan])
    # A value between two gaps has no line to show it.
    marked = known[1:-1] & ((len(x) <= _MARKED_POINTS) | ~(known[:-2] | known[2:]))
    [line] = ax.plot(x, y, **look)
    line.set(marker="o" * bool(marked.any()), markevery=marked, markersize=3)
    line.set_clip_on(not marked.any())  # whole markers at the ends
    return line


def _fit_height(panels: list[Axes], values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    for panel in panels:
        if len(values) and scales.spans_decades(values.min(), values.max()):
            panel.set_yscale("log")
        elif len(values):
            scales.keep_flat_lines_flat(panel)
        else:
            panel.set_yticks([])
            panel.text(0.5, 0.5, "no value at any point", ha="center", transform=panel.transAxes)
