"""A table of ranges, as a paper prints it: a row for each parameter."""

from collections.abc import Iterator
from typing import NamedTuple

from episweep.errors import InputError, quoted
from episweep.model.language.build import number
from episweep.space.ranges import about_a_value
from episweep.table.names import Vocabulary, tidy
from episweep.table.numbers import NumberReader, is_blank, is_number
from episweep.table.read import open_sheet
from episweep.table.sheet import NoHeaderError

# The headings under which each column is recognised. Others, such as units, are passed over.
_HEADINGS = {
    "name": ("name", "parameter", "param", "symbol"),
    "min": ("min", "minimum", "low", "lower", "from"),
    "max": ("max", "maximum", "high", "upper", "to"),
    "range": ("range",),
    "value": ("value", "baseline", "default"),
    "distribution": ("distribution", "dist", "scale"),
}
_FORM = "Give it the headings name, min and max, or name and range."
# The distributions that a pair of ends can define, with the text of each.
_BETWEEN = {
    **dict.fromkeys(("", "uniform", "lin", "linear"), "{min}:{max}"),
    **dict.fromkeys(("log", "loguniform", "log-uniform"), "loguniform({min}, {max})"),
    "triangular": "triangular({min}, {value}, {max})",
}


class Ranges(NamedTuple):
    """Text for `vary`; and for `set`, from the rows that hold a value and no range."""

    varied: dict[str, str]
    fixed: dict[str, str]


def read_ranges(source: object) -> Ranges:
    """The rows of a CSV, TSV or xlsx file, or of a DataFrame."""
    found = Ranges({}, {})
    for place, row in _rows(source):
        if not (name := row["name"]):
            raise InputError(f"{place}: the name is missing. Give it, or remove the row.")
        if name in found.varied or name in found.fixed:
            raise InputError(f"{place}: {quoted(name)} has a row already. Keep one.")
        if text := _range(place, row):
            found.varied[name] = text
        elif row["value"]:
            found.fixed[name] = row["value"]
        else:
            raise InputError(f"{place}: {quoted(name)} has no range and no value. Give one.")
    if not found.varied and not found.fixed:
        raise InputError("The table of ranges has no rows. Add one for each parameter.")
    return found


def _range(place: str, row: dict[str, str]) -> str | None:
    kind = row["distribution"].lower()
    if "(" in kind:
        return row["distribution"]
    if row["range"]:
        if row["min"] or row["max"]:
            raise InputError(f"{place} has both a range and its ends. Keep one of the two.")
        if kind not in ("", "uniform"):
            raise InputError(f"{place}: put the distribution in the range, as loguniform(a, b).")
        if not row["value"]:
            return row["range"]
        return about_a_value(row["range"], lambda: number(row["value"], place))
    if not row["min"] and not row["max"]:
        if kind not in ("", "fixed", "constant"):
            raise InputError(f"{place}: {quoted(kind)} needs its arguments, as normal(m, s).")
        return None
    if kind not in _BETWEEN:
        raise InputError(
            f"{place}: two ends do not define the distribution {quoted(kind)}. Write it in full, "
            "as lognormal(m, s)."
        )
    if missing := [key for key in row if f"{{{key}}}" in _BETWEEN[kind] and not row[key]]:
        raise InputError(f"{place}: its {missing[0]} is missing. Give it.")
    return _BETWEEN[kind].format(**row)


def _rows(source: object) -> Iterator[tuple[str, dict[str, str]]]:
    """The place of each row, and its cells as text, with numbers in one notation."""
    meanings = {heading: key for key, headings in _HEADINGS.items() for heading in headings}
    try:
        sheet = open_sheet(source, Vocabulary(list(meanings), ()), "The table of ranges")
    except NoHeaderError:
        raise InputError(f"{source} is no table of ranges. {_FORM}") from None
    columns: dict[str, int] = {}
    # Beside a symbol, a column headed "parameter" or "name" holds its description.
    for heading in ("symbol", *meanings):
        if heading in (headings := [x.lower() for x in sheet.headings]):
            columns.setdefault(meanings[heading], headings.index(heading))
    if "name" not in columns or not ({"range", "distribution"} & set(columns) or "min" in columns):
        raise InputError(f"{sheet.source} is no table of ranges. {_FORM}")

    reader, rows, numbers = NumberReader(sheet.source, sheet.semicolons), [], []
    for block in sheet.blocks:
        for index, label in enumerate(block.rows):
            cells = {key: block.columns[column][index] for key, column in columns.items()}
            row = dict.fromkeys(_HEADINGS, "")
            for key, cell in cells.items():
                if is_blank(cell) or cell != cell:
                    continue
                if key in ("min", "max", "value") and is_number(cell):
                    numbers.append((row, key, reader.read([cell], [label], key)))
                row[key] = tidy(cell)
            rows.append((f"{sheet.source}, row {label}", row))
    reader.finish()
    for row, key, [value] in numbers:
        row[key] = repr(float(value))
    return iter(rows)
