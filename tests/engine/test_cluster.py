"""Real dask.distributed workers, each a process on the loopback interface."""

import contextlib
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import numpy as np
import pytest
from processes import (
    PATIENCE,
    SLOW,
    SLOW_FLAGS,
    assert_same_bits,
    ended,
    labelled_chunks,
    started,
    wait_for_chunks,
    wait_until,
)

import episweep
from episweep.cli.main import invoke
from episweep.cube.datasets import as_dataset
from episweep.engine.cluster import TASKS_PER_THREAD
from episweep.engine.scheduler import scheduler_for

MAP = {"vary": {"k": "0.05:1:41", "sigma": "0.05:1.5:37"}}
SIS = """
infected = ["I"]
[equations]
S = "gamma*I - beta*S*I"
I = "beta*S*I - gamma*I"
[parameters]
beta = 2
gamma = 1
[initial]
S = 0.99
I = 0.01
"""


def local_cluster(workers, processes=True):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard, the scheduler would claim port 8787 for its health pages.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=None,
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Not the default client, so that a sweep stays local unless it is given this one."""
    with local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        for worker in client.nthreads():
            client.run(os.chdir, str(tmp_path_factory.mktemp("worker")), workers=[worker])
        yield client


@pytest.fixture(scope="module")
def expected():
    return episweep.sweep("siqs", **MAP)


def tasks_known(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


@contextlib.contextmanager
def on_one_worker(client, code, undo):
    worker = min(client.nthreads())
    client.run(lambda: exec(code, {}), workers=[worker])
    try:
        yield worker
    finally:
        client.run(lambda: exec(undo, {}), workers=[worker])


def test_workers_in_other_folders_write_the_same_cube(client, expected, capsys):
    Path("study.toml").write_text(
        'model = "siqs"\nout = "map.zarr"\n[vary]\nk = "0.05:1:41"\nsigma = "0.05:1.5:37"\n'
    )
    assert invoke(["run", "study.toml", "--scheduler", client.scheduler.address]) == 0
    assert "through this machine" not in capsys.readouterr().err
    assert_same_bits("map.zarr", expected)
    assert not any(client.run(lambda: os.listdir()).values())  # noqa: PTH208


def test_an_active_client_computes_a_users_model(client, monkeypatch):
    model = episweep.load_model(SIS)
    options = {"vary": {"beta": "1.5:4", "gamma": [0.5, 1]}, "samples": 700, "design": "lhs"}
    with monkeypatch.context() as patch, client.as_current():
        patch.setattr("episweep.engine.job.Points", None)  # nothing can be solved here
        cube = episweep.sweep(model, **options)
    np.testing.assert_allclose(cube.final_I, 1 - 1 / (cube.beta / cube.gamma), rtol=1e-6)
    assert_same_bits(cube, episweep.sweep(model, **options))


def test_results_come_through_the_client_if_workers_cannot_see_the_path(client, expected, capsys):
    # Each process has a memory:// of its own.
    with client.as_current():
        cube = episweep.sweep("siqs", out="memory://unseen.zarr", **MAP)
        assert_same_bits(cube, expected)
    assert "through this machine" in capsys.readouterr().err


def test_writes_that_never_arrive_leave_no_holes(client, expected):
    lose = "from episweep.cube.chunks import Chunks as C\nC.was, C.write = C.write, lambda *_: True"
    with on_one_worker(
        client, lose, "from episweep.cube.chunks import Chunks as C\nC.write = C.was"
    ):
        episweep.sweep("siqs", out="map.zarr", scheduler=client, **MAP)
    assert_same_bits("map.zarr", expected)


def test_a_cube_is_not_read_by_workers_that_cannot_see_it(client):
    """They would take its missing files for NaN."""
    episweep.sweep("siqs", out="map.zarr", **MAP)
    blind = "from pathlib import Path as P; P.was, P.read_text = P.read_text, lambda *_: ''"
    with client.as_current():
        assert as_dataset("map.zarr").R0.chunks
        with on_one_worker(client, blind, "from pathlib import Path as P; P.read_text = P.was"):
            assert as_dataset("map.zarr").R0.chunks is None


@pytest.mark.parametrize(
    ("code", "undo", "named"),
    [
        (
            "import episweep.version as v; v.was, v.__version__ = v.__version__, '0.0.1'",
            "import episweep.version as v; v.__version__ = v.was",
            r"episweep 0\.0\.1",
        ),
        (
            "import sys; sys.modules['episweep.version'] = None",
            "import sys; del sys.modules['episweep.version']",
            "no usable episweep",
        ),
    ],
    ids=["different", "missing"],
)
def test_a_worker_with_the_wrong_episweep_is_named(client, code, undo, named):
    with scheduler_for(scheduler=client) as checked, on_one_worker(client, code, undo) as worker:
        with pytest.raises(episweep.InputError, match=f"{worker} has {named}"):
            episweep.sweep("siqs", out="map.zarr", scheduler=client, **MAP)
        assert not list(Path().iterdir())
        # As if it had joined in the middle of a run.
        with pytest.raises(episweep.InputError, match=f"{worker} has {named}"):
            checked.run(lambda item, _: item, range(1000), lambda *_: None)


def test_tasks_in_flight_are_bounded(client):
    taken, ahead = [], []

    def items():
        for item in range(10**9):
            taken.append(item)
            yield item

    def receive(item, result):
        assert result == item + 1
        ahead.append(len(taken) - len(ahead))
        if len(ahead) == 50:
            raise StopAsyncIteration

    with scheduler_for(scheduler=client) as cluster, pytest.raises(StopAsyncIteration):
        cluster.run(lambda item, _: item + 1, items(), receive)
    assert max(ahead) == TASKS_PER_THREAD * 2
    wait_until(lambda: tasks_known(client) == 0)


def test_an_abandoned_task_stops(client):
    folder = Path.cwd()

    def task(item, cancel):
        import time

        (folder / f"began-{item}").touch()
        deadline = time.monotonic() + 300
        while not (cancel.is_set() if item else (folder / "began-1").exists()):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        (folder / f"ended-{item}").touch()

    with scheduler_for(scheduler=client) as cluster, pytest.raises(ZeroDivisionError):
        cluster.run(task, range(2), lambda *_: 1 / 0)
    wait_until(Path("ended-1").exists)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_and_then_a_lost_worker(client):
    expected = episweep.sweep("siqs", **SLOW)
    run = f"run siqs {SLOW_FLAGS} -o map.zarr --scheduler {client.scheduler.address}"
    with started(run) as process:
        wait_for_chunks("map.zarr", 1, process)
        process.send_signal(signal.SIGINT)
        result = ended(process)
    assert result.returncode == 130
    assert "Traceback" not in result.stderr
    wait_until(lambda: tasks_known(client) == 0)

    before, victim = len(labelled_chunks("map.zarr")), min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(episweep.sweep, "siqs", out="map.zarr", scheduler=client, **SLOW)
        wait_until(lambda: len(labelled_chunks("map.zarr")) > before or running.done())
        os.kill(victim, signal.SIGKILL)
        assert len(labelled_chunks("map.zarr")) < 16
        assert_same_bits(running.result(PATIENCE), expected)
    client.wait_for_workers(2, PATIENCE)


def test_a_run_waits_for_its_first_worker(expected, capsys):
    with local_cluster(0, processes=False) as cluster, ThreadPoolExecutor(1) as pool:
        address = cluster.scheduler_address
        assert episweep.sweep("siqs", scheduler=address, dry_run=True, **MAP).points == 41 * 37
        running = pool.submit(episweep.sweep, "siqs", scheduler=address, **MAP)
        wait_until(lambda: cluster.scheduler.tasks or running.done())
        cluster.scale(1)
        assert_same_bits(running.result(PATIENCE), expected)
    assert "Waiting for a worker" in capsys.readouterr().err


def test_an_adaptive_cluster_sees_the_work_that_is_not_yet_sent(client):
    """`cluster.adapt()` scales to the scheduler's target: a thread for each 5 s of work."""
    targets = []

    def receive(item, _):
        targets.append(client.run_on_scheduler(lambda dask_scheduler: target(dask_scheduler)))
        if len(targets) == 4:
            raise StopAsyncIteration

    def target(scheduler):
        return scheduler.adaptive_target(20 * scheduler.task_prefixes["episweep"].duration_average)

    with scheduler_for(scheduler=client) as cluster, pytest.raises(StopAsyncIteration):
        cluster.run(lambda item, _: item, range(10**9), receive, 10**9)
    # As with chunks of a quarter of a second, of which the six in flight would ask for one worker.
    assert max(targets) >= 20
    wait_until(lambda: tasks_known(client) == 0)


def test_a_client_that_is_closed_during_a_run(client):
    with (
        distributed.Client(client.scheduler.address, set_as_default=False) as own,
        scheduler_for(scheduler=own) as cluster,
        pytest.raises(episweep.InputError, match="The cluster failed"),
    ):
        cluster.run(lambda item, _: item, range(100), lambda *_: own.close())


def test_a_lost_scheduler_is_reported():
    with local_cluster(0, processes=False) as cluster, ThreadPoolExecutor(1) as pool:
        options = {"scheduler": cluster.scheduler_address, "out": "map.zarr"}
        running = pool.submit(episweep.sweep, "siqs", **options, **MAP)
        wait_until(lambda: cluster.scheduler.tasks or running.done())
        cluster.close()
        with pytest.raises(episweep.InputError, match=r"The cluster failed.*same command again"):
            running.result(PATIENCE)


def test_a_scheduler_that_is_not_there(monkeypatch):
    connect = distributed.Client.__init__
    monkeypatch.setattr(
        distributed.Client, "__init__", lambda *a, **k: connect(*a, **k | {"timeout": 0.2})
    )
    with socket.socket() as ours:  # bound, so that nobody else has the port, but not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(episweep.InputError, match="Cannot reach a Dask scheduler"):
            episweep.sweep("siqs", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
