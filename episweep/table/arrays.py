"""Tables of a model's data: columns, matrices and long tables, matched to its strata."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episweep.errors import InputError, quoted, suggest
from episweep.table.cells import Cells, column_of, text_of
from episweep.table.numbers import NumberReader, is_blank, is_number


class Axis(NamedTuple):
    name: str
    size: int
    # None if its groups are only counted.
    labels: Sequence[str] | None


class _Labels(NamedTuple):
    """A table's labels along one axis, and where each stands, as in "row 4"."""

    texts: list[str]
    places: list[str]


@dataclass(frozen=True)
class Body:
    """A table with its heading row, if it has one, set apart."""

    cells: Cells
    has_header: bool

    def __len__(self) -> int:
        return len(self.cells.rows) - self.has_header

    def column(self, at: int) -> list[object]:
        return [row[at] for row in self.cells.rows[self.has_header :]]

    def heading(self, at: int) -> str:
        return (text_of(self.cells.rows[0][at]) if self.has_header else "") or str(at + 1)

    def labels(self, at: int) -> _Labels:
        rows = self.cells.numbers[self.has_header :]
        return _Labels(list(map(text_of, self.column(at))), [f"row {number}" for number in rows])

    def is_numeric(self, at: int) -> bool:
        sample = self.column(at)[:200]
        return 2 * sum(map(is_number, sample)) >= len(sample)

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        reader, rows = NumberReader(self.cells.source, self.cells.semicolons), self.cells.numbers
        found = [
            reader.read(self.column(at), rows[self.has_header :], self.heading(at))
            for at in columns
        ]
        reader.finish()
        return np.stack(found, axis=1)


def read_labels(cells: Cells, column: object) -> list[str]:
    """The labels in a column. In a long table, which repeats them, each is taken once."""
    at = 0 if column is None else column_of(cells, column)
    body = body_of(cells, [column])
    texts, places = body.labels(at)
    if "" in texts:
        raise InputError(
            f"{cells.source}, {places[texts.index('')]}: the label is empty. Give one."
        )
    counts = Counter(texts)
    if 2 * len(counts) > len(texts):
        _require_distinct(cells.source, _Labels(texts, places), texts)
    return list(counts)


def read_array(
    cells: Cells,
    axes: Sequence[Axis],
    name: str,
    column: object = None,
    keys: object = None,
    missing: float | None = None,
) -> np.ndarray:
    """The array `name`. With `keys`, each row gives the labels and the value of one entry."""
    if keys is not None:
        listed = list(keys) if isinstance(keys, list | tuple) else [keys]
        if len(listed) != len(axes):
            raise InputError(f"{name} needs a column in keys for each index, {len(axes)} in all.")
        body = body_of(cells, [column, *listed])
        columns = [column_of(cells, key) for key in listed]
        values = body.numbers([value_column(body, column, columns, name)])[:, 0]
        return _long(body, axes, name, [body.labels(at) for at in columns], values, missing)
    if len(axes) == 1:
        return _vector(cells, axes[0], name, column, missing)
    if len(axes) > 2 or column is not None:
        raise InputError(f"{name} is read from a long table, so it needs keys. {_keys_hint(cells)}")
    return _matrix(cells, axes, name, missing)


def body_of(cells: Cells, wanted: Sequence[object]) -> Body:
    """A header is a first row that has a word, or a gap, above a number."""
    first, below = cells.rows[0], cells.rows[1:2]
    pairs = list(zip(first, below[0], strict=True)) if below else []
    has_header = any(isinstance(x, str) for x in wanted) or any(
        not is_number(above) and is_number(under) for above, under in pairs
    )
    body = Body(cells, has_header or (bool(below) and is_blank(first[0])))
    if not len(body):
        raise InputError(f"{cells.source} has a header but no rows. Add them.")
    return body


def value_column(body: Body, column: object, taken: Sequence[int], name: str) -> int:
    if column is not None:
        return column_of(body.cells, column)
    free = [at for at in range(body.cells.width) if at not in taken]
    numeric = [at for at in free if body.is_numeric(at)] or free[-1:]
    if len(numeric) > 1 and body.has_header and is_blank(body.cells.rows[0][0]):
        numeric = [at for at in numeric if at]  # the row names of pandas or R
    if len(numeric) != 1:
        last = numeric[-1] if numeric else 0
        example = f'"{quoted(body.heading(last))[1:-1]}"' if body.has_header else last + 1
        raise InputError(
            f"{body.cells.source} has {len(numeric)} columns that could hold {name}. Say which, "
            f"as in column = {example}."
        )
    return numeric[0]


def _vector(
    cells: Cells, axis: Axis, name: str, column: object, missing: float | None
) -> np.ndarray:
    is_row = len(cells.rows) <= 2 < axis.size <= cells.width
    if column is None and (is_row or len(cells.rows) == 1 < axis.size == cells.width):
        turned = list(zip(*cells.rows, strict=True))
        cells = Cells(f"{cells.source} (turned)", [*turned], [*range(1, len(turned) + 1)])
    body = body_of(cells, [column])
    at = None if column is None else column_of(cells, column)
    others = [x for x in range(cells.width) if x != at and (cells.width > 1)]
    labelled = _label_column(body, others, axis)
    at = value_column(body, column, [] if labelled is None else [labelled], name)
    values = body.numbers([at])[:, 0]
    if labelled is not None:
        return _long(body, [axis], name, [body.labels(labelled)], values, missing)
    if len(values) != axis.size:
        raise InputError(
            f"{cells.source} has {len(values):,} values for {name}, but {axis.name} has "
            f"{axis.size:,} groups. Give one row for each."
        )
    return values


def _label_column(body: Body, columns: Sequence[int], axis: Axis) -> int | None:
    """The column that holds most of an axis's labels, or else one of words that are not those."""
    if axis.labels is None:
        return None
    known, texts = set(axis.labels), {at: body.labels(at).texts for at in columns}
    shared = {at: len(known.intersection(column)) for at, column in texts.items()}
    best = max(shared, key=shared.__getitem__, default=None)
    if best is not None and 2 * shared[best] > min(len(body), len(known)):
        return best
    # Ids that have lost their leading zeros must not pass for a count of the rows.
    bare = {label.lstrip("0") for label in known}
    for at, column in texts.items():
        is_words = not body.is_numeric(at) and len(set(column)) > 1
        if is_words or 2 * len(bare.intersection(column)) > len(body):
            return at
    return None


def _long(
    body: Body,
    axes: Sequence[Axis],
    name: str,
    labels: Sequence[_Labels],
    values: np.ndarray,
    missing: float | None,
) -> np.ndarray:
    source, shape = body.cells.source, tuple(axis.size for axis in axes)
    places = np.ravel_multi_index(places_along(source, axes, labels), shape)
    _require_distinct(source, labels[0], places.tolist(), labels[1:])
    found = np.full(shape, np.nan if missing is None else missing)
    found.flat[places] = values
    return _complete(source, found, axes, name)


def _matrix(cells: Cells, axes: Sequence[Axis], name: str, missing: float | None) -> np.ndarray:
    (down, across), source = axes, cells.source
    first, rest = cells.rows[0], cells.rows[1:]
    # Labels that are numbers show only by the row and the column that they add.
    is_framed = (len(rest), cells.width - 1) == (down.size, across.size) and not is_number(first[0])
    is_wordy = 2 * sum(not is_number(cell) for cell in first[1:]) > cells.width - 1
    has_header = bool(rest) and (is_framed or is_wordy or is_blank(first[0]))
    has_header |= len(rest) == down.size and _are_labels(first, across)
    body = Body(cells, has_header)
    has_names = is_framed or not body.is_numeric(0) or (has_header and is_blank(first[0]))
    has_names |= cells.width == across.size + 1 and _are_labels(body.column(0), down)
    columns = range(has_names, cells.width)
    labels = [
        body.labels(0) if has_names else None,
        _Labels([text_of(first[at]) for at in columns], [f"column {at + 1}" for at in columns])
        if has_header
        else None,
    ]
    if len(body) > 2 * down.size or not columns or not all(map(body.is_numeric, columns)):
        hint = f"If each row is one entry, give keys. {_keys_hint(cells)}"
        raise _wrong_shape(source, (len(body), len(columns)), axes, name, hint)
    values = body.numbers(columns)
    places = [np.arange(size) for size in values.shape]
    for side, (axis, own) in enumerate(zip(axes, labels, strict=True)):
        if own and axis.labels is not None and not _only_count(own.texts, axis):
            places[side] = places_along(source, [axis], [own])[0]
            _require_distinct(source, own, own.texts)
        elif values.shape[side] != axis.size:
            is_turned = values.shape == (across.size, down.size)
            hint = "Add transpose = true." if is_turned else "Check the file, and the strata."
            raise _wrong_shape(source, values.shape, axes, name, hint)
        elif own:
            _require_distinct(source, own, own.texts)
    names, headings = labels
    is_counted = down == across and down.labels is None
    if is_counted and names and headings and set(names.texts) == set(headings.texts):
        order = {text: at for at, text in enumerate(names.texts)}
        places[1] = np.array([order[text] for text in headings.texts])
    found = np.full((down.size, across.size), np.nan if missing is None else missing)
    found[np.ix_(*places)] = values
    return _complete(source, found, axes, name)


def _are_labels(cells: Sequence[object], axis: Axis) -> bool:
    texts = [text_of(cell) for cell in cells][-axis.size :]
    return set(texts) == set(axis.labels or ()) or (len(texts) > 1 and _only_count(texts, axis))


def _only_count(texts: Sequence[str], axis: Axis) -> bool:
    """Whether labels are those that R and pandas make up: V1, V2, ... or 0, 1, ..."""
    counts = [re.fullmatch(r"(?:[VX]|\[?,?)([0-9]+)(?:,?\])?", text) for text in texts]
    found = [int(count[1][:9]) for count in counts if count]
    is_count = found in (list(range(len(texts))), list(range(1, len(texts) + 1)))
    return is_count and not set(texts) <= set(axis.labels or ())


def places_along(source: str, axes: Sequence[Axis], labels: Sequence[_Labels]) -> list[np.ndarray]:
    """The place of each row along each axis."""
    found = []
    for axis, own in zip(axes, labels, strict=True):
        alike = [
            x for other, one in zip(axes, labels, strict=True) if other == axis for x in one[0]
        ]
        known = axis.labels or _counted(source, axis, list(dict.fromkeys(alike)))
        order = {label: at for at, label in enumerate(known)}
        for text, place in zip(*own, strict=True):
            if text not in order:
                raise InputError(
                    f"{source}, {place}: {quoted(text)} is not a label of {axis.name}. "
                    + suggest(text, known)
                )
        found.append(np.array([order[text] for text in own.texts]))
    return found


def _counted(source: str, axis: Axis, texts: list[str]) -> Sequence[str]:
    """The labels of an axis that has none: its positions, or else the table's in their order."""
    if all(map(is_number, texts)):
        if len(texts) == axis.size and all(re.fullmatch(r"[0-9.]+", text) for text in texts):
            return sorted(texts, key=lambda text: (len(text.partition(".")[0]), text))
        return [str(at + 1) for at in range(axis.size)]
    if len(texts) != axis.size:
        raise InputError(
            f"{source} has {len(texts):,} labels for {axis.name}, which has {axis.size:,} groups. "
            f"Correct the size, or give [strata.{axis.name}] its labels."
        )
    return texts


def _require_distinct(
    source: str, labels: _Labels, entries: Sequence[object], more: Sequence[_Labels] = ()
) -> None:
    first: dict[object, int] = {}
    for at, entry in enumerate(entries):
        if first.setdefault(entry, at) != at:
            shown = " and ".join(quoted(one.texts[at]) for one in (labels, *more))
            raise InputError(
                f"{source}: {labels.places[first[entry]]} and {labels.places[at]} are both for "
                f"{shown}. Keep one."
            )


def _complete(source: str, found: np.ndarray, axes: Sequence[Axis], name: str) -> np.ndarray:
    if len(absent := np.argwhere(np.isnan(found))):
        pairs = zip(axes, absent[0], strict=True)
        shown = " and ".join(quoted(x.labels[at] if x.labels else at + 1) for x, at in pairs)
        more = f", nor for {len(absent) - 1:,} more" * (len(absent) > 1)
        raise InputError(
            f"{source} has no value of {name} for {shown}{more}. Add what is missing, or give the "
            "value of what is absent, as in missing = 0."
        )
    return found


def _wrong_shape(
    source: str, shape: Sequence[int], axes: Sequence[Axis], name: str, mend: str
) -> InputError:
    return InputError(
        f"{source} has {shape[0]:,} rows of {shape[1]:,} values, but {name} needs "
        f"{axes[0].size:,} ({axes[0].name}) of {axes[1].size:,} ({axes[1].name}). {mend}"
    )


def _keys_hint(cells: Cells) -> str:
    headings = ", ".join(quoted(text_of(cell)) for cell in cells.rows[0][:10])
    return (
        f'They are its columns of labels, as in keys = ["from", "to"]. It starts with {headings}.'
    )
