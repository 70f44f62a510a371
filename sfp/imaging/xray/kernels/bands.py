"""Bands of image rows, copied into zero-padded buffers that stay in the cache.

Joseph's method steps steep rays through the rows of the image and the others through its
columns. Taking bands of the transposed image too lets one loop serve both.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from sfp.base import Array
from sfp.base.simd import add, flat, interleave, load, part, prefetch, splat, store
from sfp.base.workers import inlined
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry

GROUP = 8
"""Loops go this many rows or pixels at a time, and a band's height is a multiple of it."""

Place = tuple[int, int]
"""Where a block starts in a flat array, and the distance between its rows."""

IN, OUT = 0, 1
"""The ways that a block can go: into a buffer, or out of it."""

_AHEAD = 8  # rows; with those in use they fill a set of the first cache
_LINE = 16
_LINE_BYTES = 64


class Rays(NamedTuple):
    """Ray j of a view passes through (j − axis) · spacing · (cos, sin), in pixels."""

    cos: Array
    sin: Array
    bins: int
    axis: float
    spacing: float

    @classmethod
    def of(cls, geometry: Geometry | ConeBeam, pixel: float) -> "Rays":
        """The rays of `geometry`, on a grid of pixels this wide."""
        # The functions of degrees are exact at multiples of 90°, but give up on huge angles.
        angles, spacing = geometry.angles_deg % 360, geometry.pitch_at_axis / pixel
        return cls(cosdg(angles), sindg(angles), geometry.detectors, geometry.axis, spacing)


class Band(NamedTuple):
    """Pixel (row, column) of a band lies at pad + row · stride + column in its buffer."""

    height: int
    pad: int
    stride: int

    @classmethod
    def of(cls, size: int, height: int, pad: int) -> "Band":
        """A layout with at least `pad` zeros before, between and after the rows."""
        # With an odd number of cache lines in a row, a column spreads over all the cache's sets.
        return cls(height, round_up(pad, _LINE), round_up(size + pad, _LINE) | _LINE)

    def buffers(self, tasks: int, dtype: Any) -> Array:
        """One buffer for each task."""
        return scratch(tasks, self.pad + self.height * self.stride, dtype)


def round_up(count: int, unit: int) -> int:
    """The first multiple of `unit` that is at least `count`."""
    return -(-count // unit) * unit


def band_height(size: int, most: int, tasks: int = 1) -> int:
    """A height of about `most` or less that gives each task as many bands as the others."""
    bands = round_up(-(-size // most), tasks)
    return round_up(-(-size // bands), GROUP)


def scratch(tasks: int, count: int, dtype: Any) -> Array:
    """For each task an uninitialised row of at least `count` entries, on its own cache lines."""
    size = tasks * round_up(count, _LINE)
    raw = np.empty(size + _LINE, dtype)
    start = -raw.ctypes.data % _LINE_BYTES // raw.itemsize
    return raw[start : start + size].reshape(tasks, -1)


@inlined
def clear(buffer: Array) -> None:
    """Fill a row of `scratch` with zeros."""
    for index in range(0, len(buffer), _LINE):
        store(buffer, index, splat(0, buffer, _LINE))


@inlined
def add_band(image: Array, transposed: int, top: int, buffer: Array, band: Band, way: int) -> None:
    """Add the band from row `top` on to `buffer`, or the other `way`."""
    size, in_buffer = len(image), (band.pad, band.stride)
    rows = band.height if top + band.height < size else size - top
    if transposed:
        add_transposed(flat(image), (top, size), buffer, in_buffer, size, rows, way)
        return
    source, target = (flat(image), buffer) if way == IN else (buffer, flat(image))
    for row in range(rows):
        i, j = (top + row) * size, band.pad + row * band.stride
        i, j, end = (i, j, i + size) if way == IN else (j, i, j + size)
        while i < end:
            if i + GROUP <= end:
                add(target, j, load(source, i, GROUP))
                i, j = i + GROUP, j + GROUP
            else:
                add(target, j, load(source, i, 1))
                i, j = i + 1, j + 1


@inlined
def add_transposed(
    array: Array, block: Place, buffer: Array, room: Place, rows: int, columns: int, way: int
) -> None:
    """Add a `block` of a flat array, transposed, to its `room` in a buffer; or the other `way`.

    It goes in tiles of 4 × 4 along the rows of the array, which may all share one cache set.
    """
    source, target = (array, buffer) if way == IN else (buffer, array)
    down, across = (block[1], room[1]) if way == IN else (room[1], block[1])
    for row in range(0, rows, 4):
        for column in range(0, columns + _LINE - 1 if row + _AHEAD < rows else 0, _LINE):
            for k in range(4):
                prefetch(array, block[0] + (row + _AHEAD + k) * block[1] + column)
        for column in range(0, columns, 4):
            i, j = block[0] + row * block[1] + column, room[0] + column * room[1] + row
            height, width = rows - row, columns - column
            if way != IN:
                i, j, height, width = j, i, width, height
            if height >= 4 and width >= 4:
                even = interleave(load(source, i, 4), load(source, i + 2 * down, 4))
                odd = interleave(load(source, i + down, 4), load(source, i + 3 * down, 4))
                tile = interleave(even, odd)
                add(target, j, part(tile, 0, 4, 1))
                add(target, j + across, part(tile, 4, 4, 1))
                add(target, j + 2 * across, part(tile, 8, 4, 1))
                add(target, j + 3 * across, part(tile, 12, 4, 1))
                continue
            for y in range(height if height < 4 else 4):
                for x in range(width if width < 4 else 4):
                    add(target, j + x * across + y, load(source, i + y * down + x, 1))
