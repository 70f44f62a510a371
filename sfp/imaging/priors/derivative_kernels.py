"""Fused loops for the steered gradient and Hessian of planes of float32.

`x` and `pulled` have a frame one pixel wide. A pixel is `parts` numbers wide: 2 if it is
complex, so that one compiled version serves both kinds. `tables` holds the cosine and sine of
the steering angle, and the weights across the edge, along it, and of the mixed derivative.
`weights` holds those of the slopes and the bends in each plane, and of a step down and a step
right. A field has five components: two slopes and three bends.
"""

import math

import numpy as np

from sfp.base import Array
from sfp.base.compiling import kernel


@kernel
def _differentiate_row(
    i: int, x: Array, tables: Array, weights: Array, parts: int, out: Array
) -> None:
    cos, sin, across, along = tables[0, i], tables[1, i], tables[2, i], tables[3, i]
    mixed, slope, bend, dy, dx = tables[4, i], weights[0], weights[1], weights[2], weights[3]
    west, here, east = x[i + 1], x[i + 1, parts:], x[i + 1, 2 * parts :]
    north, south, corner = x[i, parts:], x[i + 2, parts:], x[i + 2, 2 * parts :]
    for j in range(len(cos)):
        down, right = dy * (south[j] - here[j]), dx * (east[j] - here[j])
        out[0, j] = slope * across[j] * (cos[j] * down + sin[j] * right)
        out[1, j] = slope * along[j] * (cos[j] * right - sin[j] * down)
    for j in range(len(cos)):
        down, right = south[j] - here[j], east[j] - here[j]
        yy, xx = dy * dy * (down - here[j] + north[j]), dx * dx * (right - here[j] + west[j])
        xy = dy * dx * (corner[j] - south[j] - right)
        cc, ss, cs = cos[j] * cos[j], sin[j] * sin[j], cos[j] * sin[j]
        out[2, j] = bend * across[j] * (cc * yy + ss * xx + (cs + cs) * xy)
        out[3, j] = bend * along[j] * (ss * yy + cc * xx - (cs + cs) * xy)
        out[4, j] = bend * mixed[j] * (cs * (xx - yy) + (cc - ss) * xy)


@kernel
def _spread_row(i: int, p: Array, tables: Array, weights: Array, parts: int, pulled: Array) -> None:
    """Add the adjoint of `_differentiate_row`. The row p is used up."""
    cos, sin, across, along = tables[0, i], tables[1, i], tables[2, i], tables[3, i]
    mixed, slope, bend, dy, dx = tables[4, i], weights[0], weights[1], weights[2], weights[3]
    down, right, yy, xx, xy = p[0], p[1], p[2], p[3], p[4]
    for j in range(len(cos)):
        a, b = slope * across[j] * down[j], slope * along[j] * right[j]
        down[j], right[j] = dy * (cos[j] * a - sin[j] * b), dx * (sin[j] * a + cos[j] * b)
    for j in range(len(cos)):
        a, b, c = bend * across[j] * yy[j], bend * along[j] * xx[j], bend * mixed[j] * xy[j]
        cc, ss, cs = cos[j] * cos[j], sin[j] * sin[j], cos[j] * sin[j]
        yy[j], xx[j] = dy * dy * (cc * a + ss * b - cs * c), dx * dx * (ss * a + cc * b + cs * c)
        xy[j] = dy * dx * ((cs + cs) * (a - b) + (cc - ss) * c)
    for j in range(len(cos)):  # `down` and `right` become what goes to the south and the east
        down[j] += yy[j] - xy[j]
        right[j] += xx[j] - xy[j]
    here = pulled[i + 1, parts:]
    for j in range(len(cos)):
        here[j] -= down[j] + right[j] + yy[j] + xx[j] + xy[j]
    _add(down, pulled[i + 2, parts:])
    _add(right, pulled[i + 1, 2 * parts :])
    _add(yy, pulled[i, parts:])
    _add(xx, pulled[i + 1])
    _add(xy, pulled[i + 2, 2 * parts :])


@kernel
def _add(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] += source[j]


@kernel
def _copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def _lengths(row: Array, parts: int, out: Array) -> None:
    a, b, c, d, e = row[0], row[1], row[2], row[3], row[4]
    for j in range(len(out)):
        out[j] = a[j] * a[j] + b[j] * b[j] + c[j] * c[j] + d[j] * d[j] + e[j] * e[j]
    if parts == 2:
        for j in range(len(out) // 2):
            out[2 * j] = out[2 * j + 1] = out[2 * j] + out[2 * j + 1]
    for j in range(len(out)):
        out[j] = math.sqrt(out[j])


@kernel
def differentiate(x: Array, tables: Array, weights: Array, parts: int, field: Array) -> None:
    row = np.empty((5, tables.shape[2]), np.float32)
    for plane in range(len(x)):
        for i in range(tables.shape[1]):
            _differentiate_row(i, x[plane], tables, weights[plane], parts, row)
            for k in range(5):
                _copy(row[k], field[k, plane, i])


@kernel
def spread(field: Array, tables: Array, weights: Array, parts: int, pulled: Array) -> None:
    row = np.empty((5, tables.shape[2]), np.float32)
    for plane in range(len(pulled)):
        for i in range(tables.shape[1]):
            for k in range(5):
                _copy(field[k, plane, i], row[k])
            _spread_row(i, row, tables, weights[plane], parts, pulled[plane])


@kernel
def ascend(
    x: Array,
    tables: Array,
    weights: Array,
    parts: int,
    steps: Array,
    relaxation: float,
    p: Array,
    pulled: Array,
) -> None:
    """Take a projected step of the dual field p in place, and add the new field's adjoint."""
    width, one, tiny = tables.shape[2], np.float32(1), np.float32(1e-12)
    row, factor = np.empty((5, width), np.float32), np.empty((1, width), np.float32)[0]
    for i in range(tables.shape[1]):
        for plane in range(len(x)):
            _differentiate_row(i, x[plane], tables, weights[plane], parts, row)
            step, along = steps[plane], tables[3, i]
            for j in range(width):  # A pixel of light weight can take a longer step.
                factor[j] = step / max(along[j] * along[j], tiny)
            for k in range(5):
                new, old = row[k], p[k, plane, i]
                for j in range(width):
                    new[j] = old[j] + factor[j] * new[j]
            _lengths(row, parts, factor)
            for j in range(width):
                factor[j] = relaxation / max(factor[j], one)
            for k in range(5):
                new, old = row[k], p[k, plane, i]
                for j in range(width):
                    new[j] = old[j] = new[j] * factor[j] + (one - relaxation) * old[j]
            _spread_row(i, row, tables, weights[plane], parts, pulled[plane])


@kernel
def measure(x: Array, tables: Array, weights: Array, parts: int, p: Array) -> tuple[float, float]:
    """The sum of the lengths of the derivatives, and their inner product with p."""
    width = tables.shape[2]
    row, lengths = np.empty((5, width), np.float32), np.empty((1, width), np.float32)[0]
    total = paired = 0.0
    for plane in range(len(x)):
        for i in range(tables.shape[1]):
            _differentiate_row(i, x[plane], tables, weights[plane], parts, row)
            _lengths(row, parts, lengths)
            length = product = np.float32(0)
            for j in range(width):
                length += lengths[j]
            for k in range(5):
                derivative, dual = row[k], p[k, plane, i]
                for j in range(width):
                    product += derivative[j] * dual[j]
            total, paired = total + float(length), paired + float(product)
    return total / parts, paired
