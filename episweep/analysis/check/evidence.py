"""What a cube says of a block of its points."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from episweep.cube.datasets import blocks, fixed_values, flat, recorded_via, varied_names
from episweep.cube.schema import r0_name, recorded, recorded_model
from episweep.dynamics.attractors.census import lacks_strain
from episweep.engine.job import Job
from episweep.errors import InputError
from episweep.kernel.codegen.program import Program, program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.indexed.system import running_system
from episweep.model.language.definition import Model, families, strata_of
from episweep.model.symbolic.evaluate import Values, select
from episweep.outcomes import REACHED, Outcome
from episweep.space.via import Via

# Values in one block. Working on them takes about ten times their own memory.
_BLOCK_VALUES = 2**21
_PLACE = "place along {}"


@dataclass(frozen=True)
class Run:
    """How a cube was made."""

    model: Model
    settings: Settings
    starts: int
    fixed: dict[str, float]
    varied: list[str]
    via: Via | None
    # Whether R0 is among its variables. It is not if it is an axis, or was left out.
    has_r0: bool

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Run":
        model, given = recorded_model(cube.attrs), recorded(cube.attrs, "settings")
        options = {field.name: given.get(field.name) for field in dataclasses.fields(Settings)}
        starts = int(given.get("starts") or 1)
        varied, settings = varied_names(cube), Settings.checked(**options)
        has_r0 = r0_name(model) not in (*varied, *given.get("without", ()))
        run = cls(model, settings, starts, fixed_values(cube), varied, recorded_via(cube), has_r0)
        if missing := [name for name in run.outputs if name not in cube.data_vars]:
            raise InputError(f"The cube has lost its variable {missing[0]}. Check the whole cube.")
        strata = strata_of(model)
        for name in families(model):
            if any(cube.sizes.get(x) != len(one) for x, one in strata.dimensions(name).items()):
                raise InputError(f"The cube has lost groups of final_{name}. Check them all.")
        return run

    @property
    def program(self) -> Program:
        return program_of(running_system(self.model))

    @property
    def finals(self) -> list[str]:
        return [f"final_{name}" for name in families(self.model)]

    @property
    def derived(self) -> list[str]:
        """The variables that a claim may use as if they were parameters."""
        return [r0_name(self.model)] * self.has_r0 + ([self.via.parameter] if self.via else [])

    @property
    def outputs(self) -> list[str]:
        return ["outcome", *["reached"] * (self.starts > 1), *self.derived, *self.finals]


@dataclass(frozen=True)
class Evidence:
    run: Run
    # The parameters, the varied or set initial values, and R0.
    inputs: Values
    outcome: np.ndarray
    # The bits of the attractors that any start reached, even where another is undecided.
    reached: np.ndarray
    final: np.ndarray
    # For a grid, each point's index along each of its axes.
    places: list[np.ndarray]

    @property
    def count(self) -> int:
        return len(self.outcome)

    @property
    def r0(self) -> np.ndarray:
        return np.asarray(self.inputs[r0_name(self.run.model)])

    @cached_property
    def start(self) -> np.ndarray:
        return self.run.program.system.start(self.inputs, self.count)

    @cached_property
    def values(self) -> Values:
        """What a claim may use, bar the compartments."""
        return {**self.run.program.system.initial_values(self.inputs, self.count), **self.inputs}

    @cached_property
    def unseeded(self) -> np.ndarray:
        """Where the user's start lacks a strain."""
        return np.asarray(lacks_strain(self.run.program.system, self.start).any(axis=0))

    def reaches(self, outcome: Outcome) -> np.ndarray:
        return (self.reached & REACHED[outcome]) > 0

    def infected(self, state: np.ndarray) -> np.ndarray:
        """The sum of the infected compartments of a state, less any that only count past cases."""
        program, order = self.run.program, self.run.model.compartments
        rows = [order.index(program.compartments[row]) for row in program.infected_rows]
        return np.asarray(state[rows].sum(axis=0))

    @cached_property
    def long_run(self) -> np.ndarray:
        """The final state, with each equilibrium that `until` stopped short of run to its end."""
        return self._run_on(np.flatnonzero(self.reaches(Outcome.endemic)))[1]

    @cached_property
    def to_the_end(self) -> tuple[np.ndarray, np.ndarray]:
        """The outcome and the final state, as they would be with no `until`."""
        return self._run_on(np.flatnonzero(self.outcome != Outcome.pending))

    def _run_on(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        run = self.run
        if run.settings.until is None or not len(points):
            return self.outcome, self.final
        settings = dataclasses.replace(run.settings, until=None)
        job = Job(run.model, ("outcome", *run.finals), settings)
        found = job.compute(select(self.inputs, points), len(points)).outputs
        outcome, state = self.outcome.copy(), self.final.copy()
        outcome[points] = found["outcome"]
        state[:, points] = np.vstack([found[x].reshape(len(points), -1).T for x in run.finals])
        return outcome, state


def read_evidence(
    cube: xr.Dataset, run: Run, axes: list[str], needs_r0: bool
) -> Iterator[Evidence]:
    """A cube a block at a time. `axes` are the dimensions along which places are wanted."""
    wanted = cube[run.outputs]
    wanted = wanted.drop_vars([name for name in wanted.coords if name not in run.varied])
    wanted = wanted.assign_coords({_PLACE.format(x): (x, np.arange(cube.sizes[x])) for x in axes})
    width = len(run.outputs) + len(run.model.compartments) + len(run.varied)
    for whole in blocks(wanted, _BLOCK_VALUES // width, over="outcome"):
        block = whole.drop_vars(run.finals)
        # `where` leaves NaN in place of the codes that it masks.
        outcome = np.nan_to_num(flat(block, "outcome")).astype(np.int8)
        if not np.isin(outcome, list(Outcome)).all():
            raise InputError("The cube holds outcomes that episweep does not know. Is it damaged?")
        if run.starts > 1:
            reached = np.nan_to_num(flat(block, "reached")).astype(np.int8)
            reached[outcome == Outcome.pending] = 0
        else:
            reached = np.array([REACHED.get(kind, 0) for kind in Outcome], np.int8)[outcome]
        inputs = {name: flat(block, name) for name in (*run.varied, *run.derived)}
        if (r0 := r0_name(run.model)) not in inputs:
            inputs[r0] = np.full(len(outcome), np.nan)
            if needs_r0:
                job = Job(run.model, (r0,), run.settings)
                inputs[r0] = job.compute(run.fixed | inputs, len(outcome)).outputs[r0]
        finals = (whole[name].transpose(..., *whole["outcome"].dims) for name in run.finals)
        final = np.vstack([one.to_numpy().reshape(-1, len(outcome)) for one in finals])
        places = [flat(block, _PLACE.format(name)) for name in axes]
        yield Evidence(
            run, run.program.system.defaults | run.fixed | inputs, outcome, reached, final, places
        )
