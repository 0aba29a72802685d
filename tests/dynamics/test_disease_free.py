"""Which state R0 and invasion are taken at, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_models import model

import episweep
from episweep.dynamics.invasion.reproduction import Reproduction, r0_remark
from episweep.model.structure.assembly import system_of


def reproduction(loaded, **values):
    arrays = {name: np.array(one, float) for name, one in values.items()}
    return Reproduction(system_of(loaded), arrays, max(map(len, arrays.values()), default=1))


def vaccinated():
    equations = {
        "S": "mu - beta*S*I - (nu + mu)*S",
        "I": "beta*S*I - (0.1 + mu)*I",
        "R": "0.1*I - mu*R",
        "V": "nu*S - mu*V",
    }
    start = {"S": 0.999, "I": 0.001, "R": 0, "V": 0}
    return model(equations, {"beta": 0.3, "nu": 0.001, "mu": 0}, start)


def test_an_outbreak_has_the_r0_of_its_start_and_births_that_of_their_balance():
    found = reproduction(vaccinated(), mu=[0, 0.001])
    assert found.r0() == pytest.approx([3, 0.3 * 0.5 / 0.101])
    assert found.growth() == pytest.approx([0.2, 0.15 - 0.101])
    assert "start of the outbreak" in r0_remark(found.system)


def test_burning_out_excuses_a_point_only_where_the_infection_rose():
    cube = episweep.sweep(vaccinated(), {"beta": [0.05, 0.3]})
    findings = episweep.check(cube).findings.squeeze()
    assert findings.sel(finding=["no_outbreak", "burns_out"]).values.tolist() == [1, 1]
    wrong = episweep.check(cube, "beta > 0.01")
    assert wrong.example_finding.values.tolist() == ["no_outbreak_above"]


def test_the_state_keeps_the_totals_of_hosts_and_of_pairs():
    equations = {
        "S": "I - tau*SI",
        "I": "tau*SI - I",
        "SI": "II - SI + tau*(SSI - ISI - SI)",
        "SS": "2*SI - 2*tau*SSI",
        "II": "-2*II + 2*tau*(ISI + SI)",
    }
    start = {"S": "1 - i", "I": "i", "SI": "5*i*(1 - i)", "SS": "5*(1 - i)^2", "II": "5*i^2"}
    let = {"SSI": "0.8*SS*SI/S", "ISI": "0.8*SI^2/S"}
    pairwise = model(equations, {"tau": 0.25, "i": 0.1}, start, "I SI II", let=let)
    found = reproduction(pairwise, i=[1e-6, 0.1, 0.6])
    assert found.disease_free()["SS"] == pytest.approx([5, 5, 5])
    # With five neighbours each, the threshold is tau = 1/(5 - 1).
    assert found.growth() == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("name", ["S", "U", "Z"])
def test_the_infected_are_counted_back_by_the_equations_and_not_by_a_name(name):
    equations = {
        "V": "-leak*beta*V*I",
        name: f"-beta*{name}*I",
        "I": f"beta*({name} + leak*V)*I - I",
    }
    found = reproduction(
        model(equations, {"beta": 2, "leak": 0.1}, {"V": 0.5, name: 0.4, "I": 0.1})
    )
    assert found.r0() == pytest.approx([2 * (0.5 + 0.1 * 0.5)])
    assert f"counted back to {name}, not to V" in r0_remark(found.system)


def test_hosts_that_cycle_have_the_periodic_r0_of_their_cycle():
    equations = {
        "S": "0.5*(S + I)*(1 - S - I) - S*P/(0.3 + S + I) - beta*S*I",
        "I": "beta*S*I - I*P/(0.3 + S + I) - 0.5*I",
        "P": "(S + I)*P/(0.3 + S + I) - 0.3*P",
    }
    found = reproduction(model(equations, {"beta": 5}, {"S": 0.5, "I": 0.01, "P": 0.1}))

    def rates(_t, y):
        S, P = y[:2]
        eaten = P / (0.3 + S)
        return [0.5 * S * (1 - S) - S * eaten, S * eaten - 0.3 * P, 5 * S, eaten + 0.5]

    def section(_t, y):
        return y[0] - 0.3

    section.direction = 1
    run = solve_ivp(
        rates, (0, 800), [0.5, 0.1, 0, 0], "DOP853", events=section, rtol=1e-11, atol=0.1**14
    )
    gained, lost = np.diff(run.y_events[0][-2:, 2:], axis=0)[0]
    assert found.r0() == pytest.approx([gained / lost], rel=1e-6)
    assert found.growth() == pytest.approx(
        (gained - lost) / np.diff(run.t_events[0][-2:]), rel=1e-6
    )
    assert "over that cycle" in " ".join(found.cautions())


@pytest.mark.parametrize(("given", "said"), [(1, None), (0.7, "not at rest"), (0.2, "unstable")])
def test_a_given_state_that_would_not_last_is_pointed_out(given, said):
    equations = {"S": "S*(1 - S)*(S - 0.2) - 3*S*I", "I": "3*S*I - I"}
    found = reproduction(model(equations, {}, {"S": 0.9, "I": 0.01}, disease_free={"S": given}))
    assert found.r0() == pytest.approx([3 * given])
    assert [said in text for text in found.cautions()] == [True] * bool(said)


def test_a_guard_hides_what_has_no_value_from_r0_too():
    equations = {"H": "2*a*V*(1 - H) - 0.05*H", "V": "a*H*(1 - V) - 0.1*V"}
    let = {"a": "(T < 40)*0.1*sqrt(40 - T)"}
    found = reproduction(
        model(equations, {"T": 30}, {"H": 0.01, "V": 0}, "H V", let=let), T=[36, 42]
    )
    assert found.r0() == pytest.approx([0.2 * np.sqrt(2 / 0.005), 0])


def test_a_failed_point_keeps_its_r0():
    with pytest.warns(UserWarning, match="negative"):
        cube = episweep.sweep(vaccinated(), {"initial_R": [-1]})
    assert cube.R0.item() == pytest.approx(3)
    assert np.isnan(cube.final_I.item())
