"""The first and the last time at which a condition holds, against SciPy's events."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_models import sir

import episweep

LET = {
    "overrun": "I > beds",
    "present": "I > 0",
    "gone": "I < 1e-12",
    "calm": "(I <= beds)*(t > 30)*(1 - (S < 0.2))",
}
TIMES = [f"{end}_{name}" for name in LET for end in ("first", "last")]
MODEL = sir(parameters={"beds": 0.1, "mu": 0}, let=LET)


def crossings(level, until, mu=0.0):
    def rates(_t, y):
        S, I = y[0], np.exp(y[1])
        return [mu - 0.6 * S * I - mu * S, 0.6 * S - 0.2 - mu]

    start, options = [0.9999, np.log(1e-4)], {"rtol": 1e-12, "atol": 1e-13, "max_step": 2}
    return solve_ivp(
        rates, (0, until), start, "DOP853", events=lambda _t, y: y[1] - np.log(level), **options
    ).t_events[0]


def times(**options):
    cube = episweep.sweep(MODEL, keep=TIMES, **options)
    return {name: cube[name].values for name in TIMES}


def test_an_outbreak_overruns_the_beds_and_is_eliminated():
    found = times()
    assert [found["first_overrun"], found["last_overrun"]] == pytest.approx(
        crossings(0.1, 99), rel=1e-6
    )
    assert found["first_gone"] == pytest.approx(crossings(1e-12, 400)[0], rel=1e-6)
    # It stays gone for ever, and by t = 30 it is never calm again.
    assert np.isnan([found["last_gone"], found["first_calm"], found["last_calm"]]).all()


def test_a_brief_excursion_is_found_and_a_near_miss_is_not():
    peak = 1 - (1 + np.log(3 * 0.9999)) / 3
    found = times(vary={"beds": [peak * (1 - 1e-5), peak * (1 + 1e-5)]})
    assert 0 < found["last_overrun"][0] - found["first_overrun"][0] < 0.1
    assert np.isnan(found["first_overrun"][1])


def test_a_run_to_a_time_ends_what_still_holds():
    found = times(until=40, set={"beta": 0.25})
    assert [found["first_calm"], found["last_calm"]] == pytest.approx([30, 40])
    assert times(until=99, step=0.1)["last_overrun"] == pytest.approx(
        crossings(0.1, 99)[1], rel=1e-6
    )


def test_the_last_of_many_waves_is_waited_for():
    # The endemic level is 0.0033, round which the infection rings for thousands of days.
    expected = crossings(0.0035, 6000, mu=0.001)
    found = times(vary={"beds": [0.0035, 0.003]}, set={"mu": 0.001})
    assert len(expected) > 10
    assert found["last_overrun"] == pytest.approx([expected[-1], np.nan], rel=1e-5, nan_ok=True)


def test_an_infection_that_only_dwindles_is_present_for_ever():
    found = times(set={"beta": 0.1, "mu": 1e-5, "initial_S": 0.5})
    assert found["first_present"] == 0
    assert np.isnan(found["last_present"])


def test_each_of_many_groups_has_its_own_times():
    groups = {
        "infected": ["I"],
        "strata": {"town": {"size": 50, "indices": ["i"]}},
        "equations": {"I[i]": "-I[i]/i", "D[i]": "I[i]/i"},
        "let": {"rare[i]": "I[i] < 0.01", "toll": "sum(i, D[i]) > 49"},
        "initial": {"I[i]": 1, "D[i]": 0},
    }
    cube, towns = (
        episweep.sweep(groups, keep="first_rare,first_toll", without="R0"),
        np.arange(1, 51),
    )
    assert cube.first_rare.values == pytest.approx(towns * np.log(100), rel=1e-6)
    assert np.exp(-cube.first_toll.item() / towns).sum() == pytest.approx(1, rel=1e-5)


def test_a_time_has_its_elasticity():
    found = episweep.sensitivity(MODEL, of="first_overrun", vary=["beds"])
    low, high = (crossings(0.1 * np.exp(x), 99)[0] for x in (-1e-3, 1e-3))
    assert found.elasticity.item() == pytest.approx(np.log(high / low) / 2e-3, rel=1e-4)
