"""The models that are timed: for episweep as files, and for its peers as functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import episweep

MODELS = Path(__file__).with_name("models")


@dataclass(frozen=True)
class Workload:
    model: str
    vary: dict[str, str]
    until: float
    start: dict[str, float]
    # rates(t, y, p, lib): `p` follows `vary`, and `lib` has the peer's own cos and exp.
    rates: Callable
    without: str | None = None

    @property
    def name(self):
        return Path(self.model).stem + f" without {self.without}" * bool(self.without)

    def sweep(self, count, **options):
        options = {"until": self.until, "workers": 1, "without": self.without} | options
        return episweep.sweep(self.model, self.vary, samples=count, design="random", **options)

    def points(self, cube, count):
        return np.array([cube[name][:count] for name in self.vary])

    def finals(self, cube, count):
        return np.array([cube[f"final_{name}"][:count] for name in self.start])

    def reference(self, points):
        """SciPy's DOP853 at a tolerance of 1e-13, on all the points as one system."""
        size, count = len(self.start), points.shape[1]

        def rates(t, y):
            return np.ravel(self.rates(t, y.reshape(size, count), points, np))

        start = np.repeat(list(self.start.values()), count)
        span = (0, self.until)
        solved = solve_ivp(rates, span, start, "DOP853", span[1:], rtol=1e-13, atol=1e-22)
        return solved.y.reshape(size, count)


def error(found, exact):
    return float(np.max(np.abs(found - exact) / (np.abs(exact) + 1e-3)))


def siqs(t, y, p, lib):
    incidence = p[0] * y[0] * y[1] / (1 + p[1] * y[0] + p[2] * y[1])
    return (
        6 + 0.1 * y[1] + 0.4 * y[2] - 0.1 * y[0] - incidence,
        incidence - (0.3 + p[3]) * y[1],
        p[3] * y[1] - 0.7 * y[2],
    )


def sirs_power(t, y, p, lib):
    incidence = p[0] * y[0] * y[1] / (1 + 0.5 * y[0] ** p[1] + 0.1 * y[1] * y[1])
    return (
        5 - 0.29 * y[0] - incidence + 1.5 * y[2],
        incidence - 0.58 * y[1],
        0.29 * y[1] - 1.79 * y[2],
    )


def seasonal_seir(t, y, p, lib):
    incidence = p[0] * (1 + p[1] * lib.cos(2 * np.pi * t)) * y[0] * y[2]
    return 0.02 - 0.02 * y[0] - incidence, incidence - 35.86 * y[1], 35.84 * y[1] - 100.02 * y[2]


def thirteen_stages(t, y, p, lib):
    mu, onward = 1 / (55 * 365), 13 * p[1]
    incidence = p[0] * y[0] * (y[9] + y[10] + y[11] + y[12] + y[13])
    inflows = [incidence, *(onward * y[i] for i in range(1, 13))]
    stages = [inflow - (onward + mu) * y[i] for i, inflow in enumerate(inflows, 1)]
    return [mu - incidence - mu * y[0], *stages]


def lifelong_seir_in_logs(t, y, p, lib):
    """S, log E and log I. No solver could follow E and I themselves through their troughs."""
    mu = 1 / (70 * 365)
    return (
        mu - (mu + p[0] * lib.exp(y[2])) * y[0],
        p[0] * y[0] * lib.exp(y[2] - y[1]) - (0.2 + mu),
        0.2 * lib.exp(y[1] - y[2]) - (p[1] + mu),
    )


LIFELONG = Workload(
    str(MODELS / "lifelong_seir.toml"),
    {"beta": "0.01:1.5", "gamma": "0.05:0.5"},
    1000 * 365.0,
    {"S": 0.998, "log_E": np.log(0.001), "log_I": np.log(0.001)},
    lifelong_seir_in_logs,
)
SIQS = Workload(
    "siqs",
    {"k": "0.05:1", "alpha": "0.05:1", "beta": "0.5:8", "sigma": "0.05:1.5"},
    100.0,
    {"S": 50.0, "I": 30.0, "Q": 10.0},
    siqs,
)
OTHERS = [
    Workload(
        str(MODELS / "thirteen_stages.toml"),
        {"beta": "2:6", "gamma": "0.06:0.1"},
        365.0,
        {"S": 0.05} | {f"I{i}": 1e-5 / 13 for i in range(1, 14)},
        thirteen_stages,
    ),
    Workload(
        "sirs_power",
        {"k": "1:10", "p": "1.1:2.5"},
        100.0,
        {"S": 5.0, "I": 2.0, "R": 3.0},
        sirs_power,
    ),
    Workload(
        str(MODELS / "seasonal_seir.toml"),
        {"beta0": "1500:2000", "beta1": "0:0.2"},
        10.0,
        {"S": 0.06, "E": 0.0, "I": 0.001},
        seasonal_seir,
    ),
]
OTHERS.append(replace(OTHERS[-1], without="R0"))
