"""The line R0 = 1 on a map or a curve."""

import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import ndimage

from episweep.cube.schema import r0_name, recorded
from episweep.errors import EpisweepWarning
from episweep.model.language.definition import forcing_period, settable
from episweep.plots.labels import label
from episweep.plots.raster import Raster, Tiling
from episweep.plots.style import INK
from episweep.plots.view import View

# R0 is not linear between the points of a grid that is coarser than this.
_STEPS = 40
# Dashed, so that a narrow region along the threshold shows through.
_DASHES = (0, (4.0, 2.0))
_WIDTH = 1.2


def draw_threshold(
    view: View, panels: Sequence[Axes], tilings: Sequence[Tiling], raster: Raster, halo: bool
) -> list[Line2D]:
    """Draw the line on each panel, and give its legend entry. A `halo` suits a dark ground."""
    effects: list[patheffects.AbstractPathEffect] = (
        [patheffects.withStroke(linewidth=2.2, foreground=INK)] if halo else []
    )
    colour = "white" if halo else INK
    drawn, r0_axis = False, r0_name(view.model)
    entry = Line2D([], [], color=colour, ls=_DASHES, lw=_WIDTH, path_effects=effects)
    for side, tiling in zip(("axvline", "axhline"), tilings, strict=False):
        if tiling.name == r0_axis and tiling.edges[0] < 1 < tiling.edges[-1]:
            for ax in panels:
                line = getattr(ax, side)(1, color=colour, ls=_DASHES, lw=_WIDTH, gid="threshold")
                line.set(path_effects=effects)
            entry.set_label(f"{label(r0_axis)} = 1")
            return [entry]
    if view.r0 is None:
        return []
    for place, ax in enumerate(panels):
        if not place or view.panel in view.dataset[view.r0].dims:  # groups share one R0
            nodes, r0 = _refined(view, place, tilings, raster.at_anchors[view.r0][place])
        if not (r0 < 1).any() or not (r0 > 1).any():
            continue
        if len(nodes) == 1:
            for value in _crossings(nodes[0], r0[:, 0]):
                ax.axvline(value, color=INK, linestyle=_DASHES, linewidth=_WIDTH, gid="threshold")
                drawn = True
        elif min(r0.shape) > 1:
            line = ax.contour(
                *nodes,
                np.ma.masked_invalid(r0.T),
                levels=[1.0],
                colors=colour,
                linewidths=_WIDTH,
                linestyles=[_DASHES],
            )
            line.set(path_effects=effects, gid="threshold")
            drawn |= any(len(path) for path in line.get_paths())
    name = label(view.r0)
    if "t = 0" in str(view.dataset[view.r0].attrs.get("comment", "")):
        name += " (at $t$ = 0)"
    if drawn:
        entry.set_label(f"{name} = 1")
        return [entry]
    for side, everywhere in ((">", raster.low[view.r0] > 1), ("<", raster.high[view.r0] < 1)):
        if everywhere.all():
            return [Line2D([], [], linestyle="none", label=f"{name} {side} 1 throughout")]
    return []


def near_threshold(view: View, raster: Raster, place: int) -> np.ndarray:
    """The cells of a panel that the line passes through or next to."""
    if view.r0 is None:
        return np.zeros(raster.counts.shape[1:3], bool)
    sides = raster.low[view.r0][place] <= 1, raster.high[view.r0][place] >= 1
    return np.logical_and(*(ndimage.maximum_filter(side, size=5) for side in sides))


def _crossings(nodes: np.ndarray, r0: np.ndarray) -> np.ndarray:
    before, after = r0[:-1] - 1, r0[1:] - 1
    where = np.flatnonzero(((before <= 0) & (after > 0)) | ((before > 0) & (after <= 0)))
    return nodes[where] + np.diff(nodes)[where] * before[where] / (before - after)[where]


def _refined(
    view: View, place: int, tilings: Sequence[Tiling], stored: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """R0 over a panel: as stored, or from the model again where the grid is coarse."""
    anchors = [tiling.anchors for tiling in tilings]
    coarse = [len(one) > 1 and one.shares.max() > 1 / _STEPS for one in tilings]
    if not any(coarse) or not (stored < 1).any() or not (stored > 1).any():
        return anchors, stored
    # A periodic R0 takes an integration at each point.
    steps = _STEPS // 2 if forcing_period(view.model) else _STEPS ** (3 - len(tilings))
    nodes = []
    for tiling, refine in zip(tilings, coarse, strict=True):
        spaced = np.geomspace if tiling.log else np.linspace
        even = spaced(tiling.anchors[0], tiling.anchors[-1], steps + 1)
        kept = tiling.anchors if refine else tiling.anchors[:: max(1, len(tiling) // 100)]
        nodes.append(np.unique(np.r_[kept, even if refine else tiling.anchors[-1]]))
    r0 = _computed(view, place, dict(zip(view.axes, nodes, strict=True)))
    # The Dataset may have been changed since it was made, and then it has the last word.
    common = [
        np.intersect1d(*pair, return_indices=True) for pair in zip(anchors, nodes, strict=True)
    ]
    old, new = (
        table[np.ix_(*(one[side] for one in common))] for side, table in ((1, stored), (2, r0))
    )
    agrees = np.allclose(new[np.isfinite(old)], old[np.isfinite(old)], rtol=1e-4)
    return (nodes, r0) if agrees else (anchors, stored)


def _computed(view: View, place: int, nodes: dict[str, np.ndarray]) -> np.ndarray:
    from episweep.engine.job import Job

    dataset = view.dataset.isel({view.panel: place}) if view.panel else view.dataset
    values = dict(recorded(dataset.attrs, "space").get("set", {}))
    for name in settable(view.model):
        if name in dataset.coords and not dataset[name].ndim:
            values[name] = float(dataset[name])
    grid = np.meshgrid(*nodes.values(), indexing="ij")
    values |= {name: one.ravel() for name, one in zip(nodes, grid, strict=True)}
    with warnings.catch_warnings():  # the sweep has said all there is to say of R0
        warnings.simplefilter("ignore", EpisweepWarning)
        found = Job(view.model, (str(view.r0),)).compute(values, grid[0].size).outputs
    return found[str(view.r0)].reshape(len(grid[0]), -1)
