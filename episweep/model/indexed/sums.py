"""Trees rearranged so that each sum is a constant matrix times a vector, wherever it can be."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from episweep.model.language.definition import Model, formulas, scale_name, strata_of
from episweep.model.language.expression import Node
from episweep.model.language.indices import free_indices, joined, number, renamed, within

# Opening brackets may turn one sum into this many.
_MOST_SUMS = 32


def let_body(model: Model, node: Node) -> Node | None:
    """What a [let] name stands for, in the indices with which it is used."""
    let = formulas(model, "let").get(node.name) if node.kind == "name" else None
    if let is None:
        return None
    body = renamed(let.tree, dict(zip(let.indices, node.subscripts, strict=True)))
    exists = within(node.subscripts, strata_of(model))
    return joined("*", [*exists, body]) if exists else body


def inlined(model: Model, node: Node, divides: bool = False) -> Node:
    """A tree with no [let] names, in which each table has its scale and each neighbour its test."""
    tests = within(node.subscripts, strata_of(model))
    # In X[k-1]/N[k-1] the two tests must differ in form, or algebra would cancel them.
    tests = [Node(">", (test, number(0.5))) if divides else test for test in tests]
    if let := formulas(model, "let").get(node.name if node.kind == "name" else ""):
        body = renamed(let.tree, dict(zip(let.indices, node.subscripts, strict=True)))
        return joined("*", [*tests, inlined(model, body, divides)])
    if node.kind != "name":
        divides |= node.kind in ("invert", "^")
        return replace(node, arguments=tuple(inlined(model, x, divides) for x in node.arguments))
    scale = [Node("name", name=scale_name(model, node.name))] if node.name in model.tables else []
    return joined("*", [*tests, *scale, node])


def factors_of(node: Node) -> Iterator[Node]:
    """The factors of a product, with its signs and its divisors taken apart."""
    if node.kind == "*":
        for argument in node.arguments:
            yield from factors_of(argument)
    elif node.kind == "negate":
        yield number(-1)
        yield from factors_of(node.arguments[0])
    elif node.kind == "invert":
        yield from (Node("invert", (factor,)) for factor in factors_of(node.arguments[0]))
    else:
        yield node


def separated(node: Node, moves: Callable[[Node], bool], size: Callable[[str], int]) -> Node:
    """The same value, with every factor that lacks a sum's index outside that sum.

    `moves` tells whether a tree changes over time, and `size` gives the length of an index.
    """
    node = replace(node, arguments=tuple(separated(x, moves, size) for x in node.arguments))
    if node.kind != "sum":
        return node
    index, products, terms = node.name, [list(factors_of(node.arguments[0]))], []

    def is_mixed(factor: Node) -> bool:
        """As I[j] - I[i] is, which no one vector holds."""
        own = free_indices(factor)
        return factor.kind == "+" and index in own and len(own) > 1 and moves(factor)

    for factors in products:
        mixed = next(filter(is_mixed, factors), None)
        others = [factor for factor in factors if factor is not mixed]
        if mixed and _is_worth_opening(mixed, moves) and len(products) < _MOST_SUMS:
            others += [mixed] * (len(factors) - len(others) - 1)
            products += [[*others, *factors_of(term)] for term in mixed.arguments]
            continue
        inside = [factor for factor in factors if index in free_indices(factor)]
        outside = [factor for factor in factors if index not in free_indices(factor)]
        total = Node("sum", (joined("*", inside),), index) if inside else number(size(index))
        terms.append(joined("*", [*outside, total]))
    return joined("+", terms)


def _is_worth_opening(total: Node, moves: Callable[[Node], bool]) -> bool:
    """Not if its terms move with all its indices, as in I[j,m] + A[j,m]: that is one vector."""
    whole = set(free_indices(total))
    return any(
        {x for factor in factors_of(term) if moves(factor) for x in free_indices(factor)} != whole
        for term in total.arguments
    )
