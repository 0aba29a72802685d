"""Events smeared into flows, so that the study of a system's structure need know only of rates.

Each jump is spread over time at a rate of its own. Since those rates are arbitrary, the smeared
system conserves just what both the rates and the events do, and links the same compartments.
"""

import functools
from dataclasses import replace

import sympy as sp

from episweep.model.symbolic.algebra import opened
from episweep.model.symbolic.system import System


@functools.lru_cache(maxsize=64)
def smeared(system: System, only_recurring: bool = False) -> System:
    """A system with no events, and the same structure. Its rates mean nothing else."""
    if not system.events:
        return system
    rates, defaults = dict(system.rates), dict(system.defaults)
    for count, event in enumerate(system.events):
        if event.recurs or not only_recurring:
            frequency = sp.Symbol(f"frequency of event {count}")
            defaults[frequency.name] = 1.0
            for name, value in event.values.items():
                rates[name] += opened(frequency * (value - system.symbols[name]))
    return replace(system, rates=rates, defaults=defaults, events=())


@functools.lru_cache(maxsize=64)
def between_events(system: System) -> System:
    """The rates alone."""
    return replace(system, events=()) if system.events else system


@functools.lru_cache(maxsize=64)
def flags_of(system: System) -> set[str]:
    """Compartments that hold no hosts, but only a setting or a count which events keep."""
    assigned = [pair for event in system.events for pair in event.values.items()]
    fed = {name for name, value in assigned if set(system.compartments_in(value)) - {name}}
    return {name for name, _ in assigned if system.rates[name] == 0} - fed


def in_conditions(system: System) -> set[str]:
    """The compartments that can trigger an event."""
    conditions = (x.condition for x in system.events if x.condition is not None)
    return {name for condition in conditions for name in system.compartments_in(condition)}
