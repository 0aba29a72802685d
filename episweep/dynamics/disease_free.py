"""The disease-free state at a batch of points: by formula, or else by simulation.

It is where the model goes without infection, be that a rest or a cycle, from the initial state with
the infected counted back as susceptible. A population that nothing renews stays at that start.
"""

import itertools
import threading
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.dynamics.fate.solve import solve
from episweep.dynamics.long_run import zero_patterns
from episweep.dynamics.margins import DISEASE_FREE_RTOL, FLOWS_CANCEL, GIVEN_AT_REST
from episweep.dynamics.stability import is_unstable
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.derived import healthy_system, without_given
from episweep.model.structure.disease_free import disease_free_form, healthy_start
from episweep.model.structure.outbreak import renewal_rates, unrenewed
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.algebra import TIME, opened
from episweep.model.symbolic.evaluate import Values, evaluate, select, stacked
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import timing_of
from episweep.names import INITIAL
from episweep.outcomes import Outcome

# The shares of a season at which a given state is tested. None is a round one, where a wave is 0.
_PHASES = (0.07, 0.31, 0.58, 0.83)


@dataclass
class DiseaseFree:
    # Each uninfected compartment, NaN where it is not known; and `t`, the time of that state.
    state: dict[str, np.ndarray]
    # The period with which the state goes round, NaN where it is at rest; None if it is everywhere.
    period: np.ndarray | None
    # The points in groups, each with the compartments that stay at their start.
    groups: list[tuple[slice | np.ndarray, frozenset[str]]]
    # Whether it was found at every point.
    complete: bool = True


@np.errstate(all="ignore")
def find_disease_free(
    system: System, values: Values, count: int, cancel: threading.Event | None = None
) -> DiseaseFree:
    # Unlike `initial_values`, this leaves what all points share as one number, which is faster.
    starts = zip(system.initial, evaluate(system.initial.values(), values), strict=True)
    values = {**{INITIAL + name: start for name, start in starts}, **values}
    state = {name: np.empty(count) for name in system.uninfected} | {TIME.name: np.zeros(count)}
    patterns = zero_patterns(values, renewal_rates(system), count)
    found = DiseaseFree(state, None, [(x, unrenewed(system, zeros)) for x, zeros in patterns])
    for points, held in found.groups:
        own, unknown = select(values, points), np.ones(count, bool)[points]
        if form := disease_free_form(system, held):
            unknown[:] = False
            results = evaluate([*form.formulas.values(), *form.guards], own)
            for name, result in zip(form.formulas, results, strict=False):
                state[name][points] = result
            for guard in results[len(form.formulas) :]:
                unknown |= ~(guard > 0)
        if unknown.any():
            left = np.arange(count)[points][unknown]
            _simulate(system, held, select(own, unknown), left, found, cancel)
    return found


def _simulate(
    system: System,
    held: frozenset[str],
    values: Values,
    points: np.ndarray,
    found: DiseaseFree,
    cancel: threading.Event | None,
) -> None:
    """Fill in some points by running the model without infection."""
    healthy, starts = healthy_system(system, held), healthy_start(system) | system.disease_free
    at = dict(zip(starts, stacked(starts.values(), values, len(points)), strict=True))
    for name, row in at.items():
        found.state[name][points] = row
    values = {**healthy.defaults, **values, **{name: at[name] for name in held}}
    moving = np.ones(len(points), bool)
    if not timing_of(healthy).depends_on_time:
        uneven = _imbalance(healthy, list(healthy.rates), values | at, len(points), FLOWS_CANCEL)
        moving &= uneven.any(axis=0)
    if not moving.any():
        return
    start, points = np.array([at[name][moving] for name in healthy.rates]), points[moving]
    settings = Settings(rtol=DISEASE_FREE_RTOL)
    run = solve(program_of(healthy), settings, select(values, moving), start, cancel=cancel)
    cycles = (run.outcome == Outcome.oscillating) & np.isfinite(run.period)
    known = cycles | np.isin(run.outcome, [Outcome.disease_free, Outcome.endemic])
    found.complete &= bool(known.all())
    if cycles.any():
        if found.period is None:
            found.period = np.full(len(found.state[TIME.name]), np.nan)
        found.period[points[cycles]] = run.period[cycles]
        found.state[TIME.name][points[cycles]] = run.time[cycles]
    # A sink that fills for ever has a state on the cycle, but no long-run value.
    ended = np.where(known & np.isfinite(run.final), np.where(cycles, run.state, run.final), np.nan)
    for name, row in zip(healthy.rates, ended, strict=True):
        found.state[name][points] = row


def _imbalance(
    system: System, names: list[str], at: Values, count: int, tolerance: float
) -> np.ndarray:
    """For each of some compartments, where its flows fail to cancel to a share of their sizes."""
    uneven = np.empty((len(names), count), bool)
    for row, name in zip(uneven, names, strict=True):
        # With every bracket opened, or r*S*(1 - S/K) would be one flow with none to cancel it.
        flows = stacked(sp.Add.make_args(opened(system.rates[name])), at, count)
        row[:] = ~(np.abs(flows.sum(axis=0)) <= tolerance * np.abs(flows).sum(axis=0))
    return uneven


@np.errstate(all="ignore")
def faults_of_given(system: System, values: Values, found: DiseaseFree) -> list[str]:
    """Warnings of a state under [disease_free] that the model would not keep without infection."""
    names = [name for name in system.uninfected if name not in structure_of(system).sinks]
    given = [name for name in names if name in system.disease_free]
    if not given:
        return []
    count, at = len(found.state[TIME.name]), {**values, **found.state}
    healthy = healthy_system(without_given(system))
    times = [at[TIME.name]]
    if (period := timing_of(healthy).period) is not None and found.period is None:
        times = [np.nan_to_num(phase * evaluate([period], at)[0], posinf=0.0) for phase in _PHASES]
    known = np.isfinite([found.state[name] for name in names]).all(axis=0)
    moves = known & np.any(
        [
            _imbalance(healthy, given, at | {TIME.name: time}, count, GIVEN_AT_REST)
            for time in times
        ],
        axis=0,
    )
    faults = [
        f"The state under [disease_free] is not at rest: without infection, {name} moves away "
        "from it. R0 is taken there all the same. Correct it, or remove it to have it found."
        for name in itertools.compress(given, moves.any(axis=1))
    ][:1]
    resting = known & ~moves.any(axis=0)
    if period is None and found.period is None:
        jacobians = healthy.jacobian_at(names, select(at, resting), int(resting.sum()))
        if is_unstable(jacobians).any():
            faults.append(
                "The state under [disease_free] is unstable even without infection, so R0 there "
                "need not decide whether an infection invades. Remove it to have the stable one "
                "found."
            )
    return faults
