"""A model's formulas to the arrays of its graph."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import sympy as sp

from episweep.errors import InputError
from episweep.model.indexed.graph import Array, Domain, Map, Mix, Pairs, Read, State, Table
from episweep.model.indexed.sums import factors_of, inlined, separated
from episweep.model.language.definition import (
    Model,
    arrays_of,
    bare,
    families,
    formulas,
    series_of,
    strata_of,
)
from episweep.model.language.expression import ExpressionError, Node, Subscript
from episweep.model.language.indices import free_indices, joined, renamed
from episweep.model.symbolic.algebra import TIME, Expr, convert
from episweep.model.symbolic.conditions import MARGIN, margin
from episweep.model.symbolic.stepwise import EVERY, Column, Lookup


@functools.lru_cache(maxsize=16)
def graph_of(model: Model) -> "Graph":
    return Graph(model)


class Graph:
    """Equal sums are one array, and arrays with the same strata have one domain."""

    def __init__(self, model: Model) -> None:
        self.model, self.strata = model, strata_of(model)
        strata = self.strata
        self.states = {x: State(x, strata.shape(x), strata.entries(x)) for x in families(model)}
        self._named: dict[str, Array] = {
            **{name: Table(name, values, strata) for name, values in arrays_of(model).items()},
            **self.states,
        }
        self._positions = {
            one: Table("", np.arange(1.0, len(one) + 1), strata) for one in strata.declared.values()
        }
        self._tables = frozenset(model.tables)
        self._domains: dict[tuple[str, ...], Domain] = {}
        self._arrays: dict[object, Array] = {}
        self._reads: dict[object, Read] = {}
        self._count = itertools.count()
        # A series with no strata stands in the expressions themselves, as t does.
        self._series: dict[str, Expr] = {}
        for name, series in series_of(model).items():
            indices = self._canonical(Node("number"), strata.own_indices(name))[1]
            self._series[name] = Lookup(Column(name, series, EVERY if indices else 0), TIME)
            if indices:
                self._named[name] = Map(self._domain(indices), self._series[name])
        # Made at once, so that their symbols come in one order whatever is asked for later.
        self.rates = self.table("equations")
        self.initial, self.lets = self.table("initial"), self.table("let")
        self.lets |= {x: self._map(self._whole(x), strata.own_indices(x)) for x in self._series}

    def table(self, table: str) -> dict[str, Map]:
        named = formulas(self.model, table).items()
        return {name: self.map(formula.tree, formula.indices) for name, formula in named}

    def map(self, tree: Node, indices: Sequence[str]) -> Map:
        """The array of a formula."""
        whole = separated(inlined(self.model, tree), self.moves, self._length)
        return self._map(whole, indices)

    def observable(self, name: str, listed: Sequence[str]) -> tuple[Map, int]:
        """The array and the entry of a compartment, a [let] name or the sum of the `listed`."""
        if name.startswith(MARGIN):
            condition, entry = self.observable(name.removeprefix(MARGIN), listed)
            signed = Map(condition.domain, margin(condition.expression))
            found = self._arrays.setdefault((MARGIN, condition), signed)
            return cast(Map, found), entry
        array, place = self.strata.locate(name) or (name, ())
        entry = int(np.ravel_multi_index(place, self.strata.shape(array))) if place else 0
        if array in self.lets:
            return self.lets[array], entry
        if array in self.states:
            return self._map(self._whole(array), self.strata.own_indices(array)), entry
        terms = []
        for member in dict.fromkeys(map(bare, listed)):
            terms.append(self._whole(member))
            for index in self.strata.own_indices(member):
                terms[-1] = Node("sum", (terms[-1],), index)
        return self._map(joined("+", terms), ()), 0

    def moves(self, tree: Node) -> bool:
        return not {*self.states, *self._series, "t"}.isdisjoint(x.name for x in tree.names())

    def _whole(self, name: str) -> Node:
        subscripts = tuple(Subscript(index, 0) for index in self.strata.own_indices(name))
        return Node("name", name=name, subscripts=subscripts)

    def _length(self, index: str) -> int:
        return len(self.strata.over(index))

    def _canonical(self, tree: Node, indices: Sequence[str]) -> tuple[Node, tuple[str, ...]]:
        """A tree with indices that depend only on the strata and on their order."""
        strata = list(map(self.strata.over, indices))
        new = tuple(one.indices[0] + "'" * strata[:at].count(one) for at, one in enumerate(strata))
        pairs = zip(indices, new, strict=True)
        return renamed(tree, {old: Subscript(index, 0) for old, index in pairs}), new

    def _domain(self, indices: tuple[str, ...]) -> Domain:
        return self._domains.setdefault(indices, Domain(self.strata, self._tables, indices))

    def _map(self, tree: Node, indices: Sequence[str]) -> Map:
        tree, own = self._canonical(tree, indices)
        if not isinstance(found := self._arrays.get(("map", tree, own)), Map):
            domain = self._domain(own)
            found = self._arrays["map", tree, own] = Map(domain, self._converted(tree, domain))
        return found

    def _mix(self, total: Node, outer: Sequence[str]) -> Array:
        body, indices = self._canonical(total.arguments[0], [*outer, total.name])
        if (found := self._arrays.get(("mix", body, indices))) is not None:
            return found
        # A constant with the summed index alone, such as 1/N[j], costs less in the vector.
        factors = list(factors_of(body))
        couples = [not self.moves(x) and free_indices(x) != [indices[-1]] for x in factors]
        weight = joined("*", itertools.compress(factors, couples))
        rest = joined(
            "*", (x for x, coupling in zip(factors, couples, strict=True) if not coupling)
        )
        everywhere = self._converted(weight, self._domain(indices))
        pairs = Pairs(self.strata, self._tables, indices, everywhere)
        own = free_indices(rest)
        if any(couples) and len(own) == len(indices):  # only at the pairs, which may be few
            source = self._read(Map(pairs, self._converted(rest, pairs)), None, pairs)
        elif rest.kind == "name" and rest.name in self.states:
            source = self._read(self.states[rest.name], rest.subscripts, pairs)
        else:
            source = self._read(self._map(rest, own), [Subscript(x, 0) for x in own], pairs)
        found = self._arrays["mix", body, indices] = Mix(
            pairs, self._converted(weight, pairs), source
        )
        return found

    def _read(self, array: Array, subscripts: Sequence[Subscript] | None, domain: Domain) -> Read:
        key = array, None if subscripts is None else tuple(subscripts), domain
        if key not in self._reads:
            self._reads[key] = Read.of(array, subscripts, domain, f"r{next(self._count):05}")
        return self._reads[key]

    def _converted(self, tree: Node, domain: Domain) -> Expr:
        names = dict(self._series)

        def scalar(node: Node) -> Node:
            if node.kind == "sum":
                outer = free_indices(node)
                symbol = self._read(
                    self._mix(node, outer), [Subscript(x, 0) for x in outer], domain
                )
            elif node.kind == "index":
                positions = self._positions[self.strata.over(node.name)]
                symbol = self._read(positions, [Subscript(node.name, 0)], domain)
            elif node.kind != "name":
                return replace(node, arguments=tuple(map(scalar, node.arguments)))
            elif node.name in self._named:
                symbol = self._read(self._named[node.name], node.subscripts, domain)
            elif node.name in self._series:
                return node
            else:
                is_constant = node.name == "pi" and "pi" not in self.model.parameters
                names[node.name] = (
                    sp.pi if is_constant else TIME if node.name == "t" else sp.Symbol(node.name)
                )
                return node
            names[key := f"read {symbol.name}"] = symbol
            return Node("name", name=key, column=node.column)

        try:
            return convert(scalar(tree), names)
        except ExpressionError as fault:
            raise InputError(f"In {self.model.name}, {fault.problem}. {fault.mend}") from None
