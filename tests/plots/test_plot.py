"""Figures of sweeps. Where a region or a line should be comes from closed forms."""

from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from figures import SIS, colours_near, drawn, legend, made_up, threshold_of
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import episweep
from episweep.cli.main import invoke
from episweep.outcomes import Outcome
from episweep.plots.labels import label, plain
from episweep.plots.style import OUTCOME_COLOURS

GRID = {"beta": "0.113:2:30", "gamma": "0.1:1:20"}


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def cube():
    return episweep.sweep(SIS, GRID)


@pytest.fixture(scope="module")
def deep():
    vary = {"beta": "0.113:2:14", "gamma": "0.1:1:13", "mu": [0.1, 0.3, 0.5], "N": [1, 7]}
    return episweep.sweep(SIS, vary)


def test_a_map_has_its_regions_threshold_and_labels(cube):
    ax = episweep.plot(cube, out="map.png")
    assert colours_near(ax, "map.png", 0.3, 0.8) == {OUTCOME_COLOURS[Outcome.disease_free]}
    assert colours_near(ax, "map.png", 1.5, 0.3) == {OUTCOME_COLOURS[Outcome.endemic]}
    beta, gamma = threshold_of(ax)
    np.testing.assert_allclose(beta, gamma + 0.1, atol=1e-3)
    assert r"\beta" in ax.get_xlabel() and r"\gamma" in ax.get_ylabel()
    assert legend(ax) == ["disease-free", "endemic", f"{label('R0')} = 1"]


def test_the_threshold_is_true_between_few_unsorted_values():
    cube = episweep.sweep(SIS, {"beta": "0.03:3:25:log", "gamma": [2, 0.1, 0.5]}, set={"mu": 0.2})
    ax = episweep.plot(cube, out="map.png")
    beta, gamma = threshold_of(ax)
    np.testing.assert_allclose(beta, gamma + 0.2, rtol=5e-3)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    assert colours_near(ax, "map.png", 1.5, 1.9) == {OUTCOME_COLOURS[Outcome.disease_free]}
    assert colours_near(ax, "map.png", 1.5, 0.2) == {OUTCOME_COLOURS[Outcome.endemic]}
    assert ax.get_title() == f"{label('mu')} = 0.2"


def test_r0_that_never_crosses_one_or_has_no_value(cube):
    assert legend(episweep.plot(cube.sel(beta=slice(1.2, 2))))[-1].endswith("> 1 throughout")
    assert legend(episweep.plot(cube.assign(R0=cube.R0 * np.nan))) == ["disease-free", "endemic"]


def test_the_threshold_is_not_that_of_a_models_own_r0():
    model = SIS.replace("[parameters]", '[let]\nR0 = "5*beta"\n[parameters]')
    beta, gamma = threshold_of(episweep.plot(episweep.sweep(model, GRID), of="R0"))
    np.testing.assert_allclose(beta, gamma + 0.1, atol=1e-3)


def test_a_heat_map_holds_the_values(cube):
    ax = episweep.plot(cube.transpose("beta", "gamma"), of="final_I")
    level = np.maximum(0, 1 - (cube.gamma + 0.1) / cube.beta)
    np.testing.assert_allclose(drawn(ax, "values")[0].get_array(), level, atol=1e-5)


def test_a_heat_map_says_why_a_value_is_missing(cube):
    cube = cube.copy(deep=True)
    cube.outcome[:3], cube.outcome[5, :2], cube.outcome[9, 9] = 0, 6, 5
    cube.final_I[5, :2] = cube.final_I[9, 9] = cube.final_I[20, 3] = np.nan
    with pytest.warns(episweep.EpisweepWarning, match="60 of 600 points"):
        ax = episweep.plot(cube, of="final_I")
    assert legend(ax)[:4] == ["undecided (1)", "failed (2)", "no value", "pending (10.0%)"]
    assert drawn(ax, "values")[0].get_array().mask.sum() == 64


def test_an_axis_of_one_value_leaves_a_curve():
    ax = episweep.plot(episweep.sweep(SIS, {"gamma": [0.3], "beta": [2, 0.1, 0.8, 0.5]}))
    np.testing.assert_allclose(
        ax.lines[0].get_xydata(), [[0.1, 0], [0.5, 0.2], [0.8, 0.5], [2, 0.8]], atol=1e-5
    )
    assert drawn(ax, "threshold")[0].get_xdata()[0] == pytest.approx(0.4)
    assert ax.get_title() == f"{label('gamma')} = 0.3"


def test_panels_run_over_a_third_axis_and_state_what_is_held(deep):
    panels = episweep.plot(deep, at={"N": 6.9})
    assert panels[0].figure.get_suptitle() == f"{label('N')} = 7"
    for ax, mu in zip(panels, [0.1, 0.3, 0.5], strict=True):
        assert ax.get_title() == f"{label('mu')} = {mu}"
        beta, gamma = threshold_of(ax)
        np.testing.assert_allclose(beta, gamma + mu, atol=1e-3)


def test_at_may_list_the_panels(deep):
    panels = episweep.plot(deep, of="final_I", at={"N": "7,1", "μ": 0.1, "gamma": 0.1})
    assert [ax.lines[0].get_ydata()[-1] for ax in panels] == pytest.approx([6.3, 0.9], rel=1e-5)


def test_a_slice_that_was_not_asked_for_is_pointed_out(deep):
    deep = deep.copy(deep=True)
    deep.outcome[0, 0, 0, 1] = Outcome.failed
    with pytest.warns(episweep.EpisweepWarning) as said:
        episweep.plot(deep)
    held, hidden = (str(x.message) for x in said if x.category is episweep.EpisweepWarning)
    assert "--at N=1" in held
    assert "1 of the cube's failed points" in hidden


def test_thinning_hides_no_narrow_region_and_no_failed_point(cube):
    axis = np.linspace(0, 1, 2001)
    large = made_up(cube, beta=axis, gamma=axis)
    large.outcome[:600] = Outcome.disease_free
    large.outcome[301] = Outcome.endemic  # the commonest outcome, inside another's region
    large.outcome[1000:, 1501] = Outcome.multistable
    large.outcome[1401, 333] = large.outcome[0, 1000] = Outcome.failed
    ax = episweep.plot(large, out="map.png")
    assert drawn(ax, "regions")[0].get_array().shape[0] < 1000
    planted = {(301, 900): 2, (1700, 1501): 4, (1401, 333): 6}
    for (x, y), outcome in planted.items():
        assert OUTCOME_COLOURS[Outcome(outcome)] in colours_near(ax, "map.png", axis[x], axis[y], 4)
    assert len(drawn(ax, "specks")[-1].get_xdata()) == 2


@pytest.mark.parametrize("step", [1, 5])
def test_the_threshold_hides_no_undecided_point(cube, step):
    axis = np.linspace(0.1, 1, 901)[::step]
    large = made_up(cube, beta=axis, gamma=axis)
    large["R0"] = large.beta / (large.gamma + 0.1)
    large["outcome"] = large.outcome.where(large.R0 > 1, np.int8(Outcome.disease_free))
    large.outcome[500 // step, 400 // step] = Outcome.undecided
    ax = episweep.plot(large, out="map.png")
    assert OUTCOME_COLOURS[Outcome.undecided] in colours_near(ax, "map.png", 0.6, 0.5)
    assert len(drawn(ax, "specks")[0].get_xdata()) == 1


def test_a_map_of_outbreaks_that_burn_out_says_so(cube):
    burnt = cube.assign(outcome=xr.full_like(cube.outcome, Outcome.disease_free))
    with pytest.warns(episweep.EpisweepWarning, match="--of peak_infected"):
        episweep.plot(burnt)


def test_the_legend_says_when_r0_is_that_of_the_start():
    fading = SIS.replace("beta*S", "beta*(t < 9)*S")
    ax = episweep.plot(episweep.sweep(fading, {"beta": [0.2, 2]}, until=1))
    assert legend(ax)[-1].endswith("(at $t$ = 0) = 1")


def test_thinning_keeps_spikes(cube):
    axis = np.linspace(0, 1, 1500)
    large = made_up(cube, beta=axis, gamma=axis)
    large.final_I[701, 703], large.final_I[11, 1303] = 0.9, 0.1
    values = drawn(episweep.plot(large, of="final_I"), "values")[0].get_array()
    assert (values.min(), values.max()) == (0.1, 0.9)
    long = made_up(cube, beta=np.linspace(0, 1, 100_000))
    long.final_I[70_001] = 0.9
    line = episweep.plot(long).lines[0].get_ydata()
    assert len(line) < 20_000 and line.max() == 0.9


def test_samples_are_coloured_by_outcome():
    cube = episweep.sweep(SIS, {"beta": "loguniform(0.1, 2)", "gamma": "0.1:1"}, samples=64)
    ax = episweep.plot(cube)
    beta, gamma = ax.collections[0].get_offsets().T
    expected = [OUTCOME_COLOURS[Outcome(1 + int(above))] for above in beta > gamma + 0.1]
    assert [to_hex(c).upper() for c in ax.collections[0].get_facecolors()] == expected
    assert len(expected) == 64 and ax.get_xscale() == "log"
    against = episweep.plot(cube, of="R0")
    assert sorted(against[1].collections[0].get_offsets()[:, 1]) == pytest.approx(
        sorted(beta / (gamma + 0.1))
    )


def test_thinned_samples_keep_rare_outcomes_on_top(cube):
    count = 300_000
    beta, gamma, mu = np.random.default_rng(0).random((3, count))
    outcome = np.where(beta > gamma, 2, 1).astype("int8")
    outcome[[7, count - 1]] = Outcome.oscillating, Outcome.failed
    columns = {"beta": ("sample", beta), "gamma": ("sample", gamma), "mu": ("sample", mu)}
    samples = xr.Dataset({"outcome": ("sample", outcome)}, columns, cube.attrs)
    ax = episweep.plot(samples, out="cloud.png")[0]
    assert len(ax.collections[0].get_offsets()) < count / 20
    for place in (7, count - 1):
        seen = colours_near(ax, "cloud.png", beta[place], gamma[place], 1)
        assert seen == {OUTCOME_COLOURS[Outcome(outcome[place])]}


def test_labels_of_a_table_are_not_markup():
    table = pd.DataFrame({"case": [r"$\nosuch{$", "b"], "beta": [0.2, 2], "gamma": [0.3, 0.5]})
    cube = episweep.sweep(SIS, {"mu": [0.1, 0.2]}, points=table)
    ax = episweep.plot(cube, at={"mu": 0.1}, out="table.png")
    assert [text.get_text() for text in ax[0].get_yticklabels()] == [r"\$\nosuch{\$", "b"]
    curve = episweep.plot(cube, at={"case": "b"})
    assert curve.lines[0].get_ydata() == pytest.approx([0.7, 0.65], abs=1e-5)


@pytest.mark.parametrize(
    "text", ["a_b_c", "S_", "Alpha", "lambda_1_2", "initial_", "é", "$", "$$", r"\$x^$", "a\\", "_"]
)
def test_any_text_can_be_drawn_beside_a_symbol(text):
    figure = Figure()
    drawn = figure.text(0, 0, f"{label(text)}{label('beta')} {plain(text)}{label('mu')}")
    figure.savefig("text.svg")
    assert drawn.get_window_extent().width > 0


def test_the_users_axes_and_settings_are_respected(cube):
    figure, (left, right) = pyplot.subplots(1, 2)
    before = dict(matplotlib.rcParams)
    assert episweep.plot(cube, ax=left) is left
    assert left.has_data() and not right.has_data() and not figure.legends
    assert episweep.plot(cube).figure is pyplot.gcf()
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "I"}, "Did you mean 'final_I'"),
        ({"of": "final_I,R0"}, "one output"),
        ({"at": {"gama": 1}}, "Did you mean 'gamma'"),
        ({"at": {"gamma": 7}}, "from 0.1 to 1"),
        ({"at": {"gamma": 1, "beta": 1}}, "single point"),
        ({"at": "gamma=1"}, "must map"),
        ({"out": "map.jpg"}, "must end in"),
        ({"out": "memory://map.png"}, "local path"),
        ({"ax": "left"}, "Matplotlib Axes"),
    ],
)
def test_bad_options(cube, options, message):
    with pytest.raises(episweep.InputError, match=message):
        episweep.plot(cube, **options)


@pytest.mark.parametrize(
    "flags", ["--at gamma=9", "--at mu=0.1", "--of final_I,R0", "--plot taken.png"]
)
def test_a_figure_is_checked_before_a_sweep_starts(flags, monkeypatch):
    monkeypatch.setattr("episweep.api.sweep.scheduler_for", lambda *_: pytest.fail("It ran."))
    Path("sis.toml").write_text(SIS)
    Path("taken.png").write_text("mine")
    run = "run sis.toml --vary beta=0.1:2:9 --vary gamma=0.1:1:9 -o c.zarr --plot map.png"
    assert invoke(f"{run} {flags}".split()) == 2
    assert Path("taken.png").read_text() == "mine" and not Path("c.zarr").exists()


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?")])
def test_only_a_figure_of_the_same_cube_is_replaced_unasked(kind, start):
    name = f"figures/curve.{kind}"
    for _ in range(2):  # the second call resumes
        episweep.sweep(SIS, {"beta": "0.11:2:9"}, out="one.zarr", plot=name)
    episweep.sweep(SIS, {"beta": "0.11:3:9"}, out="two.zarr")
    first = Path(name).read_bytes()
    assert first.startswith(start)
    assert invoke(["plot", "one.zarr", "-o", name]) == 0
    assert invoke(["plot", "two.zarr", "-o", name]) == 2
    assert Path(name).read_bytes() == first
    assert invoke(["plot", "two.zarr", "-o", name, "--overwrite"]) == 0
    assert Path(name).read_bytes() != first
    assert [path.name for path in Path("figures").iterdir()] == [f"curve.{kind}"]
