"""Tiny values: the scaling of lineages in a trough, and the floors of the error control.

A lineage that has become too small to bear on anything obeys equations that are homogeneous in it.
So it can be multiplied by any factor, whose logarithm is kept as its `depth`, and never underflows.
"""

import math

from episweep.kernel.cutoffs import (
    FILLING_FLOOR,
    HOMOGENEOUS,
    LAST_TROUGH,
    LEAST_SCALE,
    LIFT,
    LINEAGE_FLOOR,
    ROUNDING,
    TINY,
    TROUGH,
)
from episweep.kernel.simd.block import call
from episweep.kernel.simd.elementary import exp, log
from episweep.kernel.simd.lanes import bits, compiled, inlined, lanes, maximum, minimum, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Mask, Rows


@inlined
def rescale_lineages(w: Block, running: Mask) -> Mask:
    """Keep each lineage within the range of a float, and set `size`. Gives the lanes changed."""
    changed = running & ~running
    for k in range(w.n_lineages):
        size = lanes(0.0)
        for place in range(w.member_start[k], w.member_start[k + 1]):
            size += abs(w.y[w.members[place]])
        w.size[k] = size
        tiny = running & (size > 0.0) & ((size < TROUGH) | (w.depth[k] > 0.0))
        if bits(tiny):
            changed |= _rescale(w, k, tiny)
        w.recent[k] = maximum(w.size[k], w.recent[k])
    return changed


@compiled
def _rescale(w: Block, k: int, tiny: Mask) -> Mask:
    around = lanes(1.0)
    for other in range(k):
        if w.encloses[other * w.n_lineages + k]:
            around = minimum(w.size[other], around)
    share, depth = w.size[k] / around, w.depth[k]
    places = range(w.member_start[k], w.member_start[k + 1])

    # An inflow from outside does not scale with it, so it must stand at its true size.
    _rates_with(w, k, 0.0)
    fed = tiny & ~tiny
    for place in places:
        fed |= tiny & (w.probe_rate[w.members[place]] > 0.0)
    sinking = tiny & ~fed & (share < TROUGH)
    if bits(sinking):
        _rates_with(w, k, 1.0)
        for place in places:
            w.unscaled_rate[w.members[place]] = w.probe_rate[w.members[place]]
        _rates_with(w, k, LIFT)
        gap, gross = lanes(0.0), lanes(0.0)
        for place in places:
            i = w.members[place]
            gap += abs(w.probe_rate[i] * (1 / LIFT) - w.unscaled_rate[i])
            gross += abs(w.unscaled_rate[i])
        sinking &= (gap <= HOMOGENEOUS * gross) | (share < LAST_TROUGH)

    changed = sinking | (tiny & (depth > 0.0) & (fed | (share > TROUGH * LIFT * LIFT)))
    if bits(changed):
        folds = where(fed, -depth, maximum(log(TROUGH * LIFT / share), -depth))
        factor = where(changed, exp(folds), 1.0)
        w.depth[k], w.size[k] = where(changed, depth + folds, depth), w.size[k] * factor
        for place in places:
            w.y[w.members[place]] *= factor
    return changed


@compiled
def _rates_with(w: Block, k: int, factor: float) -> None:
    """Set `probe_rate` to the rates with one lineage multiplied by a factor."""
    w.probe_t = w.t
    for i in range(w.n):
        w.probe[i] = w.y[i]
    for place in range(w.member_start[k], w.member_start[k + 1]):
        w.probe[w.members[place]] *= factor
    call(w.model_rates, w)


@compiled
def set_true_scale(w: Block, depth: Rows, factors: Rows) -> None:
    """The factors that take each variable from its stored size to its true one."""
    for i in range(w.n):
        factors[i] = 1.0
    for k in range(w.n_lineages):
        if bits(depth[k] > 0.0):
            factor = where(depth[k] > 0.0, exp(-depth[k]), 1.0)
            for place in range(w.member_start[k], w.member_start[k + 1]):
                factors[w.members[place]] *= factor


@inlined
def set_floors(w: Block) -> Lanes:
    """Update `largest` and `floor`. Gives the sum of the compartments' largest values."""
    y, largest, kin, total = w.y, w.largest, w.kin, lanes(0.0)
    for i in range(w.n):
        largest[i], kin[i] = maximum(abs(y[i]), largest[i]), math.inf
        if i < w.m:
            total += largest[i]
    for k in range(w.n_lineages):
        size = where(w.size[k] > 0.0, w.size[k], math.inf)
        for place in range(w.member_start[k], w.member_start[k + 1]):
            kin[w.members[place]] = minimum(size, kin[w.members[place]])
    for i in range(w.core):
        # The far end of an empty chain starts as a high power of t, which no step gets right to
        # a relative tolerance.
        filling = ((y[i] >= largest[i]) | (y[i] <= 0.0)) & (kin[i] < math.inf)
        w.floor[i] = where(filling, FILLING_FLOOR * kin[i], 0.0) + TINY
    stalled = (w.h_next > 0.0) & (w.h_next < 1e-7 * w.t + 1e-13)
    for i in range(w.core, w.n):
        # A jump in the rate of an empty compartment defeats a relative tolerance at any step.
        least = where(stalled & (largest[i] == 0.0), 1e-6, ROUNDING) * total + LEAST_SCALE
        floor = w.relative_floor[i] * largest[i] + least
        w.floor[i] = minimum(LINEAGE_FLOOR * kin[i] + TINY, floor)
    return total
