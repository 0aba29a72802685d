"""A model's expressions, worked out at some points of a batch."""

from collections.abc import Iterable

import numpy as np

from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.algebra import TIME, Expr
from episweep.model.symbolic.evaluate import Value, Values, select, stacked


def values_at(
    batch: Batch, expressions: Iterable[Expr], points: np.ndarray, state: np.ndarray, time: Value
) -> np.ndarray:
    """A row for each expression, given the state of each point."""
    return stacked(expressions, _values(batch, points, state, time), len(points))


def jacobian_at(
    batch: Batch, rows: slice, points: np.ndarray, state: np.ndarray, time: Value
) -> np.ndarray:
    """The Jacobian among some compartments, with the points first."""
    names, at = batch.program.compartments[rows], _values(batch, points, state, time)
    return batch.program.system.jacobian_at(names, at, len(points))


def _values(batch: Batch, points: np.ndarray, state: np.ndarray, time: Value) -> Values:
    states = dict(zip(batch.program.compartments, state, strict=False))
    return {**select(batch.values, points), TIME.name: time, **states}
