"""Which compartments are infected, from the routes by which one case leads to the next.

Each inflow has a cause: the compartment that drives it, as I and not S drives beta*S*I. The
infected are those on a cycle of causes that passes through a contact.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from episweep.model.symbolic.algebra import free_symbols
from episweep.model.symbolic.terms import Flow, Flows, donors, vanishes

Graph = Mapping[str, set[str]]


class Transmission(NamedTuple):
    infected: tuple[str, ...]
    # The compartments outside those from which contacts take their new cases.
    susceptible: tuple[str, ...]


class _Route(NamedTuple):
    cause: str
    receiver: str
    # What a contact drains. It is empty for progression, shedding and the like.
    drained: frozenset[str]
    is_contact: bool
    flow: Flow


def transmission(flows: Flows) -> Transmission:
    """The compartments that lead to new cases, and those that supply them."""
    routes = _routes(flows)
    if not any(route.is_contact for route in routes):  # the susceptibles may never run low
        routes = [x._replace(is_contact=len(x.flow.needs) > 1) for x in routes]
    drained = {name for route in routes for name in route.drained}
    # The logistic growth of the susceptibles has the shape of beta*I*(1 - I/N).
    routes = [x for x in routes if x.drained or not (x.is_contact and x.cause in drained)]
    contacts = [route for route in routes if route.is_contact]
    # Spillover, eps*S, makes S look like a cause, and waning then closes a cycle through it.
    causes = {route.cause for route in contacts}
    cycles = _cycles(routes, without={x for x in drained - causes if _is_born(x, flows)})
    if cycles and not any(x.drained - cycle or not x.drained for x, cycle in cycles):
        cycles = _cycles(routes, without=drained - causes)
    members = {name for _, cycle in cycles for name in cycle}
    infected = set(members)
    for cycle in {frozenset(cycle) for _, cycle in cycles}:
        own = [route for route, other in cycles if other == cycle]
        if _is_consumer(own, members - cycle, flows):
            infected -= cycle
    infected = infected or members
    susceptible = {x for route in contacts if route.cause in infected for x in route.drained}
    return Transmission(
        tuple(name for name in flows if name in infected),
        tuple(name for name in flows if name in susceptible - infected),
    )


def filled_without_infection(flows: Flows, infected: Collection[str], held: set[str]) -> set[str]:
    """What births or the compartments in `held` fill while the `infected` are empty."""
    filled = set(held)
    while True:
        empty = flows.keys() - filled
        gained = {
            name
            for name in empty.difference(infected)
            if any(
                x.inward and not (x.needs & empty or vanishes(x.term, empty)) for x in flows[name]
            )
        }
        if not gained:
            return filled
        filled |= gained


def _cycles(routes: list[_Route], without: set[str]) -> list[tuple[_Route, set[str]]]:
    """Each contact that leads back to its own cause, with the compartments on the way."""
    forward: dict[str, set[str]] = {}
    backward: dict[str, set[str]] = {}
    for route in routes:
        if route.cause not in without:
            forward.setdefault(route.cause, set()).add(route.receiver)
            backward.setdefault(route.receiver, set()).add(route.cause)
    components: dict[str, set[str]] = {}
    for name in {route.cause for route in routes if route.is_contact}:
        if name not in components:
            component = _reached([name], forward) & _reached([name], backward)
            components |= dict.fromkeys(component, component)
    return [
        (route, components[route.cause])
        for route in routes
        if route.is_contact and route.receiver in components[route.cause]
    ]


def _is_consumer(contacts: list[_Route], others: set[str], flows: Flows) -> bool:
    """Whether a cycle is that of immune cells or a predator, which feed on the `others` infected.

    A second strain may do so too, but it also infects the healthy, and turns one host into one
    case. A predator converts its prey, or is sated by it.
    """
    drained = {name for route in contacts for name in route.drained}

    def feeds(route: _Route) -> bool:
        losses = (loss.term for name in route.drained for loss in flows[name])
        divisor = {x.name for x in free_symbols(sp.denom(route.flow.form))}
        return -route.flow.term not in losses or bool(
            route.drained & divisor and route.cause not in divisor
        )

    return bool(drained & others) and (drained <= others or all(map(feeds, contacts)))


def _reached(starts: Iterable[str], graph: Graph) -> set[str]:
    found = set(starts)
    pending = list(found)
    while pending:
        new = graph.get(pending.pop(), set()) - found
        found |= new
        pending += new
    return found


def _is_born(name: str, flows: Flows) -> bool:
    """Whether a compartment has an inflow that needs no other one."""
    return any(flow.inward and flow.needs <= {name} for flow in flows[name])


def _routes(flows: Flows) -> list[_Route]:
    gains = [(name, x) for name in flows for x in flows[name] if x.inward and x.uses]
    sources = {flow: frozenset(donors(flow, flows)) for _, flow in gains}
    meetings = [(name, flow) for name, flow in gains if _is_meeting(flow, sources[flow])]
    if not any(sources[flow] for _, flow in meetings):
        # The susceptibles may be counted in other units, and so lose at a rate of another name.
        for _, flow in meetings:
            losers = (x for x in flow.needs if any(_mirrors(y, flow) for y in flows[x]))
            sources[flow] = frozenset(losers)
    feeds: dict[str, set[str]] = {}
    for name, flow in gains:
        for used in flow.needs or flow.uses:
            feeds.setdefault(used, set()).add(name)
    downstream = _reached((name for name, _ in meetings), feeds)
    born = {name for name in flows if _is_born(name, flows)}
    mortal = {x for x in flows if any(not y.inward and y.uses == {x} for y in flows[x])}
    routes = []
    chosen: set[tuple[str, str]] = set()
    # Opening the N in beta*S*I*N gives S*I*I and S*I*R. The first shows that I explains both.
    for name, flow in sorted(gains, key=lambda gain: len(gain[1].needs)):
        # A virion is used up like the cell that it enters, but it is not born, and it decays.
        doubt = {
            x: (
                x not in downstream,
                x in sources[flow],
                (x, name) not in chosen,
                x in born,
                x not in mortal,
                x,
            )
            for x in flow.needs
        }
        causes = _joint_causes(flow, sources[flow]) or sorted(doubt, key=doubt.__getitem__)[:1]
        drained = sources[flow].difference(causes)
        is_contact = bool(drained) or (bool(flow.eliminated) and not _is_whole(name, gains))
        routes += [_Route(cause, name, drained, is_contact, flow) for cause in causes]
        chosen.update((cause, name) for cause in causes)
    return routes


def _is_meeting(flow: Flow, sources: frozenset[str]) -> bool:
    """Whether an inflow takes two parties. Dividing by the population does not make a second."""
    return len(flow.needs) > 1 or bool(flow.eliminated) or bool(_joint_causes(flow, sources))


def _mirrors(loss: Flow, gain: Flow) -> bool:
    return not loss.inward and loss.form == gain.form


def _joint_causes(flow: Flow, sources: frozenset[str]) -> list[str]:
    """Causes that only stop a flow together, as I and A do in S*(I + A)^p."""
    others = sorted(flow.uses - flow.needs)
    if len(flow.needs) > 1 or flow.needs - sources or not vanishes(flow.term, others):
        return []
    for name in list(others):
        if vanishes(flow.term, rest := [x for x in others if x != name]):
            others = rest
    return others


def _is_whole(name: str, gains: list[tuple[str, Flow]]) -> bool:
    """Whether a compartment is the N of some N - I, so that its own r*N*(1 - N/K) is births."""
    remainders = (total for _, flow in gains for total in flow.eliminated)
    return any(x.is_Symbol and x.name == name for total in remainders for x in total.args)
