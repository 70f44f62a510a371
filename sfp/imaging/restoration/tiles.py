"""A large picture as overlapping tiles, so that memory stays bounded and every core has work."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

import numba
import numpy as np
import scipy.fft

from sfp.base import Array
from sfp.base.compiling import compilations
from sfp.base.deadline import Deadline
from sfp.base.tasks import thread_count
from sfp.base.threads import serial_blas
from sfp.imaging.engine.job import Job
from sfp.solver.progress import ProgressBar

TILE_SIDE = 320
# A tile is at least so many times as wide as its context. Wider ones leave the processor's cache.
_CONTEXTS = 14
_FADE = 4  # pixels on each side of a seam over which two tiles are blended

Answer = TypeVar("Answer")


class Span(NamedTuple):
    """Along one axis: the pixels that a tile reads, and the seams between which it counts."""

    start: int
    stop: int
    seams: tuple[float, float]

    def share(self, scale: int) -> Array:
        at = self.start + (np.arange((self.stop - self.start) * scale) + 0.5) / scale
        inside = np.minimum(at - self.seams[0], self.seams[1] - at)
        return np.clip(0.5 + inside / (2 * _FADE), 0, 1).astype(np.float32)


class Tile(NamedTuple):
    rows: Span
    columns: Span

    def of(self, planes: Array, scale: int = 1) -> Array:
        rows, columns = (slice(span.start * scale, span.stop * scale) for span in self)
        return planes[..., rows, columns]

    def share(self, scale: int = 1) -> Array:
        """The tile's weight at each of its output pixels. The weights of all tiles sum to 1."""
        return np.outer(self.rows.share(scale), self.columns.share(scale))


def tiling(
    shape: tuple[int, ...], margins: Sequence[int], scale: int = 1, blur_width: int = 0
) -> list[Tile]:
    """Tiles that cover a picture. Each has `margins` rows and columns of context, to be dropped.

    A tile of a stack has every slice and is half as wide, unless it would miss much of its blur.
    """
    widest = (
        TILE_SIDE // scale
        if len(shape) == 2
        else min(max(TILE_SIDE // 2, 2 * blur_width), TILE_SIDE)
    )
    widest = max(widest, _CONTEXTS * (max(margins) + _FADE))
    sides = zip(shape[-2:], margins, strict=True)
    return [Tile(*at) for at in product(*(_spans(side, margin, widest) for side, margin in sides))]


def _spans(side: int, margin: int, widest: int) -> Iterator[Span]:
    reach, count = margin + _FADE, math.ceil(side / widest)
    for first, last in pairwise(np.linspace(0, side, count + 1).astype(int).tolist()):
        start, stop = max(first - reach, 0), min(last + reach, side)
        length = min(scipy.fft.next_fast_len(stop - start, real=False), side)
        start = min(start, side - length)
        yield Span(start, start + length, (first or -math.inf, last if last < side else math.inf))


def solve_tiles(
    work: Callable[[Tile, Job], Answer], tiles: list[Tile], job: Job
) -> Iterator[tuple[Tile, Answer]]:
    """Run `work` on each tile, and yield the answers in order, so that few are held at a time.

    After Ctrl-C, each solve gives its best point so far.
    """
    deadline, is_lone = job.limits.deadline, len(tiles) == 1
    each = job if is_lone else replace(job, progress=False)
    # A user's denoiser may not be safe in threads.
    threads = 1 if callable(job.prior) else thread_count(len(tiles))
    # The tiles already take every core, so each keeps its loops to one thread.
    pool = ThreadPoolExecutor(threads, "", lambda: numba.set_num_threads(1))
    bar = ProgressBar(job.progress and not is_lone, 0.0, len(tiles))
    try:
        with serial_blas(), compilations.announced(job.progress):
            futures = deque(pool.submit(work, tile, each) for tile in tiles if threads > 1)
            for done, tile in enumerate(tiles, 1):
                yield tile, _awaited(futures.popleft(), deadline) if futures else work(tile, each)
                bar.show(done / len(tiles), f"{done} of {len(tiles)} tiles", deadline.elapsed)
    finally:
        bar.close()
        pool.shutdown(cancel_futures=True)


def _awaited(future: Future[Answer], deadline: Deadline) -> Answer:
    try:
        return future.result()
    except KeyboardInterrupt:
        deadline.interrupted.set()
        return future.result()
