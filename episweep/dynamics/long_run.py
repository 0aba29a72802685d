"""The rates that decide a threshold, and points grouped by the zeros that change their form."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from episweep.errors import InputError
from episweep.model.structure.derived import frozen_at, simplified
from episweep.model.structure.lint import require_true_period
from episweep.model.structure.outbreak import is_outbreak
from episweep.model.structure.smearing import between_events
from episweep.model.structure.totals import totals_of
from episweep.model.symbolic.algebra import free_symbols
from episweep.model.symbolic.evaluate import Values
from episweep.model.symbolic.system import System
from episweep.model.symbolic.timing import LATE, has_trend, timing_of


@functools.lru_cache(maxsize=64)
def repeats(system: System) -> bool:
    """Whether the rates come to repeat with a period, declared or not."""
    period = timing_of(system).period
    if any(series.end < np.inf for series in timing_of(system).series):
        return False
    if period is None or system.forcing_period is not None or not has_trend(system):
        return period is not None
    try:
        require_true_period(dataclasses.replace(system, forcing_period=period), system.defaults)
    except InputError:  # the seasons ride on a trend that never ends
        return False
    return True


def zero_patterns(
    values: Values, names: Sequence[str], count: int
) -> Iterator[tuple[slice | np.ndarray, frozenset[str]]]:
    """The points in groups, each with those of the parameters `names` that are zero in it."""
    zeros = {name: np.equal(values[name], 0) for name in names}
    shared = frozenset(name for name, zero in zeros.items() if zero.all())
    mixed = [name for name, zero in zeros.items() if name not in shared and zero.any()]
    if not mixed:
        yield slice(0, count), shared
        return
    table = np.array([zeros[name] for name in mixed])
    order = np.lexsort(table)
    for points in np.split(order, 1 + np.flatnonzero(np.diff(table[:, order]).any(axis=0))):
        yield points, shared.union(name for name in mixed if zeros[name][points[0]])


def long_runs(
    system: System, values: Values, count: int
) -> Iterator[tuple[np.ndarray, System, System]]:
    """The points in groups, each with the rates of its long run: whole, and then simplified.

    The simplified rates lack the terms that vanish or cancel throughout the group, so they show
    all its conserved totals. A parameter that is not in `values` stays as it is.
    """
    used = {symbol.name for rate in system.rates.values() for symbol in free_symbols(rate)}
    names = [name for name in values if name in used]
    first_with: dict[float, str] = {}
    twins: dict[str, str | None] = {
        name: first_with.setdefault(float(values[name]), name)
        for name in names
        if not np.ndim(values[name])
    }
    for points, zeros in zero_patterns(values, names, count):
        equal = tuple((twins | dict.fromkeys(sorted(zeros))).items())
        yield np.arange(count)[points], *_long_run(system, equal, zeros)


@functools.lru_cache(maxsize=64)
def _long_run(
    system: System, equal: tuple[tuple[str, str | None], ...], zeros: frozenset[str]
) -> tuple[System, System]:
    # An outbreak has no long run: what counts is whether it starts.
    time = 0.0 if is_outbreak(system, zeros) else LATE
    if not time:
        system = frozen_at(system, time, keep_seasons=True)
    reduced = simplified(system, equal)
    if system.events and not any(event.recurs for event in system.events):
        # Events that keep every total only change the start.
        kept, whole = (len(totals_of(x).pivots) for x in (reduced, between_events(reduced)))
        if kept == whole:
            system, reduced = between_events(system), between_events(reduced)
    if timing_of(reduced).period is None:
        return frozen_at(system, time), frozen_at(reduced, time)
    return system, reduced
