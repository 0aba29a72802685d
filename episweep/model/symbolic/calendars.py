"""Calendars: what mod, floor and repeating series make of time, and with which period."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, Floor, Mod, exact, free_symbols
from episweep.model.symbolic.evaluate import Computed, Walk
from episweep.model.symbolic.stepwise import Lookup, Piece, column_in

# Two periods have a common one if the longer need be taken no more often than this.
_MOST_MULTIPLES = 100
# They must then agree to this share, which is well within the solver's sense of one time.
_SAME_TIME = 1e-14


class Rhythm(NamedTuple):
    """An expression is `drift` times t, plus something that repeats with all the `periods`."""

    drift: Expr
    periods: frozenset[Expr] = frozenset()


@functools.lru_cache(maxsize=4096)
def rhythm_of(expression: Expr) -> Rhythm | None:
    """None if it has any other trend."""
    if TIME not in free_symbols(expression) or expression == TIME:
        return Rhythm(sp.Integer(expression == TIME))
    parts = [part for part in map(rhythm_of, expression.args) if part]
    if len(parts) < len(expression.args):
        return None
    periods = frozenset().union(*(part.periods for part in parts))
    drifts = [part.drift for part in parts]
    if expression.is_Add or all(drift == 0 for drift in drifts):
        return Rhythm(sp.Add(*drifts), periods)
    if sum(TIME in free_symbols(part) for part in expression.args) > 1:
        return None
    if expression.is_Mul:
        pairs = zip(expression.args, drifts, strict=True)
        return Rhythm(sp.Mul(*(part if x == 0 else x for part, x in pairs)), periods)
    if isinstance(expression, Floor):
        return Rhythm(drifts[0], periods | {1 / drifts[0]})
    length = _length_of_turn(expression)
    return None if length is None else Rhythm(sp.S.Zero, periods | {length / sp.Add(*drifts)})


def _length_of_turn(call: Expr) -> Expr | None:
    """The change in its argument after which a function repeats."""
    if isinstance(call, sp.sin | sp.cos):
        turn: Expr = 2 * sp.pi
        return turn
    if isinstance(call, Lookup | Piece) and (repeat := column_in(call).series.repeat):
        return exact(repeat)
    return call.args[1] if isinstance(call, Mod) and not call.args[1].has(TIME) else None


@functools.lru_cache(maxsize=4096)
def calendars_in(expression: Expr) -> frozenset[Expr]:
    """The smallest parts that go round through mod, floor or a series, evenly or not."""
    if TIME not in free_symbols(expression) or not expression.has(Floor, Mod, Lookup):
        return frozenset()
    inner = frozenset().union(*map(calendars_in, expression.args))
    if not expression.xreplace(dict.fromkeys(inner, sp.Dummy())).has(TIME):
        return inner
    rhythm = rhythm_of(expression)
    is_whole = rhythm is not None and rhythm.drift == 0 and not inner
    is_round = isinstance(expression, Mod | Lookup) and _length_of_turn(expression) is not None
    return frozenset([expression]) if is_whole or is_round else inner


class CommonPeriod(Computed, sp.Function):
    """The least common multiple of some periods, at each point. It is NaN where there is none."""

    def value(self, walk: Walk) -> np.ndarray:
        return functools.reduce(_common, (np.abs(walk.visit(period)) for period in self.args))


def _common(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    longer, shorter = np.maximum(first, second), np.minimum(first, second)
    found = np.where(np.isinf(longer), shorter, np.nan)  # a frequency of zero is no season
    for count in range(_MOST_MULTIPLES, 0, -1):
        turns = count * longer / shorter
        found = np.where(np.abs(turns - np.rint(turns)) < _SAME_TIME * turns, count * longer, found)
    return found


def common_period(periods: Sequence[Expr]) -> Expr | None:
    """The least common multiple of periods that stand in fixed, rational ratios."""
    ratios = [period / periods[0] for period in periods]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    multiple: Expr = sp.lcm_list([abs(ratio) for ratio in ratios])
    return periods[0] * multiple
