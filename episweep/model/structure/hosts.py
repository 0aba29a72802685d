"""Which compartments hold the same hosts, so that a start may move hosts between them."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.model.structure.flows import new_infections, susceptibles
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import flags_of
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.algebra import TIME, Expr, Gate, Larger, Power
from episweep.model.symbolic.graphs import components
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.terms import donors, is_eliminated, vanishes


@dataclass(frozen=True)
class Remainder:
    """A sum such as N - I - V, which must not go negative."""

    value: Expr
    # How fast it falls as each compartment in it rises.
    costs: dict[str, Expr]
    # Whether it counts hosts that have no equation, or is only a factor such as 1 - m*I.
    holds_hosts: bool


@dataclass(frozen=True)
class Hosts:
    # The compartments that a host may be moved to, and what one host from here counts for there.
    moves: dict[str, dict[str, float]]
    remainders: list[Remainder]
    # The uninfected compartments that infection draws on.
    susceptible: frozenset[str]
    # Other uninfected compartments that stay empty once they are, such as predators or T cells.
    self_reproducing: tuple[str, ...]
    # These, and the uninfected that no host passes through, such as awareness; none is in a total.
    bystanders: tuple[str, ...]


@functools.lru_cache(maxsize=64)
def hosts_of(system: System) -> Hosts:
    """The moves that keep hosts in their own population and leave every conserved total alone."""
    names = [name for name in system.rates if name not in structure_of(system).sinks]
    gains, totals = new_infections(system), resting_totals(system)
    sources = {x: found for x, found in susceptibles(system).items() if gains[x] != 0}
    remainders = _remainders(system, sources)
    weights = dict(zip(system.rates, totals.weights.T, strict=True))
    links = [
        *({x, *donors(y, system.flows)} for x in names for y in system.flows[x] if y.inward),
        *({name, *found} for name, found in sources.items()),
        *({x for x in names if weights[x][row]} for row in range(len(totals.pivots))),
        *(set(remainder.costs) for remainder in remainders if remainder.holds_hosts),
    ]
    tallies = _tallies(system, remainders)
    edges = (pair for link in links for pair in itertools.pairwise(link - tallies))
    populations = components(names, edges)

    within = {x: [x in one.costs for one in remainders if one.holds_hosts] for x in names}
    moves = {}
    for name in names:
        group = next(group for group in populations if name in group)
        worths = {x: _worth(weights[name], weights[x]) for x in names if x in group and x != name}
        allowed = {x: worth for x, worth in worths.items() if worth > 0}
        # Groups with a remainder each, such as ages, keep their own hosts where they can.
        alike = {x: worth for x, worth in allowed.items() if within[x] == within[name]}
        moves[name] = alike if set(alike) & set(system.infected) else allowed

    susceptible = frozenset(x for found in sources.values() for x in found)
    others = [
        x
        for x in names
        if x not in (*system.infected, *susceptible, *totals.members, *flags_of(system))
    ]
    breeding = _self_reproducing(system, others)
    hosts = {x for group in populations if set(group) & set(system.infected) for x in group}
    hosts |= tallies
    return Hosts(
        moves,
        remainders,
        susceptible,
        self_reproducing=tuple(name for name in others if name in breeding),
        bystanders=tuple(name for name in others if name in breeding or name not in hosts),
    )


def _self_reproducing(system: System, names: list[str]) -> set[str]:
    return {
        name
        for name in names
        if all(vanishes(term, [name]) for term in sp.Add.make_args(system.rates[name]))
        and not all(not x.inward and x.form == system.symbols[name] for x in system.flows[name])
    }


@functools.lru_cache(maxsize=64)
def bounds_of(system: System) -> list[Expr]:
    """The sums that no state may make negative: remainders, and the 1 - x of x*(1 - x)*payoff."""
    ceilings = [
        factor
        for name in system.uninfected
        for factor in sp.Mul.make_args(system.rates[name])
        if system.rates[name].is_Mul and factor.is_Add
        if system.compartments_in(factor) == [name] and _costs(system, factor)
    ]
    return [*(remainder.value for remainder in hosts_of(system).remainders), *ceilings]


def shares_left(system: System, names: tuple[str, ...]) -> list[Expr]:
    """Every sum such as 1 - e*A that one of some compartments uses up."""
    sums = sp.Tuple(*system.rates.values()).atoms(sp.Add)
    found = (x for x in sums if not set(names).isdisjoint(system.compartments_in(x)))
    return [x for x in found if is_eliminated(x, system.states)]


def _worth(giver: np.ndarray, taker: np.ndarray) -> float:
    """What a unit of one compartment must become in another, given their weights in the totals."""
    if not (giver.any() and taker.any()):
        return float(giver.any() == taker.any())
    ratio = float(giver @ taker / (taker @ taker))
    return ratio if np.allclose(giver, ratio * taker, rtol=1e-7, atol=0) else 0.0


def _tallies(system: System, remainders: list[Remainder]) -> set[str]:
    """Compartments such as N that count the hosts of others."""
    found = {
        x for one in remainders for x in system.compartments_in(one.value) if x not in one.costs
    }
    for name in system.uninfected:
        losses = (flow.uses for flow in system.flows[name] if not flow.inward)
        if any(uses and name not in uses for uses in losses):
            found.add(name)
    return found.difference(system.infected, *(one.costs for one in remainders))


def _remainders(system: System, sources: dict[str, list[str]]) -> list[Remainder]:
    spreading = structure_of(system).spreading
    infecting = {total for x in spreading for total in _factors(system.rates[x])}
    others = {
        total
        for name in system.uninfected
        for total in _factors(system.rates[name])
        if total.has(system.symbols[name])
    }
    # A named sum may have merged into a larger one. One that is only compared is a capacity.
    compared = sp.Tuple(*sp.Tuple(*system.rates.values()).atoms(Gate, Larger))
    others |= {x for x in system.lets.values() if x.is_Add and not compared.has(x, -x)}
    found = []
    for total in sorted(infecting | others, key=sp.default_sort_key):
        costs = _costs(system, total)
        infected = [name for name in spreading if name in costs]
        drawn_on = {source for name in infected for source in sources.get(name, ())}
        holds_hosts = drawn_on <= set(system.compartments_in(total))
        if infected and (holds_hosts or total in infecting):
            found.append(Remainder(total, costs, holds_hosts))
    return found


def _factors(expression: Expr) -> set[Expr]:
    """The sums that multiply or divide something, also as in max(0, N - I) or (N - I)^p."""
    if expression.is_Add:
        return {total for term in expression.args for total in _factors(term)}
    found = set()
    for factor in expression.args if expression.is_Mul else ():
        if isinstance(factor, sp.Pow | Power):
            factor = factor.args[0]
        elif isinstance(factor, Larger) and 0 in factor.args:
            # Times the compartment in it, this is an infection; on its own, spare capacity.
            shared = factor.free_symbols & (expression / factor).free_symbols
            factor = sp.Add(*factor.args) if shared else factor
        if factor.is_Add:
            found |= {factor, *_factors(factor)}
    return found


def _costs(system: System, total: Expr) -> dict[str, Expr]:
    """Minus the slopes of a sum that is one positive term less multiples of compartments."""
    slopes = {x: derivative(total, system.symbols[x]) for x in system.compartments_in(total)}
    if total.has(TIME) or not slopes or any(map(system.compartments_in, slopes.values())):
        return {}
    falling = np.median(system.probe(list(slopes.values()), 5), axis=1) < 0
    costs = {name: -slopes[name] for name, falls in zip(slopes, falling, strict=True) if falls}
    base = total.xreplace({system.symbols[name]: sp.S.Zero for name in costs})
    # With two terms, as in beta*S - gamma - alpha*I, it is a rate of growth, which may be negative.
    lone = base != 0 and not base.is_Add and not base.could_extract_minus_sign()
    return costs if lone else {}
