"""The compiled loop that every model shares: step all lanes, retire points, refill lanes.

A point's path never depends on its neighbours: each choice is a mask on its own lane, and it
always joins at the start of a burst.
"""

import math

from episweep.kernel.cutoffs import OVERFLOW, SHORTEST_STEP, TINY
from episweep.kernel.integrate.clock import next_turn, present
from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.integrate.troughs import rescale_lineages, set_floors
from episweep.kernel.simd.block import call, skip
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import (
    bits,
    compiled,
    first_lane,
    floor,
    inlined,
    lanes,
    maximum,
    merged,
    minimum,
    rough_inverse_root,
    where,
)
from episweep.kernel.simd.layout import SINGLES, STEPS_AT_ONCE, Block
from episweep.kernel.simd.protocols import Mask
from episweep.outcomes import Cause

# Steps between two looks at which lanes have finished.
BURST = 4

_RUNNING, _POINT, _CAUSE = (SINGLES.index(name) * WIDTH for name in ("running", "point", "cause"))
_NOT_FINITE, _BLOW_UP = float(Cause.not_finite), float(Cause.blow_up)
_NEGATIVE, _TOO_LONG = float(Cause.negative), float(Cause.step_too_long)
_TOO_SMALL = float(Cause.step_too_small)


@merged
def advance(first: Block) -> None:
    """Take each listed point to its end, its pause or its failure.

    Each phase runs through all the blocks, so that one's latency hides behind another's work.
    """
    taken, span = 0, first.span
    for index in range(first.blocks):
        skip(first, index * span).running = lanes(0.0)
    while True:
        busy = 0
        for index in range(first.blocks):
            w = skip(first, index * span)
            taken = _refill(w, taken)
            busy |= (bits(w.running > 0.0) != 0) << index
        if not busy:
            return
        for index in range(first.blocks):
            _prepare(skip(first, index * span))
        for _ in range(BURST):
            for index in range(first.blocks):
                w = skip(first, index * span)
                _aim(w)
                if not bits(w.h > 0.0):  # all its lanes wait, as after each step of a daily series
                    busy &= ~(1 << index)
            if not busy:
                break
            if first.step:
                _take_fixed_steps(first)
            else:
                for index in range(first.blocks):
                    if busy >> index & 1:
                        call(
                            first.stiff_step if first.stiff else first.model_step,
                            skip(first, index * span),
                        )
            for index in range(first.blocks):
                if busy >> index & 1:
                    _conclude(skip(first, index * span))


@inlined
def _refill(w: Block, taken: int) -> int:
    """Hand back the points that are done, and fill their lanes. Gives the count taken so far."""
    leaving = (w.running > 0.0) & ((w.t >= w.end) | (w.steps >= w.pause) | (w.cause > 0.0))
    w.running = where(leaving, 0.0, minimum(w.running, 1.0))
    cells, done, empty = w.cells, bits(leaving), bits(w.running == 0.0)
    while done:
        lane = first_lane(done)
        done &= done - 1
        store_point(w, int(cells[_POINT + lane]), lane)
    while empty and taken < w.count:
        lane = first_lane(empty)
        empty &= empty - 1
        load_point(w, w.points[taken], lane)
        cells[_POINT + lane] = w.points[taken]
        cells[_RUNNING + lane], cells[_CAUSE + lane] = 2.0, 0.0
        taken += 1
    return taken


@compiled
def _prepare(w: Block) -> None:
    """Ready the lanes for a burst. Those that are new or stand at a switch need fresh rates."""
    running = w.running > 0.0
    stale = running & ((w.running > 1.0) | (w.t >= w.stop))
    if bits(stale):
        _find_next_stop(w, stale)
    stale |= rescale_lineages(w, running)
    total = set_floors(w)
    w.cause = where(running & (total > OVERFLOW), _BLOW_UP, w.cause)
    if not bits(stale):
        return

    w.easing = where(stale, 1.0, w.easing)
    w.probe_t = w.t
    for i in range(w.n):
        w.probe[i] = w.y[i]
    call(w.model_rates, w)
    change = lanes(0.0)
    for i in range(w.n):
        w.slope[i] = where(stale, w.probe_rate[i], w.slope[i])
        change += abs(w.probe_rate[i])
    w.cause = where(stale & ~(change < math.inf), _NOT_FINITE, w.cause)
    guess = minimum(maximum(0.02 * total / change, 1e-12), 1.0)
    w.h_next = where(w.h_next > 0.0, w.h_next, guess)


@inlined
def _find_next_stop(w: Block, stale: Mask) -> None:
    t = w.t
    stop, now = w.end, present(t)
    for k in range(w.n_switches):
        stop = minimum(next_turn(w.first_switch[k], w.switch_interval[k], now), stop)
    if w.model_kinks:
        call(w.model_kinks, w)
        stop = minimum(w.next_kink, stop)
    if w.step and w.record_courses:
        stop = minimum(where(w.next_time > now, w.next_time, w.time_after), stop)
    w.stop = stop = where(stale, stop, w.stop)
    w.mid = where(stale, minimum(0.5 * (t + stop), 2.0 * t + 1.0), w.mid)


@inlined
def _aim(w: Block) -> None:
    """Choose the next step: zero in a lane that waits."""
    moving = (w.running > 0.0) & (w.t < w.stop) & (w.cause == 0.0)
    wanted = lanes(w.repeat * w.step) if w.step else w.h_next
    rest = w.stop - w.t
    w.h = where(moving, where(rest <= wanted * (1 + 1e-12), rest, wanted), 0.0)


@inlined
def _take_fixed_steps(first: Block) -> None:
    """Span each lane's `h`, and give the error of its worst step."""
    longest = lanes(0.0)
    for index in range(first.blocks):
        w = skip(first, index * first.span)
        w.left, w.error, w.lowest, longest = w.h, lanes(0.0), lanes(0.0), maximum(w.h, longest)
        for i in range(w.n):
            w.y_new[i], w.slope_new[i] = w.y[i], w.slope[i]
    for _ in range(0, first.repeat, STEPS_AT_ONCE):
        if bits(longest > 1e-12 * first.step):
            call(first.model_step, first)
        longest -= STEPS_AT_ONCE * first.step
    for index in range(first.blocks):
        w = skip(first, index * first.span)
        error = w.error * minimum(w.h, w.step) * (1.0 / w.tolerance)
        for i in range(w.n):
            error += 0.0 * (w.y_new[i] + w.slope_new[i])  # a maximum would drop NaN
        w.error = error * error


@inlined
def _conclude(w: Block) -> None:
    """Accept or reject the step, and propose the next."""
    t, h, stop, wanted = w.t, w.h, w.stop, w.h_next
    moving, landing = h > 0.0, h >= stop - t
    # Errors add up, so a long run is held to as much as eight times the tolerance of a short one.
    strictness = minimum(maximum(w.steps * w.ramp, 1.0), 8.0) * w.strictness
    error = w.error * strictness * strictness
    accepted = moving & (error <= 1.0)
    if w.step:
        w.steps += floor(h * (1.0 / w.step) + 0.999)
        trouble = moving & ~accepted
    else:
        w.steps += moving
        # Gustafsson's PI control. Where stability limits the step, the last error damps the swings
        # between steps that are too short and steps that fail.
        factor = 0.9 * rough_inverse_root(abs(error), w.step_exponent * 7 >> 3)
        factor /= where(accepted, w.easing, 1.0)
        easing = rough_inverse_root(maximum(error, 1e-8), w.step_exponent * 3 >> 4)
        w.easing = where(accepted, easing, w.easing)
        proposal = h * maximum(minimum(factor, 8.0), 0.15)
        # A step cut short to land says nothing against the longer one.
        proposal = where(accepted & landing, maximum(proposal, wanted), proposal)
        w.h_next = where(moving, minimum(proposal, w.longest), wanted)
        trouble = moving & ~accepted & (proposal < SHORTEST_STEP * t + 1e-200)
    if w.locate_triggers:
        w.accepted = lanes(accepted)
        call(w.locate_triggers, w)
        accepted = w.accepted > 0.0
    negative = accepted & (w.lowest < 0.0)
    if bits(trouble | negative):
        cause = where(error < math.inf, _TOO_SMALL, _NOT_FINITE)
        if w.step:
            cause = lanes(_TOO_LONG)
        w.cause = where(trouble, cause, where(negative, _NEGATIVE, w.cause))

    # Any of these may take the step back, so as to land on what it has passed.
    returning = w.record_returns and (w.every_step or bits(accepted & landing))
    if w.record_extremes or returning or w.record_courses:
        w.accepted = lanes(accepted)
        if w.record_extremes:
            call(w.record_extremes, w)
        if w.record_crossings:
            call(w.record_crossings, w)
        if w.record_courses:
            call(w.record_courses, w)
        if returning:
            call(w.record_returns, w)
        accepted = w.accepted > 0.0
    if w.fire_events:
        w.accepted = lanes(accepted)
        call(w.fire_events, w)
    for k in range(w.n_lineages if w.stiff else 0):
        w.depth[k] = where(accepted, w.depth_new[k], w.depth[k])
    w.t = where(accepted, where(landing, stop, t + h), t)
    y, y_new, slope, slope_new = w.y, w.y_new, w.slope, w.slope_new
    for i in range(w.core):
        # One that has begun to fall could be far below the floor of its filling by the next burst.
        w.floor[i] = where(accepted & (y[i] > maximum(y_new[i], w.floor[i])), TINY, w.floor[i])
    for i in range(w.n):
        y[i] = where(accepted, y_new[i], y[i])
        slope[i] = where(accepted, slope_new[i], slope[i])
