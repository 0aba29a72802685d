"""Points that cannot go on: the cause, and the compartment that shows it."""

import numpy as np

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.cutoffs import LOST, STILL_GROWING, TINY, UNBOUNDED
from episweep.outcomes import Cause

# A solution that runs off to infinity shows as any of these.
_MAY_BE_UNBOUNDED = (Cause.step_too_small, Cause.not_finite, Cause.max_steps, Cause.too_slow)


class Failures:
    def __init__(self, paths: Paths, solution: Solution) -> None:
        self.paths, self.solution = paths, solution
        self._huge = UNBOUNDED * (paths.batch["y"].max(axis=0) + 1)
        # The largest size reached, as it stood at two earlier times, and the later of those.
        self._earlier, self._later, self._marked = np.zeros((3, paths.batch.count))

    def note_growth(self, points: np.ndarray) -> None:
        """Keep the size of each point as it was at a quarter of its time, or before."""
        batch = self.paths.batch
        points = points[batch["t"].take(points) >= 4 * self._marked.take(points)]
        self._earlier[points], self._later[points] = self._later[points], self._largest(points)
        self._marked[points] = batch["t"][points]

    def _largest(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(
            self.paths.batch["largest"][: self.paths.program.m, points].max(axis=0, initial=0.0)
        )

    def is_unbounded(self, points: np.ndarray) -> np.ndarray:
        size = np.maximum(
            self._largest(points),
            self.paths.batch["y"][: self.paths.program.m, points].max(axis=0, initial=0.0),
        )
        return np.asarray(
            (size > self._huge[points]) & (size > STILL_GROWING * self._earlier[points])
        )

    def give_up(self, points: np.ndarray, cause: Cause | np.ndarray) -> None:
        if not len(points):
            return
        solution = self.solution
        causes = np.broadcast_to(cause, len(points))
        # With an end to reach, a budget that runs out says nothing of growth.
        suspect = np.isin(causes, _MAY_BE_UNBOUNDED)
        suspect &= (causes != Cause.max_steps) | np.isinf(self.paths.end[points])
        causes = np.where(suspect & self.is_unbounded(points), Cause.blow_up, causes)
        solution.give_up(points, causes.astype(np.int8))
        solution.culprit[points], solution.time[points] = self._culprits(points, causes)

    def _culprits(self, points: np.ndarray, causes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The compartment that shows each failure, and when."""
        batch, program = self.paths.batch, self.paths.program
        rows = program.model_order[: len(program.compartments)]
        state, time = batch["y"][:, points], batch["t"][points]
        rates = values_at(batch, program.rates, points, state, time)[rows]
        state, largest = state[rows], batch["largest"][:, points][rows]
        signs = {
            Cause.blow_up: state,
            Cause.negative: -state / (largest + TINY),
            Cause.negative_jump: -state,
            Cause.bad_start: ~(np.isfinite(state) & (state >= 0)),
            Cause.underflow: (state < LOST) & (largest > 0),
        }
        # Otherwise it is the one that changes fastest for its size. NaN counts as the largest.
        scores = np.abs(rates) / (np.abs(state) + 1e-6 * largest.max(axis=0))
        for cause, sign in signs.items():
            scores = np.where(causes == cause, sign, scores)
        culprits = np.argmax(scores, axis=0)
        # A step ends some way past the zero that it has crossed.
        since = (state / rates)[culprits, np.arange(len(points))]
        return culprits, time - np.where((causes == Cause.negative) & (since > 0), since, 0.0)
