"""`episweep check`: its report, the commands that it prints, and its figure."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep.cli.main import invoke

SIS = """
description = "it's $(touch hacked) `text`"
infected = ["I"]
equations.I = "beta*(1 - I)*I - gamma*I"
parameters = { beta = 2, gamma = 1 }
initial.I = 0.1
"""
GRID = {"beta": "0.31:3:12", "gamma": "0.5:1.5:7"}
SAMPLED = {"vary": {"gamma": "0.9:1.1", "initial_I": "0.1:0.2", "beta": "0.3:3"}, "samples": 256}


@pytest.fixture
def run(capsys):
    def command(*words):
        capsys.readouterr()
        status = invoke(list(words))
        return status, *capsys.readouterr()

    return command


def test_the_exit_status_and_the_counts(run):
    episweep.sweep(SIS, {"beta": [0.5, 1.5, 3]}, out="c.zarr")
    status, text, _ = run("check", "c.zarr")
    assert status == 0
    assert text.splitlines()[-1] == "Holds: 3 agree, 0 disagree, 0 undecided, of 3 points."
    status, text, _ = run("check", "c.zarr", "--threshold", "R0 > 2")
    assert status == 1
    assert "persistence below the threshold" in text
    assert "reach 25% from the threshold" in text
    assert "reversed" not in text
    assert "reversed" in run("check", "c.zarr", "--threshold", "R0 < 1")[1]
    claims = ["--equilibrium", "I = 1 - 1/R0", "--equilibrium", "I = 1/3"]
    status, text, _ = run("check", "c.zarr", *claims, "--json")
    summary = json.loads(text)
    assert (status, summary["agree"], summary["disagree"], summary["undecided"]) == (1, 1, 1, 1)
    assert summary["counter_examples"][0]["point"] == {"beta": 3}
    assert run("check", "c.zarr", "--threshold", "beta")[0] == 2


def test_an_unfinished_cube_says_how_much_is_pending(run):
    episweep.sweep(SIS, {"beta": "0.3:3:512"}, out="c.zarr")
    Path("c.zarr/outcome/c/1").unlink()
    status, text, _ = run("check", "c.zarr")
    assert status == 0
    assert "Holds so far: 256 agree, 0 disagree, 0 undecided, 256 pending" in text
    Path("c.zarr/outcome/c/0").unlink()
    status, text, errors = run("check", "c.zarr", "--json")
    assert (status, json.loads(text)["pending"], json.loads(text)["passed"]) == (2, 512, False)
    assert "not computed yet" in errors


def test_a_study_brings_its_cube_and_its_claims(run):
    Path("sis.toml").write_text(SIS)
    study = 'model = "sis.toml"\nout = "c.zarr"\nthreshold = "R0 > 2"\nvary.beta = "0.5,1.5"\n'
    Path("study.toml").write_text(study)
    assert run("run", "study.toml")[0] == 0
    assert run("check", "study.toml")[0] == 1
    assert run("check", "study.toml", "--threshold", "R0 > 1")[0] == 0
    assert run("check", "sis.toml")[0] == 2


@pytest.mark.parametrize("out", [None, "my cube's.zarr", "-c.zarr"])
@pytest.mark.parametrize(
    "space",
    [
        {"vary": GRID, "starts": 3, "rtol": 1e-8},
        SAMPLED,
        {"points": pd.DataFrame({"beta": [0.5, 4 / 3]}), "set": {"gamma": 0.7}},
        {"vary": {"beta": [2.1]}, "set": {"gamma": 0.7}, "until": 50, "step": 0.125},
    ],
    ids=["grid", "samples", "table", "until"],
)
def test_the_printed_command_repeats_the_point(run, space, out):
    Path("sis.toml").write_text(SIS)
    cube = episweep.sweep("sis.toml", **space, out=out)
    Path("sis.toml").unlink()
    result = episweep.check(out or cube, "R0 > 5")
    program, *words = shlex.split(result.example_command.values[0])
    status, _, errors = run(*words, "-o", "again.zarr")
    assert (program, status) == ("episweep", 0), errors
    again = episweep.open_cube("again.zarr")
    assert again.outcome.size == 1
    assert again.R0.values.item() == result.example_R0.values[0]
    assert again.attrs["settings"] == cube.attrs["settings"]
    assert again.attrs["model"] == cube.attrs["model"]


def test_a_built_in_model_is_named_only_if_it_is_unchanged():
    cube = episweep.sweep("siqs", {"k": [0.1 + 0.2]}, set={"b": 7}, max_steps=5000)
    assert episweep.check(cube, "k > 1").example_command.item() == (
        "episweep run siqs --set b=7 --set k=0.30000000000000004 --max-steps 5000"
    )
    Path("siqs.toml").write_text(SIS)
    command = episweep.check(episweep.sweep("siqs.toml"), "beta > 9").example_command.item()
    assert "[equations]" in command


def test_the_command_for_an_equilibrium_runs_to_the_end():
    episweep.sweep(SIS, until=50, out="c.zarr")
    command = episweep.check("c.zarr", equilibrium="I = 0.4").example_command.item()
    assert "--until" not in command
    assert "c.zarr" not in command


def test_the_map_shows_the_points_that_disagree():
    cube = episweep.sweep(SIS, GRID | {"initial_I": [0.1, 0.2]})
    result = episweep.check(cube, "beta > 2*gamma", plot="map.png")
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    axes = episweep.plot(result, at={"initial_I": 0.19})
    r0 = (cube.beta / cube.gamma).values.T
    assert np.array_equal(axes.collections[0].get_array() == 3, (r0 > 1) & (r0 < 2))
    assert "0.2" in axes.get_title()
    assert "worst over" in episweep.plot(result).get_title()


def test_samples_are_drawn_over_the_parameter_that_tells():
    cube = episweep.sweep(SIS, **SAMPLED)
    result = episweep.check(cube, "beta > 2*gamma")
    assert "beta" in episweep.plot(result).get_ylabel()
    r0, infected = episweep.plot(result, of="R0").collections[-1].get_offsets().T
    assert len(r0) == ((cube.R0 > 1) & (cube.R0 < 2)).sum()
    assert np.allclose(infected, 1 - 1 / r0)


def test_a_figure_is_not_overwritten_unasked(run):
    episweep.sweep(SIS, out="c.zarr")
    Path("mine.png").write_text("mine")
    assert run("check", "c.zarr", "--plot", "mine.png")[0] == 2
    assert Path("mine.png").read_text() == "mine"
    assert run("check", "c.zarr", "--plot", "mine.png", "--overwrite")[0] == 0
