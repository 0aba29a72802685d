"""The text of a range to a grid axis or a distribution."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.errors import InputError, positive, quoted, suggest
from episweep.model.language.build import number

MAX_AXIS_POINTS = 10_000_000

_CALL = re.compile(r"(?!sqrt|tanh)([A-Za-z_-]{4,30})\s*\((.*)\)", flags=re.DOTALL)
_ARGUMENTS = {
    "uniform": "a, b",
    "loguniform": "a, b",
    "normal": "m, s",
    "lognormal": "m, s",
    "triangular": "a, mode, b",
}


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid axis. `text` spells it, unless its values were listed."""

    values: np.ndarray
    log: bool = False
    text: str | None = None


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: tuple[float, ...]

    @property
    def text(self) -> str:
        return f"{self.kind}({', '.join(map(repr, self.arguments))})"

    @property
    def log(self) -> bool:
        return self.kind.startswith("log")

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """The values below which the given shares of the distribution lie."""
        first, last = self.arguments[0], self.arguments[-1]
        if self.kind == "uniform":
            return first + (last - first) * share
        if self.kind == "loguniform":
            return np.asarray(np.exp(np.log(first) + (np.log(last) - np.log(first)) * share))
        if self.kind == "triangular":
            rise = (self.arguments[1] - first) / (last - first)
            unit = np.where(
                share < rise, np.sqrt(share * rise), 1 - np.sqrt((1 - share) * (1 - rise))
            )
            return np.asarray(first + (last - first) * unit)
        from scipy.special import ndtri

        value = first + last * ndtri(share)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(value) if self.log else value)


def parse_range(name: str, given: Any) -> Grid | Distribution:
    """A range from its text, or a grid axis from numbers."""
    if not isinstance(given, str):
        return _listed(name, given)
    what = f"The range {quoted(given)} of {name}"
    text = given.strip()
    if not text:
        raise InputError(
            f"The range of {name} is empty. Write it as from:to:points, like 0.1:1:50."
        )
    if call := _CALL.fullmatch(text):
        return _distribution(what, call[1].lower(), _numbers(call[2].split(","), what))
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        if split := re.search(r"(?<![\d.])\d+,0\d+(?![\d.])", text):
            raise InputError(
                f"{what} has a comma inside the number {split[0]}. Commas only separate values: "
                "write a decimal point, and no mark for thousands."
            )
        return _listed(name, _numbers(text.removeprefix("[").removesuffix("]").split(","), what))
    if len(parts) > 4:
        raise InputError(f"{what} has too many parts. Write from:to:points, or from:to:points:log.")
    if len(parts) == 2:
        return _distribution(what, "uniform", _numbers(parts, what))
    if len(parts) == 3 and parts[2].lower() == "log":
        raise InputError(
            f"{what} lacks a count. Write from:to:points:log, or loguniform(from, to)."
        )
    first, last, count = _numbers(parts[:3], what)
    return _spaced(what, first, last, count, parts[3].lower() if len(parts) > 3 else "lin")


def is_distribution(given: Any) -> bool:
    """Whether a range is written as a distribution, rightly or not."""
    return isinstance(given, str) and (
        given.count(":") == 1 or bool(_CALL.fullmatch(given.strip()))
    )


def _numbers(parts: list[str], what: str) -> list[float]:
    if len(parts) > 100_000:
        raise InputError(
            f"{what} lists over 100,000 values. Write from:to:points, or use --points."
        )
    return [number(part.strip(), what) for part in parts]


def _spaced(what: str, first: float, last: float, count: float, scale: str) -> Grid:
    if scale not in ("log", "lin"):
        raise InputError(f"{what} ends in {quoted(scale)}. {suggest(scale, ['log'])}")
    if count != int(count):
        raise InputError(
            f"{what} asks for {count:g} points. The third part is a count, not a step."
        )
    if count < 1:
        raise InputError(f"{what} is empty. Ask for 2 or more points.")
    if count > MAX_AXIS_POINTS:
        raise InputError(f"{what} is beyond the limit of {MAX_AXIS_POINTS:,} points on one axis.")
    if count == 1 and first != last:
        raise InputError(f"{what} cannot hold both ends in 1 point. Ask for more, or use --set.")
    if count > 1:
        _require_order(what, first, last)
    if scale == "log" and first <= 0:
        raise InputError(f"{what} is logarithmic, so it must start above zero.")
    values = (np.geomspace if scale == "log" else np.linspace)(first, last, int(count))
    if not (np.diff(values) > 0).all():
        raise InputError(f"{what} is too narrow to hold so many different numbers. Ask for fewer.")
    return Grid(
        values, scale == "log", f"{first!r}:{last!r}:{int(count)}" + ":log" * (scale == "log")
    )


def _require_order(what: str, first: float, last: float) -> None:
    if first > last:
        raise InputError(f"{what} runs backward. Put the smaller end first: {last:g}:{first:g}.")
    if first == last:
        raise InputError(f"{what} is empty, as its ends are equal. Widen it, or use --set.")
    if not np.isfinite(last - first):
        raise InputError(f"{what} is too wide for floating-point numbers. Narrow it.")


def _distribution(what: str, kind: str, arguments: list[float]) -> Distribution:
    if kind not in _ARGUMENTS:
        raise InputError(f"{what} names no known distribution. {suggest(kind, _ARGUMENTS)}")
    if len(arguments) != _ARGUMENTS[kind].count(",") + 1:
        raise InputError(f"{what} should read {kind}({_ARGUMENTS[kind]}), with decimal points.")
    if kind.endswith("normal"):
        if arguments[1] <= 0:
            raise InputError(f"{what} needs a standard deviation above zero.")
    else:
        _require_order(what, arguments[0], arguments[-1])
    if kind == "loguniform" and arguments[0] <= 0:
        raise InputError(f"{what} is logarithmic, so it must start above zero.")
    if kind == "triangular" and not arguments[0] <= arguments[1] <= arguments[2]:
        raise InputError(f"{what} needs its mode between its ends: triangular(a, mode, b).")
    return Distribution(kind, tuple(arguments))


def _listed(name: str, given: Any) -> Grid:
    if isinstance(given, range) and given[MAX_AXIS_POINTS:]:
        given = np.empty((0, 0))
    try:
        raw = np.atleast_1d(np.asarray(given))
        values = raw.astype(float) if raw.dtype.kind in "iufUO" else None
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or values.ndim != 1 or len(values) > MAX_AXIS_POINTS:
        raise InputError(
            f"The range of {name} must be text such as '0.1:1:50', or one list of up to "
            f"{MAX_AXIS_POINTS:,} numbers."
        )
    if not len(values):
        raise InputError(f"The range of {name} is empty. List at least one value.")
    if not np.isfinite(values).all():
        raise InputError(f"The range of {name} holds a value that is not finite. Remove it.")
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < len(values):
        raise InputError(
            f"The range of {name} lists {distinct[counts.argmax()]:g} twice. List each value once, "
            "with decimal points and not commas."
        )
    geometric = len(values) > 3 and distinct[0] > 0 and distinct[-1] > 10 * distinct[0]
    ratios = distinct[1:] / distinct[:-1] if geometric else None
    return Grid(values, ratios is not None and bool(np.allclose(ratios, ratios[0], rtol=1e-6)))


def parse_times(given: Any, until: Any = None) -> np.ndarray:
    """The times at which values are wanted, in order."""
    grid = parse_range("times", given)
    if not isinstance(grid, Grid):
        raise InputError("times needs a number of points, as in 0:100:51, or a list of times.")
    if grid.values.min() < 0:
        raise InputError("times holds a negative time. A run starts at t = 0.")
    if until is not None and grid.values.max() > positive("until", until):
        raise InputError(f"times runs past until, which is {until:g}. Drop one of the two.")
    return np.sort(grid.values)
