"""Fused loops for the total variation of a real image or volume.

A layer is a row of an image or a plane of a volume. Bounds are indexed modulo their count of
layers, so one layer can stand for all. Only images have weights. Numba notices a change to a
cached kernel only in its own file, so these all stay in one.
"""

import math
from typing import Any

import numba
import numpy as np

from sfp.base import Array
from sfp.base.compiling import loop, piece
from sfp.base.kernel_cache import cached


@piece
def _settle_row(i: int, v: Array, q: Array, tau: Any, low: Array, high: Array, x: Array) -> None:
    """Row i of x = clip(v − τ∇ᵀq). q has a leading row and column of zeros."""
    above, below, across = q[0, i], q[0, i + 1], q[1, i + 1]
    source, out, floor, ceiling = v[i], x[i], low[i % len(low)], high[i % len(high)]
    for j in range(len(out)):
        outflow = below[j + 1] - above[j + 1] + across[j + 1] - across[j]
        out[j] = min(max(source[j] + tau * outflow, floor[j]), ceiling[j])


@piece
def _ascend_row(i: int, x: Array, q: Array, step: Any, weights: Array | None) -> None:
    """Row i of the dual step. q holds the weights times a field of length at most 1."""
    one, last = x.dtype.type(1), x.shape[1] - 1
    here, below = x[i], x[min(i + 1, len(x) - 1)]
    down, across = q[0, i + 1, 1:], q[1, i + 1, 1:]
    for j in range(last):
        rise, run = step * (below[j] - here[j]), step * (here[j + 1] - here[j])
        down[j], across[j] = _pull_in(down[j], across[j], rise, run, one, weights, i, j)
    rise, zero = step * (below[last] - here[last]), one - one
    down[last] = _pull_in(down[last], zero, rise, zero, one, weights, i, last)[0]


@numba.njit(inline="always")
def _pull_in(
    a: Any, b: Any, rise: Any, run: Any, one: Any, weights: Array | None, i: int, j: int
) -> tuple[Any, Any]:
    if weights is None:
        a, b = a + rise, b + run
        length = a * a + b * b
    else:
        a, b = a + weights[0, i, j] * rise, b + weights[1, i, j] * run
        length = (a * weights[2, i, j]) ** 2 + (b * weights[3, i, j]) ** 2
    shrink = one / np.sqrt(max(length, one))
    return a * shrink, b * shrink


@piece
def _settle_plane(i: int, v: Array, q: Array, tau: Any, low: Array, high: Array, x: Array) -> None:
    for r in range(x.shape[1]):
        above, below, across = q[0, i, r + 1, 1:], q[0, i + 1, r + 1, 1:], q[2, i + 1, r + 1]
        behind, ahead = q[1, i + 1, r, 1:], q[1, i + 1, r + 1, 1:]
        source, out, floor, ceiling = v[i, r], x[i, r], low[i % len(low), r], high[i % len(high), r]
        for j in range(len(out)):
            outflow = below[j] - above[j] + ahead[j] - behind[j] + across[j + 1] - across[j]
            out[j] = min(max(source[j] + tau * outflow, floor[j]), ceiling[j])


@piece
def _ascend_plane(i: int, x: Array, q: Array, step: Any) -> None:
    one, last = x.dtype.type(1), x.shape[2] - 1
    for r in range(x.shape[1]):
        here, below, ahead = x[i, r], x[min(i + 1, len(x) - 1), r], x[i, min(r + 1, len(x[i]) - 1)]
        down, on, across = q[0, i + 1, r + 1, 1:], q[1, i + 1, r + 1, 1:], q[2, i + 1, r + 1, 1:]
        for j in range(last):
            across[j] += step * (here[j + 1] - here[j])
        for j in range(len(here)):
            a, b = down[j] + step * (below[j] - here[j]), on[j] + step * (ahead[j] - here[j])
            shrink = one / np.sqrt(max(a * a + b * b + across[j] * across[j], one))
            down[j], on[j], across[j] = a * shrink, b * shrink, across[j] * shrink


@loop
def sweep(
    v: Array,
    q: Array,
    low: Array,
    high: Array,
    weights: Array | None,
    x: Array,
    steps: tuple[Any, Any, int],
    span: tuple[int, int, int],
) -> None:
    """Improve the dual field q of prox(τ·TV + box)(v) in place, and write the image to x.

    Each sweep trails the one before by a layer, so all find their layers in the cache. The first
    covers the layers from `start` to `stop`, and the next ones `growth` (±1) more at each end.
    """
    (tau, step, sweeps), (start, stop, growth) = steps, span
    for front in range(start, stop + 2 * sweeps + 1):
        for s in range(sweeps + 1):
            i, first, last = front - s, start - growth * s, stop + growth * s
            if max(first, 0) <= i < min(last, len(x)):
                if x.ndim == 2:
                    _settle_row(i, v, q, tau, low, high, x)
                else:
                    _settle_plane(i, v, q, tau, low, high, x)
            # The dual lies between layers, so a shrinking span leaves its ends to a growing one.
            first, last = (first, last + 1) if growth > 0 else (first + 1, last)
            if s < sweeps and max(first, 1) <= i < min(last, len(x) + 1):
                if x.ndim == 2:
                    _ascend_row(i - 1, x, q, step, weights)
                else:
                    _ascend_plane(i - 1, x, q, step)


def _sweep_spans(
    v: Array,
    q: Array,
    low: Array,
    high: Array,
    weights: Array | None,
    x: Array,
    steps: tuple[Any, Any, int],
    spans: Array,
) -> None:
    for k in numba.prange(len(spans)):
        sweep(v, q, low, high, weights, x, steps, (spans[k, 0], spans[k, 1], spans[k, 2]))


sweep_in_threads = cached(_sweep_spans, parallel=True, nogil=True)


@loop
def image_variation(x: Array, q: Array, unit: Any, weights: Array | None) -> tuple[float, float]:
    """TV(x) and ⟨q, ∇x⟩, both times `unit`, which keeps the squares in range."""
    total = paired = 0.0
    last = x.shape[1] - 1
    for i in range(len(x)):
        here, below = x[i], x[min(i + 1, len(x) - 1)]
        down, across = q[0, i + 1, 1:], q[1, i + 1, 1:]
        row_total = row_paired = x.dtype.type(0)
        for j in range(last):
            rise, run = unit * (below[j] - here[j]), unit * (here[j + 1] - here[j])
            row_paired += down[j] * rise + across[j] * run
            if weights is not None:
                rise, run = rise * weights[4, i, j], run * weights[5, i, j]
            row_total += math.sqrt(rise * rise + run * run)
        rise = unit * (below[last] - here[last])
        paired += row_paired + down[last] * rise
        if weights is not None:
            rise *= weights[4, i, last]
        total += row_total + abs(rise)
    return total, paired


@loop
def volume_variation(x: Array, q: Array, unit: Any) -> tuple[float, float]:
    total = paired = 0.0
    last = x.shape[2] - 1
    for i, r in np.ndindex(x.shape[:2]):
        here, below, ahead = x[i, r], x[min(i + 1, len(x) - 1), r], x[i, min(r + 1, len(x[i]) - 1)]
        down, on, across = q[0, i + 1, r + 1, 1:], q[1, i + 1, r + 1, 1:], q[2, i + 1, r + 1, 1:]
        a, b = unit * (below[last] - here[last]), unit * (ahead[last] - here[last])
        row_total, row_paired = np.sqrt(a * a + b * b), down[last] * a + on[last] * b
        for j in range(last):
            a, b = unit * (below[j] - here[j]), unit * (ahead[j] - here[j])
            c = unit * (here[j + 1] - here[j])
            row_paired += down[j] * a + on[j] * b + across[j] * c
            row_total += np.sqrt(a * a + b * b + c * c)
        total, paired = total + row_total, paired + row_paired
    return total, paired
