"""Running tasks on dask.distributed workers."""

import contextlib
import itertools
import logging
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
import distributed

from episweep.errors import InputError, note, quoted
from episweep.version import release

# Enough to keep every thread busy while results travel, and no more.
TASKS_PER_THREAD = 3
# Results that are fetched at once. Each may hold a whole chunk.
_LARGEST_GATHER = 16
_SECONDS_BETWEEN_COUNTS = 1.0


class Cluster:
    remote = True

    def __init__(self, client: Any) -> None:
        self._client, self._waiting = client, False
        self._call = _portable_call()
        with _cluster_errors():
            self.workers = max(1, sum(client.nthreads().values()))
            # Each task checks its worker too, as more may join. This refuses before any work.
            answers = client.run(self._call, None, release(), None, on_error="ignore")
        for address, (found, _) in answers.items():
            _require_same_release(address, found)

    def run(
        self, task: Callable[..., Any], items: Iterable[Any], receive: Callable[..., None]
    ) -> None:
        # As bytes, which the scheduler passes on unread: it needs no episweep, and little time.
        packed, remaining = cloudpickle.dumps(task), iter(items)
        flying: dict[Any, Any] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        counted = time.monotonic() - _SECONDS_BETWEEN_COUNTS
        try:
            while True:
                with _cluster_errors():
                    if time.monotonic() - counted >= _SECONDS_BETWEEN_COUNTS:
                        self._count_workers()
                        counted = time.monotonic()
                room = TASKS_PER_THREAD * self.workers - len(flying)
                if batch := list(itertools.islice(remaining, max(0, room))):
                    for future, item in zip(self._submit(packed, batch), batch, strict=True):
                        flying[future] = item
                        future.add_done_callback(finished.put)
                if not flying:
                    return
                for future, result in self._gather(finished):
                    receive(flying.pop(future), result)
        finally:
            # Dropping a future cancels its task, with no wait for a scheduler that may be gone.
            for future in flying:
                future.release()

    def _count_workers(self) -> None:
        threads = sum(self._client.nthreads().values())
        if not threads and not self._waiting:
            note("Waiting for a worker to join the cluster...")
        self.workers, self._waiting = max(1, threads), not threads

    def _submit(self, packed: bytes, items: list[Any]) -> list[Any]:
        each = [cloudpickle.dumps(item) for item in items]
        shared = ([value] * len(items) for value in (release(), packed))
        with _cluster_errors():
            return list(self._client.map(self._call, each, *shared, key="episweep", pure=False))

    def _gather(self, finished: "queue.SimpleQueue[Any]") -> Iterator[tuple[Any, Any]]:
        """Some finished futures with their results; none if it is time to count the workers."""
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(finished.get(timeout=_SECONDS_BETWEEN_COUNTS))
            while len(futures) < _LARGEST_GATHER:
                futures.append(finished.get_nowait())
        with _cluster_errors():
            answers = self._client.gather(futures) if futures else []
        for future, (found, answer) in zip(futures, answers, strict=True):
            _require_same_release(answer, found)
            yield future, pickle.loads(answer)


def _portable_call() -> Callable[..., tuple[str, Any]]:
    """What a worker runs. Being nested, it travels whole, even to one that lacks episweep."""

    def call(item: bytes | None, expected: str, task: bytes | None) -> tuple[str, Any]:
        """The worker's release, then the task's result, or else the worker's address."""
        import importlib

        try:
            found = importlib.import_module("episweep.version").release()
            if found == expected and task and item:
                # This also finds a missing library, such as Numba.
                work = importlib.import_module("episweep.engine.cluster").work
                importlib.import_module("episweep.engine.job")
        except Exception as error:
            found = f"no usable episweep ({error})"
        if found == expected and task and item:
            return found, work(task, item)
        return found, task and importlib.import_module("distributed").get_worker().address

    return call


def work(task: bytes, item: bytes) -> bytes:
    """Run one task on a worker."""
    return pickle.dumps(pickle.loads(task)(pickle.loads(item), _Abandoned()), protocol=5)


class _Abandoned(threading.Event):
    """Set once nobody wants this thread's task. Dask itself lets a running task go on."""

    def __init__(self) -> None:
        super().__init__()
        worker = distributed.get_worker()
        self._task = worker.state.tasks.get(worker.get_current_task())

    def is_set(self) -> bool:
        return getattr(self._task, "state", None) == "cancelled"


def _require_same_release(address: str, found: str) -> None:
    if found != release():
        raise InputError(
            f"The worker {address} has {found}, but this machine has {release()}. "
            "Install the same episweep on every worker."
        )


@contextlib.contextmanager
def _cluster_errors() -> Iterator[None]:
    lost = (distributed.KilledWorker, distributed.client.ClosedClientError)
    try:
        yield
    except (*lost, CancelledError, OSError) as error:
        reason = str(getattr(error, "reason", None) or error) or type(error).__name__
        reason = " ".join(reason.split())[:300].rstrip(".")
        raise InputError(
            f"The cluster failed: {reason}. Check its scheduler and workers, then run the same "
            "command again: the finished chunks of a stored cube are kept."
        ) from None


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Cluster]:
    """The cluster of a client, or of an address."""
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError("The Dask client is closed or asynchronous. Use an open, plain one.")
        yield Cluster(scheduler)
        return
    address = str(getattr(scheduler, "scheduler_address", scheduler)).strip()
    try:
        # Given no address, Dask would start a cluster of its own.
        client = distributed.Client(address or "?", set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    log = logging.getLogger("distributed.client")
    log.addFilter(_has_no_traceback)
    try:
        yield Cluster(client)
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=1)
        log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """A lost scheduler is reported in one sentence, and Dask's traceback would bury it."""
    return not record.exc_info
