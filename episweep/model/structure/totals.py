"""Conserved totals: weighted sums of compartments that the rates leave unchanged."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.model.structure.flows import split_terms
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import smeared
from episweep.model.symbolic.algebra import Expr, opened
from episweep.model.symbolic.system import System

# A weight or a singular value below these is rounding error. What passes is then proved exactly.
_NO_WEIGHT, _NO_CHANGE = 1e-9, 1e-12


@dataclass(frozen=True)
class Totals:
    """Conserved totals, with a row of `weights` each and a column for each compartment."""

    weights: np.ndarray
    # For each total, the compartment that has the weight 1 in it and is in no other.
    pivots: tuple[str, ...]
    # The compartments that are in any total.
    members: frozenset[str]

    def rescaled(self, state: np.ndarray, like: np.ndarray) -> np.ndarray:
        """States in which each total that counts hosts is scaled to its value in `like`."""
        state = state.copy()
        for weights in self.weights[(self.weights >= 0).all(axis=1)]:
            with np.errstate(all="ignore"):
                ratio = (weights @ like) / (weights @ state)
            state[weights > 0] *= np.where(np.isfinite(ratio), ratio, 1.0)
        return state


@functools.lru_cache(maxsize=64)
def totals_of(system: System) -> Totals:
    """Every conserved total. A sink is a pivot where it can be, and next an uninfected one."""
    sinks = structure_of(system).sinks
    order = dict.fromkeys((*sinks, *system.uninfected, *system.infected))
    return _as_table(system, totals_in(system, order))


@functools.lru_cache(maxsize=64)
def resting_totals(system: System) -> Totals:
    """The totals that hold no sink. Each makes the Jacobian of the other compartments singular."""
    every, sinks = totals_of(system), structure_of(system).sinks
    # The sinks come first in the echelon form, so a total holds one only if its pivot is one.
    totals = (
        {pivot: 1.0} | {x: weight for x, weight in zip(system.rates, row, strict=True) if weight}
        for pivot, row in zip(every.pivots, every.weights, strict=True)
        if pivot not in sinks
    )
    return _as_table(system, list(totals))


def _as_table(system: System, totals: list[dict[str, float]]) -> Totals:
    weights = np.array([[total.get(name, 0.0) for name in system.rates] for total in totals])
    pivots = tuple(next(iter(total)) for total in totals)
    members = frozenset(name for total in totals for name in total)
    return Totals(weights.reshape(len(totals), len(system.rates)), pivots, members)


def totals_in(system: System, names: Iterable[str]) -> list[dict[str, float]]:
    """Weighted sums of some compartments that neither the rates nor the events change."""
    system = smeared(system)
    return conserved_totals(system, {name: system.rates[name] for name in names})


def conserved_totals(system: System, rates: Mapping[str, Expr]) -> list[dict[str, float]]:
    """Weighted sums that `rates` leave unchanged whatever the parameters.

    Each starts with a compartment of weight 1 that is in no other.
    """
    if not (names := list(rates)):
        return []
    terms = [split_terms(system, rate) for rate in rates.values()]
    values = system.probe([term for parts in terms for term in parts], 4 * len(names) + 40)
    values = values[:, (np.abs(values) < 1e300).all(axis=0)]
    if values.shape[1] < len(names) + 4:
        return []
    pieces = np.split(values, np.cumsum([len(parts) for parts in terms])[:-1])
    sizes = np.array([np.abs(piece).sum(axis=0).mean() or 1.0 for piece in pieces])
    totals = totals_among(names, np.array([piece.sum(axis=0) for piece in pieces]), sizes)
    return [total for total in totals if _cancels(total, rates, system)]


def totals_among(
    names: list[str], rates: np.ndarray, sizes: np.ndarray | None = None
) -> list[dict[str, float]]:
    """The weighted sums of some rates that are zero in every sample. `sizes` are their terms'."""
    if not np.isfinite(rates).all():
        return []
    if sizes is None:
        sizes = np.abs(rates).mean(axis=1) + ~rates.any(axis=1)
    vectors, singular, _ = np.linalg.svd(rates / sizes[:, None], full_matrices=False)
    basis = _reduced(vectors[:, singular < _NO_CHANGE].T) / sizes
    totals = []
    for row in basis:
        weights = {name: weight for name, weight in zip(names, row, strict=True) if weight}
        first = next(iter(weights.values()))
        totals.append({name: float(f"{weight / first:.9g}") for name, weight in weights.items()})
    return totals


def _reduced(rows: np.ndarray) -> np.ndarray:
    """Reduced row echelon form, with rounding noise set to zero."""
    rows, done = rows.copy(), 0
    for column in range(rows.shape[1]):
        if done == len(rows) or np.abs(rows[done:, column]).max() < _NO_WEIGHT:
            continue
        best = done + int(np.abs(rows[done:, column]).argmax())
        rows[[done, best]] = rows[[best, done]]
        rows[done] /= rows[done, column]
        others = np.arange(len(rows)) != done
        rows[others] -= np.outer(rows[others, column], rows[done])
        done += 1
    return np.where(np.abs(rows) < _NO_WEIGHT, 0.0, rows)[:done]


def _cancels(total: dict[str, float], rates: Mapping[str, Expr], system: System) -> bool:
    """Confirm a total exactly: the probe would miss a flow behind a gate that stayed shut."""
    terms = [
        sp.Rational(str(weight)) * term
        for name, weight in total.items()
        for term in split_terms(system, rates[name])
    ]
    return bool(opened(sp.Add(*terms)) == 0)
