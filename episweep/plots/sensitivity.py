"""Figures of sensitivity indices: tornadoes, bars with intervals, and curves over time."""

import textwrap
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import BarContainer
from matplotlib.ticker import PercentFormatter

from episweep.cube.datasets import loaded
from episweep.errors import InputError, choose, quoted, suggest
from episweep.model.language.build import number as parse_number
from episweep.names import canonical
from episweep.options import ByName, Names
from episweep.plots.canvas import add_heading, add_legend, take_panels
from episweep.plots.labels import Captions, label, number, plain, values_label
from episweep.plots.request import Request
from episweep.plots.style import DASHES, INK, SERIES_COLOURS

_AXIS_LABELS = {
    "relative_change": "change in output",
    "elasticity": "elasticity",
    "ST": "total Sobol index",
    "S1": "first-order Sobol index",
    "prcc": "PRCC",
    "mu_star": r"mean absolute effect $\mu^*$",
    "sigma": r"spread of the effects $\sigma$",
    "mu": r"mean effect $\mu$",
}
# Indices that share a bar chart: its axis, and their names in its legend.
_PAIRS = {
    ("ST", "S1"): ("Sobol index", ("total", "first-order")),
    ("mu_star", "sigma"): ("elementary effect", (r"mean size $\mu^*$", r"spread $\sigma$")),
}
_MOST_BARS, _MOST_CURVES, _MOST_PANELS = 30, 12, 12


def draw(dataset: xr.Dataset, request: Request) -> list[Axes]:
    """A panel for each output. `of` picks outputs or indices, and `at` a time or a change."""
    request.require_kind("bars")
    for name in ("output", "parameter", "change"):
        if name in dataset.coords and name not in dataset.dims:
            dataset = dataset.expand_dims(name)
    outputs, indices = _chosen(dataset, request.of)
    dataset = _held(loaded(dataset.sel(output=outputs)), request.at or {})
    if dataset.sizes.get("t") == 1:
        dataset = dataset.squeeze("t")
    panels = (_over_time if "t" in dataset.dims else _bar_charts)(dataset, indices, request)
    for panel, output in zip(panels, outputs, strict=True):
        panel.set_title(_title(Captions.of(dataset), output, timed="t" in dataset.coords))
        panel.spines[["top", "right"]].set_visible(False)
        _explain_if_empty(panel, dataset.sel(output=output), indices[0])
    if "t" in dataset.coords and "t" not in dataset.dims:
        add_heading(panels, values_label({"t": float(dataset["t"])}))
    return panels


def _title(captions: Captions, output: str, timed: bool) -> str:
    if timed and output.startswith("final_"):
        return captions.name(output.removeprefix("final_"))
    return "persistence" if output == "outcome" else captions.name(output)


def require_room(outputs: Sequence[str]) -> None:
    if len(outputs) > _MOST_PANELS:
        raise InputError(f"A figure holds up to {_MOST_PANELS} outputs. Choose fewer with --of.")


def _chosen(dataset: xr.Dataset, of: Names | None) -> tuple[list[str], tuple[str, ...]]:
    held = [name for name in _AXIS_LABELS if name in dataset.data_vars]
    if not held or not {"output", "parameter"} <= set(dataset.dims):
        raise InputError("This Dataset has lost its indices or their labels. Draw the whole one.")
    known = [str(name) for name in dataset["output"].values]
    texts = [] if of is None else of if isinstance(of, list | tuple) else [of]
    names = [canonical(name) for text in texts for name in str(text).split(",")]
    names = [choose("output or index", name, [*known, *held]) for name in dict.fromkeys(names)]
    outputs = [name for name in names if name in known] or known
    require_room(outputs)
    indices = [name for name in held if name in names] or held
    return outputs, tuple(indices[:2] if tuple(indices[:2]) in _PAIRS else indices[:1])


def _held(dataset: xr.Dataset, at: ByName) -> xr.Dataset:
    choices = [name for name in ("t", "change") if name in dataset.dims]
    for name, given in at.items():
        if name not in choices:
            raise InputError(f"These indices have no axis {quoted(name)}. {suggest(name, choices)}")
        text = str(given).strip()
        wanted = parse_number(text.removesuffix("%"), f"--at {name}")
        wanted /= 100 if text.endswith("%") else 1
        dataset = dataset.isel({name: [int(np.abs(dataset[name].values - wanted).argmin())]})
    return dataset


def _ranked(index: xr.DataArray) -> list[str]:
    """The parameters, by the largest size that their index reaches."""
    size = abs(index).fillna(-1).round(12).max([x for x in index.dims if x != "parameter"])
    return [str(name) for name in size.sortby(-size)["parameter"].values]


def _bar_charts(dataset: xr.Dataset, indices: tuple[str, ...], request: Request) -> list[Axes]:
    count, bars = dataset.sizes["output"], min(dataset.sizes["parameter"], _MOST_BARS)
    columns = min(count, 2 if count == 4 else 3)
    series = dataset.sizes["change"] if indices == ("relative_change",) else len(indices)
    height = (1.1 + bars * (0.22 + 0.08 * min(series - 1, 3))) * -(-count // columns)
    size = (min(7.2, 2.2 + 2.6 * columns), max(2.0, height) + 0.3 * (series > 1))
    panels, handles = take_panels(request, count, columns, size), []
    for panel, output in zip(panels, dataset["output"].values, strict=True):
        one = dataset.sel(output=output)
        names = _ranked(one[indices[0]])
        one = one.sel(parameter=names[:bars])
        handles = (_changes if indices == ("relative_change",) else _bars)(panel, one, indices)
        named = Captions.of(dataset).name if columns == 1 else label  # words need room
        panel.set_yticks(range(bars), [named(name) for name in names[:bars]])
        panel.set_ylim(bars - 0.4, -0.6)
        panel.tick_params(axis="y", length=0, labelsize=rcParams["axes.labelsize"])
        panel.axvline(0, color=INK, linewidth=0.7, linestyle="-")
        if indices == ("elasticity",):  # room for the numbers at the ends of the bars
            panel.use_sticky_edges = False
            panel.margins(x=0.15 * columns)
        if not one[indices[0]].fillna(0).any():
            panel.set_xlim(-1, 1)
        panel.locator_params(axis="x", nbins=7 - columns)
        if bars < len(names):
            panel.set_ylabel(f"the first {bars} of {len(names)} parameters")
    add_legend(panels, handles if len(handles) > 1 else [])
    return panels


def _bars(ax: Axes, one: xr.Dataset, indices: tuple[str, ...]) -> list[Artist | BarContainer]:
    title, names = _PAIRS.get(indices, (_AXIS_LABELS[indices[0]], indices))  # type: ignore[arg-type]
    rows, thickness = np.arange(one.sizes["parameter"]), 0.72 / len(indices)
    signed = indices[0] in ("elasticity", "prcc", "mu")
    handles: list[Artist | BarContainer] = []
    for place, (index, name) in enumerate(zip(indices, names, strict=True)):
        values, centres = one[index].values, rows + thickness * (place - (len(indices) - 1) / 2)
        colours = (
            [SERIES_COLOURS[int(value > 0)] for value in values]
            if signed
            else SERIES_COLOURS[4 * place]
        )
        handles.append(ax.barh(centres, values, thickness, color=colours, label=name))
        if f"{index}_low" in one:
            spans = [values - one[f"{index}_low"].values, one[f"{index}_high"].values - values]
            ax.errorbar(
                values, centres, xerr=np.abs(spans), fmt="none", color=INK, lw=0.8, capsize=2
            )
    for row, value in enumerate(one[indices[0]].values):
        if np.isnan(value):
            _note(ax, row, 0.0, "no value")
        elif indices[0] == "elasticity":
            _note(ax, row, value, number(round(value, 5), 3))
        elif "monotone" in one and one["monotone"].values[row] == 0:
            # On the empty side of the axis, clear of the bar and its interval.
            end = one["prcc_high" if value < 0 else "prcc_low"].values[row]
            _note(ax, row, max(end, 1e-9) if value < 0 else min(end, -1e-9), "not monotone")
    if indices[0] == "prcc":
        ax.set_xlim(-1.03, 1.03)
        if "p_value" in one:
            _add_p_values(ax, one["p_value"].values)
    ax.set_xlabel(title + " (95% CI)" * (f"{indices[0]}_low" in one))
    return handles


def _add_p_values(ax: Axes, values: np.ndarray) -> None:
    """A column to the right of the bars."""
    texts = ["$p$ < 0.001" if p < 0.001 else f"$p$ = {p:.2g}" * bool(p == p) for p in values]
    column = ax.secondary_yaxis("right")
    column.set_ticks(range(len(values)), texts, size="small")
    column.tick_params(length=0)
    column.spines["right"].set_visible(False)


def _changes(ax: Axes, one: xr.Dataset, _indices: tuple[str, ...]) -> list[Artist | BarContainer]:
    changes, rows = one["change"].values, np.arange(one.sizes["parameter"])
    thickness = 0.72 / len(changes)
    handles: list[Artist | BarContainer] = []
    for place, change in enumerate(changes):
        values = one["relative_change"].sel(change=change).values
        centres = rows + thickness * (place - (len(changes) - 1) / 2)
        colour = SERIES_COLOURS[place % len(SERIES_COLOURS)]
        handles.append(ax.barh(centres, values, thickness, color=colour, label=_changed(change)))
        for centre in centres[np.isnan(values)]:
            _note(ax, centre, 0.0, "no value")
    ax.use_sticky_edges = False
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    alone = f", {_changed(changes[0])}" if len(changes) == 1 else ""
    ax.set_xlabel(_AXIS_LABELS["relative_change"] + alone)
    return handles


def _changed(change: float) -> str:
    return f"parameter {100 * change:+g}%".replace("-", "−")


def _note(ax: Axes, row: float, x: float, text: str) -> None:
    shift, side = (-3, "right") if x < 0 else (3, "left")
    ax.annotate(
        text, (x, row), (shift, 0), textcoords="offset points", ha=side, va="center", size="small"
    )


def _over_time(dataset: xr.Dataset, indices: tuple[str, ...], request: Request) -> list[Axes]:
    index, title = indices[0], _AXIS_LABELS[indices[0]]
    if index == "relative_change":
        title += f", {_changed(float(dataset['change'][0]))}"
        dataset = dataset.isel(change=0)
    # Each output counts alike in the choice of curves, whatever its unit.
    everyone = _ranked(dataset[index] / abs(dataset[index]).max(["parameter", "t"]))
    names = [x for x in dataset["parameter"].values if x in everyone[:_MOST_CURVES]]
    panels = take_panels(request, dataset.sizes["output"])
    handles: list[Artist | BarContainer] = []
    for panel, output in zip(panels, dataset["output"].values, strict=True):
        handles = []
        for place, name in enumerate(names):
            one = dataset.sel(output=output, parameter=name)
            lap, turn = divmod(place, len(SERIES_COLOURS))
            marker = "o" if dataset.sizes["t"] <= 12 else ""
            handles += panel.plot(
                one["t"],
                one[index],
                marker=marker,
                label=label(name),
                color=SERIES_COLOURS[turn],
                linestyle=DASHES[lap],
            )
            if f"{index}_low" in one:
                ends = one[f"{index}_low"], one[f"{index}_high"]
                panel.fill_between(
                    one["t"], *ends, color=SERIES_COLOURS[turn], alpha=0.2, linewidth=0
                )
        panel.axhline(0, color=INK, linewidth=0.5, linestyle="-", zorder=0)
        panel.set(xlabel=Captions.of(dataset).time, ylabel=title, xlim=dataset["t"].values[[0, -1]])
        if index == "relative_change":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    some = f"the first {len(names)} of {len(everyone)} parameters"
    add_legend(panels, handles, some if len(names) < len(everyone) else None)
    return panels


def _explain_if_empty(ax: Axes, one: xr.Dataset, index: str) -> None:
    if "reason" in one and one[index].isnull().all():
        for text in list(ax.texts):
            text.remove()
        reason = textwrap.fill(plain(f"No index: {one['reason'].values.flat[-1]}.", 200), 32)
        box = {"facecolor": "white", "edgecolor": "none"}
        ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", bbox=box)
        if "t" not in one.dims:
            ax.set_xticks([])
