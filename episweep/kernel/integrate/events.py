"""Events: the jumps at the end of a step.

They change the step's result before the driver takes it up. So a state that is stored at a time is
the one after the events at that time, and none can fire twice, however a point is paused or copied.
"""

import math

from episweep.kernel.cutoffs import CHATTER_FIRINGS, CHATTER_TIME, JUMP_ROUNDING
from episweep.kernel.integrate.clock import just_after, next_turn, present
from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.integrate.triggers import judge_conditions, time_tolerance
from episweep.kernel.simd.block import call
from episweep.kernel.simd.elementary import exp
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import (
    bits,
    compiled,
    element,
    first_lane,
    inlined,
    lanes,
    maximum,
    merged,
    where,
)
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Mask, Rows
from episweep.outcomes import Cause

_NOT_FINITE, _NEGATIVE = float(Cause.not_finite), float(Cause.negative_jump)
_CHATTER = float(Cause.chatter)


@merged
def fire_events(w: Block) -> None:
    """Fire what is due at the end of an accepted step, or else at the start of each point."""
    if w.starting:
        _start(w)
        return
    time = where(w.h >= w.stop - w.t, w.stop, w.t + w.h)
    arrived = (w.accepted > 0.0) & ((present(time) >= w.stop) | (w.crossed > 0.0))
    if bits(arrived):
        fired = _fire(w, arrived, present(w.t), time)
        # The lane now waits for fresh rates.
        w.stop = where(arrived, time, w.stop)
        if w.record_returns and bits(fired):
            _amend_return(w, fired, time)


@inlined
def _start(w: Block) -> None:
    for first in range(0, w.count, WIDTH):
        filled = min(WIDTH, w.count - first)
        for lane in range(WIDTH):
            load_point(w, w.points[first + min(lane, filled - 1)], lane)
        for i in range(w.n):
            w.y_new[i], w.slope_new[i], w.floor[i] = w.y[i], 0.0, 0.0
        for k in range(w.n_occasions):
            w.cause = where(w.switch_interval[k] > 0.0, w.cause, _CHATTER)
            w.cause = where(w.first_switch[k] > -math.inf, w.cause, _NOT_FINITE)
        w.mid = w.t
        if w.model_conditions:
            judge_conditions(w, w.t, w.y_new, w.slope_new, w.depth)
            for k in range(w.n_events):
                w.held[k] = w.holds[k]
        _fire(w, w.cause == 0.0, w.t - 1e-9, w.t)
        for i in range(w.n):
            w.y[i] = w.y_new[i]
        for lane in range(filled):
            store_point(w, w.points[first + lane], lane)


@compiled
def _fire(w: Block, arrived: Mask, before: Lanes, time: Lanes) -> Mask:
    """Fire the timed events since `before`, and all that are triggered. Gives where any were."""
    depth, pending = w.depth_new if w.stiff else w.depth, w.pending
    w.mid = where(arrived, just_after(time), w.mid)
    for k in range(w.n_events):
        pending[k] = 0.0
    for k in range(w.n_occasions):
        first = w.first_switch[k]
        due = where(first > before, first, next_turn(first, w.switch_interval[k], before))
        pending[w.occasions[k]] += arrived & (due <= present(time))
    fired = arrived & ~arrived
    while True:
        if w.model_conditions:
            _note_triggers(w, arrived, time, depth)
        # Of those that wait, the first as written goes next.
        firing = lanes(0.0)
        for k in range(w.n_events):
            chosen = (firing == 0.0) & (pending[k] > 0.0) & (w.cause == 0.0)
            pending[k] -= chosen
            firing = where(chosen, k + 1.0, firing)
        w.firing, w.probe_t = firing, time
        if not bits(firing > 0.0):
            break
        _jump(w, depth)
        fired |= firing > 0.0
    if bits(fired | (arrived & (w.crossed > 0.0))):
        _tidy(w, fired | (arrived & (w.crossed > 0.0)), depth)
    return fired


@inlined
def _note_triggers(w: Block, arrived: Mask, time: Lanes, depth: Rows) -> None:
    judge_conditions(w, time, w.y_new, w.slope_new, depth)
    turned = arrived & ~arrived
    for k in range(w.n_events):
        own = arrived & (w.holds[k] > w.held[k])
        w.pending[k] += own
        w.held[k] = w.holds[k]
        turned |= own
    is_close = abs(time - w.last_triggered) <= CHATTER_TIME * time + 1e3 * time_tolerance(w)
    w.triggered = where(turned, where(is_close, w.triggered + 1.0, 1.0), w.triggered)
    w.last_triggered = where(turned, time, w.last_triggered)
    w.cause = where(turned & (w.triggered > CHATTER_FIRINGS + w.n_events), _CHATTER, w.cause)


@inlined
def _jump(w: Block, depth: Rows) -> None:
    """A lineage that is scaled up stays so, unless the event seeds it from outside."""
    y, firing = w.y_new, w.firing > 0.0
    for k in range(w.n_lineages):
        if bits(firing & (depth[k] > 0.0)):
            places = range(w.member_start[k], w.member_start[k + 1])
            _assign(w, w.member_start[k], w.member_start[k + 1])
            seeded = firing & ~firing
            for place in places:
                seeded |= firing & (abs(w.jumped[w.members[place]]) > 0.0)
            factor, depth[k] = where(seeded, exp(-depth[k]), 1.0), where(seeded, 0.0, depth[k])
            for place in places:
                y[w.members[place]] *= factor
    _assign(w, 0, 0)
    for i in range(w.n):
        w.largest[i] = where(firing, maximum(abs(y[i]), w.largest[i]), w.largest[i])
        # A jump to zero may miss by rounding, as in N - I - R.
        is_rounding = firing & (w.jumped[i] < 0.0) & (w.jumped[i] > -JUMP_ROUNDING * abs(y[i]))
        y[i] = where(is_rounding, 0.0, w.jumped[i])


@compiled
def _assign(w: Block, first: int, last: int) -> None:
    """Set `jumped` to the state after the event, as it would be without some `members`."""
    for i in range(w.n):
        w.probe[i] = w.jumped[i] = w.y_new[i]
    for place in range(first, last):
        w.probe[w.members[place]] = w.jumped[w.members[place]] = 0.0
    call(w.model_jump, w)


@inlined
def _tidy(w: Block, changed: Mask, depth: Rows) -> None:
    """Fail a state that is negative or has no value, and forget each lineage that is now empty."""
    y, overshoot, total = w.y_new, 2.0 * time_tolerance(w), lanes(0.0)
    for i in range(w.n_compartments):
        total += abs(y[i])
    cause = where(total < math.inf, lanes(0.0), _NOT_FINITE)
    for i in range(w.n_compartments):
        slack = overshoot * abs(w.slope_new[i]) + w.dip * w.floor[i] + 1e-15 * total
        cause = where(y[i] < -slack, _NEGATIVE, cause)
        y[i] = where(changed & (y[i] < 0.0) & (y[i] >= -slack), 0.0, y[i])
        w.largest[i] = where(changed, maximum(y[i], w.largest[i]), w.largest[i])
    w.cause = where(changed & (w.cause == 0.0), cause, w.cause)
    for k in range(w.n_lineages):
        places, empty = range(w.member_start[k], w.member_start[k + 1]), changed
        for place in places:
            empty &= y[w.members[place]] == 0.0
        depth[k] = where(empty, 0.0, depth[k])
        for place in places:
            w.largest[w.members[place]] = where(empty, 0.0, w.largest[w.members[place]])


@inlined
def _amend_return(w: Block, fired: Mask, time: Lanes) -> None:
    """A return at this very time is a state to start from, so it must lie after the jump."""
    left, history = bits(fired & (w.returns > 0.0)), w.history
    depth = w.depth_new if w.stiff else w.depth
    while left:
        lane = first_lane(left)
        left &= left - 1
        column = (int(element(w.returns, lane)) - 1) * w.stride + int(element(w.point, lane))
        first = column * (1 + w.n + w.n_lineages)
        if history[first] == element(time, lane):
            for i in range(w.n):
                history[first + 1 + i] = element(w.y_new[i], lane)
            for k in range(w.n_lineages):
                history[first + 1 + w.n + k] = element(depth[k], lane)
