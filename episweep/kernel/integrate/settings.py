"""How points are solved."""

import math
from dataclasses import dataclass

from episweep.errors import InputError, choose, positive, whole
from episweep.kernel.tableaus import TABLEAUS

SOLVERS = ("auto", *TABLEAUS)
DEFAULT_RTOL = 1e-6
# What a fixed step's error estimate may reach before the point is marked as failed.
DEFAULT_STEP_RTOL = 1e-2
DEFAULT_MAX_STEPS = 3_000_000


@dataclass(frozen=True)
class Settings:
    solver: str = "auto"
    step: float | None = None
    rtol: float = DEFAULT_RTOL
    max_steps: int = DEFAULT_MAX_STEPS
    until: float | None = None

    @property
    def method(self) -> str:
        """The explicit method."""
        if self.solver == "auto":
            return "rk4" if self.step else "vern7"
        return self.solver

    @property
    def noise(self) -> float:
        """The relative error that one step leaves in the state, at most."""
        return 0.1 * (DEFAULT_RTOL if self.step else self.rtol)

    @classmethod
    def checked(
        cls,
        solver: str | None = None,
        step: float | None = None,
        rtol: float | None = None,
        max_steps: int | None = None,
        until: float | None = None,
    ) -> "Settings":
        """Settings from a user's options, where None stands for the default."""
        step = None if step is None else positive("step", step)
        until = None if until is None else positive("until", until, zero=True)
        if rtol is None:
            rtol = DEFAULT_STEP_RTOL if step else DEFAULT_RTOL
        elif not 1e-13 <= positive("rtol", rtol) <= (1 if step else 1e-2):
            raise InputError(f"rtol is {rtol}. Give a value from 1e-13 to {1 if step else 0.01}.")
        if max_steps is None:
            planned = until / step if step and until else 0
            if planned > 1e10:
                raise InputError(f"A step of {step} needs {planned:.3g} steps. Lengthen --step.")
            max_steps = DEFAULT_MAX_STEPS + math.ceil(planned)
        solver = choose("solver", solver or "auto", SOLVERS)
        return cls(solver, step, float(rtol), whole("max_steps", max_steps), until)
