"""Functions that are made of pieces: floor, mod, and series of data.

`Floor` and `Piece` are constant between their jumps. `Mod` and `Lookup` unfold into them, so a
solver that holds those two still within a step sees only smooth rates.
"""

import numpy as np
import sympy as sp

from episweep.model.language.series import Series
from episweep.model.symbolic.algebra import Expr, Floor, Mod, exact
from episweep.model.symbolic.evaluate import Computed, Walk

# The parts of a series' present piece: its value at its start, its slope, and that start.
VALUE, SLOPE, START = range(3)
# The entry of a column that stands for them all, as an array with the entries first.
EVERY = -1


class Column(Computed, sp.AtomicExpr):
    """The data of one entry of a series."""

    is_commutative, is_number = True, False
    name: str
    series: Series
    entry: int

    def __new__(cls, name: str, series: Series, entry: int) -> "Column":
        column: Column = sp.AtomicExpr.__new__(cls)
        column.name, column.series, column.entry = name, series, entry
        return column

    def __getnewargs__(self) -> tuple[str, Series, int]:
        return self.name, self.series, self.entry

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, self.series.digest, self.entry

    def value(self, walk: Walk) -> np.ndarray:
        return np.asarray(float(self.entry))

    def _sympystr(self, _printer: object) -> str:
        return self.name


def part_at(series: Series, part: int, time: np.ndarray, entry: int | np.ndarray) -> np.ndarray:
    """One part of the piece that holds at each time."""
    times, values, slopes = series.pieces
    phase = times[0] + np.mod(time - times[0], series.repeat) if series.repeat else time
    index = np.clip(np.searchsorted(times, phase, side="right") - 1, 0, len(values) - 1)
    if part == START:
        return np.asarray(time - (phase - times[index]) if series.repeat else times[index])
    return np.asarray((slopes if part == SLOPE else values)[index, entry])


class Piece(Computed, sp.Function):
    """Piece(column, time, part): one part of the piece of a series that holds at a time."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero

    def value(self, walk: Walk) -> np.ndarray:
        column, time, part = self.args
        entry = column.entry
        if entry == EVERY:
            axes = max(map(np.ndim, (0, *walk.values.values())))
            entry = np.arange(column.series.values[0].size).reshape(-1, *[1] * axes)
        return part_at(column.series, int(part), walk.visit(time), entry)


class Lookup(Computed, sp.Function):
    """Lookup(column, time): the value of a series."""

    @classmethod
    def eval(cls, column: Column, time: Expr) -> Expr | None:
        if not time.is_Number:
            return None
        at = np.asarray(float(time))
        value, slope, start = (part_at(column.series, x, at, column.entry) for x in range(3))
        return exact(float(value + slope * (at - start)))

    def unfolded(self) -> Expr:
        column, time = self.args
        value, slope, start = (Piece(column, time, part) for part in (VALUE, SLOPE, START))
        found: Expr = value + slope * (time - start) if column.series.between == "linear" else value
        return found

    def _eval_derivative(self, symbol: Expr) -> Expr:
        found: Expr = self.unfolded().diff(symbol)
        return found

    def value(self, walk: Walk) -> np.ndarray:
        return walk.visit(self.unfolded())


def column_in(call: Expr) -> Column:
    """The data that a `Lookup` or a `Piece` reads."""
    column = call.args[0]
    assert isinstance(column, Column)
    return column


def unfolded(expression: Expr) -> Expr:
    """The same value, with `Floor` and `Piece` in place of each `Mod` and `Lookup`."""
    if not expression.has(Mod, Lookup):
        return expression
    return expression.replace(lambda x: isinstance(x, Mod | Lookup), lambda x: x.unfolded())


STEPWISE = (Floor, Mod, Piece, Lookup)
