"""Grids, their chunks, and what is refused or pointed out before a run."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import episweep
from episweep import EpisweepWarning, InputError
from episweep.space.build import build_space

SIQS = episweep.load_model("siqs")


def points_of(space, size):
    shape = space.chunk_shape(size)
    chunks = [space.chunk(i, shape) for i in range(int(np.prod(space.chunk_counts(shape))))]
    assert all(chunk.size <= size for chunk in chunks)
    return np.hstack([[chunk.points()[name] for name in space.varied] for chunk in chunks]).T


@pytest.mark.parametrize("size", [1, 2, 3, 5, 11, 12, 13, 59, 60, 1000])
def test_chunks_cover_a_grid_once_and_in_order(size):
    space = build_space(SIQS, {"k": "0.2:1:5", "σ": "0.01:1:3:log", "initial_I": [4, 1, 3, 2]})
    expected = itertools.product([0.2, 0.4, 0.6, 0.8, 1], [0.01, 0.1, 1], [4, 1, 3, 2])
    assert space.dimensions == ("k", "sigma", "initial_I")
    assert space.logarithmic == {"sigma"}
    np.testing.assert_allclose(points_of(space, size), list(expected), rtol=1e-14)


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_every_sample_meets_every_grid_value(size):
    space = build_space(SIQS, {"beta": [1, 2, 3], "k": "0.1:1"}, samples=10)
    drawn = points_of(build_space(SIQS, {"k": "0.1:1"}, samples=10), 10)[:, 0]
    assert space.dimensions == ("sample", "beta")
    assert points_of(space, size).tolist() == [[k, beta] for k in drawn for beta in (1, 2, 3)]


def test_a_vast_grid_is_never_held_whole():
    space = build_space(SIQS, dict.fromkeys(["k", "b", "d", "mu"], "1:1000:1000"))
    shape = space.chunk_shape(1000)
    last = space.chunk(10**9 - 1, shape).points()
    assert space.size == 10**12
    assert [values[-1] for values in last.values()] == [1000] * 4


def test_with_nothing_varied_there_is_one_point():
    space = build_space(SIQS, set={"γ": "1/4", "k": np.float32(0.5)})
    assert (space.size, space.shape, space.fixed) == (1, (), {"gamma": 0.25, "k": 0.5})


def test_the_seed_is_zero_unless_it_is_given():
    drawn = [
        points_of(build_space(SIQS, {"k": "0.1:1"}, samples=8, seed=seed), 8).tolist()
        for seed in (None, 0, 1)
    ]
    assert drawn[0] == drawn[1] != drawn[2]


@pytest.mark.parametrize(
    ("text", "share"),
    [
        ("normal(0.3, 0.3)", "16%"),  # the normal law's tail below one deviation is 0.1587
        ("normal(0.3, 0.1)", "0.13%"),
        ("-1:3", "25%"),
        ("-2:-1", "100%"),
        ("triangular(-1, 0, 1)", "50%"),
        ("-1,1,2,3,4", "20%"),
    ],
)
def test_negative_rates_are_pointed_out_before_the_run(text, share):
    with pytest.warns(EpisweepWarning, match=rf"sigma yields negative values \({share} "):
        build_space(SIQS, {"sigma": text}, samples=None if "," in text[:3] else 10)


@pytest.mark.parametrize("text", ["0:1", "normal(1, 0.1)", "lognormal(-3, 2)"])
def test_a_range_that_stays_positive_passes_in_silence(text):
    with warnings.catch_warnings(action="error"):
        assert build_space(SIQS, {"sigma": text}, samples=10).size == 10


def test_a_negative_rate_that_is_set_is_pointed_out():
    with pytest.warns(EpisweepWarning, match="sigma is set to -0.3"):
        build_space(SIQS, set={"sigma": -0.3})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"k": "0.1:1"}}, "Add --samples"),
        ({"vary": {"k": "0.1:1:5"}, "samples": 10}, "need a distribution"),
        ({"vary": {"k": "0.1:1"}, "samples": 0}, "whole number"),
        ({"vary": {"k": "0.1:1"}, "samples": 2.5}, "whole number"),
        ({"vary": {"k": "0.1:1"}, "samples": 4, "seed": -1}, "seed"),
        ({"vary": {"k": "0.1:1"}, "samples": 4, "design": "sobel"}, "Did you mean 'sobol'"),
        ({"vary": {"sigma": [1], "σ": [2]}}, "twice"),
        ({"vary": {"k": [1, 2]}, "set": {"k": 1}}, "more than one"),
        ({"vary": {"sigam": [1]}}, "Did you mean 'sigma'"),
        ({"vary": ["k"]}, "must map names"),
        ({"set": {"I": 1}}, "initial_I"),
        ({"set": {"initial_I": -1}}, "cannot be negative"),
        ({"set": {"k": float("nan")}}, "--set k"),
        ({"vary": dict.fromkeys(["k", "b", "d", "mu"], "1:2:10000")}, "beyond the limit"),
    ],
)
def test_a_bad_space_is_refused_with_its_mend(options, message):
    with pytest.raises(InputError, match=message):
        build_space(SIQS, **options)


SHOWN = """
infected = ["I"]
equations = { S = "-n*S*I/N", I = "n*S*I/N - I" }
let = { N = "S + I", reported = "rho*I" }
parameters = { n = 2, rho = 0.1, idle = 1 }
initial = { S = 99, I = 1 }
"""


@pytest.mark.parametrize(("name", "effect"), [("rho", r"alters only \[let\]"), ("idle", "has no")])
def test_a_parameter_outside_the_equations_may_still_alter_an_output(name, effect):
    with pytest.warns(EpisweepWarning, match=f"{name} is unused by the equations.*it {effect}"):
        build_space(episweep.load_model(SHOWN), {name: [1, 2]})


def test_a_column_named_after_a_let_never_sets_a_parameter_in_the_other_case():
    model = episweep.load_model(SHOWN)
    with pytest.raises(InputError, match="column 'N' holds numbers, but is not a parameter"):
        build_space(model, points=pd.DataFrame({"initial_I": [1, 2], "N": [100, 200]}))
    space = build_space(model, points=pd.DataFrame({"n": [1, 2], "reported": ["yes", "no"]}))
    assert list(space.axes[0].labels) == ["label_reported"]
