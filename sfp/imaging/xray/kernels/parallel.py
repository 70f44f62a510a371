"""Parallel-beam projection: plans the views, and shares the bands of the image among threads."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.workers import inlined, share, task_count, worker

from . import backsweep, sweep
from .bands import GROUP, IN, OUT, Band, Rays, add_band, band_height, clear, round_up, scratch

# Each band repeats the work done for each ray, so bands are as tall as the last cache allows.
_BAND_BYTES = 2**21
_BAND_HEIGHTS = (128, 512)
_VIEWS_PER_SORT = 16
# In pixels: more than rounding can move a ray, and as far as fixed point can safely hold one.
_SLACK, _FAR = 1e-6, 3e6


class ParallelProjector:
    """Projects a square image of `size` pixels across, each `pixel` wide."""

    def __init__(self, rays: Rays, size: int, pixel: float) -> None:
        self._size, self._bins = size, rays.bins
        self._views = _plan(rays, size, pixel)
        self._work = len(self._views) * size**2

    def forward(self, image: Array, sinogram: Array) -> None:
        """Add the projections of `image` to `sinogram`."""
        tasks = min(task_count(self._work), len(self._views))
        height = self._height(image, 1)
        # A sheared row is read as far as the band's other rows reach.
        band = Band.of(self._size, height, height + 2 * GROUP)
        share(_project, self._job(image, sinogram, band, tasks), tasks)

    def adjoint(self, sinogram: Array, image: Array) -> None:
        """Add the back-projection of `sinogram` to `image`."""
        self._spread(sinogram, image, adjoint=True)

    def interpolate(self, sinogram: Array, image: Array) -> None:
        """Add to each pixel every view's value there, interpolated linearly between bins.

        The first and last bin of each view must be zero.
        """
        self._spread(sinogram, image, adjoint=False)

    def _spread(self, sinogram: Array, image: Array, *, adjoint: bool) -> None:
        tasks = task_count(self._work)
        band = Band.of(self._size, self._height(image, tasks), 0)
        job = self._job(image, sinogram, band, tasks)
        for transposed in (0, 1):
            share(_spread, job._replace(transposed=transposed, adjoint=adjoint), tasks)

    def _height(self, image: Array, tasks: int) -> int:
        low, high = _BAND_HEIGHTS
        return band_height(self._size, min(max(_BAND_BYTES // image[0].nbytes, low), high), tasks)

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        """For each view, its rows in order of phase and its rays in order of lag."""
        views, rows = self._views, round_up(self._size, GROUP)
        index = np.uint16 if max(rows, self._bins) <= 2**16 else np.uint32
        row_order = np.empty((len(views), rows), index)
        ray_order = np.empty((len(views), self._bins), index)
        for first in range(0, len(views), _VIEWS_PER_SORT):
            some = slice(first, first + _VIEWS_PER_SORT)
            plan = views[some, None]
            row_order[some] = _by_fraction(0, plan["slope"], rows, rows)
            ray_order[some] = _by_fraction(plan["start"], plan["step"], plan["rays"], self._bins)
        return row_order, ray_order

    def _job(self, image: Array, sinogram: Array, band: Band, tasks: int) -> "_Job":
        row, ray = sweep.RECORDS[image.dtype]
        width = self._size + band.height + 3 * GROUP
        return _Job(
            image,
            sinogram,
            self._views,
            *self._orders,
            band.buffers(tasks, image.dtype),
            np.empty((tasks, band.height + GROUP), row),
            np.empty((tasks, self._bins + GROUP), ray),
            scratch(2 * tasks, width, image.dtype),
            *band,
        )


def _by_fraction(start: Array | int, step: Array, count: Array | int, width: int) -> Array:
    """In each row of `width`, the k below `count` in order of the fraction of start + k · step."""
    k, index_bits = np.arange(width), (1 << width.bit_length()) - 1
    fraction = np.where(k < count, (start + step * k) & (sweep.ONE - 1), sweep.ONE)
    # Sorting keys that end in their index is several times quicker than argsort.
    return np.sort((fraction << (62 - sweep.BITS)) & ~index_bits | k) & index_bits


def _plan(rays: Rays, size: int, pixel: float) -> Array:
    """One `sweep.VIEW` for each view, listing only the rays that touch the image."""
    cos, sin, bins, axis, spacing = rays
    transposed = np.abs(sin) > np.abs(cos)
    major, minor = np.where(transposed, -sin, cos), np.where(transposed, cos, -sin)
    slope, middle = -minor / major, (size - 1) / 2
    reach = (middle + 1) * np.abs(major) + middle * np.abs(minor) + _SLACK
    first_bin = np.clip(np.floor(axis - reach / spacing) + 1, 0, bins)
    count = np.clip(np.ceil(axis + reach / spacing), first_bin, bins) - first_bin
    start = (first_bin - axis) * spacing / major + middle * (1 - slope)
    views = np.zeros(len(cos), sweep.VIEW)
    views["transposed"], views["first_bin"], views["rays"] = transposed, first_bin, count
    views["start"] = np.rint(np.clip(-start, -_FAR, _FAR) * sweep.ONE)
    views["step"] = np.rint(-spacing / major * sweep.ONE)
    views["slope"], views["length"] = np.rint(slope * sweep.ONE), pixel / np.abs(major)
    return views


class _Job(NamedTuple):
    image: Array
    sinogram: Array
    views: Array
    row_order: Array
    ray_order: Array
    buffers: Array
    rows: Array
    rays: Array
    totals: Array
    height: int
    pad: int
    stride: int
    transposed: int = 0
    adjoint: bool = True


@inlined
def _arrange(job: _Job, task: int, index: int, top: int, band: Band) -> sweep.Sweep:
    orders = job.row_order[index], job.ray_order[index]
    space = job.rows[task], job.rays[task], job.totals[2 * task], job.totals[2 * task + 1]
    return sweep.arrange(job.views[index], orders, top, band, len(job.image), space)


@worker
def _project(job: _Job, task: int, tasks: int) -> None:
    """Each task takes its own views through every band."""
    band, buffer = Band(job.height, job.pad, job.stride), job.buffers[task]
    for transposed in range(2):
        for top in range(0, len(job.image), band.height):
            clear(buffer)
            add_band(job.image, transposed, top, buffer, band, IN)
            for index in range(task, len(job.views), tasks):
                view = job.views[index]
                if view.transposed == transposed:
                    state = _arrange(job, task, index, top, band)
                    sweep.project(state, buffer, view.length, job.sinogram[index])


@worker
def _spread(job: _Job, task: int, tasks: int) -> None:
    """Each task takes every view through its own bands."""
    band, buffer = Band(job.height, job.pad, job.stride), job.buffers[task]
    for top in range(task * band.height, len(job.image), tasks * band.height):
        clear(buffer)
        for index in range(len(job.views)):
            view = job.views[index]
            if view.transposed == job.transposed:
                state = _arrange(job, task, index, top, band)
                if job.adjoint:
                    backsweep.start_adjoint(state, view.length, job.sinogram[index])
                else:
                    backsweep.start_interpolation(state, view, job.sinogram[index])
                backsweep.spread(state, buffer, len(job.image), job.adjoint)
        add_band(job.image, job.transposed, top, buffer, band, OUT)
