"""Hosts that crash and regrow, imports, absent strains and thresholds in the state."""

import numpy as np
import pytest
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
    # Deeper than a float can follow, the point fails and does not pass for extinct.
    assert labels(episweep.sweep(crash, set={"b": 300}), "cause") == ["underflow"]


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
