"""A threshold map of each model, with the boundary that its dynamics give."""

from typing import NamedTuple

import xarray as xr
from lab import Lab, options, study
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from page import paragraph, table

import episweep

_MARKS = {"invasion": ("o", "white"), "eradication": ("s", "black")}
_MARKS_TO_A_LINE = 14


class Map(NamedTuple):
    cube: xr.Dataset
    edges: xr.Dataset


def measure(lab: Lab, model: str) -> Map:
    cube = lab.sweep(f"{model}/map")
    along, across = options(study(f"{model}/map"))["vary"]
    ends = cube[along].values[[0, -1]].tolist()
    return Map(cube, episweep.boundary(model, {along: tuple(ends)}, {across: cube[across].values}))


def draw(found: Map, ax: Axes) -> None:
    episweep.plot(found.cube, ax=ax)
    ax.get_legend().set_loc("upper left")
    (across,) = found.edges.invasion.dims
    step = max(1, found.edges.sizes[across] // _MARKS_TO_A_LINE)
    edges = found.edges.isel({across: slice(step // 2, None, step)})
    distinct = edges.eradication.where(edges.eradication != edges.invasion)
    for name, values in (("invasion", edges.invasion), ("eradication", distinct)):
        marker, fill = _MARKS[name]
        ax.plot(values, edges[across], marker, mfc=fill, mec="black", ms=4.5, zorder=5)


def section(lab: Lab, maps: dict[str, Map]) -> list[str]:
    figure = Figure(figsize=(11, 11), layout="constrained")
    rows = []
    for (model, found), ax in zip(maps.items(), figure.subplots(3, 2).flat, strict=True):
        draw(found, ax)
        ax.set_title(model)
        result = episweep.check(found.cube)
        counts = (f"{int(result[name]):,}" for name in ("agree", "disagree", "undecided"))
        gap = float(abs(found.edges.invasion_R0 - 1).max())
        error = "under 1e-6" if gap < 1e-6 else f"{gap:.1e}"
        lowest = float(found.edges.eradication_R0.min())
        rows.append((f"`{model}`", *counts, error, f"{lowest:.3f}"))
    lab.save(figure, "thresholds")
    header = (
        "Model",
        "Agree",
        "Disagree",
        "Undecided",
        "R0 − 1 at invasion",
        "Least R0 at eradication",
    )
    return [
        "## Threshold maps",
        paragraph(
            """The colours are simulated outcomes, and the dashed line is R0 = 1. The marks are
            measured from the dynamics alone: circles where a seed starts to grow (invasion), and
            squares where an established infection collapses (eradication), if that is elsewhere.
            The table counts the points that persist just where R0 > 1, and gives the worst R0 along
            each boundary."""
        ),
        lab.publish("thresholds", "Threshold maps of the six models"),
        table(header, rows),
    ]
