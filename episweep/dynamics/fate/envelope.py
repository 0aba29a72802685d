"""Weakly damped equilibria, reached by following the envelope of the returns.

Hosts that live for decades ring for centuries. But the return map is smooth, so a few visits to it,
each at a smaller amplitude, show whether every swing between them shrinks. A cycle on the way is a
zero of the damping. The jumps shorten as the damping changes, so they cannot step over one.

All this is done on a copy. Where it leads to no isolated equilibrium, the true path goes on.
"""

from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.rest import arrivals
from episweep.dynamics.fate.returns import infection_section, read_history
from episweep.kernel.cutoffs import (
    AT_CENTRE,
    CENTRED,
    DAMPING_CHANGE,
    DAMPING_ERROR,
    FLAT_DAMPING,
    HORIZON,
    LINEAR_AMPLITUDE,
    LONGEST_JUMP,
    LOOSEST,
    LOOSEST_RTOL,
    SLOWEST_FOLLOWER,
)
from episweep.kernel.integrate.batch import Recording
from episweep.kernel.integrate.settings import DEFAULT_RTOL
from episweep.kernel.integrate.steady_state import Rest

# A trial is given up after so many steps, or so many visits in a row that gain next to nothing:
# with a stable equilibrium in view, and with none.
_MOST_STEPS, _PATIENCE, _PATIENCE_UNCENTRED = 60_000, 24, 4
# The swings that may follow one jump, and the steps that one may take.
_MOST_DOUBTS, _LONGEST_SWING = 3, 1000
# A swing that loses this much gains ground with no jump at all.
_WORTHWHILE = 0.05


@dataclass
class Destinations:
    """The points that tend to an equilibrium, with that state and their peaks on the way."""

    points: np.ndarray
    state: np.ndarray
    peaks: np.ndarray


def follow_envelope(paths: Paths, points: np.ndarray) -> Destinations:
    rtol = DEFAULT_RTOL if paths.settings.step else paths.settings.rtol
    trial = paths.copy(points, paths.program, rtol)
    batch, active = trial.batch, np.arange(len(points))
    batch["section"][:] = infection_section(paths.program)
    limit = np.minimum(batch["steps"] + _MOST_STEPS, paths.settings.max_steps)
    # An infection that never peaks again is left to the true path, whose hosts may be cycling.
    silence = np.maximum(_LONGEST_SWING, batch["steps"])
    deadline = batch["steps"] + silence
    state = np.full((paths.program.n, len(points)), np.nan)
    envelope = _Envelope(trial)
    trial.aim(np.inf)
    trial.watch(active, 1)
    while len(active):
        active = trial.settle(trial.round(active))
        rest = batch["rest"][active]
        arrived, at = arrivals(trial, active[rest == Rest.arriving])
        state[:, arrived] = at
        going = (rest == Rest.moving) & (
            batch["steps"][active] < np.minimum(limit, deadline)[active]
        )
        active = active[going & (batch["t"][active] * batch["speed"][active] < HORIZON)]
        trial.switch.plan(active, trial.end)
        returned = batch["returns"][active] > 0
        if returned.any():
            some = active[returned]
            deadline[some] = batch["steps"][some] + silence[some]
            finished, lost = envelope.visit(some)
            state[:, some[finished]] = 0.0
            state[: paths.program.m, some[finished]] = envelope.centre[:, some[finished]]
            active = np.concatenate([active[~returned], some[~finished & ~lost]])
    paths.extra_steps[points] += batch["steps"] - paths.batch["steps"][points]
    found = ~np.isnan(state).any(axis=0)
    return Destinations(points[found], state[:, found], batch["peak"][:, found])


class _Envelope:
    """An amplitude here is the infection's peak over its level at rest, less one.

    The damping is the fall in its logarithm over one swing, and a jump is a fall in it too.
    """

    def __init__(self, trial: Paths) -> None:
        self.trial, count, m = trial, trial.batch.count, trial.program.m
        # The equilibrium, the start of the present swing, and the end of the last one that counted.
        self.centre, self._start, self._last = np.full((3, m, count), np.nan)
        self._last_depth = np.zeros((len(trial.program.lineages), count))
        # Of that last swing.
        self._amplitude, self._damping = np.full((2, count), np.nan)
        # When the integrals over the swing were begun, if they were.
        self._since = np.full(count, np.nan)
        self._jump, self._doubts, self._idle = np.zeros((3, count))
        self._loosest = max(min(LOOSEST, LOOSEST_RTOL / trial.settings.rtol), 1.0)
        trial.batch["strictness"][:] = 1 / self._loosest

    def visit(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Judge the swing that has ended, and start the next. Gives who has arrived or is lost."""
        trial, batch, m = self.trial, self.trial.batch, self.trial.program.m
        time, stored, depth = read_history(trial, points, np.zeros(len(points), int))
        stored = trial.with_totals(points, stored[:m])
        self._find_centre(points, stored, time)
        end, start, centre = (
            trial.true_scale(stored, depth),
            self._start[:, points],
            self.centre[:, points],
        )
        amplitude = self._amplitude_of(start, centre)
        damping = np.log(amplitude / self._amplitude_of(end, centre))
        wanted_rtol = DAMPING_ERROR * damping * np.minimum(amplitude, 1.0)
        rtol = trial.settings.rtol / batch["strictness"][points]
        sound = (3 * wanted_rtol > rtol) & self._heads_for_centre(points, end, damping, rtol)

        change = np.abs(np.log(damping / self._damping[points]))
        span = np.log(self._amplitude[points] / amplitude)
        power, smooth = change / span, sound & (change < np.log(DAMPING_CHANGE)) & (span > 0)
        finished = smooth & (amplitude < LINEAR_AMPLITUDE) & (power < FLAT_DAMPING)
        jump = np.minimum(0.6 * np.log(DAMPING_CHANGE) / power, 3 * span)
        jump = np.where(smooth, np.minimum(jump, np.log(LONGEST_JUMP) + damping) - damping, 0.0)

        # The swing after a jump also sheds what the jump has stirred up, so more may be needed.
        # If they too disagree, the jump was too long and is taken back.
        doubted = (self._jump[points] > 0) & ~smooth
        self._doubts[points] = np.where(doubted, self._doubts[points] + 1, 0)
        back = self._doubts[points] > _MOST_DOUBTS
        jump = np.where(back, self._jump[points] / 3, jump)
        jump[jump < 0.2 * np.where(back, self._damping[points], damping)] = 0.0
        self._jump[points] = np.where(doubted & ~back, self._jump[points], jump)
        self._doubts[points[back]] = 0
        gaining = ~doubted & (jump + damping > _WORTHWHILE)
        self._idle[points] = np.where(gaining, 0, self._idle[points] + 1)

        counts, good = points[~doubted], ~doubted
        self._last[:, counts], self._last_depth[:, counts] = stored[:, good], depth[:, good]
        self._amplitude[counts] = amplitude[good]
        self._damping[counts] = np.where(sound, damping, np.nan)[good]
        strictness = np.clip(trial.settings.rtol / wanted_rtol, 0.1 / self._loosest, 100.0)
        batch["strictness"][points[good & (damping > 0)]] = strictness[good & (damping > 0)]
        self._start[:, points] = end
        moving = back | (jump > 0)
        self._make_jumps(points[moving])
        # A jump lands beside a peak, and that one is no return.
        quiet = 0.2 * (time - batch["ignore_until"][points]) * moving
        trial.watch(points, 1, batch["t"][points] + quiet)
        # Once the ringing is lost in a slow drift there is no envelope, and the path just runs on.
        small = (np.abs(amplitude) < LINEAR_AMPLITUDE) & ~(damping < _WORTHWHILE)
        drifting = points[small & ~doubted & ~sound]
        trial.watching[drifting], batch["strictness"][drifting] = False, 10 / self._loosest
        patience = np.where(np.isnan(centre[0]), _PATIENCE_UNCENTRED, _PATIENCE)
        return finished, self._idle[points] >= patience

    def _make_jumps(self, points: np.ndarray) -> None:
        centre, depth = self.centre[:, points], self._last_depth[:, points]
        state = centre + (self._last[:, points] - centre) * np.exp(-self._jump[points])
        self.trial.place(points, state, depth)
        self._start[:, points] = self.trial.true_scale(state, depth)

    def _amplitude_of(self, state: np.ndarray, centre: np.ndarray) -> np.ndarray:
        core = self.trial.program.core
        return np.asarray(state[:core].sum(axis=0) / centre[:core].sum(axis=0) - 1)

    def _heads_for_centre(
        self, points: np.ndarray, end: np.ndarray, damping: np.ndarray, rtol: np.ndarray
    ) -> np.ndarray:
        """Where every compartment, not just the infection, has shrunk towards the equilibrium."""
        centre = self.centre[:, points]
        before, after = np.abs(self._start[:, points] - centre), np.abs(end - centre)
        size = np.where(centre > 0, centre, self.trial.batch["largest"][: len(centre), points])
        # One that lags far behind, or drifts away however slowly, may be bound for elsewhere.
        kept = np.where(after < CENTRED * size, 1.0, np.exp(-SLOWEST_FOLLOWER * damping))
        follows = after <= before * (kept + rtol)
        return np.asarray((follows | (after <= AT_CENTRE * centre)).all(axis=0))

    def _find_centre(self, points: np.ndarray, peak: np.ndarray, time: np.ndarray) -> None:
        """Where no stable equilibrium is known: Newton's method from a peak, or a swing's mean."""
        batch, m = self.trial.batch, self.trial.program.m
        unknown = np.isnan(self.centre[0, points])
        if not len(some := points[unknown]):
            return
        kept = {name: batch[name][..., some] for name in ("y", "speed")}
        means = np.abs(batch["integral"][:, some]) / (time[unknown] - self._since[some])
        batch["y"][:m, some], searching = np.where(np.isnan(means), peak[:, unknown], means), some
        for _ in range(4):
            batch.settle(searching, screened=False)
            batch["y"][:m, searching] = batch["resting"][:, searching]
            searching = searching[batch["rest"][searching] == Rest.moving]
        found, state = arrivals(self.trial, some[batch["rest"][some] == Rest.arriving])
        self.centre[:, found], batch["cause"][some] = state[:m], 0.0
        for name, rows in kept.items():
            batch[name][..., some] = rows
        batch["integral"][:, some], self._since[some] = 0.0, time[unknown]
        if len(found) < len(some):
            self.trial.recording = Recording(returns=True, means=np.inf)
