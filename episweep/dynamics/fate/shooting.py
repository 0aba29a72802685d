"""Cycles by shooting: Newton's method on the return map, and the Floquet multipliers.

A cycle counts only if it is stable, and the map is so nearly linear between it and the path that
nothing can divert the path. A lineage that is dying out is held at a trace, and must shrink there.
"""

from dataclasses import dataclass

import numpy as np

from episweep.dynamics.fate.paths import Paths
from episweep.dynamics.fate.returns import Guesses, read_history, scales_of
from episweep.kernel.cutoffs import (
    BEND,
    LAPS_OF_A_TREND,
    MULTIPLIER_ERROR,
    NEAR_CYCLE,
    NEUTRAL_REACH,
    NUDGE,
    ON_CYCLE,
    ROUGHEST_RETURN,
    SHOOTING_TOLERANCE,
    TRACE_ON_CYCLE,
)
from episweep.kernel.integrate.settings import DEFAULT_RTOL

_MOST_ITERATIONS = 8
# After a Newton step shorter than this, the monodromy matrix at hand will do.
_CHORD = 1e-3


@dataclass
class Cycles:
    """What shooting has made of some guesses."""

    found: np.ndarray
    state: np.ndarray
    time: np.ndarray
    lap_time: np.ndarray
    # How far the path is from the cycle, relative to each compartment.
    distance: np.ndarray
    # Where none was found: the factor by which the path should come nearer before another try.
    shrink: np.ndarray


def shooting_rtol(paths: Paths) -> float:
    return max(SHOOTING_TOLERANCE * min(paths.settings.rtol, DEFAULT_RTOL), 1e-12)


class _ReturnMap:
    """One lap from any state near each guess, in variables divided by `scale`."""

    def __init__(self, paths: Paths, guesses: Guesses) -> None:
        program, points = paths.program.plain, guesses.points
        self.guesses, self.m = guesses, program.m
        # Each point has a lane for itself, one at a looser tolerance, and one for each nudge.
        self.width = self.m + 2
        self.copy = paths.copy(np.tile(points, self.width), program, shooting_rtol(paths))
        self._stiff, self._steps = paths.switch.stiff[points], paths.batch["steps"][points]
        self.copy.batch["strictness"][len(points) : 2 * len(points)] = 0.1
        self.fading = program.membership[: self.m] @ guesses.fading > 0
        state = guesses.state[: self.m] * np.where(self.fading, TRACE_ON_CYCLE, 1.0)
        self.scale = scales_of(paths, points, state)
        self.start = state / self.scale
        # A compartment that has always been empty stays so, however fast it could grow.
        self._used = paths.batch["largest"][: self.m, points] > 0
        lap = np.where(paths.forced[points], paths.period[points], guesses.lap_time)
        self.time = guesses.time + LAPS_OF_A_TREND * lap * program.has_trend
        self.copy.aim(np.tile(self.time + 3 * guesses.lap_time, self.width))
        self.steps = np.zeros(len(points))

    def laps(self, chosen: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where `starts`, as (lane, variable, point), come back, and how long the first took."""
        copy, guesses, batch = self.copy, self.guesses, self.copy.batch
        owners = np.tile(chosen, len(starts))
        lanes = np.repeat(np.arange(len(starts)), len(chosen)) * len(guesses.points) + owners
        scale, depth = self.scale[:, owners], guesses.depth[:, owners]
        copy.place(lanes, np.hstack(list(starts)) * scale, depth)
        batch["t"][lanes], batch["steps"][lanes] = self.time[owners], self._steps[owners]
        batch["h_next"][lanes] = 0.0
        copy.switch.restart(lanes, self._stiff[owners])
        lag = guesses.lag[owners]
        copy.watch(lanes, lag, self.time[owners] + 0.5 * guesses.shortest[owners])
        copy.run_out(lanes, np.tile(self._steps + 30 * guesses.steps + 3000, self.width))
        np.add.at(self.steps, owners, batch["steps"][lanes] - self._steps[owners])

        time, state, deeper = read_history(copy, lanes, lag - 1)
        state = state[: self.m] * np.exp(copy.program.membership[: self.m] @ (depth - deeper))
        state[:, batch["returns"][lanes] < lag] = np.nan
        ends = copy.with_totals(lanes, state) / scale
        ends = ends.reshape(self.m, len(starts), len(chosen)).swapaxes(0, 1)
        return ends, time[: len(chosen)] - self.time[chosen]

    def linearise(self, chosen: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """The return of `x`, its time and error, and the monodromy matrix with the points first."""
        nudges = np.eye(self.m)[:, :, None] * NUDGE * self._used[:, chosen]
        ends, time = self.laps(chosen, np.concatenate([[x, x], x + nudges]))
        monodromy = ((ends[2:] - ends[0]) / NUDGE).transpose(2, 1, 0)
        return ends[0], time, np.abs(ends[1] - ends[0]), monodromy


def shoot(paths: Paths, guesses: Guesses) -> Cycles:
    """Seek a cycle near each guess."""
    lap, count = _ReturnMap(paths, guesses), len(guesses.points)
    going, x, free = np.arange(count), lap.start.copy(), ~lap.fading
    first_return, lap_time, noise, monodromy = lap.linearise(going, x)
    end, converged = first_return.copy(), np.zeros(count, bool)
    multiplier, shrink = np.full(count, np.inf), np.full(count, 0.3)
    last_length = np.full(count, np.inf)
    for _ in range(_MOST_ITERATIONS):
        going = going[
            np.isfinite(monodromy[going].sum(axis=(1, 2)) + (end + noise)[:, going].sum(axis=0))
        ]
        matrices = monodromy[going] * free.T[going, :, None] * free.T[going, None, :]
        multiplier[going] = np.abs(np.linalg.eigvals(matrices)).max(axis=1, initial=0.0)
        residual = (end - x)[:, going] * free[:, going]
        move = _newton_step(matrices, residual, noise[:, going] * free[:, going])
        x[:, going] = np.maximum(x[:, going] + move, 0.0)
        length = np.abs(move).max(axis=0, initial=0.0)
        near = _distance(paths, lap, going, x[:, going]) < NEAR_CYCLE
        near &= multiplier[going] < 1.2  # nearer the cycle it will not be much less
        # A compartment that is hundreds of e-folds down comes back no truer than the lap's error.
        blur = np.minimum(10 * noise[:, going], ROUGHEST_RETURN)
        converged[going] = near & (np.abs(move) < 100 * shooting_rtol(paths) + blur).all(axis=0)
        # Slow progress shows a map that is far from linear. The path must come nearer first.
        progress, last_length[going] = length / last_length[going], length
        again = near & ~converged[going] & ((progress < 2 * BEND) | (length < ON_CYCLE))
        going, far = going[again], ((length > _CHORD) | (progress > 0.1))[again]
        if not len(going):
            break
        if len(some := going[far]):
            found = lap.linearise(some, x[:, some])
            end[:, some], lap_time[some], noise[:, some], monodromy[some] = found
        if len(some := going[~far]):
            ends, lap_time[some] = lap.laps(some, x[None, :, some])
            end[:, some] = ends[0]
    paths.extra_steps[guesses.points] += lap.steps

    # What the linear terms fail to explain of the path's own lap must not outweigh the damping.
    offset = (lap.start - x) * free
    linear = (monodromy * offset.T[:, None, :]).sum(axis=2).T * free
    size = np.maximum(np.abs(offset), np.abs(linear)).max(axis=0, initial=0.0)
    bend = np.abs((first_return - x) * free - linear).max(axis=0, initial=0.0)
    allowed = 2 * BEND * (1 - multiplier) * size
    distance = np.maximum(_distance(paths, lap, np.arange(count), x), guesses.miss)
    # In a family of cycles, as in a conservative system, only the path says which is reached.
    neutral = multiplier > 1 - MULTIPLIER_ERROR
    on_it = distance < np.where(neutral, max(NEUTRAL_REACH, 100 * paths.settings.noise), ON_CYCLE)
    stable = converged & (multiplier < 1 + MULTIPLIER_ERROR)
    shrink[stable] = np.clip(allowed / bend, 0.01, 0.7)[stable]
    found = stable & (on_it | (bend < allowed))
    found[found] = _dies_out(
        lap, np.flatnonzero(found), x[:, found], end[:, found], monodromy[found]
    )
    return Cycles(
        found, x * lap.scale, lap.time, lap_time, distance, np.nan_to_num(shrink, nan=0.3)
    )


def _newton_step(monodromy: np.ndarray, residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Solve (I - M) x = residual, leaving out any direction in which that is only noise."""
    left, sizes, right = np.linalg.svd(np.eye(len(residual)) - monodromy)
    parts = (left * residual.T[:, :, None]).sum(axis=1)
    errors = (np.abs(left) * (noise.T[:, :, None] + 1e-14)).sum(axis=1)
    # The noise is that of the looser lane, and so well above the error of the lap itself.
    idle = (np.abs(parts) < errors) & (sizes < 100 * MULTIPLIER_ERROR)
    return np.asarray((right * np.where(idle, 0.0, parts / sizes)[:, :, None]).sum(axis=1).T)


def _distance(paths: Paths, lap: _ReturnMap, chosen: np.ndarray, x: np.ndarray) -> np.ndarray:
    """From the path to `x`. A compartment that empties is measured against its largest value."""
    start, scale = lap.start[:, chosen], lap.scale[:, chosen]
    largest = paths.batch["largest"][: lap.m, lap.guesses.points[chosen]]
    emptying = (x < 1e-3 * start) & (np.arange(lap.m) >= paths.program.core)[:, None]
    gaps = np.abs(x - start) * np.where(emptying, scale / largest, 1.0)
    return np.asarray(gaps.max(axis=0, initial=0.0))


def _dies_out(
    lap: _ReturnMap, chosen: np.ndarray, x: np.ndarray, end: np.ndarray, monodromy: np.ndarray
) -> np.ndarray:
    """Where each fading lineage shrinks from lap to lap, and keeps its make-up as it does."""
    scale, fading, dies = lap.scale[:, chosen], lap.fading[:, chosen], np.ones(len(chosen), bool)
    block = monodromy * fading.T[:, :, None] * fading.T[:, None, :]
    dies &= np.abs(np.linalg.eigvals(block)).max(axis=1, initial=0.0) < 1 + MULTIPLIER_ERROR
    for k, members in enumerate(lap.copy.program.lineages):
        before, after = (x * scale)[members], (end * scale)[members]
        growth = after.sum(axis=0) / before.sum(axis=0)
        drift = np.abs(after - growth * before).sum(axis=0) > ON_CYCLE * after.sum(axis=0)
        dies &= ~lap.guesses.fading[k, chosen] | ~((growth >= 1) | drift)
    return dies
