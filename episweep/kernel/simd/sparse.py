"""A constant sparse matrix times a vector, one to each lane.

The matrix is cut into bands of four rows, each of which lists the columns that it needs. A row of
the vector is then loaded once for four products, and the four sums do not wait on one another.
"""

from episweep.kernel.simd.lanes import compiled, lanes
from episweep.kernel.simd.layout import Block
from episweep.kernel.simd.protocols import Rows

BAND = 4


@compiled
def multiply(w: Block, matrix: int, vector: Rows, sums: Rows) -> None:
    """`w.places` holds, from `matrix` on: its end, whether all points share its weights, and the
    first of them; then for each band the rows of its sums, its end, and its columns."""
    places, weights = w.places, w.weights
    end, is_shared, weight, at = places[matrix], places[matrix + 1], places[matrix + 2], matrix + 3
    while at < end:
        first = second = third = fourth = lanes(0.0)
        column, last = at + BAND + 1, places[at + BAND]
        if is_shared:
            while column < last:
                x = vector[places[column]]
                first += weights[weight] * x
                second += weights[weight + 1] * x
                third += weights[weight + 2] * x
                fourth += weights[weight + 3] * x
                column, weight = column + 1, weight + BAND
        while column < last:
            x, own = vector[places[column]], w.constants + weight
            first += own[0] * x
            second += own[1] * x
            third += own[2] * x
            fourth += own[3] * x
            column, weight = column + 1, weight + BAND
        sums[places[at]], sums[places[at + 1]] = first, second
        sums[places[at + 2]], sums[places[at + 3]] = third, fourth
        at = last
