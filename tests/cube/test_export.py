import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import episweep
from episweep.cli.main import invoke

GRID = {"k": "0.05:1:7", "sigma": [0.9, 0.1, 0.3]}


def read(path):
    """Python's own float, which rounds correctly."""
    header, *cells = rows(path)
    table = pd.DataFrame(cells, columns=header, dtype=object)
    return table.apply(lambda one: one if one.name in ("outcome", "cause") else one.map(float))


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("cells", [2**19, 16])
def test_csv_is_tidy_and_exact_whatever_the_block(cells, monkeypatch):
    monkeypatch.setattr("episweep.cube.export._CELLS_PER_BLOCK", cells)
    cube = episweep.sweep("siqs", GRID, out="map.zarr")
    assert invoke(["export", "map.zarr", "-o", "map.csv"]) == 0
    table, expected = read("map.csv"), cube.to_dataframe(["k", "sigma"]).reset_index()
    assert list(table)[:4] == ["k", "sigma", "outcome", "cause"]
    numbers = ["k", "sigma", "R0", "final_S", "final_I", "final_Q"]
    pd.testing.assert_frame_equal(table[numbers], expected[numbers], check_exact=True)
    assert list(table.outcome) == ["endemic" if r0 > 1 else "disease_free" for r0 in table.R0]


def test_codes_become_names_and_nan_an_empty_cell():
    cube = episweep.sweep("siqs", {"k": [0.1, 0.8], "initial_I": [1]}, starts=2, keep=["period"])
    cube.outcome[0], cube.reached[1] = 0, 3
    with pytest.warns(episweep.EpisweepWarning, match="1 of 2 points"):
        episweep.export(cube, "two.csv")
    first, second = (dict(zip(rows("two.csv")[0], row, strict=True)) for row in rows("two.csv")[1:])
    assert first["outcome"] == "pending"
    assert (second["reached"], second["period"]) == ("disease_free+endemic", "")


def test_samples_are_numbered(monkeypatch):
    monkeypatch.setattr("episweep.cube.export._CELLS_PER_BLOCK", 40)
    cube = episweep.sweep("siqs", {"k": "0.3:1"}, samples=16, out="draws.zarr")
    episweep.export("draws.zarr", "draws.csv")
    assert list(read("draws.csv")["sample"]) == list(range(16))
    np.testing.assert_array_equal(read("draws.csv").k, cube.k)


def test_a_single_point_is_one_row():
    episweep.export(episweep.sweep("siqs"), "one.csv")
    assert list(read("one.csv").outcome) == ["endemic"]


def test_no_text_is_a_formula():
    texts = ["=1+1", " @SUM(A1)", "-a", "+b", "\t=c", "a;=d", 'say "é",\nthen', "-1.5", "a-b"]
    cube = episweep.sweep("siqs", {"k": np.linspace(0.5, 1, len(texts))})
    episweep.export(cube.assign_coords({"=name": ("k", texts)}), "table.csv")
    header, *cells = (row[1] for row in rows("table.csv"))
    assert header == "'=name"
    assert cells[:4] == ["'=1+1", "' @SUM(A1)", "'-a", "'+b"]
    assert cells[4:] == ["'\t'=c", "a;'=d", *texts[6:]]


def test_netcdf_opens_again_as_the_same_cube():
    table = pd.DataFrame({"case": ["base", "größer"], "k": [0.1, 0.8]})
    cube = episweep.sweep("siqs", {"sigma": "0.1:1:3:log"}, points=table, out="cube.zarr")
    episweep.export("cube.zarr", "cube.nc")
    again = episweep.open_cube("cube.nc")
    xr.testing.assert_equal(again.drop_vars("case"), cube.drop_vars("case"))
    assert again.case.values.tolist() == ["base", "größer"]
    assert again.attrs == cube.attrs and again.sigma.attrs == {"scale": "log"}
    for source in ("zarr", "nc"):
        episweep.export(f"cube.{source}", f"{source}.csv")
    assert rows("nc.csv") == rows("zarr.csv")


def test_netcdf_takes_any_header_and_leaves_the_dataset_alone():
    cube = episweep.sweep("siqs", {"k": [0.1, 0.8]}).assign_coords({"a/b c": ("k", ["x", "y"])})
    cube = cube.assign_attrs(seen=True, nothing=None)
    before = cube.copy(deep=True)
    with pytest.warns(episweep.EpisweepWarning, match="a_b_c"):
        episweep.export(cube, "cube.nc")
    assert episweep.open_cube("cube.nc").coords["a_b_c"].values.tolist() == ["x", "y"]
    xr.testing.assert_identical(cube, before)


def test_what_does_not_fit_the_table_is_named():
    cube = episweep.sweep("siqs", GRID).assign(extra=("other", [1.0, 2.0]))
    with pytest.warns(episweep.EpisweepWarning, match="leaves out extra"):
        episweep.export(cube, "map.csv")
    assert len(read("map.csv")) == 21


def test_a_check_has_a_row_for_each_point():
    with pytest.warns(episweep.EpisweepWarning, match="leaves out"):
        episweep.export(episweep.check(episweep.sweep("siqs", GRID)), "check.csv")
    assert list(pd.read_csv("check.csv").verdict) == ["agree"] * 21


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(monkeypatch):
    cube = episweep.sweep("siqs", GRID)
    Path("map.csv").write_text("mine")
    with pytest.raises(episweep.InputError, match="--overwrite"):
        episweep.export(cube, "map.csv")

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("episweep.cube.export._cells", full_disk)
        with pytest.raises(episweep.InputError, match="No space"):
            episweep.export(cube, "map.csv", overwrite=True)
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    episweep.export(cube, "map.csv", overwrite=True)
    assert len(read("map.csv")) == 21


@pytest.mark.parametrize(
    ("out", "message"),
    [("map.xlsx", "must end in"), ("folder.csv", "is a folder"), ("file/map.csv", "Cannot write")],
)
def test_bad_places(out, message):
    Path("folder.csv").mkdir()
    Path("file").touch()
    with pytest.raises(episweep.InputError, match=message):
        episweep.export("unread.zarr", out)
