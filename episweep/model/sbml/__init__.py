"""SBML files to the tables of a model file."""

from pathlib import Path

from episweep.errors import InputError
from episweep.model.sbml.algebra import Refusal
from episweep.model.sbml.document import open_document
from episweep.model.sbml.network import read_network
from episweep.model.sbml.tables import to_tables

__all__ = ["read_sbml"]


def read_sbml(path: Path) -> dict[str, object]:
    """The description, equations, let, parameters and initial values of an SBML model."""
    try:
        # The document owns the memory of everything in it, so it must outlive the reading.
        document = open_document(path)
        return to_tables(read_network(document.getModel()))
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except RecursionError:
        raise InputError(
            f"{path}: its functions, rules or events are nested too deeply. Simplify them."
        ) from None
