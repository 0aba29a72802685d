"""A batch of lines through parameter space, and what the dynamics do at places on them."""

import dataclasses
import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from episweep.analysis.boundary.along import Along
from episweep.dynamics.attractors.starts import healthy_state, infect
from episweep.dynamics.fate.solve import integrate, solve
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.errors import InputError
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import DEFAULT_RTOL, Settings
from episweep.model.structure.derived import frozen_at
from episweep.model.structure.lint import require_true_period
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import LATE, timing_of
from episweep.outcomes import Outcome

# How many times `fades` lets a seed shrink by a factor of e.
_WINDOWS = 6


@dataclass
class Fate:
    """How runs ended. States have the points first, and follow the model's compartments."""

    outcome: np.ndarray
    # The equilibrium or the mean over the orbit; and a state on the attractor, with its time.
    centre: np.ndarray
    state: np.ndarray
    time: np.ndarray

    @property
    def persists(self) -> np.ndarray:
        return np.isin(self.outcome, (Outcome.endemic, Outcome.oscillating))


@dataclass
class Lines:
    """`count` lines, on each of which only `along` changes. A place is a line and a value."""

    # The rates of the long run, and the same without the terms that vanish on all these lines.
    system: System
    reduced: System
    values: Values
    count: int
    along: Along
    cancel: threading.Event | None = None
    remarks: set[str] = field(default_factory=set)

    @property
    def forced(self) -> bool:
        return self.system.forcing_period is not None

    def at(self, line: np.ndarray, value: np.ndarray) -> dict[str, Any]:
        """Every parameter at some places."""
        return select(self.values, line) | {self.along.name: value}

    def growth(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The rate at which a small seed grows."""
        reproduction = Reproduction(self.system, self.at(line, value), len(line), self.cancel)
        rate = reproduction.growth()
        self.remarks |= {f"Invasion is not known where {why}." for why in reproduction.reasons}
        return rate

    def own_start(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        return self.system.start(self.at(line, value), len(line)).T

    def infected_starts(
        self, line: np.ndarray, value: np.ndarray, shares: tuple[float, ...]
    ) -> list[np.ndarray]:
        """The disease-free state with each share of its hosts infected."""
        values = self.at(line, value)
        rest = Reproduction(self.system, values, len(line), self.cancel).disease_free()
        healthy = healthy_state(self.system, self.own_start(line, value).T, rest)
        program = program_of(self.system)
        return [(infect(program, values, healthy, x) if x else healthy).T for x in shares]

    def run(
        self,
        line: np.ndarray,
        value: np.ndarray,
        start: np.ndarray,
        settings: Settings,
        time: Any = 0.0,
    ) -> Fate:
        """Simulate until the outcome is established."""
        program, values = program_of(self.system), self.at(line, value)
        ended = solve(program, settings, values, start.T, start_time=time, cancel=self.cancel)
        cycles = ended.outcome == Outcome.oscillating
        state = np.where(cycles, ended.state, ended.final)
        # A sink that fills for ever has no value, and bears on nothing.
        state[self.system.rows(program.structure.sinks)] = 0.0
        time = np.where(cycles & self.forced, ended.time, time)
        return Fate(ended.outcome, ended.centre.T, state.T, time)

    def fades(self, line: np.ndarray, value: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Under forcing, whether an infection comes to shrink at the rate at which a seed does.

        Close to the invasion, that shows many times sooner than its end.
        """
        program, values = program_of(self.system), self.at(line, value)
        rate = self.growth(line, value)
        period = np.abs(stacked([self.system.forcing_period], values, len(line))[0])
        window = period * np.ceil(-1 / (rate * period))
        state, infection = start.T.copy(), np.full(len(line), np.nan)
        steady, active = np.zeros(len(line), int), np.flatnonzero(rate < 0)
        for index in range(_WINDOWS):
            if not len(active):
                break
            span = (index * window[active], (index + 1) * window[active])
            chosen, before = select(values, active), state[:, active]
            ended = integrate(program, DEFAULT_RTOL, chosen, before, span, self.cancel).final
            now = ended[self.system.rows(program.structure.spreading)].sum(axis=0)
            pace = np.log(now / infection[active]) / (rate * window)[active]
            state[:, active], infection[active] = ended, now
            steady[active] = np.where((pace > 0.8) & (pace < 1.5), steady[active] + 1, 0)
            active = active[(steady[active] < 2) & (now > 0)]
        return steady >= 2


def require_long_run(system: System) -> None:
    """Refuse rates that neither settle nor repeat, and equations in which nothing spreads."""
    if timing_of(system).irregular:
        raise InputError(
            "The rates never settle or repeat, so there is no long run to have a boundary. Declare "
            "forcing_period in the model, or map a fixed time with `episweep run --until T`."
        )
    if timing_of(system).period is not None and system.forcing_period is None:
        try:
            require_true_period(seasonal(system), system.defaults)
        except InputError:
            raise InputError(
                "The seasons ride on a trend that never ends, so there is no long run to have a "
                "boundary. Map a fixed time with `episweep run --until T`."
            ) from None
    if not structure_of(system).spreading:
        raise InputError(
            "No infected compartment leads to further infection, so nothing can invade. Check the "
            "model's list of infected compartments."
        )


def lines_of(
    system: System, values: Values, count: int, along: Along, cancel: threading.Event | None
) -> Iterator[tuple[np.ndarray, Lines]]:
    """The lines in groups that share their zeros, with the indices of each group.

    A rate of zero, or births that equal deaths, can conserve a total or switch the seasons off.
    """
    values = {x: v for x, v in {**system.defaults, **values}.items() if x != along.name}
    used = {symbol.name for rate in system.rates.values() for symbol in rate.free_symbols}
    varied = [name for name, value in values.items() if np.ndim(value) and name in used]
    first_with: dict[float, str] = {0.0: ""}
    same = {
        name: first_with.setdefault(float(value), name)
        for name, value in values.items()
        if name in used and name not in varied
    }
    zeros = np.array([values[name] == 0 for name in varied]).reshape(len(varied), count)
    patterns, group = np.unique(zeros.T, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        members = np.flatnonzero(group.ravel() == index)
        vanishing = {name: "" for name, zero in zip(varied, pattern, strict=True) if zero}
        whole, reduced = _long_run(system, tuple((same | vanishing).items()))
        chosen = {**whole.defaults, **select(values, members)}
        yield members, Lines(whole, reduced, chosen, len(members), along, cancel)


@functools.lru_cache(maxsize=64)
def _long_run(system: System, same: tuple[tuple[str, str], ...]) -> tuple[System, System]:
    """A system's late rates, whole and with each parameter replaced by its twin, or by zero."""
    twins = {sp.Symbol(name): sp.Symbol(twin) if twin else sp.S.Zero for name, twin in same}
    rates = {name: rate.xreplace(twins) for name, rate in system.rates.items()}
    reduced = system
    if not sp.Tuple(*rates.values()).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        reduced = dataclasses.replace(system, rates=rates)
    if timing_of(reduced).period is None:
        return frozen_at(system, LATE), frozen_at(reduced, LATE)
    return seasonal(system), reduced


@functools.lru_cache(maxsize=64)
def seasonal(system: System) -> System:
    """The system with the period of its rates declared, if the model left that out."""
    if system.forcing_period is not None:
        return system
    return dataclasses.replace(system, forcing_period=timing_of(system).period)
