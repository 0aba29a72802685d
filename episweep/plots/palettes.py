"""The classes into which a figure sorts points, with their colours and legend entries."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.patches import Patch

from episweep.cube.datasets import flat
from episweep.cube.overview import share_text
from episweep.errors import InputError
from episweep.outcomes import REACHED, UNDECIDED, Cause, Outcome
from episweep.plots.labels import outcome_label
from episweep.plots.style import INK, OUTCOME_COLOURS, SERIES_COLOURS, UNSETTLED_COLOUR


class Fill(TypedDict, total=False):
    facecolor: str
    edgecolor: str
    hatch: str


CODED = ("outcome", "cause", "reached")
PENDING = 0
HATCHING: Fill = {"facecolor": "white", "edgecolor": "#A0A0A0", "hatch": "////"}
# Beyond the outcomes: a run that ended at --until with good values, and the classes of a heat map.
UNSETTLED, HAS_VALUE, NO_VALUE = range(len(Outcome), len(Outcome) + 3)
# Black would pass for the low end of a colour scale.
FAILED_AMONG_COLOURS = "#F0345F"


@dataclass(frozen=True)
class Palette:
    """Class 0 is pending. Points that are `undecided` or `failed` are shown whatever is around."""

    variables: tuple[str, ...]
    classify: Callable[[xr.Dataset], np.ndarray]
    labels: list[str]
    colours: list[str]
    undecided: tuple[int, ...]
    failed: tuple[int, ...]
    title: str | None = None

    @property
    def urgent(self) -> tuple[int, ...]:
        return (*self.undecided, *self.failed)

    @property
    def is_of_outcomes(self) -> bool:
        return self.classify is _outcome_codes

    def blanking(self, code: int) -> "Palette":
        """The same, with one class neither painted nor named."""
        labels, colours = list(self.labels), list(self.colours)
        labels[code], colours[code] = "", "white"
        return dataclasses.replace(self, labels=labels, colours=colours)

    def read_from(self, dataset: xr.Dataset) -> list[str]:
        """The variables that tell the classes. A selection may have dropped `cause`."""
        return [name for name in self.variables if name in dataset]

    def codes(self, block: xr.Dataset) -> np.ndarray:
        """The class of each point of a block."""
        codes = self.classify(block).astype(np.intp)
        if codes.min() < 0 or codes.max() >= len(self.labels):
            raise InputError("The cube holds unknown codes of outcomes. Is it damaged?")
        return codes

    @property
    def fills(self) -> np.ndarray:
        """RGBA for each class. Pending is clear, so that the hatching behind it shows."""
        return to_rgba_array(["none", *self.colours[1:]])

    def caption(self, code: int, counts: np.ndarray) -> str:
        """Points without a result are counted in the legend."""
        if code == PENDING:
            return f"pending ({share_text(counts[code], counts.sum())})"
        return self.labels[code] + (f" ({counts[code]:,})" if code in self.urgent else "")

    def patches(self, counts: np.ndarray, alpha: float = 1.0) -> list[Patch]:
        """A legend entry for each class that occurs."""
        found = []
        for code in (*range(1, len(counts)), PENDING):
            if counts[code] and self.labels[code]:
                filled = {"facecolor": (self.colours[code], alpha), "edgecolor": INK}
                look = HATCHING if code == PENDING else filled
                found.append(Patch(label=self.caption(code, counts), linewidth=0.4, **look))
        return found


def palette_of(name: str) -> Palette:
    """The palette of one of the `CODED` outputs."""
    if name == "outcome":
        return Palette(
            ("outcome", "cause"),
            _outcome_codes,
            [*map(outcome_label, Outcome), "not yet settled"],
            [*(OUTCOME_COLOURS[outcome] for outcome in Outcome), UNSETTLED_COLOUR],
            (Outcome.undecided,),
            (Outcome.failed,),
        )
    if name == "cause":
        labels = ["decided", *(cause.name.replace("_", " ") for cause in list(Cause)[1:])]
        waiting = colormaps["winter"](np.linspace(0, 1, len(UNDECIDED)))
        failing = colormaps["inferno"](np.linspace(0, 0.9, len(Cause) - len(UNDECIDED) - 1))
        colours = ["#DDDDDD", *map(to_hex, waiting), *map(to_hex, failing)]
        undecided = tuple(range(Cause.until_reached + 2, len(UNDECIDED) + 2))
        failed = tuple(range(len(UNDECIDED) + 2, len(Cause) + 1))
    else:
        kinds = [[one for one, bit in REACHED.items() if bit & bits] for bits in range(8)]
        labels = [" + ".join(map(outcome_label, kind)) or "none reached" for kind in kinds]
        mixed = iter([OUTCOME_COLOURS[Outcome.multistable], *SERIES_COLOURS[2:4], INK])
        colours = [
            next(mixed) if len(kind) > 1 else OUTCOME_COLOURS[(*kind, Outcome.undecided)[0]]
            for kind in kinds
        ]
        undecided, failed = (), (1,)
    return Palette(
        ("outcome", name),
        lambda block: np.where(flat(block, "outcome") == PENDING, PENDING, flat(block, name) + 1),
        ["pending", *labels],
        [OUTCOME_COLOURS[Outcome.pending], *colours],
        undecided,
        failed,
    )


def _outcome_codes(block: xr.Dataset) -> np.ndarray:
    outcome = flat(block, "outcome")
    if outcome.max() >= len(Outcome):
        return np.array([-1])
    if "cause" not in block:
        return outcome
    is_stopped = (flat(block, "cause") == Cause.until_reached) & (outcome == Outcome.undecided)
    return np.where(is_stopped, UNSETTLED, outcome)


def gaps_of(output: str) -> Palette:
    """The palette of a heat map: why a point has no value."""
    outcomes = palette_of("outcome")

    def classify(block: xr.Dataset) -> np.ndarray:
        outcome = outcomes.codes(block)
        why = np.where(np.isin(outcome, outcomes.urgent), outcome, NO_VALUE)
        found = np.where(np.isfinite(flat(block, output)), HAS_VALUE, why)
        return np.where(np.isin(outcome, (PENDING, Outcome.failed)), outcome, found)

    colours = [*outcomes.colours, "none", "#E6E6E6"]
    colours[Outcome.failed] = FAILED_AMONG_COLOURS
    labels = [*outcomes.labels, "", "no value"]
    return Palette(
        (*outcomes.variables, output),
        classify,
        labels,
        colours,
        outcomes.undecided,
        outcomes.failed,
    )
