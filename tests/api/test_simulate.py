"""Time courses, against SciPy and closed forms."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.integrate import solve_ivp

import episweep
from episweep.cli.main import invoke

# Seasons, and a lockdown that starts between two reported times.
SEIR = """
infected = ["E", "I"]
[equations]
S = "mu - force*S - mu*S"
E = "force*S - (sigma + mu)*E"
I = "sigma*E - (gamma + mu)*I"
[let]
force = "beta*(1 + 0.3*cos(2*pi*t/20))*(1 - 0.6*(t >= start))*I"
[parameters]
beta = 1.2
sigma = 0.5
gamma = 0.25
mu = 0.01
start = 17.3
[initial]
S = 0.99
E = 0
I = 1e-4
"""
# x = 1 / (1 - a t), which ends at t = 1/a.
BLOW_UP = {"equations": {"x": "a*x^2"}, "parameters": {"a": 1}, "initial": {"x": 1}}


def by_scipy(times, beta=1.2, sigma=0.5, seed=1e-4):
    def rates(t, y, contact):
        S, E, I = y
        new = contact * beta * (1 + 0.3 * np.cos(np.pi * t / 10)) * S * I
        return [0.01 - new - 0.01 * S, new - (sigma + 0.01) * E, sigma * E - 0.26 * I]

    exact = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-18, "dense_output": True}
    before = solve_ivp(rates, (0, 17.3), [0.99, 0, seed], args=(1,), **exact)
    after = solve_ivp(rates, (17.3, 100), before.y[:, -1], args=(0.4,), **exact)
    return np.transpose([(before if t < 17.3 else after).sol(t) for t in times])


@pytest.mark.parametrize(
    ("solving", "error"), [({}, 1e-7), ({"solver": "rk4"}, 1e-6), ({"step": 0.03}, 1e-6)]
)
def test_a_course_agrees_with_scipy(solving, error):
    course = episweep.simulate(SEIR, 100, **solving)
    assert dict(course.sizes) == {"t": 501} and course.t[-1] == 100
    np.testing.assert_allclose(course.to_array(), by_scipy(course.t.values), rtol=error)


def test_each_varied_point_has_its_own_course():
    vary = {"β": [2, 0.1], "initial_I": "1e-6:1e-2:3:log"}
    courses = episweep.simulate(SEIR, times=[60, 5, 17.3], vary=vary, set={"sigma": 0.2})
    assert courses.I.dims == ("beta", "initial_I", "t")
    for beta in courses.beta.values:
        for seed in courses.initial_I.values:
            found = courses.sel(beta=beta, initial_I=seed).to_array()
            np.testing.assert_allclose(found, by_scipy([5, 17.3, 60], beta, 0.2, seed), rtol=1e-7)


def test_a_point_that_fails_leaves_the_others_and_its_own_past():
    with pytest.warns(episweep.EpisweepWarning, match="At 1 of 2 points"):
        courses = episweep.simulate(BLOW_UP, times=[0, 0.5, 2], vary={"a": [1, 0.25]})
    np.testing.assert_allclose(courses.x, [[1, 2, np.nan], [1, 8 / 7, 2]], rtol=1e-7)
    ax = episweep.plot(courses, out="cut.png")
    assert ax.figure.legends[0].get_texts()[-1].get_text() == "cut short (1 of 2)"


def test_the_command_writes_a_table_and_a_summary(capsys):
    Path("seir.toml").write_text(SEIR)
    command = "simulate seir.toml --times 0:40:5 --vary beta=1,2 -o course.csv --json"
    assert invoke(command.split()) == 0
    table, expected = pd.read_csv("course.csv"), by_scipy([0, 10, 20, 30, 40], beta=2)
    assert list(table) == ["beta", "t", "S", "E", "I"]
    np.testing.assert_allclose(table[table.beta == 2][["S", "E", "I"]].T, expected, rtol=1e-7)
    summary = json.loads(capsys.readouterr().out)
    assert summary["final"]["I"][1] == pytest.approx(expected[2, -1], rel=1e-7)
    assert invoke(command.split()) == 2  # the table exists now


def test_the_command_prints_the_times_asked_for(capsys):
    Path("seir.toml").write_text(SEIR)
    assert invoke(["simulate", "seir.toml", "--times", "1:15:15"]) == 0
    header, *lines = capsys.readouterr().out.splitlines()
    assert header.split() == ["t", "S", "E", "I"]
    np.testing.assert_allclose(np.loadtxt(lines).T[1:], by_scipy(range(1, 16)), rtol=1e-5)


def test_a_figure_does_not_change_the_times():
    course = episweep.simulate(SEIR, 50, out="course.svg")
    np.testing.assert_allclose(course.t, np.linspace(0, 50, 501))
    assert "<svg" in Path("course.svg").read_text("utf-8")


def test_a_figure_of_some_compartments():
    episweep.simulate(SEIR, 5, of="I", out="one.png")
    episweep.plot(episweep.simulate(SEIR, times="0:5:5001"), of="I", out="same.png")
    np.testing.assert_allclose(imread("one.png"), imread("same.png"), atol=0.05)


def test_a_lone_time_is_not_taken_for_a_count():
    with pytest.warns(episweep.EpisweepWarning, match="no count"):
        assert episweep.simulate(SEIR, 50, times=11).t.values.tolist() == [11]


def test_figures_of_few_some_and_many_courses():
    few = episweep.plot(episweep.simulate(SEIR, 50, vary={"beta": [1, 2]}), out="few.png")
    times, infected = few[2].lines[1].get_data()
    np.testing.assert_allclose(infected, by_scipy(times, beta=2)[2], rtol=1e-7)
    some = episweep.simulate(SEIR, times=[0, 9], vary={"beta": "1:2:20"})
    assert len(episweep.plot(some, of="I", out="some.png").collections[0].get_segments()) == 20


def test_a_grid_is_never_pooled():
    grid = episweep.simulate(SEIR, times=[0, 9], vary={"beta": "1:2:5", "sigma": "0.2:1:3"})
    for at, sigmas in (({}, [0.2, 0.6, 1]), ({"sigma": "1,0.2"}, [1, 0.2])):
        for ax, sigma in zip(
            episweep.plot(grid, of="I", at=at, out="a.png", overwrite=True), sigmas, strict=True
        ):
            ends = [by_scipy([9], beta, sigma)[2, 0] for beta in grid.beta.values]
            assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx(ends, rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*carried along as labels")
def test_each_scenario_has_its_own_median_and_band():
    drawn = episweep.simulate(
        SEIR, times=[0, 9], vary={"beta": "1:2", "sigma": [0.2, 1]}, samples=16
    )
    ends = {s: [by_scipy([9], b, s)[2, 0] for b in drawn.beta.values] for s in (0.2, 1)}
    # The same draws as a long table, whose `draw` only counts its rows.
    table = pd.DataFrame(
        {"draw": range(32), "beta": np.tile(drawn.beta, 2), "sigma": np.repeat([0.2, 1], 16)}
    )
    for courses in (drawn, episweep.simulate(SEIR, times=[0, 9], points=table)):
        ax = episweep.plot(courses, of="I", out="a.png", overwrite=True)
        for line, band, expected in zip(ax.lines, ax.collections, ends.values(), strict=True):
            assert line.get_ydata()[-1] == pytest.approx(np.median(expected), rel=1e-7)
            times, heights = band.get_paths()[0].vertices.T
            edges = heights[times == 9].min(), heights[times == 9].max()
            assert edges == pytest.approx(np.percentile(expected, [2.5, 97.5]), rel=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs an end"),
        ({"until": -1}, "above zero"),
        ({"until": 5, "times": [1, 9]}, "past until"),
        ({"until": 5, "out": "course.txt"}, "must end in"),
        ({"until": 5, "vary": {"beta": "1:2:1e5", "mu": "0:1:1e5"}}, "memory"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.simulate(SEIR, **options)
