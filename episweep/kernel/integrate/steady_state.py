"""Whether a point is on its way to rest.

Newton's method finds an equilibrium near the state. It counts only if it is stable and the whole
of the remaining path lies where the equations are nearly linear, so that nothing can divert it.
"""

import math

from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.layout import ARRIVING, ARRIVING_NEUTRAL, RTOL, STABLE, UNSTABLE
from episweep.kernel.simd.block import Block, Rows, call
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import (
    Lanes,
    Mask,
    bits,
    compiled,
    inlined,
    lanes,
    maximum,
    merged,
    minimum,
    sqrt,
    where,
)
from episweep.kernel.simd.linear import factorise, substitute
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Cause

# The remaining path may stray this far from the equilibrium, relative to each compartment.
_REACH = 0.1
# The nonlinear terms may amount to this share of the linear ones.
_BEND = 0.25
# Stands in for zero, where slopes such as that of I^0.5 or I/(S + I) have no value.
_TRACE = 1e-60
_UNDERFLOW = float(Cause.underflow)


@merged
def settle(w: Block) -> None:
    """Set `speed` and `rest` for each listed point, and `resting` and `reach` if it is arriving."""
    for first in range(0, w.count, WIDTH):
        filled = min(WIDTH, w.count - first)
        for lane in range(WIDTH):
            load_point(w, w.points[first + min(lane, filled - 1)], lane)
        found = _find_rest(w)
        if bits(found):
            _judge_rest(w, found)
        for lane in range(filled):
            store_point(w, w.points[first + lane], lane)


@inlined
def _pull(w: Block, total: int) -> Lanes:
    """How hard a conserved total is pulled back to its value."""
    norm = lanes(1e-300)
    for j in range(w.m):
        weight = w.totals[total * w.m + j]
        norm += weight * weight * w.scale[j] * (w.largest[j] > 0.0)
    return w.speed / norm


@inlined
def _pull_back(w: Block, move: Rows) -> None:
    """Undo what holding a compartment at zero has added to each total."""
    for k in range(w.n_totals):
        excess = lanes(0.0)
        for j in range(w.m):
            excess += w.totals[k * w.m + j] * (w.probe[j] - w.y[j])
        excess *= _pull(w, k)
        for i in range(w.m):
            move[i] -= w.totals[k * w.m + i] * excess * (w.largest[i] > 0.0)


@compiled
def _linearise(w: Block, shift: Lanes) -> None:
    """Factorise shift - J at `w.probe`, scaled, with the immovable directions made stable."""
    n, m, scale, matrix = w.n, w.m, w.scale, w.matrix
    inverse, speed = w.work, w.speed
    for i in range(m):
        inverse[i] = 1.0 / scale[i]
        # A compartment that has always been empty stays so, however fast it could grow.
        used = w.largest[i] > 0.0
        for j in range(m):
            matrix[i * m + j] = where(used, -w.jacobian[i * n + j] * scale[j] * inverse[i], 0.0)
        matrix[i * m + i] += shift + where(used, 0.0, speed)
    # Pulling each conserved total back to its value moves its eigenvalue from zero to -speed.
    for k in range(w.n_totals):
        weights, pull = k * m, _pull(w, k)
        for i in range(m):
            weight = w.totals[weights + i] * pull * (w.largest[i] > 0.0)
            for j in range(m):
                matrix[i * m + j] += weight * w.totals[weights + j] * scale[j]
    factorise(w, m)


@compiled
def _find_rest(w: Block) -> Mask:
    """Newton's method from the state, into `w.resting`. Gives the lanes where it converged."""
    n, m = w.n, w.m
    y, z, probe, scale, largest = w.y, w.resting, w.probe, w.scale, w.largest
    inverse, now, move = w.work, w.work + n, w.work + 2 * n
    w.probe_t = w.mid = w.t
    for i in range(n):
        probe[i] = y[i]
    call(w.model_rates, w)
    call(w.model_jacobian, w)
    speed = lanes(0.0)
    for i in range(m):
        for j in range(i + 1):
            speed = maximum(abs(w.jacobian[i * n + j] * w.jacobian[j * n + i]), speed)
        now[i], z[i] = w.probe_rate[i], abs(y[i])
        scale[i] = abs(y[i]) + 1e-250
        if i >= w.core:
            scale[i] += 1e-6 * w.relative_floor[i] * largest[i]
        if i < w.core or (w.breeding and w.stock[i * n + i]):
            lost = (abs(y[i]) < 1e-290) & (largest[i] > 0.0) & (w.jacobian[i * n + i] > 0.0)
            w.cause = where(lost, _UNDERFLOW, w.cause)
    w.speed = minimum(sqrt(speed), 1e100) + 1e-9 / (w.t + 1e-9)
    w.rest = lanes(0.0)

    # Each iteration is an implicit Euler step far longer than the time so far. Along a line of
    # equilibria, where Newton's own step has no value, it goes where the flow would.
    shift = 1e-5 / (w.t + 1e-9)
    if w.trending:
        w.probe_t = w.mid = lanes(LATE)
    searching, found = w.t >= 0.0, w.t < 0.0
    for iteration in range(10):
        if iteration or w.trending:
            call(w.model_rates, w)
            call(w.model_jacobian, w)
        _linearise(w, shift)
        for i in range(m):
            move[i] = w.probe_rate[i] * inverse[i]
        _pull_back(w, move)
        substitute(w, m, move)
        moved, away = lanes(0.0), lanes(0.0)
        for i in range(m):
            moved += abs(move[i])
            landed = probe[i] + move[i] * scale[i]
            probe[i] = z[i] = where(searching, maximum(landed, _TRACE * abs(y[i])), z[i])
            # Only a rise shows that the root is far: any fall may be on the way to zero.
            away = maximum((z[i] - y[i]) / (scale[i] + 1e-3 * largest[i] * (i >= w.core)), away)
        found |= searching & (moved < 1e-8)
        searching &= (moved >= 1e-8) & (moved < math.inf) & (away < 1.0)
        if not bits(searching):
            break
    return found


@compiled
def _judge_rest(w: Block, found: Mask) -> None:
    n, m = w.n, w.m
    y, z, probe, scale, largest = w.y, w.resting, w.probe, w.scale, w.largest
    inverse, now, bend, offset, pull = w.work, w.work + n, w.work + 2 * n, w.defect, w.slope_new
    excess, distance = w.work + 3 * n, lanes(0.0)
    for i in range(m):
        gone = z[i] <= 1e-7 * abs(y[i]) + 1e-14 * largest[i] * (i >= w.core)
        probe[i] = where(gone, _TRACE * abs(y[i]), z[i])
        z[i] = where(gone, 0.0, z[i])
        scale[i] = where(gone, largest[i] + 1e-250, z[i])
        offset[i] = (y[i] - z[i]) / scale[i]
        distance = maximum(abs(offset[i]), distance)
    found &= distance < _REACH
    if not bits(found):
        return
    call(w.model_jacobian, w)

    # What is left of the offset once the linear terms have accounted for the present rates.
    shift = 1e-5 / (w.t + 1e-9)
    _linearise(w, shift)
    for i in range(m):
        total = lanes(0.0)
        for j in range(m):
            total += w.jacobian[i * n + j] * (y[j] - z[j])
        pull[i] = total * inverse[i] * (largest[i] > 0.0)
        bend[i] = now[i] * inverse[i] - pull[i]
        excess[i] = bend[i]
    substitute(w, m, bend)
    bent = lanes(0.0)
    for i in range(m):
        bent = maximum(bent, abs(bend[i]))
    straight = bent <= _BEND * distance + 10.0 * w.settings[RTOL]
    # A vanishing strain is held to its own size, however small that is. It is solved for alone,
    # or the rounding error of the other compartments would swamp it.
    for strain in range(w.n_strains):
        first, last = w.strain_start[strain], w.strain_start[strain + 1]
        size, bent = lanes(0.0), lanes(0.0)
        for i in range(m):
            bend[i] = where(z[i] == 0.0, excess[i], 0.0) if first <= i < last else lanes(0.0)
        substitute(w, m, bend)
        for i in range(first, last):
            size += where(z[i] == 0.0, abs(y[i]), 0.0)
            bent += where(z[i] == 0.0, abs(bend[i]) * scale[i], 0.0)
        straight &= bent <= _BEND * size
    if bits(found & straight):
        _follow(w, found & straight, offset, pull)


@compiled
def _follow(w: Block, asked: Mask, offset: Rows, pull: Rows) -> None:
    """Follow the linearised flow over times that double, by squaring its one-step matrix.

    That matrix, a Cayley transform of J, has powers that shrink just where J is stable.
    """
    m, speed = w.m, w.speed
    _linearise(w, 2.0 * speed)
    # Kept transposed and less the identity, so that slow modes keep their digits.
    flow, spare = w.flow, w.matrix
    for j in range(m):
        column = flow + j * m
        for i in range(m):
            column[i] = 0.0
        column[j] = 4.0 * speed
        substitute(w, m, column)
        column[j] -= 2.0

    reach, swing, time = lanes(0.0), lanes(0.0), 1.0 / speed
    change, norm = lanes(0.0), lanes(0.0)
    going, stable = asked, asked & ~asked
    for _ in range(44):
        norm = lanes(0.0)
        for i in range(m):
            there, turning, row = offset[i], pull[i], lanes(0.0)
            for j in range(m):
                entry = flow[j * m + i]
                there += entry * offset[j]
                turning += entry * pull[j]
                row += abs(entry + (1.0 if i == j else 0.0))
            norm = maximum(norm, row)
            reach = where(going, maximum(maximum(abs(there), abs(offset[i])), reach), reach)
            swing = where(going, maximum(time * abs(turning), swing), swing)
        stable |= going & (norm < 0.7)
        going &= (norm >= 0.7) & (norm < 1e100)
        if not bits(going):
            break
        change = lanes(0.0)
        for i in range(m):
            for j in range(m):
                total = flow[i * m + j]
                for k in range(m):
                    total += flow[i * m + k] * flow[k * m + j]
                change += abs(total)
                spare[i * m + j] = total + flow[i * m + j]
        flow, spare, time = spare, flow, 2.0 * time

    neutral = going & (change < 0.02 * norm)
    # Weak damping yields to small cubic terms, so a ringing path must be all the closer.
    close = (reach < _REACH) & (neutral | (reach * swing < 0.02))
    arriving = where(stable, ARRIVING, ARRIVING_NEUTRAL)
    w.rest = where(stable | neutral, where(close, arriving, STABLE), where(asked, UNSTABLE, 0.0))
    w.reach = reach
