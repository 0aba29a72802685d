"""How the rates depend on time: when they switch, and whether they repeat."""

import functools
from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from episweep.model.language.series import Series
from episweep.model.symbolic.algebra import (
    TIME,
    Expr,
    Floor,
    Gate,
    Larger,
    Power,
    exact,
    free_symbols,
    size,
)
from episweep.model.symbolic.calendars import CommonPeriod, calendars_in, common_period, rhythm_of
from episweep.model.symbolic.stepwise import STEPWISE, Piece, column_in, unfolded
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
    # Comparisons and floors that change only at the switches, and so hold still within a step.
    scheduled: frozenset[Expr]
    # Those in t whose times could not be solved for.
    unscheduled: frozenset[Expr]
    # The period of each sine and cosine, and the period of all the seasons if there is one.
    waves: tuple[Expr, ...]
    period: Expr | None
    irregular: bool
    # Switches whose times depend on the present value of a floor, or piece of a series.
    moving_switches: tuple[Switch, ...] = ()
    series: tuple[Series, ...] = ()


@functools.lru_cache(maxsize=64)
def timing_of(system: System, extra: tuple[Expr, ...] = ()) -> Timing:
    """The timing of a system's rates and events, and of `extra` expressions that are watched."""
    jumps = (expression for event in system.events for expression in event.expressions)
    everything = unfolded(sp.Tuple(*system.rates.values(), *jumps, *extra))
    clocks = (x for x in everything.atoms(sp.Function) if x.has(TIME))
    schedule = _Schedule(everything.atoms(Piece))
    # A floor is scheduled before whatever holds it.
    for call in sorted(clocks, key=lambda x: (len(x.atoms(Floor) - {x}), sp.default_sort_key(x))):
        if not system.compartments_in(call):
            schedule.add(call)
    used = {
        column_in(x).series.key: column_in(x).series for x in everything.atoms(Piece) if x.has(TIME)
    }
    # No verdict may come before the last of these, so each is a switch in its own right.
    beginnings = [time for event in system.events for time in event.times]
    beginnings += [exact(float(one.times[-1])) for one in used.values() if not one.repeat]
    switches = dict.fromkeys([*schedule.switches, *((time, sp.oo) for time in beginnings)])
    waves, period, irregular = _seasons(system)
    return Timing(
        depends_on_time=bool(system.events) or sp.Tuple(*system.rates.values()).has(TIME),
        switches=tuple(x for x in switches if x != (0, sp.oo) and not sp.Tuple(*x).has(TIME)),
        scheduled=frozenset(schedule.scheduled),
        unscheduled=frozenset(schedule.unscheduled),
        waves=waves,
        period=period,
        irregular=irregular,
        moving_switches=tuple(x for x in switches if sp.Tuple(*x).has(TIME)),
        series=tuple(used[key] for key in sorted(used)),
    )


def lasting(system: System) -> Expr:
    """All that shapes the long run: the rates, and the events that may recur."""
    jumps = (x for event in system.events if event.recurs for x in event.expressions)
    found: Expr = sp.Tuple(*system.rates.values(), *jumps)
    return found


def _seasons(system: System) -> tuple[tuple[Expr, ...], Expr | None, bool]:
    """The periods of the sines and cosines; that of all the seasons; and whether they have none."""
    seasons = sorted(seasons_in(lasting(system)), key=sp.default_sort_key)
    waves: list[Expr] = []
    others = [event.every for event in system.events if event.repeats]
    is_even, is_seasonal = True, bool(seasons or others)
    for season in seasons:
        if season.has(*STEPWISE):
            rhythm = rhythm_of(season)
            others += sorted(rhythm.periods, key=sp.default_sort_key) if rhythm else []
            is_even &= bool(rhythm or calendars_in(season) - {season})
        elif (speed := derivative(season.args[0], TIME)).has(TIME, *system.states):
            is_even = False
        else:
            waves.append(2 * sp.pi / speed)
    periods = list(dict.fromkeys([*waves, *others]))
    period = system.forcing_period if is_seasonal else None
    if period is None and periods and is_even and not sp.Tuple(*periods).has(*system.states):
        period = common_period(periods)
        if period is None and others and free_symbols(sp.Tuple(*periods)):
            period = CommonPeriod(*periods)
    return tuple(dict.fromkeys(waves)), period, is_seasonal and period is None


def seasons_in(expression: Expr) -> set[Expr]:
    """The sines and cosines of time, and the calendars."""
    waves = {wave for wave in expression.atoms(sp.sin, sp.cos) if wave.has(TIME)}
    return waves | calendars_in(expression)


@functools.lru_cache(maxsize=64)
def has_trend(system: System) -> bool:
    """Whether time enters the rates other than through their seasons."""
    rates = lasting(system)
    return bool(rates.xreplace({wave: sp.Dummy() for wave in seasons_in(rates)}).has(TIME))


def held(expression: Expr, scheduled: Collection[Expr], time: Expr) -> Expr:
    """An expression with all that is `scheduled` as it stands at one time between two switches."""
    return unfolded(expression).xreplace({x: x.xreplace({TIME: time}) for x in scheduled})


class _Schedule:
    """Gathers the switches. A floor or a piece that holds still between them is an unknown."""

    def __init__(self, pieces: Collection[Expr]) -> None:
        self.switches: list[Switch] = []
        self.scheduled: set[Expr] = set()
        self.unscheduled: set[Expr] = set()
        self._unknowns = {x: sp.Dummy() for x in sorted(pieces, key=sp.default_sort_key)}

    def add(self, call: Expr) -> None:
        if isinstance(call, Floor):
            own = sp.Dummy()
            roots = _roots(call.args[0].xreplace(self._unknowns) - own)
            self._unknowns |= {} if roots is None else {call: own}
            # From its present value it may step either way.
            self._keep(roots, own)
            self._keep(
                [
                    (x.xreplace({own: own + 1}), y)
                    for x, y in roots or []
                    if not _moves_evenly(x, own)
                ]
            )
        elif isinstance(call, Gate | Larger):
            self._keep(roots := _roots(_gap(call).xreplace(self._unknowns)))
            self._keep(self._bounds(_gap(call)))
        elif isinstance(call, sp.exp | sp.tanh) and not call.has(Piece):
            # A smooth pulse or ramp cannot be stepped over if a step ends at its centre.
            argument = call.args[0].xreplace(self._unknowns)
            self._keep(_roots(derivative(argument, TIME)) or _roots(argument))
        if isinstance(call, Gate | Floor):
            (self.unscheduled if roots is None else self.scheduled).add(call)

    def _keep(self, roots: list[Switch] | None, counter: Expr | None = None) -> None:
        """A root that moves evenly with a floor is the same as one that comes round."""
        calls = {unknown: call for call, unknown in self._unknowns.items()}
        for first, interval in roots or []:
            floors = [x for x in calls if isinstance(calls[x], Floor) and first.has(x)]
            even = [x for x in floors if _moves_evenly(first, x) and counter in (None, x)]
            if even and interval == sp.oo:
                first, interval = first.xreplace({even[0]: sp.S.Zero}), derivative(first, even[0])
            self.switches.append((first.xreplace(calls), interval.xreplace(calls)))

    def _bounds(self, gap: Expr) -> list[Switch]:
        """For a test such as floor(t/7) == 10, times after which it changes no more."""
        if not gap.has(Floor) or ((rhythm := rhythm_of(gap)) and rhythm.drift == 0):
            return []
        ends = (gap.replace(Floor, lambda x, lag=lag: x - lag) for lag in (0, 1))
        return [root for end in ends for root in _roots(end) or []]


def _moves_evenly(time: Expr, unknown: Expr) -> bool:
    """Whether a time moves in equal steps with an unknown."""
    slope = derivative(time, unknown)
    return slope != 0 and not slope.has(unknown)


def _gap(call: Expr) -> Expr:
    return call.args[0] - call.args[1] if isinstance(call, Larger) else call.args[0]


def _roots(gap: Expr) -> list[Switch] | None:
    """Times that include every zero of `gap`, or None if they cannot be had. NaN is no time."""
    if any(call.has(TIME) for call in gap.atoms(*STEPWISE)):
        return None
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
