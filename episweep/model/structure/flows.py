"""The flows in the equations: which are new infections, and whom they infect."""

import functools

import numpy as np
import sympy as sp

from episweep.model.language.definition import bare
from episweep.model.symbolic.algebra import TIME, Expr, free_symbols
from episweep.model.symbolic.graphs import reachable
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.terms import Flow, donors, is_eliminated, moves, split, vanishes


def split_terms(system: System, expression: Expr) -> list[Expr]:
    """Additive terms, opening brackets such as I*(beta*S - gamma) but not (1 - p) or (N - I)."""
    return list(split(expression, system.states))


@functools.lru_cache(maxsize=64)
def eliminated_compartments(system: System) -> list[Expr]:
    """The sums such as N - I - R that stand in the new infections for a compartment."""
    sums = {total for rate in new_infections(system).values() for total in rate.atoms(sp.Add)}
    sums |= {x for x in system.lets.values() if not all(map(system.compartments_in, x.args))}
    found = [x for x in sums if is_eliminated(x, system.states) and not x.has(TIME)]
    return sorted(found, key=sp.default_sort_key)


@functools.lru_cache(maxsize=64)
def new_infections(system: System) -> dict[str, Expr]:
    """The rate of new infections into each infected compartment."""
    if system.new_infections:
        return {name: system.new_infections.get(name, sp.S.Zero) for name in system.infected}
    return {
        name: sp.Add(*(flow.term for flow in flows)) for name, flows in _infections(system).items()
    }


@functools.lru_cache(maxsize=64)
def _infections(system: System) -> dict[str, list[Flow]]:
    infected = set(system.infected)
    healthy_terms = {flow.term for name in system.uninfected for flow in system.flows[name]}
    explicit = {
        name
        for name in infected
        if any(x.inward and x.needs - infected for x in system.flows[name])
    }

    def is_infection(name: str, flow: Flow) -> bool:
        if flow.giver:
            return flow.giver not in infected
        # What one infected compartment loses to another is a transfer, whatever it depends on.
        sources = donors(flow, system.flows)
        if sources and infected.issuperset(sources) and sources != [name]:
            return False
        if flow.eliminated and flow.uses == {name}:  # else it is the growth of a reservoir
            return not any(_is_linear_feed(system, name, other) for other in system.flows[name])
        if flow.uses - infected or not flow.eliminated:
            return bool(flow.uses - infected)
        # In p*gamma*I*(1 - H/K) the bracket is room in hospital, if I loses gamma*I.
        plain = flow._replace(form=flow.form / sp.Mul(*flow.eliminated))
        is_room = all(system.compartments_in(factor) == [name] for factor in flow.eliminated)
        return not (is_room and explicit.intersection(donors(plain, system.flows)))

    def offsets(loss: Flow, gain: Flow) -> bool:
        if loss.giver:
            return loss.giver not in infected
        # In beta*S*I - eps*beta*S*I the second term is no death, as it is in beta*S*I - k*N*I.
        rate = free_symbols(gain.coefficient)
        shared = bool(rate) and rate <= free_symbols(loss.coefficient)
        return loss.form == gain.form and (shared or -loss.term in healthy_terms)

    found = {}
    for name in system.infected:
        flows = system.flows[name]
        gains = [flow for flow in flows if flow.inward and is_infection(name, flow)]
        losses = [x for x in flows if not x.inward and any(offsets(x, gain) for gain in gains)]
        found[name] = gains + losses
    return found


def _is_linear_feed(system: System, name: str, flow: Flow) -> bool:
    """As shedding is. Hosts who come from another group of the same array are not."""
    is_move = bare(name) in map(bare, donors(flow, system.flows))
    return flow.inward and flow.form.is_Symbol and not is_move


def uncounted_births(system: System) -> list[tuple[str, Expr]]:
    """Inflows such as p*b*I into I, which some authors count as new infections and we do not."""
    if system.new_infections:
        return []
    counted = _infections(system)
    return [
        (name, flow.term)
        for name in system.infected
        for flow in system.flows[name]
        if flow.inward and flow.needs == {name} and flow not in counted[name]
        if system.without_infection(derivative(flow.term, system.symbols[name])) != 0
    ]


@functools.lru_cache(maxsize=64)
def susceptibles(system: System) -> dict[str, list[str]]:
    """For each infected compartment that holds hosts, the uninfected ones that they came from.

    The first is the one to which they are counted back.
    """
    flows, infected = system.flows, set(system.infected)
    drained = [name for name in system.uninfected if _losses_to_infection(system, name)]
    found: dict[str, list[str]] = {}
    for name, rate in new_infections(system).items():
        terms = [term for term in split_terms(system, rate) if term != 0]
        factors = (factor for term in terms for factor in sp.Mul.make_args(term))
        sources = [x for x in drained if any(vanishes(term, [x]) for term in terms)]
        from_eliminated = any(is_eliminated(factor, system.states) for factor in factors)
        if sources and not (from_eliminated and not all(vanishes(x, sources) for x in terms)):
            found[name] = sources
    stages = [
        (name, upstream)
        for name in system.infected
        for gain in flows[name]
        if gain.inward and name not in found
        for upstream in infected & gain.needs
        if any(moves(gain, loss) for loss in flows[upstream])
    ]
    entered = dict(found)
    for name in dict(stages):
        earlier = reachable(system.infected, stages, name)
        if sources := [x for x in drained if any(x in entered.get(y, ()) for y in earlier)]:
            found[name] = sources
    return {name: _most_susceptible_first(system, tuple(x)) for name, x in found.items()}


@functools.lru_cache(maxsize=256)
def _most_susceptible_first(system: System, names: tuple[str, ...]) -> list[str]:
    """Ranked by the equations alone, so that no result hangs on a name.

    Last come those whose risk is another's times a factor, such as the vaccinated; before them,
    those that start empty. Among equals, the higher risk of infection comes first.
    """
    if len(names) == 1:
        return list(names)
    risks = {
        name: -sp.Add(*(x.term / system.symbols[name] for x in _losses_to_infection(system, name)))
        for name in names
    }
    sizes = np.nan_to_num(system.probe(list(risks.values()), 16))
    typical = dict(zip(names, np.median(sizes, axis=1), strict=True))
    starts = dict(zip(system.rates, system.start(system.defaults, 1)[:, 0], strict=True))
    symbols = {name: free_symbols(risk) for name, risk in risks.items()}

    def rank(name: str) -> tuple[bool, bool, float]:
        modified = any(other < symbols[name] for other in symbols.values())
        return modified, not starts[name] > 0, -typical[name]

    return sorted(names, key=rank)


def _losses_to_infection(system: System, name: str) -> list[Flow]:
    losses = (flow for flow in system.flows[name] if not flow.inward and name in flow.needs)
    return [flow for flow in losses if not flow.uses.isdisjoint(system.infected)]
