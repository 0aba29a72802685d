"""A sweep before it runs: its checks, its cube's blueprint and its cost."""

import dataclasses
import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from episweep.cube.schema import (
    Blueprint,
    Variable,
    describe,
    provenance,
    r0_name,
    standard_outputs,
)
from episweep.engine.job import Job
from episweep.engine.reproduction import r0_remark
from episweep.errors import InputError, warn
from episweep.model.definition import Model
from episweep.model.evaluate import evaluate
from episweep.model.lint import require_true_period, timing_slips
from episweep.model.system import system_of
from episweep.names import INITIAL
from episweep.space.space import SAMPLE, Space

# A chunk is large enough to dwarf the cost of a task, and small enough to share out and to lose.
_LARGEST_CHUNK, _SMALLEST_CHUNK, _CHUNKS_WANTED = 2**17, 256, 16
_CHUNK_BYTES = 2**25


def chunk_points(points: int, values_per_point: int) -> int:
    """The size of a chunk. It does not depend on the workers, so that any number can resume."""
    largest = min(_LARGEST_CHUNK, _CHUNK_BYTES // (8 * values_per_point))
    return max(1, min(largest, max(_SMALLEST_CHUNK, -(-points // _CHUNKS_WANTED))))


def check_run(model: Model, fixed: dict[str, float], varied: list[str]) -> None:
    """Refuse what would fail at every point, and point out what could mislead."""
    system = system_of(model)
    values = model.parameters | fixed
    for name, formula in system.initial.items():
        uses = {INITIAL + name, *(symbol.name for symbol in formula.free_symbols)}
        if INITIAL + name not in fixed and uses.isdisjoint(varied):
            value = float(evaluate([formula], values)[0])
            if not 0 <= value < math.inf:
                raise InputError(
                    f"The initial value of {name} is {value:g}. Make it zero or more, under "
                    f"[initial] or with --set {INITIAL}{name}=VALUE."
                )
    require_true_period(system, values)
    for slip in timing_slips(system):
        warn(slip)


@dataclass(frozen=True)
class Plan:
    job: Job
    space: Space
    chunk_shape: tuple[int, ...]

    @classmethod
    def of(cls, job: Job, space: Space) -> "Plan":
        check_run(job.model, space.fixed, space.varied)
        labels = [name for axis in space.axes for name in axis.labels]
        sampled = [SAMPLE] * any(
            axis.design or axis.dimension not in axis.columns for axis in space.axes
        )
        for name in (*space.varied, *labels):
            if name in (*job.outputs, *sampled):
                raise InputError(
                    f"The cube has its own '{name}', so that name cannot be varied. Rename it."
                )
        width = (len(job.outputs) + len(space.varied)) * job.starts
        return cls(job, space, space.chunk_shape(chunk_points(space.size, width)))

    @property
    def chunk_count(self) -> int:
        return math.prod(self.space.chunk_counts(self.chunk_shape))

    @cached_property
    def blueprint(self) -> Blueprint:
        space, job, model = self.space, self.job, self.job.model
        coordinates = {}
        for axis in space.axes:
            for name in (*axis.columns, *axis.distributions):
                scale = {"scale": "log" if name in space.logarithmic else "linear"}
                coordinates[name] = Variable(
                    (axis.dimension,), "float64", scale, axis.columns.get(name)
                )
            for name, labels in axis.labels.items():
                coordinates[name] = Variable((axis.dimension,), "str", {}, labels)
        outputs = {name: describe(model, name, space.dimensions) for name in job.outputs}
        if remark := r0_remark(system_of(model)):
            outputs[r0_name(model)].attributes["comment"] = remark
        standard = standard_outputs(model, job.starts)
        keep = sorted(name for name in job.outputs if name not in standard)
        settings = dataclasses.asdict(job.settings) | {"starts": job.starts, "keep": keep}
        return Blueprint(
            sizes=dict(zip(space.dimensions, space.shape, strict=True)),
            chunks=dict(zip(space.dimensions, self.chunk_shape, strict=True)),
            coordinates=coordinates,
            outputs=outputs,
            attributes=provenance(model, space.record, settings),
        )

    def memory_bytes(self, workers: int, stored: bool) -> int:
        """The libraries, each worker's tables, and the cube itself if it is not stored."""
        width = (
            len(self.job.outputs)
            + len(self.space.varied)
            + 3 * self.job.program.n * self.job.starts
        )
        each = 2**25 + 16 * width * math.prod(self.chunk_shape)
        return (
            350 * 2**20
            + min(workers, self.chunk_count) * each
            + (0 if stored else self.blueprint.bytes)
        )

    def estimate(self, workers: int, stored: bool) -> dict[str, Any]:
        """What the sweep will cost. The time comes from a small random sample of its points."""
        random, space = np.random.default_rng(0), self.space

        def seconds_for(count: int) -> float:
            values: dict[str, Any] = dict(space.fixed)
            for axis in space.axes:
                places = random.integers(axis.length, size=count)
                values |= {name: column[places] for name, column in axis.columns.items()}
                values |= {
                    name: one.quantile(random.uniform(1e-9, 1, count))
                    for name, one in axis.distributions.items()
                }
            began = time.perf_counter()
            self.job.compute(values, count)
            return time.perf_counter() - began

        count = min(128, space.size)
        seconds_for(count)  # compiles
        while (seconds := seconds_for(count)) < 0.3 and count < min(space.size, 2**15):
            count = min(4 * count, space.size)
        seconds = min(seconds, seconds_for(count))
        return {
            "points": space.size,
            "chunks": self.chunk_count,
            "disk_bytes": self.blueprint.bytes if stored else 0,
            "memory_bytes": self.memory_bytes(workers, stored),
            "workers": workers,
            "seconds": seconds / count * space.size / min(workers, self.chunk_count),
        }
