"""What tells the points of a figure apart: scenarios, values and groups, but not samples.

Only samples are ever pooled into a median. Every other dimension is a factor, and each of its
levels gets a line, a bar or a panel of its own.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from episweep.cube.schema import recorded
from episweep.plots.labels import plain, values_label
from episweep.plots.selection import digits_to_tell, is_log
from episweep.space.space import SAMPLE

# The most lines that a legend names. A table with more rows to a scenario holds samples.
MOST_NAMED = 12
# The middle 95%.
PERCENTILES = (50, 2.5, 97.5)

# For `isel`: one place on a dimension, or the places of the samples that share a scenario.
Selection = dict[str, int | np.ndarray]


@dataclass(frozen=True)
class Factor:
    name: str
    levels: list[Selection]
    texts: list[str]
    # Where each level lies on a colour scale, if they have an order.
    values: np.ndarray | None = None
    log: bool = False
    # Whether the levels have names of their own, such as "baseline" or "40+".
    is_named: bool = False
    is_stratum: bool = False

    def __len__(self) -> int:
        return len(self.levels)

    def thinned(self, most: int) -> "Factor":
        """Evenly spread levels."""
        order = np.arange(len(self)) if self.values is None else np.argsort(self.values)
        kept = order[np.linspace(0, len(self) - 1, most).round().astype(int)]
        return Factor(self.name, [self.levels[i] for i in kept], [self.texts[i] for i in kept])


def crossed(factors: Sequence[Factor]) -> Factor:
    """Every combination of levels. With no factor, that is one."""
    if len(factors) == 1:
        return factors[0]
    pairs = list(itertools.product(*(zip(x.levels, x.texts, strict=True) for x in factors)))
    return Factor(
        " and ".join(factor.name for factor in factors),
        [{k: v for level, _ in pair for k, v in level.items()} for pair in pairs],
        [", ".join(text for _, text in pair) for pair in pairs],
    )


def level_count(factors: Sequence[Factor]) -> int:
    return math.prod(map(len, factors))


def picked(array: xr.DataArray, *levels: Selection) -> xr.Variable:
    """An array at some levels, whichever of their dimensions it has."""
    return array.variable.isel(
        {name: at for level in levels for name, at in level.items()}, missing_dims="ignore"
    )


def factors_of(dataset: xr.Dataset, dimensions: Sequence[str]) -> list[Factor]:
    return [factor for name in dimensions if (factor := factor_of(dataset, name))]


def factor_of(dataset: xr.Dataset, dimension: str) -> Factor | None:
    """None for a dimension of nothing but samples."""
    if is_drawn(dataset, dimension):
        return None
    count = dataset.sizes[dimension]
    columns = {
        str(name): one.to_numpy()
        for name, one in dataset.coords.items()
        if one.dims == (dimension,)
    }
    if is_stratum(dataset, dimension):
        texts = [plain(one, 30) for one in columns.get(dimension, range(1, count + 1))]
        places = _each(dimension, count)
        return Factor(dimension, places, texts, np.arange(count), is_named=True, is_stratum=True)
    if dimension in columns and _is_numeric(columns[dimension]):
        columns = {dimension: columns[dimension]}  # not what --via has solved for along it
    if (
        count > MOST_NAMED
        and dimension not in columns
        and (found := _scenarios(dimension, columns))
    ):
        return found if len(found) > 1 else None
    texts, is_named = _level_texts(columns, count)
    numeric = [name for name, one in columns.items() if _is_numeric(one) and np.ptp(one)]
    if len(numeric) != 1 or is_named:
        return Factor(dimension, _each(dimension, count), texts, is_named=is_named)
    [name] = numeric
    return Factor(name, _each(dimension, count), texts, columns[name], is_log(dataset[name]))


def is_drawn(dataset: xr.Dataset, dimension: str) -> bool:
    """Whether a dimension holds draws from distributions."""
    return dimension == SAMPLE and "design" in recorded(dataset.attrs, "space")


def is_stratum(dataset: xr.Dataset, dimension: str) -> bool:
    """A stratum that an array has twice is also a dimension such as `age_2`."""
    strata = recorded(dataset.attrs, "model").get("strata", ())
    return dimension in strata or re.sub(r"_\d+$", "", dimension) in strata


def _each(dimension: str, count: int) -> list[Selection]:
    return [{dimension: place} for place in range(count)]


def _is_numeric(column: np.ndarray) -> bool:
    return column.dtype.kind in "iuf"


def _scenarios(dimension: str, columns: dict[str, np.ndarray]) -> Factor | None:
    """The scenarios of a long table, if it has many rows of each, as one of posterior draws has.

    Rows differ in scenario if they differ in a word, or in a parameter that takes few values.
    """
    keys = pd.DataFrame(dict(_scenario_columns(columns)))
    if keys.empty:
        return Factor(dimension, [{}], [""])
    groups = [np.asarray(rows) for rows in keys.groupby(list(keys), sort=False).indices.values()]
    if len(keys) <= MOST_NAMED * len(groups):
        return None
    firsts = [rows[0] for rows in groups]
    texts, is_named = _level_texts({x: columns[x][firsts] for x in keys}, len(groups))
    return Factor(dimension, [{dimension: rows} for rows in groups], texts, is_named=is_named)


def _scenario_columns(columns: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    for name, column in columns.items():
        if _is_numeric(column):
            if len(np.unique(column)) <= MOST_NAMED:
                yield name, column
        # A column such as `draw` or `chain` is stored as text, but only counts the rows.
        elif pd.to_numeric(pd.Series(column.astype(object)), errors="coerce").isna().any():
            yield name, column.astype(object)


def _level_texts(columns: dict[str, np.ndarray], count: int) -> tuple[list[str], bool]:
    """A text for each row, and whether a label is enough to tell it from the others."""
    words = [[plain(x, 30) for x in one] for one in columns.values() if not _is_numeric(one)]
    for texts in words:
        if len(set(texts)) == count:
            return texts, True
    parts = [texts for texts in words if len(set(texts)) > 1][:2]
    if parts and len(set(joined := list(map(", ".join, zip(*parts, strict=True))))) == count:
        return joined, True
    numeric = {name: one for name, one in columns.items() if _is_numeric(one) and np.ptp(one)}
    if not 0 < len(numeric) <= 4:
        return [f"point {place}" for place in range(count)], False
    for name, one in numeric.items():
        digits = digits_to_tell(one)
        parts.append([values_label({name: value}, digits) for value in one])
    return list(map(", ".join, zip(*parts, strict=True))), False
