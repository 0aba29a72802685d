"""How an attractor recovers from a nudge: the leading eigenvalue, or Floquet exponent.

Left aside are the directions in which the run could not have moved, and those on which the
infection does not depend: a total that keeps its value, a line of equilibria, the phase of a free
cycle, and compartments that only receive.
"""

import functools
import threading

import numpy as np

from episweep.dynamics.attractors.monodromy import Flow
from episweep.dynamics.fate.solution import Solution
from episweep.dynamics.margins import (
    KEPT_TOTAL,
    LEAST_MULTIPLIER,
    MONODROMY_PIECES,
    MONODROMY_RTOL,
    NEUTRAL,
    NO_RINGING,
)
from episweep.dynamics.stability import eigenvalues
from episweep.model.structure.hosts import hosts_of
from episweep.model.structure.roles import structure_of
from episweep.model.structure.smearing import in_conditions, smeared
from episweep.model.structure.totals import resting_totals
from episweep.model.symbolic.evaluate import Values, select, stacked
from episweep.model.symbolic.graphs import reachable
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import LATE, timing_of
from episweep.outcomes import Outcome

# The most entries of matrices that are held at once.
_CELLS = 2**19


@np.errstate(all="ignore")
def leading_exponents(
    system: System,
    values: Values,
    start: np.ndarray,
    solution: Solution,
    cancel: threading.Event | None,
) -> np.ndarray:
    """A complex rate for each point. It is NaN for an aperiodic orbit, and with no attractor."""
    found, cycles = np.full(start.shape[1], np.nan, complex), np.isfinite(solution.lap)
    rests = ~cycles & np.isin(solution.outcome, (Outcome.disease_free, Outcome.endemic))
    step = max(1, _CELLS // len(system.rates) ** 2)
    for chosen, is_cycle in ((rests, False), (cycles, True)):
        points = np.flatnonzero(chosen)
        for part in (points[first : first + step] for first in range(0, len(points), step)):
            own, run = select(values, part), solution.part(part)
            state = (run.state if is_cycle else run.centre)[: len(start)]
            state[system.rows(structure_of(system).sinks)] = 0.0
            at = system.at(own, state, run.time if is_cycle else LATE)
            jacobian = system.jacobian_at(_acting(system), at, len(part))
            aside = _rates_of_totals(system, jacobian, start[:, part], state)
            if is_cycle:
                found[part] = _of_cycles(
                    Flow(system, MONODROMY_RTOL, cancel), own, state, run, aside
                )
            else:
                on_a_line = (run.outcome == Outcome.disease_free) | bool(system.events)
                found[part] = _of_equilibria(jacobian, aside, on_a_line)
    rings = np.abs(found.imag) > NO_RINGING * np.abs(found.real)
    return np.where(rings, found, found.real)


def _of_equilibria(jacobian: np.ndarray, aside: np.ndarray, on_a_line: np.ndarray) -> np.ndarray:
    roots = _without(eigenvalues(jacobian), aside)
    # The end of an outbreak is one of a line of such states, as is a level that events set.
    fastest = np.abs(jacobian).max(axis=(1, 2), initial=0.0)[:, None]
    roots[on_a_line[:, None] & (np.abs(roots) <= NEUTRAL * fastest)] = np.nan
    return _leading(roots)


def _of_cycles(
    flow: Flow, values: Values, state: np.ndarray, run: Solution, aside: np.ndarray
) -> np.ndarray:
    system, lap = flow.system, run.lap
    matrix = flow.round_a_cycle(values, state, run.time, lap, MONODROMY_PIECES)
    kept = [flow.rows.index(row) for row in system.rows(_acting(system))]
    roots = eigenvalues(matrix[:, kept][:, :, kept])
    [season] = stacked([timing_of(system).period or np.inf], values, len(lap))
    phase = np.where(np.isfinite(season), np.nan, 1.0)
    left = _without(roots, np.vstack([np.exp(aside * lap), phase]))
    left[np.abs(left) < LEAST_MULTIPLIER * np.abs(roots).max(axis=1, keepdims=True)] = np.nan
    return _leading(np.log(left) / lap[:, None])


@functools.lru_cache(maxsize=64)
def _acting(system: System) -> list[str]:
    """The compartments that act on the infection, directly or through others."""
    structure, nodes = structure_of(system), ["", *system.rates]
    roots = (*structure.spreading, *sorted(in_conditions(system)))
    found = reachable(nodes, [*smeared(system).jacobian, *(("", x) for x in roots)], "")
    kept = found[1:] or system.rates
    return [name for name in system.rates if name in kept and name not in structure.sinks]


def _rates_of_totals(
    system: System, jacobian: np.ndarray, start: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """The eigenvalue of each total that has kept its value; NaN at the points where it has not.

    Beside the conserved ones, that is a population that starts where births balance deaths.
    """
    rates, size = [np.full(len(jacobian), np.nan)], np.abs(jacobian).max(axis=(1, 2), initial=0.0)
    rows = system.rows(_acting(system))
    for weights in _totals(system):
        changes = np.einsum("i,kij->kj", weights[rows], jacobian)
        rate = np.einsum("kj,j->k", changes, weights[rows]) / (weights @ weights)
        gaps = np.abs(changes - np.outer(rate, weights[rows])).max(axis=1)
        first, last = (np.einsum("i,ik->k", weights, x) for x in (start, state))
        kept = np.abs(first - last) <= KEPT_TOTAL * np.einsum("i,ik->k", np.abs(weights), state)
        rates.append(np.where(kept & (gaps <= NEUTRAL * size), rate, np.nan))
    return np.array(rates)


@functools.lru_cache(maxsize=64)
def _totals(system: System) -> list[np.ndarray]:
    """Independent weights of conserved totals and of populations, among the acting compartments."""
    names, moves = list(system.rates), hosts_of(system).moves
    populations = [np.isin(names, [name, *moves[name]]).astype(float) for name in moves]
    others, found = ~np.isin(names, _acting(system)), list[np.ndarray]()
    for weights in (*resting_totals(system).weights, *(x for x in populations if x.sum() > 1)):
        if not weights[others].any() and np.linalg.matrix_rank([*found, weights]) > len(found):
            found.append(weights)
    return found


def _without(roots: np.ndarray, aside: np.ndarray) -> np.ndarray:
    """Each point's roots, with NaN for the one nearest to each value that is set aside."""
    roots = roots.copy()
    for values in aside:
        points = np.flatnonzero(~np.isnan(values))
        gaps = np.nan_to_num(np.abs(roots[points] - values[points, None]), nan=np.inf)
        roots[points, gaps.argmin(axis=1)] = np.nan
    return roots


def _leading(roots: np.ndarray) -> np.ndarray:
    roots = np.column_stack([np.full(len(roots), np.nan), roots])
    largest = np.where(np.isnan(roots), -np.inf, roots.real).argmax(axis=1)
    return np.asarray(roots[np.arange(len(roots)), largest])
