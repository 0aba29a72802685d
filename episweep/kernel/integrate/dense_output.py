"""Courses: the variables at given times, from a polynomial through each step.

Two side steps give values and slopes at four nodes, and so a Hermite polynomial of degree 7, which
is as accurate as any of the methods. Its last term is held to the tolerance. A lineage's
exponential trend is taken out first, as it is in the step itself.

A time belongs to the step that starts at it or passes it. Fixed steps land on each time instead.
"""

import math

import numpy as np

from episweep.kernel.cutoffs import PHANTOM, SAME_TIME, TINY
from episweep.kernel.integrate.side_steps import put_aside, side_step, take_back
from episweep.kernel.simd.elementary import exp, log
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
    read_lanes,
    where,
    write_lanes,
)
from episweep.kernel.simd.layout import SINGLES, Block
from episweep.kernel.simd.protocols import Lanes, Mask

# The shares of the step at the nodes, in the order of Newton's form. Each has a value and a slope.
_NODES = np.repeat([0.0, 1.0, 1 / 3, 2 / 3], 2)
_PER_GAP = np.array([1 / (a - b) if a != b else 0.0 for a in _NODES for b in _NODES])
# The most that the polynomial of the last term reaches within the step.
_LAST_TERM = 5e-4
# A lineage that changes by fewer e-folds in a step gains nothing from an exponential.
_FEW_FOLDS = 0.5
_REPORTED, _NEXT, _AFTER = (
    SINGLES.index(name) * WIDTH for name in ("reported", "next_time", "time_after")
)


@merged
def record_courses(w: Block) -> None:
    """Write the times that an accepted step holds, or take it back if it is too long for them."""
    end = where(w.h >= w.stop - w.t, w.stop, w.t + w.h)
    end -= SAME_TIME * end  # a time that counts as the end comes after any jump there
    due = (w.accepted > 0.0) & (w.next_time < end)
    if not bits(due):
        return
    _set_trends(w)
    if w.step:
        for i in range(w.n):
            for term in range(8):
                w.spline[8 * i + term] = 0.0
            w.spline[8 * i], w.spline[8 * i + 1] = w.y[i], w.h * w.slope[i] - w.folds[i] * w.y[i]
    else:
        too_long = _fit(w) & due & (w.h > 1e-9 * w.t) & (w.cause == 0.0)
        w.accepted = where(too_long, 0.0, w.accepted)
        w.h_next = where(too_long, 0.5 * w.h, w.h_next)
        due &= ~too_long
    left = bits(due)
    while left:
        lane = first_lane(left)
        left &= left - 1
        _write(w, lane, element(end, lane))


@inlined
def _set_trends(w: Block) -> None:
    """Set each variable's `folds` over the step, its depth at the start, and the gain in that."""
    for i in range(w.n):
        w.folds[i] = w.start_depth[i] = w.deepening[i] = 0.0
    for k in range(w.n_lineages):
        places = range(w.member_start[k], w.member_start[k + 1])
        before, after = lanes(0.0), lanes(0.0)
        for place in places:
            before += abs(w.y[w.members[place]])
            after += abs(w.y_new[w.members[place]])
        folds = log(after / before)
        folds = where((abs(folds) > _FEW_FOLDS) & (abs(folds) < 100.0), folds, 0.0)
        for place in places:
            i = w.members[place]
            w.folds[i] = folds
            w.start_depth[i] += w.depth[k]
            if w.stiff:
                w.deepening[i] += w.depth_new[k] - w.depth[k]


@compiled
def _set_node(w: Block, node: int, length: Lanes) -> None:
    """Enter the value and the slope, with the trend taken out, from the end of the last step."""
    folds, factor = lanes(0.0), lanes(1.0)
    for i in range(w.n):
        if bits(~(w.folds[i] == folds)):
            folds = w.folds[i]
            factor = exp(-_NODES[node] * folds)
        value = w.y_new[i] if node else w.y[i]
        slope = w.slope_new[i] if node else w.slope[i]
        w.spline[8 * i + node] = factor * value
        w.spline[8 * i + node + 1] = factor * (length * slope + (w.deepening[i] - folds) * value)


@inlined
def _fit(w: Block) -> Mask:
    """Set `spline` to Newton's divided differences. Gives where the last is too large."""
    length, error = w.h, lanes(0.0)
    _set_node(w, 0, length)
    _set_node(w, 2, length)
    put_aside(w)
    for node in range(4, 8, 2):
        side_step(w, lanes(_NODES[node]))
        _set_node(w, node, length)
    take_back(w)
    for i in range(w.n):
        terms = w.spline + 8 * i
        size = maximum(abs(terms[0]), abs(terms[2])) + w.floor[i]
        for node in range(6, 0, -2):
            terms[node] = (terms[node] - terms[node - 2]) * _PER_GAP[8 * node + node - 2]
        for order in range(2, 8):
            for node in range(7, order - 1, -1):
                terms[node] = (terms[node] - terms[node - 1]) * _PER_GAP[8 * node + node - order]
        error += abs(terms[7]) / size
    return ~(_LAST_TERM * error <= w.course_tolerance)


@compiled
def _write(w: Block, lane: int, end: float) -> None:
    """Write one point's times up to `end`. Here a vector holds several times of that one point."""
    times, point, course = w.times, int(element(w.point, lane)), w.course
    first = last = int(w.cells[_REPORTED + lane])
    while times[last] < end:
        last += 1
    begin, per_length = element(w.t, lane), 1.0 / element(w.h, lane)
    deep = False
    for k in range(w.n_lineages):
        deep |= element(w.depth[k], lane) > 0.0
    # Rounding noise is cut off at zero. The course of a point that fails is cut later.
    least = -math.inf if element(w.cause, lane) > 0.0 else 0.0
    for index in range(first, last, WIDTH):
        x = (read_lanes(times, index) - begin) * per_length
        x_1, x_2, x_3 = x - _NODES[2], x - _NODES[4], x - _NODES[6]
        known_folds, known_depth, factor = 0.0, 0.0, lanes(1.0)
        for i in range(w.n):
            c = w.spline + 8 * i
            value = (element(c[7], lane) * x_3 + element(c[6], lane)) * x_2 + element(c[5], lane)
            value = (value * x_2 + element(c[4], lane)) * x_1 + element(c[3], lane)
            value = (value * x_1 + element(c[2], lane)) * x + element(c[1], lane)
            value = value * x + element(c[0], lane)
            folds = element(w.folds[i], lane) - element(w.deepening[i], lane)
            depth = element(w.start_depth[i], lane)
            if folds != 0.0 or depth != 0.0:
                if folds != known_folds or depth != known_depth:
                    known_folds, known_depth, factor = folds, depth, exp(folds * x - depth)
                value *= factor
            if deep and depth == 0.0 and i >= w.core:
                value = where(abs(value) < PHANTOM, 0.0, value)
            course[i] = maximum(value, least) if i < w.n_compartments else value
        _keep_totals(w, point)
        for i in range(w.n):
            # Values past `last` are written over by later steps, but must not leave the row.
            place = w.course_start[i] + point * w.n_times + index
            if index + WIDTH <= w.n_times:
                write_lanes(w.courses, place, course[i])
            else:
                for offset in range(w.n_times - index):
                    w.courses[place + offset] = element(course[i], offset)
    w.cells[_REPORTED + lane] = last
    w.cells[_NEXT + lane], w.cells[_AFTER + lane] = times[last], times[last + 1]


@inlined
def _keep_totals(w: Block, point: int) -> None:
    """Put the conserved totals of `course` right. Each compartment gives way by its size."""
    course, count = w.course, w.n_compartments
    for k in range(w.n_course_totals):
        missing, size = lanes(w.course_totals[point * w.n_course_totals + k]), lanes(TINY)
        for i in range(count):
            weight = w.course_weights[k * count + i]
            missing -= weight * course[i]
            size += weight * weight * abs(course[i])
        share = missing / size
        for i in range(count):
            course[i] += share * w.course_weights[k * count + i] * abs(course[i])
