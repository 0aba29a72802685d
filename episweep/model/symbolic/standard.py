"""Expressions in SymPy's own classes, for users to work on."""

import sympy as sp

from episweep.model.symbolic.algebra import Expr, Floor, Gate, Larger, Log10, Mod, Power
from episweep.model.symbolic.entries import Entry, Unset
from episweep.model.symbolic.stepwise import Lookup

_CLASSES = {
    Power: sp.Pow,
    Larger: sp.Max,
    Floor: sp.floor,
    Mod: sp.Mod,
    Log10: lambda x: sp.log(x, 10),
}


def standard(expression: Expr) -> Expr:
    """The same value without the stand-ins of `algebra`. Each name is a plain `sympy.Symbol`."""
    if isinstance(expression, Entry):
        return sp.Symbol(expression.name)
    if isinstance(expression, Unset):
        return standard(expression.args[0])
    if isinstance(expression, Lookup):
        return sp.Function(expression.args[0].name)(expression.args[1])
    if not expression.args:
        return expression
    parts = [standard(part) for part in expression.args]
    if isinstance(expression, Gate):
        return sp.Piecewise((1, sp.Rel(parts[0], 0, expression.sign)), (0, True))
    return _CLASSES.get(type(expression), expression.func)(*parts)
