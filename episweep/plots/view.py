"""What a figure of a sweep will show. It is settled without reading any output."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from episweep.cube.datasets import fixed_values
from episweep.cube.schema import r0_name, recorded, recorded_model
from episweep.errors import InputError
from episweep.model.language.definition import Model
from episweep.options import ByName, Names
from episweep.plots.labels import label, number
from episweep.plots.palettes import CODED, Palette, palette_of
from episweep.plots.selection import chosen_outputs, held_text, nearest_index, sliced

MOST_PANELS = 12
_PANELS_OF_A_LONG_AXIS = 6
_MOST_LISTED_PANELS = 24


@dataclass(frozen=True)
class View:
    """`axes` are those of a curve or a map, or the parameters of a scatter plot."""

    dataset: xr.Dataset
    outputs: list[str]
    palette: Palette
    axes: list[str]
    sampled: bool = False
    panel: str | None = None
    # What the figure says, and what the user is told, of choices that were made for them.
    remark: str = ""
    advice: str = ""

    @cached_property
    def model(self) -> Model:
        return recorded_model(self.dataset.attrs)

    @property
    def r0(self) -> str | None:
        name = r0_name(self.model)
        return name if name in self.dataset.data_vars else None

    @property
    def infected_outputs(self) -> list[str]:
        names = (f"final_{name}" for name in self.model.infected)
        return [name for name in names if name in self.dataset.data_vars]

    @property
    def heading(self) -> str:
        until = recorded(self.dataset.attrs, "settings").get("until")
        ending = f"run to $t$ = {number(until)}" if until is not None else ""
        return "; ".join(filter(None, [held_text(self.dataset), ending, self.remark]))


def choose_view(dataset: xr.Dataset, of: Names | None, at: ByName | None) -> View:
    """Raises InputError for all that cannot be drawn."""
    if dataset["outcome"].dtype.kind not in "iu" or not dataset["outcome"].size:
        raise InputError(
            "The Dataset is empty, or its outcomes are masked. Select points with sel or isel."
        )
    named = chosen_outputs(dataset, of, "Outputs such as peak_I are stored by `run --keep`.")
    coded = [name for name in named if name in CODED]
    if coded and len(named) > 1:
        raise InputError(f"{coded[0]} is drawn by itself. Give --of one output.")
    outputs = [] if coded else named
    palette = palette_of(coded[0] if coded else "outcome")
    dataset, listed = sliced(dataset, at)
    sizes = {str(name): size for name, size in dataset["outcome"].sizes.items()}
    if not sizes:
        raise InputError(
            "A single point makes no figure. Leave an axis to draw along (--vary, and not --at), "
            "or draw its time course with `episweep simulate`."
        )
    if any(size > 1 for size in sizes.values()):
        dataset = dataset.isel({name: 0 for name, size in sizes.items() if size == 1})
    else:
        dataset = dataset.isel(dict.fromkeys(list(sizes)[1:], 0))
    free = [name for name in sizes if name in dataset.dims]
    numeric = [
        str(name) for name, one in dataset.coords.items() if one.ndim and one.dtype.kind in "iuf"
    ]
    if "sample" in numeric and "scale" not in dataset["sample"].attrs:
        numeric.remove("sample")  # it numbers the samples, and is no parameter
    if all(name in numeric for name in free):
        return _grid_view(dataset, outputs, palette, free, listed)
    if not numeric:
        raise InputError("The Dataset has lost its coordinates. Select without drop=True.")
    _require_one(outputs, "scatter plot")
    return View(dataset, outputs, palette, numeric, sampled=True)


def _require_one(outputs: list[str], figure: str) -> None:
    if len(outputs) > 1:
        raise InputError(f"A {figure} shows one output, and --of names {len(outputs)}. Keep one.")


def _grid_view(
    dataset: xr.Dataset, outputs: list[str], palette: Palette, free: list[str], listed: list[str]
) -> View:
    if len(listed) > 1:
        raise InputError(
            f"--at lists several values of both {listed[0]} and {listed[1]}. Panels run over one "
            "axis, so give the other one value."
        )
    listed = listed if len(free) > 1 else []
    # The first axes are drawn, unless they have so few values that they serve better as panels.
    ranked = sorted(
        (name for name in free if name not in listed),
        key=lambda name: -min(dataset.sizes[name], MOST_PANELS + 1),
    )
    axes = [name for name in free if name in ranked[:2]]
    if len(axes) == 2:
        _require_one(outputs, "map")
    panel, *rest = [*listed, *ranked[2:]] or [""]
    remark, advice = "", []
    if rest:
        defaults = fixed_values(dataset)
        places = {
            name: nearest_index(dataset[name], defaults.get(name, float(dataset[name].median())))
            for name in rest
        }
        dataset = dataset.isel(places)
        held = " ".join(f"--at {name}={float(dataset[name]):g}" for name in rest)
        advice.append(f"The figure shows one slice of the cube: {held}. Choose another with --at.")
    count = dataset.sizes.get(panel, 1)
    if listed and count > _MOST_LISTED_PANELS:
        raise InputError(f"--at asks for {count} panels. List {_MOST_LISTED_PANELS} at most.")
    if not listed and count > MOST_PANELS:
        spread = np.linspace(0, count - 1, _PANELS_OF_A_LONG_AXIS).round().astype(int)
        dataset = dataset.isel({panel: dataset[panel].to_numpy().argsort()[spread]})
        remark = f"{len(spread)} of {count:,} values of {label(panel)}"
        advice.append(
            f"The figure shows {len(spread)} of the {count:,} values of {panel}. Choose others "
            f"with --at {panel}=A,B,C."
        )
    return View(dataset, outputs, palette, axes, False, panel or None, remark, " ".join(advice))
