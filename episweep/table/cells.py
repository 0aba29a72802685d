"""The cells of a table whose headings are not known beforehand."""

import io
import itertools
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from episweep.errors import InputError, quoted, suggest
from episweep.table.numbers import is_blank, is_number
from episweep.table.sheet import MAX_CELLS, Row
from episweep.table.text import lines_of, records, split_line
from episweep.table.xlsx import only_sheet
from episweep.text import decode, read_bytes

MAX_BYTES = 100_000_000

# Ties go to the first, so that a row is not split at its decimal commas.
_SEPARATORS = "\t;|, "
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 50, 100_000


@dataclass(frozen=True)
class Cells:
    """Rows of equal length, without titles, comments or blank rows."""

    source: str
    rows: list[Row]
    # The number of each row in its file.
    numbers: list[int]
    semicolons: bool = False

    @property
    def width(self) -> int:
        return len(self.rows[0])


def cells_of(table: object, name: str = "") -> Cells:
    """The cells of a CSV, TSV or xlsx file, or of a pandas object that messages call `name`."""
    if not isinstance(table, Path):
        buffer = io.StringIO()
        table.to_csv(buffer, sep="\t")  # type: ignore[attr-defined]
        return _text_cells(buffer.getvalue(), name)
    data, source = read_bytes(table, MAX_BYTES), str(table)
    if data.startswith(b"PK\x03\x04"):
        return _tidied(source, only_sheet(data, source))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{table} is an old .xls file, or has a password. Save it as xlsx or CSV.")
    return _text_cells(decode(data, source), source)


def _text_cells(text: str, source: str) -> Cells:
    lines = ["\n" if line.lstrip().startswith("#") else line for line in lines_of(text)]
    filled = itertools.islice(filter(str.strip, lines), _SNIFFED_LINES)
    head = [line[:_SNIFFED_CHARACTERS].strip(" \n") for line in filled]

    def splits_evenly(mark: str) -> bool:
        rows = [split_line(line, mark) for line in head]
        [(width, count)] = Counter(map(len, rows)).most_common(1) or [(0, 0)]
        if mark == " " and not all(is_number(row[-1]) for row in rows[-2:]):
            return False  # a column of labels such as "0 to 4"
        return (width > 1 and 2 * count >= len(rows)) or (len(rows[-1]) > 1 and mark != " ")

    mark = next(filter(splits_evenly, _SEPARATORS), "\t") if head else "\t"
    if mark == " ":
        lines = [line.strip() + "\n" for line in lines]
    return _tidied(source, list(records(iter(lines), mark, source, 0)), mark == ";")


def _tidied(source: str, rows: list[Row], semicolons: bool = False) -> Cells:
    kept: dict[int, Row] = {}
    for number, row in enumerate(rows, start=1):
        end = len(row)
        while end and is_blank(row[end - 1]):
            end -= 1
        if end:
            kept[number] = row[:end]
    if not kept:
        raise InputError(f"{source} is empty. Give it its rows.")
    width = max(map(len, kept.values()))
    if width * len(kept) > MAX_CELLS:
        raise InputError(f"{source} passes the limit of {MAX_CELLS:,} cells.")
    for number, below in itertools.pairwise(list(kept)):
        is_lone = len(kept[number]) == 1 < width and not is_number(kept[number][0])
        if not is_lone or (width == 2 and any(map(is_number, kept[below]))):
            break
        del kept[number]  # a title
    (number, first), *others = kept.items()
    is_short = len(rows[number - 1]) == width - 1 and not is_blank(first[0])
    has_words = not any(map(is_number, first)) or not any(is_number(row[0]) for _, row in others)
    if is_short and has_words and all(len(row) == width for _, row in others):
        kept[number] = ["", *first]  # R gives its row names no heading
    margin = min(
        next(x for x, cell in enumerate(row) if not is_blank(cell)) for row in kept.values()
    )
    filled: list[Row] = [[*row[margin:], *[""] * (width - len(row))] for row in kept.values()]
    return Cells(source, filled, list(kept), semicolons)


def column_of(cells: Cells, wanted: object) -> int:
    """The place of a column that is given by its heading, or by its position from 1."""
    headings = [text_of(cell) for cell in cells.rows[0]]
    if isinstance(wanted, int) and not isinstance(wanted, bool) and 0 < wanted <= cells.width:
        return wanted - 1
    if isinstance(wanted, str) and headings.count(wanted.strip()) == 1:
        return headings.index(wanted.strip())
    if isinstance(wanted, str) and wanted.strip() in headings:
        raise InputError(f"{cells.source} has two columns {quoted(wanted)}. Give its position.")
    named = [quoted(x)[1:-1] for x in headings if x and not is_number(x)]
    mend = f"{suggest(str(wanted), named)} Or give" if named else "Give"
    raise InputError(
        f"{cells.source} has no column {quoted(wanted)}. {mend} a position from 1 to {cells.width}."
    )


def text_of(cell: object) -> str:
    """A cell as a label. A workbook holds the label 5 as the number 5.0."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).replace("\u00a0", " ").strip()
