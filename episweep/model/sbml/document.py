"""Opening an SBML file safely, and refusing the parts of SBML that are not ODEs."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from episweep.errors import InputError, quoted
from episweep.model.sbml.algebra import Refusal
from episweep.text import read_text

if TYPE_CHECKING:
    import libsbml

MAX_BYTES = 20_000_000
MAX_DEPTH = 200
MAX_ELEMENTS = 300_000
MAX_OPERANDS = 1000

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWING_PACKAGES = ("layout", "render", "groups")
_LEVEL_2_DRAWINGS = "http://projects.eml.org/bcb/sbml/"


def open_document(path: Path) -> "libsbml.SBMLDocument":
    """The libsbml document of a file that holds a model of a kind that can be read."""
    try:
        import libsbml
    except ImportError:
        raise InputError(
            f"Reading {path} needs python-libsbml. Install it with: pip install 'episweep[sbml]'"
        ) from None
    # The text is decoded already, so whichever encoding it declares no longer holds.
    body = re.sub(r"\A\s*<\?xml\s[^>]*\?>", "", read_text(path, MAX_BYTES))
    declaration = '<?xml version="1.0" encoding="UTF-8"?>'
    document = libsbml.readSBMLFromString(declaration + _Screen().copy(declaration + body))
    if document.getLevel() == 1:
        raise Refusal("SBML Level 1 is not supported. Export the model as Level 2 or 3.")
    for index in range(document.getNumErrors()):
        error = document.getError(index)
        if error.isError() or error.isFatal():
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:300]
            raise Refusal(
                f"line {error.getLine()} is not valid SBML: {error.getShortMessage()}. {detail} "
                "Mend it, or export the model again."
            )
    if document.getModel() is None:
        raise Refusal("it holds no <model>. Export the model again.")
    _refuse_unsupported(document.getModel())
    return document


@dataclass
class _Element:
    name: str
    # The package of each namespace prefix that holds here.
    packages: dict[str, str]
    children: int = 0


class _Screen:
    """A copy of the XML without drawings and notes, so that no fault in those stops a file.

    It also bounds the nesting, as libsbml's recursion in C++ has no limit of its own. Each element
    keeps its line, for messages.
    """

    def __init__(self) -> None:
        # Prefixes are resolved here, as the parser would refuse a drawing's undeclared one.
        self.parser = expat.ParserCreate()
        self.open: list[_Element] = []
        self.pieces: list[str] = []
        self.line = 1
        self.elements = 0
        self.skipped_depth = 0

    def copy(self, text: str) -> str:
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.CharacterDataHandler = self.characters
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise Refusal(
                f"line {error.lineno} is not valid XML: {expat.ErrorString(error.code)}. "
                "Check that this is a whole SBML file."
            ) from None
        return "".join(self.pieces)

    def doctype(self, *_: object) -> None:
        raise Refusal("a DOCTYPE, which can define XML entities, is not accepted. Remove it.")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.skipped_depth:
            self.skipped_depth += 1
            return
        prefix, _, name = tag.rpartition(":")
        if not self.open and name != "sbml":
            raise Refusal(f"it is not SBML: it opens with {quoted(name)}. Give the SBML file.")
        packages = self.open[-1].packages if self.open else {x: x for x in _DRAWING_PACKAGES}
        declared = {k[6:]: _package(v) for k, v in attributes.items() if k.startswith("xmlns")}
        packages = packages | declared if declared else packages
        if self.open and (packages.get(prefix) in _DRAWING_PACKAGES or self.is_remark(name)):
            self.skipped_depth = 1
            return
        required = [
            key.removesuffix(":required")
            for key, value in attributes.items()
            if key.endswith(":required") and value.strip() in ("true", "1")
        ]
        for package in map(packages.get, [prefix, *required]):
            if package and package not in _DRAWING_PACKAGES:
                raise Refusal(
                    f"the SBML package {quoted(package)} is not supported. "
                    "Export the model as plain (flattened) SBML."
                )
        self.count(_Element(name, packages))
        kept = (
            f" {key}={quoteattr(value)}"
            for key, value in attributes.items()
            if ":" not in key
            or packages.get(key.removeprefix("xmlns:").partition(":")[0]) not in _DRAWING_PACKAGES
        )
        line, self.line = self.line, self.parser.CurrentLineNumber
        self.pieces += ["\n" * (self.line - line), f"<{tag}", *kept, ">"]

    def is_remark(self, name: str) -> bool:
        if name == "annotation":  # that of a function may say that it stands for rateOf
            return self.open[-1].name != "functionDefinition"
        return name in ("notes", "listOfLayouts", "listOfRenderInformation")

    def count(self, element: _Element) -> None:
        self.elements += 1
        if self.open:
            self.open[-1].children += 1
        self.open.append(element)
        if len(self.open) > MAX_DEPTH or self.elements > MAX_ELEMENTS:
            raise Refusal(
                f"its XML passes the limit of {MAX_DEPTH} levels of nesting or "
                f"{MAX_ELEMENTS:,} elements. Simplify the model."
            )

    def characters(self, text: str) -> None:
        if not self.skipped_depth:
            self.pieces.append(escape(text).replace("\n", " "))

    def end(self, tag: str) -> None:
        if self.skipped_depth:
            self.skipped_depth -= 1
            return
        element = self.open.pop()
        if element.name in ("apply", "piecewise") and element.children - 1 > MAX_OPERANDS:
            raise Refusal(f"an operation has more than {MAX_OPERANDS:,} operands. Split it.")
        self.pieces.append(f"</{tag}>")


def _package(namespace: str) -> str:
    """The SBML package that an XML namespace belongs to, if any."""
    if namespace.startswith(_LEVEL_2_DRAWINGS):
        return "layout"
    match = _PACKAGE.match(namespace)
    return match[1] if match else ""


def _refuse_unsupported(model: "libsbml.Model") -> None:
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
