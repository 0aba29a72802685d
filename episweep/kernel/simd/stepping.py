"""The parts of a looped step that no model changes: its Lawson factors, and its error."""

from episweep.kernel.cutoffs import FILLING_FLOOR, MAX_FOLDS, NO_TREND, TINY
from episweep.kernel.simd.elementary import exp
from episweep.kernel.simd.lanes import lanes, maximum, merged, minimum, rough_inverse, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes, Rows


@merged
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


@merged
def apply_trends(w: Block, time: Lanes) -> None:
    """Take `probe` from the variables of the step to the compartments, some time into it."""
    w.probe_t, probe = w.t + time, w.probe
    for strain in range(w.n_strains):
        first = w.strain_start[strain]
        w.lawson_factor[first] = factor = exp(w.growth[first] * time)
        for i in range(first, w.strain_start[strain + 1]):
            probe[i] *= factor


@merged
def remove_trends(w: Block, rates: Rows) -> None:
    """Take the rates at `probe` back to the variables of the step."""
    probe = w.probe
    for strain in range(w.n_strains):
        first = w.strain_start[strain]
        trend, inverse = w.growth[first], 1.0 / w.lawson_factor[first]
        for i in range(first, w.strain_start[strain + 1]):
            rates[i] = (rates[i] - trend * probe[i]) * inverse


@merged
def end_step(w: Block) -> None:
    judge(w)
    for strain in range(w.n_strains):
        first = w.strain_start[strain]
        trend, factor = w.growth[first], w.lawson_factor[first]
        for i in range(first, w.strain_start[strain + 1]):
            w.y_new[i] = w.probe[i]
            w.slope_new[i] = w.slope_new[i] * factor + trend * w.probe[i]


@merged
def judge(w: Block) -> None:
    """The error of a step against the tolerance, and how far below zero it went."""
    error = lanes(0.0)
    for i in range(w.n):
        ratio = w.defect[i] * rough_inverse(maximum(abs(w.y[i]), abs(w.y_new[i])) + w.floor[i])
        error += ratio * ratio
    w.error, w.lowest = error * (1.0 / (w.tolerance * w.tolerance)), deepest_dip(w)


@merged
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
