"""Under seasons: where the cycle that repeats each season gives way to a longer one, or to none.

That cycle is followed across the range by shooting, stable or not. Its period doubles where a
Floquet multiplier passes -1, and a torus is born where a complex pair leaves the unit circle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.intervals import Crossings, Spans
from episweep.analysis.boundary.invasion import SCAN, find_invasion
from episweep.analysis.boundary.lines import Lines
from episweep.dynamics.attractors.census import lacks_strain
from episweep.dynamics.attractors.monodromy import Flow
from episweep.dynamics.margins import CONVERGED, MONODROMY_RTOL, ON_UNIT_CIRCLE
from episweep.dynamics.stability import eigenvalues
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.evaluate import stacked
from episweep.model.symbolic.timing import timing_of

# The runs from which shooting starts: at every so many values, then at all that are left.
_SEEDED, _BRIEF = (8, 1), Settings(max_steps=30_000)
_MODERATE = 0.05
_MAX_ITERATIONS, _MOST_FOLDS = 12, 1.5
# A stride from one value to the next that fails is taken again in so many parts.
_PARTS = 6


class Instabilities(NamedTuple):
    doubling: Crossings
    # With those of a torus.
    every: Crossings
    # The lines on which the cycle was lost.
    unknown: np.ndarray


@dataclass
class _Test:
    """A function of the multipliers, in the form that `find_invasion` scans."""

    along: Along
    count: int
    growth: Callable[[np.ndarray, np.ndarray], np.ndarray]
    remarks: set[str]


def find_instabilities(lines: Lines, persisting: Spans) -> Instabilities:
    cycles = _Cycles(lines, persisting)

    def crossings(test: Callable[[np.ndarray], np.ndarray]) -> tuple[Crossings, np.ndarray]:
        def growth(line: np.ndarray, value: np.ndarray) -> np.ndarray:
            return test(cycles.multipliers(line, value))

        found = find_invasion(_Test(lines.along, lines.count, growth, set()))
        # A leap between two cycles is no crossing, nor is one of a cycle that is unstable already.
        roots = cycles.multipliers(found.crossings.line, found.crossings.value)
        critical = np.abs(np.abs(roots).max(axis=1, initial=0.0) - 1) < ON_UNIT_CIRCLE
        critical &= np.abs(test(roots)) < ON_UNIT_CIRCLE
        return found.crossings[critical], np.isin(np.arange(lines.count), found.unknown.line)

    doubling, unknown = crossings(lambda roots: -np.prod(1 + roots, axis=1).real)
    torus, _ = crossings(lambda roots: np.abs(roots * (roots.imag != 0)).max(axis=1, initial=0) - 1)
    return Instabilities(doubling, doubling.joined(torus), unknown)


class _Cycles:
    """The state at the start of the season, at each value of a grid on each line."""

    def __init__(self, lines: Lines, persisting: Spans) -> None:
        self.lines, self.persisting = lines, persisting
        self.flow = Flow(lines.system, MONODROMY_RTOL, lines.cancel)
        self.grid = lines.along.grid(SCAN)
        shape = lines.count, len(self.grid)
        self.wanted = persisting.hold(np.broadcast_to(self.grid, shape))
        self.states = np.full((*shape, len(lines.system.rates)), np.nan)
        self.roots = np.full((*shape, len(self.flow.rows)), np.nan, complex)
        # The seasons that pass on each line before its rates only repeat.
        self.laps = np.zeros(lines.count)
        tried = np.zeros(shape, bool)
        for stride in _SEEDED:
            rank = np.cumsum(self.wanted, axis=1) - 1
            due = self._missing() & ~tried & (rank % stride == stride // 2)
            tried |= due
            self._spread(*self._seed(*np.nonzero(due)))

    def _missing(self) -> np.ndarray:
        return np.asarray(self.wanted & np.isnan(self.states[..., 0]))

    def _season(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        period = timing_of(self.lines.system).period or np.nan
        return np.abs(stacked([period], self.lines.at(line, value), len(line))[0])

    def _seed(self, line: np.ndarray, node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Shoot from where some runs end. Gives the places at which that found a cycle."""
        if not len(line):
            return line, node
        lines, value = self.lines, self.grid[node]
        own, [seeded] = (
            lines.own_start(line, value),
            lines.infected_starts(line, value, (_MODERATE,)),
        )
        start = np.where(lacks_strain(lines.system, own.T).any(axis=0), seeded.T, own.T).T
        fate, season = lines.run(line, value, start, _BRIEF), self._season(line, value)
        lives = fate.persists & np.isfinite(season)
        np.maximum.at(self.laps, line[lives], np.ceil(fate.time / season - 1e-9)[lives])
        # A longer cycle, or chaos, winds round the one that is sought.
        repeats = np.isclose(fate.lap, season)[:, None]
        guess = np.where(repeats, fate.state, np.nan_to_num(fate.centre))
        return self._enter(
            line[lives], node[lives], *self._shoot(line[lives], value[lives], guess[lives])
        )

    def _enter(
        self, line: np.ndarray, node: np.ndarray, state: np.ndarray, roots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        found = ~np.isnan(state[:, 0])
        line, node = line[found], node[found]
        self.states[line, node], self.roots[line, node] = state[found], roots[found]
        return line, node

    def _spread(self, line: np.ndarray, node: np.ndarray) -> None:
        """Continue from some cycles to their neighbours, and on as far as that goes."""
        while len(line):
            line, origin = np.tile(line, 2), np.tile(node, 2)
            node = (origin + np.repeat([-1, 1], len(node))).clip(0, len(self.grid) - 1)
            due = self._missing()[line, node]
            line, origin, node = line[due], origin[due], node[due]
            state, roots = self._shoot(line, self.grid[node], self.states[line, origin])
            again = np.flatnonzero(np.isnan(state[:, 0]))
            state[again] = self.states[line[again], origin[again]]
            for value in np.linspace(self.grid[origin], self.grid[node], _PARTS + 1)[1:, again]:
                state[again], roots[again] = self._shoot(line[again], value, state[again])
            line, node = self._enter(line, node, state, roots)

    def multipliers(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        """A row for each place: zeros where no infection persists, and NaN if the cycle is lost."""
        above = np.searchsorted(self.grid, value).clip(1, len(self.grid) - 1)
        low, high = self.states[line, above - 1], self.states[line, above]
        share = ((value - self.grid[above - 1]) / np.diff(self.grid)[above - 1])[:, None]
        nearest = np.where(share[:, 0] < 0.5, above - 1, above)
        guess = low ** (1 - share) * high**share
        guess = np.where(np.isnan(guess), np.fmax(low, high), guess)
        roots, wanted = self.roots[line, nearest], self.persisting.hold_at(line, value)
        between = wanted & (value != self.grid[nearest])
        roots[between] = self._shoot(line[between], value[between], guess[between])[1]
        # A rate of zero at the end of a range can leave no cycle, or none with a period.
        roots[~wanted | (np.isnan(roots[:, 0]) & (value == 0))] = 0.0
        return np.asarray(roots)

    def _shoot(
        self, line: np.ndarray, value: np.ndarray, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method in logarithms. Gives states and multipliers, or NaN."""
        rows, lines = self.flow.rows, self.lines
        state, roots = guess.T.copy(), np.full((len(line), len(rows)), np.nan, complex)
        weights, season = resting_totals(lines.reduced).weights, self._season(line, value)
        totals = lines.own_start(line, value) @ weights.T
        active = np.flatnonzero(np.isfinite(guess).all(axis=1) & np.isfinite(season))
        for _ in range(_MAX_ITERATIONS):
            if not len(active):
                break
            now, at = state[:, active], lines.at(line[active], value[active])
            begin = self.laps[line[active]] * season[active]
            end, matrix = self.flow.linearised(at, now, begin, season[active])
            residual = np.where(now[rows] > 0, np.log(end[rows] / now[rows]), 0.0).T
            # Each conserved total leaves a direction free, and is one more equation.
            parts = weights[:, rows] * now[rows].T[:, None]
            size = np.abs(parts).sum(axis=2)
            left = np.concatenate([np.eye(len(rows)) - matrix, parts / size[..., None]], axis=1)
            right = np.hstack([residual, (totals[active] - parts.sum(axis=2)) / size])
            usable = np.isfinite(left).all(axis=(1, 2)) & np.isfinite(right).all(axis=1)
            active, matrix, right = active[usable], matrix[usable], right[usable]
            step = np.einsum("kij,kj->ik", np.linalg.pinv(left[usable], rcond=1e-9), right)
            length = np.abs(step).max(axis=0, initial=0.0)
            state[np.ix_(rows, active)] *= np.exp(step / np.maximum(length / _MOST_FOLDS, 1.0))
            done = (length < CONVERGED) & (np.abs(right).max(axis=1, initial=0.0) < 10 * CONVERGED)
            roots[active[done]] = eigenvalues(matrix[done])
            active = active[~done]
        state[:, np.isnan(roots[:, 0])] = np.nan
        return state.T, roots
