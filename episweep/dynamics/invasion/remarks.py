"""The choices that go into R0, and how a reader is told of them."""

import functools

import numpy as np

from episweep.dynamics.long_run import repeats
from episweep.model.structure.derived import frozen_at, healthy_system, simplified
from episweep.model.structure.flows import susceptibles
from episweep.model.structure.outbreak import is_outbreak, unrenewed
from episweep.model.structure.totals import totals_of
from episweep.model.symbolic.algebra import opened
from episweep.model.symbolic.system import System

AT_THE_START = "Where nothing renews the susceptibles, R0 is taken at the start of the outbreak."


@functools.lru_cache(maxsize=64)
def rates_for_r0(system: System, time: float = 0.0) -> System:
    """The rates as they are if they repeat, and otherwise as they are at one time."""
    if repeats(system) and not is_outbreak(system):
        return system
    # An outbreak does not wait for a lockdown or a trend to pass, though it does feel the seasons.
    seasons = frozen_at(system, time, keep_seasons=True) if is_outbreak(system) else system
    return seasons if repeats(seasons) else frozen_at(system, time)


@functools.lru_cache(maxsize=256)
def choices(system: System, zeros: frozenset[str]) -> list[str]:
    """The choices of disease-free state that bear on R0 where the parameters `zeros` are zero."""
    held, found = unrenewed(system, zeros).difference(system.disease_free), []
    reduced = simplified(system, tuple(dict.fromkeys(sorted(zeros)).items()))
    if any(opened(reduced.without_infection(reduced.rates[name])) != 0 for name in held):
        found.append(AT_THE_START)
    for sources in dict.fromkeys(tuple(x) for x in susceptibles(system).values() if len(x) > 1):
        first, *others = sources
        rivals = [name for name in others if _stay_apart(reduced, held, first, name)]
        if rivals:
            found.append(
                f"For R0, those infected at the start are counted back to {first}, not to "
                f"{' or '.join(rivals)}. Give [disease_free] to choose otherwise."
            )
    return found


def _stay_apart(system: System, held: frozenset[str], one: str, other: str) -> bool:
    """Whether the disease-free state remembers in which of two compartments a host began."""
    if one in system.disease_free:
        return False
    if one in held or other in held:
        return True
    healthy = healthy_system(system, held)
    weights = dict(zip(healthy.rates, totals_of(healthy).weights.T, strict=True))
    return not np.allclose(weights[one], weights.get(other, 0.0))
