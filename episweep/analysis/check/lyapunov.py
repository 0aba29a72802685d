"""Whether a function V ever rises along the flow.

Its derivative is taken symbolically. At each point, states are sampled, and the points that come
nearest to a rise are then searched by differential evolution (Storn and Price 1997).
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp

from episweep.analysis.check.claims import FINAL, Claim, gross
from episweep.analysis.check.evidence import Evidence
from episweep.analysis.check.findings import Finding
from episweep.analysis.check.region import Region
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.dynamics.long_run import long_runs
from episweep.dynamics.margins import LYAPUNOV_ROUNDING
from episweep.model.language.derived_names import r0_name
from episweep.model.structure.assembly import system_of
from episweep.model.structure.totals import totals_of
from episweep.model.symbolic.algebra import TIME, Expr, Larger, expanded_size, opened
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.system import System, derivative
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import Outcome

# Interior, faces, and near each of three centres: the end of the run, no infection, the start.
_KINDS = 5
# A block of points shares this many sampled states, within these limits for each point.
_STATES, _FEWEST, _MOST = 2**19, 80, 10_000
# The points of a block that are searched, the size of each one's population, and its generations.
_SEARCHED, _MEMBERS, _GENERATIONS = 36, 40, 100
# A rise is carried to so many neighbouring points, where it is sought for so many generations.
_NEIGHBOURS, _SPREADING_GENERATIONS = 9, 8
# The most numbers of a batch of states, which then stays in the cache.
_CELLS = 2**16
# Opening its brackets cancels terms of the derivative exactly. It is worth up to so many terms.
_MOST_OPENED = 400
# Scores lie from -1 to 1 where V does not rise. They are below where a state is outside the region.
_RISES, _OUTSIDE = 2.0, -2.0


class Rises(NamedTuple):
    """What was found at each point, and the state and time at which V rose most plainly."""

    findings: np.ndarray
    state: np.ndarray
    slope: np.ndarray
    # The size of the terms of the slope.
    scale: np.ndarray
    # The values that V used there.
    values: Values


@dataclass(frozen=True)
class _Slope:
    """dV/dt, and the sizes against which it is measured."""

    value: Expr
    # With none of its terms cancelling; and with the part of each compartment netted first.
    gross: Expr
    net: Expr
    # How far it moves with a relative error in each value that was computed, such as final_S.
    errors: tuple[Expr, ...]


@functools.lru_cache(maxsize=16)
def slope_of(system: System, function: Expr, computed: frozenset[str] = frozenset()) -> _Slope:
    parts = [derivative(function, x) * system.rates[name] for name, x in system.symbols.items()]
    value = sp.Add(*parts, derivative(function, TIME))
    value = opened(value) if expanded_size(value) <= _MOST_OPENED else value
    errors = (derivative(value, x) * x for x in map(sp.Symbol, sorted(computed)))
    return _Slope(value, gross(value), sp.Add(*(Larger(x, -x) for x in parts)), tuple(errors))


@np.errstate(all="ignore")
def find_rises(claim: Claim, evidence: Evidence, tolerance: float, rounding: float | None) -> Rises:
    """`tolerance` is the error of computed values. `rounding` replaces that of the arithmetic."""
    system, count = system_of(evidence.run.model), evidence.count
    finals = [FINAL + name for name in system.rates if FINAL + name not in system.defaults]
    uses_finals = not claim.names.isdisjoint(finals)
    outcome, final = evidence.to_the_end if uses_finals else (evidence.outcome, evidence.final)
    ends = {FINAL + name: row for name, row in zip(system.rates, final, strict=True)}
    values = {**{name: ends[name] for name in finals}, **evidence.values}
    findings = np.full(count, Finding.pending, np.int8)
    if uses_finals:
        cycles = (outcome == Outcome.oscillating) | evidence.reaches(Outcome.oscillating)
        findings[cycles] = Finding.not_at_rest
        findings[outcome == Outcome.undecided] = Finding.unsettled
        findings[outcome == Outcome.failed] = Finding.failed
    points = np.flatnonzero((findings == Finding.pending) & (evidence.outcome != Outcome.pending))

    computed = claim.names.intersection([*finals, r0_name(evidence.run.model)])
    slope = slope_of(system, claim.function, frozenset(computed))
    # A state may lie beyond the true edge of such a region by the error of the final values.
    inexact = any(x.startswith(FINAL) for one in claim.comparisons for x in one.names & computed)
    share = rounding or (tolerance if inexact else LYAPUNOV_ROUNDING)
    state, found = np.full((len(system.rates) + 1, count), np.nan), np.full((2, count), np.nan)
    for group, _, reduced in long_runs(system, select(evidence.inputs, points), len(points)):
        if not len(own := points[group]):
            continue
        chosen = select(values, own)
        rest = Reproduction(system, select(evidence.inputs, own), len(own)).disease_free()
        healthy = [rest.get(name, np.zeros(len(own))) for name in system.rates]
        totals = totals_of(system if timing_of(system).depends_on_time else reduced)
        centres = np.array([final[:, own], healthy, evidence.start[:, own]])
        region = Region(system, claim, totals, chosen, centres)
        findings[own], state[:, own] = _Search(region, slope, tolerance, share).run(
            evidence.run.varied
        )
        at = system.at(chosen, state[:-1, own], state[-1, own])
        found[:, own] = stacked([slope.value, slope.gross], at, len(own))
    return Rises(findings, state, found[0], found[1], values)


class _Search:
    """A batch of states is (row, point, member), and its scores are (which, point, member)."""

    def __init__(self, region: Region, slope: _Slope, tolerance: float, share: float) -> None:
        self.region, self.slope, self.tolerance, self.share = region, slope, tolerance, share
        self.random = np.random.default_rng(0)
        size, self.count = region.sizes.shape
        # The best of each point so far.
        self.score = np.full((2, self.count), -np.inf)
        self.state = np.full((size + 1, self.count), np.nan)

    def run(self, varied: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The finding and the worst state of each point."""
        region, score = self.region, self.score
        points = np.flatnonzero(region.claim.may_hold(region.values, self.count, region.system))
        each = int(np.clip(_STATES // max(len(points), 1), _FEWEST, _MOST)) // _MEMBERS
        for part in self._parts(len(points), each * _MEMBERS):
            self._sampled(points[part], each)
        # Those that come nearest to a rise by either score, and those in which it is plainest.
        ranks = (-np.where(score < _RISES, score, -np.inf)[:, points], -score[:1, points])
        order = np.vstack([rank.argsort(axis=1, kind="stable") for rank in ranks])
        worst = points[np.unique(order[:, : _SEARCHED // 3])]
        for which in (0, 1) if len(worst) else ():
            each = max(2, 2**14 // (len(worst) * _MEMBERS))
            states, scores = self._sampled(worst, each)
            # The best of each run of samples, so that the members are of every kind.
            best = scores[which].reshape(len(worst), _MEMBERS, each).argmax(axis=-1)
            chosen = slice(None), np.arange(len(worst))[:, None], best + each * np.arange(_MEMBERS)
            self._evolve(worst, states[chosen], scores[chosen], which, _GENERATIONS)
        if varied and 0 < np.count_nonzero(score[0] >= _RISES) < len(points):
            self._spread(points, np.array([region.values[name] for name in varied])[:, points])
        cases = {
            Finding.rises: score[0] >= _RISES,
            Finding.never_rises: score[0] > _OUTSIDE,
            Finding.no_value: score[0] == _OUTSIDE,
        }
        self.state[-1] *= region.uses_time
        return np.select(list(cases.values()), list(cases), Finding.outside), self.state

    def _parts(self, points: int, members: int) -> Iterator[slice]:
        step = max(1, _CELLS // (members * len(self.state)))
        return (slice(first, first + step) for first in range(0, points, step))

    def _sampled(self, points: np.ndarray, each: int) -> tuple[np.ndarray, np.ndarray]:
        line = np.repeat(points, each * _MEMBERS)
        kind = np.tile(np.repeat(np.arange(_MEMBERS) % _KINDS, each), len(points))
        state = self.region.sample(line, kind, self.random)
        return self._tried(points, state.reshape(len(state), len(points), -1))

    def _spread(self, points: np.ndarray, varied: np.ndarray) -> None:
        """Carry each rise to the neighbouring points, and on from there, as far as it reaches."""
        from scipy.spatial import KDTree
        from scipy.stats import rankdata

        places, nearest = rankdata(varied, axis=1).T, min(_NEIGHBOURS, len(points))
        neighbours = points[KDTree(places).query(places, nearest, eps=1.0)[1]]
        fresh = self.score[0] >= _RISES
        while len(
            due := np.flatnonzero(fresh[neighbours].any(axis=1) & (self.score[0, points] < _RISES))
        ):
            before = self.score[0] >= _RISES
            for part in self._parts(len(due), 2 * nearest):
                own, donors = points[due[part]], neighbours[due[part]]
                # A state is carried over as it lies to the population, and as it lies to the end.
                sizes, ends = self.region.sizes, self.region.centres[0]
                factors = np.concatenate([x[:, own, None] / x[:, donors] for x in (sizes, ends)], 2)
                states = np.tile(self.state[:, donors], 2)
                states[:-1] *= np.where((factors > 0) & (factors < np.inf), factors, 1.0)
                self._evolve(own, *self._tried(own, states), 0, _SPREADING_GENERATIONS)
            fresh = (self.score[0] >= _RISES) & ~before

    def _tried(self, points: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some states, once they are on the region's surfaces, with their scores."""
        line = np.repeat(points, states.shape[2])
        flat = self.region.projected(line, states.reshape(len(states), -1))
        states, scores = (
            flat.reshape(states.shape),
            self._scores(line, flat).reshape(2, len(points), -1),
        )
        best = states[:, np.arange(len(points)), scores[0].argmax(axis=-1)]
        better = scores[0].max(axis=-1) > self.score[0, points]
        self.state[:, points[better]] = best[:, better]
        self.score[:, points] = np.maximum(self.score[:, points], scores.max(axis=-1))
        return states, scores

    def _scores(self, line: np.ndarray, state: np.ndarray) -> np.ndarray:
        """Two measures of how near V is to rising.

        Against its gross terms, the slope fades at an equilibrium, which then draws any search.
        Against its net terms it does not, but it is flat if V holds one compartment.
        """
        region, slope, at = self.region, self.slope, self.region.at(line, state)
        wanted = [region.claim.function, slope.value, slope.gross, slope.net]
        function, value, whole, net = stacked(wanted, at, len(line))
        # A term that has no value may stand behind a comparison that hides it.
        np.copyto(whole, net, where=~np.isfinite(whole))
        excess = value - self.share * whole
        shortfall = region.shortfall(at, len(line))
        usable = (shortfall == 0) & np.isfinite(function) & np.isfinite(excess)
        if len(rising := np.flatnonzero(usable & (excess > 0))):
            there = select(at, rising)
            errors = np.abs(np.nan_to_num(stacked(slope.errors, there, len(rising)))).sum(axis=0)
            excess[rising] -= self.tolerance * errors
        scores = np.nan_to_num(excess / np.array([whole, net])).clip(-1, 1)
        if len(rising := np.flatnonzero(usable & (excess > 0))):
            scores[:, rising] = _RISES + self._plainness(
                select(at, rising), excess[rising], state[:, rising]
            )
        return np.where(usable, scores, _OUTSIDE - np.where(shortfall > 0, 1 + shortfall, 0.0))

    def _plainness(self, at: Values, slope: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The logarithm of V's relative rise before the state moves far, as a positive score."""
        system, function = self.region.system, self.region.claim.function
        size, *rates = stacked([gross(function), *system.rates.values()], at, len(slope))
        pace = np.abs(rates / state[:-1]).max(axis=0)
        return np.asarray(100 + np.nan_to_num(np.log(slope / (size * pace))).clip(-99, 0))

    def _evolve(
        self, points: np.ndarray, states: np.ndarray, scores: np.ndarray, which: int, rounds: int
    ) -> None:
        """Let the members of each point evolve towards one of the scores."""
        random, shape, rows = self.random, list(scores[0].shape), np.arange(len(points))[:, None]
        for _ in range(rounds):
            logs = np.log(states)
            best = logs[:, rows, scores[which].argmax(axis=1)[:, None]]
            one, other = (logs[:, rows, random.integers(shape[1], size=shape)] for _ in range(2))
            pull = random.uniform(-1, 1, shape).clip(min=0)
            move = pull * (best - logs) + random.random(shape) * (one - other)
            # Half of the moves are steps of any length in a few compartments, to climb a ridge.
            jump = 10 ** random.uniform(-5, 1, shape) * random.normal(size=logs.shape)
            jump *= random.random(logs.shape) < max(0.3, 1.5 / len(logs))
            trial = np.exp(logs + np.where(random.random(shape) < 0.5, move, jump))
            trial[-1] = trial[-1].clip(1e-9, 1e9)
            trial, tried = self._tried(points, trial)
            better = tried[which] > scores[which]
            states[:, better], scores[:, better] = trial[:, better], tried[:, better]
