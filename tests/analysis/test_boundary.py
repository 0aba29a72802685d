"""`episweep.boundary` against closed forms and SciPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import episweep

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")

FORWARD, BACKWARD, UNKNOWN = 1, 2, 3


def model(equations, parameters, initial, infected=("I",), **more):
    tables = {"equations": equations, "parameters": parameters, "initial": initial}
    return {"infected": list(infected), **tables, **more}


def close(value):
    return pytest.approx(value, rel=1e-6, nan_ok=True)


LEAKY = model(
    {"I": "beta*(S + sigma*V)*I - (mu + c)*I", "V": "phi*S - sigma*beta*V*I - (mu + theta)*V"},
    {"beta": 40, "mu": 0.02, "c": 10, "phi": 2, "theta": 0.1, "sigma": 0.1},
    {"I": 0.001, "V": 0.94},
    let={"S": "1 - I - V"},
    new_infections={"I": "beta*(S + sigma*V)*I"},
)
# A closed population with a sink. With births at the rate a, it is closed only if a = d.
CLOSED = model(
    {
        "S": "a*(S + I + R) - d*S - b*S*I*(1 + v*I) + w*R",
        "I": "b*S*I*(1 + v*I) - (g + d)*I",
        "R": "g*I - (w + d)*R",
        "C": "b*S*I*(1 + v*I)",
    },
    {"a": 0, "d": 0, "b": 0.5, "g": 0.5, "w": 5, "v": 5},
    {"S": 0.99, "I": 0.01, "R": 0, "C": 0},
)
POWER = model(
    {"S": "mu - b*S*I^p - mu*S", "I": "b*S*I^p - (g + mu)*I"},
    {"b": 20, "g": 0.5, "mu": 1, "p": 2},
    {"S": 0.99, "I": 0.01},
)
SIS = model(
    {"I": "(b*exp(-(T - 25)^2/25)*I + e)*(1 - I) - g*I"},
    {"b": 2, "g": 1, "T": 25, "e": 0},
    {"I": 0.01},
)
SEASONAL = model(
    {"I": "b*(1 + e*cos(2*pi*t))*I*(1 - I)*(1 + v*I) - g*I"},
    {"b": 2, "g": 2, "e": 0.3, "v": 4},
    {"I": 0.01},
    forcing_period=1,
)


def test_a_curve_of_forward_bifurcations():
    found = episweep.boundary("siqs", {"k": (0, 100)}, {"b": "0.1:1e7:9:log", "sigma": "0:2:5"})
    exact = (0.1 + 0.3 * found.b) * (0.3 + found.sigma) / found.b
    assert found.invasion.values == close(exact.values)
    assert (found.eradication == found.invasion).all()
    assert found.invasion_R0.values == close(1)
    assert (found.bifurcation == FORWARD).all() and (found.eradication_side == 1).all()
    assert found.oscillation.isnull().all() and (found.oscillation_crossings == 0).all()


def test_a_parameter_that_lowers_transmission():
    found = episweep.boundary("siqs", "σ=0.01:5")
    assert float(found.eradication) == close(0.8 * 6 / 1.9 - 0.3)
    assert found.invasion_side == found.eradication_side == -1


def test_no_crossing_in_range():
    for span in ((0.01, 0.18), (0.2, 1)):
        found = episweep.boundary("siqs", {"k": span})
        assert np.isnan([found.invasion, found.eradication, found.invasion_R0]).all()
        assert found.invasion_crossings == found.eradication_crossings == found.bifurcation == 0


@pytest.mark.parametrize("span", [(0, 1e4), (1, 100)])
def test_the_folds_of_a_leaky_vaccine_at_random_points(span):
    random = np.random.default_rng(1)
    ranges = {"c": (0.1, 50), "phi": (0.01, 20), "theta": (1e-3, 1), "sigma": (1e-3, 0.9)}
    table = {name: np.exp(random.uniform(*np.log(ends), 300)) for name, ends in ranges.items()}
    found = episweep.boundary(LEAKY, {"beta": span}, points=pd.DataFrame(table))
    c, phi, theta, sigma = table.values()

    def beta(force):
        leaving = sigma * force + theta + 0.02
        return force + (c + 0.02) * (leaving + phi) / (leaving + sigma * phi)

    turn = (np.sqrt((c + 0.02) * sigma * phi * (1 - sigma)) - theta - 0.02) / sigma - phi
    for name, exact in (("invasion", beta(0)), ("eradication", beta(turn.clip(min=0)))):
        inside = (span[0] < exact) & (exact < span[1])
        assert found[name].values == close(np.where(inside, exact, np.nan))
        assert (found[f"{name}_crossings"].values == inside).all()
    both = np.isfinite(found.invasion.values)
    assert (found.bifurcation.values == np.where(turn > 0, BACKWARD, FORWARD))[both].all()
    assert 50 < (turn > 0)[both].sum() < both.sum() - 50


def test_a_fold_is_found_when_the_invasion_is_out_of_range_and_the_reverse():
    def k(infected):  # sirs_power at equilibrium
        s = (5 - 0.58 * infected + 1.5 * 0.29 * infected / 1.79) / 0.29
        return 0.58 * (1 + 0.5 * s**2 + 0.1 * infected**2) / s

    fold = minimize_scalar(k, bounds=(1, 13), options={"xatol": 1e-9}).fun
    low, high = (episweep.boundary("sirs_power", {"k": span}) for span in ((1, 4), (3, 8)))
    assert [float(low.invasion), float(low.eradication)] == close([np.nan, fold])
    assert [float(high.invasion), float(high.eradication)] == close([k(0), np.nan])
    assert float(low.eradication_R0) == close(fold / k(0))
    assert low.bifurcation == high.bifurcation == BACKWARD


@pytest.mark.parametrize("births", [0, 0.1])
def test_a_conserved_total(births):
    # At equilibrium S = N - q I, so b (N - q I)(1 + v I) = g + d, whose peak is the fold.
    fixed, loss, q = {"a": births, "d": births}, 0.5 + births, 1 + 0.5 / (5 + births)
    found = episweep.boundary(CLOSED, "b=0:2", set=fixed)
    assert [found.invasion, found.eradication] == close([loss, 20 * q * loss / (5 + q) ** 2])
    found = episweep.boundary(CLOSED, "initial_S=0:2", set=fixed)
    total = (np.sqrt(40 * q * loss) - q) / 5
    assert [found.invasion, found.eradication] == close([2 * loss - 0.01, total - 0.01])


def test_an_outbreak_that_burns_out():
    with pytest.warns(episweep.EpisweepWarning, match="burn out"):
        found = episweep.boundary(CLOSED, "b=0:2", {"w": [0, 5]})
    assert found.eradication.values == close([0.5, 11 / 6.1**2])
    assert found.bifurcation.values.tolist() == [FORWARD, BACKWARD]


def test_hosts_and_vectors():
    equations = {
        "X": "0.055 - r*X*Z - 5.5e-5*X",
        "Y": "r*X*Z - 0.033*Y",
        "V": "1443 - r*V*Y - 0.143*V",
        "Z": "r*V*Y - 0.143*Z",
    }
    pair = model(equations, {"r": 1e-3}, {"X": 1000, "Y": 1, "V": 1e4, "Z": 1}, ("Y", "Z"))
    found = episweep.boundary(pair, "r=0:0.01")
    exact = np.sqrt(0.033 * 0.143**2 / (1000 * 1443))
    assert [found.invasion, found.eradication] == close([exact, exact])


def test_a_disease_free_state_with_no_closed_form():
    equations = {"S": "r*S*(1 - S/K) - 0.1*S^3/K^2 - b*S*I", "I": "b*S*I - I"}
    crowded = model(equations, {"r": 0.2, "K": 100, "b": 0.02}, {"S": 10, "I": 1})
    found = episweep.boundary(crowded, "K=1:1000")
    assert [found.invasion, found.eradication] == close([50 / (np.sqrt(3) - 1)] * 2)


def test_a_corner_in_the_branch_is_no_hopf_point():
    equations = {"S": "10 - 0.1*S - b*S*I", "I": "b*S*I - 0.2*I - min(I, 2)"}
    found = episweep.boundary(model(equations, {"b": 0.01}, {"S": 100, "I": 1}), "b=0:0.1")
    # Beyond the capacity, b = 0.1 (0.2 I + 2) / (I (8 - 0.2 I)), which is least at this I.
    infected = np.sqrt(500) - 10
    fold = 0.1 * (0.2 * infected + 2) / (infected * (8 - 0.2 * infected))
    assert [found.invasion, found.eradication, found.oscillation] == close([0.012, fold, np.nan])


def test_infection_that_no_seed_can_start():
    found = episweep.boundary(POWER, "b=0:50")
    assert [found.invasion, found.eradication, found.eradication_R0] == close([np.nan, 9, 0])
    assert found.bifurcation == BACKWARD
    assert float(episweep.boundary(POWER, "p=0.5:3", set={"b": 1}).invasion) == close(1)


def test_a_subcritical_hopf_point_eradicates():
    found = episweep.boundary(POWER, "b=0:100", set={"g": 1.5})
    assert [found.oscillation, found.eradication] == close([2.5**4 / 1.5] * 2)
    assert found.oscillation_side == -1


@pytest.mark.parametrize("high", [500, 72])
def test_a_cycle_that_collapses(high):
    found = episweep.boundary(POWER, {"b": (0, high)}, set={"mu": 0.05})
    assert float(found.oscillation) == close(0.55**4 / (0.5 * 0.05**2) if high > 80 else np.nan)

    def survives(b):
        def rates(_, y):
            return [0.05 - (b * y[1] ** 2 + 0.05) * y[0], (b * y[0] * y[1] - 0.55) * y[1]]

        focus = (0.05 + np.sqrt(0.05**2 - 0.2 * 0.55**2 / b)) / 1.1
        start = [0.55 / (b * focus), 1.05 * focus]
        return solve_ivp(rates, (0, 2000), start, "LSODA", rtol=1e-10, atol=1e-14).y[1, -1] > 1e-6

    assert survives(float(found.eradication) * 1.0001)
    assert not survives(float(found.eradication) * 0.9999)
    assert found.eradication_crossings == 1


def test_a_window_of_oscillation():
    equations = {
        "S": "0.0125*(1 - S) - 260*S*I + 0.2*W",
        "I": "260*S*I - 17.0125*I",
        "R": "17*I - 0.2125*R + kappa*260*W*I",
        "W": "0.2*R - kappa*260*W*I - 0.2125*W",
    }
    boosting = model(equations, {"kappa": 5}, {"S": 0.06, "I": 0.01, "R": 0.92, "W": 0.01})

    def damping(kappa):
        s, k = 17.0125 / 260, 260 * kappa

        def waning(i):
            return 0.2 * (1 - s - i) / (0.4125 + k * i)

        i = brentq(lambda i: 0.0125 * (1 - s) - 17.0125 * i + 0.2 * waning(i), 0, 1, xtol=1e-16)
        rows = [
            [-0.0125 - 260 * i, -260 * s, 0.2],
            [260 * i, 0, 0],
            [-0.2, -0.2 - k * waning(i), -0.4125 - k * i],
        ]
        roots = np.linalg.eigvals(rows)
        return roots[roots.imag != 0].real.max()

    found = episweep.boundary(boosting, "kappa=0:1000")
    exact = [brentq(damping, 1, 5), brentq(damping, 5, 1000)]
    assert [found.oscillation, found.oscillation_last] == close(exact)
    assert (found.oscillation_crossings, found.oscillation_side) == (2, 1)


def test_two_crossings_closer_than_the_scan():
    with pytest.warns(episweep.EpisweepWarning, match="2 crossings of invasion"):
        found = episweep.boundary(SIS, "T=0:47", set={"b": 1.001})
    half = 5 * np.sqrt(np.log(1.001))
    for name in ("invasion", "eradication"):
        assert [found[name], found[f"{name}_last"]] == close([25 - half, 25 + half])
        assert found[f"{name}_crossings"] == 2


def test_a_point_that_cannot_be_judged_spoils_no_other():
    with pytest.warns(episweep.EpisweepWarning, match="not known .* at 1 of 2 points"):
        found = episweep.boundary(SIS, "b=0:5", {"e": [0, 0.01]})
    assert found.invasion.values == close([1, np.nan])
    assert found.invasion_crossings.values.tolist() == [1, -1]
    assert found.bifurcation.values.tolist() == [FORWARD, UNKNOWN]


def test_a_range_that_ends_where_the_equations_have_no_rest():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = episweep.boundary("siqs", "d=0:3")
    exact = brentq(lambda d: (d + 1.8) * (d + 0.5) - 4.8, 0, 3)
    assert [found.invasion, found.eradication] == close([exact, exact])


def test_seasons():
    found = episweep.boundary(SEASONAL, "b=0.1:5", {"v": [0, 4], "e": [0, 0.3]})
    assert found.invasion.values == close(2)
    assert found.eradication.sel(v=0).values == close(2)
    assert float(found.eradication.sel(v=4, e=0)) == close(32 / 25)
    assert found.bifurcation.values.tolist() == [[FORWARD] * 2, [BACKWARD] * 2]

    def best_gain(b):
        def rate(t, i):
            return b * (1 + 0.3 * np.cos(2 * np.pi * t)) * i * (1 - i) * (1 + 4 * i) - 2 * i

        def loss(i):
            return i - solve_ivp(rate, (0, 1), [i], "DOP853", rtol=1e-11, atol=1e-13).y[0, -1]

        return -minimize_scalar(loss, bounds=(0.25, 0.55)).fun

    fold = brentq(best_gain, 1.25, 1.35, xtol=1e-8)
    assert float(found.eradication.sel(v=4, e=0.3)) == pytest.approx(fold, rel=1e-4)


def test_a_slow_decline_under_seasons_is_still_a_forward_bifurcation():
    equations = {"S": "0.5*(1 - S) - beta*S*I", "E": "beta*S*I - 8*E", "I": "8*E - 12*I"}
    seasons = {"let": {"beta": "b*(1 + 0.9*cos(2*pi*t))"}, "forcing_period": 1}
    seir = model(equations, {"b": 30}, {"S": 0.9, "E": 0, "I": 0.01}, "EI", **seasons)

    def excess(b):
        def rates(t, y):
            gain = b * (1 + 0.9 * np.cos(2 * np.pi * t))
            return (np.array([[-8, gain], [8, -12]]) @ y.reshape(2, 2)).ravel()

        ended = solve_ivp(rates, (0, 1), [1, 0, 0, 1], "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]
        return np.linalg.eigvals(ended.reshape(2, 2)).real.max() - 1

    found = episweep.boundary(seir, "b=5:30")
    assert [found.invasion, found.eradication] == close([brentq(excess, 5, 30)] * 2)
    assert found.bifurcation == FORWARD


def test_rates_that_change_once_are_taken_at_their_last_values():
    cut = model({"I": "b*(1 - 0.75*(t > 20))*I*(1 - I) - I"}, {"b": 2}, {"I": 0.01})
    found = episweep.boundary(cut, "b=0:10")
    assert [found.invasion, found.eradication, found.invasion_R0] == close([4, 4, 4])


def test_a_boundary_needs_no_r0():
    found = episweep.boundary(SIS | {"new_infections": {"I": "0"}}, "b=0.6:3")
    assert [found.invasion, found.invasion_R0] == close([1, np.nan])
