"""The long-run value of a [let] name that depends on time."""

import numpy as np
import pytest
from small_models import labels, sir

import episweep


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + a*cos(2*pi*t)", [1, np.nan]),
        ("1 + a*(sin(t) > 0.999)", [1, np.nan]),
        ("a*(sin(t) - cos(t))", [0, np.nan]),
        ("a*t", [0, np.nan]),
        ("I*(1 + a*cos(t))", [0, 0]),
        ("a*t/(1 + t) + exp(-t)*sin(t) + 1/(1 + t)", [0, 0.5]),
        ("a*cos(pi*min(t/10, 1)) + 2*(t > 30)", [2, 1.5]),
    ],
)
@pytest.mark.filterwarnings("ignore:The parameter a is unused")
def test_only_what_has_a_limit_has_a_final_value(formula, expected):
    model = sir(parameters={"beta": 0.1, "a": 0}, let={"x": formula})
    cube = episweep.sweep(model, {"a": [0, 0.5]}, keep="final_x")
    assert labels(cube) == ["disease_free"] * 2
    np.testing.assert_allclose(cube.final_x, expected, rtol=1e-12, atol=1e-20)
