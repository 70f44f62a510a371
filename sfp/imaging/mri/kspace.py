"""Measured k-space in one layout, whatever the layout it came in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, norm, numeric
from sfp.imaging.mri.sense import root_sum_of_squares

_AXES = (1, 2)
_MOST_COILS = 128
_MOST_SETS = 2


@dataclass(frozen=True, eq=False)
class KSpace:
    """`values` · `scale` is the orthonormal `fft2` of each coil's image where `sampled`.

    `maps` are (sets, coils, rows, columns). `centered` tells whether the input had frequency 0 in
    the middle, and `shifted` whether its image had the origin there.
    """

    values: Array
    sampled: Array
    maps: Array | None
    scale: float
    centered: bool
    shifted: bool

    def narrowed(self, shape: Sequence[int]) -> "KSpace":
        """The middle of the field of view, along each axis where the rest can be left out."""
        if tuple(shape) == self.sampled.shape:
            return self
        images = scipy.fft.ifft2(self.values, norm="ortho")
        rows, columns = (self._narrowest(images, axis, side) for axis, side in enumerate(shape))
        images = middle(images, (rows, columns))
        sampled = self.sampled[:rows, :columns]
        return replace(
            self,
            values=scipy.fft.fft2(images, norm="ortho") * sampled,
            sampled=sampled,
            maps=None if self.maps is None else middle(self.maps, (rows, columns)),
        )

    def _narrowest(self, images: Array, axis: int, side: int) -> int:
        profile = root_sum_of_squares(images).mean(axis=1 - axis)
        are_lines_whole = (self.sampled.all(axis) == self.sampled.any(axis)).all()
        # A body that is cut at both ends would look folded to the coil maps.
        ends = middle(profile[None], (1, side))[0, [0, -1]]
        return side if are_lines_whole and ends.min() < 0.3 * profile.max() else len(profile)


def middle(images: Array, shape: Sequence[int]) -> Array:
    top, left = (
        whole // 2 - side // 2 for whole, side in zip(images.shape[-2:], shape, strict=True)
    )
    return images[..., top : top + shape[0], left : left + shape[1]]


def normalised(
    raw: Array,
    mask: ArrayLike | None,
    coils: ArrayLike | None,
    centered: bool | None,
    shifted: bool | None,
) -> KSpace:
    """`raw` is (coils, rows, columns). Whichever origin is None is detected."""
    sampled = sampled_in(raw, mask)
    values = numeric(np.where(sampled, raw, 0), "k-space")
    peak = float(abs(values).max())
    if not peak:
        raise InputError("Every measured sample of k-space is 0. Check the file and the mask.")
    values = (values / peak).astype(np.complex64)
    maps = None if coils is None else _checked_maps(coils, values.shape)
    centered = is_centered(values) if centered is None else bool(centered)
    if centered:
        values, sampled = scipy.fft.ifftshift(values, _AXES), scipy.fft.ifftshift(sampled)
    images = scipy.fft.ifft2(values, norm="ortho")
    if shifted is None:
        shifted = centered != _breaks_rule(images, None if maps is None else maps[0], centered)
    images = scipy.fft.fftshift(images, _AXES) if shifted else images
    brightest = float(root_sum_of_squares(images).max())
    values = scipy.fft.fft2(images / brightest, norm="ortho") * sampled
    return KSpace(values, sampled, maps, peak * brightest, centered, shifted)


def is_paired(values: Array) -> bool:
    """Whether the last axis holds real and imaginary parts."""
    return values.dtype.kind != "c" and values.ndim > 2 and values.shape[-1] == 2


def coils_first(array: ArrayLike, name: str) -> Array:
    """(coils, rows, columns). Coils are on the last axis if that is the shortest by itself."""
    values = np.squeeze(array)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold complex numbers, not values of type {values.dtype}.")
    if is_paired(values):
        values = values[..., 0] + 1j * values[..., 1]
    if values.ndim == 2:
        return values[None]
    if values.ndim != 3 or not 0 < min(values.shape[0], values.shape[2]) <= _MOST_COILS:
        raise InputError(
            f"{name} has shape {np.shape(array)}. Give one slice, as (rows, columns) or "
            "(coils, rows, columns), or several as (slices, coils, rows, columns)."
        )
    return np.moveaxis(values, 2, 0) if values.shape[2] < min(values.shape[:2]) else values


def sampled_in(values: Array, mask: ArrayLike | None) -> Array:
    present = (values != 0).any(axis=0) & ~np.isnan(values).any(axis=0)
    if mask is None:
        return present
    marks = numeric(mask, "The mask") != 0
    if marks.shape == values.shape:
        marks = marks.all(axis=0)
    elif marks.ndim > 2:
        marks = np.squeeze(marks)
        marks = (
            coils_first(marks.astype(np.complex64), "The mask").all(axis=0)
            if marks.ndim > 2
            else marks
        )
    if marks.shape == present.shape[:1] and (marks.size != present.shape[1] or _by_rows(present)):
        marks = marks[:, None]
    try:
        marks = np.broadcast_to(marks, present.shape)
    except ValueError:
        raise InputError(
            f"The mask has shape {np.shape(mask)}, but k-space is {present.shape[0]} × "
            f"{present.shape[1]}. Give it that shape, or one value for each column."
        ) from None
    if (marks & present).sum() <= marks.sum() / 2:
        raise InputError(
            "The mask selects no samples, or mostly samples that are 0. It must be non-zero where "
            "a sample was measured, and be centred if and only if k-space is."
        )
    return marks & ~np.isnan(values).any(axis=0)


def _by_rows(present: Array) -> bool:
    return bool(present.any(axis=0).all() and not present.any(axis=1).all())


def _checked_maps(coils: ArrayLike, shape: tuple[int, ...]) -> Array:
    given = np.squeeze(coils)
    has_sets = given.ndim - is_paired(given) == 4
    sets = [
        one if one.shape == shape else coils_first(one, "coils")
        for one in (given if has_sets else [given])
    ]
    maps = numeric(np.stack(sets), "coils")
    if maps.shape[1:] != shape:
        raise InputError(f"The coil maps are {maps.shape[1:]}, but k-space is {shape}. Match them.")
    if len(maps) > _MOST_SETS:
        raise InputError(
            f"There are {len(maps)} sets of coil maps for one slice. Give one or two, or as many "
            "slices of maps as k-space has."
        )
    if not maps.any():
        raise InputError("The coil maps are all 0. Leave them out to have them estimated.")
    return maps[maps.any(axis=(1, 2, 3))]


def is_centered(values: Array) -> bool:
    """Whether there is more energy near the middle of the array than near its corners."""
    energy = root_sum_of_squares(values) ** 2
    down, across = (np.cos(2 * np.pi * np.arange(side) / side) for side in energy.shape)
    return bool(down @ energy.sum(axis=1) + across @ energy.sum(axis=0) < 0)


def _breaks_rule(images: Array, maps: Array | None, centered: bool) -> bool:
    """Whether the image's origin is not where it usually is.

    Centred k-space as a rule belongs to a centred image, but `fftshift(fft2(image))` is common
    too. So the rule gives way if the maps fit the other choice better, or if it plainly cuts the
    object into four corners.
    """
    usual, other = scipy.fft.fftshift(images, _AXES), images
    if not centered:
        usual, other = other, usual
    if maps is not None and len(maps) > 1:
        unit = maps / np.maximum(root_sum_of_squares(maps), 1e-30)
        fits = [norm((unit.conj() * choice).sum(axis=0)) for choice in (usual, other)]
        if max(fits) > 1.01 * min(fits):
            return fits[1] > fits[0]
    (usual_rim, usual_jump), (rim, jump) = (_rim(root_sum_of_squares(c)) for c in (usual, other))
    darker_outside = rim < 0.6 * usual_rim
    seam_outside = jump > 2 * usual_jump and rim < 1.5 * usual_rim
    return darker_outside or seam_outside


def _rim(image: Array) -> tuple[float, float]:
    """The brightness along the image's border, and the jump from one side to the opposite."""
    pairs = [(image[0], image[-1]), (image[:, 0], image[:, -1])]
    return (
        sum(float((one + other).mean()) for one, other in pairs),
        sum(float(abs(one - other).mean()) for one, other in pairs),
    )
