"""Times that come round at an interval, and when two times count as one."""

import math

from episweep.kernel.cutoffs import JUST_AFTER, SAME_TIME, TINY
from episweep.kernel.simd.lanes import floor, inlined, where
from episweep.kernel.simd.protocols import Lanes


@inlined
def present(t: Lanes) -> Lanes:
    """The last time that counts as `t` itself."""
    return t + SAME_TIME * abs(t)


@inlined
def just_after(t: Lanes) -> Lanes:
    """A time at which whatever switches at `t` has done so, despite rounding."""
    return t + JUST_AFTER * abs(t) + TINY


@inlined
def next_turn(first: Lanes, interval: Lanes, now: Lanes) -> Lanes:
    """The next time after `now` that lies whole intervals from `first`. Infinite if none does."""
    again = first + (floor((now - first) / interval) + 1.0) * interval
    again = where(again > now, again, again + interval)
    time = where(interval < math.inf, again, first)
    return where(time > now, time, math.inf)
