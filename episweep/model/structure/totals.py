"""Conserved totals: weighted sums of compartments that the rates leave unchanged."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from episweep.model.structure.flows import split_terms
from episweep.model.symbolic.algebra import Expr, expanded_size
from episweep.model.symbolic.system import System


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
