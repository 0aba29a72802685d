"""The cost of a boundary curve, against that of the map which would show the same edge.

Usage: python benchmarks/boundary.py [--quick]
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import episweep


def siqs_edge(sigma: np.ndarray) -> np.ndarray:
    return 1.9 * (0.3 + sigma) / 6


def sirs_power_edge(alpha: np.ndarray) -> np.ndarray:
    """The least k at which there is an endemic equilibrium, from the equilibrium's own equation."""
    # With S = top - slope*I, k/0.58 = a/S + b*S + c, which is least at S = sqrt(a/b).
    top, slope = 5 / 0.29, (0.58 - 1.5 * 0.29 / 1.79) / 0.29
    weight = 0.1 / slope**2
    a, b, c = 1 + weight * top**2, alpha + weight, -2 * weight * top
    s = np.minimum(np.sqrt(a / b), top)
    return 0.58 * (a / s + b * s + c)


CASES = [
    ("siqs", (0.01, 1), "sigma", (0.05, 1.5), siqs_edge),
    ("sirs_power", (0.1, 12), "alpha", (0.05, 1), sirs_power_edge),
]


def best_time(call: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100 points a side, not 1,000")
    side = 100 if parser.parse_args().quick else 1000
    print(f"A curve of {side:,} points against a map of {side**2:,}; kernels already compiled.")
    print(f"{'model':<12}{'curve, s':>10}{'map, s':>10}{'curve/map':>11}{'worst error':>13}")
    for model, span, name, ends, exact in CASES:
        across = {name: np.linspace(*ends, side)}
        curve = partial(episweep.boundary, model, {"k": span}, across)
        error = np.abs(curve().eradication.values / exact(across[name]) - 1).max()
        whole = partial(episweep.sweep, model, {"k": np.linspace(*span, side)} | across)
        one, other = best_time(curve, 3), best_time(whole, 2)
        print(f"{model:<12}{one:>10.3f}{other:>10.3f}{one / other:>11.2f}{error:>13.1e}")


if __name__ == "__main__":
    main()
