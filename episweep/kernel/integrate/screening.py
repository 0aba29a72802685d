"""A first look for rest in a large model, which costs a few evaluations of its rates.

A state that still moves fast needs no test. Nor does the end of an outbreak: the infected obey
x' = A x, where A has no negative entry off its diagonal, so if each of them is falling, the slowest
of those relative rates bounds all that is to come (Collatz and Wielandt).
"""

import math

from episweep.kernel.cutoffs import (
    BALANCED,
    BEND,
    FAST,
    LEAST_SCALE,
    LOST,
    QUIET,
    REACH,
    TINY,
    TRACE,
)
from episweep.kernel.integrate.steady_state import Rest
from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.simd.block import call
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import bits, compiled, lanes, maximum, merged, minimum, sqrt, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Mask, Rows
from episweep.model.symbolic.timing import LATE

_ON_LINE, _POSSIBLE = float(Rest.arriving_on_line), float(Rest.possible)
# The relative size and the number of the differences from which the fastest rate is estimated.
_NUDGE, _POWER_ITERATIONS = 1e-7, 6
# A share of the present infection that leaves only its linear terms.
_RARE = math.sqrt(TRACE)


@merged
def screen(w: Block) -> None:
    """Set `speed` and `rest` for each listed point, and `resting` and `reach` if it is arriving.

    Where rest is only possible, `reach` is how far the present rates would go in the time so far.
    """
    for first in range(0, w.count, WIDTH):
        filled = WIDTH if first + WIDTH < w.count else w.count - first
        for lane in range(WIDTH):
            load_point(w, w.points[first + (lane if lane < filled else 0)], lane)
        w.probe_t = w.mid = w.t
        _rates_at(w, w.y, 1.0)
        for i in range(w.m):
            w.present_rate[i] = w.probe_rate[i]
        decline = _slowest_decline(w)
        _estimate_speed(w)
        change = _change(w)
        w.rest = where((change * w.t < FAST) | (change < QUIET * w.speed), _POSSIBLE, 0.0)
        w.reach = change * w.t
        _judge_outbreak(w, decline)
        for lane in range(filled):
            store_point(w, w.points[first + lane], lane)


@compiled
def _rates_at(w: Block, state: Rows, share: float) -> None:
    """The rates with the infected at a share of their present values, and all else at `state`."""
    for i in range(w.m):
        w.probe[i] = share * w.y[i] if w.infected[i] else state[i]
    call(w.model_rates, w)


@compiled
def _slowest_decline(w: Block) -> Lanes:
    """The least relative rate at which the infected at `probe` fall. Negative if any rises."""
    slowest = lanes(math.inf)
    for i in range(w.m):
        if w.infected[i]:
            level, rate = w.probe[i], w.probe_rate[i]
            own = where(level > LOST, -rate / level, where(rate <= LOST, math.inf, -1.0))
            slowest = where(own >= slowest, slowest, own)
    return where(slowest < math.inf, slowest, where(slowest > 0.0, 1 / TINY, -1.0))


@compiled
def _estimate_speed(w: Block) -> None:
    """Power iteration, with differences of the rates in place of the Jacobian."""
    total = lanes(LEAST_SCALE)
    for i in range(w.m):
        total += w.largest[i]
        w.move[i] = 1.0 + 0.3 * (i % 3) - 0.9 * (i % 4)
    speed = before = size = lanes(1.0)
    for _ in range(_POWER_ITERATIONS):
        step = _NUDGE * total / (size * w.m)
        for i in range(w.m):
            w.probe[i] = w.y[i] + step * w.move[i] * (w.largest[i] > 0.0)
        call(w.model_rates, w)
        size, inverse = lanes(TINY), 1.0 / (step * size)
        for i in range(w.m):
            move = (w.probe_rate[i] - w.present_rate[i]) * inverse
            w.move[i] = move = where(abs(move) < math.inf, move, 0.0)
            size = maximum(abs(move), size)
        speed, before = sqrt(size * before), size
    w.speed = minimum(speed, 1e100) + 1e-9 / (w.t + 1e-9)


@compiled
def _change(w: Block) -> Lanes:
    """The fastest relative rate. What falls may be bound for zero, so its peak is its size."""
    infected, fastest = lanes(0.0), lanes(0.0)
    for i in range(w.core):
        infected += abs(w.y[i])
    for i in range(w.m):
        rate = w.present_rate[i]
        rising = abs(w.y[i]) + REACH * (infected if i < w.core else w.largest[i])
        fastest = maximum(abs(rate) / (where(rate < 0.0, w.largest[i], rising) + TINY), fastest)
    return fastest


@compiled
def _judge_outbreak(w: Block, decline: Lanes) -> None:
    """Decide the lanes in which nothing moves but by infection, and that is dying out."""
    inert = _is_inert(w, w.y)
    size, change = lanes(TINY), lanes(0.0)
    for i in range(w.m):
        if w.infected[i]:
            size, change = size + abs(w.y[i]), change + w.present_rate[i]
    if w.is_outbreak:  # it has no endemic state to come to
        is_clear = maximum(decline, change / size) * w.t > 0.01
        w.rest = where(inert & is_clear, 0.0, w.rest)
    ending = inert & (decline > 0.0)
    if bits(ending):
        reach, slowest, typical = lanes(0.0), 1.0 / decline, 1.0 / maximum(-change / size, decline)
        for i in range(w.m):
            rate, level = w.present_rate[i], abs(w.y[i])
            if w.infected[i]:
                w.resting[i], far = 0.0, level / (w.largest[i] + LEAST_SCALE)
            else:
                w.resting[i], w.move[i] = level + rate * typical, level + 2.0 * rate * slowest
                far = abs(rate) * slowest / (level + LEAST_SCALE)
            reach = maximum(far, reach)
        ending &= reach < REACH
        # It must go on falling wherever the others may get to, as a mere trace, and however late.
        for case in range(8 if w.trending else 4):
            w.probe_t = w.mid = lanes(LATE) if case & 4 else w.t
            if case & 3 == 1:
                ending &= _is_inert(w, w.move)
            _rates_at(w, w.move if case & 1 else w.y, 1.0 if case & 2 else _RARE)
            ending &= _slowest_decline(w) >= (1.0 - 2.0 * BEND) * decline
        w.rest, w.reach = where(ending, _ON_LINE, w.rest), where(ending, reach, w.reach)


@compiled
def _is_inert(w: Block, state: Rows) -> Mask:
    """Whether nothing would move without the infected, but by the rounding of balanced flows."""
    _rates_at(w, state, 0.0)
    excess = lanes(0.0)
    for i in range(w.m):
        rate = abs(w.probe_rate[i])
        excess += where(rate <= BALANCED * w.speed * abs(w.probe[i]), 0.0, rate)
    return excess == 0.0
