"""Explicit Runge-Kutta methods, each a table of coefficients.

The last stage of each is the rate at the new state, and so the first stage of the next step.
"""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Tableau:
    # The weights of the earlier stages in each later one. The last row gives the new state.
    stages: tuple[tuple[Fraction, ...], ...]
    # The weights of all the stages in the error estimate, which shrinks as h to `error_order`.
    error: tuple[Fraction, ...]
    error_order: int

    @property
    def nodes(self) -> list[Fraction]:
        return [sum(row, Fraction(0)) for row in self.stages]


def _row(text: str) -> tuple[Fraction, ...]:
    return tuple(map(Fraction, text.split()))


TABLEAUS = {
    # Kutta's classical method. Its last two stages differ by a third-order error estimate.
    "rk4": Tableau(
        stages=(_row("1/2"), _row("0 1/2"), _row("0 0 1"), _row("1/6 1/3 1/3 1/6")),
        error=_row("0 0 0 1/6 -1/6"),
        error_order=4,
    ),
    # Dormand and Prince's pair of orders 5 and 4.
    "dp5": Tableau(
        stages=(
            _row("1/5"),
            _row("3/40 9/40"),
            _row("44/45 -56/15 32/9"),
            _row("19372/6561 -25360/2187 64448/6561 -212/729"),
            _row("9017/3168 -355/33 46732/5247 49/176 -5103/18656"),
            _row("35/384 0 500/1113 125/192 -2187/6784 11/84"),
        ),
        error=_row("71/57600 0 -71/16695 71/1920 -17253/339200 22/525 -1/40"),
        error_order=5,
    ),
}
