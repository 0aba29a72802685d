"""R0 and the disease-free state of models from the literature, against results derived by hand."""

import math

import numpy as np
import pytest
from literature import CASES
from small_models import summary

import episweep
from episweep.model.language.build import parse_claim
from episweep.model.language.expression import constant
from episweep.model.load import read_model
from episweep.model.structure.assembly import system_of


@pytest.mark.parametrize("case", CASES)
def test_r0_and_the_disease_free_state(case):
    data, r0, state = CASES[case]
    model = read_model(data)
    found = summary(model)
    assert found["R0"] == pytest.approx(r0, rel=1e-6, nan_ok=True)
    assert {name: found["disease_free"][name] for name in state} == pytest.approx(state, rel=1e-6)
    assert any("R0 is NaN" in note for note in found["notes"]) == math.isnan(r0)
    if found["R0_formula"]:
        shown = parse_claim(model, found["R0_formula"], "R0").tree
        assert constant(shown, model.parameters | found["disease_free"]) == pytest.approx(r0, 1e-6)
    slips = [text for text in found["warnings"] if "as infected" not in text]
    assert not slips or case == "no way out"


@pytest.mark.parametrize(
    ("name", "r0"),
    [
        ("siqs", 0.8 * 6 / ((0.1 + 0.3 * 6) * 0.6)),
        ("siqs_saturated", 0.6 * 10 / (5.1 * 0.8)),
        ("sirs", 3.54873),
        ("sirs_proportional", 4.7 / (3.1 * 2.58)),
        ("sirs_power", 6.5 / 5.03364),
        ("seirs_treatment", 91.2793),
    ],
)
def test_built_in_models_have_their_published_r0(name, r0):
    found = summary(read_model(name))
    assert found["R0"] == pytest.approx(r0, rel=2e-6)
    assert found["R0_formula"]
    assert not found["warnings"]


@pytest.mark.parametrize(
    ("case", "carriers"),
    [
        ("latency not listed", ("E", "A")),
        ("relapse not listed", ("R",)),
        ("reservoir not listed", ("B",)),
        ("vectors not listed", ("Ev", "Iv")),
        ("spillover", ()),
        ("no imports today", ()),
        ("exogenous reinfection", ()),
    ],
)
def test_carriers_that_are_not_listed_are_found(case, carriers):
    assert system_of(read_model(CASES[case][0])).carriers == carriers


def test_a_sweep_across_a_relapse_threshold_agrees_with_r0():
    beta = np.array([0.2, 0.22, 0.23, 0.5])
    with pytest.warns(episweep.EpisweepWarning, match="R leads to new cases"):
        cube = episweep.sweep(CASES["relapse not listed"][0], {"beta": beta})
    assert cube.R0.values == pytest.approx(beta / 0.225)
    assert cube.final_S.values == pytest.approx(np.minimum(1, 0.225 / beta), rel=1e-5)


def test_r0_is_nan_only_at_the_points_with_imports():
    model = read_model(CASES["spillover"][0])
    assert summary(model, {"e": 0})["R0"] == pytest.approx(6)
    assert "comes in from outside" in summary(model, {"e": 1e-12})["notes"][0]


def test_logistic_growth_has_a_formula_where_there_is_growth():
    model = read_model(CASES["per-head rates"][0])
    assert summary(model)["R0_formula"] == "K*beta/d"
    assert summary(model, {"r": 0})["R0"] == pytest.approx(0.1 * 11 / 0.5)


def test_a_trough_is_followed_when_no_infected_are_listed():
    data = {
        "equations": {"S": "0.01 - S*I - 0.01*S", "I": "S*I - 2*I"},
        "initial": {"S": 1, "I": 1e-30},
    }
    course = episweep.simulate(data, times=[300])
    assert course.I.item() == pytest.approx(1e-30 * math.exp(-300), rel=1e-5, abs=0)
