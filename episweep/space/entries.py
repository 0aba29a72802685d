"""Values for the entries of an array."""

from pathlib import Path

import numpy as np

from episweep.errors import InputError
from episweep.model.language.arrays import has_axes, read_values
from episweep.model.language.build import number
from episweep.model.language.definition import Model, strata_of
from episweep.names import INITIAL

_MOST_SET = 10_000


def listed_entries(model: Model, name: str, given: object) -> dict[str, float] | None:
    """The value of each entry, if an array is set to a list and not to one value."""
    array, strata = name if name in model.tables else name.removeprefix(INITIAL), strata_of(model)
    if isinstance(given, str) and given.lstrip().startswith("[") and "," in given:
        given = given.strip().removeprefix("[").removesuffix("]").split(",")
    if not strata.of(array) or not (isinstance(given, list | tuple) or has_axes(given)):
        return None
    if strata.size(array) > _MOST_SET:
        raise InputError(f"{name} has over {_MOST_SET:,} entries. Change its table in the model.")
    what = f"--set {name}"
    values = read_values(given, strata.of(array), what, Path(), lambda item: number(item, what))
    names = (name.removesuffix(array) + entry for entry in strata.entries(array))
    return dict(zip(names, values.ravel().tolist(), strict=True))


def is_uneven(model: Model, name: str) -> bool:
    """Whether a name is that of a whole table whose entries differ."""
    return name in model.tables and bool(np.ptp(model.tables[name]))
