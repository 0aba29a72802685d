"""Pseudo-arclength continuation of many branches of equilibria at once, each at its own pace."""

from dataclasses import dataclass

import numpy as np

from episweep.analysis.boundary.equilibria import LineEquilibria
from episweep.analysis.boundary.intervals import Table, is_inside
from episweep.dynamics.equilibria import longest
from episweep.dynamics.margins import CORNER

_MAX_STEPS = 600


@dataclass
class Nodes(Table):
    """Equilibria. Those of one branch follow one another."""

    branch: np.ndarray
    line: np.ndarray
    point: np.ndarray
    tangent: np.ndarray
    # What `LineEquilibria.stability` gives: negative where stable.
    lead: np.ndarray
    ringing: np.ndarray

    @property
    def value(self) -> np.ndarray:
        return self.point[:, -1]

    @property
    def steps(self) -> np.ndarray:
        """The nodes that have another after them on their branch."""
        return np.flatnonzero(np.diff(self.branch) == 0)


def trace(
    equilibria: LineEquilibria,
    line: np.ndarray,
    point: np.ndarray,
    tangent: np.ndarray,
    detail: int,
) -> Nodes:
    """Follow each branch one way, to its end or the range's, in `detail` or more steps a range."""
    first = Nodes(np.arange(len(line)), line, point, tangent, *equilibria.stability(line, point))
    tracer, found = _Tracer(equilibria, first, detail), [first]
    outward = np.where(tangent[:, -1] > 0, equilibria.along.high, equilibria.along.low)
    active = np.flatnonzero(point[:, -1] != outward)
    cancel = equilibria.lines.cancel
    for _ in range(_MAX_STEPS + 20 * detail):
        if not len(active) or (cancel and cancel.is_set()):
            break
        reached, active = tracer.step(active)
        found.append(reached)
    nodes = first.joined(*found[1:])
    return nodes[np.argsort(nodes.branch, kind="stable")]


class _Tracer:
    def __init__(self, equilibria: LineEquilibria, first: Nodes, detail: int) -> None:
        self.equilibria, self.along, self.detail = equilibria, equilibria.along, detail
        self.first, self.now = first, first[np.arange(len(first))]
        # The next step: the most that any column may change, as a share of its scale.
        self.length = np.full(len(first), 30.0)
        self.most = equilibria.infection(first.point)
        # How far a correction may reach before the step counts as too long.
        self.bend = min(0.08, 8 / detail**2)

    def step(self, active: np.ndarray) -> tuple[Nodes, np.ndarray]:
        """Try a step on some branches. Gives the nodes reached, and the branches that go on."""
        equilibria, along, now = self.equilibria, self.along, self.now[active]
        scale = equilibria.scale(now.point)
        heading = now.tangent / longest(now.tangent / scale)[:, None]
        corner = self.length[active] < CORNER
        length = np.where(corner, 10 * CORNER, self._allowed(active, heading, scale))
        end = np.where(heading[:, -1] > 0, along.high, along.low)
        left = np.abs((end - now.value) / heading[:, -1])
        lands = left <= length
        length = np.where(lands, left, length)
        guess = now.point + length[:, None] * heading
        guess[lands, -1] = end[lands]

        scale = equilibria.scale(guess)
        normal = heading / scale**2
        # A branch may turn right round at a corner, but the infection still rises or falls.
        normal[corner] = np.outer(equilibria.infection(heading[corner]), equilibria.spreading)
        normal[lands, :-1] = 0.0
        normal[lands, -1] = heading[lands, -1]
        point, tangent = equilibria.correct(now.line, guess, normal)
        point[lands, -1] = end[lands]

        stride, slip = (guess - now.point) / scale, (point - guess) / scale
        strain = np.maximum(
            longest(slip) / np.minimum(self.bend, 0.3 * longest(stride)),
            np.abs(slip[:, -1]) / (0.3 * np.abs(stride[:, -1]) + 0.02 * self.bend),
        )
        good = np.where(corner, longest(slip) < 1e-3, (strain < 1) | (longest(slip) < 1e-10))
        good &= (along.low <= point[:, -1]) & (point[:, -1] <= along.high)
        good &= (point[:, :-1] > -1e-8 * scale[:, :-1]).all(axis=1)
        factor = np.where(good, (0.7 / np.sqrt(strain)).clip(0.7, 30), 0.3)
        self.length[active] = np.where(corner, 1e-3, length * factor)

        line = now.line[good]
        stability = equilibria.stability(line, point[good])
        reached = Nodes(active[good], line, point[good], tangent[good], *stability)
        over = corner & ~good
        over[good] = lands[good] | self._is_over(now[good], reached)
        self._slow_for_hopf(now[good], reached, length[good])
        self.now[reached.branch] = reached
        return reached, active[~over]

    def _allowed(self, active: np.ndarray, heading: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The longest step that neither empties a compartment nor leaps far along the range."""
        pace = heading / scale
        # A branch leaves the disease-free state through decades in which little else moves.
        rise = (3e-3 / np.abs(pace[:, -1])).clip(1.5, 30)
        fall = 0.8 / np.maximum(-pace.T, 0.0, order="C").max(axis=0)
        across = self.along.width / self.detail / np.abs(heading[:, -1])
        return np.asarray(np.minimum.reduce([self.length[active], rise, fall, across]))

    def _slow_for_hopf(self, before: Nodes, after: Nodes, length: np.ndarray) -> None:
        """Where the damping heads for zero, step to just past it, so as to miss no brief spell."""
        ahead = after.ringing / (before.ringing - after.ringing)
        nearing = (ahead > 0) & (before.ringing > -1) & (after.ringing > -1)
        branch = after.branch[nearing]
        limit = np.maximum(1.2 * ahead * length, 2e-3)[nearing]
        self.length[branch] = np.minimum(self.length[branch], limit)

    def _is_over(self, before: Nodes, after: Nodes) -> np.ndarray:
        """Whether a branch has met the disease-free state, run off, or come full circle."""
        equilibria, first = self.equilibria, self.first[after.branch]
        infection = equilibria.infection(after.point)
        most = self.most[after.branch] = np.maximum(self.most[after.branch], infection)
        moved = np.abs(after.value - before.value) / self.along.size(after.value)
        falling = infection < 0.5 * equilibria.infection(before.point)
        over = falling & ((moved < 1e-7) | (infection < 1e-30 * most))
        over |= longest(after.point[:, :-1]) > 1e15 * longest(first.point[:, :-1])
        # The equations may have no solution at the very end, as with a death rate of zero.
        middle = self.along.low + self.along.width / 2
        outward = (after.value - before.value) * (middle - after.value) < 0
        over |= outward & ~is_inside(self.along, after.value) & ~is_inside(self.along, before.value)
        way = np.sign(first.tangent[:, -1])
        passes = (way * (first.value - before.value) > 0) & (way * (after.value - first.value) >= 0)
        return np.asarray(over | (passes & is_between(first.point, before.point, after.point)))


def is_between(point: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each point lies on the step from one node to the other, as far as a chord shows."""
    slack = 0.5 * np.abs(one - other) + 0.02 * np.abs(point) + 1e-12 * longest(point)[:, None]
    inside = (np.minimum(one, other) - slack <= point) & (point <= np.maximum(one, other) + slack)
    return np.asarray(inside.all(axis=1))
