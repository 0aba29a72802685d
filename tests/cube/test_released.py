"""What episweep 0.1.0 stored still opens, draws and resumes.

That release wrote the archive, which is never to be made again. Everything in it is of `siqs`. The
three `half_` sweeps were interrupted after the first of their two chunks.
"""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import episweep
from episweep.cli.main import invoke

SWEEPS = ["grid.zarr", "table.zarr", "samples.zarr"]
HALVES = {"half_grid.zarr": 160, "half_table.zarr": 150, "half_samples.zarr": 150}
RESULTS = ["boundary.zarr", "sensitivity.zarr", "simulate.nc", "check.nc"]
TABLE = {"place": ["Åland", "south", "east"], "k": [0.1, 0.5, 0.9], "remark": ["", "", ""]}


@pytest.fixture(autouse=True)
def unpacked(in_empty_folder):
    with zipfile.ZipFile(Path(__file__).with_name("made_by_0.1.0.zip")) as archive:
        archive.extractall()


def r0(cube):
    """k S / ((1 + alpha S)(gamma + d + rho + sigma)) at S = b/d, with the model's own values."""
    return cube.k * 60 / 19 / (0.3 + cube.coords.get("sigma", 0.3))


def chunk_files(path):
    return {file: file.read_bytes() for file in Path(path).glob("*/c/**/*") if file.is_file()}


@pytest.mark.parametrize("path", [*SWEEPS, *HALVES, *RESULTS])
def test_it_opens_whole_and_is_described_drawn_and_exported(path):
    plain = xr.open_dataset(path, engine="zarr" if path.endswith("zarr") else "h5netcdf")
    assert plain.attrs["episweep_version"] == "0.1.0"
    xr.testing.assert_identical(episweep.open_cube(path), plain)
    for command in ("info", "plot -o a.svg", "export -o a.csv"):
        assert invoke([*command.split(), path]) == 0


@pytest.mark.parametrize(("path", "pending"), HALVES.items())
def test_a_half_finished_sweep_is_finished_in_its_own_coding(path, pending):
    with pytest.warns(episweep.EpisweepWarning, match=f"{pending} of {2 * pending} points are"):
        assert episweep.check(path).passed
    before = chunk_files(path)
    with pytest.warns(episweep.EpisweepWarning, match=r"begun by episweep 0\.1\.0 and"):
        episweep.sweep(path, out=path)
    assert before.items() < chunk_files(path).items()
    cube = xr.open_zarr(path).load()
    np.testing.assert_allclose(cube.R0, r0(cube), rtol=1e-12)
    clear = abs(r0(cube).values - 1) > 1e-6
    np.testing.assert_array_equal(cube.outcome.values[clear], np.where(r0(cube) > 1, 2, 1)[clear])


@pytest.mark.parametrize("path", SWEEPS)
def test_a_finished_sweep_is_left_as_it_is(path):
    before = chunk_files(path)
    assert episweep.sweep(path, out=path).attrs["episweep_version"] == "0.1.0"
    assert chunk_files(path) == before


def test_the_same_analysis_may_be_asked_for_again():
    found = episweep.boundary("siqs", {"k": "0.05:1"}, {"sigma": [0.3, 0.6]}, out="boundary.zarr")
    assert found.attrs["episweep_version"] == "0.1.0"
    np.testing.assert_allclose(r0(found.assign(k=found.invasion)), 1, rtol=1e-6)
    ranked = episweep.sensitivity("siqs", ["R0"], method="elasticity", out="sensitivity.zarr")
    assert ranked.elasticity.sel(output="R0", parameter="k") == pytest.approx(1)


@pytest.mark.parametrize(
    ("key", "left"), [("k/c/0", None), ("place/c/0", None), ("k/c/0", bytes(24)), ("R0/c/0", None)]
)
def test_damage_is_found_without_checksums_too(key, left):
    file = Path("table.zarr", key)
    file.write_bytes(left) if left else file.unlink()
    with pytest.raises(episweep.InputError, match=f"damaged: {key[:-2]}"):
        episweep.open_cube("table.zarr")
    cube = episweep.sweep("siqs", points=pd.DataFrame(TABLE), out="table.zarr")
    assert {name: cube[name].values.tolist() for name in TABLE} == TABLE
    np.testing.assert_allclose(cube.R0, r0(cube), rtol=1e-12)
