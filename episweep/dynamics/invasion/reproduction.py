"""R0, and the growth rate of a seed, at a batch of points."""

import functools
import threading
from dataclasses import dataclass, field

import numpy as np

from episweep.dynamics.disease_free import DiseaseFree, faults_of_given, find_disease_free
from episweep.dynamics.invasion.floquet import Cycles
from episweep.dynamics.invasion.radius import case_shares, radius_at, radius_of
from episweep.dynamics.invasion.remarks import choices, rates_for_r0
from episweep.dynamics.long_run import zero_patterns
from episweep.dynamics.margins import DISEASE_FREE_RTOL
from episweep.dynamics.stability import spectral_abscissa
from episweep.lazy import lazy
from episweep.model.structure.disease_free import disease_free_form
from episweep.model.structure.flows import new_infections
from episweep.model.structure.next_generation import next_generation
from episweep.model.structure.outbreak import renewal_rates
from episweep.model.structure.smearing import between_events
from episweep.model.symbolic.calendars import CommonPeriod
from episweep.model.symbolic.elimination import ClosedForm, Matrix
from episweep.model.symbolic.evaluate import Values, evaluate, matrices, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of


def is_periodic(system: System) -> bool:
    """Whether seasons make R0 the periodic reproduction number."""
    return timing_of(rates_for_r0(system)).period is not None


def r0_remark(system: System) -> str | None:
    """What a reader must know of how R0 is taken, at the model's own values."""
    remarks = []
    if is_periodic(system):
        remarks.append("R0 is the periodic reproduction number, by Floquet theory.")
    elif timing_of(between_events(system)).depends_on_time:
        remarks.append("The rates depend on time: R0 is taken at t = 0.")
    if system.events and not is_periodic(system):
        remarks.append("R0 leaves out the events, but for any that the uninfected alone trigger.")
    return " ".join(remarks + _usual_choices(rates_for_r0(system))) or None


def _usual_choices(system: System) -> list[str]:
    return choices(system, frozenset(x for x in renewal_rates(system) if not system.defaults[x]))


@dataclass
class Reproduction:
    """R0 and its ingredients at `count` points. `reasons` gathers why any of them is NaN."""

    system: System
    values: Values
    count: int
    cancel: threading.Event | None = None
    # The time at which rates that change but do not repeat are held.
    time: float = 0.0
    # The tolerance of the periodic R0.
    rtol: float = DISEASE_FREE_RTOL
    reasons: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.system = rates_for_r0(self.system, self.time)
        self.values = {**self.system.defaults, **self.values}

    @lazy
    def _found(self) -> DiseaseFree:
        found = find_disease_free(self.system, self.values, self.count, self.cancel)
        if not found.complete:
            self.reasons.add(
                "without infection the model does not come to rest or to a cycle; give "
                "[disease_free]"
            )
        return found

    @lazy
    def _cycles(self) -> Cycles | None:
        """The points at which the seasons or the disease-free state go round, if there are any."""
        return Cycles.of(self.system, self.values, self._found, self.rtol, self.cancel)

    @property
    def is_cyclic(self) -> bool:
        """Whether R0 is the periodic reproduction number at any point, and so has no formula."""
        return self._cycles is not None

    def disease_free(self) -> dict[str, np.ndarray]:
        """Each uninfected compartment without infection, and `t`, the time of that state."""
        return self._found.state

    def disease_free_form(self) -> ClosedForm | None:
        """The formulas of that state, if all points share them."""
        [(_, held), *others] = self._found.groups
        return None if others else disease_free_form(self.system, held)

    def cautions(self) -> list[str]:
        """What a reader must know of R0 at these points, beyond `r0_remark`."""
        system, found = self.system, self._found
        patterns = zero_patterns(self.values, renewal_rates(system), self.count)
        made = {choice for _, zeros in patterns for choice in choices(system, zeros)}
        cautions = sorted(made.difference(_usual_choices(system)))
        if found.period is not None and not is_periodic(system):
            cautions.append(
                "Where the model cycles without infection, R0 is the periodic reproduction number "
                "over that cycle."
            )
        return cautions + faults_of_given(system, self.values, found)

    def r0(self) -> np.ndarray:
        matrix = next_generation(self.system)
        if not matrix.names or not any(rate != 0 for rate in new_infections(self.system).values()):
            self.reasons.add("no new infections were found in the equations; give [new_infections]")
            return np.full(self.count, np.nan)
        values, cycles = {**self.values, **self.disease_free()}, self._cycles
        with np.errstate(all="ignore"):
            if cycles is None:
                return self._explained(self._constant(values, self.count), values)
            r0, still = np.empty(self.count), ~np.isfinite(cycles.period)
            r0[still] = self._constant(select(values, still), int(still.sum()))
            r0[~still] = cycles.r0(
                np.flatnonzero(~still), radius_of(matrix, *cycles.means(~still))[0]
            )
        return self._explained(r0, values)

    def case_shares(self) -> dict[str, float]:
        """At the first point, each compartment's share of the new cases: F/V's leading eigenvector.

        It is empty where R0 is not that of one matrix, or is not above zero.
        """
        if self.is_cyclic or not self.r0()[0] > 0:
            return {}
        matrix, at = next_generation(self.system), {**self.values, **self.disease_free()}
        gains, losses = (
            matrices(x, at, self.count)[0] for x in (matrix.infections, matrix.transitions)
        )
        if not np.isfinite([gains, losses]).all():
            return {}
        return dict(zip(matrix.names, case_shares(gains, losses).tolist(), strict=True))

    def growth(self) -> np.ndarray:
        """The rate at which a trace of infection grows.

        At rest it is the Jacobian's, and owes nothing to F and V. Over a cycle it comes from the
        same Floquet multiplier as R0.
        """
        values, cycles = {**self.values, **self.disease_free()}, self._cycles
        with np.errstate(all="ignore"):
            rate = spectral_abscissa(matrices(_invasion_matrix(self.system), values, self.count))
            if cycles is not None:
                points = np.flatnonzero(np.isfinite(cycles.period))
                rate[points] = cycles.growth(points)
        return self._explained(rate, values)

    def _explained(self, result: np.ndarray, values: Values) -> np.ndarray:
        """A result with NaN where no state is free of infection, and a reason for any NaN."""
        for rate in evaluate(next_generation(self.system).imports, values):
            if (imported := np.broadcast_to(np.abs(rate) > 0, self.count)).any():
                self.reasons.add("infection comes in from outside, so no state is free of it")
                result[imported] = np.nan
        if isinstance(period := timing_of(self.system).period, CommonPeriod):
            apart = np.isnan(stacked([period], values, self.count)[0])
            if apart.any():
                self.reasons.add("the seasons have no common period")
                result[apart] = np.nan
        if not np.isnan(result).any():  # what was not found was not needed
            self.reasons.clear()
        elif not self.reasons:
            self.reasons.add("the equations have no value, or no slope, at the disease-free state")
        return result

    def _constant(self, values: Values, count: int) -> np.ndarray:
        r0, trapped = radius_at(next_generation(self.system), values, count)
        if trapped.any():
            self.reasons.add("an infected compartment has no net outflow, so V is singular")
        return r0


@functools.lru_cache(maxsize=64)
def _invasion_matrix(system: System) -> Matrix:
    rows = system.block(next_generation(system).names)
    return [[system.without_infection(entry) for entry in row] for row in rows]
