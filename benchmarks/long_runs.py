"""Long-run maps of stiff, ringing, cycling and seasonal models, on all cores."""

import time

import numpy as np
from timing import is_quick
from workloads import MODELS

import episweep

SWEEPS = [
    ("seirs_treatment", {"beta": "1e-4:0.3:{wide}:log", "p": "0:1:{high}"}),
    (MODELS / "measles_seir.toml", {"beta": "0.05:3:{wide}", "gamma": "0.05:0.5:{high}"}),
    (MODELS / "boosting.toml", {"kappa": "0.1:100:{wide}:log", "omega": "0.02:0.5:{high}"}),
    (MODELS / "seasonal_seir.toml", {"beta1": "0:0.3:{line}"}),
]


def main():
    sizes = (40, 25, 50) if is_quick(__doc__) else (400, 250, 1000)
    print(f"\n{'long run':<18}{'points':>8}{'seconds':>9}{'undecided':>11}{'failed':>8}  labels")
    for model, ranges in SWEEPS:
        for wide, high, line in ((4, 4, 4), sizes):  # the first compiles
            vary = {
                name: text.format(wide=wide, high=high, line=line) for name, text in ranges.items()
            }
            began = time.perf_counter()
            outcome = episweep.sweep(model, vary).outcome
        seconds, names = time.perf_counter() - began, outcome.flag_meanings.split()
        counts = dict(zip(names, np.bincount(outcome.values.ravel(), minlength=7), strict=True))
        print(
            f"{getattr(model, 'stem', model):<18}{outcome.size:>8,}{seconds:>9.1f}"
            f"{counts.pop('undecided') / outcome.size:>11.3%}{counts.pop('failed'):>8}  "
            + ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
        )


if __name__ == "__main__":
    main()
