"""Labelled contours of an output over two axes."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from scipy.spatial import KDTree

from episweep.plots.labels import number
from episweep.plots.style import INK

_LEVELS = 11
# From the centre of a panel, as a share of its side.
_FURTHEST_OUT = 0.47
# Lines are at least this far apart, in heights of a label.
_CLOSEST = 0.6
_STEPS = 6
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
    grid = np.ma.masked_invalid(values.T)
    em = FontProperties(size="small").get_size_in_points() * ax.figure.dpi / 72
    if not len(levels) or not len(levels := _apart(ax, nodes, grid, levels, _CLOSEST * em)):
        return
    lines = ax.contour(*nodes, grid, levels, colors=INK, linewidths=0.6, linestyles="-")
    lines.set(gid="contours")
    texts = {level: _text(float(f"{level:.12g}")) for level in levels}
    # Left to itself, Matplotlib puts labels on each other, and where the frame cuts them.
    room = em * (1 + 0.5 * min(9, max(map(len, texts.values()))))
    taken = np.zeros((0, 2))
    for path in lines.get_paths():
        taken = np.r_[taken, _place(ax, _pixels(ax, path), taken, room)]
    if not len(taken):
        return
    places = [(x, y) for x, y in ax.transData.inverted().transform(taken)]
    for text in ax.clabel(lines, fmt=texts, fontsize="small", inline_spacing=2, manual=places):
        text.set_path_effects([patheffects.withStroke(linewidth=1.8, foreground="white")])


def _text(level: float) -> str:
    is_count = 1e4 <= level < 1e8 and level.is_integer()
    return f"{level:,.0f}" if is_count else number(level, 6)


def _pixels(ax: Axes, path: Path) -> np.ndarray:
    """Points all along a contour, even where the grid is coarse."""
    pieces = [ax.transData.transform(piece) for piece in path.to_polygons(closed_only=False)]
    fine = [np.asarray(Path(piece).interpolated(_STEPS).vertices) for piece in pieces]
    return np.concatenate([np.zeros((0, 2)), *fine])


def _apart(
    ax: Axes, nodes: Sequence[np.ndarray], grid: np.ndarray, levels: np.ndarray, gap: float
) -> np.ndarray:
    """The levels whose lines do not mostly run along another's, as all do where values jump."""
    trial = ax.contour(*nodes, grid, levels)
    trial.remove()
    kept, last = [], None
    for level, path in reversed(list(zip(levels, trial.get_paths(), strict=True))):
        line = _pixels(ax, path)
        if len(line) and (last is None or np.median(last.query(line)[0]) > gap):
            kept.append(level)
            last = KDTree(line)
    return np.array(kept[::-1])


def _place(ax: Axes, line: np.ndarray, taken: np.ndarray, room: float) -> np.ndarray:
    """The pixel of a line furthest from the frame that is clear of other labels, if one is."""
    off_centre = np.abs(ax.transAxes.inverted().transform(line) - 0.5)
    is_clear = (np.linalg.norm(line[:, None] - taken, axis=2) > room).all(axis=1)
    free = np.flatnonzero(is_clear & (off_centre.max(axis=1) < _FURTHEST_OUT))
    order = np.argsort(off_centre[free].max(axis=1) + 0.1 * off_centre[free].min(axis=1))
    return line[free[order[:1]]]
