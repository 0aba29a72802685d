"""The value or the integral of a compartment or an expression: at the end, or over time."""

import numpy as np

from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, evaluate, stacked
from episweep.model.symbolic.limits import late_value
from episweep.outcomes import UNDECIDED, Cause, Outcome
from episweep.outputs.points import Points


def final(points: Points, subject: str) -> np.ndarray:
    system, solution, until = points.system, points.solution, points.settings.until
    if subject in system.rates:
        return np.asarray(solution.final[system.rows([subject])[0]])
    at = {**points.values, **dict(zip(system.rates, solution.final, strict=False))}
    if until is not None:
        [value] = stacked([system.observable(subject)], at | {TIME.name: until}, points.count)
        return np.asarray(value)
    value = late_value(system.observable(subject), at, points.count)
    if subject not in system.lets:
        return value
    # An expression of the means over a cycle is not the mean of the expression.
    return np.where(solution.outcome == Outcome.oscillating, np.nan, value)


def total(points: Points, subject: str) -> np.ndarray:
    return np.asarray(points.solution.final[_integral_row(points, subject)])


def course(points: Points, subject: str) -> np.ndarray:
    system, [variables, _] = points.system, points.courses
    if subject in system.rates:
        return np.asarray(variables[system.rows([subject])[0]])
    [value] = evaluate([system.observable(subject)], along_the_courses(points))
    # What does not depend on the state ends with the run all the same.
    return np.where(np.isnan(variables[0]), np.nan, value)


def running_total(points: Points, subject: str) -> np.ndarray:
    return np.asarray(points.courses[0][_integral_row(points, subject)])


def per_interval(points: Points, subject: str) -> np.ndarray:
    return np.diff(running_total(points, subject), prepend=0.0)


def outcome_of_course(points: Points, _: str) -> np.ndarray:
    """A course seeks no outcome, so it is undecided unless it fails."""
    failed = ~np.isin(points.courses[1], (Cause.none, *UNDECIDED))
    return np.where(failed, Outcome.failed, Outcome.undecided).astype(np.int8)


def along_the_courses(points: Points) -> Values:
    """Every symbol, shaped to give a row for each point and a column for each time."""
    constants = {name: np.reshape(value, (-1, 1)) for name, value in points.values.items()}
    variables = points.courses[0][: len(points.system.rates)]
    return points.system.at(constants, variables, points.times)


def _integral_row(points: Points, subject: str) -> int:
    return len(points.system.rates) + points.program.integrated.index(subject)
