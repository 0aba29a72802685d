"""`episweep.show`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Unpack

import sympy as sp

from episweep.analysis.model_latex import latex_of
from episweep.analysis.model_summary import Symbolic, kernel_source, summary_of
from episweep.analysis.model_text import text_of
from episweep.api.study import resolve
from episweep.cube.schema import Record
from episweep.errors import warn
from episweep.files import output_path
from episweep.model.language.definition import Model
from episweep.model.load import ModelSource
from episweep.options import ShowKeywords, spelled_out


@dataclass(frozen=True, repr=False, eq=False)
class ModelSummary(Mapping[str, object]):
    """What `show` has found. It prints as the command does, and has the keys of `show --json`.

    `R0`, `F` and `V` are SymPy objects instead, in plain symbols with the model's names.
    """

    _model: Model
    _facts: Record
    _symbolic: Symbolic

    @property
    def R0(self) -> sp.Expr | None:
        """The formula if one was found, or else the number. None with no infected compartments."""
        return self._symbolic.r0

    @property
    def R0_value(self) -> float:
        """R0 at the model's values."""
        return float(self._facts.get("R0", "nan"))

    @property
    def F(self) -> sp.ImmutableMatrix | None:
        """The new infections at the disease-free state. None for over 40 rows."""
        return self._symbolic.infections

    @property
    def V(self) -> sp.ImmutableMatrix | None:
        """The transitions there, so that R0 is the spectral radius of F times V's inverse."""
        return self._symbolic.transitions

    @property
    def matrix_rows(self) -> list[str]:
        """The compartments of the rows and columns of F and V."""
        return list(self._facts.get("matrix_rows", ()))

    @property
    def latex(self) -> str:
        """The document that `show --latex` prints."""
        return latex_of(self._model, self._facts)

    @property
    def code(self) -> str:
        """The generated kernel, which `show --code` prints."""
        return kernel_source(self._model)

    def __getitem__(self, key: str) -> object:
        return getattr(self, key) if key in ("R0", "F", "V") else self._facts[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._facts)

    def __len__(self) -> int:
        return len(self._facts)

    def __repr__(self) -> str:
        return text_of(self._facts)


@spelled_out
def show(model: ModelSource, **keywords: Unpack[ShowKeywords]) -> ModelSummary:
    """A model's equations, disease-free state and R0, with a warning for each likely slip.

    The result prints as `episweep show` does. Its `R0`, `F` and `V` are SymPy objects, and its
    `latex` is a document. `diagram` names a .svg, .pdf, .png or .dot file for the flow diagram.

    >>> import episweep, sympy
    >>> found = episweep.show("siqs")
    >>> found.V
    Matrix([[d + gamma + rho + sigma]])
    >>> round(found.R0_value, 4), sympy.diff(found.R0, "mu")
    (4.2105, 0)
    """
    loaded, options = resolve(model, keywords)
    facts, symbolic = summarised(loaded, options, keywords)
    for slip in facts["warnings"]:
        warn(slip)
    return ModelSummary(loaded, facts, symbolic)


def summarised(model: Model, options: ShowKeywords, given: ShowKeywords) -> tuple[Record, Symbolic]:
    """Also draws the diagram. Only an `overwrite` that is `given` counts, and not a study's."""
    found = summary_of(model, options["set"])
    if given["diagram"] is not None:
        from episweep.plots.flow_diagram import DIAGRAM_SUFFIXES, write_diagram

        write_diagram(model, output_path(given["diagram"], DIAGRAM_SUFFIXES, given["overwrite"]))
    return found
