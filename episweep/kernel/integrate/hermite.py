"""Hermite's cubic, with given values and slopes at 0 and 1: the dense output of a step."""

from episweep.kernel.simd.lanes import compiled, inlined, maximum, minimum, sqrt
from episweep.kernel.simd.protocols import Lanes


@inlined
def cubic(a: Lanes, da: Lanes, b: Lanes, db: Lanes, x: Lanes) -> Lanes:
    rise = b - a
    return a + x * (da + x * (3.0 * rise - 2.0 * da - db + x * (da + db - 2.0 * rise)))


@compiled
def turning(a: Lanes, da: Lanes, b: Lanes, db: Lanes) -> Lanes:
    """Where the cubic turns, given slopes of opposite sign."""
    rise = (b - a) / da
    square, line = 3.0 * (1.0 + db / da - 2.0 * rise), 6.0 * rise - 4.0 - 2.0 * db / da
    return minimum(maximum(2.0 / (sqrt(abs(line * line - 4.0 * square)) - line), 0.0), 1.0)
