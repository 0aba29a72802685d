"""Tables of points: a column for each parameter, and labels that are carried along."""

import datetime
import itertools
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from episweep.errors import InputError, quoted, warn
from episweep.table.names import Vocabulary, is_unnamed, tidy
from episweep.table.numbers import Cells, NumberReader, is_number
from episweep.table.sheet import Block, Sheet, check_size, no_parameters
from episweep.table.summaries import check_summary_rows
from episweep.table.text import read_text_sheet
from episweep.table.xlsx import read_xlsx_sheet
from episweep.text import decode, read_bytes

MAX_BYTES = 500_000_000

_MISSING = {"", "NA", "NaN", "nan", "N/A", "#N/A"}


@dataclass(frozen=True, eq=False)
class Table:
    """Points by column: float64 for each parameter, and an object array of str for each label."""

    columns: dict[str, np.ndarray]
    labels: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def read_table(
    source: object,
    names: Sequence[str],
    reserved: Collection[str] = (),
) -> Table:
    """The points in a CSV, TSV or xlsx file or a DataFrame, whose columns may set `names`.

    No label is given a name in `reserved`, and such a heading is never taken for a parameter
    in another letter case.
    """
    vocabulary = Vocabulary(names, reserved)
    sheet = open_sheet(source, vocabulary, "The table of points")
    check_size(sheet.source, 0, len(sheet.headings))
    assigned = vocabulary.assign(sheet.headings, sheet.source)
    if not assigned:
        raise no_parameters(sheet.source, sheet.headings, vocabulary)
    reader = NumberReader(sheet.source, sheet.semicolons)
    parts: list[list[np.ndarray]] = [[] for _ in sheet.headings]
    for block in sheet.blocks:
        for index, cells in enumerate(block.columns):
            if index in assigned:
                parts[index].append(reader.read(cells, block.rows, sheet.headings[index]))
            else:
                parts[index].append(_texts(cells))
    if not parts[0]:
        raise InputError(f"{sheet.source} has a header but no rows. Add a row for each point.")
    reader.finish()
    columns = {name: np.concatenate(parts[index]) for index, name in assigned.items()}
    others = {i: np.concatenate(part) for i, part in enumerate(parts) if i not in assigned}
    return Table(columns, _labels(sheet, others, vocabulary, columns))


def open_sheet(source: object, vocabulary: Vocabulary, what: str) -> Sheet:
    """The cells of a file or a DataFrame, which messages call `what`."""
    if not isinstance(source, str | os.PathLike):
        return _frame_sheet(source, what)
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's version raises for ~nobody)
    data = read_bytes(path, MAX_BYTES)
    # The content decides, since a file's suffix is often wrong.
    if data.startswith(b"PK\x03\x04"):
        return read_xlsx_sheet(data, str(path), vocabulary)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls file, or has a password. Save it as xlsx or CSV.")
    return read_text_sheet(decode(data, str(path)), str(path), vocabulary)


def _frame_sheet(frame: object, source: str) -> Sheet:
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise InputError(
            f"{source} must be a CSV, TSV or xlsx file or a DataFrame, not {quoted(frame)}."
        )
    if frame.columns.nlevels > 1:
        raise InputError(f"{source} has several levels of headings. Keep the parameters' level.")
    check_size(source, *frame.shape)
    blank = frame.isna().all(axis="columns").to_numpy()
    if blank.any() and not blank.all():
        warn(f"{source} has rows with no values, which are left out: {blank.sum():,} of them.")
    index = frame.index[~blank]
    series = [frame.iloc[~blank, position] for position in range(frame.shape[1])]
    headings = [tidy(heading) for heading in frame.columns]
    if index.name is not None or not isinstance(frame.index, pandas.RangeIndex):
        levels = [n for n, name in enumerate(index.names) if name not in list(frame.columns)]
        series = [index.get_level_values(level) for level in levels] + series
        headings = [tidy(index.names[level]) for level in levels] + headings
    columns = [
        column.to_numpy()
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu"
        else np.where(column.isna(), None, column.to_numpy(dtype=object))
        for column in series
    ]
    return Sheet(source, headings, [Block(index, columns)] if len(index) else [])


def _texts(cells: Cells) -> np.ndarray:
    texts = np.empty(len(cells), dtype=object)
    stripped = (cell.strip() if type(cell) is str else _text(cell) for cell in cells)
    texts[:] = [text.replace("\u00a0", " ") for text in stripped]
    return texts


def _text(cell: object) -> str:
    if cell is None or (isinstance(cell, float | np.floating) and np.isnan(cell)):
        return ""
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).strip()


def _labels(
    sheet: Sheet, others: dict[int, np.ndarray], vocabulary: Vocabulary, given: Collection[str]
) -> dict[str, np.ndarray]:
    labels, unknown = {}, []
    for position, cells in others.items():
        heading = sheet.headings[position]
        sample = list(itertools.islice((cell for cell in cells if cell not in _MISSING), 200))
        if is_unnamed(heading) and (not sample or _counts_rows(cells)):
            continue
        # Half is enough, so that a few bad cells do not hide a misspelt parameter.
        if sample and 2 * sum(map(is_number, sample)) >= len(sample):
            if meant := vocabulary.meant(heading, given):
                raise InputError(
                    f"{sheet.source}: column {quoted(heading)} holds numbers, but is not a "
                    f"parameter. Did you mean '{meant}'? To carry it along as a label, "
                    "start its heading with 'label_'."
                )
            is_index = position == 0 and is_unnamed(heading)
            if not (is_index or heading.lower().startswith("label")):
                unknown.append(quoted(heading) if heading else f"column {position + 1}")
        check_summary_rows(sheet.source, cells)
        labels[vocabulary.label_name(heading, position)] = cells
    if unknown:
        listed = ", ".join(unknown[:10]) + (", ..." if len(unknown) > 10 else "")
        warn(
            f"{sheet.source}: the model has no parameter for the numbers in {listed}. "
            "They are carried along as labels, and change no result."
        )
    return labels


def _counts_rows(cells: np.ndarray) -> bool:
    """Whether a column only numbers the rows, from 0 as pandas does or from 1 as R does."""
    if cells[0] not in ("0", "1"):
        return False
    return all(cell == str(count) for count, cell in enumerate(cells, start=int(cells[0])))
