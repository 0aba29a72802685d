"""The return map: cycles by shooting, envelopes of ringing, and what each of them costs."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad, solve_ivp
from small_models import boosting, labels, model, scipy_course, seasonal, sir

import episweep
from episweep.dynamics.fate.solve import solve
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.batch import Batch
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.assembly import system_of

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")

sweep = functools.partial(episweep.sweep, without="R0")


def test_the_envelope_does_not_step_over_a_cycle_round_a_stable_equilibrium():
    def rates(_t, y):
        S, I, R, W = y[0], np.exp(y[1]), y[2], y[3]
        boosted = 14 * 260 * W * I
        return [
            0.0125 * (1 - S) - 260 * S * I + 0.2 * W,
            260 * S - 17.0125,
            17 * I - 0.2125 * R + boosted,
            0.2 * R - boosted - 0.2125 * W,
        ]

    found = []
    for S, I in ((0.06, 1e-2), (0.0654, 1.3e-3), (0.3, 1e-2)):
        start = {"S": S, "I": I, "R": 0.96 - S - I, "W": 0.04}
        values = {f"initial_{name}": value for name, value in start.items()}
        found += labels(sweep(boosting(), set=values | {"kappa": 14}))
        late = scipy_course(rates, [S, np.log(I), start["R"], 0.04], np.r_[400:410:0.1], atol=1e-9)
        assert found[-1] == ("oscillating" if np.ptp(late[1]) > 1 else "endemic")
    assert set(found) == {"oscillating", "endemic"}


def test_two_cycles_that_nearly_touch_are_not_stepped_over():
    """Bautin's normal form about (2, 2): the radius r changes as -c r ((r^2 - 1/2)^2 + gap)."""
    let = {"x": "I - 2", "y": "S - 2", "damping": "c*((x^2 + y^2 - 0.5)^2 + gap)"}
    equations = {"I": "y - damping*x", "S": "-x - damping*y"}
    bautin = model(equations, {"c": 0.01, "gap": 0}, {"I": 3.9, "S": 2}, let=let)
    vary = {"gap": [-0.1, -1e-2, -1e-3, 1e-2, 0.1], "c": [1e-3, 1e-2]}
    cube = sweep(bautin, vary, keep=["period", "high_I"])
    assert labels(cube) == ["oscillating"] * 6 + ["endemic"] * 4
    radius = np.sqrt(0.5 + np.sqrt(-cube.gap[:3]))
    np.testing.assert_allclose(cube.high_I[:3], (2 + radius).broadcast_like(cube.period[:3]), 1e-5)
    np.testing.assert_allclose(cube.period[:3], 2 * np.pi, rtol=1e-7)


def test_each_of_a_family_of_neutral_cycles_is_kept():
    """Lotka and Volterra: the means are the equilibrium, and S - log S + I - log I is fixed."""
    volterra = model({"I": "I*(S - 1)", "S": "S*(1 - I)"}, {}, {"I": 2, "S": 1})
    cube = sweep(volterra, {"initial_I": [1.1, 2, 9]}, keep=["high_I"])
    assert labels(cube) == ["oscillating"] * 3
    np.testing.assert_allclose([cube.final_S, cube.final_I], 1, rtol=1e-6)
    np.testing.assert_allclose(cube.high_I, [1.1, 2, 9], rtol=1e-4)


@pytest.mark.parametrize("swing", [1, 40])
def test_the_mean_under_a_square_wave_is_as_accurate_as_the_solution(swing):
    """1/I obeys a linear equation, so the cycle has a closed form."""
    equations = {"I": "(1 + a*(2*(sin(2*pi*t) > 0) - 1) - I)*I"}
    square = model(equations, {"a": 1}, {"I": 0.5})
    cube = sweep(square, set={"a": swing}, keep=["period", "high_I"])
    # Over a cycle log I returns to its start, so the mean of I is that of the growth rate.
    assert (cube.period.item(), cube.final_I.item()) == (1, pytest.approx(1, rel=1e-6))

    def growth(t):
        return t + swing * min(t, 1 - t)

    area = quad(lambda t: np.exp(growth(t)), 0, 1, points=[0.5])[0]
    half = quad(lambda t: np.exp(growth(t)), 0, 0.5)[0]
    at_half = np.exp(growth(0.5)) / (area / (np.e - 1) + half)
    assert cube.high_I.item() == pytest.approx(at_half, rel=1e-6)


def test_a_disease_free_orbit_counts_only_if_it_is_stable():
    """The susceptibles return so slowly that the orbit seems to repeat as the infection falls."""
    slow = sir("beta*(1 + 0.1*cos(2*pi*t))", {"beta": 150, "gamma": 50, "mu": 1e-9})
    cube = sweep(slow, {"mu": [0, 1e-9, 1e-6]}, max_steps=100_000)
    assert labels(cube) == ["disease_free", "undecided", "undecided"]


def test_an_infection_dies_out_while_its_hosts_go_on_cycling():
    equations = {"S": "S*(1 - S/3) - 2*S*P/(1 + S)", "P": "2*S*P/(1 + S) - P/2", "I": "(b*S - 1)*I"}
    cycling = model(equations, {"b": 0.1}, {"S": 1, "P": 0.1, "I": 0.01})
    cube = sweep(cycling, {"b": [0.1, 0.5]}, max_steps=50_000)
    assert (labels(cube), cube.final_I.max()) == (["disease_free"] * 2, 0)
    assert (cube.final_S > 0.4).all()  # the unstable equilibrium has S = 1/3


def test_a_label_does_not_depend_on_the_outputs_that_are_kept():
    """Several cycles coexist here, and the smallest change can lead from one to another."""
    vary = {"beta0": "450:1250:17", "beta1": [0.13, 0.2]}
    plain = sweep(seasonal(), vary, keep=["period"])
    kept = sweep(seasonal(), vary, keep=["period", "peak_I"])
    assert len(np.unique(plain.period)) > 1
    np.testing.assert_array_equal(kept.period, plain.period)
    np.testing.assert_array_equal(kept.outcome, plain.outcome)


def test_an_output_with_no_value_leaves_the_label():
    with pytest.warns(episweep.EpisweepWarning, match="could not be completed"):
        cube = sweep(sir(let={"odd": "sqrt(S - 0.5)"}), keep=["total_odd"])
    assert (labels(cube), np.isnan(cube.total_odd.item())) == (["endemic"], True)


@pytest.mark.parametrize(
    ("built", "ranges", "most_steps", "most_calls"),
    [
        (sir, {"beta": (0.01, 1.5), "gamma": (0.05, 0.5)}, 600, 150),
        (seasonal, {"beta0": (1000, 2000), "beta1": (0, 0.1)}, 12_000, 300),
        (boosting, {"kappa": (0.1, 30), "omega": (0.02, 0.5)}, 4000, 800),
    ],
)
def test_steps_and_calls_stay_within_a_bound(built, ranges, most_steps, most_calls, monkeypatch):
    calls, advance = [], Batch.advance
    monkeypatch.setattr(Batch, "advance", lambda *given: calls.append(advance(*given)))
    random, system = np.random.default_rng(0), system_of(built())
    values = system.defaults | {name: random.uniform(*ends, 256) for name, ends in ranges.items()}
    solution = solve(program_of(system), Settings(), values, system.start(values, 256))
    assert not solution.cause.any()
    assert solution.steps.mean() < most_steps
    assert len(calls) < most_calls


def test_hosts_that_linger_at_their_capacity_between_deep_troughs_have_their_cycle():
    """Rosenzweig and MacArthur's prey and predators, against SciPy's run of their logarithms."""
    equations = {
        "X": "r*X*(1 - X) - X*(S + I)/(h + X)",
        "S": "X*(S + I)/(h + X) - m*S - b*S*I/(S + I)",
        "I": "b*S*I/(S + I) - (m + a)*I",
    }
    # The infection dies out at each, since b < m + a.
    points = {
        "r": [0.114, 1.547, 0.2178],
        "h": [0.0313, 0.0489, 0.032],
        "m": [0.4626, 0.0254, 0.0354],
    }
    values = {"r": 1, "h": 1, "m": 1, "b": 0.2, "a": 2}
    prey = model(equations, values, {"X": 0.5, "S": 0.2, "I": 0.01})
    cube = sweep(prey, points=pd.DataFrame(points), max_steps=300_000)
    assert labels(cube) == ["disease_free"] * 3

    def rates(_t, y, r, h, m):
        X, S = np.exp(np.minimum(y[:2], 9))
        return [r * (1 - X) - S / (h + X), X / (h + X) - m, S]

    def crash(_t, y, *_):
        return y[0] + 3

    crash.direction = -1
    for mean, args in zip(cube.final_S.values, zip(*points.values(), strict=True), strict=True):
        options = {"args": args, "events": crash, "rtol": 1e-10, "atol": 1e-10, "max_step": 5}
        run = solve_ivp(rates, (0, 2e4), [-0.7, -1.6, 0], "LSODA", **options)
        [lap], [gain] = np.diff(run.t_events[0][-2:]), np.diff(run.y_events[0][-2:, 2])
        assert mean == pytest.approx(gain / lap, rel=1e-5)
