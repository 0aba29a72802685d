"""Stiffness switching: each point's method, and the length of its next round of steps."""

import numpy as np

from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.evaluate import Value, evaluate

_FIRST_ROUND, _FIRST_ROUND_UNTIL = 20, 256
_SHORTEST_ROUND, _LONGEST_ROUND = 16, 4096
# The implicit method is first tried after this many steps, and for this many.
_FIRST_TRIAL, _STIFF_TRIAL = 80, 32
# About the longest explicit step that is stable, in fastest time scales.
_STABLE_STRETCH = 3.0


class StiffnessSwitch:
    def __init__(self, batch: Batch, start_time: Value) -> None:
        self._batch, settings = batch, batch.settings
        self.stiff = np.zeros(batch.count, bool)
        # The time and the count of steps at which each point's round began.
        self._time, self._steps = np.zeros((2, batch.count))
        self._time[:] = start_time
        self._next_trial = np.full(batch.count, float(_FIRST_TRIAL))
        # The steps to wait after a trial, which doubles while trials fail.
        self._wait = np.full(batch.count, float(_STIFF_TRIAL))
        # The length of the explicit steps when they were last taken, in fastest time scales.
        self._explicit = np.full(batch.count, _STABLE_STRETCH)
        first_round = _FIRST_ROUND if settings.until is None else _FIRST_ROUND_UNTIL
        if settings.step and settings.until:
            first_round = _LONGEST_ROUND
        batch["pause"][:] = min(first_round, settings.max_steps)
        timing, longest = batch.program.timing, np.asarray(1e30)
        for wave in evaluate(timing.waves, batch.values):
            longest = np.fmin(longest, np.abs(wave) / (64 if timing.unscheduled else 4))
        self._longest = np.broadcast_to(longest, batch.count)
        batch["longest"][:] = longest

    def restart(self, points: np.ndarray, stiff: np.ndarray) -> None:
        """Begin a round with a given method, at points that have been moved."""
        batch = self._batch
        self._time[points], self._steps[points] = batch["t"][points], batch["steps"][points]
        self.stiff[points], self._next_trial[points] = stiff, 0.0
        self._begin_round(points, stiff)

    def plan(self, active: np.ndarray, end: np.ndarray) -> None:
        """Choose the method and the next pause of the points whose round is over."""
        batch = self._batch
        active = active[batch["steps"].take(active) >= batch["pause"].take(active)]
        was = self.stiff.take(active)
        if not batch.settings.step and batch.program.is_dense:
            self.stiff[active] = self._is_stiff(active, was, end.take(active))
        self._begin_round(active, was)

    def _begin_round(self, points: np.ndarray, was: np.ndarray) -> None:
        batch, stiff = self._batch, self.stiff.take(points)
        steps = batch["steps"].take(points)
        length = np.clip(0.35 * steps, _SHORTEST_ROUND, _LONGEST_ROUND)
        stiff_length = np.where(was, np.minimum(length, 64 + steps / 16), _STIFF_TRIAL)
        # A point that has been stiff before is likely to be so again.
        wait = np.where(was, self._wait.take(points), length)
        length = np.where(stiff, stiff_length, np.minimum(length, wait))
        batch["pause"][points] = np.minimum(steps + length, batch.settings.max_steps)
        # A point at rest must be seen to be so before its steps outgrow the rounding error.
        cap = np.where(stiff, 100.0 * batch["t"].take(points), np.inf)
        batch["longest"][points] = np.minimum(self._longest[points], cap)

    def _is_stiff(self, active: np.ndarray, was: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Try the implicit method where stability limits the step, and keep it while it pays."""
        batch = self._batch
        time, steps = batch["t"].take(active), batch["steps"].take(active)
        pace = (time - self._time.take(active)) / (steps - self._steps.take(active))
        self._time[active], self._steps[active] = time, steps
        # An explicit step cannot be much longer than the fastest time scale.
        stretch = pace * batch["speed"].take(active)
        cost = 1.5 + batch.program.n / 4  # of an implicit step, in explicit ones
        self._explicit[active[~was]] = np.clip(stretch[~was], 1.0, _STABLE_STRETCH)
        # So does a deep trough, whose decline only the implicit step follows at any length.
        deep = batch["depth"].take(active, axis=1).any(axis=0) & (self._longest[active] >= 1e30)
        held_back = ((stretch > 1.0) | deep) & (end - time > 100 * cost * pace)
        held_back &= steps >= self._next_trial.take(active)
        stiff = np.where(was, stretch > cost * self._explicit.take(active), held_back)
        self._wait[active[was & stiff]] = _STIFF_TRIAL / 2
        leaving = active[was & ~stiff]
        self._wait[leaving] *= 2
        self._next_trial[leaving] = batch["steps"][leaving] + self._wait[leaving]
        return stiff
