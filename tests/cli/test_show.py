"""The commands `models`, `show` and `convert`."""

import ast
import json
from pathlib import Path

import pytest
from literature import CASES, model
from small_models import summary

import episweep
from episweep.cli.main import invoke


@pytest.fixture
def say(capsys):
    def run(*arguments, status=0):
        assert invoke(list(arguments)) == status
        return capsys.readouterr()

    return run


def test_models_lists_those_of_the_papers(say):
    names = [line.split()[0] for line in say("models").out.splitlines()]
    assert names == list(json.loads(say("models", "--json").out))
    assert {"siqs", "siqs_saturated", "sirs", "sirs_power", "seirs_treatment"} < set(names)


def test_show_gives_formulas_as_a_paper_would(say):
    shown = say("show", "siqs")
    assert "N' = b - rho*I - phi*Q - d*N\n" in shown.out
    assert "S = b/d = 60\n" in shown.out
    assert "R0 = b*k/((alpha*b + d)*(d + gamma + rho + sigma)) = 4.2105263\n" in shown.out
    assert not shown.err


def test_show_takes_values_and_prints_json(say):
    flags = ["--set", "γ=0.3", "--set", "k=0.2", "--set", "sigma=1/2", "--json"]
    assert json.loads(say("show", "siqs", *flags).out)["R0"] == pytest.approx(0.63158, abs=1e-5)
    assert "initial_S" in say("show", "siqs", "--set", "S=1", status=2).err


def test_show_code_is_python(say):
    tree = ast.parse(say("show", "siqs", "--code").out)
    assert any(isinstance(node, ast.FunctionDef) for node in tree.body)


def test_show_suggests_the_infected(say):
    Path("m.toml").write_text(say("convert", "seirs_treatment").out.replace("infected", "# "))
    assert "Likely: --infected E,I" in say("show", "m.toml").err
    assert "= 91.2792" in say("show", "m.toml", "--infected", "E,I").out


@pytest.mark.parametrize(
    ("equations", "balance", "slip"),
    [
        ("S = -b*S*I; I = b*S*I; R = 0", "0", "parameter g is unused"),
        ("S = -b*S*I; I = b*S*I + g*S*I; R = 0", "g*S*I", "I has no outflow"),
        ("S = -b*S*I; I = -g*I; R = g*I", "-b*S*I", "outflow b*S*I from S has no matching inflow"),
        ("S = 0; I = b*S*I - g*I; R = g*I", "b*S*I", "inflow b*S*I to I has no matching outflow"),
        ("S = -b*S*I; I = b*S*I - g*R; R = g*I", "g*I - g*R", "g*R from I does not vanish with I"),
    ],
)
def test_slips_are_pointed_out(equations, balance, slip):
    found = summary(episweep.load_model(model(equations, "I", "b = 1; g = 0.5", "S = 1")))
    assert found["balance"]["rate"] == balance
    assert any(slip in warning for warning in found["warnings"])


def test_a_tally_stays_out_of_the_balance():
    found = summary(episweep.load_model(CASES["three ways in, and a counter"][0]))
    assert found["balance"] == {"total": "N", "of": ["S", "A", "M", "I", "R"], "rate": "0"}


def test_a_choice_that_changes_r0_is_said():
    found = summary(episweep.load_model(CASES["vertical transmission"][0]))
    assert "b*p*I to I depends on no uninfected compartment" in found["notes"][0]


def test_convert_keeps_an_existing_file(say):
    say("convert", "siqs", "-o", "m.toml")
    assert "--overwrite" in say("convert", "sirs", "-o", "m.toml", status=2).err
    assert episweep.load_model("m.toml") == episweep.load_model("siqs")
    say("convert", "sirs", "-o", "m.toml", "--overwrite")
    assert episweep.load_model("m.toml") == episweep.load_model("sirs")


def test_the_leading_eigenvector_shares_out_the_new_cases():
    # With K = [[0, 8], [2, 0]], R0 is 4 and two hosts are infected for each vector.
    equations = {"H": "8*V*(1 - H) - H", "V": "2*H*(1 - V) - V"}
    shown = episweep.show(
        {"infected": "H,V", "equations": equations, "initial": {"H": 0.1, "V": 0}}
    )
    assert shown["eigenvector"] == pytest.approx({"H": 2 / 3, "V": 1 / 3})
    assert "H = 0.666667, V = 0.333333" in str(shown)
