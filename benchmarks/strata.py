"""Models with strata, on one core, with the outcome and R0 of every point included.

The contact matrices are made here: people meet their own age most, then their parents and children.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from timing import best_times, is_quick, one_core

import episweep

UNTIL, SIGMA, SEED, ERROR = 365, 0.25, 1e-5, 1e-6
TOLERANCES = (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8)


def population(groups):
    """The contacts a day of each age with each, and the number of people of each age."""
    ages = (np.arange(groups) + 0.5) * 85 / groups
    people = 6e7 * (weights := 1 / (1 + np.exp((ages - 72) / 7))) / weights.sum()
    gap, young = np.abs(ages[:, None] - ages), np.exp(-(((ages - 13) / 9) ** 2))
    liking = 1 + 2 * np.exp(-(((gap - 29) / 7) ** 2))
    liking += np.exp(-((gap / 4) ** 2)) * (3 + 13 * np.sqrt(np.outer(young, young)))
    contacts = liking * people
    return contacts * 14.4 / np.abs(np.linalg.eigvals(contacts)).max(), people


def age_seir(groups):
    contacts, people = population(groups)
    return {
        "infected": ["E", "I"],
        "strata": {"age": {"size": groups, "indices": ["i", "j"]}},
        "flows": {
            "S[i] -> E[i]": "beta*S[i]*sum(j, C[i,j]*I[j]/N[j])",
            "E[i] -> I[i]": "sigma*E[i]",
            "I[i] -> R[i]": "gamma*I[i]",
        },
        "parameters": {"beta": 0.03, "sigma": SIGMA, "gamma": 0.2, "seed": SEED}
        | {"C[i,j]": contacts.tolist(), "N[i]": people.tolist()},
        "initial": {"S[i]": "N[i]*(1 - seed)", "E[i]": 0, "I[i]": "N[i]*seed", "R[i]": 0},
    }


def patches(travel):
    """An SIR model on patches. `travel` holds the share of time spent in each other one."""
    return {
        "infected": ["I"],
        "strata": {"patch": {"size": len(travel), "indices": ["i", "j"]}},
        "flows": {
            "S[i] -> I[i]": "beta*S[i]*(I[i] + sum(j, T[i,j]*(I[j] - I[i])))",
            "I[i] -> R[i]": "gamma*I[i]",
        },
        "parameters": {"beta": 0.4, "gamma": 0.2, "T[i,j]": travel},
        "initial": {"S[i]": 1, "I[i]": 0, "I[1]": 1e-4, "R[i]": 0},
    }


def ring(size):
    return 0.05 * (np.roll(np.eye(size), 1, axis=1) + np.roll(np.eye(size), -1, axis=1))


def sweeper(model, side, beta="0.015:0.05", **options):
    vary = {"beta": f"{beta}:{side}", "gamma": f"0.1:0.4:{side}"}
    model = episweep.load_model(model)
    return partial(episweep.sweep, model, vary, until=UNTIL, workers=1, **options)


def grid(side):
    axes = np.linspace(0.015, 0.05, side), np.linspace(0.1, 0.4, side)
    return np.array(np.meshgrid(*axes, indexing="ij")).reshape(2, -1)


def shares(cube, groups):
    """Each compartment as a share of its age group, with a column for each point."""
    finals = (cube[f"final_{x}"].values.reshape(-1, groups) for x in "SEIR")
    return np.hstack([final / population(groups)[1] for final in finals]).T


def exact(groups, points):
    contacts = population(groups)[0]

    def rates(t, y, beta, gamma):
        S, E, I, _ = y.reshape(4, -1)
        cases = beta * S * (contacts @ I)
        return np.concatenate([-cases, cases - SIGMA * E, SIGMA * E - gamma * I, gamma * I])

    solve = partial(solve_ivp, rates, (0, UNTIL), start(groups), "DOP853", rtol=1e-12, atol=1e-18)
    return np.array([solve(args=tuple(point)).y[:, -1] for point in points.T]).T


def start(groups):
    return np.repeat([1 - SEED, 0, SEED, 0], groups)


def error(found, expected):
    """The largest, relative to each value plus a thousandth of its group."""
    return float((np.abs(found - expected) / (np.abs(expected) + 1e-3)).max())


def heyoka(groups, tolerance, lanes, compact):
    """Taylor series in batch mode, on the equations written out in shares."""
    import heyoka as hy

    S, E, I, R = ([hy.expression(f"{x}{i}") for i in range(groups)] for x in "SEIR")
    beta, gamma, contacts = hy.par[0], hy.par[1], population(groups)[0]
    force = [hy.sum([c * x for c, x in zip(row, I, strict=True)]) for row in contacts]
    cases = [beta * s * f for s, f in zip(S, force, strict=True)]
    rates = [-x for x in cases] + [x - SIGMA * e for x, e in zip(cases, E, strict=True)]
    rates += [SIGMA * e - gamma * i for e, i in zip(E, I, strict=True)] + [gamma * i for i in I]
    system, first = list(zip(S + E + I + R, rates, strict=True)), start(groups)[:, None]
    options = {"tol": tolerance, "fast_math": True, "compact_mode": compact}
    solver = hy.taylor_adaptive_batch(system, first.repeat(lanes, 1), **options)

    def solve(points):
        finals = np.empty((len(system), points.shape[1]))
        for at in range(0, points.shape[1], lanes):
            solver.set_time(0.0)
            solver.state[:], solver.pars[:] = first, points[:, at : at + lanes]
            solver.propagate_until(float(UNTIL))
            finals[:, at : at + lanes] = solver.state
        return finals

    return solve


def against_heyoka(side, quick):
    """Each at the loosest of its tolerances that is accurate enough on an 8 x 8 grid."""
    few, expected = grid(8), exact(18, grid(8))
    errors = {
        x: error(shares(sweeper(age_seir(18), 8, rtol=x)(), 18), expected) for x in TOLERANCES
    }
    rtol = next(x for x in TOLERANCES if errors[x] <= ERROR)
    rows = {f"episweep, rtol {rtol:g}": (sweeper(age_seir(18), side, rtol=rtol), errors[rtol])}
    rows["episweep, by default"] = sweeper(age_seir(18), side), errors[1e-6]
    try:
        tolerance = next(
            x for x in TOLERANCES if error(heyoka(18, x, 4, True)(few), expected) <= ERROR
        )
        for lanes, compact in [(4, True)] + [(8, True), (4, False), (8, False)] * (not quick):
            solve = heyoka(18, tolerance, lanes, compact)
            name = f"heyoka, tol {tolerance:g}, {lanes} lanes{', compact' * compact}"
            rows[name] = partial(solve, grid(side)), error(solve(few), expected)
    except ImportError:
        print("heyoka is not installed, and is skipped")
    print(f"\n{'18 ages to t = 365':<44}{'µs a point':>12}{'error':>9}")
    times = best_times([call for call, _ in rows.values()], 3)
    for (name, (_, missed)), seconds in zip(rows.items(), times, strict=True):
        print(f"{name:<44}{1e6 * seconds / side**2:>12.1f}{missed:>9.0e}")


def growth(side):
    places = np.random.default_rng(0).uniform(size=(51, 2))
    gravity = 1e-5 / (np.square(places[:, None] - places).sum(axis=2) + 0.01) * (1 - np.eye(51))
    sweeps = {
        "18 ages": (sweeper(age_seir(18), side), side),
        "85 ages": (sweeper(age_seir(85), side // 2), side // 2),
        "51 patches, all linked": (sweeper(patches(gravity), side // 2, "0.2:0.6"), side // 2),
        "a ring of 100 patches": (sweeper(patches(ring(100)), side // 4, "0.2:0.6"), side // 4),
        "a ring of 1,000 patches": (sweeper(patches(ring(1000)), side // 4, "0.2:0.6"), side // 4),
    }
    times = best_times([call for call, _ in sweeps.values()], 2)
    print(f"\n{'to t = 365':<44}{'µs a point':>12}")
    for (name, (_, own)), seconds in zip(sweeps.items(), times, strict=True):
        print(f"{name:<44}{1e6 * seconds / own**2:>12.1f}")


def first_runs(sizes, side):
    """Whole processes. The cache is empty for the first, so it compiles the shared solver too."""
    script = (
        "import episweep, json, resource, sys; "
        "model, vary = json.load(open(sys.argv[1])), json.loads(sys.argv[2]); "
        "episweep.sweep(model, vary, until=365, workers=1); "
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    wide = {"beta": f"0.015:0.05:{side}", "gamma": f"0.1:0.4:{side}"}
    print(f"\n{'whole process':<30}{'first run, s':>14}{'cached, s':>11}{'peak MB in a sweep':>25}")
    for groups in sizes:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model.json").write_text(json.dumps(age_seir(groups)))
            environment = os.environ | {"EPISWEEP_CACHE_DIR": str(Path(folder, "cache"))}
            seconds = []
            for vary in ({}, {}, wide):
                command = [sys.executable, "-c", script, f"{folder}/model.json", json.dumps(vary)]
                began = time.perf_counter()
                done = subprocess.run(command, env=environment, check=True, capture_output=True)
                seconds.append(time.perf_counter() - began)
        peak = int(done.stdout) / (2**20 if sys.platform == "darwin" else 2**10)
        print(f"{f'{groups} ages':<30}{seconds[0]:>14.1f}{seconds[1]:>11.1f}{peak:>25.0f}")


def main():
    quick = is_quick(__doc__)
    side = 16 if quick else 160
    with one_core():
        # First, as a process inherits the peak memory of the one that starts it.
        first_runs([18] if quick else [18, 85], side)
        against_heyoka(side, quick)
        growth(side)


if __name__ == "__main__":
    main()
