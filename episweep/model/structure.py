"""What the solvers need to know of a system's shape."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.model.algebra import Expr
from episweep.model.flows import split_terms
from episweep.model.system import System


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
    used = {name for rate in system.rates.values() for name in system.compartments_in(rate)}
    nonlinear = {x for entry in system.jacobian.values() for x in system.compartments_in(entry)}
    return Structure(
        strains=_strains(system, [name for name in system.infected if name in used]),
        sinks=tuple(name for name in system.rates if name not in used),
        linear=frozenset(system.rates) - nonlinear,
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
    groups: list[set[str]] = []
    for name in live:
        linked = {name} | seeds[name] & set(live)
        joined = linked.union(*(group for group in groups if group & linked))
        groups = [group for group in groups if not group & linked] + [joined]
    strains = [tuple(name for name in live if name in group) for group in groups]
    return tuple(sorted(strains, key=lambda strain: live.index(strain[0])))


def conserved_totals(system: System, rates: Mapping[str, Expr]) -> list[dict[str, float]]:
    """Weighted sums that `rates` leave unchanged whatever the parameters.

    Each starts with a compartment of weight 1 that is in no other.
    """
    names = list(rates)
    terms = [split_terms(system, rate) for rate in rates.values()]
    values = system.probe([term for parts in terms for term in parts], 4 * len(names) + 40)
    values = values[:, (np.abs(values) < 1e300).all(axis=0)]
    if values.shape[1] < len(names) + 4:
        return []
    pieces = np.split(values, np.cumsum([len(parts) for parts in terms])[:-1])
    sizes = np.array([np.abs(piece).sum(axis=0).mean() or 1.0 for piece in pieces])
    samples = np.array([piece.sum(axis=0) for piece in pieces]) / sizes[:, None]
    vectors, singular, _ = np.linalg.svd(samples, full_matrices=False)
    basis = _reduced(vectors[:, singular < 1e-12].T) / sizes
    totals = []
    for row in basis:
        weights = {name: weight for name, weight in zip(names, row, strict=True) if weight}
        first = next(iter(weights.values()))
        totals.append({name: float(f"{weight / first:.9g}") for name, weight in weights.items()})
    return [total for total in totals if _cancels(total, rates, system)]


def _reduced(rows: np.ndarray) -> np.ndarray:
    """Reduced row echelon form, with rounding noise set to zero."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done == len(rows) or np.abs(rows[done:, column]).max() < 1e-9:
            continue
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        rows[done] /= rows[done, column]
        others = np.arange(len(rows)) != done
        rows[others] -= np.outer(rows[others, column], rows[done])
        done += 1
    return np.where(np.abs(rows) < 1e-9, 0.0, rows)[:done]


def _cancels(total: dict[str, float], rates: Mapping[str, Expr], system: System) -> bool:
    """Confirm a total exactly: the probe would miss a flow behind a gate that stayed shut."""
    terms = [
        sp.Rational(str(weight)) * term
        for name, weight in total.items()
        for term in split_terms(system, rates[name])
    ]
    left = sp.Add(*terms)
    return bool(left == 0 or (expanded_size(left) <= 5000 and sp.expand_mul(left) == 0))


def expanded_size(expression: Expr) -> int:
    """A bound on the terms of any part of an expression once its brackets are opened."""
    sizes = [expanded_size(argument) for argument in expression.args]
    if expression.is_Add:
        return sum(sizes)
    if expression.is_Pow and expression.exp.is_Integer:
        return min(sizes[0] ** min(abs(int(expression.exp)), 32), 10**9)
    return min(int(np.prod(sizes, dtype=float).clip(max=1e9)), 10**9)
