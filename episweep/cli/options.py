"""Click's flags, made from the declarations in `episweep.options`. One not given is None."""

import contextlib
import dataclasses
import re
from collections.abc import Callable
from typing import Protocol, TypedDict, TypeVar

import click

from episweep import options as declared
from episweep.errors import InputError, quoted
from episweep.names import split_names
from episweep.options import Flag, Kind, flags_of

Command = TypeVar("Command", bound=Callable[..., object])


class Decorator(Protocol):
    def __call__(self, command: Command, /) -> Command: ...


class Wording(TypedDict, total=False):
    metavar: str
    help: str
    default: str


def flags(group: type, **own: Wording) -> Decorator:
    """The flags of a group. `own` rewords some of them for one command."""

    def apply(command: Command) -> Command:
        for name, flag in reversed(flags_of(group).items()):
            command = _option(name, dataclasses.replace(flag, **own.get(name, {})))(command)
        return command

    return apply


def _option(name: str, flag: Flag, required: bool = False) -> Decorator:
    names = filter(None, [flag.short, f"--{name.replace('_', '-')}"])
    if flag.kind is Kind.switch:
        return click.option(*names, is_flag=True, default=None, help=flag.description)

    def collect(_context: click.Context, _flag: click.Parameter, given: tuple[str, ...]) -> object:
        return (list(given) if flag.kind is Kind.repeated else _pairs(name, flag, given)) or None

    is_repeated = flag.kind in (Kind.repeated, Kind.pairs, Kind.names_or_pairs)
    return click.option(
        *names,
        type=_Number() if flag.kind is Kind.number else None,
        multiple=is_repeated,
        callback=collect if is_repeated else None,
        required=required,
        metavar=flag.metavar,
        help=flag.description,
    )


def _pairs(option: str, flag: Flag, given: tuple[str, ...]) -> dict[str, str | None]:
    found: dict[str, str | None] = {}
    for text in given:
        # In `a=1,b=2`, the second name would be read as part of the first value.
        if re.match(r"[^=]+=\s*[-+.\d][^=()]*[,;\s]\s*[^\W\d]\w*\s*=(?!=)", text):
            raise InputError(
                f"--{option} takes one name, not {quoted(text)}. Repeat --{option} for each."
            )
        entry = re.match(r"\w+\[.*?\](?=\s*=)", text)  # a label may hold a sign, as >=65 does
        names, sign, value = text[entry.end() if entry else 0 :].partition("=")
        names = entry[0] if entry else names
        if flag.kind is Kind.pairs and not (sign and names.strip()):
            raise InputError(
                f"--{option} takes {flag.metavar}, with no spaces, not {quoted(text)}."
            )
        for name in map(str.strip, [names] if sign else split_names(names)):
            if name in found:
                raise InputError(f"--{option} gives {quoted(name)} twice. Keep one.")
            found[name] = value if sign else None
    return found


class _Number(click.ParamType):
    """Takes 1e6 and 1_000_000 too. Other text is left to be read as arithmetic, as in a study."""

    name = "number"

    def convert(
        self, value: str, param: click.Parameter | None, ctx: click.Context | None
    ) -> float | str:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(value)
        return value


def switch(flag: str, help: str) -> Decorator:
    return _option(flag.removeprefix("--"), declared.switch(help))


def out(help: str, required: bool = False) -> Decorator:
    return _option("out", declared.output(help), required)


model = click.argument("model")
set_values = flags(declared.Fixing)
infected = flags(declared.Infection)
overwrite = flags(declared.Replacing)
json = flags(declared.Printing)
