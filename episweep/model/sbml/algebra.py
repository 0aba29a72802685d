"""Building expression trees without clutter, and writing them as model text."""

import itertools
import math
from collections.abc import Callable

from episweep.model.language.expression import COMPARISONS, MAX_LENGTH, OPPOSITES, Node, constant

MAX_TERMS = MAX_LENGTH // 2

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)


class Refusal(Exception):
    """Something in an SBML file that cannot be read. The caller adds the file's name."""


def number(value: float) -> Node:
    if not math.isfinite(value):
        raise Refusal("a formula has no finite value. Change its numbers.")
    return Node("number", value=value + 0.0)


def symbol(name: str) -> Node:
    return Node("name", name=name)


ZERO, ONE, TIME = number(0), number(1), symbol("t")


def mentions(*trees: Node) -> set[str]:
    """The names in some trees."""
    return {node.name for tree in trees for node in tree.names()}


def size(tree: Node) -> int:
    """The number of terms. Shared branches can make that astronomical, so counting stops."""
    count = sum(1 for _ in itertools.islice(tree.walk(), MAX_TERMS + 1))
    if count > MAX_TERMS:
        raise Refusal(
            f"a formula, written out, passes the limit of {MAX_TERMS:,} terms. Simplify it."
        )
    return count


def negate(tree: Node) -> Node:
    if tree.kind == "number":
        return number(-tree.value)
    return tree.arguments[0] if tree.kind == "negate" else Node("negate", (tree,))


def invert(tree: Node) -> Node:
    return ONE if tree == ONE else Node("invert", (tree,))


def add(*trees: Node) -> Node:
    terms = [
        term
        for tree in trees
        for term in (tree.arguments if tree.kind == "+" else (tree,))
        if term != ZERO
    ]
    return Node("+", tuple(terms)) if len(terms) > 1 else terms[0] if terms else ZERO


def multiply(*trees: Node) -> Node:
    """A flat product with its sign outside, so that each comparison in it stays a gate."""
    factors: list[Node] = []
    negative = False
    for tree in trees:
        if _is_negative(tree):
            tree, negative = negate(tree), not negative
        if tree == ZERO:
            return ZERO
        if tree != ONE:
            factors += tree.arguments if tree.kind == "*" else (tree,)
    product = Node("*", tuple(factors)) if len(factors) > 1 else factors[0] if factors else ONE
    return negate(product) if negative else product


def compare(kind: str, left: Node, right: Node) -> Node:
    test = Node(kind, (left, right))
    if left.kind == right.kind == "number":
        return ONE if constant(test, {}) else ZERO
    return test


def truth(tree: Node) -> Node:
    """A tree as a condition: 0, 1, a comparison or a product of comparisons."""
    factors = tree.arguments if tree.kind == "*" else (tree,)
    if all(factor.kind in COMPARISONS for factor in factors):
        return tree
    return compare("!=", tree, ZERO)


def opposite(condition: Node) -> Node:
    if condition.kind in COMPARISONS:
        return Node(OPPOSITES[condition.kind], condition.arguments)
    return compare("==", condition, ZERO)


def substitute(tree: Node, value: Callable[[str], Node]) -> Node:
    """The tree with each name replaced by its `value`."""

    def visit(node: Node) -> Node:
        if not node.arguments:
            return value(node.name) if node.kind == "name" else node
        arguments = [visit(argument) for argument in node.arguments]
        if node.kind in COMPARISONS:
            return compare(node.kind, *arguments)
        if node.kind in _BUILDERS:
            return _BUILDERS[node.kind](*arguments)
        return Node(node.kind, tuple(arguments))

    result = visit(tree)
    size(result)
    return result


_BUILDERS: dict[str, Callable[..., Node]] = {
    "+": add,
    "*": multiply,
    "negate": negate,
    "invert": invert,
}


def to_text(tree: Node, at_least: int = _COMPARISON) -> str:
    """Model text, in brackets only if it binds less tightly than `at_least`."""
    text, level = _written(tree)
    return text if level >= at_least else f"({text})"


def _written(tree: Node) -> tuple[str, int]:
    kind, arguments = tree.kind, tree.arguments
    if kind == "name":
        return tree.name, _ATOM
    if kind == "number":
        return repr(tree.value).removesuffix(".0"), _SUM if tree.value < 0 else _ATOM
    if kind in COMPARISONS:
        return f" {kind} ".join(to_text(side, _SUM) for side in arguments), _COMPARISON
    if kind == "+":
        rest = (
            f" - {to_text(negate(term), _PRODUCT)}"
            if _is_negative(term)
            else f" + {to_text(term, _PRODUCT)}"
            for term in arguments[1:]
        )
        return to_text(arguments[0], _SUM) + "".join(rest), _SUM
    if kind == "negate":
        # In -(c)*a the sign would bind to the comparison, which would then be no gate.
        gated = arguments[0].kind == "*" and arguments[0].arguments[0].kind in COMPARISONS
        return "-" + to_text(arguments[0], _ATOM if gated else _PRODUCT), _SUM
    if kind in ("*", "invert"):
        text = "".join(
            f"/{to_text(factor.arguments[0], _POWER)}"
            if factor.kind == "invert"
            else f"*{to_text(factor, _POWER)}"
            for factor in (arguments if kind == "*" else (tree,))
        )
        return text[1:] if text[0] == "*" else "1" + text, _PRODUCT
    if kind == "^":
        return "^".join(to_text(side, _ATOM) for side in arguments), _POWER
    return f"{kind}({', '.join(to_text(argument) for argument in arguments)})", _ATOM


def _is_negative(tree: Node) -> bool:
    return tree.kind == "negate" or (tree.kind == "number" and tree.value < 0)
