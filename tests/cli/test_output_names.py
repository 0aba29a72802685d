"""A name that promises one kind of file never gets another."""

import sys
from pathlib import Path

import pytest
from processes import command

import episweep
from episweep.cli.main import invoke

RUN = "run siqs --vary k=0.1,0.5 --until 20"


@pytest.mark.parametrize("name", ["table.tex", "t.XLSX", "t.csv.gz", "map.jpg", "memory://t.json"])
@pytest.mark.parametrize(
    "start",
    [
        f"{RUN} -o",
        f"{RUN} --plot",
        "boundary siqs --along k=0.05:1 -o",
        "sensitivity siqs -o",
        "simulate siqs --until 1 -o",
        "convert siqs -o",
    ],
)
def test_a_format_that_is_not_written_is_refused(start, name, capsys):
    assert invoke([*start.split(), name]) == 2
    assert name in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["results", "beta_0.5", "map.v2", "map.cube"])
def test_a_cube_may_have_any_other_name(name):
    assert invoke([*RUN.split(), "-o", name]) == 0
    assert episweep.open_cube(name).sizes == {"k": 2}


def test_a_cube_that_has_such_a_name_already_is_resumed():
    assert invoke([*RUN.split(), "-o", "map.zarr"]) == 0
    Path("map.zarr").rename("table.tex")
    Path("table.tex/outcome/c/0").unlink()
    assert episweep.sweep("table.tex", out="table.tex").outcome.all()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_netcdf_onto_a_full_disk_is_an_error_and_keeps_the_old_file():
    episweep.sweep("siqs", {"k": "0.1:1:100", "sigma": "0.1:1:100"}, until=1, out="map.zarr")
    Path("map.nc").write_text("old")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))"
    result = command("export map.zarr -o map.nc --overwrite", limit)
    assert result.returncode == 2
    assert result.stderr.startswith("Error: Cannot write map.nc: File too large")
    assert len(result.stderr.splitlines()) == 1
    assert sorted(path.name for path in Path().iterdir()) == ["map.nc", "map.zarr"]
    assert Path("map.nc").read_text() == "old"
