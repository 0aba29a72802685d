"""The expression language: text to a tree. Nothing here executes the text."""

import itertools
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from episweep.errors import quoted, suggest
from episweep.model.language.strata import Strata, Stratum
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
    "floor": math.floor,
    "mod": operator.mod,
    "log10": math.log10,
    "pow": math.pow,
    "ifelse": lambda condition, yes, no: yes if condition else no,
}
# The arguments of each function that takes a fixed number above one.
_ARGUMENTS = {"mod": ("a", "b"), "pow": ("a", "b"), "ifelse": ("condition", "a", "b")}
OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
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
_TOKEN_OR_LABEL = re.compile(rf"""(?P<label>'[^']*'|"[^"]*")|{_TOKEN.pattern}""", flags=re.DOTALL)


class ExpressionError(Exception):
    """A fault at a column of an expression. The caller knows which line to show."""

    def __init__(self, column: int, problem: str, mend: str) -> None:
        super().__init__(problem)
        self.column, self.problem, self.mend = column, problem, mend


class SubscriptError(ExpressionError):
    """A fault in the use of an index."""


class Subscript(NamedTuple):
    """An index plus an offset, as in k - 1. With no index, the offset is a position from 1."""

    index: str  # type: ignore[assignment]
    offset: int

    def __str__(self) -> str:
        shift = f"{self.offset:+}" if self.offset else ""
        return self.index + shift if self.index else str(self.offset)


@dataclass(frozen=True)
class Node:
    """A number, a name, or an operation on `arguments`. Sums and products are flat.

    The kinds "index" and "sum" have an index as their `name`.
    """

    kind: str
    arguments: tuple["Node", ...] = ()
    name: str = ""
    value: float = 0.0
    column: int = field(default=0, compare=False)
    subscripts: tuple[Subscript, ...] = ()

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.arguments))

    def names(self) -> list["Node"]:
        return [node for node in self.walk() if node.kind == "name"]


def parse(text: str, strata: Strata | None = None, indices: Collection[str] = ()) -> Node:
    """The tree of an expression in which `indices` have values, or an `ExpressionError`."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            0, f"the expression is over {MAX_LENGTH:,} characters long", "Split it with [let]."
        )
    tree = _Parser(text, strata or Strata(), indices).whole()
    constant(tree, {})
    return tree


def constant(node: Node, known: dict[str, float]) -> float | None:
    """The value of a tree whose names are all `known`. Arithmetic that has none is refused."""
    if node.kind == "number":
        return node.value
    if node.kind in ("name", "index"):
        return known.get(node.name)
    values = [constant(argument, known) for argument in node.arguments]
    if node.kind == "^" and abs(values[1] or 0) > MAX_EXPONENT:
        raise ExpressionError(
            node.column, f"the exponent is beyond the limit of {MAX_EXPONENT}", "Use a smaller one."
        )
    if None in values or node.kind == "sum":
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


def _tokens(text: str, has_labels: bool) -> Iterator[_Token]:
    for match in (_TOKEN_OR_LABEL if has_labels else _TOKEN).finditer(text):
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

    def __init__(self, text: str, strata: Strata, indices: Collection[str]) -> None:
        self.text, self.strata, self.indices = text, strata, list(indices)
        self.tokens = list(_tokens(text, bool(strata)))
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
            if self.next.kind == "label" and left.kind == "index":  # as in i == '40+'
                right = Node("number", value=self.label(self.strata.over(left.name)))
            else:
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
            if name in self.strata.arrays:
                return self.entry(name, token.column)
            if name in self.strata.indices:
                return Node("index", name=self.index(token), column=token.column)
            if opening := self.take("("):
                return self.call(name, token.column, opening)
            return Node("name", name=name, column=token.column)
        if token.kind == "end":
            raise ExpressionError(token.column, "a number or a name is missing here", "Add it.")
        raise self.unexpected()

    def call(self, name: str, column: int, opening: _Token) -> Node:
        if name == "sum" and self.strata:
            return self.total(column, opening)
        if name not in FUNCTIONS and self.strata and self.text[opening.column] == "[":
            mend = f"{suggest(name, self.strata.arrays)} An array has indices in its own key."
            raise SubscriptError(column, f"{quoted(name)} has no strata", mend)
        if name not in FUNCTIONS:
            mend = suggest(name, FUNCTIONS)
            raise ExpressionError(column, f"'{name}' is not a function", mend)
        arguments = [self.comparison()]
        while name in ("min", "max", *_ARGUMENTS) and self.take(","):
            before, comma, after = self.tokens[self.position - 2 : self.position + 1]
            # min(0,5) is two numbers, but min(I, 0,5) hides a decimal comma.
            tight = before.kind == after.kind == "number" and after.column == comma.column + 1
            arguments.append(self.comparison())
            whole = before.text.isdigit() and after.text.isdigit()
            is_one_more = len(arguments) > 2 or self.next.text == ","
            if tight and whole and is_one_more and name not in _ARGUMENTS:
                raise _comma_in_number(comma)
        self.close(opening)
        if name in ("min", "max") and not 2 <= len(arguments) <= MAX_DEPTH:
            raise ExpressionError(
                column, f"{name} takes 2 to {MAX_DEPTH} values", f"Write {name}(a, b)."
            )
        if name in _ARGUMENTS and len(arguments) != len(wanted := _ARGUMENTS[name]):
            mend = f"Write {name}({', '.join(wanted)})."
            raise ExpressionError(column, f"{name} takes {len(wanted)} values", mend)
        if name == "ifelse":
            return _choice(*arguments)
        return Node("^" if name == "pow" else name, tuple(arguments), column=column)

    def total(self, column: int, opening: _Token) -> Node:
        token, index = self.next, canonical(self.next.text)
        self.position += token.kind == "name"
        if index not in self.strata.indices or not self.take(","):
            first = next((x for x in self.strata.indices if x not in self.indices), "j")
            mend = f"Write the index first, as in sum({first}, X[{first}])."
            raise SubscriptError(token.column, "a sum must name its index", mend)
        if index in self.indices:
            stratum = self.strata.over(index)
            spare = [x for x in stratum.indices if x not in self.indices]
            mend = f"Use {spare[0]}." if spare else f"Add another under [strata.{stratum.name}]."
            raise SubscriptError(token.column, f"the index {index} is in use here", mend)
        self.indices.append(index)
        body = self.comparison()
        self.indices.pop()
        self.close(opening)
        return Node("sum", (body,), index, column=column)

    def entry(self, name: str, column: int) -> Node:
        strata, subscripts = self.strata.of(name), list[Subscript]()
        is_open = self.text.startswith("[", self.next.column) and bool(self.take("("))
        while is_open and len(subscripts) < len(strata):
            subscripts.append(self.subscript(strata[len(subscripts)]))
            is_open = len(subscripts) == len(strata) or bool(self.take(","))
        if not is_open or not self.take(")"):
            whole = f"{name}[{','.join(self.strata.own_indices(name))}]"
            raise SubscriptError(
                column,
                f"{name} needs a subscript for {' and '.join(one.name for one in strata)}",
                f"Write it as {whole}, inside sum(...) to add up, with any label in quotes.",
            )
        return Node("name", name=name, column=column, subscripts=tuple(subscripts))

    def subscript(self, stratum: Stratum) -> Subscript:
        token = self.next
        if (index := canonical(token.text)) not in self.strata.indices:
            return Subscript("", self.label(stratum))
        if self.strata.over(index) != stratum:
            problem = f"{index} runs over {self.strata.over(index).name}, not {stratum.name}"
            raise SubscriptError(token.column, problem, suggest("", stratum.indices))
        self.position += 1
        if not (sign := self.take("+", "-")):
            return Subscript(self.index(token), 0)
        if not re.fullmatch("[0-9]{1,6}", step := self.next.text):
            mend = f"Write a whole number, as in {index}-1."
            raise SubscriptError(self.next.column, "a neighbour lies a fixed step away", mend)
        self.position += 1
        return Subscript(self.index(token), int(sign.text + step))

    def index(self, token: _Token) -> str:
        if (index := canonical(token.text)) not in self.indices:
            mend = (
                f"Add up over it with sum({index}, ...), write a position or label in its place, "
                "or put it in the key of a formula in the model."
            )
            raise SubscriptError(token.column, f"the index {index} has no value here", mend)
        return index

    def label(self, stratum: Stratum) -> int:
        """The position of a label, or a position itself."""
        token = self.next
        text = token.text[1:-1] if token.kind == "label" else token.text
        self.position += token.kind != "end"
        if token.kind == "number" and re.fullmatch("[0-9]{1,6}", text):
            if 0 < int(text) <= len(stratum):
                return int(text)
        elif text in stratum.labels:
            return stratum.labels.index(text) + 1
        mend = stratum.choices(text) + " A label stands in quotes." * stratum.is_labelled
        raise SubscriptError(token.column, f"{stratum.name} has no {quoted(text)}", mend)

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
            ",": "Give one value. Only min, max, mod, pow and ifelse take several.",
        }
        return ExpressionError(
            token.column,
            f"{token.text!r} is not expected here",
            mends.get(token.text, "Expressions hold numbers, names, + - * / ^ and comparisons."),
        )


def _choice(condition: Node, yes: Node, no: Node) -> Node:
    """Each branch behind a comparison, which hides it where it is not taken, NaN and all."""
    column = condition.column
    # The condition stands twice, so choices within conditions double the tree at each level.
    if next(itertools.islice(condition.walk(), MAX_LENGTH, None), None):
        raise ExpressionError(column, "the condition is too large", "Split it with [let].")
    parts = condition.arguments if condition.kind == "*" else (condition,)
    if not all(part.kind in COMPARISONS for part in parts):
        parts = (Node("!=", (condition, Node("number")), column=column),)
    taken = [
        Node(">", (Node("abs", (_difference(part),)), Node("number")))
        if part.kind == "!="
        else part
        for part in parts
    ]
    if len(parts) == 1 and parts[0].kind != "==":
        other = Node(OPPOSITES[parts[0].kind], parts[0].arguments, column=column)
    else:
        other = Node("<", (_joined("*", list(parts)), Node("number", value=0.5)), column=column)
    return _joined("+", [_joined("*", [*taken, yes]), _joined("*", [other, no])])


def _difference(test: Node) -> Node:
    left, right = test.arguments
    return left if right == Node("number") else Node("+", (left, Node("negate", (right,))))


def _comma_in_number(comma: _Token) -> ExpressionError:
    mend = "Give one value, with a decimal point and no mark for thousands."
    return ExpressionError(comma.column, "a comma stands inside a number", mend)


def _joined(kind: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node(kind, tuple(parts), column=parts[0].column)
