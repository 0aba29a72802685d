"""Troughs of hosts, ceilings, imports, absent strains, finite ends and thresholds in the state."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import expit
from small_models import labels, model, scipy_course, sir

import episweep

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")


def test_hosts_are_followed_through_their_own_trough():
    equations = {"S": "r*S*(1 - (S + I)) - b*S*I", "I": "b*S*I - 0.1*I"}
    crash = model(equations, {"r": 0.05, "b": 5}, {"S": 1, "I": 1e-3})
    cube = episweep.sweep(crash, {"b": [5, 10, 30]}, until=1500)
    for b, found in zip(cube.b.values, cube.final_S.values, strict=True):

        def rates(_t, logs, b=b):
            S, I = np.exp(np.minimum(logs, 5))
            return [0.05 * (1 - S - I) - b * I, b * S - 0.1]

        exact = scipy_course(rates, np.log([1, 1e-3]), [1500], atol=1e-12, max_step=1)
        assert found == pytest.approx(np.exp(exact[0, 0]), rel=1e-4, abs=0)
    # Here they fall far below the smallest float. At rest S = 0.1/b, which is globally stable.
    cube = episweep.sweep(crash, set={"b": 300})
    assert (labels(cube), cube.final_S.item()) == (["endemic"], pytest.approx(0.1 / 300))


def test_imports_start_an_infection_from_nothing():
    equations = {"E": "e*(t >= start) - E", "I": "E - I/2"}
    imported = model(equations, {"e": 1, "start": 0}, {"E": 0, "I": 0}, "E I")
    vary = {"e": [1e-18, 1e3], "start": [0, 100]}
    cube = episweep.sweep(imported, vary, until=103)
    since = 103 - cube.start
    exact = 2 * cube.e * (1 - np.exp(-since / 2)) ** 2
    np.testing.assert_allclose(cube.final_I, exact, rtol=2e-6)
    assert labels(episweep.sweep(imported, vary)) == ["endemic"] * 4


def test_a_patch_that_is_never_seeded_does_not_count():
    equations = {"S": "m - m*S - b*S*(I + e*J)", "I": "b*S*(I + e*J) - (0.1 + m)*I"}
    equations |= {"U": "m - m*U - b*U*(J + e*I)", "J": "b*U*(J + e*I) - (0.1 + m)*J"}
    start = {"S": 0.99, "I": 0.01, "U": 1, "J": 0}
    cube = episweep.sweep(model(equations, {"m": 1e-4, "b": 0.3, "e": 0}, start, "I J"))
    assert (labels(cube), cube.final_J.item()) == (["endemic"], 0)
    assert cube.final_S == pytest.approx(0.1001 / 0.3)


def test_a_path_slides_along_a_threshold_or_rests_on_it():
    policy = sir("beta*(1 - 0.8*(I > L))", {"beta": 0.5, "gamma": 0.1, "mu": 0.02, "L": 0.2})
    cube = episweep.sweep(policy, {"L": [0.05, 0.2]})
    assert labels(cube) == ["endemic"] * 2
    np.testing.assert_allclose(cube.final_I, [0.05, (1 - 0.24) / 6], rtol=1e-6)
    np.testing.assert_allclose(cube.final_S, [0.7, 0.24], rtol=1e-6)
    course = episweep.simulate(policy, times=[50, 500], set={"L": 0.05})
    np.testing.assert_allclose(course.I, 0.05, rtol=1e-5)


def test_a_seasonal_infection_that_dies_leaves_no_range():
    rates = {"I": "b*(1 + 0.5*cos(2*pi*t))*(1 - I)*I - 10*I"}
    sis = model(rates, {"b": 9.9}, {"I": 0.1}, forcing_period=1)
    cube = episweep.sweep(sis, keep=["low_I", "high_I"])
    assert (labels(cube), cube.low_I.item(), cube.high_I.item()) == (["disease_free"], 0, 0)


@pytest.mark.parametrize(("removal", "end"), [("(I > 0)", 4), ("sqrt(I)", 4), ("I^p", 4**0.2 * 5)])
def test_an_infection_ends_in_a_finite_time_and_the_hosts_go_on(removal, end):
    equations = {"S": "8 - S/10", "I": f"-{removal}", "R": f"{removal} - R*S/80"}
    removed = model(equations, {"p": 0.8}, {"S": 60, "I": 4, "R": 0})
    course = episweep.simulate(removed, times=[0.99 * end, 1.01 * end, 20])
    assert course.I.values.astype(bool).tolist() == [True, False, False]
    np.testing.assert_allclose(course.S, 80 - 20 * np.exp(-course.t / 10), rtol=1e-7)
    cube = episweep.sweep(removed, {"initial_I": [0, 4]})
    assert labels(cube) == ["disease_free"] * 2
    np.testing.assert_allclose([cube.final_S, cube.final_R], [[80, 80], [0, 0]], rtol=1e-8)


# Bauch's imitation model, in which x is the share that is vaccinated.
IMITATION = {
    "S": "m*(1 - x) - b*S*I - m*S",
    "I": "b*S*I - (g + m)*I",
    "x": "k*x*(1 - x)*(w*I - 1)",
}


def test_a_share_leaves_its_ceiling_on_time():
    """Here 1 - x falls to 1e-117."""
    parameters = {"m": 0.02, "b": 365, "g": 36.5, "k": 10, "w": 5000}
    imitation = model(IMITATION, parameters, {"S": 0.05, "I": 1e-4, "x": 0.95})

    def rates(_t, y):
        S, I = y[0], np.exp(min(y[1], 3))
        return [0.02 * expit(-y[2]) - 365 * S * I - 0.02 * S, 365 * S - 36.52, 5e4 * I - 10]

    times = np.arange(10.0, 130, 10)
    exact = scipy_course(rates, [0.05, np.log(1e-4), np.log(19)], times, atol=1e-12, max_step=0.2)
    np.testing.assert_allclose(episweep.simulate(imitation, times=times).S, exact[0], rtol=1e-4)
    cube = episweep.sweep(imitation, {"initial_x": [0.95, 1, 1.1]})
    assert labels(cube) == ["oscillating", "disease_free", "failed"]
    assert labels(cube, "cause")[2] == "negative"
    assert cube.final_I[0] == pytest.approx(1 / 5000, rel=1e-4)  # the payoff averages to zero


def test_an_uncoupled_strain_is_not_lost_in_silence():
    equations = {
        "S": "m - m*S - 5*S*I - 0.1*S*J",
        "E": "5*S*I - E + u*J",
        "I": "E - I/2",
        "F": "0.1*S*J - 0.1*F + u*I",
        "J": "0.1*F - 0.02*J",
    }
    start = {"S": 1, "E": 0, "I": 1e-3, "F": 0, "J": 1e-3}
    both = model(equations, {"m": 1e-5, "u": 0}, start, "E I F J")
    assert labels(episweep.sweep(both, until=1e5), "cause") == ["underflow"]


def fatal(power=""):
    """The infected share tends to 1 - b/(r - a), and the hosts last if a times that is below b."""
    equations = {"S": "b*N - d*N*S - incidence", "I": "incidence - (a + d*N)*I"}
    let = {"N": "S + I", "incidence": f"r*S*I/N{power}"}
    parameters = {"r": 5, "b": 0.04, "d": 0.05, "a": 4.5} | ({"q": 1} if power else {})
    return model(equations, parameters, {"S": 100, "I": 1}, let=let)


@pytest.mark.parametrize("power", ["", "^q"])
def test_hosts_that_crash_recover_once_the_infected_share_has_fallen(power):
    share = np.array([1e-4, 1e-3, 4e-3, 8e-3, 0.05, 0.5])
    cube = episweep.sweep(fatal(power), {"r": 4.5 + 0.04 / (1 - share)})
    assert labels(cube) == ["endemic"] * 4 + ["disease_free"] * 2
    hosts = np.maximum(0.04 - 4.5 * share, 0) / 0.05
    np.testing.assert_allclose(cube.final_I, share * hosts, rtol=1e-6)


def test_hosts_that_were_driven_extinct_stay_so_to_the_end():
    cube = episweep.sweep(fatal(), {"r": "4.56:9:20"}, until=3000)
    assert set(labels(cube)) == {"disease_free"}
    assert cube.final_S.max() < 1e-80


def test_a_time_course_runs_on_after_its_hosts_are_extinct():
    equations = {
        "S": "N*N/(0.05 + N) - 0.1*S*(1 + N) - r*S*I/N",
        "I": "r*S*I/N - 2*I - 0.1*I*(1 + N)",
        "Clock": "1",
    }
    allee = model(equations, {"r": 9}, {"S": 3, "I": 0.01, "Clock": 0}, let={"N": "S + I"})
    course = episweep.simulate(allee, until=5000, vary={"r": "5:12:8"})
    late = course.sel(t=slice(500, None))
    assert (late.S == 0).all()
    assert (late.I == 0).all()
    np.testing.assert_allclose(course.Clock, course.t.broadcast_like(course.Clock), rtol=1e-9)


def test_a_share_at_its_ceiling_drives_nothing_negative():
    parameters = {"m": 0.03, "b": 17, "g": 0.45, "k": 0.06, "w": 840}
    game = model(IMITATION, parameters, {"S": 0.2, "I": 0.001, "x": 0.3})
    cube = episweep.sweep(game, {"w": "600:900:30"}, until=20_000)
    assert "failed" not in labels(cube)


def test_a_losing_strain_does_not_shorten_the_steps_to_a_far_end():
    equations = {"I": "3*(1 - I - J)*I - I", "J": "1.5*(1 - I - J)*J - J"}
    strains = model(equations, {}, {"I": 0.01, "J": 0.01}, "I J")
    cube = episweep.sweep(strains, until=1e9, max_steps=5000)
    assert (labels(cube), cube.final_J.item()) == (["endemic"], 0)
    assert cube.final_I.item() == pytest.approx(2 / 3)


def test_doses_stop_when_the_susceptibles_run_out_and_keep_pace_with_births():
    equations = {"S": "births - v*(S > 0)", "V": "v*(S > 0) - V/10", "I": "-I"}
    doses = model(equations, {"births": 0, "v": 0.25}, {"S": 1, "V": 0, "I": 1})
    course = episweep.simulate(doses, times=[2, 20], vary={"births": [0, 0.05]})
    # S is empty at t = 1/(v - births). From then on every newborn gets a dose.
    empty, births = np.array([4, 5]), course.births.values
    level = 2.5 * (1 - np.exp(-empty / 10))
    np.testing.assert_allclose(course.S, [[0.5, 0], [0.6, 0]], atol=1e-9)
    late = 10 * births + (level - 10 * births) * np.exp((empty - 20) / 10)
    np.testing.assert_allclose(course.V.sel(t=20), late, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "said"),
    [("-0.25", "t = 4, S has gone below zero"), ("S^2/2", "t = 2, S is growing without bound")],
)
def test_a_single_point_that_fails_names_the_compartment_and_the_time(rate, said):
    fragile = model({"I": "-I/9", "S": rate}, {}, {"I": 1, "S": 1})
    for run in (episweep.sweep, episweep.simulate):
        with pytest.warns(episweep.EpisweepWarning, match=said):
            run(fragile, until=10)


def test_a_seed_that_falls_at_once_among_resting_hosts_never_turns_negative():
    """Nothing else limits the first steps. R0 is below beta/100 here, so the seed dies out."""
    equations = {
        "I": "beta*(S + 0.032*V)*I - 10.02*I",
        "V": "2*S - 0.032*beta*V*I - 0.12*V",
    }
    start = {"I": 1e-9, "V": 0.943396222}
    leaky = model(equations, {"beta": 20}, start, let={"S": "1 - I - V"})
    assert set(labels(episweep.sweep(leaky, {"beta": "10:99:4000"}))) == {"disease_free"}


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_return_from_millions_of_e_folds_is_not_damped_away(rtol):
    """A trace falls at the rate 1 until T and then grows at that rate, to end at its limit of 1."""
    equations = {"I": "(2*(t > T) - 1 - I)*I", "S": "1 - S"}
    dormant = model(equations, {"T": 1}, {"I": 0.5, "S": 2})
    cube = episweep.sweep(dormant, {"T": np.geomspace(1e4, 1e9, 200)}, rtol=rtol, without="R0")
    assert set(labels(cube)) == {"endemic"}
    np.testing.assert_allclose(cube.final_I, 1, rtol=1e-6)


def test_a_closed_outbreak_ends_though_its_hosts_go_on_migrating_slowly():
    """Migration shares the susceptibles out as the null vector of its matrix does."""
    moves = np.random.default_rng(0).uniform(0, 1 / 3, (3, 3)) * (1 - np.eye(3))
    flows = {"S[p] -> I[p]": "0.4*S[p]*I[p]/(S[p] + I[p] + R[p])", "I[p] -> R[p]": "0.2*I[p]"}
    patches = {
        "infected": ["I"],
        "strata": {"patch": {"size": 3, "indices": ["p", "q"]}},
        "flows": flows | {f"{x}[p] -> {x}[q]": f"m*M[p,q]*{x}[p]" for x in "SIR"},
        "parameters": {"m": 1, "M[p,q]": moves},
        "initial": {"S[p]": [9e5, 8e5, 1e4], "I[p]": 0, "I[1]": 10, "R[p]": 0},
    }
    cube = episweep.sweep(patches, {"m": np.geomspace(1e-4, 1, 40)}, max_steps=3000, without="R0")
    assert set(labels(cube)) == {"disease_free"}
    [shares] = null_space(moves.T - np.diag(moves.sum(axis=1))).T
    np.testing.assert_allclose(
        cube.final_S / cube.final_S.sum("patch") * sum(shares) / shares, 1, 1e-5
    )
