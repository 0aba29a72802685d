"""A batch of points in motion: their start, a round of steps, and copies to experiment on."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from episweep.dynamics.fate.vanishing import doubt_extinction, end_vanished, would_regrow
from episweep.kernel.codegen.program import Program
from episweep.kernel.cutoffs import PHANTOM, TINY
from episweep.kernel.integrate.batch import RETURNS, Batch, Recording
from episweep.kernel.integrate.settings import Settings
from episweep.kernel.integrate.stiffness import StiffnessSwitch
from episweep.model.symbolic.calendars import CommonPeriod
from episweep.model.symbolic.evaluate import Value, Values, evaluate, select
from episweep.outcomes import Cause


class Paths:
    """States here have their rows in the kernel's order, and are scaled as `batch["y"]` is."""

    def __init__(
        self,
        program: Program,
        settings: Settings,
        values: Values,
        start: np.ndarray,
        time: Value,
        cancel: threading.Event | None,
        use: str = "paths",
    ) -> None:
        self.program, self.settings = program, settings
        self.batch = batch = Batch(program, settings, values, start.shape[1], cancel, use)
        # The points whose returns are recorded, and what else is recorded with them.
        self.watching, self.recording = np.zeros(batch.count, bool), Recording(returns=True)
        # Steps that were taken on copies of each point.
        self.extra_steps = np.zeros(batch.count)
        # The points whose hosts have been seen to head for extinction.
        self.collapsing = np.zeros(batch.count, bool)
        batch["y"][: len(start)], batch["y"][len(start) :] = start, 0.0
        batch["largest"][:] = batch["y"]
        for name in ("h_next", "steps", "cause", "depth", "bend"):
            batch[name][:] = 0.0
        batch["t"][:] = time
        if program.observed:
            batch["peak"][:], batch["fine_until"][:], batch["fine_h"][:] = -np.inf, 0.0, 0.0
        self.switch = StiffnessSwitch(batch, time)
        self._conserve(program.totals)
        self._schedule()

    def _conserve(self, totals: Sequence[dict[str, float]]) -> None:
        """Hold some totals at their present values."""
        rows = self.program.compartments.index
        self._weights = [
            [(rows(x), weight) for x, weight in total.items() if weight] for total in totals
        ]
        self._totals = [_total(self.batch["y"], weights) for weights in self._weights]

    def with_totals(self, points: np.ndarray, state: np.ndarray) -> np.ndarray:
        """A state with its conserved totals put right. Each compartment gives way by its size."""
        state = state.copy()
        for weights, total in zip(self._weights, self._totals, strict=True):
            size = sum(weight**2 * np.abs(state[row]) for row, weight in weights) + TINY
            share = (total[points] - _total(state, weights)) / size
            for row, weight in weights:
                state[row] += share * weight * np.abs(state[row])
        return state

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
        period = np.abs(
            evaluate([np.inf if timing.period is None else timing.period], batch.values)[0]
        )
        batch.share("period", [period])
        self.period = np.broadcast_to(period, batch.count)
        self.forced = np.broadcast_to(np.isfinite(period), batch.count)
        # Where the seasons have no common period, no time is late enough for a verdict.
        self.irregular = np.broadcast_to(
            np.isnan(period) & isinstance(timing.period, CommonPeriod), batch.count
        )
        self.last_switch[self.irregular] = np.inf

    def begin(self) -> None:
        """Fire the events at t = 0. A start at any later time is the state after its events."""
        batch = self.batch
        if self.program.system.events:
            batch.fire_at_start(np.flatnonzero((batch["t"] == 0) & (batch["y"].min(axis=0) >= 0)))

    def copy(self, points: np.ndarray, program: Program, rtol: float) -> "Paths":
        """Some of these points as they stand, with adaptive steps. It replaces the last copy."""
        batch, count = self.batch, len(program.compartments)
        solver = "auto" if self.settings.step else self.settings.solver
        settings = replace(self.settings, solver=solver, step=None, rtol=rtol, max_steps=2**62)
        values, start = select(batch.values, points), batch["y"][:count, points]
        other = Paths(program, settings, values, start, batch["t"][points], batch.cancel, "copy")
        other.batch["largest"][:count] = batch["largest"][:count, points]
        for name in ("steps", "depth", "section"):
            other.batch[name][:] = batch[name][..., points]
        other.batch["h_next"][:] = 0.0 if self.settings.step else batch["h_next"][points]
        other._conserve(program.resting_totals)  # a copy is moved about, and its sinks mean nothing
        other.switch.restart(np.arange(len(points)), self.switch.stiff[points])
        return other

    def place(self, points: np.ndarray, state: np.ndarray, depth: np.ndarray) -> None:
        """Move some points. `state` holds their first variables."""
        batch = self.batch
        batch["y"][: len(state), points] = self.with_totals(points, state)
        batch["depth"][:, points], batch["cause"][points] = depth, 0.0

    def watch(self, points: np.ndarray, returns: Value, after: Value = 0.0) -> None:
        """Record some points' next returns after a time, and pause each at its last."""
        batch = self.batch
        self.watching[points] = True
        for name in RETURNS:
            batch[name][..., points] = 0.0
        batch["wanted_returns"][points], batch["ignore_until"][points] = returns, after

    def aim(self, end: Value) -> None:
        """Set the time at which the points stop."""
        self.batch.share("end", [end])
        self.end = np.broadcast_to(end, self.batch.count)

    def round(self, active: np.ndarray) -> np.ndarray:
        """Take a round of steps. Gives the points that have not failed; `cause` has the rest."""
        batch = self.batch
        kinds = self.switch.stiff.take(active) + 2 * self.watching.take(active).view(np.int8)
        for kind in range(int(kinds.max()) + 1):
            if len(points := active[kinds == kind]):
                steps = max(batch["pause"][points[-1]] - batch["steps"][points[-1]], 64)
                stiff, recording = bool(kind & 1), self.recording if kind & 2 else Recording()
                free = recording.returns and not self.forced[points].all()
                batch.advance(points, steps, stiff, recording, free)
        if batch["cause"].take(active).any():
            stalled = active[batch["cause"].take(active) == Cause.step_too_small]
            batch["cause"][end_vanished(batch, stalled)] = 0.0
            active = active[batch["cause"].take(active) == 0]
        if len(self._weights) and not (self.settings.step or self.program.system.has_triggers):
            # Taking out a trend leaves a drift of about the tolerance in the totals. To mend that
            # could carry a state across a trigger unseen.
            batch["y"][:, active] = self.with_totals(active, batch["y"].take(active, axis=1))
        return active

    def settle(self, points: np.ndarray) -> np.ndarray:
        """Test some points for rest. Gives those that have not failed."""
        batch = self.batch
        batch.settle(points)
        batch["cause"][would_regrow(batch, points)] = Cause.underflow
        if self.program.host_divisors:
            self.collapsing[doubt_extinction(batch, points)] = True
        return np.asarray(points[batch["cause"].take(points) == 0])

    def run_out(self, active: np.ndarray, most_steps: np.ndarray) -> None:
        """Run watched points until they end, fail, make their returns or pass a count of steps."""
        batch = self.batch
        while len(active):
            active = self.round(active)
            going = (batch["returns"][active] < batch["wanted_returns"][active]) & (
                batch["t"][active] < self.end[active]
            )
            active = active[going & (batch["steps"][active] < most_steps[active])]
            batch.settle(active)
            self.switch.plan(active, self.end)

    def true_scale(self, state: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """A state with its lineages' scaling undone."""
        if not depth.any():
            return state
        depths = self.program.membership[: len(state)] @ depth
        # What a lineage has fed to other compartments while it was scaled up is not real.
        phantom = (np.abs(state) < PHANTOM) & depth.any(axis=0) & (depths == 0)
        phantom[: self.program.core] = False
        return np.where(phantom, 0.0, state * np.exp(-depths))


def _total(state: np.ndarray, weights: list[tuple[int, float]]) -> np.ndarray:
    return np.asarray(sum(weight * state[row] for row, weight in weights))
