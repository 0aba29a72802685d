"""A model's data: the labels of its strata, and the values of its arrays."""

import math
import numbers
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from episweep.errors import InputError, quoted, suggest, whole
from episweep.model.language.keys import is_name
from episweep.model.language.strata import Strata, Stratum
from episweep.names import canonical
from episweep.table.arrays import Axis, read_array, read_labels
from episweep.table.cells import Cells, cells_of

MAX_GROUPS = 5000
MAX_TABLE_ENTRIES = 4_000_000
_MAX_STRATA, _MAX_LABEL_LENGTH = 10, 100
_FILE_KEYS = ("file", "column", "keys", "missing", "transpose")

# Reads one number, or arithmetic on numbers.
Number = Callable[[object], float]


def read_strata(given: object, folder: Path | None) -> Strata:
    """The strata under [strata]. `folder` is where their files are, or None if none may be read."""
    if not isinstance(given, Mapping) or not all(isinstance(x, Mapping) for x in given.values()):
        raise InputError(
            'each stratum is a table, such as [strata.age] with size = 3 and indices = ["i"].'
        )
    if len(given) > _MAX_STRATA:
        raise InputError(f"{len(given):,} strata are beyond the limit of {_MAX_STRATA}.")
    found = [_stratum(canonical(str(name)), table, folder) for name, table in given.items()]
    names = [name for one in found for name in (one.name, *one.indices)]
    for name in names:
        if not is_name(name):
            raise InputError(
                f"{quoted(name)} in [strata] is not a name. Use letters, digits and underscores."
            )
        if names.count(name) > 1:
            raise InputError(f"[strata] uses the name '{name}' twice. Rename one.")
    return Strata({one.name: one for one in found})


def _stratum(name: str, table: Mapping[str, object], folder: Path | None) -> Stratum:
    where = f"[strata.{quoted(name)[1:-1]}]"
    require_keys(table, ("labels", "size", "indices"), where)
    indices = table.get("indices")
    if isinstance(indices, str):
        indices = indices.split(",")
    if not isinstance(indices, list | tuple) or not 0 < len(indices) <= 20:
        raise InputError(f'{where} needs its indices, such as indices = ["i", "j"].')
    size = table.get("size")
    size = None if size is None else whole(f"the size of {where}", size, most=MAX_GROUPS)
    if "labels" in table:
        labels = _labels(table["labels"], where, folder)
    elif size:
        labels = [str(place + 1) for place in range(size)]
    else:
        raise InputError(f'{where} needs labels = ["young", "old"], or size = 2.')
    if size and size != len(labels):
        raise InputError(f"{where} has {len(labels):,} labels, but the size {size:,}. Keep one.")
    return Stratum(
        name, tuple(labels), tuple(canonical(str(x)) for x in indices), "labels" in table
    )


def _labels(given: object, where: str, folder: Path | None) -> list[str]:
    if isinstance(given, Mapping):
        require_keys(given, ("file", "column"), f"the labels of {where}")
        labels = read_labels(file_cells(given, folder), given.get("column"))
    elif isinstance(given, list | tuple | range) or np.ndim(given) == 1:  # type: ignore[arg-type]
        labels = [str(label).strip() for label in given]  # type: ignore[attr-defined]
    else:
        raise InputError(f'the labels of {where} must be a list, or {{ file = "..." }}.')
    if not 0 < len(labels) <= MAX_GROUPS:
        raise InputError(f"{where} has {len(labels):,} labels. Give 1 to {MAX_GROUPS:,}.")
    seen: dict[str, int] = {}
    for place, label in enumerate(labels, start=1):
        if not 0 < len(label) <= _MAX_LABEL_LENGTH or not label.isprintable():
            raise InputError(
                f"label {place} of {where} must be 1 to {_MAX_LABEL_LENGTH} printable characters."
            )
        if seen.setdefault(label, place) != place:
            raise InputError(
                f"labels {seen[label]} and {place} of {where} are both {quoted(label)}. Change one."
            )
    return labels


def read_values(
    given: object, strata: Sequence[Stratum], key: str, folder: Path | None, number: Number
) -> np.ndarray:
    """An array from one value, nested lists, a file, listed entries or a pandas object."""
    shape = tuple(map(len, strata))
    if math.prod(shape) > MAX_TABLE_ENTRIES:
        raise InputError(
            f"{key} has {math.prod(shape):,} entries, beyond the limit of {MAX_TABLE_ENTRIES:,}."
        )
    axes = axes_of(strata)
    if isinstance(given, Mapping) and "entries" in given:
        values = _listed_entries(given, shape, key, number)
    elif isinstance(given, Mapping):
        require_keys(given, _FILE_KEYS, f"the table of {key}")
        transpose, missing = given.get("transpose", False), given.get("missing")
        if not isinstance(transpose, bool) or (transpose and len(shape) > 2):
            raise InputError(f"transpose of {key} must be true or false, and needs a matrix.")
        absent = None if missing is None else number(missing)
        cells, order = file_cells(given, folder), slice(None, None, -1 if transpose else 1)
        values = read_array(cells, axes[order], key, given.get("column"), given.get("keys"), absent)
        values = values.T if transpose else values
    elif hasattr(given, "to_numpy") and hasattr(given, "index"):
        values = read_array(cells_of(given, f"the table of {key}"), axes, key)
    elif isinstance(given, list | tuple) or has_axes(given):
        values = np.array(nested_values(given, strata, key, number))
    else:
        values = np.full(shape, number(given))
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values


def axes_of(strata: Sequence[Stratum]) -> list[Axis]:
    return [Axis(one.name, len(one), one.labels if one.is_labelled else None) for one in strata]


def has_axes(given: object) -> bool:
    """Whether a value is an array of NumPy or of pandas."""
    return hasattr(given, "ndim") and given.ndim > 0


def as_data(values: np.ndarray) -> object:
    """An array as `read_values` reads it back: only its entries, if nearly all are zero."""
    if values.size > 100 and values.min() == values.max():
        return float(values.flat[0])
    if values.size > 100 and np.count_nonzero(values) < values.size / 5:
        places = zip((np.argwhere(values) + 1).tolist(), values[values != 0].tolist(), strict=True)
        return {"missing": 0, "entries": [[*place, value] for place, value in places]}
    return values.tolist()


def nested_values(
    given: object, strata: Sequence[Stratum], key: str, number: Number, row: str = ""
) -> object:
    if isinstance(given, np.ndarray):
        given = given.tolist()
    is_list, where = isinstance(given, list | tuple), f"item{row} of {key}" if row else key
    if not strata and not is_list:
        if isinstance(given, float | int) and not isinstance(given, bool) and abs(given) < 1e308:
            return float(given)
        return number(given)
    if not strata:
        raise InputError(f"{where} is a list, where one number is due. Add an index to the key.")
    if not isinstance(given, list | tuple) or len(given) != len(strata[0]):
        found = f"{len(given):,} items" if isinstance(given, list | tuple) else "one number"
        raise InputError(
            f"{where} has {found}, but {strata[0].name} has {len(strata[0]):,} groups. Give a "
            f"{'list' if strata[1:] else 'number'} for each."
        )
    return [
        nested_values(item, strata[1:], key, number, f"{row} {place}")
        for place, item in enumerate(given, start=1)
    ]


def _listed_entries(
    given: Mapping[str, object], shape: tuple[int, ...], key: str, number: Number
) -> np.ndarray:
    require_keys(given, ("entries", "missing"), f"the table of {key}")
    values, seen, rows = np.full(shape, number(given.get("missing", 0))), set(), given["entries"]
    for count, row in enumerate(rows if isinstance(rows, list) else [None], start=1):
        place = tuple(row[:-1]) if isinstance(row, list) else ()
        fits = len(place) == len(shape) and all(
            isinstance(at, numbers.Integral) and 0 < int(at) <= size
            for at, size in zip(place, shape, strict=True)
        )
        if not fits or place in seen or not isinstance(row, list):
            raise InputError(
                f"entry {count:,} of {key} must give a position for each index, then a value, and "
                "must not repeat another."
            )
        seen.add(place)
        values[tuple(at - 1 for at in place)] = nested_values(row[-1], (), key, number)
    return values


def file_cells(given: Mapping[str, object], folder: Path | None) -> Cells:
    file = given.get("file")
    if not isinstance(file, str | Path):
        raise InputError('a table needs the name of its file, as in { file = "contacts.csv" }.')
    if folder is None:
        raise InputError(f"it names the file {quoted(file)}, but must hold its tables itself.")
    if re.match(r"\w\w+://", str(file)):
        raise InputError(f"{quoted(file)} is not a local file. Download it, and give its path.")
    return cells_of(folder / os.path.expanduser(str(file).replace("\\", "/")))  # noqa: PTH111


def require_keys(table: Mapping[str, object], allowed: Sequence[str], where: str) -> None:
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {quoted(key)} in {where}. {suggest(str(key), allowed)}")
