"""Points that come to rest: their label, their values, and whether their outputs are complete."""

import numpy as np

from episweep.dynamics.fate.solution import Solution
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.layout import ARRIVING, ARRIVING_NEUTRAL
from episweep.model.structure.flows import eliminated_compartments
from episweep.model.symbolic.algebra import TIME, Expr
from episweep.model.symbolic.evaluate import Value, Values, matrices, select, stacked
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Outcome


def values_at(
    batch: Batch, expressions: list[Expr], points: np.ndarray, state: np.ndarray, time: Value
) -> np.ndarray:
    """Expressions at some points of a batch, given the state of each."""
    return stacked(expressions, _values(batch, points, state, time), len(points))


def jacobian_at(
    batch: Batch, rows: slice, points: np.ndarray, state: np.ndarray, time: Value
) -> np.ndarray:
    """The Jacobian among some compartments, with the points first."""
    block = batch.program.system.block(batch.program.compartments[rows])
    return matrices(block, _values(batch, points, state, time), len(points))


def _values(
    batch: Batch, points: np.ndarray, state: np.ndarray, time: float | np.ndarray
) -> Values:
    values = select(batch.values, points) | {TIME.name: time}
    return values | dict(zip(batch.program.compartments, state, strict=False))


def negligible(batch: Batch, points: np.ndarray, state: np.ndarray, share: float) -> np.ndarray:
    """Where the infected are below a share of the hosts, and none come from outside."""
    program, rows = batch.program, batch.program.infected_rows
    healthy = state.copy()
    healthy[rows] = 0.0
    eliminated = values_at(batch, eliminated_compartments(program.system), points, healthy, LATE)
    hosts = np.vstack([healthy[: program.m], eliminated, batch["largest"][:, points][rows]]).max(
        axis=0
    )
    imports = values_at(batch, [program.rates[row] for row in rows], points, healthy, LATE)
    return np.asarray(((state[rows] <= share * hosts) & ~(imports > 0)).all(axis=0))


def conclude_rest(batch: Batch, points: np.ndarray, solution: Solution) -> None:
    """Fill in the solution at those of `points` which `settle` has found to be arriving."""
    program, long_run = batch.program, batch.settings.until is None
    rest = batch["rest"].take(points)
    arriving = rest >= ARRIVING
    if long_run:
        # Which point on a line of equilibria is reached depends on the path to the very end.
        arriving &= (rest != ARRIVING_NEUTRAL) | (batch["reach"].take(points) < 1e-6)
    points = points[arriving]
    state = batch["resting"].take(points, axis=1)
    if program.n > program.m:
        state = np.vstack([state, batch["y"][program.m :].take(points, axis=1)])
    limits = None
    if program.observed:
        limits = values_at(batch, program.seen[1:], points, state, LATE)
    if long_run and (program.observed or program.n > program.m):
        complete, endless = _sinks_complete(batch, points, state)
        if limits is not None:
            complete &= _peaks_complete(batch, points, limits)
            limits = limits[:, complete]
        points, state = points[complete], state[:, complete]
        endless = endless[:, complete]
    else:
        endless = None

    # Exactly at a threshold, an infection fades until rounding hides its decline.
    stalled = np.flatnonzero(
        (batch["t"].take(points) > 1e6) & (state[: program.core] > 0).any(axis=0)
    )
    if len(stalled):
        stalled = stalled[negligible(batch, points[stalled], state[:, stalled], 1e-14)]
        state[np.ix_(program.infected_rows, stalled)] = 0.0
        if limits is not None:
            limits[:, stalled] = values_at(
                batch, program.seen[1:], points[stalled], state[:, stalled], LATE
            )
    infected = np.zeros(len(points), bool)
    for row in program.infected_rows:
        infected |= state[row] > 0
    solution.outcome[points] = infected + np.int8(Outcome.disease_free)
    if limits is not None:
        solution.low[:, points] = solution.high[:, points] = limits
    if endless is not None:
        state[program.m :][endless] = np.nan
    for row, values in zip(solution.centre, state, strict=True):
        row[points] = values


def _sinks_complete(
    batch: Batch, points: np.ndarray, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where every sink has stopped filling or never will, and which never will."""
    program, time = batch.program, batch["t"][points]
    rates = program.rates[program.m :]
    now = np.abs(values_at(batch, rates, points, batch["y"][:, points], time))
    in_the_end = np.abs(values_at(batch, rates, points, state, LATE))
    # A tail that decays no slower than the state has so far adds less than its rate times the time.
    full = np.maximum(now, in_the_end) * time <= 1e-8 * np.abs(state[program.m :]) + 1e-100
    endless = ~full & ~(in_the_end <= 0.5 * now)
    return (full | endless).all(axis=0), endless


def _peaks_complete(batch: Batch, points: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Where what is left of the path cannot set a new peak."""
    reach, peaks = batch["reach"][points], batch["peak"][1:, points]
    # Thirty times the reach allows for an expression that magnifies the compartments' change.
    clear = peaks - limits > 30 * reach * np.maximum(np.abs(limits), 0.1 * np.abs(peaks))
    return np.asarray((clear | (reach < 1e-7) | np.isnan(limits)).all(axis=0))
