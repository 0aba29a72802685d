"""Cubes as xarray Datasets, and reading them a block at a time."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from episweep.cube.client import active_client
from episweep.cube.schema import Blueprint, recorded, recorded_model, require_format
from episweep.errors import InputError, quoted
from episweep.model.language.definition import settable
from episweep.outcomes import Cause, Outcome

if TYPE_CHECKING:
    from episweep.cube.store import Store

CubeSource = xr.Dataset | str | os.PathLike[str]


def assemble(blueprint: Blueprint, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A cube in memory."""
    variables = {
        name: (one.dimensions, arrays.get(name, one.values), one.attributes)
        for name, one in blueprint.variables.items()
    }
    coordinates = {name: variables.pop(name) for name in blueprint.coordinates}
    return xr.Dataset(variables, coordinates, blueprint.attributes)


def as_dataset(cube: CubeSource, dask_above: int = -1) -> xr.Dataset:
    """A checked cube. One on disk is opened lazily: with Dask, if it has over so many bytes."""
    if isinstance(cube, xr.Dataset):
        require_format(cube.attrs, "The Dataset")
        return cube
    from episweep.cube.store import Store, storage_errors

    store = Store.at(cube)
    try:
        with storage_errors(f"Cannot open {store.shown}", "Check the path, and your access to it."):
            dataset = _opened(store)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"Cannot open {store.shown}: {quoted(error)}. Is it damaged?") from None
    require_format(dataset.attrs, store.shown)
    for name, axis in dataset.indexes.items():
        if axis.hasnans:  # Zarr reads a missing file as NaN
            raise InputError(
                f"{store.shown} has lost the values of {name}. Copy it afresh, or run the sweep "
                "again with --overwrite."
            )
    if dataset.nbytes <= dask_above or (store.is_local and not _workers_see(store.url, dataset)):
        return dataset
    return _opened(store, chunks={})


def _opened(store: "Store", chunks: dict[str, int] | None = None) -> xr.Dataset:
    from episweep.cube.store import BEING_MADE

    # A model's name for a parameter, or a label, must not be taken for a date.
    options: dict[str, Any] = {"chunks": chunks, "decode_times": False, "decode_timedelta": False}
    path = Path(store.url)
    if store.is_local and path.is_file() and path.suffix.lower() == ".nc":
        return xr.open_dataset(path, engine="h5netcdf", **options)
    root = store.root()
    if root is None and not (store.is_local and path.exists()):
        raise InputError(f"There is no cube at {store.shown}. Check the path.")
    require_format(root["attributes"] if root else {}, store.shown)
    if not root or root["attributes"].get(BEING_MADE):
        raise InputError(f"The making of {store.shown} was cut short. Run the sweep again.")
    consolidated = bool(root.get("consolidated_metadata"))
    return xr.open_zarr(store.target, zarr_format=3, consolidated=consolidated, **options)


def _workers_see(path: str, dataset: xr.Dataset) -> bool:
    """Whether an active Dask client could read a cube. Its workers take a missing file for NaN."""
    if (client := active_client()) is None:
        return True
    identity = str(dataset.attrs.get("cube_id", ""))

    def sees() -> bool:  # nested, so that it travels whole
        return identity in Path(path, "zarr.json").read_text("utf-8")

    try:
        answers = client.run(sees)
    except Exception:
        return False
    return bool(answers) and all(answers.values())


def as_sweep(cube: CubeSource) -> xr.Dataset:
    """A cube that holds outcomes."""
    dataset = as_dataset(cube)
    if "outcome" not in dataset.data_vars:
        raise InputError("This cube holds no outcomes. Use one that `episweep run` has made.")
    return dataset


def blocks(dataset: xr.Dataset, points: int = 2**19) -> Iterator[xr.Dataset]:
    """The points of a cube in order, loaded about `points` at a time. Select variables first."""
    template = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
    stored = template.encoding.get("preferred_chunks", {})
    spans: dict[Any, list[slice]] = {}
    for dimension in reversed(template.dims):
        length, unit = dataset.sizes[dimension], stored.get(dimension, 1)
        # Whole stored chunks, so that none is read twice.
        step = max(1, points // unit * unit if points >= unit else points)
        spans[dimension] = [slice(first, first + step) for first in range(0, length, step)]
        points //= max(length, 1)
    for region in itertools.product(*(spans[dimension] for dimension in template.dims)):
        try:
            part = dataset.isel(dict(zip(template.dims, region, strict=True)))
            block = part.compute(scheduler="synchronous")  # not on a cluster: it is wanted here
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"Cannot read the cube: {quoted(error)}. Is it damaged?") from None
        yield block


def flat(block: xr.Dataset, name: str) -> np.ndarray:
    """A variable or a coordinate at each point of a block."""
    template = max(block.data_vars.values(), key=lambda variable: variable.ndim)
    return np.asarray(block[name].variable.set_dims(template.sizes).values).ravel()


def varied_names(dataset: xr.Dataset) -> list[str]:
    """The parameters and initial values that a cube varies."""
    space = recorded(dataset.attrs, "space")
    known = settable(recorded_model(dataset.attrs))
    names = [*space.get("points", ()), *space.get("vary", ())]
    if missing := [name for name in names if name in known and name not in dataset.coords]:
        raise InputError(
            f"The Dataset has lost its coordinate {missing[0]}. Select without drop=True."
        )
    return [name for name in names if name in known]


def fixed_values(dataset: xr.Dataset) -> dict[str, float]:
    """The model's defaults, with the values that the sweep set."""
    changed = recorded(dataset.attrs, "space").get("set", {})
    return recorded_model(dataset.attrs).parameters | changed


def count_codes(dataset: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """How many points have each outcome, and how many each cause."""
    outcomes, causes = np.zeros(len(Outcome), int), np.zeros(len(Cause), int)
    for block in blocks(dataset[["outcome", "cause"]].reset_coords(drop=True), 2**22):
        outcome = flat(block, "outcome")
        outcomes += np.bincount(outcome, minlength=len(Outcome))
        causes += np.bincount(flat(block, "cause")[outcome != 0], minlength=len(Cause))
    return outcomes, causes


def point_count(dataset: xr.Dataset) -> int:
    return math.prod(dataset["outcome"].shape)
