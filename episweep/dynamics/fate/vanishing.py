"""Infections that reach zero: truly and in a finite time, or only by underflow."""

import numpy as np

from episweep.dynamics.fate.collapse import are_hosts_gone
from episweep.dynamics.fate.rest import jacobian_at, values_at
from episweep.kernel.integrate.batch import Batch


def end_vanished(batch: Batch, points: np.ndarray) -> np.ndarray:
    """Empty each strain that is reaching zero in a finite time, as under a fixed removal.

    No relative tolerance can be met at that time. Gives the points that may now go on.
    """
    program, ended = batch.program, np.zeros(len(points), bool)
    for strain in program.strains if len(points) else ():
        rows = slice(strain.start, strain.stop)
        state, time = np.abs(batch["y"][:, points]), batch["t"][points]
        size, largest = state[rows].sum(axis=0), batch["largest"][rows, points].sum(axis=0)
        loss = -values_at(batch, program.rates[rows], points, state, time).sum(axis=0)
        gone = (size < 1e-11 * time * loss) & (size < 1e-9 * largest)
        state[rows] = 0.0
        gone &= (values_at(batch, program.rates[rows], points, state, time) == 0).all(axis=0)
        for name in ("y", "largest", "shift"):
            batch[name][rows, points[gone]] = 0.0
        ended |= gone
    batch["h_next"][points[ended]] = 0.0
    return points[ended]


def would_regrow(batch: Batch, points: np.ndarray) -> np.ndarray:
    """The points at which a part of a strain has underflowed, and could now spread by itself.

    That takes a coupling rate of zero. `settle` sees to a part that is one compartment.
    """
    program, found = batch.program, [points[:0]]
    for strain in (strain for strain in program.strains if len(strain) > 2):
        rows = slice(strain.start, strain.stop)
        tiny = batch["y"][rows].take(points, axis=1) < 1e-290
        if not tiny.any():
            continue
        lost = tiny & (batch["largest"][rows].take(points, axis=1) > 0)
        asked = (lost.sum(axis=0) > 1) & ~tiny.all(axis=0)
        some, lost = points[asked], lost[:, asked].T
        blocks = jacobian_at(batch, rows, some, batch["y"][:, some], batch["t"][some])
        blocks = np.nan_to_num(blocks)
        blocks = np.where(lost[:, :, None] & lost[:, None, :], blocks, -np.eye(len(strain)))
        found.append(some[np.linalg.eigvals(blocks).real.max(axis=1) > 0])
    return np.concatenate(found)


def drop_extinct(batch: Batch, points: np.ndarray) -> None:
    """Zero each strain that is below the smallest float, at points known to be coming to rest.

    Following it further would hold every step to a few e-folds of its decay.
    """
    for strain in batch.program.strains:
        some = points[batch["shift"][strain.start].take(points) >= 5]
        some = some[~are_hosts_gone(batch, some)]  # without it, they would regrow
        for name in ("y", "shift"):
            batch[name][strain.start : strain.stop, some] = 0.0
