"""R0 by whichever form of the equations suits a model: written out, indexed, or as a trace."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.solve import solve
from episweep.dynamics.invasion.indexed import (
    IndexedReproduction,
    generation_of,
    is_still,
    typical_values,
)
from episweep.dynamics.invasion.reproduction import Reproduction, is_periodic
from episweep.dynamics.invasion.traces import Traces
from episweep.dynamics.long_run import zero_patterns
from episweep.dynamics.margins import DISEASE_FREE_RTOL
from episweep.errors import note
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.lazy import lazy
from episweep.model.indexed.system import IndexedSystem, written_out
from episweep.model.structure.assembly import can_be_written, written_size
from episweep.model.structure.outbreak import renewal_rates, unrenewed
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.system import System
from episweep.outcomes import Outcome

# Beyond this many terms, algebra on the written equations is a long wait.
_SLOW_TERMS = 5000


def reproduction_of(
    system: System,
    values: Values,
    count: int,
    cancel: threading.Event | None = None,
    rtol: float = DISEASE_FREE_RTOL,
) -> Reproduction | IndexedReproduction:
    """R0 and its ingredients, by the indexed equations wherever they will do."""
    if isinstance(system, IndexedSystem) and generation_of(system):
        given = system, {**system.defaults, **values}, count, cancel
        is_seasonal = is_periodic(system.outline)
        found = (
            SeasonalReproduction(*given, rtol=rtol) if is_seasonal else IndexedReproduction(*given)
        )
        if found.healthy is not None:
            return found
    return _written(system, values, count, cancel, rtol)


def _written(
    system: System, values: Values, count: int, cancel: threading.Event | None, rtol: float
) -> Reproduction:
    if isinstance(system, IndexedSystem):
        _announce_writing(system)
    return Reproduction(written_out(system), values, count, cancel, rtol=rtol)


@functools.lru_cache(maxsize=16)
def _announce_writing(system: IndexedSystem) -> None:
    if written_size(system.graph.model) > _SLOW_TERMS and can_be_written(system.graph.model):
        note(
            f"R0 needs these {len(system.rates)} equations written out, which may take minutes. "
            "`run --without R0` leaves it out."
        )


@dataclass
class SeasonalReproduction(IndexedReproduction):
    """The periodic R0 of a model with many groups."""

    rtol: float = DISEASE_FREE_RTOL

    @lazy
    def healthy(self) -> np.ndarray | None:
        return self._traces.healthy if self._traces else None

    @lazy
    def _traces(self) -> Traces | None:
        """None where the disease-free state is not simply where the hosts' own course leads."""
        system, outline, program = self.system, self.system.outline, program_of(self.system)
        timing = program.timing
        if timing.period is None or timing.irregular or program.has_trend or outline.disease_free:
            return None
        period = np.abs(stacked([timing.period], self.values, self.count)[0])
        must_run = bool(system.events) or not is_still(system, tuple(outline.uninfected))
        # A run goes on past whatever switches once. An outbreak is rather judged before that.
        switches_once = any(every.is_infinite for _, every in program.switches)
        if not np.isfinite(period).all() or (
            switches_once and (program.is_outbreak or not must_run)
        ):
            return None
        state = np.array(np.broadcast_to(self.healthy_start(), (len(system.rates), self.count)))
        begin = np.zeros(self.count)
        if must_run:
            typical = typical_values(outline, self.values)
            patterns = zero_patterns(typical, renewal_rates(outline), self.count)
            if not program.is_dense or any(unrenewed(outline, zeros) for _, zeros in patterns):
                return None
            settings = Settings(rtol=self.rtol)
            run = solve(program, settings, self.values, state, cancel=self.cancel)
            if (run.outcome != Outcome.disease_free).any():
                return None
            state, begin, period, sinks = run.state, run.time, run.lap, program.structure.sinks
            state[system.rows(sinks)] = np.nan_to_num(run.final[system.rows(sinks)])
        return Traces(system, self.values, state, begin, period, self.rtol, self.cancel)

    def disease_free(self) -> dict[str, np.ndarray]:
        assert self._traces is not None
        return super().disease_free() | {TIME.name: self._traces.begin}

    def case_shares(self) -> dict[str, float]:
        return {}

    @np.errstate(all="ignore")
    def r0(self) -> np.ndarray:
        assert self._traces is not None
        return self._completed(self._traces.r0(super().r0()), Reproduction.r0)

    @np.errstate(all="ignore")
    def growth(self, state: np.ndarray | None = None) -> np.ndarray:
        assert self._traces is not None
        if state is not None:
            return super().growth(state)
        return self._completed(self._traces.growth(), Reproduction.growth)

    def _completed(
        self, found: np.ndarray, method: Callable[[Reproduction], np.ndarray]
    ) -> np.ndarray:
        """Where no trace has settled, the whole monodromy matrix decides."""
        self.reasons.clear()
        if (left := np.isnan(found)).any() and can_be_written(self.system.graph.model):
            values = select(self.values, left)
            written = _written(self.system, values, int(left.sum()), self.cancel, self.rtol)
            found[left] = method(written)
            self.reasons |= written.reasons
        elif left.any():
            self.reasons.add("a trace of infection does not settle into a pattern over the seasons")
        return found
