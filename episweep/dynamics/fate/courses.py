"""The variables of a batch at given times."""

import numpy as np

from episweep.dynamics.fate.rounds import Rounds
from episweep.outcomes import Cause


def write_courses(run: Rounds, times: np.ndarray, courses: np.ndarray) -> None:
    """Fill `courses`, as (variable, point, time) in the model's order; with NaN after a failure."""
    program, batch = run.program, run.batch
    names, rows = program.compartments, program.model_order
    weights = np.array([[total.get(name, 0.0) for name in names] for total in program.totals])
    weights = weights.reshape(-1, len(names))
    batch.report(times, courses, np.argsort(rows), weights[: 0 if run.settings.step else None])
    run.go(times[-1])
    # No step starts at the last time.
    courses[:, :, -1] = run.present()[rows]
    for point in np.flatnonzero(run.solution.cause != Cause.none):
        written = int(batch["reported"][point])
        negative = (courses[: len(names), point, :written] < 0).any(axis=0)
        if not written and times[0] == 0 and run.solution.cause[point] != Cause.bad_start:
            courses[:, point, 0], written = batch["y"][rows, point], 1
        courses[:, point, negative.argmax() if negative.any() else written :] = np.nan
