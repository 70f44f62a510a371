"""One slice as an operator and its data, and the way back from a solution to a picture."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sfp.base import Array
from sfp.imaging.mri.coils import compression, estimate_maps, whitening
from sfp.imaging.mri.kspace import KSpace, is_centered, middle, normalised, sampled_in
from sfp.imaging.mri.scan import KSpaceScan
from sfp.imaging.mri.sense import Sense, largest_gain, regridded, root_sum_of_squares


@dataclass(frozen=True, eq=False)
class SliceModel:
    """A x is to match `values` where `sampled`. x has a plane for each set of maps.

    `values` are those of `measured`, whitened, compressed and on the grid of the maps; `unmixing`
    leads back to the real coils. Maps that were given have been divided by `gain`. The picture is
    interpolated to `grid`, and is the middle `size` of that.
    """

    A: Sense
    values: Array
    sampled: Array
    measured: KSpace
    unmixing: Array | None
    gain: float
    grid: tuple[int, ...]
    size: tuple[int, ...]

    @property
    def data(self) -> Array:
        return self.A.samples(self.values)

    def image(self, x: Array) -> Array:
        """One complex picture, in the units of x."""
        planes = x.reshape(self.A.dims)
        is_given = self.measured.maps is not None
        if len(planes) == 1 and (is_given or self.unmixing is None):
            return self._framed(planes[0])
        parts = planes if is_given else self._unmixed(self.A.coil_images(x))
        return root_sum_of_squares(self._framed(parts)) * np.exp(
            1j * np.angle(self._framed(planes[0]))
        )

    def residual(self, x: Array) -> Array:
        """A picture of what x, in the user's units, leaves unexplained."""
        explained = scipy.fft.fft2(self.A.coil_images(x * self.gain), norm="ortho")
        left = (explained - self.values * self.measured.scale) * self.sampled
        return root_sum_of_squares(self._framed(scipy.fft.ifft2(left, norm="ortho")))

    def _unmixed(self, images: Array) -> Array:
        return images if self.unmixing is None else np.tensordot(self.unmixing, images, 1)

    def _framed(self, images: Array) -> Array:
        return framed(images, self.measured.sampled.shape, self.grid, self.size)


def framed(
    images: Array, band: tuple[int, ...], grid: tuple[int, ...], size: tuple[int, ...]
) -> Array:
    """Images with only the frequencies of `band`, interpolated to `grid` and cropped to `size`."""
    if not images.shape[-2:] == band == grid:
        spectrum = regridded(regridded(scipy.fft.fft2(images, norm="ortho"), band), grid)
        images = scipy.fft.ifft2(spectrum, norm="ortho") * math.sqrt(
            math.prod(grid) / math.prod(band)
        )
    return middle(images, size)


def conventions(scan: KSpaceScan, centered: bool | None) -> tuple[bool, bool]:
    """Whether k-space and the image have their origins in the middle, by the strongest slice."""
    index = scan.strongest()
    if scan.is_standard and centered is None:
        centered = is_centered(np.nan_to_num(scan.kspace[index]).astype(complex))
    ready = scan.prepared(index, centered, True if scan.is_standard and centered else None)
    return ready.centered, ready.shifted


def pose(scan: KSpaceScan, index: int, centered: bool, shifted: bool) -> SliceModel:
    measured = scan.prepared(index, centered, shifted).narrowed(scan.kept)
    values, maps, coils = measured.values, measured.maps, len(measured.values)
    mixing, unmixing, gain = np.eye(coils, dtype=values.dtype), None, 1.0
    if scan.covariance is not None and coils > 1:
        mixing = whitening(scan.covariance)
        values, unmixing = np.tensordot(mixing, values, 1), np.linalg.inv(mixing)
    if maps is not None:
        maps = maps if unmixing is None else np.einsum("dc,sc...->sd...", mixing, maps)
        gain = largest_gain(maps)
        maps = (maps / gain).astype(np.complex64, order="C")
    elif coils == 1:
        maps = np.ones_like(values)[None]
    else:
        fewer = compression(values)
        if len(fewer) < coils:
            values, mixing = np.tensordot(fewer, values, 1), fewer @ mixing
            unmixing = None if unmixing is None else unmixing @ fewer.conj().T
        reference = scan.references[index] if scan.references else None
        if reference is None:
            maps = estimate_maps(values, measured.sampled)
        else:
            maps = _reference_maps(np.tensordot(mixing, reference, 1), measured)
        maps = maps.reshape(-1, *maps.shape[-3:])
    values, sampled = (regridded(part, maps.shape[2:]) for part in (values, measured.sampled))
    A = Sense(maps, sampled)
    return SliceModel(
        A, values, sampled, measured, unmixing, gain, *_frame(scan, measured.sampled.shape)
    )


def zero_filled(scan: KSpaceScan, index: int, centered: bool, shifted: bool) -> tuple[Array, float]:
    """The root sum of squares of a slice's coil images, and the share that was sampled."""
    raw = scan.kspace[index]
    sampled = sampled_in(raw, scan.masks[index] if scan.masks else None)
    values = np.where(sampled, raw, 0)
    # The magnitude does not depend on where frequency 0 is, unless the image is interpolated.
    band, (grid, size) = raw.shape[1:], _frame(scan, raw.shape[1:])
    values = scipy.fft.ifftshift(values, (1, 2)) if centered and grid != band else values
    images = scipy.fft.ifft2(values, norm="ortho", overwrite_x=True)
    images = scipy.fft.fftshift(images, (1, 2)) if shifted else images
    return root_sum_of_squares(framed(images, band, grid, size)), float(sampled.mean())


def _frame(scan: KSpaceScan, band: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The grid that the picture is interpolated to, and the size that is kept of it."""
    size = tuple(map(max, scan.kept, scan.size))
    sides = zip(band, size, scan.kept, strict=True)
    return tuple(round(side * wanted / kept) for side, wanted, kept in sides), size


def _reference_maps(reference: Array, measured: KSpace) -> Array:
    """Maps from a separate scan of the centre, on the grid of `measured`."""
    ready = normalised(reference, None, None, measured.centered, measured.shifted)
    images = middle(scipy.fft.ifft2(ready.values), measured.sampled.shape)
    # A narrower view samples the same band of frequencies more coarsely.
    rows, columns = (
        np.rint(scipy.fft.fftfreq(side) * whole).astype(int)
        for side, whole in zip(images.shape[1:], ready.sampled.shape, strict=True)
    )
    return estimate_maps(scipy.fft.fft2(images), ready.sampled[np.ix_(rows, columns)])
