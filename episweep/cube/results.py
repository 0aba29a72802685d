"""Storing the cube of an analysis, which is small and is written whole."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from episweep.cube.schema import Blueprint, differences, require_format
from episweep.cube.store import BEING_MADE, Store, storage_errors
from episweep.errors import InputError
from episweep.files import FIGURE_SUFFIXES, TABLE_SUFFIXES, require_writable

_MEND = "Mend that, or choose another place."


def checked_store(out: Any, blueprint: Blueprint, overwrite: bool) -> tuple[Store, bool]:
    """A place that the result may take, and whether the same result is there already."""
    store = Store.at(out)
    if store.is_local:
        if Path(store.url).suffix.lower() in (*FIGURE_SUFFIXES, *TABLE_SUFFIXES):
            raise InputError(
                f"A cube is a Zarr folder, so {store.shown} would mislead. Use -o NAME.zarr, with "
                "--plot for a figure or `episweep export` for a table."
            )
        require_writable(Path(store.url), store.shown)
    with storage_errors(f"Cannot write {store.shown}", _MEND):
        store.resumable(blueprint, overwrite=True)  # refuses whatever is not a cube
        held = (store.root() or {}).get("attributes")
    if not held or overwrite or held.get(BEING_MADE):
        return store, False
    require_format(held, store.shown)
    kind = blueprint.attributes["episweep_kind"]
    found = [f"it was not made by `episweep {kind}`"]
    if held.get("episweep_kind") == kind:
        found = differences(held, blueprint.attributes)
    if found:
        raise InputError(
            f"{store.shown} exists and holds a different result: {'; '.join(found[:4])}. "
            "Choose another output, or replace it with --overwrite."
        )
    return store, True


def write(store: Store, blueprint: Blueprint, arrays: Mapping[str, np.ndarray]) -> None:
    """Store a result. It counts as a cube only once it is whole."""
    unfinished = blueprint.attributes | {BEING_MADE: True}
    with storage_errors(f"Cannot write {store.shown}", _MEND), store.locked():
        store.create(dataclasses.replace(blueprint, attributes=unfinished))
        group: Any = zarr.open_group(store.target, mode="r+", zarr_format=3)
        for name, values in arrays.items():
            group[name][...] = values
        root = store.root() or {}
        del root["attributes"][BEING_MADE]
        store.put({"zarr.json": json.dumps(root, indent=1).encode()})
