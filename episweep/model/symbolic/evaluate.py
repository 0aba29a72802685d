"""SymPy expressions worked out on NumPy arrays, by walking them: no code is generated."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import sympy as sp

from episweep.model.symbolic.algebra import Expr, Floor, Gate, Larger, Log10, Mod, Power
from episweep.model.symbolic.expr import Operand

# One number for all points, or an array with one for each.
Value = float | np.ndarray
Values = Mapping[str, Value]

_UFUNCS: dict[type, Callable[..., np.ndarray]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.asin: np.arcsin,
    sp.acos: np.arccos,
    sp.atanh: np.arctanh,
    Larger: np.maximum,
    Power: np.power,
    Floor: np.floor,
    Mod: np.mod,
    Log10: np.log10,
}


def evaluate(expressions: Iterable[Operand], values: Values) -> list[np.ndarray]:
    """The value of each expression, given that of each symbol by name. A bad point gives NaN."""
    walk = Walk(values)
    with np.errstate(all="ignore"):
        return [walk.visit(x if isinstance(x, sp.Basic) else sp.S.Zero + x) for x in expressions]


class Computed:
    """A part of an expression that finds its own value, as an entry of a table does."""

    def value(self, walk: "Walk") -> np.ndarray:
        raise NotImplementedError


class Walk:
    """A class, as closures that call each other would keep the arrays alive in a cycle."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self.known: dict[Expr, np.ndarray] = {}
        # Whatever else the `Computed` parts share.
        self.shared: dict[object, object] = {}

    def visit(self, node: Expr) -> np.ndarray:
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def compute(self, node: Expr) -> np.ndarray:
        if isinstance(node, Computed):
            return node.value(self)
        if node.is_Symbol:
            return np.asarray(self.values[node.name], dtype=float)
        if not node.args:
            return np.asarray(float(node) if node.is_extended_real else np.nan)
        if node.is_Mul:
            return self.product(*_fraction(node))
        parts = [self.visit(argument) for argument in node.args]
        if node.is_Add:
            return functools.reduce(operator.add, parts)
        if node.is_Pow:
            return parts[0] ** float(parts[1])
        if isinstance(node, Gate):
            return np.asarray(type(node).holds(parts[0]), float)
        return _UFUNCS[type(node)](*parts)

    def product(self, above: list[Expr], below: list[Expr]) -> np.ndarray:
        result = functools.reduce(operator.mul, map(self.visit, above or [sp.S.One]))
        for factor in below:
            result = result / self.visit(factor)
        for factor in above:
            if isinstance(factor, Gate):  # a closed gate hides whatever stands behind it
                result = np.where(self.visit(factor) == 0, 0.0, result)
        return result


@functools.lru_cache(maxsize=2**14)
def _fraction(product: Expr) -> tuple[list[Expr], list[Expr]]:
    above = [factor for factor in product.args if not is_divisor(factor)]
    return above, [1 / factor for factor in product.args if is_divisor(factor)]


def is_divisor(factor: Expr) -> bool:
    """Whether a factor of a product stands below the line."""
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp.is_negative)


def stacked(expressions: Iterable[Operand], values: Values, count: int) -> np.ndarray:
    """The values at `count` points, a row for each expression."""
    results = evaluate(expressions, values)
    table = np.empty((len(results), count))
    for row, result in zip(table, results, strict=True):
        row[:] = result
    return table


def tabulated(
    entries: Mapping[tuple[int, int], Expr], shape: tuple[int, int], values: Values, count: int
) -> np.ndarray:
    """The values of a matrix that is given by its non-zero entries, with the points last."""
    table = np.zeros((*shape, count))
    for place, result in zip(entries, evaluate(entries.values(), values), strict=True):
        table[place] = result
    return table


def matrices(rows: list[list[Expr]], values: Values, count: int) -> np.ndarray:
    """The values of a square matrix of expressions, with the points first."""
    entries = {
        (i, j): entry
        for i, row in enumerate(rows)
        for j, entry in enumerate(row)
        if entry is not sp.S.Zero
    }
    return tabulated(entries, (len(rows), len(rows)), values, count).transpose(2, 0, 1)


def select(values: Values, index: slice | np.ndarray) -> dict[str, Value]:
    """The values at some of the points."""
    return {
        name: value[index] if isinstance(value, np.ndarray) and value.ndim else value
        for name, value in values.items()
    }
