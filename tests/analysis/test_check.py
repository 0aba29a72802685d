"""`episweep.check`: what each kind of point shows about a claim."""

import gc
import tracemalloc

import numpy as np
import pytest

import episweep
from episweep.analysis.check import evidence, tally

# R0 = beta/(gamma + mu). With mu = 0 the population is closed.
SIR = """
infected = ["I"]
equations.S = "mu - force*S - mu*S"
equations.I = "force*S - (gamma + mu)*I"
equations.R = "gamma*I - mu*R"
let.force = "beta*I"
let.leaving = "gamma + mu"
parameters = { beta = 2, gamma = 0.75, mu = 0.25 }
initial = { S = 0.99, I = 0.01, R = 0 }
"""
BETAS = {"beta": [0.3, 0.7, 1.2, 1.6, 2.5]}


def sis(transmission, extra=""):
    return f"""
{extra}
infected = ["I"]
equations.I = "{transmission}*(1 - I)*I - gamma*I"
parameters = {{ beta = 2, gamma = 1 }}
initial.I = 0.1
"""


def findings(result, claim=0):
    counts = result.findings[claim].to_series()
    return counts[counts > 0].to_dict()


def counts(result):
    return [int(result[name]) for name in ("agree", "disagree", "undecided", "pending")]


@pytest.fixture(scope="module")
def line():
    return episweep.sweep(SIR, BETAS)


def test_the_default_claim_is_that_r0_decides(line):
    result = episweep.check(line)
    assert result.attrs["episweep_kind"] == "check"
    assert result.passed
    assert counts(result) == [5, 0, 0, 0]
    assert findings(result) == {"dies_out": 2, "persists": 3}
    assert np.isnan(result.reach)
    assert result.sizes["example"] == 0


def test_a_false_threshold_gives_its_worst_points_first(line):
    result = episweep.check(line, "beta/leaving > 2")
    assert not result.passed
    assert counts(result) == [3, 2, 0, 0]
    assert result.example_point.sel(parameter="beta").values.tolist() == [1.2, 1.6]
    assert result.example_distance.values == pytest.approx([0.4, 0.2])
    assert result.reach == pytest.approx(0.4)
    assert [result.claim_R0_low.item(), result.claim_R0_high.item()] == pytest.approx([1.2, 1.6])
    assert result.verdict.values.tolist() == [0, 0, 3, 3, 0]
    assert findings(episweep.check(line, "R0 > 0.5"))["dies_out_above"] == 1


@pytest.mark.parametrize(
    "text",
    [
        "1 < R0",
        "β ≥ γ + μ",
        "beta - gamma - mu > 0",
        "beta*(initial_S + initial_I) > leaving",
        "1 < R0 < 100",
        "(R0 > 1)*(R0 < 2) + (beta >= 2)",
    ],
)
def test_a_threshold_may_be_written_in_many_ways(line, text):
    assert counts(episweep.check(line, text)) == [5, 0, 0, 0]


def test_rounding_at_the_threshold_refutes_nothing():
    cube = episweep.sweep(SIR, {"beta": [0.5, 2]})
    for text in ("R0 > 2.0000001", "R0 - 2.0000001 > 0", "R0 >= 0.5"):
        assert findings(episweep.check(cube, text))["borderline"] == 1
    assert episweep.check(cube, "R0 > 2.0001").disagree == 1
    assert episweep.check(cube, "R0 > 2.0001", tolerance=1e-3).disagree == 0


def test_a_case_that_is_picked_exactly_excuses_nothing(line):
    assert episweep.check(line, "(mu > 0.25)*(R0 > 1)").disagree == 3


def test_points_without_a_value_or_an_infection_are_undecided():
    cube = episweep.sweep(SIR, {"beta": [0.5, 2, 3], "initial_I": [0.01]})
    assert findings(episweep.check(cube, "sqrt(beta - 1) > 0")) == {"persists": 2, "no_value": 1}
    cube.R0[1] = np.nan
    assert counts(episweep.check(cube)) == [2, 0, 1, 0]
    assert counts(episweep.check(cube, "beta > 1")) == [3, 0, 0, 0]
    with pytest.warns(episweep.EpisweepWarning, match="no infection"):
        cube = episweep.sweep(SIR, {"beta": [0.5, 2], "initial_I": [0, 0.01]})
    assert findings(episweep.check(cube)) == {"dies_out": 1, "persists": 1, "no_infection": 2}


def test_a_check_that_judged_nothing_does_not_pass(line):
    with pytest.warns(episweep.EpisweepWarning, match="No point could test"):
        assert not episweep.check(episweep.sweep(SIR, BETAS, until=0.01)).passed
    with pytest.warns(episweep.EpisweepWarning, match="no endemic equilibrium"):
        assert not episweep.check(line.isel(beta=[0, 1]), "R0 > 1", "I = 5").passed


def test_an_outbreak_that_burns_out_is_judged_by_its_initial_growth():
    cube = episweep.sweep(SIR, {"beta": [0.3, 0.6, 1.2, 2.5], "mu": [0, 0.25]})
    expected = {"dies_out": 2, "persists": 2, "burns_out": 2, "no_outbreak": 2}
    assert findings(episweep.check(cube)) == expected
    closed = cube.sel(mu=0)
    assert findings(episweep.check(closed, "beta/gamma > 2"))["outbreak_below"] == 1
    assert findings(episweep.check(closed, "beta/gamma > 0.5"))["no_outbreak_above"] == 1


def test_a_closed_threshold_may_be_taken_at_the_start():
    start = {"mu": 0, "initial_S": 0.5, "initial_I": 0.5}
    cube = episweep.sweep(SIR, {"beta": [0.5, 1, 2]}, set=start)
    assert counts(episweep.check(cube)) == [3, 0, 0, 0]
    assert counts(episweep.check(cube, "beta*initial_S > gamma")) == [2, 0, 1, 0]


def test_immunity_at_the_start_of_a_closed_population_counts():
    start = {"mu": 0, "initial_S": 0.49, "initial_R": 0.5}
    cube = episweep.sweep(SIR, {"beta": [0.5, 1, 2]}, set=start, starts=3)
    assert counts(episweep.check(cube)) == [3, 0, 0, 0]
    assert findings(episweep.check(cube, "beta > gamma"))["no_outbreak_above"] == 1


def test_seasons_are_judged_by_the_periodic_r0():
    cube = episweep.sweep(sis("beta*(1 + 0.9*cos(2*pi*t))", "forcing_period = 1"), BETAS)
    assert findings(episweep.check(cube)) == {"dies_out": 2, "oscillates": 3}
    with pytest.warns(episweep.EpisweepWarning, match="oscillates"):
        assert findings(episweep.check(cube, equilibrium="I = 0.5"))["not_at_rest"] == 3


def test_r0_at_the_start_is_not_refuted_by_later_rates():
    cube = episweep.sweep(sis("beta*(1 - 0.5*(t >= 10))"), BETAS)
    assert findings(episweep.check(cube)) == {"dies_out": 2, "persists": 1, "rates_change": 2}
    assert episweep.check(cube, "beta > 1").disagree == 2
    assert episweep.check(cube, "beta > 2").agree == 5


def test_a_model_with_its_own_r0_has_both():
    cube = episweep.sweep(sis("beta") + 'let.R0 = "2*beta/gamma"', BETAS)
    assert episweep.check(cube).claim.item() == "R0_ngm > 1"
    assert episweep.check(cube).passed
    assert episweep.check(cube, "R0 > 1").disagree == 1


def test_equilibria_may_use_r0_and_one_another(line):
    true = ["S* = 1/R0", "I = mu*(R0 - 1)/beta", "R* = 1-S*-I*", "force*S - leaving*I == 0"]
    result = episweep.check(line, equilibrium=true)
    assert result.passed
    assert result.claim_agree.values.tolist() == [3] * 4
    assert counts(result) == [3, 0, 2, 0]
    assert counts(episweep.check(line, "R0 > 1", true)) == [5, 0, 0, 0]


@pytest.mark.parametrize("text", ["S*+I*+R*=1", "R* *mu = gamma* I", "S*^2*R0^2 = -mu*-4"])
def test_the_star_of_an_equilibrium_is_not_a_product(line, text):
    assert counts(episweep.check(line, equilibrium=text)) == [3, 0, 2, 0]


def test_a_false_equilibrium_is_singled_out(line):
    result = episweep.check(line, equilibrium=["S = 1/R0", "I = 1.0001*mu*(R0 - 1)/beta"])
    assert result.claim_disagree.values.tolist() == [0, 3]
    assert result.reach == pytest.approx(1e-4, rel=1e-2)
    beta = result.example_point.values[:, 0]
    assert result.example_left.values == pytest.approx(0.25 * (beta - 1) / beta)


def test_an_equilibrium_is_not_refuted_by_a_run_that_stopped_short_of_it():
    cube = episweep.sweep(SIR, {"beta": [2.5, 3]}, until=35)
    assert abs(cube.final_S * cube.beta - 1).max() > 1e-6
    assert counts(episweep.check(cube, equilibrium="S = 1/R0")) == [2, 0, 0, 0]
    assert episweep.check(cube, equilibrium="S = 1.001/R0").disagree == 2


def test_pending_points_are_counted_apart(line):
    cube = line.copy(deep=True)
    cube.outcome[3:] = 0
    with pytest.warns(episweep.EpisweepWarning, match="2 of 5 points are pending"):
        assert counts(episweep.check(cube, "R0 > 2")) == [2, 1, 0, 2]


def test_small_blocks_and_a_thinned_map_lose_nothing(monkeypatch):
    cube = episweep.sweep(SIR, {"beta": "0.31:3:40", "gamma": "0.5:1:30"}, out="cube.zarr")
    whole = episweep.check("cube.zarr", "R0 > 1.05")
    r0 = (cube.beta / (cube.gamma + 0.25)).values
    assert np.array_equal(whole.verdict.values == 3, (r0 > 1) & (r0 < 1.05))
    monkeypatch.setattr(evidence, "_BLOCK_VALUES", 700)
    monkeypatch.setattr(tally, "_CELLS", 100)
    parts = episweep.check("cube.zarr", "R0 > 1.05")
    assert counts(parts) == counts(whole)
    assert parts.example_command.equals(whole.example_command)
    assert parts.verdict.size <= 100
    coarse = whole.verdict.coarsen(beta=4, gamma=4, boundary="pad").max()
    assert np.array_equal(parts.verdict.values, coarse.values)


def test_a_block_is_let_go_before_the_next_is_read(monkeypatch):
    monkeypatch.setattr(evidence, "_BLOCK_VALUES", 2**16)
    small, large = (
        episweep.sweep(SIR, {"gamma": f"0.5:1:{n}", "beta": "2:3:1000"}) for n in (20, 160)
    )
    peaks = []
    gc.disable()  # arrays never prompt a collection, so none may wait for one
    try:
        for cube in (small, small, large):
            tracemalloc.start()
            episweep.check(cube, "R0 > 2", "S = 1/R0")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    finally:
        gc.enable()
    assert peaks[2] < 1.5 * peaks[1]


def test_a_parameter_may_share_a_name_with_the_result():
    cube = episweep.sweep(sis("beta").replace("beta", "reach"), {"reach": [0.5, 2], "gamma": [1]})
    assert episweep.check(cube, "reach > 4").reach == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "beta/gamma"}, "not a condition"),
        ({"threshold": ""}, "missing"),
        ({"threshold": "betta > 1"}, "Did you mean 'beta'"),
        ({"threshold": "R0 == 1"}, "which side"),
        ({"threshold": "force > 1"}, "compartment I"),
        ({"threshold": 1}, "takes text"),
        ({"threshold": "__import__('os') > 1"}, "not a function"),
        ({"equilibrium": "1 - 1/R0"}, "not an equation"),
        ({"equilibrium": "I = 1, S = 2"}, "repeat the option"),
        ({"equilibrium": "I > 0"}, "not an equation"),
        ({"equilibrium": "beta = 2"}, "fixes no compartment"),
        ({"equilibrium": "I = I"}, "fixes no compartment"),
        ({"equilibrium": 3}, "takes text"),
        ({"tolerance": 0}, "above zero"),
        ({"tolerance": 5}, "below 1"),
        ({"of": "beta"}, "Add --plot"),
        ({"plot": "a.png", "of": "mu"}, "cannot be drawn"),
        ({"plot": "a.png", "at": {"mu": 1}}, "grid axis"),
        ({"plot": "a.txt"}, "must end in"),
    ],
)
def test_bad_input_is_named(line, options, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.check(line, **options)


def test_only_a_whole_cube_can_be_checked(line):
    for cube, message in [
        (line.drop_vars("R0"), "lost its variable R0"),
        (line.isel(beta=[]), "no points"),
        (episweep.check(line), "no outcomes"),
        ("missing.zarr", "no cube"),
    ]:
        with pytest.raises(episweep.InputError, match=message):
            episweep.check(cube)
