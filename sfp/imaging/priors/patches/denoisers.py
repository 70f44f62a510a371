"""One way to call the patch filter or a user's denoiser, on any task's unknown."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric, positive_number
from sfp.imaging.priors.patches.filter import SLICES_IN_A_BUNDLE, PatchFilter, denoised
from sfp.imaging.priors.planes import is_stack

Denoiser = Callable[[Array, float], Array]
_PHASE_BLUR = 3.0  # pixels
_SIGNAL = 7.0  # tuned on blurred rows of pictures, and on steps


def denoise(image: ArrayLike, sigma: float) -> Array:
    """Remove white noise by block matching and collaborative filtering (Dabov et al. 2007).

    Args:
        image: (rows, columns), real or complex; (rows, columns, channels), with at most four
            channels; or a volume of (slices, rows, columns).
        sigma: the standard deviation of the noise in each real number, in the image's units.

    Examples:
        >>> stripes = np.tile([0.0, 0.0, 1.0, 1.0], (64, 16))
        >>> noisy = stripes + np.random.default_rng(0).normal(0, 0.2, stripes.shape)
        >>> bool(np.std(sfp.imaging.denoise(noisy, 0.2) - stripes) < 0.03)
        True
    """
    pixels, sigma = numeric(image, "The image"), positive_number(sigma, "sigma")
    is_complex = np.iscomplexobj(pixels)
    if pixels.ndim not in (2, 3 - is_complex) or not pixels.size:
        raise InputError(
            f"The image has shape {pixels.shape}. Give (rows, columns), or real numbers as (rows, "
            "columns, channels) or (slices, rows, columns)."
        )
    # Single precision is enough once the level and the unit are gone.
    level = 0 if is_complex else pixels.mean()
    has_channels = pixels.ndim == 3 and not is_stack(pixels)
    scaled = (np.moveaxis(pixels, 2, 0) if has_channels else pixels) - level
    filtered = _for_layers(partial(denoised, is_volume=not has_channels and not is_complex))
    unit = max(float(abs(scaled).max()), sigma)
    clean = filtered(scaled / unit, sigma / unit).astype(pixels.dtype) * unit + level
    return np.moveaxis(clean, 0, 2) if has_channels else clean


def denoiser_for(
    prior: str | Denoiser,
    x: Array,
    is_volume: bool = False,
    scale: Array | float = 1.0,
    offset: Array | float = 0.0,
    is_exact: bool = False,
) -> Denoiser:
    """For unknowns like x, whose first axes are slices if `is_volume`, and otherwise channels.

    To the user, x is `scale` · x + `offset`. `is_exact` says that the data have no noise.
    """
    is_complex = np.iscomplexobj(x)
    channels = 1 if is_volume or is_complex else x.size // (x.shape[-2] * x.shape[-1])
    if not callable(prior):
        depth = SLICES_IN_A_BUNDLE if is_volume else 2 if is_complex else channels
        patches = _for_layers(PatchFilter(depth, is_exact))
        # A signal is filtered as equal rows, in which noise stands out as detail would.
        return partial(_with_sigma, patches, _SIGNAL) if x.shape[-2] == 1 else patches
    work, unit = _for_layers(partial(_by_pictures, prior, channels == 3)), float(np.mean(scale))
    scale = np.asarray(scale, float)
    return lambda image, sigma: (work(image * scale + offset, sigma * unit) - offset) / scale


def _with_sigma(denoise: Denoiser, factor: float, image: Array, sigma: float) -> Array:
    return denoise(image, factor * sigma)


def _for_layers(work: Denoiser) -> Denoiser:
    """`work` takes real (layers, rows, columns). A complex image makes two layers."""

    def filtered(image: Array, sigma: float) -> Array:
        if not np.iscomplexobj(image):
            return work(image.reshape(-1, *image.shape[-2:]), sigma).reshape(image.shape)
        # Turned to a phase of about 45°, both parts look like the magnitude.
        smooth = scipy.ndimage.gaussian_filter(image, _PHASE_BLUR, axes=(-2, -1))
        turn = np.exp(1j * (np.pi / 4 - np.angle(smooth)))
        turned = image * turn
        parts = np.stack([turned.real, turned.imag], axis=-3)
        real, imaginary = np.moveaxis(filtered(parts, sigma), -3, 0)
        return (real + 1j * imaginary) / turn

    return filtered


def _by_pictures(denoiser: Denoiser, is_colour: bool, layers: Array, sigma: float) -> Array:
    """A user's function sees one signal, or one grey or colour picture, at a time."""
    pictures = np.moveaxis(layers, 0, -1)[None] if is_colour else layers
    pictures = pictures[:, 0] if layers.shape[1] == 1 and not is_colour else pictures
    made = np.empty_like(pictures)
    for given, clean in zip(pictures, made, strict=True):
        answer = denoiser(np.array(given, order="C"), sigma)
        if np.shape(answer) != given.shape or np.iscomplexobj(answer):
            raise InputError(
                f"The denoiser was given real numbers of shape {given.shape}, and returned "
                f"{type(answer).__name__} of shape {np.shape(answer)}. It must return the like."
            )
        clean[:] = numeric(answer, "The denoiser's result")
    return np.moveaxis(made[0], -1, 0) if is_colour else made.reshape(layers.shape)
