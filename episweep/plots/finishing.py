"""What is done to every figure once it is drawn: its log axes, its size, and long labels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.text import Text

from episweep.errors import warn
from episweep.plots import canvas, scales
from episweep.plots.request import Request

# A shorter label fits any panel, so its figure need not be laid out twice.
_SHORT_LABEL = 18


def finish(panels: Sequence[Axes], request: Request) -> None:
    figure = canvas.figure_of(panels)
    for side in sorted(request.log & {"x", "y"}):
        if not any([scales.make_log(panel, side) for panel in panels]):  # noqa: C419 (each is changed)
            warn(f"--log {side} is left out: that axis shows names, or values below zero.")
    norms = (getattr(drawn, "norm", None) for panel in panels for drawn in panel.collections)
    if "color" in request.log and not any(isinstance(norm, LogNorm) for norm in norms):
        warn("--log color is left out: the figure has no colour scale of positive values.")
    if not canvas.is_ours(panels) or request.ax is not None:
        return
    if request.height:
        figure.set_figheight(request.height)
    labels = [(ax, one.label) for ax in figure.axes for one in (ax.xaxis, ax.yaxis)]
    if request.width or any(len(label.get_text()) > _SHORT_LABEL for _, label in labels):
        if layout := figure.get_layout_engine():
            layout.execute(figure)
        for ax, label in labels:
            _fold(label, ax.bbox.height if label is ax.yaxis.label else ax.bbox.width)
        for ax in panels if len(panels) > 1 else ():
            _fold(ax.title, ax.bbox.width)
        if any(_meets_power(ax.xaxis) for ax in panels):
            for ax in panels:  # all of them, so that they stay level
                ax.xaxis.labelpad += float(ax.xaxis.get_offset_text().get_fontsize())


def _meets_power(axis: Axis) -> bool:
    """Whether a label runs into the power of ten at the end of its axis."""
    power = axis.get_offset_text()
    if not (power.get_text() and power.get_visible()):
        return False
    box = power.get_window_extent()
    return bool(axis.label.get_window_extent().x1 > box.x0 - box.height)


def _fold(label: Text, room: float) -> None:
    """Break a label into as many lines as it needs, but never inside a symbol."""
    text = label.get_text()
    lines = int(np.ceil(max(label.get_window_extent().size) / (1.05 * room))) if text else 1
    spaces = [
        at
        for at, character in enumerate(text)
        if character == " " and text[:at].replace(r"\$", "").count("$") % 2 == 0
    ]
    if lines > 1 and spaces and "\n" not in text:
        aims = np.linspace(0, len(text), min(lines, 3) + 1)[1:-1]
        breaks = {spaces[np.abs(spaces - aim).argmin()] for aim in aims}
        label.set_text("".join("\n" if at in breaks else c for at, c in enumerate(text)))
