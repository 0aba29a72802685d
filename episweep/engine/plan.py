"""A sweep before it runs: its checks, its cube's blueprint and its cost."""

import dataclasses
import math
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from episweep.cube.schema import Blueprint, Variable, provenance, r0_name
from episweep.dynamics.invasion.reproduction import r0_remark
from episweep.engine.coordinates import coordinates_of
from episweep.engine.job import Job
from episweep.errors import InputError, warn
from episweep.model.indexed.system import outlined, running_system
from episweep.model.language.definition import Model, about_of, bare, families, scales
from episweep.model.structure.lint import require_true_period, timing_slips, trigger_slips
from episweep.model.symbolic.entries import inputs_of
from episweep.model.symbolic.evaluate import evaluate
from episweep.names import INITIAL
from episweep.outputs.names import LABELS, standard_outputs
from episweep.space.space import Space, fingerprint

# A chunk is large enough to dwarf the cost of a task, and small enough to share out and to lose.
_LARGEST_CHUNK, _SMALLEST_CHUNK, _CHUNKS_WANTED, _CHUNKS_PER_WORKER = 2**19, 256, 16, 4
# In a long run the slowest points of a chunk go on alone, in vectors that are mostly empty. In a
# chunk of this size that costs little beside the rest.
_FULL_CHUNK = 2**14
_CHUNK_BYTES = 5 * 2**23
# A sample that takes this long is large enough to time.
_SAMPLE_SECONDS = 0.5


def chunk_points(
    points: int, values_per_point: int, workers: int = 1, cost: float = 1.0, long_run: bool = False
) -> int:
    """The size of a chunk. `cost` is that of a point, where the cheapest kind costs 1."""
    wanted = max(_CHUNKS_WANTED, _CHUNKS_PER_WORKER * workers)
    # A small long run is split only as far as it must be to give each worker two chunks.
    least = min(_FULL_CHUNK, -(-points // (2 * workers if workers > 1 else 1))) * long_run
    size = max(_SMALLEST_CHUNK, min(int(_LARGEST_CHUNK / cost), max(least, -(-points // wanted))))
    return max(1, min(size, _CHUNK_BYTES // (8 * values_per_point)))


def point_cost(job: Job) -> float:
    """A rough cost from the job's form alone. A timed one would vary the chunks from run to run."""
    cost = max(1.0, job.program.n / 4) * job.starts
    if job.settings.step and job.settings.until:
        return cost * max(1.0, job.settings.until / job.settings.step / 400)
    if job.program.timing.depends_on_time:
        return cost * (64 if job.settings.until is None else 8)
    return cost * (4 if job.settings.until is None else 1)


def check_run(model: Model, fixed: dict[str, float], varied: list[str]) -> None:
    """Refuse what would fail at every point, and point out what could mislead."""
    system = running_system(model)
    values = system.defaults | fixed
    for name, start in zip(system.initial, evaluate(system.initial.values(), values), strict=True):
        formula = outlined(system).initial.get(bare(name), system.initial[name])
        uses = {INITIAL + bare(name), *inputs_of(formula), *scales(model)}
        if INITIAL + name not in fixed and uses.isdisjoint(map(bare, varied)):
            value = float(start)
            if not 0 <= value < math.inf:
                raise InputError(
                    f"The initial value of {name} is {value:g}. Make it zero or more, under "
                    f"[initial] or with --set {INITIAL}{name}=VALUE."
                )
    require_true_period(outlined(system), outlined(system).defaults | fixed)
    for slip in timing_slips(outlined(system)) + trigger_slips(system, values):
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
        for name in (x for x in job.sizes if x in (*job.outputs, *space.counted)):
            raise InputError(f"The cube has its own '{name}'. Rename that stratum in the model.")
        for name in (*space.varied, *labels, *([job.via.parameter] if job.via else [])):
            if name in (*job.outputs, *job.sizes, *space.counted):
                mend = "Rename or drop that column" if name in labels else "Rename it in the model"
                raise InputError(
                    f"The cube has its own '{name}', so no input can share it. {mend}."
                )
        return cls(job, space, ()).shared_among(1)

    def shared_among(self, workers: int) -> "Plan":
        """The same sweep in enough chunks to keep so many workers busy. No value depends on it."""
        width = (self.job.width + len(self.space.varied)) * self.job.starts
        long_run = self.job.settings.until is None
        points = chunk_points(self.space.size, width, workers, point_cost(self.job), long_run)
        # Rounding down to whole rows would leave one odd chunk, with the other workers idle.
        rows = (math.prod(self.space.shape[axis:]) for axis in range(len(self.space.shape) + 1))
        row = next(size for size in rows if size <= points)
        shape = self.space.chunk_shape(points + (row - 1 if 16 * row <= points else 0))
        return self if shape == self.chunk_shape else Plan(self.job, self.space, shape)

    @property
    def chunk_count(self) -> int:
        return math.prod(self.space.chunk_counts(self.chunk_shape))

    @cached_property
    def blueprint(self) -> Blueprint:
        space, job = self.space, self.job
        coordinates, about = coordinates_of(job.model, space), about_of(job.model)
        outputs = {
            name: output.variable(space.dimensions, bool(job.times))
            for name, output in job.wanted.items()
        }
        for output in job.wanted.values():
            for name, stratum in output.strata.items():
                coordinates[name] = Variable(
                    (name,), "str", about.attributes(name), np.array(stratum.labels, object)
                )
        if job.via:
            meaning = about.attributes(job.via.parameter)
            words = meaning.get("long_name", job.via.parameter)
            meaning["long_name"] = f"{words} that gives {job.via.target}"
            # Among courses it is a coordinate, so that every variable is a course.
            holder = coordinates if job.times else outputs
            holder[job.via.parameter] = Variable(space.dimensions, "float64", meaning)
        if job.times:
            unit = {"units": about.time_unit} if about.time_unit else {}
            coordinates["t"] = Variable(("t",), "float64", unit, np.array(job.times))
        held, r0 = coordinates | outputs, r0_name(job.model)
        if r0 in held and (remark := r0_remark(outlined(running_system(job.model)))):
            held[r0].attributes["comment"] = remark
        settings = dataclasses.asdict(job.settings) | self._choices(r0 in held)
        return Blueprint(
            sizes=dict(zip(space.dimensions, space.shape, strict=True)) | job.sizes,
            chunks=dict(zip(space.dimensions, self.chunk_shape, strict=True)) | job.sizes,
            coordinates=coordinates,
            outputs=outputs,
            attributes=provenance(
                job.model, space.record, settings, "simulate" if job.times else "sweep"
            ),
        )

    def _choices(self, has_r0: bool) -> dict[str, object]:
        """What a cube records of its outputs, and a resumed run must match."""
        job = self.job
        if job.times:
            keep = [x for x in job.outputs if x not in (*LABELS, *families(job.model))]
            return {"t": fingerprint(np.array(job.times))} | ({"keep": keep} if keep else {})
        keep = sorted(set(job.outputs).difference(standard_outputs(job.model, job.starts)))
        without = {} if has_r0 else {"without": [r0_name(job.model)]}
        return {"starts": job.starts, "keep": keep, **without}

    def memory_bytes(self, workers: int, stored: bool) -> int:
        """The libraries, each worker's tables, and the cube itself if it is not stored."""
        width = self.job.width + len(self.space.varied) + 3 * self.job.program.n * self.job.starts
        each = 2**25 + 16 * width * math.prod(self.chunk_shape)
        return (
            350 * 2**20
            + min(workers, self.chunk_count) * each
            + (0 if stored else self.blueprint.bytes)
        )

    @property
    def disk_bytes(self) -> int:
        """The size of the stored cube, at most. A chunk at the edge is stored whole."""
        padded = self.chunk_count * math.prod(self.chunk_shape)
        return self.blueprint.bytes * padded // self.space.size

    def seconds_per_point(self) -> float:
        """The time that a point takes on one core, from a random sample of at most a chunk."""
        random, space = np.random.default_rng(0), self.space

        def seconds_for(count: int) -> float:
            values: dict[str, float | np.ndarray] = dict(space.fixed)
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

        most = math.prod(self.chunk_shape)
        count = min(64, most)
        while True:
            seconds = seconds_for(count)
            if seconds >= _SAMPLE_SECONDS or count == most:
                # The time may have gone on compiling, or on one rare point, so draw again.
                seconds = min(seconds, seconds_for(count))
            if seconds >= _SAMPLE_SECONDS or count == most:
                return seconds / count
            count = min(4 * count, most)
