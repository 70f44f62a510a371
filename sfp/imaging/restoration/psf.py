"""Point-spread functions: the named ones, and a user's array made ready for use."""

import math
import os
import warnings
from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric
from sfp.imaging.restoration.measured_psf import mended

FORMS = "gaussian:SIGMA, motion:LENGTH,ANGLE or disk:RADIUS"
MAX_SIDE = 1025
_SUBSAMPLES = 16


def gaussian(*sigmas: float) -> Array:
    """One width for a picture, or one for each axis of a stack."""
    lines = [np.exp(-0.5 * (_offsets(4 * sigma) / max(sigma, 0.01)) ** 2) for sigma in sigmas]
    if math.prod(map(len, lines)) > 16 * MAX_SIDE**2:
        raise InputError(f"The PSF is over the limit of {16 * MAX_SIDE**2:,} voxels. Narrow it.")
    return reduce(np.multiply.outer, lines * 2 if len(lines) == 1 else lines)


def motion(length: float, angle: float = 0.0) -> Array:
    """A streak, at an angle in degrees anticlockwise from the horizontal."""
    offsets = _offsets(length / 2 + 1)
    up, right = -offsets[:, None], offsets[None, :]
    cos, sin = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    # A pixel's weight falls from 1 to 0 with its distance from the line between the end pixels.
    beyond = np.maximum(abs(right * cos + up * sin) - max(length - 1, 0) / 2, 0)
    return np.maximum(1 - np.hypot(beyond, up * cos - right * sin), 0)


def disk(radius: float) -> Array:
    """The area of each pixel that a circle covers."""
    offsets = _offsets(radius + 0.5)
    within = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
    radius = max(radius, 0.5)
    half_chords = np.sqrt(np.maximum(radius**2 - (offsets[:, None] + within) ** 2, 0))
    covered = sum(
        (np.minimum(half[:, None], offsets + 0.5) - np.maximum(-half[:, None], offsets - 0.5)).clip(
            0
        )
        for half in half_chords.T
    )
    return covered / _SUBSAMPLES


_NAMED: dict[str, Callable[..., Array]] = {
    "gaussian": gaussian,
    "motion": motion,
    "disk": disk,
    "disc": disk,
}


def _offsets(reach: float) -> Array:
    if 2 * reach >= MAX_SIDE:
        raise InputError(f"The PSF is over the limit of {MAX_SIDE} pixels wide. Make it smaller.")
    return np.arange(-int(reach + 0.5), int(reach + 0.5) + 1.0)


def _is_spec(text: str) -> bool:
    """Whether the text is meant as NAME:SIZE, rather than as a path."""
    name, colon, _ = text.strip().lower().partition(":")
    return name in _NAMED or (bool(colon) and name.isalpha() and len(name) > 1)


def named_psf(spec: str) -> Array:
    name, _, rest = (part.strip() for part in spec.lower().partition(":"))
    try:
        numbers = [float(word) for word in rest.split(",")]
    except ValueError:
        numbers = []
    counts = {"motion": (1, 2), "gaussian": (1, 3)}.get(name, (1,))
    if name not in _NAMED or len(numbers) not in counts or not np.isfinite(numbers).all():
        raise InputError(f"{spec!r} is not a PSF. Write {FORMS}, as in gaussian:1.5.")
    if min(numbers[:1] if name == "motion" else numbers) <= 0:
        raise InputError(f"The size in {spec!r} must be above 0.")
    return _NAMED[name](*numbers)


def is_file(psf: str | os.PathLike[str]) -> bool:
    """Whether the PSF is a path. A file that exists wins over a name such as disk:3."""
    from sfp.io.source import split_spec

    return not isinstance(psf, str) or split_spec(psf)[0].is_file() or not _is_spec(psf)


def as_psf(
    psf: str | os.PathLike[str] | ArrayLike, *, recenter: bool = False, axes: int = 2
) -> Array:
    """A kernel of sum 1 and odd sides, whose middle entry is the origin.

    The origin of an array is its entry (rows // 2, columns // 2), or with `recenter` its centre
    of mass.
    """
    if isinstance(psf, os.PathLike) or (isinstance(psf, str) and is_file(psf)):
        from sfp.io.microscopy import read_psf

        psf = read_psf(psf)
    kernel = _with_axes(named_psf(psf) if isinstance(psf, str) else numeric(psf, "The PSF"), axes)
    if not isinstance(psf, str):
        kernel = mended(kernel)
    if kernel.sum() <= 1e-3 * abs(kernel).sum():
        raise InputError("The PSF's sum is not above 0. Give the image of one bright point.")
    kernel = kernel / kernel.sum()
    centre = np.array(scipy.ndimage.center_of_mass(kernel))
    origin = np.array(kernel.shape) // 2
    # An odd kernel with one more row or column of padding keeps its own middle.
    origin -= (np.array(kernel.shape) % 2 == 0) & (abs(centre - origin + 1) < 0.01)
    if recenter:
        return _trimmed(_moved(kernel, centre))
    if (distance := math.dist(centre, origin)) > 1:
        warnings.warn(
            f"The PSF's centre of mass is {distance:.1f} pixels from its middle, so the blur is "
            "taken to have moved the picture, and that is undone. If it has not, use recenter.",
            stacklevel=3,
        )
    return _trimmed(_moved(kernel, origin))


def _with_axes(kernel: Array, axes: int) -> Array:
    if np.iscomplexobj(kernel) or not kernel.size:
        raise InputError(f"The PSF must be a real array, not {kernel.dtype} {kernel.shape}.")
    if axes == 2 and kernel.ndim == 3 and kernel.shape[-1] in (1, 3):
        kernel = kernel.mean(axis=-1)
    kernel = np.atleast_2d(kernel.squeeze() if kernel.ndim > axes else kernel)
    if kernel.ndim != axes:
        raise InputError(
            f"The PSF has shape {kernel.shape}, but "
            + (
                "the picture is 2-D. Give a 2-D PSF, such as the slice that is in focus."
                if axes == 2
                else "the image is a stack of (slices, rows, columns). Give a 3-D PSF, or "
                "gaussian:Z,Y,X. A colour picture has its 3 channels last."
            )
        )
    return kernel.astype(np.float64)


def _moved(kernel: Array, origin: Array) -> Array:
    """The kernel on a grid centred on `origin`, which may lie between pixels."""
    whole = np.rint(origin).astype(int).clip(0, np.array(kernel.shape) - 1)
    pads = [(side - at + 1, at + 2) for at, side in zip(whole, kernel.shape, strict=True)]
    padded = np.pad(kernel, pads)
    if np.allclose(origin, whole, rtol=0, atol=1e-6):
        return padded
    # A cubic spline shifts with far less added blur than linear interpolation does.
    return scipy.ndimage.shift(padded, whole - origin, order=3, mode="grid-constant")


def _trimmed(kernel: Array) -> Array:
    """Without an outer frame of next to no weight, which would only add unknowns."""
    for _ in range(kernel.ndim):
        weight = abs(kernel).reshape(len(kernel), -1).sum(axis=1)
        cut = min(int(np.searchsorted(np.cumsum(weight + weight[::-1]), 2e-4)), len(kernel) // 2)
        kernel = np.moveaxis(kernel[cut : len(kernel) - cut], 0, -1)
    return kernel / kernel.sum()
