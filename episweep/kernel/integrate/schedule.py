"""What a batch must be told of a program's events and series."""

import functools

import numpy as np
from numba.core.ccallback import CFunc

from episweep.kernel.codegen.events import event_source
from episweep.kernel.codegen.program import Program
from episweep.kernel.simd import cache
from episweep.kernel.simd.layout import Layout

# The rows that events read, and those that they change, beside those that any step does.
EVENTS_READ, EVENTS_MOVED = ("event_constants",), ("last_triggered", "triggered")


def sizes_of(program: Program) -> dict[str, int]:
    """The lengths of the runs of rows."""
    return {
        "events": len(program.system.events),
        "margins": 4 * len(program.margins),
        "event_constants": len(event_source(program).constants),
        "pieces": program.pieces.count,
    }


def compile_schedule(program: Program) -> dict[str, CFunc]:
    """The code that they need, by its name in the plan."""
    source, found = event_source(program), dict[str, CFunc]()
    if source.entries:
        found |= cache.load(source.text, source.entries, "this model's events and calendar")
    if program.system.events:
        found["fire_events"] = cache.shared("events", "fire_events", "the solver's events")
    if "model_conditions" in found:
        found["locate_triggers"] = cache.shared("triggers", "locate_triggers", "its triggers")
    if program.timing.series:
        found["fetch_pieces"] = cache.shared("series", "fetch_pieces", "the reader of series")
    return found


def plan_of(program: Program, layout: Layout) -> dict[str, int | np.ndarray]:
    """The other entries of the plan."""
    fields, data = _series_tables(program)
    return {
        "n_events": len(program.system.events),
        "n_margins": len(program.margins),
        "n_occasions": len(program.occasions),
        "occasions": np.array([event for event, _ in program.occasions], np.int64),
        "n_series": len(fields),
        "series": fields + np.array([layout.run("pieces").start, 0, 0, 0]),
        "series_data": data,
    }


@functools.lru_cache(maxsize=16)
def _series_tables(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The two tables that `series.py` describes."""
    fields, parts = [], [np.zeros(0)]
    for series, row in zip(program.timing.series, program.pieces.firsts, strict=True):
        times, values, slopes = series.pieces
        fields.append([row, *values.shape, sum(map(len, parts))])
        parts.append(np.r_[series.repeat or 0.0, times, np.hstack([values, slopes]).ravel()])
    return np.array(fields, np.int64).reshape(-1, 4), np.concatenate(parts)
