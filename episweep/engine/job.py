"""What to compute at each point, and computing it at a batch of points."""

import dataclasses
import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episweep.kernel.codegen.program import Program, program_of
from episweep.kernel.integrate.batch import compile_kernel
from episweep.kernel.integrate.settings import Settings
from episweep.model.indexed.system import running_system
from episweep.model.language.definition import Model, default_of, series_of
from episweep.model.structure.assembly import system_of
from episweep.model.structure.lint import require_values_until
from episweep.model.symbolic.conditions import MARGIN
from episweep.model.symbolic.evaluate import Values
from episweep.model.symbolic.system import System
from episweep.outcomes import Cause, Outcome
from episweep.outputs.kinds import Need
from episweep.outputs.names import Output, courses_of, outputs_of
from episweep.outputs.points import Points
from episweep.outputs.via import solved_via
from episweep.space.via import Via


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
    # With `times`, each output is a course. Its array has a column for each time.
    times: tuple[float, ...] | None = None
    # The parameter that this solves for is one more output.
    via: Via | None = None

    def __post_init__(self) -> None:
        if series_of(self.model) and self.simulates:
            require_values_until(self.model, max(self.times) if self.times else self.settings.until)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def wanted(self) -> dict[str, Output]:
        known = (courses_of if self.times else outputs_of)(self.model)
        return {name: known[name] for name in self.outputs}

    @property
    def _system(self) -> System:
        """The equations, written out only if the work needs their algebra."""
        needs_algebra = self.starts > 1 or any(x.kind.needs_algebra for x in self.wanted.values())
        return system_of(self.model) if needs_algebra else running_system(self.model)

    @cached_property
    def program(self) -> Program:
        def subjects(need: Need) -> tuple[str, ...]:
            own = (output for output in self.wanted.values() if output.kind.need is need)
            return tuple(sorted({x for output in own for x in output.entries or [output.subject]}))

        observed = (*subjects(Need.extremes), *(MARGIN + x for x in subjects(Need.crossings)))
        return program_of(self._system, observed, subjects(Need.integral))

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions that some outputs have beside those of the space."""
        sizes = {x: n for output in self.wanted.values() for x, n in output.sizes.items()}
        return sizes | {"t": len(self.times)} if self.times else sizes

    @property
    def width(self) -> int:
        """How many numbers a point gives, at most."""
        each = (math.prod(output.sizes.values()) for output in self.wanted.values())
        return sum(each) * len(self.times or (0,)) + bool(self.via)

    @property
    def simulates(self) -> bool:
        return any(output.kind.need is not Need.nothing for output in self.wanted.values())

    def compile(self) -> None:
        """Compile now what every point will need."""
        if self.simulates:
            compile_kernel(self.program, self.settings)

    def compute(self, values: Values, count: int, cancel: threading.Event | None = None) -> Result:
        """The outputs at `count` points. `values` holds whatever differs from the defaults."""
        system = self.program.system
        values = {**system.defaults, **values}
        if not self.via:
            return self._compute(values, count, cancel)
        name = self.via.parameter
        values[name] = default = default_of(self.model, name)
        solved = solved_via(system, self.via, values, count, cancel)
        unreached = np.isnan(solved)
        values[name] = np.where(unreached, default, solved)
        result = self._compute(values, count, cancel)
        codes = {"outcome": Outcome.failed, "cause": Cause.unreachable, "reached": 0}
        for output, array in result.outputs.items() if unreached.any() else ():
            result.outputs[output] = _filled(array, unreached, codes.get(output, np.nan))
        result.outputs[name] = solved
        return result

    def _compute(self, values: Values, count: int, cancel: threading.Event | None) -> Result:
        times = np.array(self.times or ())
        points = Points(self.program, self.settings, values, count, self.starts, times, cancel)
        found = {}
        for name, output in self.wanted.items():
            compute = output.kind.course if self.times else output.kind.value
            assert compute is not None, "the names were checked"
            found[name] = output.computed(compute, points)
        if self.simulates and not self.times:
            self._blank_failures(found, points.label.outcome == Outcome.failed)
        return Result(found, points.remarks)

    def _blank_failures(self, found: dict[str, np.ndarray], failed: np.ndarray) -> None:
        """Take their values from the points that failed, but for those that need no run."""
        for name, output in self.wanted.items() if failed.any() else ():
            if output.kind.need is not Need.nothing and not output.kind.flags:
                found[name] = _filled(found[name], failed, np.nan)


def _filled(array: np.ndarray, points: np.ndarray, value: float) -> np.ndarray:
    array = array.copy()  # it may be a view of another output
    array[points] = value
    return array
