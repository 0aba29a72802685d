"""The direct search for endemic equilibria, which needs no start to lie in their basins.

Maps with several starts and `boundary` both use it, so that they see the same equilibria.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from episweep.dynamics.attractors.levels import Scan
from episweep.dynamics.attractors.starts import infect, sustain
from episweep.dynamics.equilibria import GROWTH, PACE, Equilibria
from episweep.dynamics.margins import BYSTANDER_DECADES, HEAVY, SEED, TRACE
from episweep.model.structure.hosts import hosts_of
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System

# The shares of infected hosts in the guesses for an equilibrium that no scan leads to.
_SHARES = (0.5, 1e-2, 1e-4, 1e-6)
# Beyond this many strains and self-reproducing compartments, not every mix of them is tried.
_MAX_MIXED = 4
# The most entries of the Jacobians that are held at once, which then stay in the cache.
_CELLS = 2**17


def equilibria_of(system: System, values: Values) -> Equilibria:
    """The equations of the equilibria at fixed parameters, whose points end in a 0."""
    return Equilibria(system, {PACE: 1.0, **values}, GROWTH, lambda growth: 1 + np.abs(growth))


def find_equilibria(
    system: System, values: Values, healthy: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Endemic equilibria, stable or not and some of them twice: the point of each, and its state.

    `healthy` is the disease-free state of each point. States have the points last.
    """
    count, size = healthy.shape[1], len(system.rates)
    points, states = [np.zeros(0, int)], [np.zeros((size, 0))]
    step = max(256, _CELLS // (size + 1) ** 2)
    for first in range(0, count if structure_of(system).spreading else 0, step):
        part = slice(first, first + step)
        with np.errstate(all="ignore"):
            for line, state in _Search(system, select(values, part), healthy[:, part]).run():
                points.append(first + line)
                states.append(state)
    return np.concatenate(points), np.hstack(states)


class _Search:
    def __init__(self, system: System, values: Values, healthy: np.ndarray) -> None:
        self.system, self.healthy, self.hosts = system, healthy, hosts_of(system)
        self.values, self.strains = values, structure_of(system).strains
        self.heavy = infect(system, values, healthy, HEAVY)
        self.seed = infect(system, values, healthy, SEED)
        spreading = structure_of(system).spreading
        block = system.jacobian_at(spreading, system.at(values, self.seed), healthy.shape[1])
        # The growth rate is measured against the infection's own fastest rate.
        fastest = np.nan_to_num(np.abs(np.einsum("kii->ki", block)).max(axis=1), posinf=0.0)
        pace = np.where(fastest > 0, fastest, 1.0)
        self.equilibria = equilibria_of(system, {**values, PACE: pace})
        # This bounds the growth of the seed, so Newton's method comes down on its leading mode.
        seeds = self.seed[system.rows(spreading)].T
        per_head = np.einsum("kij,kj->ki", block, seeds) / seeds
        self.seed_growth = np.nan_to_num(per_head.max(axis=1) / pace, posinf=0.0)
        # What can be absent for good. Each mix of these has equilibria of its own.
        self.parts = [*self.strains, *((name,) for name in self.hosts.self_reproducing)]
        self.groups = [self.equilibria.marks(part) for part in self.parts]

    def run(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for line, guess in itertools.chain(self._scanned(), self._guessed()):
            point = self.equilibria.search(line, guess, self.groups)
            found = ~np.isnan(point[:, 0])
            yield line[found], self.equilibria.states(point[found]).T

    def _points(self, state: np.ndarray, present: tuple[tuple[str, ...], ...]) -> np.ndarray:
        point = self.equilibria.points(state.T, np.zeros(state.shape[1]))
        for part, group in zip(self.parts, self.groups, strict=True):
            if part not in present:
                point[:, group] = 0.0
        return point

    def _scanned(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each strain on its own, and then beside whatever else lives without infection."""
        scan, others = Scan(self.equilibria, self.groups), self.parts[len(self.strains) :]
        rows = self.system.rows(self.hosts.self_reproducing)
        # Of one that dies out without infection, `healthy` holds only a trace of the start.
        own = self.system.start(self.values, self.healthy.shape[1])
        lives = (self.healthy[rows] > 2 * TRACE * own[rows]).any(axis=0)
        for strain in self.strains:
            for present, chosen in (((strain,), np.ones_like(lives)), ((strain, *others), lives)):
                seed, line = self._points(self.seed, present), np.flatnonzero(chosen)
                seed[:, -1] = self.seed_growth
                top = self.equilibria.infection(self._points(self.heavy, present))
                yield scan.zeros(line, seed[line], top[line])

    def _guessed(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Guesses for strains that coexist, and for bystanders at other levels than the scan's."""
        system, bystanders = self.system, self.hosts.bystanders
        if len(self.strains) == 1 and not bystanders:
            return
        count, rows = self.healthy.shape[1], system.rows(bystanders)
        usual = np.fmax(self.healthy, system.start(self.values, count))[rows]
        decades = (0, BYSTANDER_DECADES, -BYSTANDER_DECADES) if bystanders else (0,)
        for share, decade in itertools.product(_SHARES, decades):
            state = infect(system, self.values, self.healthy, share)
            state[rows] = np.where(usual > 0, usual, 1.0) * 10.0**decade
            sustain(system, self.values, state, system.uninfected)
            for present in self._mixes():
                yield np.arange(count), self._points(state, present)

    def _mixes(self) -> Iterator[tuple[tuple[str, ...], ...]]:
        count = len(self.parts)
        sizes = range(1, count + 1) if count <= _MAX_MIXED else (2, count - 1, count)
        # With no other bystanders to vary, the scan has seen all there is of a lone strain.
        lone = self.hosts.bystanders != self.hosts.self_reproducing
        for size in sizes:
            for mix in itertools.combinations(self.parts, size):
                if mix[0] in self.strains and (size > 1 or lone):
                    yield mix
