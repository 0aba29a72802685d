"""The data of an orbit diagram: where the attractors along a parameter return to."""

from typing import NamedTuple

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.lines import lines_of
from episweep.engine.job import Job
from episweep.engine.points import compute_points
from episweep.engine.scheduler import scheduler_for
from episweep.kernel.integrate.settings import Settings
from episweep.model.language.definition import Model
from episweep.model.structure.assembly import system_of
from episweep.model.structure.strains import focused_on
from episweep.model.symbolic.evaluate import Values
from episweep.names import INITIAL
from episweep.outcomes import Outcome

# About one value for each two dots across a figure.
_VALUES = 240
# Beside the model's own start, since attractors often coexist under seasons.
_INFECTED_SHARES = (0.3,)
_BUDGET = Settings(max_steps=1_000_000)


class Returns(NamedTuple):
    """For each run in which the infection persists: the parameter, and a row of levels."""

    value: np.ndarray
    levels: np.ndarray
    # The values at which no run reached any attractor.
    unknown: np.ndarray


def returns_of(model: Model, values: Values, along: Along, of: str, strain: str | None) -> Returns:
    """The returns of a compartment, a [let] name or `infected`, with all else at `values`."""
    value = (np.geomspace if along.log else np.linspace)(along.low, along.high, _VALUES)
    line = np.zeros(len(value), int)
    with np.errstate(all="ignore"):
        [(_, lines)] = lines_of(focused_on(system_of(model), strain), values, 1, along, None)
        starts = [
            lines.own_start(line, value),
            *lines.infected_starts(line, value, _INFECTED_SHARES),
        ]
    every, output = np.tile(value, len(starts)), f"strobe_{of}"
    initial = {
        INITIAL + x: row for x, row in zip(lines.system.rates, np.vstack(starts).T, strict=True)
    }
    with scheduler_for(None, None) as scheduler:
        job, points = (
            Job(model, ("outcome", output), _BUDGET),
            {**values, along.name: every, **initial},
        )
        found = compute_points(job, points, len(every), scheduler).outputs
    persists = np.isin(found["outcome"], (Outcome.endemic, Outcome.oscillating))
    is_known = (persists | (found["outcome"] == Outcome.disease_free)).reshape(len(starts), -1)
    return Returns(every[persists], found[output][persists], value[~is_known.any(axis=0)])
