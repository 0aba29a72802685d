"""The text of a range to a grid axis or a distribution."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from episweep.errors import InputError, positive, quoted, suggest, warn
from episweep.model.language.build import number

MAX_AXIS_POINTS = 10_000_000

_CALL = re.compile(r"(?!sqrt|tanh)([A-Za-z_-]{4,30})\s*\((.*)\)", flags=re.DOTALL)
_ARGUMENTS = {
    "uniform": "a, b",
    "loguniform": "a, b",
    "normal": "m, s",
    "lognormal": "m, s",
    "triangular": "a, mode, b",
    "beta": "a, b",
    "gamma": "shape, scale",
}
_ABOUT = re.compile(r"\s*(?:±|\+/?[-−])\s*([0-9.]+)\s*%\s*(:.*)?")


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
        from scipy.special import betaincinv, gammaincinv, ndtri

        if self.kind == "beta":
            return np.asarray(betaincinv(first, last, share))
        if self.kind == "gamma":
            return np.asarray(last * gammaincinv(first, share))
        value = first + last * ndtri(share)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(value) if self.log else value)


def parse_range(name: str, given: object) -> Grid | Distribution:
    """A range from its text, or a grid axis from numbers."""
    if not isinstance(given, str):
        return _listed(name, given)
    what = f"The range {quoted(given)} of {name}"
    text = given.strip()
    if not text:
        raise InputError(
            f"The range of {name} is empty. Write it as from:to:points, like 0.1:1:50."
        )
    if written := _in_our_notation(text, what):
        raise InputError(f"{what} is in another notation. Write it as: {written}")
    if call := _CALL.fullmatch(text):
        return _distribution(what, call[1].lower(), _numbers(call[2].split(","), what))
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 1:
        if split := re.search(r"(?<![\d.])\d+,0\d+(?![\d.])", text):
            raise InputError(
                f"{what} has a comma inside the number {split[0]}. Commas only separate values: "
                "write a decimal point, and no mark for thousands, as in 0.05,20000."
            )
        if re.fullmatch(r"\[?[0-9]+,[0-9]+(, [0-9]+,[0-9]+)+\]?", text):
            warn(
                f"{what} is split at every comma. Write decimal points, and no mark for thousands."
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


def about_a_value(text: str, value: Callable[[], float]) -> str:
    """A range such as ±20% or ±20%:5, with its ends written out. Any other stays as it is."""
    if not (about := _ABOUT.fullmatch(text)):
        return text
    what = f"The range {quoted(text)}"
    share, centre = number(about[1], what) / 100, value()
    if not centre * share:
        raise InputError(f"{what} is empty, as it is taken about {centre:g}. Give its two ends.")
    low, high = sorted([centre * (1 - share), centre * (1 + share)])
    return f"{low:.15g}:{high:.15g}{about[2] or ''}"


def _in_our_notation(text: str, what: str) -> str | None:
    """A grid or a list as NumPy, R, MATLAB or a spreadsheet writes it, rewritten."""
    call = re.fullmatch(r"(?:np\.|numpy\.)?(linspace|geomspace|logspace|seq|c)\((.*)\)", text)
    if call and call[1] == "c":
        return call[2]
    if call and len(parts := call[2].split(",")) == 3:
        first, last, third = _numbers([part.split("=")[-1] for part in parts], what)
        if call[1] == "seq" and "len" not in parts[2]:
            return _stepped(first, last, third)
        ends = [f"10^{x:g}" if call[1] == "logspace" else f"{x:.12g}" for x in (first, last)]
        return f"{ends[0]}:{ends[1]}:{third:g}" + ":log" * (call[1] in ("logspace", "geomspace"))
    items = re.split(r"\s*;\s*|\s+", text.strip("[](){} "))
    is_grouped = ";" not in text and all(re.fullmatch(r"[0-9]{3}", x) for x in items[1:])
    pattern = rf"-?[0-9]*[.{',' * (';' in text)}]?[0-9]+(?:[eE][-+]?[0-9]+)?"
    if len(items) > 1 and not is_grouped and all(re.fullmatch(pattern, x) for x in items):
        is_subtraction = ";" not in text and all(x[0] == "-" for x in items[1:])
        return None if is_subtraction else ",".join(x.replace(",", ".") for x in items)
    return None


def _stepped(first: float, last: float, step: float) -> str | None:
    """The grid that goes from `first` towards `last` in steps of `step`."""
    if not 0 < step <= last - first < step * MAX_AXIS_POINTS:
        return None
    steps = int((last - first) / step + 1e-9)
    return f"{first:.12g}:{first + steps * step:.12g}:{steps + 1}"


def _step_advice(first: float, second: float, third: float) -> str:
    """Python puts a step last, and MATLAB puts it in the middle."""
    for step, last in ((third, second), (second, third)):
        if grid := _stepped(first, last, step):
            return f" From {first:g} to {last:g} in steps of {step:g} is: {grid}"
    return ""


def is_distribution(given: object) -> bool:
    """Whether a range is written as a distribution, rightly or not."""
    if not isinstance(given, str):
        return False
    if about := _ABOUT.fullmatch(given):
        return not about[2]
    return given.count(":") == 1 or bool(_CALL.fullmatch(given.strip()))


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
            + _step_advice(first, last, count)
        )
    if count < 1:
        raise InputError(f"{what} is empty. Ask for 2 or more points.")
    if count > MAX_AXIS_POINTS:
        raise InputError(f"{what} is beyond the limit of {MAX_AXIS_POINTS:,} points on one axis.")
    if count == 1 and first != last:
        raise InputError(
            f"{what} cannot hold both ends in 1 point. Ask for more, or use --set."
            + _step_advice(first, last, count)
        )
    if count == 1 and (advice := _step_advice(first, last, count)):
        warn(f"{what} is the one point {first:g}, as the third part is a count.{advice}")
    if count > 1 and first >= last and (grid := _stepped(first, count, last)):
        raise InputError(
            f"{what} {'is empty' if first == last else 'runs backward'}: it reads from:to:points, "
            f"with the smaller end first. If {last:g} is a step, as in MATLAB, write: {grid}"
        )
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
    elif kind in ("beta", "gamma"):
        if min(arguments) <= 0:
            raise InputError(f"{what} needs both of its numbers above zero.")
    else:
        _require_order(what, arguments[0], arguments[-1])
    if kind == "loguniform" and arguments[0] <= 0:
        raise InputError(f"{what} is logarithmic, so it must start above zero.")
    if kind == "triangular" and not arguments[0] <= arguments[1] <= arguments[2]:
        raise InputError(f"{what} needs its mode between its ends: triangular(a, mode, b).")
    return Distribution(kind, tuple(arguments))


def _listed(name: str, given: object) -> Grid:
    if isinstance(given, range) and given[MAX_AXIS_POINTS:]:
        given = np.empty((0, 0))
    try:
        raw = np.atleast_1d(np.asarray(given))
        values = raw.astype(float) if raw.dtype.kind in "iufUO" else None
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None and isinstance(given, list | tuple) and any(type(x) is str for x in given):
        values = np.array([number(x, f"The range of {name}") for x in given])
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


def parse_times(given: object, until: object = None) -> np.ndarray:
    """The times at which values are wanted, in order."""
    grid = parse_range("times", given)
    if not isinstance(grid, Grid):
        raise InputError("times needs a number of points, as in 0:100:51, or a list of times.")
    if grid.values.min() < 0:
        raise InputError("times holds a negative time. A run starts at t = 0.")
    if until is not None and grid.values.max() > positive("until", until):
        raise InputError(f"times runs past until, which is {until:g}. Drop one of the two.")
    return np.sort(grid.values)
