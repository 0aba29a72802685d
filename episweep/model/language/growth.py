"""How large expressions grow once [let] names are written out and slopes are taken."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from episweep.model.language.expression import COMPARISONS, Node


class Bulk(NamedTuple):
    """Rough counts that bound SymPy's work, which cannot be stopped once it has begun."""

    terms: int = 1
    depth: int = 1
    slope_terms: int = 0


def bulk(node: Node, names: Mapping[str, Bulk]) -> Bulk:
    """The bulk of a tree, given that of the compartments, time and the [let] names."""
    if not node.arguments:
        return names.get(node.name, Bulk())
    parts = [bulk(argument, names) for argument in node.arguments]
    if node.kind == "abs":  # it is spelt max(x, -x)
        parts *= 2
    terms = 1 + sum(part.terms for part in parts)
    slopes = [part.slope_terms for part in parts if part.slope_terms]
    if node.kind in COMPARISONS:
        slope = 0
    elif node.kind in ("+", "negate"):
        slope = sum(slopes)
    else:
        slope = sum(slopes) + terms * len(slopes)
    if node.kind in ("min", "max", "abs"):  # the slope of each pair holds both slopes thrice
        slope *= 3 ** math.ceil(math.log2(len(parts)))
    return Bulk(terms, 1 + max(part.depth for part in parts), slope)
