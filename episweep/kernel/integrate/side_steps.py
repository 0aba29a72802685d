"""Shorter steps from the start of an accepted one, which show the path within it."""

from episweep.kernel.simd.block import call
from episweep.kernel.simd.lanes import compiled
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Lanes


@compiled
def put_aside(w: Block) -> None:
    """Keep the results of the accepted step."""
    n, kept = w.n, w.accepted_step
    for i in range(n):
        kept[i], kept[n + i], kept[2 * n + i] = w.y_new[i], w.slope_new[i], w.slope[i]
    for k in range(w.n_lineages):
        kept[3 * n + k] = w.depth_new[k]
    w.accepted_h = w.h


@compiled
def side_step(w: Block, share: Lanes) -> None:
    """Replace those results by the ones at a share of the way."""
    w.h = share * w.accepted_h
    call(w.stiff_step if w.stiff else w.model_step, w)


@compiled
def take_back(w: Block) -> None:
    """Restore what was put aside."""
    n, kept = w.n, w.accepted_step
    for i in range(n):
        w.y_new[i], w.slope_new[i], w.slope[i] = kept[i], kept[n + i], kept[2 * n + i]
    for k in range(w.n_lineages):
        w.depth_new[k] = kept[3 * n + k]
    w.h = w.accepted_h
