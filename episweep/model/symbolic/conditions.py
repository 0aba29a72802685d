"""Conditions as signed margins, whose zeros a solver can locate."""

import functools

import sympy as sp

from episweep.model.symbolic.algebra import AtLeast, Equal, Expr, Gate, Larger

# Before the name of a condition, that of its margin. No model can hold a space.
MARGIN = "margin of "
# Added to a margin that must be positive where two sides are equal.
TIE = 1e-300


@functools.lru_cache(maxsize=256)
def margin(condition: Expr) -> Expr:
    """An expression that is positive just where `condition` is not zero.

    For comparisons joined by * and +, or taken from 1, it is continuous where their sides are.
    """
    if isinstance(condition, Gate):
        [gap] = condition.args
        if isinstance(condition, Equal):
            return sp.Float(TIE) - Larger(gap, -gap)
        if isinstance(condition, AtLeast):
            return gap + TIE
        return margin(gap) if _is_count(gap) else gap
    if condition.is_Mul and any(map(_is_count, factors := condition.args)):
        return -functools.reduce(Larger, (-margin(x) for x in factors if not x.is_Number))
    if condition.is_Add and _is_truth(1 - condition):
        return TIE / 2 - margin(1 - condition)
    if condition.is_Add and _is_count(condition):
        return functools.reduce(Larger, map(margin, condition.args))
    return Larger(condition, -condition)


def _is_truth(expression: Expr) -> bool:
    """Whether it is always 0 or 1."""
    if expression.is_Mul:
        return all(map(_is_truth, expression.args))
    if expression.is_Add:
        constant, rest = expression.as_coeff_Add()
        return constant == 1 and _is_truth(-rest)
    return isinstance(expression, Gate)


def _is_count(expression: Expr) -> bool:
    """Whether it is a sum of such."""
    return _is_truth(expression) or (expression.is_Add and all(map(_is_truth, expression.args)))
