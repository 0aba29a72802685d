"""Equations taken apart into signed flows."""

import functools
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, Power, free_symbols
from episweep.model.symbolic.evaluate import is_divisor, stacked

_MAX_TERMS = 2000

States = frozenset[Expr]


class Flow(NamedTuple):
    """A term of an equation: its `coefficient` times its `form`, which holds the compartments."""

    term: Expr
    coefficient: Expr
    form: Expr
    inward: bool
    uses: frozenset[str]
    # The compartments without any one of which it is zero.
    needs: frozenset[str]
    # Its factors, such as N - I - R, that stand for an eliminated compartment.
    eliminated: tuple[Expr, ...]
    # The compartment that it leaves, if [flows] says so.
    giver: str | None = None


class Declared(NamedTuple):
    """A flow that the model itself gives, from one compartment to another or to the outside."""

    giver: str
    taker: str | None
    rate: Expr


Flows = Mapping[str, list[Flow]]


@functools.lru_cache(maxsize=4096)
def split(expression: Expr, states: States, in_contact: bool = False) -> tuple[Expr, ...]:
    """Additive terms, opening I*(beta*S - gamma) and m*(I2 - I1), but not (1 - p) or I*(N - I).

    `in_contact` says that the whole expression is multiplied by a compartment.
    """
    terms: list[Expr] = []
    for term in sp.Add.make_args(expression):
        products: list[tuple[Expr, ...]] = [()]
        factors = sp.Mul.make_args(term)
        moving = [x for x in factors if free_symbols(x) & states and not is_divisor(x)]
        contact = in_contact or len(moving) > 1
        for factor in factors:
            parts: tuple[Expr, ...] = (factor,)
            if (
                factor.is_Add
                and factor in moving
                and not (contact and is_remainder(factor, states))
            ):
                parts = split(factor, states, contact)
            if len(terms) + len(parts) * len(products) > _MAX_TERMS:
                parts = (factor,)
            products = [(*product, part) for product in products for part in parts]
        terms += [sp.Mul(*product) for product in products]
    return tuple(terms)


def is_remainder(total: Expr, states: States) -> bool:
    """Whether a sum is a whole less some of its parts, as N - I - R and 1 - I/K are."""
    added = [term for term in total.args if not term.could_extract_minus_sign()]
    taken = [-term for term in total.args if term.could_extract_minus_sign()]
    whole = any(not free_symbols(term) & states for term in added)
    if states.intersection(taken):
        # N may be a compartment itself, but I[2] - I[1] is a difference between groups.
        arrays = {x.name.partition("[")[0] for x in states.intersection(taken)}
        wholes = [x.name.partition("[")[0] for x in states.intersection(added)]
        return whole or (len(wholes) == 1 and wholes[0] not in arrays)
    # With a constant taken away too, it is a net rate: beta - gamma - beta*I.
    return whole and bool(taken) and all(free_symbols(term) & states for term in taken)


def is_eliminated(total: Expr, states: States) -> bool:
    """Whether an expression is a remainder that is linear in the compartments."""
    return bool(total.is_Add) and is_remainder(total, states) and _is_linear(total, states)


def _is_linear(expression: Expr, states: States) -> bool:
    moving = [part for part in expression.args if free_symbols(part) & states]
    if moving and not (expression.is_Add or (expression.is_Mul and len(moving) == 1)):
        return False
    return all(_is_linear(part, states) for part in moving)


def vanishes(term: Expr, names: Collection[str]) -> bool:
    """Whether a term is zero once these compartments are."""
    for factor in sp.Mul.make_args(term):
        zeros = frozenset(x for x in free_symbols(factor) if x.name in names)
        if zeros and not is_divisor(factor) and _is_zero(factor, zeros):
            return True
    return False


@functools.lru_cache(maxsize=4096)
def _is_zero(factor: Expr, zeros: States) -> bool:
    value = factor.xreplace(dict.fromkeys(zeros, sp.S.Zero))
    powers = [power for power in value.atoms(Power) if power.args[0] == 0]
    return bool(value.xreplace(dict.fromkeys(powers, sp.S.Zero)) == 0)


def moves(gain: Flow, loss: Flow) -> bool:
    """Whether an inflow is all or part of an outflow, as p*gamma*I is of (gamma + mu)*I."""
    if loss.inward or gain.form != loss.form:
        return False
    if gain.coefficient.is_Number:
        return bool(abs(gain.coefficient) <= abs(loss.coefficient.as_coeff_Add()[0]))
    return bool(free_symbols(gain.coefficient) & free_symbols(loss.coefficient))


def donors(gain: Flow, flows: Flows) -> list[str]:
    """The compartments that lose what an inflow brings. Shedding, for one, has none."""
    if gain.giver:
        return [gain.giver]
    return [
        name
        for name in sorted(gain.needs)
        if any(moves(gain, loss) for loss in flows[name] if name in loss.needs)
    ]


def _per_head(terms: list[Expr], own: Expr, states: States) -> list[Expr]:
    """The terms with net growth rates opened too: S*(r - r*S/K - beta*I) hides no compartment."""
    found = []
    for term in terms:
        moving = [x for x in sp.Mul.make_args(term) if free_symbols(x) & states]
        if len(moving) == 2 and own in moving and not any(x.has(sp.Function) for x in moving):
            found += [own * part for part in split(term / own, states)]
        else:
            found.append(term)
    return found


def find_flows(
    rates: Mapping[str, Expr], infected: Collection[str], defaults: Mapping[str, float]
) -> Flows:
    """The signed terms of each compartment's equation."""
    states = frozenset(map(sp.Symbol, rates))
    terms = {name: [x for x in split(rate, states) if x != 0] for name, rate in rates.items()}
    for name in set(rates).difference(infected):
        terms[name] = _per_head(terms[name], sp.Symbol(name), states)
    factors = {x for parts in terms.values() for term in parts for x in sp.Mul.make_args(term)}
    signs = _signs(list(factors), states, defaults)
    eliminated = {factor for factor in factors if is_eliminated(_base(factor), states)}
    needs = {
        factor: {x.name for x in free_symbols(factor) & states if vanishes(factor, [x.name])}
        for factor in factors
    }

    def flow(term: Expr) -> Flow:
        parts = sp.Mul.make_args(term)
        return Flow(
            term,
            sp.Mul(*(x for x in parts if not free_symbols(x) & states)),
            sp.Mul(*(x for x in parts if free_symbols(x) & states)),
            inward=sum(signs[x] < 0 for x in parts) % 2 == 0,
            uses=frozenset(x.name for x in free_symbols(term) & states),
            needs=frozenset(name for x in parts for name in needs[x]),
            eliminated=tuple(x for x in parts if x in eliminated),
        )

    return {name: [flow(term) for term in parts] for name, parts in terms.items()}


def with_givers(flows: Flows, declared: Iterable[Declared], states: States) -> Flows:
    """The same terms, with those that are known to leave a compartment marked so."""
    givers: dict[tuple[str | None, Expr], str] = {}
    for giver, taker, rate in declared:
        for term in split(rate, states):
            givers |= {(taker, term): giver, (giver, -term): giver}
    return {
        name: [flow._replace(giver=givers.get((name, flow.term))) for flow in own]
        for name, own in flows.items()
    }


def _base(factor: Expr) -> Expr:
    """What a factor above the line is a power of."""
    is_power = isinstance(factor, Power | sp.Pow) and not is_divisor(factor)
    return factor.args[0] if is_power else factor


def _signs(factors: list[Expr], states: States, defaults: Mapping[str, float]) -> dict[Expr, float]:
    """The sign of each factor at the defaults, or near them where it is zero there."""
    random, count = np.random.default_rng(0), 16
    values = {
        name: np.append(value, (value or 0.3) * random.uniform(0.6, 0.99, count))
        for name, value in defaults.items()
    }
    values |= {x.name: np.full(count + 1, 1e-6) for x in states}
    values[TIME.name] = np.append(0.0, np.geomspace(0.01, 1e4, count))
    found = {}
    for factor, row in zip(factors, np.sign(stacked(factors, values, count + 1)), strict=True):
        base = factor.base if factor.is_Pow else factor
        if base.is_Add and is_remainder(base, states):
            found[factor] = 1.0
        else:
            typed = -1.0 if factor.could_extract_minus_sign() and not factor.is_Add else 1.0
            found[factor] = np.nan_to_num(row[0]) or np.nansum(row) or typed
    return found
