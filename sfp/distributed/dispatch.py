"""Feeding blocks of independent items to a cluster, no faster than it can work on them."""

import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from sfp.distributed.cluster import library, submit

POLL_SECONDS = 0.2
# Without a worker for this long, a run on someone else's cluster says so; on ours, it ends.
QUIET_SECONDS = 15.0
LOCAL_SECONDS = 90.0

Answer = TypeVar("Answer")


def dispatch(
    client: Any, work: Callable[[Sequence[int]], Answer], items: Sequence[int], largest: int
) -> Generator[Answer, None, None]:
    """Yield `work(block)` for blocks of at most `largest` items, in the order they finish.

    Only as many blocks are out as there are cores to run them, so answers never pile up. Dask
    runs a block again if its worker dies. Losing the cluster raises `ConnectionError`.
    """
    capacity = _Capacity(client)
    running: set[Any] = set()
    finished: SimpleQueue[Any] = SimpleQueue()
    answers: list[Answer] = []
    try:
        while items or running or answers:
            try:
                slots = capacity.slots() if items or running else 0
                while items and len(running) < slots:
                    # Blocks shrink towards the end, so that all workers finish together.
                    size = max(1, min(largest, len(items) // (2 * slots)))
                    future = submit(client, work, items[:size])
                    running.add(future)
                    future.add_done_callback(finished.put)
                    items = items[size:]
            except OSError:
                yield from answers
                raise
            # Only now, so that no worker waits while the caller stores its last answer.
            yield from answers
            answers = _collect(finished, running) if items or running else []
    finally:
        for future in running:
            future.release()


def _collect(finished: SimpleQueue[Any], running: set[Any]) -> list[Any]:
    """The next answer, if one comes soon. The cluster is then free to forget it."""
    try:
        future = finished.get(timeout=POLL_SECONDS)
    except Empty:
        return []
    running.remove(future)
    try:
        return [_answer(future)]
    finally:
        future.release()


def _answer(future: Any) -> Any:
    try:
        return future.result()
    except library().KilledWorker:
        raise ConnectionError(
            "Several workers in turn died on the same block, most likely for lack of memory. "
            "Use fewer workers, or give each more memory"
        ) from None
    except (CancelledError, library().comm.CommClosedError):  # before the answer, or on its way
        raise ConnectionError("The connection to the Dask scheduler was lost") from None


class _Capacity:
    """How many blocks can run at once: a block a thread, but no more than a host has cores."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.cores: dict[str, int] = {}
        self.last_seen = time.monotonic()
        self.warned = False

    def slots(self) -> int:
        if self.client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler was lost")
        threads: Counter[str] = Counter()
        for worker, count in self.client.nthreads().items():
            host = worker.rpartition(":")[0]
            threads[host] += count
            if host not in self.cores:
                with suppress(OSError, KeyError):
                    self.cores[host] = self.client.run(os.cpu_count, workers=[worker])[worker] or 1
        if threads:
            self.last_seen, self.warned = time.monotonic(), False
        else:
            self._wait()
        return sum(min(count, self.cores.get(host, 1)) for host, count in threads.items())

    def _wait(self) -> None:
        waited = time.monotonic() - self.last_seen
        if waited > LOCAL_SECONDS and isinstance(self.client.cluster, library().LocalCluster):
            raise ConnectionError(
                "The workers do not start. A script that uses them must keep its work under "
                '`if __name__ == "__main__":`'
            )
        if waited > QUIET_SECONDS and not self.warned:
            self.warned = True
            warnings.warn("The cluster has no workers. Waiting for one to join.", stacklevel=2)
