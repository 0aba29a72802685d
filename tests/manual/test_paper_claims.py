"""What the papers behind the built-in models claim, on a few thousand points each."""

import runpy
from pathlib import Path

import pytest

import episweep

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "claims.py"))
POINTS = 2048


@pytest.mark.parametrize("model", BENCHMARK["CLAIMS"])
def test_true_claims_survive_and_false_ones_are_refuted(model):
    BENCHMARK["sample"](model, POINTS, "cube.zarr")
    for claim in BENCHMARK["CLAIMS"][model]:
        status, summary = BENCHMARK["check"]("cube.zarr", claim)
        assert status == (0 if claim.true else 1), claim.name
        assert (summary["disagree"] == 0) == claim.true
        if claim.true and claim.flags[0] == "--threshold":
            findings = summary["claims"][0]["findings"]
            assert min(findings["dies_out"], findings["persists"]) > 0.1 * POINTS
            assert summary["undecided"] <= 0.01 * POINTS
        elif claim.true:
            assert summary["agree"] > 0.1 * POINTS


def test_the_reduced_siqs_system_is_right_only_without_deaths_from_the_disease():
    formula = BENCHMARK["CLAIMS"]["siqs"][2].flags[1]
    result = episweep.check(episweep.sweep("siqs"), equilibrium=formula)
    assert result.example_left.item() == pytest.approx(8.24855, abs=1e-5)
    assert result.example_right.item() == pytest.approx(11.139, abs=1e-3)
    harmless = episweep.sweep("siqs", {"k": "0.3:1:8"}, set={"rho": 0, "phi": 0})
    assert episweep.check(harmless, equilibrium=formula).agree == 8


def test_the_printed_siqs_equilibrium_is_right_to_four_digits():
    cube, printed = episweep.sweep("siqs"), ["S = 32.8984", "I = 8.2479", "Q = 3.5345"]
    assert episweep.check(cube, equilibrium=printed).claim_disagree.values.tolist() == [1, 1, 1]
    assert episweep.check(cube, equilibrium=printed, tolerance=1e-3).passed


def test_power_law_inhibition_persists_down_to_its_fold():
    cube = episweep.sweep("sirs_power", {"k": "2:6:81"}, starts=8)
    result = episweep.check(cube)
    assert result.findings.sel(finding="persists_below").item() == 46  # k from 2.75 to 5
    assert result.claim_R0_low.item() == pytest.approx(2.75 / 5.03364, rel=1e-5)
    corrected = episweep.check(cube, "k > 2.735237")
    assert corrected.agree == 81
    assert corrected.findings.sel(finding="bistable").item() == 46


def test_the_bistable_region_of_a_leaky_vaccine_is_that_of_its_quadratic():
    found, exact = BENCHMARK["bistable_region"](32)
    assert exact.sum() > 100
    assert (found != exact).sum() <= 0.01 * exact.sum()
