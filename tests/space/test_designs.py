"""Sampled designs, on the unit cube and in a sweep."""

import itertools
import json
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import episweep
from episweep.space.designs import DESIGNS, LatinHypercube, Sobol

each_design = pytest.mark.parametrize("design", list(DESIGNS))


@each_design
def test_a_seed_fixes_the_samples_and_zero_is_a_seed(design):
    first, again, other = (DESIGNS[design](3, 64, seed).shares(0, 64) for seed in (0, 0, 1))
    assert (first == again).all()
    assert not np.isin(first, other).any()


@each_design
def test_no_two_seeds_share_a_dimension(design):
    seeds = (0, 1, 2**32, 2**32 + 1, 2**62)
    rows = np.vstack([DESIGNS[design](2, 16, seed).shares(0, 16) for seed in seeds])
    assert len(np.unique(rows)) == rows.size


@each_design
def test_samples_do_not_depend_on_how_they_are_cut(design):
    made = DESIGNS[design](4, 10_000, 7)
    cuts = (0, 1, 777, 4095, 4096, 4097, 8192, 9999, 10_000)
    pieces = [pickle.loads(pickle.dumps(made)).shares(*span) for span in itertools.pairwise(cuts)]
    assert (np.hstack(pieces) == made.shares(0, 10_000)).all()


@each_design
def test_samples_are_uniform_and_their_dimensions_unrelated(design):
    shares = DESIGNS[design](6, 4096, 3).shares(0, 4096)
    assert shares.min() > 0 and shares.max() < 1
    for row in shares:
        assert stats.kstest(row, "uniform").pvalue > 1e-3
    for pair in itertools.combinations(shares, 2):
        cells = np.histogram2d(*pair, bins=8, range=[[0, 1]] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-4


@pytest.mark.parametrize("count", [1, 2, 3, 17, 100, 1024, 1025, 70_001])
def test_a_latin_hypercube_has_one_sample_in_each_stratum(count):
    for row in LatinHypercube(3, count, 5).shares(0, count):
        assert (np.sort((row * count).astype(int)) == np.arange(count)).all()


@pytest.mark.parametrize("count", [4, 5, 40])
def test_a_small_latin_hypercube_pairs_its_strata_at_random(count):
    # For random permutations, the mean square of the rank correlation is 1 / (count - 1).
    designs = (LatinHypercube(2, count, seed).shares(0, count) for seed in range(300))
    correlations = np.array([np.corrcoef((rows * count).astype(int))[0, 1] for rows in designs])
    assert abs(correlations.mean()) < 4 / np.sqrt(300 * (count - 1))
    assert (correlations**2).mean() == pytest.approx(1 / (count - 1), rel=0.25)


def test_sobol_samples_are_those_of_scipy():
    expected = stats.qmc.Sobol(5, bits=32, rng=11).random(2**14).T
    assert np.abs(Sobol(5, 2**14, 11).shares(0, 2**14) - expected).max() <= 2.0**-32


@each_design
def test_a_cube_holds_its_samples_whatever_the_workers(design):
    vary = {"k": "0.7:1", "sigma": "loguniform(0.05, 1.5)"}
    options = {"samples": 1000, "design": design, "seed": 0}
    episweep.sweep("siqs", vary, out="cube.zarr", workers=2, **options)
    stored, alone = xr.open_zarr("cube.zarr"), episweep.sweep("siqs", vary, workers=1, **options)
    shares = DESIGNS[design](2, 1000, 0).shares(0, 1000)
    np.testing.assert_allclose(stored.k, 0.7 + 0.3 * shares[0], rtol=1e-14)
    np.testing.assert_allclose(stored.sigma, 0.05 * 30 ** shares[1], rtol=1e-14)
    assert (stored.k.values == alone.k.values).all()
    np.testing.assert_allclose(stored.R0, stored.k * 60 / 19 / (0.3 + stored.sigma), rtol=1e-12)
    assert stored.attrs["seed"] == 0
    assert json.loads(stored.attrs["space"]).items() >= options.items()


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("0.2:0.9", stats.uniform(0.2, 0.7)),
        ("loguniform(0.01, 2)", stats.loguniform(0.01, 2)),
        ("normal(1, 0.1)", stats.norm(1, 0.1)),
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("triangular(0.1, 0.3, 1.1)", stats.triang(0.2, 0.1, 1)),
    ],
)
def test_latin_strata_are_those_of_the_distribution(text, reference):
    drawn = episweep.sweep("siqs", {"beta": text}, samples=600, design="lhs").beta.values
    assert (np.sort((600 * reference.cdf(drawn)).astype(int)) == np.arange(600)).all()
