"""Samples that stand out from their neighbours in a way that no scene could make them.

A star, a bead or a wire stands out too, but it has passed through the operator. So each peak
is set beside what the operator makes of a point, and only then called an outlier.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from sfp.base import Array
from sfp.base.deadline import need
from sfp.base.threads import serial_blas

# In deviations of the noise, both of all the samples and of those around. Gaussian noise next to
# never gets there, even where the local estimate is low by chance.
FAR_OUT = 7.0
SKIRT = 2.5  # A neighbour of an outlier is a part of it from here on.
_SLIGHT = 0.01  # of the data's range; a smaller outlier does no harm
_QUANTILE, _OF_NORMAL = 0.8, 1.28  # of absolute values
_SAMPLE = 20_000
# A spike must explain this many times what the best point in the scene does. Tuned on star fields.
_BETTER = 1.8
_CLEAR = 12.0  # and it must be so many deviations of what is then left of its patch


class Peaks(NamedTuple):
    """Local extremes of an `excess`, as a row of indices for each axis, and the noise at each."""

    excess: Array
    at: Array
    noise: Array

    @property
    def heights(self) -> Array:
        return self.excess[tuple(self.at)]

    def where(self, chosen: Array) -> "Peaks":
        return Peaks(self.excess, self.at[:, chosen], self.noise[chosen])

    def marked(self, reach: Sequence[int]) -> Array:
        """The peaks with their skirts, which may `reach` so far along each axis."""
        marks, shape = np.zeros(self.excess.shape, bool), [2 * r + 1 for r in reach]
        around = patches(self.excess, self.at, reach) * np.sign(self.heights)[:, None]
        is_high = (around > SKIRT * self.noise[:, None]).reshape(-1, *shape)
        seeds = np.zeros_like(is_high)
        seeds.reshape(around.shape)[:, around.shape[1] // 2] = True
        joined = np.pad(np.ones((1, *[3] * len(reach))), [(1, 1), *[(0, 0)] * len(reach)])
        skirts = scipy.ndimage.binary_propagation(seeds, joined, is_high) if seeds.size else seeds
        marks.flat[_flat_indices(marks.shape, self.at, reach)[skirts.reshape(around.shape)]] = True
        return marks


def median_of_five(values: Array, axis: int) -> Array:
    """Along an axis, by comparisons: SciPy's filter is ten times as slow."""
    side = values.shape[axis]
    padded = values.take(_mirrored(side, 2), axis).swapaxes(0, axis)
    a, b, c, d, e = (padded[k : k + side] for k in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    middle = np.minimum(np.maximum(e, np.minimum(low, high)), np.maximum(low, high))
    return middle.swapaxes(0, axis)


@lru_cache
def _mirrored(side: int, reach: int) -> Array:
    return np.pad(np.arange(side), reach, "reflect")


def typical(values: Array, axis: int | None = None) -> Array:
    """The deviation of values with a mean of 0, of which up to a tenth may be outliers."""
    sizes = abs(values.ravel()[:: values.size // _SAMPLE | 1] if axis is None else values)
    rank = int(_QUANTILE * (sizes.shape[-1] - 1) + 0.5)
    return np.partition(sizes, rank)[..., rank] / _OF_NORMAL


def peaks(
    excess: Array, values: Array, reach: Sequence[int], far: float = FAR_OUT, least: float = 0.0
) -> Peaks:
    """Where the `excess` of `values` over their neighbours is `far` out, among those in `reach`.

    The noise is taken to be `least` or more.
    """
    some = np.unique(values.ravel()[:: values.size // _SAMPLE | 1][::4])
    span = np.ptp(some[[len(some) // 100, -1 - len(some) // 100]])
    step = np.diff(some).min(initial=np.inf if len(some) > 1 else span)  # of counts, say
    least = max(least, float(typical(excess)), _SLIGHT * span / FAR_OUT, min(step, span))
    at = np.array(np.unravel_index(np.flatnonzero(abs(excess) > far * least), excess.shape))
    if not at.size:
        return Peaks(excess, at, np.zeros(0))
    at = at[:, abs(excess[tuple(at)]) >= abs(patches(excess, at, [1] * len(at))).max(axis=1)]
    found = Peaks(excess, at, np.maximum(typical(patches(excess, at, reach), -1), least))
    return found.where(abs(found.heights) > far * found.noise)


def patches(values: Array, at: Array, reach: Sequence[int]) -> Array:
    """The samples around each place, as a row. At a border they are mirrored."""
    return values.ravel()[_flat_indices(values.shape, at, reach)]


def _flat_indices(shape: tuple[int, ...], at: Array, reach: Sequence[int]) -> Array:
    flat = np.zeros((at.shape[1], 1), np.intp)
    for side, places, far in zip(shape, at, reach, strict=True):
        line = _mirrored(side, far)[places[:, None] + np.arange(2 * far + 1)]
        flat = (flat[:, :, None] * side + line[:, None]).reshape(
            len(flat), flat.shape[1] * line.shape[1]
        )
    return flat


def hot_pixels(picture: Array, kernel: Array) -> Array:
    """The outliers of a picture or a stack that was blurred by `kernel`."""
    smooth, axes = picture, picture.ndim
    for axis in (-1, -2):
        smooth = median_of_five(smooth, axis)
    found = peaks(picture - smooth, picture, [0] * (axes - 2) + [5, 5])
    if found.at.size:
        found = found.where(_are_spikes(picture, found.at, kernel))
    reach = [0] * (axes - 2) + [1, 1]
    marks = found.marked(reach)
    # A median hides the corners of a spot that demosaicing has spread.
    spread = found.at[:, patches(marks, found.at, reach).sum(axis=1) > 3]
    marks.flat[_flat_indices(marks.shape, spread, reach)] = True
    return marks


@serial_blas()
def _are_spikes(picture: Array, at: Array, kernel: Array) -> Array:
    """Whether a small spot explains each patch better before the blur than after it.

    This is a ratio of two matched filters, for a patch whose covariance is that of a blurred
    scene with a little noise. At a border, the patch moves inwards.
    """
    sides = np.minimum(picture.shape, 9 if picture.ndim == 2 else [3, 7, 7])
    sides -= 1 - sides % 2
    reach = sides // 2
    centres = np.clip(at.T, reach, np.array(picture.shape) - 1 - reach)
    offsets = np.indices(sides).reshape(len(sides), -1).T - reach
    kernel = kernel[
        tuple(
            slice(max(p - 15, 0), p + 16) for p in np.unravel_index(kernel.argmax(), kernel.shape)
        )
    ]
    blurred = np.pad(kernel, [(side, side) for side in sides])
    grid = np.fft.rfftn(blurred)
    power = abs(grid) ** 2
    echo = np.fft.irfftn(power, blurred.shape, range(picture.ndim))
    covariance = echo[tuple((offsets[:, None] - offsets).transpose(2, 0, 1))] / echo.flat[0]
    distance = np.linalg.norm(offsets[:, None] - offsets, axis=-1)
    # White detail as the kernel blurs it, broad shading, and noise.
    covariance += 10 * np.exp(-((distance / 6) ** 2)) + 0.03 * np.eye(len(offsets))
    whiten = np.linalg.inv(scipy.linalg.cholesky(covariance, lower=True))
    seen = patches(picture, centres.T, reach)
    seen = (seen - np.median(seen, axis=1, keepdims=True)) @ whiten.T
    inside = tuple(slice(r, -r or None) for r in reach)

    def matches(response: Array) -> tuple[Array, Array]:
        """For each patch, the energy that the best shift of `response` explains, and the rest."""
        # The far skirts of a wide blur are too faint to explain a peak.
        brightest = scipy.ndimage.maximum_filter(abs(response), sides)[inside]
        shifts = sliding_window_view(response, sides)[brightest > 0.01 * brightest.max()]
        templates = shifts.reshape(-1, len(offsets)) @ whiten.T
        lengths = np.linalg.norm(templates, axis=1, keepdims=True)
        templates = (templates / lengths.clip(0.2 * lengths.max()))[lengths[:, 0] > 0]
        best = templates[abs(seen @ templates.T).argmax(axis=1)]
        shares = np.sum(seen * best, axis=1)
        return shares**2, typical(seen - shares[:, None] * best, -1) ** 2

    point = np.pad(np.ones([1] * picture.ndim), [(side, side) for side in sides])
    spikes, stars = [], []
    for rows, columns in product(([1.0], [1, 1.0], [1, 2, 1.0]), repeat=2):
        need()
        spot = np.outer(rows, columns).reshape([1] * (picture.ndim - 2) + [len(rows), -1])
        spikes.append(matches(scipy.ndimage.convolve(point, spot)))
        stars.append(matches(scipy.ndimage.convolve(blurred, spot))[0])
    spike, rest = np.max(spikes, axis=0)[0], np.min(spikes, axis=0)[1]
    return (spike > _BETTER * np.max(stars, axis=0)) & (spike > _CLEAR**2 * rest)
