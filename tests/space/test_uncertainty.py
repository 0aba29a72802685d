"""Ranges as papers give them, and scenarios that share their draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import episweep
from episweep import InputError
from episweep.space.build import build_space
from episweep.space.range_table import read_ranges
from episweep.space.ranges import parse_range

SIQS = episweep.load_model("siqs")


def table(text):
    Path("ranges.csv").write_text(text, encoding="utf-8")
    return "ranges.csv"


@pytest.mark.parametrize(
    ("text", "known"),
    [("beta(2, 5)", stats.beta(2, 5)), ("gamma(3, 0.1)", stats.gamma(3, scale=0.1))],
)
def test_distributions_are_scipy_s(text, known):
    shares = np.array([0.001, 0.3, 0.99])
    assert parse_range("k", text).quantile(shares) == pytest.approx(known.ppf(shares))


def test_a_share_is_taken_of_the_default():
    vary = {"k": "±25%", "initial_S": "+-10%", "sigma": "± 50 %:3"}
    space = build_space(SIQS, vary, samples=4)
    drawn = space.axes[0].distributions
    assert (drawn["k"].arguments, drawn["initial_S"].arguments) == ((0.6, 1), (45, 55))
    assert space.axes[1].columns["sigma"] == pytest.approx([0.15, 0.3, 0.45])


@pytest.mark.parametrize(
    ("text", "varied", "fixed"),
    [
        ("name,value,min,max\nk,0.5,0.1,1\nb,7,,", {"k": "0.1:1.0"}, {"b": "7.0"}),
        ("Table 2\nParameter;Symbol;Low;High\nrate;k;0,1;1/2", {"k": "0.1:1/2"}, {}),
        ('name,value,range\nk,2,±50%\nb,,"beta(1, 2)"', {"k": "1:3", "b": "beta(1, 2)"}, {}),
        ("name,min,max,distribution\nk,1,9,log", {"k": "loguniform(1.0, 9.0)"}, {}),
    ],
)
def test_a_table_of_ranges(text, varied, fixed):
    assert read_ranges(table(text)) == (varied, fixed)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("k,b\n1,2", "headings name, min and max"),
        ("name,min,max\nk,1,", "row 2: its max is missing"),
        ("name,min,max\nk,1,2\nk,1,3", "has a row already"),
        ("name,min,max,distribution\nk,1,9,normal", "do not define"),
    ],
)
def test_a_bad_table_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        read_ranges(table(text))


def test_every_scenario_gets_the_same_draws():
    scenarios = pd.DataFrame({"plan": ["none", "isolate"], "sigma": [0.0, 0.9]})
    ranges = table("name,min,max\nk,0.4,0.8\nrho,0,1")
    options = {"ranges": ranges, "set": {"rho": 0.1}, "samples": 300, "points": scenarios}
    cube = episweep.sweep("siqs", **options, out="plans.zarr")
    assert cube.R0.dims == ("sample", "scenario")
    assert cube.k.dims == ("sample",)
    assert cube.R0.sel(scenario="isolate").values == pytest.approx(cube.k.values * 60 / 19 / 1.2)
    assert cube.R0.sel(scenario="none").values == pytest.approx(cube.k.values * 60 / 19 / 0.3)
    assert episweep.sweep("plans.zarr").R0.equals(cube.R0)
    assert episweep.check(cube).passed
