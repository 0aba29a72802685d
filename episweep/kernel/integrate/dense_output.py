"""What happens between the ends of a step: extremes, and the returns of an orbit."""

import math

from episweep.kernel.layout import RTOL, TROUGH_LIFT
from episweep.kernel.simd.block import Block, call
from episweep.kernel.simd.elementary import exp, log
from episweep.kernel.simd.lanes import (
    Lanes,
    Mask,
    bits,
    compiled,
    inlined,
    lanes,
    maximum,
    merged,
    minimum,
    rint,
    sqrt,
    where,
)

# An orbit has closed once it is back within this relative distance of its anchor.
_CLOSED = 1e-4
_LOG_LIFT = math.log(TROUGH_LIFT)


@inlined
def _cubic(a: Lanes, da: Lanes, b: Lanes, db: Lanes, x: Lanes) -> Lanes:
    """The cubic with the given values and slopes at 0 and 1."""
    rise = b - a
    return a + x * (da + x * (3.0 * rise - 2.0 * da - db + x * (da + db - 2.0 * rise)))


@compiled
def _turning(a: Lanes, da: Lanes, b: Lanes, db: Lanes) -> Lanes:
    """Where that cubic turns, given slopes of opposite sign."""
    rise = (b - a) / da
    square, line = 3.0 * (1.0 + db / da - 2.0 * rise), 6.0 * rise - 4.0 - 2.0 * db / da
    return minimum(maximum(2.0 / (sqrt(abs(line * line - 4.0 * square)) - line), 0.0), 1.0)


@compiled
def _logarithm(x: Lanes) -> Lanes:
    """Called, not inlined, so that its two uses compile once."""
    return log(x)


@merged
def look(w: Block) -> None:
    """Record what an accepted step passed, or take it back so as to pass an extreme slowly."""
    t, h, accepted = w.t, w.h, w.accepted > 0.0
    for i in range(w.core):
        w.unlift[i] = 1.0
        if bits(w.shift[i] > 0.0):
            w.unlift[i] = where(w.shift[i] > 0.0, exp(-_LOG_LIFT * w.shift[i]), 1.0)
    call(w.model_observe, w)
    # With every strain in a trough, the returns are those of the uninfected.
    if w.watching and 0 < w.core < w.m:
        deep = w.seen[0] < 1e-100
        w.seen[0] = where(deep, w.y[w.core], w.seen[0])
        w.seen[1] = where(deep, w.slope[w.core], w.seen[1])
        w.seen[2] = where(deep, w.y_new[w.core], w.seen[2])
        w.seen[3] = where(deep, w.slope_new[w.core], w.seen[3])
    first = 0 if w.watching else 1

    if not w.fixed:
        earliest, coarse = lanes(2.0), accepted & ((t >= w.fine_until) | (h > 1.01 * w.fine_h))
        for k in range(1 if w.forced else first, w.n_seen):
            seen = w.seen + 4 * k
            a, da, b, db = seen[0], h * seen[1], seen[2], h * seen[3]
            turn = (da > 0.0) & (db <= 0.0)
            if not w.watching:
                turn &= a + da > w.peak[k]
            elif k:
                turn |= (da < 0.0) & (db >= 0.0)
            turn &= coarse & (abs(da - db) > 10.0 * w.settings[RTOL] * abs(a))
            if bits(turn):
                earliest = where(turn, minimum(_turning(a, da, b, db), earliest), earliest)
        again = earliest < 2.0
        w.fine_h = where(again, 0.15 * h, w.fine_h)
        w.fine_until = where(again, t + (earliest + 0.05) * h, w.fine_until)
        accepted &= ~again
        slowed = where(accepted & (t + h < w.fine_until), minimum(w.h_next, w.fine_h), w.h_next)
        w.h_next = where(again, maximum(earliest - 0.05, 0.15) * h, slowed)
        w.accepted = lanes(accepted)

    returned, place = accepted & ~accepted, lanes(1.0)
    for k in range(first, w.n_seen):
        seen = w.seen + 4 * k
        a, da, b, db = seen[0], h * seen[1], seen[2], h * seen[3]
        top, top_t, bottom = maximum(a, b), where(a >= b, t, t + h), minimum(a, b)
        crest, trough = accepted & (da > 0.0) & (db <= 0.0), accepted & (da < 0.0) & (db >= 0.0)
        if bits(crest | trough):
            x = _turning(a, da, b, db)
            value = _cubic(a, da, b, db, x)
            top, top_t = where(crest, value, top), where(crest, t + x * h, top_t)
            bottom = where(trough, value, bottom)
            if k == 0:
                returned, place = crest, x
        record = accepted & (top > w.peak[k])
        w.peak[k], w.peak_t[k] = where(record, top, w.peak[k]), where(record, top_t, w.peak_t[k])
        w.low[k] = where(accepted, minimum(bottom, w.low[k]), w.low[k])
        w.high[k] = where(accepted, maximum(top, w.high[k]), w.high[k])
    if not w.watching:
        return

    if w.forced:
        cycles, place = (t + h) / w.period, lanes(1.0)
        returned = accepted & (w.stop - t <= h) & (abs(cycles - rint(cycles)) < 1e-12 * cycles)
    if bits(returned):
        _record_return(w, returned, place)
    for i in range(w.n):
        a, b = w.y[i], w.y_new[i]
        area = h * (0.5 * (a + b) + h * (w.slope[i] - w.slope_new[i]) * (1 / 12))
        if i < w.core:
            area, b = area * w.unlift[i], b * w.unlift[i]
        w.integral[i] += where(accepted, area, 0.0)
        w.window_top[i] = where(accepted, maximum(b, w.window_top[i]), w.window_top[i])


@compiled
def _record_return(w: Block, returned: Mask, x: Lanes) -> None:
    """Compare the state at a return with the window's first, its anchor."""
    h, here = w.h, w.work
    anchoring = returned & (w.returns < 0.0)
    distance, stride = lanes(0.0), lanes(0.0)
    for i in range(w.n):
        a, da, b, db = w.y[i], h * w.slope[i], w.y_new[i], h * w.slope_new[i]
        if i < w.core:  # by their logarithms, which no trough can underflow
            # A step may span many e-folds, which only a cubic in the logarithm can follow.
            a, b = maximum(a, 1e-300), maximum(b, 1e-300)
            present = minimum(a, b) > 1e-300
            da, db = where(present, da / a, 0.0), where(present, db / b, 0.0)
            value = _cubic(_logarithm(a), da, _logarithm(b), db, x) - _LOG_LIFT * w.shift[i]
            weight = 1.0 - w.fading[i]
        else:
            value = _cubic(a, da, b, db, x)
            weight = 1.0 / (abs(value) + 1e-3 * w.largest[i] + 1e-300)
        here[i] = value
        w.anchor[i] = where(anchoring, value, w.anchor[i])
        if i < w.m:
            distance = maximum(abs(value - w.anchor[i]) * weight, distance)
            stride = maximum(abs(value - w.previous[i]) * weight, stride)
        w.previous[i] = where(returned, value, w.previous[i])

    # The size of the orbit leaves out whatever led up to it.
    w.low[0] = where(anchoring, w.seen[2], w.low[0])
    w.high[0] = where(anchoring, w.seen[2], w.high[0])
    w.returns += returned
    later = returned & ~anchoring
    w.wobble += where(later, stride, 0.0)
    w.lap = where(later & (w.lap == 0.0) & (distance < _CLOSED), w.returns, w.lap)
    still_open = later & (w.lap == 0.0)
    w.nearest = where(still_open, minimum(distance, w.nearest), w.nearest)
    lapped = later & (w.lap > 0.0) & (w.returns == w.lap * (w.laps + 1.0))
    w.laps += lapped
    w.drift = where(lapped, maximum(distance, w.drift), w.drift)
    noted = lapped | still_open
    w.anchor_t = where(anchoring, w.t + x * h, w.anchor_t)
    w.latest_t = where(noted, w.t + x * h, w.latest_t)
    for i in range(w.n):
        # Simpson's rule is exact for the cubic.
        a, da, b, db = w.y[i], h * w.slope[i], w.y_new[i], h * w.slope_new[i]
        area = x * h * (a + 4.0 * _cubic(a, da, b, db, 0.5 * x) + _cubic(a, da, b, db, x)) / 6.0
        if i < w.core:
            area *= w.unlift[i]
        w.integral[i] = where(anchoring, -area, w.integral[i])
        w.lap_integral[i] = where(noted, w.integral[i] + area, w.lap_integral[i])
        w.latest[i] = where(noted, here[i], w.latest[i])
