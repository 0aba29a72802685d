"""What series and events cost: to compile, for each day of data, and for each event."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, is_quick, one_core

import episweep

PULSE = {"at": 0, "every": 10, "set": {"S": "0.99*S"}}
LOCKDOWNS = [{"when": "I > 0.02", "set": {"shut": 1}}, {"when": "I < 0.01", "set": {"shut": 0}}]


def sirs(values=0, events=()):
    """An SIRS model, whose contacts follow a daily series if it has any `values`."""
    cases = "beta*(1 - 0.8*shut)*S*I" + "*visits" * bool(values)
    visits = 1 + 0.2 * np.random.default_rng(0).uniform(-1, 1, values)
    series = {"times": range(values), "values": visits, "between": "linear", "after": "hold"}
    tables = {
        "infected": ["I"],
        "equations": {"S": f"0.02*(1 - S - I) - {cases}", "I": f"{cases} - 0.1*I", "shut": 0},
        "parameters": {"beta": 0.3},
        "initial": {"S": 0.999, "I": 0.001, "shut": 0},
        "events": list(events),
        "series": {"visits": series} if values else {},
    }
    return episweep.load_model(tables)


def first_runs(lengths):
    """Whole processes, each of which must compile its model, but not the solver."""
    print(f"\n{'values in the series':<24}{'first run, s':>14}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as folder:
        cache, path, times = Path(folder, "cache"), Path(folder, "model.toml"), []
        environment = os.environ | {"EPISWEEP_CACHE_DIR": str(cache)}
        command = [sys.executable, "-m", "episweep", "run", str(path), "--until", "9"]
        run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
        for count, values in enumerate([lengths[0], *lengths]):
            # A number of its own keeps each model from sharing the machine code of the last.
            text = episweep.convert(sirs(values)).replace("0.8*", f"0.8{count}*")
            path.write_text(text, "utf-8")
            times += best_times([run], 1)
    for values, seconds in zip(lengths, times[1:], strict=True):
        print(f"{values:<24,}{seconds:>14.1f}{seconds / times[1]:>8.2f}")


def per_point(cases, points):
    """Microseconds a point for each pair of a model and an end."""
    vary = {"beta": f"0.2:0.4:{points}"}
    options = {"workers": 1, "without": ["R0"]}
    calls = [partial(episweep.sweep, model, vary, until=end, **options) for model, end in cases]
    with one_core():
        return [1e6 * seconds / points for seconds in best_times(calls, 3)]


def main():
    quick = is_quick(__doc__)
    points = 256 if quick else 16_384
    if not quick:
        first_runs([10, 10_000])
    cases = [(1001, 1000), (10_000, 250), (10_000, 500), (10_000, 1000), (10_000, 2000)]
    times = per_point([(sirs(values), days) for values, days in cases], points)
    print(f"\n{'values in the series':<24}{'days':>6}{'µs a point':>12}{'ns a day':>10}")
    for (values, days), time in zip(cases, times, strict=True):
        print(f"{values:<24,}{days:>6}{time:>12.1f}{1e3 * time / days:>10.1f}")
    models = {
        "none": sirs(),
        "one that is never due": sirs(events=[{"at": -1, "set": PULSE["set"]}]),
        "100 pulses": sirs(events=[PULSE]),
        "triggered lockdowns": sirs(events=LOCKDOWNS),
    }
    times = per_point([(model, 1000) for model in models.values()], points)
    print(f"\n{'events in 1,000 days':<24}{'µs a point':>18}{'ratio':>10}")
    for name, time in zip(models, times, strict=True):
        print(f"{name:<24}{time:>18.1f}{time / times[0]:>10.2f}")


if __name__ == "__main__":
    main()
