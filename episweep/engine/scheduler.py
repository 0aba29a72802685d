"""Running tasks on Dask: its threaded scheduler, or a cluster."""

import collections
import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from episweep.cube.client import active_client
from episweep.errors import whole

Item = TypeVar("Item")
Answer = TypeVar("Answer")
# A task takes one item, and an event that is set when it should stop.
Task = Callable[[Item, threading.Event | None], Answer]
Receiver = Callable[[Item, Answer], None]


class Scheduler(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def remote(self) -> bool: ...

    def run(
        self,
        task: Task[Item, Answer],
        items: Iterable[Item],
        receive: Receiver[Item, Answer],
        count: int = 0,
    ) -> None:
        """Call `task` on each item, and `receive` with each item and its result, one at a time.

        `count` is the number of items, by which a cluster can choose its size.
        """


class Threads:
    remote = False

    def __init__(self, workers: int | None) -> None:
        from dask.system import CPU_COUNT

        self.workers = int(CPU_COUNT) if workers is None else workers
        self._pool = ThreadPoolExecutor(self.workers, thread_name_prefix="episweep")

    def run(
        self,
        task: Task[Item, Answer],
        items: Iterable[Item],
        receive: Receiver[Item, Answer],
        count: int = 0,
    ) -> None:
        import dask.threaded

        cancel, lock = threading.Event(), threading.Lock()
        remaining = iter(items)
        waiting: collections.deque[Item] = collections.deque()

        def work() -> None:
            # Dask picks its tasks in any order; taking the next item keeps the chunks in theirs.
            item = waiting.popleft()
            result = task(item, cancel)
            with lock:
                if not cancel.is_set():
                    receive(item, result)

        try:
            while batch := list(itertools.islice(remaining, 256 * self.workers)):
                waiting.extend(batch)
                graph = {f"chunk-{index}": (work,) for index in range(len(batch))}
                dask.threaded.get(graph, list(graph), pool=self._pool, chunksize=1)
        finally:
            cancel.set()

    def close(self) -> None:
        """Wait briefly for the running tasks, which stop at their next look at the event."""
        closing = threading.Thread(
            target=self._pool.shutdown, kwargs={"cancel_futures": True}, daemon=True
        )
        closing.start()
        closing.join(0.5)


@contextlib.contextmanager
def scheduler_for(workers: int | None = None, scheduler: object = None) -> Iterator[Scheduler]:
    """The cluster at `scheduler`, or else the active client's, or else this machine's cores."""
    workers = None if workers is None else whole("workers", workers, most=4096)
    scheduler = active_client() if scheduler is None else scheduler
    if scheduler is not None:
        from episweep.engine.cluster import connect

        with connect(scheduler) as cluster:
            yield cluster
    else:
        with contextlib.closing(Threads(workers)) as threads:
            yield threads
