"""Invasion over a cycle, by Floquet theory. The cycle is of the seasons, or the hosts' own.

The jumps of events, linearised in the infection, are part of each run and so of the monodromy.
"""

import itertools
import threading
from dataclasses import dataclass
from typing import Self

import numpy as np

from episweep.dynamics.disease_free import DiseaseFree
from episweep.dynamics.fate.solve import integrate
from episweep.dynamics.invasion.roots import falling_root
from episweep.dynamics.stability import spectral_radius
from episweep.kernel.codegen.program import program_of
from episweep.kernel.cutoffs import LAPS_OF_A_TREND
from episweep.model.structure.derived import DIVISOR
from episweep.model.structure.next_generation import invasion_system, next_generation
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, evaluate, matrices, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import has_trend, timing_of
from episweep.outcomes import Cause

# Samples of a cycle, for the averaged R0 from which the search for the periodic one starts.
_PHASES = 12
# The logarithm of the largest float, to which a multiplier that overflows is held.
_LOG_LARGEST = 700
# A turn over which a trace leaves that range is cut into more pieces, and rescaled after each.
_PIECES = (1, 8, 64)


@dataclass(frozen=True)
class Cycles:
    """One turn of the disease-free cycle at each point, whose `period` is finite if it has one."""

    system: System
    # The parameters, and the disease-free state at the start of the turn.
    values: Values
    period: np.ndarray
    begin: np.ndarray
    # Which compartments stay at their start, and where.
    held: list[tuple[frozenset[str], np.ndarray]]
    rtol: float
    cancel: threading.Event | None

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        system: System,
        values: Values,
        found: DiseaseFree,
        rtol: float,
        cancel: threading.Event | None,
    ) -> Self | None:
        timing, begin, period = timing_of(system), found.state[TIME.name], found.period
        if timing.period is not None:
            season = np.abs(stacked([timing.period], values, len(begin))[0])
            # The hosts may take several seasons to go round.
            period = season if period is None else season * np.fmax(np.round(period / season), 1)
            once = [first for first, interval in timing.switches if interval.is_infinite]
            for time in evaluate(once, values):
                begin = begin + period * np.fmax(np.ceil((time - begin) / period), 0)
            if has_trend(system):
                begin = begin + LAPS_OF_A_TREND * period
        if period is None or not np.isfinite(period).any():
            return None
        held: dict[frozenset[str], np.ndarray] = {}
        for points, names in found.groups:
            held.setdefault(names, np.zeros(len(begin), bool))[points] = True
        at = {**values, **found.state}
        return cls(system, at, period, begin, list(held.items()), rtol, cancel)

    def means(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """F and V, roughly averaged over the seasons."""
        matrix, values = next_generation(self.system), select(self.values, points)
        begin, period = self.begin[points], self.period[points]
        times = [{TIME.name: begin + period * (x + 0.5) / _PHASES} for x in range(_PHASES)]
        gains, losses = (
            np.mean([matrices(rows, values | time, len(begin)) for time in times], axis=0)
            for rows in (matrix.infections, matrix.transitions)
        )
        return gains, losses

    def r0(self, points: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The divisor of the new infections at which a trace neither grows nor shrinks."""

        def growth(log_divisor: np.ndarray, chosen: np.ndarray) -> np.ndarray:
            found = self._log_multiplier(np.exp(log_divisor), points[chosen])
            return found.clip(-_LOG_LARGEST, _LOG_LARGEST)

        root = falling_root(growth, np.log(np.where(guess > 0, guess, 1.0)), 0.1 * self.rtol)
        return np.where(np.isnan(root) & (guess == 0), 0.0, np.exp(root))

    def growth(self, points: np.ndarray) -> np.ndarray:
        """The Floquet exponent of a trace of infection."""
        found, left = np.empty(len(points)), np.arange(len(points))
        for pieces in _PIECES:
            found[left] = self._log_multiplier(np.ones(len(left)), points[left], pieces)
            left = left[~(np.abs(found[left]) < _LOG_LARGEST * pieces)]
        return np.asarray(found / self.period[points])

    def _log_multiplier(
        self, divisor: np.ndarray, points: np.ndarray, pieces: int = 1
    ) -> np.ndarray:
        """The logarithm of the factor by which a trace of infection grows in one turn."""
        found = np.empty(len(points))
        for held, where in self.held:
            if (own := where[points]).any():
                found[own] = self._turn(
                    invasion_system(self.system, held), divisor[own], points[own], pieces
                )
        return found

    def _turn(
        self, linear: System, divisor: np.ndarray, points: np.ndarray, pieces: int
    ) -> np.ndarray:
        program, size = program_of(linear), len(linear.infected)
        # Each column of the monodromy matrix is a run of its own, from a unit trace.
        copies = np.repeat(points, size)
        values = select(self.values, copies) | {DIVISOR: np.repeat(divisor, size)}
        healthy = [values.pop(name) for name in linear.uninfected]
        state = np.vstack([np.tile(np.eye(size), len(points)), *healthy])
        del values[TIME.name]
        folds, exploded = np.zeros(len(points)), np.zeros(len(points), bool)
        times = self.begin[copies] + np.outer(np.linspace(0, 1, pieces + 1), self.period[copies])
        for span in itertools.pairwise(times):
            # A sink that fills for ever has no disease-free value, and bears on nothing.
            state[linear.rows(x for x in program.structure.sinks if x in linear.uninfected)] = 0.0
            run = integrate(program, self.rtol, values, state, span, self.cancel)
            exploded |= (run.cause == Cause.blow_up).reshape(-1, size).any(axis=1)
            state, largest = run.final, run.final[:size].reshape(size, -1, size).max(axis=(0, 2))
            state[:size] /= np.repeat(np.where(largest > 0, largest, 1.0), size)
            folds += np.log(largest)
        monodromy = state[:size].reshape(size, len(points), size).transpose(1, 0, 2)
        return np.where(exploded, np.inf, folds + np.log(spectral_radius(monodromy)))
