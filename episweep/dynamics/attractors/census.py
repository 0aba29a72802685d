"""What the runs from several starts say of a point: one attractor, several, or not known."""

import numpy as np

from episweep.dynamics.fate.solution import Solution
from episweep.kernel.codegen.program import Program
from episweep.outcomes import REACHED, Cause, Outcome


def lacks_strain(program: Program, start: np.ndarray) -> np.ndarray:
    """For each strain, where a start holds none of it."""
    system = program.system
    strains = program.structure.strains or (system.infected,)
    return np.array([~(start[system.rows(strain)].sum(axis=0) > 0) for strain in strains])


def _is_confined(
    program: Program, start: np.ndarray, own: Solution, others: list[Solution]
) -> np.ndarray:
    """Where the user's start ended as it did only because some infection was never in it."""
    absent = lacks_strain(program, start)
    ended_free = own.outcome == Outcome.disease_free
    core = program.system.rows(program.structure.spreading)
    never = (start[core] == 0) & (own.centre[core] == 0)
    elsewhere = np.any([run.centre[core] > 0 for run in others], axis=0)
    return np.where(ended_free, absent.any(axis=0), (never & elsewhere).any(axis=0))


def combine(
    program: Program, own_start: np.ndarray, own: Solution, others: list[Solution]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outcome, the cause and the kinds of attractor reached, over all the starts."""
    runs = [own, *others]
    outcomes = np.array([run.outcome for run in runs])
    causes = np.array([run.cause for run in runs])
    # Such a run may rest at an unstable state, which is no attractor.
    idle = _is_confined(program, own_start, own, others)
    outcomes[0, idle] = Outcome.pending
    decided = np.isin(outcomes, list(REACHED))
    reached = sum(bit * (outcomes == kind).any(axis=0) for kind, bit in REACHED.items())

    several = np.zeros(len(idle), bool)
    first, points = decided.argmax(axis=0), np.arange(len(idle))
    centres = np.array(
        [run.centre[program.system.rows(program.compartments[: program.m])] for run in runs]
    )
    periods = np.array([run.period for run in runs])
    kind, centre, period = (
        outcomes[first, points],
        centres[first, :, points].T,
        periods[first, points],
    )
    for index in range(len(runs)):
        with np.errstate(all="ignore"):
            gap = np.abs(centres[index] - centre) / (
                np.abs(centre) + np.abs(centres[index]) + 1e-300
            )
        # The mean of an orbit that never repeats is known only roughly.
        allowed = np.where(kind == Outcome.endemic, 1e-4, np.where(np.isnan(period), 0.2, 5e-3))
        negligible = np.maximum(centre, centres[index]) < 1e-12 * centre.max(axis=0, initial=0.0)
        apart = ((gap > allowed) & ~negligible).any(axis=0) | (
            np.abs(periods[index] - period) > 0.01 * period
        )
        apart |= np.isnan(periods[index]) != np.isnan(period)
        several |= decided[index] & (
            (outcomes[index] != kind) | (apart & (kind != Outcome.disease_free))
        )

    # Two attractors are proof. One is not, while any start is undecided or has failed.
    cause = np.where(several, Cause.none, causes.max(axis=0))
    outcome = np.where(
        several, Outcome.multistable, np.where(cause > 0, outcomes.max(axis=0), kind)
    )
    return outcome.astype(np.int8), cause.astype(np.int8), np.asarray(reached).astype(np.int8)
