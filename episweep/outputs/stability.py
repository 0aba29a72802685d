"""Outputs that describe the attractor: how it recovers, and where its orbit returns."""

import numpy as np

from episweep.dynamics.attractors.visits import visits_on_orbits, visits_until
from episweep.model.symbolic.evaluate import stacked
from episweep.outcomes import Outcome
from episweep.outputs.levels import final
from episweep.outputs.points import Points


def return_rate(points: Points, _: str) -> np.ndarray:
    return 0.0 - points.leading_exponent.real


def ring_period(points: Points, _: str) -> np.ndarray:
    speed = np.abs(points.leading_exponent.imag)
    return np.asarray(2 * np.pi / np.where(speed > 0, speed, np.nan))


def strobe(points: Points, subject: str) -> np.ndarray:
    system, settings, solution = points.system, points.settings, points.solution
    expression = system.observable(subject)
    if settings.until is None:
        found = visits_on_orbits(
            system, settings, points.values, solution, expression, points.cancel
        )
        if not set(system.compartments_in(expression)).isdisjoint(points.program.structure.sinks):
            found[:] = np.nan
        # What stays level has no peaks. That is an equilibrium, or a dead strain on a cycle.
        steady = np.isnan(found).all(axis=1)
    else:
        found = visits_until(
            system, settings, points.values, points.start, expression, points.cancel
        )
        [season] = stacked([points.program.timing.period or np.inf], points.values, points.count)
        # Beside an equilibrium, the last peaks would be the solver's noise.
        steady = np.isin(solution.outcome, (Outcome.disease_free, Outcome.endemic))
        steady &= np.isnan(solution.lap) & np.isinf(season)
    found[steady] = final(points, subject)[steady, None]
    return found
