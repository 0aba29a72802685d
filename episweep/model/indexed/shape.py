"""What the solvers need to know of a model with many groups, from its outline and its graph."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from scipy.sparse import coo_array, csgraph

from episweep.model.indexed.graph import (
    Array,
    Map,
    Mix,
    State,
    Table,
    is_positional,
    kept,
    reads_in,
    reads_of,
    upstream,
)
from episweep.model.indexed.system import Element, IndexedSystem
from episweep.model.language.definition import bare, forcing_period
from episweep.model.structure.roles import Structure, structure_of
from episweep.model.structure.singularities import host_divisors
from episweep.model.structure.smearing import in_conditions
from episweep.model.structure.totals import totals_among
from episweep.model.symbolic.algebra import TIME, Expr
from episweep.model.symbolic.evaluate import Values, Walk
from episweep.model.symbolic.events import Jump
from episweep.model.symbolic.graphs import components
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import vanishes
from episweep.model.symbolic.timing import Timing, timing_of

# More strains, or more populations of hosts, than this are followed as one.
_MOST_APART = 64
_DRAWS = 3


@functools.lru_cache(maxsize=16)
def indexed_structure(system: IndexedSystem) -> Structure:
    graph, outline = system.graph, structure_of(system.outline)
    rates = list(graph.rates.values())
    read = {x.array for array in upstream(rates) for x in reads_of(array)}
    # An event that only adds to a compartment leaves it a sink.
    links = [(x, y) for event in system.events for x, y in _moved_by(system, event)]
    read |= {graph.states[bare(x)] for x in in_conditions(system).union(y for _, y in links)}
    sinks = [name for name, state in graph.states.items() if state not in read]
    strains = [part for strain in outline.strains for part in _unconnected(system, strain)]
    if system.events:
        spreading = dict.fromkeys(name for strain in strains for name in strain)
        links = [link for link in links if spreading.keys() >= set(link)]
        links += [(strain[0], name) for strain in strains for name in strain]
        strains = list(components(list(spreading), links))
    return Structure(
        tuple(strains), tuple(system.entries(sinks)), frozenset(system.entries([*outline.linear]))
    )


def _moved_by(system: System, event: Jump) -> Iterator[tuple[str, str]]:
    """Each compartment that an event changes, with each on which that change depends."""
    for name, value in event.values.items():
        yield from ((name, x) for x in system.compartments_in(value - system.symbols[name]))


def _unconnected(system: IndexedSystem, strain: Sequence[str]) -> list[tuple[str, ...]]:
    """The parts of a strain that cannot seed one another, as when a stratum counts strains."""
    graph, entries = system.graph, system.entries(strain)
    every = frozenset(graph.model.tables)  # any zero may be set to something else
    arrays = upstream([graph.rates[name] for name in strain])
    states: list[Array] = [graph.states[name] for name in strain]
    # A total such as N changes with the infected, but passes no infection on.
    carrying, mixed = set(states), set[Array]()
    for array in (x for x in arrays if x not in states):
        reads = reads_of(array)
        own = [read.name for read in reads if read.array in carrying]
        is_pure = not isinstance(array, State) and all(x.array not in mixed for x in reads)
        if own and (is_pure or (isinstance(array, Map) and vanishes(array.expression, own))):
            carrying.add(array)
        elif isinstance(array, State) or not is_pure:
            mixed.add(array)
    rates = {graph.rates[name]: graph.states[name] for name in strain}
    first: dict[Array, int] = {}
    count = 0
    for array in dict.fromkeys([*states, *arrays]):
        first[array] = count
        count += array.domain.size(every) if isinstance(array, Map) else math.prod(array.shape)
    links: list[np.ndarray] = []
    feeding: list[Array] = list(rates)
    for array in feeding:
        for read in (read for read in reads_of(array) if read.array in carrying):
            sources = read.entries(every)
            rows = array.pairs.rows(every) if isinstance(array, Mix) else np.arange(len(sources))
            links.append(np.array([first[array] + rows, first[read.array] + sources]))
            feeding += [read.array] * (read.array not in feeding)
    for rate, state in rates.items():
        links.append(np.add.outer([first[rate], first[state]], np.arange(len(state.entries))))
    ends = np.hstack(links)
    matrix = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(count, count))
    labels = csgraph.connected_components(matrix, directed=False)[1]
    parts: dict[int, list[str]] = {}
    for entry, label in zip(entries, labels, strict=False):
        parts.setdefault(label, []).append(entry)
    return [*map(tuple, parts.values())] if len(parts) <= _MOST_APART else [tuple(entries)]


@functools.lru_cache(maxsize=16)
def host_groups(system: IndexedSystem) -> list[list[str]]:
    """The entries whose sum a rate divides by: those of each group, or else of all."""
    found: list[list[str]] = []
    for divisor in host_divisors(system.outline):
        names = system.outline.compartments_in(divisor)
        each = [system.graph.states[name].entries for name in names]
        is_alike = len(set(map(system.graph.strata.of, names))) == 1
        if is_alike and len(each[0]) <= _MOST_APART:
            found += map(list, zip(*each, strict=True))
        else:
            found.append(system.entries(names))
    return found


def indexed_timing(system: IndexedSystem, watched: Sequence[Array]) -> Timing:
    """The timing of the rates and of some `watched` arrays. Each group may have its own times."""
    rates = [x for x in upstream(list(system.graph.rates.values())) if isinstance(x, Map)]
    extra = [x for x in upstream(watched) if isinstance(x, Map)]
    moving = {x for array in (*rates, *extra) for x in array.reads if x.moves}
    states: dict[Expr, Expr] = {read: sp.Symbol(f"read {read.name}") for read in moving}
    named = {f"array {at}": x.expression.xreplace(states) for at, x in enumerate(rates)}
    named |= {symbol.name: sp.S.Zero for symbol in states.values()}
    named |= dict.fromkeys(system.rates if system.events else (), sp.S.Zero)
    stand_in = System(named, {}, (), {}, forcing_period=_period(system), events=system.events)
    found = timing_of(stand_in, tuple(x.expression.xreplace(states) for x in extra))
    period = found.period
    is_shared = period is None or not reads_in(period) or period == stand_in.forcing_period
    return replace(
        found,
        switches=tuple((a, b) for switch in found.switches for a, b in _by_entry(switch)),
        waves=tuple(x for wave in found.waves for [x] in _by_entry([wave])),
        period=_by_entry([period])[0][0] if period is not None and is_shared else None,
        irregular=found.irregular or not is_shared,
    )


def scheduled_in(array: Map) -> frozenset[Expr]:
    """The comparisons in an array that change only at known times."""
    states: dict[Expr, Expr] = {
        read: sp.Symbol(f"read {read.name}") for read in array.reads if read.moves
    }
    rates = {"array": array.expression.xreplace(states)} | {x.name: x for x in states.values()}
    return (
        timing_of(System(rates, {}, (), {})).scheduled
        if array.expression.has(TIME)
        else frozenset()
    )


def _period(system: IndexedSystem) -> Expr | None:
    period = forcing_period(system.graph.model)
    return system.graph.map(period.tree, ()).expression if period else None


def _by_entry(expressions: Sequence[Expr]) -> list[Sequence[Expr]]:
    """Some expressions on one domain, at each of its places."""
    reads = reads_in(sp.Tuple(*expressions))
    if not reads:
        return [expressions]
    domain = reads[0].domain
    arrays = [Map(domain, x) for x in expressions]
    return [
        [Element.of(x, place, "time") if x.reads else x.expression for x in arrays]
        for place in range(domain.size(frozenset()))
    ]


def indexed_totals(
    system: IndexedSystem, names: Sequence[str], with_events: bool = True
) -> list[dict[str, float]]:
    """The weighted sums of some compartments that are conserved whatever the parameters."""
    rates = _generic_rates(system, with_events and bool(system.events))
    return totals_among(list(names), rates[system.rows(names)]) if names else []


@functools.lru_cache(maxsize=4)
def _generic_rates(system: IndexedSystem, with_events: bool) -> np.ndarray:
    """The rates at random states, under a few random sets of parameters; and the jumps too."""
    random, count, found = np.random.default_rng(0), len(system.rates) + 20, []
    for _ in range(_DRAWS):
        values = {name: random.uniform(0.3, 0.9) for name in system.defaults}
        state = random.uniform(0.1, 1.0, (len(system.rates), count))
        walk = _Generic(system.at(values, state, random.uniform(0.1, 1.0, count)), random)
        walk.shared["touched"] = frozenset(system.graph.model.tables)
        with np.errstate(all="ignore"):
            rates = (rate.value(walk) for rate in system.graph.rates.values())
            found.append(np.vstack([np.broadcast_to(x, (len(x), count)) for x in rates]))
            for event in system.events if with_events else ():
                frequency = random.uniform(0.1, 1.0, count)
                for row, value in zip(
                    system.rows(event.values), event.values.values(), strict=True
                ):
                    found[-1][row] += frequency * (walk.visit(value) - state[row])
    return np.hstack(found)


class _Generic(Walk):
    """Tables are random here, and each function is arbitrary, so that no flow is shut off."""

    def __init__(self, values: Values, random: np.random.Generator) -> None:
        super().__init__(values)
        self.random = random

    def compute(self, node: Expr) -> np.ndarray:
        table = getattr(node, "array", None)
        if isinstance(table, Table) and table.name:
            [read] = reads_in(node)
            drawn = kept(self, table, lambda: self.random.uniform(0.3, 0.9, table.values.size))
            return drawn[read.entries(read.domain.touched(self)), None]
        if not isinstance(node, sp.Function) or is_positional(node):
            return super().compute(node)
        phases = kept(self, type(node), lambda: self.random.uniform(1, 2, 3))
        parts = (x * np.arcsinh(self.visit(y)) for x, y in zip(phases, node.args, strict=False))
        return np.asarray(0.5 + 0.3 * np.sin(sum(parts) + phases[2]))
