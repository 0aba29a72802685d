"""Where a seed grows and yet the infection ends, as when it drives its hosts extinct."""

import numpy as np

from episweep.analysis.boundary.along import Along
from episweep.analysis.boundary.intervals import Spans
from episweep.dynamics.margins import SAME_PLACE


def without_collapses(
    along: Along, growing: Spans, lasting: Spans, ended: Spans
) -> tuple[Spans, np.ndarray]:
    """The spans of growth that vouch for persistence, and which of the `ended` places cut them.

    A place where a grown seed ended cuts its span back into the `lasting` span on each side, whose
    own edge then counts. With none on either side, no infection is established: it is an outbreak.
    """
    cuts = np.zeros(len(ended), bool)
    lasting = lasting.merged(along)
    # A branch that leaves an invasion straight up, as in a closed population, is no stretch.
    middle = (lasting.low + lasting.high) / 2
    margin = 10 * SAME_PLACE * along.size(middle)
    real = growing.hold_at(lasting.line, lasting.low + margin)
    real |= growing.hold_at(lasting.line, lasting.high - margin)
    real &= (lasting.high - lasting.low > margin) | (
        growing.hold_at(lasting.line, middle - margin)
        & growing.hold_at(lasting.line, middle + margin)
    )
    lasting = lasting[real]
    chosen = np.isin(ended.line, lasting.line) & ~lasting.hold_at(ended.line, ended.low)
    touched = np.isin(growing.line, ended.line[chosen])
    kept = [growing[~touched]]
    for line, low, high in zip(*vars(growing[touched]).values(), strict=True):
        inside = chosen & (ended.line == line) & (low <= ended.low) & (ended.low <= high)
        near = lasting[(lasting.line == line) & (lasting.low < high) & (lasting.high > low)]
        if not len(near):
            inside[:] = False
        cuts |= inside
        centres = (near.low.clip(low, high) + near.high.clip(low, high)) / 2
        ends = np.array([low, *centres, high])
        # Each piece stops just short of a centre, so that a lone survivor is an edge to push.
        slack = np.pad(10 * SAME_PLACE * along.size(centres), 1)
        pieces = Spans(np.full(len(near) + 1, line), (ends + slack)[:-1], (ends - slack)[1:])
        cut = np.searchsorted(centres, ended.low[inside])
        kept.append(pieces[~np.isin(np.arange(len(pieces)), cut) & (pieces.low <= pieces.high)])
    return kept[0].joined(*kept[1:]), cuts
