"""Cells to numbers, in the notations of different countries, with no guessing between them."""

import datetime
import decimal
import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple, SupportsFloat, TypeGuard, cast

import numpy as np

from episweep.errors import InputError, quoted
from episweep.numerals import likely_value

# One column of some rows.
Cells = Sequence[object] | np.ndarray

_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,4})?")
_GROUPED = re.compile(r"([-+]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\2[0-9]{3})*)(?!\2)([.,][0-9]*)?")
# In cells joined by line ends: a mark as in 1,234, which may be either kind, and one that cannot.
_EITHER = r" *[-+]?[1-9][0-9]{0,2}[MARK][0-9]{3} *(?=\n)"
_DOUBTFUL = {mark: re.compile(r"\n" + _EITHER.replace("MARK", mark)) for mark in ".,"}
_DECIMAL = {
    mark: re.compile(rf"\n(?!{_EITHER.replace('MARK', mark)})[^\n{mark}]*[{mark}]") for mark in ".,"
}


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_number(cell: object) -> bool:
    """Whether a cell is a number in some notation."""
    if isinstance(cell, str):
        return _plain(cell) is not None
    return _is_real(cell)


def _is_real(cell: object) -> TypeGuard[SupportsFloat]:
    return isinstance(cell, numbers.Real | decimal.Decimal) and not isinstance(cell, bool)


def _as_float(cell: SupportsFloat) -> float:
    try:
        return float(cell)
    except (OverflowError, ValueError):
        return math.nan


def _plain(cell: str) -> str | None:
    """A number's text with no thousands marks or percent sign. Its decimal mark is kept."""
    if len(cell) > 400 or re.search("[⁰¹²³⁴⁵⁶⁷⁸⁹₀-₉]", cell):  # NFKC would turn 10² into 102
        return None
    text = re.sub("[−–‒‐‑]", "-", unicodedata.normalize("NFKC", cell)).strip(" \t\n\u200b\ufeff")
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if not _PLAIN.fullmatch(text):
        if not (match := _GROUPED.fullmatch(text)):
            return None
        # The exponent marks the number as beyond doubt.
        text = match[1].replace(match[2], "") + (match[3] or "") + "e0"
    if percent:
        digits, _, power = text.lower().partition("e")
        return f"{digits}e{int(power or 0) - 2}"
    return text


class _Doubt(NamedTuple):
    """A block with cells like 1,234, which were read as decimals for the time being."""

    first_place: str
    first_cell: str
    text: str
    values: np.ndarray


class NumberReader:
    """Reads one table's numbers block by block, noting which decimal marks they use."""

    def __init__(self, source: str, semicolons: bool) -> None:
        self.source, self.semicolons = source, semicolons
        self.decimal_marks: set[str] = set()
        self.thousands_marks: set[str] = set()
        self.doubts: dict[str, list[_Doubt]] = {}

    def read(self, cells: Cells, rows: Sequence[object], column: str) -> np.ndarray:
        """A block of one column as float64. `rows` names each cell's row."""
        values = None
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiu":
            values = cells.astype(np.float64)
        elif set(map(type, cells)) == {str}:
            values = self.at_once(cast(Sequence[str], cells), rows, column)
        if values is None:
            values = self.one_by_one(cells, rows, column)
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self.bad(cells[index], rows[index], column)
        return values

    def at_once(
        self, cells: Sequence[str], rows: Sequence[object], column: str
    ) -> np.ndarray | None:
        text = "\n".join(cells)
        if not text.isascii() or "_" in text or text.count("\n") != len(cells) - 1:
            return None
        try:
            pointed = text.replace(",", ".").split("\n") if "," in text else cells
            values = np.fromiter(map(float, pointed), np.float64, len(cells))
        except ValueError:
            return None
        self.note_marks(text, values, rows, column)
        return values

    def one_by_one(self, cells: Cells, rows: Sequence[object], column: str) -> np.ndarray:
        values = np.empty(len(cells))
        texts = [""] * len(cells)
        for index, cell in enumerate(cells):
            if isinstance(cell, str) and (text := _plain(cell)) is not None:
                texts[index] = text
                self.thousands_marks.update(x for x in ".," if x in cell and x not in text)
                values[index] = float(text.replace(",", "."))
            elif _is_real(cell):
                values[index] = _as_float(cell)
            else:
                raise self.bad(cell, rows[index], column)
        self.note_marks("\n".join(texts), values, rows, column)
        return values

    def note_marks(
        self, text: str, values: np.ndarray, rows: Sequence[object], column: str
    ) -> None:
        text = f"\n{text}\n"
        for mark in ".,":
            if mark not in text:
                continue
            if mark not in self.decimal_marks and _DECIMAL[mark].search(text):
                self.decimal_marks.add(mark)
            if match := _DOUBTFUL[mark].search(text):
                row = rows[text.count("\n", 0, match.start())]
                doubt = _Doubt(self.place(row, column), match[0].strip(), text, values)
                self.doubts.setdefault(mark, []).append(doubt)

    def finish(self) -> None:
        """Settle cells like 1,234, in place, by what other cells show their mark to mean."""
        marks = self.decimal_marks or (set() if self.semicolons else {"."})
        for mark, doubts in self.doubts.items():
            if mark in self.thousands_marks - self.decimal_marks:
                for doubt in doubts:
                    for index, cell in enumerate(doubt.text.split("\n")[1:-1]):
                        if _DOUBTFUL[mark].match(f"\n{cell}\n"):
                            doubt.values[index] = float(cell.replace(mark, ""))
            elif marks != {mark} or mark in self.thousands_marks:
                place, text = doubts[0].first_place, doubts[0].first_cell
                raise InputError(
                    f"{place}: '{text}' is ambiguous, as '{mark}' may mark decimals or thousands. "
                    f"Write {text.replace(mark, '')} or {text}0, whichever is meant."
                )

    def place(self, row: object, column: str) -> str:
        shown = row if isinstance(row, numbers.Integral) else quoted(row)
        return f"{self.source}, row {shown}, column {quoted(column)}"

    def bad(self, cell: object, row: object, column: str) -> InputError:
        if is_blank(cell):
            problem = "the cell is empty. Give it a number, or remove the row."
        elif isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
            problem = (
                f"{quoted(cell)} is a date or time. Format the cell as a number and retype it."
            )
        else:
            meant = likely_value(cell) if isinstance(cell, str) else None
            mend = "Write one such as 0.25 or 1e-3."
            if meant is not None:
                mend = f"Write one plain number, with no unit or remark: {meant:.12g}"
            problem = f"{quoted(cell)} is not a finite number. {mend}"
        return InputError(f"{self.place(row, column)}: {problem}")
