"""What the engine adds to the kernel: start-up, storage, growth with size, and a cluster's cost.

    python benchmarks/scale.py [--quick]

The cubes go in the temporary folder, which needs 3.5 GB. --quick is too small to meet the targets.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed
import psutil

import episweep
from episweep.cube.store import Store
from episweep.engine.job import Job
from episweep.engine.plan import Plan
from episweep.engine.run import run_to_store
from episweep.engine.scheduler import scheduler_for
from episweep.kernel.integrate.settings import Settings
from episweep.space.build import build_space

EPISWEEP = [sys.executable, "-m", "episweep"]
LIBRARIES = "import click, dask.threaded, numba, numpy, sympy"
UNTIL = 100
# The points in a chunk of the full-size sweeps.
CHUNK = 500_000


def grid(points):
    """The same ranges at any size, so that a point costs the same."""
    return {"mu": f"0.2:0.6:{points // 125_000}", "k": "0.05:1:500", "sigma": "0.05:1.5:250"}


def run_command(points, *flags):
    axes = [f"--vary={name}={text}" for name, text in grid(points).items()]
    return [*EPISWEEP, "run", "siqs", *axes, f"--until={UNTIL}", *flags]


def measure(command, repeats=1):
    """The least wall time of a whole process, and the peak memory of that run in bytes."""
    runs = []
    for _ in range(repeats):
        shutil.rmtree("cube.zarr", ignore_errors=True)
        with tempfile.TemporaryFile("w+") as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - began, status
            if status:
                log.seek(0)
                sys.exit(log.read())
        runs.append((seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)))
    return min(runs)


def show(what, value, target=""):
    print(f"{what:<62}{value:>14}  {target}", flush=True)


def start_up(repeats):
    small = [*EPISWEEP, "run", "siqs", "--vary=k=0.05:1:30", "--vary=sigma=0.05:1.5:30"]
    measure(small)  # fills the kernel cache
    show("--help", f"{measure([*EPISWEEP, '--help'], repeats)[0]:.2f} s", "under 0.3 s")
    imports = measure([sys.executable, "-c", LIBRARIES], repeats)[0]
    show("importing the libraries", f"{imports:.2f} s")
    beyond = measure(small, repeats)[0] - imports
    show("a sweep of 900 points, beyond that", f"{beyond:.2f} s", "under 1 s")


def billion_points():
    needed = 35e9
    if shutil.disk_usage(".").free < needed:
        return show("a billion points: first chunk stored", "skipped", "needs 35 GB free")
    shutil.rmtree("cube.zarr", ignore_errors=True)
    began = time.perf_counter()
    with subprocess.Popen(run_command(10**9, "-o", "cube.zarr")) as process:
        while process.poll() is None and not Path("cube.zarr/outcome/c").exists():
            time.sleep(0.01)
        seconds, failed = time.perf_counter() - began, process.poll() is not None
        process.kill()
    return show("a billion points: first chunk stored", "failed" if failed else f"{seconds:.2f} s")


def storage_and_size(points, repeats):
    measure(run_command(250_000))
    in_memory = measure(run_command(points), repeats)[0]
    seconds, memory = measure(run_command(points, "-o", "cube.zarr"), repeats)
    show(f"{points:,} points in memory", f"{in_memory:.2f} s")
    show(f"{points:,} points to Zarr", f"{seconds:.2f} s")
    show("  against memory", f"{seconds / in_memory:.2f} x", "at most 1.3")
    long, large = measure(run_command(10 * points, "-o", "cube.zarr"))
    show(f"{10 * points:,} points to Zarr", f"{long:.2f} s")
    show("  time against a tenth of them", f"{long / seconds:.2f} x", "at most 11")
    show("  peak memory", f"{large / 1e6:.0f} MB", "under 1,000 MB")
    show("  memory against a tenth of them", f"{large / memory:.2f} x", "at most 1.25")


def timed_sweep(points, **where):
    shutil.rmtree("cube.zarr", ignore_errors=True)
    began = time.perf_counter()
    episweep.sweep("siqs", grid(points), until=UNTIL, out="cube.zarr", **where)
    return time.perf_counter() - began


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


def cluster(points, repeats, tasks):
    # The scheduler is a process of its own, so that its CPU time can be told from the client's.
    loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    dask, file = [sys.executable, "-m", "dask"], "--scheduler-file=scheduler.json"
    worker = [*dask, "worker", file, *loopback, "--nthreads=1", "--no-nanny"]
    commands = [[*dask, "scheduler", file, *loopback, "--port=0"], worker, worker]
    processes = [psutil.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(scheduler_file="scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
            places = {"two threads": {"workers": 2}, "two worker processes": {"scheduler": client}}
            rates = {}
            for name, where in places.items():
                timed_sweep(500_000, **where)  # imports, and loads the kernel
                rates[name] = points / min(timed_sweep(points, **where) for _ in range(repeats))
                show(f"{name}, points a second", f"{rates[name]:,.0f}")
            threads, workers = rates.values()
            show("  processes against threads", f"{workers / threads:.0%}", "at least 85%")
            task_cost(client, processes[0], tasks, chunk_seconds=2 * CHUNK / threads)
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


def task_cost(client, scheduler, tasks, chunk_seconds):
    """Real tasks with next to no work in them: chunks of 256 points, stored by the workers."""
    model = episweep.load_model("siqs")
    outputs = ("outcome", "cause", "R0", "final_S", "final_I", "final_Q")
    space = build_space(model, {"k": f"0.5:1:{tasks}", "sigma": "0.05:0.3:256"})
    plan = Plan(Job(model, outputs, Settings(until=0.0)), space, (1, 256))
    sides = {"scheduler": scheduler, "client": psutil.Process()}
    with scheduler_for(scheduler=client) as workers:
        before = {name: cpu_seconds(process) for name, process in sides.items()}
        run_to_store(plan, Store.at("tasks.zarr"), False, workers)
        costs = {name: (cpu_seconds(sides[name]) - before[name]) / tasks for name in sides}
    for name, cost in costs.items():
        show(f"CPU time of the {name} per task", f"{1e3 * cost:.2f} ms")
    for seconds in (chunk_seconds, 10.0):
        cores = seconds / max(costs.values())
        show(
            f"  cores that they could feed with {seconds:.2f} s chunks", f"{cores:,.0f}", "estimate"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small size, run once")
    quick = parser.parse_args().quick
    points, repeats = (500_000, 1) if quick else (10_000_000, 3)
    with tempfile.TemporaryDirectory(prefix="episweep-scale-") as folder:
        os.chdir(folder)
        start_up(repeats)
        storage_and_size(points, repeats)
        billion_points()
        cluster(2 * points, repeats, tasks=300 if quick else 2000)
        os.chdir(Path(folder).parent)


if __name__ == "__main__":
    main()
