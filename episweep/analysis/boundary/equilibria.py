"""The equations of endemic equilibria, with Newton's method and stability for a batch of them.

A point is a row: the compartments that come to rest, then the `along` parameter.
"""

import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.analysis.boundary.lines import Lines
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import conserved_totals
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.evaluate import evaluate
from episweep.model.symbolic.system import System, derivative
from episweep.names import INITIAL

# A real part below this share of the fastest rate is rounding error.
_NEUTRAL = 1e-12


@dataclass(frozen=True)
class _Equations:
    names: list[str]
    # The weights of each conserved total, and the equation that it stands in for.
    totals: np.ndarray
    replaced: list[int]
    # The non-zero entries of a matrix: the slopes by each column of a point, then the residual.
    entries: dict[tuple[int, int], Expr]


@functools.lru_cache(maxsize=64)
def _equations(system: System, along: str, given: frozenset[str]) -> _Equations:
    sinks = structure_of(system).sinks
    # The uninfected come first, so that a total never stands in for a rate of infection.
    names = [name for name in (*system.uninfected, *system.infected) if name not in sinks]
    rates = {name: system.rates[name] for name in names}
    totals = conserved_totals(system, rates) if names else []
    start = system.initial | {x: sp.Symbol(INITIAL + x) for x in names if INITIAL + x in given}
    for total in totals:
        gains = (weight * (system.symbols[x] - start[x]) for x, weight in total.items())
        rates[next(iter(total))] = sp.Add(*gains)
    unknowns = [*(system.symbols[name] for name in names), sp.Symbol(along)]
    entries = {
        (row, column): entry
        for row, rate in enumerate(rates.values())
        for column, entry in enumerate([*(derivative(rate, x) for x in unknowns), rate])
        if entry != 0
    }
    weights = np.array([[total.get(name, 0.0) for name in names] for total in totals])
    replaced = [names.index(next(iter(total))) for total in totals]
    return _Equations(names, weights.reshape(len(totals), len(names)), replaced, entries)


class Equilibria:
    def __init__(self, lines: Lines) -> None:
        self.lines, self.along = lines, lines.along
        given = frozenset([*lines.values, lines.along.name])
        self._equations = _equations(lines.reduced, lines.along.name, given)
        self.names = self._equations.names
        self.columns = lines.system.rows(self.names)
        spreading = structure_of(lines.system).spreading
        # Marks the columns of a point that hold infection.
        self.spreading = np.array([*(name in spreading for name in self.names), False])

    @functools.cached_property
    def hosts_can_vanish(self) -> bool:
        """Whether nothing flows into an empty population, and no conserved total keeps it up."""
        system = self.lines.reduced
        empty = dict.fromkeys(system.states, sp.S.Zero)
        rates = (system.without_infection(rate).xreplace(empty) for rate in system.rates.values())
        return not len(self._equations.totals) and all(rate in (0, sp.nan) for rate in rates)

    def points(self, state: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.column_stack([state[:, self.columns], value])

    def states(self, point: np.ndarray) -> np.ndarray:
        """Points as states of the whole model, with the sinks empty."""
        state = np.zeros((len(point), len(self.lines.system.rates)))
        state[:, self.columns] = point[:, :-1].clip(min=0)
        return state

    def with_totals(self, line: np.ndarray, value: np.ndarray, state: np.ndarray) -> np.ndarray:
        """States scaled to the conserved totals of other places."""
        state, own = state.copy(), self.lines.own_start(line, value)
        for weights in self._equations.totals:
            ratio = (own[:, self.columns] @ weights) / (state[:, self.columns] @ weights)
            members = np.array(self.columns)[weights != 0]
            state[:, members] *= np.where(np.isfinite(ratio), ratio, 1.0)[:, None]
        return state

    def infection(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("ij,j->i", point, self.spreading.astype(float)))

    def scale(self, point: np.ndarray) -> np.ndarray:
        """The size against which a change in each column is measured."""
        scale = np.abs(point) + 1e-4 * np.abs(self.infection(point))[:, None]
        scale[:, -1] = self.along.size(point[:, -1])
        return np.asarray(scale)

    def _table(self, line: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The slopes and the residuals, with the points last."""
        columns, size = point.T.copy(), len(self.names)
        values = self.lines.at(line, columns[-1]) | dict(zip(self.names, columns, strict=False))
        table, entries = np.zeros((size, size + 2, len(line))), self._equations.entries
        for place, entry in zip(entries, evaluate(entries.values(), values), strict=True):
            table[place] = entry
        return table

    def _newton_step(
        self, line: np.ndarray, point: np.ndarray, normal: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A step at right angles to `normal` and the tangent, in units of the scale; that scale."""
        table, scale, size = self._table(line, point), self.scale(point), len(self.names)
        # Dividing the rates of infection by the infection leaves no disease-free root to fall into.
        rows = np.flatnonzero(self.spreading)
        table[np.ix_(rows, rows)] -= (table[rows, -1] / self.infection(point))[:, None]
        matrix = np.zeros((size + 1, size + 1, len(line)))
        matrix[:size] = table[:, :-1] * scale.T
        if normal is None:
            # The slope by the parameter need not exist where the parameter is held.
            matrix[:size, -1] = np.nan_to_num(matrix[:size, -1], posinf=0, neginf=0)
            matrix[-1, -1] = 1.0
        else:
            matrix[-1] = (normal * scale).T
        largest = np.abs(matrix).max(axis=1)
        sides = np.zeros((size + 1, 2, len(line)))
        sides[:size, 0], sides[-1, 1] = -table[:, -1] / largest[:size], 1.0
        matrix /= largest[:, None]
        solution = _solve(matrix.transpose(2, 0, 1), sides.transpose(2, 0, 1))
        return solution[..., 0], solution[..., 1], scale

    def correct(
        self, line: np.ndarray, guess: np.ndarray, normal: np.ndarray, rounds: int = 7
    ) -> tuple[np.ndarray, np.ndarray]:
        """The equilibrium on the plane through each guess, or NaN; and its branch's tangent."""
        point, tangent = guess.copy(), np.full(guess.shape, np.nan)
        active = np.arange(len(line))
        for _ in range(rounds):
            if not len(active):
                break
            step, direction, scale = self._newton_step(line[active], point[active], normal[active])
            point[active] += step * scale
            moved = longest(step)
            tangent[active[moved < 1e-6]] = (direction * scale)[moved < 1e-6]
            active = active[(moved >= 1e-6) & (moved < 1e12)]
        point[np.isnan(tangent[:, 0]) | ~(self.infection(point) > 0)] = np.nan
        return point, tangent

    def search(self, line: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """An equilibrium at the same place as each rough guess, or NaN."""
        point, found = guess.copy(), np.zeros(len(line), bool)
        least = 1e-9 * self.infection(guess)
        active = np.flatnonzero(least > 0)
        for _ in range(40):
            if not len(active):
                break
            step, _, scale = self._newton_step(line[active], point[active], None)
            now, moved = point[active, :-1], longest(step)
            change = step[:, :-1] * scale[:, :-1]
            point[active, :-1] = np.maximum(now + change, 0.03 * now)
            found[active[moved < 1e-7]] = True
            active = active[(moved >= 1e-7) & (self.infection(point[active]) > least[active])]
        point[~found] = np.nan
        return point

    def stability(self, line: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The largest real part of any eigenvalue and of any complex one, by the fastest rate."""
        if not len(line):
            return np.zeros(0), np.zeros(0)
        equations = self._equations
        table = self._table(line, point)
        kept = [row for row in range(len(self.names)) if row not in equations.replaced]
        jacobian = table[np.ix_(kept, kept)]
        for row, weights in zip(equations.replaced, equations.totals, strict=True):
            jacobian -= table[kept, row][:, None] * weights[kept][:, None]
        finite = np.isfinite(jacobian).all(axis=(0, 1))
        roots = np.full((len(kept), len(line)), np.nan, complex)
        roots[:, finite] = np.linalg.eigvals(jacobian[..., finite].transpose(2, 0, 1)).T
        real = roots.real / (np.abs(roots).max(axis=0, initial=0.0) + 1e-300) - _NEUTRAL
        ringing = np.where(roots.imag != 0, real, -1.0)
        return real.max(axis=0, initial=-1.0), ringing.max(axis=0, initial=-1.0)


def longest(vectors: np.ndarray) -> np.ndarray:
    """The largest magnitude in each row."""
    return np.asarray(np.abs(vectors.T, order="C").max(axis=0))


def _solve(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Solutions of linear systems, with NaN for those that are singular."""
    try:
        return np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        solution = np.full(sides.shape, np.nan)
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        solution[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return solution
