"""Invasion over the seasons in a model with many groups, by power iteration.

A monodromy matrix takes a run for each infected entry, and equations that are written out. Here
one trace of infection is run through the model itself, season after season, until its make-up
repeats. Its growth is then the leading Floquet multiplier.
"""

import itertools
import threading
from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.solve import integrate
from episweep.dynamics.invasion.roots import falling_root
from episweep.dynamics.margins import SAME_MAKE_UP, TRACE_RANGE, TRACE_SIZES
from episweep.kernel.codegen.program import program_of
from episweep.lazy import lazy
from episweep.model.indexed.infections import with_excess_infections
from episweep.model.indexed.shape import indexed_structure
from episweep.model.indexed.system import IndexedSystem, indexed_system
from episweep.model.symbolic.evaluate import Values, select

# The share by which new infections are raised. The space keeps it apart from any user's name.
_EXCESS = "excess infections"
# The turns of the cycle in each run. A short cycle needs many before the make-up settles.
_TURNS = (1, 1, 1, 2, 4, 8, 16, 32, 64, 128, 256)
# A run over which the trace leaves its range is cut into more pieces, and rescaled after each.
_PIECES = (1, 8, 64)


@dataclass(frozen=True)
class Traces:
    """`healthy` is each point's disease-free state at the time `begin`, with the points last."""

    system: IndexedSystem
    values: Values
    healthy: np.ndarray
    begin: np.ndarray
    period: np.ndarray
    rtol: float
    cancel: threading.Event | None

    def r0(self, guess: np.ndarray) -> np.ndarray:
        """The divisor of the new infections at which a trace neither grows nor shrinks."""
        start = np.log(np.where(guess > 0, guess, 1.0))
        return np.exp(falling_root(self._log_multiplier, start, 0.1 * self.rtol))

    def growth(self) -> np.ndarray:
        """The Floquet exponent of a trace."""
        count = len(self.period)
        return np.asarray(self._log_multiplier(np.zeros(count), np.arange(count)) / self.period)

    def _log_multiplier(self, log_divisor: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The e-folds by which a trace grows in one turn. NaN where its make-up never repeats."""
        found, excess = np.full(len(points), np.nan), np.expm1(-log_divisor)
        left = np.flatnonzero(np.isfinite(excess))
        for pieces in _PIECES:
            found[left], strayed = self._iterate(excess[left], points[left], pieces)
            left = left[strayed]
        return found

    def _iterate(
        self, excess: np.ndarray, points: np.ndarray, pieces: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same in so many pieces, and where the trace has left its range."""
        found, strayed = np.full(len(points), np.nan), np.zeros(len(points), bool)
        going, earlier, last_change = np.arange(len(points)), found.copy(), found.copy()
        shares = np.full((len(self._rows), len(points)), 1 / len(self._rows))
        # With two sizes in turn, a trace that is imported or saturates cannot seem to repeat.
        for turns, size in zip(_TURNS, itertools.cycle(TRACE_SIZES)):
            if not len(going):
                break
            after, folds = self._run(excess[going], points[going], shares, size, turns, pieces)
            change = np.maximum(np.abs(after - shares).sum(axis=0), np.abs(folds - earlier))
            change /= self.rtol * (1 + np.abs(folds))
            # A small change that is not falling fast may be a slow drift, with far to go.
            repeats = (change < SAME_MAKE_UP) & ((change < 1) | ~(change > 0.3 * last_change))
            found[going[repeats]], strayed[going] = folds[repeats], np.isnan(folds)
            again = ~repeats & ~np.isnan(folds)
            going, shares = going[again], after[:, again]
            earlier, last_change = folds[again], change[again]
        return found, strayed

    def _run(
        self,
        excess: np.ndarray,
        points: np.ndarray,
        shares: np.ndarray,
        size: float,
        turns: int,
        pieces: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shares of a trace after some turns, and its e-folds in each."""
        system = indexed_system(with_excess_infections(self.system.graph.model, _EXCESS))
        values = {**select(self.values, points), _EXCESS: excess}
        state, folds = self.healthy[:, points], np.zeros(len(points))
        times = self.begin[points] + np.outer(
            np.linspace(0, turns, pieces + 1), self.period[points]
        )
        for span in itertools.pairwise(times):
            state[self._rows] = size * shares
            state = integrate(program_of(system), self.rtol, values, state, span, self.cancel).final
            total = state[self._rows].sum(axis=0)
            total[~((TRACE_RANGE[0] < total) & (total < TRACE_RANGE[1]))] = np.nan
            shares, folds = state[self._rows] / total, folds + np.log(total / size)
        return shares, folds / turns

    @lazy
    def _rows(self) -> list[int]:
        return self.system.rows(indexed_structure(self.system).spreading)
