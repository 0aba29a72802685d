"""Sampled sensitivity studies of models, their reports, files and figures."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import episweep
from episweep import EpisweepWarning, InputError
from episweep.cli.main import invoke
from episweep.plots.labels import label

# I = start exp(-rate t), where the rate is a + 2b unless `hump` or `root` is set.
DECAY = """
infected = ["I"]
[equations]
I = "-(a + 2*b + hump*(a - 0.5)*(b - 0.5) + 0.001*sqrt(root))*I"
[parameters]
a = 1
b = 1
hump = 0
root = 0
start = 1
[initial]
I = "start"
"""
UNIT_SQUARE = {"a": "0:1", "b": "0:1"}
LEVERS = {"sigma": "0.15:0.6", "alpha": "0.15:0.6", "beta": "2:8"}
FLAGS = [word for name, text in LEVERS.items() for word in ("--vary", f"{name}={text}")]


def product_indices(means, squares):
    """S1 and ST of a product of independent factors, from their first two moments."""
    spread = np.array(squares) / np.square(means) - 1
    whole = np.prod(1 + spread, axis=0)
    return spread / (whole - 1), spread / (1 + spread) * whole / (whole - 1)


def mean_decay(rate):
    return -np.expm1(-rate) / rate


def test_sobol_indices_over_time_are_those_of_the_closed_form():
    times = np.array([0.1, 1, 3])
    vary = UNIT_SQUARE | {"start": (1, 3)}
    found = episweep.sensitivity(DECAY, "I", vary=vary, times=[0, *times], samples=2**14)
    ones = np.ones(3)
    first, total = product_indices(
        [mean_decay(times), mean_decay(2 * times), 2 * ones],
        [mean_decay(2 * times), mean_decay(4 * times), 13 / 3 * ones],
    )
    assert found.S1.dims == ("output", "parameter", "t")
    np.testing.assert_allclose(found.S1[0, :, 1:], first, atol=0.01)
    np.testing.assert_allclose(found.ST[0, :, 1:], total, atol=0.01)
    np.testing.assert_allclose(found.ST[0, :, 0], [0, 0, 1], atol=0.01)


def test_the_outcome_counts_as_whether_the_disease_persists():
    # With these ranges R0 > 1 just where k's share exceeds sigma's: half of the square.
    vary = {"k": "0.1425:0.285", "sigma": "0.15:0.6", "beta": "2:8"}
    with pytest.warns(EpisweepWarning) as said:
        found = episweep.sensitivity("siqs", ["outcome", "final_I"], vary=vary, max_steps=5000)
    assert any("mix regimes" in str(one.message) for one in said)
    persists, counts = found.sel(output="outcome"), json.loads(found.attrs["outcomes"])
    np.testing.assert_allclose(persists.S1, [1 / 3, 1 / 3, 0], atol=0.04)
    np.testing.assert_allclose(persists.ST, [2 / 3, 2 / 3, 0], atol=0.04)
    assert sum(counts.values()) == found.attrs["runs"] == 5 * 4096
    assert counts["endemic"] / found.attrs["runs"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("method", ["sobol", "prcc", "morris"])
@pytest.mark.filterwarnings("ignore:The intervals")
def test_a_study_depends_on_its_seed_and_not_on_workers_or_other_outputs(method):
    def study(of="final_I", **options):
        found = episweep.sensitivity("siqs", of, method=method, vary=LEVERS, samples=300, **options)
        return found.sel(output="final_I").drop_vars("reason")

    first = study(workers=1)
    xr.testing.assert_allclose(first, study(["R0", "final_I"], workers=2, seed=0), rtol=1e-9)
    assert not first.equals(study(seed=1))


def test_failed_runs_are_counted_and_never_taken_for_zero():
    vary = UNIT_SQUARE | {"root": "-1:3"}
    with pytest.warns(EpisweepWarning) as said:
        found = episweep.sensitivity(DECAY, "final_I", vary=vary, until=1, samples=4096)
    failed = json.loads(found.attrs["outcomes"])["failed"]
    assert failed == found.runs_missing.item() == found.attrs["runs"] / 4
    assert found.samples_used.item() == pytest.approx(4096 * 0.75**2, rel=0.02)
    assert any("no value at 5,120 of 20,480 runs" in str(one.message) for one in said)
    _, total = product_indices(mean_decay(np.array([1, 2])), mean_decay(np.array([2, 4])))
    np.testing.assert_allclose(found.ST[0], [*total, 0], atol=0.03)


@pytest.mark.parametrize("method", ["sobol", "prcc"])
@pytest.mark.parametrize(("of", "why"), [("R0", "does not vary"), ("period", "too few samples")])
def test_an_output_that_is_constant_or_absent_has_no_index(method, of, why):
    with pytest.warns(EpisweepWarning) as said:
        found = episweep.sensitivity("siqs", of, method=method, vary={"beta": "2:8"}, samples=64)
    assert np.isnan(found["ST" if method == "sobol" else "prcc"].item())
    assert why in found.reason.item() and why in str(said[0].message)


def test_the_samples_that_a_warning_asks_for_are_enough():
    with pytest.warns(EpisweepWarning, match="too wide to rank") as said:
        episweep.sensitivity("siqs", "final_I", vary=LEVERS, samples=64)
    enough = int(str(said[0].message).split("--samples ")[1].split()[0])
    with warnings.catch_warnings(action="error"):
        found = episweep.sensitivity("siqs", "final_I", vary=LEVERS, samples=enough)
    assert enough > 64
    assert found.ST_low[0, 0] > found.ST_high[0, 2]


def test_prcc_warns_where_an_effect_changes_sign_with_another_parameter():
    options = {"method": "prcc", "vary": UNIT_SQUARE, "until": 0.1, "samples": 1024}
    with warnings.catch_warnings(action="error"):
        plain = episweep.sensitivity(DECAY, "final_I", **options)
    assert (plain.prcc < -0.9).all() and (plain.p_value < 1e-100).all() and plain.monotone.all()
    # The rate's slope in a is 1 + 4(b - 0.5), which changes sign; that in b is never negative.
    with pytest.warns(EpisweepWarning, match="not monotone in a:"):
        turning = episweep.sensitivity(DECAY, "final_I", set={"hump": 4}, **options)
    assert turning.monotone.values.tolist() == [[0, 1]]


def test_morris_gives_the_change_over_a_whole_range():
    found = episweep.sensitivity("siqs", "R0", method="morris", vary={"k": "0.1:1", "beta": "2:8"})
    np.testing.assert_allclose(found.mu_star[0], [0.9 * 60 / 19 / 0.6, 0], atol=1e-9)
    np.testing.assert_allclose(found.sigma[0], 0, atol=1e-9)


def test_a_stored_study_reopens_repeats_and_is_not_replaced_unasked():
    options = {"vary": LEVERS, "out": "indices.zarr"}
    found = episweep.sensitivity("siqs", ["R0", "final_I"], **options)
    with warnings.catch_warnings(action="error"):
        xr.testing.assert_equal(xr.open_zarr("indices.zarr").load(), found)
    assert episweep.open_cube("indices.zarr").attrs["episweep_kind"] == "sensitivity"
    xr.testing.assert_equal(episweep.sensitivity("indices.zarr"), found)
    with pytest.raises(InputError, match="--overwrite"):
        episweep.sensitivity("siqs", "R0", **options)
    assert episweep.sensitivity("siqs", "R0", overwrite=True, **options).sizes["output"] == 1


def test_the_study_of_a_sweep_keeps_its_cube(tmp_path):
    study = 'model = "siqs"\nout = "map.zarr"\noverwrite = true\n[set]\nsigma = 0.6\n'
    (tmp_path / "study.toml").write_text(study)
    episweep.sweep("study.toml")
    found = episweep.sensitivity("study.toml", vary=["σ"])
    assert found.elasticity.item() == pytest.approx(-0.6 / 0.9)
    assert "outcome" in episweep.open_cube("map.zarr")


def test_a_cluster_gives_what_threads_give():
    from distributed import Client

    options = {"of": "final_I", "vary": LEVERS, "samples": 2048}
    expected = episweep.sensitivity("siqs", **options)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        xr.testing.assert_equal(episweep.sensitivity("siqs", scheduler=client, **options), expected)


def test_the_command_ranks_the_levers_and_draws_them(capsys, tmp_path):
    assert invoke(["sensitivity", "siqs", "--of", "final_I", *FLAGS, "--plot", "levers.png"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[2:5]] == ["sigma", "beta", "alpha"]
    assert any(line.split() == ["endemic", "20,480", "100.00%"] for line in lines)
    assert (tmp_path / "levers.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        (["--change", "-50%"], "+37.07%"),
        (["--change", "-80%", "--vary", "k,beta"], "disease_free"),
        (["--times", "0:10:21"], "t=10"),
        (["--times", "1,500", "--change", "-50%"], "+37.07%"),
        (["--method", "prcc", *FLAGS], "95% interval"),
        (["--method", "morris", *FLAGS], "mu_star"),
    ],
)
def test_the_command_prints_a_table_or_one_json_object(capsys, flags, shown):
    command = ["sensitivity", "siqs", "--of", "final_I", *flags]
    assert invoke(command) == 0
    assert shown in capsys.readouterr().out
    assert invoke([*command, "--json"]) == 0
    assert "beta" in json.loads(capsys.readouterr().out)["outputs"]["final_I"]["parameters"]


def test_a_tornado_has_its_longest_bar_on_top():
    found = episweep.sensitivity("siqs", vary=["b", "sigma", "k"], change="-50%")
    ax = episweep.plot(found, of="elasticity", ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([1, -0.5, 1 / 19])
    assert [text.get_text() for text in ax.get_yticklabels()] == list(
        map(label, ["k", "sigma", "b"])
    )
    assert ax.yaxis_inverted()
    ax = episweep.plot(found, ax=Figure().subplots())
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([-0.5, 1 / 3, -0.05])


def test_indices_over_time_are_curves_or_bars_at_one_time():
    found = episweep.sensitivity(DECAY, "final_I", vary=["a", "b"], times=[1, 2, 3])
    curves = episweep.plot(found, ax=Figure().subplots()).lines
    np.testing.assert_allclose(curves[1].get_ydata(), [-2, -4, -6], atol=1e-6)
    bars = episweep.plot(found, at={"t": 2.1}, ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([-4, -2])
    with pytest.raises(InputError, match="Did you mean 'final_I'"):
        episweep.plot(found, of="final_i")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sobel"}, "Did you mean 'sobol'"),
        ({"method": "sobol"}, "needs a range"),
        ({"method": "prcc", "vary": ["k"]}, "--vary k=0.4:1.6"),
        ({"vary": {"k": "0.1:1:50"}}, "Write k=0.1:1"),
        ({"vary": LEVERS, "set": {"beta": 1}}, "both --vary and --set"),
        ({"vary": LEVERS, "samples": 1}, "samples"),
        ({"vary": LEVERS, "samples": 2**32 - 1, "times": "0:1:9000"}, "memory"),
        ({"vary": LEVERS, "method": "sobol", "change": "-50%"}, "goes with"),
        ({"change": "-50"}, "Write -50%"),
        ({"change": "-150%"}, "sign"),
        ({"change": "half"}, "half"),
        ({"of": "outcome"}, "no elasticity"),
        ({"of": "cause"}, "label"),
        ({"of": "I"}, "final_I"),
        ({"of": []}, "no output"),
        ({"of": "peak_I", "times": "0:1:3"}, "drop --times"),
        ({"vary": ["kk"]}, "no parameter"),
        ({"out": "figure.png"}, "--plot"),
        ({"plot": "figure.doc"}, ".png"),
    ],
)
def test_bad_input_is_refused_with_its_mend(options, message):
    with pytest.raises(InputError, match=message):
        episweep.sensitivity("siqs", **options)
