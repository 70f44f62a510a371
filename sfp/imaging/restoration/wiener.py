"""The Wiener estimate of a scene whose surroundings are unknown."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from sfp.base import Array, inner
from sfp.base.deadline import paced
from sfp.imaging.noise.periodogram import waves
from sfp.imaging.restoration.blur import Blur, from_modes, to_modes
from sfp.imaging.restoration.spectrum import Spectrum, frequencies

_GAP = 8  # pixels between opposite edges of the scene on the periodic grid
_STEPS = 25
# The steps end when they promise to gain less than this share of the noise's energy. Tuned on
# simulated pictures, of which none lost 0.05 dB by it.
_SETTLED = 1e-4
_BORDER_ERROR = 0.03  # of the range: the least noise for a filter that guesses at the borders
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
    gain, conjugate = abs(response) ** 2, response.conj()
    power = spectrum.scene_power(frequencies(grid) * step)
    colour = spectrum.colour.relative([wave * step for wave in waves(grid)])
    penalty, weights = (spectrum.noise**2 * colour / power).astype("f4"), kept * np.float32(step**2)

    def seen_of(modes: Array) -> Array:
        return from_modes((modes * response)[None], grid, blur.seen[1:])[0]

    def pulled(values: Array) -> Array:
        return to_modes((values * weights)[None], grid, blur.seen[1:])[0] * conjugate

    def product(one: Array, other: Array) -> float:
        """Of the scenes that have these modes. A real transform leaves out the mirror images."""
        lone = [0, -1] if grid[-1] % 2 == 0 else [0]
        return 2 * inner(one, other) - inner(one[..., lone], other[..., lone])

    # The prior is periodic, so it is put on the detail only: the trend need not wrap around.
    trend = _trend(enlarged(picture, step), blur.margins, _TREND_SCALE * step)
    detail = picture - seen_of(scipy.fft.rfftn(trend, grid))
    modes = scipy.fft.rfftn(_extended(enlarged(detail, step), blur.margins, grid))
    left = pulled(detail - seen_of(modes)) - penalty * modes
    inverse, direction, earlier = 1 / (gain + penalty + 1e-3), np.zeros_like(modes), math.inf
    enough = _SETTLED * spectrum.noise**2 * picture.size * math.prod(grid)
    for _ in paced(range(_STEPS)):
        if (energy := product(scaled := inverse * left, left)) <= enough:
            break
        direction *= energy / earlier
        direction += scaled
        change, earlier = pulled(seen_of(direction)) + penalty * direction, energy
        length = energy / product(direction, change)
        modes += length * direction
        left -= length * change
    share = min(float((gain / (gain + penalty)).mean()) * step**2, 1.0)
    return Wiener(trend + scipy.fft.irfftn(modes, grid)[*map(slice, sides)], share * picture.size)


def filtered(planes: Array, blur: Blur, spectrum: Spectrum) -> Array:
    """The frames of these planes by one Wiener filter, which rings a little at their borders."""
    grid = tuple(scipy.fft.next_fast_len(side + _GAP, real=True) for side in blur.dims[1:])
    response = scipy.fft.rfftn(blur.kernel.astype(np.float32), grid)
    noise = max(spectrum.noise, _BORDER_ERROR)
    penalty = noise**2 / spectrum.scene_power(frequencies(grid) * blur.step)
    by = response.conj() / (abs(response) ** 2 + penalty.astype(np.float32))
    corner = [span.start - (blur.step - 1) // 2 for span in blur.seen[1:]]
    periodic = np.array([_extended(enlarged(plane, blur.step), corner, grid) for plane in planes])
    return from_modes(to_modes(periodic, grid) * by, grid, blur.frame[1:])


def enlarged(picture: Array, step: int) -> Array:
    return picture if step == 1 else picture.repeat(step, -2).repeat(step, -1)


def _trend(image: Array, margins: list[int], scale: int) -> Array:
    """The image much smoothed, with its slopes carried on into the margins."""
    reach = 3 * scale
    pads = [(margin + reach,) * 2 for margin in margins]
    smooth = np.pad(scipy.ndimage.uniform_filter(image, 3), pads, "reflect", reflect_type="odd")
    for _ in range(3):  # about a Gaussian of deviation `scale`
        smooth = scipy.ndimage.uniform_filter(smooth, 2 * scale + 1)
    return smooth[(slice(reach, -reach),) * image.ndim]


def _extended(image: Array, margins: list[int], grid: tuple[int, ...]) -> Array:
    """The image on a periodic grid, with each edge fading into the opposite one."""
    for side, margin in zip(grid, margins, strict=True):
        fade = np.linspace(0, 1, side - len(image) + 2, dtype=np.float32)[1:-1]
        bridge = np.multiply.outer(1 - fade, image[-1]) + np.multiply.outer(fade, image[0])
        image = np.moveaxis(np.roll(np.vstack([image, bridge]), margin, axis=0), 0, -1)
    return image
