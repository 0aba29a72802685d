"""Families of models whose fate has a closed form, over ranges two to four decades wide.

Each truth is the model's equilibrium, solved by hand, which is known to be globally stable.
FAMILY_POINTS=100000 runs them at length.
"""

import os

import numpy as np
import pytest
from scipy.special import lambertw
from small_models import labels, model

import episweep

pytestmark = pytest.mark.filterwarnings("ignore::episweep.EpisweepWarning")

POINTS = int(os.environ.get("FAMILY_POINTS", 400))
RATE, SLOW, SHARE = (0.01, 10), (1e-5, 1e-2), (0.01, 1)


def swept(equations, initial, infected, ranges, let=None, **options):
    """The cube, and then the values of each parameter."""
    defaults = {name: low for name, (low, _) in ranges.items()}
    vary = {name: f"loguniform({low}, {high})" for name, (low, high) in ranges.items()}
    built = model(equations, defaults, initial, infected, let=let or {})
    options |= {"samples": POINTS, "design": "random", "seed": 1, "without": "R0"}
    cube = episweep.sweep(built, vary, **options)
    return cube, *(cube[name].values for name in ranges)


def assert_fate(cube, expected, thresholds, **levels):
    """No label is wrong, and few are missing where no threshold is within 0.1% of 1."""
    found = np.array(labels(cube))
    found = np.where(np.array(labels(cube, "cause")) == "blow_up", "blow_up", found)
    known = ~np.isin(found, ("undecided", "failed"))
    np.testing.assert_array_equal(found[known], np.broadcast_to(expected, POINTS)[known])
    clear = (np.abs(np.array(thresholds) - 1) > 1e-3).all(axis=0)
    assert np.mean(~known & clear) < 1e-3
    known &= found != "blow_up"
    for name, level in levels.items():
        np.testing.assert_allclose(cube[name][known], level[known], rtol=1e-5, err_msg=name)


def persists(number, label="endemic"):
    return np.where(number > 1, label, "disease_free")


def test_seir_with_births():
    equations = {"S": "m - m*S - b*S*I", "E": "b*S*I - (s + m)*E", "I": "s*E - (g + m)*I"}
    ranges = {"b": RATE, "s": RATE, "g": SHARE, "m": SLOW}
    cube, b, s, g, m = swept(equations, {"S": 0.999, "E": 0, "I": 1e-3}, "E I", ranges)
    r0 = b * s / ((s + m) * (g + m))
    levels = {"final_S": np.minimum(1 / r0, 1), "final_I": np.maximum(m * (r0 - 1) / b, 0)}
    assert_fate(cube, persists(r0), [r0], **levels)


def test_the_fitter_of_two_strains_wins():
    equations = {"S": "m - m*S - S*(a*I + b*J)", "I": "(a*S - g - m)*I", "J": "(b*S - h - m)*J"}
    ranges = {"a": RATE, "b": RATE, "g": SHARE, "h": SHARE, "m": SLOW}
    cube, a, b, g, h, m = swept(equations, {"S": 0.99, "I": 1e-3, "J": 1e-3}, "I J", ranges)
    first, second = a / (g + m), b / (h + m)
    best = np.maximum(np.maximum(first, second), 1)
    levels = {"final_S": 1 / best, "final_I": (first == best) * m * (best - 1) / a}
    assert_fate(cube, persists(best), [first, second, first / second], **levels)


def test_two_pathogens_that_share_hosts_but_do_not_interact():
    equations = {
        "S": "m - (F + G + m)*S + g*I + h*J",
        "I": "F*S - (G + g + m)*I + h*B",
        "J": "G*S - (F + h + m)*J + g*B",
        "B": "G*I + F*J - (g + h + m)*B",
    }
    ranges = dict.fromkeys("abgh", (1e-3, 10)) | {"m": (1e-5, 0.1)}
    initial, let = {"S": 0.998, "I": 1e-3, "J": 1e-3, "B": 0}, {"F": "a*(I + B)", "G": "b*(J + B)"}
    cube, a, b, g, h, m = swept(equations, initial, "I J B", ranges, let, keep=["final_F"])
    first, second = a / (g + m), b / (h + m)
    force = np.maximum(a - g - m, 0)  # each pathogen alone is an SIS model
    assert_fate(cube, persists(np.maximum(first, second)), [first, second], final_F=force)


def test_a_virus_and_killer_cells_that_return_from_deep_troughs():
    equations = {"x": "l - d*x - r*x*v", "y": "r*x*v - a*y - p*y*z"}
    equations |= {"v": "k*y - u*v", "z": "c*y*z - b*z"}
    ranges = {"l": (1e3, 1e6), "d": (1e-3, 0.1), "r": (1e-9, 1e-6), "a": (0.03, 3)}
    ranges |= {"p": (1e-3, 0.1), "k": (10, 1e3), "u": (0.3, 30), "c": (1e-6, 1e-3), "b": SHARE}
    initial = {"x": "l/d", "y": 0, "v": 1, "z": 1}
    cube, supply, d, r, a, _, k, u, c, b = swept(equations, initial, "y v", ranges)
    r0 = supply * r * k / (d * a * u)
    unchecked = np.maximum(r0 - 1, 0) * d * u / (r * k)
    assert_fate(cube, persists(r0), [r0, unchecked * c / b], final_y=np.minimum(unchecked, b / c))


def test_an_infection_that_may_drive_its_hosts_extinct():
    equations = {"S": "b*N - d*N*S - r*S*I/N", "I": "r*S*I/N - (a + d*N)*I"}
    ranges = {"r": (0.1, 10), "b": (1e-3, 1), "d": (1e-4, 0.1), "a": RATE}
    cube, r, b, d, a = swept(equations, {"S": 100, "I": 1}, "I", ranges, {"N": "S + I"})
    share = np.where(r > a + b, 1 - b / (r - a), 0)
    hosts = np.maximum(b - a * share, 0) / d
    levels = {"final_S": (1 - share) * hosts, "final_I": share * hosts}
    assert_fate(cube, persists(1 + share * hosts), [r / (a + b), a * share / b], **levels)


def test_an_infection_that_may_hold_back_a_growing_population():
    """Anderson and May (1979): it does so if a > r (1 + v/(b + g))."""
    equations = {"X": "(r + b)*(X + Y + Z) - b*X - c*X*Y + g*Z", "Y": "c*X*Y - (b + a + v)*Y"}
    equations |= {"Z": "v*Y - (b + g)*Z"}
    ranges = {"r": SHARE, "b": (1e-3, 0.1), "c": (1e-5, 0.1), "a": RATE, "v": SHARE, "g": RATE}
    cube, r, b, c, a, v, g = swept(equations, {"X": 100, "Y": 1, "Z": 0}, "Y", ranges)
    hold = a / (r * (1 + v / (b + g)))
    assert_fate(cube, np.where(hold > 1, "endemic", "blow_up"), [hold], final_X=(b + a + v) / c)


def test_the_final_size_of_a_closed_outbreak():
    equations = {"S": "-r*g*S*I", "E": "r*g*S*I - s*E", "I": "s*E - g*I", "R": "g*I"}
    ranges = {"r": (0.1, 15), "s": RATE, "g": SHARE, "i": (1e-6, 1e-2)}
    cube, r, _, _, i = swept(equations, {"S": "1 - i", "E": 0, "I": "i", "R": 0}, "E I", ranges)
    left = -lambertw(-r * (1 - i) * np.exp(-r)).real / r
    assert_fate(cube, "disease_free", [r], final_S=left, final_R=1 - left)


def test_sis_with_seasonal_recovery():
    """Over a cycle log I returns to its start, so b (1 - mean I) is the mean of the recovery."""
    equations = {"I": "b*(1 - I)*I - g*(1 + a*cos(2*pi*t))*I"}
    ranges = {"b": (0.3, 300), "g": (0.3, 100), "a": SHARE}
    cube, b, g, _ = swept(equations, {"I": 0.01}, "I", ranges)
    assert_fate(cube, persists(b / g, "oscillating"), [b / g], final_I=np.maximum(1 - g / b, 0))
