"""exp, log, powers and waves on lanes. The C library's versions take one number at a time."""

import math

from episweep.kernel.simd.lanes import (
    bits,
    exponent_as_low_bits,
    inlined,
    low_bits_as_exponent,
    mantissa,
    maximum,
    minimum,
    polynomial,
    rint,
    where,
)
from episweep.kernel.simd.protocols import Lanes

# Taylor series, each cut where its next term is below rounding on the reduced range.
_EXP = tuple(1 / math.factorial(k) for k in range(13))
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(11))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))
_TANH_SINH = tuple(1 / math.factorial(2 * k + 1) for k in range(7))

# Constants split in two, so that a whole multiple of the first part is exact.
_LN2 = math.log(2)
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
_PI_HIGH = math.floor(math.pi * 2**24) / 2**24
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)
_BIAS = 2.0**52 + 1023


@inlined
def exp(x: Lanes) -> Lanes:
    x = minimum(710.0, maximum(-746.0, x))
    twos = rint(x * (1 / _LN2))
    series = polynomial(x - twos * _LN2_HIGH - twos * _LN2_LOW, _EXP)
    # In two halves, so that overflow and underflow come out right.
    half = rint(0.5 * twos)
    return series * low_bits_as_exponent(half + _BIAS) * low_bits_as_exponent(twos - half + _BIAS)


@inlined
def log(x: Lanes) -> Lanes:
    fraction, twos = mantissa(x), exponent_as_low_bits(x) - _BIAS
    # A branch keeps the rare cases out of the chain of operations that wait on one another.
    tiny = x < 2.0**-1000
    if bits(tiny | ~(x < math.inf)):
        lifted = x * 2.0**100
        twos = where(tiny, exponent_as_low_bits(lifted) - (_BIAS + 100), twos)
        special = where(x == 0.0, -math.inf, where(x > 0.0, x, math.nan))
        twos = where((x > 0.0) & (x < math.inf), twos, special)
        fraction = where(tiny, mantissa(lifted), fraction)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    return twos * _LN2 + ratio * polynomial(ratio * ratio, _ATANH)


@inlined
def power(base: Lanes, exponent: Lanes) -> Lanes:
    # Exponents are data, and most often 2, 1 or (in a derivative) 0.
    square = exponent == 2.0
    simple = square | (exponent == 1.0) | (exponent == 0.0)
    result = where(square, base * base, where(exponent == 0.0, 1.0, base))
    if not bits(~simple):
        return result
    general = exp(exponent * log(abs(base)))
    if bits(base < 0.0):
        even = rint(0.5 * exponent) == 0.5 * exponent
        sign = where(even, 1.0, where(rint(exponent) == exponent, -1.0, math.nan))
        general = where(base < 0.0, sign * general, general)
    return where(simple, result, general)


@inlined
def cos(x: Lanes) -> Lanes:
    turns = rint(x * (1 / math.pi))
    rest = x - turns * _PI_HIGH - turns * _PI_LOW
    value = polynomial(rest * rest, _COS)
    return where(rint(0.5 * turns) == 0.5 * turns, value, -value)


@inlined
def sin(x: Lanes) -> Lanes:
    turns = rint(x * (1 / math.pi))
    rest = x - turns * _PI_HIGH - turns * _PI_LOW
    value = rest * polynomial(rest * rest, _SIN)
    return where(rint(0.5 * turns) == 0.5 * turns, value, -value)


@inlined
def tanh(x: Lanes) -> Lanes:
    grown = exp(minimum(30.0, maximum(-30.0, x)))
    # Near zero the difference of the two exponentials cancels, so its series is used.
    difference = where(abs(x) < 0.3, 2.0 * x * polynomial(x * x, _TANH_SINH), grown - 1.0 / grown)
    return difference / (grown + 1.0 / grown)
