"""The look that every figure shares. Its text is in `labels`, its Axes and files in `canvas`."""

from contextlib import AbstractContextManager
from typing import Literal, TypedDict, cast

import matplotlib.style
import numpy as np
from cycler import cycler
from matplotlib.colors import ListedColormap

from episweep.outcomes import Outcome

# After Okabe and Ito. They differ in lightness too, so that they survive printing in grey.
OUTCOME_COLOURS = {
    Outcome.pending: "#F4F4F4",
    Outcome.disease_free: "#9AD0F0",
    Outcome.endemic: "#D55E00",
    Outcome.oscillating: "#F0E442",
    Outcome.multistable: "#6A58BE",
    Outcome.undecided: "#8C8C8C",
    Outcome.failed: "#000000",
}
# Of a point whose run to --until ended before its long-run outcome was plain.
UNSETTLED_COLOUR = "#44AA99"
SERIES_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
Dashes = Literal["-", "--", ":", "-.", "none"]
DASHES: tuple[Dashes, ...] = ("-", "--", ":", "-.")
INK = "#1A1A1A"


class Look(TypedDict, total=False):
    """How a line is drawn, as Matplotlib's keywords."""

    color: str
    linestyle: Dashes | tuple[int, tuple[int, ...]]
    marker: str
    markersize: float
    markevery: list[bool]
    label: str


_SETTINGS: dict[str, object] = {
    # Both fonts come with Matplotlib, so a figure looks the same on every machine.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.labelsize": 11,
    "axes.titlesize": 10,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(linestyle=DASHES) * cycler(color=SERIES_COLOURS),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "figure.titlesize": 10,
    "figure.labelsize": 11,
    "figure.dpi": 120,
    "xtick.major.width": 0.7,
    "ytick.major.width": 0.7,
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 1.9,
    "legend.columnspacing": 1.3,
    "legend.handletextpad": 0.5,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "episweep",
}


# Narrower than this many inches, a figure gets the small type of a journal's column.
_NARROW, _SMALL_TYPE = 4.5, 0.8
_SCALED = ("size", "linewidth")


def paper_style(ax: object = None, width: float | None = None) -> AbstractContextManager[None]:
    """Draw inside this. The user's rcParams have no effect there, and are back afterwards.

    Given the user's `ax`, their fonts stay, so that all of their figure matches.
    """
    if ax is not None:
        return matplotlib.style.context({"text.usetex": False, "text.parse_math": True})
    scale = _SMALL_TYPE if width and width < _NARROW else 1
    scaled = {key: scale * cast(float, x) for key, x in _SETTINGS.items() if key.endswith(_SCALED)}
    return matplotlib.style.context(["default", _SETTINGS | scaled])


def line_colours() -> ListedColormap:
    """Viridis without its yellow end, in which a line would be hard to see."""
    return ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, 256)))
