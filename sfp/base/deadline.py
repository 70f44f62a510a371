"""Keeping a time limit through calls that cannot be interrupted, such as a factorisation."""

import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from itertools import count
from typing import Any, TypeVar

Step = TypeVar("Step")

_FIRST_STEPS = 3  # These may also have to load or compile code,
_LOADING = 10.0  # for up to so many seconds.

_ends: ContextVar[float] = ContextVar("ends", default=math.inf)
_running: set[Future[Any]] = set()

if hasattr(os, "register_at_fork"):
    # A step that was left to end may hold a lock, such as Numba's, which a child could never take.
    os.register_at_fork(before=lambda: wait(_running.copy()))


class OutOfTime(Exception):
    """The deadline passed in the middle of a step."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    token = _ends.set(time.perf_counter() + seconds)
    try:
        yield
    finally:
        _ends.reset(token)


def seconds_left() -> float:
    return _ends.get() - time.perf_counter()


def punctually(steps: Iterator[Step], longest: float) -> Iterator[Step]:
    """The steps, each of which takes at most `longest` seconds, until `OutOfTime` is raised.

    One that could outlast the deadline runs in a thread, and is left to end there if it does.
    """
    if seconds_left() == math.inf:
        yield from steps
        return
    worker = ThreadPoolExecutor(1)
    try:
        for index in count():
            if seconds_left() > longest + _LOADING * (index < _FIRST_STEPS):
                step = next(steps, None)
            else:
                running = worker.submit(copy_context().run, lambda: next(steps, None))
                _running.add(running)
                running.add_done_callback(_running.discard)
                if not wait([running], max(seconds_left(), 0.0)).done:
                    raise OutOfTime
                step = running.result()
            if step is None:
                return
            yield step
    finally:
        worker.shutdown(wait=False)
