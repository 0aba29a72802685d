"""Compartments that carry the infection although the model does not list them as infected."""

from collections.abc import Collection

from episweep.model.symbolic.terms import Flow, Flows, donors, vanishes


def unlisted_carriers(flows: Flows, infected: Collection[str]) -> tuple[str, ...]:
    """What must be empty too for the infected to stay empty: latency, relapse or a reservoir.

    Left out, their inflows would pass for imported cases, and R0 would miss a route.
    """
    held = list(infected)
    for name in held:
        for flow in flows[name]:
            if flow.inward and not vanishes(flow.term, held):
                held += _carrier(flow, flows, held)
    carriers = [name for name in flows if name in held and name not in infected]
    # Spillover, eps*S, looks like a relapse, but no infection is needed to fill S.
    if all(_is_filled_by_infection(name, flows, held) for name in carriers):
        return tuple(carriers)
    return ()


def _carrier(flow: Flow, flows: Flows, held: list[str]) -> list[str]:
    """The one compartment that drives a flow: B and not S in beta*S*B. None for an import."""
    options = [x for x in sorted(flow.uses.difference(held)) if vanishes(flow.term, [*held, x])]
    drained = donors(flow, flows)

    def is_shed(name: str) -> bool:
        return any(
            x.inward and vanishes(x.term, held) and not donors(x, flows) for x in flows[name]
        )

    return sorted(options, key=lambda name: (name in drained, not is_shed(name)))[:1]


def _is_filled_by_infection(name: str, flows: Flows, held: list[str]) -> bool:
    """Whether what is in a compartment goes back to a contact with someone uninfected."""
    upstream = [name]
    for receiver in upstream:
        for flow in flows[receiver]:
            if not flow.inward or not vanishes(flow.term, held):
                continue
            if flow.eliminated or flow.needs.difference(held):
                return True
            drivers = sorted(flow.uses.intersection(held))
            upstream += [x for x in donors(flow, flows) or drivers if x not in upstream]
    return False
