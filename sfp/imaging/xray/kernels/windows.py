"""Resampling along the axis, which is the contiguous direction of every cone-beam buffer.

A sample blends neighbouring columns of a buffer, and reads the blend at evenly spaced heights.
The buffer is too large for the first cache, so it is touched only in aligned vectors, each column
from end to end. The unaligned windows are read from short lines that stay in that cache.
"""

from typing import Any, NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.simd import add, at_least, at_most, convert, load, splat, store
from sfp.base.workers import inlined

from .bands import scratch
from .permutation import NARROW, WIDTH, WINDOW, counting, full, neighbours

# A sample's entry in a table is its number plus one of these fields.
MOST_SAMPLES = 128
_FIELD = MOST_SAMPLES + 16
SECOND = 2 * _FIELD
LEFT, RIGHT = 0, _FIELD
SCALE, _PHASE, _INVERSE, _SLICE, _ROW, _STEP = range(2 * SECOND, 5 * SECOND, _FIELD)
COLUMN, _START, _LOW, _HIGH = 0, _FIELD, SECOND + _FIELD, 2 * SECOND

_BITS = 32  # of a row's fraction, in fixed point
# Zeros on each side of the values to scatter: a vector of slices can pass them by a window.
MARGIN = WINDOW + WIDTH
# Below this scale, the rows that a vector of slices takes no longer fit in a window.
_LEAST_SCALE = (WIDTH - 1) / (WINDOW - 4.1)


class Samples(NamedTuple):
    """A table of samples, of which the first `used` are summed.

    Each weighs the column that starts at COLUMN by LEFT, and the one `across` further on by RIGHT.
    If `paired`, it blends two more, which have the same fields plus SECOND. Its heights are SCALE
    apart, and pass through `middle`. The columns are `length` long, and are read as zero beyond
    that, unless they have a `padding` of WINDOW at each end.
    """

    reals: Array
    places: Array
    used: int
    paired: int
    across: int
    middle: float
    length: int
    padding: int


def tables(tasks: int, samples: int, length: int, dtype: Any) -> tuple[Array, Array, Array]:
    """For each task, the `reals` and the `places` of its samples, and room for their blends."""
    reals, places = scratch(tasks, 5 * SECOND, dtype), scratch(tasks, 5 * _FIELD, np.int32)
    lines = scratch(tasks, samples * column_stride(length + 2 * WINDOW), dtype)
    reals[:] = places[:] = lines[:] = 0
    return reals, places, lines


@inlined
def column_stride(length: int) -> int:
    """Room for a column, such that neighbours fall in different cache sets."""
    return (length + 15) & -16 | 16


@inlined
def _field(reals: Array, index: int) -> Any:
    return splat(reals[np.uintp(index)], reals, WIDTH)


@inlined
def _find_reaches(samples: Samples, height: float, count: int) -> None:
    """The part of each column, plus WINDOW, that `count` heights from `height` on depend on."""
    reals, places, padding = samples.reals, samples.places, samples.padding
    middle, top = samples.middle + WINDOW, samples.length + WINDOW
    for i in range(0, samples.used, WIDTH):
        scale = load(reals, SCALE + i, WIDTH)
        low = full(middle - 0.1, reals) + full(height, reals) * scale  # 0.1 allows for rounding
        low = at_most(at_least(low, full(WINDOW - padding, reals)), full(top, reals))
        high = full(middle + 2.1, reals) + full(height + count - 1, reals) * scale
        high = at_most(at_least(high, full(WINDOW, reals)), full(top + padding, reals))
        store(places, _LOW + i, convert(low / full(WIDTH, reals), places) * full(WIDTH, places))
        store(places, _HIGH + i, convert(high, places))


@inlined
def _reach(samples: Samples, i: int) -> tuple[int, int]:
    return samples.places[np.uintp(_LOW + i)], samples.places[np.uintp(_HIGH + i)]


@inlined
def _pair(samples: Samples, i: int) -> tuple[int, int, Any, Any]:
    """Two columns, less WINDOW, and their weights."""
    reals, left = samples.reals, samples.places[np.uintp(COLUMN + i)] - WINDOW
    return left, left + samples.across, _field(reals, LEFT + i), _field(reals, RIGHT + i)


@inlined
def _blend(buffer: Array, samples: Samples, lines: Array, stride: int) -> None:
    for i in range(samples.used):
        (a, b, of_a, of_b), (c, d, of_c, of_d) = _pair(samples, i), _pair(samples, SECOND + i)
        z, end = _reach(samples, i)
        while z < end:
            blend = of_a * load(buffer, a + z, WIDTH) + of_b * load(buffer, b + z, WIDTH)
            if samples.paired:
                blend = (
                    blend + of_c * load(buffer, c + z, WIDTH) + of_d * load(buffer, d + z, WIDTH)
                )
            store(lines, i * stride + z, blend)
            z += WIDTH


@inlined
def _place_windows(samples: Samples, height: float) -> None:
    reals, places = samples.reals, samples.places
    middle, top = full(samples.middle + WINDOW, reals), full(samples.length + WINDOW, reals)
    zero, level = full(0.0, reals), full(height, reals)
    for i in range(0, samples.used, WIDTH):
        scale = load(reals, SCALE + i, WIDTH)
        start = (middle + level) + level * (scale - full(1.0, reals))
        whole = convert(at_most(at_least(start, zero), top), places)
        # Used only here, the product is fused and not rounded, as in `scatter`.
        phase = (middle - convert(whole, reals)) + level * scale
        store(reals, _PHASE + i, at_most(at_least(phase, zero), full(1.0, reals)))
        store(places, _START + i, whole)


@inlined
def _resample(samples: Samples, lines: Array, stride: int, lanes: Any, count: int) -> Any:
    reals, places = samples.reals, samples.places
    total = full(0.0, reals)
    for i in range(samples.used):
        position = _field(reals, _PHASE + i) + lanes * _field(reals, SCALE + i)
        index, start = convert(position, places), i * stride + places[np.uintp(_START + i)]
        below, above = neighbours(lines, start, index, count)
        total = total + (below + (position - convert(index, reals)) * (above - below))
    return total


@inlined
def gather(
    buffer: Array, samples: Samples, lines: Array, height: float, sums: Array, most_scale: float
) -> None:
    """Sum the samples at each height from `height` on. The last WIDTH of `sums` are spare."""
    reals, stride = samples.reals, column_stride(samples.length + 2 * WINDOW)
    _find_reaches(samples, height, len(sums) - WIDTH)
    _blend(buffer, samples, lines, stride)
    # So many heights fit in a window, whatever their phase.
    block = int(at_most((WINDOW - 2) / (most_scale * 1.0001) + 1, float(WIDTH)))
    lanes = at_most(counting(reals), full(block - 1, reals))
    for j in range(0, len(sums) - WIDTH, block):
        _place_windows(samples, height + j)
        if most_scale < 0.999:
            store(sums, j, _resample(samples, lines, stride, lanes, NARROW))
        else:
            store(sums, j, _resample(samples, lines, stride, lanes, WINDOW))


@inlined
def scatter(buffer: Array, samples: Samples, line: Array, heights: Array) -> None:
    """The transpose of `gather`: each slice looks up the heights within one of it.

    `line` holds the values at these `heights`, with a MARGIN of zeros at each end.
    """
    _find_reaches(samples, heights[MARGIN], len(line) - 2 * MARGIN)
    reals = samples.reals
    for i in range(0, samples.used, WIDTH):
        inverse = full(1.0, reals) / load(reals, SCALE + i, WIDTH)
        own = convert(load(samples.places, _LOW + i, WIDTH), reals)
        own = own - full(samples.middle + WINDOW, reals)
        # The first window's first row, and what each further window adds, in fixed point.
        row = at_least(own * inverse - full(heights[0], reals), full(0.0, reals))
        store(reals, _ROW + i, row * full(2.0**_BITS, reals))
        store(reals, _STEP + i, inverse * full(WIDTH * 2.0**_BITS, reals))
        store(reals, _INVERSE + i, inverse)
        store(reals, _SLICE + i, own)
    for i in range(samples.used):
        scale = reals[np.uintp(SCALE + i)]
        if scale > 1.001:
            _scatter_one(buffer, samples, i, line, heights, NARROW, 0)
        elif scale > _LEAST_SCALE:
            _scatter_one(buffer, samples, i, line, heights, WINDOW, 1)
        else:
            _scatter_one(buffer, samples, i, line, heights, len(line), int(1 / scale))


@inlined
def _scatter_one(
    buffer: Array, samples: Samples, i: int, line: Array, heights: Array, count: int, more: int
) -> None:
    """A slice takes the height on each side of it and `more`, from a window of `count`."""
    reals, places, (z, end) = samples.reals, samples.places, _reach(samples, i)
    (a, b, of_a, of_b), (c, d, of_c, of_d) = _pair(samples, i), _pair(samples, SECOND + i)
    zero, one, scale = full(0.0, reals), full(1.0, reals), _field(reals, SCALE + i)
    inverse, own = _field(reals, _INVERSE + i), counting(reals) + _field(reals, _SLICE + i)
    row, step = int(reals[np.uintp(_ROW + i)]), int(reals[np.uintp(_STEP + i)])
    last = np.uintp(len(line) - max(count, WINDOW))
    while z < end:
        start = np.intp(min(np.uintp((row >> _BITS) - more), last))
        base = _field(heights, start)
        lower = upper = convert(own * inverse - base, places)
        gap = (own - base * scale) - convert(lower, reals) * scale
        of_below, of_above = one - gap, (one - scale) + gap
        below, above = neighbours(line, start, lower, count)
        spread = below * at_least(of_below, zero) + above * at_least(of_above, zero)
        for _ in range(more):
            lower, upper = lower - full(1, places), upper + full(1, places)
            of_below, of_above = of_below - scale, of_above - scale
            spread = spread + neighbours(line, start, lower, count)[0] * at_least(of_below, zero)
            spread = spread + neighbours(line, start, upper, count)[1] * at_least(of_above, zero)
        add(buffer, a + z, of_a * spread)
        add(buffer, b + z, of_b * spread)
        if samples.paired:
            add(buffer, c + z, of_c * spread)
            add(buffer, d + z, of_d * spread)
        z, own, row = z + WIDTH, own + full(WIDTH, reals), row + step
