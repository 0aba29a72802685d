"""The figure of a sweep: a curve, a map, small multiples, bars or a scatter plot."""

import xarray as xr
from matplotlib.axes import Axes

from episweep.cube.datasets import count_codes
from episweep.cube.overview import count_outcome, warn_if_unfinished
from episweep.cube.schema import recorded
from episweep.errors import warn
from episweep.outcomes import Cause, Outcome
from episweep.plots import canvas
from episweep.plots.bars import draw_bars
from episweep.plots.grids import draw_curves, draw_map
from episweep.plots.orbits import draw_orbits
from episweep.plots.request import Request
from episweep.plots.scatter import draw_scatter
from episweep.plots.view import chosen_view

_DRAWN_BY = {
    "curves": draw_curves,
    "map": draw_map,
    "contour": draw_map,
    "orbit": draw_orbits,
    "scatter": draw_scatter,
    "bars": draw_bars,
}


def draw(dataset: xr.Dataset, request: Request) -> list[Axes]:
    view = chosen_view(dataset, request, request.of is None and is_unsettled(dataset))
    panels = _DRAWN_BY[view.figure](view, request)
    canvas.add_heading(panels, view.heading)
    if view.advice:
        warn(view.advice)
        hidden = count_outcome(dataset, Outcome.failed)
        if hidden and (hidden := hidden - count_outcome(view.dataset, Outcome.failed)):
            warn(f"{hidden:,} of the cube's failed points lie outside the slices that are drawn.")
    warn_if_unfinished(dataset)
    return panels


def is_unsettled(dataset: xr.Dataset) -> bool:
    """Whether any run ended at --until before its long-run outcome was plain."""
    if recorded(dataset.attrs, "settings").get("until") is None or "cause" not in dataset:
        return False
    return bool(count_codes(dataset)[1][Cause.until_reached])
