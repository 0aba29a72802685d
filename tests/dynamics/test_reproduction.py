"""The disease-free state, R0 and the growth of a seed, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import episweep
from episweep.dynamics.invasion.reproduction import Reproduction, r0_remark
from episweep.model.structure.assembly import system_of


def reproduction(equations, parameters, initial, infected=("I",), vary=None, **more):
    tables = {"equations": equations, "parameters": parameters, "initial": initial}
    system = system_of(episweep.load_model({"infected": list(infected), **tables, **more}))
    values = {name: np.array(one, float) for name, one in (vary or {}).items()}
    return Reproduction(system, values, max(map(len, values.values()), default=1))


def integrate(rates, span, start):
    return solve_ivp(rates, span, start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]


def test_the_periodic_r0_is_not_that_of_the_mean_rates():
    equations = {
        "S": "0.02*(1 - S) - beta*S*I",
        "E": "beta*S*I - 8*E",
        "I": "8*E - 12*I",
    }
    seasons = {"let": {"beta": "30*(1 + e*cos(2*pi*t))"}, "forcing_period": 1}
    found = reproduction(
        equations, {"e": 0}, {"S": 0.5, "E": 0, "I": 0.1}, "EI", {"e": [0, 0.9]}, **seasons
    )

    def log_multiplier(divisor):
        def rates(t, y):
            gain = 30 * (1 + 0.9 * np.cos(2 * np.pi * t)) / divisor
            return (np.array([[-8, gain], [8, -12]]) @ y.reshape(2, 2)).ravel()

        monodromy = integrate(rates, (0, 1), np.eye(2).ravel()).reshape(2, 2)
        return np.log(np.abs(np.linalg.eigvals(monodromy)).max())

    exact = brentq(log_multiplier, 1, 4, xtol=1e-10)
    assert abs(exact - 2.5) > 0.1
    assert found.r0() == pytest.approx([2.5, exact], rel=1e-7)
    assert found.growth() == pytest.approx([np.sqrt(244) - 10, log_multiplier(1)], rel=1e-7)
    assert "Floquet" in r0_remark(found.system)


def test_seasonal_births_make_the_disease_free_state_a_cycle():
    equations = {
        "S": "2*(1 + 0.8*cos(2*pi*t)) - 2*S - beta*S*I",
        "I": "beta*S*I - 3*I",
        "C": "S",
    }
    seasons = {"let": {"beta": "b*(1 + 0.5*sin(2*pi*t))"}, "forcing_period": 1}
    found = reproduction(equations, {"b": 6}, {"S": 5, "I": 1, "C": 0}, **seasons)
    # S = 1 + 1.6 (2 cos + w sin)/(4 + w^2), and R0 is the mean of beta S over the rate of loss.
    mean = 6 * (1 + 0.25 * 1.6 * 2 * np.pi / (4 + 4 * np.pi**2))
    assert found.r0() == pytest.approx([mean / 3], rel=1e-6)
    assert found.growth() == pytest.approx([mean - 3], rel=1e-6)


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("(cos(2*pi*t/P) > 0.5)", 1 / 3),
        ("(1 + cos(2*pi*t/P))*(1 - 0.5*(t > 1000))", 0.5),
        ("(1 + cos(2*pi*t/P))*(1 + exp(-t/(3*P)))", 1),
    ],
)
def test_terms_switches_and_trends(rate, mean):
    found = reproduction(
        {"I": f"b*{rate}*I*(1 - I) - 0.1*I"},
        {"b": 1, "P": 365},
        {"I": 0.1},
        vary={"b": [0, 0.05, 0.6], "P": [7, 365, 30]},
        forcing_period="P",
    )
    assert found.r0() == pytest.approx(np.array([0, 0.5, 6]) * mean, rel=1e-6)


def test_other_changing_rates_are_taken_at_the_start():
    found = reproduction({"I": "b*exp(-t)*I*(1 - I) - 2*I"}, {"b": 3}, {"I": 0.1})
    assert found.r0() == pytest.approx([1.5])
    assert found.growth() == pytest.approx([1])


def test_a_disease_free_state_with_no_closed_form():
    equations = {"S": "a*S*exp(-S/100) - S - 0.01*S*I", "I": "0.01*S*I - 2*I"}
    found = reproduction(equations, {"a": 3}, {"S": 10, "I": 1}, vary={"a": [0.5, 3, 50]})
    exact = 100 * np.log([1, 3, 50])
    assert found.disease_free()["S"] == pytest.approx(exact, rel=1e-8)
    assert found.r0() == pytest.approx(exact / 200, rel=1e-8)


def test_a_closed_population_keeps_its_size():
    equations = {"S": "w*R - S*I", "I": "S*I - 2*I", "R": "2*I - w*R"}
    found = reproduction(equations, {"w": 1}, {"S": 5, "I": 1, "R": 4}, vary={"w": [0, 1]})
    assert found.disease_free()["S"] == pytest.approx([6, 10], rel=1e-7)


def test_births_that_equal_deaths_keep_the_size_and_more_births_have_no_rest():
    equations = {"S": "a*(S + I) - 0.1*S - 0.03*S*I", "I": "0.03*S*I - 0.1*I"}
    found = reproduction(equations, {"a": 0.1}, {"S": 99, "I": 1}, vary={"a": [0.1, 0.2]})
    assert found.disease_free()["S"] == pytest.approx([100, np.nan], nan_ok=True)
    assert found.r0() == pytest.approx([30, np.nan], nan_ok=True)
    assert "does not come to rest" in " ".join(found.reasons)


def test_imported_infection_has_no_threshold():
    equations = {"S": "1 - S - (2*I + e)*S", "I": "(2*I + e)*S - I"}
    found = reproduction(equations, {"e": 0}, {"S": 1, "I": 0}, vary={"e": [0, 0.1]})
    assert found.r0() == pytest.approx([2, np.nan], nan_ok=True)
    assert found.growth() == pytest.approx([1, np.nan], nan_ok=True)
    assert "from outside" in " ".join(found.reasons)
