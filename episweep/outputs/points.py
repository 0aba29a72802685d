"""A batch of points, and what is known of them. Each part is computed when first asked for."""

import threading
from dataclasses import dataclass, field, replace

import numpy as np

from episweep.dynamics.attractors.census import Census
from episweep.dynamics.attractors.recovery import leading_exponents
from episweep.dynamics.attractors.survey import Survey
from episweep.dynamics.fate.courses import write_courses
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.solve import solve, solve_recording
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.indexed import IndexedReproduction
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.kernel.codegen.program import Program
from episweep.kernel.integrate.settings import Settings
from episweep.lazy import lazy
from episweep.model.indexed.system import outlined
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import smeared
from episweep.model.symbolic.evaluate import Values
from episweep.model.symbolic.system import System
from episweep.outcomes import SIGNS, Cause, Outcome


@dataclass
class Points:
    """`values` holds every parameter. `remarks` gathers what the user should be told."""

    program: Program
    settings: Settings
    values: Values
    count: int
    starts: int
    # Empty, unless the outputs are courses.
    times: np.ndarray
    cancel: threading.Event | None
    remarks: set[str] = field(default_factory=set)

    @property
    def system(self) -> System:
        return self.program.system

    @lazy
    def start(self) -> np.ndarray:
        return self.system.start(self.values, self.count)

    @lazy
    def reproduction(self) -> Reproduction | IndexedReproduction:
        rtol = self.settings.noise
        return reproduction_of(self.system, self.values, self.count, self.cancel, rtol=rtol)

    @lazy
    def solution(self) -> Solution:
        """The run from the user's own start."""
        found = solve(self.program, self.settings, self.values, self.start, cancel=self.cancel)
        self._remark_on_no_seed(found)
        if found.cut_short.any():
            self.remarks.add(
                "Some points have an outcome, but peaks, times or totals that could not be "
                "completed and are NaN. Use --until, or raise --max-steps."
            )
        self._remark_on_failure(found)
        return found

    @lazy
    def label(self) -> Solution | Census:
        """What holds the outcome and the cause, over all the starts."""
        return self.solution if self.starts == 1 else self.census

    @lazy
    def census(self) -> Census:
        survey = Survey(self.system, self.settings, self.values, self.start, self.cancel)
        return survey.census(self.solution, self.reproduction.disease_free(), self.starts - 1)

    @lazy
    def leading_exponent(self) -> np.ndarray:
        """The complex rate at which a nudge to the attractor changes in the end."""
        return leading_exponents(self.system, self.values, self.start, self.solution, self.cancel)

    @lazy
    def courses(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables as (variable, point, time), and the cause of each point that stopped."""
        # A fixed step is cut short to land on each time.
        budget = self.settings.max_steps + len(self.times) * bool(self.settings.step)
        courses, found = solve_recording(
            self.program,
            replace(self.settings, max_steps=budget),
            self.values,
            self.start,
            lambda run, courses: write_courses(run, self.times, courses),
            len(self.times),
            cancel=self.cancel,
        )
        self._remark_on_failure(found)
        return courses, found.cause

    def _remark_on_failure(self, solution: Solution) -> None:
        if self.count == 1 and (sign := SIGNS.get(Cause(solution.cause[0]))):
            name = list(self.system.rates)[solution.culprit[0]]
            self.remarks.add(f"At about t = {solution.time[0]:.3g}, {sign.format(name)}.")

    def _remark_on_no_seed(self, solution: Solution) -> None:
        system, spreading = self.system, self.program.structure.spreading
        outline = smeared(outlined(system))
        rates = (outline.rates[x] for x in structure_of(outline).spreading)
        if not spreading or any(outline.without_infection(rate) != 0 for rate in rates):
            return  # an infection that is imported needs no seed
        unseeded = self.start[system.rows(spreading)].max(axis=0) == 0
        if (unseeded & (solution.outcome == Outcome.disease_free)).any():
            self.remarks.add(
                "Some points start with no infection at all, so they stay disease-free whatever R0 "
                f"is. Seed one with --set initial_{spreading[0]}=1e-6."
            )
