"""Scatter plots of a sampled sweep, coloured by outcome."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from episweep.cube.datasets import blocks, flat, loaded
from episweep.plots import canvas, scales
from episweep.plots.labels import label, plain
from episweep.plots.palettes import PENDING
from episweep.plots.request import Request
from episweep.plots.selection import is_log
from episweep.plots.style import INK
from episweep.plots.view import View

_MOST_PAIRED = 5
_ALL_DRAWN = 5000
_MOST_NAMED = 20
_RARE = 0.01
# Rare points lie on top, so they are spaced out to let the rest show between them.
_RARE_PER_SIDE = 30

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Extent:
    low: float
    high: float
    log: bool

    def bins(self, values: np.ndarray, count: int) -> np.ndarray:
        """Which of `count` even bins each value is in. No value is in one more, the last."""
        scale: Callable[[ArrayLike], np.ndarray] = np.log if self.log else np.asarray
        low, high = (scale(end) for end in (self.low, self.high))
        share = (scale(values) - low) / ((high - low) or 1)
        return np.where(np.isfinite(share), np.minimum(share * count, count - 1), count).astype(int)


class Cloud:
    """The points of a panel. Given `side`, one stands for all of its class in a cell."""

    def __init__(self, x: Extent, y: Extent, classes: int, side: int | None) -> None:
        self.extents, self.classes, self.side = (x, y), classes, side
        self.weights = np.zeros((side + 1) ** 2 * classes if side else 0, np.int64)
        self.parts = [np.empty((4, 0))]

    def slots(self, x: np.ndarray, y: np.ndarray, codes: np.ndarray, side: int) -> np.ndarray:
        cells = self.extents[0].bins(x, side) * (side + 1) + self.extents[1].bins(y, side)
        return cells * self.classes + codes

    def add(self, x: np.ndarray, y: np.ndarray, codes: np.ndarray) -> None:
        slots, kept = np.zeros(len(x), int), np.arange(len(x))
        if self.side:
            slots = self.slots(x, y, codes, self.side)
            fresh = np.flatnonzero(self.weights[slots] == 0)
            kept = fresh[np.unique(slots[fresh], return_index=True)[1]]
            np.add.at(self.weights, slots, 1)
        self.parts.append(np.array([x[kept], y[kept], codes[kept], slots[kept]]))

    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the order of drawing: a class is on top as often as it occurs in its cell."""
        x, y, codes, slots = np.concatenate(self.parts, axis=1)
        weights = self.weights[slots.astype(int)] if self.side else 1
        order = np.argsort(np.random.default_rng(0).random(len(x)) ** (1 / weights))
        return x[order], y[order], codes[order].astype(int)


def draw_scatter(view: View, request: Request) -> list[Axes]:
    """Each pair of a few parameters, or else an output against each parameter."""
    names = list(view.axes)
    paired = not view.outputs and 2 <= len(names) <= _MOST_PAIRED
    candidates = view.outputs or [*filter(None, [view.r0]), *view.infected_outputs[:1]]
    candidates = candidates or ["outcome"]
    extents, counts = _survey(view, names + ([] if paired else candidates))
    if paired:
        pairs = sorted(itertools.combinations(names, 2), key=lambda pair: names.index(pair[1]))
        panels = _triangle(request, len(names) - 1)
    else:
        output = next((name for name in candidates if name in extents), candidates[0])
        pairs = [(name, output) for name in names]
        panels = canvas.take_panels(request, len(pairs), sharey=True)
    thinned = counts[1:].sum() > _ALL_DRAWN
    side = (150 if len(pairs) == 1 else 70) if thinned else None
    missing = Extent(0, 1, False)
    clouds = [
        Cloud(extents.get(x, missing), extents.get(y, missing), len(counts), side) for x, y in pairs
    ]
    for codes, columns in _computed(view, list(dict.fromkeys(itertools.chain(*pairs)))):
        for cloud, (x, y) in zip(clouds, pairs, strict=True):
            cloud.add(columns[x], columns[y], codes[codes != PENDING])

    entries = _entries(view, counts)
    gaps = False
    for panel, cloud, (x, y) in zip(panels, clouds, pairs, strict=True):
        gaps |= _draw_cloud(panel, cloud, view, counts, len(panels))
        if panel.xaxis.get_ticklabels():
            panel.set_xlabel(view.captions.axis(x))
        if panel.yaxis.get_ticklabels():
            panel.set_ylabel(view.captions.axis(y))
        if y == view.r0 and y in extents and extents[y].low < 1 < extents[y].high:
            line = panel.axhline(1, color=INK, ls="--", lw=1, label=f"{label(y)} = 1")
            entries += [line] * (panel is panels[0])
        if y == "outcome" or y not in extents:
            panel.set_yticks([])
        _name_points(view, panel, x, y)
    if gaps:
        entries.append(
            Line2D([], [], color=INK, ls="", marker="^", mfc="none", ms=5, label="no value")
        )
    canvas.add_legend(panels, entries, f"{counts.sum():,} points, thinned" if thinned else None)
    return panels


def _computed(view: View, names: list[str]) -> Iterator[tuple[np.ndarray, Columns]]:
    """Block by block: the class of every point, and the columns at those that are computed."""
    variables = [
        *view.palette.read_from(view.dataset),
        *(x for x in names if x in view.dataset.data_vars),
    ]
    wanted = view.dataset[list(dict.fromkeys(variables))]
    for block in blocks(wanted.drop_vars([x for x in wanted.coords if x not in names]), 2**18):
        codes = view.palette.codes(block)
        columns = {name: flat(block, name)[codes != PENDING].astype(float) for name in names}
        yield codes, {name: np.where(np.isfinite(x), x, np.nan) for name, x in columns.items()}


def _survey(view: View, names: list[str]) -> tuple[dict[str, Extent], np.ndarray]:
    """The extent of each column that has any value, and the count of each class."""
    counts = np.zeros(len(view.palette.labels), np.int64)
    ends = dict.fromkeys(names, (np.inf, -np.inf))
    for codes, columns in _computed(view, names):
        counts += np.bincount(codes, minlength=len(counts))
        for name, values in columns.items():
            low, high = ends[name]
            ends[name] = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
    extents = {}
    for name, (low, high) in ends.items():
        if low > high:
            continue
        if name in view.axes:
            log = is_log(view.dataset[name]) and low > 0
        else:  # what matters of R0 is its ratio to 1
            log = scales.spans_decades(low, high) or (name == view.r0 and 0 < 10 * low < high)
        extents[name] = Extent(low, high, bool(log))
    return extents, counts


def _triangle(request: Request, side: int) -> list[Axes]:
    """The lower triangle of a table of panels, row by row."""
    if request.ax is not None or side == 1:
        return canvas.take_panels(request, side * (side + 1) // 2)
    width = min(7.2, 1.6 + 1.8 * side)
    square = canvas.take_panels(request, side**2, side, (width, width), sharex="col", sharey="row")
    for place, panel in enumerate(square):
        if place % side > place // side:
            panel.remove()
    return [panel for place, panel in enumerate(square) if place % side <= place // side]


def _is_rare(view: View, counts: np.ndarray) -> np.ndarray:
    urgent = np.isin(np.arange(len(counts)), view.palette.urgent)
    return np.asarray(counts < np.where(urgent, 10 * _RARE, _RARE) * counts[1:].sum())


def _draw_cloud(ax: Axes, cloud: Cloud, view: View, counts: np.ndarray, panels: int) -> bool:
    """Draw one panel, and tell whether any of its points has no value."""
    for side, extent in zip("xy", cloud.extents, strict=True):
        if extent.log:
            scales.use_log(ax, side, extent.low, extent.high)
    x, y, codes = cloud.points()
    colours, known = view.palette.fills[codes], np.isfinite(y)
    area = float(np.clip((12000 if panels == 1 else 4000) / max(len(x), 1), 4, 30))
    ax.scatter(
        x[known],
        y[known],
        area,
        colours[known],
        rasterized=len(x) > 2000,
        edgecolors=INK,
        linewidths=0.3 if area > 15 else 0,
    )
    rare = np.flatnonzero(_is_rare(view, counts)[codes] & known)
    rare = rare[np.unique(cloud.slots(x[rare], y[rare], codes[rare], _RARE_PER_SIDE), True)[1]]
    if len(rare):
        rare = rare[np.argsort(-counts[codes[rare]], kind="stable")]
        ax.scatter(x[rare], y[rare], max(area, 14), colours[rare], edgecolors=INK, lw=0.5)
    # A point without a value stands on the x axis, the rarest class last.
    for code in sorted(set(codes[~known]), key=lambda code: -counts[code]):
        places = x[~known & (codes == code)]
        look = {"color": view.palette.colours[code], "clip_on": False, "zorder": 3, "ms": 5}
        ax.plot(places, np.zeros(len(places)), "^", transform=ax.get_xaxis_transform(), **look)
    if not cloud.extents[1].log:
        scales.keep_flat_lines_flat(ax)
    return not known.all()


def _entries(view: View, counts: np.ndarray) -> list[Artist]:
    return [
        Line2D(
            [],
            [],
            marker="" if code == PENDING else "o",
            color=view.palette.colours[code],
            label=view.palette.caption(code, counts),
            ls="",
            ms=6,
            mec=INK,
            mew=0.3,
        )
        for code in (*range(1, len(counts)), PENDING)
        if counts[code]
    ]


def _name_points(view: View, ax: Axes, x: str, y: str) -> None:
    """Write the labels of a short table of scenarios beside its points."""
    dataset = view.dataset
    texts = [name for name, one in dataset.coords.items() if one.ndim and one.dtype.kind in "OUT"]
    if not texts or dataset["outcome"].size > _MOST_NAMED:
        return
    block = loaded(dataset)
    for text, *place in zip(*(flat(block, str(name)) for name in (texts[0], x, y)), strict=True):
        if np.isfinite(place).all():
            ax.annotate(
                plain(text, 24),
                (place[0], place[1]),
                (0, 5),
                textcoords="offset points",
                ha="center",
                fontsize="small",
            )
    ax.margins(0.15)
