"""Between rounds: each point's method, and how many steps it takes before the next look."""

from typing import Any

import numpy as np

from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.evaluate import evaluate

_FIRST_ROUND, _FIRST_ROUND_UNTIL = 28, 256
_SHORTEST_ROUND, _LONGEST_ROUND = 16, 4096
_STIFF_TRIAL = 32
# Steps after which a point that has not come to rest is watched for cycles. One that has only
# slid one way, or that has an end to reach, is given longer.
_WATCH_AFTER, _WATCH_LATE = 800, 4096


class Pacing:
    def __init__(self, batch: Batch, start_time: Any) -> None:
        self._batch, settings = batch, batch.settings
        self.stiff = np.zeros(batch.count, bool)
        # As at each point's last pause. `_turns` counts how often its first variable has turned.
        self._time, self._steps, self._level, self._rising, self._turns = np.zeros((5, batch.count))
        self._next_trial = np.zeros(batch.count)
        self._time[:] = start_time
        first_round = _FIRST_ROUND if settings.until is None else _FIRST_ROUND_UNTIL
        if settings.step and settings.until:
            first_round = _LONGEST_ROUND
        batch["pause"][:] = min(first_round, settings.max_steps)
        timing, longest = batch.program.timing, np.float64(1e30)
        for wave in evaluate(timing.waves, batch.values):
            longest = np.fmin(longest, np.abs(wave) / (64 if timing.unscheduled else 4))
        self._longest = np.broadcast_to(longest, batch.count)
        batch["longest"][:] = longest

    def restless(self, active: np.ndarray, forced: np.ndarray) -> np.ndarray:
        """Those of the points that have run long enough to be watched for cycles."""
        steps = self._batch["steps"].take(active)
        late = steps >= (_WATCH_AFTER if self._batch.settings.until is None else _WATCH_LATE)
        points = active[late]
        return points[(self._turns[points] >= 2) | (steps[late] >= _WATCH_LATE) | forced[points]]

    def plan(self, active: np.ndarray, end: np.ndarray) -> None:
        """Choose the method and the next pause of the points that go on."""
        batch = self._batch
        steps, level = batch["steps"].take(active), batch["y"][0].take(active)
        rising = level > self._level[active]
        self._turns[active] += (rising != self._rising[active]) & (steps > 100)
        self._level[active], self._rising[active] = level, rising
        length = np.clip(0.35 * steps, _SHORTEST_ROUND, _LONGEST_ROUND)
        if not batch.settings.step:
            was = self.stiff.take(active)
            self.stiff[active] = stiff = self._is_stiff(active, was, steps, end.take(active))
            stiff_length = np.where(was, np.minimum(length, 64 + steps / 16), _STIFF_TRIAL)
            length = np.where(stiff, stiff_length, length)
            # A point at rest must be seen to be so before its steps outgrow the rounding error.
            cap = np.where(stiff, 100.0 * batch["t"].take(active), np.inf)
            batch["longest"][active] = np.minimum(self._longest[active], cap)
        batch["pause"][active] = np.minimum(steps + length, batch.settings.max_steps)

    def _is_stiff(
        self, active: np.ndarray, was: np.ndarray, steps: np.ndarray, end: np.ndarray
    ) -> np.ndarray:
        """Try the implicit method where stability limits the step, and keep it while it pays."""
        time = self._batch["t"].take(active)
        pace = (time - self._time.take(active)) / (steps - self._steps.take(active))
        self._time[active], self._steps[active] = time, steps
        # An explicit step cannot be much longer than the fastest time scale.
        stretch = pace * self._batch["speed"].take(active)
        cost = 4 + self._batch.program.n / 3  # of an implicit step, in explicit ones
        held_back = (stretch > 1.0) & (end - time > 50 * cost * pace)
        held_back &= steps >= np.maximum(self._next_trial.take(active), 80)
        stiff = np.where(was, stretch > 2.0 * cost, held_back)
        leaving = was & ~stiff
        self._next_trial[active[leaving]] = 1.25 * steps[leaving] + 64
        return stiff
