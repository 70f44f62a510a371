"""The noise that a spectrum does not show: between gaps, and from JPEG compression."""

import math

import numpy as np
import scipy.fft

from sfp.base import Array

LEVEL_SIDE = 1024  # of the part of a picture that shows the level of white noise
_PATCH = 16
_FEWEST_PAIRS = 24
_LAGS = (1, 2, 3)
_MOST_GROWTH = 1.6
_BLOCK = 8
_LUMA = np.array([0.299, 0.587, 0.114])
_STEPS = np.arange(3, 80)
_MOST_BLOCKS = 4000
_SHARE = 0.8  # Coefficients that were near 0 anyway lose less than a full rounding error.


def noise_between_gaps(plane: Array, known: Array) -> float:
    """The standard deviation of white noise, from pairs of known pixels.

    Texture makes pixels differ more the farther apart they are, and noise does not. So the mean
    squared difference in the calmest patches is extrapolated back to distance 0. If it still
    grows there, or is far from even, fine texture cannot be ruled out, and the answer is 0.
    """
    variograms, counts = zip(*(_variogram(plane, known, lag) for lag in _LAGS), strict=True)
    # Patches that are clipped to black or white have lost their noise.
    usable = (np.min(counts, axis=0) >= _FEWEST_PAIRS) & (variograms[0] > 0)
    if not usable.any():
        return 0.0
    patches = np.array(variograms)[:, usable]
    activity = patches.mean(axis=0)
    near, middle, far = np.median(patches[:, activity <= np.quantile(activity, 0.3)], axis=1)
    if max(middle, far) > _MOST_GROWTH * near or np.quantile(patches[0], 0.03) < near / 4:
        return 0.0
    return math.sqrt(min(2 * near - middle, near))


def _variogram(plane: Array, known: Array, lag: int) -> tuple[Array, Array]:
    """Half the mean squared difference at this distance in each patch, and the pairs counted."""
    squares, pairs = np.zeros((2, *plane.shape), np.float32)
    for values, has, total, count in (
        (plane, known, squares, pairs),
        (plane.T, known.T, squares.T, pairs.T),
    ):
        both = has[lag:] & has[:-lag]
        total[lag:] += both * (values[lag:] - values[:-lag]) ** 2
        count[lag:] += both
    counts = _patch_sums(pairs)
    return _patch_sums(squares) / np.maximum(2 * counts, 1), counts


def _patch_sums(plane: Array) -> Array:
    for axis, side in enumerate(plane.shape):
        plane = np.add.reduceat(plane, np.arange(0, side, _PATCH), axis)
    return plane


def compression_noise(pixels: Array) -> float:
    """A standard deviation in grey levels, read from the pixels; 0 if they show no sign of JPEG."""
    if pixels.dtype != np.uint8 or min(pixels.shape[:2]) < _BLOCK:
        return 0.0
    rows, columns = (side // _BLOCK for side in pixels.shape[:2])
    steps = []
    # A picture that was turned after compression has its grid flush with another corner.
    for turned in (pixels, pixels[::-1], pixels[:, ::-1], pixels[::-1, ::-1]):
        whole = np.atleast_3d(turned)[: rows * _BLOCK, : columns * _BLOCK]
        blocks = whole.reshape(rows, _BLOCK, columns, _BLOCK, -1)
        chosen = np.random.default_rng(0).permutation(rows * columns)[:_MOST_BLOCKS]
        blocks = blocks[chosen // columns, :, chosen % columns]
        luma = blocks @ _LUMA if blocks.shape[-1] == 3 else blocks[..., 0]
        waves = scipy.fft.dctn(luma, axes=(1, 2), norm="ortho")
        steps.append(min(_step(waves[:, 0, 1]), _step(waves[:, 1, 0])))
    return _SHARE * max(steps) / math.sqrt(12)


def _step(coefficients: Array) -> int:
    """The widest lattice on which the coefficients lie, or 0."""
    values = np.unique(abs(coefficients).round(3))  # A drawing repeats a few values many times.
    for step in _STEPS[::-1]:
        away = values[values > step / 2]
        # Rounding the decoded pixels moves a coefficient by about 0.3, whatever the step.
        on_lattice = abs(away - step * np.rint(away / step)) < min(step / 6, 1)
        if away.size >= 24 and on_lattice.mean() > 0.75 and np.ptp(away) > 1.5 * step:
            return int(step)
    return 0
