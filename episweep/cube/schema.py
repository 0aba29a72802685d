"""The names, types and attributes of everything in a cube."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from episweep.errors import InputError, quoted
from episweep.model.language.about import DESCRIBING_KEYS
from episweep.model.language.build import build_model
from episweep.model.language.definition import (
    EXPRESSION_TABLES,
    Model,
    families,
    formulas,
    series_of,
    strata_of,
)
from episweep.model.language.derived_names import r0_name as r0_name
from episweep.model.language.growth import MAX_ENTRIES
from episweep.version import __version__, source_digest

FORMAT = 2
# A cube whose model has no other keys keeps format 1, so that every release can read it.
_KEYS_OF_FORMAT_1 = {"description", "infected", "forcing_period", "parameters", *EXPRESSION_TABLES}
# The kinds of cube that are computed chunk by chunk, with `outcome` to mark each chunk as done.
CHUNKED = ("sweep", "simulate")
# A table of JSON, whose shape depends on the kind of cube and on the release that made it.
Record = dict[str, Any]


@dataclass(frozen=True)
class Variable:
    """An array of a cube. One with `values` is written when the cube is made."""

    dimensions: tuple[str, ...]
    dtype: str
    attributes: Record = field(default_factory=dict)
    values: np.ndarray | None = None

    @property
    def fill(self) -> float | str:
        return "" if self.dtype == "str" else np.nan if self.dtype == "float64" else 0


@dataclass(frozen=True)
class Blueprint:
    """A cube before anything is computed."""

    sizes: dict[str, int]
    chunks: dict[str, int]
    coordinates: dict[str, Variable]
    outputs: dict[str, Variable]
    attributes: dict[str, object]

    @property
    def variables(self) -> dict[str, Variable]:
        return self.coordinates | self.outputs

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in variable.dimensions)

    @property
    def bytes(self) -> int:
        return sum(
            int(np.prod(self.shape(variable), dtype=float)) * (1 if variable.dtype == "int8" else 8)
            for variable in self.variables.values()
        )


def observables(model: Model) -> list[str]:
    """What X may be in `peak_X` and the like."""
    strata, names = strata_of(model), [*families(model), *formulas(model, "let"), *series_of(model)]
    names = [name for name in names if strata.size(name) <= MAX_ENTRIES]
    entries = (entry for name in names if strata.of(name) for entry in strata.entries(name))
    return list(dict.fromkeys([*names, "infected", *entries]))


def flag_attributes(codes: type[IntEnum], long_name: str) -> dict[str, object]:
    """CF attributes that name each value of a variable of codes."""
    meanings = " ".join(code.name for code in codes)
    return {"long_name": long_name, "flag_values": list(map(int, codes)), "flag_meanings": meanings}


def provenance(
    model: Model, space: Mapping[str, object], settings: Mapping[str, object], kind: str = "sweep"
) -> dict[str, object]:
    """A cube's attributes. Tables are JSON text, which every file format can hold."""
    seed = {"seed": space["seed"]} if "seed" in space else {}
    data = model.to_dict()
    return {
        "episweep_format": 1 if _KEYS_OF_FORMAT_1.issuperset(data) else FORMAT,
        "episweep_version": __version__,
        "episweep_digest": source_digest(),
        "episweep_kind": kind,
        "model_name": model.name,
        "model": json.dumps(data),
        "space": json.dumps(space),
        "settings": json.dumps(settings),
        **seed,
    }


def makers(attributes: Mapping[str, object]) -> list[str]:
    """Each episweep that has computed part of a cube, the first one first."""
    first = f"episweep {attributes.get('episweep_version')}"
    if "episweep_digest" in attributes:
        first += f" ({attributes['episweep_digest']})"
    return [first, *filter(None, str(attributes.get("episweep_resumed_by", "")).split("; "))]


def require_format(attributes: Mapping[str, object], where: str) -> None:
    """Refuse what is not a cube that this version can read."""
    found = attributes.get("episweep_format")
    if not isinstance(found, int | np.integer):
        raise InputError(
            f"{where} is not an episweep cube. Make one with: episweep run MODEL -o PATH"
        )
    if found > FORMAT:
        raise InputError(
            f"{where} has cube format {found}, which is newer than this episweep ({__version__}, "
            f"format {FORMAT}) can read. Upgrade episweep."
        )


def recorded(attributes: Mapping[str, object], key: str) -> Record:
    """The `model`, `space` or `settings` of a cube, as plain data."""
    try:
        data = json.loads(str(attributes[key]))
    except (KeyError, TypeError, ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise InputError(
            f"The cube's '{key}' attribute is missing or damaged. Run the sweep again."
        )
    return data


def recorded_model(attributes: Mapping[str, object]) -> Model:
    """The model of a cube, parsed and checked like any other."""
    name = str(attributes.get("model_name", "model"))
    return build_model(recorded(attributes, "model"), name, "The cube's model")


def _only_describes(path: str) -> bool:
    table, key, *_ = [*path.split(" "), ""]
    return table == "model" and key in DESCRIBING_KEYS


def differences(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    """How the run recorded in `new` differs from that in `old`."""

    def flat(data: object, path: str) -> dict[str, object]:
        if not isinstance(data, dict):
            return {path: data}
        return {p: v for key in data for p, v in flat(data[key], f"{path} {key}").items()}

    found = []
    for key in ("model", "space", "settings"):
        before, now = (flat(recorded(attributes, key), key) for attributes in (old, new))
        for path in before | now:
            if before.get(path) != now.get(path) and not _only_describes(path):
                was, wanted = (
                    quoted(x[path]) if x.get(path) is not None else "not given"
                    for x in (before, now)
                )
                found.append(f"{path} is {was} there and {wanted} here")
    order = [list(recorded(attributes, "space").get("vary", ())) for attributes in (old, new)]
    if not found and order[0] != order[1]:
        found.append(f"the axes are {', '.join(order[0])} there and {', '.join(order[1])} here")
    return found
