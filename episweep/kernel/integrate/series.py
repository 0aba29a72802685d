"""The present piece of each series, fetched from a table that all points share.

A step ends wherever a piece does. So the rates read a value and a slope from rows of the block, and
cost the same however long the series is.
"""

import math

import numpy as np

from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import bits, element, first_lane, inlined, merged
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Pointer

# For each series, `w.series` has its first row in the block, its numbers of pieces and of entries,
# and its place in `w.series_data`. There stand its period or zero, its times, and each piece's
# values and slopes. Its rows are the start and the end of a piece, and then those.
FIELDS = 4


@merged
def fetch_pieces(w: Block) -> None:
    """Make `w.pieces` those that hold at `w.mid`."""
    mid, cells = w.mid, w.cells
    for k in range(w.n_series):
        row = w.series[FIELDS * k]
        rows = w.pieces + (row - w.series[0])
        stale = bits((mid < rows[0]) | (mid >= rows[1]))
        while stale:
            lane = first_lane(stale)
            stale &= stale - 1
            _fetch(w, k, element(mid, lane), cells, row * WIDTH + lane)


@inlined
def _fetch(w: Block, k: int, time: float, cells: Pointer[float], cell: int) -> None:
    count, entries, data = w.series[FIELDS * k + 1], w.series[FIELDS * k + 2], w.series_data
    times = w.series[FIELDS * k + 3] + 1
    period = data[times - 1]
    laps = np.floor((time - data[times]) / period) if period else 0.0
    piece = _search(data, times, count, time - laps * period)
    # Rounding may have left the phase just short of an end that the time itself has passed.
    if period and data[times + piece + 1] + laps * period <= time:
        piece, laps = (piece + 1, laps) if piece + 1 < count else (0, laps + 1.0)
    cells[cell] = data[times + piece] + laps * period
    cells[cell + WIDTH] = data[times + piece + 1] + laps * period
    first = times + count + 1 + 2 * entries * piece
    for i in range(2 * entries):
        cells[cell + (2 + i) * WIDTH] = data[first + i]


@inlined
def _search(data: Pointer[float], times: int, count: int, time: float) -> int:
    """The last piece that starts by a time. If the pieces are even, the first guess finds it."""
    guess = (time - data[times]) / (data[times + count - 1] - data[times] + 1e-300) * (count - 1)
    low, high = 0, count
    middle = int(min(guess, count - 1.0)) if 0.0 < guess < math.inf else 0
    if data[times + middle] <= time < data[times + middle + 1]:
        return middle
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if data[times + middle] <= time else (low, middle)
    return low
