"""A picture's missing pixels, and their smoothest filling, found from coarse to fine."""

from functools import reduce
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.base.deadline import has_time
from sfp.imaging.priors.planes import Units, checked_picture, is_stack, to_planes

_STEPS = 40
_SECONDS_PER_PIXEL = 1.5e-7  # for those steps
_MARGIN = 12
_TENSION = 0.05  # A little stiffness against slopes keeps wide gaps from bulging.


def missing_pixels(image: ArrayLike, mask: ArrayLike | None) -> Array:
    """Where the mask is set, or the image is NaN or masked. A stack may have one slice's mask."""
    pixels = checked_picture(image, or_stack=True)
    missing: Array = np.isnan(pixels) | np.ma.getmaskarray(np.ma.asarray(image))
    if not is_stack(pixels):  # `any` along a short last axis is ten times as slow
        missing = reduce(np.logical_or, np.moveaxis(np.atleast_3d(missing), -1, 0))
    if mask is not None:
        marks = np.asarray(mask)
        has_channels = marks.ndim == 3 and not is_stack(pixels)
        shape = marks.shape[:2] if has_channels else marks.shape
        if marks.dtype.kind not in "biuf" or shape not in (missing.shape, missing.shape[-2:]):
            raise InputError(
                f"The mask is {marks.dtype} of shape {marks.shape}, but the image has "
                f"{' × '.join(map(str, missing.shape))} pixels. Give numbers of that size."
            )
        missing |= (marks != 0).any(axis=-1) if has_channels else marks != 0
    if missing.all():
        raise InputError(
            "Every pixel is NaN or marked as missing. A mask must be 0 at known pixels."
        )
    return missing


def filled_planes(pixels: Array, missing: Array) -> tuple[Array, Units]:
    """As `to_planes`, with a guess at the missing pixels."""
    if not missing.any():
        return to_planes(pixels)
    planes, units = to_planes(pixels, ~missing)
    if missing.ndim == 2:
        return biharmonic(planes, ~missing), units
    has_some = ~missing.all(axis=(1, 2))
    for z in np.flatnonzero(missing.any(axis=(1, 2)) & has_some):
        planes[:, z] = biharmonic(planes[:, z], ~missing[z])
    nearest = scipy.ndimage.distance_transform_edt(~has_some, return_indices=True)[1][0]
    return planes[:, nearest], units


def biharmonic(planes: Array, known: Array) -> Array:
    """Planes that equal the given ones where `known`, and bend least elsewhere."""
    filled, window = planes.copy(), around(~known)
    for plane in filled:
        plane[window] = _filled(plane[window], known[window], _TENSION)
    return filled


def around(gaps: Array) -> Any:
    """The index of a box that holds the gaps, with a margin."""
    box = (scipy.ndimage.find_objects(gaps.view(np.uint8)) or [(slice(0, 1),) * 2])[0]
    return (..., *(slice(max(span.start - _MARGIN, 0), span.stop + _MARGIN) for span in box))


def _filled(plane: Array, known: Array, tension: float) -> Array:
    if known.all():
        return plane
    counts, sums = _halved(known.astype(plane.dtype)), _halved(np.where(known, plane, 0))
    coarse = _filled(sums / np.maximum(counts, 1), counts > 0, 4 * tension)
    guess = scipy.ndimage.uniform_filter(coarse.repeat(2, 0).repeat(2, 1), 3)
    start = np.where(known, plane, guess[: len(plane), : plane.shape[1]])
    if not has_time(_SECONDS_PER_PIXEL * plane.size):
        return start
    free = (~known).astype(plane.dtype)

    def force(x: Array) -> Array:
        curvature = _laplacian(x.reshape(plane.shape))
        return (free * (_laplacian(curvature) - tension * curvature)).ravel()

    system = scipy.sparse.linalg.LinearOperator((plane.size,) * 2, force, dtype=plane.dtype)
    change, _ = scipy.sparse.linalg.cg(system, -force(start), rtol=1e-3, maxiter=_STEPS)
    return start + change.reshape(plane.shape)


def _halved(plane: Array) -> Array:
    even = np.pad(plane, [(0, side % 2) for side in plane.shape])
    return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]


def _laplacian(plane: Array) -> Array:
    framed = np.pad(plane, 1, "edge")
    return framed[:-2, 1:-1] + framed[2:, 1:-1] + framed[1:-1, :-2] + framed[1:-1, 2:] - 4 * plane
