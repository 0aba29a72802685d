"""The tables of a model to the text of a model file."""

import numbers
import re
from collections.abc import Mapping

import tomli_w

from episweep.errors import InputError, quoted

_TABLE_ORDER = ("strata", "flows", "equations", "let", "parameters", "initial")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[-+]?[0-9]{1,2})?")


def to_toml(data: Mapping[str, object]) -> str:
    """A model file that `read_model` reads back as the same model."""
    tables = {key: value for key, value in data.items() if isinstance(value, Mapping)}
    document = {
        key: _value(value)
        for key, value in data.items()
        if key not in (*tables, "events") and value not in ("", [])
    }
    for table in dict.fromkeys([*_TABLE_ORDER, *tables]):
        if entries := tables.get(table):
            document[table] = {key: _entry(value) for key, value in entries.items()}
    series = {"series": document.pop("series")} if "series" in document else {}
    events = data.get("events")
    parts = [tomli_w.dumps(document), *map(_event, events if isinstance(events, list) else ())]
    text = "\n".join(filter(None, [*parts, tomli_w.dumps(series)]))
    # tomli-w gives each item of a list a line. Only the rows of a matrix keep theirs.
    text = re.sub(r"(?m)^( +)\],\n\]", r"\1],\n\n]", text)
    text = re.sub(r",\n *\]", "]", re.sub(r"\[\n +(?![ \[])", "[", text))
    return _escaped(re.sub(r",\n +(?![ \[])", ", ", text).replace("],\n\n]", "],\n]"))


def _event(event: Mapping[str, object]) -> str:
    """As a table of its own: tomli-w would put a short one in braces."""
    timing = {key: _entry(value) for key, value in event.items() if key != "set"}
    return f"[[events]]\n{tomli_w.dumps(timing)}{tomli_w.dumps({'events': {'set': event['set']}})}"


def _entry(value: object) -> object:
    """An expression loses its quotes if it is a number that will be read back as the same text."""
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
        number = _value(float(value))
        return number if str(number) == value else value
    return _value(value)


def _value(value: object) -> object:
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: _value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_value(item) for item in value]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        text = repr(float(value))
        return int(text[:-2]) if text.endswith(".0") and text != "-0.0" else float(value)
    raise InputError(f"A model file cannot hold {quoted(value)}. Give a number or text.")


def _escaped(text: str) -> str:
    """The reader forgives odd spaces and looks for triple quotes, so both become escapes."""
    escaped = "".join(c if c.isprintable() or c == "\n" else _escape(c) for c in text)
    return escaped.replace("'''", "''\\u0027")


def _escape(character: str) -> str:
    code = ord(character)
    if 0xD800 <= code <= 0xDFFF:  # half a surrogate pair, which TOML cannot hold
        return "\\uFFFD"
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
