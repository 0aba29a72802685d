"""The symbols of an array's entries, which may be set one by one or all together."""

from collections.abc import Collection

import numpy as np
import sympy as sp
from sympy.core.symbol import Str

from episweep.model.symbolic.algebra import Expr, free_symbols
from episweep.model.symbolic.evaluate import Computed, Walk


class Entry(Computed, sp.Symbol):
    """An entry of a table. It knows its default, so no point need carry the whole table."""

    default: float
    scale: str

    def __new__(cls, name: str, default: float, scale: str) -> "Entry":
        entry: Entry = sp.Symbol.__xnew__(cls, name)
        entry.default, entry.scale = default, scale
        return entry

    def _hashable_content(self) -> tuple[object, ...]:
        return self.name, self.default, self.scale

    def value(self, walk: Walk) -> np.ndarray:
        values = walk.values
        found = values.get(self.name, values.get(self.name.partition("[")[0], self.default))
        return np.asarray(found * values[self.scale] if self.scale in values else found, float)


class Unset(Computed, sp.Function):
    """The formula of an initial value, which holds unless its whole array is set."""

    @classmethod
    def of(cls, formula: Expr, array: str) -> Expr:
        found: Expr = cls(formula, Str(array))
        return found

    @classmethod
    def formula(cls, start: Expr) -> Expr:
        return start.args[0] if isinstance(start, cls) else start

    def value(self, walk: Walk) -> np.ndarray:
        formula, array = self.args
        if array.name in walk.values:
            return np.asarray(walk.values[array.name], float)
        return walk.visit(formula)


def with_inputs(expression: Expr, given: Collection[str]) -> Expr:
    """The same value with a plain symbol for each name that is `given`, so that it has a slope."""
    starts = {
        start: sp.Symbol(start.args[1].name) if start.args[1].name in given else start.args[0]
        for start in expression.atoms(Unset)
    }
    expression = expression.xreplace(starts)
    entries: dict[Expr, Expr] = {}
    for entry in (x for x in free_symbols(expression) if isinstance(x, Entry)):
        names = [x for x in (entry.name, entry.name.partition("[")[0]) if x in given]
        value = sp.Symbol(names[0]) if names else Entry(entry.name, entry.default, "")
        entries[entry] = value * sp.Symbol(entry.scale) if entry.scale in given else value
    return expression.xreplace(entries)


def inputs_of(expression: Expr) -> set[str]:
    """The names whose values bear on an expression: for an entry, those of its table too."""
    symbols = free_symbols(expression)
    entries = [symbol for symbol in symbols if isinstance(symbol, Entry)]
    tables = {name for x in entries for name in (x.name.partition("[")[0], x.scale)}
    return tables | {symbol.name for symbol in symbols}
