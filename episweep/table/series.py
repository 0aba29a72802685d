"""Tables of values over time: a column of times, and a column or a key for each group."""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from episweep.errors import InputError, quoted
from episweep.table.arrays import Axis, Body, body_of, places_along, value_column
from episweep.table.cells import Cells, column_of, text_of
from episweep.table.dates import date_of, read_dates
from episweep.table.numbers import is_number

# Steps within this factor count as equal, as months do.
_EVEN = 1.12
# Times are meant to be evenly spaced if this share of their steps is. Dates nearly always are.
_MOSTLY, _MOSTLY_FOR_DATES = 0.7, 0.5

# Names the time at an index, as in "cases.csv, row 4".
Place = Callable[[int], str]


def read_series(
    cells: Cells, axes: Sequence[Axis], name: str, options: Mapping[str, object]
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and a row of values for each. `options` are the keys of the series."""
    time, column, keys = options.get("time", 1), options.get("column"), _listed(options.get("keys"))
    body = body_of(cells, [time, *_listed(column), *keys])
    at, rows = column_of(cells, time), cells.numbers[body.has_header :]

    def place(index: int) -> str:
        return f"{cells.source}, row {rows[index]}"

    def numbers() -> np.ndarray:
        return body.numbers([at])[:, 0]

    times = read_times(body.column(at), place, options, numbers)
    if keys:
        first, values = _long(
            body, times, [at, *(column_of(cells, x) for x in keys)], axes, name, column
        )
    else:
        first, values = np.arange(len(times)), body.numbers(_columns(body, at, axes, name, column))
    require_rising(times[first], lambda index: place(first[index]))
    if not options.get("uneven"):
        _require_even(times[first], lambda index: place(first[index]), "origin" in options)
    return times[first], values


def _listed(given: object) -> list[object]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def read_times(
    cells: Sequence[object],
    place: Place,
    options: Mapping[str, object],
    numbers: Callable[[], np.ndarray],
) -> np.ndarray:
    """Days since the origin, if there is one, and otherwise the plain `numbers`."""
    if "origin" not in options:
        if not is_number(cells[0]) and any(date_of(cells[0], order) for order in (True, False)):
            raise InputError(
                "its times are dates, so it needs the date of t = 0, such as origin = "
                f'"{text_of(cells[0])[:40]}".'
            )
        return numbers()
    if is_number(cells[0]) and not date_of(cells[0], True):
        raise InputError("its times are numbers, not dates. Remove origin.")
    day_first = options.get("day_first")
    *dates, origin = read_dates(
        [*cells, options["origin"]],
        lambda index: place(index) if index < len(cells) else "origin",
        None if day_first is None else bool(day_first),
    )
    return np.array([(date - origin) / datetime.timedelta(days=1) for date in dates])


def require_rising(times: np.ndarray, place: Place) -> None:
    for at in np.flatnonzero(np.diff(times) <= 0)[:1]:
        if times[at] == times[at + 1]:
            raise InputError(f"{place(at + 1)}: the time before is repeated. Keep one of the two.")
        raise InputError(f"{place(at + 1)}: the time goes backward. Put the earliest first.")


def _require_even(times: np.ndarray, place: Place, are_dates: bool) -> None:
    """Refuse a gap in times that are otherwise evenly spaced."""
    if len(steps := np.diff(times)) < 2:
        return
    usual = float(np.quantile(steps, 0.5, method="lower"))
    even = (steps < _EVEN * usual) & (steps > usual / _EVEN)
    is_regular = even.mean() >= (_MOSTLY_FOR_DATES if are_dates else _MOSTLY)
    if is_regular and (even.sum() > 1 or usual == 1):
        for at in np.flatnonzero(steps > 1.5 * usual)[:1]:
            raise InputError(
                f"{place(at + 1)}: there is a gap of {steps[at]:g}{' days' * are_dates} before "
                f"this time, where the usual step is {usual:g}. Add what is missing, or add "
                "uneven = true to bridge it."
            )


def _columns(body: Body, time: int, axes: Sequence[Axis], name: str, column: object) -> list[int]:
    """The column of each group."""
    cells = body.cells
    if not axes:
        return [value_column(body, column, [time], name)]
    [axis, *more] = axes
    if more or not (column is None or isinstance(column, list | tuple)):
        raise InputError(
            f"{name} needs values for each group. Name the columns that hold their labels, as in "
            f'keys = ["{axis.name}"]' + ", or list a column for each group." * (not more)
        )
    others = [at for at in range(cells.width) if at != time]
    if column is not None:
        found = [column_of(cells, one) for one in _listed(column)]
    elif axis.labels and body.has_header:
        found = [column_of(cells, label) for label in axis.labels]
    else:
        found = others
    if len(found) != axis.size:
        raise InputError(
            f"{name} has {len(found):,} columns, but {axis.name} has {axis.size:,} groups. List "
            "one for each, as in column = [2, 3]."
        )
    return found


def _long(
    body: Body,
    times: np.ndarray,
    columns: Sequence[int],
    axes: Sequence[Axis],
    name: str,
    column: object,
) -> tuple[np.ndarray, np.ndarray]:
    """From a row for each time and group: the first row at each time, and the values then."""
    source, shape = body.cells.source, [axis.size for axis in axes]
    if len(columns) - 1 != len(axes):
        raise InputError(f"{name} needs a column in keys for each index, {len(axes)} in all.")
    labels = [body.labels(at) for at in columns[1:]]
    entries = np.ravel_multi_index(places_along(source, axes, labels), shape)
    values = body.numbers([value_column(body, column, columns, name)])[:, 0]
    distinct, first, moments = np.unique(times, return_index=True, return_inverse=True)
    order = np.argsort(entries, kind="stable")
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(entries[order]))):
        places = [f"{source}, {labels[0].places[row]}" for row in rows]
        require_rising(times[rows], places.__getitem__)
    if len(distinct) * math.prod(shape) > len(values):
        at = int(np.argmax(np.bincount(moments) < math.prod(shape)))
        absent = np.setdiff1d(np.arange(math.prod(shape)), entries[moments == at])[0]
        pairs = zip(axes, np.unravel_index(absent, shape), strict=True)
        shown = " and ".join(quoted(x.labels[i] if x.labels else int(i) + 1) for x, i in pairs)
        raise InputError(
            f"{source}, {labels[0].places[first[at]]}: at this time there is a gap, with no row "
            f"for {shown}. Add one."
        )
    found = np.empty((len(distinct), math.prod(shape)))
    found[moments, entries] = values
    return first, found
