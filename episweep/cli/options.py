"""The flags that several commands share. One that is not given is None."""

import contextlib
import re
from collections.abc import Callable
from typing import Any

import click

from episweep.errors import InputError, quoted

Decorator = Callable[[Any], Any]


def require_one_pair(flag: str | None, text: str) -> None:
    """Refuse `a=1,b=2`, whose second name would be read as part of the first value."""
    if re.match(r"[^=]+=\s*[-+.\d][^=()]*[,;\s]\s*[^\W\d]\w*\s*=(?!=)", text):
        raise InputError(f"--{flag} takes one name, not {quoted(text)}. Repeat --{flag} for each.")


def _pairs(_context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> Any:
    found: dict[str, str] = {}
    for text in given:
        require_one_pair(flag.name, text)
        name, sign, value = text.partition("=")
        if not sign or not name.strip():
            raise InputError(
                f"--{flag.name} takes {flag.metavar}, with no spaces, not {quoted(text)}."
            )
        if name.strip() in found:
            raise InputError(f"--{flag.name} gives {quoted(name.strip())} twice. Keep one.")
        found[name.strip()] = value
    return found or None


def pairs(flag: str, value: str, help: str) -> Decorator:
    """A repeatable NAME=VALUE flag, given to the command as a dict."""
    return click.option(flag, multiple=True, metavar=f"NAME={value}", callback=_pairs, help=help)


def repeatable(flag: str, metavar: str, help: str) -> Decorator:
    """A repeatable flag, given to the command as a list."""
    return click.option(
        flag,
        multiple=True,
        metavar=metavar,
        callback=lambda _c, _p, given: list(given) or None,
        help=help,
    )


def switch(flag: str, help: str) -> Decorator:
    return click.option(flag, is_flag=True, default=None, help=help)


class _Number(click.ParamType):
    """Takes 1e6 and 1_000_000 too. Other text is left to be read as arithmetic, as in a study."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
        return value


NUMBER = _Number()


def group(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def out(help: str, required: bool = False) -> Decorator:
    return click.option("-o", "--out", metavar="PATH", required=required, help=help)


def until(help: str) -> Decorator:
    return click.option("--until", type=NUMBER, metavar="T", help=help)


model = click.argument("model")
vary = pairs("--vary", "RANGE", "An axis (0.05:1:100, 1e-3:1:50:log, 0.1,0.2) or a distribution.")
set_values = pairs("--set", "VALUE", "Fix a parameter, or an initial value such as initial_I.")
at = pairs("--at", "VALUE", "Draw the slice nearest to this value.")
infected = click.option("--infected", metavar="NAMES", help="The infected compartments, as E,I.")
samples = click.option(
    "--samples", type=NUMBER, metavar="N", help="Draw N samples from the distributions."
)
seed = click.option("--seed", type=NUMBER, metavar="S", help="Seed of the samples.  [default: 0]")
plot = click.option("--plot", metavar="FILE", help="Draw a figure: .png, .pdf or .svg.")
overwrite = switch("--overwrite", "Replace an existing output.")
json = switch("--json", "Print the summary as one JSON object.")
sampling = group(
    samples,
    click.option("--design", metavar="NAME", help="sobol, lhs or random.  [default: sobol]"),
    seed,
    click.option(
        "--points", metavar="TABLE", help="Read the points from a CSV, TSV or xlsx table."
    ),
)
solving = group(
    click.option("--solver", metavar="NAME", help="auto, rk4, dp5 or vern7.  [default: auto]"),
    click.option("--step", type=NUMBER, metavar="H", help="Take fixed steps of this length."),
    click.option(
        "--rtol", type=NUMBER, metavar="R", help="Relative tolerance of a step.  [default: 1e-6]"
    ),
    click.option(
        "--max-steps", type=NUMBER, metavar="N", help="Work budget of a point.  [default: 3e6]"
    ),
)
scheduling = group(
    click.option(
        "--workers", type=NUMBER, metavar="N", help="Threads to use.  [default: all cores]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
