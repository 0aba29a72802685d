"""`episweep.plot`."""

import importlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Unpack, cast

import numpy as np
import xarray as xr

from episweep.api.study import cube_named_by
from episweep.cube.datasets import CubeSource, as_dataset, as_sweep, assemble
from episweep.cube.schema import Blueprint
from episweep.errors import InputError, quoted
from episweep.files import FIGURE_SUFFIXES, PAGE_SUFFIX
from episweep.options import PathName, PlotKeywords, spelled_out
from episweep.plots import canvas
from episweep.plots.finishing import finish
from episweep.plots.request import Drawn, GivenAxes, Request
from episweep.plots.selection import with_entries
from episweep.plots.style import paper_style

# The module of `plots` that draws each kind of Dataset.
_DRAWN_BY = {
    "sweep": "sweeps",
    "simulate": "courses",
    "check": "agreement",
    "boundary": "boundaries",
    "sensitivity": "sensitivity",
}


@spelled_out
def plot(cube: CubeSource, *, ax: GivenAxes = None, **keywords: Unpack[PlotKeywords]) -> Drawn:
    """Draw a cube, or the result of any other call, and return the Axes (an array, if several).

    `of` names the output to draw in place of the outcome, and `kind` another kind of figure:
    "contour", "bars", "orbit" or "phase". `at` holds axes at their nearest values; a list of values
    gives a panel for each. `log` names any of "x", "y" and "color", and `size` is text such as
    "85x60mm", or inches as a pair.

    `out` names a .png, .pdf or .svg file to write, or an interactive .html page, which has no Axes.
    `ax` is the Axes to draw in, one for each panel. With neither, pyplot can show the figure.

    >>> import episweep
    >>> cube = episweep.sweep("siqs", {"k": "0.05:1:20", "sigma": "0.05:1.5:20"})
    >>> ax = episweep.plot(cube, of="final_I", out="level.png")
    >>> ax.get_xlabel()
    '${k}$'
    """
    dataset = as_dataset(cube_named_by(cube), verify=True)
    kind = str(dataset.attrs.get("episweep_kind", "sweep"))
    if keywords["against"] is not None and kind != "boundary":
        raise InputError("--against is for the result of `episweep boundary`. Drop it.")
    figure = PlannedFigure.of(kind, keywords["out"], keywords, dataset.attrs.get("cube_id"), ax)
    return figure.draw(as_sweep(dataset) if kind == "sweep" else dataset)


@dataclass(frozen=True)
class PlannedFigure:
    """A figure whose options are checked, so that no computing is lost to a slip in them."""

    drawer: ModuleType
    request: Request
    path: Path | None

    @classmethod
    def of(
        cls,
        kind: str,
        out: PathName | None,
        options: Mapping[str, object],
        cube_id: str | None = None,
        ax: GivenAxes = None,
    ) -> "PlannedFigure":
        """For a kind of Dataset. A figure drawn from the cube `cube_id` may be replaced."""
        if kind not in _DRAWN_BY:
            raise InputError(f"A Dataset of kind {quoted(kind)} has no figure. Upgrade episweep.")
        request, path = Request.checked(options, ax), None
        if out is not None:
            suffixes = (*FIGURE_SUFFIXES, *[PAGE_SUFFIX] * (kind == "sweep"))
            path = canvas.figure_path(out, cast(bool, options["overwrite"]), cube_id, suffixes)
        drawer = "page.write" if _is_page(path) else _DRAWN_BY[kind]
        return cls(importlib.import_module(f"episweep.plots.{drawer}"), request, path)

    def checked(self, blueprint: Blueprint) -> "PlannedFigure":
        """Refuse now what could not be drawn of a cube that is yet to be computed."""
        blanks = {
            name: _blank(blueprint.shape(one), one.dtype)
            for name, one in blueprint.variables.items()
            if one.values is None
        }
        self.drawer.chosen_view(
            with_entries(assemble(blueprint, blanks), self.request.of), self.request
        )
        return self

    def draw(self, dataset: xr.Dataset, cube_id: str | None = None) -> Drawn:
        request, cube_id = self.request, cube_id or dataset.attrs.get("cube_id")
        dataset = with_entries(dataset, request.of)
        if _is_page(self.path):
            self.drawer.write_page(dataset, request, self.path)
            return canvas.returned([])
        with paper_style(request.ax, request.width):
            panels = self.drawer.draw(dataset, request)
            finish(panels, request)
        if self.path:
            with paper_style(width=request.width):
                canvas.save(panels, self.path, cube_id)
        elif request.ax is None:
            canvas.hand_to_pyplot(panels)
        return canvas.returned(panels)


def _is_page(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == PAGE_SUFFIX


def _blank(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An array that takes little memory, however large it is and however it is sliced."""
    if math.prod(shape) <= 2**22:
        return np.broadcast_to(np.zeros((), dtype), shape)
    import dask.array

    return dask.array.zeros(shape, dtype=dtype, chunks=-1)
