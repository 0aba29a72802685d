"""Orbit diagrams: a dot for each return of an attractor, so that no line joins two of them."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from episweep.cube.datasets import loaded
from episweep.outcomes import Outcome
from episweep.plots import canvas, scales
from episweep.plots.grids import outer, panels_of
from episweep.plots.request import Request
from episweep.plots.selection import is_log
from episweep.plots.style import INK, OUTCOME_COLOURS
from episweep.plots.view import VISIT, View

# More values than this would overprint each other.
_MOST_VALUES = 4000


def draw_orbits(view: View, request: Request) -> list[Axes]:
    """The `strobe_X` of a sweep."""
    [axis], [output] = view.axes, view.outputs
    step = -(-view.dataset.sizes[axis] // _MOST_VALUES)
    dataset = loaded(view.dataset[[output, "outcome"]].isel({axis: slice(None, None, step)}))
    panels = panels_of(view, request, (5.4, 3.8))
    x, entries = dataset[axis].to_numpy(), dict[str, Artist]()
    for place, panel in enumerate(panels):
        part = dataset.isel({view.panel: place}) if view.panel else dataset
        visits = part[output].where(part["outcome"] != Outcome.pending).transpose(axis, VISIT)
        draw_visits(panel, x, visits.to_numpy(), INK)
        entries |= mark_gaps(panel, x[visits.isnull().all(VISIT).to_numpy()])
        if is_log(dataset[axis]):
            scales.use_log(panel, "x", x.min(), x.max())
        panel.margins(x=0.01)
    if scales.spans_decades(float(dataset[output].min()), float(dataset[output].max())):
        for panel in panels:
            panel.set_yscale("log")
    for side, name in zip("xy", (axis, output), strict=True):
        for panel in outer(panels, side):
            panel.set(**{f"{side}label": view.captions.axis(name)})
    canvas.add_legend(panels, list(entries.values()))
    return panels


def draw_visits(ax: Axes, x: np.ndarray, visits: np.ndarray, colour: str) -> None:
    """`visits` has a row for each of `x`."""
    size = float(np.clip(250 / len(np.unique(x)), 0.9, 3))
    dots = np.repeat(x, visits.shape[1]), visits.ravel()
    ax.plot(*dots, "o", color=colour, ms=size, mew=0, rasterized=True, gid="visits", zorder=2.5)


def mark_gaps(ax: Axes, x: np.ndarray) -> dict[str, Artist]:
    """Mark on the axis where no attractor is known, which a blank would not tell."""
    if not len(x):
        return {}
    colour = OUTCOME_COLOURS[Outcome.undecided]
    edge = ax.get_xaxis_transform()
    ax.plot(x, np.zeros(len(x)), marker=2, ls="", color=colour, ms=6, transform=edge, gid="gaps")
    text = "no attractor found"
    return {text: Line2D([], [], ls="", marker="|", color=colour, ms=7, label=text)}
