"""One step of a Rosenbrock method, for stiff points: RODAS, of order 4, by Hairer and Wanner."""

import math

import numpy as np

from episweep.kernel.cutoffs import (
    LEAST_SCALE,
    LINEAGE_FLOOR,
    MAX_IMPLICIT_FOLDS,
    NO_TREND,
    ROUNDING,
)
from episweep.kernel.simd.block import call
from episweep.kernel.simd.elementary import exp
from episweep.kernel.simd.lanes import inlined, lanes, maximum, merged, minimum, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.linear import factorise, substitute
from episweep.kernel.simd.protocols import Lanes

ERROR_ORDER, ALLOWANCE = 4, 0.1

_GAMMA = 0.25
_NODES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
_TIME_WEIGHTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
# The weights of the earlier stages in a stage's state, and in its right-hand side.
_STATE = np.array(
    [
        [0, 0, 0, 0, 0],
        [1.544, 0, 0, 0, 0],
        [0.9466785280815826, 0.2557011698983284, 0, 0, 0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0],
        [*_FIFTH, 0],
        [*_FIFTH, 1],
    ]
).ravel()
_SIDE = np.array(
    [
        [0, 0, 0, 0, 0],
        [-5.6688, 0, 0, 0, 0],
        [-2.430093356833875, -0.2063599157091915, 0, 0, 0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0],
        [
            8.083246795921522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ],
    ]
).ravel()
# The method's dense output, a cubic through the step.
_BOW = np.array(
    [
        10.12623508344586,
        -7.487995877610167,
        -34.80091861555747,
        -7.992771707568823,
        1.025137723295662,
    ]
)
_SKEW = np.array(
    [
        -0.6762803392801253,
        6.087714651680015,
        16.43084320892478,
        24.76722511418386,
        -6.594389125716872,
    ]
)


@inlined
def _take_out_trends(w: Block, h: Lanes) -> None:
    """Set each variable's `growth`, `drain` and `scale`, given the rates and their Jacobian.

    A Lawson factor can take only some e-folds out of one step. The trend of a lineage that is
    scaled up goes into its depth instead, which has no such limit. The factor also takes out the
    trend's own change, as the last step showed it. While the susceptibles return at a steady rate,
    that leaves nothing for the method to follow.
    """
    n, y, per_h = w.n, w.y, 1.0 / h
    for i in range(n):
        w.growth[i] = w.drain[i] = w.curve[i] = 0.0
        # Scaled, so that pivoting cannot mix a trough's digits with those of a large compartment.
        w.scale[i] = abs(y[i]) + (w.floor[i] if i >= w.core else lanes(math.inf))
    for k in range(w.n_lineages):
        places = range(w.member_start[k], w.member_start[k + 1])
        change, size, gross, bred = lanes(0.0), lanes(0.0), lanes(0.0), lanes(0.0)
        for place in places:
            i = w.members[place]
            change += w.probe_rate[i] - (w.growth[i] + w.drain[i]) * y[i]
            size += abs(y[i])
            for j in range(n):
                gross += abs(w.jacobian[i * n + j] * y[j])
            for other in places:
                bred += w.jacobian[i * n + w.members[other]] * y[w.members[other]]
        # An absent lineage must weigh less than any host, or pivoting would seed it with noise.
        absent = (size == 0.0) & (change == 0.0)
        size += where(absent, 1e-30 * LEAST_SCALE, LEAST_SCALE)
        # At rest the change is rounding noise, which a long step would blow up into a trend.
        resting = abs(change) < ROUNDING * gross
        trend, bend = where(resting, 0.0, change / size), w.bend[k]
        w.bend[k] = bend = where(resting | ~(abs(bend) * h * h < 2 * MAX_IMPLICIT_FOLDS), 0.0, bend)
        drain = where(w.depth[k] > 0.0, minimum(trend, w.depth[k] * per_h), 0.0)
        w.depth_new[k] = maximum(w.depth[k] - drain * h, 0.0)
        trend, limit = trend - drain, MAX_IMPLICIT_FOLDS * per_h
        held = where(abs(trend) > NO_TREND * limit, 0.0, minimum(maximum(trend, -limit), limit))
        # An implicit step damps whatever is far too fast for it, growth too, and sees no error in
        # that. So what breeds by itself keeps its whole trend, and a step that is too long fails.
        trend = where((trend > limit) & (bred > 0.5 * trend * size), trend, held)
        w.trend[k] = trend
        for place in places:
            i = w.members[place]
            w.growth[i] += trend
            w.drain[i] += drain
            w.curve[i] += bend
            if i >= w.core:  # one such step can take a lineage far below the floor of its burst
                w.floor[i] = where(absent, w.floor[i], minimum(LINEAGE_FLOOR * size, w.floor[i]))
                w.scale[i] = abs(y[i]) + w.floor[i]
            own = minimum(abs(y[i]) + 1e-20 * size, w.scale[i])
            w.scale[i] = own if i < w.core else where(absent, own, w.scale[i])


@inlined
def _set_lawson_factors(w: Block, time: Lanes) -> None:
    for i in range(w.n):
        w.lawson_factor[i] = 1.0
    for k in range(w.n_lineages):
        factor = exp((w.trend[k] + 0.5 * w.bend[k] * time) * time)
        for place in range(w.member_start[k], w.member_start[k + 1]):
            w.lawson_factor[w.members[place]] *= factor


@inlined
def _note_bends(w: Block, per_h: Lanes) -> None:
    """Keep how fast each lineage's trend has changed, beyond that of the lineages around it."""
    trusted = w.error * w.strictness * w.strictness < 1e4
    for i in range(w.n):
        w.curve[i] = 0.0
    for k in range(w.n_lineages):
        places = range(w.member_start[k], w.member_start[k + 1])
        change, size, change_new, size_new = lanes(0.0), lanes(0.0), lanes(0.0), lanes(0.0)
        for place in places:
            i = w.members[place]
            change, size = change + w.slope[i], size + w.y[i]
            change_new += w.slope_new[i] - w.curve[i] * w.y_new[i]
            size_new += w.y_new[i]
        turn = change_new / size_new - change / size
        turn = where(trusted & (abs(turn) < math.inf), turn, 0.0)
        w.bend[k] = where(w.h > 0.0, turn * per_h, w.bend[k])
        for place in places:
            w.curve[w.members[place]] += turn


@merged
def stiff_step(w: Block) -> None:
    """Like the explicit step, it works with exponential trends taken out."""
    n, t = w.n, w.t
    h = maximum(w.h, 1e-200)
    per_h = 1.0 / h
    y, probe, rate, growth, scale = w.y, w.probe, w.probe_rate, w.growth, w.scale
    stages, inverse, factor = w.stages, w.inverse_scale, w.lawson_factor
    w.probe_t = t
    for i in range(n):
        probe[i], factor[i] = y[i], 1.0
    call(w.model_rates, w)
    call(w.model_jacobian, w)
    _take_out_trends(w, h)

    for i in range(n):
        inverse[i] = 1.0 / scale[i]
        derivatives, row = w.jacobian + i * n, w.matrix + i * n
        drift = w.time_rate[i] - growth[i] * rate[i] - w.curve[i] * y[i]
        for j in range(n):
            row[j] = -derivatives[j] * scale[j] * inverse[i]
            drift += derivatives[j] * growth[j] * y[j]
        row[i] += per_h * (1 / _GAMMA) + growth[i] + w.drain[i]
        w.drift[i] = drift
    factorise(w, n)

    detrended = w.y_new
    for stage in range(6):
        own = stages + stage * n
        if 0 < stage < 5:  # the last two stages are at one time
            _set_lawson_factors(w, h * _NODES[stage])
        for i in range(n):
            value, side = lanes(0.0), lanes(0.0)
            for j in range(stage):
                value += _STATE[5 * stage + j] * stages[j * n + i]
                side += _SIDE[5 * stage + j] * stages[j * n + i]
            detrended[i] = y[i] + value * scale[i]
            probe[i], own[i] = detrended[i] * factor[i], side * per_h
        if stage:
            w.probe_t = t + _NODES[stage] * h
            call(w.model_rates, w)
        for i in range(n):
            trend = growth[i] + w.drain[i] + _NODES[stage] * h * w.curve[i]
            side = rate[i] / factor[i] - trend * detrended[i]
            own[i] += (side + _TIME_WEIGHTS[stage] * h * w.drift[i]) * inverse[i]
        substitute(w, n, own)

    for i in range(n):
        w.defect[i] = stages[5 * n + i] * scale[i]
        detrended[i] += w.defect[i]
    call(w.model_measure, w)
    # Rounding in the rates grows with the step, and no shorter step would remove it.
    speed = lanes(0.0)
    for i in range(n):
        speed = maximum(abs(w.jacobian[i * n + i]), speed)
    rounding = maximum(minimum(1e-15 * speed * h, 1e-4) * (1.0 / w.tolerance) * w.strictness, 1.0)
    w.error /= rounding * rounding
    # The rates at a stiff state magnify its error, so the slopes come from the dense output.
    for i in range(n):
        bow, skew = lanes(0.0), lanes(0.0)
        for j in range(5):
            bow += _BOW[j] * stages[j * n + i]
            skew += _SKEW[j] * stages[j * n + i]
        rise, trend = detrended[i] - y[i], growth[i] + w.drain[i]
        w.slope[i] = (rise + bow * scale[i]) * per_h + trend * y[i]
        w.y_new[i] = detrended[i] * factor[i]
        arriving = (rise - (bow + skew) * scale[i]) * per_h * factor[i]
        w.slope_new[i] = arriving + (trend + h * w.curve[i]) * w.y_new[i]
    _note_bends(w, per_h)
    # A longer step would outrun the Lawson factor and fail, so the error is made to forbid it.
    for k in range(w.n_lineages):
        share = (abs(w.trend[k]) + abs(w.bend[k]) * h) * h * (1 / MAX_IMPLICIT_FOLDS)
        share = minimum(share * share, 0.9)
        w.error = maximum(share * share * share * share / (w.strictness * w.strictness), w.error)
