"""Every kind of output, as one record each. To add one, add it to KINDS."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from episweep.cube.schema import flag_attributes, observables
from episweep.dynamics.attractors.visits import VISITS
from episweep.model.language.about import Unit
from episweep.model.language.definition import Model, bare, formulas
from episweep.model.symbolic.conditions import MARGIN
from episweep.outcomes import REACHED, Cause, Outcome
from episweep.outputs import levels, stability, thresholds
from episweep.outputs.points import Points

# From a batch and the output's X, an array with the points first.
Compute = Callable[[Points, str], np.ndarray]


class Need(Enum):
    """What the solver must do for an output."""

    nothing = auto()
    run = auto()
    # A run that follows X between its steps, or that integrates X beside the model.
    extremes = auto()
    integral = auto()
    # One that locates the times at which the condition X starts and stops holding.
    crossings = auto()


@dataclass(frozen=True)
class Kind:
    # The cube's `long_name`, with {} for X.
    meaning: str
    # One value for a whole run, and a value at each time. A kind may lack either.
    value: Compute | None = None
    course: Compute | None = None
    need: Need = Need.run
    # What X may be. With none, the kind's name is the output's.
    subjects: Callable[[Model], list[str]] | None = None
    # If the model has a name like this output's, the model's wins, and the output gets this ending.
    ending: str = ""
    # The dimensions that its value has beside those of the space.
    sizes: Mapping[str, int] = field(default_factory=dict)
    # Whether it looks into the equations, so that those of a model with strata are written out.
    needs_algebra: bool = False
    # CF attributes, for a label.
    flags: Mapping[str, object] = field(default_factory=dict)
    unit: Unit = Unit.none


def _extreme(meaning: str, of: Callable[[Points], np.ndarray], unit: Unit = Unit.same) -> Kind:
    def value(points: Points, subject: str) -> np.ndarray:
        return np.asarray(of(points)[points.program.observed.index(subject)])

    return Kind(meaning, value, need=Need.extremes, subjects=observables, unit=unit)


def _time(meaning: str, of: Callable[[Points], np.ndarray]) -> Kind:
    def value(points: Points, subject: str) -> np.ndarray:
        return np.asarray(of(points)[points.program.observed.index(MARGIN + subject)])

    return Kind(
        meaning,
        value,
        need=Need.crossings,
        subjects=_conditions,
        unit=Unit.time,
    )


def _conditions(model: Model) -> list[str]:
    return [name for name in observables(model) if bare(name) in formulas(model, "let")]


# In a course, a plain name stands for the value at each time.
PLAIN = Kind("{}", course=levels.course, unit=Unit.same)

# A name is read as the first kind that fits, so `peak_time` stands before `peak`.
KINDS = {
    "outcome": Kind(
        "outcome",
        lambda points, _: points.label.outcome,
        levels.outcome_of_course,
        flags=flag_attributes(Outcome, "outcome"),
    ),
    "cause": Kind(
        "why undecided or failed",
        lambda points, _: points.label.cause,
        lambda points, _: points.courses[1],
        flags=flag_attributes(Cause, "why undecided or failed"),
    ),
    "reached": Kind(
        "attractors reached",
        lambda points, _: points.census.reached,
        flags={
            "flag_masks": list(REACHED.values()),
            "flag_meanings": " ".join(outcome.name for outcome in REACHED),
        },
    ),
    "R0": Kind("basic reproduction number", thresholds.r0, need=Need.nothing, ending="_ngm"),
    "growth_rate": Kind(
        "growth rate of a trace of infection",
        thresholds.growth_rate,
        need=Need.nothing,
        ending="_derived",
        unit=Unit.rate,
    ),
    "Rt": Kind(
        "effective reproduction number", course=thresholds.rt, ending="_ngm", needs_algebra=True
    ),
    "period": Kind("period of the orbit", lambda points, _: points.solution.period, unit=Unit.time),
    "final": Kind(
        "final value of {}", levels.final, levels.course, subjects=observables, unit=Unit.same
    ),
    "return_rate": Kind(
        "rate of return to the attractor",
        stability.return_rate,
        ending="_derived",
        needs_algebra=True,
        unit=Unit.rate,
    ),
    "ring_period": Kind(
        "period of ringing",
        stability.ring_period,
        ending="_derived",
        needs_algebra=True,
        unit=Unit.time,
    ),
    "strobe": Kind(
        "{} at each return",
        stability.strobe,
        subjects=observables,
        sizes={"visit": VISITS},
        needs_algebra=True,
        unit=Unit.same,
    ),
    "total": Kind(
        "integral of {} over time",
        levels.total,
        levels.running_total,
        Need.integral,
        observables,
        unit=Unit.integral,
    ),
    "interval": Kind(
        "integral of {} since the time before",
        course=levels.per_interval,
        need=Need.integral,
        subjects=observables,
        unit=Unit.integral,
    ),
    "peak_time": _extreme(
        "time of the peak of {}", lambda points: points.solution.peak_time, Unit.time
    ),
    "peak": _extreme("peak of {}", lambda points: points.solution.peak),
    "first": _time("first time that {} holds", lambda points: points.solution.first),
    "last": _time("last time that {} holds", lambda points: points.solution.last),
    "low": _extreme("lowest {} in the long run", lambda points: points.solution.low),
    "high": _extreme("highest {} in the long run", lambda points: points.solution.high),
}
