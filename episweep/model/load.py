"""Finding a model: by built-in name, path, text or dict."""

import codecs
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from episweep.errors import InputError, nearest, quoted
from episweep.listing import is_listing
from episweep.model.language.build import build_model
from episweep.model.language.definition import Model
from episweep.names import canonical
from episweep.text import parse_toml, read_text

ModelSource = Model | str | os.PathLike[str] | Mapping[str, object]
SBML_SUFFIXES = (".xml", ".sbml")

_SUFFIXES = (".toml", ".txt", ".ode", *SBML_SUFFIXES)
_BUILT_IN = Path(__file__).with_name("builtin")


def built_in_names() -> list[str]:
    """The names of the models that ship with episweep."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def locate(source: str | os.PathLike[str]) -> Path:
    """The file that a built-in name or a path stands for."""
    if isinstance(source, str) and source in built_in_names():
        return _BUILT_IN / f"{source}.toml"
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's version raises for ~nobody)
    if os.path.isfile(path):  # noqa: PTH113 (Path's version raises for an overlong name)
        return path
    match = None if path.suffix[1:] else nearest(canonical(path.name), built_in_names())
    if not match and len(str(path)) < 255 and "\0" not in str(path):
        files = (x.name for x in path.parent.glob("*.*") if x.suffix in _SUFFIXES)
        match = str(path.with_name(name)) if (name := nearest(path.name, files)) else None
    match = match or nearest(path.stem, built_in_names())
    mend = f"Did you mean '{match}'?" if match else f"Built in: {', '.join(built_in_names())}."
    raise InputError(f"There is no built-in model or model file {quoted(source)}. {mend}")


def is_sbml(path: Path) -> bool:
    """Whether a file is XML, by its name or, as downloads often lose that, by its first sign."""
    if path.suffix.lower() in SBML_SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            return file.read(100).lstrip(codecs.BOM_UTF8 + b" \t\r\n").startswith(b"<")
    except OSError:
        return False  # reading it will say why


def is_text(source: object) -> bool:
    """Whether `source` is the text of a model rather than its name or path."""
    return isinstance(source, str) and ("\n" in source or (";" in source and is_listing(source)))


def read_model(source: ModelSource, infected: str | Sequence[str] | None = None) -> Model:
    """The model that `source` names or holds, with `infected` in place of its own list if given."""
    name, where, text, is_typed = "model", "", "", True
    folder = Path()
    data: Mapping[str, object]
    if isinstance(source, Model):
        if infected is None:
            return source
        name, data, is_typed = source.name, source.to_dict(), False
    elif isinstance(source, Mapping):
        data = source
    elif is_text(source):
        text = str(source).lstrip("\ufeff").replace("\r\n", "\n")
        data = parse_toml(text, "The model")
    elif isinstance(source, str | os.PathLike):
        path = locate(source)
        name, where = path.stem, str(path)
        folder = path.parent
        if is_sbml(path):
            from episweep.model.sbml import read_sbml

            data, is_typed = read_sbml(path), False
        else:
            text = read_text(path)
            data = parse_toml(text, where)
    else:
        raise InputError(f"A model is a name, a path, text or a dict, not {quoted(source)}.")
    if infected is not None:
        data = {**data, "infected": infected}
    return build_model(data, name, where, text, is_typed, folder)
