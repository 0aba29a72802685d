"""Moving points between the table and the lanes of a block."""

from episweep.kernel.simd.host import WIDTH
from episweep.kernel.simd.lanes import inlined
from episweep.kernel.simd.layout import Block


@inlined
def load_point(w: Block, point: int, lane: int) -> None:
    cells, table, rows, stride = w.cells, w.table, w.load, w.stride
    for k in range(w.n_load):
        cells[rows[k] * WIDTH + lane] = table[rows[k] * stride + point]


@inlined
def store_point(w: Block, point: int, lane: int) -> None:
    cells, table, rows, stride = w.cells, w.table, w.store, w.stride
    for k in range(w.n_store):
        table[rows[k] * stride + point] = cells[rows[k] * WIDTH + lane]
