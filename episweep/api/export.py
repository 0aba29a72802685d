"""`episweep.export`."""

import os

from episweep.api.study import cube_named_by
from episweep.cube.datasets import CubeSource, as_dataset
from episweep.cube.export import write_csv
from episweep.cube.netcdf import write_netcdf
from episweep.cube.overview import warn_if_unfinished
from episweep.files import TABLE_SUFFIXES, output_path, replacing
from episweep.options import ByName


def export(
    cube: CubeSource,
    out: str | os.PathLike[str],
    *,
    at: ByName | None = None,
    overwrite: bool | None = None,
) -> None:
    """Write a cube, or the result of any other call, as a tidy table (.csv) or as NetCDF (.nc).

    `at` keeps a slice, as in `plot`.

    >>> import episweep, pandas
    >>> episweep.export(episweep.sweep("siqs", {"k": [0.1, 0.8]}), "two.csv")
    >>> pandas.read_csv("two.csv").outcome.tolist()
    ['disease_free', 'endemic']
    """
    path = output_path(out, TABLE_SUFFIXES, overwrite)
    dataset = as_dataset(cube_named_by(cube), verify=True)
    if at:
        from episweep.plots.selection import sliced

        dataset = sliced(dataset, at)[0]
    with replacing(path) as draft:
        (write_csv if path.suffix.lower() == ".csv" else write_netcdf)(dataset, draft)
    warn_if_unfinished(dataset)
