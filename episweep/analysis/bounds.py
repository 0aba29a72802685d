"""Bounds as text. One that is given as advice is rounded to its safe side, never to the nearest."""

import decimal
import math

# Digits beyond these are the error of the search: a bound of 0.9999999997 is 1, not 0.99.
_TRUSTED_DIGITS = 9


def rounded_down(value: float, digits: int) -> str:
    return _rounded(value, digits, decimal.ROUND_FLOOR)


def rounded_up(value: float, digits: int) -> str:
    return _rounded(value, digits, decimal.ROUND_CEILING)


def _rounded(value: float, digits: int, rounding: str) -> str:
    if math.isfinite(value):
        context = decimal.Context(prec=digits, rounding=rounding)
        value = float(context.create_decimal(f"{value:.{max(digits, _TRUSTED_DIGITS)}g}"))
    return f"{value:.{digits}g}"
