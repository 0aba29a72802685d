"""Calls, commands and study files take the same options, and all that were ever released."""

import inspect
import json
from pathlib import Path

import pytest

import episweep
from episweep.cli.commands import cli

SPACE = "set samples design seed"
SOLVER = "solver step rtol max_steps"
RUN = "infected workers scheduler overwrite out"
# From episweep 0.1.0: each call's command, its positional arguments and its keywords.
RELEASED = {
    "sweep": (
        "run",
        "model vary",
        f"{SPACE} {SOLVER} {RUN} points until keep starts plot of at dry_run",
    ),
    "simulate": ("simulate", "model until", f"{SPACE} {SOLVER} {RUN} points times vary of"),
    "boundary": ("boundary", "model along vary", f"{SPACE} {RUN} points plot of at against"),
    "sensitivity": (
        "sensitivity",
        "model of",
        f"{SPACE} {SOLVER} {RUN} method vary change times until plot",
    ),
    "check": ("check", "cube threshold equilibrium", "tolerance plot of at overwrite"),
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_call_shows_every_keyword_and_its_command_has_each_as_a_flag(name):
    command, positional, keywords = RELEASED[name]
    parameters = inspect.signature(getattr(episweep, name)).parameters
    leading = [key for key, one in parameters.items() if one.kind is not one.KEYWORD_ONLY]
    assert leading == positional.split()
    assert all(parameters[key].default is None for key in (*leading[1:], *keywords.split()))
    assert {flag.name for flag in cli.commands[command].params} == {*parameters, "json"}
    with pytest.raises(TypeError, match=f"{name}.. got an unexpected keyword argument 'json'"):
        getattr(episweep, name)("siqs", json=True)


@pytest.mark.parametrize(
    ("command", "call"),
    [
        ("run", lambda **step: episweep.sweep("siqs", until=1, **step)),
        ("simulate", lambda **step: episweep.simulate("siqs", times=[1], **step)),
    ],
)
def test_help_gives_the_tolerances_that_are_used(command, call):
    [flag] = [flag for flag in cli.commands[command].params if flag.name == "rtol"]
    stated = flag.help.partition("[default: ")[2].rstrip("]").split(" with --step, else ")
    used = [json.loads(call(**step).attrs["settings"])["rtol"] for step in ({"step": 0.01}, {})]
    assert list(map(float, stated)) == used


def test_a_check_takes_its_tolerance_from_the_study():
    Path("study.toml").write_text('model = "siqs"\nout = "a.zarr"\ntolerance = 0.02\n')
    episweep.sweep("study.toml")
    assert episweep.check("study.toml").attrs["tolerance"] == 0.02
    assert episweep.check("study.toml", tolerance=0.01).attrs["tolerance"] == 0.01
