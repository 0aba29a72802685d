"""Outputs that say whether an infection can spread."""

import numpy as np

from episweep.outputs.points import Points


def r0(points: Points, _: str) -> np.ndarray:
    return _explained(points, "R0", points.reproduction.r0())


def growth_rate(points: Points, _: str) -> np.ndarray:
    return _explained(points, "growth_rate", points.reproduction.growth())


def _explained(points: Points, name: str, values: np.ndarray) -> np.ndarray:
    points.remarks |= {f"{name} is NaN where {why}." for why in points.reproduction.reasons}
    points.remarks.update(points.reproduction.cautions())
    return values
