"""Which compartments hold the same hosts, so that a start may move hosts between them."""

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.kernel.codegen.program import Program, program_of
from episweep.model.structure.flows import new_infections, susceptibles
from episweep.model.symbolic.algebra import TIME, Expr, Gate, Larger, Power
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.terms import donors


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


@functools.lru_cache(maxsize=64)
def hosts_of(system: System) -> Hosts:
    """The moves that keep hosts in their own population and leave every conserved total alone."""
    program = program_of(system)
    names = program.compartments[: program.m]
    gains = new_infections(system)
    sources = {x: found for x, found in susceptibles(system).items() if gains[x] != 0}
    remainders = _remainders(program, sources)
    links = [
        *({x, *donors(y, system.flows)} for x in names for y in system.flows[x] if y.inward),
        *({name, *found} for name, found in sources.items()),
        *(set(total) for total in program.resting_totals),
        *(set(remainder.costs) for remainder in remainders if remainder.holds_hosts),
    ]
    tallies = _tallies(system, remainders)
    populations: list[set[str]] = [{name} for name in names]
    for link in links:
        joined = [group for group in populations if group & (link - tallies)]
        if len(joined) > 1:
            populations = [group for group in populations if group not in joined]
            populations.append(set().union(*joined))

    weights = {x: np.array([total.get(x, 0.0) for total in program.resting_totals]) for x in names}
    within = {x: [x in one.costs for one in remainders if one.holds_hosts] for x in names}
    moves = {}
    for name in names:
        group = next(group for group in populations if name in group)
        worths = {x: _worth(weights[name], weights[x]) for x in names if x in group and x != name}
        allowed = {x: worth for x, worth in worths.items() if worth > 0}
        # Groups with a remainder each, such as ages, keep their own hosts where they can.
        alike = {x: worth for x, worth in allowed.items() if within[x] == within[name]}
        moves[name] = alike if set(alike) & set(system.infected) else allowed
    return Hosts(moves, remainders, frozenset(x for found in sources.values() for x in found))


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


def _remainders(program: Program, sources: dict[str, list[str]]) -> list[Remainder]:
    system, spreading = program.system, program.structure.spreading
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
