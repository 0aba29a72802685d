"""Choosing between linear and logarithmic scales, and keeping their ticks readable."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize

from episweep.plots.labels import number

# Values closer than this differ by the solver's error, which a scale should not magnify.
_FLAT = 1e-6
_MOST_DECADES = 12
_SKEWED = 0.1


def spans_decades(low: float, high: float) -> bool:
    """Whether an output needs a log scale. One that dies away to nearly nothing does not."""
    return bool(low > 0 and 1e3 < high / low < 1e9)


def widened(low: float, high: float) -> tuple[float, float]:
    """A range that is not empty."""
    size = max(abs(low), abs(high))
    if high - low > _FLAT * size:
        return low, high
    return (low - 0.05 * size, high + 0.05 * size) if size else (0.0, 1.0)


def log_floor(least: float, most: float) -> float:
    """The low end of a log scale. An infection that dies out would stretch it without end."""
    return max(least, most * 10.0**-_MOST_DECADES)


def colour_norm(values: np.ndarray, log: bool, by_itself: bool = True) -> Normalize:
    """A scale that is logarithmic on request or, `by_itself`, where the values need that."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    # The size of an outbreak spans decades too, but a log scale would give most of it one colour.
    is_skewed = by_itself and spans_decades(low, high) and np.nanmedian(values) < _SKEWED * high
    if high > 0 and (log or is_skewed):
        return LogNorm(*widened(log_floor(float(values[values > 0].min()), high), high))
    return Normalize(*widened(low, high))


def keep_flat_lines_flat(ax: Axes) -> None:
    low, high = ax.dataLim.intervaly
    if np.isfinite([low, high]).all() and low and widened(low, high) != (low, high):
        ax.set_ylim(widened(low, high))


def use_log(ax: Axes, side: str, low: float, high: float) -> None:
    """Make the x or y axis logarithmic."""
    ax.set(**{f"{side}scale": "log"})
    tick_log_scale(getattr(ax, f"{side}axis"), low, high)


def tick_log_scale(axis: Axis, low: float, high: float) -> None:
    """Over a short range, powers of ten are too few to read."""
    if high / low > 200:
        return
    steps = (1.0, 3.0) if high / low > 30 else (1.0, 2.0, 5.0)
    locator = ticker.LogLocator(subs=steps) if high / low > 6 else ticker.MaxNLocator(4)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 8)))
    axis.set_minor_formatter(ticker.NullFormatter())


def make_log(ax: Axes, side: str) -> bool:
    """Make an axis logarithmic, if it can be."""
    axis = getattr(ax, f"{side}axis")
    if axis.get_scale() == "log":
        return True
    low, high = axis.get_view_interval()
    least, most = getattr(ax.dataLim, f"minpos{side}"), getattr(ax.dataLim, f"{side}max")
    # An axis of names runs downwards.
    if not (0 < least <= most < np.inf and low < high):
        return False
    if getattr(ax.dataLim, f"{side}min") < -_FLAT * most:  # it would hide them without a trace
        return False
    least = log_floor(least, most)
    if high > most:  # it has margins
        margin = max(most / least, 10) ** 0.04
        low, high = least / margin, most * margin
    low = max(low, least / 10) if low > 0 else least
    use_log(ax, side, low, high)
    ax.set(**{f"{side}lim": (low, high)})
    for line in ax.lines:  # which may now run off the scale
        line.set_clip_on(True)
    return True
