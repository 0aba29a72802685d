"""Points on a cycle or an aperiodic orbit: their label, period, means and ranges."""

from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.returns import Guesses, log_sizes, read_history
from episweep.dynamics.fate.shooting import Cycles, shooting_rtol
from episweep.dynamics.fate.solution import Solution
from episweep.kernel.cutoffs import (
    CYCLE_SIZE,
    FULL,
    LAPS_OF_A_TREND,
    ON_CYCLE,
    SAME_STATE,
    TINY,
    TRACE_ON_CYCLE,
)
from episweep.kernel.integrate.batch import MOST_RETURNS, Recording
from episweep.outcomes import Outcome

# The means of an aperiodic orbit are taken over this many returns, which limits their accuracy
# far more than this tolerance does.
_AVERAGED_RETURNS, _AVERAGING_RTOL = 512, 1e-4
# A share of the time between two peaks that is no round one.
_OFF_THE_PEAK = 0.137


@dataclass
class _Stretch:
    """What some paths did over a stretch of time. `copy` has their returns and their ranges."""

    copy: Paths
    done: np.ndarray
    means: np.ndarray
    variation: np.ndarray
    # What each sink gained.
    filled: np.ndarray


def _measure(
    paths: Paths, points: np.ndarray, copy: Paths, span: np.ndarray, most_steps: np.ndarray
) -> _Stretch:
    batch, m = copy.batch, copy.program.m
    everyone, end = np.arange(batch.count), batch["t"] + span
    copy.recording = Recording(returns=True, ranges=True, means=copy.settings.noise)
    batch["integral"][:] = batch["variation"][:] = 0.0
    batch["low"][:], batch["high"][:] = np.inf, -np.inf
    copy.place(everyone, np.vstack([batch["y"][:m], np.zeros_like(batch["y"][m:])]), batch["depth"])
    copy.switch.restart(everyone, paths.switch.stiff[points])
    copy.aim(end)
    limit, going = batch["steps"] + most_steps, everyone
    while len(going):
        copy.watch(going, MOST_RETURNS, batch["ignore_until"][going])
        copy.run_out(going, limit)
        going = going[(batch["returns"][going] == MOST_RETURNS) & (batch["t"][going] < end[going])]
    paths.extra_steps[points] += batch["steps"] - paths.batch["steps"][points]
    done = (batch["t"] >= end) & (batch["cause"] == 0)
    return _Stretch(copy, done, batch["integral"] / span, batch["variation"], batch["y"][m:])


def conclude_cycles(
    paths: Paths, guesses: Guesses, cycles: Cycles, solution: Solution
) -> tuple[np.ndarray, np.ndarray]:
    """Go once round each cycle that was found, and write what that shows.

    Gives, among the guesses, those that are concluded and those whose sinks are complete as well.
    """
    program, m, chosen = paths.program, paths.program.m, np.flatnonzero(cycles.found)
    concluded, complete = np.zeros((2, len(guesses.points)), bool)
    if not len(chosen):
        return concluded, complete
    guesses, start = guesses.only(chosen), cycles.state[:, chosen]
    points, everyone, forced = guesses.points, np.arange(len(chosen)), paths.forced[guesses.points]
    lap_time = np.where(forced, guesses.lag * paths.period[points], cycles.lap_time[chosen])
    # Later still than the shots, so that a trend that has not run its course keeps the lap open.
    time = cycles.time[chosen] + 15 * LAPS_OF_A_TREND * lap_time * program.has_trend
    copy = paths.copy(points, program, shooting_rtol(paths))
    copy.place(everyone, start, guesses.depth)
    copy.batch["t"][:], copy.batch["ignore_until"][:] = time, time + 0.5 * guesses.shortest
    peaked = everyone[~forced | program.system.has_triggers]
    if len(peaked) and not program.has_trend:
        # From a sharp peak, a slight error in the lap's time would weigh heavily in the means. A
        # peak may also lie at a trigger, and a lap from there could end just short of its jump.
        copy.aim(time + _OFF_THE_PEAK * guesses.shortest)
        copy.watch(peaked, 1, copy.batch["ignore_until"][peaked])
        copy.run_out(peaked, copy.batch["steps"] + 100 * guesses.steps + 30_000)
    lap = _measure(paths, points, copy, lap_time, 100 * guesses.steps + 30_000)

    fading = program.membership[:m] @ guesses.fading > 0
    logs = log_sizes(paths, points, start, guesses.depth)

    def is_back(state: np.ndarray, depth: np.ndarray, margin: float) -> np.ndarray:
        gaps = np.abs(log_sizes(paths, points, state, depth) - logs)
        return np.asarray(((gaps < margin) | fading).all(axis=0))

    good = lap.done & (
        is_back(copy.batch["y"], copy.batch["depth"], ON_CYCLE) | (not program.has_trend)
    )
    # Ringing shrinks onto an equilibrium, which is a fixed point of the return map too.
    swing = np.where(fading | (lap.means <= 0), 0.0, lap.variation / lap.means)
    good &= forced | (
        swing.max(axis=0, initial=0.0)
        > CYCLE_SIZE * np.maximum(cycles.distance[chosen], SAME_STATE)
    )
    turns = np.ones(len(points))
    for part in range(int(guesses.lag.max()) // 2, 0, -1):
        divides = (guesses.lag % part == 0) & (copy.batch["returns"] >= part)
        if divides.any():
            _, state, depth = read_history(copy, everyone, np.full(len(points), part - 1))
            turns = np.where(
                divides & is_back(state, depth, SAME_STATE), guesses.lag // part, turns
            )
    period = np.where(forced, guesses.lag / turns * paths.period[points], lap_time / turns)

    state = np.where(fading, 0.0, paths.true_scale(start, guesses.depth))
    full = _write(paths, points, lap, good, fading, solution)
    oscillating = solution.outcome[points] == Outcome.oscillating
    solution.lap[points[good]] = period[good]
    solution.period[points[good]] = np.where(oscillating, period, np.nan)[good]
    solution.state[:m, points[good]], solution.time[points[good]] = (
        state[:, good],
        cycles.time[chosen[good]],
    )
    sinks = paths.batch["y"][m:, points]
    filling = full & (np.abs(guesses.filled) > 100 * FULL * np.abs(sinks))
    solution.centre[m:, points[good]] = np.where(full & ~filling, sinks, np.nan)[:, good]
    concluded[chosen], complete[chosen] = good, good & ~filling.any(axis=0)
    return concluded, complete


def conclude_aperiodic(
    paths: Paths, points: np.ndarray, pace: np.ndarray, solution: Solution
) -> np.ndarray:
    """Write the means and ranges of orbits with returns `pace` apart. Gives those concluded."""
    program, batch, m = paths.program, paths.batch, paths.program.m
    copy = paths.copy(points, program, max(paths.settings.rtol, _AVERAGING_RTOL))
    copy.batch["ignore_until"][:] = 0.0
    lap = _measure(paths, points, copy, _AVERAGED_RETURNS * pace, 10 * batch["steps"][points])
    full = _write(paths, points, lap, lap.done, np.zeros((m, len(points)), bool), solution)
    points, full = points[lap.done], full[:, lap.done]
    solution.state[:, points] = paths.true_scale(batch["y"][:, points], batch["depth"][:, points])
    solution.time[points] = batch["t"][points]
    solution.centre[m:, points] = np.where(full, batch["y"][m:, points], np.nan)
    return np.asarray(points)


def _write(
    paths: Paths,
    points: np.ndarray,
    lap: _Stretch,
    good: np.ndarray,
    fading: np.ndarray,
    solution: Solution,
) -> np.ndarray:
    """Write the label, the means and the ranges. Gives the sinks that no longer fill."""
    program, batch, m = paths.program, paths.batch, paths.program.m
    # Whatever lives only on a lineage that is scaled up or held at a trace is no more than a trace.
    has_trace = fading.any(axis=0) | lap.copy.batch["depth"].any(axis=0)
    trace = np.where(has_trace, 100 * TRACE_ON_CYCLE, 0.0)
    means = np.where(fading | (lap.means <= trace * batch["largest"][:m, points]), 0.0, lap.means)
    infected = [row for row in program.infected_rows if row < m]
    rows = infected or list(range(m))
    steady = (lap.variation[rows] <= SAME_STATE * means[rows]) | (means[rows] == 0)
    outcome = np.where(means[infected].any(axis=0), Outcome.endemic, Outcome.disease_free)
    outcome[~steady.all(axis=0)] = Outcome.oscillating
    some = points[good]
    solution.outcome[some], solution.centre[:m, some] = outcome[good], means[:, good]
    if program.observed:
        low, high = lap.copy.batch["low"], lap.copy.batch["high"]
        gone = np.maximum(np.abs(low), np.abs(high)) <= trace * np.abs(batch["peak"][:, points])
        solution.low[:, some] = np.where(gone | (np.abs(low) < TINY), 0.0, low)[:, good]
        solution.high[:, some] = np.where(gone, 0.0, high)[:, good]
    return np.asarray(np.abs(lap.filled) <= 1e-4 * FULL * np.abs(batch["y"][m:, points]))
