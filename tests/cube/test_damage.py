"""A stored cube whose files are lost or corrupt is never read as data."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import episweep
from episweep.cli.main import invoke

TABLE = pd.DataFrame({"place": [f"p{i}" for i in range(300)], "k": np.linspace(0.3, 1, 300)})
SWEEP = {"points": TABLE, "vary": {"sigma": "0.1:0.3:2"}, "starts": 2, "until": 20}
READERS = ["info", "check", "plot -o a.png", "export -o a.csv", "export -o a.nc"]


def zero(file):
    file.write_bytes(bytes(file.stat().st_size))


def cut(file):
    file.write_bytes(file.read_bytes()[:-5])


def empty(file):
    file.write_bytes(b"")


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def lose_folder(file):
    shutil.rmtree(Path(*file.parts[:2]))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "map.zarr"
    return path, episweep.sweep("siqs", out=path, **SWEEP).load()


@pytest.fixture
def expected(whole):
    shutil.copytree(whole[0], "map.zarr")
    return whole[1]


@pytest.mark.parametrize(
    ("key", "harm"),
    [
        ("final_S/c/1/0", zero),
        ("final_S/c/1/0", flip),
        ("final_S/c/1/0", Path.unlink),
        ("R0/c/0/0", lose_folder),
        ("reached/c/2/0", cut),
        ("cause/c/0/0", Path.unlink),
        ("outcome/c/1/0", empty),
        ("k/c/0", Path.unlink),
        ("k/c/0", zero),
        ("place/c/0", lose_folder),
        ("sigma/c/0", flip),
    ],
)
def test_each_command_names_the_damage_and_a_resume_repairs_it(key, harm, expected, capsys):
    harm(Path("map.zarr", key))
    for command in READERS:
        assert invoke([*command.split(), "map.zarr"]) == 2
        assert f"map.zarr is damaged: {key} is" in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["map.zarr"]
    episweep.sweep("siqs", out="map.zarr", **SWEEP)
    xr.testing.assert_equal(xr.open_zarr("map.zarr", consolidated=False), expected)


def test_a_cube_alone_repairs_all_but_its_table(expected):
    for key in ("sigma/c/0", "final_I/c/0/0"):
        zero(Path("map.zarr", key))
    xr.testing.assert_equal(episweep.sweep("map.zarr", out="map.zarr"), expected)
    Path("map.zarr/place/c/0").unlink()
    with pytest.raises(episweep.InputError, match="lost its values of 'place'"):
        episweep.sweep("map.zarr", out="map.zarr")


def test_zarr_itself_checks_every_array(expected):
    arrays = json.loads(Path("map.zarr/zarr.json").read_text())["consolidated_metadata"]["metadata"]
    assert {array["codecs"][-1]["name"] for array in arrays.values()} == {"crc32c"}
    zero(Path("map.zarr/final_I/c/0/0"))
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr("map.zarr").load()


@pytest.mark.parametrize("command", ["info", "check", "export -o a.csv", "export -o a.nc"])
def test_in_a_large_cube_a_corrupt_array_is_named_when_it_is_read(
    command, expected, monkeypatch, capsys
):
    monkeypatch.setattr("episweep.cube.datasets._MOST_BYTES_VERIFIED", 0)
    zero(Path("map.zarr/final_I/c/0/0"))
    assert invoke([*command.split(), "map.zarr"]) == 2
    assert "final_I is damaged" in capsys.readouterr().err


def test_chunks_that_xarray_leaves_out_are_no_damage(expected):
    blank = xr.open_zarr("map.zarr").load()
    blank.final_I[:], blank.cause[:] = np.nan, 0
    blank.to_zarr("copy.zarr", consolidated=False)
    shutil.rmtree("copy.zarr/final_I/c", ignore_errors=True)  # only older releases write them
    added = xr.Dataset({"mine": (("sample", "sigma"), np.zeros((300, 2), "int8"))})
    with pytest.warns(UserWarning, match="Consolidated"):
        blank.to_zarr("consolidated.zarr")
        added.assign_attrs(blank.attrs).to_zarr("map.zarr", mode="a")
    for path in ("copy.zarr", "consolidated.zarr", "map.zarr"):
        assert invoke(["info", path]) == 0


@pytest.mark.parametrize("harm", [zero, Path.unlink])
def test_the_result_of_an_analysis_is_checked_and_repaired(harm, capsys):
    command = ["boundary", "siqs", "--along", "k=0.05:1", "-o", "edge.zarr"]
    assert invoke(command) == 0
    harm(Path("edge.zarr/invasion/c"))
    assert invoke(["info", "edge.zarr"]) == 2
    assert "damaged: invasion/c is" in capsys.readouterr().err
    assert invoke(command) == 0
    # R0 = k * 60/19 / 0.6
    assert episweep.open_cube("edge.zarr").invasion.item() == pytest.approx(0.19)
