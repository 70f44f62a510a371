"""The Wiener estimate of a scene whose surroundings are unknown."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse.linalg

from sfp.base import Array
from sfp.imaging.noise.periodogram import waves
from sfp.imaging.restoration.blur import Blur
from sfp.imaging.restoration.spectrum import Spectrum, frequencies

_GAP = 8  # pixels between opposite edges of the scene on the periodic grid
_STEPS = 25
_TREND_SCALE = 10


class Wiener(NamedTuple):
    """`freedom` is the number of values that the estimate takes from the picture."""

    scene: Array
    freedom: float


def wiener(picture: Array, blur: Blur, spectrum: Spectrum, kept: Array | bool = True) -> Wiener:
    """The mean of one channel's scene under a Gaussian prior, by conjugate gradients.

    Only the `kept` pixels count. The others hold a guess.
    """
    step, sides = blur.step, blur.dims[1:]
    grid = tuple(scipy.fft.next_fast_len(side + _GAP, real=True) for side in sides)
    response = scipy.fft.rfftn(blur.kernel.astype(np.float32), grid)
    gain = abs(response) ** 2
    power = spectrum.scene_power(frequencies(grid) * step)
    colour = spectrum.colour.relative([wave * step for wave in waves(grid)])
    penalty, weights = (spectrum.noise**2 * colour / power).astype(np.float32), kept * step**2

    def filtered(image: Array, by: Array) -> Array:
        return scipy.fft.irfftn(scipy.fft.rfftn(image.reshape(grid)) * by, grid)

    def normal(x: Array) -> Array:
        modes = scipy.fft.rfftn(x.reshape(grid))
        seen = np.zeros(grid, np.float32)
        seen[blur.seen] = scipy.fft.irfftn(modes * response, grid)[blur.seen] * weights
        return scipy.fft.irfftn(scipy.fft.rfftn(seen) * response.conj() + modes * penalty, grid)

    def operator(product: object) -> scipy.sparse.linalg.LinearOperator:
        return scipy.sparse.linalg.LinearOperator((start.size,) * 2, product, dtype=np.float32)

    # The prior is periodic, so it is put on the detail only: the trend need not wrap around.
    trend, spread = np.zeros((2, *grid), np.float32)
    scene = tuple(map(slice, sides))
    trend[scene] = _trend(_enlarged(picture, step), blur.margins, _TREND_SCALE * step)
    detail = picture - filtered(trend, response)[blur.seen]
    start = _extended(_enlarged(detail, step), blur.margins, grid)
    spread[blur.seen] = detail * weights
    inverse = 1 / (gain + penalty + 1e-3)
    found, _ = scipy.sparse.linalg.cg(
        operator(normal),
        filtered(spread, response.conj()).ravel(),
        start.ravel(),
        rtol=1e-6,
        maxiter=_STEPS,
        M=operator(lambda x: filtered(x, inverse)),
    )
    share = min(float((gain / (gain + penalty)).mean()) * step**2, 1.0)
    return Wiener((trend + found.reshape(grid))[scene], share * picture.size)


def _enlarged(picture: Array, step: int) -> Array:
    return picture.repeat(step, -2).repeat(step, -1)


def _trend(image: Array, margins: list[int], scale: int) -> Array:
    """The image much smoothed, with its slopes carried on into the margins."""
    reach = 3 * scale
    pads = [(margin + reach,) * 2 for margin in margins]
    padded = np.pad(scipy.ndimage.uniform_filter(image, 3), pads, "reflect", reflect_type="odd")
    smooth = scipy.ndimage.gaussian_filter(padded, scale, radius=reach)
    return smooth[(slice(reach, -reach),) * image.ndim]


def _extended(image: Array, margins: list[int], grid: tuple[int, ...]) -> Array:
    """The image on a periodic grid, with each edge fading into the opposite one."""
    for side, margin in zip(grid, margins, strict=True):
        fade = np.linspace(0, 1, side - len(image) + 2, dtype=np.float32)[1:-1]
        bridge = np.multiply.outer(1 - fade, image[-1]) + np.multiply.outer(fade, image[0])
        image = np.moveaxis(np.roll(np.vstack([image, bridge]), margin, axis=0), 0, -1)
    return image
