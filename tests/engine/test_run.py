"""The engine on one machine: chunks, threads, estimates and progress."""

import collections
import gc
import pkgutil
import shutil
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
from processes import assert_same_bits

import episweep
from episweep.engine import plan, progress
from episweep.engine.job import Job
from episweep.engine.scheduler import scheduler_for

BILLION = {"mu": "0.1:1:1000", "k": "0.05:1:1000", "sigma": "0.05:1.5:1000"}
SPACES = {
    "long run": {"vary": {"k": "0.05:1:19", "sigma": "0.05:1.5:17"}},
    "until": {"vary": {"k": "0.05:1:7", "initial_I": [0.1, 9], "mu": "0.1:1:13"}, "until": 30},
    "peaks": {"vary": {"k": "0.05:1:150"}, "keep": ["peak_I", "peak_time_I"]},
    "starts": {"vary": {"k": "0.05:1:90"}, "starts": 3},
    **{
        design: {"vary": {"k": "0.05:1", "mu": [0.2, 0.4]}, "samples": 101, "design": design}
        for design in ("sobol", "lhs", "random")
    },
}


@pytest.mark.parametrize("name", SPACES)
def test_no_bit_depends_on_chunks_workers_or_storage(name, monkeypatch):
    monkeypatch.setattr(plan, "chunk_points", lambda *_: 10**6)
    expected = episweep.sweep("siqs", workers=1, **SPACES[name])
    for size, workers, out in ((11, 3, None), (37, 2, "a.zarr"), (64, 1, "b.zarr")):
        monkeypatch.setattr(plan, "chunk_points", lambda *_, size=size: size)
        cube = episweep.sweep("siqs", workers=workers, out=out, **SPACES[name])
        assert_same_bits(out or cube, expected)


@pytest.mark.parametrize("out", [None, "cube.zarr"])
@pytest.mark.parametrize("size", [1, 5, 16, 1000])
def test_every_value_lands_at_its_own_point(out, size, monkeypatch):
    monkeypatch.setattr(plan, "chunk_points", lambda *_: size)
    vary = {"k": [0.9, 0.2, 0.5], "alpha": "0.1:1", "sigma": "0.1:1:7:log"}
    cube = episweep.sweep("siqs", vary, samples=2, until=0, out=out, set={"initial_I": 7})
    # S = b/d = 60 without infection, and I is left at the rate gamma + d + rho + sigma.
    r0 = cube.k * 60 / (1 + cube.alpha * 60) / (0.3 + cube.sigma)
    assert cube.R0.dims == ("sample", "k", "sigma")
    np.testing.assert_allclose(cube.R0, r0.transpose(*cube.R0.dims), rtol=1e-12)
    assert (cube.final_I == 7).all()


def test_a_billion_point_plan_takes_only_the_chunks_that_it_computes(monkeypatch):
    usage = collections.namedtuple("usage", "free")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage(10**12))
    made, chunk = [], plan.Space.chunk
    monkeypatch.setattr(plan.Space, "chunk", lambda *given: made.append(0) or chunk(*given))
    monkeypatch.setattr(Job, "compute", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        episweep.sweep("siqs", BILLION, out="big.zarr", workers=1)
    assert len(made) <= 256
    assert sum(file.stat().st_size for file in Path("big.zarr").rglob("*")) < 10**6
    assert episweep.open_cube("big.zarr").outcome[5, 5, 5] == 0


@pytest.mark.parametrize("until", [5, None])
def test_a_chunks_memory_is_freed_without_the_garbage_collector(until, monkeypatch):
    """The collector counts objects, not bytes, so arrays in a reference cycle would pile up."""
    held, compute = [], Job.compute

    def measured(*arguments):
        held.append(tracemalloc.get_traced_memory()[0])
        return compute(*arguments)

    options = {"vary": {"k": "0.6:1:16", "sigma": "0.1:0.3:8192"}, "until": until, "workers": 1}
    episweep.sweep("siqs", {"k": "0.6:1:3"}, until=until)
    monkeypatch.setattr(Job, "compute", measured)
    gc.disable()
    tracemalloc.start()
    try:
        episweep.sweep("siqs", out="cube.zarr", **options)
    finally:
        tracemalloc.stop()
        gc.enable()
    assert (held[-1] - held[4]) / 11 < 8 * 8192


def test_a_map_is_shared_out_evenly(monkeypatch):
    monkeypatch.setattr(plan.Plan, "seconds_per_point", lambda _: 1.0)
    vary = {"k": "0.1:1:1000", "mu": "0.1:1:1000"}
    assert episweep.sweep("siqs", vary, dry_run=True, workers=2)["chunks"] == 16
    assert episweep.sweep("siqs", vary, dry_run=True, workers=50)["chunks"] == 100
    assert episweep.sweep("siqs", vary, until=9, dry_run=True, workers=50)["chunks"] == 200
    small = {"k": "0.1:1:64", "mu": "0.1:1:64"}
    assert [episweep.sweep("siqs", small, dry_run=True, workers=n)["chunks"] for n in (1, 2)] == [
        1,
        4,
    ]


def test_chunks_suit_the_workers_and_the_cost_of_a_point():
    assert plan.chunk_points(10**6, 8) * 16 >= 10**6
    assert plan.chunk_points(10**6, 8, workers=500) * 500 <= 10**6
    assert plan.chunk_points(10**9, 8, cost=100) < plan.chunk_points(10**9, 8) / 50
    assert plan.chunk_points(10**7, 8) == plan.chunk_points(10**12, 8)
    assert plan.chunk_points(10**9, 10**4) * 8 * 10**4 < 10**8


def test_a_dry_run_gives_the_cost_and_stores_nothing():
    options = {"vary": {"k": "0.1:1:100", "mu": "0.1:1:64"}, "until": 10, "out": "new/cube.zarr"}
    estimate = episweep.sweep("siqs", dry_run=True, workers=1, **options)
    assert not list(Path().iterdir())
    assert estimate.points == estimate.pending == 6400
    assert estimate.seconds > 0
    assert 10**8 < estimate.memory_bytes < 10**9

    episweep.sweep("siqs", workers=1, **options)
    floats = [file for file in Path("new").rglob("c/*/*") if file.parts[2] != "outcome"]
    assert estimate["chunks"] == len(floats) / 5
    assert 0.9 < sum(file.stat().st_size for file in floats) / estimate.disk_bytes <= 1
    Path("new/cube.zarr/outcome/c/0/0").unlink()
    assert episweep.sweep("siqs", dry_run=True, **options).pending == 6 * 64


def test_the_estimated_time_ignores_compiling(monkeypatch):
    clock = [0.0]

    def compute(_job, _values, count):
        clock[0] += (0 if clock[0] else 20) + 0.002 + 1e-5 * count

    monkeypatch.setattr(Job, "compute", compute)
    monkeypatch.setattr(plan.time, "perf_counter", lambda: clock[0])
    vary = {"k": "0.1:1:1000", "mu": "0.1:1:1000"}
    estimate = episweep.sweep("siqs", vary, dry_run=True, workers=1)
    assert float(estimate.seconds) == pytest.approx(10, rel=0.05)


def test_what_cannot_fit_is_refused_with_both_figures(monkeypatch):
    room = collections.namedtuple("room", "free available total")(2 * 10**9, 10**8, 10**10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: room)
    with pytest.raises(episweep.InputError, match="34 GB of disk, and 2 GB is free"):
        episweep.sweep("siqs", BILLION, out="big.zarr")
    with pytest.raises(episweep.InputError, match=r"34 GB of memory, and 100 MB is free.*out="):
        episweep.sweep("siqs", BILLION)
    with pytest.warns(episweep.EpisweepWarning, match="34 GB of memory"):
        assert episweep.sweep("siqs", BILLION, until=1, dry_run=True).points == 10**9
    assert not list(Path().iterdir())


def test_threads_run_at_once_and_stop_when_one_fails():
    together, stopped = threading.Barrier(3, timeout=300), threading.Semaphore(0)

    def task(item, cancel):
        together.wait()
        if item == 0:
            raise ZeroDivisionError
        if cancel.wait(300):
            stopped.release()

    received = []
    with scheduler_for(3) as threads, pytest.raises(ZeroDivisionError):
        threads.run(task, range(10**12), lambda item, _: received.append(item))
    assert stopped.acquire(timeout=300) and stopped.acquire(timeout=300)
    assert not received


@pytest.mark.parametrize(
    ("total", "times", "lines"),
    [
        (100, [30], []),
        (300, [30, 30.1, 30.2], []),
        (500, [0.5, 2, 6, 7, 20], ["300 of 500 points, 50 a second, 0:00:04 left"]),
    ],
)
def test_progress_lines_where_there_is_no_terminal(total, times, lines, monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    with progress.progress_bar(total) as advance:
        for clock[0] in times:
            advance(100)
    assert capsys.readouterr().err.splitlines() == lines


def test_a_terminal_gets_a_bar(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    with progress.progress_bar(400, done=100) as advance:
        advance(100)
    assert "200 of 400 points" in capsys.readouterr().err


@pytest.mark.parametrize(
    "step",
    ["outputs.points.solve", "dynamics.invasion.reproduction.find_disease_free"],
)
def test_two_threads_work_on_their_chunks_at_once(step, monkeypatch):
    """Each waits for the other within a step, which a lock around that step would forbid."""
    original, meeting = pkgutil.resolve_name(f"episweep.{step}"), threading.Barrier(2)

    def waiting(*arguments, **keywords):
        meeting.wait(timeout=60)
        return original(*arguments, **keywords)

    monkeypatch.setattr(f"episweep.{step}", waiting)
    cube = episweep.sweep("siqs", {"k": "0.3:1:512"}, until=1, workers=2)
    assert np.isfinite(cube.final_I).all()
