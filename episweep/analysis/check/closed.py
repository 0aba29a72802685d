"""Closed populations, where an outbreak ends whatever R0 is."""

import numpy as np
import sympy as sp

from episweep.analysis.check.evidence import Evidence
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.dynamics.stability import spectral_abscissa
from episweep.model.symbolic.evaluate import Values, matrices, select
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import LATE

_SINGULAR, _MOVED = 1e-12, 1e-8
_CELLS = 2**21


def closed_points(evidence: Evidence, points: np.ndarray) -> np.ndarray:
    """Those of some disease-free points at which the infection changed the population for good.

    That takes disease-free states that form a continuum, and a run that ended at another of them.
    It is decided point by point, as a birth rate of zero closes any population.
    """
    system = evidence.run.program.system
    # A sink that only the infection fills, such as a count of cases, says nothing of the rest.
    names = [
        name
        for name in system.uninfected
        if name not in evidence.run.program.structure.sinks
        or system.without_infection(system.rates[name]) != 0
    ]
    if not names or not len(points):
        return points[:0]
    at = system.at(evidence.inputs, np.nan_to_num(evidence.final), LATE)
    parts = np.array_split(points, 1 + len(points) * len(names) ** 2 // _CELLS)
    points = np.concatenate(
        [part[_is_neutral(system, names, select(at, part), len(part))] for part in parts]
    )
    if not len(points):
        return points
    rest = Reproduction(system, select(evidence.inputs, points), len(points)).disease_free()
    before = np.array([rest[name] for name in names])
    after = evidence.final[system.rows(names)][:, points]
    moved = (np.abs(after - before) > _MOVED * np.abs(before)).any(axis=0)
    # With several starts, the outcome is that of the seeded ones.
    return np.asarray(points[moved | evidence.unseeded[points]])


def _is_neutral(system: System, names: list[str], at: Values, count: int) -> np.ndarray:
    """Where some change to the uninfected compartments is never undone."""
    rows = [[system.without_infection(entry) for entry in row] for row in system.block(names)]
    if any(all(entry == sp.S.Zero for entry in row) for row in rows):
        return np.ones(count, bool)
    with np.errstate(all="ignore"):
        jacobian = matrices(rows, at, count)
        finite = np.isfinite(jacobian).all(axis=(1, 2))
        jacobian[~finite] = 0.0
        jacobian /= np.abs(jacobian).max(axis=2, keepdims=True) + 1e-300
        return np.asarray(finite & (np.abs(np.linalg.det(jacobian)) < _SINGULAR))


def seed_growth(evidence: Evidence, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How fast a seed grows at the disease-free state, and among the uninfected of the start."""
    program, count = evidence.run.program, len(points)
    system, values = program.system, select(evidence.inputs, points)
    state = evidence.start[:, points]
    state[system.rows(program.structure.spreading)] *= 1e-30
    block = matrices(system.block(program.structure.spreading), system.at(values, state), count)
    return Reproduction(system, values, count).growth(), spectral_abscissa(block)
