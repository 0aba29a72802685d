"""Explicit Runge-Kutta methods, each a table of coefficients.

The last stage of each is the rate at the new state, and so the first stage of the next step.
"""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Tableau:
    # The weights of the earlier stages in each later one. The last row gives the new state.
    stages: tuple[tuple[float, ...], ...]
    # The weights of all the stages in the error estimate, which shrinks as h to `error_order`.
    error: tuple[float, ...]
    error_order: int
    # The share of `rtol` allowed to that estimate, so that a short run ends about `rtol` off.
    allowance: float
    # The nodes lie on or near multiples of 1/lattice, which makes their exponentials cheap.
    lattice: int

    @property
    def nodes(self) -> list[float]:
        return [round(sum(row), 13) for row in self.stages]


def _row(text: str) -> tuple[float, ...]:
    return tuple(float(Fraction(number)) for number in text.split())


TABLEAUS = {
    # Kutta's classical method. Its last two stages differ by a third-order error estimate.
    "rk4": Tableau(
        stages=(_row("1/2"), _row("0 1/2"), _row("0 0 1"), _row("1/6 1/3 1/3 1/6")),
        error=_row("0 0 0 1/6 -1/6"),
        error_order=4,
        allowance=1.0,
        lattice=64,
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
        allowance=0.1,
        lattice=90,
    ),
    # Verner's "most efficient" pair of orders 7 and 6.
    "vern7": Tableau(
        stages=(
            _row("0.005"),
            _row("-1.07679012345679 1.185679012345679"),
            _row("49/1200 0 49/400"),
            _row("0.6389139236255726 0 -2.455672638223657 2.272258714598084"),
            _row("-2.6615773750187572 0 10.804513886456137 -8.3539146573962 0.820487594956657"),
            _row(
                "6.067741434696772 0 -24.711273635911088 20.427517930788895 -1.9061579788166472 "
                "1.006172249242068"
            ),
            _row(
                "12.054670076253203 0 -49.75478495046899 41.142888638604674 -4.461760149974004 "
                "2.042334822239175 -0.09834843665406107"
            ),
            _row(
                "10.138146522881808 0 -42.6411360317175 35.76384003992257 -4.3480228403929075 "
                "2.0098622683770357 0.3487490460338272 -0.27143900510483127"
            ),
            _row(
                "-45.030072034298676 0 187.3272437654589 -154.02882369350186 18.56465306347536 "
                "-7.141809679295079 1.3088085781613787 0 0"
            ),
            _row(
                "0.04715561848627222 0 0 0.25750564298434153 0.26216653977412624 "
                "0.15216092656738558 0.4939969170032485 -0.29430311714032503 0.08131747232495111 0"
            ),
        ),
        error=_row(
            "0.002547011879931045 0 0 -0.00965839487279575 0.04206470975639691 -0.0666822437469301 "
            "0.2650097464621281 -0.29430311714032503 0.08131747232495111 -0.02029518466335628 0"
        ),
        error_order=7,
        allowance=1.2,
        lattice=200,
    ),
}
