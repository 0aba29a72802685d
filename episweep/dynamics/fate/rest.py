"""Points that come to rest: their label, their values, and whether their outputs are complete."""

import numpy as np

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.triggers import clear_of_triggers
from episweep.kernel.cutoffs import (
    FULL,
    NEUTRAL_REACH,
    ROUNDING,
    STALLED_AFTER,
)
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.integrate.steady_state import Rest
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Outcome


def negligible(batch: Batch, points: np.ndarray, state: np.ndarray, share: float) -> np.ndarray:
    """Where the infected are below a share of the hosts, and none come from outside."""
    program, rows = batch.program, batch.program.infected_rows
    healthy = state.copy()
    healthy[rows] = 0.0
    eliminated = values_at(batch, program.eliminated, points, healthy, LATE)
    hosts = np.vstack([healthy[: program.m], eliminated, batch["largest"][:, points][rows]])
    imports = values_at(batch, [program.rates[row] for row in rows], points, healthy, LATE)
    return np.asarray(((state[rows] <= share * hosts.max(axis=0)) & ~(imports > 0)).all(axis=0))


def arrivals(paths: Paths, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points that `settle` has found to be arriving, and the state to which each tends."""
    batch, program = paths.batch, paths.program
    rest = batch["rest"].take(points)
    arriving = rest != Rest.moving
    if paths.settings.until is None:
        # Which point on a line of equilibria is reached depends on the path to the very end.
        arriving &= (rest == Rest.arriving) | (batch["reach"].take(points) < NEUTRAL_REACH)
    points = points[arriving]
    state = batch["resting"].take(points, axis=1)
    if program.n > program.m:
        state = np.vstack([state, batch["y"][program.m :].take(points, axis=1)])

    if program.system.has_triggers:
        clear = clear_of_triggers(batch, points, state)
        points, state = points[clear], state[:, clear]

    # Exactly at a threshold, an infection fades until rounding hides its decline.
    late = np.flatnonzero(batch["t"].take(points) > STALLED_AFTER)
    if len(late := late[state[: program.core, late].any(axis=0)]):
        late = late[negligible(batch, points[late], state[:, late], ROUNDING)]
        state[np.ix_(program.infected_rows, late)] = 0.0
    return points, state


def conclude_rest(paths: Paths, points: np.ndarray, state: np.ndarray, solution: Solution) -> None:
    """Write the label and the values of points that tend to a state. Sinks are left unknown."""
    batch, program = paths.batch, paths.program
    infected = np.zeros(len(points), bool)
    for row in program.infected_rows:
        infected |= state[row] > 0
    solution.outcome[points] = np.where(infected, Outcome.endemic, Outcome.disease_free)
    if program.observed:
        limits = values_at(batch, program.seen, points, state, LATE)
        solution.low[:, points] = solution.high[:, points] = limits
    for row, values in zip(solution.centre[: program.m], state, strict=False):
        row[points] = values


def complete_sinks(
    batch: Batch, points: np.ndarray, state: np.ndarray, solution: Solution
) -> np.ndarray:
    """Write the value of each sink that is full. Gives where every other one never will be."""
    program, time = batch.program, batch["t"][points]
    rates, sinks = program.rates[program.m :], state[program.m :]
    now = np.abs(values_at(batch, rates, points, batch["y"][:, points], time))
    in_the_end = np.abs(values_at(batch, rates, points, state, LATE))
    # A tail that decays no slower than the state has so far adds less than its rate times the time.
    full = np.maximum(now, in_the_end) * time <= FULL * np.abs(sinks) + 1e-100
    solution.centre[program.m :, points] = np.where(full, sinks, np.nan)
    return np.asarray((full | ~(in_the_end <= 0.5 * now)).all(axis=0))
