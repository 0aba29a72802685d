"""The terms of the indexed equations that are new infections, as the outline shows them."""

import functools
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import sympy as sp

from episweep.model.indexed.sums import let_body
from episweep.model.language.definition import Formula, Model, formulas, strata_of, with_equations
from episweep.model.language.derived_names import changing_names
from episweep.model.language.expression import Node, Subscript
from episweep.model.language.indices import as_text, joined, renamed
from episweep.model.structure.assembly import Outline, outline_of
from episweep.model.structure.flows import (
    eliminated_compartments,
    new_infections,
    split_terms,
    susceptibles,
)
from episweep.model.symbolic.algebra import Expr, free_symbols
from episweep.model.symbolic.terms import donors, is_eliminated, vanishes

_MOST_TERMS = 500


@functools.lru_cache(maxsize=64)
def sorted_terms(model: Model) -> dict[str, tuple[Formula, Formula]] | None:
    """For each infected array, its new infections and the rest. None if a term cannot be split."""
    outline, names, found = outline_of(model), Outline(model), {}
    changing = changing_names(model)
    for name in outline.infected:
        equation, is_new = formulas(model, "equations")[name], _judge(model, name)
        sides: dict[bool, list[Node]] = {True: [], False: []}
        pending = [equation.tree]
        for tree in pending:
            parts = split_terms(outline, names.converted(tree, {}, f"[equations] {name}"))
            kinds = {is_new(part) for part in parts if part != 0}
            opened = list(_opened(model, tree, changing))
            # Terms that cancel in the outline show only once every bracket is opened.
            if (kinds == {True} and tree.kind != "+") or (len(kinds) < 2 and not opened):
                sides[True in kinds].append(tree)
            elif opened and len(pending) < _MOST_TERMS:
                pending += opened
            else:
                return None
        gains, rest = (joined("+", sides[side]) for side in (True, False))
        found[name] = (
            Formula(as_text(gains), gains, equation.indices),
            Formula(as_text(rest), rest, equation.indices),
        )
    return found


@functools.lru_cache(maxsize=16)
def with_excess_infections(model: Model, share: str) -> Model:
    """The model with a further parameter, the share by which its new infections are raised."""
    sorted_gains = {name: pair[0] for name, pair in (sorted_terms(model) or {}).items()}
    equations = dict(formulas(model, "equations"))
    for name, gains in (formulas(model, "new_infections") or sorted_gains).items():
        own = equations[name]
        indices = {x: Subscript(y, 0) for x, y in zip(gains.indices, own.indices, strict=True)}
        excess = joined("*", [Node("name", name=share), renamed(gains.tree, indices)])
        tree = joined("+", [own.tree, excess])
        equations[name] = Formula(as_text(tree), tree, own.indices)
    return with_equations(model, equations, {share: 0.0})


def _judge(model: Model, name: str) -> Callable[[Expr], bool]:
    """The test of whether a term of an infected array's equation is new infection."""
    outline = outline_of(model)
    flows = outline.flows[name]
    # A move between groups is no infection, whatever its rate depends on.
    moves = {
        flow.form
        for flow in flows
        if flow.inward and not flow.eliminated and flow.needs <= {name}
        if donors(flow, outline.flows) == [name]
    }
    moved = {flow.term for flow in flows if flow.form in moves}
    terms = split_terms(outline, new_infections(outline)[name])
    known = {_likeness(model, flow.term): False for flow in flows}
    known |= {_likeness(model, term): True for term in terms if term not in moved}
    sources = susceptibles(outline).get(name, [])

    def is_new(term: Expr) -> bool:
        """One that the outline lacks, as it does S*(I[j] - I[i]), is if it needs susceptibles."""
        is_contact = any(vanishes(term, [source]) for source in sources) or any(
            is_eliminated(factor, outline.states) and factor in eliminated_compartments(outline)
            for factor in sp.Mul.make_args(term)
        )
        return known.get(_likeness(model, term), is_contact)

    return is_new


def _likeness(model: Model, term: Expr) -> tuple[bool, Expr]:
    """A term's sign and factors, less those that only count or choose groups."""
    indices = strata_of(model).indices
    factors = sp.Mul.make_args(term)
    own = (x for x in factors if any(symbol.name not in indices for symbol in free_symbols(x)))
    return bool(term.as_coeff_Mul()[0] > 0), sp.Mul(*own)


def _opened(model: Model, tree: Node, changing: Collection[str]) -> Iterator[Node]:
    """Trees that add up to a given one, with one more bracket opened. None if it has none."""
    if not any(node.name in changing and node.name != "t" for node in tree.names()):
        return
    if tree.kind == "+":
        yield from tree.arguments
    elif (body := let_body(model, tree)) is not None:
        yield body
    elif tree.kind in ("*", "negate", "sum"):
        # A remainder, such as N - I, comes last, so that it may stay whole.
        order = sorted(enumerate(tree.arguments), key=lambda pair: _has_constant(pair[1], changing))
        for at, factor in order:
            if parts := list(_opened(model, factor, changing)):
                before, after = tree.arguments[:at], tree.arguments[at + 1 :]
                yield from (replace(tree, arguments=(*before, x, *after)) for x in parts)
                return


def _has_constant(node: Node, changing: Collection[str]) -> bool:
    terms = node.arguments if node.kind == "+" else ()
    return any(not any(x.name in changing for x in term.names()) for term in terms)
