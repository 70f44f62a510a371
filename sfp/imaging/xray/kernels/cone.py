"""Cone-beam projection: Joseph's method, a column of the detector at a time.

The rays of one column lie in a vertical plane, and share their path through the fan. Each step of
that path is a sample in the sense of `windows`. Unless pixels are wide, two steps make one
sample, at the heights halfway between them. The volume is taken in square tiles of full height,
each copied into a buffer that stays in the cache, with the axis contiguous.
"""

import math

import numpy as np

from sfp.base import Array
from sfp.base.simd import flat, load, magnitude, store, total
from sfp.base.workers import inlined, share, task_count, worker
from sfp.imaging.xray.cone import ConeBeam

from . import windows
from .bands import IN, OUT, Rays, add_transposed, clear, round_up, scratch
from .permutation import WIDTH, full
from .tiles import Job, Shadow, Tile, path, shadow_of, tile_of
from .windows import COLUMN, MARGIN, MOST_SAMPLES, SECOND, Samples

_TILE_BYTES = 2**20
_WIDEST_PAIRED = 1.3  # pixels, in pitches at the axis
_MARK = 4  # columns start on multiples of 2⁴, so shifting a start by this gives each its own mark


class ConeProjector:
    """Projects `slices` of `size` pixels across, each `pixel` wide, on a detector with no roll."""

    def __init__(self, cone: ConeBeam, size: int, pixel: float, slices: range) -> None:
        self._cone, self._pixel, self._rays = cone, pixel, Rays.of(cone, pixel)
        self._first = slices.start

    def forward(self, volume: Array, projections: Array, views: slice = slice(None)) -> None:
        """Add the projections of `volume` in these views to `projections`."""
        tasks = min(task_count(projections.size * volume.shape[1]), projections.shape[1])
        share(_project, self._job(volume, projections, views, tasks, 1), tasks)

    def adjoint(self, projections: Array, volume: Array, views: slice = slice(None)) -> None:
        """Add the back-projection of `projections`, which are these views, to `volume`."""
        tasks = task_count(projections.size * volume.shape[1])
        share(_spread, self._job(volume, projections, views, tasks, tasks), tasks)

    def _job(self, volume: Array, data: Array, views: slice, tasks: int, sharers: int) -> Job:
        cone, rays, dtype, size = self._cone, self._rays, volume.dtype, volume.shape[1]
        stride = windows.column_stride(len(volume))
        side = np.clip(math.isqrt(_TILE_BYTES // (stride * dtype.itemsize)), 16, MOST_SAMPLES)
        # Enough tiles that the tasks which share them finish at about the same time.
        across = max(-(-size // side), math.ceil(2 * math.sqrt(sharers - 1)))
        side = round_up(-(-size // across), 4)
        lengths = np.zeros((cone.detectors, windows.column_stride(cone.rows + MARGIN)), dtype)
        lengths[:, : cone.rows] = self._pixel * cone.secants().T
        tiles = scratch(tasks, (side + 2) ** 2 * stride, dtype)
        marks = np.zeros((tasks, tiles.shape[1] >> _MARK), bool)
        # Rounded once, to the precision of the greatest height, so that both products agree on all.
        most = abs(cone.middle_row) + abs(self._first) + cone.rows + len(volume) + 2 * MARGIN
        middle = cone.middle_row - math.remainder(cone.middle_row, np.spacing(dtype.type(most)))
        heights = (np.arange(-MARGIN, cone.rows + MARGIN) - middle).astype(dtype)
        return Job(
            *(volume, data, rays.cos[views], rays.sin[views], lengths, heights),
            *(tiles, scratch(tasks, lengths.size + MARGIN, dtype), marks),
            *windows.tables(tasks, side, len(volume), dtype),
            *(int(side), stride, int(rays.spacing * _WIDEST_PAIRED >= 1)),
            *(cone.source_origin / self._pixel, rays.spacing, float(rays.axis)),
            *(middle, middle - self._first),
        )


@inlined
def _add_tile(job: Job, tile: Tile, buffer: Array, way: int) -> None:
    slices, size, _ = job.volume.shape
    for y in range(tile.height):
        block = (tile.top + y) * size + tile.left, size * size
        room = ((y + 1) * (job.side + 2) + 1) * job.stride, job.stride
        add_transposed(flat(job.volume), block, buffer, room, slices, tile.width, way)


@inlined
def _add_shadow(job: Job, view: int, shadow: Shadow, strip: Array, way: int) -> None:
    _, views, columns = job.projections.shape
    block = (shadow.row * views + view) * columns + shadow.column, views * columns
    room = 0, job.lengths.shape[1]
    add_transposed(flat(job.projections), block, strip, room, shadow.rows, shadow.columns, way)


@inlined
def _mark_occupied(job: Job, buffer: Array, occupied: Array) -> None:
    for start in range(0, (job.side + 2) ** 2 * job.stride, job.stride):
        sizes = full(0.0, buffer)
        for z in range(start, start + len(job.volume), WIDTH):
            sizes = sizes + magnitude(load(buffer, z, WIDTH))
        occupied[start >> _MARK] = total(sizes) != 0


@inlined
def _is_empty(samples: Samples, i: int, occupied: Array) -> bool:
    one, two = samples.places[COLUMN + i], samples.places[COLUMN + samples.paired * SECOND + i]
    left = occupied[one >> _MARK] | occupied[two >> _MARK]
    one, two = one + samples.across, two + samples.across
    return not (left | occupied[one >> _MARK] | occupied[two >> _MARK])


@inlined
def _trimmed(samples: Samples, occupied: Array) -> Samples:
    """Without the samples at each end that blend only zeros."""
    reals, places, stop, paired, across, middle, length, padding = samples
    start = 0
    while start < stop and _is_empty(samples, start, occupied):
        start += 1
    while start < stop and _is_empty(samples, stop - 1, occupied):
        stop -= 1
    return Samples(
        reals[start:], places[start:], stop - start, paired, across, middle, length, padding
    )


@inlined
def _lengthen(job: Job, shadow: Shadow, column: int, values: Array) -> None:
    """Multiply a column of the shadow by the lengths of its rays' steps."""
    first = column * job.lengths.shape[1] + shadow.row
    for j in range(0, shadow.rows, WIDTH):
        store(values, j, load(values, j, WIDTH) * load(job.lengths, first + j, WIDTH))


@worker
def _project(job: Job, task: int, tasks: int) -> None:
    """Each task takes its own views through every tile."""
    buffer, strip, tall = job.tiles[task], job.strips[task], job.lengths.shape[1]
    views = len(job.cos)
    for number in range((-(-job.volume.shape[1] // job.side)) ** 2):
        tile = tile_of(job, number)
        clear(buffer)
        _add_tile(job, tile, buffer, IN)
        _mark_occupied(job, buffer, job.occupied[task])
        for view in range(task, views, tasks):
            shadow = shadow_of(job, tile, view)
            height = shadow.row - job.middle_row
            for k in range(shadow.columns):
                column = shadow.column + k
                samples = _trimmed(path(job, task, tile, view, shadow, column), job.occupied[task])
                sums = strip[k * tall : k * tall + shadow.rows + WIDTH]
                windows.gather(buffer, samples, job.lines[task], height, sums, shadow.far)
                _lengthen(job, shadow, column, sums)
            _add_shadow(job, view, shadow, strip, OUT)


@worker
def _spread(job: Job, task: int, tasks: int) -> None:
    """Each task takes every view through its own tiles."""
    buffer, strip, tall = job.tiles[task], job.strips[task], job.lengths.shape[1]
    for number in range(task, (-(-job.volume.shape[1] // job.side)) ** 2, tasks):
        tile = tile_of(job, number)
        clear(buffer)
        for view in range(len(job.cos)):
            shadow = shadow_of(job, tile, view)
            clear(strip[: (shadow.columns + 1) * tall])
            _add_shadow(job, view, shadow, strip[MARGIN:], IN)
            for k in range(shadow.columns):
                column = shadow.column + k
                samples = path(job, task, tile, view, shadow, column)
                line = strip[k * tall : k * tall + shadow.rows + 2 * MARGIN]
                _lengthen(job, shadow, column, line[MARGIN:])
                windows.scatter(buffer, samples, line, job.heights[shadow.row :])
        _add_tile(job, tile, buffer, OUT)
