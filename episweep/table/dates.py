"""Dates as people write them, with no guess at whether the day or the month comes first."""

import datetime
import re
from collections.abc import Callable, Sequence

from episweep.errors import InputError, quoted
from episweep.table.cells import text_of

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_CLOCK = re.compile(r"[ t,]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))? ?([ap]m)?$")
# As in C's strptime, a year of two digits from this on is of the last century.
_PIVOT = 69


def date_of(cell: object, day_first: bool) -> datetime.datetime | None:
    """The date in a cell, or None. `day_first` matters only to one such as 03/04/2020."""
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None) - (cell.utcoffset() or datetime.timedelta())
    if isinstance(cell, datetime.date):
        return datetime.datetime(cell.year, cell.month, cell.day)
    text = text_of(cell)[:100]
    try:
        return date_of(datetime.datetime.fromisoformat(text), day_first)
    except (ValueError, OverflowError):
        pass
    try:
        return _written(text.lower(), day_first)
    except (ValueError, OverflowError):
        return None


def _written(text: str, day_first: bool) -> datetime.datetime | None:
    clock = datetime.time()
    if match := _CLOCK.search(text):
        hour = int(match[1]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[1])
        clock, text = datetime.time(hour, int(match[2]), int(match[3] or 0)), text[: match.start()]
    text = re.sub(r"(?<=[0-9])(?:st|nd|rd|th)\b|\bof\b", "", _WEEKDAY.sub("", text))
    numbers, words = re.findall("[0-9]+", text), re.findall(r"[^\W\d]+", text)
    months = [
        str(place + 1)
        for word in words
        for place, month in enumerate(_MONTHS)
        if len(word) > 2 and month.startswith(word)
    ]
    count = len(numbers) + len(months)
    if len(months) != len(words) or len(months) > 1 or not numbers or count not in (2, 3):
        return None
    year_first = len(numbers[0]) == 4
    year = numbers.pop(0 if year_first else -1)
    if count == 2:  # a whole month, which stands for its first day. 2020.5 is a number.
        if len(year) != 4 or ("." in text and not months):
            return None
        month, day = (months or numbers)[0], "1"
    elif months:
        month, day = months[0], numbers[0]
    else:
        month, day = numbers[::-1] if day_first and not year_first else numbers
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    return datetime.datetime.combine(
        datetime.date(century + int(year), int(month), int(day)), clock
    )


def read_dates(
    cells: Sequence[object], place: Callable[[int], str], day_first: bool | None
) -> list[datetime.datetime]:
    """Dates that are all written one way round. `place` names the cell at an index."""
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[date_of(cell, order) for cell in cells] for order in orders]
    whole = [[date for date in dates if date] for dates in readings if None not in dates]
    if not whole:
        at = max(dates.index(None) for dates in readings)
        problem = f"{quoted(text_of(cells[at]))} is not a date. Write it as in 2020-02-15."
        if not text_of(cells[at]):
            problem = "the cell is empty. Give it a date, or remove the row."
        elif any(date_of(cells[at], order) for order in (True, False)):
            problem = (
                f"{quoted(text_of(cells[at]))} has its day and month the other way round from "
                f"{'the dates before it' if day_first is None else 'day_first'}. Correct one."
            )
        raise InputError(f"{place(at)}: {problem}")
    for at, (one, other) in enumerate(zip(whole[0], whole[-1], strict=True)):
        if one != other:
            raise InputError(
                f"{place(at)}: {quoted(text_of(cells[at]))} is ambiguous, as day and month could "
                f"be either way round: {one:%Y-%m-%d} or {other:%Y-%m-%d}. Add day_first = true or "
                "day_first = false."
            )
    return whole[0]
