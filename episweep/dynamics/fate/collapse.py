"""Hosts that head for extinction under a rate such as S*I/N.

That rate has no one slope where N is zero. Whether the hosts die out depends on the shares in which
they approach zero, and these may drift until the hosts recover.
"""

import numpy as np

from episweep.dynamics.fate.rest import jacobian_at, values_at
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.layout import ARRIVING, MOVING
from episweep.outcomes import Cause

# The drift of the shares is carried on while the hosts fall by this many e-folds more.
_FOLDS_AHEAD = 1e5
# Below this a divisor no longer dwarfs an infection that has been scaled up out of a trough.
_SWAMPED = 1e-80
# Hosts are few enough to be skipped from here, while the slopes at their zero can still be had.
_FEW = 1e-40


def are_hosts_gone(batch: Batch, points: np.ndarray, least: float = _SWAMPED) -> np.ndarray:
    """Where the hosts that a rate divides by are too few for their shares to be followed."""
    divisors = batch.program.host_divisors
    now = values_at(batch, divisors, points, batch["y"][:, points], batch["t"][points])
    return np.asarray((np.abs(now) < least).any(axis=0))


def doubt_collapse(batch: Batch, points: np.ndarray) -> None:
    """Take back the verdict of rest where the hosts may yet recover."""
    lifted = points[batch["shift"].take(points, axis=1).any(axis=0)]
    batch["cause"][lifted[are_hosts_gone(batch, lifted)]] = Cause.underflow

    divisors = batch.program.host_divisors
    points = points[batch["rest"].take(points) >= ARRIVING]
    rest = batch["resting"].take(points, axis=1)
    singular = (values_at(batch, divisors, points, rest, batch["t"].take(points)) == 0).any(axis=0)
    if singular.any():
        points = points[singular]
        batch["rest"][points[_unstable_ahead(batch, points, rest[:, singular])]] = MOVING


def skip_collapsed(batch: Batch, points: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Move points to their end once the hosts are gone for good, and all else is at rest.

    Further steps would soon have to divide one underflow by another. Gives the points moved.
    """
    program, m = batch.program, batch.program.m
    if not len(points := points[are_hosts_gone(batch, points, _FEW)]):
        return points
    batch.settle(points)
    doubt_collapse(batch, points[~batch["shift"][:, points].any(axis=0)])
    state, rest, time = batch["y"][:, points], batch["resting"][:, points], batch["t"][points]
    still = (np.abs(state[:m] - rest) <= 1e-6 * rest + 1e-30).all(axis=0)
    still &= (batch["rest"][points] >= ARRIVING) & (batch["cause"][points] == 0)
    filling = values_at(batch, program.rates[m:], points, state, time) * (end[points] - time)
    batch["y"][m:, points[still]] += filling[:, still]
    batch["t"][points[still]] = end[points[still]]
    return np.asarray(points[still])


def _unstable_ahead(batch: Batch, points: np.ndarray, rest: np.ndarray) -> np.ndarray:
    program, m = batch.program, batch.program.m
    state, time = batch["y"][:m, points], batch["t"][points]
    vanishing = (rest == 0) & (state > 0)
    rates = values_at(batch, program.rates[:m], points, state, time)
    growth = np.where(vanishing, rates / state, 0.0)
    decay = np.abs((rates * vanishing).sum(axis=0) / (state * vanishing).sum(axis=0))
    ahead = np.where(vanishing, np.log(state) + _FOLDS_AHEAD * growth / decay, -np.inf)
    traces = np.exp(np.maximum(ahead - ahead.max(axis=0), -70.0) - 70.0)
    blocks = jacobian_at(batch, slice(m), points, np.where(vanishing, traces, rest), time)
    blocks = np.nan_to_num(blocks, posinf=0.0, neginf=0.0)
    blocks = np.where(vanishing.T[:, :, None] & vanishing.T[:, None, :], blocks, 0.0)
    margin = 1e-12 * np.abs(blocks).max(axis=(1, 2))
    breeding = blocks.sum(axis=1).max(axis=1) > margin  # else they only change places, or die
    return np.asarray(breeding & (np.linalg.eigvals(blocks).real.max(axis=1) > margin))
