"""`episweep.convert`."""

from episweep.api.load_model import load_model
from episweep.errors import warn
from episweep.files import output_path, replacing
from episweep.model.language.write import to_toml
from episweep.model.load import ModelSource
from episweep.options import Names, PathName
from episweep.text import MAX_TOML_BYTES


def convert(
    model: ModelSource,
    out: PathName | None = None,
    *,
    infected: Names | None = None,
    overwrite: bool | None = None,
) -> str:
    """The text of a model file for an SBML model, or any other. `out` names a .toml file for it.

    >>> import episweep
    >>> text = episweep.convert("siqs", "mine.toml")
    >>> episweep.load_model("mine.toml") == episweep.load_model(text)
    True
    """
    path = None if out is None else output_path(out, (".toml",), overwrite)
    text = to_toml(load_model(model, infected=infected).to_dict())
    if len(text.encode()) > MAX_TOML_BYTES:
        warn(
            f"With its tables, this text passes the limit of {MAX_TOML_BYTES:,} bytes for a model "
            'file. To use it, put back { file = "..." } for the largest.'
        )
    if path:
        with replacing(path) as draft:
            draft.write_text(text, "utf-8")
    return text
