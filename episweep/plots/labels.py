"""Text for figures. Whatever a user wrote goes through `label` or `plain`."""

import math
import re
from collections.abc import Mapping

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
}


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
    if not _NAME.fullmatch(text):
        return plain(text)
    if text == "R0_ngm":
        return r"$R_0^{\mathrm{NGM}}$"
    if text.startswith(INITIAL) and _NAME.fullmatch(rest := text.removeprefix(INITIAL)):
        return f"${typeset.name(rest)}(0)$"
    return f"${typeset.name(text)}$"


def output_label(name: object) -> str:
    """An output in words and symbols: `peak_time_I` gives "time of peak I"."""
    text = str(name)
    for prefix, wording in _OUTPUTS.items():
        if text.startswith(prefix) and text != prefix:
            return wording.format(label(text.removeprefix(prefix)))
    return label(text)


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
