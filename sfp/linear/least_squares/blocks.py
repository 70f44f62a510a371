"""Right-hand sides in blocks that fit the cache, on as many threads as repay their start."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np

from sfp.base.tasks import thread_count
from sfp.base.threads import serial_blas
from sfp.linear.least_squares.misfit import Columns, Misfit

_BLOCK = 2**17  # entries
_WORK_PER_THREAD = 3e6  # multiplications


def in_blocks(
    solve: Callable[[Columns], Iterator[None]], misfit: Misfit, work: int, entries: int
) -> Iterator[None]:
    """The steps of `solve` on every block. `work` and `entries` are those of one column."""
    count = misfit.count
    threads = thread_count(min(count, int(count * work / _WORK_PER_THREAD)))
    width = min(max(_BLOCK // entries, 1), math.ceil(count / threads))
    blocks = [misfit.at(first, width) for first in range(0, count, width)]
    lanes = [chain.from_iterable(map(solve, blocks[first::threads])) for first in range(threads)]
    if threads == 1:
        yield from lanes[0]
        return
    with ThreadPoolExecutor(threads) as pool:
        while lanes:
            with serial_blas():
                going = list(pool.map(_advanced, lanes))
            lanes = [lane for lane, goes in zip(lanes, going, strict=True) if goes]
            yield


def _advanced(lane: Iterator[None]) -> bool:
    with np.errstate(all="ignore"):  # as in the loop, whose setting is not this thread's
        return next(lane, False) is None
