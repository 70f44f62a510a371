"""Square tiles of a volume: their shadows on the detector, and the paths of rays through them."""

from typing import NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.simd import at_least, at_most, convert, splat, store
from sfp.base.workers import inlined

from .permutation import WIDTH, counting, full
from .windows import COLUMN, LEFT, RIGHT, SCALE, SECOND, Samples

_NEAREST = 1e-3  # the least depth, as a share of the axis's


class Job(NamedTuple):
    """A product's arrays, each task's scratch, and the geometry in pixels."""

    volume: Array
    projections: Array
    cos: Array
    sin: Array
    lengths: Array
    heights: Array
    tiles: Array
    strips: Array
    occupied: Array
    reals: Array
    places: Array
    lines: Array
    side: int
    stride: int
    paired: int
    source: float
    spacing: float
    axis: float
    middle_row: float
    middle_slice: float


class Tile(NamedTuple):
    """The voxel columns from (top, left) on. Its buffer has a border of one column all round."""

    top: int
    left: int
    height: int
    width: int


class Shadow(NamedTuple):
    """The part of the detector that sees a tile, and the tile's least and greatest depth."""

    column: int
    columns: int
    row: int
    rows: int
    near: float
    far: float


@inlined
def tile_of(job: Job, number: int) -> Tile:
    """Tiles are numbered row by row."""
    size, side = job.volume.shape[1], job.side
    top, left = divmod(number, -(-size // side))
    top, left = top * side, left * side
    return Tile(top, left, min(side, size - top), min(side, size - left))


@inlined
def _span(low: float, high: float, count: int) -> tuple[int, int]:
    """The first of the whole numbers in (low, high] that are in range(count), and how many."""
    first = int(at_most(at_least(low + 1, 0.0), float(count)))
    return first, int(at_most(at_least(high + 1, 0.0), float(count))) - first


@inlined
def shadow_of(job: Job, tile: Tile, view: int) -> Shadow:
    """That of the tile and of a margin, within which all its samples lie."""
    middle, cos, sin = (job.volume.shape[1] - 1) / 2, job.cos[view], job.sin[view]
    near, far, low, high = np.inf, -np.inf, np.inf, -np.inf
    for corner in range(4):
        x = tile.left - 1.5 + (corner & 1) * (tile.width + 2) - middle
        y = middle - (tile.top - 1.5 + (corner >> 1) * (tile.height + 2))
        depth = 1 + (y * cos - x * sin) / job.source
        column = job.axis + (x * cos + y * sin) / (depth * job.spacing)
        near, far = at_most(near, depth), at_least(far, depth)
        low, high = at_most(low, column), at_least(high, column)
    if near < _NEAREST:
        near, low, high = _NEAREST, -np.inf, np.inf
    far = at_most(at_least(far, near), 2.0)
    below, above = -1 - job.middle_slice, len(job.volume) - job.middle_slice
    bottom = job.middle_row + at_most(below / near, below / far)
    top = job.middle_row + at_least(above / near, above / far)
    column, columns = _span(low, high, job.projections.shape[2])
    row, rows = _span(bottom, top, len(job.projections))
    return Shadow(column, columns if rows > 0 else 0, row, rows, near, far)


@inlined
def path(job: Job, task: int, tile: Tile, view: int, shadow: Shadow, column: int) -> Samples:
    """The steps of a column's rays through the rows of a tile or, if more, through its columns."""
    reals, places = job.reals[task], job.places[task]
    middle, cos, sin = (job.volume.shape[1] - 1) / 2, job.cos[view], job.sin[view]
    offset, per_source = (column - job.axis) * job.spacing, 1 / job.source
    tangent = offset * per_source
    # In the image's own directions: a step goes `along`, and the blend is `across`.
    across, along, deeper_across, deeper_along = (
        tangent * cos - sin,
        -cos - tangent * sin,
        -sin,
        -cos,
    )
    first, steps, edge, width = tile.top, tile.height, tile.left, tile.width
    stride_across, stride_along = job.stride, (job.side + 2) * job.stride
    if abs(across) > abs(along):
        across, along, deeper_across, deeper_along = along, across, deeper_along, deeper_across
        first, steps, edge, width, offset = edge, width, first, steps, -offset
        stride_across, stride_along = stride_along, stride_across
    inverse = 1 / along
    slope = across * inverse
    x = (first - middle) * slope - offset * inverse + middle - edge + 1  # from the border
    run = 1 / (slope if abs(slope) > 1e-30 else 1e-30)
    enter, leave = -x * run, (width + 1 - x) * run
    skipped, count = _span(at_most(enter, leave), at_least(enter, leave), steps)
    # Pairs start on even rows of the image, and so do not depend on the tiles.
    early, group = skipped & job.paired, 1 + job.paired
    skipped, count = skipped - early, (count + early + job.paired) >> job.paired if count else 0
    x += skipped * slope
    depth = (x + edge - 1 - middle) * deeper_across + (first + skipped - middle) * deeper_along
    deeper = (slope * deeper_across + deeper_along) * per_source
    depth = 1 + depth * per_source + job.paired * deeper / 2
    length, zero, last = full(abs(inverse), reals), full(0, reals), full(width, reals)
    for i in range(0, count, WIDTH):
        step = (counting(reals) + full(i, reals)) * full(group, reals)
        scale = at_least(full(depth, reals) + step * full(deeper, reals), full(shadow.near, reals))
        store(reals, SCALE + i, at_most(scale, full(shadow.far, reals)))
        for entry in range(i, i + group * SECOND, SECOND):
            position = at_least(full(x, reals) + step * full(slope, reals), zero)
            whole = convert(at_most(position, last), places)
            right = at_most((position - convert(whole, reals)) * length, length)
            store(reals, LEFT + entry, length - right)
            store(reals, RIGHT + entry, right)
            line = convert(step, places) + splat(skipped + 1, places, WIDTH)
            line = line * splat(stride_along, places, WIDTH)
            store(places, COLUMN + entry, line + whole * splat(stride_across, places, WIDTH))
            step = step + full(1, reals)
    heights = job.middle_slice, len(job.volume)
    return Samples(reals, places, count, job.paired, stride_across, *heights, 0)
