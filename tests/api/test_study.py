"""Study files, and cubes that stand for them."""

from pathlib import Path

import click
import pandas as pd
import pytest

import episweep
from episweep.api.study import resolve
from episweep.cli.commands import cli

STUDY = """model = "siqs"
until = "2*365"
max-steps = 1000
samples = 8
out = "map.zarr"

[vary]
k = "0.1:1"
σ = "0.1:1:5"

[set]
gamma = 0.2
"""
NOTHING = dict.fromkeys(["vary", "set", "until", "max_steps", "samples", "out"])


def study(text=STUDY):
    Path("folder").mkdir(exist_ok=True)
    Path("folder/study.toml").write_text(text, "utf-8")
    return "folder/study.toml"


def test_a_study_fills_in_the_options():
    model, options = resolve(study(), NOTHING)
    assert model == episweep.load_model("siqs")
    assert options == {
        "vary": {"k": "0.1:1", "σ": "0.1:1:5"},
        "set": {"gamma": 0.2},
        "until": 730,
        "max_steps": 1000,
        "samples": 8,
        "out": str(Path("folder/map.zarr")),
    }


def test_flags_override_it_in_whichever_table():
    flags = {"vary": {"γ": "1,2"}, "set": {"sigma": 1}, "until": 5}
    options = resolve(study(), NOTHING | flags)[1]
    assert options["vary"] == {"k": "0.1:1", "γ": "1,2"}
    assert (options["set"], options["until"], options["samples"]) == ({"sigma": 1}, 5, 8)


def test_a_long_list_may_have_a_line_of_its_own():
    values = [n + 0.5 for n in range(100)]
    path = study(STUDY.replace('"0.1:1:5"', str(values).replace("[", "[\n")))
    assert resolve(path, NOTHING)[1]["vary"]["σ"] == values


def test_its_design_goes_with_its_last_distribution():
    assert resolve(study(), NOTHING | {"set": {"k": 1}})[1]["samples"] is None


def test_its_model_is_found_from_its_own_folder():
    path = study('model = "decay.toml"\ninfected = ["x"]\n')
    Path("folder/decay.toml").write_text('[equations]\nx = "-x"\n[initial]\nx = 1\n')
    assert episweep.load_model(path).infected == ("x",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("samples", "sample", "Did you mean 'samples'"),
        ("siqs", "SIQS", "Did you mean 'siqs'"),
        ('model = "siqs"', "", "names no model"),
        ("gamma", "gama", "Did you mean 'gamma'"),
        ("gamma", "seed", "above the first table"),
        ("samples = 8", 'overwrite = "no"', "true or false"),
        ('"2*365"', '"long"', "not a number"),
        ('"0.1:1"', "0.1:1", "in quotes"),
        ('"siqs"', '"study.toml"', "unknown key 'model'"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(episweep.InputError, match=message):
        resolve(study(STUDY.replace(old, new)), NOTHING)


def test_every_flag_may_stand_in_a_study():
    flags = {
        option.name
        for name in ("run", "simulate", "boundary", "sensitivity")
        for option in cli.commands[name].params
        if isinstance(option, click.Option)
    }
    for flag in flags - {"vary", "set", "along", "infected"}:
        assert resolve(study(f'model = "siqs"\n{flag} = true'), {flag: None})[1] == {flag: True}


@pytest.mark.parametrize(
    "space", [{"vary": {"k": "0.1:1"}, "samples": 4}, {"points": pd.DataFrame({"k": [0.3, 0.6]})}]
)
def test_a_cube_repeats_its_run_or_one_point_of_it(space):
    cube = episweep.sweep("siqs", set={"gamma": 0.3}, **space)
    assert episweep.sweep(cube).final_I.values.tolist() == cube.final_I.values.tolist()
    point = episweep.sweep(cube, set={"k": 0.2, "sigma": 0.5})
    assert point.R0.item() == pytest.approx(0.63158, abs=1e-5)


def test_a_cube_s_attributes_are_only_data():
    cube = episweep.sweep("siqs", {"k": [0.3, 0.6]})
    code = cube.attrs["model"].replace("sigma*I", "__import__('os').mkdir('made')")
    for key, text in [("model", code), ("space", '{"points": "a.csv"}'), ("space", '{"vary": 1}')]:
        with pytest.raises(episweep.InputError, match="The cube's"):
            episweep.sweep(cube.assign_attrs({key: text}))
    assert not Path("made").exists()


@pytest.mark.parametrize("change", ['"-50%"', '"-1/2"', "-0.5", '"-50%,+50%"', '["-50%", 0.5]'])
def test_a_study_takes_a_change_as_the_flag_does(change):
    Path("halving.toml").write_text(f'model = "siqs"\nchange = {change}\n')
    found = episweep.sensitivity("halving.toml", "R0", vary=["k"])
    assert found.relative_change.sel(change=-0.5).item() == pytest.approx(-0.5)


def test_a_study_stands_for_its_cube_which_a_boundary_leaves_alone():
    path = study('model = "siqs"\nout = "map.zarr"\noverwrite = true\n[vary]\nsigma = [0.3, 0.9]\n')
    episweep.sweep(path)
    found = episweep.boundary(path, along={"k": (0.01, 1)})
    assert found.invasion.values == pytest.approx([0.19, 0.38])
    assert "outcome" in episweep.open_cube(path)
    episweep.export(path, "map.csv")
    assert pd.read_csv("map.csv").sigma.tolist() == [0.3, 0.9]
    with pytest.raises(episweep.InputError, match="nor a study with an `out`"):
        episweep.plot(study('model = "siqs"'))


def test_a_tuple_lists_values_unless_it_is_a_pair_to_sample():
    assert episweep.sweep("siqs", {"k": (0.1, 1)}).k.values.tolist() == [0.1, 1]
    drawn = episweep.sweep("siqs", {"k": (0.1, 1)}, samples=8).k
    assert sorted((drawn.values - 0.1) // (0.9 / 8)) == list(range(8))
    with pytest.warns(episweep.EpisweepWarning, match="write '0.1:1:50'"):
        assert episweep.sweep("siqs", {"k": (0.1, 1, 50)}).sizes == {"k": 3}
