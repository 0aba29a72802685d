"""R0 and the growth rate of a model with many groups, with no equation written out."""

import functools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from episweep.dynamics.fate.solve import solve
from episweep.dynamics.invasion.perron import leading_cases, metzler_abscissa, perron_radius
from episweep.dynamics.invasion.remarks import AT_THE_START
from episweep.dynamics.long_run import zero_patterns
from episweep.dynamics.margins import DISEASE_FREE_RTOL, FLOWS_CANCEL, GIVEN_AT_REST
from episweep.kernel.codegen.program import program_of
from episweep.kernel.cutoffs import TRACE
from episweep.kernel.integrate.settings import Settings
from episweep.lazy import lazy
from episweep.model.indexed.graph import Array, Map, Mix, reads_of, upstream
from episweep.model.indexed.infections import sorted_terms
from episweep.model.indexed.shape import indexed_structure
from episweep.model.indexed.slopes import Sparse
from episweep.model.indexed.system import IndexedSystem
from episweep.model.language.definition import bare, formulas
from episweep.model.structure.derived import healthy_system
from episweep.model.structure.disease_free import counted_back
from episweep.model.structure.outbreak import renewal_rates, unrenewed
from episweep.model.symbolic.algebra import TIME, Expr, Gate
from episweep.model.symbolic.evaluate import Value, Values, Walk, select
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import Outcome

# The most entries of F that are worked on at once.
_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Generation:
    """The arrays from which F and V come."""

    system: IndexedSystem
    names: list[str]
    gains: dict[str, Map]
    # The other terms of the rates, or None if they are what is left once `gains` are taken away.
    others: dict[str, Map] | None

    def matrices(self, walk: Walk) -> tuple[Sparse, Sparse]:
        gains = self.system.slopes(self.gains, self.names, walk)
        others = self.system.slopes(self.others or self.system.graph.rates, self.names, walk).plain
        losses = others._replace(values=-others.values)
        if self.others is None:
            gains = gains.plain
            sizes = Sparse.joined([x._replace(values=np.abs(x.values)) for x in (gains, others)])
            losses = Sparse.joined([gains, losses])
            losses.values[np.abs(losses.values) <= FLOWS_CANCEL * sizes.values] = 0.0
            losses = losses.only(np.flatnonzero(losses.values.any(axis=1)))
        return gains, losses

    def parts(self, at: Values, count: int) -> Iterator[tuple[slice, Values]]:
        """The points, a few at a time."""
        mixes = (x for x in upstream(list(self.system.graph.rates.values())) if isinstance(x, Mix))
        pairs = max((x.pairs.size(x.pairs.touched(Walk(at))) for x in mixes), default=0)
        step = max(1, _CELLS // (pairs + 4 * len(self.names)))
        for first in range(0, count, step):
            part = slice(first, min(first + step, count))
            yield part, select(at, part)


@functools.lru_cache(maxsize=16)
def generation_of(system: IndexedSystem) -> Generation | None:
    """None if the new infections cannot be told from the other terms without writing them out."""
    graph, names = system.graph, indexed_structure(system).spreading
    if formulas(graph.model, "new_infections"):
        return Generation(system, names, graph.table("new_infections"), None)
    if (terms := sorted_terms(graph.model)) is None:
        return None
    gains, others = (
        {name: graph.map(pair[side].tree, pair[side].indices) for name, pair in terms.items()}
        for side in (0, 1)
    )
    return Generation(system, names, gains, others)


@dataclass
class IndexedReproduction:
    """As `Reproduction`, for rates that do not repeat. They are taken at t = 0."""

    system: IndexedSystem
    values: Values
    count: int
    cancel: threading.Event | None = None
    reasons: set[str] = field(default_factory=set)
    _cautions: set[str] = field(default_factory=set)

    @lazy
    def healthy(self) -> np.ndarray | None:
        """The disease-free state, in one column if all share it. None if it needs algebra."""
        system, outline = self.system, self.system.outline
        state, given = self.healthy_start(), outline.disease_free
        moving = self._moving(state, FLOWS_CANCEL)
        given_rows = system.rows(system.entries(list(given)))
        if given and self._moving(state, GIVEN_AT_REST)[given_rows].any():
            self._cautions.add(
                "The state under [disease_free] is not at rest without infection. R0 is taken "
                "there all the same. Correct it, or remove it to have it found."
            )
        moving[given_rows] = False
        if not moving.any() and not timing_of(healthy_system(outline)).depends_on_time:
            return state
        moving = np.broadcast_to(moving, (len(state), self.count))
        state = np.array(np.broadcast_to(state, moving.shape))
        typical = typical_values(outline, self.values)
        for part, zeros in zero_patterns(typical, renewal_rates(outline), self.count):
            held, points = unrenewed(outline, zeros), np.arange(self.count)[part]
            rows = system.rows(system.entries(list(held)))
            if moving[rows][:, points].any():
                self._cautions.add(AT_THE_START)
            if held.union(given).issuperset(outline.uninfected):
                continue
            is_timed = timing_of(healthy_system(outline, held)).depends_on_time
            if given or is_timed or system.events or moving[rows][:, points].any():
                return None
            if not self._run_to_rest(state, points[moving[:, points].any(axis=0)]):
                return None
        return state

    def disease_free(self) -> dict[str, np.ndarray]:
        assert self.healthy is not None
        rows = np.broadcast_to(self.healthy, (len(self.healthy), self.count))
        state = dict(zip(self.system.rates, rows, strict=True))
        return {x: state[x] for x in self.system.uninfected} | {TIME.name: np.zeros(self.count)}

    def cautions(self) -> list[str]:
        return sorted(self._cautions)

    def r0(self) -> np.ndarray:
        generation, found = self._generation, np.full(self.count, np.nan)
        if not generation.names or not any(x.expression != 0 for x in generation.gains.values()):
            self.reasons.add("no new infections were found in the equations; give [new_infections]")
            return found
        shared = {name: float(x) for name, x in self.values.items() if not np.ndim(x)}
        guess = _typical_cases(self.system, tuple(sorted((self.system.defaults | shared).items())))
        for part, at in generation.parts(self._at(self.healthy), self.count):
            matrices = generation.matrices(_AtTrace(at, self.system.infected))
            size, count = len(generation.names), part.stop - part.start
            found[part], trapped = perron_radius(*matrices, size, count, guess)
            if trapped.any():
                self.reasons.add("an infected compartment has no net outflow, so V is singular")
        return self._explained(found)

    def case_shares(self) -> dict[str, float]:
        """The leading eigenvector at the one point: how a generation's cases are shared out."""
        cases = _typical_cases(self.system, tuple((x, float(y)) for x, y in self.values.items()))
        if cases is None:
            return {}
        shares = zip(
            self._generation.names, (cases[:, 0] / cases.sum()).round(15).tolist(), strict=True
        )
        shared = dict(shares)
        entered = {bare(name) for name, share in shared.items() if share}
        return {name: share for name, share in shared.items() if bare(name) in entered}

    def seeded(self, share: float) -> np.ndarray:
        """The disease-free state, with a share of its size dealt out to the spreading entries."""
        assert self.healthy is not None
        state = np.array(np.broadcast_to(self.healthy, (len(self.healthy), self.count)))
        rows = self.system.rows(self._generation.names)
        state[rows] = share * np.fmax(state.sum(axis=0), 1.0) / len(rows)
        return state

    def growth(self, state: np.ndarray | None = None) -> np.ndarray:
        """The rate at which a trace of infection grows, by default at the disease-free state."""
        state = self.healthy if state is None else state
        system, generation, found = self.system, self._generation, np.full(self.count, np.nan)
        for part, at in generation.parts(self._at(state), self.count):
            slopes = system.slopes(
                system.graph.rates, generation.names, _AtTrace(at, system.infected)
            )
            found[part] = metzler_abscissa(slopes, len(generation.names), part.stop - part.start)
        return self._explained(found)

    @property
    def _generation(self) -> Generation:
        generation = generation_of(self.system)
        assert generation is not None
        return generation

    def _at(self, state: np.ndarray | None) -> Values:
        assert state is not None
        return self.system.at(self.values, state[:, 0] if state.shape[1] == 1 else state)

    def _explained(self, result: np.ndarray) -> np.ndarray:
        system = self.system
        if not is_still(system, system.outline.infected):
            imports = _rates(system, self._at(self.healthy))[system.rows(system.infected)]
            if (imported := np.broadcast_to((np.abs(imports) > 0).any(axis=0), self.count)).any():
                self.reasons.add("infection comes in from outside, so no state is free of it")
                result[imported] = np.nan
        if not np.isnan(result).any():
            self.reasons.clear()
        elif not self.reasons:
            self.reasons.add("the equations have no value, or no slope, at the disease-free state")
        return result

    def healthy_start(self) -> np.ndarray:
        """The start, with the infected counted back to the groups that they belong to."""
        system, graph = self.system, self.system.graph
        state = system.starts(self.values)
        rows = {name: system.rows(one.entries) for name, one in graph.states.items()}
        for name in system.outline.infected:
            infected = state[rows[name]]
            for taker, worth in counted_back(system.outline, name).items():
                moved = float(worth) * _shared_out(
                    system, infected, name, taker, state[rows[taker]]
                )
                state[rows[taker]] = np.maximum(state[rows[taker]] + moved, 0.0)
            state[rows[name]] = 0.0
        for name, array in graph.table("disease_free").items():
            with np.errstate(all="ignore"):
                given = array.value(Walk(self.values)).reshape(len(rows[name]), -1)
            state = (
                np.repeat(state, self.count, axis=1) if given.shape[1] > state.shape[1] else state
            )
            state[rows[name]] = given
        return state

    def _moving(self, state: np.ndarray, tolerance: float) -> np.ndarray:
        """Where a rate is more than the rounding error that a nudge of the state shows."""
        system = self.system
        if is_still(system, tuple(system.outline.uninfected)):
            return np.zeros((len(state), 1), bool)
        rates = _rates(system, self._at(state))
        rates[system.rows([*system.infected, *indexed_structure(system).sinks])] = 0.0
        if not rates.any():
            return rates != 0
        random, change = np.random.default_rng(0), np.zeros_like(rates)
        for _ in range(3):
            nudged = state * (1 + 1e-3 * random.uniform(-1, 1, (len(state), 1)))
            change += 1e3 * np.abs(_rates(system, self._at(nudged)) - rates)
        return np.asarray(~(np.abs(rates) <= 10 * tolerance * change) & (rates != 0))

    def _run_to_rest(self, state: np.ndarray, points: np.ndarray) -> bool:
        """Run some points without infection, in place. False if any of them cycles."""
        if not len(points):
            return True
        values, settings = select(self.values, points), Settings(rtol=DISEASE_FREE_RTOL)
        run = solve(program_of(self.system), settings, values, state[:, points], cancel=self.cancel)
        known = np.isin(run.outcome, [Outcome.disease_free, Outcome.endemic])
        if not known.all():
            self.reasons.add(
                "without infection the model does not come to rest; give [disease_free]"
            )
        state[:, points] = np.where(known, run.final, np.nan)
        state[self.system.rows(self.system.infected)] = 0.0
        return not (run.outcome == Outcome.oscillating).any()


def typical_values(outline: System, values: Values) -> Values:
    """The values, with each table as one number that is zero only if all its entries are."""
    found: dict[str, Value] = {**outline.defaults, **values}
    for name, value in values.items():
        if name != bare(name) and bare(name) in found:
            found[bare(name)] = np.abs(found[bare(name)]) + np.abs(value)
    return found


@functools.lru_cache(maxsize=16)
def _typical_cases(
    system: IndexedSystem, values: tuple[tuple[str, float], ...]
) -> np.ndarray | None:
    """The leading eigenvector where nothing is varied. Most rates scale it and no more."""
    point = IndexedReproduction(system, dict(values), 1)
    if point.healthy is None:
        return None
    generation = point._generation
    matrices = generation.matrices(_AtTrace(point._at(point.healthy), system.infected))
    return leading_cases(*matrices, len(generation.names))


@functools.lru_cache(maxsize=64)
def is_still(system: IndexedSystem, names: tuple[str, ...]) -> bool:
    """Whether the rates of some arrays are zero without infection, whatever all else is."""
    graph = system.graph
    zeros: set[Array] = {graph.states[name] for name in system.outline.infected}
    for array in upstream(list(graph.rates.values())):
        empty: list[Expr] = [read for read in reads_of(array) if read.array in zeros]
        if isinstance(array, Map):
            is_zero = array.expression.xreplace(dict.fromkeys(empty, sp.S.Zero)) == 0
        else:
            is_zero = bool(empty)
        zeros |= {array} if is_zero else set()
    return zeros.issuperset(graph.rates[name] for name in names)


def _rates(system: IndexedSystem, at: Values) -> np.ndarray:
    """The rates, with one column if all points share them."""
    walk = Walk(at)
    with np.errstate(all="ignore"):
        arrays = [rate.value(walk) for rate in system.graph.rates.values()]
    width = max(math.prod(array.shape[1:]) for array in arrays)
    return np.vstack([np.broadcast_to(x.reshape(len(x), -1), (len(x), width)) for x in arrays])


def _shared_out(
    system: IndexedSystem, amounts: np.ndarray, giver: str, taker: str, present: np.ndarray
) -> np.ndarray:
    """An array's entries as those of another: added over strata that it lacks, and otherwise shared
    in proportion to what is `present`."""
    own, other = (system.graph.strata.dimensions(name) for name in (giver, taker))
    amounts = amounts.reshape(*map(len, own.values()), -1)
    amounts = amounts.sum(axis=tuple(at for at, name in enumerate(own) if name not in other))
    common = [name for name in own if name in other]
    amounts = amounts.transpose(*(common.index(x) for x in other if x in common), -1)
    amounts = amounts.reshape(*(len(one) if x in common else 1 for x, one in other.items()), -1)
    weights = present.reshape(*map(len, other.values()), -1) + TRACE
    spread = tuple(at for at, name in enumerate(other) if name not in common)
    return np.asarray(amounts * (weights / weights.sum(spread, keepdims=True))).reshape(
        present.shape
    )


class _AtTrace(Walk):
    """With no infection, but with each comparison, such as I > 0, as a trace of it makes it."""

    def __init__(self, values: Values, infected: tuple[str, ...]) -> None:
        super().__init__(values)
        self._infected = infected

    @lazy
    def _trace(self) -> Walk:
        return Walk({**self.values, **dict.fromkeys(self._infected, TRACE)})

    def compute(self, node: Expr) -> np.ndarray:
        if isinstance(node, Gate):
            found = self._trace.visit(node)
            return found.reshape(found.shape + (1,) * (super().compute(node).ndim - found.ndim))
        return super().compute(node)
