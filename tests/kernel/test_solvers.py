"""The integrators: their order, their accuracy and their independence of the batch."""

import numpy as np
import pytest
from scipy.special import lambertw
from small_models import labels, model, scipy_course, siqs_rates, sir

import episweep
from episweep.dynamics.fate.solve import solve
from episweep.kernel.codegen.program import program_of
from episweep.kernel.integrate.settings import Settings
from episweep.model.structure.assembly import system_of

START = [50, 30, 10]
SAMPLE = {"k": "0.05:1", "alpha": "0.05:1", "beta": "0.5:8", "sigma": "0.05:1.5"}


def finals(cube, names="SIQ"):
    return np.array([cube[f"final_{name}"].to_numpy() for name in names])


@pytest.mark.parametrize(
    ("solver", "order", "steps"),
    [("rk4", 4, [1 / 16, 1 / 32, 1 / 64]), ("dp5", 5, [1 / 32, 1 / 64]), ("vern7", 7, [0.2, 0.1])],
)
def test_order_of_convergence(solver, order, steps):
    # A logistic curve whose rate changes with time: I = 1/(1 + 9 exp(-t - t^2)).
    logistic = model({"I": "(1 + 2*t)*I*(1 - I)"}, {}, {"I": 0.1})
    exact = 1 / (1 + 9 * np.exp(-2.0))
    courses = (episweep.simulate(logistic, times=[1], solver=solver, step=h, rtol=1) for h in steps)
    errors = [abs(course.I.item() - exact) for course in courses]
    measured = np.polyfit(np.log(steps), np.log(errors), 1)[0]
    # The pairs are tuned to a small leading term, so the next one still shows above rounding.
    assert order - 0.2 < measured < order + (0.2 if solver == "rk4" else 1)


def test_a_fixed_step_is_the_classical_method():
    y, h = np.array(START, float), 0.3
    for step in [h] * 33 + [0.1]:
        k1 = np.array(siqs_rates(0, y))
        k2 = np.array(siqs_rates(0, y + step / 2 * k1))
        k3 = np.array(siqs_rates(0, y + step / 2 * k2))
        y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(siqs_rates(0, y + step * k3)))
    cube = episweep.sweep("siqs", until=10, solver="rk4", step=h)
    np.testing.assert_allclose(finals(cube), y, rtol=1e-13)


@pytest.mark.parametrize(
    ("solver", "rtol", "error"),
    [(None, None, 1e-6), (None, 1e-9, 2e-9), ("dp5", None, 1e-6), ("rk4", None, 2e-6)],
)
def test_the_error_at_a_fixed_time_is_about_rtol(solver, rtol, error):
    cube = episweep.sweep("siqs", SAMPLE, samples=32, until=100, solver=solver, rtol=rtol)
    values = [cube[name].to_numpy() for name in ("k", "sigma", "alpha", "beta")]
    exact = scipy_course(
        lambda t, y: np.ravel(siqs_rates(t, y.reshape(3, -1), *values)), np.repeat(START, 32), [100]
    ).reshape(3, -1)
    assert (abs(finals(cube) - exact) / (exact + 1e-3)).max() < error
    # The infected keep their relative accuracy, however few they are.
    assert exact[1].min() < 1e-40
    np.testing.assert_allclose(cube.final_I, exact[1], rtol=30 * error)


def test_a_fixed_step_that_is_too_long_is_marked():
    exact = finals(episweep.sweep("siqs", SAMPLE, samples=4096, until=100, rtol=1e-10))
    with pytest.warns(episweep.EpisweepWarning, match="shorten --step"):
        cube = episweep.sweep("siqs", SAMPLE, samples=4096, until=100, step=1)
    failed = np.array(labels(cube, "cause")) == "step_too_long"
    assert 0 < failed.mean() < 0.9
    assert np.isnan(finals(cube)[:, failed]).all()
    assert (abs(finals(cube) - exact) / (exact + 1e-3))[:, ~failed].max() < 0.02
    short = episweep.sweep("siqs", SAMPLE, samples=4096, until=100, step=0.25)
    assert "failed" not in labels(short)


def test_a_stiff_course_matches_scipy_in_few_steps():
    cube = episweep.sweep("siqs", set={"mu": 4e4}, until=30, max_steps=3000, keep=["peak_S"])
    exact = scipy_course(lambda t, y: siqs_rates(t, y, mu=4e4), START, [30], "Radau", 1e-14)[:, 0]
    np.testing.assert_allclose(finals(cube), exact, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"until": 40}, {"until": 40, "step": 0.1}])
def test_a_point_does_not_depend_on_its_neighbours(options):
    random = np.random.default_rng(0)
    table = {"k": random.uniform(0.15, 0.25, 700), "mu": 10 ** random.uniform(-1, 1, 700)}
    if not options:
        table["mu"][::7] = 1e5
    system = system_of(episweep.load_model("siqs"))

    def run(chosen):
        values = system.defaults | {name: column[chosen] for name, column in table.items()}
        start = system.start(values, len(chosen))
        return solve(program_of(system), Settings.checked(**options), values, start).final

    whole = run(np.arange(700))
    for chosen in (random.permutation(700), np.arange(3, 700, 17), np.array([7])):
        np.testing.assert_array_equal(run(chosen), whole[:, chosen])


def test_vector_functions_match_numpy():
    calls = {"exp(x)": np.exp, "log(x)": np.log, "sin(x)": np.sin, "cos(x)": np.cos}
    calls |= {"tanh(x)": np.tanh, "x^1.7": lambda x: x**1.7, "sqrt(x)": np.sqrt}
    # X stands still at x, so each Y grows at the function's value.
    equations = {
        f"Y{i}": f"abs({text.replace('(x', '(X').replace('x^', 'X^')})"
        for i, text in enumerate(calls)
    }
    probe = model({"X": "0"} | equations, {"x": 1}, {"X": "x"} | dict.fromkeys(equations, 0), "X")
    x = np.geomspace(1e-12, 300, 400)
    course = episweep.simulate(probe, times=[1], vary={"x": x})
    for name, function in zip(equations, calls.values(), strict=True):
        np.testing.assert_allclose(course[name].squeeze(), abs(function(x)), rtol=1e-12, atol=1e-15)


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
def test_the_vector_logarithm_at_the_ends_of_its_range():
    probe = model({"X": "0", "Y": "abs(log(x*X))"}, {"x": 1}, {"X": 1, "Y": 0}, "X")
    x = np.array([5e-324, 1e-310, 1e-302, 0.5**0.5, 2**0.5, 1.7e308, 0, -1, -1e-310])
    cube = episweep.sweep(probe, {"x": x}, until=1)
    np.testing.assert_allclose(cube.final_Y[:6], abs(np.log(x[:6])), rtol=1e-12)
    assert labels(cube, "cause")[6:] == ["not_finite"] * 3


def test_steps_land_on_switches_that_are_swept():
    pulse = sir(
        "beta*(1 + 30*(t >= start)*(t < start + 0.01))", {"start": 60, "beta": 0.2, "mu": 0}
    )
    starts = np.array([0.0, 17.3, 333.3])
    cube = episweep.sweep(pulse, {"start": starts}, until=400)
    for start, found in zip(starts, finals(cube, "SIR").T, strict=True):
        y = [0.9999, 1e-4, 0.0]
        for beta, span in ((0.2, start), (6.2, 0.01), (0.2, 400 - start - 0.01)):
            if span:
                y = scipy_course(sir_rates, y, [span], args=(beta,))[:, 0]
        np.testing.assert_allclose(found, y, rtol=2e-6)


def sir_rates(_t, y, beta):
    return [-beta * y[0] * y[1], (beta * y[0] - 0.2) * y[1], 0.2 * y[1]]


def test_a_narrow_smooth_pulse_is_not_stepped_over():
    pulse = sir("beta*(1 + 30*exp(-((t - 300)/0.1)^2))", {"beta": 0.19, "mu": 0})

    def rates(t, y):
        return sir_rates(t, y, 0.19 * (1 + 30 * np.exp(-(((t - 300) / 0.1) ** 2))))

    exact = scipy_course(rates, [0.9999, 1e-4, 0], [400], max_step=0.1)[:, 0]
    np.testing.assert_allclose(finals(episweep.sweep(pulse, until=400), "SIR"), exact, rtol=3e-6)


def test_peaks_and_totals_match_the_closed_forms():
    betas = np.array([0.25, 0.6, 3.0])
    outbreak = sir(parameters={"mu": 0}, let={"incidence": "beta*S*I/N"})
    keep = ["peak_I", "peak_time_I", "total_incidence", "total_I"]
    cube = episweep.sweep(outbreak, {"beta": betas}, keep=keep)
    share = 0.2 / betas
    np.testing.assert_allclose(cube.peak_I, 1 - share + share * np.log(share / 0.9999), rtol=2e-6)
    left = -share * lambertw(-0.9999 / share * np.exp(-1 / share)).real
    np.testing.assert_allclose(cube.final_S, left, rtol=1e-5)
    np.testing.assert_allclose(cube.total_incidence, 0.9999 - left, rtol=2e-6)
    np.testing.assert_allclose(cube.total_I, (1 - left) / 0.2, rtol=2e-6)
    for beta, time in zip(betas, cube.peak_time_I.values, strict=True):
        at_peak = scipy_course(sir_rates, [0.9999, 1e-4, 0], [time], args=(beta,))
        assert at_peak[0, 0] == pytest.approx(0.2 / beta, rel=1e-5)


@pytest.mark.parametrize(("until", "most"), [(100, 50), (None, 36)])
def test_steps_per_point_stay_within_a_bound(until, most):
    random = np.random.default_rng(0)
    system = system_of(episweep.load_model("siqs"))
    spans = {name: map(float, text.split(":")) for name, text in SAMPLE.items()}
    values = system.defaults | {name: random.uniform(*span, 4096) for name, span in spans.items()}
    start = system.start(values, 4096)
    steps = solve(program_of(system), Settings.checked(until=until), values, start).steps
    assert steps.mean() < most
    assert steps.max() < 2000


@pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")
def test_a_rise_that_levels_off_peaks_at_the_end():
    logistic = model({"I": "b*I*(1 - I)"}, {"b": 1}, {"I": 0.01})
    cube = episweep.sweep(logistic, {"b": "0.01:30:500:log"}, until=50, keep=["peak_time_I"])
    np.testing.assert_allclose(cube.peak_time_I, 50, rtol=1e-3)
