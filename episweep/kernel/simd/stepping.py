"""The parts of a looped step that no model changes: its Lawson factors, and its error."""

from episweep.kernel.cutoffs import FILLING_FLOOR, MAX_FOLDS, NO_TREND, TINY
from episweep.kernel.simd.elementary import exp
from episweep.kernel.simd.lanes import (
    compiled,
    inlined,
    lanes,
    maximum,
    merged,
    minimum,
    rough_inverse,
    where,
)
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Rows


@compiled
def begin_step(w: Block, first_stage: Rows) -> None:
    """Find each strain's trend, which stands in its first row of `growth`."""
    limit = 0.94 * MAX_FOLDS * rough_inverse(w.h + TINY)
    for strain in range(w.n_strains):
        first, last = w.strain_start[strain], w.strain_start[strain + 1]
        change, size = lanes(0.0), lanes(TINY)
        for i in range(first, last):
            change += w.slope[i]
            size += w.y[i]
        trend = change / size
        # Growth as fast as that is no trend: the strain is being seeded from outside.
        trend = where(trend > NO_TREND * limit, 0.0, minimum(maximum(trend, -limit), limit))
        w.growth[first] = trend
        for i in range(first, last):
            first_stage[i] = w.slope[i] - trend * w.y[i]
    for i in range(w.core, w.n):
        first_stage[i] = w.slope[i]


@compiled
def trend_factor(w: Block, part: int, time: Lanes) -> Lanes:
    """What a strain's trend multiplies it by, some time into the step. Other parts have none."""
    w.probe_t = w.t + time
    if part >= w.n_strains:
        return lanes(1.0)
    first = w.strain_start[part]
    factor = exp(w.growth[first] * time)
    # Were the inverse taken where it is used, LLVM would divide in each turn of that loop.
    w.inverse_scale[first] = 1.0 / factor
    return factor


@merged
def remove_trends(w: Block, rates: Rows) -> None:
    """Take the rates at `probe` back to the variables of the step."""
    probe = w.probe
    for strain in range(w.n_strains):
        first = w.strain_start[strain]
        trend, inverse = w.growth[first], w.inverse_scale[first]
        for i in range(first, w.strain_start[strain + 1]):
            rates[i] = (rates[i] - trend * probe[i]) * inverse


@compiled
def end_step(w: Block, weight: Lanes) -> None:
    """Give the state at `probe`, its slope and its error, in which the last stage has `weight`."""
    error = lanes(0.0)
    for part in range(w.n_strains + 2):
        first, trend, inverse = w.strain_start[part], lanes(0.0), lanes(1.0)
        if part < w.n_strains:
            trend, inverse = w.growth[first], w.inverse_scale[first]
        factor = 1.0 / inverse
        for i in range(first, w.strain_start[part + 1]):
            new, slope = w.probe[i], w.slope_new[i]
            error = _worst(w, i, w.defect[i] + weight * slope, new * inverse, error)
            w.y_new[i], w.slope_new[i] = new, slope * factor + trend * new
    _give_verdict(w, error)


@merged
def judge(w: Block) -> None:
    """The same for a step that has set `y_new` and `defect`."""
    error = lanes(0.0)
    for i in range(w.n):
        error = _worst(w, i, w.defect[i], w.y_new[i], error)
    _give_verdict(w, error)


@inlined
def _worst(w: Block, i: int, defect: Lanes, new: Lanes, error: Lanes) -> Lanes:
    """Each variable is held to the tolerance. A sum of squares would tighten with the groups."""
    ratio = abs(defect) * rough_inverse(maximum(abs(w.y[i]), abs(new)) + w.floor[i])
    return maximum(ratio, error) + 0.0 * ratio  # a maximum would drop NaN


@merged
def _give_verdict(w: Block, error: Lanes) -> None:
    w.error, w.lowest = error * error * (1.0 / (w.tolerance * w.tolerance)), deepest_dip(w)


@compiled
def deepest_dip(w: Block) -> Lanes:
    lowest = lanes(0.0)
    for strain in range(w.n_strains):
        least, size = lanes(0.0), lanes(0.0)
        for i in range(w.strain_start[strain], w.strain_start[strain + 1]):
            least, size = minimum(w.y_new[i], least), size + w.y_new[i]
        lowest = minimum(least + FILLING_FLOOR * size, lowest)
    for i in range(w.core, w.n_compartments):
        lowest = minimum(w.y_new[i] + w.dip * w.floor[i], lowest)
    return lowest
