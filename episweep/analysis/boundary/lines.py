"""A batch of lines through parameter space, and what the dynamics do at places on them."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.dynamics.attractors.search import find_equilibria
from episweep.dynamics.attractors.starts import healthy_state, infect
from episweep.dynamics.fate.solve import integrate, solve
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.dynamics.long_run import long_runs, repeats
from episweep.errors import InputError
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import DEFAULT_RTOL, Settings
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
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
    lap: np.ndarray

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
        """Whether seasons or events leave the equilibria of the rates with no meaning."""
        return timing_of(self.system).period is not None or bool(self.system.events)

    def at(self, line: np.ndarray, value: np.ndarray) -> Values:
        """Every parameter at some places."""
        return select(self.values, line) | {self.along.name: value}

    def growth(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The rate at which a small seed grows."""
        reproduction = Reproduction(self.system, self.at(line, value), len(line), self.cancel)
        rate = reproduction.growth()
        self.remarks |= {f"Invasion is not known where {why}." for why in reproduction.reasons}
        return rate

    def equilibria(self, line: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The equilibria that a map finds at some places: the place of each, and its state."""
        [healthy] = self.infected_starts(line, value, (0.0,))
        places, states = find_equilibria(self.reduced, self.at(line, value), healthy.T)
        return places, states.T

    def own_start(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        return self.system.start(self.at(line, value), len(line)).T

    def infected_starts(
        self, line: np.ndarray, value: np.ndarray, shares: tuple[float, ...]
    ) -> list[np.ndarray]:
        """The disease-free state with each share of its hosts infected."""
        values = self.at(line, value)
        rest = Reproduction(self.system, values, len(line), self.cancel).disease_free()
        healthy = healthy_state(self.system, self.own_start(line, value).T, rest)
        return [(infect(self.system, values, healthy, x) if x else healthy).T for x in shares]

    def run(
        self,
        line: np.ndarray,
        value: np.ndarray,
        start: np.ndarray,
        settings: Settings,
        time: float | np.ndarray = 0.0,
    ) -> Fate:
        """Simulate until the outcome is established."""
        program, values = program_of(self.system), self.at(line, value)
        ended = solve(program, settings, values, start.T, start_time=time, cancel=self.cancel)
        cycles = (ended.outcome == Outcome.oscillating) | np.isfinite(ended.lap)
        state = np.where(cycles, ended.state, ended.final)
        # A sink that fills for ever has no value, and bears on nothing.
        state[self.system.rows(program.structure.sinks)] = 0.0
        time = np.where(cycles & self.forced, ended.time, time)
        # A run that goes on from such a state must not meet the same events again.
        once = [first for event in self.system.events if not event.repeats for first in event.times]
        for last in stacked(once, values, len(line)):
            time = np.where(cycles, time, np.fmax(time, 2 * last + 1))
        return Fate(ended.outcome, ended.centre.T, state.T, time, ended.lap)

    def fades(self, line: np.ndarray, value: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Under forcing, whether an infection comes to shrink at the rate at which a seed does.

        Close to the invasion, that shows many times sooner than its end.
        """
        program, values = program_of(self.system), self.at(line, value)
        rate = self.growth(line, value)
        period = np.abs(stacked([timing_of(self.system).period or np.nan], values, len(line))[0])
        window = period * np.ceil(-1 / (rate * period))
        state, infection = start.T.copy(), np.full(len(line), np.nan)
        steady, active = np.zeros(len(line), int), np.flatnonzero((rate < 0) & (period > 0))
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
    if timing_of(system).period is not None and not (repeats(system) or is_outbreak(system)):
        raise InputError(
            "The seasons ride on a trend that never ends, so there is no long run to have a "
            "boundary. Map a fixed time with `episweep run --until T`."
        )
    if not structure_of(system).spreading:
        raise InputError(
            "No infected compartment leads to further infection, so nothing can invade. Check the "
            "model's list of infected compartments."
        )


def lines_of(
    system: System, values: Values, count: int, along: Along, cancel: threading.Event | None
) -> Iterator[tuple[np.ndarray, Lines]]:
    """The lines in groups that share their zeros, with the indices of each group."""
    values = {x: v for x, v in {**system.defaults, **values}.items() if x != along.name}
    for members, whole, reduced in long_runs(system, values, count):
        chosen = {**whole.defaults, **select(values, members)}
        yield members, Lines(whole, reduced, chosen, len(members), along, cancel)
