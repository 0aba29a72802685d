"""The tables under [series], each to a checked `Series`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from episweep.errors import InputError, choose
from episweep.model.language.arrays import (
    MAX_TABLE_ENTRIES,
    Number,
    axes_of,
    file_cells,
    has_axes,
    nested_values,
    require_keys,
)
from episweep.model.language.series import Series
from episweep.model.language.strata import Stratum
from episweep.table.series import read_series, read_times, require_rising

_KEYS = ("between", "after", "repeat", "origin", "day_first")
_FILE_KEYS, _LISTED_KEYS = ("file", "time", "column", "keys", "uneven"), ("times", "values")


def checked_series(
    key: str, given: object, strata: Sequence[Stratum], folder: Path | None, number: Number
) -> Series:
    """One table of [series]. Its faults leave it to the caller to name it."""
    if not isinstance(given, Mapping):
        raise InputError("it must be a table, with a file, or with times and values.")
    require_keys(
        given, (*(_FILE_KEYS if "file" in given else (*_LISTED_KEYS, "file")), *_KEYS), "it"
    )
    for flag in ("day_first", "uneven"):
        if not isinstance(given.get(flag, False), bool):
            raise InputError(f"{flag} must be true or false.")
    if "between" not in given:
        raise InputError(
            'it must say what holds between its times. Add between = "step" to keep each value '
            'until the next, or between = "linear".'
        )
    between = choose("value of between", given["between"], ("step", "linear"))
    if "after" in given and (given["after"] != "hold" or "repeat" in given):
        raise InputError('give either after = "hold", or a period such as repeat = 365.')
    if "file" in given:
        times, values = read_series(file_cells(given, folder), axes_of(strata), key, given)
    else:
        times, values = _listed(given, strata, number)
    if values.size > MAX_TABLE_ENTRIES:
        raise InputError(f"its {values.size:,} values pass the limit of {MAX_TABLE_ENTRIES:,}.")
    repeat = number(given["repeat"]) if "repeat" in given else None
    if repeat is not None and (repeat <= 0 or times[0] + repeat < times[-1]):
        raise InputError(
            f"its times run from {times[0]:g} to {times[-1]:g}, so it cannot repeat every "
            f"{repeat:g}. Give one period of values, or a longer repeat."
        )
    if repeat is None and times[0] > 0:
        mend = "Make origin its first date" if "origin" in given else "Add a value at time 0"
        raise InputError(f"it starts at t = {times[0]:g}, but every run starts at 0. {mend}.")
    values = values.reshape(len(times), *map(len, strata))
    return Series(key, times + 0.0, values + 0.0, between, "after" in given, repeat)


def _listed(
    given: Mapping[str, object], strata: Sequence[Stratum], number: Number
) -> tuple[np.ndarray, np.ndarray]:
    times, values = (_items(given.get(key)) for key in _LISTED_KEYS)
    if not times or not values:
        raise InputError('give it file = "data.csv", or times = [0, 7] and values = [1, 0.5].')
    if len(times) != len(values):
        raise InputError(
            f"it has {len(times):,} times, but {len(values):,} values. Give "
            f"{'a list of values' if strata else 'one value'} for each time."
        )

    def numbers(items: list[object], name: str, own: Sequence[Stratum]) -> np.ndarray:
        found = []
        for at, item in enumerate(items, start=1):
            try:
                found.append(nested_values(item, own, "it", number))
            except InputError as error:
                raise InputError(f"item {at} of {name}: {error}") from None
        return np.array(found, float)

    def place(index: int) -> str:
        return f"item {index + 1} of times"

    found = read_times(times, place, given, lambda: numbers(times, "times", ()))
    require_rising(found, place)
    return found, numbers(values, "values", strata)


def _items(given: object) -> list[object]:
    if has_axes(given):
        array = np.asarray(given)
        return list(array.astype("M8[s]").tolist() if array.dtype.kind == "M" else array.tolist())
    return list(given) if isinstance(given, list | tuple | range) else []
