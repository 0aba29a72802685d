"""How large expressions grow once [let] names are written out and slopes are taken."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from episweep.errors import InputError
from episweep.model.language.definition import Formula
from episweep.model.language.expression import COMPARISONS, Node
from episweep.model.language.indices import free_indices
from episweep.model.language.strata import Strata

# These hold with every [let] written out, which is how SymPy sees an expression.
MAX_NODES = 200_000
MAX_EXPANDED_DEPTH = 100
MAX_SLOPE_NODES = 50_000
# The entries of all compartments; and the values that any one formula or sum runs over.
MAX_ENTRIES = 20_000
MAX_INDEXED_VALUES = 4_000_000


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
    elif node.kind in ("+", "negate", "sum"):
        slope = sum(slopes)
    else:
        slope = sum(slopes) + terms * len(slopes)
    if node.kind in ("min", "max", "abs"):  # the slope of each pair holds both slopes thrice
        slope *= 3 ** math.ceil(math.log2(len(parts)))
    return Bulk(terms, 1 + max(part.depth for part in parts), slope)


def require_small(tables: Mapping[str, Mapping[str, Formula]], strata: Strata) -> None:
    """Refuse a model that is beyond any limit of size."""
    if (entries := sum(map(strata.size, tables["equations"]))) > MAX_ENTRIES:
        raise InputError(
            f"the compartments have {entries:,} entries, beyond the limit of {MAX_ENTRIES:,}. "
            "Use fewer groups."
        )
    known = dict.fromkeys([*tables["equations"], "t"], Bulk(slope_terms=1))
    terms = slope_terms = 0
    for table in dict.fromkeys(["let", *tables]):
        for key, formula in tables[table].items():
            found = bulk(formula.tree, known)
            terms, slope_terms = terms + found.terms, slope_terms + found.slope_terms
            for amount, limit, what in (
                (terms, MAX_NODES, "terms in the model"),
                (found.depth, MAX_EXPANDED_DEPTH, "levels of nesting"),
                (found.slope_terms, MAX_SLOPE_NODES, "terms in its derivatives"),
                (slope_terms, 40 * MAX_SLOPE_NODES, "terms in the model's derivatives"),
            ):
                if amount > limit:
                    raise InputError(
                        f"with every [let] written out, [{table}] {key} passes the limit of "
                        f"{limit:,} {what}. Simplify it."
                    )
            if strata and max(strata.size(key), _span(formula.tree, strata)) > MAX_INDEXED_VALUES:
                raise InputError(
                    f"[{table}] {key} runs over more than the limit of {MAX_INDEXED_VALUES:,} "
                    "combinations of its indices. Use fewer groups, or take one sum at a time."
                )
            if table == "let":
                known[key] = found


def _span(node: Node, strata: Strata) -> int:
    """The most combinations of indices that any sum within a tree runs over."""
    sums = (x.arguments[0] for x in node.walk() if x.kind == "sum")
    return max((math.prod(len(strata.over(i)) for i in free_indices(x)) for x in sums), default=1)
