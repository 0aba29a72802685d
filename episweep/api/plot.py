"""`episweep.plot`."""

import importlib
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from episweep.api.study import cube_named_by
from episweep.cube.datasets import CubeSource, as_dataset, as_sweep, assemble
from episweep.cube.schema import Blueprint
from episweep.errors import InputError, quoted
from episweep.options import ByName, Names, PathName, SweepOptions
from episweep.plots import canvas
from episweep.plots.canvas import Drawn, GivenAxes
from episweep.plots.style import paper_style

# The module of `plots` that draws each kind of Dataset.
_DRAWN_BY = {
    "sweep": "sweeps",
    "simulate": "courses",
    "check": "agreement",
    "boundary": "boundaries",
    "sensitivity": "sensitivity",
}


def plot(
    cube: CubeSource,
    *,
    of: Names | None = None,
    at: ByName | None = None,
    out: PathName | None = None,
    overwrite: bool | None = None,
    ax: GivenAxes = None,
) -> Drawn:
    """Draw a cube, or the result of any other call, and return the Axes (an array, if several).

    `of` names the output to draw in place of the outcome. `at` holds axes at their nearest values;
    a list of values gives a panel for each. `out` names a .png, .pdf or .svg file to write. `ax`
    is the Axes to draw in, one for each panel. With neither, pyplot can show the figure.

    >>> import episweep
    >>> cube = episweep.sweep("siqs", {"k": "0.05:1:20", "sigma": "0.05:1.5:20"})
    >>> ax = episweep.plot(cube, of="final_I", out="level.png")
    >>> ax.get_xlabel()
    '${k}$'
    """
    dataset = as_dataset(cube_named_by(cube), verify=True)
    cube_id = dataset.attrs.get("cube_id")
    path = None if out is None else canvas.figure_path(out, overwrite, cube_id)
    axes = _draw(dataset, of, at, ax)
    if path:
        canvas.save(axes, path, cube_id)
    elif ax is None:
        canvas.hand_to_pyplot(axes)
    return axes


def _draw(dataset: xr.Dataset, of: Names | None, at: ByName | None, ax: GivenAxes) -> Drawn:
    kind = str(dataset.attrs.get("episweep_kind", "sweep"))
    if kind not in _DRAWN_BY:
        raise InputError(f"A Dataset of kind {quoted(kind)} has no figure. Upgrade episweep.")
    module = importlib.import_module(f"episweep.plots.{_DRAWN_BY[kind]}")
    with paper_style(ax):
        return module.draw(as_sweep(dataset) if kind == "sweep" else dataset, of=of, at=at, ax=ax)


def planned_figure(
    blueprint: Blueprint, figure: PathName, options: SweepOptions
) -> Callable[[xr.Dataset], None]:
    """Check a sweep's `plot`, `of` and `at` before it runs. What is returned draws the figure."""
    from episweep.cube.store import Store
    from episweep.plots.view import choose_view

    cube_id = None if options["out"] is None else Store.at(options["out"]).identity()
    path = canvas.figure_path(figure, options["overwrite"], cube_id)
    blanks = {
        name: _blank(blueprint.shape(one), one.dtype)
        for name, one in blueprint.variables.items()
        if one.values is None
    }
    choose_view(assemble(blueprint, blanks), options["of"], options["at"])

    def draw(dataset: xr.Dataset) -> None:
        axes = _draw(dataset, options["of"], options["at"], None)
        canvas.save(axes, path, dataset.attrs.get("cube_id"))

    return draw


def _blank(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """An array that takes little memory, however large it is and however it is sliced."""
    if math.prod(shape) <= 2**22:
        return np.broadcast_to(np.zeros((), dtype), shape)
    import dask.array

    return dask.array.zeros(shape, dtype=dtype, chunks=-1)
