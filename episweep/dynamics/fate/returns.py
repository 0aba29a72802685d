"""The return map as a path shows it: windows of returns to a Poincaré section.

A window whose returns nearly repeat gives a guess at a cycle, for shooting to test. Returns that
neither repeat nor settle, window after window, belong to a chaotic or quasi-periodic orbit.
"""

from dataclasses import dataclass, fields

import numpy as np

from episweep.dynamics.fate.paths import Paths
from episweep.kernel.codegen.program import Program
from episweep.kernel.cutoffs import (
    APERIODIC_RETURNS,
    APERIODIC_SPREAD,
    CHAOS_RTOL,
    FADED,
    LINEAGE_FLOOR,
    LOOSEST,
    NEAR_CYCLE,
    SAME_STATE,
    STRIDE_KEPT,
    TINY,
    TO_AND_FRO,
    WIDE_STRIDE,
    WIDE_STRIDE_KEPT,
)
from episweep.kernel.integrate.batch import MOST_RETURNS

_FIRST_WINDOW, _WINDOW_GROWTH = 9, 1.45
# A section is given up after this many steps with no return, or half of all those so far.
_SILENCE = 800
# The times that the hosts' section is changed because its returns do not repeat.
_MOST_CHANGES = 3


@dataclass
class Guesses:
    """A return that may lie on a cycle, for each of some points. The points come last."""

    points: np.ndarray
    time: np.ndarray
    state: np.ndarray
    depth: np.ndarray
    # The returns in one lap, the time that it took, and the shortest time between two of them.
    lag: np.ndarray
    lap_time: np.ndarray
    shortest: np.ndarray
    # How nearly the lap closed, and the steps that it took.
    miss: np.ndarray
    steps: np.ndarray
    # For each lineage, whether it seems to be dying out.
    fading: np.ndarray
    # For each sink, its change over the window.
    filled: np.ndarray

    def only(self, chosen: np.ndarray) -> "Guesses":
        return Guesses(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["Guesses"]) -> "Guesses":
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(x, name) for x in parts], axis=-1) for name in names))


def scales_of(paths: Paths, points: np.ndarray, state: np.ndarray) -> np.ndarray:
    """What a change in a compartment is measured against: its size, down to the solver's floor."""
    program, m = paths.program, paths.program.m
    largest = paths.batch["largest"][:m, points]
    floors = paths.batch.relative_floor[:m, None] * largest
    floors[: program.core] = np.inf
    scales = np.abs(state[..., :m, :])
    floors = np.broadcast_to(floors, scales.shape).copy()
    for members in program.lineages:
        size = scales[..., members, :].sum(axis=-2, keepdims=True)
        floors[..., members, :] = np.minimum(floors[..., members, :], LINEAGE_FLOOR * size)
    return np.asarray(scales + floors + TINY)


def log_sizes(paths: Paths, points: np.ndarray, state: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Coordinates in which a difference is a relative change, and no trough can underflow."""
    logs = np.log(scales_of(paths, points, state))
    for k, members in enumerate(paths.program.lineages):
        logs[..., members, :] -= depth[..., k : k + 1, :]
    return np.asarray(logs)


def read_history(
    paths: Paths, points: np.ndarray, returns: slice | np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, the state and the depths at some returns, with the points last."""
    records, n = paths.batch.history[returns, points].swapaxes(-1, -2), paths.program.n
    return records[..., 0, :], records[..., 1 : 1 + n, :], records[..., 1 + n :, :]


def infection_section(program: Program) -> np.ndarray:
    return (np.arange(program.m) < program.core).astype(float)[:, None]


class Windows:
    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        count, m = paths.batch.count, paths.program.m
        # Each is set when a point is first watched.
        self.laps, self._opened, self._seen, self._deadline, self._gate = np.empty((5, count))
        self._on_hosts, self._doubts_fading, self._alive = np.empty((3, count), bool)
        self._changes, self._tried = np.zeros(count, np.int8), np.zeros((m, count), bool)
        # Each compartment's course since the last test for an aperiodic orbit.
        self._travel, self._net, self._stride = np.empty((3, m, count))
        self._tested, self._miss, self.began = np.empty((3, count))

    def begin(self, points: np.ndarray, on_hosts: np.ndarray | bool = False) -> None:
        """Start to watch some points: at peaks of the infection, or else of the uninfected."""
        if not len(points):
            return
        paths, batch, program = self.paths, self.paths.batch, self.paths.program
        on_hosts = (on_hosts | np.full(len(points), not program.core)) & (program.core < program.m)
        batch["section"][:, points] = infection_section(program)
        if len(some := points[on_hosts]):
            # Weights that follow no pattern, so that no conserved total can hide the swings.
            hosts = np.cos(np.arange(program.m) + 0.5)[:, None] * (1 - infection_section(program))
            largest = batch["largest"][: program.m, some]
            batch["section"][:, some] = np.where(largest > 0, hosts / largest, 0.0)
        paths.watch(points, _FIRST_WINDOW)
        self._on_hosts[points], self._doubts_fading[points] = on_hosts, False
        self.laps[points] = self._tested[points] = self._miss[points] = 0.0
        self.began[points] = batch["t"][points]
        self._opened[points], self._gate[points] = batch["steps"][points], NEAR_CYCLE
        self._travel[:, points] = self._net[:, points] = 0.0
        self._stride[:, points], self._alive[points] = np.inf, False
        self._heard(points)

    def _heard(self, points: np.ndarray) -> None:
        steps = self.paths.batch["steps"][points]
        self._seen[points] = self.paths.batch["returns"][points]
        self._deadline[points] = steps + np.maximum(_SILENCE, 0.5 * steps)

    def review(self, points: np.ndarray) -> tuple[list[Guesses], np.ndarray]:
        """Judge the full windows, and open the next. Gives guesses, and the aperiodic points."""
        batch = self.paths.batch
        returns = batch["returns"][points]
        if len(heard := points[returns != self._seen[points]]):
            self._heard(heard)
        silent = (batch["steps"][points] > self._deadline[points]) & ~self.paths.forced[points]
        self.begin(points[silent], ~self._on_hosts[points[silent]])
        full = ~silent & (returns >= batch["wanted_returns"][points])
        guesses, aperiodic = [], [points[:0]]
        for length in np.unique(returns[full]) if full.any() else ():
            some = points[full & (returns == length)]
            guess, irregular = self._judge(some, int(length))
            guesses += [guess] if len(guess.points) else []
            aperiodic.append(some[irregular])
        return guesses, np.concatenate(aperiodic)

    def refuse(self, guesses: Guesses, shrink: np.ndarray) -> None:
        """Make no new guess at some points until their laps close better by a factor."""
        self._gate[guesses.points] = guesses.miss * shrink
        # An infection that only seemed to fade may rather be settling at a very low level.
        self._doubts_fading[guesses.points] = guesses.fading.any(axis=0)

    def _judge(self, points: np.ndarray, length: int) -> tuple[Guesses, np.ndarray]:
        paths, batch, program = self.paths, self.paths.batch, self.paths.program
        time, state, depth = read_history(paths, points, slice(length))
        logs = log_sizes(paths, points, state, depth)
        faded, fading = np.zeros((2, len(program.lineages), len(points)), bool)
        for k, members in enumerate(program.lineages):
            largest = batch["largest"][:, points][members].sum(axis=0)
            faded[k] = batch["recent"][k, points] < FADED * largest
            fading[k] = faded[k] & (logs[-1, members].max(axis=0) < logs[0, members].max(axis=0))
        fading &= ~self._doubts_fading[points]
        self._doubts_fading[points] = False
        lag, miss = _best_lag(np.where(program.membership[: program.m] @ fading, 0.0, logs))

        columns = np.arange(len(points))
        steps = (batch["steps"][points] - self._opened[points]) * lag / (length - 1)
        guesses = Guesses(
            points=points,
            time=time[-1],
            state=state[-1],
            depth=depth[-1],
            lag=lag,
            lap_time=time[-1] - time[-1 - lag, columns],
            shortest=np.diff(time, axis=0).min(axis=0),
            miss=miss,
            steps=steps,
            fading=fading,
            filled=state[-1, program.m :] - state[0, program.m :],
        )
        # A long lap is costly to shoot at, and linear only very near its cycle.
        guessed = miss * np.maximum(lag / 2, 1) < self._gate[points]
        if paths.settings.until is None and not (
            paths.settings.step or program.observed or program.integrated
        ):
            # No tolerance follows a chaotic path for long, so a tight one buys nothing.
            wandering = (miss > NEAR_CYCLE) & (length == MOST_RETURNS)
            loosest = max(min(LOOSEST, CHAOS_RTOL / paths.settings.rtol), 1.0)
            batch["strictness"][points] = np.where(wandering, 1 / loosest, 1.0)
        self._gate[points] = np.minimum(2 * self._gate[points] + TINY, NEAR_CYCLE)
        is_faded = (program.membership[: program.core] @ faded).all(axis=0) & bool(program.core)
        aperiodic = self._is_aperiodic(points, logs, miss, ~is_faded)

        batch.history[0, points] = batch.history[length - 1, points]
        batch["returns"][points], batch["recent"][:, points] = 1.0, 0.0
        batch["wanted_returns"][points] = min(int(length * _WINDOW_GROWTH), MOST_RETURNS)
        self._opened[points] = batch["steps"][points]
        self._heard(points)
        stuck = self._on_hosts[points] & ~guessed & (self._changes[points] < _MOST_CHANGES)
        if stuck.any():
            is_gone = program.membership[: program.m] @ faded[:, stuck] > 0
            self._change_section(points[stuck], logs[..., stuck], is_gone)
        return guesses.only(guessed), aperiodic

    def _change_section(self, points: np.ndarray, logs: np.ndarray, is_gone: np.ndarray) -> None:
        """The hosts' peak may be a plateau, on which rounding error decides the time of a return.

        So try the infection again, which may only have been slow to come back. After that, try the
        peaks of the compartment that has repeated worst, as it is one that moves meanwhile.
        """
        program, spread = self.paths.program, np.ptp(logs[-4:], axis=0)
        spread[: program.core] = np.inf
        spread[self._tried[:, points]] = -1.0
        chosen = np.where(is_gone, -np.inf, spread).argmax(axis=0)
        self._changes[points] += 1
        self._tried[chosen, points] = self._tried[: program.core, points] = True
        self.begin(points, is_host := chosen >= program.core)
        self.paths.batch["section"][:, points[is_host]] = np.eye(program.m)[:, chosen[is_host]]

    def _is_aperiodic(
        self, points: np.ndarray, logs: np.ndarray, miss: np.ndarray, alive: np.ndarray
    ) -> np.ndarray:
        """Where the infection has gone to and fro for long, in strides that have not shrunk."""
        self.laps[points] += len(logs) - 1
        self._travel[:, points] += np.abs(np.diff(logs, axis=0)).sum(axis=0)
        self._net[:, points] += logs[-1] - logs[0]
        self._alive[points] |= alive
        due = self.laps[points] >= np.maximum(1.9 * self._tested[points], APERIODIC_RETURNS / 4)
        some = points[due]
        stride = self._travel[:, some] / (self.laps[some] - self._tested[some])
        kept = np.where(stride > WIDE_STRIDE, WIDE_STRIDE_KEPT, STRIDE_KEPT)
        irregular = (stride > APERIODIC_SPREAD) & (stride > kept * self._stride[:, some])
        irregular &= self._travel[:, some] > TO_AND_FRO * np.abs(self._net[:, some])
        found = irregular[: self.paths.program.core or None].any(axis=0) & self._alive[some]
        found &= self.laps[some] >= 0.9 * APERIODIC_RETURNS
        # Beside a period doubling the strides are steady long before the cycle has closed.
        found &= miss[due] > np.minimum(0.7 * self._miss[some], APERIODIC_SPREAD)
        self._miss[some] = miss[due]
        self._stride[:, some], self._tested[some] = stride, self.laps[some]
        self._travel[:, some] = self._net[:, some] = 0.0
        self._alive[some] = False
        due[due] = found
        return np.asarray(due)


def _best_lag(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of returns after which each point best repeats itself, and how nearly it does."""
    last, lags = len(logs) - 1, np.arange(1, (len(logs) + 1) // 2)
    miss = np.zeros((len(lags), logs.shape[-1]))
    # Several pairs, and one from the lap before, since chaos too comes near itself now and then.
    for back in (0, 1, 2, 3, lags):
        gaps = np.abs(logs[last - back] - logs[last - back - lags]).max(axis=1, initial=0.0)
        miss = np.maximum(miss, gaps)
    # A long lap costs more to shoot at, and a multiple of the true one closes just as well.
    best = np.argmin((miss + SAME_STATE) * lags[:, None] ** 1.5, axis=0)
    return lags[best], miss[best, np.arange(len(best))]
