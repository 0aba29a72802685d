"""Sparse derivatives of a graph's arrays at a batch of points, by the chain rule."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from episweep.model.indexed.graph import Array, Map, Mix, added, on_domain
from episweep.model.symbolic.evaluate import Walk
from episweep.model.symbolic.system import derivative


class Sparse(NamedTuple):
    """The entries of a matrix, in the order of their rows. `values` may have the points last."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    # A factor for each row, by point. It spares a matrix that all points share from being copied.
    scale: np.ndarray | None = None

    @property
    def plain(self) -> "Sparse":
        if self.scale is None:
            return self
        return Sparse(self.rows, self.columns, self.values * self.scale[self.rows])

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """The product with a vector for each point."""
        if self.values.shape[1] > 1:
            return added(self.rows, len(vectors), self.values * vectors[self.columns])
        found = added(self.rows, len(vectors), vectors, self.values[:, 0], self.columns)
        return found if self.scale is None else found * self.scale

    @classmethod
    def joined(cls, parts: Sequence["Sparse"]) -> "Sparse":
        """The sum of some matrices, whose entries may come in any order."""
        parts = [part for part in parts if len(part.rows)] or [EMPTY]
        scale = parts[0].scale if len(parts) == 1 else None
        parts = [part.plain for part in parts] if scale is None else parts
        rows = np.concatenate([part.rows for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        width = max(part.values.shape[1] for part in parts)
        each = [np.broadcast_to(part.values, (len(part.rows), width)) for part in parts]
        values = np.concatenate(each) if each[1:] else each[0]
        keys = rows * (columns.max(initial=0) + 1) + columns
        if (np.diff(keys) > 0).all():
            return cls(rows, columns, values, scale)
        order = np.argsort(keys, kind="stable")
        is_first = np.diff(keys[order], prepend=-1) > 0
        firsts = order[is_first]
        sums = added(np.cumsum(is_first) - 1, len(firsts), values, columns=order)
        return cls(rows[firsts], columns[firsts], sums, scale)

    def only(self, entries: np.ndarray) -> "Sparse":
        return Sparse(self.rows[entries], self.columns[entries], self.values[entries], self.scale)

    def at(self, points: slice | np.ndarray) -> "Sparse":
        if self.scale is not None:
            return self._replace(scale=self.scale[:, points])
        return self._replace(values=self.values[:, points]) if self.values.shape[1] > 1 else self

    def dense(self, size: int, count: int) -> np.ndarray:
        """As square matrices, with the points first."""
        found = np.zeros((count, size, size))
        found[:, self.rows, self.columns] = self.plain.values.T
        return found


EMPTY = Sparse(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1)))


def slopes_of(
    arrays: Sequence[tuple[Array, np.ndarray]], columns: Mapping[Array, np.ndarray], walk: Walk
) -> Sparse:
    """The derivatives of some arrays by some states, given the row or column of each entry.

    A row or a column of -1 is left out. The walk's values have one axis of points at most.
    """
    known = {
        state: Sparse(own := np.flatnonzero(places >= 0), places[own], np.ones((len(own), 1)))
        for state, places in columns.items()
    }
    parts, size = [], 1 + max((places.max() for places in columns.values()), default=-1)
    for array, rows in arrays:
        found = _slopes(array, known, walk)
        if found.scale is not None:
            scale = np.zeros((size, found.scale.shape[1]))
            scale[rows[rows >= 0]] = found.scale[rows >= 0]
            found = found._replace(scale=scale)
        found = found._replace(rows=rows[found.rows])
        parts.append(found if (rows >= 0).all() else found.only(found.rows >= 0))
    return Sparse.joined(parts)


def _slopes(array: Array, known: dict[Array, Sparse], walk: Walk) -> Sparse:
    if array in known or not array.moves or not isinstance(array, Map | Mix):
        return known.get(array, EMPTY)
    parts = []
    if isinstance(array, Mix):
        touched = array.pairs.touched(walk)
        inner = _slopes(array.source.array, known, walk)
        terms = _chained(inner, array.source.entries(touched), array.weights(walk)).plain
        parts.append(terms._replace(rows=array.pairs.rows(touched)[terms.rows]))
    else:
        for read in (x for x in array.reads if len(_slopes(x.array, known, walk).rows)):
            slope = on_domain(walk.visit(derivative(array.expression, read)), read.domain, walk)
            entries = read.entries(read.domain.touched(walk))
            parts.append(_chained(known[read.array], entries, slope))
    known[array] = Sparse.joined(parts)
    return known[array]


def _chained(inner: Sparse, entries: np.ndarray, factors: np.ndarray) -> Sparse:
    """The matrix whose row k is `factors[k]` times the row `entries[k]` of another."""
    factors = factors.reshape(len(factors), math.prod(factors.shape[1:]))
    firsts, ends = (np.searchsorted(inner.rows, entries, side) for side in ("left", "right"))
    counts = (ends - firsts) * factors.any(axis=1)
    rows = np.repeat(np.arange(len(entries)), counts)
    taken = np.arange(len(rows)) + np.repeat(firsts - np.cumsum(counts) + counts, counts)
    values = inner.plain.values[taken]
    if values.shape[1] == 1 < factors.shape[1]:
        return Sparse(rows, inner.columns[taken], values, factors)
    return Sparse(rows, inner.columns[taken], factors[rows] * values)
