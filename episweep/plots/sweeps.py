"""The figure of a sweep: a curve, a map, small multiples or a scatter plot."""

import xarray as xr

from episweep.cube.overview import count_outcome, warn_if_unfinished
from episweep.errors import warn
from episweep.options import ByName, Names
from episweep.outcomes import Outcome
from episweep.plots import canvas
from episweep.plots.canvas import Drawn, GivenAxes
from episweep.plots.grids import draw_curves, draw_map
from episweep.plots.scatter import draw_scatter
from episweep.plots.style import paper_style
from episweep.plots.view import choose_view


def draw(
    dataset: xr.Dataset, *, of: Names | None = None, at: ByName | None = None, ax: GivenAxes = None
) -> Drawn:
    """Draw a cube, and return the Axes."""
    view = choose_view(dataset, of, at)
    figure = draw_scatter if view.sampled else draw_map if len(view.axes) == 2 else draw_curves
    with paper_style(ax):
        panels = figure(view, ax)
        canvas.add_heading(panels, view.heading)
    if view.advice:
        warn(view.advice)
        hidden = count_outcome(dataset, Outcome.failed)
        if hidden and (hidden := hidden - count_outcome(view.dataset, Outcome.failed)):
            warn(f"{hidden:,} of the cube's failed points lie outside the slices that are drawn.")
    warn_if_unfinished(dataset)
    return canvas.returned(panels)
