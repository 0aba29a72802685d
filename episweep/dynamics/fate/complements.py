"""Shares that can come closer to their ceiling than a float resolves, and then leave it again.

In x' = x*(1 - x)*payoff, the time of leaving is set by 1 - x, which rounding has by then erased.
So that gap is solved for as a compartment of its own.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from episweep.dynamics.fate.solution import Solution
from episweep.kernel.codegen.program import Program, program_of
from episweep.model.symbolic.algebra import TIME, Expr, Gate
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.system import System, derivative


@dataclass(frozen=True)
class WithGaps:
    """A program with a further compartment for each gap, and the way to and from it."""

    program: Program
    plain: Program
    gaps: list[Expr]
    # For each compartment of the larger program, the place in the model of the one it stands for.
    owners: list[int]

    def start(self, values: Values, start: np.ndarray) -> np.ndarray:
        gaps = stacked(self.gaps, self.plain.system.at(values, start), start.shape[1])
        return np.vstack([start, gaps])

    def without_gaps(self, solution: Solution) -> Solution:
        own, extended = len(self.plain.compartments), len(self.program.compartments)
        solution.culprit[:] = np.take(self.owners, solution.culprit)
        return solution.with_rows([*range(own), *range(extended, self.program.n)])


@functools.lru_cache(maxsize=64)
def with_gaps(program: Program) -> WithGaps | None:
    system = program.system
    rates, gaps, owners = dict(system.rates), {}, list(system.rates)
    for name in system.uninfected:
        if (factor := _ceiling_factor(system, name)) is None:
            continue
        # With a space in it, no model can hold this name.
        gap, slope = sp.Symbol(f"{name} gap"), -derivative(factor, system.symbols[name])
        rates = {x: rate.xreplace({factor: slope * gap}) for x, rate in rates.items()}
        rates[gap.name] = -rates[name]
        owners.append(name)
        gaps[gap.name] = factor.xreplace({system.symbols[name]: 0}) / slope - system.symbols[name]
    if not gaps:
        return None
    larger = replace(system, rates=rates, initial=system.initial | dict.fromkeys(gaps, sp.S.Zero))
    gapped = program_of(larger, program.observed, program.integrated)
    return WithGaps(gapped, program, [*gaps.values()], system.rows(owners))


def _ceiling_factor(system: System, name: str) -> Expr | None:
    """A factor such as 1 - x or 1 - x/K in every term of a rate that other compartments steer."""
    rate, symbol = system.rates[name], system.symbols[name]
    if system.compartments_in(rate) == [name] or any(name in x.values for x in system.events):
        return None
    factors = (set(sp.Mul.make_args(term)) for term in sp.Add.make_args(rate))
    for factor in sorted(set.intersection(*factors), key=sp.default_sort_key):
        if factor.is_Add and system.compartments_in(factor) == [name] and not factor.has(TIME):
            slope = derivative(factor, symbol)
            if not slope.has(symbol) and slope.could_extract_minus_sign() and not factor.has(Gate):
                return factor
    return None
