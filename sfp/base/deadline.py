"""The one clock of a task, which each of its stages can ask how much time is left."""

import math
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TypeVar

Item = TypeVar("Item")

_MOMENT = 0.03  # seconds of work that are never refused, so that a small problem gets its verdict


class OutOfTime(Exception):
    """A step was given up, or not begun, because it would outlast the deadline."""


@dataclass(frozen=True)
class Deadline:
    """So many `seconds` after the task `began`, or as soon as it is `interrupted` by Ctrl-C."""

    seconds: float = math.inf
    began: float = field(default_factory=time.perf_counter)
    interrupted: threading.Event = field(default_factory=threading.Event)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def left(self) -> float:
        return max(self.seconds - self.elapsed, 0.0)

    @property
    def is_over(self) -> bool:
        return self.interrupted.is_set() or not self.left

    def sooner(self, seconds: float) -> "Deadline":
        """For a stage that must leave this much time to those after it."""
        return replace(self, seconds=max(self.seconds - seconds, 0.0))

    def share(self, part: float) -> "Deadline":
        """For a stage that may take this part of what is left."""
        return self if math.isinf(self.seconds) else self.sooner((1 - part) * self.left)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Make it the one that the functions below ask, in this thread."""
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)


_in_force: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def seconds_left() -> float:
    deadline = _in_force.get()
    return math.inf if deadline is None else deadline.left


def is_over() -> bool:
    """For a stage that can do with a rougher answer."""
    return (deadline := _in_force.get()) is not None and deadline.is_over


def has_time(seconds: float) -> bool:
    """Whether to begin work of these nominal seconds, which gives nothing until it ends."""
    return seconds < _MOMENT or (seconds < seconds_left() and not is_over())


def need(seconds: float = 0.0) -> None:
    """Raise `OutOfTime` unless there is time for this work; with no figure, any time at all."""
    if not has_time(seconds) if seconds else is_over():
        raise OutOfTime


def within_share(part: float) -> AbstractContextManager[None]:
    """Put a deadline in force that leaves the rest of the time to later stages."""
    return (_in_force.get() or Deadline()).share(part).in_force()


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """The items, while there is time to spend as long on the next one as on the last."""
    taken = 0.0
    for item in items:
        if is_over() or seconds_left() <= taken:
            return
        began = time.perf_counter()
        yield item
        taken = time.perf_counter() - began
