"""Choosing the points of a large cube that a page can hold.

The cube is cut into cells, and one real point stands for each: the middle one, unless a rare
outcome lies in the cell. So every value on the page is that of a point that was computed.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage

from episweep.cube.datasets import blocks, flat, loaded
from episweep.plots.palettes import PENDING, Palette

# An outcome is rare below this share of the points, and may then take this share of the cells.
_RARE, _MOST_TAKEN = 0.01, 0.05


@dataclass(frozen=True)
class Cells:
    """For each dimension, the place in the cube of each cell's middle, and of its chosen point."""

    middles: dict[str, np.ndarray]
    # Over all the cells, in C order.
    chosen: dict[str, np.ndarray]

    def at_chosen(self, array: xr.DataArray) -> np.ndarray:
        """A row for each cell, and then any dimensions that the points lack."""
        return _taken(array, self.chosen)

    def at_middles(self, array: xr.DataArray) -> np.ndarray:
        return _taken(array, _spread(self.middles))


def fitting_shape(
    sizes: Mapping[str, int], longest: Mapping[str, int], most: int
) -> dict[str, int]:
    """At most `most` cells, by shortening the longest dimensions first."""
    shape = {name: min(size, longest[name]) for name, size in sizes.items()}
    while math.prod(shape.values()) > max(most, 1):
        name = max(shape, key=shape.__getitem__)
        shape[name] -= max(1, shape[name] // 50)
    return shape


def choose_cells(
    dataset: xr.Dataset,
    orders: Mapping[str, np.ndarray],
    shape: Mapping[str, int],
    palette: Palette,
) -> Cells:
    """`orders` lists the places of each dimension as they are to be shown."""
    middles, cell_of = {}, {}
    for name, order in orders.items():
        bounds = np.linspace(0, len(order), shape[name] + 1).round().astype(int)
        ranks = (bounds[:-1] + bounds[1:] - 1) // 2
        ranks[0], ranks[-1] = 0, len(order) - 1  # the page spans the whole range
        middles[name], cell_of[name] = order[ranks], np.empty(len(order), np.int32)
        cell_of[name][order] = np.repeat(np.arange(shape[name]), np.diff(bounds))
    sizes = tuple(map(len, orders.values()))
    if sizes == tuple(shape.values()):
        return Cells(middles, _spread(middles))
    examples, counts = _examples(dataset, cell_of, tuple(shape.values()), palette)
    chosen = np.ravel_multi_index(tuple(_spread(middles).values()), sizes)
    coded = {
        name: ("cell", _taken(dataset[name], _spread(middles)))
        for name in palette.read_from(dataset)
    }
    shown = palette.codes(xr.Dataset(coded))
    for code in sorted(examples.keys() - {PENDING}, key=lambda code: -counts[code]):
        covered = shown == code
        if code not in palette.urgent and counts[code] >= _RARE * counts.sum():
            # A common outcome needs a cell only where its region is too narrow to have one.
            covered = ndimage.maximum_filter(covered.reshape(*shape.values()), size=3).ravel()
        cells = np.flatnonzero((examples[code] >= 0) & ~covered)
        cells = cells[:: max(1, math.ceil(len(cells) / (_MOST_TAKEN * len(chosen))))]
        chosen[cells], shown[cells] = examples[code][cells], code
    return Cells(middles, dict(zip(orders, np.unravel_index(chosen, sizes), strict=True)))


def _examples(
    dataset: xr.Dataset, cell_of: dict[str, np.ndarray], shape: tuple[int, ...], palette: Palette
) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """For each class, one of its points in each cell, or -1; and how many points each class has."""
    # These names hold a space, as no parameter's can.
    helpers, cell_step, point_step = {}, 1, 1
    for name, length in reversed(list(zip(cell_of, shape, strict=True))):
        helpers[f"cell {name}"] = (name, cell_of[name].astype(np.int64) * cell_step)
        helpers[f"point {name}"] = (name, np.arange(len(cell_of[name])) * point_step)
        cell_step, point_step = cell_step * length, point_step * len(cell_of[name])
    wanted = dataset[palette.read_from(dataset)]
    examples: dict[int, np.ndarray] = {}
    counts = np.zeros(len(palette.labels), np.int64)
    for block in blocks(wanted.drop_vars(list(wanted.coords)).assign_coords(helpers)):
        cells, points = (
            np.sum([flat(block, f"{kind} {name}") for name in cell_of], axis=0)
            for kind in ("cell", "point")
        )
        codes = palette.codes(block)
        found = np.bincount(codes, minlength=len(counts))
        counts += found
        for code in map(int, np.flatnonzero(found)):
            own = codes == code
            examples.setdefault(code, np.full(cell_step, -1))[cells[own]] = points[own]
    return examples, counts


def _spread(places: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    grids = np.meshgrid(*places.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(places, grids, strict=True)}


def _taken(array: xr.DataArray, places: dict[str, np.ndarray]) -> np.ndarray:
    # The space keeps this name apart from those of the cube.
    indexers = {name: xr.Variable("each cell", one) for name, one in places.items()}
    taken = array.variable.to_base_variable().isel(indexers, missing_dims="ignore")
    return loaded(xr.Dataset({"values": taken.transpose("each cell", ...)}))["values"].to_numpy()
