"""Finding every branch of endemic equilibria that can be found, and any other attractor."""

from dataclasses import dataclass

import numpy as np

from episweep.analysis.boundary.continuation import Nodes, is_between, trace
from episweep.analysis.boundary.equilibria import LineEquilibria
from episweep.analysis.boundary.intervals import Spans, Table
from episweep.analysis.boundary.invasion import Invasion
from episweep.dynamics.margins import NUDGE
from episweep.kernel.integrate.settings import Settings
from episweep.outcomes import Outcome

_PROBES, _MAX_BRANCHES = 9, 8
_HEAVY, _MODERATE = 0.9, 0.05
_BRIEF = Settings(max_steps=30_000)


@dataclass
class Survivors(Table):
    """Places at which a simulated infection persisted, with a state on its attractor."""

    line: np.ndarray
    value: np.ndarray
    state: np.ndarray
    time: np.ndarray


class Survey:
    """Branches start at each invasion, then from Newton's method and simulation at probes."""

    def __init__(self, equilibria: LineEquilibria, invasion: Invasion, detail: int = 16) -> None:
        self.equilibria, self.invasion, self.detail = equilibria, invasion, detail
        self.lines, self.along = equilibria.lines, equilibria.along
        self.probes = np.tile(self.along.grid(max(_PROBES, detail // 3)), (self.lines.count, 1))
        self.grows = invasion.growing.hold(self.probes)
        none, no_points = np.zeros(0, int), np.zeros((0, len(equilibria.spreading)))
        self.nodes = Nodes(none, none, no_points, no_points, np.zeros(0), np.zeros(0))
        self.survivors = Survivors(none, np.zeros(0), equilibria.states(no_points), np.zeros(0))
        # The places at which a seed grows, but every simulated infection ended.
        self.ended = Spans(none, np.zeros(0), np.zeros(0))
        # The lines on which an infection persists off every branch, or cannot be run.
        self.untraced, self.failed = np.zeros((2, self.lines.count), bool)
        if not equilibria.spreading.any():
            return
        if not self.lines.forced:
            self._from_invasion()
            self._from_newton()
        self._from_simulation()
        self._from_foci()

    def _add(self, line: np.ndarray, point: np.ndarray, tangent: np.ndarray) -> None:
        if len(line):
            nodes = trace(self.equilibria, line, point, tangent, self.detail)
            nodes.branch += self.nodes.branch.max(initial=-1) + 1
            self.nodes = self.nodes.joined(nodes)

    def _from_invasion(self) -> None:
        equilibria, along, crossings = self.equilibria, self.along, self.invasion.crossings
        if not len(crossings):
            return
        line, spreading = crossings.line, equilibria.spreading
        [healthy] = self.lines.infected_starts(line, crossings.value, (0.0,))
        guess = equilibria.points(healthy, crossings.value)
        size = guess[:, :-1].sum(axis=1)
        seed = 1e-10 * np.where(size > 0, size, 1.0)
        normal = np.tile(spreading.astype(float), (len(line), 1))
        point, tangent = np.full((2, *guess.shape), np.nan)
        active = np.arange(len(line))
        # The seed is sized so that the branch starts within the tolerance of the invasion.
        for _ in range(3):
            guess[np.ix_(active, spreading)] = seed[active, None] / spreading.sum()
            point[active], tangent[active] = equilibria.correct(
                line[active], guess[active], normal[active], rounds=10
            )
            reach = equilibria.infection(point) / equilibria.infection(tangent)
            offset = np.abs(tangent[:, -1]) * reach / along.size(crossings.value)
            active = np.flatnonzero(~(offset < 1e-7))
            seed *= np.nan_to_num(3e-8 / offset, nan=1e-5)
        usable = (along.low <= point[:, -1]) & (point[:, -1] <= along.high)
        self._add(line[usable], point[usable], tangent[usable])

    def _covered(self, chosen: np.ndarray) -> np.ndarray:
        """Which probes lie on a step whose two nodes are both `chosen`."""
        nodes, step = self.nodes, self.nodes.steps
        step = step[chosen[step] & chosen[step + 1]]
        ends = np.sort([nodes.value[step], nodes.value[step + 1]], axis=0)
        slack = 1e-6 * self.along.size(ends)
        return Spans(nodes.line[step], ends[0] - slack[0], ends[1] + slack[1]).hold(self.probes)

    def _open(self) -> np.ndarray:
        """The probes at which no branch accounts for what an infection does."""
        nodes = self.nodes
        stable = nodes.lead < 0
        # A seed that grows round an unstable focus ends on a cycle, which need not be found.
        return ~np.where(
            self.grows, self._covered(stable | (nodes.ringing > 0)), self._covered(stable)
        )

    def _from_newton(self) -> None:
        # The ends and the middle first: one equilibrium usually leads to the whole branch.
        count = self.probes.shape[1]
        for columns, only_growing in (([0, count // 2, count - 1], False), (range(count), True)):
            wanted = self._open() & np.isin(np.arange(count), columns)
            # Where no seed ever grows, no invasion leads to the branch, so the search is wider.
            wanted &= self.grows | ~self.grows.any(axis=1, keepdims=True) | (not only_growing)
            line, probe = np.nonzero(wanted)
            if len(line):
                value = self.probes[line, probe]
                places, states = self.lines.equilibria(line, value)
                self._follow(line[places], self.equilibria.points(states, value[places]))

    def _from_simulation(self) -> None:
        wanted = self._open()
        if self.equilibria.hosts_can_vanish:  # what winds out from a focus may then end at zero
            wanted |= ~self._covered(self.nodes.lead < 0)
        # Far from an infection that is already known, every third probe will do.
        known = np.pad(~wanted | self.grows, ((0, 0), (1, 1)))
        sparse = np.arange(wanted.shape[1])[::-1] % 3 == 0
        wanted &= sparse | known[:, :-2] | known[:, 2:] | ~known.any(axis=1, keepdims=True)
        line, probe = np.nonzero(wanted)
        if not len(line):
            return
        value, grows = self.probes[line, probe], self.grows[line, probe]
        if self.lines.forced:  # a seed that grows is all that there is to know
            line, probe, value, grows = (x[~grows] for x in (line, probe, value, grows))
            if not len(line):
                return
        starts = self.lines.infected_starts(line, value, (_HEAVY, _MODERATE))
        starts.append(self.lines.own_start(line, value))
        lines, values = np.tile(line, len(starts)), np.tile(value, len(starts))
        fate = self.lines.run(lines, values, np.concatenate(starts), _BRIEF)
        lives, rests = fate.persists, fate.outcome == Outcome.endemic
        if not self.lines.forced:
            guess = self.equilibria.points(fate.centre[lives], values[lives])
            found = self.equilibria.search(lines[lives], guess)
            self._follow(lines[lives], found)
            rests[lives] &= self._is_traced(lines[lives], found) & np.isfinite(found[:, 0])

        outcome, still_open = fate.outcome.reshape(len(starts), -1), self._open()[line, probe]
        persists = lives.reshape(outcome.shape).any(axis=0)
        dies = (outcome[:-1] == Outcome.disease_free).any(axis=0) & ~persists
        self.ended = Spans(line, value, value)[grows & dies & (value != 0)]
        # A rate of zero at the end of a range often leaves the equations with no equilibrium.
        on_a_branch = rests.reshape(outcome.shape).any(axis=0)
        self.untraced[line[grows & ~dies & still_open & ~on_a_branch & (value != 0)]] = True
        self.failed[line[~grows & (outcome == Outcome.failed).all(axis=0) & (value != 0)]] = True
        # On a line where growth does not vouch for persistence, every survivor counts.
        doubted = np.isin(line, self.ended.line) & ~self._covered(self.nodes.lead < 0)[line, probe]
        places = np.flatnonzero(persists & ((still_open & ~grows) | doubted))
        kept = places + len(line) * lives.reshape(outcome.shape).argmax(axis=0)[places]
        self.survivors = Survivors(lines[kept], values[kept], fate.state[kept], fate.time[kept])

    def _from_foci(self) -> None:
        """Look for cycles round the unstable foci that no seed and no Hopf point leads to."""
        nodes = self.nodes[np.isin(self.nodes.line, self.nodes.line[self.nodes.ringing > 0])]
        nodes = nodes[~self.invasion.growing.hold_at(nodes.line, nodes.value)]
        nodes = nodes[(nodes.ringing > 0) & ~np.isin(nodes.line, nodes.line[nodes.lead < 0])]
        if not len(nodes):
            return
        start = self.equilibria.states(nodes.point * (1 + NUDGE * self.equilibria.spreading))
        start = self.equilibria.with_totals(nodes.line, nodes.value, start)
        fate = self.lines.run(nodes.line, nodes.value, start, _BRIEF)
        found = Survivors(nodes.line, nodes.value, fate.state, fate.time)[fate.persists]
        self.survivors = self.survivors.joined(found)

    def _follow(self, line: np.ndarray, point: np.ndarray) -> None:
        """Trace, both ways, the branches through those of some equilibria that are new."""
        found = np.isfinite(point).all(axis=1)
        line, point = line[found], point[found]
        for _ in range(_MAX_BRANCHES):
            new = ~self._is_traced(line, point)
            line, point = line[new], point[new]
            if not len(line):
                return
            first = np.unique(line, return_index=True)[1]
            normal = np.zeros((len(first), point.shape[1]))
            normal[:, -1] = 1.0
            start, tangent = self.equilibria.correct(line[first], point[first], normal)
            usable = np.flatnonzero(np.isfinite(start[:, 0]))
            start[:, -1] = point[first, -1]
            both = np.tile(usable, 2)
            ways = np.repeat([1.0, -1.0], len(usable))[:, None]
            self._add(line[first][both], start[both], tangent[both] * ways)
            line, point = np.delete(line, first), np.delete(point, first, axis=0)

    def _is_traced(self, line: np.ndarray, point: np.ndarray) -> np.ndarray:
        nodes, steps = self.nodes, self.nodes.steps
        traced = np.zeros(len(line), bool)
        before, after = nodes.value[steps], nodes.value[steps + 1]
        for value in np.unique(point[np.isfinite(point[:, -1]), -1]):
            here = np.flatnonzero(point[:, -1] == value)
            across = steps[(before - value) * (after - value) <= 0]
            across = across[np.argsort(nodes.line[across])]
            first, last = (np.searchsorted(nodes.line[across], line[here] + x) for x in (0, 1))
            while (left := first < last).any():
                here, first, last = here[left], first[left], last[left]
                ends = nodes.point[across[first]], nodes.point[across[first] + 1]
                traced[here] |= is_between(point[here], *ends)
                first = first + 1
        return traced
