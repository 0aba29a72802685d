"""Stretches of a batch of lines, and the places at which something changes on them."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.dynamics.margins import SAME_PLACE


@dataclass
class Table:
    """Columns of one length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, index: np.ndarray | int) -> Self:
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))

    def __setitem__(self, index: np.ndarray, rows: Self) -> None:
        for column in fields(self):
            getattr(self, column.name)[index] = getattr(rows, column.name)

    def joined(self, *others: Self) -> Self:
        columns = ([getattr(x, column.name) for x in (self, *others)] for column in fields(self))
        return type(self)(*map(np.concatenate, columns))


@dataclass
class Crossings(Table):
    line: np.ndarray
    value: np.ndarray
    # 1 if growth, persistence or oscillation lies above the value, and -1 if below.
    side: np.ndarray

    def distinct(self, along: Along) -> "Crossings":
        """In order along each line, with each crossing once."""
        found = self[np.lexsort((self.value, self.line))]
        again = np.zeros(len(found), bool)
        close = np.diff(found.value) < SAME_PLACE * along.size(found.value[1:])
        again[1:] = close & (np.diff(found.line) == 0) & (np.diff(found.side) == 0)
        return found[~again]

    def first(self) -> "Crossings":
        """The lowest crossing of each line, of crossings that are in order."""
        return self[np.unique(self.line, return_index=True)[1]]


@dataclass
class Spans(Table):
    line: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def hold(self, value: np.ndarray) -> np.ndarray:
        """Whether a span holds each value, given a row of values for each line."""
        held = np.zeros(value.shape, bool)
        for column, values in zip(held.T, value.T, strict=True):
            at = values[self.line]
            column[self.line[(self.low <= at) & (at <= self.high)]] = True
        return held

    def hold_at(self, line: np.ndarray, value: np.ndarray) -> np.ndarray:
        """Whether a span holds each of some places."""
        spans, held = self[np.argsort(self.line)], np.zeros(len(line), bool)
        first, last = (np.searchsorted(spans.line, line + x) for x in (0, 1))
        for offset in range((last - first).max(initial=0)):
            span = spans[np.minimum(first + offset, len(spans) - 1)]
            held |= (span.line == line) & (span.low <= value) & (value <= span.high)
        return held

    def runs(self, along: Along, firm: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """For each run of touching spans, in order, the span that begins it and that which ends it.

        The first `firm` spans win over any that reach beyond them by only a rounding error.
        """
        count = len(self)
        if not count:
            return np.zeros(0, int), np.zeros(0, int)
        slack = SAME_PLACE * along.size(np.array([self.low, self.high]))
        places = np.concatenate([self.low - slack[0], self.high + slack[1]])
        order = np.lexsort((places, np.tile(self.line, 2)))
        depth = np.cumsum(np.where(order < count, 1, -1))
        run = np.empty(2 * count, int)
        run[order] = np.cumsum(depth == 0) - (depth == 0)
        run, ends = run[:count], []
        for edge, margin in zip((self.low, -self.high), slack, strict=True):
            least = np.full(run.max() + 1, np.inf)
            np.minimum.at(least, run, edge)
            outermost = np.flatnonzero(edge <= least[run] + margin * (np.arange(count) < firm))
            ends.append(outermost[np.unique(run[outermost], return_index=True)[1]])
        return ends[0], ends[1]

    def merged(self, along: Along, firm: int = 0) -> "Spans":
        begins, ends = self.runs(along, firm)
        return Spans(self.line[begins], self.low[begins], self.high[ends])


def is_inside(along: Along, value: np.ndarray) -> np.ndarray:
    """Whether values lie clear of the ends of the range."""
    return np.asarray(
        np.minimum(value - along.low, along.high - value) > SAME_PLACE * along.size(value)
    )
