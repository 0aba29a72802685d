"""Daily time courses on one core, against the same solve with no courses."""

from functools import partial

import numpy as np
from timing import best_times, is_quick, one_core
from workloads import SIQS

import episweep


def main():
    count = 4000 if is_quick(__doc__) else 40_000
    options = {"vary": SIQS.vary, "samples": count, "design": "random", "rtol": 1e-6, "workers": 1}
    calls = [
        partial(episweep.simulate, "siqs", times=np.arange(366.0), **options),
        partial(episweep.sweep, "siqs", until=365, **options),
    ]
    with one_core():
        courses, plain = np.array(best_times(calls)) / count * 1e6
    print(f"\nsiqs at 366 times: {courses:.1f} µs a point, {courses / plain:.1f} times {plain:.1f}")


if __name__ == "__main__":
    main()
