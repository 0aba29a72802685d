"""Points that do not come to rest, judged window by window from the returns of their orbits."""

import numpy as np

from episweep.dynamics.fate.rest import values_at
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.integrate.batch import WINDOW, Batch
from episweep.kernel.integrate.settings import DEFAULT_RTOL
from episweep.outcomes import Outcome

# Each window is this share of all the steps before it, so that slow decay shows as drift.
_WINDOW_SHARE = 0.3
# The most that a closed orbit may drift in a whole window, relative to its own size.
_DRIFT = 2e-5
# A compartment that stays below this share of its largest value, and falls, is dying out.
_FADED = 1e-9
# An orbit that has not closed after this many returns, and is not shrinking, never repeats.
_APERIODIC_RETURNS = 3000


def _lap_time(window: dict[str, np.ndarray]) -> np.ndarray:
    return np.asarray((window["latest_t"] - window["anchor_t"]) / np.maximum(window["laps"], 1))


class Orbits:
    """The windows of a batch's points."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.watching = np.zeros(batch.count, bool)
        # Kept from one window for the next.
        self._ends, self._returns, self._stride, self._drift = np.empty((4, batch.count))

    def begin(self, points: np.ndarray) -> None:
        """Start to watch some points."""
        self.watching[points] = True
        if not self.batch.program.observed:
            self.batch["fine_until"][points] = self.batch["fine_h"][points] = 0.0
        self._returns[points], self._stride[points], self._drift[points] = 0.0, np.inf, 0.0
        self._open(points, np.zeros((self.batch.program.core, len(points))))

    def _open(self, points: np.ndarray, fading: np.ndarray) -> None:
        batch = self.batch
        starts = {"returns": -1.0, "nearest": np.inf, "low": np.inf, "high": -np.inf}
        for name in WINDOW:
            batch[name][..., points] = starts.get(name, 0.0)
        batch["fading"][: len(fading), points] = fading
        self._ends[points] = batch["steps"][points] * (1 + _WINDOW_SHARE)

    def review(self, points: np.ndarray, solution: Solution) -> None:
        """Judge the points whose window is over, and open the next for those still undecided."""
        batch, core = self.batch, self.batch.program.core
        over = (batch["steps"][points] >= self._ends[points]) & (batch["returns"][points] >= 3)
        points = points[over]
        if not len(points):
            return
        window = {name: batch[name][..., points] for name in (*WINDOW, "largest")}
        falling = window["latest"][:core] <= window["anchor"][:core]
        fading = falling & (window["window_top"][:core] <= _FADED * window["largest"][:core])
        was_fading = window["fading"][:core] > 0
        gone = was_fading & fading
        outcome, periodic = self._judge(points, window, gone)
        outcome[(was_fading & ~fading).any(axis=0)] = Outcome.pending

        done = outcome != Outcome.pending
        ended = {name: rows[..., done] for name, rows in window.items()}
        self._conclude(points[done], ended, outcome[done], periodic[done], gone[:, done], solution)
        self._returns[points] += window["returns"]
        self._stride[points] = window["wobble"] / window["returns"]
        self._drift[points] = window["drift"]
        self._open(points[~done], fading[:, ~done])

    def _judge(
        self, points: np.ndarray, window: dict[str, np.ndarray], gone: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        batch = self.batch
        forced = batch.program.timing.period is not None
        noise = 30 * min(batch.settings.noise, 1e-6)
        drift, laps = window["drift"], window["laps"]
        size = (window["high"][0] - window["low"][0]) / window["high"][0]
        # A drift that grows with the window is a slow trend, however small it is so far.
        closed = (laps >= 3) & (
            (drift < self._drift[points]) | (drift < 0.01 * noise) | (not forced)
        )
        closed |= (laps >= 3) & (drift < noise) & ~gone.all(axis=0)
        # Rounding noise can make a few returns, but only an orbit keeps on making them.
        closed &= batch["t"][points] - window["latest_t"] <= 1.5 * _lap_time(window)
        allowed = _DRIFT * np.clip(batch.settings.rtol / DEFAULT_RTOL, 1e-4, 1)
        scale = np.minimum(np.minimum(size, window["nearest"]), 1.0)
        # A tight rtol asks for less drift, but only for as long as the drift still falls.
        before = self._drift[points]
        allowed = np.where((drift < 0.7 * before) | (before == 0), allowed, _DRIFT)
        steady = closed & (drift < np.maximum(allowed * scale, noise))
        periodic = steady & (drift < 0.01 * scale) & (size > (noise if forced else 1e-3))
        if not forced:
            # A small orbit near a stable equilibrium is more likely ringing that hardly decays.
            ringing = (batch["rest"][points] > 1) & (window["returns"] < 1000)
            periodic &= ~ringing & (drift < 1e-3 * scale)

        stride = window["wobble"] / window["returns"]
        aperiodic = (self._returns[points] >= _APERIODIC_RETURNS) & (stride > 1e-2)
        aperiodic &= (stride > 0.95 * self._stride[points]) & ((laps == 0) | (drift > 1e-2))
        # Dying ringing moves the returns one way; an irregular orbit moves them to and fro.
        m = batch.program.m
        aperiodic &= window["wobble"] > 20 * np.abs(window["latest"] - window["anchor"])[
            : min(m, batch.program.core)
        ].max(axis=0, initial=0.0)

        if core := batch.program.core:  # the noise of a dying infection is no orbit
            alive = (window["window_top"][:core] > _FADED * window["largest"][:core]).any(axis=0)
            aperiodic &= alive

        outcome = np.where(periodic | aperiodic, Outcome.oscillating, Outcome.pending)
        if forced:
            outcome[steady & (size <= noise)] = Outcome.endemic
        if batch.program.core:
            extinct = gone.all(axis=0)
            settled = closed & (drift < _DRIFT)
            outcome[extinct] = np.where(settled, Outcome.disease_free, Outcome.pending)[extinct]
            periodic &= ~extinct
        return outcome, periodic

    def _conclude(
        self,
        points: np.ndarray,
        window: dict[str, np.ndarray],
        outcome: np.ndarray,
        periodic: np.ndarray,
        gone: np.ndarray,
        solution: Solution,
    ) -> None:
        batch, program = self.batch, self.batch.program
        span = window["latest_t"] - window["anchor_t"]
        period = _lap_time(window)
        if program.timing.period is not None:
            forcing = np.abs(values_at(batch, [program.timing.period], points, np.empty(0), 0.0))
            period = window["lap"] * forcing[0]
        solution.outcome[points] = outcome
        solution.period[points] = np.where(periodic, period, np.nan)
        solution.low[:, points], solution.high[:, points] = window["low"][1:], window["high"][1:]

        for row, expression in enumerate(program.seen[1:]):
            if program.system.without_infection(expression) == 0:
                free = points[outcome == Outcome.disease_free]
                solution.low[row, free] = solution.high[row, free] = 0.0

        state = window["latest"].copy()
        state[: program.core] = np.where(gone, 0.0, np.exp(state[: program.core]))
        solution.state[:, points], solution.time[points] = state, window["latest_t"]
        final = window["lap_integral"] / span
        final[: program.core][gone] = 0.0
        for row in program.infected_rows:
            final[row, outcome == Outcome.disease_free] = 0.0
        first, last = window["anchor"][program.m :], window["latest"][program.m :]
        final[program.m :] = np.where(np.abs(last - first) <= 1e-6 * np.abs(last), last, np.nan)
        solution.centre[:, points] = final
