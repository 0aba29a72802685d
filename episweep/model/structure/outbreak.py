"""Outbreaks: populations in which nothing renews the susceptibles.

Such a population has no disease-free state to come back to. Left without infection it may even be
vaccinated to the last host, so its threshold is that of its start.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from episweep.model.structure.flows import new_infections, split_terms, susceptibles
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import smeared
from episweep.model.symbolic.algebra import Expr, free_symbols, opened
from episweep.model.symbolic.graphs import components, reachable
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import donors, is_eliminated
from episweep.model.symbolic.timing import lasting

# The node from which births come. The space keeps it apart from any user's name.
_OUTSIDE = "the outside"


class _Transfer(NamedTuple):
    giver: str
    taker: str
    rate: Expr


class _Graph(NamedTuple):
    """How hosts move. An eliminated compartment, such as N - I - R, is a node too."""

    nodes: list[str]
    transfers: list[_Transfer]
    susceptible: frozenset[str]
    # Those that have susceptibles.
    populations: list[tuple[str, ...]]


def is_outbreak(system: System, zeros: frozenset[str] = frozenset()) -> bool:
    """Whether nothing renews any of the susceptibles, once the parameters `zeros` are zero."""
    populations = _graph(system).populations
    return bool(populations) and len(_closed_populations(system, zeros)) == len(populations)


@functools.lru_cache(maxsize=256)
def unrenewed(system: System, zeros: frozenset[str] = frozenset()) -> frozenset[str]:
    """The uninfected compartments that are taken at their start, once `zeros` are zero.

    In an outbreak that is all of them. Beside closed hosts, vectors that breed still come to rest.
    """
    if is_outbreak(system, zeros):
        return frozenset(system.uninfected)
    held = {name for population in _closed_populations(system, zeros) for name in population}
    sinks = structure_of(system).sinks
    held |= {x.taker for x in _graph(system).transfers if x.giver in held and x.taker in sinks}
    return frozenset(held.intersection(system.uninfected))


@functools.lru_cache(maxsize=64)
def renewal_rates(system: System) -> tuple[str, ...]:
    """The parameters whose being zero can make a difference to `unrenewed`.

    A share such as q in q*mu and (1 - q)*mu is none: at zero, births only go elsewhere.
    """
    sums = lasting(system).atoms(sp.Add)
    rates = (x.rate for x in _graph(system).transfers if x.taker not in system.infected)
    used = free_symbols(sp.Tuple(*rates))
    symbols = (x for x in map(sp.Symbol, system.defaults) if x in used)
    return tuple(x.name for x in symbols if 1 - x not in sums)


@functools.lru_cache(maxsize=256)
def _closed_populations(system: System, zeros: frozenset[str]) -> list[tuple[str, ...]]:
    graph = _graph(system)
    off = {sp.Symbol(name): sp.S.Zero for name in zeros.intersection(renewal_rates(system))}
    healthy = [node for node in graph.nodes if node not in system.infected]
    # Those who recover are as much a fresh supply as the newborn.
    edges = [
        (_OUTSIDE if giver in system.infected else giver, taker)
        for giver, taker, rate in graph.transfers
        if taker not in system.infected and rate.xreplace(off) != 0
    ]
    renewed = set(reachable([_OUTSIDE, *healthy], edges, _OUTSIDE))
    # So are hosts who are protected for a while and then return, unless all leak away in the end.
    for group in components(healthy, edges, strong=True):
        if len(group) > 1 and not graph.susceptible.issuperset(group):
            leaks = any(giver in group and taker not in group for giver, taker in edges)
            if not leaks and set(group) <= set(system.rates):
                rates = smeared(system, True).rates
                net = sp.Add(*(system.without_infection(rates[name]) for name in group))
                leaks = opened(net.xreplace(off)) != 0
            renewed.update(() if leaks else group)
    return [x for x in graph.populations if not renewed & graph.susceptible & set(x)]


@functools.lru_cache(maxsize=64)
def _graph(system: System) -> _Graph:
    flows, sources = smeared(system, True).flows, susceptibles(system)
    losers = {-x.term: name for name, own in flows.items() for x in own if not x.inward}
    remainders = _eliminated_susceptibles(system)
    counted = {name for total in remainders for name in system.compartments_in(total)}
    transfers = [_Transfer(x, name, sp.S.One) for name, group in sources.items() for x in group]
    # In beta*S*(I + m*(J - I)), the term that takes some infections back renews nobody.
    undone = {-x for rate in new_infections(system).values() for x in split_terms(system, rate)}
    for name, own in flows.items():
        for gain in (flow for flow in own if flow.inward and flow.term not in undone):
            givers = donors(gain, flows) or [losers.get(gain.term, _OUTSIDE)]
            givers = [_OUTSIDE if giver == name else giver for giver in givers]
            # What seems to come to these from outside comes from the eliminated compartment.
            givers = [x for x in givers if x != _OUTSIDE or name not in counted]
            transfers += [_Transfer(giver, name, gain.term) for giver in givers]
    eliminated = [f"remainder {index}" for index in range(len(remainders))]
    for node, total in zip(eliminated, remainders, strict=True):
        transfers += _exchanges(smeared(system, True), node, total)

    nodes = [*system.rates, *eliminated]
    susceptible = frozenset(eliminated).union(*sources.values())
    sinks = structure_of(system).sinks  # one count of the dead does not make two species one
    groups = components([x for x in nodes if x not in sinks], (x[:2] for x in transfers))
    return _Graph(nodes, transfers, susceptible, [x for x in groups if susceptible & set(x)])


def _eliminated_susceptibles(system: System) -> list[Expr]:
    found = {
        total
        for name, rate in new_infections(system).items()
        if name not in susceptibles(system)
        for term in split_terms(system, rate)
        for factor in sp.Mul.make_args(term)
        for total in (factor, *factor.args[:1])
        if is_eliminated(total, system.states)
    }
    return sorted(found, key=sp.default_sort_key)


def _exchanges(system: System, node: str, total: Expr) -> Iterator[_Transfer]:
    """The transfers to and from an eliminated compartment, which gets what the others lose."""
    names, drawn = system.compartments_in(total), sp.Dummy()
    rates = sp.Tuple(*(system.rates[name] for name in names))
    brackets = {x: drawn for x in rates.atoms(sp.Add) if is_eliminated(x, system.states)}
    net = sp.S.Zero
    for name, rate in zip(names, rates, strict=True):
        rate = sp.Add(*(term.xreplace(brackets) for term in sp.Add.make_args(rate)))
        net += rate if system.symbols[name] in total.args else -rate
        if rate.has(drawn) or name in system.infected:
            yield _Transfer(node, name, rate.xreplace({drawn: total}))
    for term in (x for x in sp.Add.make_args(opened(net)) if x != 0):
        givers = system.compartments_in(term)
        # A term in two compartments is a contact, which infects and so returns nobody.
        if not term.could_extract_minus_sign() and not term.has(drawn) and len(givers) < 2:
            born = not givers or system.symbols[givers[0]] in total.args
            yield _Transfer(_OUTSIDE if born else givers[0], node, term)
