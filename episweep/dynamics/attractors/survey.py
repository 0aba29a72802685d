"""Every attractor of each point: from several starts, and from a direct search for equilibria."""

import dataclasses
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from episweep.dynamics.attractors.census import (
    PERSISTING,
    Census,
    End,
    are_apart,
    combine,
    is_confined,
)
from episweep.dynamics.attractors.search import equilibria_of, find_equilibria
from episweep.dynamics.attractors.starts import bystander_starts, healthy_state, other_starts
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.solve import solve
from episweep.dynamics.long_run import long_runs
from episweep.dynamics.margins import EXPLORING_STEPS, NEUTRAL, NUDGE, SAME_EQUILIBRIUM
from episweep.dynamics.stability import is_stable, leading_rates
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.hosts import hosts_of
from episweep.model.structure.roles import structure_of
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import REACHED, Outcome

# Two further equilibria make a point multistable whatever else it has, and one more may be refused.
_MAX_FURTHER = 3


@dataclass(frozen=True)
class Survey:
    """`start` is the user's own, with a row for each compartment and a column for each point."""

    system: System
    settings: Settings
    values: Values
    start: np.ndarray
    cancel: threading.Event | None

    @np.errstate(all="ignore")
    def census(self, own: Solution, disease_free: Values, count: int) -> Census:
        """The label of each point, given the run from the user's start and `count` more starts."""
        system = self.system
        healthy = healthy_state(system, self.start, disease_free)
        starts = other_starts(system, self.values, self.start, healthy, count)
        ends = [End.of(system, own), *(self._run(self.settings, x) for x in starts)]
        # Such a run may rest at an unstable state, which is no attractor.
        ends[0].outcome[is_confined(system, self.start, ends[0], ends[1:])] = Outcome.pending
        first = list(ends)
        for points, whole, reduced in long_runs(system, self.values, self.start.shape[1]):
            values = {**whole.defaults, **select(self.values, points)}
            late = Survey(whole, self.settings, values, self.start[:, points], self.cancel)
            known = [End(*(x[..., points] for x in vars(end).values())) for end in first]
            for found, end, counts in late._further(reduced, healthy[:, points], known, count):
                ends.append(end.among(self.start.shape[1], points[found], counts))
        return combine(ends)

    def _run(
        self, settings: Settings, start: np.ndarray, points: slice | np.ndarray = slice(None)
    ) -> End:
        program, values = program_of(self.system), select(self.values, points)
        return End.of(self.system, solve(program, settings, values, start, cancel=self.cancel))

    def _explore(self, start: np.ndarray, points: np.ndarray) -> End:
        """A run that looks for a further attractor. Its time is not the user's, so has no end."""
        budget = min(self.settings.max_steps, EXPLORING_STEPS)
        return self._run(
            dataclasses.replace(self.settings, until=None, max_steps=budget), start, points
        )

    def _further(
        self, reduced: System, healthy: np.ndarray, known: list[End], count: int
    ) -> Iterator[tuple[np.ndarray, End, np.ndarray]]:
        """Runs to the attractors that the starts may have missed: points, ends, and which count."""
        timing, everyone = timing_of(reduced), np.arange(healthy.shape[1])
        has_end = any(series.end < np.inf for series in timing_of(self.system).series)
        if has_end or timing_of(self.system).irregular or not structure_of(reduced).spreading:
            return
        equilibria = equilibria_of(reduced, self.values)

        def jacobians(points: np.ndarray, state: np.ndarray) -> np.ndarray:
            return equilibria.jacobians(points, equilibria.points(state.T, np.zeros(len(points))))

        for start in bystander_starts(reduced, self.values, self.start, healthy, count):
            end = self._explore(start, everyone)
            counts = np.isin(end.outcome, list(REACHED))
            if timing.period is None and not reduced.events:
                # A neutral state shows that the start changed some total that is conserved.
                resting = np.flatnonzero(end.outcome == Outcome.endemic)
                counts[resting] = is_stable(jacobians(resting, end.centre[:, resting]))
            known = [*known, end.among(len(everyone), everyone, counts)]
            yield everyone, end, counts
        if timing.period is not None or reduced.events:
            return

        points, states = find_equilibria(reduced, self.values, healthy)
        new = self._is_within_reach(reduced, points, states, known)
        for end in known:
            new &= ~_is_at(end, points, states)
        points, states = points[new], states[:, new]
        lead, ringing = leading_rates(jacobians(points, states))
        # A cycle round an unstable focus can have as narrow a basin as an equilibrium.
        persists = np.any([np.isin(end.outcome, PERSISTING) for end in known], axis=0)
        focus = (ringing > NEUTRAL) & ~persists[points]
        states[np.ix_(reduced.rows(structure_of(reduced).spreading), focus)] *= 1 + NUDGE
        states[:, focus] = resting_totals(reduced).rescaled(states, self.start[:, points])[:, focus]
        left = np.flatnonzero((lead < -NEUTRAL) | focus)
        # The solver confirms each, so that it is held to the same tests as any other attractor.
        for _ in range(_MAX_FURTHER):
            if not len(left):
                return
            chosen = left[np.unique(points[left], return_index=True)[1]]
            end = self._explore(states[:, chosen], points[chosen])
            yield points[chosen], end, np.isin(end.outcome, PERSISTING)
            tried = states[:, chosen[np.searchsorted(points[chosen], points[left])]]
            left = left[are_apart(tried, states[:, left], SAME_EQUILIBRIUM)]

    def _is_within_reach(
        self, system: System, points: np.ndarray, states: np.ndarray, known: list[End]
    ) -> np.ndarray:
        """False where a state needs what the user left out, and no run would stand its arrival.

        With no predators at the start, say, the runs and R0 are those of a model without them.
        """
        allowed = np.ones(len(points), bool)
        for name in hosts_of(system).self_reproducing:
            [row] = system.rows([name])
            asked = np.flatnonzero((self.start[row, points] == 0) & (states[row] > 0))
            for end in known if len(asked) else ():
                at = system.at(select(self.values, points[asked]), end.centre[:, points[asked]])
                allowed[asked] &= ~(system.jacobian_at([name], at, len(asked))[:, 0, 0] > 0)
        return allowed


def _is_at(end: End, points: np.ndarray, states: np.ndarray) -> np.ndarray:
    apart = are_apart(end.centre[:, points], states, SAME_EQUILIBRIUM)
    return np.asarray((end.outcome[points] == Outcome.endemic) & ~apart)
