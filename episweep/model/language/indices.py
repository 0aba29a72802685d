"""Trees with indices: renaming the indices, and writing the entries out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from episweep.model.language.expression import COMPARISONS, Node, Subscript, constant
from episweep.model.language.strata import Strata

ZERO = Node("number")
# The value that marks a comparison as the test for an end, which no user wrote.
_END = 1.0


def number(value: float) -> Node:
    return Node("number", value=float(value))


def joined(kind: str, parts: Iterable[Node]) -> Node:
    """The sum or the product of any number of trees."""
    flat = [x for part in parts for x in (part.arguments if part.kind == kind else (part,))]
    return flat[0] if len(flat) == 1 else Node(kind, tuple(flat)) if flat else number(kind == "*")


def position(subscript: Subscript) -> Node:
    """The tree whose value is the position that a subscript stands for."""
    index, offset = subscript
    if not index:
        return number(offset)
    shift = number(offset) if offset > 0 else Node("negate", (number(-offset),))
    return Node("+", (Node("index", name=index), shift)) if offset else Node("index", name=index)


def within(subscripts: Iterable[Subscript], strata: Strata) -> list[Node]:
    """The comparisons that hold where no neighbour, such as k + 1, lies beyond an end."""
    return [
        Node("<=", (Node("index", name=index), number(len(strata.over(index)) - offset)), "", _END)
        if offset > 0
        else Node(">", (Node("index", name=index), number(-offset)), "", _END)
        for index, offset in subscripts
        if index and offset
    ]


def free_indices(node: Node) -> list[str]:
    """The indices that no sum within a tree runs over, in the order in which they come."""
    if node.kind == "index":
        return [node.name]
    found = [subscript.index for subscript in node.subscripts if subscript.index]
    found += [index for argument in node.arguments for index in free_indices(argument)]
    return [x for x in dict.fromkeys(found) if node.kind != "sum" or x != node.name]


def renamed(node: Node, new: Mapping[str, Subscript]) -> Node:
    """A tree with each of some free indices replaced."""
    if node.kind == "index":
        return position(new[node.name]) if node.name in new else node
    if node.kind == "sum":
        index, taken = node.name, {subscript.index for subscript in new.values()}
        while index in taken or (index != node.name and index in free_indices(node)):
            index += "'"
        body = renamed(node.arguments[0], {**new, node.name: Subscript(index, 0)})
        return replace(node, name=index, arguments=(body,))
    subscripts = tuple(
        Subscript(new[index].index, new[index].offset + offset)
        if index in new
        else Subscript(index, offset)
        for index, offset in node.subscripts
    )
    arguments = tuple(renamed(argument, new) for argument in node.arguments)
    return replace(node, arguments=arguments, subscripts=subscripts)


def written_out(node: Node, strata: Strata, places: Mapping[str, int]) -> Node:
    """The tree of one entry, given the place of each free index. Its names are those of entries."""
    if node.kind == "index":
        return number(places[node.name] + 1)
    if node.kind == "sum":
        each = ({**places, node.name: at} for at in range(len(strata.over(node.name))))
        return Node("+", tuple(written_out(node.arguments[0], strata, one) for one in each))
    if node.subscripts:
        place = place_of(node, strata, places)
        return ZERO if place is None else Node("name", name=strata.entry(node.name, place))
    arguments = tuple(written_out(argument, strata, places) for argument in node.arguments)
    if node.kind == "*" and any(map(_is_closed, arguments)):
        return ZERO  # it hides the other factors, which may divide by a neighbour that is not there
    return Node(node.kind, arguments, node.name, node.value, node.column) if arguments else node


def place_of(node: Node, strata: Strata, places: Mapping[str, int]) -> Sequence[int] | None:
    """The place of the entry that a name stands for, or None if that is beyond an end."""
    place = [(places[index] if index else -1) + offset for index, offset in node.subscripts]
    sizes = strata.shape(node.name)
    return place if all(0 <= at < size for at, size in zip(place, sizes, strict=True)) else None


def _is_closed(node: Node) -> bool:
    """Whether a factor is a comparison that fails, or a neighbour beyond an end."""
    node = node.arguments[0] if node.kind == "negate" else node
    return node is ZERO or (node.kind in COMPARISONS and constant(node, {}) == 0)


def without_strata(node: Node) -> Node:
    """A tree in which an array is one value, a sum is its one term, and an index is a name."""
    if node.kind in COMPARISONS and node.value == _END:
        return number(1)
    if node.kind == "sum":
        return without_strata(node.arguments[0])
    if node.kind in ("name", "index"):
        return Node("name", name=node.name.rstrip("'"), column=node.column)
    return replace(node, arguments=tuple(without_strata(x) for x in node.arguments))


def written_terms(node: Node, strata: Strata) -> int:
    """How many terms a tree has with its sums written out."""
    inner = sum(written_terms(argument, strata) for argument in node.arguments)
    return 1 + inner * (len(strata.over(node.name)) if node.kind == "sum" else 1)


def as_text(node: Node) -> str:
    """A tree in the model's own language."""
    kind, arguments = node.kind, node.arguments
    if kind == "number":
        return f"{node.value:.15g}"
    if kind in ("name", "index"):
        subscripts = ",".join(map(str, node.subscripts))
        return f"{node.name}[{subscripts}]" if subscripts else node.name
    if kind == "+":
        first, *others = map(as_text, arguments)
        return first + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in others)
    if kind == "*":
        marks = ("/" if factor.kind == "invert" else "*" for factor in arguments)
        factors = (
            _bracketed(x.arguments[0], "*") if x.kind == "invert" else _bracketed(x)
            for x in arguments
        )
        text = "".join(map(str.__add__, marks, factors))
        return text[1:] if text[0] == "*" else f"1{text}"
    if kind in ("negate", "invert"):
        return {"negate": "-", "invert": "1/"}[kind] + _bracketed(arguments[0])
    if kind == "^":
        return "^".join(_bracketed(part, "*", "^") for part in arguments)
    parts = [node.name] * (kind == "sum") + list(map(as_text, arguments))
    return (
        f"({parts[0]} {kind} {parts[1]})" if kind in COMPARISONS else f"{kind}({', '.join(parts)})"
    )


def _bracketed(node: Node, *kinds: str) -> str:
    return f"({as_text(node)})" if node.kind in ("+", "negate", *kinds) else as_text(node)
