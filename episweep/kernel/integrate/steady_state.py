"""Whether a point is on its way to rest.

Newton's method finds an equilibrium near the state. It counts only if it is stable and the whole
of the remaining path lies where the equations are nearly linear, so that nothing can divert it.
"""

import math
from enum import IntEnum

from episweep.kernel.cutoffs import (
    BALANCED,
    BEND,
    CONVERGED,
    EMPTIED,
    LEAST_SCALE,
    LOST,
    REACH,
    RINGING_REACH,
    ROUNDING,
    TINY,
    TRACE,
)
from episweep.kernel.integrate.transfer import load_point, store_point
from episweep.kernel.simd.block import call
from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import (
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
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.linear import factorise, substitute
from episweep.kernel.simd.protocols import Lanes, Mask, Rows
from episweep.model.symbolic.timing import LATE
from episweep.outcomes import Cause


class Rest(IntEnum):
    """What `settle` has found."""

    moving = 0
    arriving = 1
    # The equilibrium is one of a line of them, as at the end of a closed outbreak.
    arriving_on_line = 2
    # Screening has not ruled it out. The full test then gives one of the others.
    possible = 3


_ARRIVING, _ON_LINE = float(Rest.arriving), float(Rest.arriving_on_line)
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
    norm = lanes(TINY)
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
    inverse, speed = w.inverse_scale, w.speed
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
    inverse, now, move = w.inverse_scale, w.present_rate, w.move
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
        scale[i] = abs(y[i]) + LEAST_SCALE
        if i >= w.core:
            scale[i] += 1e-6 * w.relative_floor[i] * largest[i]
    for place in range(w.member_start[w.n_lineages]):
        i = w.members[place]
        lost = (abs(y[i]) < LOST) & (largest[i] > LOST) & (w.jacobian[i * n + i] > 0.0)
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
            # Along a line of equilibria, so long a step would magnify the rounding of the flows.
            flows, rate = lanes(0.0), w.probe_rate[i]
            for j in range(m if i >= w.core else 0):
                flows += abs(w.jacobian[i * n + j] * probe[j])
            move[i] = where(abs(rate) < BALANCED * flows, 0.0, rate * inverse[i])
        _pull_back(w, move)
        substitute(w, m, move)
        moved, away = lanes(0.0), lanes(0.0)
        for i in range(m):
            moved += abs(move[i])
            landed = probe[i] + move[i] * scale[i]
            probe[i] = z[i] = where(searching, maximum(landed, TRACE * abs(y[i])), z[i])
            # Only a rise shows that the root is far: any fall may be on the way to zero.
            away = maximum(
                (z[i] - abs(y[i])) / (scale[i] + 1e-3 * largest[i] * (i >= w.core)), away
            )
        found |= searching & (moved < CONVERGED)
        searching &= (moved >= CONVERGED) & (moved < math.inf) & (away < 1.0)
        if not bits(searching):
            break
    return found


@compiled
def _judge_rest(w: Block, found: Mask) -> None:
    n, m = w.n, w.m
    y, z, probe, scale, largest = w.y, w.resting, w.probe, w.scale, w.largest
    inverse, now, bend, offset = w.inverse_scale, w.present_rate, w.move, w.offset
    linear, nonlinear, distance = w.linear_rate, w.nonlinear_rate, lanes(0.0)
    for i in range(m):
        gone = z[i] <= EMPTIED * abs(y[i]) + ROUNDING * largest[i] * (i >= w.core)
        probe[i] = where(gone, TRACE * abs(y[i]), z[i])
        z[i] = where(gone, 0.0, z[i])
        scale[i] = where(gone, largest[i] + LEAST_SCALE, z[i])
        offset[i] = (y[i] - z[i]) / scale[i]
        distance = maximum(abs(offset[i]), distance)
    found &= distance < REACH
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
        linear[i] = total * inverse[i] * (largest[i] > 0.0)
        bend[i] = nonlinear[i] = now[i] * inverse[i] - linear[i]
    substitute(w, m, bend)
    bent = lanes(0.0)
    for i in range(m):
        bent = maximum(bent, abs(bend[i]))
    straight = bent <= BEND * distance + 10.0 * w.noise
    # A vanishing lineage is held to its own size, however small that is. It is solved for alone,
    # or the rounding error of the other compartments would swamp it.
    for k in range(w.n_lineages):
        places = range(w.member_start[k], w.member_start[k + 1])
        size, bent = lanes(0.0), lanes(0.0)
        for i in range(m):
            bend[i] = 0.0
        for place in places:
            i = w.members[place]
            bend[i] = where(z[i] == 0.0, nonlinear[i], 0.0)
            size += where(z[i] == 0.0, abs(y[i]), 0.0)
        if not bits(size > 0.0):
            continue
        substitute(w, m, bend)
        for place in places:
            i = w.members[place]
            bent += where(z[i] == 0.0, abs(bend[i]) * scale[i], 0.0)
        straight &= (bent <= BEND * size) | (size == 0.0)
    if bits(found & straight):
        _follow(w, found & straight)


@compiled
def _follow(w: Block, asked: Mask) -> None:
    """Follow the linearised flow over times that double, by squaring its one-step matrix.

    That matrix, a Cayley transform of J, has powers that shrink just where J is stable.
    """
    m, speed, offset, pull = w.m, w.speed, w.offset, w.linear_rate
    _linearise(w, 2.0 * speed)
    # Kept transposed and less the identity, so that slow modes keep their digits.
    flow, spare = w.flow, w.flow_squared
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
    close = (reach < REACH) & (neutral | (reach * swing < RINGING_REACH))
    w.rest = where(close & stable, _ARRIVING, where(close & neutral, _ON_LINE, 0.0))
    w.reach = reach
