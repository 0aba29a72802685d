"""Cubes as their readers meet them: in plain xarray, and from earlier and later releases."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import episweep
from episweep.cube.datasets import as_dataset, blocks, count_codes, flat

# Written by episweep 0.1.0, and never to be made again: every release must open it.
FORMAT_1 = Path(__file__).parents[1] / "format1.zarr"
TABLE = pd.DataFrame({"place": ["Åland", "", "=1+1"], "k": [0.1, 0.5, 0.9]})
SPACES = {
    "point": {},
    "grid": {"vary": {"k": "0.1:1:23", "sigma": "0.1:1:31:log"}, "set": {"mu": 0.3}},
    "listed": {"vary": {"k": [0.0, 0.7, 0.2], "initial_I": [0.5]}, "rtol": 1e-9},
    "sampled": {"vary": {"k": "0.1:1", "mu": [0.4, 0.2]}, "samples": 300, "seed": 2**40},
    "table": {"points": TABLE, "vary": {"mu": [0.1, 0.3]}},
}


def stored(name):
    return episweep.sweep("siqs", out=f"{name}.zarr", until=20, **SPACES[name])


def test_plain_xarray_opens_every_kind_of_cube_without_warnings():
    for name in SPACES:
        stored(name)
    code = (
        "import sys, xarray\n"
        "for path in sys.argv[1:]:\n"
        "    cube = xarray.open_zarr(path).load()\n"
        "    assert cube.identical(xarray.open_zarr(path, consolidated=False))\n"
        "    assert cube.outcome.dtype == 'int8' and cube.outcome.all()\n"
        "    assert cube.attrs['episweep_format'] == 1\n"
        "assert 'episweep' not in sys.modules"
    )
    paths = [f"{name}.zarr" for name in SPACES]
    command = [
        sys.executable,
        "-W",
        "error::UserWarning",
        "-W",
        "error::RuntimeWarning",
        "-c",
        code,
    ]
    result = subprocess.run([*command, *paths], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", SPACES)
def test_a_cube_is_an_ordinary_dataset(name):
    in_memory = episweep.sweep("siqs", until=20, **SPACES[name])
    for cube in (in_memory, stored(name), xr.open_zarr(f"{name}.zarr")):
        xr.testing.assert_equal(cube, in_memory)
        assert float(cube.final_I.mean()) == pytest.approx(np.mean(in_memory.final_I.values))
        cube.to_netcdf("copy.nc")
        cube.to_zarr("copy.zarr", mode="w", consolidated=False)
        for copy in ("copy.nc", "copy.zarr"):
            with episweep.open_cube(copy) as opened:
                xr.testing.assert_equal(opened, in_memory)


def test_selections_can_be_used_and_saved():
    cube = stored("grid")
    assert cube.R0.sel(k=1, sigma=1).item() == pytest.approx(60 / 19 / 1.3)
    assert (cube.where(cube.k > 0.5, drop=True).k > 0.5).all()
    part = cube.sel(k=slice(0.2, 0.9)).transpose()
    part.to_zarr("part.zarr", consolidated=False)
    xr.testing.assert_equal(episweep.open_cube("part.zarr"), part)
    assert (cube.k.scale, cube.sigma.scale) == ("linear", "log")
    assert stored("table").set_xindex("place").sel(place="Åland").k == 0.1


def test_a_large_cube_opens_with_dask(monkeypatch):
    monkeypatch.setattr("episweep.api.open_cube._LARGEST_WITHOUT_DASK", 1000)
    assert stored("grid").final_I.chunks == ((8, 8, 7), (31,))


@pytest.mark.parametrize("name", SPACES)
def test_a_cube_alone_repeats_its_run(name):
    cube = stored(name)
    again = episweep.sweep(f"{name}.zarr")
    xr.testing.assert_equal(again, cube)
    for key in ("model", "space", "settings"):
        assert json.loads(again.attrs[key]) == json.loads(cube.attrs[key])
    xr.testing.assert_equal(episweep.sweep(cube), cube)


@pytest.mark.parametrize("points", [1, 40, 300, 10**6])
def test_blocks_hold_every_point_once_and_in_order(points):
    cube = stored("grid").isel(k=slice(12), sigma=slice(1 if points == 1 else None))
    lazy = as_dataset("grid.zarr").sel(k=cube.k, sigma=cube.sigma)
    parts = list(blocks(lazy[["R0"]], points))
    assert max(part.R0.size for part in parts) <= points
    for name in ("R0", "k"):
        whole = cube[name].broadcast_like(cube.R0).to_numpy().ravel()
        np.testing.assert_array_equal(np.concatenate([flat(x, name) for x in parts]), whole)


def test_an_unfinished_cube_counts_its_pending_points():
    stored("grid")
    Path("grid.zarr/outcome/c/2/0").unlink()
    outcomes, causes = count_codes(as_dataset("grid.zarr"))
    assert (outcomes[0], outcomes.sum(), causes.sum()) == (7 * 31, 23 * 31, 16 * 31)


def test_a_format_1_cube_opens_and_means_the_same():
    cube = episweep.open_cube(FORMAT_1)
    assert cube.beta.values.tolist() == [0.5, 2, 4]
    assert cube.place.values.tolist() == ["north", "south"]
    meanings = dict(zip(cube.outcome.flag_values, cube.outcome.flag_meanings.split(), strict=True))
    assert [meanings[code] for code in cube.outcome.values[0]] == ["disease_free", *["endemic"] * 2]
    # The model is SIS in a population of 1.
    r0 = (cube.beta / cube.gamma).transpose(*cube.R0.dims)
    np.testing.assert_allclose(cube.R0, r0, rtol=1e-12)
    np.testing.assert_allclose(cube.final_I, np.maximum(0, 1 - 1 / r0), atol=1e-9)
    xr.testing.assert_allclose(episweep.sweep(FORMAT_1), cube)


def test_a_format_1_cube_can_be_finished():
    shutil.copytree(FORMAT_1, "old.zarr")
    Path("old.zarr/outcome/c/0/0").unlink()
    cube = episweep.sweep("old.zarr", out="old.zarr")
    xr.testing.assert_allclose(cube, episweep.open_cube(FORMAT_1))


def test_a_newer_format_is_refused():
    shutil.copytree(FORMAT_1, "new.zarr")
    root = json.loads(Path("new.zarr/zarr.json").read_text())
    root["attributes"]["episweep_format"] = 99
    Path("new.zarr/zarr.json").write_text(json.dumps(root))
    for attempt in (episweep.open_cube, lambda path: episweep.sweep("siqs", out=path)):
        with pytest.raises(episweep.InputError, match=r"format 99, which is newer.*Upgrade"):
            attempt("new.zarr")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("none.zarr", "There is no cube"),
        ("folder", "not an episweep cube"),
        ("text.txt", "not an episweep cube"),
        ("text.nc", "Cannot open"),
        ("other.nc", "not an episweep cube"),
        ("broken.zarr", "damaged: beta/c/0 is corrupt"),
        ("unknown://cube", "Cannot use"),
        (None, "path or URL"),
    ],
)
def test_what_is_no_cube_is_named(path, message):
    Path("folder").mkdir()
    for name in ("text.txt", "text.nc"):
        Path(name).write_text("words")
    xr.Dataset({"x": 1}).to_netcdf("other.nc")
    shutil.copytree(FORMAT_1, "broken.zarr")
    Path("broken.zarr/beta/c/0").write_bytes(b"short")
    with pytest.raises(episweep.InputError, match=message):
        episweep.open_cube(path)


def test_a_missing_coordinate_file_is_noticed():
    stored("grid")
    Path("grid.zarr/k/c/0").unlink()
    with pytest.raises(episweep.InputError, match="k/c/0 is missing"):
        episweep.open_cube("grid.zarr")
