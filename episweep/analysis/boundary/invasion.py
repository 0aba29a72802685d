"""Where a small seed starts to grow: a scan of its growth rate, then a root in each bracket."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import elementwise

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.intervals import Crossings, Spans

SCAN = 33


class Scanned(Protocol):
    """Lines, with a rate at each place on them."""

    along: Along
    count: int
    remarks: set[str]

    @property
    def growth(self) -> Callable[[np.ndarray, np.ndarray], np.ndarray]: ...


@dataclass
class Invasion:
    crossings: Crossings
    # Where a seed grows, and where its fate is not known.
    growing: Spans
    unknown: Spans


def find_invasion(lines: Scanned) -> Invasion:
    line, value, rate = _with_turns(lines, *_scan(lines))
    known, grows = ~np.isnan(rate), rate > 0
    left = np.flatnonzero(np.diff(line) == 0)
    judged = known[left] & known[left + 1]
    bracket = left[judged & (grows[left] != grows[left + 1])]
    root = _roots(lines, line[bracket], value[bracket], value[bracket + 1])
    lost, bracket, root = bracket[np.isnan(root)], bracket[~np.isnan(root)], root[~np.isnan(root)]
    rises = grows[bracket + 1]

    def between(first: np.ndarray) -> Spans:
        return Spans(line[first], value[first], value[first + 1])

    partly = Spans(
        line[bracket],
        np.where(rises, root, value[bracket]),
        np.where(rises, value[bracket + 1], root),
    )
    return Invasion(
        Crossings(line[bracket], root, np.where(rises, 1, -1)),
        partly.joined(between(left[grows[left] & grows[left + 1]])).merged(lines.along),
        between(np.concatenate([left[~judged], lost])).merged(lines.along),
    )


def _rate(lines: Scanned, line: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The growth rate, kept finite and off zero, so that a bracket closes on a jump too."""
    if not value.size:
        return np.zeros(value.shape)
    rate = lines.growth(line.ravel().astype(int), value.ravel()).clip(-1e100, 1e100)
    return np.where(rate == 0, -1e-200, rate).reshape(value.shape)


def _scan(lines: Scanned) -> tuple[np.ndarray, np.ndarray]:
    """Values across the range, and the rate at each, with a row for each line."""
    along = lines.along
    line, value = np.meshgrid(np.arange(lines.count), along.grid(SCAN), indexing="ij")
    said = set(lines.remarks)
    rate = _rate(lines, line, value)
    # The equations often have no value at the very end of a range, such as a death rate of zero.
    for column, inward in ((0, 1), (-1, -1)):
        failed = np.flatnonzero(np.isnan(rate[:, column]))
        value[failed, column] += inward * 1e-7 * along.size(value[failed, column])
        rate[failed, column] = _rate(lines, failed, value[failed, column])
    if not np.isnan(rate).any():
        lines.remarks = said
    return value, rate


def _with_turns(
    lines: Scanned, value: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scan as flat columns, with the turning points that could hide a pair of crossings."""
    sign = np.sign(rate[:, 1:-1])
    before, here, after = sign * rate[:, :-2], sign * rate[:, 1:-1], sign * rate[:, 2:]
    line, column = np.nonzero((here <= np.minimum(before, after)) & (before + after > 2.001 * here))
    every = np.repeat(np.arange(lines.count), value.shape[1])
    if not len(line):
        return every, value.ravel(), rate.ravel()
    turn = elementwise.find_minimum(
        lambda x, line, sign: sign * _rate(lines, line, x),
        tuple(value[line, column + offset] for offset in range(3)),
        args=(line, sign[line, column]),
        tolerances={"xrtol": 1e-7, "frtol": 1e-3},
    )
    crosses = turn.f_x < 0
    every = np.concatenate([every, line[crosses]])
    value = np.concatenate([value.ravel(), turn.x[crosses]])
    rate = np.concatenate([rate.ravel(), (turn.f_x * sign[line, column])[crosses]])
    order = np.lexsort((value, every))
    return every[order], value[order], rate[order]


def _roots(lines: Scanned, line: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    if not len(line):
        return np.zeros(0)
    root = elementwise.find_root(
        lambda x, line: _rate(lines, line, x),
        (low, high),
        args=(line,),
        tolerances={"xrtol": 1e-10, "xatol": 1e-12 * float(lines.along.size(np.zeros(())))},
    )
    return np.where(root.success, root.x, np.nan)
