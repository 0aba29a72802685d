"""Tables saved as text: CSV, TSV and their relatives."""

import csv
import itertools
import re
from collections.abc import Iterator

from episweep.errors import InputError
from episweep.table.names import Vocabulary, tidy
from episweep.table.numbers import is_blank
from episweep.table.sheet import HEADER_WITHIN, Row, Sheet, blocks, find_header, no_header

# Ties go to the first. A table of one column is thus not split at its decimal commas.
_SEPARATORS = "\t;,|"
_SNIFFED_CHARACTERS = 100_000


def read_text_sheet(text: str, source: str, vocabulary: Vocabulary) -> Sheet:
    """The cells of a table, split at the separator that makes a header of parameter names."""
    head = [line[:_SNIFFED_CHARACTERS] for line in itertools.islice(lines_of(text), HEADER_WITHIN)]
    split = {mark: [split_line(line, mark) for line in head] for mark in _SEPARATORS}
    found = {mark: find_header(rows, vocabulary) for mark, rows in split.items()}
    mark = max(found, key=lambda x: (*found[x], len(split[x][found[x][1]]) if head else 0))
    if not found[mark][0]:
        # R and NumPy separate with spaces by default. Titles hold spaces too, so they come last.
        plain = [line if not set(line) & set(_SEPARATORS) else "" for line in head]
        spaced = [split_line(line, " ") for line in plain]
        found[" "], mark = find_header(spaced, vocabulary), " "
        if not found[mark][0]:
            widest = max(split.values(), key=lambda rows: max(map(len, _wordy(rows)), default=0))
            raise no_header(source, widest, vocabulary)
    above = found[mark][1]
    if mark != " " and '" ' in text:  # the csv module refuses spaces after a closing quote
        text = re.sub(rf'" +(?=[{mark}]|\n|\Z)', '"', text)
    rows = records(itertools.islice(lines_of(text), above, None), mark, source, above)
    headings = [tidy(cell) for cell in next(rows)]
    if mark == " " and headings[0] == "#":
        del headings[0]
    while len(headings) > 1 and mark == " " and not headings[-1]:
        headings.pop()
    if _has_row_names(head[above + 1 :], mark, len(headings)):
        headings.insert(0, "")
    return Sheet(source, headings, blocks(source, rows, above + 2, len(headings)), mark == ";")


def lines_of(text: str) -> Iterator[str]:
    """Lines, a slice at a time, as a list of them all would take several times the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from re.findall(r"[^\n]*\n|[^\n]+", text[start:end])
        start = end


def split_line(line: str, mark: str) -> list[str]:
    return next(csv.reader([line], delimiter=mark, skipinitialspace=True))


def _wordy(rows: list[list[str]]) -> Iterator[list[str]]:
    return ([cell for cell in row if cell[:1].isalpha()] for row in rows)


def records(lines: Iterator[str], mark: str, source: str, above: int) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True)
    try:
        yield from reader
    except csv.Error as error:
        raise InputError(
            f"{source}, line {above + reader.line_num}: {error}. Look there, or above it, for a "
            'quote that is not closed. A quote inside a cell is written twice: "".'
        ) from None


def _has_row_names(lines: list[str], mark: str, width: int) -> bool:
    """R's write.table gives its row names no heading, so each row is longer than the header."""
    lines = [line for line in lines if line.strip()]
    rows = [split_line(line, mark) for line in lines]
    if not rows or any(len(row) != width + 1 or is_blank(row[-1]) for row in rows):
        return False
    # Unquoted, a first cell between commas may be the whole part of a number such as 1,5.
    counted = mark != "," and all(row[0] == str(n) for n, row in enumerate(rows, start=1))
    return counted or all(line.startswith('"') for line in lines)
