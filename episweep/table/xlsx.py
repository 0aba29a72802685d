"""Tables saved as Excel workbooks."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from episweep.errors import InputError, quoted, warn
from episweep.table.names import Vocabulary, tidy
from episweep.table.numbers import is_blank
from episweep.table.sheet import (
    HEADER_WITHIN,
    MAX_COLUMNS,
    Row,
    Sheet,
    blocks,
    check_size,
    find_header,
    no_header,
)

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

MAX_UNPACKED_BYTES = 100_000_000
MAX_SHEETS = 100

# Programs other than spreadsheets write formulas without results, which then read as empty cells.
_UNCALCULATED = re.compile(rb"</f>\s*(?:<v ?/>|<v></v>)?\s*</c>")


def read_xlsx_sheet(data: bytes, source: str, vocabulary: Vocabulary) -> Sheet:
    """The cells of the one visible sheet that has a header of parameter names."""
    import openpyxl

    with _reading(source):
        _screen(data, source)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if len(sheets) > MAX_SHEETS:
            raise InputError(f"{source} has over {MAX_SHEETS} sheets. Save the table on its own.")
        heads = [list(itertools.islice(_rows(sheet), HEADER_WITHIN)) for sheet in sheets]
        found = [find_header(head, vocabulary) for head in heads]
        tables = [index for index, (count, _) in enumerate(found) if count]
        if not tables:
            raise no_header(source, max(heads, key=len, default=[]), vocabulary)
        if len(tables) > 1:
            titles = ", ".join(quoted(sheets[index].title) for index in tables)
            raise InputError(
                f"{source}: the sheets {titles} all have columns of parameters. "
                "Hide all but one, or save that one on its own."
            )
        sheet, above = sheets[tables[0]], found[tables[0]][1]
        if len(sheets) > 1:
            source = f"{source}, sheet {quoted(sheet.title)}"
        rows, width = [], 0
        for row in itertools.islice(_rows(sheet), above, None):
            rows.append(row)
            width = max(width, len(row))
            check_size(source, len(rows), width)
        hidden_rows, hidden_columns = _hidden(sheet)
    headings = [tidy(cell) for cell in rows[0]] + [""] * (width - len(rows[0]))
    filled = [number for number, row in enumerate(rows[1:], start=above + 2) if row]
    if unseen := [str(number) for number in filled if number in hidden_rows]:
        warn(
            f"{source} has {len(unseen):,} hidden or filtered-out {'rows' if unseen[1:] else 'row'}"
            f" ({', '.join(unseen[:10])}{', ...' * (len(unseen) > 10)}), read as points like the "
            "rest. To leave them out, delete them, or copy the visible rows to a new sheet."
        )
    for number, heading in enumerate(headings, start=1):
        if any(number in span for span in hidden_columns) and vocabulary.matches(heading):
            warn(f"{source}: the hidden column {quoted(heading)} is read like the others.")
    return Sheet(source, headings, blocks(source, iter(rows[1:]), above + 2, width))


def only_sheet(data: bytes, source: str) -> list[Row]:
    """The rows of the one visible sheet that holds anything."""
    import openpyxl

    with _reading(source):
        _screen(data, source)
        book = openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
        sheets = [x for x in visible if any(itertools.islice(_rows(x), HEADER_WITHIN))]
        if len(sheets) > 1:
            titles = ", ".join(quoted(sheet.title) for sheet in sheets[:10])
            raise InputError(
                f"{source} has the sheets {titles}. Hide all but one, or save that one on its own."
            )
        rows: list[Row] = []
        for row in _rows(sheets[0]) if sheets else ():
            rows.append(row)
            check_size(source, len(rows), len(row))
    return rows


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which play no part here.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever a damaged file makes its parts raise
        raise InputError(
            f"{source} is not a readable xlsx workbook: {quoted(error)}. "
            "Save it again as xlsx or CSV."
        ) from None


def _screen(data: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. "
                "Save the table as CSV."
            )
        for member in archive.infolist():
            with archive.open(member) as file:
                content = file.read(member.file_size)
            if member.filename.endswith((".xml", ".rels")) and (
                b"<!ENTITY" in content.replace(b"\0", b"")
            ):
                raise InputError(
                    f"{source} defines XML entities. Save it again from a spreadsheet."
                )
            for match in _UNCALCULATED.finditer(content):
                before = content[max(0, match.start() - 10_000) : match.start()]
                opening = before.rpartition(b"<c ")[2].partition(b">")[0]
                if b't="str"' not in opening:  # else the result is there, and is empty text
                    place = re.search(rb'r="([A-Z]+[0-9]+)"', opening)
                    raise InputError(
                        f"{source}: the formula in cell {place[1].decode() if place else '?'} has "
                        "no saved result. Open the file in a spreadsheet and save it."
                    )


def _hidden(sheet: "ReadOnlyWorksheet") -> tuple[set[int], list[range]]:
    """The numbers of the hidden rows and columns, which openpyxl drops when it only reads."""
    with sheet._get_source() as file:
        content = file.read()
    rows, columns, row = set(), [], 0
    for tag in re.finditer(rb"<(?:\w+:)?(row|col)\s([^<>]*)>", content):
        values = dict(re.findall(rb"""(\w+)=["']([^"']*)""", tag[2]))
        is_hidden = values.get(b"hidden") in (b"1", b"true")
        if tag[1] == b"row":
            row = int(values.get(b"r", row + 1))
            if is_hidden:
                rows.add(row)
        elif is_hidden:
            columns.append(range(int(values[b"min"]), int(values[b"max"]) + 1))
    return rows, columns


def _rows(sheet: "ReadOnlyWorksheet") -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong extent, which would cut the table
    for row in sheet.iter_rows(values_only=True):
        end = len(row) if row.count(None) < len(row) else 0
        while end and is_blank(row[end - 1]):
            end -= 1
        yield row[: min(end, MAX_COLUMNS + 1)]
