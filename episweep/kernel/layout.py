"""Where each quantity lives.

A solver works on a table with a row for each quantity and a column for each point. Compiled code
copies a few columns at a time into a block with the same rows, one column to a SIMD lane.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

# Single rows, which come first and so have the same place for every model.
SINGLES = (
    "t",
    "h_next",
    "steps",  # attempts so far, rejected ones included
    "pause",  # the count of steps at which to hand the point back
    "end",
    "stop",  # the next switch time, or the end
    "cause",
    "longest",  # the longest step that cannot skip a wave in the rates
    "period",  # of the forcing
    # What `settle` finds.
    "speed",  # the fastest rate of the system
    "rest",  # one of the verdicts below
    "reach",  # how far the path may yet stray from the rest state
    # The search for a peak between steps.
    "fine_h",
    "fine_until",
    # The returns of an orbit to its section within the current window.
    "returns",
    "lap",  # returns in one closed orbit, or zero while it has not closed
    "laps",
    "anchor_t",
    "latest_t",
    "nearest",  # of the returns that did not close the orbit
    "drift",  # of the returns that did
    "wobble",  # the sum of the distances between successive returns
    # Working rows of a step.
    "running",  # 2 in a lane that has just been filled
    "point",
    "accepted",
    "h",
    "mid",  # a time between the last switch and the next, at which scheduled comparisons are judged
    "error",  # squared, and 1 at the tolerance
    "lowest",
    "probe_t",
    "left",  # of `h`, in a run of fixed steps
)

# Runs of rows, each with the size that sets its length. Those up to `held` outlast a call.
_KEPT_RUNS = {
    "y": "n",
    "largest": "n",
    "shift": "core",  # how often a spreading compartment has been scaled up by TROUGH_LIFT
    "constants": "n_constants",
    "first_switch": "n_switches",
    "switch_interval": "n_switches",
    "resting": "m",
    "peak": "n_seen",
    "peak_t": "n_seen",
    "low": "n_seen",
    "high": "n_seen",
    "anchor": "n_watched",
    "latest": "n_watched",
    "previous": "n_watched",
    "integral": "n_watched",
    "lap_integral": "n_watched",
    "window_top": "n_watched",
    "fading": "n_watched",
}
_WORKING_RUNS = {
    "slope": "n",
    "y_new": "n",
    "slope_new": "n",
    "floor": "n",
    "defect": "n",
    "probe": "n",
    "probe_rate": "n",
    "time_rate": "n",
    "scale": "n",
    "unlift": "core",
    "growth": "core",
    "seen": "n_seen4",  # value and slope at the start of the step, then at its end
    "work": "n_work",
    "jacobian": "n_square",
    "matrix": "n_square",
    "swaps": "n_square",
    "flow": "n_square",
}
RUNS = (*_KEPT_RUNS, *_WORKING_RUNS)

# Whole numbers that hold for every lane.
COUNTS = (
    "n",  # variables: spreading compartments, the other compartments, then sinks and totals
    "m",  # the variables that must come to rest
    "core",  # the spreading compartments
    "n_strains",
    "n_switches",
    "n_seen",
    "n_totals",
    "count",  # points in this call
    "blocks",  # in use in this call
    "span",  # floats from one block to the next
    "stride",  # columns in the table
    "n_load",
    "n_store",
    "fixed",
    "stiff",
    "watching",
    "forced",
    "breeding",  # some hosts can regrow from a trace
    "trending",  # the rates depend on time
    "repeat",  # fixed steps between two looks at their error
    "model_step",
    "model_rates",
    "model_jacobian",
    "model_measure",
    "model_observe",
    "stiff_step",
    "look",
)
# Addresses of arrays of whole numbers, and of floats.
INDEXES = ("points", "load", "store", "strain_start")
FLOATS = ("table", "relative_floor", "totals", "stock", "settings")
PLAN = (*RUNS, *COUNTS, *INDEXES, *FLOATS)

# Places in `settings`. TOLERANCE judges a step, and tightens by RAMP times the steps so far. RTOL
# is the noise left in the state. A compartment may fall to DIP times its floor below zero.
TOLERANCE, RAMP, RTOL, DIP, STEP, STEP_EXPONENT = range(6)
MOVING, UNSTABLE, STABLE, ARRIVING, ARRIVING_NEUTRAL = range(5)  # values of `rest`

# Fixed steps to one call of the stepper.
STEPS_AT_ONCE = 8
# A strain below TROUGH_DEPTH is in its linear regime, so its scale can be changed at will.
TROUGH_DEPTH = 2.0**-500
TROUGH_LIFT = 2.0**200
# The most e-folds of growth or decay that one step factors out.
MAX_FOLDS = 18.0
# A rate this many times faster than that is no trend at all, and none of it is factored out.
NO_TREND = 64.0


@dataclass(frozen=True)
class Layout:
    """The rows of each quantity for one model."""

    rows: dict[str, Any]
    held: int
    total: int

    @classmethod
    def of(cls, n: int, m: int, core: int, constants: int, switches: int, seen: int) -> "Layout":
        sizes = {"n": n, "m": m, "core": core, "n_constants": constants, "n_switches": switches}
        sizes |= {"n_seen": seen, "n_seen4": 4 * seen, "n_watched": n}
        sizes |= {"n_work": 10 * n, "n_square": n * n}
        rows: dict[str, Any] = {name: index for index, name in enumerate(SINGLES)}
        total = len(SINGLES)
        for name, length in (_KEPT_RUNS | _WORKING_RUNS).items():
            rows[name] = slice(total, total + sizes[length])
            total += sizes[length]
        return cls(rows, rows["slope"].start, total)

    def indices(self, names: Iterable[str]) -> np.ndarray:
        """The row numbers of some quantities."""
        every = np.arange(self.total)
        return np.hstack([every[:0], *(every[self.rows[name]] for name in names)])
