"""The cube that `episweep.boundary` gives: its variables, and storing it."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from episweep.analysis.boundary.along import Along, parse_along
from episweep.analysis.boundary.search import BOUNDARIES, NOT_KNOWN, Bifurcation
from episweep.cube.schema import (
    Blueprint,
    Variable,
    differences,
    flag_attributes,
    provenance,
    recorded,
    recorded_model,
    require_format,
)
from episweep.errors import InputError
from episweep.files import FIGURE_SUFFIXES, TABLE_SUFFIXES, require_writable
from episweep.model.definition import Model
from episweep.space.space import SAMPLE, Space

if TYPE_CHECKING:
    from episweep.cube.store import Store

KIND = "boundary"


def blueprint_of(model: Model, along: Along, space: Space) -> Blueprint:
    coordinates, dimensions = {}, space.dimensions
    for axis in space.axes:
        for name in (*axis.columns, *axis.distributions):
            scale = {"scale": "log" if name in space.logarithmic else "linear"}
            coordinates[name] = Variable(
                (axis.dimension,), "float64", scale, axis.columns.get(name)
            )
        for name, labels in axis.labels.items():
            coordinates[name] = Variable((axis.dimension,), "str", {}, labels)

    def variable(dtype: str, meaning: str) -> Variable:
        return Variable(dimensions, dtype, {"long_name": meaning})

    outputs = {x: variable("float64", f"{along.name} at which {y}") for x, y in BOUNDARIES.items()}
    flags = flag_attributes(Bifurcation, "direction of the bifurcation")
    outputs["bifurcation"] = Variable(dimensions, "int8", flags)
    for name in BOUNDARIES:
        outputs |= {
            f"{name}_R0": variable("float64", f"basic reproduction number at {name}"),
            f"{name}_side": variable("int8", "1 if infection or oscillation lies above, -1 below"),
            f"{name}_crossings": variable("int8", f"crossings in range; {NOT_KNOWN} if not known"),
        }
    is_sampled = any(axis.dimension not in axis.columns for axis in space.axes)
    for name in coordinates:
        if name in outputs or (name == SAMPLE and is_sampled):
            raise InputError(
                f"The result has its own '{name}', so no input can share it. Rename it."
            )
    settings = {"along": {along.name: [along.low, along.high]}}
    sizes = dict(zip(dimensions, space.shape, strict=True))
    chunks = dict(zip(dimensions, space.chunk_shape(2**18), strict=True))
    attributes = provenance(model, space.record, settings, KIND)
    return Blueprint(sizes, chunks, coordinates, outputs, attributes)


def recorded_along(attributes: Mapping[str, Any]) -> Along:
    return parse_along(recorded_model(attributes), recorded(attributes, "settings").get("along"))


def checked_store(out: Any, blueprint: Blueprint, overwrite: bool) -> tuple["Store", bool]:
    """A place that the result may take, and whether the same result is there already."""
    from episweep.cube.store import BEING_MADE, Store, storage_errors

    store = Store.at(out)
    if store.is_local:
        if Path(store.url).suffix.lower() in (*FIGURE_SUFFIXES, *TABLE_SUFFIXES):
            raise InputError(
                f"A cube is a Zarr folder, so {store.shown} would mislead. Use -o NAME.zarr, with "
                "--plot for a figure or `episweep export` for a table."
            )
        require_writable(Path(store.url), store.shown)
    with storage_errors(f"Cannot write {store.shown}", "Mend that, or choose another place."):
        store.resumable(blueprint, overwrite=True)  # refuses whatever is not a cube
        held = (store.root() or {}).get("attributes")
    if not held or overwrite or held.get(BEING_MADE):
        return store, False
    require_format(held, store.shown)
    same_kind = held.get("episweep_kind") == KIND
    if found := differences(held, blueprint.attributes) if same_kind else ["it is no boundary"]:
        raise InputError(
            f"{store.shown} exists and holds a different result: {'; '.join(found[:4])}. "
            "Choose another output, or replace it with --overwrite."
        )
    return store, True


def write(store: "Store", blueprint: Blueprint, arrays: Mapping[str, np.ndarray]) -> None:
    """Store a result. It counts as a cube only once it is whole."""
    import zarr

    from episweep.cube.store import BEING_MADE, storage_errors

    unfinished = blueprint.attributes | {BEING_MADE: True}
    mend = "Mend that, or choose another place."
    with storage_errors(f"Cannot write {store.shown}", mend), store.locked():
        store.create(dataclasses.replace(blueprint, attributes=unfinished))
        group: Any = zarr.open_group(store.target, mode="r+", zarr_format=3)
        for name, values in arrays.items():
            group[name][...] = values
        root = store.root() or {}
        del root["attributes"][BEING_MADE]
        store.put({"zarr.json": json.dumps(root, indent=1).encode()})
