"""A space is a product of axes; a chunk is a box of it whose points follow one another."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from episweep.space.designs import Design
from episweep.space.ranges import Distribution
from episweep.space.via import Via

SAMPLE, SCENARIO = "sample", "scenario"
Columns = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension. Its values are held in `columns`, or else drawn from `design` on demand."""

    dimension: str
    length: int
    columns: Columns = field(default_factory=dict)
    labels: Columns = field(default_factory=dict)
    design: Design | None = None
    distributions: dict[str, Distribution] = field(default_factory=dict)

    def part(self, span: slice) -> Callable[[], Columns]:
        """A small, picklable recipe for the values of a stretch of the axis."""
        if self.design:
            return partial(draw, self.design, self.distributions, span.start, span.stop)
        return partial(dict, {name: values[span] for name, values in self.columns.items()})


def draw(design: Design, distributions: dict[str, Distribution], first: int, last: int) -> Columns:
    """Samples `first` to `last` of a design."""
    pairs = zip(distributions.items(), design.shares(first, last), strict=True)
    return {name: distribution.quantile(share) for (name, distribution), share in pairs}


@dataclass(frozen=True)
class Chunk:
    region: tuple[slice, ...]
    parts: tuple[Callable[[], Columns], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.stop - span.start for span in self.region)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def points(self) -> Columns:
        """The varied values at each of the chunk's points."""
        found = {}
        for axis, part in enumerate(self.parts):
            lined_up = [-1 if other == axis else 1 for other in range(len(self.parts))]
            for name, values in part().items():
                found[name] = np.broadcast_to(values.reshape(lined_up), self.shape).ravel()
        return found


@dataclass(frozen=True, eq=False)
class Space:
    axes: tuple[Axis, ...]
    fixed: dict[str, float]
    # The varied names that are spaced logarithmically.
    logarithmic: frozenset[str]
    # What a cube records, and a resumed run must match.
    record: dict[str, object]
    via: Via | None = None

    @property
    def dimensions(self) -> tuple[str, ...]:
        return tuple(axis.dimension for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varied(self) -> list[str]:
        return [name for axis in self.axes for name in (*axis.columns, *axis.distributions)]

    @property
    def counted(self) -> list[str]:
        """The dimensions that only count draws or a table's rows, and have no values."""
        return [x.dimension for x in self.axes if x.dimension not in (*x.columns, *x.labels)]

    def chunk_shape(self, points: int) -> tuple[int, ...]:
        """Even boxes of at most `points`, whole along the last axes."""
        shape: list[int] = []
        for length in reversed(self.shape):
            pieces = -(-length // max(1, points))
            shape.insert(0, -(-length // pieces))
            points = points // length
        return tuple(shape)

    def chunk_counts(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(-(-length // step) for length, step in zip(self.shape, shape, strict=True))

    def chunk(self, index: int, shape: tuple[int, ...]) -> Chunk:
        place = np.unravel_index(index, self.chunk_counts(shape))
        region = tuple(
            slice(int(at) * step, min((int(at) + 1) * step, length))
            for at, step, length in zip(place, shape, self.shape, strict=True)
        )
        parts = (axis.part(span) for axis, span in zip(self.axes, region, strict=True))
        return Chunk(region, tuple(parts))


def fingerprint(values: np.ndarray) -> str:
    """Stands in a record for values that the cube's coordinates hold in full."""
    data = "\0".join(values).encode() if values.dtype == object else values.astype("<f8").tobytes()
    return f"{len(values)} values, sha256 {hashlib.sha256(data).hexdigest()[:16]}"
