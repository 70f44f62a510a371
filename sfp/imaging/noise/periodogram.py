"""The power spectrum of samples on a grid, with little leakage from its borders and gaps."""

from functools import reduce

import numpy as np
import scipy.fft
import scipy.ndimage

from sfp.base import Array

_FADE = 4  # samples
_LEAST_CLEAR = 0.1


def waves(shape: tuple[int, ...]) -> list[Array]:
    """Cycles a sample along each axis of a real Fourier transform."""
    return [*map(scipy.fft.fftfreq, shape[:-1]), scipy.fft.rfftfreq(shape[-1])]


def window_for(shape: tuple[int, ...], spoilt: Array | None = None) -> Array:
    """Weights that fade out at the border, and around `spoilt` samples if enough others remain."""
    window = reduce(np.multiply.outer, map(_taper, shape))
    if spoilt is None or not spoilt.any():
        return window
    near = scipy.ndimage.maximum_filter(spoilt, 4 * _FADE + 1)
    clear = scipy.ndimage.gaussian_filter(1.0 - near, _FADE, truncate=2.5)
    return window * clear if clear.mean() > _LEAST_CLEAR else window


def periodogram(values: Array, window: Array) -> Array:
    return abs(scipy.fft.rfftn(_levelled(values) * window)) ** 2 / (window**2).sum()


def _levelled(values: Array) -> Array:
    """Without their best plane, which would leak through the window and pass for detail."""
    values = values - values.mean()
    for _ in range(values.ndim):
        ramp = np.arange(len(values)) - (len(values) - 1) / 2
        tilt = ramp @ values.reshape(len(ramp), -1).mean(axis=1) / (ramp @ ramp or 1)
        values = np.moveaxis(values, 0, -1) - tilt * ramp
    return values


def _taper(side: int) -> Array:
    """A Tukey window; scipy.signal, which has one, takes half a second to import."""
    from_edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / (side + 1)
    return np.sin(np.pi / 2 * np.minimum(from_edge / 0.15, 1)) ** 2
