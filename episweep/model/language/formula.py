"""One entry of a model to a checked formula or number, with faults shown where they were typed."""

import math
import numbers
from dataclasses import dataclass

from episweep.errors import InputError, quoted, suggest, warn
from episweep.model.language.advice import Scope, advised
from episweep.model.language.definition import Formula
from episweep.model.language.expression import (
    FUNCTIONS,
    ExpressionError,
    Node,
    SubscriptError,
    constant,
    parse,
)
from episweep.names import canonical
from episweep.numerals import misreading, value_advice
from episweep.text import point_at


class _Misread(ExpressionError):
    """Valid arithmetic that is refused, as it was pasted with another meaning."""


@dataclass(frozen=True)
class FormulaReader:
    """Messages name `source`, and quote lines from `text` where it has them."""

    source: str
    text: str
    scope: Scope
    refuses_misreadings: bool = True
    # Those of the key.
    indices: tuple[str, ...] = ()

    def formula(self, table: str, key: str, value: object) -> Formula:
        """An expression in the names of the scope."""
        text = self.as_text(key, value)
        try:
            tree = self.tree(table, text)
        except ExpressionError as fault:
            raise self.located(table, key, text, self.with_advice(table, text, fault)) from None
        if self.refuses_misreadings and (doubt := misreading(text)):
            place = self.place(table, key, text)[0]
            warn(f"{self.source}{place}: {doubt.problem}. It is read as typed. {doubt.mend}")
        return Formula(text, tree, self.indices)

    def number(self, table: str, key: str, value: object) -> float:
        """A number, or arithmetic on numbers."""
        formula = self.formula(table, key, value)
        try:
            result = constant(formula.tree, {"pi": math.pi})
            if result is None:
                node = next(x for x in formula.tree.walk() if x.name not in ("", "pi"))
                mend = f"If {key} depends on other names, move it to [let]."
                raise ExpressionError(node.column, f"{quoted(node.name)} is not a number", mend)
        except ExpressionError as fault:
            raise self.located(table, key, formula.text, fault) from None
        return result

    def as_text(self, key: str, value: object) -> str:
        what = f"{self.source}: {key or 'the value'}"
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            if not abs(value) < 1e308:  # type: ignore[operator]
                raise InputError(f"{what} must be a finite number.")
            return repr(float(value)).removesuffix(".0")
        if not isinstance(value, str):
            raise InputError(
                f"{what} must be a number, or an expression in quotes, not {quoted(value)}."
            )
        return value

    def tree(self, table: str, text: str) -> Node:
        tree = parse(text, self.scope.strata, self.indices)
        for node in tree.names():
            if node.name not in self.scope.known:
                raise self.unknown(table, node)
        if self.refuses_misreadings and (doubt := misreading(text)) and doubt.certain:
            raise _Misread(doubt.column, doubt.problem, doubt.mend)
        return tree

    def unknown(self, table: str, node: Node) -> ExpressionError:
        name, problem = node.name, f"unknown name {quoted(node.name)}"
        if name in FUNCTIONS:
            mend = f"It is a function: write {name}(...)."
        elif name == "e" and not table:
            mend = "For Euler's number, write exp(1)."
        elif len(self.scope.known) == 1:
            problem = f"{quoted(name)} is not a number"
            mend = "Give a number, or arithmetic on numbers."
        else:
            mend = suggest(name, self.scope.known)
            if table:
                under = " under [parameters]" * ("[equations]" in self.text or not self.text)
                mend += f" If it is a new parameter, give its value{under}."
        return ExpressionError(node.column, problem, mend)

    def with_advice(self, table: str, text: str, fault: ExpressionError) -> ExpressionError:
        if isinstance(fault, SubscriptError):
            return fault
        if isinstance(fault, _Misread):
            # A value may need more than one mend, as 2·5 × 10−4 does.
            mend = value_advice(text) if "·" in text else None
            return ExpressionError(fault.column, fault.problem, mend or fault.mend)
        is_value = table in ("", "parameters", "initial") and not self.scope.is_named_in(text)
        if is_value and (mend := value_advice(text)):
            return ExpressionError(fault.column, fault.problem, mend)
        return advised(text, fault, self.scope, lambda mended: self.tree(table, mended))

    def located(self, table: str, key: str, text: str, fault: ExpressionError) -> InputError:
        """The fault shown in its line of the file, or else in the expression alone."""
        place, line, offset = self.place(table, key, text)
        shown = point_at(line, offset + fault.column)
        return InputError(f"{self.source}{place}: {fault.problem}.\n{shown}\n{fault.mend}")

    def place(self, table: str, key: str, text: str) -> tuple[str, str, int]:
        """Where an expression stands, its line, and the column at which it starts."""
        heading = ""
        for count, line in enumerate(self.text.split("\n"), start=1):
            if line.lstrip().startswith("["):
                heading = line.split("#")[0].strip("[] \t")
            left, _, right = line.partition("=")
            name = key.partition("[")[0].strip("-> ").partition(" ")[0]
            if heading in (table, "") and name in canonical(left) and text and text in right:
                return f", line {count}", line, len(left) + 1 + right.index(text)
        return f" in [{table}] {key}" if table else f" in {key}" if key else "", text, 0
