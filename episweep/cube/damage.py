"""Finding the files of a stored cube that are lost or corrupt.

Zarr reads a missing chunk as NaN, and its error for a bad checksum names no file.
"""

import json
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from episweep.cube.codecs import ArrayMetadata, Place, StoredArray, array_files
from episweep.cube.schema import CHUNKED, Blueprint, recorded
from episweep.cube.store import ROOT, Store, arrays_of
from episweep.errors import InputError
from episweep.space.space import fingerprint

# An object store serves many files at once, but they must fit in memory.
_BATCH_FILES, _BATCH_BYTES = 256, 2**26
_FILES_NAMED = 4

# For each array, its damaged files with what is wrong with each.
Damage = dict[str, dict[str, str]]


def damage_of(store: Store, read: bool) -> Damage:
    """What is wrong with a cube's list of files and its axes and, with `read`, with any file."""
    root = store.root()
    listed = arrays_of(root)
    arrays = {name: one for name in listed if (one := StoredArray.of(name, listed[name]))}
    if root is None or not arrays:
        return {}
    sizes, attributes = store.sizes(), root["attributes"]
    own = _own_arrays(listed, arrays)
    digests = _recorded_digests(attributes) if own else {}
    outcome = arrays.get("outcome") if attributes.get("episweep_kind") in CHUNKED else None
    done = [place for place in outcome.places() if outcome.key(place) in sizes] if outcome else []

    damage: Damage = {}
    for name, array in arrays.items():
        is_given = name in digests or listed[name].get("dimension_names") == [name]
        needed: Iterable[Place] = ()
        if name in own and outcome and not is_given:
            needed = done
        # But for axes and columns, episweep 0.1 left out a chunk that held only NaN, 0 or "".
        elif (name in own and array.checksummed) or (is_given and array.dtype == "float64"):
            needed = array.places()
        # A run that is going on may have written a file since the listing.
        absent = (key for key in dict.fromkeys(map(array.key, needed)) if key not in sizes)
        found = {key: "missing" for key in absent if not store.has(key)}
        present = [key for key in map(array.key, array.places()) if key in sizes]
        if read or is_given:
            contents = read_in_batches(store, present, sizes)
            found |= {key: "corrupt" for key, data in contents if data and not array.is_sound(data)}
        found |= {key: "corrupt" for key in present if not array.may_be_whole(sizes[key])}
        is_unchecked = name in digests and not (found or array.checksummed)
        if is_unchecked and fingerprint(_values(store, name, listed[name])) != digests[name]:
            found[f"{name}/c"] = "missing or corrupt"
        if found:
            damage[name] = found
    return damage


def _own_arrays(listed: Mapping[str, ArrayMetadata], arrays: Mapping[str, StoredArray]) -> set[str]:
    """The arrays that episweep itself wrote.

    In a copy, xarray keeps the attributes and codecs, but leaves out chunks that hold only NaN or
    0. It gives each array of floats a `_FillValue`, by which a copy is known.
    """
    own = {name for name in arrays if "_FillValue" not in listed[name].get("attributes", ())}
    return own if any(arrays[name].dtype == "float64" for name in own) else set()


def _recorded_digests(attributes: Mapping[str, object]) -> dict[str, str]:
    """The digest of each coordinate whose values were listed."""
    space = recorded(attributes, "space")
    texts = {**space.get("vary", {}), **space.get("points", {})}
    return {name: text for name, text in texts.items() if "sha256" in str(text)}


def _values(store: Store, name: str, metadata: ArrayMetadata) -> np.ndarray:
    """The whole of a small array, read with the root's copy of its metadata."""
    import zarr
    from zarr.core.buffer import default_buffer_prototype

    keys = [key for key in store.sizes(name) if key != f"{name}/{ROOT}"]
    files = dict(zip((key[len(name) + 1 :] for key in keys), store.get(keys), strict=True))
    files[ROOT] = json.dumps(metadata).encode()
    buffers = {k: default_buffer_prototype().buffer.from_bytes(v or b"") for k, v in files.items()}
    values = np.asarray(zarr.open_array(buffers, mode="r", zarr_format=3)[...])
    return values if values.dtype.kind == "f" else values.astype(object)


def read_in_batches(
    store: Store, keys: Iterable[str], sizes: Mapping[str, int]
) -> Iterator[tuple[str, bytes | None]]:
    """Each file's name and content, in the order given."""
    batch, total = [], 0
    for key in keys:
        batch.append(key)
        total += sizes[key]
        if len(batch) == _BATCH_FILES or total >= _BATCH_BYTES:
            yield from zip(batch, store.get(batch), strict=True)
            batch, total = [], 0
    yield from zip(batch, store.get(batch), strict=True)


def describe_damage(damage: Damage) -> str:
    files = [f"{key} is {fault}" for found in damage.values() for key, fault in found.items()]
    text = ", ".join(files[:_FILES_NAMED])
    if len(files) > _FILES_NAMED:
        text += f", and {len(files) - _FILES_NAMED:,} more files, of {', '.join(damage)}"
    return text


def require_intact(store: Store, read: bool) -> None:
    """Refuse a damaged cube, naming the damage."""
    if damage := damage_of(store, read):
        raise InputError(
            f"{store.shown} is damaged: {describe_damage(damage)}. Run the command that made it "
            "again, without --overwrite, to repair it, or copy it afresh."
        )


def restore_given(store: Store, blueprint: Blueprint) -> list[str]:
    """Write again the metadata and the known coordinates that are damaged, and name them."""
    listed, damage, restored = arrays_of(store.root()), damage_of(store, read=False), []
    for name, variable in blueprint.variables.items():
        values = variable.values
        if values is not None and name not in damage and _holds(store, name, listed[name], values):
            values = None
        if values is not None or not _has_metadata(store, name):
            store.put(array_files(name, listed[name], values))
            restored.append(name)
    return restored


def _holds(store: Store, name: str, metadata: ArrayMetadata, values: np.ndarray) -> bool:
    found = _values(store, name, metadata)
    if values.dtype == object:
        return bool((found == values).all())
    # Another machine may space a logarithmic axis differently in the last digit.
    return bool(np.allclose(found, values, rtol=1e-14, atol=0))


def _has_metadata(store: Store, name: str) -> bool:
    try:
        return "shape" in json.loads(store.get([f"{name}/{ROOT}"])[0] or "")
    except (ValueError, TypeError):
        return False
