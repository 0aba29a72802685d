"""A model's text, assembled into a system of SymPy equations."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from episweep.errors import InputError
from episweep.model.language.build import claimed
from episweep.model.language.definition import (
    Event,
    Formula,
    Model,
    arrays_of,
    bare,
    events_of,
    families,
    forcing_period,
    formulas,
    scale_name,
    scales,
    series_of,
    strata_of,
    transfers_of,
)
from episweep.model.language.derived_names import changing_names
from episweep.model.language.expression import COMPARISONS, ExpressionError, Node
from episweep.model.language.indices import (
    joined,
    number,
    place_of,
    within,
    without_strata,
    written_out,
    written_terms,
)
from episweep.model.language.pieces import is_whole
from episweep.model.structure.carriers import unlisted_carriers
from episweep.model.structure.smearing import smeared
from episweep.model.structure.transmission import transmission
from episweep.model.symbolic.algebra import TIME, Equal, Expr, convert, exact, free_symbols
from episweep.model.symbolic.entries import Entry, Unset
from episweep.model.symbolic.events import Jump
from episweep.model.symbolic.stepwise import Column, Lookup, unfolded
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.terms import Declared
from episweep.names import INITIAL

# The largest model with strata that is written out, entry by entry.
MOST_WRITTEN_ENTRIES, MOST_WRITTEN_TERMS = 400, 200_000
# Each entry that an event sets is a line of source.
MOST_SET_ENTRIES = 2000


@functools.lru_cache(maxsize=64)
def system_of(model: Model) -> System:
    """The equations of a model, with one for each entry of an array."""
    if strata_of(model) and not can_be_written(model):
        raise InputError(
            f"This needs the equations of {model.name} written out entry by entry, and they pass "
            f"the limit of {MOST_WRITTEN_ENTRIES} compartments or {MOST_WRITTEN_TERMS:,} terms "
            "for that. Use fewer groups. Outcomes, R0 at constant rates, invasion, courses and "
            "sensitivities have no such limit."
        )
    names = _Entries(model)
    initial = {
        name: Unset.of(start, INITIAL + bare(name)) if name != bare(name) else start
        for name, start in names.table("initial").items()
    }
    return _assembled(model, names, initial, model.infected, model.parameters).of(model)


@functools.lru_cache(maxsize=64)
def outline_of(model: Model) -> System:
    """The equations with their strata ignored: one for each array, whatever its size.

    They show which terms are infections, what is conserved and what looks like a slip.
    """
    if not has_outline(model):
        return system_of(model)
    names = Outline(model)
    return _assembled(model, names, names.table("initial"), names.infected, names.defaults)


def written_events(model: Model) -> tuple[Jump, ...]:
    """The events of a model entry by entry, though its equations are not written out."""
    strata = strata_of(model)
    targets = (target for event in events_of(model) for target, _ in event.assignments.values())
    if sum(strata.size(target.name) for target in targets if is_whole(target)) > MOST_SET_ENTRIES:
        raise InputError(
            f"The events of {model.name} set more than the limit of {MOST_SET_ENTRIES:,} entries "
            "in all. Use fewer groups, or write the change as a flow."
        )
    return tuple(_Entries(model, {}).events({}))


def has_outline(model: Model) -> bool:
    """Whether a model has strata, and each of its arrays is infected as a whole or not at all."""
    strata, arrays = strata_of(model), set(map(bare, model.infected))
    return bool(strata) and sum(map(strata.size, arrays)) == len(model.infected)


def can_be_written(model: Model) -> bool:
    """Whether a model with strata is within the limits for writing it out."""
    is_few = len(model.compartments) <= MOST_WRITTEN_ENTRIES
    return is_few and written_size(model) <= MOST_WRITTEN_TERMS


def written_size(model: Model) -> int:
    """The terms of a model's equations and [let] names, once written out."""
    strata, named = strata_of(model), {**formulas(model, "equations"), **formulas(model, "let")}
    return sum(strata.size(x) * written_terms(one.tree, strata) for x, one in named.items())


def _assembled(
    model: Model,
    names: "_Entries",
    initial: dict[str, Expr],
    infected: tuple[str, ...],
    defaults: dict[str, float],
) -> System:
    rates, period = names.table("equations"), forcing_period(model)
    system = System(
        rates=rates,
        initial={name: initial[name] for name in rates},
        infected=infected,
        defaults=defaults,
        lets=names.lets | {x: names[x] for name in series_of(model) for x in names.each(name)},
        new_infections=names.table("new_infections"),
        disease_free=names.table("disease_free"),
        forcing_period=names.converted(period.tree, {}, "forcing_period") if period else None,
        declared=tuple(names.declared()),
        events=tuple(names.events(rates)),
    )
    # A time course needs no list of the infected, but the kernel must still guard their troughs.
    carriers = (
        unlisted_carriers(smeared(system, True).flows, infected)
        if infected
        else transmission(system.flows).infected
    )
    if not carriers:
        return system
    return replace(system, infected=(*infected, *carriers), carriers=carriers)


def claim_of(model: Model, formula: Formula, what: str) -> Expr:
    """An expression from outside the model file, with the model's [let] names written out."""
    has_lets = any(x.name in formulas(model, "let") for x in formula.tree.names())
    names = _Entries(model, system_of(model).lets if has_lets else {})
    names.strata = claimed(model)
    names.update({name: Entry(name, 1.0, "") for name in scales(model)})
    return names.converted(formula.tree, {}, what)


def _refuse_equality(condition: Expr, rates: Mapping[str, Expr], where: str) -> None:
    """No step ever ends exactly where a value that flows equals another."""
    for test in condition.atoms(Equal):
        gap = unfolded(test.args[0])
        names = ["t", *(x.name for x in free_symbols(gap) if rates.get(x.name, 0) != 0)]
        for name in (x for x in names if derivative(gap, sp.Symbol(x)) != 0):
            mend = "Give the time under at" if name == "t" else "Use >= or <="
            raise InputError(
                f"The condition of {where} tests {name} for equality, which holds only for an "
                f"instant. {mend}."
            )


class _Entries(dict[str, Expr]):
    """The expression that each name stands for, with every array written out."""

    def __init__(self, model: Model, lets: dict[str, Expr] | None = None) -> None:
        self.model, self.strata = model, strata_of(model)
        self.update({"pi": sp.pi, "t": TIME})
        self.update({name: sp.Symbol(name) for name in (*model.parameters, *families(model))})
        for name, series in series_of(model).items():
            for place, entry in enumerate(self.strata.entries(name)):
                self[entry] = Lookup(Column(entry, series, place), TIME)
            self.setdefault(name, Lookup(Column(name, series, 0), TIME))  # for an outline
        self.update(lets or {})
        self.lets = self.table("let") if lets is None else lets

    def __missing__(self, name: str) -> Expr:
        if let := formulas(self.model, "let").get(bare(name)):  # only if `lets` were left out
            place = found[1] if (found := self.strata.locate(name)) else ()
            places = dict(zip(let.indices, place, strict=True))
            return self.setdefault(name, self.converted(let.tree, places, f"[let] {name}"))
        table = arrays_of(self.model).get(bare(name))
        if table is None or not (found := self.strata.locate(name)):
            return self.setdefault(name, sp.Symbol(name))
        value = float(table[found[1]])
        if " " in found[0]:  # a list of initial values
            return exact(value)
        return self.setdefault(name, Entry(name, value, scale_name(self.model, found[0])))

    def table(self, table: str) -> dict[str, Expr]:
        found = {}
        for name, formula in formulas(self.model, table).items():
            for entry, places in self.entries(name, formula.indices):
                found[entry] = self.converted(formula.tree, places, f"[{table}] {entry}")
                if table == "let":
                    self[entry] = found[entry]
        return found

    def declared(self) -> Iterator[Declared]:
        for key, (giver, taker, rate) in transfers_of(self.model).items():
            for places in self.combinations(rate.indices) if giver else ():
                ends = [self.end(node, places) for node in (giver, taker) if node]
                if None not in ends and ends[0] and ends[:1] != ends[1:]:
                    amount = self.converted(rate.tree, places, f"[flows] {key}")
                    yield Declared(ends[0], ends[1] if taker else None, amount)

    def each(self, name: str) -> list[str]:
        """The entries of an array."""
        return [entry for entry, _ in self.entries(name, self.strata.own_indices(name))]

    def events(self, rates: Mapping[str, Expr]) -> Iterator[Jump]:
        """One for each group, where an event's time or condition has an index."""
        for count, event in enumerate(events_of(self.model), start=1):
            where = f"event {count}"
            own = tuple(dict.fromkeys(x for formula in event.timing for x in formula.indices))
            for fixed in self.combinations(own):
                timing = [self.converted(x.tree, fixed, where) for x in event.timing]
                values = self.assigned(event, fixed, where)
                if event.when:
                    _refuse_equality(timing[0], rates, where)
                    yield Jump(values, condition=timing[0])
                else:
                    every = timing.pop() if event.every else sp.oo
                    yield Jump(values, tuple(timing), every)

    def assigned(self, event: Event, fixed: dict[str, int], where: str) -> dict[str, Expr]:
        """A key that names some entries overrides one that names all."""
        found = {}
        for target, formula in sorted(event.assignments.values(), key=lambda x: not is_whole(x[0])):
            for free in self.combinations(tuple(x for x in formula.indices if x not in fixed)):
                if name := self.end(target, fixed | free):
                    found[name] = self.converted(formula.tree, fixed | free, where)
        return found

    def end(self, node: Node, places: dict[str, int]) -> str | None:
        place = place_of(node, self.strata, places)
        return None if place is None else self.strata.entry(node.name, place)

    def combinations(self, indices: tuple[str, ...]) -> Iterator[dict[str, int]]:
        for place in np.ndindex(*(len(self.strata.over(index)) for index in indices)):
            yield dict(zip(indices, place, strict=True))

    def entries(self, name: str, indices: tuple[str, ...]) -> Iterator[tuple[str, dict[str, int]]]:
        return zip(self.strata.entries(name), self.combinations(indices), strict=True)

    def scalar(self, tree: Node, places: dict[str, int]) -> Node:
        return written_out(tree, self.strata, places) if self.strata else tree

    def converted(self, tree: Node, places: dict[str, int], where: str) -> Expr:
        try:
            expression = convert(self.scalar(tree, places), self)
        except ExpressionError as fault:
            raise InputError(f"In {where}, {fault.problem}. {fault.mend}") from None
        if expression.has(sp.zoo, sp.nan, sp.oo, sp.I):
            raise InputError(
                f"{where} has no real value anywhere. Check its divisors and logarithms."
            )
        return expression


class Outline(_Entries):
    """The same with the strata ignored. A table stands for its typical entry."""

    def __init__(self, model: Model) -> None:
        indices = {index: 1.5 + at for at, index in enumerate(strata_of(model).indices)}
        means = {name: float(np.abs(table).mean()) for name, table in arrays_of(model).items()}
        self.defaults = model.parameters | indices | means
        self.infected = tuple(dict.fromkeys(map(bare, model.infected)))
        self.changing = changing_names(model)
        super().__init__(model)

    def scalar(self, tree: Node, places: dict[str, int]) -> Node:
        return without_strata(self.guarded(tree))

    def guarded(self, node: Node) -> Node:
        """The tree with two things kept that would cancel once its entries are all alike."""
        if node.kind == "name":
            # A chain of infected stages keeps its end, or E[k-1] - E[k] would hide its outflow.
            tests = within(node.subscripts, self.strata) if node.name in self.infected else []
            return joined("*", [*(replace(test, value=0.0) for test in tests), node])
        # A factor such as (k == 1) only chooses the groups that have a term.
        parts = [x for x in node.arguments if node.kind != "*" or not _chooses_groups(x)]
        parts = parts if parts or node.kind != "*" else [number(1)]
        node = replace(node, arguments=tuple(map(self.guarded, parts)))
        names = sorted({x.name for x in node.names()}) if node.kind == "+" else []
        # So does a difference such as age[i+1] - age[i], which may well be a divisor.
        if names and self.changing.isdisjoint(names) and convert(without_strata(node), self) == 0:
            name = f"difference in {' and '.join(names)}"
            self.defaults[name] = 1.0
            return Node("name", name=name)
        return node

    def end(self, node: Node, places: dict[str, int]) -> str | None:
        return node.name

    def combinations(self, indices: tuple[str, ...]) -> Iterator[dict[str, int]]:
        yield {}

    def entries(self, name: str, indices: tuple[str, ...]) -> Iterator[tuple[str, dict[str, int]]]:
        yield name, {}


def _chooses_groups(node: Node) -> bool:
    return (
        node.kind in COMPARISONS
        and not node.names()
        and any(x.kind == "index" for x in node.walk())
    )
