"""Bars, contours, phase portraits, periods, log axes and sizes, against closed forms."""

import json
import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from figures import SIS, colours_near, drawn, legend, made_up
from matplotlib import pyplot
from matplotlib.colors import LogNorm, to_hex, to_rgba_array
from scipy.spatial.distance import pdist

import episweep
from episweep.outcomes import Outcome
from episweep.plots.seasons import season_palette
from episweep.plots.style import OUTCOME_COLOURS

SCENARIOS = pd.DataFrame({"plan": ["none", "masks", "both"], "beta": [2, 1, 0.25], "mu": 0.1})


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def cube():
    return episweep.sweep(SIS, {"beta": "0.113:2:60", "gamma": "0:1:50"})


def widths(ax):
    return [bar.get_width() for bar in drawn(ax, "bar")]


def test_named_scenarios_are_bars():
    r0, level = episweep.plot(episweep.sweep(SIS, points=SCENARIOS))
    assert [text.get_text() for text in r0.get_yticklabels()] == ["none", "masks", "both"]
    assert widths(r0) == pytest.approx([4, 2, 0.5])
    assert widths(level) == pytest.approx([0.75, 0.5, 0], abs=1e-5)
    assert to_hex(drawn(r0, "bar")[2].get_facecolor()).upper() == OUTCOME_COLOURS[Outcome(1)]


def test_scenarios_along_an_axis_are_grouped_bars_or_curves():
    few = episweep.sweep(SIS, {"gamma": [0.1, 0.4]}, points=SCENARIOS)
    assert widths(episweep.plot(few, of="R0")) == pytest.approx([10, 5, 1.25, 4, 2, 0.5])
    many = episweep.sweep(SIS, {"gamma": "0.1:0.9:9"}, points=SCENARIOS)
    ax = episweep.plot(many, of="R0")
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([2, 1, 0.25])
    assert legend(ax) == ["none", "masks", "both"]


def test_bars_pool_only_samples():
    cube = episweep.sweep(SIS, {"beta": "1:2", "gamma": [0.1, 0.4]}, samples=32)
    ax = episweep.plot(cube, of="R0", kind="bars")
    expected = np.percentile(cube.beta, [2.5, 50, 97.5]) / np.array([[0.2], [0.5]])
    assert widths(ax) == pytest.approx(expected[:, 1])
    ends = np.array(drawn(ax, "interval")[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, expected[:, ::2])


def test_a_run_to_a_time_shows_its_values():
    cube = episweep.sweep(SIS, {"beta": "0.6:2:8", "gamma": "0.1:0.4:6"}, until=1)
    assert (cube.outcome == Outcome.undecided).all()
    rate = cube.beta - cube.gamma - 0.1
    logistic = rate / cube.beta / (1 + (rate / cube.beta / 0.1 - 1) * np.exp(-rate))
    ax = episweep.plot(cube)
    np.testing.assert_allclose(drawn(ax, "values")[0].get_array(), logistic.T, rtol=1e-5)
    for one in (ax, episweep.plot(cube, at={"gamma": 0.1}), episweep.plot(cube, of="outcome")):
        assert not any("undecided" in text for text in legend(one))


def test_contours_lie_at_their_labels(cube):
    ax = episweep.plot(cube, of="final_I", kind="contour", out="a.png")
    [lines] = drawn(ax, "contours")
    assert len(ax.texts) > 5
    for text in ax.texts:
        beta, gamma = text.get_position()
        assert float(text.get_text()) == pytest.approx(1 - (gamma + 0.1) / beta, abs=0.01)
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        beta, gamma = path.vertices[path.vertices[:, 0] > 0.4].T
        np.testing.assert_allclose(1 - (gamma + 0.1) / beta, level, atol=5e-3)


def test_contours_of_an_outbreak_are_linear_and_apart_even_at_a_jump(cube):
    steps = made_up(cube, beta=np.linspace(0, 1, 80), gamma=np.linspace(0, 1, 80))
    total = steps.beta + 0.2 * steps.gamma
    steps["final_I"] = (total + 1).where(total > 0.4, 1e-5)
    ax = episweep.plot(steps, of="final_I", kind="contour", size="85mm", out="a.png")
    assert not isinstance(drawn(ax, "values")[0].norm, LogNorm)
    assert (drawn(ax, "contours")[0].levels < 1.4).sum() <= 2
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) > 2 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_label_is_clear_of_its_power_of_ten_and_repeats_no_word():
    about = {"cases": {"label": "infectious cases among all the hosts", "unit": "people"}}
    model = episweep.load_model(SIS).to_dict() | {"let": {"cases": "I"}, "about": about}
    cube = episweep.sweep(SIS, points=SCENARIOS)
    cube.attrs["model"] = json.dumps(episweep.load_model(model).to_dict())
    cube["final_cases"] = 1e6 * cube.final_I
    ax = episweep.plot(cube, of="final_cases", size="85mm", out="a.png")
    assert ax.get_xlabel().replace("\n", " ") == "final infectious cases among all the hosts"
    power = ax.xaxis.get_offset_text()
    ax.figure.draw_without_rendering()
    assert power.get_text()
    assert not ax.xaxis.label.get_window_extent().overlaps(power.get_window_extent())


def test_a_phase_portrait_has_its_path_and_nullcline():
    course = episweep.simulate(SIS, 30, vary={"initial_S": [0.1, 0.9, 2]})
    ax = episweep.plot(course, kind="phase")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("${S}$", "${I}$")
    np.testing.assert_array_equal(drawn(ax, "path")[2].get_segments()[0][:, 1], course.I[2])
    # I stands still where beta*S = gamma + mu.
    np.testing.assert_allclose(drawn(ax, "nullcline")[1].get_paths()[0].vertices[:, 0], 0.5)
    differing = episweep.simulate(SIS, 30, vary={"beta": [1, 2]})
    assert not drawn(episweep.plot(differing, kind="phase"), "nullcline")


def test_each_multiple_of_a_varied_season_has_its_colour():
    model = SIS.replace('"beta*S', '"(1 + 0.1*cos(2*pi*t/N))*beta*S')
    cube = episweep.sweep(SIS)
    cube.attrs["model"] = json.dumps(episweep.load_model(model).to_dict())
    seasonal = made_up(cube, beta=np.arange(6.0), N=np.array([2.0, 5.0]))
    seasonal.outcome[1:] = Outcome.oscillating
    seasonal["period"] = seasonal.beta.copy(data=[np.nan, 1, 2, 3, 12, np.nan]) * seasonal.N
    ax = episweep.plot(seasonal, of="period", out="a.png")
    assert legend(ax) == [
        "endemic",
        "1 season",
        "2 seasons",
        "3 seasons",
        "12 seasons",
        "aperiodic",
    ]
    low, high = (
        [colours_near(ax, "a.png", x, y).pop() for x in np.linspace(0.1, 4.9, 6)] for y in (3, 4)
    )
    assert low == high and len(set(low)) == 6
    colours = to_rgba_array(season_palette().colours[-34:])
    assert pdist(colours).min() > 0.2
    episweep.plot(seasonal, of="period", out="a.html")
    assert '"output":"period in seasons"' in Path("a.html").read_text("utf-8")
    assert "mean where it oscillates" in legend(episweep.plot(seasonal, at={"N": 2}))


def test_r0_as_an_axis_has_its_threshold():
    ax = episweep.plot(episweep.sweep(SIS, {"R0": "0.5:4:9", "gamma": [0.1, 0.3]}, via="beta"))
    assert drawn(ax, "threshold")[0].get_xdata() == [1, 1]


def test_log_scales_on_request(cube):
    with pytest.warns(episweep.EpisweepWarning, match="leaves out 1 of the values of gamma"):
        ax = episweep.plot(cube, of="R0", log="x,y,color", out="a.png")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert isinstance(drawn(ax, "values")[0].norm, LogNorm)
    dying = episweep.plot(episweep.simulate(SIS, 20, set={"beta": 0}), of="I", log=["y"])
    low, high = dying.get_ylim()
    assert dying.get_yscale() == "log" and 0.02 * np.exp(-10) < low < 0.1 * np.exp(-10) < 0.1 < high
    with pytest.warns(episweep.EpisweepWarning, match="no colour scale"):
        episweep.plot(cube, log="colour")
    with pytest.warns(episweep.EpisweepWarning, match="below zero"):
        assert episweep.plot(episweep.sensitivity(SIS), log="x").get_xscale() == "linear"


@pytest.mark.parametrize(("size", "millimetres"), [("85x60mm", [85, 60]), ("3.5in", [88.9])])
def test_the_file_has_the_size_that_was_asked_for(cube, size, millimetres):
    ax = episweep.plot(cube, of="final_I", size=size, out="a.svg")
    points = re.search(r'width="([\d.]+)pt" height="([\d.]+)pt"', Path("a.svg").read_text("utf-8"))
    sides = [float(side) / 72 * 25.4 for side in points.groups()]
    assert sides[: len(millimetres)] == pytest.approx(millimetres, rel=1e-4)
    assert ax.get_xticklabels()[0].get_fontsize() == 8


def test_a_prcc_has_its_p_value():
    vary = {"beta": "1:2", "gamma": "0.1:0.5", "N": "1:2"}
    with pytest.warns(episweep.EpisweepWarning):
        found = episweep.sensitivity(SIS, "R0", method="prcc", vary=vary, samples=64)
    [column] = episweep.plot(found).child_axes
    idle = found.p_value.sel(parameter="N").item()
    texts = [text.get_text() for text in column.get_yticklabels()]
    assert texts == ["$p$ < 0.001", "$p$ < 0.001", f"$p$ = {idle:.2g}"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "contur"}, "Did you mean 'contour'"),
        ({"kind": "phase"}, "episweep simulate"),
        ({"kind": "orbit"}, "--keep strobe_I"),
        ({"kind": "bars"}, "too many bars"),
        ({"kind": "contour", "of": "outcome"}, "no contours"),
        ({"kind": "contour", "at": {"gamma": 0.5}}, "two axes"),
        ({"log": "z"}, "x, y, color"),
        ({"size": "85x60"}, "with their unit"),
        ({"size": "85x60cm", "ax": "left"}, "new figure"),
        ({"size": "85x60in"}, "1,000 mm"),
        ({"against": "R0"}, "episweep boundary"),
    ],
)
def test_bad_options(cube, options, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.plot(cube, **options)
