"""Lists of indices, as runs and as words."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

_MOST_RUNS = 12


def runs(indices: Iterable[int]) -> Iterator[slice]:
    """Split indices into runs of consecutive ones."""
    for _, pairs in groupby(enumerate(indices), lambda pair: pair[1] - pair[0]):
        run = [index for _, index in pairs]
        yield slice(run[0], run[-1] + 1)


def evenly(count: int, most: int) -> list[int]:
    """At most so many of `count` indices, at even steps from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def spans(indices: Iterable[int]) -> str:
    """Such as "4, 10 to 11"."""
    ends = [(run.start, run.stop - 1) for run in runs(sorted(indices))]
    parts = [f"{first} to {last}" if last > first else str(first) for first, last in ends]
    return ", ".join(parts[:_MOST_RUNS]) + (" and more" if parts[_MOST_RUNS:] else "")


def listed(noun: str, indices: Iterable[int]) -> str:
    """Such as "views 4, 10 to 11"."""
    indices = list(indices)
    return f"{noun}{'s' if indices[1:] else ''} {spans(indices)}"
