"""The tables of a model to the text of a model file."""

import numbers
import re
from collections.abc import Mapping
from typing import Any

from episweep.errors import InputError, quoted

_TABLE_ORDER = ("equations", "let", "parameters", "initial", "new_infections", "disease_free")
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[-+]?[0-9]{1,2})?")


def to_toml(data: Mapping[str, Any]) -> str:
    """A model file that `read_model` reads back as the same model."""
    tables = {key: value for key, value in data.items() if isinstance(value, Mapping)}
    top = {key: value for key, value in data.items() if key not in tables and value not in ("", [])}
    blocks = [[f"{_key(key)} = {_value(value)}" for key, value in top.items()]]
    for table in dict.fromkeys([*_TABLE_ORDER, *tables]):
        if entries := tables.get(table):
            lines = [f"{_key(key)} = {_entry(value)}" for key, value in entries.items()]
            blocks.append([f"[{_key(table)}]", *lines])
    return "\n\n".join("\n".join(block) for block in blocks if block) + "\n"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _string(key)


def _entry(value: object) -> str:
    """An expression loses its quotes if it is a number that will be read back as the same text."""
    if isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value) and value != "-0":
        return value if _value(float(value)) == value else _string(value)
    return _value(value)


def _value(value: object) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        text = repr(float(value))
        return text if text == "-0.0" else text.removesuffix(".0")
    raise InputError(f"A model file cannot hold {quoted(value)}. Give a number or text.")


def _string(text: str) -> str:
    # The reader forgives odd spaces and looks for triple quotes, so both are written as escapes.
    escaped = "".join(_ESCAPES.get(c, c if c.isprintable() else _escape(c)) for c in text)
    return '"' + escaped.replace("'''", "''\\u0027") + '"'


def _escape(character: str) -> str:
    code = ord(character)
    if 0xD800 <= code <= 0xDFFF:  # half a surrogate pair, which TOML cannot hold
        return "\\uFFFD"
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
