"""What the benchmarks share: a clock, one core, and their command line."""

import argparse
import contextlib
import os
import time
import warnings

import episweep


def is_quick(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small size")
    warnings.simplefilter("ignore", episweep.EpisweepWarning)
    return parser.parse_args().quick


def best_times(calls, repeats=5):
    """The least time of each call. They take turns, so that a busy spell slows them all."""
    best = [float("inf")] * len(calls)
    for _ in range(repeats):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - began)
    return best


@contextlib.contextmanager
def one_core():
    """Keep threads started from here on, such as JAX's, to one core."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
