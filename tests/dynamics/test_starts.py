"""Several starts: that they are feasible and heavy, and which attractors they find."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import episweep
from episweep.dynamics.attractors.starts import healthy_state, other_starts
from episweep.dynamics.invasion.reproduction import Reproduction
from episweep.model.structure.assembly import system_of
from episweep.outcomes import Outcome


def model(infected, equations, parameters, initial, **tables):
    tables |= {"equations": equations, "parameters": parameters, "initial": initial}
    return episweep.load_model({"infected": infected.split(), **tables})


def starts_of(loaded, count=12):
    """Each compartment over the starts: the seed, the heavy infection, then the rest."""
    system = system_of(loaded)
    rest = Reproduction(system, {}, 1).disease_free()
    own = system.start(system.defaults, 1)
    healthy = healthy_state(system, own, rest)
    table = np.array(other_starts(system, system.defaults, own, healthy, count))[:, :, 0]
    assert len(np.unique(table, axis=0)) == count
    assert (table >= 0).all()
    return dict(zip(loaded.compartments, table.T, strict=True))


def outcomes(cube):
    return [Outcome(code).name for code in cube.outcome.values.ravel()]


def vaccine(susceptible, **tables):
    return model(
        "I",
        {
            "I": f"beta*({susceptible} + sigma*V)*I - 10.02*I",
            "V": f"phi*{susceptible} - sigma*beta*V*I - 0.12*V",
        },
        {"beta": 40, "phi": 2, "sigma": 0.1},
        {"I": 0.001, "V": 0.94},
        **tables,
    )


def strains():
    """Two strains, each held back by its own size and by c times the other's."""
    equations = {"A": "A*(1 - A - c*B)", "B": "B*(r - B - c*A)"}
    given = {"new_infections": {"A": "2*A", "B": "(r + 1)*B"}}
    return model("A B", equations, {"c": 2, "r": 1.2}, {"A": 0.1, "B": 0.1}, **given)


@pytest.mark.parametrize(
    "leaky", [vaccine("(1 - I - V)"), vaccine("S", let={"S": "1 - I - V"})], ids=["inline", "let"]
)
def test_a_heavy_start_draws_on_the_vaccinated_and_on_an_eliminated_compartment(leaky):
    found = starts_of(leaky)
    assert found["I"][0] < 1e-8
    assert found["V"][0] == pytest.approx(2 / 2.12, rel=1e-5)
    assert found["I"][1] > 0.95
    assert (found["I"] + found["V"] <= 1).all()


def test_a_leaky_vaccine_is_multistable_between_its_fold_and_its_threshold():
    cube = episweep.sweep(vaccine("(1 - I - V)"), {"beta": [33.6, 33.7, 66.3, 66.5]}, starts=8)
    assert outcomes(cube) == ["disease_free", "multistable", "multistable", "endemic"]
    assert cube.reached.values.tolist() == [1, 3, 3, 2]
    assert cube.final_I.values[1] == 0  # the final values are those of the user's start


@pytest.mark.parametrize("start", [1e-6, 0.05, 0.9])
def test_two_starts_are_enough_wherever_the_users_lies(start):
    cube = episweep.sweep(
        vaccine("(1 - I - V)"), set={"initial_I": start, "initial_V": 0.09}, starts=2
    )
    assert outcomes(cube) == ["multistable"]


def test_hosts_and_vectors_keep_their_own_totals():
    equations = {
        "S": "w*R - a*S*Y",
        "I": "a*S*Y - g*I",
        "R": "g*I - w*R",
        "X": "m*Y - b*X*I",
        "Y": "b*X*I - m*Y",
    }
    rates = {"a": 1e-4, "b": 1e-3, "g": 0.1, "m": 0.2, "w": 0.01}
    found = starts_of(model("I Y", equations, rates, {"S": 60, "I": 1, "R": 39, "X": 5e3, "Y": 0}))
    assert found["S"] + found["I"] + found["R"] == pytest.approx(100, rel=1e-9)
    assert found["X"] + found["Y"] == pytest.approx(5000, rel=1e-9)
    assert (found["I"][1], found["Y"][1]) == pytest.approx((98, 4900))
    assert found["R"].max() > 50


def test_totals_hold_with_weights_and_against_a_given_disease_free_state():
    equations = {"S": "g*I/1000 - b*S*I/1000", "I": "b*S*I - g*I"}
    given = {"disease_free": {"S": 1}}
    found = starts_of(model("I", equations, {"b": 2, "g": 1}, {"S": 1, "I": 50}, **given))
    assert 1000 * found["S"] + found["I"] == pytest.approx(1050, rel=1e-9)
    assert found["I"][1] > 1000


def test_groups_with_a_remainder_each_stay_within_their_sizes():
    equations = {
        "I1": "b*(N1 - I1 - R1)*(I1 + I2) - (g + a)*I1",
        "R1": "g*I1 - a*R1",
        "I2": "b*(N2 - I2 - R2)*(I1 + I2) + a*I1 - (g + m)*I2",
        "R2": "g*I2 + a*R1 - m*R2",
    }
    rates = {"b": 0.01, "g": 1, "a": 0.09, "m": 0.01, "N1": 100, "N2": 900}
    found = starts_of(model("I1 I2", equations, rates, {"I1": 1, "R1": 0, "I2": 0, "R2": 0}))
    assert (found["I1"] + found["R1"] <= 100).all()
    assert (found["I2"] + found["R2"] <= 900).all()
    assert (found["I1"][1], found["I2"][1]) == pytest.approx((98, 882))


@pytest.mark.parametrize("explicit", [False, True])
def test_a_compartment_that_counts_the_population_gives_no_hosts(explicit):
    susceptible = "S" if explicit else "(N - I - R)"
    equations = {
        "N": "A - d*N - a*I",
        "I": f"b*{susceptible}*I/N - (g + d + a)*I",
        "R": "g*I - d*R",
    }
    initial = {"N": 100, "I": 1, "R": 0}
    if explicit:
        equations["S"], initial["S"] = "A - d*S - b*S*I/N", 99
    found = starts_of(model("I", equations, {"A": 10, "d": 0.1, "a": 0.2, "b": 2, "g": 1}, initial))
    assert found["N"] == pytest.approx(100)
    assert found["I"][1] == pytest.approx(98, rel=1e-3)
    assert (found["I"] + found["R"] + found.get("S", 0) <= 100.001).all()


def test_a_hospitals_capacity_does_not_limit_the_heavy_start():
    equations = {"S": "m - b*S*I - m*S", "I": "b*S*I - m*I - g*(H - max(0, spare))"}
    rates = {"m": 0.1, "b": 0.5, "g": 1, "H": 0.01}
    found = starts_of(model("I", equations, rates, {"S": 1, "I": 1e-3}, let={"spare": "H - I"}))
    assert found["I"][1] > 0.95


def test_a_reservoir_starts_at_the_level_that_the_infected_sustain():
    equations = {
        "S": "m*(1000 - S) - a*S*B^2/(K^2 + B^2)",
        "I": "a*S*B^2/(K^2 + B^2) - (m + g)*I",
        "B": "e*I - d*B",
    }
    rates = {"m": 0.1, "a": 1, "K": 1e7, "g": 0.1, "e": 1e5, "d": 2}
    cholera = model("I B", equations, rates, {"S": 1000, "I": 1, "B": 0})
    found = starts_of(cholera)
    assert found["I"][1] == pytest.approx(980, rel=1e-4)
    assert found["B"][:2] == pytest.approx(5e4 * found["I"][:2])
    # With B = 5e4 I, equilibria solve 2.2 I^2 - 1000 I + 0.2 (K/5e4)^2 = 0.
    fold = 5e4 * np.sqrt(1000**2 / (4 * 2.2 * 0.2))
    cube = episweep.sweep(cholera, {"K": [0.98 * fold, 1.02 * fold]}, starts=8)
    assert outcomes(cube) == ["multistable", "disease_free"]


def test_the_seed_lies_at_a_disease_free_state_that_has_no_closed_form():
    equations = {"S": "r*S*exp(-S/K) - d*S - b*S*I", "I": "b*S*I - a*I"}
    rates = {"r": 2, "K": 100, "d": 0.5, "b": 0.01, "a": 1}
    found = starts_of(model("I", equations, rates, {"S": 20, "I": 1}))
    assert found["S"][0] == pytest.approx(100 * np.log(4), rel=1e-5)
    assert found["I"][1] == pytest.approx(98 * np.log(4), rel=1e-5)


def test_the_first_strain_wins_only_under_strong_competition():
    # Each is stable alone if c > r = 1.2. Below that, B invades A.
    cube = episweep.sweep(strains(), {"c": [0.5, 1.1, 1.3, 2]}, starts=6)
    assert outcomes(cube) == ["endemic", "endemic", "multistable", "multistable"]
    assert cube.reached.values.tolist() == [2, 2, 2, 2]


@pytest.mark.filterwarnings("ignore:Some points start with no infection")
def test_a_start_that_lacks_a_strain_or_the_infection_shows_no_attractor():
    cube = episweep.sweep(
        strains(), {"initial_A": [0, 0.1]}, set={"c": 0.5, "initial_B": 0}, starts=6
    )
    assert outcomes(cube) == ["endemic", "endemic"]


def test_a_behaviour_that_vanishes_without_infection_can_return():
    equations = {"I": "b*(1 - x/2)*(1 - I)*I - I", "x": "x*(1 - x)*(I - 0.3)"}
    cube = episweep.sweep(model("I", equations, {"b": 4}, {"I": 0.1, "x": 0.1}), starts=8)
    assert outcomes(cube) == ["endemic"]


def test_all_the_disease_free_states_of_a_closed_population_count_as_one():
    equations = {"S": "-b*S*I", "I": "b*S*I - I", "R": "I"}
    closed = model("I", equations, {"b": 2}, {"S": 0.7, "I": 0.01, "R": 0.29})
    assert sum(starts_of(closed).values()) == pytest.approx(1)
    assert outcomes(episweep.sweep(closed, {"b": [0.5, 3]}, starts=8)) == ["disease_free"] * 2


def test_one_attractor_is_never_taken_for_several():
    cube = episweep.sweep("siqs", {"k": "0.05:1:20", "beta": "0.5:8:5"}, starts=8)
    assert (cube.outcome == np.where(cube.R0 > 1, Outcome.endemic, Outcome.disease_free)).all()


def test_power_law_inhibition_is_multistable_from_its_fold_to_its_threshold():
    def needed_k(infected):
        susceptible = 5 / 0.29 - infected * (1 + 0.29 / 1.79)
        return 0.58 * (1 + 0.5 * susceptible**2 + 0.1 * infected**2) / susceptible

    fold = minimize_scalar(needed_k, bounds=(0, 14), method="bounded").fun
    ks = [0.999 * fold, 1.001 * fold, 0.999 * needed_k(0), 1.001 * needed_k(0)]
    cube = episweep.sweep("sirs_power", {"k": ks}, starts=8)
    assert outcomes(cube) == ["disease_free", "multistable", "multistable", "endemic"]
