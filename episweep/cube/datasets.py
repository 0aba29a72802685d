"""Cubes as xarray Datasets, and reading them a block at a time."""

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from episweep.cube.client import active_client
from episweep.cube.schema import Blueprint, recorded, recorded_model, require_format
from episweep.errors import InputError, quoted
from episweep.model.language.definition import bare, settable
from episweep.outcomes import Cause, Outcome
from episweep.space.via import Via, checked_via

if TYPE_CHECKING:
    from episweep.cube.store import Store

CubeSource = xr.Dataset | str | os.PathLike[str]

# In a larger cube a corrupt file is found only when it is read, so that a slice stays cheap.
_MOST_BYTES_VERIFIED = 2**30
_UNREADABLE = (OSError, ValueError, RuntimeError)


def assemble(blueprint: Blueprint, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A cube in memory."""
    variables = {
        name: (one.dimensions, arrays.get(name, one.values), one.attributes)
        for name, one in blueprint.variables.items()
    }
    coordinates = {name: variables.pop(name) for name in blueprint.coordinates}
    return xr.Dataset(variables, coordinates, blueprint.attributes)


def as_dataset(cube: CubeSource, dask_above: int = -1, verify: bool = False) -> xr.Dataset:
    """A checked cube. One on disk is opened lazily: with Dask, if it has over so many bytes.

    Lost files are always found. `verify` reads the others too, unless that would take long.
    """
    if isinstance(cube, xr.Dataset):
        require_format(cube.attrs, "The Dataset")
        return cube
    from episweep.cube.damage import require_intact
    from episweep.cube.store import Store

    store = Store.at(cube)
    with _opening(store):
        require_intact(store, read=False)
        dataset = _opened(store)
        if verify and dataset.nbytes <= _MOST_BYTES_VERIFIED:
            require_intact(store, read=True)
    for name, axis in dataset.indexes.items():
        if axis.hasnans:  # Zarr reads a missing file as NaN
            raise InputError(f"{store.shown} has lost the values of {name}. Copy it afresh.")
    if dataset.nbytes <= dask_above or (store.is_local and not _workers_see(store.url, dataset)):
        return dataset
    return _opened(store, chunks={})


def undamaged_part(cube: CubeSource) -> xr.Dataset:
    """A cube without its damaged arrays, which may still be enough to repeat its run."""
    if isinstance(cube, xr.Dataset):
        return as_dataset(cube)
    from episweep.cube.damage import damage_of
    from episweep.cube.store import Store

    store = Store.at(cube)
    with _opening(store):
        return _opened(store, without=list(damage_of(store, read=False)))


@contextlib.contextmanager
def _opening(store: "Store") -> Iterator[None]:
    """Refuse what is no cube, and report a failure to open one as bad input."""
    from episweep.cube.store import BEING_MADE, ROOT, storage_errors

    try:
        with storage_errors(f"Cannot open {store.shown}", "Check the path, and your access to it."):
            if not _is_netcdf(store):
                if store.has_lost_root():
                    raise InputError(
                        f"{store.shown} is damaged: its {ROOT} is empty or cut short. Copy it "
                        "afresh, or run the command that made it again, with --overwrite."
                    )
                if not store.root() and not (store.is_local and Path(store.url).exists()):
                    raise InputError(f"There is no cube at {store.shown}. Check the path.")
                require_format(attributes := store.attributes(), store.shown)
                if attributes.get(BEING_MADE):
                    raise InputError(
                        f"The making of {store.shown} was cut short. Run the sweep again."
                    )
            yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"Cannot open {store.shown}: {quoted(error)}. Is it damaged?") from None


def _is_netcdf(store: "Store") -> bool:
    return store.is_local and Path(store.url).suffix.lower() == ".nc" and store.is_file()


def _opened(
    store: "Store", chunks: dict[str, int] | None = None, without: Sequence[str] = ()
) -> xr.Dataset:
    root = store.root()
    reader = (
        functools.partial(xr.open_dataset, engine="h5netcdf")
        if root is None
        else functools.partial(
            xr.open_zarr, zarr_format=3, consolidated=bool(root.get("consolidated_metadata"))
        )
    )
    # A model's name for a parameter, or a label, must not be taken for a date.
    dataset: xr.Dataset = reader(
        store.target,
        chunks=chunks,
        drop_variables=without,
        decode_times=False,
        decode_timedelta=False,
    )
    require_format(dataset.attrs, store.shown)
    return dataset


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
    dataset = as_dataset(cube, verify=True)
    if "outcome" not in dataset.data_vars or dataset.attrs.get("episweep_kind") == "simulate":
        raise InputError("This cube holds no outcomes. Use one that `episweep run` has made.")
    return dataset


def blocks(dataset: xr.Dataset, points: int = 2**19, over: str = "") -> Iterator[xr.Dataset]:
    """The points of a cube in order, loaded about `points` at a time. Select variables first.

    They are the points of the variable `over`, or else of the one with the most dimensions.
    """
    widest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
    template = dataset[over] if over else widest
    stored = template.encoding.get("preferred_chunks", {})
    spans: dict[Hashable, list[slice]] = {}
    for dimension in reversed(template.dims):
        length, unit = dataset.sizes[dimension], stored.get(dimension, 1)
        # Whole stored chunks, so that none is read twice.
        step = max(1, points // unit * unit if points >= unit else points)
        spans[dimension] = [slice(first, first + step) for first in range(0, length, step)]
        points //= max(length, 1)
    for region in itertools.product(*(spans[dimension] for dimension in template.dims)):
        yield loaded(dataset.isel(dict(zip(template.dims, region, strict=True))))


def loaded(dataset: xr.Dataset) -> xr.Dataset:
    """A Dataset in memory. An array that cannot be read is named."""
    try:
        return dataset.compute(scheduler="synchronous")  # not on a cluster: it is wanted here
    except _UNREADABLE as error:
        raise unreadable(dataset, error) from None


def unreadable(dataset: xr.Dataset, error: Exception) -> InputError:
    """The error for a Dataset whose reading has failed, with the array at fault."""
    for name, variable in dataset.variables.items():
        try:
            variable.copy(deep=False).notnull().any().compute(scheduler="synchronous")
        except _UNREADABLE:
            return InputError(
                f"The cube's {name} is damaged: {quoted(error)}. Run the command that made it "
                "again, without --overwrite, to repair it, or copy it afresh."
            )
    return InputError(f"Cannot use the Dataset: {quoted(error)}. Is it damaged, or altered?")


def flat(block: xr.Dataset, name: str) -> np.ndarray:
    """A variable or a coordinate at each point of a block."""
    template = max(block.data_vars.values(), key=lambda variable: variable.ndim)
    return np.asarray(block[name].variable.set_dims(template.sizes).values).ravel()


def varied_names(dataset: xr.Dataset) -> list[str]:
    """The parameters and initial values that a cube varies; and R0, if --via made it one."""
    space, via = recorded(dataset.attrs, "space"), recorded_via(dataset)
    model, names = recorded_model(dataset.attrs), [*space.get("points", ()), *space.get("vary", ())]
    known = settable(model) + ([via.target] if via else [])
    known += [name for name in names if bare(name) in model.tables]
    if missing := [name for name in names if name in known and name not in dataset.coords]:
        raise InputError(
            f"The Dataset has lost its coordinate {missing[0]}. Select without drop=True."
        )
    return [name for name in names if name in known]


def recorded_via(dataset: xr.Dataset) -> Via | None:
    """The parameter that was solved for at each point, and its target."""
    space = recorded(dataset.attrs, "space")
    given = [name for key in ("vary", "set", "points") for name in space.get(key, ())]
    return checked_via(recorded_model(dataset.attrs), space.get("via"), given)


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
