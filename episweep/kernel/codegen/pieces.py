"""Where generated code finds the present piece of each series."""

import itertools
from collections.abc import Sequence

import sympy as sp

from episweep.kernel.codegen.printing import MID_TIME
from episweep.model.language.series import Series
from episweep.model.symbolic.algebra import TIME, Expr
from episweep.model.symbolic.stepwise import EVERY, SLOPE, START, Piece, column_in


class PieceRows:
    """The rows of `w.pieces`: for each series a start, an end, its values, and its slopes."""

    def __init__(self, series: Sequence[Series]) -> None:
        lengths = (2 + 2 * one.values[0].size for one in series)
        *self.firsts, self.count = itertools.accumulate(lengths, initial=0)
        self._first_of = {one.digest: row for one, row in zip(series, self.firsts, strict=True)}
        # No model can hold a name with a space in it.
        self._symbols = [sp.Symbol(f"piece {row:05}") for row in range(self.count)]
        self.names = {symbol: f"w.pieces[{row}]" for row, symbol in enumerate(self._symbols)}
        # For a loop over the entries of a series: symbols for runs of rows, and the first of each.
        self.runs: dict[Expr, int] = {}
        # Code that may be the first to run at a new `w.mid` starts with these lines.
        self.fetching = ["call(w.fetch_pieces, w)"] * bool(series)

    def row(self, series: Series, part: int) -> int:
        """That of a part of its first entry."""
        offset = 0 if part == START else 2 + series.values[0].size * (part == SLOPE)
        return self._first_of[series.digest] + offset

    def read(self, expression: Expr) -> Expr:
        """An expression with the symbol of a row for each `Piece` that changes with time."""
        rows = {}
        for piece in expression.atoms(Piece) if self.count else ():
            column, part = column_in(piece), int(piece.args[2])
            if piece.has(TIME, MID_TIME):
                row, entry = self.row(column.series, part), column.entry * (part != START)
                if entry == EVERY:
                    rows[piece] = sp.Symbol(f"pieces from {row:05}")
                    self.runs[rows[piece]] = row
                else:
                    rows[piece] = self._symbols[row + entry]
        return expression.xreplace(rows)
