"""Opening an SBML file safely, and refusing the parts of SBML that are not ODEs."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from episweep.errors import InputError, quoted
from episweep.model.sbml.algebra import Refusal
from episweep.text import read_text

MAX_BYTES = 20_000_000
MAX_DEPTH = 200
MAX_ELEMENTS = 300_000
MAX_OPERANDS = 1000

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWING_PACKAGES = ("layout", "render", "groups")


def open_document(path: Path) -> Any:
    """The libsbml document of a file that holds a model of a kind that can be read."""
    try:
        import libsbml
    except ImportError:
        raise InputError(
            f"Reading {path} needs python-libsbml. Install it with: pip install 'episweep[sbml]'"
        ) from None
    # The text is decoded already, so whichever encoding it declares no longer holds.
    body = re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", read_text(path, MAX_BYTES))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    _Screen().check(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise Refusal("SBML Level 1 is not supported. Export the model as Level 2 or 3.")
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if (error.isError() or error.isFatal()) and error.getPackage() not in _DRAWING_PACKAGES:
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300]
            raise Refusal(
                f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail} "
                "Mend it, or export the model again."
            )
    if document.getModel() is None:
        raise Refusal("it holds no <model>. Export the model again.")
    _refuse_unsupported(document.getModel())
    return document


class _Screen:
    """A pass over the XML before libsbml, whose recursion in C++ has no limit of its own."""

    def __init__(self) -> None:
        self.children: list[int] = []
        self.elements = 0

    def check(self, text: str) -> None:
        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler = self.doctype
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            raise Refusal(
                f"line {error.lineno} is not valid XML: {expat.ErrorString(error.code)}. "
                "Check that this is a whole SBML file."
            ) from None

    def doctype(self, *_: object) -> None:
        raise Refusal("a DOCTYPE, which can define XML entities, is not accepted. Remove it.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        if not self.children and name != "sbml":
            raise Refusal(f"it is not SBML: it opens with {quoted(name)}. Give the SBML file.")
        required = [key for key, value in attributes.items() if value.strip() in ("true", "1")]
        for used in [space, *(key for key in required if key.endswith(" required"))]:
            if (package := _PACKAGE.match(used)) and package[1] not in _DRAWING_PACKAGES:
                raise Refusal(
                    f"the SBML package {quoted(package[1])} is not supported. "
                    "Export the model as plain (flattened) SBML."
                )
        self.elements += 1
        if self.children:
            self.children[-1] += 1
        self.children.append(0)
        if len(self.children) > MAX_DEPTH or self.elements > MAX_ELEMENTS:
            raise Refusal(
                f"its XML passes the limit of {MAX_DEPTH} levels of nesting or "
                f"{MAX_ELEMENTS:,} elements. Simplify the model."
            )

    def end(self, tag: str) -> None:
        operands = self.children.pop() - 1
        if not tag.endswith(("MathML apply", "MathML piecewise")):
            return
        if operands > MAX_OPERANDS:
            raise Refusal(f"an operation has more than {MAX_OPERANDS:,} operands. Split it.")


def _refuse_unsupported(model: Any) -> None:
    for constraint in model.getListOfConstraints():
        raise Refusal(
            f"the constraint on line {constraint.getLine()} is not supported. "
            "Remove it: constraints do not change the equations."
        )
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise Refusal(
                f"the algebraic rule on line {rule.getLine()} is not supported. "
                "Solve it for its variable, and write an assignment rule."
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise Refusal(
                f"the fast reaction {quoted(reaction.getId())} is not supported. "
                'Give it a large rate and fast="false".'
            )
        if not reaction.isSetKineticLaw():
            raise Refusal(f"reaction {quoted(reaction.getId())} has no kinetic law. Add its rate.")
