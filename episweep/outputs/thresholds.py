"""Outputs that say whether an infection can spread."""

import numpy as np
import sympy as sp

from episweep.dynamics.invasion.radius import radius_at
from episweep.model.structure.effective import effective_generation
from episweep.model.symbolic.entries import inputs_of
from episweep.outputs.levels import along_the_courses
from episweep.outputs.points import Points


def r0(points: Points, _: str) -> np.ndarray:
    return _explained(points, "R0", points.reproduction.r0())


def growth_rate(points: Points, _: str) -> np.ndarray:
    return _explained(points, "growth_rate", points.reproduction.growth())


def rt(points: Points, _: str) -> np.ndarray:
    """The effective reproduction number along the courses."""
    matrix, shape = effective_generation(points.system), (points.count, len(points.times))
    if not any(entry != 0 for row in matrix.infections for entry in row):
        points.remarks.add("Rt is NaN, as no new infections were found. Give [new_infections].")
        return np.full(shape, np.nan)
    used = inputs_of(sp.Tuple(*(x for row in matrix.infections + matrix.transitions for x in row)))
    along = along_the_courses(points)
    at = {
        name: np.broadcast_to(value, shape).ravel() if np.size(value) > 1 else np.ravel(value)[0]
        for name, value in along.items()
        if name in used
    }
    radius, trapped = radius_at(matrix, at, shape[0] * shape[1])
    if trapped.any():
        points.remarks.add("Rt is NaN where an infected compartment has no net outflow.")
    return np.where(np.isnan(points.courses[0][0]), np.nan, radius.reshape(shape))


def _explained(points: Points, name: str, values: np.ndarray) -> np.ndarray:
    points.remarks |= {f"{name} is NaN where {why}." for why in points.reproduction.reasons}
    points.remarks.update(points.reproduction.cautions())
    return values
