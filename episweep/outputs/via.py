"""The parameter that --via solves for."""

import threading

import numpy as np

from episweep.dynamics.invasion.calibration import calibrated
from episweep.dynamics.invasion.choice import reproduction_of
from episweep.dynamics.invasion.reproduction import is_periodic
from episweep.model.indexed.system import outlined
from episweep.model.symbolic.evaluate import Values, stacked
from episweep.model.symbolic.system import System
from episweep.space.via import Via

# How exactly R0 is met: to rounding, unless each of its values takes an integration.
_EXACT, _INTEGRATED = 1e-12, 1e-8


def solved_via(
    system: System, via: Via, values: Values, count: int, cancel: threading.Event | None
) -> np.ndarray:
    """Its value at each point, or NaN where the target in `values` cannot be reached."""

    def measure(at: Values, count: int) -> np.ndarray:
        if via.target in system.lets:
            return np.asarray(stacked([system.lets[via.target]], at, count)[0])
        return reproduction_of(system, at, count, cancel).r0()

    target = np.broadcast_to(values[via.target], count)
    tolerance = _INTEGRATED if is_periodic(outlined(system)) else _EXACT
    others = {**system.defaults, **values}
    return calibrated(outlined(system), via.parameter, measure, target, others, tolerance)
