"""episweep, through its public API, beside its peers at matched accuracy on one core."""

import dataclasses
from functools import partial
from pathlib import Path

import numpy as np
import peer_solvers
from matplotlib.figure import Figure
from timing import best_times, is_quick, one_core
from workloads import LIFELONG, OTHERS, SIQS, error

import episweep

# From loose to tight, in half decades.
TOLERANCES = 10.0 ** -np.arange(4, 13.1, 0.5)
# SciPy is timed, and its error taken, on fewer points.
SCIPY_POINTS = 128


def best_heyoka(work, tolerance, points):
    """A call that solves the points, in whichever mode and batch size suit heyoka best."""
    setups = [*((lanes, False) for lanes in (4, 8, 16, 32, 64)), (8, True), (32, True)]
    calls = [partial(peer_solvers.heyoka(work, tolerance, *setup), points) for setup in setups]
    return calls[np.argmin(best_times(calls, 3))]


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
        peer, *method = name.split()
        solve = getattr(peer_solvers, peer)(self.work, tolerance, *method)
        call = partial(solve, self.points[:, :count])
        return call, count, error(call(), self.exact[:, :count])

    def loosest(self, name, target):
        """The entry at the loosest tolerance that meets the target, and that tolerance."""
        for tolerance in TOLERANCES[101 * target >= TOLERANCES]:
            entry = self.entry(name, tolerance)
            if entry[2] <= target:
                break
        if name == "heyoka":
            entry = (best_heyoka(self.work, tolerance, self.points), *entry[1:])
        return *entry, tolerance

    def report(self, target, others, default=False):
        own = (*self.entry("episweep", None), None) if default else self.loosest("episweep", target)
        entries = {"episweep": own} | {name: self.loosest(name, target) for name in others}
        # Every cube holds R0, which no peer computes. A sweep to t = 0 does little else.
        idle = partial(self.work.sweep, self.count, until=0, rtol=own[3])
        *times, overhead = best_times([*(entry[0] for entry in entries.values()), idle])
        print(f"\n{self.work.name} to t = {self.work.until:g}, error at most {target:g}")
        print(f"  {'':<20}{'tolerance':>10}{'error':>10}{'µs a point':>12}{'/episweep':>11}")
        for (name, (_, count, found, tolerance)), time in zip(entries.items(), times, strict=True):
            setting = "default" if tolerance is None else f"{tolerance:.0e}"
            cost, ratio = time / count * 1e6, time / count / (times[0] / self.count)
            print(f"  {name:<20}{setting:>10}{found:>10.1e}{cost:>12.2f}{ratio:>11.2f}")
        print(f"  R0 and the cube take {overhead / times[0]:.0%} of episweep's time")


def installed_peers():
    found = []
    for name in ("heyoka", "diffrax", "numbalsoda", "scipy"):
        try:
            __import__(name)
            found += [f"{name} Tsit5", f"{name} Dopri8"] if name == "diffrax" else [name]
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
        rows = np.ascontiguousarray(grid.reshape(4, side, side)[:, 8::16].reshape(4, -1))
        work, truth = dataclasses.replace(SIQS, until=2000.0), (r0 > 1)[8::16]
        stopping = partial(peer_solvers.heyoka_to_rest(work, 1e-9, 1e-7), rows)
        for call in (best_heyoka(work, 1e-9, rows), stopping):
            wrong.append(((call()[1].reshape(truth.shape) > 1e-3) != truth)[clear[8::16]].mean())
            calls, counts = [*calls, call], [*counts, rows.shape[1]]
    costs = np.array(best_times(calls, 3)) / counts
    print(f"\nThe long-run map of siqs, {side} x {side}")
    print(f"  {'':<20}{'mislabelled':>20}{'µs a point':>12}{'/episweep':>11}")
    names = ("episweep", "heyoka to t = 2000", "heyoka, with event")
    for name, share, cost in zip(names, wrong, costs, strict=False):
        print(f"  {name:<20}{share:>20.4%}{cost * 1e6:>12.2f}{cost / costs[0]:>11.1f}")


def lifelong_map(side):
    """Hosts that ring for centuries, against heyoka in logarithms for 1,000 years."""
    beta, gamma, mu = np.linspace(0.01, 1.5, side), np.linspace(0.05, 0.5, side), 1 / (70 * 365)
    r0 = beta[:, None] * 0.2 / ((0.2 + mu) * (gamma + mu))
    level = np.maximum(mu * (r0 - 1) / beta[:, None], 0)
    own = partial(episweep.sweep, LIFELONG.model, {"beta": beta, "gamma": gamma}, workers=1)
    few = np.s_[side // 16 :: side // 8, side // 16 :: side // 8]
    points = np.array([x[few].ravel() for x in np.broadcast_arrays(beta[:, None], gamma)])
    peer = best_heyoka(LIFELONG, 1e-6, points)
    found = [(own().final_I.values, level), (np.exp(peer()[2]), level[few].ravel())]
    costs = np.array(best_times([own, peer], 3)) / [side**2, points.shape[1]]
    print(f"\nThe long-run map of lifelong_seir, {side} x {side}")
    print(f"  {'':<20}{'levels within 1%':>20}{'µs a point':>12}{'/episweep':>11}")
    for name, pair, cost in zip(("episweep", "heyoka"), found, costs, strict=True):
        share = np.isclose(*pair, rtol=0.01, atol=1e-12).mean()
        print(f"  {name:<20}{share:>20.1%}{cost * 1e6:>12.2f}{cost / costs[0]:>11.1f}")


def work_precision(contest, peers, path):
    figure = Figure(figsize=(5.5, 3.8), layout="constrained")
    ax = figure.subplots()
    colours = ["#D55E00", "#0072B2", "#009E73", "#56B4E9", "#CC79A7", "#555555"]
    for name, colour, marker in zip(["episweep", *peers], colours, "os^<Dv", strict=False):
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
        if fastest:
            lifelong_map(64 if quick else 128)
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
