"""Running tasks on dask.distributed workers."""

import contextlib
import itertools
import logging
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError

import cloudpickle
import distributed
from distributed import Future

from episweep.engine.scheduler import Answer, Item, Receiver, Task
from episweep.errors import InputError, note, quoted
from episweep.version import release

# Enough to keep every thread busy while results travel, and no more.
TASKS_PER_THREAD = 3
# Results that are fetched at once. Each may hold a whole chunk.
_LARGEST_GATHER = 16
_SECONDS_BETWEEN_COUNTS = 1.0
# Dask asks for a thread for every 5 s of work in view. With chunks of 0.1 s, these are five times
# the work that the present threads account for.
_STAND_INS_PER_THREAD = 256
# With chunks of any length, these ask for about as many threads as one scheduler can feed.
_MOST_STAND_INS = 2048
_NAME = "episweep"


class Cluster:
    remote = True

    def __init__(self, client: distributed.Client) -> None:
        self._client, self._waiting = client, False
        self._call = _portable_call()
        with self._errors():
            self.workers = max(1, sum(client.nthreads().values()))
            # Each task checks its worker too, as more may join. This refuses before any work.
            answers = client.run(self._call, None, release(), None, on_error="ignore")
        for address, (found, _) in answers.items():
            _require_same_release(address, found)

    def run(
        self,
        task: Task[Item, Answer],
        items: Iterable[Item],
        receive: Receiver[Item, Answer],
        count: int = 0,
    ) -> None:
        # As bytes, which the scheduler passes on unread: it needs no episweep, and little time.
        packed, remaining = cloudpickle.dumps(task), iter(items)
        flying: dict[Future, Item] = {}
        stand_ins: list[Future] = []
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        counted = time.monotonic() - _SECONDS_BETWEEN_COUNTS
        try:
            while True:
                with self._errors():
                    if time.monotonic() - counted >= _SECONDS_BETWEEN_COUNTS:
                        self._count_workers()
                        counted = time.monotonic()
                room = TASKS_PER_THREAD * self.workers - len(flying)
                if batch := list(itertools.islice(remaining, max(0, room))):
                    for future, item in zip(self._submit(packed, batch), batch, strict=True):
                        flying[future] = item
                        future.add_done_callback(finished.put)
                    count -= len(batch)
                if not flying:
                    return
                self._show_backlog(stand_ins, count)
                for future, result in self._gather(finished):
                    receive(flying.pop(future), pickle.loads(result))
        finally:
            # Dropping a future cancels its task, with no wait for a scheduler that may be gone.
            for future in (*flying, *stand_ins):
                future.release()

    def _show_backlog(self, stand_ins: list[Future], unsent: int) -> None:
        """Keep an empty task on the scheduler for each that is not yet sent, up to a limit.

        An adaptive cluster grows with the tasks that wait, at the mean duration of those of their
        name. These ask for a resource that no worker has, so they wait, and hold no data.
        """
        useful = min(_MOST_STAND_INS, _STAND_INS_PER_THREAD * self.workers)
        wanted = max(0, min(unsent, useful))
        while len(stand_ins) > wanted:
            stand_ins.pop().release()
        if missing := wanted - len(stand_ins):
            with self._errors():
                stand_ins += self._client.map(
                    int, range(missing), key=_NAME, pure=False, resources={"episweep-backlog": 1}
                )

    def _count_workers(self) -> None:
        threads = sum(self._client.nthreads().values())
        if not threads and not self._waiting:
            note("Waiting for a worker to join the cluster...")
        self.workers, self._waiting = max(1, threads), not threads

    def _submit(self, packed: bytes, items: Sequence[object]) -> list[Future]:
        each = [cloudpickle.dumps(item) for item in items]
        shared = ([value] * len(items) for value in (release(), packed))
        with self._errors():
            return list(self._client.map(self._call, each, *shared, key=_NAME, pure=False))

    def _gather(self, finished: "queue.SimpleQueue[Future]") -> Iterator[tuple[Future, bytes]]:
        """Finished futures with their pickled results; none if it is time to count the workers."""
        futures = []
        with contextlib.suppress(queue.Empty):
            futures.append(finished.get(timeout=_SECONDS_BETWEEN_COUNTS))
            while len(futures) < _LARGEST_GATHER:
                futures.append(finished.get_nowait())
        with self._errors():
            answers = self._client.gather(futures) if futures else []
        for future, (found, answer) in zip(futures, answers, strict=True):
            _require_same_release(answer, found)
            yield future, answer

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # What a closed client raises depends on Dask's version, and may be a bare Exception.
            is_lost = isinstance(error, distributed.KilledWorker | CancelledError | OSError)
            if not is_lost and self._client.status == "running":
                raise
            reason = str(getattr(error, "reason", None) or error) or type(error).__name__
            reason = " ".join(reason.split())[:300].rstrip(".")
            raise InputError(
                f"The cluster failed: {reason}. Check its scheduler and workers, then run the same "
                "command again: the finished chunks of a stored cube are kept."
            ) from None


def _portable_call() -> Callable[..., tuple[str, object]]:
    """What a worker runs. Being nested, it travels whole, even to one that lacks episweep."""

    def call(item: bytes | None, expected: str, task: bytes | None) -> tuple[str, object]:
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
def connect(scheduler: object) -> Iterator[Cluster]:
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
