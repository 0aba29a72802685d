"""What a figure of a sweep will show. It is settled without reading any output."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from episweep.cube.datasets import fixed_values
from episweep.cube.schema import r0_name, recorded, recorded_model
from episweep.errors import InputError
from episweep.model.language.definition import Model
from episweep.outputs.names import listed_names
from episweep.plots.factors import MOST_NAMED, factor_of, factors_of, is_drawn, level_count
from episweep.plots.labels import Captions, label, number
from episweep.plots.palettes import CODED, Palette, palette_of
from episweep.plots.request import Request
from episweep.plots.seasons import season_palette, with_multiples
from episweep.plots.selection import chosen_outputs, held_text, nearest_index, sliced, with_entries
from episweep.plots.style import SERIES_COLOURS

MOST_PANELS = 12
STROBE, VISIT = "strobe_", "visit"
_PANELS_OF_A_LONG_AXIS = 6
_MOST_LISTED_PANELS = 24
# A longer table is drawn as a cloud of points, unless bars are asked for.
_MOST_SCENARIOS, _MOST_BARS = 40, 2000

Figure = Literal["curves", "map", "contour", "orbit", "scatter", "bars"]


@dataclass(frozen=True)
class View:
    """`axes` are those of a curve or a map, or the parameters of a scatter plot."""

    dataset: xr.Dataset
    outputs: list[str]
    palette: Palette
    figure: Figure = "bars"
    axes: tuple[str, ...] = ()
    # The dimension that has a panel for each place, and the one that has a curve for each.
    panel: str | None = None
    lines: str | None = None
    # What the figure says, and what the user is told, of choices that were made for them.
    remark: str = ""
    advice: str = ""

    @cached_property
    def model(self) -> Model:
        return recorded_model(self.dataset.attrs)

    @cached_property
    def captions(self) -> Captions:
        return Captions.of(self.dataset)

    @property
    def r0(self) -> str | None:
        name = r0_name(self.model)
        return name if name in self.dataset.data_vars else None

    @property
    def infected_outputs(self) -> list[str]:
        """The final value of each infected compartment, or their sum if they have strata."""
        names = _infected_outputs(self.dataset)
        return ["final_infected"] if _strata(self.dataset, names) else names

    @property
    def heading(self) -> str:
        until = recorded(self.dataset.attrs, "settings").get("until")
        ending = f"run to $t$ = {number(until)}" if until is not None else ""
        return "; ".join(filter(None, [held_text(self.dataset), ending, self.remark]))


def chosen_view(dataset: xr.Dataset, request: Request, is_unsettled: bool = False) -> View:
    """Raises InputError for all that cannot be drawn.

    If the runs ended before they settled, their outcomes say little, and an output is drawn.
    """
    request.require_kind("contour", "orbit", "bars")
    if dataset["outcome"].dtype.kind not in "iu" or not dataset["outcome"].size:
        raise InputError(
            "The Dataset is empty, or its outcomes are masked. Select points with sel or isel."
        )
    named = _named_outputs(dataset, request)
    coded = [name for name in named if name in CODED]
    if coded and len(named) > 1:
        raise InputError(f"{coded[0]} is drawn by itself. Give --of one output.")
    dataset, listed = sliced(dataset, request.at)
    dataset = with_all_infected(_without_lone_values(dataset))
    view = View(dataset, [] if coded else named, palette_of(coded[0] if coded else "outcome"))
    free = list(map(str, dataset["outcome"].dims))
    grid = [name for name in free if _is_axis(dataset, name)]
    scenarios = [name for name in free if name not in grid and _is_named(dataset, name)]
    is_sampled = len(grid) + len(scenarios) < len(free)
    if not named and (not free or (is_unsettled and not scenarios)):
        is_curve = len(free) == len(grid) == 1
        each = _infected_outputs(dataset) if not free else ["final_infected"] * (not is_curve)
        outputs = [x for x in kept_outputs(dataset) or each if x in dataset]
        view = dataclasses.replace(view, outputs=outputs[: 1 if free else None])
    groups = [*_strata(dataset, view.outputs), *scenarios]
    if not free and not groups:
        raise InputError(
            "A single point makes no figure. Leave an axis to draw along (--vary, and not --at), "
            "or draw its time course with `episweep simulate`."
        )

    is_orbit = any(VISIT in dataset[name].dims for name in view.outputs)
    if not is_orbit and (request.kind == "bars" or _suits_bars(dataset, groups, grid, request)):
        return _bar_view(view, [*_strata(dataset, view.outputs), *free])
    if not is_sampled and grid:
        listed = [name for name in listed if name in grid]
        return _grid_view(view, grid, groups, listed, "orbit" if is_orbit else request.kind)
    if request.kind or is_orbit:
        raise InputError(
            f"This figure ({request.kind or 'orbit'}) needs a grid. Give --vary a number of "
            "points, as k=0:1:100, and hold any samples with --at sample=0."
        )
    return _scatter_view(view)


def _named_outputs(dataset: xr.Dataset, request: Request) -> list[str]:
    advice = "Outputs such as peak_I are stored by `run --keep`."
    if request.kind == "orbit":
        strobes = [str(name) for name, one in dataset.data_vars.items() if VISIT in one.dims]
        if request.of is None:
            named = strobes[:1]
        else:
            given = listed_names(request.of)
            named = chosen_outputs(
                dataset, [STROBE + x if STROBE + x in strobes else x for x in given]
            )
        if not named or not set(named) <= set(strobes):
            raise InputError(
                "An orbit diagram shows an output such as strobe_I. Store one with "
                "`run --keep strobe_I`, and name it with --of."
            )
        return named
    named = chosen_outputs(dataset, request.of, advice)
    if request.kind == "contour":
        named = named or chosen_outputs(dataset, "R0", "Choose another with --of.")
        if named[0] in CODED:
            raise InputError(f"{named[0]} has no contours. Give --of a number, such as R0.")
    return named


def _without_lone_values(dataset: xr.Dataset) -> xr.Dataset:
    """An axis of one value counts as held, unless it is all that there is to draw along."""
    sizes = dataset["outcome"].sizes
    lone = [name for name, size in sizes.items() if size == 1]
    return dataset.isel(dict.fromkeys(lone[len(lone) == len(sizes) :], 0))


def kept_outputs(dataset: xr.Dataset) -> list[str]:
    """Those that the run was asked to keep, which are what it was run for."""
    kept = recorded(dataset.attrs, "settings").get("keep") or ()
    return [name for name in kept if name in dataset and VISIT not in dataset[name].dims]


def _infected_outputs(dataset: xr.Dataset) -> list[str]:
    infected = recorded(dataset.attrs, "model").get("infected", ())
    names = dict.fromkeys(f"final_{name.partition('[')[0]}" for name in infected)
    return [name for name in names if name in dataset.data_vars]


def with_all_infected(dataset: xr.Dataset) -> xr.Dataset:
    """Add the sum of the infected compartments, which is computed only if it is drawn."""
    infected = recorded(dataset.attrs, "model").get("infected", ())
    names = [f"final_{name}" for name in infected]
    entries = with_entries(dataset, names)
    if "final_infected" in dataset or not (names := [name for name in names if name in entries]):
        return dataset
    parts = [entries[x].chunk().sum(_strata(entries, [x]), skipna=False) for x in names]
    units = {entries[name].attrs.get("units", "") for name in names}
    total = sum(parts[1:], parts[0]).drop_attrs(deep=False)
    return dataset.assign(final_infected=total.assign_attrs(units=units.pop() * (not units)))


def _strata(dataset: xr.Dataset, outputs: list[str]) -> list[str]:
    """The dimensions that some outputs have beyond those of the points."""
    found = dict.fromkeys(str(name) for output in outputs for name in dataset[output].dims)
    return [name for name in found if name not in (*dataset["outcome"].dims, VISIT)]


def _is_axis(dataset: xr.Dataset, name: str) -> bool:
    if name not in dataset.coords or dataset[name].dtype.kind not in "iuf":
        return False
    return name != "sample" or "scale" in dataset[name].attrs  # else it numbers the samples


def _is_named(dataset: xr.Dataset, name: str) -> bool:
    factor = factor_of(dataset, name) if dataset.sizes[name] <= _MOST_SCENARIOS else None
    return bool(factor and factor.is_named and len(factor) == dataset.sizes[name])


def _suits_bars(dataset: xr.Dataset, groups: list[str], grid: list[str], request: Request) -> bool:
    """Whether there are names to stand the bars on, and few enough bars to a name."""
    beside = np.prod([dataset.sizes[name] for name in (*groups[1:], *grid)], dtype=float)
    return bool(groups) and not request.kind and (beside <= len(SERIES_COLOURS) or not grid)


def _bar_view(view: View, dimensions: list[str]) -> View:
    dataset = view.dataset
    told = [name for name in dimensions if not is_drawn(dataset, name)]
    is_short = all(dataset.sizes[name] <= _MOST_BARS for name in told if name in dataset.coords)
    factors = sorted(factors_of(dataset, told), key=len) if is_short else []
    if is_short and not factors:
        raise InputError("Bars compare scenarios. Add some, with --points or a list in --vary.")
    if not is_short or len(factors[-1]) > _MOST_BARS or level_count(factors[:-1]) > MOST_NAMED:
        raise InputError(
            f"There are too many bars to draw. Hold some of {', '.join(told)} with --at."
        )
    if len(view.outputs) > MOST_PANELS:
        raise InputError(f"A figure holds up to {MOST_PANELS} outputs. Choose fewer with --of.")
    return view


def _scatter_view(view: View) -> View:
    dataset = view.dataset
    if strata := _strata(dataset, view.outputs):
        raise InputError(
            f"A scatter plot shows one group of {view.outputs[0]}. Choose it with --at "
            f"{strata[0]}={dataset[strata[0]].to_numpy()[0]}, or hold the grid's axes with --at."
        )
    points = set(dataset["outcome"].dims)
    numeric = [
        str(name)
        for name, one in dataset.coords.items()
        if one.ndim and set(one.dims) <= points and _is_axis(dataset, str(name))
    ]
    if not numeric:
        raise InputError("The Dataset has lost its coordinates. Select without drop=True.")
    _require_one(view.outputs, "scatter plot")
    # A table may have a column that is the same in every row.
    moving = [x for x in numeric if dataset[x][:10_000].min() < dataset[x][:10_000].max()]
    moving += [x for x in numeric if x not in moving and dataset[x].size > 10_000]
    axes = tuple(name for name in numeric if name in moving or not moving)
    return dataclasses.replace(view, figure="scatter", axes=axes)


def _require_one(outputs: list[str], figure: str) -> None:
    if len(outputs) > 1:
        raise InputError(f"A {figure} shows one output, and --of names {len(outputs)}. Keep one.")


def _grid_view(
    view: View, grid: list[str], groups: list[str], listed: list[str], kind: str | None
) -> View:
    dataset = view.dataset
    if len(listed) > 1:
        raise InputError(
            f"--at lists several values of both {listed[0]} and {listed[1]}. Panels run over one "
            "axis, so give the other one value."
        )
    listed = listed if len(grid) > 1 else []
    # The first axes are drawn, unless they have so few values that they serve better as panels.
    ranked = sorted(
        (name for name in grid if name not in listed),
        key=lambda name: -min(dataset.sizes[name], MOST_PANELS + 1),
    )
    axes = tuple(name for name in grid if name in ranked[: 1 if kind == "orbit" else 2])
    if kind == "contour" and (len(axes) < 2 or min(dataset.sizes[name] for name in axes) < 2):
        raise InputError("Contours need two axes. Vary a second parameter, or drop --kind.")
    figure: Figure = "curves" if len(axes) == 1 else "map"
    figure = "orbit" if kind == "orbit" else "contour" if kind == "contour" else figure
    lines = groups[0] if figure == "curves" and groups else None
    if lines or figure != "curves":
        _require_one(view.outputs, "map" if len(axes) == 2 else "figure of this kind")
    view = dataclasses.replace(view, figure=figure, axes=axes, lines=lines)
    if lines and not view.outputs:
        view = dataclasses.replace(view, outputs=(kept_outputs(dataset) or ["final_infected"])[:1])
        groups = list(dict.fromkeys([*groups, *_strata(dataset, view.outputs)]))
    if figure == "map" and view.outputs == ["period"] and (seasonal := with_multiples(dataset)):
        view = dataclasses.replace(view, dataset=seasonal, outputs=[], palette=season_palette())
    others = [name for name in (*listed, *groups, *ranked) if name not in (*axes, lines)]
    return _in_panels(view, others, bool(listed), groups)


def _in_panels(view: View, others: list[str], is_listed: bool, groups: list[str]) -> View:
    """Give the first of the other dimensions panels, and hold the rest."""
    dataset, remark, advice = view.dataset, "", []
    panel, *rest = others or [""]
    if rest:
        defaults = fixed_values(dataset)
        places = {
            name: nearest_index(dataset[name], defaults.get(name, float(dataset[name].median())))
            for name in rest
            if name not in groups
        }
        dataset = dataset.isel(dict.fromkeys(rest, 0) | places)
        held = " ".join(f"--at {name}={_shown(dataset, name)}" for name in rest)
        advice.append(f"The figure shows one slice of the cube: {held}. Choose another with --at.")
    count = dataset.sizes.get(panel, 1)
    if is_listed and count > _MOST_LISTED_PANELS:
        raise InputError(f"--at asks for {count} panels. List {_MOST_LISTED_PANELS} at most.")
    if count > (_MOST_LISTED_PANELS if is_listed or panel in groups else MOST_PANELS):
        spread = np.linspace(0, count - 1, _PANELS_OF_A_LONG_AXIS).round().astype(int)
        order = np.arange(count) if panel in groups else dataset[panel].to_numpy().argsort()
        dataset = dataset.isel({panel: order[spread]})
        remark = f"{len(spread)} of {count:,} values of {label(panel)}"
        advice.append(
            f"The figure shows {len(spread)} of the {count:,} values of {panel}. Choose others "
            f"with --at {panel}=A,B,C."
        )
    return dataclasses.replace(
        view, dataset=dataset, panel=panel or None, remark=remark, advice=" ".join(advice)
    )


def _shown(dataset: xr.Dataset, name: str) -> str:
    value = dataset[name].to_numpy().item() if name in dataset.coords else 0
    return f"{value:g}" if isinstance(value, float) else str(value)
