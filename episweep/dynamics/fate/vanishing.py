"""Compartments that reach zero: truly and in a finite time, only in the limit, or by underflow."""

import numpy as np

from episweep.dynamics.fate.expressions import jacobian_at, values_at
from episweep.dynamics.stability import spectral_abscissa
from episweep.kernel.cutoffs import EXTINCT_DEPTH, FADED, LAST_MOMENT, LOST, TINY
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.integrate.sparse_rest import decays, linearised
from episweep.kernel.integrate.steady_state import Rest
from episweep.model.symbolic.algebra import TIME
from episweep.model.symbolic.evaluate import select


def end_vanished(batch: Batch, points: np.ndarray) -> np.ndarray:
    """Empty whatever is reaching zero in a finite time, as under a fixed removal.

    No relative tolerance can be met at that time. Gives the points that may now go on.
    """
    program, ended = batch.program, np.zeros(len(points), bool)
    groups = [*program.strains, *(range(i, i + 1) for i in range(program.core, program.m))]
    for group in groups if len(points) else ():
        rows = slice(group.start, group.stop)
        state, time = np.abs(batch["y"][:, points]), batch["t"][points]
        size, largest = state[rows].sum(axis=0), batch["largest"][rows, points].sum(axis=0)
        loss = -values_at(batch, program.rates[rows], points, state, time).sum(axis=0)
        gone = (size < LAST_MOMENT * time * loss) & (size < FADED * largest)
        state[rows] = 0.0
        gone &= (values_at(batch, program.rates[rows], points, state, time) == 0).all(axis=0)
        for name in ("y", "largest"):
            batch[name][rows, points[gone]] = 0.0
        for k, members in enumerate(program.lineages):
            if set(members) <= set(group):
                batch["depth"][k, points[gone]] = 0.0
        ended |= gone
    batch["h_next"][points[ended]] = 0.0
    return np.asarray(points[ended])


def would_regrow(batch: Batch, points: np.ndarray) -> np.ndarray:
    """The points at which a part of a strain has underflowed, and could now spread by itself.

    That takes a coupling rate of zero. `settle` sees to a part that is one compartment.
    """
    program, found = batch.program, [points[:0]]
    for strain in (strain for strain in program.strains if len(strain) > 2):
        rows = slice(strain.start, strain.stop)
        tiny = batch["y"][rows].take(points, axis=1) < LOST
        if not tiny.any():
            continue
        lost = tiny & (batch["largest"][rows].take(points, axis=1) > LOST)
        asked = (lost.sum(axis=0) > 1) & ~tiny.all(axis=0)
        some, lost = points[asked], lost[:, asked].T
        if not program.is_dense:
            regrows = [_regrows(batch, *pair, strain) for pair in zip(some, lost, strict=True)]
            found.append(some[np.array(regrows, bool)])
            continue
        blocks = jacobian_at(batch, rows, some, batch["y"][:, some], batch["t"][some])
        blocks = np.nan_to_num(blocks)
        blocks = np.where(lost[:, :, None] & lost[:, None, :], blocks, -np.eye(len(strain)))
        found.append(some[spectral_abscissa(blocks) > 0])
    return np.concatenate(found)


def _regrows(batch: Batch, point: int, lost: np.ndarray, strain: range) -> bool:
    """The same for one point of a model too large for dense algebra."""
    values = select(batch.values, slice(point, point + 1))
    at = {name: np.ravel(x)[0] for name, x in values.items()} | {TIME.name: batch["t"][point]}
    among = np.zeros(batch.program.m, bool)
    among[strain.start : strain.stop] = lost
    return not decays(linearised(batch.program, at, batch["y"][:, point])[1], among, TINY)


def doubt_extinction(batch: Batch, points: np.ndarray) -> np.ndarray:
    """Take back a verdict of rest where hosts head for zero under a rate such as S*I/N.

    That rate has no one slope at N = 0. The infected share may drift until the hosts recover, so
    they are followed until they have fallen very far. Gives the points that are in doubt.
    """
    program = batch.program
    points = points[batch["rest"].take(points) != Rest.moving]
    rest, time = batch["resting"].take(points, axis=1), batch["t"].take(points)
    depths = program.membership @ batch["depth"].take(points, axis=1)
    doubted = np.zeros(len(points), bool)
    zeros = values_at(batch, program.host_divisors, points, rest, time) == 0
    for divisor, singular in zip(program.host_divisors, zeros, strict=True):
        rows = [program.row_of[x] for x in program.system.compartments_in(divisor)]
        doubted |= singular & (depths[rows].min(axis=0) < EXTINCT_DEPTH)
    batch["rest"][points[doubted]] = Rest.moving
    return np.asarray(points[doubted])
