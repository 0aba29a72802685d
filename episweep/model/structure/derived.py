"""Systems made from a system: frozen in time, free of infection, or linearised in it."""

import dataclasses
import functools

import sympy as sp

from episweep.model.symbolic.algebra import TIME, Expr, exact
from episweep.model.symbolic.system import System

# Divides the new infections of `invasion_system`. The space keeps it apart from any user's name.
DIVISOR = "R0 divisor"


@functools.lru_cache(maxsize=64)
def frozen_at(system: System, time: float) -> System:
    """The system with its rates held at their values at one time."""
    if not any(
        rate.has(TIME) for rate in (*system.rates.values(), *system.new_infections.values())
    ):
        return system
    # A late time stays a parameter: SymPy would work exp(1e30) out.
    name = "frozen time"
    held = {TIME: sp.Symbol(name) if time else exact(time)}
    return dataclasses.replace(
        system,
        rates={x: rate.xreplace(held) for x, rate in system.rates.items()},
        new_infections={x: rate.xreplace(held) for x, rate in system.new_infections.items()},
        defaults=system.defaults | {name: time},
        forcing_period=None,
    )


@functools.lru_cache(maxsize=64)
def healthy_system(system: System) -> System:
    """The uninfected compartments on their own, less those that [disease_free] gives."""
    names = [name for name in system.uninfected if name not in system.disease_free]
    return subsystem(system, {x: system.without_infection(system.rates[x]) for x in names}, ())


def subsystem(system: System, rates: dict[str, Expr], infected: tuple[str, ...]) -> System:
    given = {system.symbols[name]: value for name, value in system.disease_free.items()}
    return System(
        rates={name: rate.xreplace(given) for name, rate in rates.items()},
        initial={name: system.initial[name] for name in rates},
        infected=infected,
        defaults=system.defaults | {DIVISOR: 1.0},
        forcing_period=system.forcing_period,
    )
