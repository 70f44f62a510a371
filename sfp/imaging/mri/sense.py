"""The operator of Cartesian MRI with one or many coils."""

from collections.abc import Sequence

import numpy as np
import pylops
import scipy.fft

from sfp.base import Array


class Sense(pylops.LinearOperator):
    """From an image to the samples of each coil's k-space, which has frequency 0 first.

    `maps` are (sets, coils, rows, columns), and the image has a plane for each set.
    """

    owns_no_buffers = True

    def __init__(self, maps: Array, sampled: Array) -> None:
        self.maps, self._conjugate = maps, maps.conj()
        self._kept = np.flatnonzero(sampled)
        samples, dims = (maps.shape[1], self._kept.size), (len(maps), *sampled.shape)
        super().__init__(dtype=np.dtype(np.complex64), dims=dims, dimsd=samples)
        self.norm_bound = largest_gain(maps)

    def samples(self, kspace: Array) -> Array:
        return kspace.reshape(len(kspace), -1).take(self._kept, axis=1).ravel()

    def coil_images(self, x: Array) -> Array:
        planes = x.reshape(self.dims)
        seen = self.maps[0] * planes[0]
        for maps, plane in zip(self.maps[1:], planes[1:], strict=True):
            seen += maps * plane
        return seen

    def _matvec(self, x: Array) -> Array:
        return self.samples(scipy.fft.fft2(self.coil_images(x), norm="ortho", overwrite_x=True))

    def _rmatvec(self, y: Array) -> Array:
        kspace = np.zeros(self.maps.shape[1:], y.dtype)
        kspace.reshape(len(kspace), -1)[:, self._kept] = y.reshape(self.dimsd)
        images = scipy.fft.ifft2(kspace, norm="ortho", overwrite_x=True)
        others = [(images * maps).sum(axis=0) for maps in self._conjugate[1:]]
        images *= self._conjugate[0]
        return np.ravel([images.sum(axis=0), *others])


def root_sum_of_squares(images: Array) -> Array:
    return np.linalg.norm(images, axis=0)


def largest_gain(maps: Array) -> float:
    """A bound on the norm of every pixel's matrix of maps, exact if its sets are orthogonal."""
    products = abs(np.einsum("sc...,tc...->st...", maps.conj(), maps))
    return float(np.sqrt(products.sum(axis=0).max()))


def regridded(values: Array, shape: Sequence[int]) -> Array:
    """K-space that has frequency 0 first, with high frequencies cut off or added as zeros."""
    if values.shape[-2:] == tuple(shape):
        return values
    rows, columns = (np.arange(side) - side // 2 for side in map(min, values.shape[-2:], shape))
    result = np.zeros((*values.shape[:-2], *shape), values.dtype)
    result[..., rows[:, None], columns] = values[..., rows[:, None], columns]
    return result
