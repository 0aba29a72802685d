"""Periods under seasons, which are whole numbers of seasons, each with a colour of its own."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgba_array

from episweep.cube.datasets import fixed_values, flat
from episweep.cube.schema import recorded_model
from episweep.model.structure.assembly import outline_of
from episweep.model.symbolic.algebra import free_symbols
from episweep.model.symbolic.evaluate import stacked
from episweep.model.symbolic.timing import timing_of
from episweep.outcomes import Outcome
from episweep.plots.palettes import FAILED_AMONG_COLOURS, Palette, palette_of

# It holds a space, as no output's name can.
MULTIPLE = "period in seasons"
_MOST_MULTIPLE = 32
_WHOLE = 1e-3
_FIRST_COLOURS = (
    *("#F0E442", "#009E73", "#0072B2", "#CC79A7"),
    *("#E69F00", "#6A58BE", "#8C510A", "#A6D854"),
)
_APERIODIC, _OTHER = "#1A1A1A", "#FFFFFF"


def with_multiples(dataset: xr.Dataset) -> xr.Dataset | None:
    """The cube with each period as a number of seasons. None if the model has no seasons."""
    season = timing_of(outline_of(recorded_model(dataset.attrs))).period
    if season is None:
        return None
    names = [x.name for x in free_symbols(season) if x.name in dataset.variables]
    columns = xr.broadcast(*(dataset[name] for name in names)) or (xr.DataArray(0.0),)
    given = {name: one.to_numpy().ravel() for name, one in zip(names, columns, strict=False)}
    length = stacked([season], fixed_values(dataset) | given, columns[0].size)[0]
    lengths = xr.Variable(columns[0].dims, np.abs(length).reshape(columns[0].shape))
    return dataset.assign({MULTIPLE: dataset["period"].variable / lengths})


def season_palette() -> Palette:
    """The outcomes, with `oscillating` split by its period."""
    outcomes = palette_of("outcome")
    first = len(outcomes.labels)
    other, aperiodic = first + _MOST_MULTIPLE, first + _MOST_MULTIPLE + 1

    def classify(block: xr.Dataset) -> np.ndarray:
        codes, multiple = outcomes.codes(block), flat(block, MULTIPLE)
        whole = np.round(multiple)
        fits = (np.abs(multiple - whole) < _WHOLE) & (whole >= 1) & (whole <= _MOST_MULTIPLE)
        cycle = np.where(fits, first - 1 + whole, np.where(np.isnan(multiple), aperiodic, other))
        # With several starts, the period is that of the model's own.
        is_cycle = (codes == Outcome.oscillating) | (
            np.isin(codes, (Outcome.multistable, Outcome.endemic)) & np.isfinite(multiple)
        )
        return np.where(is_cycle, cycle, codes)

    multiples = range(1, _MOST_MULTIPLE + 1)
    colours = [*outcomes.colours, *_FIRST_COLOURS]
    colours[Outcome.failed] = FAILED_AMONG_COLOURS
    colours += [*_unlike([*colours, _OTHER, _APERIODIC]), _OTHER, _APERIODIC]
    labels = [f"{n} season{'s' * (n > 1)}" for n in multiples]
    return Palette(
        (*outcomes.variables, MULTIPLE),
        classify,
        [*outcomes.labels, *labels, "other period", "aperiodic"],
        colours,
        outcomes.undecided,
        outcomes.failed,
        "period",
    )


def _unlike(used: list[str]) -> list[str]:
    """A colour for each later multiple: the furthest from all that are in use."""
    choices = np.array(list(itertools.product(np.linspace(0.05, 0.95, 7), repeat=3)))
    taken, found = to_rgba_array(used)[:, :3], {}
    # Period doubling makes the multiples of four the commonest, so they choose first.
    for multiple in sorted(range(len(_FIRST_COLOURS), _MOST_MULTIPLE), key=lambda n: n % 4 != 3):
        best = choices[np.linalg.norm(choices[:, None] - taken, axis=2).min(axis=1).argmax()]
        taken, found[multiple] = np.r_[taken, [best]], to_hex(best)
    return [found[multiple] for multiple in sorted(found)]
