"""Closed populations, where an outbreak ends whatever R0 is.

A threshold there says whether an outbreak starts. A cube does not hold that, so its points are run
again. A state under [disease_free] plays no part: it is one of the things that are being checked.
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import sympy as sp

from episweep.analysis.check.evidence import Evidence
from episweep.dynamics.attractors.starts import healthy_state, infect
from episweep.dynamics.fate.solve import solve
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.indexed import IndexedReproduction, typical_values
from episweep.dynamics.long_run import zero_patterns
from episweep.dynamics.margins import CHANGED_FOR_GOOD, HAS_GROWN, SEED
from episweep.dynamics.stability import is_singular, spectral_abscissa
from episweep.kernel.codegen.program import program_of
from episweep.model.indexed.system import outlined, written_out
from episweep.model.structure.derived import without_given
from episweep.model.structure.outbreak import renewal_rates, unrenewed
from episweep.model.structure.roles import structure_of
from episweep.model.symbolic.evaluate import Values, select
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import LATE

# The most entries of Jacobians that are held at once.
_CELLS = 2**21
# The sum of the spreading compartments. The space keeps it apart from any user's name.
_SPREADING = "all spreading"
# An infection scaled by this is too small to feel its own effects.
_A_TRACE = 1e-30


@dataclass(frozen=True)
class Outbreaks:
    """What an infection does at some closed `points`."""

    points: np.ndarray
    # The growth rate of a trace at the disease-free state, and among the uninfected of the start.
    at_rest: np.ndarray
    at_start: np.ndarray
    # Whether the infection rose in a simulation from the user's start; and in that or from a seed.
    rose: np.ndarray
    can_rise: np.ndarray


def outbreaks_among(evidence: Evidence, points: np.ndarray) -> Outbreaks:
    """Those of some disease-free points that are closed, and what the infection does there."""
    system = evidence.run.program.system
    if outlined(system).disease_free:
        system = without_given(written_out(system))
    spreading = program_of(system).structure.spreading
    points = _closed(system, evidence, points if spreading else points[:0])
    values, start = select(evidence.inputs, points), evidence.start[:, points]
    if not len(points):
        return Outbreaks(points, *np.zeros((2, 0)), *np.zeros((2, 0), bool))
    reproduction = reproduction_of(system, values, len(points))
    at_rest, trace = reproduction.growth(), start.copy()
    trace[system.rows(spreading)] *= _A_TRACE
    if isinstance(reproduction, IndexedReproduction):
        at_start, seed = reproduction.growth(trace), reproduction.seeded(SEED)
    else:
        own = reproduction.system
        at_start = spectral_abscissa(own.jacobian_at(spreading, own.at(values, trace), len(points)))
        seed = infect(own, values, healthy_state(own, start, reproduction.disease_free()), SEED)

    # With several starts, the outcome of a point that the user did not seed is that of the others.
    rose = _rises(system, evidence, values, np.where(evidence.unseeded[points], seed, start))
    can_rise, again = rose.copy(), ~rose & (at_rest > 0)
    can_rise[again] = _rises(system, evidence, select(values, again), seed[:, again])
    return Outbreaks(points, at_rest, at_start, rose, can_rise)


def _closed(system: System, evidence: Evidence, points: np.ndarray) -> np.ndarray:
    """The points at which nothing renews some susceptibles, or the infection left a lasting mark.

    It is decided point by point, as a birth rate of zero closes any population.
    """
    values, closed = select(evidence.inputs, points), np.zeros(len(points), bool)
    outline, sinks = outlined(system), set(program_of(system).structure.sinks)
    typical = values if outline is system else typical_values(outline, values)
    for group, zeros in zero_patterns(typical, renewal_rates(outline), len(points)):
        closed[group] = bool(unrenewed(outline, zeros))
    # A mark lasts where the disease-free states form a continuum, and a run ends at another one.
    names = [name for name in system.uninfected if name not in sinks]
    others = points[~closed] if names else points[:0]
    if not len(others):
        return points[closed]
    final = np.nan_to_num(evidence.final)
    final[system.rows(system.infected)] = 0.0
    at = system.at(evidence.inputs, final, LATE)
    neutral = np.concatenate(
        [
            part[is_singular(system.jacobian_at(names, select(at, part), len(part)))]
            for part in np.array_split(others, 1 + len(others) * len(names) ** 2 // _CELLS)
        ]
    )
    if len(neutral):
        chosen = select(evidence.inputs, neutral)
        rest = reproduction_of(system, chosen, len(neutral)).disease_free()
        before, after = np.array([rest[x] for x in names]), final[system.rows(names)][:, neutral]
        moved = np.abs(after - before).max(axis=0) > CHANGED_FOR_GOOD * before.max(axis=0)
        neutral = neutral[moved | evidence.unseeded[neutral]]
    return np.union1d(points[closed], neutral)


def _rises(system: System, evidence: Evidence, values: Values, start: np.ndarray) -> np.ndarray:
    """Where the spreading compartments come to hold more than they do at `start`."""
    if not start.shape[1]:
        return np.zeros(0, bool)
    spreading = program_of(system).structure.spreading
    # A name that the system lacks stands for the sum of the infected that it lists.
    if set(spreading) != set(system.listed):
        system = _with_spreading(written_out(system))
    program = program_of(system, (_SPREADING,))
    [peak] = solve(program, evidence.run.settings, values, start).peak
    first = start[system.rows(spreading)].sum(axis=0)
    return np.asarray(peak > (1 + HAS_GROWN) * first)


@functools.lru_cache(maxsize=64)
def _with_spreading(system: System) -> System:
    total = sp.Add(*(system.symbols[name] for name in structure_of(system).spreading))
    return dataclasses.replace(system, lets=system.lets | {_SPREADING: total})
