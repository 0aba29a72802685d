"""`episweep.open_cube`."""

import os

import xarray as xr

from episweep.cube.datasets import as_dataset


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """A stored cube, from a path or an fsspec URL. Values are read only when they are used.

    >>> import episweep
    >>> _ = episweep.sweep("siqs", {"k": "0.1:1:4"}, out="four.zarr")
    >>> dict(episweep.open_cube("four.zarr").sizes)
    {'k': 4}
    """
    return as_dataset(path)
