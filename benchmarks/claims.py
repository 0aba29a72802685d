"""The papers' claims against samples over all their parameters, and a map of bistability.

    python benchmarks/claims.py [--quick]

It exits with 1 if a true claim is refuted, a false one survives, or the map is under 99% right.
"""

import argparse
import contextlib
import io
import json
import sys
import tempfile
import time
import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import episweep
from episweep.cli.main import invoke
from episweep.outcomes import Outcome


class Claim(NamedTuple):
    name: str
    true: bool
    flags: list[str]


def as_flags(name, true, threshold=None, equilibrium=()):
    flags = [word for text in equilibrium for word in ("--equilibrium", text)]
    return Claim(name, true, ["--threshold", threshold, *flags] if threshold else flags)


EXPERIMENTS = Path(__file__).resolve().parents[1] / "experiments"
CLAIMS = {
    model: [as_flags(**claim) for claim in claims]
    for model, claims in tomllib.loads((EXPERIMENTS / "claims.toml").read_text("utf-8")).items()
}

LEAKY_VACCINE = """
infected = ["I"]
equations.I = "beta*(S + sigma*V)*I - (mu + c)*I"
equations.V = "phi*S - sigma*beta*V*I - (mu + theta)*V"
let.S = "1 - I - V"
parameters = { beta = 40, mu = 0.02, c = 10, phi = 2, theta = 0.1, sigma = 0.1 }
initial = { I = 0.001, V = 0.94 }
"""


def sample(model, count, out):
    """Sweep all the parameters of a built-in model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", episweep.EpisweepWarning)  # check counts the undecided
        episweep.sweep(EXPERIMENTS / "studies" / model / "samples.toml", samples=count, out=out)


def check(cube, claim):
    """The exit status of the command, and its summary."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = invoke(["check", str(cube), *claim.flags, "--json"])
    return status, json.loads(printed.getvalue())


def bistable_region(side):
    """Where 8 starts find two attractors, and where the equilibrium quadratic has two roots."""
    vary = {"beta": f"10:100:{side}", "sigma": f"0.02:0.4:{side}"}
    found = episweep.sweep(LEAKY_VACCINE, vary, starts=8)
    beta, sigma = np.meshgrid(found.beta, found.sigma, indexing="ij")
    leave, phi, wane = 10.02, 2.0, 0.12
    # With V eliminated, the endemic I solves a I^2 + b I + c = 0.
    a = sigma * beta**2
    b = beta * (wane + sigma * phi + sigma * (leave - beta))
    c = leave * (wane + phi) - beta * (wane + sigma * phi)
    return found.outcome.values == Outcome.multistable, (c > 0) & (b < 0) & (b * b > 4 * a * c)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8,192 points a model, a small map")
    quick = parser.parse_args().quick
    count, right = 8192 if quick else 10**6, True
    print("| Model | Claim | Is | Exit | Agree | Disagree | Undecided | Sweep, s | Check, s |")
    print("|---|---|---|---|---|---|---|---|---|")
    for model, claims in CLAIMS.items():
        with tempfile.TemporaryDirectory() as folder:
            cube, began = Path(folder, "cube.zarr"), time.perf_counter()
            sample(model, count, cube)
            swept = time.perf_counter() - began
            for claim in claims:
                began = time.perf_counter()
                status, summary = check(cube, claim)
                right &= status == (0 if claim.true else 1)
                counts = (f"{summary[name]:,}" for name in ("agree", "disagree", "undecided"))
                times = (f"{seconds:.1f}" for seconds in (swept, time.perf_counter() - began))
                cells = (model, claim.name, str(claim.true).lower(), str(status), *counts, *times)
                print(f"| {' | '.join(cells)} |", flush=True)
    found, exact = bistable_region(40 if quick else 256)
    share = (found & exact).sum() / exact.sum()
    print(
        f"\nLeaky vaccine: {share:.3%} of the {exact.sum():,} bistable points are multistable, "
        f"and {(found & ~exact).sum():,} of the {(~exact).sum():,} others."
    )
    return 0 if right and (found != exact).sum() <= 0.01 * exact.sum() else 1


if __name__ == "__main__":
    sys.exit(main())
