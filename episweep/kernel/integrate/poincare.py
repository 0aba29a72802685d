"""Returns to a Poincaré section, and integrals over the laps between them.

Under seasons the section is the start of each forcing period. Otherwise it lies at the peaks of a
weighted sum of the compartments.
"""

import math

from episweep.kernel.cutoffs import LEAST_CREST, PHANTOM, TINY
from episweep.kernel.integrate.hermite import turning
from episweep.kernel.integrate.troughs import set_true_scale
from episweep.kernel.simd.lanes import (
    bits,
    compiled,
    element,
    first_lane,
    inlined,
    lanes,
    maximum,
    merged,
    minimum,
    rint,
    sqrt,
    where,
)
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Mask

_MOST_RETAKES = 3.0


@merged
def record_returns(w: Block) -> None:
    """Add the return that a step has made to `history`, or take the step back to land on it."""
    if w.quadrature_tolerance:
        _limit_quadrature_error(w)
    t, h, forced = w.t, w.h, w.period < math.inf
    laps = (t + h) / w.period
    returned = forced & (w.stop - t <= h) & (abs(laps - rint(laps)) < 1e-12 * laps)
    place = lanes(1.0)
    if bits(~forced):
        crest, x = _find_crest(w, ~forced)
        returned, place = returned | crest, where(forced, 1.0, x)
    returned &= (w.accepted > 0.0) & (w.returns < w.wanted_returns)
    if bits(returned):
        _write(w, returned, place)
    if w.quadrature_tolerance:
        _integrate(w)


@inlined
def _find_crest(w: Block, free: Mask) -> tuple[Mask, Lanes]:
    """The lanes whose step begins or ends at a peak, and where in the step that is."""
    h, accepted = w.h, free & (w.accepted > 0.0)
    a, da, b, db, size = lanes(0.0), lanes(0.0), lanes(0.0), lanes(0.0), lanes(0.0)
    for i in range(w.m):
        weight = w.section[i]
        a, da = a + weight * w.y[i], da + weight * w.slope[i]
        b, db = b + weight * w.y_new[i], db + weight * w.slope_new[i]
        size += abs(weight * w.y[i])
    crest, x = accepted & (w.rising > LEAST_CREST * w.noise * size) & (db <= 0.0), lanes(1.0)
    if bits(crest):
        x = where(da > 0.0, turning(a, h * da, b, h * db), 0.0)
        # Lineages that are scaled up, each by its own factor, add up to nothing real.
        crest &= (w.t + x * h > w.ignore_until) & (abs(a) > PHANTOM)
        # The last bit is covered along the slope, with an error of about its square.
        usual = maximum(h, w.h_before)
        miss = minimum(x, 1.0 - x) * h / usual
        again = crest & (miss * miss * w.strictness > w.noise) & (w.retakes < _MOST_RETAKES)
        again &= lanes(w.step) == 0.0
        crest, accepted = crest & ~again, accepted & ~again
        w.accepted = where(again, 0.0, w.accepted)
        w.h_next = where(again, x * h, w.h_next)
        w.h_before = where(again, usual, w.h_before)
        w.retakes += again
    # A step that was cut short to land says nothing against the usual length.
    w.h_next = where(accepted, maximum(w.h_before, w.h_next), w.h_next)
    w.h_before, w.retakes = where(crest, 0.0, w.h_before), where(crest, 0.0, w.retakes)
    w.h_before = where(accepted & (h > 0.5 * w.h_before), 0.0, w.h_before)
    risen = where(db > 0.0, w.rising + maximum(b - a, 0.5 * h * db), 0.0)
    w.rising = where(accepted, risen, w.rising)
    return crest, x


@compiled
def _write(w: Block, returned: Mask, x: Lanes) -> None:
    late, depth_new = x > 0.5, w.depth_new if w.stiff else w.depth
    gap = where(late, x - 1.0, x) * w.h
    for i in range(w.n):
        y, slope = where(late, w.y_new[i], w.y[i]), where(late, w.slope_new[i], w.slope[i])
        if w.stiff:
            slope -= w.drain[i] * y
        # An infection may be falling steeply, and must not overshoot zero.
        rise = gap * slope
        if i < w.core:
            rise *= 1.0 + where(y > 0.0, 0.5 * rise / y, 0.0)
        w.at_return[i] = y + rise
    time = where(w.period < math.inf, w.stop, w.t + x * w.h)
    left, history = bits(returned), w.history
    while left:
        lane = first_lane(left)
        left &= left - 1
        column = int(element(w.returns, lane)) * w.stride + int(element(w.point, lane))
        first = column * (1 + w.n + w.n_lineages)
        history[first] = element(time, lane)
        for i in range(w.n):
            history[first + 1 + i] = element(w.at_return[i], lane)
        for k in range(w.n_lineages):
            depth = w.depth[k] + x * (depth_new[k] - w.depth[k])
            history[first + 1 + w.n + k] = element(depth, lane)
    w.returns += returned
    w.pause = where(returned & (w.returns >= w.wanted_returns), 0.0, w.pause)


@compiled
def _limit_quadrature_error(w: Block) -> None:
    """Take back a step that is too long for Hermite's rule, though not for the solver.

    Over x e-folds the trapezium rule is off by x^2/12, and Hermite's by a fifth of that squared.
    """
    set_true_scale(w, w.depth, w.true_scale)
    h, worst = w.h, lanes(TINY)
    for i in range(w.m):
        a, b = w.y[i], w.y_new[i]
        size = maximum(a, b) + w.floor[i]
        rise, bend = (b - a) / size, h * (w.slope[i] - w.slope_new[i]) / size
        crude = maximum(abs(bend), rise * rise) * (1 / 12)
        area = h * maximum(a, b)
        error = 0.2 * crude * crude * area / (area + 0.01 * w.integral[i])
        worst = where((a > 0.0) & (w.true_scale[i] == 1.0), maximum(error, worst), worst)
    accepted, excess = w.accepted > 0.0, worst * (1.0 / w.quadrature_tolerance)
    allowed = h * maximum(0.8 / sqrt(sqrt(excess)), 0.1)
    w.h_next = where(accepted & (excess > 1e-4), minimum(allowed, w.h_next), w.h_next)
    w.accepted = lanes(accepted & (excess <= 1.0))


@inlined
def _integrate(w: Block) -> None:
    h, accepted = w.h, w.accepted > 0.0
    for i in range(w.m):
        a, b = w.y[i], w.y_new[i]
        area = h * (0.5 * (a + b) + h * (w.slope[i] - w.slope_new[i]) * (1 / 12))
        w.integral[i] += where(accepted, area * w.true_scale[i], 0.0)
        w.variation[i] += where(accepted, abs(b - a) * w.true_scale[i], 0.0)
