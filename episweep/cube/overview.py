"""What a cube holds, and how much of it is done, found a block at a time."""

import math
from typing import NotRequired, TypedDict

import numpy as np
import xarray as xr

from episweep.cube.datasets import blocks, count_codes, flat
from episweep.cube.schema import CHUNKED, Record, makers, recorded
from episweep.errors import warn
from episweep.outcomes import Cause, Outcome

# Beyond this many values, an overview would take minutes for their ranges alone.
_MOST_VALUES_READ = 10**9


class Column(TypedDict, total=False):
    dimensions: list[str]
    long_name: str
    units: str
    scale: str
    min: float
    max: float
    nan: int


class Overview(TypedDict):
    kind: str
    format: int
    version: str | None
    made_by: list[str]
    model: str | None
    description: str
    sizes: dict[str, int]
    bytes: int
    space: Record
    settings: Record
    coordinates: dict[str, Column]
    outputs: dict[str, Column]
    notes: list[str]
    # Of a sweep only.
    points: NotRequired[int]
    outcomes: NotRequired[dict[str, int]]
    causes: NotRequired[dict[str, int]]
    pending: NotRequired[int]


def share_text(part: int, whole: int) -> str:
    """A percentage that is never rounded to none or to all."""
    share = part / whole
    if 0.999 < share < 1:
        return "over 99.9%"
    return "under 0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def count_outcome(dataset: xr.Dataset, outcome: Outcome) -> int:
    """How many points have an outcome."""
    outcomes = blocks(dataset[["outcome"]].reset_coords(drop=True), 2**22)
    return sum(int(np.count_nonzero(flat(block, "outcome") == outcome)) for block in outcomes)


def unfinished_text(pending: int, points: int) -> str:
    return (
        f"The cube is unfinished: {pending:,} of {points:,} points ({share_text(pending, points)}) "
        "are pending. Run the same sweep again to finish it."
    )


def warn_if_unfinished(dataset: xr.Dataset) -> None:
    if _is_sweep(dataset) and (pending := count_outcome(dataset, Outcome.pending)):
        warn(unfinished_text(pending, dataset["outcome"].size))


def _is_sweep(dataset: xr.Dataset) -> bool:
    return dataset.attrs.get("episweep_kind", "sweep") in CHUNKED and "outcome" in dataset.data_vars


def overview(dataset: xr.Dataset) -> Overview:
    """The facts of `episweep info`, as plain data."""
    attributes = dataset.attrs
    space = recorded(attributes, "space")
    numeric = [one for one in dataset.variables.values() if one.dtype.kind == "f"]
    read = sum(one.size for one in numeric) <= _MOST_VALUES_READ
    facts: Overview = {
        "kind": attributes.get("episweep_kind", "sweep"),
        "format": attributes["episweep_format"],
        "version": attributes.get("episweep_version"),
        "made_by": makers(attributes),
        "model": attributes.get("model_name"),
        "description": recorded(attributes, "model").get("description", ""),
        "sizes": {str(name): size for name, size in dataset.sizes.items()},
        "bytes": dataset.nbytes,
        "space": space,
        "settings": recorded(attributes, "settings"),
        "coordinates": {str(name): _column(dataset[name], read) for name in dataset.coords},
        "outputs": {str(name): _column(dataset[name], read) for name in dataset.data_vars},
        "notes": [str(one.attrs["comment"]) for one in dataset.values() if "comment" in one.attrs],
    }
    if _is_sweep(dataset) and "cause" in dataset:
        outcomes, causes = count_codes(dataset)
        facts["points"] = dataset["outcome"].size
        facts["outcomes"] = {outcome.name: int(outcomes[outcome]) for outcome in Outcome}
        facts["causes"] = {one.name: int(causes[one]) for one in Cause if one and causes[one]}
        facts["pending"] = facts["outcomes"]["pending"]
    return facts


def _column(array: xr.DataArray, read: bool) -> Column:
    facts = Column(dimensions=list(map(str, array.dims)))
    for key in ("long_name", "units", "scale"):
        if key in array.attrs:
            facts[key] = array.attrs[key]
    if array.dtype.kind != "f" or not array.size or not (read or array.name in array.dims):
        return facts
    low, high, missing = math.nan, math.nan, 0
    name = f"array {array.name}"  # under its own name, an axis would become an index
    for block in blocks(xr.Dataset({name: array.variable.to_base_variable()}), 2**21):
        values = flat(block, name)
        low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
        missing += int(np.isnan(values).sum())
    return facts | {"min": float(low), "max": float(high), "nan": missing}
