"""The estimators on functions whose indices are known, with no model to solve."""

import numpy as np
import pytest
from scipy import stats

from episweep.analysis.sensitivity.differences import STEPS, central, one_sided
from episweep.analysis.sensitivity.sampled import Sampling
from episweep.space.ranges import Distribution

CIRCLE = Distribution("uniform", (-np.pi, np.pi))
UNIT = Distribution("uniform", (0.0, 1.0))
NORMAL = Distribution("normal", (0.0, 1.0))


def indices(function, method, spread, samples, design="sobol", seed=0):
    sampling = Sampling(method, dict.fromkeys("xyz", spread), samples, design, seed)
    values = function(**sampling.points(0, samples)).reshape(samples, -1)
    return sampling.estimate(values, np.ones(samples, bool))


def ishigami(x, y, z):
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


_X, _Y, _XZ = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
ISHIGAMI = {
    "S1": np.array([_X, _Y, 0]) / (_X + _Y + _XZ),
    "ST": np.array([_X + _XZ, _Y, _XZ]) / (_X + _Y + _XZ),
}


def linear(x, y, z):
    return 3 * x - 2 * y + z


def majority(x, y, z):
    return (x + y + z > 1.5).astype(float)


def _linear_prcc():
    # Normal variables with correlation r have the rank correlation 6/pi asin(r/2).
    matrix = np.eye(4)
    matrix[3, :3] = matrix[:3, 3] = 6 / np.pi * np.arcsin(np.array([3, -2, 1]) / np.sqrt(14) / 2)
    inverse = np.linalg.inv(matrix)
    return -inverse[3, :3] / np.sqrt(inverse[3, 3] * np.diag(inverse)[:3])


def product(x, y, z):
    return x * y * z


# An effect of `product` is the product of the two other variables.
PRODUCT = {"mu_star": 1 / 4, "mu": 1 / 4, "sigma": np.sqrt(1 / 9 - 1 / 16)}


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1, 1e8), (1e-200, 0)])
def test_sobol_gives_the_exact_indices_of_the_ishigami_function(scale, offset):
    found = indices(lambda **at: scale * ishigami(**at) + offset, "sobol", CIRCLE, 2**16)
    for name, exact in ISHIGAMI.items():
        np.testing.assert_allclose(found[name], exact, atol=3e-3)


@pytest.mark.parametrize(
    ("function", "method", "spread", "design", "exact"),
    [
        (ishigami, "sobol", CIRCLE, "sobol", ISHIGAMI),
        (ishigami, "sobol", CIRCLE, "random", ISHIGAMI),
        (majority, "sobol", UNIT, "sobol", {"ST": 13 / 24}),
        (linear, "prcc", NORMAL, "lhs", {"prcc": _linear_prcc()}),
        (product, "morris", UNIT, "sobol", PRODUCT),
    ],
)
def test_intervals_cover_the_truth_as_often_as_they_claim(function, method, spread, design, exact):
    trials = [indices(function, method, spread, 1024, design, seed) for seed in range(120)]
    for name, value in exact.items():
        covered = [(one[f"{name}_low"] <= value) & (value <= one[f"{name}_high"]) for one in trials]
        assert 0.9 <= np.mean(covered) <= 0.985, name


def test_a_parameter_with_no_effect_has_sobol_indices_of_zero():
    found = indices(lambda x, y, z: x * y, "sobol", UNIT, 100)
    assert [found[name][2] for name in ("S1", "ST", "ST_high")] == [0, 0, 0]


def test_prcc_is_the_correlation_of_the_residual_ranks_ties_and_all():
    def stepped(x, y, z):
        return np.round(3 * x - np.exp(y) + 0.2 * z)

    inputs = Sampling("prcc", dict.fromkeys("xyz", UNIT), 200, "random", 0).points(0, 200)
    ranks = stats.rankdata([*inputs.values(), stepped(**inputs)], axis=1)
    found = indices(stepped, "prcc", UNIT, 200, "random")
    for index in range(3):
        others = np.vstack([np.delete(ranks[:3], index, axis=0), np.ones(200)]).T
        pair = ranks[[index, 3]].T
        r = stats.pearsonr(*(pair - others @ np.linalg.lstsq(others, pair)[0]).T).statistic
        assert found["prcc"][index] == pytest.approx(r, abs=1e-10)
        expected = 2 * stats.t.sf(abs(r) * np.sqrt(196 / (1 - r * r)), 196)
        assert found["p_value"][index] == pytest.approx(expected, rel=1e-6, abs=0)


def test_prcc_where_one_parameter_explains_everything():
    found = indices(lambda x, y, z: -(x**3), "prcc", UNIT, 500, "lhs")
    np.testing.assert_allclose(found["prcc"], [-1, 0, 0], atol=1e-6)
    assert found["monotone"].all()


@pytest.mark.parametrize("seed", range(5))
def test_prcc_notices_only_a_relation_that_turns(seed):
    hump = indices(lambda x, y, z: x - 4 * (y - 0.6) ** 2, "prcc", UNIT, 1000, "lhs", seed)
    cliff = indices(lambda x, y, z: (x > 0.8) * np.exp(5 * y), "prcc", UNIT, 1000, "lhs", seed)
    assert hump["monotone"].tolist() == [True, False, True]
    assert cliff["monotone"].all()


def test_morris_effects_of_a_linear_function_are_its_slopes_times_the_ranges():
    found = indices(linear, "morris", CIRCLE, 10)
    np.testing.assert_allclose(found["mu"], 2 * np.pi * np.array([3, -2, 1]))
    np.testing.assert_allclose(found["mu_star"], 2 * np.pi * np.array([3, 2, 1]))
    np.testing.assert_allclose(found["sigma"], 0, atol=1e-12)


def test_morris_sees_an_effect_that_repeats_at_half_the_range():
    assert (indices(ishigami, "morris", CIRCLE, 256)["mu_star_low"] > 1).all()


def quotients(function):
    return [(function(side * STEPS) - function(0.0)) / (side * STEPS) for side in (1, -1)]


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda x: np.exp(3 * x), 3),
        (lambda x: np.maximum(1 + 1e6 * x, 0), 1e6),
        (lambda x: np.exp(x) + 0.01 * np.abs(x - 1e-5), 0.99),
        (lambda x: np.sin(2 * np.pi * 4096 * x), 2 * np.pi * 4096),
        (lambda x: np.tanh(1e4 * x), 1e4),
        (lambda x: 1 + x + 1e-9 * np.sin(1e7 * x * x + 1e7 * x), 1),
    ],
)
def test_differences_find_a_slope_beside_a_corner_or_under_noise(function, exact):
    noise = np.array(1e-9 if exact == 1 else 1e-14)
    slope = central(STEPS, *quotients(function), noise)
    assert slope.holds
    assert slope.value == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize(
    "function",
    [lambda x: 1 + np.abs(x), lambda x: 1 + x + 1e-4 * np.abs(x), np.cbrt, lambda x: 1 + (x > 0)],
)
def test_differences_find_no_slope_where_there_is_none(function):
    assert not central(STEPS, *quotients(function), np.array(1e-14)).holds


def test_each_side_of_a_corner_has_its_own_slope():
    sides = quotients(lambda x: np.maximum(np.exp(2 * x), np.exp(-x)))
    slopes = [float(one_sided(STEPS, side, np.array(1e-14)).value) for side in sides]
    assert slopes == pytest.approx([2, -1], abs=1e-7)
