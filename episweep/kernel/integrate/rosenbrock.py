"""One step of a Rosenbrock method, for stiff points: RODAS, of order 4, by Hairer and Wanner."""

import numpy as np

from episweep.kernel.layout import MAX_FOLDS, NO_TREND, TOLERANCE
from episweep.kernel.simd.block import Block, call
from episweep.kernel.simd.elementary import exp
from episweep.kernel.simd.lanes import lanes, maximum, merged, minimum, where
from episweep.kernel.simd.linear import factorise, substitute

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
# The method's cubic through the step.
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


@merged
def stiff_step(w: Block) -> None:
    """Like the explicit step, it works with each strain's exponential trend taken out."""
    n, core, t = w.n, w.core, w.t
    h = maximum(w.h, 1e-200)
    per_h = 1.0 / h
    y, probe, rate, growth, scale = w.y, w.probe, w.probe_rate, w.growth, w.scale
    stages, drift, inverse = w.work, w.work + 6 * n, w.work + 7 * n
    w.probe_t = t
    for i in range(n):
        probe[i] = y[i]
        # Scaled, so that pivoting cannot mix a trough's digits with those of a large compartment.
        scale[i] = abs(y[i]) + w.floor[i]
    call(w.model_rates, w)
    call(w.model_jacobian, w)
    for strain in range(w.n_strains):
        first, last = w.strain_start[strain], w.strain_start[strain + 1]
        change, size, gross = lanes(0.0), lanes(0.0), lanes(0.0)
        for i in range(first, last):
            change += rate[i]
            size += abs(y[i])
            for j in range(n):
                gross += abs(w.jacobian[i * n + j] * y[j])
        # An absent strain must weigh less than any host, or pivoting would seed it with noise.
        size += where(change == 0.0, 1e-280, 1e-250)
        # At rest the change is rounding noise, which a long step would blow up into a trend.
        trend, limit = where(abs(change) < 1e-14 * gross, 0.0, change / size), MAX_FOLDS * per_h
        trend = where(abs(trend) > NO_TREND * limit, 0.0, minimum(maximum(trend, -limit), limit))
        for i in range(first, last):
            growth[i] = trend
            scale[i] = abs(y[i]) + 1e-20 * size

    for i in range(n):
        inverse[i] = 1.0 / scale[i]
        derivatives, row = w.jacobian + i * n, w.matrix + i * n
        total = w.time_rate[i]
        for j in range(n):
            row[j] = -derivatives[j] * scale[j] * inverse[i]
            if j < core:
                total += derivatives[j] * growth[j] * y[j]
        row[i] += per_h * (1 / _GAMMA)
        if i < core:
            row[i] += growth[i]
            total -= growth[i] * rate[i]
        drift[i] = total
    factorise(w, n)

    detrended, grown = w.y_new, w.slope_new
    for stage in range(6):
        own = stages + stage * n
        for i in range(n):
            value, side = lanes(0.0), lanes(0.0)
            for j in range(stage):
                value += _STATE[5 * stage + j] * stages[j * n + i]
                side += _SIDE[5 * stage + j] * stages[j * n + i]
            probe[i] = detrended[i] = y[i] + value * scale[i]
            own[i] = side * per_h
        for strain in range(w.n_strains):
            first, last = w.strain_start[strain], w.strain_start[strain + 1]
            factor = exp(growth[first] * h * _NODES[stage])
            for i in range(first, last):
                grown[i] = factor
                probe[i] *= factor
        if stage:
            w.probe_t = t + _NODES[stage] * h
            call(w.model_rates, w)
        for i in range(n):
            side = rate[i]
            if i < core:
                side = side / grown[i] - growth[i] * detrended[i]
            own[i] += (side + _TIME_WEIGHTS[stage] * h * drift[i]) * inverse[i]
        substitute(w, n, own)

    for i in range(n):
        w.defect[i] = stages[5 * n + i] * scale[i]
        detrended[i] += w.defect[i]
    call(w.model_measure, w)
    # Rounding in the rates grows with the step, and no shorter step would remove it.
    speed = lanes(0.0)
    for i in range(n):
        speed = maximum(abs(w.jacobian[i * n + i]), speed)
    rounding = maximum(minimum(1e-15 * speed * h, 1e-4) * (1.0 / w.settings[TOLERANCE]), 1.0)
    w.error /= rounding * rounding
    # The rates at a stiff state magnify its error, so the slopes come from the method's cubic.
    for i in range(n):
        bow, skew = lanes(0.0), lanes(0.0)
        for j in range(5):
            bow += _BOW[j] * stages[j * n + i]
            skew += _SKEW[j] * stages[j * n + i]
        rise = detrended[i] - y[i]
        w.slope[i] = (rise + bow * scale[i]) * per_h
        arriving = (rise - (bow + skew) * scale[i]) * per_h
        if i < core:
            w.slope[i] += growth[i] * y[i]
            w.y_new[i] = detrended[i] * grown[i]
            arriving = arriving * grown[i] + growth[i] * w.y_new[i]
        w.slope_new[i] = arriving
