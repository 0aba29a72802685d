"""Running tasks on dask.distributed workers."""

import contextlib
import functools
import itertools
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import distributed

from episweep.errors import InputError, note, quoted
from episweep.version import release


class Cluster:
    remote = True

    def __init__(self, client: Any) -> None:
        self._client = client
        self._checked: set[str] = set()
        self.workers = 0
        if not client.nthreads():
            note("Waiting for a worker to join the cluster...")
            client.wait_for_workers(1)
        self._check_workers()

    def _check_workers(self) -> None:
        """Count the threads, and name any new worker whose episweep is not this one."""

        def installed() -> str:  # nested, so that it travels to a worker that lacks episweep
            try:
                import episweep.version

                return episweep.version.release()
            except Exception as error:
                return f"no usable episweep ({error})"

        threads = self._client.nthreads()
        self.workers = max(1, sum(threads.values()))
        new = [address for address in threads if address not in self._checked]
        answers = self._client.run(installed, workers=new, on_error="ignore") if new else {}
        for address, answer in answers.items():
            if answer != release():
                raise InputError(
                    f"The worker {address} has {answer}, but this machine has {release()}. "
                    "Install the same episweep on every worker."
                )
        self._checked.update(answers)

    def run(
        self, task: Callable[..., Any], items: Iterable[Any], receive: Callable[..., None]
    ) -> None:
        remaining, flying = iter(items), {}
        finished = distributed.as_completed(loop=self._client.loop)
        guarded = functools.partial(_guarded, release(), task)
        try:
            for count in itertools.count():
                if count % self.workers == 0:
                    self._check_workers()
                # Enough to keep every thread busy while results travel, and no more.
                for item in itertools.islice(remaining, max(0, 3 * self.workers - len(flying))):
                    future = self._client.submit(guarded, item, key=f"episweep-{uuid.uuid4().hex}")
                    flying[future] = item
                    finished.add(future)
                if not flying:
                    return
                future = next(finished)
                receive(flying.pop(future), self._result(future))
        finally:
            with contextlib.suppress(Exception):
                self._client.cancel(list(flying))

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except InputError:
            raise
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            self._check_workers()
            raise InputError(
                f"The cluster lost a chunk ({quoted(error)}). Check its workers, then run the same "
                "command again: finished chunks are kept."
            ) from None
        except Exception:
            self._check_workers()
            raise


def _guarded(expected: str, task: Callable[..., Any], item: Any) -> Any:
    """Run a task, unless this worker joined since the last check and has another episweep."""
    if release() != expected:
        raise InputError(
            f"The worker {distributed.get_worker().address} has {release()}, but the client has "
            f"{expected}. Install the same episweep on every worker."
        )
    return task(item, threading.Event())


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator[Cluster]:
    """The cluster of a client, or of an address."""
    if isinstance(scheduler, distributed.Client):
        yield Cluster(scheduler)
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    try:
        client = distributed.Client(str(address).strip() or "?", set_as_default=False, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {quoted(address)}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        yield Cluster(client)
