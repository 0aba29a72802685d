"""What a page shows, as plain data for its script. Arrays are little-endian, in base64."""

import base64
import math
from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np
import xarray as xr

from episweep.cube.datasets import varied_names
from episweep.cube.overview import count_outcome, unfinished_text
from episweep.cube.schema import r0_name, recorded, recorded_model
from episweep.names import GREEK, split_greek
from episweep.outcomes import Outcome
from episweep.plots.labels import Captions
from episweep.plots.page.command import Command, simulating_command
from episweep.plots.page.thinning import Cells, choose_cells, fitting_shape
from episweep.plots.palettes import CODED, Palette, palette_of
from episweep.plots.seasons import MULTIPLE, season_palette, with_multiples
from episweep.plots.selection import is_log
from episweep.plots.view import VISIT

# A screen shows no more along an axis, and a browser draws no more dots with ease.
_LONGEST_AXIS, _MOST_DOTS, _MOST_CELLS_WITH_DOTS = 1000, 10_000, 100_000
_MOST_NAMED = 200
_LONGEST_TEXT = 200


class Dimension(TypedDict):
    name: str
    size: int
    texts: NotRequired[list[str]]


class Axis(TypedDict):
    name: str
    label: str
    dimension: int
    isGrid: bool
    log: bool
    # Whether --set takes it.
    isValue: bool
    # At each place of the dimension, and if that is thinned, at each cell's own point.
    values: str
    exact: NotRequired[str]


class Output(TypedDict):
    name: str
    label: str
    type: str
    values: str
    groups: list[Dimension]
    # The label and the colour of each code.
    classes: NotRequired[list[tuple[str, str]]]


class Content(TypedDict):
    title: str
    description: str
    equations: list[str]
    notes: list[str]
    dimensions: list[Dimension]
    axes: list[Axis]
    outputs: list[Output]
    # At the middle of each cell, so that thinning leaves the curve R0 = 1 smooth.
    r0: str | None
    command: Command


def content_of(dataset: xr.Dataset, room: int) -> Content:
    """The content, whose arrays take about `room` bytes at most before they are coded."""
    model, captions = recorded_model(dataset.attrs), Captions.of(dataset)
    sizes = {str(name): size for name, size in dataset["outcome"].sizes.items()}
    numbers = [
        one
        for one in dataset.data_vars.values()
        if one.dtype.kind == "f" and set(sizes) <= set(one.dims) and VISIT not in one.dims
    ]
    coordinates = [
        one
        for one in dataset.coords.values()
        if one.dtype.kind in "iuf" and one.ndim == 1 and one.dims[0] in sizes
    ]
    palettes = {name: palette_of(name) for name in CODED if name in dataset}
    if "period" in dataset and (seasonal := with_multiples(dataset)):
        dataset, palettes = seasonal, palettes | {MULTIPLE: season_palette()}

    each = sum(4 * one.size // dataset["outcome"].size for one in numbers)
    grid = [str(one.name) for one in coordinates if one.name in sizes]
    longest = {
        name: _LONGEST_AXIS if name in grid and len(sizes) > 1 else _MOST_DOTS for name in sizes
    }
    each += len(palettes) + 4  # the codes, and R0 at the middles
    if dataset["outcome"].size * each > room or len(grid) < len(sizes):
        each += 8 * len(coordinates)  # those of each chosen point
    most = room // each if len(grid) == len(sizes) else min(room // each, _MOST_CELLS_WITH_DOTS)
    shape = fitting_shape(sizes, longest, most)
    orders = {
        x: np.argsort(dataset[x].to_numpy()) if x in grid else np.arange(sizes[x]) for x in sizes
    }
    rarest = palettes.get(MULTIPLE, palettes["outcome"])
    cells = choose_cells(dataset, orders, shape, rarest)

    is_done = cells.at_chosen(dataset["outcome"]) != Outcome.pending
    outputs = [_coded(name, palette, dataset, cells) for name, palette in palettes.items()]
    outputs[1:1] = [
        Output(
            name=str(one.name),
            label=_caption(captions, str(one.name)),
            type="f4",
            values=_packed(np.where(is_done, cells.at_chosen(one).T, np.nan).T, "f4"),
            groups=[_dimension(dataset, str(x), None) for x in one.dims if x not in sizes],
        )
        for one in numbers
    ]
    r0 = dataset.get(r0_name(model))  # it may be an axis, or left out
    r0 = r0 if r0 is not None and r0.ndim else None
    return {
        "title": model.name,
        "description": model.description,
        "equations": list(_equations(dataset)),
        "notes": list(_notes(dataset, shape)),
        "dimensions": [_dimension(dataset, name, cells.middles[name]) for name in sizes],
        "axes": [_axis(one, dataset, cells, captions) for one in coordinates],
        "outputs": outputs,
        "r0": None if r0 is None else _packed(cells.at_middles(r0), "f4"),
        "command": simulating_command(dataset),
    }


def _packed(values: np.ndarray, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, f"<{kind}").data).decode()


def _caption(captions: Captions, name: str) -> str:
    greek = split_greek(name)
    symbol = GREEK[greek[0]] + name.removeprefix(greek[0]) if greek else name
    words, unit = captions.labels.get(name.partition("[")[0], ""), captions.unit(name)
    symbol = "" if captions.says(name) else symbol
    return (f"{words} {symbol}".strip() + f" ({unit})" * bool(unit))[:_LONGEST_TEXT]


def _dimension(dataset: xr.Dataset, name: str, places: np.ndarray | None) -> Dimension:
    """With the labels of its places, if it has a few, and they are all on the page."""
    size = dataset.sizes[name]
    found = Dimension(name=name, size=size if places is None else len(places))
    labels = [x for x in dataset.coords.values() if x.dims == (name,) and x.dtype.kind in "OUT"]
    if labels and (places is None or len(places) == size <= _MOST_NAMED):
        rows = zip(*(one.to_numpy() for one in labels), strict=True)
        found["texts"] = [
            ", ".join(filter(None, dict.fromkeys(map(str, row))))[:_LONGEST_TEXT] for row in rows
        ]
    return found


def _axis(coordinate: xr.DataArray, dataset: xr.Dataset, cells: Cells, captions: Captions) -> Axis:
    name, dimension = str(coordinate.name), str(coordinate.dims[0])
    middles = cells.middles[dimension]
    axis = Axis(
        name=name,
        label=_caption(captions, name),
        dimension=list(cells.middles).index(dimension),
        isGrid=name == dimension,
        log=is_log(coordinate),
        isValue=name in varied_names(dataset),
        values=_packed(coordinate.variable[middles].to_numpy(), "f8"),
    )
    if len(middles) < dataset.sizes[dimension]:
        axis["exact"] = _packed(cells.at_chosen(coordinate), "f8")
    return axis


def _coded(name: str, palette: Palette, dataset: xr.Dataset, cells: Cells) -> Output:
    block = {x: ("cell", cells.at_chosen(dataset[x])) for x in palette.read_from(dataset)}
    return Output(
        name=name,
        label=name,
        type="u1",
        values=_packed(palette.codes(xr.Dataset(block)), "u1"),
        groups=[],
        classes=list(zip(palette.labels, palette.colours, strict=True)),
    )


def _equations(dataset: xr.Dataset) -> Iterator[str]:
    """As they were typed, and then the values that are the same at every point."""
    model = recorded(dataset.attrs, "model")
    yield from (f"d{name}/dt = {text}" for name, text in model.get("equations", {}).items())
    yield from (f"{name}: {text}" for name, text in model.get("flows", {}).items())
    yield from (f"{name} = {text}" for name, text in model.get("let", {}).items())
    for event in model.get("events", ()):
        timing = ", ".join(f"{key} {one}" for key, one in event.items() if key != "set")
        yield f"{timing}: " + ", ".join(f"{x} becomes {text}" for x, text in event["set"].items())
    yield from (f"{name} is a series of data over time" for name in model.get("series", ()))
    values = model.get("parameters", {}) | recorded(dataset.attrs, "space").get("set", {})
    values |= {name: one.item() for name, one in dataset.coords.items() if not one.ndim}
    yield ""
    yield ", ".join(
        f"{name} = {value:.6g}" if isinstance(value, int | float) else f"{name} = {value}"
        for name, value in values.items()
        if isinstance(value, int | float | str)
        and not (name in dataset.variables and dataset[name].ndim)
    )


def _notes(dataset: xr.Dataset, shape: dict[str, int]) -> Iterator[str]:
    points, cells = dataset["outcome"].size, math.prod(shape.values())
    if cells < points:
        yield (
            f"Thinned: this page holds {cells:,} of the cube's {points:,} points. Rare outcomes "
            "are kept, so they look commoner than they are."
        )
    if (until := recorded(dataset.attrs, "settings").get("until")) is not None:
        yield f"Each point was run to t = {until:g}."
    if pending := count_outcome(dataset, Outcome.pending):
        yield unfinished_text(pending, points)
