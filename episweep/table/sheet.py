"""Finding the table in rows of cells: its header, then its rows in blocks."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

from episweep.errors import InputError, quoted, suggest
from episweep.table.names import Vocabulary, tidy
from episweep.table.numbers import Cells, is_blank, is_number

MAX_ROWS = 5_000_000
MAX_COLUMNS = 2000
MAX_CELLS = 50_000_000
HEADER_WITHIN = 200

# Small enough that a block's cells stay in the processor's cache.
_BLOCK_ROWS = 2000

Row = Sequence[object]


class NoHeaderError(InputError):
    """No row holds the headings that were looked for."""


class Block(NamedTuple):
    """Some rows, by column. `rows` holds the name of each row for messages."""

    rows: Sequence[object]
    columns: Sequence[Cells]


@dataclass(frozen=True)
class Sheet:
    """The cells of a table, before they have a meaning."""

    source: str
    headings: list[str]
    blocks: Iterable[Block]
    semicolons: bool = False


def find_header(rows: Sequence[Row], vocabulary: Vocabulary) -> tuple[int, int]:
    """How many parameters the likeliest header names (0 if there is none), and its index."""
    best, is_prose = (0, 0), False
    for index, row in enumerate(rows):
        cells = row[: MAX_COLUMNS + 1]
        words = [cell for cell in cells if isinstance(cell, str)]
        count = sum(1 for cell in words if vocabulary.matches(tidy(cell)))
        numeric = sum(map(is_number, cells))
        # Numbers end the search, unless they follow a title such as "Draws of k, gamma".
        if numeric and best[0] and not is_prose:
            break
        if count > numeric and count >= best[0] + is_prose:
            best, is_prose = (count, index), count == 1 and any(len(x.split()) > 2 for x in words)
    return best


def no_header(source: str, rows: Sequence[Row], vocabulary: Vocabulary) -> InputError:
    """Why no row names a parameter."""
    filled = [[cell for cell in row[:50] if not is_blank(cell)] for row in rows]
    if not any(filled):
        return NoHeaderError(
            f"{source} is empty. Give a row of parameter names, then a row per point."
        )
    if any(row and vocabulary.matches(tidy(row[0])) for row in filled):
        mend = "Its parameters run down a column: transpose it, so that each row is a point."
        return NoHeaderError(f"{source}: no row is a header of parameter names. {mend}")
    words = [row for row in filled if row and not any(map(is_number, row))]
    headings = [tidy(cell) for cell in max(reversed(words), key=len)] if words else []
    return no_parameters(source, headings, vocabulary)


def no_parameters(source: str, headings: Sequence[str], vocabulary: Vocabulary) -> InputError:
    for heading in headings[:50]:
        if meant := vocabulary.meant(heading, ()):
            return NoHeaderError(
                f"{source}: column {quoted(heading)} is not a parameter. Did you mean '{meant}'?"
            )
    found = f" Its headings are {', '.join(map(quoted, headings[:8]))}." if headings else ""
    return NoHeaderError(
        f"{source}: no column is named after a parameter.{found} Put the names in a row above "
        f"the numbers. {suggest('', vocabulary.names)}"
    )


def check_size(source: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{source} passes the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells. Split it, or remove the columns that are not needed."
        )


def blocks(source: str, rows: Iterator[Row], first: int, width: int) -> Iterator[Block]:
    """The rows that hold points. The first of `rows` has the number `first`."""
    while batch := list(itertools.islice(rows, _BLOCK_ROWS)):
        numbers: Sequence[int] = range(first, first + len(batch))
        first += len(batch)
        check_size(source, numbers[-1], width)
        if set(map(len, batch)) == {width}:
            columns = list(zip(*batch, strict=True))
            if _all_points(columns[0]):
                yield Block(numbers, columns)
                continue
        kept = {
            number: _fitted(source, number, row, width)
            for number, row in zip(numbers, batch, strict=True)
            if not (all(map(is_blank, row)) or _is_comment(row, width))
        }
        if kept:
            yield Block(list(kept), list(zip(*kept.values(), strict=True)))


def _all_points(leading: Row) -> bool:
    """A quick proof, from their first cells, that no row is blank or a comment."""
    if set(map(type, leading)) != {str}:
        return False
    texts = cast(Sequence[str], leading)
    return all(map(str.strip, texts)) and "#" not in "".join(texts)


def _is_comment(row: Row, width: int) -> bool:
    # Stan writes comments between the rows, and pasted Markdown leaves its fence. A full row is
    # data, whatever its label starts with.
    marked = isinstance(row[0], str) and re.match(r"#( |$)|```$", row[0])
    return bool(marked) and (len(row) != width or all(map(is_blank, row[1:])))


def _fitted(source: str, number: int, row: Row, width: int) -> Row:
    if not all(map(is_blank, row[width:])):
        raise InputError(
            f"{source}, row {number}: there are more cells than the {width} headings. Give every "
            "column a heading, and put quotes round a cell that holds the separator."
        )
    return [*row[:width], *[""] * (width - len(row))]
