"""Maps and curves of a sweep over a grid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import blended_transform_factory

from episweep.errors import warn
from episweep.outcomes import Outcome
from episweep.plots import canvas, scales
from episweep.plots.canvas import GivenAxes
from episweep.plots.labels import label, number, output_label, values_label
from episweep.plots.palettes import HAS_VALUE, HATCHING, PENDING, Palette, gaps_of
from episweep.plots.raster import Raster, Tiling, gather, shown_classes, shown_values, specks
from episweep.plots.selection import digits_to_tell
from episweep.plots.style import INK
from episweep.plots.threshold import draw_threshold, near_threshold
from episweep.plots.view import View

# At 300 dots to the inch, every cell gets a pixel however the layout turns out.
_CELLS_PER_INCH = 170
_CURVE_CELLS = 5000
_BAND_ALPHA = 0.3
_MARKED_POINTS = 40
_LINE_COLOURS = (INK, "#0072B2", "#009E73", "#882255")


def draw_map(view: View, ax: GivenAxes) -> list[Axes]:
    """Regions of outcomes, or a heat map of an output, over two axes."""
    panels = _panels(view, ax, (5.3, 3.9) if view.outputs else (4.8, 4.0))
    tilings = _tilings(view, panels[0])
    palette = gaps_of(view.outputs[0]) if view.outputs else view.palette
    wanted = [*view.outputs, *filter(None, [view.r0])]
    raster = gather(view.dataset, view.panel, tilings, palette, list(dict.fromkeys(wanted)))
    _frame(view, panels, tilings)
    if view.outputs and raster.totals[HAS_VALUE]:
        _heat(view.outputs[0], panels, tilings, raster)
    elif view.outputs:
        canvas.add_heading(panels, f"{output_label(view.outputs[0])} has no value at any point")
    for place, panel in enumerate(panels):
        _regions(panel, tilings, raster.counts[place], palette, near_threshold(view, raster, place))
        for spine in panel.spines.values():
            spine.set_position(("outward", 0.35))  # or the frame would cover the outermost cells
    threshold = draw_threshold(view, panels, tilings, raster, halo=bool(view.outputs))
    canvas.add_legend(panels, [*palette.patches(raster.totals), *threshold])
    _warn_if_burnt_out(view, raster)
    return panels


def draw_curves(view: View, ax: GivenAxes) -> list[Axes]:
    """Outputs along one axis, over bands that show the outcome."""
    panels = _panels(view, ax, (4.8, 3.5))
    outputs = view.outputs or view.infected_outputs
    bands = _tilings(view, panels[0])
    raster = gather(view.dataset, view.panel, bands, view.palette, list(filter(None, [view.r0])))
    _frame(view, panels, bands)
    for place, panel in enumerate(panels):
        counts = raster.counts[place]
        _regions(panel, bands, counts, view.palette, near_threshold(view, raster, place))
    lines = _lines(view, panels, outputs)
    for panel in _outer(panels, "y"):
        finals = all(name.startswith("final_") for name in outputs)
        several = "final value" if finals else "value"
        panel.set_ylabel(output_label(outputs[0]) if len(outputs) == 1 else several)
    threshold = draw_threshold(view, panels, bands, raster, halo=False)
    patches = view.palette.patches(raster.totals, _BAND_ALPHA)
    canvas.add_legend(panels, [*lines, *patches, *threshold])
    _warn_if_burnt_out(view, raster)
    return panels


def _warn_if_burnt_out(view: View, raster: Raster) -> None:
    """The outcomes of a closed population are all alike, which puzzles those who expect a map."""
    if view.outputs or view.r0 is None or view.palette.variables != ("outcome",):
        return
    is_blank = raster.totals[Outcome.disease_free] == raster.totals.sum()
    if is_blank and (raster.high[view.r0] > 1 + 1e-6).any():
        warn(
            "Every point drawn ends disease-free, even with R0 above 1, as when an outbreak burns "
            "out. For its size, run with --of peak_infected."
        )


def _panels(view: View, ax: GivenAxes, size: canvas.Size) -> list[Axes]:
    if not view.panel:
        return [canvas.take_axes(ax, size)]
    values = view.dataset[view.panel].to_numpy()
    panels = canvas.take_panels(ax, len(values), sharex=True, sharey=True)
    for panel, value in zip(panels, values, strict=True):
        panel.set_title(values_label({view.panel: value}, digits_to_tell(values)))
    return panels


def _tilings(view: View, ax: Axes) -> list[Tiling]:
    dpi = canvas.figure_of(ax).dpi
    density = _CELLS_PER_INCH if canvas.is_ours(ax) else min(_CELLS_PER_INCH, 0.8 * dpi)
    return [
        Tiling.of(view.dataset[name], max(20, int(pixels / dpi * density)))
        for name, pixels in zip(view.axes, ax.bbox.size, strict=False)
    ]


def _outer(panels: Sequence[Axes], side: str) -> list[Axes]:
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
        for panel in _outer(panels, side):
            panel.set(**{f"{side}label": label(tiling.name)})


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


def _heat(output: str, panels: list[Axes], tilings: Sequence[Tiling], raster: Raster) -> None:
    low, high = raster.low[output], raster.high[output]
    norm = scales.colour_norm(np.nanmin(low), np.nanmax(high))
    for place, panel in enumerate(panels):
        values = np.ma.masked_invalid(shown_values(low[place], high[place]).T)
        mesh = panel.pcolormesh(
            tilings[0].edges, tilings[1].edges, values, norm=norm, rasterized=True, gid="values"
        )
    canvas.add_colour_bar(panels, mesh, output_label(output))


def _lines(view: View, panels: list[Axes], outputs: list[str]) -> list[Artist]:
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
    raster = gather(dataset, view.panel, [tiling], view.palette, wanted)
    low, high = (
        {name: one[..., 0] for name, one in ends.items()} for ends in (raster.low, raster.high)
    )
    entries: list[Artist] = []
    for place, panel in enumerate(panels):
        entries.clear()
        for rank, name in enumerate(outputs):
            x, y = tiling.anchors, low[name][place]
            if tiling.is_thinned:  # through both extremes of each cell, so that spikes stay
                x, y = x.repeat(2), np.c_[y, high[name][place]].ravel()
            colour, dashes = _LINE_COLOURS[rank % 4], ("-", "-.", ":")[rank // 4 % 3]
            known = np.isfinite(np.r_[np.nan, y, np.nan])
            # A value between two gaps has no line to show it.
            marked = known[1:-1] & ((len(x) <= _MARKED_POINTS) | ~(known[:-2] | known[2:]))
            line = panel.plot(
                x,
                y,
                markevery=marked,
                ms=3,
                label=output_label(name),
                c=colour,
                ls=dashes,
                marker="o" * bool(marked.any()),
            )
            line[0].set_clip_on(not marked.any())  # whole markers at the ends
            entries += line * (len(outputs) > 1)
            if name in ranges:
                ends = low[ranges[name][0]][place], high[ranges[name][1]][place]
                panel.fill_between(tiling.anchors, *ends, color=colour, alpha=0.25, lw=0)
    if ranges:
        entries.append(Patch(color=INK, alpha=0.25, lw=0, label="long-run range"))
    values = np.ravel([ends[name] for name in wanted for ends in (low, high)])
    values = values[np.isfinite(values)]
    for panel in panels:
        if len(values) and scales.spans_decades(values.min(), values.max()):
            panel.set_yscale("log")
        elif len(values):
            scales.keep_flat_lines_flat(panel)
        else:
            panel.set_yticks([])
            panel.text(0.5, 0.5, "no value at any point", ha="center", transform=panel.transAxes)
    return entries
