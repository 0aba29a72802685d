"""One batch: rounds of integration, with a look at each point's prospects between them."""

import numpy as np

from episweep.dynamics.fate.crossings import crossings_complete, write_crossings
from episweep.dynamics.fate.envelope import follow_envelope
from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.failures import Failures
from episweep.dynamics.fate.orbits import conclude_aperiodic, conclude_cycles
from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.peaks import peaks_complete, write_peaks
from episweep.dynamics.fate.rest import (
    arrivals,
    complete_sinks,
    conclude_rest,
    negligible,
)
from episweep.dynamics.fate.returns import Guesses, Windows, read_history
from episweep.dynamics.fate.shooting import shoot
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.vanishing import end_vanished
from episweep.kernel.cutoffs import AT_THRESHOLD, HORIZON, ON_CYCLE, PEAK_CLEARANCE
from episweep.model.symbolic.evaluate import Value
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Cause, Outcome

# The steps after which a point's returns are watched. One with an end to reach is left longer, or
# under seasons is not watched unless this many lie ahead.
_WATCH_AFTER, _WATCH_LATE, _SEASONS_AHEAD = 80, 4096, 64
# The envelope is tried once the infection has fallen to this share of its peak, or swung twice.
_FALLEN = 1e-6
# The most rounds for which points wait for others to share a copy.
_LONGEST_WAIT = 8
# Lanes times variables in one batch of shots.
_SHOOTING_CELLS = 2**18


class Rounds:
    def __init__(self, paths: Paths, solution: Solution) -> None:
        self.paths, self.batch, self.solution = paths, paths.batch, solution
        self.program, self.settings = paths.program, paths.settings
        self.long_run = self.settings.until is None
        self.windows, self.failures = Windows(paths), Failures(paths, solution)
        batch, count = self.batch, self.batch.count
        # Where the label and every output are known.
        self._complete = np.zeros(count, bool)
        self._next_trial = np.full(count, float(_WATCH_AFTER))
        # Points that wait until enough have gathered to fill the lanes of a copy.
        self._for_envelope: list[np.ndarray] = []
        self._for_shooting: list[Guesses] = []
        self._aperiodic: list[np.ndarray] = []
        self._waiting, self._rounds_waited = np.zeros(count, bool), 0

        paths.aim(np.inf)
        valid = (batch["y"].min(axis=0) >= 0) & (batch["y"].max(axis=0) < np.inf)
        self.failures.give_up(np.flatnonzero(~valid), Cause.bad_start)
        if self.program.system.events:
            broken = np.flatnonzero(batch["cause"])
            self.failures.give_up(broken, batch["cause"][broken])
        if self.program.observed:
            seen = values_at(batch, self.program.seen, np.arange(count), batch["y"], batch["t"])
            batch["peak"][:], batch["peak_t"][:] = seen, batch["t"]
            batch["first_true"][:] = np.where(seen > 0, batch["t"], np.inf)
            batch["last_true"][:] = np.where(seen > 0, batch["t"], -np.inf)

    def go(self, end: Value) -> None:
        """Integrate to `end`, and seek no outcome."""
        paths = self.paths
        paths.aim(end)
        active = self._unfinished(np.flatnonzero(self.solution.cause == 0))
        while len(active):
            active = self._unfinished(self._survivors(active, paths.round(active)))
            active = self._within_budget(self._survivors(active, paths.settle(active)))
            paths.switch.plan(active, paths.end)

    def decide(self) -> None:
        """Integrate until each outcome is established, or to the end if there is one."""
        paths, until = self.paths, self.settings.until
        active = np.flatnonzero(self.solution.cause == 0)
        if self.program.timing.irregular:
            if until is None:
                self.solution.give_up(active, Cause.irregular_forcing)
            else:
                self.go(until)
            return
        if until is None and paths.irregular.any():
            self.solution.give_up(active[paths.irregular[active]], Cause.irregular_forcing)
            active = active[~paths.irregular[active]]
        paths.aim(np.inf if until is None else until)
        active = self._unfinished(active)
        while len(active):
            active = self._survivors(active, paths.settle(paths.round(active)))
            self._judge(active)
            active = self._within_budget(self._unfinished(active))
            paths.switch.plan(active, paths.end)
            if self._for_envelope or self._for_shooting or self._aperiodic:
                moving, waiting = active[~self._waiting[active]], np.flatnonzero(self._waiting)
                self._rounds_waited += 1
                due = len(waiting) >= 8 * len(moving) or self._rounds_waited > _LONGEST_WAIT
                active = self._serve(moving, waiting) if due else moving
        # Whether hosts are dying out for good shows only long after any end that was asked for.
        doubted = paths.collapsing & (self.solution.outcome == Outcome.pending) & ~paths.forced
        doubted &= not self.program.system.has_triggers
        if len(points := np.flatnonzero(doubted & (self.batch["t"] > paths.last_switch))):
            found = follow_envelope(paths, points)
            conclude_rest(paths, found.points, found.state, self.solution)

    def _unfinished(self, points: np.ndarray) -> np.ndarray:
        if self.long_run and self.paths.end[0] == np.inf:
            return np.asarray(points[~self._complete.take(points)])
        return np.asarray(points[self.batch["t"].take(points) < self.paths.end.take(points)])

    def _survivors(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        if len(after) < len(before):
            broken = before[self.batch["cause"].take(before) > 0]
            self._stop(broken, self.batch["cause"][broken])
        return after

    def _stop(self, points: np.ndarray, cause: Cause | np.ndarray) -> None:
        """A label that is established stands, though its point cannot complete its outputs."""
        unlabelled = (self.solution.outcome[points] == Outcome.pending) | (not self.long_run)
        self.failures.give_up(points[unlabelled], np.broadcast_to(cause, len(points))[unlabelled])
        self._complete[points] = False
        self._next_trial[points], self.paths.watching[points] = np.inf, False

    def _judge(self, active: np.ndarray) -> None:
        batch, paths = self.batch, self.paths
        if not self.long_run:
            active = active[self.solution.outcome.take(active) == Outcome.pending]
        free = active
        if self.program.timing.depends_on_time:
            active = active[batch["t"].take(active) > paths.last_switch.take(active)]
            free = active[~paths.forced[active]]
        self._come_to_rest(*arrivals(paths, free))

        steps = batch["steps"].take(active)
        late = steps >= (_WATCH_AFTER if self.long_run else _WATCH_LATE)
        if self.program.timing.period is not None:
            ahead = (paths.end[active] - batch["t"][active]) / paths.period[active]
            late |= (ahead > _SEASONS_AHEAD) & paths.forced[active]
        if len(points := active[late | paths.watching.take(active)]):
            self._watch(points[~self._complete[points]])

    def _come_to_rest(self, points: np.ndarray, state: np.ndarray) -> None:
        if not len(points):
            return
        batch, program, solution = self.batch, self.program, self.solution
        conclude_rest(self.paths, points, state, solution)
        if self.long_run and program.n > program.m:
            points = points[complete_sinks(batch, points, state, solution)]
        if self.long_run and program.observed:
            points = points[peaks_complete(batch, solution, points, batch["reach"][points])]
            points = points[crossings_complete(batch, solution, points, batch["reach"][points])]
        self._finish(points)

    def _finish(self, points: np.ndarray) -> None:
        self._complete[points], self.paths.watching[points] = True, False

    def _watch(self, points: np.ndarray) -> None:
        batch, paths, program = self.batch, self.paths, self.program
        self.failures.note_growth(points)
        if not program.is_dense:  # shooting takes a run for each compartment
            return
        watched = paths.watching[points]
        self.windows.begin(points[~watched])
        guesses, aperiodic = self.windows.review(points[watched])
        aperiodic = aperiodic[self.solution.outcome[aperiodic] == Outcome.pending]
        self._for_shooting += guesses
        self._aperiodic += [aperiodic] if len(aperiodic) else []
        for some in (aperiodic, *(guess.points for guess in guesses)):
            self._waiting[some] = True
        swung = batch["returns"][points] + self.windows.laps[points] >= 2
        self.solution.swung[points] |= swung
        is_smooth = not (program.has_trend or program.system.has_triggers)
        if self.long_run and program.core and is_smooth and not program.is_outbreak:
            size, top = (batch[x][: program.core, points].sum(axis=0) for x in ("y", "largest"))
            ready = (
                (swung | (size < _FALLEN * top)) & ~paths.forced[points] & ~self._waiting[points]
            )
            if len(some := points[ready & (batch["steps"][points] >= self._next_trial[points])]):
                self._for_envelope.append(some)
                self._waiting[some] = True

    def _serve(self, moving: np.ndarray, waiting: np.ndarray) -> np.ndarray:
        """Work on the copies. Gives all the points that then go on."""
        if self._for_envelope:
            self._follow_envelope(self._unstopped(np.concatenate(self._for_envelope)))
        if self._for_shooting:
            guesses = Guesses.joined(self._for_shooting)
            chosen = np.flatnonzero(self.paths.watching[guesses.points])
            size = max(1, _SHOOTING_CELLS // (self.program.m + 2) ** 2)
            for first in range(0, len(chosen), size):
                self._shoot(guesses.only(chosen[first : first + size]))
        if self._aperiodic and len(points := self._unstopped(np.concatenate(self._aperiodic))):
            pace = read_history(self.paths, points, np.zeros(len(points), int))[0]
            pace = (pace - self.windows.began[points]) / self.windows.laps[points]
            self._finish(conclude_aperiodic(self.paths, points, pace, self.solution))
        self._for_envelope, self._for_shooting, self._aperiodic = [], [], []
        self._waiting[waiting], self._rounds_waited = False, 0
        going = (
            self._unstopped(waiting)
            if self.long_run
            else waiting[self.solution.cause[waiting] == 0]
        )
        return np.concatenate([moving, self._unfinished(going)])

    def _unstopped(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(points[self.paths.watching[points]])

    def _follow_envelope(self, points: np.ndarray) -> None:
        if not len(points):
            return
        batch, program, solution = self.batch, self.program, self.solution
        self._next_trial[points] = 8 * batch["steps"][points]
        found = follow_envelope(self.paths, points)
        points = found.points
        conclude_rest(self.paths, points, found.state, solution)
        # The copy has not kept to the true path, so it knows only of sinks that never stop filling.
        rates = values_at(batch, program.rates[program.m :], points, found.state, LATE)
        complete = (rates != 0).all(axis=0)
        self._next_trial[points[~complete]] = np.inf
        if program.observed:
            peaks, ahead = batch["peak"][:, points], np.fmax(found.peaks, solution.high[:, points])
            complete &= (peaks - ahead > PEAK_CLEARANCE * np.abs(peaks)).all(axis=0)
            complete &= crossings_complete(batch, solution, points, 0.0, ahead)
        self._finish(points[complete])

    def _shoot(self, guesses: Guesses) -> None:
        cycles = shoot(self.paths, guesses)
        concluded, complete = conclude_cycles(self.paths, guesses, cycles, self.solution)
        if not self.long_run:
            complete = concluded
        elif self.program.observed:
            reach = np.where(cycles.distance < ON_CYCLE, 0.0, cycles.distance)
            complete &= peaks_complete(self.batch, self.solution, guesses.points, reach)
            complete &= crossings_complete(self.batch, self.solution, guesses.points, reach)
        self.windows.refuse(
            guesses.only(~complete), np.where(concluded, 0.1, cycles.shrink)[~complete]
        )
        self._finish(guesses.points[complete])

    def _within_budget(self, active: np.ndarray) -> np.ndarray:
        batch = self.batch
        spent = batch["steps"].take(active) >= self.settings.max_steps
        if spent.any():
            self._stop(active[spent], Cause.max_steps)
            active = active[~spent]
        if self.paths.end[0] == np.inf:
            time = batch["t"].take(active)
            beyond = (time * batch["speed"].take(active) > HORIZON) | (time > 0.1 * LATE)
            if beyond.any():
                beyond &= ~np.isin(active, end_vanished(batch, active[beyond]))
                self._past_horizon(active[beyond])
                active = active[~beyond]
        return active

    def _past_horizon(self, points: np.ndarray) -> None:
        """Exactly at a threshold infection falls as 1/t, and no linear test can confirm its end."""
        batch = self.batch
        state = self.paths.true_scale(batch["y"][:, points], batch["depth"][:, points])
        gone = negligible(batch, points, state, AT_THRESHOLD) & ~self.failures.is_unbounded(points)
        gone &= self.solution.outcome[points] == Outcome.pending
        state[self.program.infected_rows] = 0.0
        conclude_rest(self.paths, points[gone], state[:, gone], self.solution)
        self._stop(points, Cause.too_slow)
        self._complete[points[gone]] = True

    def present(self) -> np.ndarray:
        """The variables now, at their true scale; NaN where the run has stopped short."""
        state = self.paths.true_scale(self.batch["y"].copy(), self.batch["depth"])
        compartments = state[: len(self.program.compartments)]
        # Rounding noise alone: a point that truly goes negative has failed.
        np.maximum(compartments, 0.0, out=compartments)
        state[:, self.solution.cause != Cause.none] = np.nan
        return state

    def finish(self) -> None:
        """Write what is left to write, once no point goes on."""
        batch, solution = self.batch, self.solution
        solution.steps[:] = batch["steps"] + self.paths.extra_steps
        unknown = ~self._complete if self.long_run else solution.cause != Cause.none
        if not self.long_run:
            solution.final[:] = self.present()
            solution.give_up(
                np.flatnonzero(solution.outcome == Outcome.pending), Cause.until_reached
            )
        solution.cut_short[:] = unknown & (solution.cause == Cause.none)
        if self.program.observed:
            write_peaks(batch, solution, unknown)
            write_crossings(batch, solution, unknown)
