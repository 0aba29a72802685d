"""Any Dataset as a tidy CSV table, written a block at a time."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from episweep.cube.datasets import blocks
from episweep.errors import InputError, warn

_CELLS_PER_BLOCK = 2**19
# A check has a row for each point, or for each claim if it kept no verdicts.
_MAIN_OF_A_CHECK = ("verdict", "claim_agree")
# Where a spreadsheet would start a formula. Some split cells at semicolons or tabs.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])|^(?=[\t\r])""")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def write_csv(dataset: xr.Dataset, path: Path) -> None:
    """One row for each point: its coordinates, then its outputs."""
    table = _one_table(dataset)
    dimensions = max(table.data_vars.values(), key=lambda one: one.ndim).dims
    # Grid axes first. An axis that is only counted, such as `sample`, gets its numbers.
    counted = {name: pd.RangeIndex(table.sizes[name]) for name in dimensions}
    table = table.assign_coords({k: v for k, v in counted.items() if k not in table.coords})
    names = list(dict.fromkeys([*dimensions, *table.coords, *table.data_vars]))
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(",".join(_text_cell(name) for name in names) + "\n")
        if not all(table.sizes.values()):
            return
        for block in blocks(table, _CELLS_PER_BLOCK // len(names)):
            sizes = {name: block.sizes[name] for name in dimensions}
            # Each value is formatted before it is repeated, which is most of the work saved.
            columns = [
                _cells(block[name].variable).set_dims(sizes).values.ravel() for name in names
            ]
            rows = zip(*(column.tolist() for column in columns), strict=True)
            file.write("\n".join(map(",".join, rows)) + "\n")


def _one_table(dataset: xr.Dataset) -> xr.Dataset:
    """The main variable, or else the largest, with all that fit in its rows."""
    if not dataset.data_vars:
        raise InputError("The Dataset holds no outputs, so there is nothing to export.")
    largest = max(dataset.data_vars.values(), key=lambda one: (one.ndim, one.size))
    is_check = dataset.attrs.get("episweep_kind") == "check"
    main = (dataset[name] for name in _MAIN_OF_A_CHECK if is_check and name in dataset)
    rows = set(next(main, largest).dims)
    apart = [name for name, one in dataset.variables.items() if not set(one.dims) <= rows]
    if lost := [str(name) for name in apart if name in dataset.data_vars]:
        warn(
            f"The table leaves out {', '.join(lost)}, which run over other dimensions. A NetCDF "
            "file (.nc) holds everything."
        )
    return dataset.drop_vars(apart)


def _cells(variable: xr.Variable) -> xr.Variable:
    values = np.asarray(variable.values).ravel()
    if "flag_meanings" in variable.attrs or values.dtype.kind == "b":
        distinct, places = np.unique(values, return_inverse=True)
        words = [_text_cell(_meaning(code, variable.attrs)) for code in distinct.tolist()]
        cells = np.array(words, dtype=object)[places]
    elif values.dtype.kind in "iuf":
        # repr is the shortest text that reads back as the very same number.
        cells = np.array(list(map(repr, values.tolist())), dtype=object)
        cells[values != values] = ""
    else:
        cells = np.array([_text_cell(value) for value in values.tolist()], dtype=object)
    return xr.Variable(variable.dims, cells.reshape(variable.shape), fastpath=True)


def _meaning(code: float, attributes: Mapping[str, ArrayLike]) -> str:
    """The name of a code, by its CF attributes."""
    if code != code:
        return ""
    names = str(attributes.get("flag_meanings", "")).split()
    if "flag_masks" in attributes:
        masks = np.atleast_1d(attributes["flag_masks"]).tolist()
        return "+".join(name for name, mask in zip(names, masks, strict=False) if int(code) & mask)
    codes = np.atleast_1d(attributes.get("flag_values", [])).tolist()
    return dict(zip(codes, names, strict=False)).get(code, str(code))


def _text_cell(value: object) -> str:
    """Text that stays one cell, and that a spreadsheet takes for text."""
    text = "" if value is None or value != value else str(value)
    if not _NUMBER.fullmatch(text):
        text = _FORMULA.sub("'", text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
