"""Text for figures. Whatever a user wrote goes through `label` or `plain`."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import xarray as xr

from episweep.cube.schema import recorded
from episweep.model.language import typeset
from episweep.names import INITIAL
from episweep.outcomes import Outcome

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_OUTPUTS = {
    "peak_time_": "time of peak {}",
    "final_": "final {}",
    "peak_": "peak {}",
    "total_": "total {}",
    "low_": "lowest long-run {}",
    "high_": "highest long-run {}",
    "first_": "first time of {}",
    "last_": "last time of {}",
    "strobe_": "{} at each return",
    "interval_": "{} in each interval",
}
_WORDED = {
    "period": "period",
    "growth_rate": "growth rate",
    "return_rate": "rate of return",
    "ring_period": "period of ringing",
    "Rt": "$R_t$",
}
_ENTRY = re.compile(r"(\w+)(\[.*\])")


def plain(text: object, most: int = 60) -> str:
    """Any text, to be drawn as it is and never read as math markup."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) > most:
        shown = shown[: most - 1] + "…"
    shown = shown.replace("$", r"\$")
    # A legend hides a label that starts with _, and a last \ would escape the $ that follows.
    return " " * shown.startswith("_") + shown + " " * shown.endswith("\\")


def label(name: object) -> str:
    """A parameter or compartment as a symbol: `mu_H` gives μ with H below, `initial_I` I(0)."""
    text = str(name)
    if entry := _ENTRY.fullmatch(text):
        return label(entry[1]) + plain(entry[2])
    if not _NAME.fullmatch(text):
        return plain(text)
    if text == "R0_ngm":
        return r"$R_0^{\mathrm{NGM}}$"
    if text.startswith(INITIAL) and _NAME.fullmatch(rest := text.removeprefix(INITIAL)):
        return f"${typeset.name(rest)}(0)$"
    return f"${typeset.name(text)}$"


@dataclass(frozen=True)
class Captions:
    """The words and units for the names in a Dataset, from its model's [about] and `time_unit`."""

    labels: Mapping[str, str]
    units: Mapping[str, str]
    # The model's own names, which win over those of outputs.
    own: frozenset[str]

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Captions":
        model = recorded(dataset.attrs, "model")
        about = model.get("about", {})
        units = {name: one["unit"] for name, one in about.items() if "unit" in one}
        units |= {INITIAL + name: unit for name, unit in units.items()}
        units |= {"t": model.get("time_unit", "")}
        units |= {
            str(name): str(one.attrs["units"])
            for name, one in dataset.variables.items()
            if "units" in one.attrs
        }
        tables = (model.get(table, ()) for table in ("parameters", "initial", "let"))
        return cls(
            {name: one["label"] for name, one in about.items() if one.get("label")},
            units,
            frozenset(name.partition("[")[0] for table in tables for name in table),
        )

    def name(self, name: str) -> str:
        """In words and symbols: "transmission rate β", or "time of peak I" for `peak_time_I`."""
        bare = name.partition("[")[0]
        if bare in self.labels:
            return plain(self.labels[bare]) + f" {label(name)}" * (not self.says(name))
        if bare in self.own:
            return label(name)
        if name.startswith(INITIAL) and (words := self.labels.get(bare.removeprefix(INITIAL))):
            return f"initial {plain(words)} {label(name)}"
        for prefix, wording in _OUTPUTS.items():
            if name.startswith(prefix) and name != prefix:
                return wording.format(self.name(name.removeprefix(prefix)))
        return _WORDED.get(name) or label(name)

    def says(self, name: str) -> bool:
        """Whether a name is a word of its own label, as `age` is of "age group"."""
        return len(name) > 2 and name.lower() in re.findall(
            r"\w+", self.labels.get(name, "").lower()
        )

    def unit(self, name: str) -> str:
        return self.units.get(name) or self.units.get(name.partition("[")[0], "")

    def axis(self, name: str) -> str:
        """The name with its unit."""
        return self.shared([name], self.name(name))

    def shared(self, names: Iterable[str], text: str) -> str:
        """A text with the unit of some names, if they all have the same."""
        units = set(map(self.unit, names))
        return f"{text} ({plain(unit)})" if len(units) == 1 and (unit := units.pop()) else text

    @property
    def time(self) -> str:
        return self.shared(["t"], "time $t$")


def outcome_label(outcome: int) -> str:
    return Outcome(outcome).name.replace("_", "-")


def number(value: float | str, digits: int = 4) -> str:
    """A number with a true minus sign and power of ten. Anything else is plain text."""
    if isinstance(value, str | bool) or not math.isfinite(value):
        return plain(value)
    whole = value == round(value) and abs(value) < 1e6
    mantissa, _, power = (f"{value:.0f}" if whole else f"{value:.{digits}g}").partition("e")
    if not power:
        return mantissa.replace("-", "−")
    factor = {"1": "", "-1": "-"}.get(mantissa, rf"{mantissa}\times")
    return f"${factor}10^{{{int(power)}}}$"


def values_label(values: Mapping[str, float | str], digits: int = 4) -> str:
    """Such as "α = 0.3, β = 2"."""
    return ", ".join(f"{label(name)} = {number(value, digits)}" for name, value in values.items())
