"""The states at which a Lyapunov function is tested, and samples of them.

A state has a row for each compartment and a last one for the time. `line` gives each state's point.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from episweep.analysis.check.claims import Claim, Comparison, holds
from episweep.dynamics.margins import LYAPUNOV_DECADES_ABOVE, LYAPUNOV_DECADES_BELOW, ON_A_SURFACE
from episweep.model.structure.hosts import bounds_of, hosts_of
from episweep.model.structure.totals import Totals
from episweep.model.symbolic.algebra import TIME, Expr
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.timing import timing_of
from episweep.names import INITIAL

_PROJECTIONS = 12
# The powers of ten between which the time is sampled, if the rates have no period.
_TIMES = (-3, 5)


@dataclass(frozen=True)
class Region:
    """Positive states that meet the claim's condition, and keep the totals of the given start."""

    system: System
    claim: Claim
    totals: Totals
    values: Values
    # States near which to look, as (which, compartment, point). NaN where a point has none.
    centres: np.ndarray

    def at(self, line: np.ndarray, state: np.ndarray) -> Values:
        return self.system.at(select(self.values, line), state[:-1], state[-1])

    @cached_property
    def sizes(self) -> np.ndarray:
        """For each compartment and point, the size of the population that it belongs to."""
        names, moves = list(self.system.rates), hosts_of(self.system).moves
        together = np.array([[x == y or y in moves.get(x, ()) for y in names] for x in names])
        sizes = (together @ np.nan_to_num(self.centres, posinf=0.0)).max(axis=0)
        largest = sizes.max(axis=0)
        return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        least = np.where(self.centres > 0, self.centres, np.inf).min(axis=0)
        low = np.minimum(self.sizes * 10.0**-LYAPUNOV_DECADES_BELOW, 1e-3 * least)
        return low, self.sizes * 10.0**LYAPUNOV_DECADES_ABOVE

    def sample(self, line: np.ndarray, kind: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """States of each `kind`: 0 in the interior, 1 near the faces, then near each centre."""
        shape = len(self.system.rates), len(line)
        sizes = self.sizes[:, line]

        def decades(most: float, *shape: int) -> np.ndarray:
            return np.asarray(10 ** random.uniform(-most, 0, shape))

        shares = random.exponential(size=shape)
        small = (kind == 1) & (random.random(shape) < 0.5)
        shares *= np.where(small, decades(LYAPUNOV_DECADES_BELOW, *shape), 1.0)
        # Most states hold up to twice the usual population, and some far more or fewer.
        far = 10 ** random.uniform(-LYAPUNOV_DECADES_ABOVE, LYAPUNOV_DECADES_ABOVE, len(line))
        total = np.where(random.random(len(line)) < 0.2, far, random.uniform(0, 2, len(line)))
        state = sizes * total * shares / shares.sum(axis=0)

        centre = self.centres[np.maximum(kind - 2, 0), :, line].T
        reach = 3 * decades(4, len(line)) * decades(2, *shape)
        moved = centre * np.exp(reach * random.normal(size=shape))
        moved = np.where(centre == 0, sizes * reach * decades(4, *shape), moved)
        state = np.where((kind >= 2) & np.isfinite(centre), moved, state)
        return np.vstack([state, self._times(line, random)])

    def _times(self, line: np.ndarray, random: np.random.Generator) -> np.ndarray:
        times = 10 ** random.uniform(*_TIMES, len(line))
        if (period := timing_of(self.system).period) is None:
            return times
        [length] = np.abs(stacked([period], select(self.values, line), len(line)))
        phases = length * (random.uniform(1e-9, 1, len(line)) + np.floor(times))
        return np.where(np.isfinite(phases), phases, times)

    @cached_property
    def _surfaces(self) -> list[Comparison]:
        """The equations that a state must meet: conserved totals, and those of the condition."""
        system, found = self.system, []
        starts = [sp.Symbol(INITIAL + name) for name in system.rates]
        for weights in self.totals.weights.tolist():
            left, right = (
                sp.Add(*(weight * x for weight, x in zip(weights, symbols, strict=True)))
                for symbols in (system.symbols.values(), starts)
            )
            found.append(Comparison(left, "==", right))
        equal = (one for one in self.claim.required if one.sign == "==")
        return found + [one for one in equal if system.compartments_in(one.left - one.right)]

    def projected(self, line: np.ndarray, state: np.ndarray) -> np.ndarray:
        """States moved onto the surfaces by Newton's method, in factors, to stay positive."""
        state[:-1] = state[:-1].clip(*(limit[:, line] for limit in self._limits))
        gaps: list[Expr] = [one.left - one.right for one in self._surfaces]
        slopes = [derivative(gap, x) for gap in gaps for x in self.system.symbols.values()]
        active = np.arange(len(line) if gaps else 0)
        for _ in range(_PROJECTIONS):
            if not len(active):
                break
            now = state[:, active]
            table = np.nan_to_num(stacked(gaps + slopes, self.at(line[active], now), len(active)))
            normal = table[len(gaps) :].reshape(len(gaps), -1, len(active))
            gram = np.einsum("ink,nk,jnk->kij", normal, now[:-1], normal)
            # A condition may repeat a conserved total, which would leave no inverse.
            gram += (1e-10 * gram + 1e-300) * np.eye(len(gaps))
            amounts = np.linalg.solve(gram, -table[: len(gaps)].T[..., None])[..., 0]
            step = np.nan_to_num(np.einsum("ink,ki->nk", normal, amounts))
            growth = 1 + np.abs(step)
            state[:-1, active] *= np.where(
                step > 0, growth, 1 / np.minimum(growth * np.exp(step**2), 1e3)
            )
            active = active[np.abs(step).max(axis=0) > 0.01 * ON_A_SURFACE]
        return state

    def shortfall(self, at: Values, count: int) -> np.ndarray:
        """0 within the region, and otherwise a rough distance from it."""
        bounds = [Comparison(bound, ">=", sp.S.Zero) for bound in bounds_of(self.system)]
        met, distance = holds(self.claim, at, count)
        for one in (*self._surfaces, *bounds):
            kept, gap = one.test(at, count)
            met, distance = met & kept, distance + np.where(kept, 0.0, gap)
        return np.where(met, 0.0, np.nan_to_num(distance, nan=1e3).clip(1e-300, 1e3))

    @property
    def uses_time(self) -> bool:
        return timing_of(self.system).depends_on_time or TIME.name in self.claim.names
