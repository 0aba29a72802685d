"""Advice is rounded to its safe side."""

import pytest

from episweep.analysis.bounds import rounded_down, rounded_up


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [(0.8587, "0.85", "0.86"), (-0.8587, "-0.86", "-0.85"), (0.9999999997, "1", "1")],
)
def test_a_bound_is_never_rounded_past_itself(value, down, up):
    assert (rounded_down(value, 2), rounded_up(value, 2)) == (down, up)
