"""The outputs of a sensitivity study as numbers, with NaN where a run has none."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episweep.cube.schema import observables, r0_name
from episweep.dynamics.invasion.reproduction import r0_remark
from episweep.engine.job import Job, Result
from episweep.errors import InputError
from episweep.kernel.integrate.settings import Settings
from episweep.model.indexed.system import outlined, running_system
from episweep.model.language.definition import Model, bare
from episweep.model.symbolic.evaluate import Values
from episweep.outcomes import UNDECIDED, Cause, Outcome
from episweep.outputs.kinds import Need
from episweep.outputs.names import course_names, listed_names, output_names, outputs_of
from episweep.space.via import Via

# The number that stands for each outcome: does the disease persist?
_PERSISTS = np.full(len(Outcome), np.nan)
_PERSISTS[[Outcome.disease_free, Outcome.endemic, Outcome.oscillating]] = 0.0, 1.0, 1.0


def checked_outputs(model: Model, given: str | Sequence[str] | None, timed: bool) -> list[str]:
    """The names in `of`. Over time, a plain X stands for `final_X`."""
    if given is None:
        return ["final_infected"] if timed else [r0_name(model)]
    names = listed_names(given)
    if not names:
        raise InputError("--of names no output. Give one, such as R0 or final_infected.")
    if timed:
        names = [f"final_{x}" if bare(x) in observables(model) else x for x in names]
        return _by_entry(model, course_names(model, names))
    if "cause" in names:
        raise InputError("cause is a label, not a quantity. Use --of outcome for persistence.")
    return _by_entry(model, output_names(model, names))


def _by_entry(model: Model, names: list[str]) -> list[str]:
    """Each entry of an output with strata is an output of its own."""
    found = []
    for name in names:
        whole = outputs_of(model)[name]
        found += [name.removesuffix(whole.subject) + x for x in whole.entries] or [name]
    return list(dict.fromkeys(found))


@dataclass(frozen=True)
class Runs:
    """Plain data, so that it travels to workers. `outputs` are checked names."""

    model: Model
    outputs: tuple[str, ...]
    settings: Settings
    times: tuple[float, ...] | None = None
    via: Via | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one run's values: outputs by times."""
        return len(self.outputs), len(self.times or (0,))

    @property
    def unsimulated(self) -> tuple[str, ...]:
        """The outputs that need no run, such as R0."""
        known = outputs_of(self.model)
        return tuple(name for name in self.outputs if known[name].kind.need is Need.nothing)

    @property
    def simulates(self) -> bool:
        return self.outputs != self.unsimulated

    @cached_property
    def _jobs(self) -> list[Job]:
        model, settings = self.model, self.settings
        numbers = [name for name in self.outputs if name != "outcome"]
        if self.times:
            courses = Job(model, ("cause", *numbers), settings, times=self.times, via=self.via)
            return [Job(model, ("outcome", "cause"), settings, via=self.via), courses]
        return [
            Job(model, (*["outcome", "cause"] * self.simulates, *numbers), settings, via=self.via)
        ]

    def compile(self) -> None:
        for job in self._jobs:
            job.compile()

    def compute(self, values: Values, count: int, cancel: threading.Event | None = None) -> Result:
        """`values` by run, output and time; and each run's `outcome` and `cause`, if simulated."""
        found: dict[str, np.ndarray] = {}
        remarks: set[str] = set()
        if r0_name(self.model) in self.outputs and (
            remark := r0_remark(outlined(running_system(self.model)))
        ):
            remarks.add(remark)
        for job in self._jobs:
            result = job.compute(values, count, cancel)
            remarks |= result.remarks
            if job.times:  # a course that stopped short overrules the outcome found without it
                cause = result.outputs["cause"]
                stopped = cause > Cause.until_reached
                label = np.where(
                    np.isin(cause, (Cause.none, *UNDECIDED)), Outcome.undecided, Outcome.failed
                )
                found["outcome"][stopped] = label[stopped]
                cause[~stopped] = found["cause"][~stopped]
            found |= result.outputs
        table = np.empty((count, *self.shape))
        for index, name in enumerate(self.outputs):
            numbers = _PERSISTS[found[name]] if name == "outcome" else found[name]
            # Of the visits to an orbit, the last stands for all.
            table[:, index] = numbers.reshape(count, -1)[:, -table.shape[2] :]
        table[np.isinf(table)] = np.nan
        labels: dict[str, np.ndarray] = {x: found[x] for x in ("outcome", "cause") if x in found}
        return Result({"values": table, **labels}, remarks)

    def resolution(self, output: str) -> float:
        """The relative change in an output that could be the solver's error alone."""
        return 1e-10 if output in self.unsimulated else min(self.settings.rtol, 1e-6)
