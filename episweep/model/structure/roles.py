"""What the solvers need to know of a system's shape."""

import functools
from dataclasses import dataclass

import sympy as sp

from episweep.model.structure.flows import split_terms
from episweep.model.structure.smearing import in_conditions, smeared
from episweep.model.symbolic.graphs import components
from episweep.model.symbolic.system import System


@dataclass(frozen=True)
class Structure:
    # Infected compartments that lead to transmission, grouped by which can seed which.
    strains: tuple[tuple[str, ...], ...]
    # Compartments on which no rate depends, such as cumulative deaths. They need not come to rest.
    sinks: tuple[str, ...]
    # Compartments that enter the rates only linearly, so that a tiny value has a tiny effect.
    linear: frozenset[str]

    @property
    def spreading(self) -> list[str]:
        return [name for strain in self.strains for name in strain]


@functools.lru_cache(maxsize=64)
def structure_of(system: System) -> Structure:
    watched, system = in_conditions(system), smeared(system)
    used = watched.union(*map(system.compartments_in, system.rates.values()))
    nonlinear = {x for entry in system.jacobian.values() for x in system.compartments_in(entry)}
    return Structure(
        strains=_strains(system, [name for name in system.infected if name in used]),
        sinks=tuple(name for name in system.rates if name not in used),
        linear=frozenset(system.rates) - nonlinear - watched,
    )


def _strains(system: System, infected: list[str]) -> tuple[tuple[str, ...], ...]:
    none = {system.symbols[name]: sp.S.Zero for name in system.infected}
    seeds: dict[str, set[str]] = {name: set() for name in infected}
    for name in infected:
        rate = system.rates[name]
        baseline = rate.xreplace(none)
        for source in set(system.compartments_in(rate)) & set(infected) - {name}:
            alone = {x: zero for x, zero in none.items() if x.name != source}
            if rate.xreplace(alone) != baseline:
                seeds[source].add(name)

    def only_receives(name: str) -> bool:
        own = system.jacobian.get((name, name), sp.S.Zero)
        fed = any(name in targets for targets in seeds.values())
        return fed and all(term.could_extract_minus_sign() for term in split_terms(system, own))

    live = list(infected)
    while dead_ends := [x for x in live if not seeds[x] & set(live) and only_receives(x)]:
        live = [name for name in live if name not in dead_ends]
    return tuple(components(live, ((x, y) for x in live for y in seeds[x])))
