"""Simulated cameras: what lies between a scene and its file, and a kernel that was estimated."""

import io

import numpy as np
import scipy.ndimage
from PIL import Image


def shake(seed, side=15):
    rng = np.random.default_rng(seed)
    heading = rng.uniform(0, 6) + np.cumsum(rng.normal(0, 0.12, 300))
    path = np.cumsum([np.cos(heading), np.sin(heading)] * rng.uniform(0.2, 1, 300), axis=1)
    path -= path.mean(axis=1, keepdims=True)
    path *= (side / 2 - 2.5) / abs(path).max()
    fine = np.histogram2d(*path, 4 * side, [(-side / 2, side / 2)] * 2)[0]
    kernel = scipy.ndimage.gaussian_filter(fine, 1.6).reshape(side, 4, side, 4).sum(axis=(1, 3))
    return kernel / kernel.sum()


def estimated(kernel, error, seed=0):
    """With a relative error in each entry, and without its faintest part."""
    rough = scipy.ndimage.gaussian_filter(
        np.random.default_rng(seed).normal(size=kernel.shape), 0.7
    )
    guess = np.maximum(kernel * (1 + error * rough / rough.std()) - error * kernel.max() / 5, 0)
    return guess / guess.sum()


def grain(shape, width, seed=0):
    """Noise of deviation 1, smoothed by a Gaussian of this width along each axis."""
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return noise / noise.std()


def demosaiced(light):
    """A colour picture through a Bayer filter, and interpolated bilinearly."""
    rows, columns = np.indices(light.shape[:2]) % 2
    seen = np.stack([rows + columns == 0, rows + columns == 1, rows + columns == 2], -1) * 1.0
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    return scipy.ndimage.convolve(light * seen, tent) / scipy.ndimage.convolve(seen, tent)


def photographed(scene, kernel, noise, *, gamma=1.0, mosaic=False, zoom=0.0, quality=None):
    """The truth and an 8-bit picture, from a colour scene of 0 to 1. `noise` is in grey levels.

    The blur acts on light, which is the scene to the power `gamma`. `zoom` smooths the noise.
    """
    light = scipy.ndimage.convolve(scene**gamma, kernel[..., None]) ** (1 / gamma)
    picture = 255 * light + noise * grain(scene.shape, (zoom, zoom, 0))
    picture = demosaiced(picture) if mosaic else picture
    inside = (slice(len(kernel) // 2, -(len(kernel) // 2)),) * 2
    picture = picture[inside].round().clip(0, 255).astype(np.uint8)
    if quality:
        Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=quality)
        picture = np.asarray(Image.open(file))
    return 255 * scene[inside], picture
