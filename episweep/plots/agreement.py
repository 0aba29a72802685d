"""Where the points of a check agree and disagree with its claims."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D

from episweep.analysis.check.findings import Verdict
from episweep.cube.schema import recorded
from episweep.errors import InputError, quoted, suggest
from episweep.model.language.build import number
from episweep.names import canonical
from episweep.options import ByName, Names
from episweep.plots import canvas, labels
from episweep.plots.request import Request
from episweep.plots.scales import use_log
from episweep.plots.style import INK

_COLOURS = {
    Verdict.agree: "#94D2BD",
    Verdict.pending: "#F4F4F4",
    Verdict.undecided: "#8C8C8C",
    Verdict.disagree: "#B2182B",
}
_R0 = "R0"
# A map has no more cells along an axis than a screen can show.
_CELLS = 400


def choose_view(
    varied: Sequence[str], axes: Sequence[str], of: Names | None, at: ByName | None
) -> tuple[list[str], dict[str, float]]:
    """The checked names to draw against, if any are asked for, and the values to hold."""
    if not isinstance(at, Mapping | None):
        raise InputError(f"at must map names to values, as in {{'k': 0.3}}, not {quoted(at)}.")
    held = {canonical(str(name)): number(x, f"--at {name}") for name, x in (at or {}).items()}
    for name in held:
        if name not in axes:
            raise InputError(f"--at takes a grid axis, not {quoted(name)}. {suggest(name, axes)}")
    listed = of if isinstance(of, list | tuple) else [] if of in (None, "verdict") else [of]
    names = [canonical(name) for text in listed for name in str(text).split(",")]
    choices = [name for name in (*varied, _R0) if name not in held]
    for name in names:
        if name not in choices:
            raise InputError(
                f"A check cannot be drawn over {quoted(name)}. {suggest(name, choices)}"
            )
    if len(names) > 2 or len(set(names)) < len(names):
        raise InputError("A check is drawn over one or two names, as in --of k,sigma.")
    return names, held


def draw(dataset: xr.Dataset, request: Request) -> list[Axes]:
    """A map of a grid, or a scatter of samples, over the names in `of` or else the most telling."""
    request.require_kind()
    varied = dataset["parameter"].values.tolist()
    table = dict(zip(varied, dataset["shown_point"].values.T, strict=True))
    grid = _grid(dataset)
    axes = list(dataset.attrs["axes"].split())
    names, held = choose_view(varied, axes, request.of, request.at)
    kept = np.ones(dataset.sizes["shown"], bool)
    for name, wanted in held.items():
        values = table[name] if grid is None else grid[name].values
        held[name] = values[np.abs(values - wanted).argmin()] if len(values) else wanted
        kept &= table[name] == held[name]
    verdicts = dataset["shown_verdict"].values
    if not names:
        moving = [x for x in varied if x not in held and (x in axes or len(set(table[x])) > 1)]
        if grid is not None:
            lengths = grid.sizes
            longest = sorted(moving, key=lambda name: -lengths.get(name, 0))[:2]
            moving = [name for name in moving if name in longest]
        names = _most_telling({name: table[name] for name in moving}, verdicts) or [_R0]
    table = {_R0: dataset["shown_R0"].values} | table

    panel = canvas.take_axes(request)
    remarks = [labels.values_label(held)]
    if grid is not None and len(names) == 2 and set(names) <= set(grid.dims):
        grid = grid.isel({x: int(np.abs(grid[x].values - y).argmin()) for x, y in held.items()})
        if others := [x for x in grid.dims if x not in names and grid.sizes[x] > 1]:
            remarks.append(f"worst over {', '.join(map(labels.label, others))}")
        drawn = _draw_map(panel, grid, names)
    else:
        height = table[names[1]] if len(names) == 2 else dataset["shown_infected"].values
        drawn = _draw_scatter(panel, table[names[0]][kept], height[kept], verdicts[kept])
        if kept.sum() < dataset["points"] - dataset["pending"] and not held:
            remarks.append("a sample of the points of each kind")
    _finish(panel, dataset, names, drawn, remarks)
    return [panel]


def _grid(dataset: xr.Dataset) -> xr.DataArray | None:
    """The map of verdicts, with its axes in order and under their parameters' own names."""
    if "verdict" not in dataset:
        return None
    grid = dataset["verdict"].reset_coords(drop=True)
    grid = grid.rename({x: grid[x].attrs["parameter"] for x in grid.dims})
    return grid.sortby(list(grid.dims))


def _most_telling(columns: dict[str, np.ndarray], verdicts: np.ndarray) -> list[str]:
    """The two parameters whose values differ most between the disagreeing points and the rest."""
    wrong = verdicts == Verdict.disagree

    def contrast(name: str) -> float:
        if wrong.all() or not wrong.any():
            return 0.0
        one, other = np.sort(columns[name][wrong]), np.sort(columns[name][~wrong])
        below = [np.searchsorted(x, columns[name], "right") / len(x) for x in (one, other)]
        return float(np.abs(below[0] - below[1]).max())

    best = sorted(columns, key=contrast, reverse=True)[:2]
    return [name for name in columns if name in best]


def _draw_map(panel: Axes, grid: xr.DataArray, names: list[str]) -> set[int]:
    grid = grid.max([name for name in grid.dims if name not in names]).transpose(*names)
    cells, edges = grid.values, []
    for axis, name in enumerate(names):
        firsts = np.arange(0, grid.sizes[name], -(-grid.sizes[name] // _CELLS))
        cells = np.maximum.reduceat(cells, firsts, axis=axis)
        every = _edges(grid[name].values, grid[name].attrs.get("scale") == "log")
        edges.append(every[[*firsts, -1]])
    colours = ListedColormap([_COLOURS[verdict] for verdict in Verdict])
    panel.pcolormesh(*edges, cells.T, cmap=colours, vmin=-0.5, vmax=3.5, rasterized=True)
    # A lone cell of a fine map is too small to see.
    wrong = np.nonzero(cells == Verdict.disagree)
    if 0 < len(wrong[0]) <= cells.size / 1000:
        x, y = ((edge[:-1] + edge[1:])[i] / 2 for edge, i in zip(edges, wrong, strict=True))
        panel.scatter(x, y, s=5, color=_COLOURS[Verdict.disagree], linewidths=0)
    return set(np.unique(cells).tolist())


def _edges(centres: np.ndarray, log: bool) -> np.ndarray:
    if log:
        return np.asarray(np.exp(_edges(np.log(centres), False)))
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1))
    padded = np.concatenate([2 * centres[:1] - centres[1], centres, 2 * centres[-1:] - centres[-2]])
    return np.asarray((padded[:-1] + padded[1:]) / 2)


def _draw_scatter(panel: Axes, x: np.ndarray, y: np.ndarray, verdicts: np.ndarray) -> set[int]:
    size = float(np.clip(6000 / max(len(x), 1), 4, 24))
    for verdict in Verdict:
        chosen, colour = verdicts == verdict, _COLOURS[verdict]
        panel.scatter(x[chosen], y[chosen], s=size, color=colour, linewidths=0, rasterized=True)
    return set(np.unique(verdicts).tolist())


def _finish(
    panel: Axes, dataset: xr.Dataset, names: list[str], drawn: set[int], remarks: list[str]
) -> None:
    scales = dict(zip(dataset["parameter"].values, dataset["parameter_scale"].values, strict=True))
    r0 = dataset["shown_R0"].values[dataset["shown_R0"].values > 0]
    scales.setdefault(_R0, "log" if len(r0) and r0.max() > 30 * r0.min() else "linear")
    several = recorded(dataset.attrs, "settings").get("starts", 1) > 1
    panel.set_ylabel("final infected" + ", from the given start" * several)
    for side, name in zip("xy", names, strict=False):
        panel.set(**{f"{side}label": labels.Captions.of(dataset).axis(name)})
        low, high = getattr(panel.dataLim, f"interval{side}")
        if scales[name] == "log" and 0 < low < high < np.inf:
            use_log(panel, side, low, high)
        if name == _R0 and name not in dataset["parameter"]:
            (panel.axvline if side == "x" else panel.axhline)(1, color=INK, lw=0.7, ls=":")

    handles = [
        Line2D([], [], ls="", marker="s", ms=8, mew=0.4, mec=INK, color=_COLOURS[verdict])
        for verdict in Verdict
    ]
    for handle, verdict in zip(handles, Verdict, strict=True):
        handle.set_label(f"{verdict.name} ({int(dataset[verdict.name]):,})")
    shown = [x for x in Verdict if x in drawn or x == Verdict.disagree or dataset[x.name] > 0]
    canvas.add_legend([panel], [handles[verdict] for verdict in shown])
    claims = [f"Claim: {labels.plain(text, 64)}" for text in dataset["claim"].values]
    claims[3:] = [f"and {len(claims) - 3} more"] * (len(claims) > 3)
    remark = "; ".join(filter(None, remarks))
    canvas.add_heading([panel], "\n".join([*claims, remark]).rstrip())
