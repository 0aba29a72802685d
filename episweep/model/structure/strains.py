"""One strain as the infection of a model, with the others as part of its surroundings.

The disease-free state of such a system is whatever is established without that strain, and its
growth rate is that of an invader.
"""

import dataclasses
import functools

import sympy as sp

from episweep.errors import InputError, quoted, suggest
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.algebra import Equal
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import vanishes

# The share of the whole start that seeds a resident which the model leaves out of it.
_SEED = sp.Rational(1, 10**9)


def strain_holding(system: System, name: str) -> tuple[str, ...]:
    """An infected compartment, or an array of them, with all those that would refill it."""
    members = [x for x in system.infected if name in (x, x.partition("[")[0])]
    if not members:
        raise InputError(
            f"--strain takes an infected compartment, and {quoted(name)} is none. "
            + suggest(name, system.infected)
        )
    for member in members:
        for flow in (x for x in system.flows[member] if x.inward):
            if not vanishes(flow.term, members):
                others = flow.uses.intersection(system.infected).difference(members)
                alone = (x for x in others if not vanishes(flow.term, set(system.infected) - {x}))
                members += sorted(alone)
    for flow in (x for member in members for x in system.flows[member] if x.inward):
        if not vanishes(flow.term, members) and vanishes(flow.term, system.infected):
            raise InputError(
                f"{name} arises where several strains meet, so it belongs to no one of them. Give "
                f"--strain one of {', '.join(sorted(flow.needs.intersection(system.infected)))}."
            )
    return tuple(x for x in system.infected if x in members)


@functools.lru_cache(maxsize=64)
def focused_on(system: System, name: str | None) -> System:
    """The system in which only the strain that holds `name` counts as infected."""
    if name is None:
        return system
    strain = strain_holding(system, name)
    residents = tuple(x for x in structure_of(system).spreading if x not in strain)
    if not residents:
        return system
    initial, whole = dict(system.initial), sp.Add(*system.initial.values())
    for other in structure_of(system).strains:
        present = [x for x in other if x in residents]
        for member in present:
            initial[member] += _SEED * whole * Equal(sp.Add(*(system.initial[x] for x in present)))
    return dataclasses.replace(
        system,
        initial=initial,
        infected=strain,
        carriers=(),
        residents=residents,
        new_infections={x: rate for x, rate in system.new_infections.items() if x in strain},
        disease_free={},
    )
