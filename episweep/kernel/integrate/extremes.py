"""The extremes of the observed expressions, located between the ends of a step."""

from episweep.kernel.integrate.hermite import cubic, turning
from episweep.kernel.integrate.troughs import set_true_scale
from episweep.kernel.simd.block import call
from episweep.kernel.simd.lanes import bits, inlined, lanes, maximum, merged, minimum, where
from episweep.kernel.simd.layout import Block

# The share of a step that is left when it is split. The cubic's error goes as its fourth power.
_FINE = 0.1


@merged
def record_extremes(w: Block) -> None:
    """Record what an accepted step passed, or take it back so as to pass an extreme slowly."""
    set_true_scale(w, w.depth, w.true_scale)
    set_true_scale(w, w.depth_new if w.stiff else w.depth, w.true_scale + w.n)
    call(w.model_observe, w)
    if not w.step:
        _slow_down_at_extremes(w)

    t, h, accepted = w.t, w.h, w.accepted > 0.0
    for k in range(w.n_observed):
        seen = w.seen + 4 * k
        a, da, b, db = seen[0], h * seen[1], seen[2], h * seen[3]
        top, top_t, bottom = maximum(a, b), where(a >= b, t, t + h), minimum(a, b)
        crest, trough = accepted & (da > 0.0) & (db <= 0.0), accepted & (da < 0.0) & (db >= 0.0)
        if bits(crest | trough):
            x = turning(a, da, b, db)
            value = cubic(a, da, b, db, x)
            top, top_t = where(crest, value, top), where(crest, t + x * h, top_t)
            bottom = where(trough, value, bottom)
        record = accepted & (top > w.peak[k])
        w.peak[k], w.peak_t[k] = where(record, top, w.peak[k]), where(record, top_t, w.peak_t[k])
        w.low[k] = where(accepted, minimum(bottom, w.low[k]), w.low[k])
        w.high[k] = where(accepted, maximum(top, w.high[k]), w.high[k])


@inlined
def _slow_down_at_extremes(w: Block) -> None:
    """A cubic is only as good as its step is short, so one that holds an extreme is split."""
    t, h, accepted = w.t, w.h, w.accepted > 0.0
    earliest, coarse = lanes(2.0), accepted & ((t >= w.fine_until) | (h > 1.01 * w.fine_h))
    for k in range(w.n_observed):
        seen = w.seen + 4 * k
        a, da, b, db = seen[0], h * seen[1], seen[2], h * seen[3]
        turn = (da > 0.0) & (db <= 0.0)
        if w.ranging:
            turn |= (da < 0.0) & (db >= 0.0)
        else:
            turn &= a + da > w.peak[k]
        turn &= coarse & (abs(da - db) * w.strictness > 10.0 * w.noise * abs(a))
        if bits(turn):
            earliest = where(turn, minimum(turning(a, da, b, db), earliest), earliest)
    again = earliest < 2.0
    w.fine_h = where(again, _FINE * h, w.fine_h)
    w.fine_until = where(again, t + (earliest + _FINE / 3) * h, w.fine_until)
    accepted &= ~again
    slowed = where(accepted & (t + h < w.fine_until), minimum(w.h_next, w.fine_h), w.h_next)
    w.h_next = where(again, maximum(earliest - _FINE / 3, _FINE) * h, slowed)
    w.accepted = lanes(accepted)
