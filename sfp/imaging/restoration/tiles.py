"""A large picture as overlapping tiles, so that memory stays bounded and every core has work."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

import numba
import numpy as np
import scipy.fft

from sfp.base import Array
from sfp.base.compiling import compilations
from sfp.base.threads import serial_blas
from sfp.imaging.engine.job import Job

TILE_SIDE = 320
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


def tiling(shape: tuple[int, ...], margin: int, scale: int = 1) -> list[Tile]:
    """Tiles that cover a picture, each with `margin` pixels of context that are then dropped.

    A tile of a stack has every slice, and is half as wide.
    """
    widest = TILE_SIDE // (scale if len(shape) == 2 else 2)
    return [Tile(*at) for at in product(*(_spans(side, margin, widest) for side in shape[-2:]))]


def _spans(side: int, margin: int, widest: int) -> Iterator[Span]:
    reach = margin + _FADE
    count = math.ceil(side / max(widest, 8 * reach))
    for first, last in pairwise(np.linspace(0, side, count + 1).astype(int).tolist()):
        start, stop = max(first - reach, 0), min(last + reach, side)
        length = min(scipy.fft.next_fast_len(stop - start, real=True), side)
        start = min(start, side - length)
        yield Span(start, start + length, (first or -math.inf, last if last < side else math.inf))


@serial_blas()
def solve_tiles(work: Callable[[Tile, Job], Answer], tiles: list[Tile], job: Job) -> list[Answer]:
    """Run `work` on each tile. After Ctrl-C, each solve gives its best point so far."""
    if len(tiles) == 1 or callable(job.prior):  # which may not be safe in threads
        return [work(tile, job) for tile in tiles]
    progress = job.progress
    quiet = replace(job, progress=False)
    # The tiles already take every core, so each keeps its loops to one thread.
    pool = ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, "", lambda: numba.set_num_threads(1))
    try:
        futures = [pool.submit(work, tile, quiet) for tile in tiles]
        try:
            with compilations.announced(progress):
                return [future.result() for future in _watched(futures, progress)]
        except KeyboardInterrupt:
            job.limits.interrupted.set()
            return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def _watched(futures: list[Future[Answer]], progress: bool) -> Iterable[Future[Answer]]:
    if not (progress and sys.stderr.isatty()):
        return futures
    from rich.console import Console
    from rich.progress import track

    return track(futures, "tiles", console=Console(stderr=True), transient=True)
