"""One batch: rounds of integration, with a look at each point's prospects between them."""

from typing import Any

import numpy as np

from episweep.dynamics.fate.collapse import doubt_collapse, skip_collapsed
from episweep.dynamics.fate.orbits import Orbits
from episweep.dynamics.fate.rest import conclude_rest, negligible, values_at
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.vanishing import drop_extinct, end_vanished, would_regrow
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.integrate.stiffness import Pacing
from episweep.kernel.layout import ARRIVING, TROUGH_LIFT
from episweep.model.symbolic.evaluate import evaluate
from episweep.outcomes import Cause, Outcome

# Beyond this many of its fastest time scale, rounding error outweighs a system's slowest rates.
_HORIZON = 1e14


class Rounds:
    def __init__(self, batch: Batch, solution: Solution) -> None:
        self.batch, self.solution = batch, solution
        self.program, self.settings = batch.program, batch.settings
        self.long_run = self.settings.until is None
        self.orbits = Orbits(batch)
        self.collapsed = np.zeros(batch.count, bool)

    def begin(self, start: np.ndarray, time: Any) -> None:
        batch, program = self.batch, self.program
        order = list(program.system.rates)
        for row, name in enumerate(program.compartments):
            batch["y"][row] = start[order.index(name)]
        batch["y"][len(order) :] = 0.0
        batch["largest"][:] = batch["y"]
        for name in ("h_next", "steps", "cause", "shift"):
            batch[name][:] = 0.0
        batch["t"][:] = time
        self.pacing = Pacing(batch, time)
        self.start_size = start.max(axis=0)
        valid = (start.min(axis=0) >= 0) & (self.start_size < np.inf)
        self.solution.give_up(np.flatnonzero(~valid), Cause.bad_start)
        self.weights = np.array(
            [[total.get(name, 0.0) for name in program.compartments] for total in program.totals]
        )
        self.totals = [self._total(weights, slice(None)) for weights in self.weights]
        self._schedule()
        if program.observed:
            everyone = np.arange(batch.count)
            batch["peak"][:] = values_at(batch, program.seen, everyone, batch["y"], time)
            batch["peak_t"][:] = time
            batch["fine_until"][:] = batch["fine_h"][:] = 0.0

    def _schedule(self) -> None:
        batch, timing = self.batch, self.program.timing
        firsts = evaluate((first for first, _ in self.program.switches), batch.values)
        intervals = evaluate((every for _, every in self.program.switches), batch.values)
        batch.share("first_switch", firsts)
        batch.share("switch_interval", map(np.abs, intervals))
        self.last_switch = np.full(batch.count, -1.0)
        for first, interval in zip(firsts, intervals, strict=True):
            once = np.isinf(interval) & np.isfinite(first)
            self.last_switch = np.where(once, np.maximum(first, self.last_switch), self.last_switch)
        # A period that is infinite at a point, as with a frequency of zero, is no forcing there.
        period = (
            np.abs(evaluate([timing.period], batch.values)[0])
            if timing.period is not None
            else np.inf
        )
        batch.share("period", [period])
        self.forced = np.broadcast_to(np.isfinite(period), batch.count)

    def go(self, end: Any, judge: bool) -> None:
        """Integrate to `end`. With `judge`, establish outcomes on the way."""
        batch, solution = self.batch, self.solution
        batch.share("end", [end])
        end = np.broadcast_to(end, batch.count)
        active = np.flatnonzero((solution.cause == 0) & (batch["t"] < end))
        if judge and self.long_run and self.program.timing.irregular:
            solution.give_up(active, Cause.irregular_forcing)
            return
        while len(active := self._skip_collapsed(active, end, judge)):
            self._advance(active)
            active = self._drop_failed(active)
            self._restore_totals(active)
            if not judge:
                active = active[batch["t"].take(active) < end.take(active)]
            batch.settle(active)
            batch["cause"][would_regrow(batch, active)] = Cause.underflow
            if judge and self.program.host_divisors:
                doubt_collapse(batch, active[solution.outcome.take(active) == Outcome.pending])
            active = self._drop_failed(active)
            if judge and not self.program.timing.irregular:
                self._judge(active)
            if self.long_run and judge:
                active = active[solution.outcome.take(active) == Outcome.pending]
            else:
                active = active[batch["t"].take(active) < end.take(active)]
            active = self._within_budget(active, judge)
            self.pacing.plan(active, end)

    def _skip_collapsed(self, active: np.ndarray, end: np.ndarray, judge: bool) -> np.ndarray:
        """The points that still need steps."""
        batch = self.batch
        endless = self.long_run and judge
        if endless or not self.program.host_divisors or self.program.timing.irregular:
            return active
        steady = (batch["t"].take(active) > self.last_switch[active]) & ~self.forced[active]
        steady &= (self.solution.outcome[active] != Outcome.pending) | (not judge)
        self.collapsed[skip_collapsed(batch, active[steady], end)] = True
        return active[batch["t"].take(active) < end.take(active)]

    def _advance(self, active: np.ndarray) -> None:
        kinds = self.pacing.stiff.take(active) + 2 * self.orbits.watching.take(active).view(np.int8)
        for kind in range(int(kinds.max()) + 1):
            points = active[kinds == kind]
            if len(points):
                steps = self.batch["pause"][points[-1]] - self.batch["steps"][points[-1]]
                stiff, watching = bool(kind & 1), bool(kind & 2)
                self.batch.advance(
                    points, max(steps, 64), stiff, watching, bool(self.program.observed)
                )

    def _drop_failed(self, active: np.ndarray) -> np.ndarray:
        batch = self.batch
        broken = batch["cause"].take(active) > 0
        if not broken.any():
            return active
        stalled = active[batch["cause"].take(active) == Cause.step_too_small]
        batch["cause"][end_vanished(batch, stalled)] = 0.0
        broken = batch["cause"].take(active) > 0
        points = active[broken]
        causes = batch["cause"][points].astype(np.int8)
        # A solution that runs off to infinity in a finite time shows as a step that collapses.
        collapsed = np.isin(causes, (Cause.step_too_small, Cause.not_finite))
        huge = batch["y"][:, points].max(axis=0) > 1e6 * (self.start_size[points] + 1)
        self.solution.give_up(points, np.where(collapsed & huge, Cause.blow_up, causes))
        return active[~broken]

    def _total(self, weights: np.ndarray, points: Any) -> Any:
        return sum(
            weight * self.batch["y"][row, points] for row, weight in enumerate(weights) if weight
        )

    def _restore_totals(self, points: np.ndarray) -> None:
        """Undo the drift, of about the tolerance, that taking out a trend leaves in totals."""
        if self.settings.step:
            return
        y = self.batch["y"]
        for weights, total in zip(self.weights, self.totals, strict=True):
            rows = np.flatnonzero(weights)
            size = sum(weights[row] ** 2 * np.abs(y[row, points]) for row in rows) + 1e-300
            share = (total[points] - self._total(weights, points)) / size
            for row in rows:
                y[row, points] += share * weights[row] * np.abs(y[row, points])

    def _judge(self, active: np.ndarray) -> None:
        batch, solution, orbits = self.batch, self.solution, self.orbits
        if not self.long_run:
            outcome = solution.outcome.take(active)
            resting = (outcome == Outcome.disease_free) | (batch["rest"].take(active) >= ARRIVING)
            drop_extinct(batch, active[resting & (outcome != Outcome.pending)])
            active = active[outcome == Outcome.pending]
        if self.program.timing.depends_on_time:
            active = active[batch["t"].take(active) > self.last_switch.take(active)]
            conclude_rest(batch, active[~self.forced[active]], solution)
        else:
            conclude_rest(batch, active, solution)
        if len(points := self.pacing.restless(active, self.forced)):
            points = points[solution.outcome[points] == Outcome.pending]
            watched = orbits.watching[points]
            orbits.review(points[watched], solution)
            orbits.begin(points[~watched])
            orbits.watching &= solution.outcome == Outcome.pending

    def _within_budget(self, active: np.ndarray, judge: bool) -> np.ndarray:
        batch = self.batch
        spent = batch["steps"].take(active) >= self.settings.max_steps
        if spent.any():
            self.solution.give_up(active[spent], Cause.max_steps)
            active = active[~spent]
        if self.long_run and judge:
            time = batch["t"].take(active)
            beyond = (time * batch["speed"].take(active) > _HORIZON) | (time > 1e29)
            if beyond.any():
                beyond &= ~np.isin(active, end_vanished(batch, active[beyond]))
                self._past_horizon(active[beyond])
                active = active[~beyond]
        return active

    def _past_horizon(self, points: np.ndarray) -> None:
        """Exactly at a threshold infection falls as 1/t, and no linear test can confirm its end."""
        batch, rows = self.batch, self.program.infected_rows
        state = batch["y"][:, points]
        bounded = state[: self.program.m].max(axis=0, initial=0.0) < 1e6 * (
            self.start_size[points] + 1
        )
        gone = negligible(batch, points, state, 1e-11) & bounded
        self.solution.give_up(points[~gone], Cause.too_slow)
        state[rows] = 0.0
        self.solution.outcome[points[gone]] = Outcome.disease_free
        state[self.program.m :] = np.nan
        self.solution.final[:, points[gone]] = state[:, gone]

    def present(self) -> np.ndarray:
        """The variables now, at their true scale; NaN where the run has stopped short."""
        batch, core = self.batch, self.program.core
        state = batch["y"].copy()
        compartments = state[: len(self.program.compartments)]
        if batch["shift"].any():
            state[:core] *= TROUGH_LIFT ** -batch["shift"]
            # What a scaled-up strain has fed to other compartments is not real.
            others = state[core:]
            others[(np.abs(others) < 1e-45) & batch["shift"].any(axis=0)] = 0.0
        if self.collapsed.any():
            state[: self.program.m][(batch["resting"] == 0) & self.collapsed] = 0.0
        # Rounding noise alone: a point that truly goes negative has failed.
        np.maximum(compartments, 0.0, out=compartments)
        state[:, self.solution.cause > Cause.until_reached] = np.nan
        return state

    def finish(self) -> None:
        batch, solution = self.batch, self.solution
        solution.steps[:] = batch["steps"]
        stopped = np.flatnonzero(solution.cause)
        if not self.long_run:
            solution.final[:] = self.present()
            solution.give_up(np.flatnonzero(solution.outcome == 0), Cause.until_reached)
        if not self.program.observed:
            return
        solution.peak[:], solution.peak_time[:] = batch["peak"][1:], batch["peak_t"][1:]
        if self.long_run:
            # A level that is only approached, or is reached in every cycle, has no one time.
            margin = np.where(solution.outcome == Outcome.oscillating, 1e-4, 3e-7)
            limit = solution.peak <= solution.high + margin * np.abs(solution.high)
            solution.peak_time[limit & (solution.peak_time > 0)] = np.nan
            solution.peak_time[solution.high > solution.peak + margin * np.abs(solution.peak)] = (
                np.nan
            )
            solution.peak[:] = np.fmax(solution.peak, solution.high)
        else:
            # On a level that holds to the end, the solver's noise would pick the time.
            end, times = batch["t"], solution.peak_time
            last = values_at(
                batch, self.program.seen[1:], np.arange(batch.count), solution.final, end
            )
            level = solution.peak - last <= 30 * self.settings.noise * np.abs(solution.peak)
            times[:] = np.where(level & (times > 0) & (times < 0.999 * end), end, times)
        for table in (solution.peak, solution.peak_time, solution.low, solution.high):
            table[:, stopped] = np.nan
