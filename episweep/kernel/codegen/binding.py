"""The tables that the loops of `loops.py` run over, for one batch of points."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from episweep.kernel.codegen.generate import Source
from episweep.kernel.codegen.loops import Copy, Loop
from episweep.kernel.codegen.program import Program
from episweep.kernel.simd.sparse import BAND
from episweep.model.indexed.graph import Array, Map, Mix, Read, State, Touched, on_domain
from episweep.model.symbolic.evaluate import Values, Walk, evaluate


@dataclass
class Binding:
    # Runs of rows for `w.constants`, each with one column for all points or one for each.
    constants: list[np.ndarray]
    places: np.ndarray
    weights: np.ndarray
    # The length of `w.arrays`.
    stored: int

    @property
    def rows(self) -> int:
        return sum(map(len, self.constants))


def bind(program: Program, source: Source, values: Values) -> Binding:
    values = {**source.defaults, **values}
    constants = [np.reshape(value, (1, -1)) for value in evaluate(source.constants, values)]
    if source.tables is None:
        return Binding(constants, np.zeros(0, np.int64), np.zeros(0), 0)
    with np.errstate(all="ignore"):
        return _Binder(program, source, Walk(values), constants).binding()


class _Binder:
    def __init__(
        self, program: Program, source: Source, walk: Walk, constants: list[np.ndarray]
    ) -> None:
        assert source.tables is not None
        self.program, self.tables, self.walk = program, source.tables, walk
        self.constants, self.weights = constants, [np.zeros(0)]
        self.touched = next(x.domain for x in self.tables.parts if isinstance(x, Loop)).touched(
            walk
        )
        # Row 0 takes the sums with which a band is padded.
        self.firsts: dict[Array, int] = {}
        self.stored = 1
        for array in self.tables.stored:
            self.firsts[array] = self.stored
            self.stored += self.size(array)
        self.constant_rows: dict[object, np.ndarray] = {}

    def binding(self) -> Binding:
        starts, parts = [len(self.tables.parts) + 1], []
        for part in self.tables.parts:
            if isinstance(part, Loop):
                parts.append(np.stack([self.column(part, x) for x in part.columns], axis=1).ravel())
            elif isinstance(part, Copy):
                parts.append(np.ravel([(self.firsts[x] + at, row) for x, at, row in part.entries]))
            else:
                parts.append(self.matrix(part, starts[-1]))
            starts.append(starts[-1] + len(parts[-1]))
        places = np.concatenate([starts, *parts], dtype=np.int64)
        return Binding(self.constants, places, np.concatenate(self.weights), self.stored)

    def size(self, array: Array) -> int:
        return array.domain.size(self.touched) if isinstance(array, Map) else math.prod(array.shape)

    def rows(self, array: Array) -> np.ndarray:
        """Where the entries of an array stand: in the state, or in `w.arrays`."""
        if isinstance(array, State):
            return _state_rows(self.program, array)
        return self.firsts[array] + np.arange(self.size(array))

    def column(self, loop: Loop, column: object) -> np.ndarray:
        if isinstance(column, Array):
            return self.rows(column)
        if isinstance(column, Read) and column.moves:
            return np.asarray(self.rows(column.array)[column.entries(self.touched)])
        for run, first in self.program.pieces.runs.items():
            if run == column:
                return first + np.arange(loop.domain.size(self.touched))
        if column not in self.constant_rows:
            value = on_domain(self.walk.visit(column), loop.domain, self.walk)  # type: ignore[arg-type]
            self.constant_rows[column] = self.keep(value) + np.arange(len(value))
        return self.constant_rows[column]

    def keep(self, values: np.ndarray) -> int:
        """Add some rows of constants, and give the first."""
        self.constants.append(values.reshape(len(values), math.prod(values.shape[1:])))
        return sum(map(len, self.constants[:-1]))

    def matrix(self, mix: Mix, start: int) -> np.ndarray:
        weights = mix.weights(self.walk)
        weights = weights.reshape(len(weights), math.prod(weights.shape[1:]))
        is_kept = weights.any(axis=1)
        bands = _bands(mix, self.touched, is_kept.tobytes())
        padded = np.zeros((BAND * len(bands.columns), weights.shape[1]))
        np.add.at(padded, bands.slots, weights[is_kept])
        is_shared = weights.shape[1] == 1
        first = sum(map(len, self.weights)) if is_shared else self.keep(padded)
        self.weights += [padded.ravel()] * is_shared

        # Each band has its rows, its end and its columns.
        heads = 3 + (BAND + 1) * np.arange(len(bands.rows)) + bands.starts[:-1]
        table = np.zeros(3 + (BAND + 1) * len(bands.rows) + len(bands.columns), np.int64)
        is_column = np.arange(len(table)) >= 3
        is_column[heads[:, None] + np.arange(BAND + 1)] = False
        table[:3] = start + len(table), is_shared, first
        table[heads[:, None] + np.arange(BAND)] = np.r_[self.rows(mix), 0][bands.rows]
        table[heads + BAND] = start + np.r_[heads[1:], len(table)]
        table[is_column] = self.rows(mix.source.array)[bands.columns]
        return table


@dataclass(frozen=True)
class _Bands:
    # The rows of each band, with -1 for none; its columns, from `starts`; and each weight's place.
    rows: np.ndarray
    columns: np.ndarray
    starts: np.ndarray
    slots: np.ndarray


@functools.lru_cache(maxsize=32)
def _bands(mix: Mix, touched: Touched, kept: bytes) -> _Bands:
    is_kept, size = np.frombuffer(kept, bool), math.prod(mix.shape)
    rows, columns = mix.pairs.rows(touched)[is_kept], mix.source.entries(touched)[is_kept]
    # Rows that start at the same column mostly share the others too, as the ages of one town do.
    leading = np.zeros(size, np.int64)
    leading[rows[::-1]] = columns[::-1]
    order = np.argsort(leading, kind="stable")
    rank, width = np.argsort(order)[rows], columns.max(initial=0) + 1
    needed, places = np.unique(rank // BAND * width + columns, return_inverse=True)
    banded = np.r_[order, [-1] * (-size % BAND)].astype(np.int64).reshape(-1, BAND)
    starts = np.searchsorted(needed // width, np.arange(len(banded) + 1))
    return _Bands(banded, needed % width, starts, BAND * places + rank % BAND)


@functools.lru_cache(maxsize=256)
def _state_rows(program: Program, state: State) -> np.ndarray:
    return np.array(program.model_order)[program.system.rows(state.entries)]
