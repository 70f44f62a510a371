"""Compiled passes over the rows of a real matrix, dense or sparse.

A matrix is `starts`, `index` and `entries`, as in CSR. For a dense one `index` is None, and Numba
compiles the other branch. Row i stands for lower ≤ ⟨aᵢ, x⟩ − softnessᵢ·yᵢ ≤ upper, and a step s
on it takes s·aᵢ from x and adds s to yᵢ.
"""

from typing import Any

import numpy as np

from sfp.base import Array
from sfp.base.compiling import loop
from sfp.problem.compiled import unsigned

PROJECT, REFLECT, CORRECT = range(3)

Compressed = tuple[Array, Array | None, Array]


def compressed(matrix: Any) -> Compressed:
    if isinstance(matrix, np.ndarray):
        starts = np.arange(len(matrix) + 1, dtype=np.uint64) * np.uint64(matrix.shape[1])
        return starts, None, np.require(matrix, requirements=["C", "W"]).ravel()
    entries = np.require(matrix.data, requirements=["C", "W"])
    return unsigned(matrix.indptr), unsigned(matrix.indices), entries


@loop
def sweep(
    starts: Array,
    index: Array | None,
    entries: Array,
    terms: tuple[Array, ...],
    order: Array,
    rule: int,
    image: Array,
    moved: float,
    x: Array,
    y: Array,
) -> None:
    """`gains` are the relaxation over each row's squared length, or 0 to pass it by.

    `image` is Kz for a z whose squared distance from x is `moved`, which may be infinite. A row
    whose slack at z is more than that distance can use up still holds, and is not read.
    """
    lower, upper, softness, gains, squares = terms
    for i in order:
        slack = min(upper[i] - image[i], image[i] - lower[i])
        if gains[i] == 0 or (y[i] == 0 and slack > 0 and slack * slack > squares[i] * moved):
            continue
        first, last, level = starts[i], starts[i + 1], 0.0
        if index is None:
            for p in range(first, last):
                level += entries[p] * x[p - first]
        else:
            for p in range(first, last):
                level += entries[p] * x[index[p]]
        shift, level = level - image[i], level - softness[i] * y[i]
        # Between these two steps, the row holds.
        least, most = (level - upper[i]) * gains[i], (level - lower[i]) * gains[i]
        wanted = -y[i] if rule == CORRECT else 0.0
        step = least if wanted < least else most if wanted > most else wanted
        if step == 0:
            continue
        if rule == REFLECT:
            middle = (least + most) / 2
            step = 2 * step if abs(2 * step) < abs(middle) else middle
        y[i] += step
        moved += step * (step * squares[i] - 2 * shift)
        if index is None:
            for p in range(first, last):
                x[p - first] -= step * entries[p]
        else:
            for p in range(first, last):
                x[index[p]] -= step * entries[p]


@loop
def greedy_sweep(
    starts: Array,
    index: Array | None,
    gram: Array,
    terms: tuple[Array, ...],
    rows: Array,
    image: Array,
    y: Array,
) -> None:
    """A step for each of `rows`, on the farthest of them. KKᵀ keeps Kx up to date without x."""
    lower, upper, softness, gains, squares = terms
    for _ in range(rows.size):
        chosen, farthest, step = 0, 0.0, 0.0
        for i in rows:
            level = image[i] - softness[i] * y[i]
            miss = level - (
                upper[i] if level > upper[i] else lower[i] if level < lower[i] else level
            )
            if gains[i] > 0 and miss * miss > farthest * (squares[i] + softness[i]):
                chosen, step = i, miss * gains[i]
                farthest = miss * miss / (squares[i] + softness[i])
        if step == 0:
            return
        y[chosen] += step
        first = starts[chosen]
        for p in range(first, starts[chosen + 1]):
            if index is None:
                image[p - first] -= step * gram[p]
            else:
                image[index[p]] -= step * gram[p]


@loop
def add_squares(starts: Array, entries: Array, squares: Array) -> None:
    for i in range(squares.size):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += np.float64(entries[p]) * np.float64(entries[p])
        squares[i] += total
