import json
import shutil
from pathlib import Path

import pytest

import episweep
from episweep.cli.main import invoke

# R0 = beta / 0.5, and the endemic level is 1 - 1/R0.
SIS = {
    "infected": ["I"],
    "equations": {"S": "mu*N - beta*S*I/N + gamma*I - mu*S", "I": "beta*S*I/N - (gamma + mu)*I"},
    "parameters": {"beta": 1, "gamma": 0.4, "mu": 0.1, "N": 1},
    "initial": {"S": "0.9*N", "I": "0.1*N"},
}


def info(capsys, *arguments):
    capsys.readouterr()
    assert invoke(["info", *arguments]) == 0
    return capsys.readouterr().out


def test_counts_and_ranges(capsys):
    episweep.sweep(SIS, {"beta": [0.25, 1, 2]}, set={"mu": 0.1}, out="three.zarr")
    facts = json.loads(info(capsys, "three.zarr", "--json"))
    assert (facts["points"], facts["pending"], facts["sizes"]) == (3, 0, {"beta": 3})
    assert (facts["outcomes"]["disease_free"], facts["outcomes"]["endemic"]) == (1, 2)
    assert facts["outputs"]["R0"]["min"] == pytest.approx(0.5)
    assert facts["outputs"]["final_I"]["max"] == pytest.approx(0.75)
    text = info(capsys, "three.zarr")
    assert "mu=0.1" in text and "from 0.25 to 2" in text and "unfinished" not in text


@pytest.mark.parametrize("space", [{"vary": {"beta": "1:2:512"}}, {"samples": 512}])
def test_a_cube_with_nothing_done_is_described_drawn_and_exported(space, capsys):
    episweep.sweep(SIS, **{"vary": {"beta": "1:2", "gamma": "0.1:0.4"}} | space, out="cut.zarr")
    for chunks in Path("cut.zarr").glob("*/c"):
        if "samples" in space or chunks.parent.name != "beta":
            shutil.rmtree(chunks)
    assert json.loads(info(capsys, "cut.zarr", "--json"))["pending"] == 512
    assert "512 of 512 points (100.0%) are pending" in info(capsys, "cut.zarr")
    for command in ("plot -o a.png", "plot --of final_I -o b.png", "export -o a.csv"):
        assert invoke([*command.split(), "cut.zarr"]) == 0
        assert "512 of 512 points" in capsys.readouterr().err


def test_one_point_and_time_courses(capsys):
    episweep.sweep(SIS, out="one.zarr")
    assert "1 point" in info(capsys, "one.zarr")
    episweep.simulate(SIS, times=[0, 1, 2], out="course.nc")
    facts = json.loads(info(capsys, "course.nc", "--json"))
    assert (facts["kind"], facts["sizes"]) == ("simulate", {"t": 3})


@pytest.mark.parametrize("path", ["missing.zarr", ".", "text.nc"])
def test_what_is_not_a_cube_is_refused(path, capsys):
    Path("text.nc").write_text("no cube")
    assert invoke(["info", path]) == 2
    assert capsys.readouterr().err.startswith("Error:")
