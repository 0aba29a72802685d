"""The pieces of the findings page."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

_CLOSE = 0.005


class Finding(NamedTuple):
    claim: str
    published: str
    computed: str
    verdict: str


def holds(is_true: object) -> str:
    return "holds" if is_true else "**refuted**"


def figures(values: object, digits: int = 6) -> str:
    texts = ("none" if math.isnan(x) else f"{x:.{digits}g}" for x in np.ravel(values))
    return ", ".join(texts)


def compared(claim: str, published: str, computed: object, digits: int = 6) -> Finding:
    """Printed numbers against computed ones, allowing for the digits that were printed."""
    printed = [Decimal(text) for text in published.split(",")]
    rounding = np.array([10.0 ** x.as_tuple().exponent / 2 for x in printed])
    gaps = abs(np.array(printed, float) - np.ravel(computed))
    worst = (gaps / abs(np.ravel(computed))).max()
    if (gaps <= rounding).all():
        verdict = "holds"
    elif worst <= _CLOSE:
        verdict = f"close: off by {100 * worst:.2g}%"
    else:
        verdict = holds(False)
    return Finding(claim, published, figures(computed, digits), verdict)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    # A bare star, as in I*, would start emphasis.
    lines = [f"| {' | '.join(map(_plain_stars, cells))} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def findings_table(findings: Iterable[Finding]) -> str:
    return table(("Claim", "Published", "Computed", "Verdict"), findings)


def paragraph(text: str) -> str:
    return textwrap.fill(_plain_stars(" ".join(text.split())), 100, break_on_hyphens=False)


def _plain_stars(text: str) -> str:
    return text if "`" in text or text.startswith("**") else text.replace("*", r"\*")
