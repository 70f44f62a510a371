"""Fan-beam projection: Joseph's method, in fixed point.

The high half of a ray's position names the two pixels that it weighs in a row, and the low half,
wrapping round in a vector of integers, gives the weights. A ray on its own has a group of rows in
the lanes, and one load fetches each row's pair. Where rays are close, the forward product has a
bundle of them in the lanes instead, and one window of a row serves them all.
"""

from typing import Any, NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.simd import at_least, at_most, convert, exceeds, join, load, part, splat, store, total
from sfp.base.workers import inlined, share, task_count, worker

from .bands import GROUP, IN, OUT, Band, Rays, add_band, band_height, clear, scratch
from .permutation import WIDTH, WINDOW, full, neighbours, permutes

_BITS = 32
_ONE = 2.0**_BITS
_HALF = 2 ** (_BITS - 1)  # Fractions are kept less one half, as signed integers.
_LANES = 2 * GROUP
_ROW_OF_LANE = np.repeat(np.arange(GROUP, dtype=np.int32), 2)
_SIDE_OF_LANE = np.tile(np.array([-1, 1], np.int32), GROUP)
# Rays are followed beyond the image's edge, for a group of rows or the width of their bundle.
_PAD = WINDOW + 2 * GROUP
# The cache lines that a ray crosses must stay in the first cache for its neighbours.
_BAND_HEIGHT = 256
# With fewer rays than this in a window, a bundle is no quicker; measured with AVX2 and AVX-512.
_LEAST_BUNDLE = 8


class FanProjector:
    """Projects a square image of `size` pixels across, each `pixel` wide.

    The source is `source` pixels from the axis.
    """

    def __init__(self, rays: Rays, source: float, size: int, pixel: float) -> None:
        # Vectors are (column, row), and rows count downwards.
        detector, beam = np.stack([rays.cos, -rays.sin], 1), np.stack([-rays.sin, -rays.cos], 1)
        self._views = np.stack([detector, beam], 1)
        self._offsets = (np.arange(rays.bins) - rays.axis) * rays.spacing
        self._tangents = self._offsets / source
        self._lengths = pixel * np.hypot(1, self._tangents)
        self._size, self._is_dense = size, rays.spacing * _LEAST_BUNDLE < WINDOW - 2
        self._work = len(self._views) * rays.bins * size

    def forward(self, image: Array, sinogram: Array) -> None:
        """Add the projections of `image` to `sinogram`."""
        tasks = min(task_count(self._work), len(self._views))
        job = self._job(image, sinogram, band_height(self._size, _BAND_HEIGHT), tasks)
        share(_project, job, tasks)

    def adjoint(self, sinogram: Array, image: Array) -> None:
        """Add the back-projection of `sinogram` to `image`."""
        tasks = task_count(self._work)
        job = self._job(image, sinogram, band_height(self._size, _BAND_HEIGHT, tasks), tasks)
        for transposed in (0, 1):
            share(_spread, job._replace(transposed=transposed), tasks)

    def _job(self, image: Array, sinogram: Array, height: int, tasks: int) -> "_Job":
        band = Band.of(self._size, height, _PAD)
        rays = self._views, self._offsets, self._tangents, self._lengths
        bundles = scratch(tasks, 3 * WIDTH, np.int64), scratch(tasks, 4 * WIDTH, np.int32)
        buffers = band.buffers(tasks, image.dtype), scratch(tasks, 2 * WIDTH, image.dtype)
        bundled = bool(self._is_dense and permutes(image.dtype))
        return _Job(image, sinogram, *rays, *buffers, *bundles, *band, bundled)


class _Job(NamedTuple):
    image: Array
    sinogram: Array
    views: Array
    offsets: Array
    tangents: Array
    lengths: Array
    buffers: Array
    # For each task, a bundle's lengths and sums; bins, positions and steps; and their halves.
    reals: Array
    bundles: Array
    halves: Array
    height: int
    pad: int
    stride: int
    bundled: bool
    transposed: int = 0


class _Path(NamedTuple):
    """A ray crosses rows `first` to `last` of a band, each over this `length`.

    It is at `position` in row 0 of the image, and moves by `step` a row.
    """

    position: int
    step: int
    first: int
    last: int
    length: float


@inlined
def _path(job: _Job, view: int, ray: int, transposed: int, top: int) -> _Path:
    size, detector, beam = len(job.image), job.views[view, 0], job.views[view, 1]
    across = beam[transposed] + job.tangents[ray] * detector[transposed]
    along = beam[1 - transposed] + job.tangents[ray] * detector[1 - transposed]
    if abs(across) > abs(along) or (transposed and abs(across) == abs(along)):
        return _Path(0, 0, 0, 0, 0.0)
    inverse = 1 / along
    slope, middle = across * inverse, (size - 1) / 2
    # The column on row 0. Every band counts from it, so the weights do not depend on the bands.
    start = middle * (1 - slope) + (2 * transposed - 1) * job.offsets[ray] * inverse
    first, last = top, top + job.height if top + job.height < size else size
    enter, leave = start + first * slope, start + (last - 1) * slope
    left, right = at_most(enter, leave), at_least(enter, leave)
    if not (right > -1 and left < size):
        return _Path(0, 0, 0, 0, 0.0)
    if left < -1 or right > size:
        run = 1 / slope
        a, b = (-1 - start) * run, (size - start) * run
        first = int(at_least(at_most(a, b), first)) & -GROUP
        last = int(at_most(at_least(a, b) + 1, last))
    return _Path(int(start * _ONE), int(slope * _ONE), first, last, job.lengths[ray] * abs(inverse))


@inlined
def _project_bundle(job: _Job, task: int, view: int, transposed: int, top: int, ray: int) -> int:
    """Take as many rays from `ray` on as fit in a window, and return the next."""
    profile, bundle, reals = job.sinogram[view], job.bundles[task], job.reals[task]
    rays, first, last, left, right = 0, len(job.image), 0, 0, 0
    while rays < WIDTH and ray < len(profile):
        path = _path(job, view, ray, transposed, top)
        if path.first < path.last:
            bundle[rays], reals[rays] = ray, path.length
            bundle[WIDTH + rays], bundle[2 * WIDTH + rays] = path.position, path.step
            # How far it gets to each side of the first ray.
            parting = path.step - bundle[2 * WIDTH]
            enter = path.position - bundle[WIDTH] + top * parting
            leave = enter + job.height * parting
            low, high = min(left, min(enter, leave)), max(right, max(enter, leave))
            if (high - low) >> _BITS >= WINDOW - 2:
                break
            first, last = min(first, path.first), max(last, path.last)
            rays, left, right = rays + 1, low, high
        ray += 1
    if rays:
        sums = _integrate_bundle(job, task, top, first, last, bundle[WIDTH] + left)
        store(reals, WIDTH, sums * load(reals, 0, WIDTH))
        for k in range(rays):
            profile[bundle[k]] += reals[WIDTH + k]
    return ray


@inlined
def _integrate_bundle(job: _Job, task: int, top: int, first: int, last: int, edge: int) -> Any:
    """Each lane's sum over rows `first` to `last`. The window moves with the first ray."""
    buffer, bundle, halves = job.buffers[task], job.bundles[task], job.halves[task]
    for k in range(WIDTH):
        step = bundle[2 * WIDTH + k]
        position = bundle[WIDTH + k] + first * step
        halves[k], halves[WIDTH + k] = position >> _BITS, position + _HALF
        halves[2 * WIDTH + k], halves[3 * WIDTH + k] = step >> _BITS, step
    columns, fractions = load(halves, 0, WIDTH), load(halves, WIDTH, WIDTH)
    strides, advances = load(halves, 2 * WIDTH, WIDTH), load(halves, 3 * WIDTH, WIDTH)
    sums, half, unit = full(0.0, buffer), full(0.5, buffer), full(1 / _ONE, buffer)
    for row in range(first, last):
        column = (edge + row * bundle[2 * WIDTH]) >> _BITS
        start = job.pad + (row - top) * job.stride + column
        below, above = neighbours(buffer, start, columns - full(column, halves), WINDOW)
        sums = sums + (below + (half + unit * convert(fractions, buffer)) * (above - below))
        columns = columns + strides + exceeds(fractions, fractions + advances)
        fractions = fractions + advances
    return sums


@inlined
def _start(job: _Job, top: int, path: _Path) -> tuple[int, int, Any, Any]:
    """A lone ray's position and step in the buffer, its lanes' fractions, and a group's advance."""
    position = path.position + path.first * path.step
    position += (job.pad + (path.first - top) * job.stride) << _BITS
    step, rows = path.step + (job.stride << _BITS), load(_ROW_OF_LANE, 0, _LANES)
    fractions = splat(position + _HALF, rows, _LANES) + rows * splat(step, rows, _LANES)
    return position, step, fractions, splat(GROUP * step, rows, _LANES)


@inlined
def _two_pairs(buffer: Array, position: int, step: int) -> Any:
    return join(load(buffer, position >> _BITS, 2), load(buffer, (position + step) >> _BITS, 2))


@inlined
def _integrate(job: _Job, buffer: Array, top: int, path: _Path) -> float:
    position, step, fractions, advance = _start(job, top, path)
    side = convert(load(_SIDE_OF_LANE, 0, _LANES), buffer) * splat(1 / _ONE, buffer, _LANES)
    half, sums = splat(0.5, buffer, _LANES), splat(0, buffer, _LANES)
    for _ in range(path.first, path.last, GROUP):
        a, b = _two_pairs(buffer, position, step), _two_pairs(buffer, position + 2 * step, step)
        position += 4 * step
        c, d = _two_pairs(buffer, position, step), _two_pairs(buffer, position + 2 * step, step)
        position += 4 * step
        sums = sums + join(join(a, b), join(c, d)) * (half + side * convert(fractions, buffer))
        fractions = fractions + advance
    return total(sums)


@inlined
def _add_two_pairs(buffer: Array, position: int, step: int, values: Any) -> int:
    """Add to two rows, and return the position after them."""
    upper, lower = position >> _BITS, (position + step) >> _BITS
    values = values + _two_pairs(buffer, position, step)
    store(buffer, upper, part(values, 0, 2, 1))
    store(buffer, lower, part(values, 2, 2, 1))
    return position + 2 * step


@inlined
def _smear(job: _Job, buffer: Array, top: int, path: _Path, value: float) -> None:
    position, step, fractions, advance = _start(job, top, path)
    side = convert(load(_SIDE_OF_LANE, 0, _LANES), buffer) * splat(value / _ONE, buffer, _LANES)
    half = splat(value / 2, buffer, _LANES)
    for _ in range(path.first, path.last, GROUP):
        values = half + side * convert(fractions, buffer)
        position = _add_two_pairs(buffer, position, step, part(values, 0, 4, 1))
        position = _add_two_pairs(buffer, position, step, part(values, 4, 4, 1))
        position = _add_two_pairs(buffer, position, step, part(values, 8, 4, 1))
        position = _add_two_pairs(buffer, position, step, part(values, 12, 4, 1))
        fractions = fractions + advance


@worker
def _project(job: _Job, task: int, tasks: int) -> None:
    """Each task takes its own views through every band."""
    band, buffer = Band(job.height, job.pad, job.stride), job.buffers[task]
    for transposed in range(2):
        for top in range(0, len(job.image), band.height):
            clear(buffer)
            add_band(job.image, transposed, top, buffer, band, IN)
            for view in range(task, len(job.views), tasks):
                profile, ray = job.sinogram[view], 0
                while job.bundled and ray < len(profile):
                    ray = _project_bundle(job, task, view, transposed, top, ray)
                for lone in range(ray, len(profile)):
                    path = _path(job, view, lone, transposed, top)
                    if path.first < path.last:
                        profile[lone] += path.length * _integrate(job, buffer, top, path)


@worker
def _spread(job: _Job, task: int, tasks: int) -> None:
    """Each task takes every view through its own bands."""
    band, buffer = Band(job.height, job.pad, job.stride), job.buffers[task]
    for top in range(task * band.height, len(job.image), tasks * band.height):
        clear(buffer)
        for view in range(len(job.views)):
            profile = job.sinogram[view]
            for ray in range(len(profile)):
                path = _path(job, view, ray, job.transposed, top)
                if path.first < path.last:
                    _smear(job, buffer, top, path, path.length * profile[ray])
        add_band(job.image, job.transposed, top, buffer, band, OUT)
