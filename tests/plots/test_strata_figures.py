"""Figures of outputs that have a stratum show its groups."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from figures import drawn, legend
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from stratified import AGE_SIR, AGES, age_sir

import episweep
from episweep.plots.selection import sliced


def by_scipy(beta, gamma=0.25):
    """S, I and R of each group at t = 30."""
    rates, start, _ = age_sir(beta, gamma)
    return solve_ivp(rates, (0, 30), start, rtol=1e-10, atol=1e-10).y[:, -1].reshape(3, -1)


@pytest.fixture(scope="module")
def cube():
    return episweep.sweep(AGE_SIR, {"beta": "0.03:0.1:8", "gamma": "0.25:0.6:8"}, until=30)


def test_a_point_has_bars_a_curve_has_lines_and_a_map_has_panels(cube):
    recovered = by_scipy(0.1)[2]
    bars = episweep.plot(
        cube, of="final_R", at={"beta": 0.1, "gamma": 0.25}, ax=Figure().subplots()
    )
    assert [bar.get_width() for bar in drawn(bars, "bar")] == pytest.approx(recovered, rel=1e-4)
    lines = episweep.plot(cube, of="final_R", at={"gamma": 0.25}, out="a.png")
    assert [x.get_ydata()[-1] for x in lines.lines[:3]] == pytest.approx(recovered, rel=1e-4)
    assert legend(lines)[0].endswith("0-19")
    maps = episweep.plot(cube, of="final_R", out="b.png")
    assert [ax.get_title().split()[-1] for ax in maps] == AGES
    corners = [drawn(ax, "values")[0].get_array()[0, -1] for ax in maps]
    assert corners == pytest.approx(recovered, rel=1e-4)


def test_one_group_or_all_together(cube):
    _, infected, recovered = by_scipy(0.1)
    choices = [
        ({"of": "final_R", "at": {"age": "[20,40)"}}, recovered[1]),
        ({"of": "final_R", "at": {"age": 3}}, recovered[2]),
        ({"of": "final_R[40+]"}, recovered[2]),
        ({}, infected.sum()),
    ]
    for options, expected in choices:
        ax = episweep.plot(cube, ax=Figure().subplots(), **options)
        assert drawn(ax, "values")[0].get_array()[0, -1] == pytest.approx(expected, rel=1e-4)
    episweep.export(cube, "old.csv", at={"age": "40+", "beta": 0.1})
    assert pd.read_csv("old.csv").final_R[0] == pytest.approx(recovered[2], rel=1e-4)


def test_courses_colour_the_groups_and_give_each_scenario_a_column():
    courses = episweep.simulate(AGE_SIR, times=[0, 30], vary={"beta": [0.05, 0.1]}, keep="infected")
    panels = episweep.plot(courses, of="I,infected", out="a.png").reshape(2, 2)
    for (groups, total), beta in zip(panels.T, (0.05, 0.1), strict=True):
        infected = by_scipy(beta)[1]
        np.testing.assert_allclose([x.get_ydata()[-1] for x in groups.lines], infected, rtol=1e-6)
        assert [x.get_ydata()[-1] for x in total.lines] == pytest.approx([infected.sum()])


def test_a_list_of_groups_may_hold_labels_with_commas():
    ages = xr.Dataset({"x": ("age", [1, 2, 3])}, {"age": ["[0,20)", "[20,40)", "40+"]})
    chosen, _ = sliced(ages, {"age": "40+, [20,40)"})
    assert chosen.x.values.tolist() == [3, 2]
