"""The flows in the equations: which are new infections, and whom they infect."""

import functools
from typing import NamedTuple

import numpy as np
import sympy as sp

from episweep.model.algebra import TIME, Expr
from episweep.model.system import System, derivative

_MAX_TERMS = 2000


class Flow(NamedTuple):
    term: Expr
    inward: bool
    uses: frozenset[str]


@functools.lru_cache(maxsize=64)
def flows_of(system: System) -> dict[str, list[Flow]]:
    """The signed terms of each compartment's equation."""
    terms = {name: split_terms(system, rate) for name, rate in system.rates.items()}
    values = iter(system.probe([term for parts in terms.values() for term in parts], 16))
    found: dict[str, list[Flow]] = {}
    for name, parts in terms.items():
        found[name] = []
        for term in parts:
            balance = np.nansum(np.sign(next(values)))
            inward = balance > 0 if balance else not term.could_extract_minus_sign()
            found[name].append(Flow(term, bool(inward), frozenset(system.compartments_in(term))))
    return found


def split_terms(system: System, expression: Expr) -> list[Expr]:
    """Additive terms, opening brackets such as I*(beta*S - gamma) but not (1 - p) or (N - I)."""
    terms = []
    for term in sp.Add.make_args(expression):
        products = [sp.S.One]
        for factor in sp.Mul.make_args(term):
            parts = [factor]
            if (
                factor.is_Add
                and system.compartments_in(factor)
                and not is_remainder(system, factor)
            ):
                parts = split_terms(system, factor)
            if len(parts) * len(products) > _MAX_TERMS:
                parts = [factor]
            products = [product * part for product in products for part in parts]
        terms += products
    return terms


def is_remainder(system: System, total: Expr) -> bool:
    """Whether a sum is a constant less some compartments, as an eliminated S = N - I - R is."""
    signs = {
        (bool(system.compartments_in(term)), term.could_extract_minus_sign()) for term in total.args
    }
    return {(False, False), (True, True)} <= signs


def _is_eliminated(system: System, total: Expr) -> bool:
    slopes = (derivative(total, system.symbols[x]) for x in system.compartments_in(total))
    return is_remainder(system, total) and not any(map(system.compartments_in, slopes))


@functools.lru_cache(maxsize=64)
def eliminated_compartments(system: System) -> list[Expr]:
    """The sums such as N - I - R that stand in the new infections for a compartment."""
    sums = {total for rate in new_infections(system).values() for total in rate.atoms(sp.Add)}
    sums |= {total for total in system.lets.values() if total.is_Add}
    found = [total for total in sums if _is_eliminated(system, total) and not total.has(TIME)]
    return sorted(found, key=sp.default_sort_key)


@functools.lru_cache(maxsize=64)
def new_infections(system: System) -> dict[str, Expr]:
    """The rate of new infections into each infected compartment."""
    if system.new_infections:
        return {name: system.new_infections.get(name, sp.S.Zero) for name in system.infected}
    flows, infected = flows_of(system), set(system.infected)
    # What leaves one infected compartment for another is a transfer, whatever its rate depends on.
    transfers = {
        -flow.term
        for name in infected
        for flow in flows[name]
        if not flow.inward and flow.term.xreplace({system.symbols[name]: sp.S.Zero}) == 0
    }
    # A loss of susceptibles with the same form shows that it is an infection after all.
    transfers -= {-flow.term for name in system.uninfected for flow in flows[name]}
    symbols = list(system.symbols.values())
    found = {}
    for name in system.infected:
        # Terms alike in their compartments are one flow: beta*S*I - eps*beta*S*I.
        alike: dict[Expr, list[Flow]] = {}
        for flow in flows[name]:
            # An eliminated compartment, as in beta*(N - I)*I, is an uninfected one too.
            factors = sp.Mul.make_args(flow.term)
            eliminated = any(f.is_Add and _is_eliminated(system, f) for f in factors)
            if (flow.uses - infected or eliminated) and flow.term not in transfers:
                form = flow.term.as_independent(*symbols, as_Add=False)[1]
                alike.setdefault(form, []).append(flow)
        gains = [group for group in alike.values() if any(flow.inward for flow in group)]
        found[name] = sp.Add(*(flow.term for group in gains for flow in group))
    return found


@functools.lru_cache(maxsize=64)
def susceptibles(system: System) -> dict[str, list[str]]:
    """For each infected compartment that holds hosts, the uninfected ones that they came from."""
    flows, infected = flows_of(system), set(system.infected)
    drained = [
        name
        for name in system.uninfected
        if any(not flow.inward and flow.uses & infected for flow in flows[name])
    ]
    found: dict[str, list[str]] = {}
    for name, rate in new_infections(system).items():
        terms = split_terms(system, rate) if rate != 0 else []
        sources = [
            source
            for source in drained
            if any(term.xreplace({system.symbols[source]: sp.S.Zero}) == 0 for term in terms)
        ]
        if sources:
            found[name] = sources
    parameters = {sp.Symbol(name) for name in system.defaults}
    pending = list(found)
    for upstream in pending:
        lost = sp.Add(*(flow.term for flow in flows[upstream] if not flow.inward)).free_symbols
        for name in system.infected:
            # Shedding, unlike moving on, is no loss to the compartment that sheds.
            rates = [f.term.free_symbols & parameters for f in flows[name] if upstream in f.uses]
            if name not in found and any(not rate or rate & lost for rate in rates):
                found[name] = found[upstream]
                pending.append(name)
    return found
