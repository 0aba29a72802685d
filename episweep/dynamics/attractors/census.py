"""What the runs from several starts say of a point: one attractor, several, or not known."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.margins import (
    NEGLIGIBLE,
    SAME_APERIODIC,
    SAME_CYCLE,
    SAME_EQUILIBRIUM,
    SAME_PERIOD,
)
from episweep.kernel.codegen.program import program_of
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.system import System
from episweep.outcomes import REACHED, Cause, Outcome

PERSISTING = (Outcome.endemic, Outcome.oscillating)


@dataclass(frozen=True)
class End:
    """How a run ended at each point. It is `pending` where it counts for nothing."""

    outcome: np.ndarray
    cause: np.ndarray
    # The equilibrium or the mean over the orbit, with the sinks empty.
    centre: np.ndarray
    period: np.ndarray

    @classmethod
    def of(cls, system: System, run: Solution) -> Self:
        centre = run.centre[: len(system.rates)].copy()
        centre[system.rows(structure_of(system).sinks)] = 0.0
        return cls(run.outcome.copy(), run.cause, centre, run.period)

    def among(self, count: int, points: np.ndarray, counts: np.ndarray) -> "End":
        """The end of runs at some `points` of `count`, with only those kept that `counts` marks."""
        outcome, cause = (
            np.full(count, Outcome.pending, np.int8),
            np.full(count, Cause.none, np.int8),
        )
        centre, period = np.full((len(self.centre), count), np.nan), np.full(count, np.nan)
        kept = points[counts]
        outcome[kept], period[kept] = self.outcome[counts], self.period[counts]
        centre[:, kept] = self.centre[:, counts]
        return End(outcome, cause, centre, period)


class Census(NamedTuple):
    outcome: np.ndarray
    cause: np.ndarray
    # The bits of the kinds of attractor that were reached.
    reached: np.ndarray


def lacks_strain(system: System, start: np.ndarray) -> np.ndarray:
    """For each strain, where a start holds none of it."""
    strains = program_of(system).structure.strains or (system.infected,)
    return np.array([~(start[system.rows(strain)].sum(axis=0) > 0) for strain in strains])


def is_confined(system: System, start: np.ndarray, own: End, others: list[End]) -> np.ndarray:
    """Where the user's start ended as it did only because some infection was never in it."""
    spreading = system.rows(structure_of(system).spreading)
    never = (start[spreading] == 0) & (own.centre[spreading] == 0)
    elsewhere = np.any([run.centre[spreading] > 0 for run in others], axis=0)
    return np.where(
        own.outcome == Outcome.disease_free,
        lacks_strain(system, start).any(axis=0),
        (never & elsewhere).any(axis=0),
    )


@np.errstate(all="ignore")
def are_apart(one: np.ndarray, other: np.ndarray, allowed: float | np.ndarray) -> np.ndarray:
    """Where two states differ by more than a share, in a compartment that is not negligible."""
    differs = np.abs(one - other) > allowed * (np.abs(one) + np.abs(other))
    negligible = np.maximum(one, other) < NEGLIGIBLE * one.max(axis=0, initial=0.0)
    return np.asarray((differs & ~negligible).any(axis=0))


def combine(ends: list[End]) -> Census:
    """The label of each point, over all its runs."""
    outcomes = np.array([end.outcome for end in ends])
    decided, points = np.isin(outcomes, list(REACHED)), np.arange(outcomes.shape[1])
    reached = sum(bit * (outcomes == kind).any(axis=0) for kind, bit in REACHED.items())

    first = decided.argmax(axis=0)
    kind, period = outcomes[first, points], np.array([end.period for end in ends])[first, points]
    centre = np.array([end.centre for end in ends])[first, :, points].T
    allowed = np.select(
        [kind == Outcome.endemic, np.isnan(period)], [SAME_EQUILIBRIUM, SAME_APERIODIC], SAME_CYCLE
    )
    several = np.zeros(len(points), bool)
    for end, counts in zip(ends, decided, strict=True):
        apart = are_apart(centre, end.centre, allowed) | (np.isnan(end.period) != np.isnan(period))
        apart |= np.abs(end.period - period) > SAME_PERIOD * period
        several |= counts & ((end.outcome != kind) | (apart & (kind != Outcome.disease_free)))

    # Two attractors prove that there are several. One proves nothing while a start is undecided
    # or has failed, and of those two a failure is the one to report.
    failed, undecided = outcomes == Outcome.failed, outcomes == Outcome.undecided
    worst = np.where(failed.any(axis=0), failed.argmax(axis=0), undecided.argmax(axis=0))
    open_ = (failed | undecided).any(axis=0) & ~several
    outcome = np.select([several, open_], [Outcome.multistable, outcomes[worst, points]], kind)
    cause = np.where(open_, np.array([end.cause for end in ends])[worst, points], Cause.none)
    return Census(*(np.asarray(x, np.int8) for x in (outcome, cause, reached)))
