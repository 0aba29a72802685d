"""Labels and long-run values where a horizon, a cut-off or a long implicit step would mislead."""

import numpy as np
import pandas as pd
import pytest
from small_models import boosting, labels, model, scipy_course, seasonal, siqs_level, sir

import episweep
from episweep.kernel.integrate import batch

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")


def test_the_threshold_map_matches_the_closed_form():
    cube = episweep.sweep("siqs", {"k": "0.05:1:300", "sigma": "0.05:1.5:300"})
    r0, level = siqs_level(cube.k.values[:, None], cube.sigma.values)
    clear = abs(r0 - 1) > 1e-9
    np.testing.assert_array_equal(cube.outcome.values[clear], np.where(r0 > 1, 2, 1)[clear])
    np.testing.assert_allclose(cube.final_I.values[clear], np.where(r0 > 1, level, 0)[clear], 1e-7)


def test_points_beside_the_threshold():
    gaps = np.geomspace(1e-7, 1e-2, 40)
    cube = episweep.sweep("siqs", {"k": 0.19 * np.r_[1 - gaps, 1, 1 + gaps]}, max_steps=5000)
    assert labels(cube) == ["disease_free"] * 41 + ["endemic"] * 40


def test_rounding_at_rest_beside_the_threshold_fails_no_point():
    """It strikes about one point in 10,000."""
    gaps = np.geomspace(1e-6, 1e-3, 40_000)
    assert set(labels(episweep.sweep("siqs", {"k": 0.19 * (1 + gaps)}))) == {"endemic"}


def test_a_slow_climb_from_a_deep_trough_is_neither_a_cycle_nor_extinction():
    """The SEIR model's endemic state is globally stable."""
    equations = {
        "S": "mu - incidence - mu*S",
        "E": "incidence - (sigma + mu)*E",
        "I": "sigma*E - (gamma + mu)*I",
    }
    let = {"incidence": "(1 + gap)*(sigma + mu)*(gamma + mu)/sigma*S*I"}
    parameters = {"gap": 1e-4, "mu": 3.9e-5, "sigma": 0.07, "gamma": 0.14}
    seir = model(equations, parameters, {"S": 0.1, "E": 1e-4, "I": 1e-4}, "E I", let=let)
    cube = episweep.sweep(seir, {"gap": np.geomspace(1e-5, 1e-3, 4000)})
    assert set(labels(cube)) == {"endemic"}
    np.testing.assert_allclose(cube.final_S, 1 / (1 + cube.gap), rtol=1e-8)


@pytest.mark.parametrize("seed", [1e-9, 0.1])
def test_exactly_at_the_threshold_the_infection_fades(seed):
    sis = model({"I": "b*(1 - I)*I - I"}, {"b": 1}, {"I": 0.1})
    equations = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
    sirs = model(equations, {"b": 1, "g": 1, "w": 0.01}, {"S": 1 - seed, "I": 0.1, "R": 0})
    for one, values in ((sis, {}), (sirs, {}), ("siqs", {"k": 0.19})):
        cube = episweep.sweep(one, set=values | {"initial_I": seed})
        assert (labels(cube), cube.final_I.item()) == (["disease_free"], 0)


def test_a_slowly_dying_infection_of_two_compartments():
    # R0 is linear in beta, and 91.2793 at 0.12.
    cube = episweep.sweep(
        "seirs_treatment", {"beta": 0.12 / 91.2793 * np.array([0.7, 0.9, 0.999, 1.001])}
    )
    assert labels(cube) == ["disease_free"] * 3 + ["endemic"]


def test_a_tiny_seed_beside_empty_compartments_is_not_negative():
    start = {"initial_S": 100, "initial_I": 1e-9, "initial_Q": 0}
    vary = {"lambda": "0.001:0.3:30:log", "theta": "0.01:30:30:log", "phi": [0.4, 3]}
    assert set(labels(episweep.sweep("siqs_saturated", vary, set=start))) == {"disease_free"}


def test_an_empty_compartment_may_start_with_a_jump():
    # I = exp(t) passes e at t = 1, and H counts the time since.
    alarm = model({"I": "I", "H": "(I > exp(1))"}, {}, {"I": 1, "H": 0})
    assert episweep.sweep(alarm, until=3).final_H == pytest.approx(2, rel=1e-5)


def test_stiff_points():
    assert episweep.sweep("siqs", set={"mu": 4e4}).final_I == pytest.approx(10.05490652)
    assert episweep.sweep("seirs_treatment").final_I == pytest.approx(0.697834)


@pytest.mark.parametrize("size", [1e-6, 1, 1e9])
def test_a_trough_is_not_extinction_at_any_scale(size):
    # I falls to 1e-297 at the first of these points, and far below any double at the second.
    cube = episweep.sweep(sir(), {"beta": [0.6, 1.0], "gamma": [0.2, 0.4]}, set={"N": size})
    mu = 1 / (70 * 365)
    level = mu / (cube.gamma + mu) - mu / cube.beta
    assert labels(cube) == ["endemic"] * 4
    np.testing.assert_allclose(cube.final_I / size, level.transpose(*cube.final_I.dims), rtol=1e-6)


def test_the_return_from_a_trough_is_on_time():
    mu = 1 / (70 * 365)

    def rates(_t, y):  # S and log I
        return [mu - (np.exp(y[1]) + mu) * y[0], y[0] - 0.4 - mu]

    times = np.arange(0, 24000.0, 500)
    exact = scipy_course(rates, [0.9999, np.log(1e-4)], times, atol=1e-13, max_step=5)
    assert exact[1].min() < -800
    course = episweep.simulate(sir(), times=times, set={"beta": 1, "gamma": 0.4})
    np.testing.assert_allclose(course.S, exact[0], rtol=1e-5)


def test_an_outbreak_in_a_closed_population_burns_out():
    cube = episweep.sweep(sir(), {"beta": "0.05:5:50:log"}, set={"mu": 0})
    assert set(labels(cube)) == {"disease_free"}
    np.testing.assert_allclose(cube.final_S + cube.final_R, 1, rtol=1e-5)


def test_a_conserved_total_is_ordinary():
    equations = {"S": "w*R - b*S*I", "I": "b*S*I - g*I", "R": "g*I - w*R"}
    sirs = model(equations, {"b": 3, "g": 1, "w": 1}, {"S": 0.99, "I": 0.01, "R": 0})
    cube = episweep.sweep(sirs, {"w": [1e-4, 1, 1e6]})
    np.testing.assert_allclose(cube.final_I, 2 / 3 * cube.w / (1 + cube.w), rtol=1e-8)


def test_a_start_with_no_infection_is_pointed_out():
    births = model({"S": "(a - d)*S - S*I", "I": "S*I - I"}, {"a": 0.1, "d": 0.1}, {"S": 9, "I": 0})
    with pytest.warns(episweep.EpisweepWarning, match="no infection at all"):
        cube = episweep.sweep(births, max_steps=2000)
    assert (labels(cube), cube.final_S.item()) == (["disease_free"], 9)


def test_one_strain_excludes_the_other():
    equations = {"S": "1 - S - a*S*I - b*S*J", "I": "a*S*I - 2*I", "J": "b*S*J - 2*J"}
    strains = model(equations, {"a": 4, "b": 3}, {"S": 1, "I": 1e-6, "J": 0.1}, "I J")
    cube = episweep.sweep(strains, {"b": [1, 3.999, 4.001, 8]})
    np.testing.assert_allclose(cube.final_I, [0.25, 0.25, 0, 0], rtol=1e-8)
    np.testing.assert_allclose(cube.final_J, [0, 0, 0.5 - 1 / 4.001, 0.375], rtol=1e-8)


def test_a_cycle_is_told_from_damped_ringing():
    cube = episweep.sweep(boosting(), {"kappa": [1, 5]}, keep=["low_I", "high_I", "period"])
    assert labels(cube) == ["endemic", "oscillating"]
    np.testing.assert_allclose(cube.period, [np.nan, 2.4151], rtol=1e-4)
    np.testing.assert_allclose(cube.low_I, [0.00266763, 5.198e-5], rtol=1e-3)
    np.testing.assert_allclose(cube.high_I, [0.00266763, 0.010227], rtol=1e-3)


@pytest.mark.parametrize("keep", [["period"], ["peak_I", "low_I", "total_I"]])
def test_results_do_not_depend_on_what_reused_memory_held(keep, monkeypatch):
    zeros, cubes = batch._zeros, []
    for junk in (0.0, 1e9, np.nan):

        def soiled(name, size, clear, junk=junk):
            memory = zeros(name, size, clear)
            memory[:] = 0.0 if clear else junk
            return memory

        monkeypatch.setattr(batch, "_zeros", soiled)
        cubes.append(episweep.sweep(boosting(), {"kappa": [1, 5, 20]}, keep=keep))
    assert cubes[0].equals(cubes[1])
    assert cubes[0].equals(cubes[2])


def test_labels_agree_with_the_eigenvalues_around_a_hopf_point():
    # Rosenzweig and MacArthur's model: at rest S = 1/3, which is unstable once K > 5/3.
    equations = {"S": "S*(1 - S/K) - 2*S*I/(1 + S)", "I": "2*S*I/(1 + S) - I/2"}
    cycling = model(equations, {"K": 2}, {"S": 1, "I": 0.1})
    cube = episweep.sweep(cycling, {"K": 5 / 3 * np.array([0.5, 0.9, 0.99, 1.01, 1.1, 3])})
    assert labels(cube) == ["endemic"] * 3 + ["oscillating"] * 3
    # A start almost on the unstable equilibrium must still leave it.
    near = {"K": 2, "initial_S": 1 / 3 + 1e-9, "initial_I": 5 / 9}
    assert labels(episweep.sweep(cycling, set=near)) == ["oscillating"]


def test_a_cycle_is_found_at_a_tight_tolerance():
    equations = {"S": "mu - b*S*I^2 - mu*S", "I": "b*S*I^2 - (0.5 + mu)*I"}
    cycling = model(equations, {"mu": 0.05, "b": 70}, {"S": 0.0776, "I": 0.0972})
    cube = episweep.sweep(cycling, {"b": [66.3, 68.3, 70.27]}, rtol=1e-9, max_steps=500_000)
    assert labels(cube) == ["oscillating"] * 3


def test_seasons_give_whole_periods_or_none():
    cube = episweep.sweep(seasonal(), {"beta1": [0, 0.02, 0.2, 0.28]}, keep=["period"])
    assert labels(cube) == ["endemic", *["oscillating"] * 3]
    np.testing.assert_array_equal(cube.period, [np.nan, 1, 2, np.nan])
    assert labels(episweep.sweep(seasonal(), set={"beta0": 90})) == ["disease_free"]


def test_a_late_switch_decides_the_outcome():
    lifted = sir("beta*(0.1 + 0.9*(t > start))", {"start": 1, "mu": 0.05})
    cube = episweep.sweep(lifted, {"start": [10, 1e5], "beta": [0.2, 0.6]})
    assert labels(cube) == ["disease_free", "endemic"] * 2


def test_until_leaves_an_open_outcome_undecided():
    cube = episweep.sweep("siqs", {"k": [0.1901, 0.8]}, until=100)
    assert labels(cube) == ["undecided", "endemic"]
    assert labels(cube, "cause") == ["until_reached", "none"]
    assert np.isfinite(cube.final_I).all()


def test_each_failure_has_its_cause_and_spares_the_other_points():
    equations = {"S": "1 - S - S*I/d - harvest", "I": "S*I/d - I/2 + boom*I^2"}
    fragile = model(
        equations, {"d": 1, "harvest": 0, "boom": 0}, {"S": 1, "I": "0.1 + harvest*(harvest < 0)"}
    )
    rows = [(1, 0, 0), (0, 0, 0), (1, 2, 0), (1, 0, 9), (1, -1, 0)]
    cube = episweep.sweep(fragile, points=pd.DataFrame(rows, columns=["d", "harvest", "boom"]))
    assert labels(cube, "cause") == ["none", "not_finite", "negative", "blow_up", "bad_start"]
    assert labels(cube) == ["endemic", *["failed"] * 4]
    np.testing.assert_allclose(cube.final_I, [1, *[np.nan] * 4])


def test_a_spent_budget_is_undecided_and_names_its_option():
    with pytest.warns(episweep.EpisweepWarning, match="--max-steps"):
        cube = episweep.sweep("siqs", set={"k": 0.19001}, max_steps=50)
    assert (labels(cube), labels(cube, "cause")) == (["undecided"], ["max_steps"])
    assert np.isnan(cube.final_I)


def test_long_implicit_steps_at_rest_do_not_stir_up_the_state():
    """A peak that is only approached keeps a point running until it is within 1e-7 of rest."""
    vary = {"k": "5:50:40", "sigma": "0.5:1.5:40"}
    values = {"mu": 2.5, "d": 0.02, "rho": 0.014, "phi": 0.07, "gamma": 0.03, "beta": 0.9}
    cube = episweep.sweep("siqs", vary, set=values | {"alpha": 1.35}, keep=["peak_infected"])
    assert set(labels(cube)) == {"endemic"}


def test_a_conserved_total_is_seen_at_rest_before_its_matrix_is_singular():
    equations = {"S": "w*R - r*g*S*I", "I": "r*g*S*I - g*I", "R": "g*I - w*R"}
    sirs = model(equations, {"r": 2, "g": 14.4, "w": 1.87}, {"S": 1 - 1e-7, "I": 1e-7, "R": 0})
    cube = episweep.sweep(sirs, {"r": "1.001:1.01:2000"}, keep=["peak_I"])
    np.testing.assert_allclose(cube.peak_I, (1 - 1 / cube.r) / (1 + 14.4 / 1.87), rtol=1e-6)


def test_a_dead_infection_does_not_shorten_the_steps_to_a_far_end():
    vary = {"beta": "5:16.9:300", "omega": [0.05, 0.2]}
    cube = episweep.sweep(boosting(), vary, until=1e9, max_steps=20_000)
    assert set(labels(cube, "cause")) == {"none"}
    assert set(labels(cube)) == {"disease_free"}
    np.testing.assert_allclose(cube.final_S, 1, rtol=1e-6)
    assert (cube.final_I == 0).all()


def test_a_loose_step_over_a_pole_is_no_fault_of_the_model():
    values = {
        "b": 5.649243571154553,
        "d": 0.015730226780196224,
        "lambda": 9.284374852575889,
        "gamma": 0.35760125723712033,
        "alpha": 2.4414166426924098,
        "phi": 0.0707426983476464,
        "theta": 0.20302121473975535,
    }
    assert labels(episweep.sweep("siqs_saturated", set=values, rtol=1e-4)) == ["endemic"]
