"""The last returns of a path to a Poincaré section: the data of an orbit diagram."""

import dataclasses
import threading

import numpy as np
import sympy as sp

from episweep.dynamics.fate.expressions import values_at
from episweep.dynamics.fate.returns import infection_section, read_history
from episweep.dynamics.fate.rounds import Rounds
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.fate.solve import solve_recording
from episweep.dynamics.margins import SAME_PERIOD, VISITS_RTOL
from episweep.kernel.codegen.program import Program, program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.symbolic.algebra import Expr
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System, derivative
from episweep.outcomes import Cause, Outcome

VISITS = 64
# Values of each point that travel with its parameters. The space keeps them from any user's name.
_END, _LAP = "end of visits", "lap of visits"


def visits_until(
    system: System,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    expression: Expr,
    cancel: threading.Event | None,
) -> np.ndarray:
    """An expression at the last visits before `settings.until`, with NaN before the first."""
    values = {**values, _END: settings.until or 0.0, _LAP: np.nan}
    return _visits(system, settings, values, start, 0.0, expression, cancel)


def visits_on_orbits(
    system: System,
    settings: Settings,
    values: Values,
    solution: Solution,
    expression: Expr,
    cancel: threading.Event | None,
) -> np.ndarray:
    """The same on the orbits that a long run has reached. A cycle ends with its highest visit."""
    found = np.full((len(solution.lap), VISITS), np.nan)
    periodic = np.isfinite(solution.lap)
    for chosen, rtol in ((periodic, VISITS_RTOL), (~periodic, np.inf)):
        if not len(
            points := np.flatnonzero(
                chosen & (periodic | (solution.outcome == Outcome.oscillating))
            )
        ):
            continue
        run = solution.part(points)
        state = run.state[: len(system.rates)]
        # Sinks bear on nothing, and on an orbit their values are not kept.
        state[system.rows(program_of(system).structure.sinks)] = 0.0
        end = np.where(np.isnan(run.lap), np.inf, run.time + (2 + SAME_PERIOD) * run.lap)
        own = {**select(values, points), _END: end, _LAP: run.lap}
        exact = Settings(rtol=min(rtol, 1e-6 if settings.step else settings.rtol))
        exact = dataclasses.replace(exact, max_steps=settings.max_steps)
        found[points] = _visits(system, exact, own, state, run.time, expression, cancel)
    return found


def _visits(
    system: System,
    settings: Settings,
    values: Values,
    start: np.ndarray,
    time: float | np.ndarray,
    expression: Expr,
    cancel: threading.Event | None,
) -> np.ndarray:
    def record(run: Rounds, records: np.ndarray) -> None:
        records[0] = _last_visits(run, expression)  # the other rows never take up memory

    program = program_of(system)
    found, _ = solve_recording(
        program, settings, values, start, record, VISITS, start_time=time, cancel=cancel
    )
    return np.asarray(found[0])


def _last_visits(run: Rounds, expression: Expr) -> np.ndarray:
    paths, batch, program = run.paths, run.batch, run.program
    every = np.arange(batch.count)
    batch["section"][:] = values_at(batch, _section(program, expression), every, batch["y"], 0.0)
    paths.aim(batch.values[_END])
    levels, times = np.full((2, batch.count, VISITS), np.nan)
    budget = np.full(batch.count, run.settings.max_steps)
    active = np.flatnonzero((run.solution.cause == Cause.none) & (batch["t"] < paths.end))
    paths.watch(active, VISITS)
    while len(active):
        paths.run_out(active, budget)
        made = batch["returns"][active].astype(int)
        point, visit = np.nonzero(np.arange(VISITS) < made[:, None])
        time, state, depth = read_history(paths, active[point], visit)
        [level] = values_at(
            batch, [expression], active[point], paths.true_scale(state, depth), time
        )
        for table, latest in ((levels, level), (times, time)):
            shifted = (np.arange(VISITS) + made[:, None]) % VISITS
            table[active] = np.take_along_axis(table[active], shifted, axis=1)
            table[active[point], VISITS - made[point] + visit] = latest
        cause = np.where(
            batch["steps"][active] >= budget[active], Cause.max_steps, batch["cause"][active]
        )
        run.solution.give_up(active[cause > 0], cause[cause > 0])
        active = active[
            (cause == 0) & (batch["t"][active] < paths.end[active]) & np.isfinite(paths.end[active])
        ]
        batch["returns"][active] = 0.0
        paths.switch.plan(active, paths.end)
    levels[run.solution.cause != Cause.none] = np.nan
    return _repeated(levels, times, np.broadcast_to(batch.values[_LAP], batch.count))


def _section(program: Program, expression: Expr) -> list[Expr]:
    """The weights of the sum whose peaks are the visits: the expression, if it is such a sum."""
    weights = [derivative(expression, x) for x in program.symbols[: program.m]]
    is_sum = not sp.Tuple(*weights).has(*program.symbols, sp.Symbol("t"))
    if is_sum and any(weight != 0 for weight in weights):
        return weights
    return [
        sp.Float(x)
        for x in (infection_section(program)[:, 0] if program.core else np.eye(program.m)[0])
    ]


def _repeated(levels: np.ndarray, times: np.ndarray, lap: np.ndarray) -> np.ndarray:
    """The visits of each last lap over and over, where there is a lap."""
    since = times[:, -1:] - times
    gaps = np.nan_to_num(np.abs(since - lap[:, None]), nan=np.inf)
    # The visit that comes nearest to being one lap before the last; or else all of them.
    count = np.where(gaps.min(axis=1) < SAME_PERIOD * lap, VISITS - 1 - gaps.argmin(axis=1), VISITS)
    last_lap = np.arange(VISITS) >= VISITS - count[:, None]
    highest = np.where(last_lap & ~np.isnan(levels), levels, -np.inf).argmax(axis=1)
    back = (VISITS - 1 - highest[:, None] + np.arange(VISITS)[::-1]) % count[:, None]
    repeated = np.take_along_axis(levels, VISITS - 1 - back, axis=1)
    return np.where((count < VISITS)[:, None], repeated, levels)
