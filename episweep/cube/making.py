"""Making a cube in a place: what may be resumed or replaced there, and what is never touched."""

import contextlib
import dataclasses
import json
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

import numpy as np

from episweep.cube.codecs import ArrayMetadata, StoredArray, array_files, new_metadata
from episweep.cube.schema import Blueprint, differences, require_format
from episweep.cube.store import (
    BEING_MADE,
    INNER_LOCK,
    ROOT,
    Root,
    Store,
    arrays_of,
    storage_errors,
)
from episweep.errors import InputError
from episweep.files import DRAFT, require_writable, sync

# The values in a chunk of a coordinate that is known beforehand.
_COORDINATE_CHUNK = 2**20
# The files that episweep or Zarr puts in an array's folder.
_OF_AN_ARRAY = re.compile(rf"(zarr\.json|writer|c([./]\d+)*)(\.\w+{re.escape(DRAFT)})?")
# Whoever ends a name in one of these expects such a file, and not a folder.
_FILE_SUFFIXES = {
    "table": "csv tsv tab txt dat xls xlsx xlsm ods nc nc4 cdf netcdf h5 hdf hdf5 parquet feather "
    "arrow json jsonl xml yaml yml npy npz pkl pickle mat rds rda rdata dta sav sqlite db tex "
    "latex md rst rtf doc docx odt",
    "figure": "png pdf svg jpg jpeg gif tif tiff bmp webp eps ps pgf emf html htm ppt pptx mp4",
    "archive or program": "zip tar gz tgz bz2 xz zst 7z toml sbml py ipynb",
}


def place_for(out: str | os.PathLike[str], blueprint: Blueprint) -> Store:
    """A place that holds a cube or nothing, and that can be written. Anything else is refused."""
    store = Store.at(out)
    if store.is_pattern:
        raise InputError(f"The URL {store.shown} holds one of * ? [. Choose a plainer name.")
    if store.is_local:
        require_writable(Path(store.url), store.shown)
    with place_errors(store):
        if not _holds_cube(store, blueprint):
            _require_folder_name(store)
    return store


def place_errors(store: Store) -> contextlib.AbstractContextManager[None]:
    """Report a store's failures as bad input."""
    return storage_errors(f"Cannot write {store.shown}", "Mend that, or choose another place.")


def _require_folder_name(store: Store) -> None:
    name = PurePosixPath(store.url)
    for kind, suffixes in _FILE_SUFFIXES.items():
        if name.suffix[1:].lower() in suffixes.split():
            more = {
                "table": ", then `episweep export` for a .csv or .nc table",
                "figure": ", with --plot for a .png, .pdf or .svg figure",
            }
            raise InputError(
                f"A cube is a Zarr folder, so {store.shown} would mislead. Use -o NAME.zarr"
                f"{more.get(kind, '')}."
            )


def _holds_cube(store: Store, blueprint: Blueprint) -> bool:
    """Whether a cube is here, in any state. Raises InputError if something else is."""
    if "episweep_format" in store.attributes():
        return True
    if not store.is_file():
        names = [name for name in store.entries() if not _is_clutter(name)]
        if not names:
            return False
        if store.has_lost_root():
            # It may be another program's Zarr group, which only its arrays can show.
            arrays = {name for name in names if _is_array(store, name)}
            if not arrays or not arrays.isdisjoint({"outcome", *blueprint.variables}):
                return True
    raise InputError(
        f"{store.shown} exists and is not an episweep cube, so it is never overwritten. "
        "Choose another output."
    )


def _is_clutter(name: str) -> bool:
    """Whether a folder with such an entry counts as empty. A new volume has `lost+found`."""
    is_draft = name.startswith(("zarr.", ".")) and name.endswith(DRAFT)
    return is_draft or name in (INNER_LOCK, "lost+found")


def kept_attributes(store: Store, blueprint: Blueprint, overwrite: bool) -> dict[str, object]:
    """The attributes of a cube that must not be replaced. Empty if a new one may be made."""
    if not _holds_cube(store, blueprint):
        return {}
    held = store.attributes()
    if not overwrite:
        if not held:
            raise InputError(
                f"{store.shown} is damaged: its {ROOT} is empty or cut short, so nothing says "
                "what it holds. Choose another output, or replace it with --overwrite."
            )
        require_format(held, store.shown)
        if not held.get(BEING_MADE):
            return held
    _old_arrays(store, blueprint)  # refuses a folder that is in the way
    return {}


def resumable(store: Store, blueprint: Blueprint, overwrite: bool) -> bool:
    """Whether the same sweep's cube is here. Anything else that would be lost is refused."""
    if not (held := kept_attributes(store, blueprint, overwrite)):
        return False
    found = differences(held, blueprint.attributes)
    if found or not _has_layout(arrays_of(store.root()), blueprint):
        what = f"a different sweep: {'; '.join(found[:4])}" if found else "an altered copy"
        raise InputError(
            f"{store.shown} exists and holds {what}. Choose another output, or replace it with "
            "--overwrite."
        )
    return True


def _has_layout(arrays: Mapping[str, ArrayMetadata], blueprint: Blueprint) -> bool:
    """Whether the arrays are laid out as `create` leaves them, whatever the size of a chunk."""
    outcome = StoredArray.of("outcome", arrays["outcome"]) if "outcome" in arrays else None
    if outcome is None or not set(blueprint.variables) <= set(arrays):
        return False
    for name, one in blueprint.variables.items():
        found = tuple(arrays[name]["shape"]), tuple(arrays[name].get("dimension_names") or ())
        if found != (blueprint.shape(one), one.dimensions):
            return False
        stored, leading = StoredArray.of(name, arrays[name]), outcome.chunk_shape[: len(found[0])]
        wanted = leading + found[0][len(leading) :]
        if one.values is None and not (
            stored and stored.dtype == one.dtype and stored.chunk_shape == wanted
        ):
            return False
    return True


def create(
    store: Store, blueprint: Blueprint, computed: Mapping[str, np.ndarray] | None = None
) -> None:
    """Make a cube in place of any that is here. It is empty, but for what is `computed` already."""
    old = _old_arrays(store, blueprint)
    attributes = blueprint.attributes | {"cube_id": uuid.uuid4().hex}
    # Until the last step this is a cube that holds nothing, whatever files it still has.
    root = Root(zarr_format=3, node_type="group", attributes=attributes | {BEING_MADE: True})
    store.put_root(root)
    if store.is_local:
        sync(Path(store.url).parent)
    _remove_arrays(store, old)
    others = " ".join(name for name in blueprint.coordinates if name not in blueprint.sizes)
    arrays: dict[str, ArrayMetadata] = {}
    for name, variable in blueprint.variables.items():
        if name.casefold() in map(str.casefold, arrays) and _is_array(store, name):
            raise InputError(
                f"This file system does not tell {name} from the same name in other letter "
                "case, and the cube needs both. Rename one in the model."
            )
        shape = blueprint.shape(variable)
        if variable.values is None:
            chunks = tuple(blueprint.chunks[dimension] for dimension in variable.dimensions)
        else:
            chunks = (min(shape[0], _COORDINATE_CHUNK),)
        if others and name in blueprint.outputs:
            linked = variable.attributes | {"coordinates": others}
            variable = dataclasses.replace(variable, attributes=linked)
        arrays[name] = new_metadata(variable, shape, chunks)
        store.put(array_files(name, arrays[name], (computed or {}).get(name, variable.values)))
    root["attributes"] = attributes
    root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    store.put_root(root)


def _old_arrays(store: Store, blueprint: Blueprint) -> list[str]:
    """The arrays that a new cube replaces. Refuses if anything else has a name that it needs."""
    root = store.root()
    listed, is_whole = arrays_of(root), bool(root and not root["attributes"].get(BEING_MADE))

    def is_old(name: str) -> bool:
        if name in listed or _is_array(store, name):
            return True
        # A crash can take an array's metadata, which leaves only its files to know it by.
        keys = [] if is_whole else list(store.sizes(name))
        return bool(keys) and len(_array_keys(name, keys)) == len(keys)

    entries = store.entries()
    old = [name for name in entries if is_old(name)]
    folded = {name.casefold() for name in entries if name not in old}
    for name in blueprint.variables:
        if name.casefold() in folded and name not in old and store.sizes(name):
            raise InputError(
                f"{store.shown}/{name} is not part of the cube there, and the new cube needs its "
                "name. Move it elsewhere, or choose another output."
            )
    return old


def _is_array(store: Store, name: str) -> bool:
    try:
        return bool(json.loads(store.get([f"{name}/{ROOT}"])[0] or "")["node_type"] == "array")
    except (ValueError, KeyError, TypeError, PermissionError):
        return False


def _array_keys(name: str, keys: list[str]) -> list[str]:
    return [key for key in keys if _OF_AN_ARRAY.fullmatch(key[len(name) + 1 :])]


def _remove_arrays(store: Store, names: list[str]) -> None:
    """Remove the files of some arrays. Any other files in their folders are left."""
    # `outcome` first: it holds an earlier run's claim, and vouches for the others.
    for name in sorted(names, key=lambda name: name != "outcome"):
        metadata = f"{name}/{ROOT}"
        keys = [key for key in _array_keys(name, list(store.sizes(name))) if key != metadata]
        # The chunks must never outlive the metadata that marks them as ours.
        store.remove_from(name, sorted(keys, reverse=True))
        store.remove_from(name, [metadata])


def redescribe(store: Store, blueprint: Blueprint) -> None:
    """Give a resumed cube the labels and units that its model has now. No value depends on them."""
    root = store.root()
    if root is None or root["attributes"]["model"] == blueprint.attributes["model"]:
        return
    arrays = arrays_of(root)
    for name, variable in blueprint.variables.items():
        old = arrays[name].get("attributes", {})
        kept = {key: value for key, value in old.items() if key not in ("long_name", "units")}
        arrays[name]["attributes"] = kept | variable.attributes
        store.put(array_files(name, arrays[name], None))
    root["attributes"] |= {key: blueprint.attributes[key] for key in ("model", "episweep_format")}
    store.put_root(root)
