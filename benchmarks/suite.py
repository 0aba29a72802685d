"""Long-run sweeps of ordinary models over wide ranges, on one core, beside an earlier commit."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from timing import one_core
from workloads import MODELS

import episweep

BASELINE = "25eafa9"
RATE, SLOW, SHARE = (0.01, 10), (1e-5, 1e-2), (0.01, 1)
YEARLY = {"beta": (3, 1000), "gamma": (3, 300), "omega": (0.03, 3)}
# Every parameter is log-uniform between its two ends.
SUITE = {
    "host_and_vector": {
        **{"m": (0.1, 100), "a": SHARE, "b": SHARE, "c": SHARE, "gamma": (1e-3, 0.3)},
        **{"omega": SLOW, "mu": (1e-5, 1e-3), "sigma": SHARE, "nu": SHARE},
    },
    "cholera": {
        **{"N": (1e3, 1e7), "a": SHARE, "K": (1e4, 1e8), "e": (0.1, 100), "delta": SHARE},
        **{"gamma": (0.03, 3), "omega": SLOW, "mu": (1e-5, 1e-3)},
    },
    "two_strains": {"beta1": RATE, "beta2": RATE, "gamma1": SHARE, "gamma2": SHARE, "mu": SLOW},
    "virus": {
        **{"supply": (1e3, 1e6), "d": (1e-3, 0.1), "beta": (1e-10, 1e-6)},
        **{"delta": (0.03, 3), "p": (10, 1e4), "c": (0.3, 30)},
    },
    "outbreak": {
        **{"N": (1e3, 1e7), "beta": RATE, "sigma": RATE, "gamma": SHARE},
        **{"h": (1e-3, 0.3), "rho": SHARE, "f": (1e-3, 0.5)},
    },
    "seasonal_sirs": YEARLY | {"amplitude": (0.003, 0.3)},
    "risk_groups": {"beta": RATE, "gamma": SHARE, "omega": (1e-5, 0.1), "ratio": (0.1, 10)},
    "pulses": YEARLY | {"p": (0.009, 0.9), "T": (0.03, 3)},
}
KEEP = {"outbreak": ["peak_I", "peak_H", "total_incidence"], "seasonal_seir": ["period"]}
# Maps, as they are usually drawn.
MAPS = {
    "lifelong_seir": {"beta": "0.01:1.5:64", "gamma": "0.05:0.5:64"},
    "seasonal_seir": {"beta0": "400:2000:64", "beta1": "0:0.3:64"},
    "siqs": {"k": "0.05:1:1000", "sigma": "0.05:1.5:1000"},
}


def measure(name, count, repeats):
    """Microseconds of CPU a point, and the share of points with no label."""
    path = MODELS / f"{name}.toml"
    kind = name.removesuffix("_written_out")
    options = {"keep": KEEP.get(name), "workers": 1}
    if name in MAPS:
        options["vary"] = MAPS[name]
    else:
        vary = {x: f"loguniform({low}, {high})" for x, (low, high) in SUITE[kind].items()}
        options |= {"vary": vary, "samples": count, "design": "random"}
    seconds = []
    for _ in range(repeats + 1):  # the first compiles
        began = time.process_time()
        outcome = episweep.sweep(path if path.exists() else name, **options).outcome
        seconds.append(time.process_time() - began)
    return min(seconds) / outcome.size * 1e6, float((outcome > 4).mean())


def measure_in(checkout, name, count):
    """The same with another checkout's code, or None if that cannot read the model."""
    twin = f"{name}_written_out"
    name = twin if (MODELS / f"{twin}.toml").exists() else name
    command = [sys.executable, __file__, "--one", name, "--points", str(count)]
    environment = os.environ | {"PYTHONPATH": checkout}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    return None if done.returncode else json.loads(done.stdout)[0]


def report(names, points, many, checkout):
    print(
        f"\n{'µs a point':<18}{'now':>9}{BASELINE:>9}{'ratio':>7}{'many':>9}{'ratio':>7}  no label"
    )
    gains = []
    for name in names:
        cost, unlabelled = measure(name, points, 2)
        before = (checkout and measure_in(checkout, name, points)) or np.nan
        at_scale = measure(name, many, 0)[0] if many and name in SUITE else np.nan
        gains += [before / cost] if name in SUITE and before > 0 else []
        print(
            f"{name:<18}{cost:>9.1f}{before:>9.1f}{before / cost:>7.1f}"
            f"{at_scale:>9.1f}{cost / at_scale:>7.2f}  {unlabelled:.3%}",
            flush=True,
        )
    if gains:
        print(f"Geometric mean over the suite: {np.exp(np.mean(np.log(gains))):.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*SUITE, *MAPS])
    parser.add_argument("--points", type=int, default=4000)
    parser.add_argument("--many", type=int, default=100_000, help="a larger sweep, to compare")
    parser.add_argument("--quick", action="store_true", help="neither that nor the earlier commit")
    parser.add_argument("--one", help=argparse.SUPPRESS)
    options = parser.parse_args()
    warnings.simplefilter("ignore", episweep.EpisweepWarning)
    with one_core(), tempfile.TemporaryDirectory() as folder:
        if options.one:
            print(json.dumps(measure(options.one, options.points, 1)))
        elif options.quick:
            report(options.models, options.points, 0, None)
        else:
            root, archive = Path(__file__).parents[1], Path(folder, "code.tar")
            command = ["git", "-C", root, "archive", "-o", archive, BASELINE, "episweep"]
            if not subprocess.run(command, check=False).returncode:
                shutil.unpack_archive(archive, folder)
            report(options.models, options.points, options.many, archive.exists() and folder)


if __name__ == "__main__":
    main()
