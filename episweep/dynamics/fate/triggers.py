"""A state at rest under the rates is no attractor while an event may yet be triggered."""

import numpy as np
import sympy as sp

from episweep.dynamics.fate.expressions import values_at
from episweep.kernel.cutoffs import EMPTIED, MAGNIFICATION
from episweep.kernel.integrate.batch import Batch
from episweep.model.symbolic.algebra import Expr, Gate
from episweep.model.symbolic.system import derivative
from episweep.model.symbolic.timing import LATE


def clear_of_triggers(batch: Batch, points: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Where no condition can turn true on the way to the state `rest`."""
    program, state, m = batch.program, batch["y"][:, points], batch.program.m
    reach, time = batch["reach"][points], batch["t"][points]
    # What vanishes was measured against its largest value, but cannot regain much from nothing.
    left = MAGNIFICATION * np.where(rest[:m] == 0, np.abs(state[:m]), 0.0).sum(axis=0)
    stray = reach * np.where(rest[:m] == 0, batch["largest"][:m, points], rest[:m])
    stray = np.where(rest[:m] == 0, np.minimum(stray, left), stray)

    def stays(gate: Expr) -> np.ndarray:
        margin = gate.args[0]
        names = program.system.compartments_in(margin)
        slopes = [derivative(margin, program.system.symbols[name]) for name in names]
        there, *weights = values_at(batch, [margin, *slopes], points, rest, LATE)
        now = values_at(batch, [margin], points, state, time)[0]
        own = stray[[program.row_of[name] for name in names]]
        spread = np.nansum(np.abs(np.reshape(weights, own.shape)) * own, axis=0)
        return np.asarray(~(now * there < 0) & ((2 * spread <= np.abs(there)) | (reach < EMPTIED)))

    clear = np.ones(len(points), bool)
    for condition in (x.condition for x in program.system.events if x.condition is not None):
        fixed = {gate: stays(gate) for gate in condition.atoms(Gate)}
        settled = np.all([clear, *fixed.values()], axis=0)
        for gate in fixed.keys() & set(sp.Mul.make_args(condition)):  # one that stays false will do
            settled |= fixed[gate] & (values_at(batch, [gate], points, state, time)[0] == 0)
        clear &= settled
    return clear
