"""Expression trees to SymPy, with stand-ins for the functions that SymPy would over-think."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from episweep.model.language.expression import COMPARISONS, Node, constant
from episweep.model.symbolic.expr import Expr as Expr

TIME = sp.Symbol("t")

# Powers are kept opaque beyond this degree, so that nested ones never multiply out.
_MAX_DEGREE = 32
_MAX_TERMS = 5000


class Gate(sp.Function):
    """A comparison of its argument with zero: 1 where it holds, else 0."""

    sign: str
    holds: Callable[[float | np.ndarray], bool | np.ndarray]

    @classmethod
    def eval(cls, gap: Expr) -> Expr | None:
        return sp.Integer(bool(cls.holds(float(gap)))) if gap.is_Number else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero

    def _eval_power(self, exponent: Expr) -> Expr | None:
        # Squared, a guard must stay a plain factor, or it would no longer hide what it guards.
        return self if exponent.is_positive else None


class Above(Gate):
    sign, holds = ">", staticmethod(lambda gap: gap > 0)


class AtLeast(Gate):
    sign, holds = ">=", staticmethod(lambda gap: gap >= 0)


class Equal(Gate):
    sign, holds = "==", staticmethod(lambda gap: gap == 0)


class Larger(sp.Function):
    """The larger of two values. It also spells min and abs."""

    @classmethod
    def eval(cls, first: Expr, second: Expr) -> Expr | None:
        if first.is_Number and second.is_Number:
            return first if float(first) >= float(second) else second
        return None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        first, second = self.args
        left, right = first.diff(symbol), second.diff(symbol)
        # At a tie, the branch that wins once the symbol has risen: infection only rises from zero.
        wins = Above(first - second) + Equal(first - second) * Above(left - right)
        return wins * left + (1 - wins) * right


class Power(sp.Function):
    """A power whose slope at zero is p*0^(p - 1), where SymPy's own p*x^p/x is 0/0."""

    precedence = PRECEDENCE["Pow"]

    @classmethod
    def eval(cls, base: Expr, exponent: Expr) -> Expr | None:
        if exponent == 0 or base == 1:
            return sp.S.One
        if base == 0 and exponent.is_Number and float(exponent) > 0:
            return sp.S.Zero
        return base if exponent == 1 else None

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


class Floor(sp.Function):
    """The whole number at or below a value."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return sp.floor(value) if value.is_Number else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sp.S.Zero


class Mod(sp.Function):
    """The remainder of a division, with the sign of the divisor."""

    @classmethod
    def eval(cls, value: Expr, divisor: Expr) -> Expr | None:
        if divisor == 0:
            return sp.nan
        return value % divisor if value.is_Number and divisor.is_Number else None

    def unfolded(self) -> Expr:
        value, divisor = self.args
        found: Expr = value - divisor * Floor(value / divisor)
        return found

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self.unfolded().diff(symbol)


class Log10(sp.Function):
    """Kept whole, since log(1000)/log(10) falls short of 3."""

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / (self.args[0] * sp.log(10))


def exact(value: float) -> Expr:
    """A short decimal as a fraction, so that flows which should cancel do."""
    text = repr(value)
    return sp.Rational(text) if len(text) < 12 and abs(value or 1) > 1e-9 else sp.Float(value, 17)


_BUILDERS: dict[str, Callable[..., Expr]] = {
    "+": sp.Add,
    "*": sp.Mul,
    "negate": lambda x: -x,
    "invert": lambda x: 1 / x,
    "exp": sp.exp,
    "log": sp.log,
    "sin": sp.sin,
    "cos": sp.cos,
    "tanh": sp.tanh,
    "floor": Floor,
    "mod": Mod,
    "log10": Log10,
    "sqrt": lambda x: Power(x, sp.S.Half),
    "abs": lambda x: Larger(x, -x),
    ">": lambda a, b: Above(a - b),
    ">=": lambda a, b: AtLeast(a - b),
    "<": lambda a, b: Above(b - a),
    "<=": lambda a, b: AtLeast(b - a),
    "==": lambda a, b: Equal(a - b),
    "!=": lambda a, b: sp.S.One - Equal(a - b),
}


def convert(node: Node, names: Mapping[str, Expr]) -> Expr:
    """The SymPy form of a tree. Raises `ExpressionError` for arithmetic that has no value."""
    if node.kind == "number":
        return exact(node.value)
    if node.kind == "name":
        return names[node.name]
    parts = [convert(argument, names) for argument in node.arguments]
    if all(part.is_Number for part in parts):
        # Worked in floats first: exact arithmetic on 9^9^9 would never end.
        numbers = tuple(Node("number", value=float(part)) for part in parts)
        value = constant(Node(node.kind, numbers, column=node.column), {}) or 0.0
        if node.kind not in ("+", "*", "negate", "invert", "floor", "mod", *COMPARISONS):
            return exact(value)
    if node.kind == "^":
        base, exponent = parts
        if exponent.is_Integer and abs(exponent) * _degree(base) <= _MAX_DEGREE:
            return base**exponent
        return Power(base, exponent)
    if node.kind in ("min", "max"):
        sign = sp.Integer(1 if node.kind == "max" else -1)
        while len(parts) > 1:  # in pairs, to keep the tree shallow
            parts = [*parts[2:], sign * Larger(sign * parts[0], sign * parts[1])]
        return parts[0]
    if node.kind == "exp" and parts[0].has(sp.log):
        return Power(sp.E, parts[0])  # SymPy would turn exp(n*log(x)) into a power of any size
    return _BUILDERS[node.kind](*parts)


def substituted(expression: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """With values put in. A guard that they close hides its term, as in (t > 0)*log(t) at 0."""
    if gates := _gates(expression):
        closed = {gate: sp.S.Zero for gate in gates if gate.xreplace(values) == 0}
        expression = expression.xreplace(closed)
    return expression.xreplace(values)


@functools.lru_cache(maxsize=2**16)
def _gates(expression: Expr) -> frozenset[Expr]:
    own = frozenset([expression] if isinstance(expression, Gate) else [])
    return own.union(*map(_gates, expression.args))


def _degree(expression: Expr) -> int:
    powers = expression.atoms(sp.Pow)
    return max((abs(int(power.exp)) for power in powers if power.exp.is_Integer), default=1)


def size(expression: Expr, limit: int) -> int:
    """The number of nodes in an expression, counted no further than just past `limit`."""
    count, pending = 0, [expression]
    while pending and count <= limit:
        count += 1
        pending.extend(pending.pop().args)
    return count


@functools.lru_cache(maxsize=2**16)
def free_symbols(expression: Expr) -> frozenset[Expr]:
    """The symbols in an expression. SymPy's own walks a shared branch again at every use."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*map(free_symbols, expression.args))


@functools.lru_cache(maxsize=4096)
def opened(expression: Expr) -> Expr:
    """An expression with its brackets multiplied out, unless that would give too many terms."""
    return sp.expand_mul(expression) if expanded_size(expression) <= _MAX_TERMS else expression


def expanded_size(expression: Expr) -> int:
    """A bound on the terms of any part of an expression once its brackets are opened."""
    sizes = [expanded_size(argument) for argument in expression.args]
    if expression.is_Add:
        return sum(sizes)
    if expression.is_Pow and expression.exp.is_Integer:
        return min(sizes[0] ** min(abs(int(expression.exp)), 32), 10**9)
    return min(math.prod(sizes), 10**9)
