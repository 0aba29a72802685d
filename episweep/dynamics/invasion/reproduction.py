"""R0, and the growth rate of a seed, at a batch of points."""

import functools
import threading
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from episweep.dynamics.disease_free import TIGHT, disease_free_state
from episweep.dynamics.fate.solve import integrate
from episweep.dynamics.invasion.roots import falling_root
from episweep.dynamics.stability import spectral_abscissa, spectral_radius
from episweep.kernel.codegen.program import program_of
from episweep.model.structure.derived import DIVISOR, frozen_at
from episweep.model.structure.flows import new_infections
from episweep.model.structure.next_generation import invasion_system, next_generation
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.elimination import Matrix
from episweep.model.symbolic.evaluate import Values, evaluate, matrices, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import Cause

# Late enough for a trend to have run its course, and early enough to keep the phase's digits.
_CYCLES_OF_A_TREND = 2**16
# Samples of a cycle, for the averaged R0 from which the search for the periodic one starts.
_PHASES = 12


def is_periodic(system: System) -> bool:
    """Whether R0 is the periodic reproduction number."""
    return system.forcing_period is not None and timing_of(system).period is not None


def r0_remark(system: System) -> str | None:
    """What a reader must know of R0 in a model whose rates change."""
    if is_periodic(system):
        return "R0 is the periodic reproduction number, by Floquet theory."
    return (
        "The rates depend on time: R0 is taken at t = 0."
        if timing_of(system).depends_on_time
        else None
    )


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
    rtol: float = TIGHT.rtol
    reasons: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if not is_periodic(self.system):
            self.system = frozen_at(self.system, self.time)
        self.values = {**self.system.defaults, **self.values}
        self._state: dict[str, np.ndarray] | None = None

    def disease_free(self) -> dict[str, np.ndarray]:
        """Each uninfected compartment without infection, and `t`, the time of that state."""
        if self._state is None:
            self._state, rests = disease_free_state(
                self.system, self.values, self.count, self.cancel
            )
            if not rests:
                self.reasons.add(
                    "without infection the model does not come to rest; give [disease_free]"
                )
        return self._state

    def r0(self) -> np.ndarray:
        matrix = next_generation(self.system)
        if not matrix.names or not any(rate != 0 for rate in new_infections(self.system).values()):
            self.reasons.add("no new infections were found in the equations; give [new_infections]")
            return np.full(self.count, np.nan)
        values = {**self.values, **self.disease_free()}
        with np.errstate(all="ignore"):
            r0 = self._periodic(values) if is_periodic(self.system) else self._constant(values)
        return self._explained(r0, values)

    def _explained(self, result: np.ndarray, values: Values) -> np.ndarray:
        """A result with NaN where no state is free of infection, and a reason for any NaN."""
        for rate in evaluate(next_generation(self.system).imports, values):
            if (imported := np.broadcast_to(np.abs(rate) > 0, self.count)).any():
                self.reasons.add("infection comes in from outside, so no state is free of it")
                result[imported] = np.nan
        if not np.isnan(result).any():  # what was not found was not needed
            self.reasons.clear()
        elif not self.reasons:
            self.reasons.add("the equations have no value, or no slope, at the disease-free state")
        return result

    def _constant(self, values: Values) -> np.ndarray:
        matrix = next_generation(self.system)
        if matrix.closed:
            r0 = np.abs(stacked(matrix.closed.formulas.values(), values, self.count)[0])
            trapped = np.zeros(self.count, bool)
            for guard in evaluate(matrix.closed.guards, values):
                trapped |= guard <= 0
        else:
            r0, trapped = np.empty(self.count), np.empty(self.count, bool)
            step = max(1, 2**21 // len(matrix.names) ** 2)
            for first in range(0, self.count, step):
                part = slice(first, min(first + step, self.count))
                pair = (
                    matrices(rows, select(values, part), part.stop - first)
                    for rows in (matrix.infections, matrix.transitions)
                )
                r0[part], trapped[part] = self._radius(*pair)
        if trapped.any():
            self.reasons.add("an infected compartment has no net outflow, so V is singular")
            r0[trapped] = np.nan
        return r0

    def _radius(self, gains: np.ndarray, losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spectral radius of F/V, and where V has no inverse that is a table of times."""
        rows = next_generation(self.system).infections
        entered = [index for index, row in enumerate(rows) if any(entry != 0 for entry in row)]
        unit = np.eye(len(rows))
        finite = np.isfinite(losses).all(axis=(1, 2))
        usable = np.linalg.slogdet(np.where(finite[:, None, None], losses, 0.0))[0] > 0
        stays = np.linalg.solve(np.where(usable[:, None, None], losses, unit), unit[:, entered])
        usable &= (stays >= -1e-9 * np.abs(stays).max(axis=(1, 2), keepdims=True, initial=0)).all(
            axis=(1, 2)
        )
        radius = spectral_radius(gains[:, entered] @ stays)
        return np.where(finite, radius, np.nan), finite & ~usable

    def _periodic(self, values: Values) -> np.ndarray:
        """The divisor of the new infections at which a trace neither grows nor shrinks."""
        matrix = next_generation(self.system)
        period, start = self._cycle()
        times = [start + period * (phase + 0.5) / _PHASES for phase in range(_PHASES)]
        means = [
            sum(matrices(rows, {**values, TIME.name: time}, self.count) for time in times)
            for rows in (matrix.infections, matrix.transitions)
        ]
        averaged = self._radius(*map(np.asarray, means))[0]

        def growth(log_divisor: np.ndarray, points: np.ndarray) -> np.ndarray:
            return self._log_multiplier(np.exp(log_divisor), points).clip(-700, 700)

        root = falling_root(growth, np.log(np.where(averaged > 0, averaged, 1.0)), 0.1 * self.rtol)
        return np.where(np.isnan(root) & (averaged == 0), 0.0, np.exp(root))

    def _cycle(self) -> tuple[np.ndarray, np.ndarray]:
        """The forcing period, and the start of a cycle after the last switch and any trend."""
        timing = timing_of(self.system)
        period = np.abs(stacked([timing.period], self.values, self.count)[0])
        start = self.disease_free()[TIME.name]
        once = [first for first, interval in timing.switches if interval.is_infinite]
        for time in evaluate(once, self.values):
            start = np.fmax(start, period * np.ceil(time / period))
        if _has_trend(self.system):
            start = start + _CYCLES_OF_A_TREND * period
        return period, start

    def _log_multiplier(self, divisor: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The logarithm of the factor by which a trace of infection grows in one period."""
        linear = invasion_system(self.system)
        program, size = program_of(linear), len(linear.infected)
        copies = np.repeat(points, size)
        values = select(self.values, copies) | {DIVISOR: np.repeat(divisor, size)}
        state = self.disease_free()
        start = np.vstack(
            [np.tile(np.eye(size), len(points)), *(state[x][copies] for x in linear.uninfected)]
        )
        period, begin = (times[copies] for times in self._cycle())
        # A sink that fills for ever has no disease-free value, and bears on nothing.
        start[linear.rows(program.structure.sinks)] = 0.0
        solution = integrate(
            program, self.rtol, values, start, (begin, begin + period), self.cancel
        )
        rows = linear.rows(linear.infected)
        monodromy = solution.final[rows].reshape(size, len(points), size).transpose(1, 0, 2)
        exploded = (solution.cause == Cause.blow_up).reshape(-1, size).any(axis=1)
        return np.where(exploded, np.inf, np.log(spectral_radius(monodromy)))

    def growth(self) -> np.ndarray:
        """The rate at which a trace of infection grows. It owes nothing to the formula for R0."""
        values = {**self.values, **self.disease_free()}
        with np.errstate(all="ignore"):
            if is_periodic(self.system):
                multiplier = self._log_multiplier(np.ones(self.count), np.arange(self.count))
                rate = np.asarray(multiplier / self._cycle()[0])
            else:
                rate = spectral_abscissa(
                    matrices(_invasion_matrix(self.system), values, self.count)
                )
        return self._explained(rate, values)


@functools.lru_cache(maxsize=64)
def _has_trend(system: System) -> bool:
    """Whether time enters the rates other than through their seasons."""
    rates = sp.Tuple(*system.rates.values())
    seasons = {wave: sp.Dummy() for wave in rates.atoms(sp.sin, sp.cos)}
    return bool(rates.xreplace(seasons).has(TIME))


@functools.lru_cache(maxsize=64)
def _invasion_matrix(system: System) -> Matrix:
    rows = system.block(next_generation(system).names)
    return [[system.without_infection(entry) for entry in row] for row in rows]
