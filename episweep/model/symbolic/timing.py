"""How the rates depend on time: when they switch, and whether they repeat."""

import functools
from dataclasses import dataclass

import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, Gate, Larger, Power, size
from episweep.model.symbolic.system import System, derivative

# A time, and the interval at which it comes round again (infinite if it does not).
Switch = tuple[Expr, Expr]

# A time late enough for every trend in the rates to have run its course.
LATE = 1e30

_MAX_CASES = 64


@dataclass(frozen=True)
class Timing:
    depends_on_time: bool
    switches: tuple[Switch, ...]
    # Comparisons that change only at the switches, and so hold still within a step.
    scheduled: frozenset[Expr]
    # Comparisons in t whose times could not be solved for.
    unscheduled: frozenset[Expr]
    # The period of each sine and cosine, and the period of them all if there is one.
    waves: tuple[Expr, ...]
    period: Expr | None
    irregular: bool


@functools.lru_cache(maxsize=64)
def timing_of(system: System, extra: tuple[Expr, ...] = ()) -> Timing:
    """The timing of a system's rates, and of `extra` expressions that are watched with them."""
    everything = sp.Tuple(*system.rates.values(), *extra)
    clocks = sorted(
        (
            call
            for call in everything.atoms(sp.Function)
            if call.has(TIME) and not system.compartments_in(call)
        ),
        key=sp.default_sort_key,
    )
    switches: list[Switch] = []
    scheduled: set[Expr] = set()
    unscheduled: set[Expr] = set()
    for call in clocks:
        if isinstance(call, Gate | Larger):
            roots = _roots(_gap(call))
            if isinstance(call, Gate):
                (unscheduled if roots is None else scheduled).add(call)
            switches += roots or []
        elif isinstance(call, sp.exp | sp.tanh):
            # A smooth pulse or ramp cannot be stepped over if a step ends at its centre.
            argument = call.args[0]
            switches += _roots(derivative(argument, TIME)) or _roots(argument) or []

    rates = sp.Tuple(*system.rates.values())
    trigonometric = sorted(seasons_in(rates), key=sp.default_sort_key)
    speeds = [derivative(call.args[0], TIME) for call in trigonometric]
    steady = [speed for speed in speeds if not speed.has(TIME, *system.symbols.values())]
    waves = tuple(dict.fromkeys(2 * sp.pi / speed for speed in steady))
    period = system.forcing_period if speeds else None
    if period is None and waves and len(steady) == len(speeds):
        ratios = [wave / waves[0] for wave in waves]
        if all(ratio.is_Rational for ratio in ratios):
            period = waves[0] * sp.lcm_list([abs(ratio) for ratio in ratios])
    return Timing(
        depends_on_time=rates.has(TIME),
        switches=tuple(
            dict.fromkeys(switch for switch in switches if switch[0] != 0 or switch[1] != sp.oo)
        ),
        scheduled=frozenset(scheduled),
        unscheduled=frozenset(unscheduled),
        waves=waves,
        period=period,
        irregular=bool(speeds) and period is None,
    )


def seasons_in(expression: Expr) -> set[Expr]:
    """The sines and cosines of time."""
    return {wave for wave in expression.atoms(sp.sin, sp.cos) if wave.has(TIME)}


@functools.lru_cache(maxsize=64)
def has_trend(system: System) -> bool:
    """Whether time enters the rates other than through their seasons."""
    rates = sp.Tuple(*system.rates.values())
    return bool(rates.xreplace({wave: sp.Dummy() for wave in seasons_in(rates)}).has(TIME))


def _gap(call: Expr) -> Expr:
    return call.args[0] - call.args[1] if isinstance(call, Larger) else call.args[0]


def _roots(gap: Expr) -> list[Switch] | None:
    """Times that include every zero of `gap`, or None if they cannot be had. NaN is no time."""
    cases, roots = [gap], []
    for case in cases:
        if len(cases) > _MAX_CASES or size(case, 500) > 500:
            return None
        kinks = [call for call in case.atoms(Gate, Larger) if call.has(TIME)]
        if kinks:
            kink = min(kinks, key=sp.default_sort_key)
            branches = kink.args if isinstance(kink, Larger) else (sp.S.Zero, sp.S.One)
            cases += [case.xreplace({kink: branch}) for branch in branches]
        elif (found := _smooth_roots(case)) is None:
            return None
        else:
            roots += found
    return roots


def _smooth_roots(gap: Expr) -> list[Switch] | None:
    if not gap.has(TIME):
        return []
    slope = derivative(gap, TIME)
    curvature = derivative(slope, TIME)
    if not curvature.has(TIME):
        a, b, c = (part.xreplace({TIME: sp.S.Zero}) for part in (curvature / 2, slope, gap))
        if a == 0:
            return [(-c / b, sp.oo)] if b != 0 else []
        root = Power(b**2 - 4 * a * c, sp.S.Half)
        return [((-b + sign * root) / (2 * a), sp.oo) for sign in (-1, 1)]
    offset, moving = gap.as_independent(TIME, as_Add=True)
    factor, call = moving.as_independent(TIME, as_Add=False)
    level = -offset / factor
    if call.is_Add and factor != 1:
        return _smooth_roots(call - level)
    if call.is_Mul and level == 0:
        parts = [_smooth_roots(part) for part in call.args]
        return None if None in parts else [root for part in parts for root in part or []]
    return _inverted(call, level)


def _inverted(call: Expr, level: Expr) -> list[Switch] | None:
    """The times at which a function of an expression in t takes the value `level`."""
    inner = call.args[0]
    if isinstance(call, sp.sin | sp.cos):
        speed = derivative(inner, TIME)
        if speed.has(TIME):
            return None
        angle = sp.acos(level, evaluate=False)
        phase = inner.xreplace({TIME: sp.S.Zero}) - (sp.pi / 2 if isinstance(call, sp.sin) else 0)
        return [((sign * angle - phase) / speed, 2 * sp.pi / speed) for sign in (-1, 1)]
    if isinstance(call, Power | sp.Pow) and not call.args[1].has(TIME):
        root = Power(Larger(level, -level), 1 / call.args[1])
        parts = [_smooth_roots(inner - sign * root) for sign in (-1, 1)]
        return None if None in parts else [found for part in parts for found in part or []]
    inverse = {sp.exp: sp.log, sp.log: sp.exp, sp.tanh: sp.atanh}.get(type(call))
    return _smooth_roots(inner - inverse(level, evaluate=False)) if inverse else None
