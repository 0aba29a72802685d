"""The expression language: text to a tree. Nothing here executes the text."""

import math
import operator
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from episweep.errors import suggest
from episweep.names import canonical
from episweep.numerals import DASHES, SUPERSCRIPTS

MAX_LENGTH = 20_000
MAX_DEPTH = 50
MAX_EXPONENT = 1000

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "sin": math.sin,
    "cos": math.cos,
    "tanh": math.tanh,
    "abs": abs,
    "min": min,
    "max": max,
}
_OPERATIONS: dict[str, Callable[..., float]] = FUNCTIONS | {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "negate": operator.neg,
    "invert": lambda value: 1 / value,
    "^": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SYNONYMS = (
    dict.fromkeys(DASHES, "-")
    | dict.fromkeys("·×⋅∗∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")"}
)
_TOKEN = re.compile(
    r"(?P<space>[\s\u200b\ufeff]+)"
    rf"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+{DASHES}]?[0-9]+)?)"
    rf"|(?P<superscript>⁻?[{SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d{SUPERSCRIPTS}][^\W{SUPERSCRIPTS}]*)"
    r"|(?P<sign>\*\*|[<>=!]=|.)",
    flags=re.DOTALL,
)


class ExpressionError(Exception):
    """A fault at a column of an expression. The caller knows which line to show."""

    def __init__(self, column: int, problem: str, mend: str) -> None:
        super().__init__(problem)
        self.column, self.problem, self.mend = column, problem, mend


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operation on `arguments`. Sums and products are flat."""

    kind: str
    arguments: tuple["Node", ...] = ()
    name: str = ""
    value: float = 0.0
    column: int = field(default=0, compare=False)

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.arguments))

    def names(self) -> list["Node"]:
        return [node for node in self.walk() if node.kind == "name"]


def parse(text: str) -> Node:
    """The tree of an expression, or an `ExpressionError`."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            0, f"the expression is over {MAX_LENGTH:,} characters long", "Split it with [let]."
        )
    tree = _Parser(text).whole()
    constant(tree, {})
    return tree


def constant(node: Node, known: dict[str, float]) -> float | None:
    """The value of a tree whose names are all `known`. Arithmetic that has none is refused."""
    if node.kind == "number":
        return node.value
    if node.kind == "name":
        return known.get(node.name)
    values = [constant(argument, known) for argument in node.arguments]
    if node.kind == "^" and abs(values[1] or 0) > MAX_EXPONENT:
        raise ExpressionError(
            node.column, f"the exponent is beyond the limit of {MAX_EXPONENT}", "Use a smaller one."
        )
    if None in values:
        return None
    try:
        value = float(_OPERATIONS[node.kind](*values))
    except ZeroDivisionError:
        raise ExpressionError(node.column, "this divides by zero", "Change the divisor.") from None
    except (OverflowError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ExpressionError(node.column, "this has no finite value", "Change the numbers.")
    return value


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, word, column = str(match.lastgroup), match[0], match.start()
        if kind == "superscript":
            digits = unicodedata.normalize("NFKC", word.lstrip("⁻"))
            yield _Token("sign", "^", column)
            if word[0] == "⁻":
                yield _Token("sign", "-", column)
            yield _Token("number", digits, column)
        elif kind != "space":
            yield _Token(kind, _SYNONYMS.get(word, word), column)
    yield _Token("end", "", len(text))


class _Parser:
    """Recursive descent, one method to a level of precedence."""

    def __init__(self, text: str) -> None:
        self.tokens = list(_tokens(text))
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *signs: str) -> _Token | None:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.position += 1
        return token

    def whole(self) -> Node:
        tree = self.comparison()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    def comparison(self) -> Node:
        left = self.sum()
        tests = []
        while sign := self.take(*COMPARISONS):
            right = self.sum()
            tests.append(Node(sign.text, (left, right), column=sign.column))
            left = right
        if len(tests) > 2:
            raise ExpressionError(tests[2].column, "too many comparisons in a row", "Add brackets.")
        return _joined("*", tests) if tests else left

    def sum(self) -> Node:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
            terms.append(term if sign.text == "+" else Node("negate", (term,), column=sign.column))
        return _joined("+", terms)

    def product(self) -> Node:
        factors = [self.signed()]
        while sign := self.take("*", "/"):
            factor = self.signed()
            inverted = Node("invert", (factor,), column=sign.column)
            factors.append(factor if sign.text == "*" else inverted)
        return _joined("*", factors)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ExpressionError(
                self.next.column, f"the nesting is over {MAX_DEPTH} deep", "Split it with [let]."
            )
        if sign := self.take("-", "+"):
            node = self.signed()
            node = node if sign.text == "+" else Node("negate", (node,), column=sign.column)
        else:
            node = self.atom()
            if sign := self.take("^"):
                node = Node("^", (node, self.signed()), column=sign.column)
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token = self.next
        if self.take("("):
            node = self.comparison()
            self.close(token)
            return node
        if token.kind == "number":
            self.position += 1
            value = float(re.sub(f"[{DASHES}]", "-", token.text))
            if math.isinf(value):
                raise ExpressionError(token.column, "the number is too large", "Rescale the model.")
            return Node("number", value=value, column=token.column)
        if token.kind == "name":
            self.position += 1
            name = canonical(token.text)
            if opening := self.take("("):
                return self.call(name, token.column, opening)
            return Node("name", name=name, column=token.column)
        if token.kind == "end":
            raise ExpressionError(token.column, "a number or a name is missing here", "Add it.")
        raise self.unexpected()

    def call(self, name: str, column: int, opening: _Token) -> Node:
        if name not in FUNCTIONS:
            mend = suggest(name, FUNCTIONS)
            raise ExpressionError(column, f"'{name}' is not a function", mend)
        arguments = [self.comparison()]
        while name in ("min", "max") and self.take(","):
            before, comma, after = self.tokens[self.position - 2 : self.position + 1]
            # min(0,5) is two numbers, but min(I, 0,5) hides a decimal comma.
            tight = before.kind == after.kind == "number" and after.column == comma.column + 1
            arguments.append(self.comparison())
            whole = before.text.isdigit() and after.text.isdigit()
            if tight and whole and (len(arguments) > 2 or self.next.text == ","):
                raise _comma_in_number(comma)
        self.close(opening)
        if name in ("min", "max") and not 2 <= len(arguments) <= MAX_DEPTH:
            raise ExpressionError(
                column, f"{name} takes 2 to {MAX_DEPTH} values", f"Write {name}(a, b)."
            )
        return Node(name, tuple(arguments), column=column)

    def close(self, opening: _Token) -> None:
        if self.take(")"):
            return
        if self.next.kind == "end":
            raise ExpressionError(opening.column, "this bracket is never closed", "Add a ).")
        raise self.unexpected()

    def unexpected(self) -> ExpressionError:
        token = self.next
        before = self.tokens[self.position - 1] if self.position else _Token("sign", "", 0)
        if token.text == "," and before.kind == self.tokens[self.position + 1].kind == "number":
            return _comma_in_number(token)
        follows_value = before.kind != "sign" or before.text == ")"
        if follows_value and (token.kind != "sign" or token.text == "("):
            mend = "Put one of + - * / ^ here, or leave out what is no part of the expression."
            return ExpressionError(token.column, "an operator is missing here", mend)
        mends = {
            ")": "Remove it, or add what is missing before it.",
            "=": "To compare, write ==.",
            ",": "Give one value. Only min and max take several.",
        }
        return ExpressionError(
            token.column,
            f"{token.text!r} is not expected here",
            mends.get(token.text, "Expressions hold numbers, names, + - * / ^ and comparisons."),
        )


def _comma_in_number(comma: _Token) -> ExpressionError:
    mend = "Give one value, with a decimal point and no mark for thousands."
    return ExpressionError(comma.column, "a comma stands inside a number", mend)


def _joined(kind: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, tuple(parts), column=parts[0].column)
