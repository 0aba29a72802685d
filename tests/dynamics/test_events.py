"""Timed and triggered events, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from timed_models import LOCKDOWNS, PULSES, lockdowns, piecewise, pulse_r0

import episweep
from episweep.outcomes import Cause, Outcome

pytestmark = pytest.mark.filterwarnings("ignore:Under seasons or events|R0 is NaN")


def test_pulses_land_exactly_when_their_times_are_swept():
    intervals, firsts = [0.1, 0.37, 1.0], [0, 0.25]
    fixed = {"initial_I": 0, "initial_S": 0.5}
    run = episweep.sweep(PULSES, {"T": intervals, "first": firsts}, set=fixed, until=3)
    for interval in intervals:
        for first in firsts:
            s, time = 0.5, 0.0
            for pulse in np.arange(first, 3 + 1e-9, interval):  # also one at 0, and one at the end
                s, time = 0.5 * (1 - (1 - s) * math.exp(-0.02 * (pulse - time))), pulse
            s = 1 - (1 - s) * math.exp(-0.02 * (3 - time))
            point = run.sel(T=interval, first=first)
            assert float(point.final_S) == pytest.approx(s, rel=1e-6)


def test_a_course_at_the_time_of_an_event_is_the_value_after_it():
    fixed = {"T": 0.1, "initial_I": 0, "initial_S": 0.5, "m": 0}
    course = episweep.simulate(PULSES, times=[0, 0.05, 0.3, 0.35, 0.7], set=fixed)
    assert course.S.values == pytest.approx(0.5 ** np.array([2, 2, 5, 5, 9]))


def test_the_periodic_r0_and_the_outcomes_follow_the_closed_form():
    vary = {"p": [0.2, 0.5, 0.8], "T": [0.5, 1.9, 2.1, 4]}
    run = episweep.sweep(PULSES, vary, keep=["R0", "growth_rate", "period"])
    r0 = pulse_r0(run.p, run["T"])
    assert run.R0.values == pytest.approx(r0.values, rel=1e-6)
    assert run.growth_rate.values == pytest.approx(100.02 * (r0.values - 1), rel=1e-5)
    assert (run.outcome == np.where(r0 > 1, Outcome.oscillating, Outcome.disease_free)).all()
    turns = (run.period / run["T"]).values
    assert turns[np.isfinite(turns)] == pytest.approx(np.rint(turns[np.isfinite(turns)]))


def test_a_jump_of_the_infected_is_in_the_monodromy():
    # A trace grows by (1 - cure)*exp((beta*mean(S)/R0 - g - m)*T), which is 1 at R0.
    run = episweep.sweep(PULSES, {"cure": [0.5, 0.99]}, keep=["R0"])
    expected = pulse_r0(0.5, 2) * 100.02 / (100.02 - np.log(1 - run.cure) / 2)
    assert run.R0.values == pytest.approx(expected.values, rel=1e-6)


def test_the_longest_interval_between_pulses_is_a_boundary():
    found = episweep.boundary(PULSES, along={"T": [1.5, 2.5]})
    assert found.invasion.item() == pytest.approx(brentq(lambda x: pulse_r0(0.5, x) - 1, 1, 3))


def test_a_lyapunov_function_is_not_tested_across_jumps():
    with pytest.raises(episweep.InputError, match="miss a rise at an event"):
        episweep.check(episweep.sweep(PULSES, {"T": [1]}), lyapunov="I")


def test_a_trough_beyond_the_range_of_a_float_keeps_its_depth_across_jumps():
    def rates(_, y, __):  # in S and log(I)
        return [0.02 * (1 - y[0]) - 1800 * y[0] * math.exp(y[1]), 1800 * y[0] - 100.02]

    def pulse(_, y):
        return [y[0], y[1] + math.log(1e-3)]

    fixed = {"p": 0, "cure": 0.999, "first": 2, "initial_S": 0.001, "m": 0.02, "g": 100}
    expected = piecewise(rates, [0.001, math.log(1e-4)], [0, 2, 4], pulse)
    expected = piecewise(rates, expected[-1], [4, 5.5])[0]
    final = episweep.sweep(PULSES, set=fixed, until=5.5).final_I.item()
    assert math.log(final) == pytest.approx(expected[1], abs=1e-3)
    assert episweep.simulate(PULSES, times=[2.5], set=fixed).I.item() < 1e-60


@pytest.mark.parametrize("options", [{}, {"step": 0.25}])
def test_triggers_fire_where_scipy_finds_them(options):
    highs = [0.02, 0.05, 0.1]
    run = episweep.sweep(LOCKDOWNS, {"high": highs}, until=300, **options)
    for high in highs:
        (s, i), switches = lockdowns(300, high)
        point = run.sel(high=high)
        assert [point.final_S, point.final_I] == pytest.approx([s, i], rel=1e-4)
        assert point.final_count == (len(switches) + 1) // 2


def test_a_brief_excursion_past_a_level_is_not_stepped_over():
    peak = 1 - (1 + math.log(3 * 0.999)) / 3
    run = episweep.sweep(LOCKDOWNS, {"high": [peak - 1e-5, peak + 1e-5]}, set={"cut": 0}, until=300)
    assert run.final_count.values.tolist() == [1, 0]


@pytest.mark.filterwarnings("error:.*could not be completed")
def test_triggers_make_a_cycle_and_no_rest_is_declared_short_of_one():
    fixed = {"wane": 0.1}
    run = episweep.sweep(
        LOCKDOWNS, {"high": [0.05, 0.333, 0.5]}, set=fixed, keep=["period", "final_I"]
    )
    # With no lockdown, I would overshoot on its way to 1/3.
    assert run.outcome.values.tolist() == [Outcome.oscillating] * 2 + [Outcome.endemic]
    for high in (0.05, 0.333):
        switches = lockdowns(2000, high, wane=0.1)[1]
        assert run.period.sel(high=high) == pytest.approx(switches[-1] - switches[-3], rel=1e-5)
    assert run.final_I[-1] == pytest.approx(1 / 3)


def test_an_event_still_to_come_is_waited_for():
    fixed = {"high": 1, "initial_I": 0, "initial_S": 1, "seed": 1e-6, "day": 1e4, "wane": 0.1}
    assert episweep.sweep(LOCKDOWNS, set=fixed).outcome == Outcome.endemic
    fixed = {"high": 1, "keep": 0, "day": 1e4, "wane": 0.1}
    assert episweep.sweep(LOCKDOWNS, set=fixed).outcome == Outcome.disease_free


def test_a_seed_lifts_an_infection_out_of_a_deep_trough():
    fixed = {"beta": 0, "gamma": 10, "seed": 1e-6, "day": 200}
    assert episweep.sweep(LOCKDOWNS, set=fixed, until=200.5).final_I == pytest.approx(
        1e-6 * math.exp(-5), rel=1e-5
    )


def test_a_peak_sees_both_sides_of_a_jump():
    fixed = {"beta": 0, "seed": 0.004, "day": 5}
    for until in (5, 12):
        run = episweep.sweep(LOCKDOWNS, set=fixed, until=until, keep=["peak_I", "peak_time_I"])
        assert [run.peak_I, run.peak_time_I] == pytest.approx([0.004 + 0.001 * math.exp(-0.5), 5])


@pytest.mark.filterwarnings("ignore:.*points")
def test_negative_jumps_and_chatter_fail_with_causes_of_their_own():
    vary = {"doses": [0, 2], "low": [0.01, 0.05], "day": [0, 100]}
    cause = episweep.sweep(LOCKDOWNS, vary, until=150).cause
    assert (cause.sel(doses=0, low=0.01) == Cause.until_reached).all()
    assert (cause.sel(doses=2, low=0.01) == Cause.negative_jump).all()
    assert (cause.sel(doses=0, low=0.05) == Cause.chatter).all()
    assert episweep.sweep(PULSES, {"T": [0, 1]}, until=1).cause[0] == Cause.chatter


def test_a_condition_that_holds_from_the_start_is_pointed_out():
    with pytest.warns(UserWarning, match=r'when = "\(I > high\)\*\(t > 0\)"'):
        assert episweep.sweep(LOCKDOWNS, set={"initial_I": 0.1}, until=1).final_locked == 0


def test_ageing_and_a_trigger_for_each_group():
    model = """
    infected = ["I"]
    [strata.age]
    size = 3
    indices = ["i", "j"]
    [equations]
    "S[i]" = "0"
    "I[i]" = "r[i]*I[i]"
    "when[i]" = "0"
    [[events]]
    at = 1
    every = 1
    set = { "S[i]" = "S[i-1] + (i == 3)*S[i]", "S[1]" = "0.1*sum(j, S[j])" }
    [[events]]
    when = "(I[i] > 2)*(t > 0)"
    set = { "when[i]" = "t + 1" }
    [[events]]
    when = "sum(i, when[i]) > 5"
    set = { I = 0 }
    [parameters]
    "r[i]" = [1, 0.5, 0]
    [initial]
    "S[i]" = [1, 2, 4]
    "I[i]" = [1, 1, 3]
    "when[i]" = 0
    """
    run = episweep.sweep(model, until=2.5, keep=["final_S", "final_when", "final_I"])
    assert run.final_S.values == pytest.approx([0.77, 0.7, 7])
    assert run.final_when.values == pytest.approx([1 + math.log(2), 1 + 2 * math.log(2), 1])
    assert (run.final_I == 0).all()
