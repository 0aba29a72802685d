"""Any Dataset as a NetCDF file."""

import io
import json
import re
from collections.abc import Hashable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import dask
import numpy as np
import xarray as xr
from dask.callbacks import Callback

from episweep.cube.datasets import unreadable
from episweep.errors import quoted, warn

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """The whole Dataset, with the attributes that let episweep open it again."""
    dataset = dataset.drop_encoding().rename(_legal_names(dataset))
    dataset.attrs = _storable(dataset.attrs)
    for name, variable in list(dataset.variables.items()):
        variable.attrs = _storable(variable.attrs)
        for key in ("flag_values", "flag_masks"):  # CF wants these in the variable's own type
            if key in variable.attrs:
                variable.attrs[key] = np.asarray(variable.attrs[key], variable.dtype)
        if variable.dtype.kind in "OT":
            texts = np.asarray(variable.values).astype(object)
            dataset[name] = xr.Variable(variable.dims, texts, variable.attrs)
    with (
        _UnfailingFile(path) as file,
        # One chunk at a time, and here: the workers of a cluster may not see this file.
        dask.config.set(scheduler="synchronous"),
        Callback(pretask=lambda *_: file.raise_failure()),
        # Ctrl-C reaches only the main thread, and so cannot make a write fail.
        ThreadPoolExecutor(1) as thread,
    ):
        try:
            thread.submit(lambda: dataset.to_netcdf(file, engine="h5netcdf")).result()
        except KeyboardInterrupt:
            file.failure = InterruptedError()
            raise
        except (ValueError, RuntimeError, TypeError) as error:
            raise unreadable(dataset, error) from None
        file.raise_failure()


class _UnfailingFile(io.FileIO):
    """A file that hides a full disk from HDF5, which would crash the process on closing it.

    Once a write has failed, the rest go to memory, where HDF5 can read them back until it is done.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self.failure:
            raise self.failure

    def write(self, data: "ReadableBuffer") -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        left = whole
        try:
            while left and not self.failure:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        if self.failure:
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: "WriteableBuffer") -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view)
        if not self._unwritten:
            return count
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            first, last = max(at, start), min(at + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - at : last - at]
        self.seek(start + len(view))
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def _legal_names(dataset: xr.Dataset) -> dict[Hashable, str]:
    """New names for the label columns whose headers NetCDF cannot take."""
    renamed: dict[Hashable, str] = {}
    for name in dataset.variables:
        # A space is legal, but the list of a variable's coordinates is split there.
        legal = re.sub(r"^\W|[/\s\x00-\x1f\x7f]", "_", str(name)) or "_"
        if legal != name:
            while legal in dataset.variables or legal in renamed.values():
                legal += "_"
            renamed[name] = legal
            warn(f"NetCDF cannot name a variable {quoted(name)}, so it is {quoted(legal)} there.")
    return renamed


def _storable(attributes: Mapping[Hashable, object]) -> dict[Hashable, object]:
    """Text and numbers stay as they are, and anything else becomes JSON text."""

    def stored(value: object) -> object:
        items = value if isinstance(value, list | tuple) else [value]
        numeric = (int, float, np.number, np.ndarray)
        if items and all(isinstance(x, numeric) and not isinstance(x, bool) for x in items):
            return value
        return value if isinstance(value, str) else json.dumps(value, default=str)

    return {key: stored(value) for key, value in attributes.items() if value is not None}
