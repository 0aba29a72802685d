"""The first and the last time at which an observed expression is positive.

A zero within a step is bracketed, and the bracket is closed by side steps to the zero of its cubic.
"""

import math

from episweep.kernel.integrate.hermite import cubic, turning
from episweep.kernel.integrate.side_steps import put_aside, side_step, take_back
from episweep.kernel.integrate.troughs import set_true_scale
from episweep.kernel.simd.block import call
from episweep.kernel.simd.lanes import bits, compiled, inlined, lanes, maximum, merged, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Mask

# A smooth expression needs two or three. One that jumps is bisected.
_MOST_SIDE_STEPS = 40
# A turn within this share of its cubic's bend from zero could be hiding two crossings.
_GRAZING = 0.01
_LEAST_SCALE = 1e-150


@merged
def record_crossings(w: Block) -> None:
    """Follow `record_extremes`, which has set `seen`."""
    for k in range(w.n_lineages):
        if bits(w.depth[k] > 0.0):
            _observe(w)
            break
    for place in range(w.n_timed):
        _stop_at_excursions(w, w.timed[place])
    t, h, accepted = w.t, w.h, w.accepted > 0.0
    for place in range(w.n_timed):
        k = w.timed[place]
        was, now = accepted & (w.seen[4 * k] > 0.0), accepted & (w.seen[4 * k + 2] > 0.0)
        unseen = w.first_true[k] == math.inf
        begins, ends, time = now & ~was & unseen, was & ~now, t
        if bits(begins | ends):
            time = t + h * _locate(w, k, begins | ends)
        w.first_true[k] = where(was & unseen, t, where(begins, time, w.first_true[k]))
        end = where(h >= w.stop - t, w.stop, t + h)
        w.last_true[k] = where(now, end, where(ends, time, w.last_true[k]))


@compiled
def _observe(w: Block) -> None:
    """Set `seen`, with no trough so deep that it underflows: I > 0 holds throughout one."""
    set_true_scale(w, w.depth, w.true_scale)
    set_true_scale(w, w.depth_new if w.stiff else w.depth, w.true_scale + w.n)
    for i in range(2 * w.n):
        w.true_scale[i] = maximum(w.true_scale[i], _LEAST_SCALE)
    call(w.model_observe, w)


@inlined
def _stop_at_excursions(w: Block, k: int) -> None:
    """Take back a step that may cross zero and return, so that it ends at its turn."""
    seen, h = w.seen + 4 * k, w.h
    side = where(seen[0] > 0.0, -1.0, 1.0)
    a, da, b, db = side * seen[0], side * h * seen[1], side * seen[2], side * h * seen[3]
    turns = (w.accepted > 0.0) & (b <= 0.0) & (da > 0.0) & (db < 0.0) & (lanes(w.step) == 0.0)
    if bits(turns):
        x = turning(a, da, b, db)
        slack = where(abs(x - 0.5) < 0.45, _GRAZING * (da - db), 0.0)
        again = turns & (cubic(a, da, b, db, x) + slack > 0.0) & (abs(x - 0.5) < 0.499)
        w.accepted, w.h_next = where(again, 0.0, w.accepted), where(again, x * h, w.h_next)


@compiled
def _locate(w: Block, k: int, asked: Mask) -> Lanes:
    """The share of the step at which an expression changes sign."""
    seen, h = w.seen + 4 * k, w.h
    low, a, da, high, b, db = lanes(0.0), seen[0], h * seen[1], lanes(1.0), seen[2], h * seen[3]
    x = _zero_of_cubic(a, da, b, db)
    if w.step:  # fixed steps are short enough for their cubic
        return x
    put_aside(w)
    for iteration in range(_MOST_SIDE_STEPS):
        side_step(w, x)
        _observe(w)
        value, slope = seen[2], h * seen[3]
        beyond = ((value > 0.0) & ~(a > 0.0)) | (~(value > 0.0) & (a > 0.0))
        low, a, da = where(beyond, low, x), where(beyond, a, value), where(beyond, da, slope)
        high, b, db = where(beyond, x, high), where(beyond, value, b), where(beyond, slope, db)
        # Newton's step then leaves an error of about its square.
        near = asked & (value * value < 0.01 * w.noise * slope * slope)
        width = high - low
        guess = low + width * _zero_of_cubic(a, width * da, b, width * db)
        if iteration > 4 and iteration % 2:
            guess = low + 0.5 * width
        x = where(near, x - value / slope, where(asked, guess, x))
        asked &= ~near & (width > 0.01 * w.noise)
        if not bits(asked):
            break
    take_back(w)
    _observe(w)
    return x


@compiled
def _zero_of_cubic(a: Lanes, da: Lanes, b: Lanes, db: Lanes) -> Lanes:
    """By bisection, which is cheap beside a step."""
    x, gap, side = lanes(0.5), 0.25, where(a > 0.0, 1.0, -1.0)
    for _ in range(36):
        x += where(cubic(a, da, b, db, x) > 0.0, side * gap, -side * gap)
        gap *= 0.5
    return x
