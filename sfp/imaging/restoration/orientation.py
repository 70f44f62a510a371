"""Whether a PSF was given turned by 180°, as a kernel for correlation is."""

import warnings
from typing import Any

import numpy as np

from sfp.base import Array
from sfp.imaging.restoration.blur import Blur
from sfp.imaging.restoration.spectrum import fit_spectrum
from sfp.imaging.restoration.wiener import wiener

_SAMPLE_SIDE = 200
_FAR_BETTER = 0.96
_BLOCK = 16
_MOST_BLOCKS = 0.6
_MOST_CLIPPED = 1e-3


def middle(plane: Array, side: int) -> Any:
    """The index of a square of at most this side."""
    return tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in plane.shape)


def check_orientation(planes: Array, psf: Array, step: int, noise: float, clipped: Array) -> None:
    """Warn if the PSF turned by 180° leaves a far simpler scene.

    The two have one spectrum, so their Wiener estimates have equal energy. The wrong one spreads
    each edge into echoes, which adds to the total variation.
    """
    turned = np.flip(psf)
    sample = middle(clipped, max(_SAMPLE_SIDE // step, 4 * max(psf.shape) // step))
    # Clipping leaves echoes of its own, with either kernel.
    if abs(psf - turned).sum() < 0.2 or clipped[sample].mean() > _MOST_CLIPPED:
        return
    plane = planes[:, *sample].mean(axis=0)
    spreads = []
    for kernel in (psf, turned):
        blur = Blur(kernel, (1, *plane.shape), step)
        scene = wiener(plane, blur, fit_spectrum(plane, blur.kernel, step, noise, noise)).scene
        inside = scene[
            tuple(slice(2 * m, n - 2 * m) for m, n in zip(blur.margins, scene.shape, strict=True))
        ]
        if min(inside.shape) < 5 * _BLOCK:
            return
        whole = inside[tuple(slice(side - side % _BLOCK) for side in inside.shape)]
        slopes = np.sqrt(np.hypot(*np.gradient(whole)))
        spreads.append(slopes.reshape(len(slopes) // _BLOCK, _BLOCK, -1, _BLOCK).sum(axis=(1, 3)))
    given, other = spreads
    if other.sum() < _FAR_BETTER * given.sum() and np.mean(other < given) > _MOST_BLOCKS:
        warnings.warn(
            "The PSF turned by 180° explains the picture far better, so it may be a kernel for "
            "correlation. It was used as given; if the result has echoes, flip both its axes.",
            stacklevel=3,
        )
