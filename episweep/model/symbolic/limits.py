"""The value that an expression tends to, once the state has come to rest."""

import numpy as np
import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, Gate
from episweep.model.symbolic.calendars import calendars_in
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.timing import LATE


def late_value(expression: Expr, values: Values, count: int) -> np.ndarray:
    """The limit of an expression in time; NaN where it goes on growing or moving with a season."""
    late, later = ({**values, TIME.name: time} for time in (LATE, 2 * LATE))
    value = stacked([expression], late, count)[0]
    if not expression.has(TIME):
        return value
    others = [stacked([expression], later, count)[0]]
    for wave in expression.atoms(sp.sin, sp.cos):
        # So late, a phase is rounding error, and two of them could well miss a brief pulse.
        first, second = (stacked(wave.args, at, count)[0] for at in (late, later))
        for extreme in (sp.S.NegativeOne, sp.S.One):
            there = stacked([expression.xreplace({wave: extreme})], late, count)[0]
            others.append(np.where(first == second, value, there))
    calendars = calendars_in(expression)
    for part in (*calendars, *(gate for gate in expression.atoms(Gate) if gate.has(*calendars))):
        for level in (sp.S.Zero, sp.S.One):
            others.append(stacked([expression.xreplace({part: level})], late, count)[0])
    return np.where(np.isclose(others, value, rtol=1e-12, atol=1e-20).all(axis=0), value, np.nan)
