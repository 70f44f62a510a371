"""Cone-beam back-projection by voxels: each reads the detector where its own ray lands.

For a column of voxels, each view is a sample in the sense of `windows`.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.simd import at_least, at_most, convert, flat, lane, load, store
from sfp.base.workers import inlined, share, task_count, worker
from sfp.imaging.xray.cone import ConeBeam

from . import windows
from .bands import OUT, Rays, add_transposed, round_up, scratch
from .permutation import WIDTH, WINDOW, counting, full
from .windows import COLUMN, LEFT, RIGHT, SCALE, Samples

_VIEWS = 32  # held at a time
_SIDE = 16  # of a tile of voxel columns, whose shadows stay in the cache


class ConeInterpolator:
    """The last step of Feldkamp's method, from the columns of `rays` and the rows of `cone`.

    Pixels are `pixel` wide, and the plane of the orbit is at slice `middle` of the volume.
    """

    def __init__(self, rays: Rays, cone: ConeBeam, pixel: float, middle: float) -> None:
        self._rays, self._rows = rays, cone.rows
        lengths = cone.source_origin / pixel, rays.spacing, rays.axis, cone.middle_row, middle
        self._lengths = tuple(map(float, lengths))

    def interpolate(self, filtered: Callable[[int], Array], volume: Array) -> None:
        """Add to each voxel every view's value there, over its squared depth relative to the axis.

        `filtered(view)` has shape (rows, bins). Its first bin and its last two must be zero.
        """
        rays, rows, dtype = self._rays, self._rows, volume.dtype
        views, tall = len(rays.cos), windows.column_stride(rows + 2 * WINDOW)
        # Frames are addressed by 32-bit integers.
        most = min(_VIEWS, views, max(2**30 // (rays.bins * tall), 1))
        frames = scratch(most * rays.bins, tall, dtype).reshape(most, rays.bins, tall)
        tasks = task_count(most * volume.size)
        strips = scratch(tasks, _SIDE * windows.column_stride(len(volume) + WIDTH), dtype)
        buffers = strips, *windows.tables(tasks, most, rows, dtype)

        def fill(frame: Array, view: int) -> None:
            frame[:, WINDOW : WINDOW + rows] = filtered(view).T
            frame[:, :WINDOW] = frame[:, WINDOW, None]
            frame[:, WINDOW + rows :] = frame[:, WINDOW + rows - 1, None]

        for start in range(0, views, most):
            chunk = range(start, min(start + most, views))
            with ThreadPoolExecutor(tasks) as pool:
                list(pool.map(fill, frames, chunk))
            whole_vectors = np.resize(chunk, round_up(len(chunk), WIDTH))
            cos, sin = (part[whole_vectors].astype(dtype) for part in (rays.cos, rays.sin))
            job = _Job(frames[: len(chunk)], volume, cos, sin, *buffers, rows, *self._lengths)
            share(_fill_tiles, job, tasks)


class _Job(NamedTuple):
    frames: Array
    volume: Array
    cos: Array
    sin: Array
    strips: Array
    reals: Array
    places: Array
    lines: Array
    rows: int
    source: float
    spacing: float
    axis: float
    middle_row: float
    middle_slice: float


@inlined
def _landings(job: _Job, task: int, x: float, y: float) -> tuple[Samples, float]:
    """Where the voxel column at (x, y) falls in each view, and its greatest magnification."""
    reals, places = job.reals[task], job.places[task]
    views, bins, tall = job.frames.shape
    one, most = full(1, reals), full(0, reals)
    for i in range(0, views, WIDTH):
        cos, sin = load(job.cos, i, WIDTH), load(job.sin, i, WIDTH)
        gain = one / (one + full(y / job.source, reals) * cos - full(x / job.source, reals) * sin)
        position = full(x / job.spacing, reals) * cos + full(y / job.spacing, reals) * sin
        position = at_least(full(job.axis, reals) + position * gain, full(0, reals))
        position = at_most(position, full(bins - 2, reals))
        whole = convert(position, places)
        right = (position - convert(whole, reals)) * gain * gain
        store(reals, LEFT + i, gain * gain - right)
        store(reals, RIGHT + i, right)
        store(reals, SCALE + i, gain)
        frame = convert(counting(reals) + full(i, reals), places) * full(bins, places)
        store(places, COLUMN + i, (frame + whole) * full(tall, places) + full(WINDOW, places))
        most = at_least(most, gain)
    greatest = 0.0
    for k in range(WIDTH):
        greatest = at_least(greatest, np.float64(lane(most, k)))
    return Samples(reals, places, views, 0, tall, job.middle_row, job.rows, WINDOW), greatest


@worker
def _fill_tiles(job: _Job, task: int, tasks: int) -> None:
    slices, size, _ = job.volume.shape
    strip, middle, across = job.strips[task], (size - 1) / 2, -(-size // _SIDE)
    frames, tall = flat(job.frames), len(strip) // _SIDE
    for number in range(task, across * across, tasks):
        top, left = number // across * _SIDE, number % across * _SIDE
        width = min(_SIDE, size - left)
        for row in range(top, min(top + _SIDE, size)):
            for k in range(width):
                samples, gain = _landings(job, task, left + k - middle, middle - row)
                sums = strip[k * tall : k * tall + slices + WIDTH]
                windows.gather(frames, samples, job.lines[task], -job.middle_slice, sums, gain)
            write = row * size + left, size * size
            add_transposed(flat(job.volume), write, strip, (0, tall), slices, width, OUT)
