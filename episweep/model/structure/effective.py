"""F and V away from the disease-free state, for the effective reproduction number Rt.

They hold rates per infected head, and not slopes: F times the infected is the incidence itself.
So Rt is beta*S/(N*gamma) in the SIR model, and 1 at any endemic equilibrium.
"""

import functools
from collections.abc import Iterable

import sympy as sp

from episweep.model.structure.flows import new_infections, split_terms
from episweep.model.structure.next_generation import NextGeneration, at_a_trace, closed_r0
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.algebra import Above, Expr
from episweep.model.symbolic.system import System, derivative


@functools.lru_cache(maxsize=64)
def effective_generation(system: System) -> NextGeneration:
    names = structure_of(system).spreading
    gains = {name: split_terms(system, new_infections(system)[name]) for name in names}
    losses = {
        name: sp.Add.make_args(
            sp.Add(*gains[name]) - sp.Add(*split_terms(system, system.rates[name]))
        )
        for name in names
    }

    def row(name: str, terms: Iterable[Expr], is_transfer: bool) -> list[Expr]:
        entries = dict.fromkeys(names, sp.S.Zero)
        for term in terms:
            # A transfer is a rate per head of the compartment that loses it.
            givers = [x for x in names if is_transfer and term.could_extract_minus_sign()]
            givers = [x for x in givers if -term in losses[x]]
            for source, rate in _per_head(system, term, [*givers, name, *names]).items():
                entries[source] += rate
        return list(entries.values())

    infections = [row(name, gains[name], False) for name in names]
    transitions = [row(name, losses[name], True) for name in names]
    return NextGeneration(names, infections, transitions, [], closed_r0(infections, transitions))


def _per_head(system: System, term: Expr, preferred: list[str]) -> dict[str, Expr]:
    """A flow as rates per head of the compartments that cause it. An import has none."""
    used = [name for name in dict.fromkeys(preferred) if term.has(system.symbols[name])]
    factors = {x.base if x.is_Pow and x.exp.is_positive else x for x in sp.Mul.make_args(term)}
    for name in used:
        if system.symbols[name] in factors:
            return {name: term / system.symbols[name]}
    if system.without_infection(term) != 0:
        return {}
    # A flow such as S*(1 - exp(-a*I - b*A)) is shared out as it is among the first few cases.
    slopes = {x: at_a_trace(system, derivative(term, system.symbols[x])) for x in used}
    sources = [x for x in used if slopes[x] != 0 and term.xreplace({system.symbols[x]: 0}) == 0]
    weights = {sources[0]: sp.S.One} if sources else slopes
    if all(weight == 0 for weight in weights.values()):
        weights = dict.fromkeys(used, sp.S.One)
    heads = sp.Add(*(weight * system.symbols[name] for name, weight in weights.items()))
    present = Above(heads**2)
    return {
        name: present * term * weight / heads + Above(1 - present) * slopes[name]
        for name, weight in weights.items()
    }
