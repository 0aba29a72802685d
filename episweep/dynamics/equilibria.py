"""The equations of endemic equilibria, with Newton's method and stability for a batch of them.

A point is a row: the compartments that come to rest, then one parameter that may move too. A `line`
says, for each point, which of the batch's sets of the other parameters it has.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.dynamics.margins import CONVERGED, CORRECTED, LEAST_KEPT, SCALE_FLOOR, SEED
from episweep.model.structure.hosts import bounds_of
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.entries import with_inputs
from episweep.model.symbolic.evaluate import Values, select, stacked, tabulated
from episweep.model.symbolic.system import System, derivative
from episweep.names import INITIAL

# A parameter that no model has: it takes GROWTH*PACE per head from each spreading compartment. At
# an equilibrium it is the rate at which the infection would grow if it were not held back.
GROWTH, PACE = "held growth", "held pace"

_MAX_ITERATIONS = 40
# A step of this many times a point's own size has diverged.
_DIVERGED = 1e12


@dataclass(frozen=True)
class _Equations:
    names: list[str]
    # The weights of each conserved total, and the equation that it stands in for.
    totals: np.ndarray
    replaced: list[int]
    # The non-zero entries of a matrix: the slopes by each column of a point, then the residual.
    entries: dict[tuple[int, int], Expr]


@functools.lru_cache(maxsize=64)
def _equations(system: System, parameter: str, given: frozenset[str]) -> _Equations:
    structure, totals = structure_of(system), resting_totals(system)
    names = [x for x in (*system.uninfected, *system.infected) if x not in structure.sinks]
    rates, slopes = {name: system.rates[name] for name in names}, dict(system.jacobian)
    for name in structure.spreading if parameter == GROWTH else ():
        rate = sp.Symbol(GROWTH) * sp.Symbol(PACE)
        rates[name] -= rate * system.symbols[name]
        slopes[name, name] = slopes.get((name, name), 0) - rate
    start = system.initial | {x: sp.Symbol(INITIAL + x) for x in names if INITIAL + x in given}
    weights = totals.weights[:, system.rows(names)]
    for pivot, row in zip(totals.pivots, weights.tolist(), strict=True):
        pairs = list(zip(names, row, strict=True))
        rates[pivot] = sp.Add(*(weight * (system.symbols[x] - start[x]) for x, weight in pairs))
        slopes |= {(pivot, name): weight for name, weight in pairs}
    entries = {
        (row, column): entry
        for row, (name, rate) in enumerate(rates.items())
        for column, entry in enumerate(
            [
                *(slopes.get((name, x), sp.S.Zero) for x in names),
                derivative(with_inputs(rate, given), sp.Symbol(parameter)),
                rate,
            ]
        )
        if entry != 0
    }
    return _Equations(names, weights, [names.index(pivot) for pivot in totals.pivots], entries)


class Equilibria:
    """`size` gives what a change in the moving `parameter` is measured against, at its values."""

    def __init__(
        self,
        system: System,
        values: Values,
        parameter: str,
        size: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.system, self.values, self.parameter, self._size = system, values, parameter, size
        given = frozenset((*values, parameter))
        self._equations = _equations(system, parameter, given)
        self.names = self._equations.names
        self.columns = system.rows(self.names)
        self.spreading = self.marks(structure_of(system).spreading)

    def marks(self, names: Sequence[str]) -> np.ndarray:
        """Which columns of a point hold some compartments."""
        return np.array([*(name in names for name in self.names), False])

    def points(self, state: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.column_stack([state[:, self.columns], value])

    def states(self, point: np.ndarray) -> np.ndarray:
        """Points as states of the whole model, with the sinks empty."""
        state = np.zeros((len(point), len(self.system.rates)))
        state[:, self.columns] = point[:, :-1].clip(min=0)
        return state

    def infection(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("ij,j->i", point, self.spreading.astype(float)))

    def scale(self, point: np.ndarray) -> np.ndarray:
        """The size against which a change in each column is measured."""
        scale = np.abs(point) + SCALE_FLOOR * np.abs(self.infection(point))[:, None]
        scale[:, -1] = self._size(point[:, -1])
        return np.asarray(scale)

    def _at(self, line: np.ndarray, point: np.ndarray) -> Values:
        columns = zip((*self.names, self.parameter), point.T.copy(), strict=True)
        return select(self.values, line) | dict(columns)

    def _table(self, line: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The slopes and the residuals, with the points last."""
        shape = len(self.names), len(self.names) + 2
        return tabulated(self._equations.entries, shape, self._at(line, point), len(line))

    def newton_step(
        self,
        line: np.ndarray,
        point: np.ndarray,
        normal: np.ndarray | None,
        groups: Sequence[np.ndarray] = (),
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A step at right angles to `normal` and the tangent, in units of the scale; that scale.

        With no `normal` the parameter is held. `groups` mark columns that can be empty for good,
        such as a strain. Each stays empty if it is, and otherwise keeps away from that root.
        """
        table, scale, size = self._table(line, point), self.scale(point), len(self.names)
        absent = np.zeros(point.shape, bool)
        for group in groups or [self.spreading]:
            rows, total = np.flatnonzero(group), point[:, group].sum(axis=1)
            # Deflation: rates that are divided by the group's size have no root where it is zero.
            table[np.ix_(rows, rows)] -= (table[rows, -1] / total)[:, None]
            if groups and len(empty := np.flatnonzero(total == 0)):
                table[np.ix_(rows, np.arange(size + 2), empty)] = np.eye(size + 2)[rows, :, None]
                absent[np.ix_(empty, rows)] = True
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
        solution[absent] = 0.0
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
            step, direction, scale = self.newton_step(line[active], point[active], normal[active])
            point[active] += step * scale
            moved = longest(step)
            tangent[active[moved < CORRECTED]] = (direction * scale)[moved < CORRECTED]
            active = active[(moved >= CORRECTED) & (moved < _DIVERGED)]
        point[np.isnan(tangent[:, 0]) | ~(self.infection(point) > 0)] = np.nan
        return point, tangent

    def search(
        self, line: np.ndarray, guess: np.ndarray, groups: Sequence[np.ndarray] = ()
    ) -> np.ndarray:
        """An equilibrium with the same parameters as each rough guess, or NaN."""
        point, found = guess.copy(), np.zeros(len(line), bool)
        least = SEED * self.infection(guess)
        active = np.flatnonzero(least > 0)
        for _ in range(_MAX_ITERATIONS):
            if not len(active):
                break
            step, _, scale = self.newton_step(line[active], point[active], None, groups)
            point[active, :-1] = kept_positive(point[active], step * scale)[:, :-1]
            moved = longest(step)
            found[active[moved < CONVERGED]] = True
            active = active[(moved >= CONVERGED) & (self.infection(point[active]) > least[active])]
        # A root at which an eliminated compartment is negative is no state of the population.
        bounds = stacked(bounds_of(self.system), self._at(line, point), len(line))
        point[~found | (bounds < -CONVERGED * longest(point[:, :-1])).any(axis=0)] = np.nan
        return point

    def jacobians(self, line: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The Jacobian among the states with the same conserved totals, with the points first."""
        equations, table = self._equations, self._table(line, point)
        kept = [row for row in range(len(self.names)) if row not in equations.replaced]
        jacobian = table[np.ix_(kept, kept)]
        for row, weights in zip(equations.replaced, equations.totals, strict=True):
            jacobian -= table[kept, row][:, None] * weights[kept][:, None]
        return jacobian.transpose(2, 0, 1)


def kept_positive(point: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Points after a change, of which each compartment takes as much as leaves it positive."""
    moved = point + change
    moved[:, :-1] = np.maximum(moved[:, :-1], LEAST_KEPT * point[:, :-1])
    return np.asarray(moved)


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
