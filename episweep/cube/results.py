"""Storing the cube of an analysis, which is small and is written whole."""

import os
from collections.abc import Mapping

import numpy as np

from episweep.cube.making import create, kept_attributes, place_errors, place_for
from episweep.cube.schema import Blueprint, differences
from episweep.cube.store import Store
from episweep.errors import InputError


def checked_store(
    out: str | os.PathLike[str], blueprint: Blueprint, overwrite: bool
) -> tuple[Store, bool]:
    """A place that the result may take, and whether the same result is there already."""
    store = place_for(out, blueprint)
    with place_errors(store):
        held = kept_attributes(store, blueprint, overwrite)
    if not held:
        return store, False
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
    with place_errors(store), store.locked():
        create(store, blueprint, arrays)
