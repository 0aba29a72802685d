"""Rows that sum up a table, and so are no points."""

import re

import numpy as np

from episweep.errors import InputError, quoted, warn

# Summaries stand at the head or the foot of a table, so a long one is not searched in between.
_SEARCHED_ROWS = 1000

_TOTAL = re.compile(r"(?i)((grand |sub-?)?totals?|sum|summe):?")
_CENTRE = re.compile(r"(?i)((overall|posterior|sample) )?(mean|average|avg\.?|median|mittelwert):?")
_SPREAD = re.compile(
    r"(?i)(s\.? ?d\.?|s\.?e\.?m?\.?|st(an)?d?(ard)?[. _]*(dev(iation)?|err(or)?)[.ps]*|std"
    r"|var(iance)?|cv|iqr|count):?"
)
_BOUND = re.compile(r"(?i)(min(imum)?|max(imum)?|q[13]|(2\.5|97\.5) ?%|(95 ?% ?)?cr?i\b.*):?")


def check_summary_rows(source: str, labels: np.ndarray) -> None:
    """Refuse a table whose `labels` show a summary, and warn if they only suggest one."""
    if len(labels) > 2 and _TOTAL.fullmatch(labels[-1]) and labels[-1] not in labels[:-1]:
        raise InputError(
            f"{source}: the last row is labelled {quoted(labels[-1])}. Remove it if it "
            "adds up the others, or give it another label if it is a point."
        )
    searched = dict.fromkeys([*labels[:_SEARCHED_ROWS], *labels[-_SEARCHED_ROWS:]])
    totals, centres, spreads, bounds = (
        [label for label in searched if kind.fullmatch(label)]
        for kind in (_TOTAL, _CENTRE, _SPREAD, _BOUND)
    )
    found = [*totals, *centres, *spreads, *bounds]
    listed = ", ".join(map(quoted, found[:10]))
    if centres and spreads:
        raise InputError(
            f"{source} has rows labelled {listed}. Remove them if they sum up the others, or give "
            "them other labels if they are points."
        )
    # Scenarios may well be called min, mean and max. SD and SE are also places.
    is_named = totals or centres or bounds or labels[-1] in spreads
    if is_named and (len(found) < len(searched) or not bounds):
        warn(
            f"{source}: each row is a point, even if it is labelled {listed}. Remove any row that "
            "only sums up the others."
        )
