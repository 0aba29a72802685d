"""Labelled contours of an output over two axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from episweep.plots.labels import number
from episweep.plots.style import INK

_LEVELS = 11
# From the centre of a panel, as a share of its side.
_FURTHEST_OUT = 0.47
# Light enough for dark lines to show on all of it.
CONTOUR_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0, 0.75, 256)))


def levels_of(norm: Normalize) -> np.ndarray:
    """Round values inside a colour scale. One at its end would trace the noise on a plateau."""
    low, high = float(norm.vmin or 0), float(norm.vmax or 0)
    found = np.array(ticker.MaxNLocator(_LEVELS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    if isinstance(norm, LogNorm) and high > 10 * low:
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high))
        steps = [1, 2, 5] if high < 300 * low else [1, 3] if high < 1e4 * low else [1]
        found = np.outer(decades, steps).ravel()
    shares = np.ma.filled(norm(found), -1)
    return found[(shares > 1e-3) & (shares < 1 - 1e-3)]


def draw_contours(
    ax: Axes, nodes: Sequence[np.ndarray], values: np.ndarray, levels: np.ndarray
) -> None:
    """`values` are over (x, y). The axes have their scales and limits, which place the labels."""
    known = values[np.isfinite(values)]
    levels = levels[(levels > known.min(initial=np.inf)) & (levels < known.max(initial=-np.inf))]
    if not len(levels):
        return
    lines = ax.contour(
        *nodes, np.ma.masked_invalid(values.T), levels, colors=INK, linewidths=0.6, linestyles="-"
    )
    lines.set(gid="contours")
    texts = {level: number(float(f"{level:.12g}"), 6) for level in levels}
    # Left to itself, Matplotlib often puts a label where the frame cuts it.
    places = [place for path in lines.get_paths() for place in _place(ax, np.array(path.vertices))]
    if not places:
        return
    for text in ax.clabel(lines, fmt=texts, fontsize="small", inline_spacing=2, manual=places):
        text.set_path_effects([patheffects.withStroke(linewidth=1.8, foreground="white")])


def _place(ax: Axes, line: np.ndarray) -> list[tuple[float, float]]:
    """The point of a line that lies furthest from the frame, unless even that has no room."""
    off_centre = np.abs((ax.transData - ax.transAxes).transform(line) - 0.5)
    inner = np.flatnonzero(off_centre.max(axis=1) < _FURTHEST_OUT)
    order = np.argsort(off_centre[inner].max(axis=1) + 0.1 * off_centre[inner].min(axis=1))
    return [(x, y) for x, y in line[inner[order[:1]]]]
