"""Where each quantity lives.

A solver works on a table with a row for each quantity and a column for each point. Compiled code
copies a few columns at a time into a block with the same rows, one column to a SIMD lane. The
classes here declare them all, for mypy and for Numba alike. A run of rows names its length.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Protocol, get_args

import numpy as np

from episweep.kernel.simd.protocols import Lanes, Pointer, Rows


class _Point(Protocol):
    """What the table keeps of a point between calls."""

    t: Lanes
    y: Annotated[Rows, "n"]
    largest: Annotated[Rows, "n"]  # the largest value of each variable so far
    depth: Annotated[Rows, "lineages"]  # e-folds by which `y` overstates each lineage
    bend: Annotated[Rows, "lineages"]  # how fast its trend changed in the last implicit step
    recent: Annotated[Rows, "lineages"]  # the largest size of each since this was last cleared
    h_next: Lanes
    steps: Lanes  # attempts so far, rejected ones included
    cause: Lanes
    pause: Lanes  # the count of steps at which to hand the point back
    end: Lanes
    strictness: Lanes  # divides the tolerance
    longest: Lanes  # the longest step allowed
    period: Lanes  # of the forcing; infinite if there is none
    constants: Annotated[Rows, "constants"]
    first_switch: Annotated[Rows, "switches"]
    switch_interval: Annotated[Rows, "switches"]

    # Events.
    event_constants: Annotated[Rows, "event_constants"]
    last_triggered: Lanes
    triggered: Lanes  # how many have been in close succession

    # Steady-state detection.
    speed: Lanes  # an estimate of the Jacobian's spectral radius
    rest: Lanes  # a value of `Rest`
    resting: Annotated[Rows, "m"]  # the equilibrium
    reach: Lanes  # how far the path may yet stray from it

    # Extremes of the observed expressions. Steps are at most `fine_h` up to `fine_until`.
    peak: Annotated[Rows, "observed"]
    peak_t: Annotated[Rows, "observed"]
    low: Annotated[Rows, "observed"]
    high: Annotated[Rows, "observed"]
    fine_h: Lanes
    fine_until: Lanes
    # The first and the last time so far at which each was positive; infinite if there is none.
    first_true: Annotated[Rows, "observed"]
    last_true: Annotated[Rows, "observed"]

    # Courses: how many of the times have been written, and the two that come next.
    reported: Lanes
    next_time: Lanes
    time_after: Lanes

    # The Poincaré section, which lies at the peaks of a weighted sum of the compartments.
    section: Annotated[Rows, "m"]
    rising: Lanes  # how far that sum has risen since it last fell
    retakes: Lanes  # steps taken again so far, to land on the coming return
    h_before: Lanes  # the step length before those
    ignore_until: Lanes  # earlier returns do not count
    returns: Lanes  # in `history` so far
    wanted_returns: Lanes  # the point pauses when it has this many
    integral: Annotated[Rows, "m"]  # over time
    variation: Annotated[Rows, "m"]  # the sum of the rises and falls


class _Working(Protocol):
    """Rows that last only while a point is in a lane."""

    # The driver's, which it shares with the step that it calls.
    point: Lanes
    running: Lanes  # 1 in a lane that holds a point, and 2 if it has just been filled
    stop: Lanes  # the next switch time, or the end
    mid: Lanes  # a time between two switches, at which scheduled comparisons are judged
    h: Lanes
    left: Lanes  # of `h`, in a run of fixed steps
    slope: Annotated[Rows, "n"]
    floor: Annotated[Rows, "n"]  # below this size a variable's tolerance is absolute

    # What a step gives back.
    y_new: Annotated[Rows, "n"]
    slope_new: Annotated[Rows, "n"]
    depth_new: Annotated[Rows, "lineages"]
    defect: Annotated[Rows, "n"]  # the estimate of its error
    error: Lanes  # squared, and 1 at the tolerance
    easing: Lanes  # the last accepted error, to the power by which it bears on the next step
    lowest: Lanes  # negative if a compartment has gone below zero
    accepted: Lanes
    stages: Annotated[Rows, "stages"]

    # The argument and the results of `model_rates` and `model_jacobian`.
    probe_t: Lanes
    probe: Annotated[Rows, "n"]
    probe_rate: Annotated[Rows, "n"]
    time_rate: Annotated[Rows, "n"]
    jacobian: Annotated[Rows, "square"]

    # The argument and the results of `model_observe`: factors that undo `depth` at both ends of
    # the step, and each expression's value and slope at its start and then at its end.
    true_scale: Annotated[Rows, "both_ends"]
    seen: Annotated[Rows, "cubics"]

    # The state on the Poincaré section.
    at_return: Annotated[Rows, "n"]

    # The results of the accepted step, while side steps take their place.
    accepted_step: Annotated[Rows, "results"]
    accepted_h: Lanes

    # Dense output: eight coefficients for each variable, and the exponential that multiplies them.
    spline: Annotated[Rows, "splines"]
    folds: Annotated[Rows, "n"]
    start_depth: Annotated[Rows, "n"]
    deepening: Annotated[Rows, "n"]
    course: Annotated[Rows, "n"]  # of one point, with a time in each lane

    # A linear system, in variables divided by `scale`.
    matrix: Annotated[Rows, "square"]
    swaps: Annotated[Rows, "square"]
    scale: Annotated[Rows, "n"]
    inverse_scale: Annotated[Rows, "n"]

    # Loops over strata: the arrays on the way to the rates; and a direction in state and time, with
    # the change along it of those arrays and of the rates.
    arrays: Annotated[Rows, "stored"]
    direction: Annotated[Rows, "n"]
    time_direction: Lanes
    array_changes: Annotated[Rows, "stored"]
    rate_change: Annotated[Rows, "n"]

    # Series and events.
    pieces: Annotated[Rows, "pieces"]  # of each series, at `mid`
    next_kink: Lanes  # the next switch whose time depends on those, or on a floor
    margins: Annotated[Rows, "margins"]  # as `seen`, for each comparison in a condition
    crossed: Lanes  # 1 where the step ends at a root of one
    held: Annotated[Rows, "events"]  # 1 where the condition of each was true
    holds: Annotated[Rows, "events"]  # and where it is now
    pending: Annotated[Rows, "events"]  # how often each is still to fire at this time
    firing: Lanes  # the one that `model_jump` applies, counted from 1
    jumped: Annotated[Rows, "n"]  # its result; for `model_conditions`, the slope at `probe`

    # Lineages.
    size: Annotated[Rows, "lineages"]
    kin: Annotated[Rows, "n"]  # the size of the smallest lineage that holds each variable
    unscaled_rate: Annotated[Rows, "n"]

    # The Rosenbrock step. A looped explicit step has its own use of `growth` and `inverse_scale`.
    trend: Annotated[Rows, "lineages"]  # the growth rate of each, beyond that of those around it
    growth: Annotated[Rows, "n"]  # the trend that each variable's Lawson factor takes out
    curve: Annotated[Rows, "n"]  # the rate at which that changes
    lawson_factor: Annotated[Rows, "n"]
    drain: Annotated[Rows, "n"]  # the trend that goes into `depth`
    drift: Annotated[Rows, "n"]  # the rates' own change with time

    # Steady-state detection.
    present_rate: Annotated[Rows, "m"]
    move: Annotated[Rows, "m"]
    offset: Annotated[Rows, "m"]
    linear_rate: Annotated[Rows, "m"]
    nonlinear_rate: Annotated[Rows, "m"]
    flow: Annotated[Rows, "square"]
    flow_squared: Annotated[Rows, "square"]


class _Plan(Protocol):
    """What holds for every lane."""

    # Variables stand in this order: spreading compartments, other compartments, sinks, integrals.
    core: int  # the number of spreading compartments
    m: int  # the number of variables that must come to rest, which is all before the sinks
    n: int  # the number of variables
    n_compartments: int  # all but the integrals
    infected: Pointer[int]  # whether each of the first m is
    is_outbreak: int  # nothing renews the susceptibles
    places: Pointer[int]  # the rows that each loop over strata reads and writes
    weights: Pointer[float]  # of the sums over strata, where all points share them
    n_switches: int
    n_observed: int
    n_strains: int
    strain_start: Pointer[int]  # and then core, m and n
    n_lineages: int
    member_start: Pointer[int]  # where each lineage's variables begin in `members`
    members: Pointer[int]
    encloses: Pointer[int]  # a square table: whether one lineage holds all of another
    n_totals: int
    totals: Pointer[float]  # the weights of each conserved total
    relative_floor: Pointer[float]
    trending: int  # the rates depend on time
    n_events: int
    n_margins: int
    n_occasions: int  # the first so many switches are the times of events
    occasions: Pointer[int]  # the event of each
    n_series: int
    series: Pointer[int]
    series_data: Pointer[float]

    # This call.
    starting: int  # it only fires the events at the start
    table: Pointer[float]
    stride: int  # columns in the table
    points: Pointer[int]
    count: int
    load: Pointer[int]
    n_load: int
    store: Pointer[int]
    n_store: int
    blocks: int
    span: int  # floats from one block to the next

    # The method.
    stiff: int
    step: float  # its length if it is fixed, and otherwise zero
    repeat: int  # fixed steps between two looks at their error
    tolerance: float  # of one step's error estimate
    ramp: float  # the tolerance tightens by this times the steps so far
    step_exponent: int  # 2^32 over twice the order of the error estimate
    noise: float  # the relative error that a step leaves in the state
    dip: float  # a compartment may fall this many times its floor below zero

    # What is recorded.
    ranging: int  # lows and highs, as well as peaks
    every_step: int  # a return may come in any step, or the integrals are wanted
    quadrature_tolerance: float  # of the integrals; zero if they are not wanted
    history: Pointer[float]  # for each return and each column of the table: t, y and depth
    n_timed: int
    timed: Pointer[int]  # the observed expressions whose crossings are wanted

    # Courses.
    n_times: int
    times: Pointer[float]  # followed by infinities
    courses: Pointer[float]
    course_start: Pointer[int]  # where each variable's rows begin in those
    course_tolerance: float
    n_course_totals: int
    course_weights: Pointer[float]  # of each conserved total, sinks included
    course_totals: Pointer[float]  # their values at each point

    # Addresses of other entry points. Zero for one that is not to be called.
    model_step: int
    model_rates: int
    model_jacobian: int
    model_measure: int
    model_observe: int
    model_jump: int
    model_conditions: int
    model_kinks: int
    fetch_pieces: int
    locate_triggers: int
    fire_events: int
    stiff_step: int
    record_extremes: int
    record_crossings: int
    record_returns: int
    record_courses: int


class Block(_Point, _Working, _Plan, Protocol):
    """Some points in their lanes, with all that the solvers need to step them."""

    cells: Pointer[float]  # the rows, as plain floats


_ROWS = _Point.__annotations__ | _Working.__annotations__
# Single rows come first, and so have the same place for every model.
SINGLES = tuple(name for name, kind in _ROWS.items() if kind is Lanes)
RUNS = {name: get_args(kind)[1] for name, kind in _ROWS.items() if kind is not Lanes}
# The plan starts with the first row of each run.
PLAN = dict.fromkeys(RUNS, Rows) | _Plan.__annotations__

# Fixed steps to one call of the stepper.
STEPS_AT_ONCE = 8


@dataclass(frozen=True)
class Layout:
    """The rows of each quantity for one model. The table has the first `held` of them."""

    rows: dict[str, int | slice]
    held: int
    total: int
    _indices: dict[tuple[str, ...], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, sizes: Mapping[str, int]) -> "Layout":
        """`sizes` has the length of each kind of run that does not follow from n or observed."""
        n = sizes["n"]
        derived = {"stages": 10 * n, "both_ends": 2 * n}
        derived |= {"results": 3 * n + sizes["lineages"], "splines": 8 * n}
        lengths = {**sizes, **derived, "cubics": 4 * sizes["observed"]}
        rows: dict[str, int | slice] = {name: index for index, name in enumerate(SINGLES)}
        held = total = len(SINGLES)
        for name, length in RUNS.items():
            rows[name] = slice(total, total + lengths[length])
            total += lengths[length]
            held = total if name in _Point.__annotations__ else held
        return cls(rows, held, total)

    def run(self, name: str) -> range:
        """The row numbers of a quantity."""
        rows = self.rows[name]
        return range(rows, rows + 1) if isinstance(rows, int) else range(rows.start, rows.stop)

    def indices(self, names: tuple[str, ...]) -> np.ndarray:
        """The row numbers of some quantities."""
        if names not in self._indices:
            self._indices[names] = np.array([i for x in names for i in self.run(x)], np.int64)
        return self._indices[names]
