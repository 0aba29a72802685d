"""A grid of any size, streamed into cells that are large enough to be seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from episweep.cube.datasets import blocks, flat
from episweep.plots.palettes import PENDING, Palette
from episweep.plots.selection import is_log

# A patch narrower than this share of a panel is easily overlooked.
_THIN = 1 / 150
# A lone cell narrower than this is mostly covered by the line of the threshold.
_COVERED = 1 / 80
_MARKS_PER_SIDE = 30


@dataclass(frozen=True)
class Tiling:
    """An axis cut into cells, in rising order. Each has an anchor: one of its own points."""

    name: str
    log: bool
    cell: np.ndarray
    edges: np.ndarray
    anchors: np.ndarray
    is_anchor: np.ndarray

    def __len__(self) -> int:
        return len(self.anchors)

    @property
    def is_thinned(self) -> bool:
        return len(self.cell) > len(self)

    @property
    def shares(self) -> np.ndarray:
        """The share of the axis's length that each cell takes."""
        widths = np.diff(np.log(self.edges) if self.log else self.edges)
        return widths / widths.sum()

    @classmethod
    def of(cls, coordinate: xr.DataArray, most: int) -> "Tiling":
        """Points in any order and at any spacing, grouped so that no cell is below 1/`most`."""
        values = coordinate.to_numpy().astype(float)
        order = np.argsort(values, kind="stable")
        log = is_log(coordinate) and bool(values.min() > 0)
        places = np.log(values[order]) if log else values[order]
        if (span := places[-1] - places[0]) > 0:
            # The end cells reach only a little beyond the values that were swept.
            halves = np.diff(places) / 2
            before, after = np.minimum(halves[[0, -1]], span / most)
            edges = np.r_[places[0] - before, places[:-1] + halves, places[-1] + after]
        else:
            edges = places[0] + (abs(places[0]) or 1) * np.linspace(-0.1, 0.1, len(places) + 1)
        least = (edges[-1] - edges[0]) / most * (1 - 1e-9)
        cuts = [0]
        while cuts[-1] < len(values):
            reach = int(np.searchsorted(edges, edges[cuts[-1]] + least))
            cuts.append(max(reach, cuts[-1] + 1))
        if cuts[-1] > len(values):  # what is left over is too narrow for a cell of its own
            cuts[-2:] = [len(values)] if len(cuts) > 2 else [0, len(values)]
        bounds = np.array(cuts)
        chosen = (bounds[:-1] + bounds[1:] - 1) // 2
        chosen[0], chosen[-1] = 0, len(values) - 1
        cell, is_anchor = np.empty(len(values), np.int32), np.zeros(len(values), bool)
        cell[order] = np.repeat(np.arange(len(chosen)), np.diff(bounds))
        is_anchor[order[chosen]] = True
        kept = np.exp(edges[bounds]) if log else edges[bounds]
        return cls(str(coordinate.name), log, cell, kept, values[order[chosen]], is_anchor)


@dataclass(frozen=True)
class Raster:
    """Arrays over (panel, x, y). A curve has one cell along y."""

    counts: np.ndarray  # of each class, which is a fourth dimension
    low: dict[str, np.ndarray]
    high: dict[str, np.ndarray]
    at_anchors: dict[str, np.ndarray]

    @property
    def totals(self) -> np.ndarray:
        return np.asarray(self.counts.sum(axis=(0, 1, 2), dtype=np.int64))


def gather(
    dataset: xr.Dataset,
    panel: str | None,
    tilings: Sequence[Tiling],
    palette: Palette,
    outputs: Sequence[str],
) -> Raster:
    """Count the classes in each cell, and find the range of each output there."""
    shape = (dataset.sizes[panel] if panel else 1, *map(len, tilings), 1)[:3]
    size, classes = int(np.prod(shape)), len(palette.labels)
    # These names hold a space, as no parameter's can.
    helpers: dict[str, tuple[str, np.ndarray]] = {}
    if panel:
        helpers["cell 0"] = (panel, np.arange(shape[0], dtype=np.int32) * shape[1] * shape[2])
    for place, tiling in enumerate(tilings, 1):
        helpers[f"cell {place}"] = (tiling.name, tiling.cell * (shape[2] if place == 1 else 1))
        helpers[f"anchor {place}"] = (tiling.name, tiling.is_anchor)
    wanted = dataset[list(dict.fromkeys([*palette.read_from(dataset), *outputs]))]
    wanted = wanted.drop_vars(list(wanted.coords)).assign_coords(helpers)

    counts = np.zeros(size * classes, np.int64)
    low, high, at_anchors = ({name: np.full(size, np.nan) for name in outputs} for _ in range(3))
    for block in blocks(wanted):
        cells = np.sum([flat(block, name) for name in helpers if "cell" in name], axis=0)
        anchored = np.all([flat(block, name) for name in helpers if "anchor" in name], axis=0)
        codes = palette.codes(block)
        np.add.at(counts, cells * classes + codes, 1)
        for name in outputs:
            values = flat(block, name).astype(float, copy=False)
            # A chunk that was cut short may hold values, but only its outcome vouches for them.
            values = np.where(np.isfinite(values) & (codes != PENDING), values, np.nan)
            np.fmin.at(low[name], cells, values)
            np.fmax.at(high[name], cells, values)
            at_anchors[name][cells[anchored]] = values[anchored]
    shaped = ({name: one[name].reshape(shape) for name in one} for one in (low, high, at_anchors))
    return Raster(counts.reshape(*shape, classes), *shaped)


def shown_classes(counts: np.ndarray, urgent: Sequence[int]) -> np.ndarray:
    """The class to paint each cell of a panel with.

    It is the commonest there, unless another would then be missing from all the cells around.
    A region narrower than a cell so keeps a cell's width, and a boundary stays where it is.
    """
    shown = counts.argmax(axis=-1)
    totals = counts.sum(axis=(0, 1))
    for code in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]:
        nearby = ndimage.maximum_filter(shown == code, size=3)
        shown[(counts[..., code] > 0) & ~nearby] = code
    for code in urgent:
        shown[counts[..., code] > 0] = code
    return np.asarray(shown)


def shown_values(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The extreme of each cell that stands out more from its surroundings, so that spikes stay."""
    known = np.isfinite(low)
    middle = np.where(known, low / 2 + high / 2, 0)
    window = np.ones((5, 5)) / 25
    weight = ndimage.convolve(known.astype(float), window)
    around = ndimage.convolve(middle, window) / np.where(weight > 0, weight, 1)
    return np.where(middle >= around, high, low)


def specks(
    counts: np.ndarray, tilings: Sequence[Tiling], palette: Palette, threshold: np.ndarray
) -> dict[int, np.ndarray]:
    """Cells that need a marker to be noticed, by class, as rows of (x, y).

    They are the thin patches of an urgent class, and of any class that has no thick patch. On a
    border between outcomes, undecided points show as its edge and get none, unless the line of the
    `threshold` would cover them.
    """
    present = counts > 0
    stretch = [np.minimum(np.ceil(4 * one.shares / _THIN), 4).astype(int) for one in tilings]
    decided = np.delete(present, [PENDING, *palette.urgent], axis=-1)
    border = (ndimage.maximum_filter(decided, size=(5, 5, 1)).sum(axis=-1) > 1) & ~threshold
    found = {}
    for code in np.flatnonzero(present.any(axis=(0, 1))):
        # Each cell is stretched to its width in quarters of what is thin, as cells may be uneven.
        wide = present[..., code]
        for axis, repeats in enumerate(stretch):
            wide = wide.repeat(repeats, axis)
        window = (4, 4 if len(tilings) > 1 else 1)
        thick = ndimage.binary_opening(wide, np.ones(window))
        if code == PENDING or (code not in palette.urgent and thick.any()):
            continue
        # The corners of a thick patch are thin, but plain to see.
        thin = wide & ~ndimage.maximum_filter(thick, size=5)
        for axis, repeats in enumerate(stretch):
            thin = thin.take(repeats.cumsum() - 1, axis)
        if code in palette.urgent and min(one.shares.max() for one in tilings) < _COVERED:
            patches = ndimage.binary_opening(present[..., code], np.ones(np.minimum(window, 3)))
            thin |= present[..., code] & threshold & ~ndimage.maximum_filter(patches, size=5)
        cells = np.argwhere(thin & ~border if code in palette.undecided else thin)
        lattice = [
            (one.shares.cumsum() * _MARKS_PER_SIDE).astype(int)[cells[:, axis]]
            for axis, one in enumerate(tilings)
        ]
        if len(cells):
            found[int(code)] = cells[np.unique(lattice, axis=1, return_index=True)[1]]
    return found
