"""`episweep boundary`: what it prints, stores and refuses."""

import json
from pathlib import Path

import pytest
import xarray as xr

import episweep
from episweep.cli.main import invoke


@pytest.fixture
def command(capsys):
    def run(text):
        status = invoke(["boundary", *text.split()])
        return (status, *capsys.readouterr())

    return run


def test_it_says_how_far_r0_must_fall(command):
    status, out, _ = command("sirs_power --along k=1:8")
    assert status == 0
    assert "backward" in out
    assert "R0 must fall below 0.54 to eradicate: k must fall below 2.735236" in out


def test_it_leaves_r0_out_where_the_parameter_does_not_move_it(command):
    out = command("sirs_power --along beta=0:10 --set k=4")[1]
    assert "To eradicate, beta must rise above" in out
    assert "R0 must" not in out


def test_it_says_what_holds_where_nothing_is_crossed(command):
    assert "seed dies out throughout" in command("siqs --along k=0:0.1")[1]
    assert "seed grows throughout" in command("siqs --along k=0.5:1")[1]


def test_json(command):
    summary = json.loads(command("siqs --along k=0.01:1 --json")[1])
    assert summary["values"]["invasion"] == pytest.approx(0.19)
    assert summary["values"]["oscillation"] is None
    assert summary["values"]["bifurcation"] == "forward"
    summary = json.loads(command("siqs --along k=0.01:1 --vary sigma=0.3,0.9,9 --json")[1])
    assert summary["points"] == 3
    assert summary["boundaries"]["invasion"]["found"] == 2
    assert summary["boundaries"]["invasion"]["range"] == pytest.approx([0.19, 0.38])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "space",
    [
        {},
        {"vary": {"sigma": "0.1:1:3", "alpha": [0.1, 0.2]}},
        {"vary": {"sigma": "0.1:1"}, "samples": 8},
    ],
)
def test_a_stored_result_opens_with_xarray_and_can_be_repeated(space):
    found = episweep.boundary("siqs", "k=0.01:1", **space)
    episweep.boundary("siqs", "k=0.01:1", out="edge.zarr", **space)
    xr.testing.assert_equal(xr.open_zarr("edge.zarr"), found)
    assert xr.open_zarr("edge.zarr").episweep_kind == "boundary"
    xr.testing.assert_equal(episweep.boundary("edge.zarr"), found)


def test_nothing_is_overwritten_unasked(command):
    assert command("siqs --along k=0.01:1 -o edge.zarr")[0] == 0
    assert command("siqs --along k=0.01:1 -o edge.zarr")[0] == 0
    status, _, error = command("siqs --along sigma=0:5 -o edge.zarr")
    assert status == 2 and "--overwrite" in error
    assert float(episweep.open_cube("edge.zarr").invasion) == pytest.approx(0.19)
    assert command("siqs --along sigma=0:5 -o edge.zarr --overwrite")[0] == 0
    assert float(episweep.open_cube("edge.zarr").invasion) == pytest.approx(4.8 / 1.9 - 0.3)


def test_a_study_file(command):
    Path("study.toml").write_text('model = "siqs"\n[along]\nk = [0.01, 1]\n[set]\nsigma = 0.9\n')
    assert "k = 0.38 " in command("study.toml")[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "along is missing"),
        ("--along k", "k=FROM:TO"),
        ("--along kk=0:1", "Did you mean 'k'"),
        ("--along k=1:0", "runs backward"),
        ("--along k=1:1", "empty"),
        ("--along k=0:1:100", "just its two ends"),
        ("--along k=0:many", "range of k"),
        ("--along k=0:1e200", "too extreme"),
        ("--along initial_I=-1:1", "cannot be negative"),
        ("--along k=0:1 --along d=0:1", "one parameter"),
        ("--along k=0:1 --vary k=0:1:5", "both --along and --vary"),
        ("--along k=0:1 --set k=1", "both --along and --set"),
        ("--along k=0:1 --vary d=1:2:9000 --vary b=1:2:9000", "beyond the limit"),
        ("--along k=0:1 -o edge.csv", "Zarr folder"),
        ("--along k=0:1 --plot edge.txt", "must end in"),
        ("--along k=0:1 --plot edge.png --of X", "Unknown compartment"),
        ("--along beta=0:1 --plot edge.png --against R0", "does not rise or fall"),
        ("--along k=0:1 --plot edge.png --vary d=1,2 --against R0", "Hold each varied axis"),
        ("--along k=0:1 --plot edge.png --vary d=1,2 --at b=1", "not varied"),
    ],
)
def test_bad_input(command, flags, message):
    status, out, error = command(f"siqs {flags}")
    assert (status, out) == (2, "")
    assert message in error
    assert not list(Path().iterdir())


@pytest.mark.parametrize("rate", ["2 + sin(t^2)", "t*(2 + sin(t))"])
def test_rates_with_no_long_run_are_refused(rate):
    equations = {"I": f"b*({rate})*I*(1 - I) - I"}
    model = {"infected": ["I"], "equations": equations, "parameters": {"b": 1}, "initial": {"I": 1}}
    with pytest.raises(episweep.InputError, match="no long run"):
        episweep.boundary(model, "b=0:1")
