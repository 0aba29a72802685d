"""episweep, through its public API, beside its peers at matched accuracy on one core."""

import dataclasses
from functools import partial
from pathlib import Path

import numpy as np
import peer_solvers
from matplotlib.figure import Figure
from timing import best_times, is_quick, one_core
from workloads import OTHERS, SIQS, error

import episweep

# From loose to tight, in half decades.
TOLERANCES = 10.0 ** -np.arange(4, 13.1, 0.5)
# SciPy is timed, and its error taken, on fewer points.
SCIPY_POINTS = 128


class Contest:
    """Errors are taken on the first `judged` points. The peers are also timed on those."""

    def __init__(self, work, count, judged):
        self.work, self.count, self.judged = work, count, judged
        self.points = work.points(work.sweep(judged, until=0), judged)
        self.exact = work.reference(self.points)

    def entry(self, name, tolerance):
        """A call to time, how many points it solves, and its error."""
        if name.startswith("episweep"):
            solver = name.partition(" ")[2] or None
            sweep = partial(self.work.sweep, rtol=tolerance, solver=solver)
            found = self.work.finals(sweep(self.judged), self.judged)
            return partial(sweep, self.count), self.count, error(found, self.exact)
        count = SCIPY_POINTS if name == "scipy" else self.judged
        call = partial(getattr(peer_solvers, name)(self.work, tolerance), self.points[:, :count])
        return call, count, error(call(), self.exact[:, :count])

    def loosest(self, name, target):
        """The entry at the loosest tolerance that meets the target, and that tolerance."""
        for tolerance in TOLERANCES[101 * target >= TOLERANCES]:
            entry = self.entry(name, tolerance)
            if entry[2] <= target:
                break
        if name == "heyoka":  # with whichever batch size suits it best
            sizes = (8, 16, 32, 64)
            calls = [
                partial(peer_solvers.heyoka(self.work, tolerance, n), self.points) for n in sizes
            ]
            entry = (calls[np.argmin(best_times(calls, 3))], *entry[1:])
        return *entry, tolerance

    def report(self, target, others, default=False):
        own = (*self.entry("episweep", None), None) if default else self.loosest("episweep", target)
        entries = {"episweep": own} | {name: self.loosest(name, target) for name in others}
        # Every cube holds R0, which no peer computes. A sweep to t = 0 does little else.
        idle = partial(self.work.sweep, self.count, until=0, rtol=own[3])
        *times, overhead = best_times([*(entry[0] for entry in entries.values()), idle])
        print(f"\n{self.work.name} to t = {self.work.until:g}, error at most {target:g}")
        print(f"  {'':<14}{'tolerance':>10}{'error':>10}{'µs a point':>12}{'/episweep':>11}")
        for (name, (_, count, found, tolerance)), time in zip(entries.items(), times, strict=True):
            setting = "default" if tolerance is None else f"{tolerance:.0e}"
            cost, ratio = time / count * 1e6, time / count / (times[0] / self.count)
            print(f"  {name:<14}{setting:>10}{found:>10.1e}{cost:>12.2f}{ratio:>11.2f}")
        print(f"  R0 and the cube take {overhead / times[0]:.0%} of episweep's time")


def installed_peers():
    found = []
    for name in ("heyoka", "diffrax", "numbalsoda", "scipy"):
        try:
            __import__(name)
            found.append(name)
        except (ImportError, OSError) as fault:
            print(f"{name}: skipped ({fault})")
    return found


def long_run_map(side, peers):
    """The long-run map, against the usual practice: a horizon of 2000 and a cut-off of 1e-3."""
    k, sigma = np.linspace(0.05, 1, side), np.linspace(0.05, 1.5, side)
    r0 = k[:, None] * 6 / (1.9 * (0.3 + sigma))
    clear = np.abs(r0 - 1) > 1e-9
    own = partial(episweep.sweep, "siqs", {"k": k, "sigma": sigma}, workers=1)
    wrong = [(own().outcome.values != np.where(r0 > 1, 2, 1))[clear].mean()]
    calls, counts = [own], [side**2]
    if "heyoka" in peers:
        grid = np.array(np.broadcast_arrays(k[:, None], 0.3, 4.0, sigma)).reshape(4, -1)
        solve = peer_solvers.heyoka(dataclasses.replace(SIQS, until=2000.0), 1e-9)
        wrong.append(((solve(grid)[1].reshape(side, side) > 1e-3) != (r0 > 1))[clear].mean())
        rows = np.ascontiguousarray(grid.reshape(4, side, side)[:, 8::16].reshape(4, -1))
        calls, counts = [own, partial(solve, rows)], [side**2, rows.shape[1]]
    costs = np.array(best_times(calls, 3)) / counts
    print(f"\nThe long-run map of siqs, {side} x {side}")
    print(f"  {'':<14}{'mislabelled':>20}{'µs a point':>12}{'/episweep':>11}")
    for name, share, cost in zip(("episweep", "heyoka"), wrong, costs, strict=False):
        print(f"  {name:<14}{share:>20.4%}{cost * 1e6:>12.2f}{cost / costs[0]:>11.1f}")


def work_precision(contest, peers, path):
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    ax = figure.subplots()
    colours = ["#D55E00", "#0072B2", "#009E73", "#CC79A7", "#555555"]
    for name, colour, marker in zip(["episweep", *peers], colours, "os^Dv", strict=False):
        entries = [contest.entry(name, 10.0**-x) for x in range(5, 13 - (name == "episweep"))]
        calls, counts, errors = zip(*entries, strict=True)
        costs = np.array(best_times(calls, 3)) / counts * 1e6
        ax.loglog(errors, costs, marker=marker, markersize=4, color=colour, label=name)
    ax.set(xlabel="largest error", ylabel="µs a point, one core", title="siqs to t = 100")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"\nWork-precision plot: {path}")


def main():
    quick = is_quick(__doc__)
    count, judged = (2**16, 2**11) if quick else (2**20, 2**14)
    with one_core():
        peers = installed_peers()
        fastest = [name for name in peers if name == "heyoka"]
        contest = Contest(SIQS, count, judged)
        contest.report(1e-6, peers, default=True)
        contest.report(1e-9, fastest)
        long_run_map(256 if quick else 1024, peers)
        for work in OTHERS:
            Contest(work, count // 8, judged // 8).report(1e-6, ["episweep rk4", *fastest])
        if not quick:
            work_precision(
                contest, peers, Path(__file__).with_name("output") / "work_precision.png"
            )
    calls = [partial(SIQS.sweep, 4 * count, workers=workers) for workers in (1, 2)]
    one, two = best_times(calls, 3)
    print(f"\nTwo threads against one, {4 * count:,} points: {one / two:.2f}")


if __name__ == "__main__":
    main()
