"""The text of ranges: values, messages, and seeded fuzzing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from episweep.errors import InputError
from episweep.space.ranges import Grid, parse_range, parse_times


@pytest.mark.parametrize(
    ("text", "values", "log"),
    [
        ("0:1:3", [0, 0.5, 1], False),
        (" 1e-2 : 1 : 3 : LOG ", [0.01, 0.1, 1], True),
        ("−1:1/2:2", [-1, 0.5], False),
        ("0.4, 0.1,1/5", [0.4, 0.1, 0.2], False),
        ("[1, 2]", [1, 2], False),
        ("2:2:1", [2], False),
        (0.5, [0.5], False),
        (range(2), [0, 1], False),
        (np.geomspace(1, 1000, 4), [1, 10, 100, 1000], True),
    ],
)
def test_grids(text, values, log):
    grid = parse_range("k", text)
    assert grid.values == pytest.approx(values)
    assert grid.log == log


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("1:3", stats.uniform(1, 2)),
        ("loguniform(0.1, 10)", stats.loguniform(0.1, 10)),
        ("Normal(1, 1/2)", stats.norm(1, 0.5)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("lognormal(log(2), 0.5)", stats.lognorm(0.5, scale=2)),
        ("triangular(1, 2, 5)", stats.triang(0.25, 1, 4)),
        ("triangular(1, 1, 5)", stats.triang(0, 1, 4)),
    ],
)
def test_distributions_have_the_quantiles_of_scipy(text, reference):
    shares, found = np.linspace(0.01, 0.99, 15), parse_range("k", text)
    assert found.quantile(shares) == pytest.approx(reference.ppf(shares))
    assert parse_range("k", found.text) == found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ([], "empty"),
        ("1:0:5", "backward"),
        ("1:1:5", "empty"),
        ("0:1:0", "empty"),
        ("0:1:0.1", "a count, not a step"),
        ("0:1:5:log", "above zero"),
        ("1:2:log", "lacks a count"),
        ("1:2:5:lgo", "'log'"),
        ("0,5:1:10", "decimal point"),
        ("0,05", "comma inside the number"),
        ("500,1,000", "comma inside the number"),
        ("0,1,0,2", "twice"),
        ("0:1:1e12", "limit"),
        ("0:9^9^9^9:2", "limit"),
        ("1:1.0000000000000002:9", "too narrow"),
        ("-1e308:1e308:3", "too wide"),
        ("normall(0, 1)", "Did you mean 'normal'"),
        ("weibull(2, 1)", "no known distribution"),
        ("beta(0, 5)", "above zero"),
        ("normal(1, 0)", "standard deviation"),
        ("triangular(0, 2, 1)", "mode"),
        ([1, np.nan], "not finite"),
        ([[1, 2]], "one list"),
        (range(10**30), "one list"),
        ({"from": 1}, "one list"),
    ],
    ids=repr,
)
def test_faults_are_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_range("k", text)


PIECES = [*":::,,,()[]-.e019 \n", "log", "normal(", "triangular(", "loguniform(", "1e308", "nan"]


@settings(max_examples=1000, derandomize=True, deadline=None, database=None)
@given(st.text(max_size=10) | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_range_or_a_message(text):
    try:
        found = parse_range("k", text)
    except InputError as error:
        assert "of k" in str(error)
    else:
        values = found.values if isinstance(found, Grid) else np.array(found.arguments)
        assert len(values) and np.isfinite(values).all()


def test_times_are_sorted_and_checked():
    assert parse_times([3, 1]).tolist() == [1, 3]
    for times, until, message in [("0:1", 2, "points"), ("-1,1", 2, "negative"), ([3], 2, "past")]:
        with pytest.raises(InputError, match=message):
            parse_times(times, until)
