"""A Sobol study of all ten `siqs` parameters against a plain sweep of as many points.

The study, analysis included, should take at most twice as long. Each parameter runs from half to
twice its default in both, so that their points cost the same. Exits 1 if the ratio is above 2.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable

import episweep

LIMIT = 2.0


def seconds(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="8,192 base samples, not 65,536")
    samples = 8192 if parser.parse_args().quick else 65536
    defaults = episweep.load_model("siqs").parameters
    vary = {name: f"{value / 2}:{2 * value}" for name, value in defaults.items()}
    runs_per_sample = len(vary) + 2

    def study(count: int = samples) -> object:
        return episweep.sensitivity("siqs", "final_I", method="sobol", vary=vary, samples=count)

    def sweep(count: int = samples) -> object:
        return episweep.sweep("siqs", vary, samples=count * runs_per_sample)

    warnings.simplefilter("ignore", episweep.EpisweepWarning)
    study(64), sweep(64)  # imports and compiles
    # In turns, so that a busy spell on the machine slows both.
    pairs = [(seconds(study), seconds(sweep)) for _ in range(3)]
    studied, swept = map(min, zip(*pairs, strict=True))
    print(f"{samples:,} base samples, {samples * runs_per_sample:,} runs, best of {len(pairs)}")
    print(f"  Sobol study  {studied:6.3f} s")
    print(f"  plain sweep  {swept:6.3f} s")
    print(f"  ratio        {studied / swept:6.2f}  (limit {LIMIT:g})")
    return int(studied / swept > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
