"""`episweep.open_cube`."""

import os

import xarray as xr

from episweep.api.study import cube_named_by
from episweep.cube.datasets import as_dataset

# Up to this size plain arrays serve better: with Dask's, `.item()`, `.where(..., drop=True)` and
# `.sel(...).to_zarr()` all fail.
_LARGEST_WITHOUT_DASK = 2**28


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """A stored cube, from a path or an fsspec URL. Values are read only when they are used.

    A cube of over 268 MB comes as Dask arrays, so that it need not fit in memory.

    >>> import episweep
    >>> _ = episweep.sweep("siqs", {"k": "0.1:1:4"}, out="four.zarr")
    >>> dict(episweep.open_cube("four.zarr").sizes)
    {'k': 4}
    """
    return as_dataset(cube_named_by(path), dask_above=_LARGEST_WITHOUT_DASK)
