"""Making or taking Axes, and saving their figure. Nothing here needs a display."""

import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.container import Container
from matplotlib.figure import Figure

from episweep.errors import InputError, quoted
from episweep.files import FIGURE_SUFFIXES, output_path, replacing
from episweep.plots.request import Drawn, Request
from episweep.plots.scales import tick_log_scale
from episweep.version import __version__

Size = tuple[float, float]
_Sharing = bool | Literal["row", "col"]
_OURS = "episweep"
_PAGE_WIDTH = 7.2  # inches, for two columns of a journal


def take_axes(request: Request, size: Size = (4.8, 3.9)) -> Axes:
    """The user's Axes, or else those of a new figure of `size` inches."""
    return take_panels(request, 1, size=size)[0]


def take_panels(
    request: Request,
    count: int,
    columns: int | None = None,
    size: Size | None = None,
    sharex: _Sharing = False,
    sharey: _Sharing = False,
) -> list[Axes]:
    """`count` Axes, row by row: the user's, or else new ones."""
    if (ax := request.ax) is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if not all(isinstance(one, Axes) for one in given):
            raise InputError(f"ax must be Matplotlib Axes, not {quoted(ax)}.")
        if len(given) != count:
            raise InputError(
                f"This figure needs {count} Axes, and ax holds {len(given)}. Give {count}, or "
                "choose what to draw with of= or at=."
            )
        for one in given:  # labels are made safe for mathtext, and not for LaTeX
            for text in (one.title, one.xaxis.label, one.yaxis.label):
                text.set(usetex=False, parse_math=True)
        return given
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    if size is None:
        width = min(_PAGE_WIDTH, 2.2 + 2.6 * columns)
        size = (width, 3.9 if count == 1 else 1.0 + rows * min(2.1, 0.8 * (width - 0.6) / columns))
    if request.width:
        # Text shrinks less than the figure, and needs its room.
        stretch = float(np.clip(request.width / size[0], 0.7, 1.2))
        size = (request.width, request.height or size[1] * stretch)
    figure = Figure(figsize=size, layout="constrained", label=_OURS)
    grid = list(figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).ravel())
    for place in range(count, len(grid)):
        grid[place].remove()
        grid[place - columns].tick_params(labelbottom=True)
    return grid[:count]


def figure_of(axes: Drawn | Sequence[Axes]) -> Figure:
    """The figure that holds some Axes, or an array of them."""
    return np.ravel(np.asarray(axes, dtype=object))[0].figure.figure


def is_ours(axes: Drawn | Sequence[Axes]) -> bool:
    """Whether the figure was made here. In a user's figure, only the given Axes are touched."""
    return figure_of(axes).get_label() == _OURS


def add_legend(
    panels: Sequence[Axes], handles: Sequence[Artist | Container], title: str | None = None
) -> None:
    """One legend of labelled `handles`, below the panels, where it hides nothing."""
    if not handles:
        return
    if not is_ours(panels):
        panels[0].legend(handles=handles, title=title, frameon=True, framealpha=0.9, fontsize=9)
        return
    figure = figure_of(panels)
    for rows in range(1, len(handles) + 1):
        columns = math.ceil(len(handles) / rows)
        legend = figure.legend(
            handles=handles, title=title, loc="outside lower center", ncols=columns
        )
        if columns == 1 or legend.get_window_extent().width <= 0.97 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 0.2 * (rows - 1 + bool(title)))


def add_colour_bar(
    panels: Sequence[Axes], shades: ScalarMappable, text: str, is_cut: bool = False
) -> Colorbar:
    """One colour bar beside the panels. If it `is_cut`, lower values share its lowest colour."""
    extend = "min" if is_cut else "neither"
    bar = panels[0].figure.colorbar(shades, ax=list(panels), pad=0.025, aspect=25, extend=extend)
    bar.set_label(text)
    if isinstance(shades.norm, LogNorm):
        tick_log_scale(bar.ax.yaxis, *bar.ax.get_ylim())
    return bar


def add_heading(panels: Sequence[Axes], text: str) -> None:
    """A line above the panels, such as the values held."""
    if not text:
        return
    if len(panels) > 1 and is_ours(panels):
        figure_of(panels).suptitle(text, wrap=True)
    else:
        panels[0].set_title("\n".join(filter(None, [text, panels[0].get_title()])), wrap=True)


def returned(panels: Sequence[Axes]) -> Drawn:
    """What a drawing function gives back: Axes, or an array of several."""
    return panels[0] if len(panels) == 1 else np.array(panels, dtype=object)


def figure_path(
    given: str | os.PathLike[str],
    overwrite: bool | None,
    cube_id: str | None = None,
    suffixes: Sequence[str] = FIGURE_SUFFIXES,
) -> Path:
    """A checked path for a figure. Only one drawn from the same cube is replaced unasked."""
    path = output_path(given, suffixes, overwrite=True)
    return output_path(given, suffixes, overwrite or _is_drawn_from(path, cube_id))


def stamp(cube_id: str) -> str:
    """The mark by which a file is known to be drawn from a cube."""
    return f"episweep cube {re.sub(r'[^0-9A-Za-z]', '', str(cube_id))[:64]} end"


def _is_drawn_from(path: Path, cube_id: str | None) -> bool:
    try:
        return bool(cube_id and path.is_file() and stamp(cube_id).encode() in path.read_bytes())
    except OSError:
        return False


def save(axes: Drawn | Sequence[Axes], path: Path, cube_id: str | None = None) -> None:
    """Write the figure of `axes` to a path that `figure_path` has checked."""
    kind = path.suffix.lower().lstrip(".")
    # With no date, the same figure is the same file.
    maker = f"episweep {__version__}"
    by_kind: dict[str, dict[str, str | None]] = {
        "png": {"Software": maker},
        "pdf": {"Creator": maker, "CreationDate": None},
        "svg": {"Creator": maker, "Date": None},
    }
    metadata = by_kind[kind]
    if cube_id:
        metadata["Subject" if kind == "pdf" else "Description"] = stamp(cube_id)
    with replacing(path) as draft:
        box = None if is_ours(axes) else "tight"
        figure_of(axes).savefig(draft, format=kind, metadata=metadata, bbox_inches=box)


def hand_to_pyplot(axes: Drawn | Sequence[Axes]) -> None:
    """Let a notebook, or `pyplot.show()`, show a figure that was made here."""
    from matplotlib import pyplot

    figure = figure_of(axes)
    pyplot.figure(FigureClass=cast(type[Figure], lambda **_: figure))
