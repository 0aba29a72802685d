"""What to compute at each point, and computing it at a batch of points."""

import dataclasses
import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from episweep.cube.schema import r0_name, split_output
from episweep.dynamics.attractors.census import combine
from episweep.dynamics.attractors.starts import other_starts
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.solve import solve, solve_courses
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.kernel.codegen.program import Program, program_of
from episweep.kernel.integrate.batch import compile_kernel
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model
from episweep.model.structure.assembly import system_of
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.limits import late_value
from episweep.outcomes import Outcome

_EXTREMES = ("peak", "peak_time", "low", "high")


@dataclass
class Result:
    """An array for each output, with the points first, and what the user should be told."""

    outputs: dict[str, np.ndarray]
    remarks: set[str]


@dataclass(frozen=True)
class Job:
    """Plain data, so that it travels to workers. `outputs` are checked names."""

    model: Model
    outputs: tuple[str, ...]
    settings: Settings = dataclasses.field(default_factory=Settings)
    starts: int = 1
    # With `times`, the outputs are `final_X`, `total_X` and `cause`, the first two at each time.
    times: tuple[float, ...] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def program(self) -> Program:
        parts = [part for name in self.outputs if (part := split_output(self.model, name))]
        observed = sorted({x for kind, x in parts if kind in _EXTREMES})
        integrated = sorted({x for kind, x in parts if kind == "total"})
        return program_of(system_of(self.model), tuple(observed), tuple(integrated))

    @property
    def _integrates(self) -> bool:
        return self.outputs != (r0_name(self.model),)

    def compile(self) -> None:
        """Compile now what every point will need."""
        if self._integrates:
            compile_kernel(self.program, self.settings)

    def compute(self, values: Values, count: int, cancel: threading.Event | None = None) -> Result:
        """The outputs at `count` points. `values` holds whatever differs from the defaults."""
        program, system = self.program, self.program.system
        values = {**system.defaults, **values}
        reproduction = Reproduction(system, values, count, cancel, rtol=self.settings.noise)
        found: dict[str, np.ndarray] = {}
        remarks = set()
        if r0_name(self.model) in self.outputs:
            found[r0_name(self.model)] = reproduction.r0()
            remarks |= {f"R0 is NaN where {reason}." for reason in reproduction.reasons}
        if not self._integrates:
            return Result(found, remarks)

        start = system.start(values, count)
        if self.times is not None:
            return Result(found | self._courses(values, start, cancel), remarks)
        solution = solve(program, self.settings, values, start, cancel=cancel)
        found |= self._outputs(values, solution)
        if self.starts > 1:
            plain = program_of(system)
            starts = other_starts(
                plain, values, start, reproduction.disease_free(), self.starts - 1
            )
            others = [solve(plain, self.settings, values, one, cancel=cancel) for one in starts]
            found["outcome"], found["cause"], found["reached"] = combine(
                plain, start, solution, others
            )
        rows = system.rows(program.structure.spreading)
        rates = (system.rates[name] for name in program.structure.spreading)
        if (
            rows
            and all(system.without_infection(rate) == 0 for rate in rates)  # none is imported
            and ((start[rows].max(axis=0) == 0) & (solution.outcome == Outcome.disease_free)).any()
        ):
            remarks.add(
                "Some points start with no infection at all, so they stay disease-free whatever R0 "
                f"is. Seed one with --set initial_{program.structure.spreading[0]}=1e-6."
            )
        if (failed := found["outcome"] == Outcome.failed).any():
            for name, array in found.items():
                if array.dtype.kind == "f":
                    found[name] = np.where(failed, np.nan, array)
        return Result({name: found[name] for name in self.outputs}, remarks)

    def _outputs(self, values: Values, solution: Solution) -> dict[str, np.ndarray]:
        found = {"outcome": solution.outcome, "cause": solution.cause, "period": solution.period}
        until = self.settings.until
        for name in self.outputs:
            kind, x = split_output(self.model, name) or ("", "")
            if kind in _EXTREMES:
                found[name] = getattr(solution, kind)[self.program.observed.index(x)]
            elif kind:
                found[name] = self._value(kind, x, values, solution.final, until)
                if until is None and kind == "final" and x in self.program.system.lets:
                    # An expression of the means over a cycle is not the mean of the expression.
                    found[name] = np.where(
                        solution.outcome == Outcome.oscillating, np.nan, found[name]
                    )
        return found

    def _value(
        self, kind: str, x: str, values: Values, state: np.ndarray, time: float | None
    ) -> np.ndarray:
        """A `final` or `total` output at a time, or with none in the long run."""
        program, names = self.program, list(self.program.system.rates)
        if kind == "total":
            return np.asarray(state[len(names) + program.integrated.index(x)])
        if x in names:
            return np.asarray(state[names.index(x)])
        at = {**values, **dict(zip(names, state, strict=False))}
        expression, count = program.system.observable(x), state.shape[1]
        if time is None:
            return late_value(expression, at, count)
        return np.asarray(stacked([expression], at | {TIME.name: time}, count)[0])

    def _courses(
        self, values: Values, start: np.ndarray, cancel: threading.Event | None
    ) -> dict[str, np.ndarray]:
        times = np.array(self.times)
        courses, cause = solve_courses(self.program, self.settings, values, start, times, cancel)
        found = {"cause": cause}
        for name in self.outputs:
            if parts := split_output(self.model, name):
                columns = (
                    self._value(*parts, values, courses[:, :, i], t) for i, t in enumerate(times)
                )
                found[name] = np.stack(list(columns), axis=1)
        return found
