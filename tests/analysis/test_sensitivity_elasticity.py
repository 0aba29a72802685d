"""Elasticities against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import episweep
from episweep import EpisweepWarning

SIQS = episweep.load_model("siqs").parameters
SIR = """
infected = ["I"]
[equations]
S = "-beta*S*I"
I = "beta*S*I - gamma*I"
R = "gamma*I"
[parameters]
beta = 0.5
gamma = 0.2
seed = 1e-4
immune = 0
[initial]
S = "1 - seed - immune"
I = "seed"
R = "immune"
"""
# Without infection S solves a cubic.
CROWDED = """
infected = ["I"]
[equations]
S = "b - d*S - c*S^3 - beta*S*I"
I = "beta*S*I - gamma*I"
[parameters]
b = 3
d = 0.5
c = 0.25
beta = 0.4
gamma = 0.3
[initial]
S = 1
I = 0.1
"""
TWO_STRAINS = """
infected = ["I", "J"]
[equations]
S = "b - S - p*S*I - q*S*J"
I = "p*S*I - I"
J = "q*S*J - J"
[parameters]
b = 1
p = 2
q = 2
[initial]
S = 1
I = 0.1
J = 0.1
"""
SEASONAL = """
infected = ["I"]
forcing_period = 1
[equations]
I = "r*(1 + swing*cos(2*pi*t))*I - c*I^2"
[parameters]
r = 0.7
c = 2
swing = 0.5
[initial]
I = 0.01
"""


def endemic_level(b, gamma, mu, d, k, alpha, beta, rho, sigma, phi):
    exits = gamma + d + rho + sigma
    losses, push = exits - gamma - mu * sigma / (d + phi + mu), k - exits * alpha
    return (push * b / d - exits) / (exits * beta + push * losses / d)


def peak(beta, gamma, seed):
    return 1 - gamma / beta * (1 + np.log(beta * (1 - seed) / gamma))


def exact(formula, at):
    """Elasticities by the complex step, which takes no difference."""
    moved = {name: formula(**at | {name: value * (1 + 1e-30j)}) for name, value in at.items()}
    return {name: value.imag * 1e30 / value.real for name, value in moved.items()}


def assert_holds(found, output, expected):
    got = found.elasticity.sel(output=output, parameter=list(expected))
    assert got.values.tolist() == pytest.approx(list(expected.values()), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("excess", [3.2, 1e-2, 1e-4])
def test_the_endemic_level_however_close_to_the_threshold(excess):
    k = 0.19 * (1 + excess)
    found = episweep.sensitivity("siqs", "final_I", set={"k": k})
    assert found.parameter.values.tolist() == list(SIQS)
    assert_holds(found, "final_I", exact(endemic_level, SIQS | {"k": k}))


def test_r0_feels_the_parameters_of_the_disease_free_state():
    expected = {"k": 1, "b": 1 / 19, "d": -1 / 19 - 1 / 6, "alpha": -18 / 19, "beta": 0}
    assert_holds(episweep.sensitivity("siqs"), "R0", expected)


def test_r0_through_a_disease_free_state_with_no_closed_form():
    # S = 2 is the root, and the slope of the rate there is -3.5.
    expected = {"b": 3 / 7, "d": -1 / 7, "c": -2 / 7, "beta": 1, "gamma": -1}
    assert_holds(episweep.sensitivity(CROWDED, "R0"), "R0", expected)


@pytest.mark.parametrize("beta", [3, 0.5, 0.201])
def test_the_peak_and_its_time(beta):
    def rates(_t, y):  # with the derivatives of S and I in beta
        s, i, ds, di = y
        shift = s * i + beta * (ds * i + s * di)
        return [-beta * s * i, beta * s * i - 0.2 * i, -shift, shift - 0.2 * di]

    def crest(_t, y):
        return beta * y[0] - 0.2

    crest.terminal = True
    start = [1 - 1e-4, 1e-4, 0, 0]
    path = solve_ivp(rates, (0, 1e5), start, "DOP853", events=crest, rtol=1e-12, atol=1e-18)
    s, i, ds, _ = path.y[:, -1]
    timing = (s + beta * ds) / (beta * s * i * path.t[-1])
    at = {"beta": beta, "gamma": 0.2, "seed": 1e-4}
    found = episweep.sensitivity(SIR, "peak_I,peak_time_I", vary=list(at), set=at)
    assert_holds(found, "peak_I", exact(peak, at))
    # Scaling both rates only rescales time.
    assert_holds(found, "peak_time_I", {"beta": timing, "gamma": -1 - timing})


def test_the_mean_over_a_cycle():
    # log I returns to its value after a cycle, so the mean of I is r / c whatever the swing.
    found = episweep.sensitivity(SEASONAL, "final_I")
    assert_holds(found, "final_I", {"r": 1, "c": -1, "swing": 0})


def test_an_initial_value_is_varied_apart_from_its_formula():
    found = episweep.sensitivity(SIR, "peak_I", vary=["initial_I", "seed"])
    at = {"beta": 0.5, "gamma": 0.2, "seed": 1e-4}
    assert_holds(found, "peak_I", {"initial_I": 1e-4 / peak(**at), "seed": exact(peak, at)["seed"]})


def test_a_parameter_that_is_zero_has_an_elasticity_of_zero():
    with pytest.warns(EpisweepWarning, match="elasticity to beta is 0"):
        found = episweep.sensitivity("siqs", "final_I", set={"beta": 0})
    assert_holds(found, "final_I", exact(endemic_level, SIQS | {"beta": 0}))


def test_at_the_edge_of_what_can_be_run_the_other_side_serves():
    # S starts at zero, so a larger seed would make it negative; I just decays from the seed.
    with pytest.warns(EpisweepWarning, match="one side of seed"):
        found = episweep.sensitivity(
            SIR, "final_I", vary=["seed"], set={"seed": 1, "beta": 0}, until=1
        )
    assert_holds(found, "final_I", {"seed": 1})


def test_an_output_of_zero_has_no_elasticity():
    with pytest.warns(EpisweepWarning, match="final_I is NaN for every parameter: the output is"):
        found = episweep.sensitivity("siqs", ["R0", "final_I"], set={"k": 0.1})
    assert found.elasticity.sel(output="final_I").isnull().all()
    assert_holds(found, "R0", {"k": 1})


def test_a_repeated_dominant_eigenvalue_has_no_elasticity_to_what_splits_it():
    with pytest.warns(EpisweepWarning, match="NaN for p, q: .*eigenvalue is repeated"):
        found = episweep.sensitivity(TWO_STRAINS, "R0").squeeze()
    np.testing.assert_allclose(found.elasticity, [1, np.nan, np.nan])
    assert [bool(reason) for reason in found.reason.values] == [False, True, True]
    nearly = episweep.sensitivity(TWO_STRAINS, "R0", set={"p": 2.0001})
    assert_holds(nearly, "R0", {"b": 1, "p": 1, "q": 0})


def test_a_point_that_is_undecided_says_so():
    with pytest.warns(EpisweepWarning, match="undecided .*--max-steps"):
        found = episweep.sensitivity("siqs", "final_I", max_steps=3)
    assert found.elasticity.isnull().all()


def test_a_change_gives_the_output_before_and_after():
    levers = ["sigma", "alpha", "beta"]
    found = episweep.sensitivity("siqs", "final_I", vary=levers, change=["-50%", 0.1]).squeeze()
    expected = np.array(
        [[endemic_level(**SIQS | {x: SIQS[x] * factor}) for factor in (0.5, 1.1)] for x in levers]
    )
    assert found.change.values.tolist() == [-0.5, 0.1]
    np.testing.assert_allclose(found.changed_value, expected, rtol=1e-9)
    np.testing.assert_allclose(found.relative_change, expected / endemic_level(**SIQS) - 1, 1e-8)
