"""Linear systems, one to each lane."""

from episweep.kernel.simd.lanes import bits, compiled, where
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Rows


@compiled
def factorise(w: Block, size: int) -> None:
    """Gaussian elimination of `w.matrix`, in place.

    Lanes cannot index different rows, so each row in turn is swapped with the pivot row in the
    lanes where it is larger, and `w.swaps` records those lanes.
    """
    matrix, swaps = w.matrix, w.swaps
    for column in range(size):
        top = matrix + column * size
        for index in range(column + 1, size):
            row = matrix + index * size
            swap = abs(row[column]) > 8.0 * abs(top[column])
            swaps[index * size + column] = swap
            if bits(swap):
                for j in range(column, size):
                    upper, lower = top[j], row[j]
                    top[j] = where(swap, lower, upper)
                    row[j] = where(swap, upper, lower)
            needed = abs(row[column]) > 0.0
            if bits(needed):  # compartment models are sparse
                multiple = where(needed, row[column] / top[column], 0.0)
                row[column] = multiple
                for j in range(column + 1, size):
                    row[j] = row[j] - multiple * top[j]
        top[column] = 1.0 / top[column]


@compiled
def substitute(w: Block, size: int, vector: Rows) -> None:
    """Solve the factorised system for `vector`, in place."""
    matrix, swaps = w.matrix, w.swaps
    for column in range(size):
        upper = vector[column]
        for index in range(column + 1, size):
            swap, lower = swaps[index * size + column] > 0.0, vector[index]
            upper, lower = where(swap, lower, upper), where(swap, upper, lower)
            vector[index] = lower - matrix[index * size + column] * upper
        vector[column] = upper
    for back in range(size):
        index = size - 1 - back
        row = matrix + index * size
        total = vector[index]
        for j in range(index + 1, size):
            total -= row[j] * vector[j]
        vector[index] = total * row[index]
