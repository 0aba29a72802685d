"""Landing on the times at which a comparison in an event's condition changes.

Each comparison has a margin, which is positive on one side of it. A step in which the dense output
of a margin changes sign is taken back, and a stop is set just past that root. This repeats until a
step ends within a tolerance of the root, on its far side. So a condition is never judged between
the ends of a step, and no record need be kept of whether it held.
"""

import math

from episweep.kernel.cutoffs import SHORTEST_STEP, TRIGGER_TIME
from episweep.kernel.integrate.hermite import cubic, turning
from episweep.kernel.integrate.troughs import set_true_scale
from episweep.kernel.simd.block import call
from episweep.kernel.simd.lanes import bits, compiled, lanes, maximum, merged, minimum, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Rows

_BISECTIONS = 44


@merged
def locate_triggers(w: Block) -> None:
    """Take back a step that has gone well past a root. Set `crossed` where one ends at a root."""
    t, h, accepted, margins = w.t, w.h, w.accepted > 0.0, w.margins
    w.crossed = lanes(0.0)
    if not bits(accepted):
        return
    judge_conditions(w, t, w.y, w.slope, w.depth)
    for k in range(w.n_events):
        w.held[k] = w.holds[k]
    for j in range(w.n_margins):
        margins[4 * j], margins[4 * j + 1] = margins[4 * j + 2], margins[4 * j + 3]
    judge_conditions(w, t + h, w.y_new, w.slope_new, w.depth_new if w.stiff else w.depth)

    tolerance, wanted, crossed = time_tolerance(w), lanes(math.inf), accepted & ~accepted
    for j in range(w.n_margins):
        a, b = margins[4 * j], margins[4 * j + 2]
        da, db = h * margins[4 * j + 1], h * margins[4 * j + 3]
        side = where(a > 0.0, 1.0, -1.0)
        flips = accepted & (side * where(b > 0.0, 1.0, -1.0) < 0.0)
        if bits(flips):
            # A margin that only jumps has no slope to go by, so the step is halved.
            root = h * where((da == 0.0) & (db == 0.0), 0.5, _root(a, da, b, db))
            is_early = flips & (h - root > tolerance)
            wanted = where(is_early, minimum(root + 0.5 * tolerance, wanted), wanted)
            crossed |= flips
        # It may cross and come back within a step. If it comes near, land where it turns.
        turns = accepted & ~flips & (side * da < 0.0) & (side * db > 0.0)
        if bits(turns):
            x = turning(a, da, b, db)
            turns &= side * cubic(a, da, b, db, x) < 0.5 * minimum(abs(a), abs(b))
            turns &= minimum(x, 1.0 - x) * h > tolerance
            wanted = where(turns, minimum(x * h, wanted), wanted)
    again = wanted < math.inf
    w.stop = where(again, t + wanted, w.stop)
    w.accepted, w.crossed = lanes(accepted & ~again), lanes(crossed & ~again)
    # An event may be there to stop a compartment at zero. What is left after it is judged then.
    w.lowest = where(crossed, 0.0, w.lowest)


@compiled
def time_tolerance(w: Block) -> Lanes:
    """How far past a root a step may end."""
    usual = lanes(w.step) if w.step else w.h_next
    return maximum(max(TRIGGER_TIME * w.noise, 1e-12) * usual, 4.0 * SHORTEST_STEP * w.t)


@compiled
def judge_conditions(w: Block, t: Lanes, y: Rows, slope: Rows, depth: Rows) -> None:
    """Set `holds`, and the later half of `margins`, from a state at its true scale."""
    set_true_scale(w, depth, w.true_scale)
    w.probe_t = t
    for i in range(w.n):
        w.probe[i], w.jumped[i] = w.true_scale[i] * y[i], w.true_scale[i] * slope[i]
    call(w.model_conditions, w)


@compiled
def _root(a: Lanes, da: Lanes, b: Lanes, db: Lanes) -> Lanes:
    """Where a cubic leaves the side of zero on which it starts, by bisection."""
    x, width, starts_above = lanes(0.0), 0.5, a > 0.0
    for _ in range(_BISECTIONS):
        above = cubic(a, da, b, db, x + width) > 0.0
        x = where((above & starts_above) | (~above & ~starts_above), x + width, x)
        width *= 0.5
    return x
