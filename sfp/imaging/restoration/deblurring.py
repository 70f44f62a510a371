"""Deblurring: the scene, best by the prior, whose blur is within the noise of the picture."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from skimage.util import crop

from sfp.base import Array, InputError
from sfp.base.deadline import Deadline, OutOfTime, is_over, need
from sfp.base.signatures import options_of
from sfp.imaging.engine.anchor import Denoising
from sfp.imaging.engine.job import Job, Options
from sfp.imaging.engine.solve import Posed, check_noise, solve
from sfp.imaging.noise.model import noise_facts
from sfp.imaging.noise.outliers import hot_pixels
from sfp.imaging.priors.planes import checked_picture, is_stack
from sfp.imaging.reconstruction import Reconstruction
from sfp.imaging.restoration.blur import Blur, camera_kernel
from sfp.imaging.restoration.calibration import MODEL_ERROR, calibrate
from sfp.imaging.restoration.gaps import filled_planes, missing_pixels
from sfp.imaging.restoration.orientation import check_orientation
from sfp.imaging.restoration.pose import STACK_MARGIN, Blurred, Unposed
from sfp.imaging.restoration.psf import as_psf
from sfp.imaging.restoration.tiles import Tile, solve_tiles, tiling
from sfp.imaging.restoration.wrapping import wrapping_axes
from sfp.problem import L1
from sfp.solver.loop import unfinished
from sfp.solver.result import Result

MAX_UPSCALE = 8
MAX_OUTPUT_PIXELS = 100_000_000
# For each sample, on one core: to search it for outliers, and to put it into the result.
_SECONDS_TO_SEARCH, _SECONDS_TO_FINISH = 3e-8, 1.5e-8


@options_of(Options)
def deblur(
    image: ArrayLike,
    psf: str | os.PathLike[str] | ArrayLike,
    *,
    upscale: int = 1,
    recenter: bool = False,
    counts: bool | None = None,
    mask: ArrayLike | None = None,
    **options: Any,
) -> Reconstruction:
    """Undo a known blur. The result is an array of floats in the units of `image`.

    Args:
        image: (rows, columns), (rows, columns, 3), or a stack of (slices, rows, columns).
        psf: "gaussian:SIGMA", "motion:LENGTH,ANGLE", "disk:RADIUS", or the image of a point, as
            an array or a path, of any sum, with its origin at (rows // 2, columns // 2). It is in
            output pixels. A stack takes "gaussian:Z,Y,X" or a 3-D array.
        upscale: each pixel of `image` is the mean of this many by this many of the result.
        recenter: take the PSF's centre of mass as its origin.
        counts: whether the noise grows with the light, as that of photons does. By default
            that is found from the image, unless `noise` is given.
        mask: non-zero or NaN marks a missing pixel, and so does NaN or a mask in `image`.
        noise: its standard deviation in the units of `image`; estimated by default.
        **options

    Examples:
        >>> from scipy.ndimage import gaussian_filter
        >>> blurred = gaussian_filter(np.pad(np.ones((16, 16)), 16), 1.5)
        >>> sfp.imaging.deblur(blurred, "gaussian:1.5").status
        'solved'
    """
    job, pixels = Job.given(**options), checked_picture(image, or_stack=True)
    noise, deadline = options.get("noise"), job.limits.deadline
    kernel = as_psf(psf, recenter=recenter, axes=3 if is_stack(pixels) else 2)
    step = _checked_upscale(upscale, pixels.shape[: kernel.ndim], kernel.shape)
    absent = missing_pixels(image, mask)
    after = _SECONDS_TO_FINISH * pixels.size * step**2
    with deadline.sooner(after).share(0.5).in_force():
        planes, units = filled_planes(pixels, absent)
        outliers = np.zeros_like(absent)
        if job.mends_outliers:
            seen = camera_kernel(kernel, step)[(slice(step // 2, None, step),) * kernel.ndim]
            with suppress(OutOfTime):
                need(_SECONDS_TO_SEARCH * planes.size)
                for plane in planes:
                    outliers |= hot_pixels(plane, seen) & ~absent
        if outliers.any():
            planes, units = filled_planes(pixels, absent | outliers)
        found = calibrate(pixels, planes, units, kernel, step, noise, counts, absent | outliers)
        if kernel.ndim == 2 and not is_over():
            spoilt = np.asarray(found.at_ceiling.any(axis=0))
            check_orientation(planes, kernel, step, found.noise, spoilt)
    reach = (
        max(kernel.shape) // step if kernel.ndim == 2 else min(max(kernel.shape[1:]), STACK_MARGIN)
    )
    # A picture that repeats shows what lies beyond its borders, where the denoiser would guess.
    may_wrap = job.is_anchored and kernel.ndim == 2
    wraps = wrapping_axes(planes, kernel.shape) if may_wrap else [False] * kernel.ndim
    pads = [(0, 0), *((reach * wrap,) * 2 for wrap in wraps)]
    if any(wraps):
        planes, marked = (np.pad(part, pads, "wrap") for part in (planes, found.at_ceiling))
        found = replace(found, at_ceiling=marked, missing=np.pad(found.missing, pads[1:], "wrap"))
    picture = Blurred(planes, units, kernel, step, found)
    margins = [min(max(width // step, reach // 2), reach) + 2 for width in kernel.shape[-2:]]
    tiles = tiling(planes.shape[1:], margins, step, max(kernel.shape[-2:]))
    # The solves leave time for a glance at the other tiles, and for putting the picture together.
    hurried = replace(job, limits=replace(job.limits, deadline=deadline.sooner(2 * after)))
    parts, clipped = [], np.zeros_like(found.at_ceiling)

    def solved() -> Iterator[tuple[Tile, Array]]:
        work = partial(_solve, picture, deadline.sooner(after))
        for tile, (sharp, part) in solve_tiles(work, tiles, hurried):
            parts.append(part)
            tile.of(clipped)[...] |= part.clipped
            yield tile, sharp

    def joined(pieces: Iterable[tuple[Tile, Array]]) -> Array:
        whole = np.zeros((*planes.shape[:-2], *(step * n for n in planes.shape[-2:])), "f4")
        for tile, piece in pieces:
            tile.of(whole, step)[...] += tile.share(step) * piece
        return crop(whole, step * np.array(pads))

    sharp = joined(solved())
    misfit = math.sqrt(np.mean([part.misfit**2 for part in parts])) * units.scale
    check_noise(noise, misfit, MODEL_ERROR * units.scale, planes.size)
    estimates = {
        "prior": job.prior_name,
        "noise": found.deviation * units.scale if noise is None else noise,
        "allowed_misfit": misfit,
        **noise_facts(absent.sum(), outliers.sum(), not found.is_white),
    }
    if any(wraps):
        estimates["periodic"] = True
    if found.photons is not None:
        estimates["photon_gain"] = found.photons.gain * units.scale
        estimates["dark_level"] = found.photons.dark * units.scale + units.offset
    if clipped.any() and (count := int(crop(clipped, pads).any(axis=0).sum())):
        estimates["clipped_pixels"] = count
    limits = units.limits[0], units.limits[1] if all(p.is_capped for p in parts) else np.inf
    return Reconstruction(
        replace(units, limits=limits).image(sharp),
        tuple(part.result for part in parts),
        estimates,
        lambda: units.image(joined((tile, picture.wiener(tile)) for tile in tiles)),
    )


class _Part(NamedTuple):
    result: Result
    misfit: float
    clipped: Array | bool
    is_capped: bool


def _solve(picture: Blurred, last: Deadline, tile: Tile, job: Job) -> tuple[Array, _Part]:
    """The tile's picture, and what else is known of it. Until `last`, there is time to glance."""
    deadline, units = job.limits.deadline, picture.units
    try:
        with deadline.in_force():
            model = picture.pose(tile, job.convex_prior)
    except (OutOfTime, KeyboardInterrupt) as stop:
        if isinstance(stop, KeyboardInterrupt):
            deadline.interrupted.set()
        with last.in_force():
            sharp = stop.args[0] if isinstance(stop, Unposed) else picture.glance(tile)
        result = unfinished(sharp.ravel() * units.scale + units.offset, deadline)
        return sharp, _Part(result, picture.found.noise, False, True)
    A, root = model.A, math.sqrt(model.A.shape[0])
    noise = max(model.noise, model.Q.radius / root)
    denoising = Denoising(
        scale=units.scale * model.scale,
        offset=units.scale * model.shift + units.offset,
        is_volume=len(A.dims) == 4,
        noise_length=noise * root,
        given_back=1.0,
        weighing=noise,
        Q=model.Q,
    )
    Q = model.ball if isinstance(model.goal, L1) else model.Q
    posed = Posed(A=A, C=model.C, Q=Q, goal=model.goal, start=model.start, denoising=denoising)
    if model.pilot is not None:
        posed = replace(posed, pilot=model.pilot, surroundings=model.pilot.surroundings)
    answer = solve(posed, job)
    scene, misfit = model.scene(answer.result.x), model.misfit * answer.radius / Q.radius
    measures = replace(units, scale=units.scale * picture.found.noise / model.noise)
    x = scene.ravel() * np.float64(units.scale) + units.offset
    result = replace(measures.result(answer.result, answer.goal), x=x)
    return scene[model.frame], _Part(result, misfit, model.clipped, model.is_capped)


def blur_residual(sharp: Array, image: Array, psf: str | ArrayLike, recenter: bool) -> Array:
    """A result blurred again, less the picture, in grey; 0 where the blur reaches the border."""
    grey, seen = (v if is_stack(v) else np.atleast_3d(v).mean(axis=-1) for v in (sharp, image))
    with warnings.catch_warnings(action="ignore"):  # `deblur` has given them
        kernel = as_psf(psf, recenter=recenter, axes=seen.ndim)
    A = Blur(kernel, (1, *seen.shape), len(grey) // len(seen))
    blurred = A.matvec(np.pad(grey, [(margin,) * 2 for margin in A.margins], "edge").ravel())
    margins = np.minimum(A.margins, STACK_MARGIN) if seen.ndim == 3 else A.margins
    inside = tuple(slice(-(-margin // A.step), -margin // A.step or None) for margin in margins)
    residual = np.zeros(seen.shape)
    residual[inside] = (blurred.reshape(seen.shape) - seen)[inside]
    return np.nan_to_num(residual)


def _checked_upscale(upscale: int, shape: tuple[int, ...], psf_shape: tuple[int, ...]) -> int:
    if upscale not in range(1, MAX_UPSCALE + 1):
        raise InputError(f"upscale must be a whole number from 1 to {MAX_UPSCALE}, not {upscale}.")
    if upscale > 1 and len(shape) == 3:
        raise InputError("A stack cannot be upscaled. Leave out upscale.")
    sides = [int(upscale) * side for side in shape]
    size, psf_size = (" × ".join(map(str, lengths)) for lengths in (sides, psf_shape))
    if math.prod(sides) > MAX_OUTPUT_PIXELS:
        raise InputError(
            f"The result would have {size} pixels, over the limit of {MAX_OUTPUT_PIXELS:,}. "
            "Crop the picture, or lower upscale."
        )
    # A microscope's PSF is often deeper than the stack.
    if any(width > side + 1 for width, side in zip(psf_shape[-2:], sides[-2:], strict=True)):
        raise InputError(
            f"The PSF ({psf_size}) is larger than the picture ({size}). Check its size, and that "
            "the two were not swapped."
        )
    return int(upscale)
