"""The terms of the indexed equations that are new infections, as the outline shows them."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from episweep.model.indexed.sums import let_body
from episweep.model.language.definition import Formula, Model, formulas, strata_of
from episweep.model.language.expression import Node
from episweep.model.language.indices import as_text, joined
from episweep.model.structure.assembly import Outline, outline_of
from episweep.model.structure.flows import new_infections, split_terms
from episweep.model.symbolic.algebra import Expr, free_symbols
from episweep.model.symbolic.terms import donors

_MOST_TERMS = 500


@functools.lru_cache(maxsize=64)
def sorted_terms(model: Model) -> dict[str, tuple[Formula, Formula]] | None:
    """For each infected array, its new infections and the rest. None if a term cannot be split."""
    outline, names, found = outline_of(model), Outline(model), {}
    for name in outline.infected:
        equation = formulas(model, "equations")[name]
        # A move between groups is no infection, whatever its rate depends on.
        moves = {
            flow.form
            for flow in outline.flows[name]
            if flow.inward and not flow.eliminated and flow.needs <= {name}
            if donors(flow, outline.flows) == [name]
        }
        moved = {flow.term for flow in outline.flows[name] if flow.form in moves}
        terms = split_terms(outline, new_infections(outline)[name])
        new = {_likeness(model, term) for term in terms if term not in moved}
        sides: dict[bool, list[Node]] = {True: [], False: []}
        pending = [equation.tree]
        for tree in pending:
            parts = split_terms(outline, names.converted(tree, {}, f"[equations] {name}"))
            kinds = {_likeness(model, part) in new for part in parts if part != 0}
            # The outline may have lost terms that cancel, so a plain sum is always taken apart.
            if len(kinds) < 2 and tree.kind != "+":
                sides[True in kinds].append(tree)
            elif (opened := list(_opened(model, tree))) and len(pending) < _MOST_TERMS:
                pending += opened
            else:
                return None
        gains, rest = (joined("+", sides[is_new]) for is_new in (True, False))
        found[name] = (
            Formula(as_text(gains), gains, equation.indices),
            Formula(as_text(rest), rest, equation.indices),
        )
    return found


def _likeness(model: Model, term: Expr) -> tuple[bool, Expr]:
    """A term's sign and factors, less those that only count or choose groups."""
    indices = strata_of(model).indices
    factors = sp.Mul.make_args(term)
    own = (x for x in factors if any(symbol.name not in indices for symbol in free_symbols(x)))
    return bool(term.as_coeff_Mul()[0] > 0), sp.Mul(*own)


def _opened(model: Model, tree: Node) -> Iterator[Node]:
    """Trees that add up to a given one, with one more bracket opened. None if it has none."""
    if tree.kind == "+":
        yield from tree.arguments
    elif (body := let_body(model, tree)) is not None:
        yield body
    elif tree.kind in ("*", "negate", "sum"):
        for at, factor in enumerate(tree.arguments):
            if parts := list(_opened(model, factor)):
                before, after = tree.arguments[:at], tree.arguments[at + 1 :]
                yield from (replace(tree, arguments=(*before, x, *after)) for x in parts)
                return
