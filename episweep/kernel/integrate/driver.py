"""The compiled loop that every model shares: step all lanes, retire points, refill lanes.

A point's path never depends on its neighbours: each choice is a mask on its own lane, and it
always joins at the start of a burst.
"""

import math

from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.layout import (
    RAMP,
    SINGLES,
    STEP,
    STEP_EXPONENT,
    STEPS_AT_ONCE,
    TOLERANCE,
    TROUGH_DEPTH,
    TROUGH_LIFT,
)
from episweep.kernel.simd.block import Block, call, skip
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import (
    Mask,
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
                _aim(skip(first, index * span))
            if first.fixed:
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
    y, largest, t, running = w.y, w.largest, w.t, w.running > 0.0
    stale = running & ((w.running > 1.0) | (t >= w.stop))
    for strain in range(w.n_strains):
        first, last = w.strain_start[strain], w.strain_start[strain + 1]
        while True:
            size = lanes(0.0)
            for i in range(first, last):
                size += abs(y[i])
            shift = w.shift[first]
            sinking = running & (size < TROUGH_DEPTH) & (size > 0.0)
            rising = running & (size > TROUGH_DEPTH * TROUGH_LIFT * 2.0**20) & (shift > 0.0)
            if not bits(sinking | rising):
                break
            # No burst grows a strain this far: the infection has come from outside.
            imported = rising & (size > 2.0**-130)
            factor = where(sinking, TROUGH_LIFT, where(rising & ~imported, 1 / TROUGH_LIFT, 1.0))
            for i in range(first, last):
                y[i] = y[i] * factor
                w.shift[i] = where(imported, 0.0, shift + sinking - rising)
            stale |= sinking | rising

    total = lanes(0.0)
    for i in range(w.n):
        largest[i] = maximum(abs(y[i]), largest[i])
        if i < w.m:
            total += largest[i]
    for i in range(w.core, w.n):
        # A jump in the rate of an empty compartment defeats a relative tolerance at any step.
        stuck = (largest[i] == 0.0) & (w.h_next > 0.0) & (w.h_next < 1e-7 * t + 1e-13)
        least = where(stuck, 1e-6, 1e-14) * total + 1e-250
        w.floor[i] = w.relative_floor[i] * largest[i] + least
    if w.breeding:
        stale |= running & _follow_stock(w)
    for strain in range(w.n_strains):
        first, last = w.strain_start[strain], w.strain_start[strain + 1]
        size = lanes(0.0)
        for i in range(first, last if last - first > 2 else first):
            size += abs(y[i])
        # The far end of an empty chain starts as a high power of t, which no step gets right to
        # a relative tolerance.
        for i in range(first, last):
            filling = (y[i] >= largest[i]) | (y[i] <= 0.0)
            w.floor[i] = where(filling, 1e-8 * size, 0.0) + 1e-300
    w.cause = where(running & (total > 1e150), _BLOW_UP, w.cause)
    if not bits(stale):
        return

    stop, now = w.end, t + 1e-13 * abs(t)
    for k in range(w.n_switches):
        first_time, interval = w.first_switch[k], w.switch_interval[k]
        again = first_time + (floor((now - first_time) / interval) + 1.0) * interval
        again = where(again > now, again, again + interval)
        time = where(interval < math.inf, again, first_time)
        stop = where(time > now, minimum(time, stop), stop)
    w.stop = stop = where(stale, stop, w.stop)
    w.mid = where(stale, minimum(0.5 * (t + stop), 2.0 * t + 1.0), w.mid)

    w.probe_t = t
    for i in range(w.n):
        w.probe[i] = y[i]
    call(w.model_rates, w)
    change = lanes(0.0)
    for i in range(w.n):
        w.slope[i] = where(stale, w.probe_rate[i], w.slope[i])
        change += abs(w.probe_rate[i])
    w.cause = where(stale & ~(change < math.inf), _NOT_FINITE, w.cause)
    guess = minimum(maximum(0.02 * total / change, 1e-12), 1.0)
    w.h_next = where(w.h_next > 0.0, w.h_next, guess)


@inlined
def _follow_stock(w: Block) -> Mask:
    """Keep hosts accurate in a trough from which they may regrow. Gives the lanes it changes."""
    changed = w.t < w.t
    for i in range(w.core, w.m):
        size, members = lanes(0.0), 0.0
        for j in range(w.core, w.m):
            size += w.stock[i * w.n + j] * abs(w.y[j])
            members += w.stock[i * w.n + j]
        if members:
            # Past this they are lost, and `settle` fails the point if they would have returned.
            held = size >= 1e-280
            w.floor[i] = where(held, minimum(1e-6 * size, w.floor[i]), w.floor[i])
            lost = (size < 1e-280) & (abs(w.y[i]) > 0.0)
            w.y[i] = where(lost, 0.0, w.y[i])
            changed |= lost
    return changed


@inlined
def _aim(w: Block) -> None:
    """Choose the next step: zero in a lane that waits."""
    moving = (w.running > 0.0) & (w.t < w.stop) & (w.cause == 0.0)
    wanted = lanes(w.repeat * w.settings[STEP]) if w.fixed else w.h_next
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
        if bits(longest > 1e-12 * first.settings[STEP]):
            call(first.model_step, first)
        longest -= STEPS_AT_ONCE * first.settings[STEP]
    for index in range(first.blocks):
        w = skip(first, index * first.span)
        error = w.error * minimum(w.h, w.settings[STEP]) * (1.0 / w.settings[TOLERANCE])
        for i in range(w.n):
            error += 0.0 * (w.y_new[i] + w.slope_new[i])  # a maximum would drop NaN
        w.error = error * error


@inlined
def _conclude(w: Block) -> None:
    """Accept or reject the step, and propose the next."""
    t, h, stop, wanted = w.t, w.h, w.stop, w.h_next
    moving, landing = h > 0.0, h >= stop - t
    # Errors add up, so a long run is held to as much as eight times the tolerance of a short one.
    strictness = minimum(maximum(w.steps * w.settings[RAMP], 1.0), 8.0)
    error = w.error * strictness * strictness
    accepted = moving & (error <= 1.0)
    if w.fixed:
        w.steps += floor(h * (1.0 / w.settings[STEP]) + 0.999)
        trouble = moving & ~accepted
    else:
        w.steps += moving
        factor = 0.86 * rough_inverse_root(abs(error), int(w.settings[STEP_EXPONENT]))
        proposal = h * maximum(minimum(factor, 8.0), 0.15)
        # A step cut short to land says nothing against the longer one.
        proposal = where(accepted & landing, maximum(proposal, wanted), proposal)
        w.h_next = where(moving, minimum(proposal, w.longest), wanted)
        trouble = moving & ~accepted & (proposal < 1e-15 * t + 1e-200)
    negative = accepted & (w.lowest < 0.0)
    if bits(trouble | negative):
        cause = where(error < math.inf, _TOO_SMALL, _NOT_FINITE)
        if w.fixed:
            cause = lanes(_TOO_LONG)
        w.cause = where(trouble, cause, where(negative, _NEGATIVE, w.cause))

    if w.look:
        w.accepted = lanes(accepted)
        call(w.look, w)
        accepted = w.accepted > 0.0
    w.t = where(accepted, where(landing, stop, t + h), t)
    y, y_new, slope, slope_new = w.y, w.y_new, w.slope, w.slope_new
    for i in range(w.n):
        y[i] = where(accepted, y_new[i], y[i])
        slope[i] = where(accepted, slope_new[i], slope[i])
