"""The disease-free state at a batch of points: by formula, or else by simulation."""

import threading

import numpy as np
import sympy as sp

from episweep.dynamics.fate.solve import solve
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.derived import healthy_system
from episweep.model.structure.disease_free import disease_free_form, healthy_start
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import Values, evaluate, select, stacked
from episweep.model.symbolic.system import System
from episweep.names import INITIAL
from episweep.outcomes import Outcome

TIGHT = Settings(rtol=1e-9)

State = dict[str, np.ndarray]


@np.errstate(all="ignore")
def disease_free_state(
    system: System, values: Values, count: int, cancel: threading.Event | None
) -> tuple[State, bool]:
    """Each uninfected compartment and `t`, the time of that state; and whether all came to rest."""
    # Unlike `initial_values`, this leaves what all points share as one number, which is faster.
    starts = zip(system.initial, evaluate(system.initial.values(), values), strict=True)
    values = {**{INITIAL + name: start for name, start in starts}, **values}
    state = {name: np.full(count, np.nan) for name in system.uninfected}
    state[TIME.name] = np.zeros(count)
    unknown = np.ones(count, bool)
    if form := disease_free_form(system):
        state |= zip(form.formulas, stacked(form.formulas.values(), values, count), strict=True)
        unknown[:] = False
        for guard in evaluate(form.guards, values):
            unknown |= ~(guard > 0)
    if not unknown.any():
        return state, True
    return state, _settle(system, select(values, unknown), np.flatnonzero(unknown), state, cancel)


def _settle(
    system: System, values: Values, points: np.ndarray, state: State, cancel: threading.Event | None
) -> bool:
    """Fill in some points by running the model without infection. Whether all came to rest."""
    healthy, starts = healthy_system(system), healthy_start(system)
    for name, formula in system.disease_free.items():
        state[name][points] = evaluate([formula], values)[0]
    program = program_of(healthy)
    start = stacked((starts[name] for name in healthy.rates), values, len(points))
    forced = program.timing.period is not None
    if not program.timing.depends_on_time:
        resting = _is_at_rest(healthy, values, start)
        for name, row in zip(healthy.rates, start, strict=True):
            state[name][points] = row
        values, start, points = select(values, ~resting), start[:, ~resting], points[~resting]
    if not len(points):
        return True
    solution = solve(program, TIGHT, values, start, cancel=cancel)
    found = np.isin(solution.outcome, [Outcome.disease_free, Outcome.endemic])
    found |= forced & (solution.outcome == Outcome.oscillating)
    if forced:
        found &= ~(solution.period > 1.5 * evaluate([program.timing.period], values)[0])
        state[TIME.name][points] = solution.time
    ended = solution.state if forced else solution.final
    for row, name in enumerate(healthy.rates):
        known = found & np.isfinite(solution.final[row])
        state[name][points] = np.where(known, ended[row], np.nan)
    return bool(found.all())


def _is_at_rest(system: System, values: Values, state: np.ndarray) -> np.ndarray:
    """Where the flows cancel to rounding, as when births equal deaths. No run would show more."""
    at, count = system.at(values, state), state.shape[1]
    resting = np.ones(count, bool)
    for rate in system.rates.values():
        flows = stacked(sp.Add.make_args(rate), at, count)
        resting &= np.abs(flows.sum(axis=0)) <= 1e-14 * np.abs(flows).sum(axis=0)
    return resting
