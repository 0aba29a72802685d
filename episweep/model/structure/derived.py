"""Systems made from a system: frozen in time, free of infection, or linearised in it."""

import dataclasses
import functools
from collections.abc import Callable

import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, exact, free_symbols, substituted
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import lasting, seasons_in

# Divides the new infections of `invasion_system`. The space keeps it apart from any user's name.
DIVISOR = "R0 divisor"


@functools.lru_cache(maxsize=64)
def frozen_at(system: System, time: float, keep_seasons: bool = False) -> System:
    """The system with its rates held at their values at one time, but for any seasons kept.

    An event that happens once is still to come at the start, and has left its mark by a late time.
    """
    everything = sp.Tuple(*lasting(system).args, *system.new_infections.values())
    # A late time stays a parameter: SymPy would work exp(1e30) out.
    name = "frozen time"
    if not (everything.has(TIME) or system.events) or system.defaults.get(name):
        return system
    held = {wave: wave for wave in seasons_in(everything)} if keep_seasons else {}
    held[TIME] = sp.Symbol(name) if time else exact(time)
    return dataclasses.replace(
        system,
        rates={x: substituted(rate, held) for x, rate in system.rates.items()},
        new_infections={x: substituted(rate, held) for x, rate in system.new_infections.items()},
        declared=tuple(x._replace(rate=substituted(x.rate, held)) for x in system.declared),
        events=tuple(
            event.mapped(lambda x: substituted(x, held)) if event.recurs else event
            for event in system.events
            if (keep_seasons if event.repeats else event.recurs or time)
        ),
        defaults=system.defaults | {name: time},
        forcing_period=system.forcing_period if keep_seasons else None,
    )


@functools.lru_cache(maxsize=64)
def simplified(system: System, equal: tuple[tuple[str, str | None], ...]) -> System:
    """The system with some parameters replaced, each by another or, for None, by zero.

    A rate of zero, or births that equal deaths, can conserve a total or switch the seasons off.
    """
    values = {sp.Symbol(name): sp.Symbol(twin) if twin else sp.S.Zero for name, twin in equal}
    rates = {name: substituted(rate, values) for name, rate in system.rates.items()}
    if rates == system.rates or sp.Tuple(*rates.values()).has(sp.nan, sp.zoo, sp.oo, -sp.oo):
        return system
    return dataclasses.replace(system, rates=rates)


@functools.lru_cache(maxsize=64)
def without_given(system: System) -> System:
    """The system as it would be with no [disease_free]."""
    return dataclasses.replace(system, disease_free={}) if system.disease_free else system


@functools.lru_cache(maxsize=64)
def healthy_system(system: System, held: frozenset[str] = frozenset()) -> System:
    """The uninfected compartments on their own, less those `held` or under [disease_free]."""
    names = [x for x in system.uninfected if x not in system.disease_free and x not in held]
    rates = {name: system.without_infection(system.rates[name]) for name in names}
    return subsystem(system, rates, tuple(x for x in system.residents if x in rates), held)


def subsystem(
    system: System,
    rates: dict[str, Expr],
    infected: tuple[str, ...],
    held: frozenset[str],
    linearised: Callable[[Expr], Expr] | None = None,
) -> System:
    """A system of some `rates`, in which the `held` compartments are parameters.

    Its events see no infection, but for the `linearised` values that they give to the infected.
    """
    given = {system.symbols[name]: value for name, value in system.disease_free.items()}
    moving, events = {TIME, *(system.symbols[name] for name in rates)}, []
    for event in system.events:
        values = {
            name: linearised(x) if linearised and name in infected else system.without_infection(x)
            for name, x in event.values.items()
            if name in rates
        }
        own = dataclasses.replace(event.mapped(system.without_infection), values=values)
        own = own.mapped(lambda x: substituted(x, given))
        changes = any(value != system.symbols[name] for name, value in own.values.items())
        if changes and (own.condition is None or moving & free_symbols(own.condition)):
            events.append(own)
    return System(
        rates={name: substituted(rate, given) for name, rate in rates.items()},
        initial={name: system.initial[name] for name in rates},
        infected=infected,
        defaults=system.defaults | dict.fromkeys([DIVISOR, *sorted(held)], 1.0),
        forcing_period=system.forcing_period,
        events=tuple(events),
    )
