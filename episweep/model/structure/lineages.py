"""Lineages: sets of compartments that can fall to a trace together, and regrow from it.

In reaction networks these are called self-replicable siphons. A strain is one, and so are hosts
that breed, or immune cells that multiply. The time of a lineage's return depends on how small it
became, so the solver keeps its relative accuracy at any size.
"""

import functools

import sympy as sp

from episweep.model.structure.roles import structure_of
from episweep.model.structure.singularities import host_divisors
from episweep.model.structure.smearing import smeared
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.system import System
from episweep.model.symbolic.terms import donors, vanishes

Lineage = frozenset[str]


@functools.lru_cache(maxsize=64)
def lineages_of(system: System) -> set[Lineage]:
    """The candidates. Whether one is cut off from the rest at a point is tested there."""
    # What an event brings only once cannot keep a lineage from falling to a trace.
    structure, system = structure_of(system), smeared(system, True)
    found = {frozenset(strain) for strain in structure.strains}
    for strain in structure.strains:
        found |= _pathogens(system, frozenset(strain))
    breeders = _breeders(system)
    hosts = [frozenset(system.compartments_in(total)) for total in host_divisors(system)]
    found |= breeders | {_with_sources(system, names) for names in (*breeders, *hosts)}
    return {names.difference(structure.sinks) for names in found} - {frozenset()}


def _pathogens(system: System, strain: Lineage) -> set[Lineage]:
    """The parts of a strain that can die out alone, as either of two that infect one host can."""
    seeded_by = {
        name: {
            source
            for flow in system.flows[name]
            for source in flow.uses & strain
            if flow.inward and not vanishes(flow.term, set(system.infected) - {source})
        }
        for name in strain
    }
    found = set()
    for name in strain:
        ancestors, newest = set[str](), seeded_by[name]
        while newest:
            ancestors |= newest
            newest = {x for member in newest for x in seeded_by[member]} - ancestors
        gains = (flow for member in ancestors for flow in system.flows[member] if flow.inward)
        if name in ancestors and all(vanishes(x.term, ancestors) for x in gains if x.uses & strain):
            found.add(frozenset(ancestors))
    return found


def _breeders(system: System) -> set[Lineage]:
    """Uninfected compartments that give rise to more of themselves, alone or by way of others."""
    terms = {flow.term for flows in system.flows.values() for flow in flows}
    found = set()
    for name in system.uninfected:
        for flow in system.flows[name]:
            parents = flow.uses.difference(system.infected)
            if -flow.term in terms:
                # A transfer breeds only if its target recruits, as by imitation.
                if name in flow.needs and (flow.inward or _changes_sign(flow.form)):
                    found.add(frozenset([name]))
            elif parents and (flow.inward or _changes_sign(flow.term)):
                found.add(frozenset([name]) if name in flow.needs else parents | {name})
    return found


def _changes_sign(term: Expr) -> bool:
    sums = (factor for factor in sp.Mul.make_args(term) if factor.is_Add)
    return any(len({part.could_extract_minus_sign() for part in x.args}) > 1 for x in sums)


def _with_sources(system: System, names: Lineage) -> Lineage:
    """Some compartments, with all those that would refill them."""
    members = sorted(names)
    for name in members:
        for flow in system.flows[name]:
            if flow.inward and not vanishes(flow.term, members):
                members += sorted(set(donors(flow, system.flows) or flow.uses) - set(members))
    return frozenset(members)
