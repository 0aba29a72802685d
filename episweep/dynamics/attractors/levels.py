"""Endemic equilibria, bracketed by a scan of the level of infection.

Hold the infection at a level, and let all else come to rest. The rate at which the infection would
then grow depends on the level alone, and each of its zeros is an equilibrium. Those at which the
growth falls through zero are the ones that can be stable. So a search in many dimensions becomes a
search along a line, which finds an equilibrium however narrow its basin is.
"""

from dataclasses import dataclass

import numpy as np

from episweep.dynamics.equilibria import Equilibria, kept_positive, longest
from episweep.dynamics.margins import LEVEL_HALVINGS, LEVEL_RATIO

# Newton's method stops at a step this short, which leaves an error of about its square.
_ROUGH, _EXACT = 0.03, 1e-4
_MAX_ITERATIONS = 12
# No compartment is predicted to change as a higher power of the level than this.
_MAX_POWER = 3.0
# How far the scan goes on beyond its top, in levels, while the infection would still grow.
_BEYOND = 8
# Halvings of a bracket, after which Newton's method has a good start.
_NARROWED = 2


@dataclass
class _Nodes:
    """Held infections: their points, and the slopes of those by the logarithm of the level."""

    point: np.ndarray
    slope: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "_Nodes":
        return _Nodes(self.point[index], self.slope[index])

    def __setitem__(self, index: np.ndarray, other: "_Nodes") -> None:
        self.point[index], self.slope[index] = other.point, other.slope

    @property
    def grows(self) -> np.ndarray:
        return self.point[:, -1] > 0

    @property
    def rises(self) -> np.ndarray:
        return self.slope[:, -1] > 0


@dataclass(frozen=True)
class Scan:
    """`equilibria` has GROWTH as its parameter. `groups` are as in its `newton_step`."""

    equilibria: Equilibria
    groups: list[np.ndarray]

    def zeros(
        self, line: np.ndarray, seed: np.ndarray, top: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A line and a point near each falling zero, from a light `seed` up to the level `top`."""
        now, found = self._held(line, seed.copy(), _EXACT), []
        levels = np.log(top / self.equilibria.infection(seed)) / np.log(LEVEL_RATIO)
        for index in range(int(np.nanmax(levels, initial=0)) + _BEYOND):
            going = (index < levels) | (now.grows & (index < levels + _BEYOND))
            line, now, levels = line[going], now[going], levels[going]
            if not len(line):
                break
            after = self._held(line, self._predicted(now, LEVEL_RATIO), _ROUGH)
            worth = _may_fall_through_zero(now, after, np.log(LEVEL_RATIO))
            found.append((line[worth], now[worth], after[worth]))
            now = after
        if not found:
            return line[:0], seed[:0]
        low, high = (_joined([one[side] for one in found]) for side in (1, 2))
        return self._narrowed(np.concatenate([one[0] for one in found]), low, high)

    def _narrowed(
        self, line: np.ndarray, low: _Nodes, high: _Nodes
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bisect each gap, first for a turn that crosses zero, and then for the zero itself."""
        active, ratio = np.arange(len(line)), LEVEL_RATIO
        bracketed = np.zeros(len(line), int)
        for _ in range(LEVEL_HALVINGS):
            if not len(active):
                break
            ratio = np.sqrt(ratio)
            left, right = low[active], high[active]
            middle = self._held(line[active], self._predicted(left, ratio), _EXACT)
            onward = np.where(
                left.grows,
                middle.grows & ~(right.grows & middle.rises),
                middle.grows | middle.rises,
            )
            low[active[onward]], high[active[~onward]] = middle[onward], middle[~onward]
            bracketed[active] += left.grows & ~right.grows
            worth = _may_fall_through_zero(low[active], high[active], np.log(ratio))
            active = active[worth & (bracketed[active] < _NARROWED)]
        crossed = low.grows & ~high.grows
        # From beside a turn, Newton's method could leap to the zero on its other side.
        start = np.where(high.rises[:, None], low.point, high.point)[crossed]
        start[:, -1] = 0.0
        return line[crossed], start

    def _predicted(self, nodes: _Nodes, ratio: float) -> np.ndarray:
        """Points at a higher level, with each compartment taken to follow a power of it."""
        power = np.nan_to_num(nodes.slope / nodes.point).clip(-_MAX_POWER, _MAX_POWER)
        point = nodes.point * ratio**power
        point[:, -1] = nodes.point[:, -1] + np.nan_to_num(nodes.slope[:, -1]) * np.log(ratio)
        self._set_level(point, ratio * self.equilibria.infection(nodes.point))
        return np.asarray(point)

    def _set_level(self, point: np.ndarray, level: np.ndarray) -> None:
        point[:, self.equilibria.spreading] *= (level / self.equilibria.infection(point))[:, None]

    def _held(self, line: np.ndarray, point: np.ndarray, tolerance: float) -> _Nodes:
        """Let all else come to rest at the level of each point. A failed step is not taken."""
        equilibria, active = self.equilibria, np.arange(len(line))
        level, slope = equilibria.infection(point), np.full(point.shape, np.nan)
        normal = equilibria.spreading.astype(float)
        for _ in range(_MAX_ITERATIONS):
            if not len(active):
                break
            now = point[active]
            step, tangent, scale = equilibria.newton_step(line[active], now, normal, self.groups)
            moved, tangent = longest(step), tangent * scale
            now = kept_positive(now, np.where(np.isfinite(moved)[:, None], step * scale, 0.0))
            self._set_level(now, level[active])
            point[active] = now
            slope[active] = tangent * (level[active] / equilibria.infection(tangent))[:, None]
            active = active[moved > tolerance]
        return _Nodes(point, slope)


def _may_fall_through_zero(low: _Nodes, high: _Nodes, width: float) -> np.ndarray:
    """Whether the growth does so between two levels, or turns there near enough to zero to."""
    hump = ~low.grows & ~high.grows & low.rises & ~high.rises
    dip = low.grows & high.grows & ~low.rises & high.rises
    # Twice the steeper slope, kept up over the whole gap, is far more than a smooth turn can gain.
    reach = 2 * width * np.maximum(np.abs(low.slope[:, -1]), np.abs(high.slope[:, -1]))
    near = np.minimum(np.abs(low.point[:, -1]), np.abs(high.point[:, -1])) < reach
    return np.asarray((low.grows & ~high.grows) | ((hump | dip) & near))


def _joined(parts: list[_Nodes]) -> _Nodes:
    return _Nodes(np.vstack([x.point for x in parts]), np.vstack([x.slope for x in parts]))
