"""The forward-difference gradient that defines total variation."""

import math
from typing import Any

import numpy as np
import pylops

from sfp.base.arrays import Array
from sfp.base.errors import InputError


def checked_shape(shape: Any) -> tuple[int, ...]:
    """`shape` as a tuple of positive integers."""
    sides = np.atleast_1d(shape)
    if sides.ndim != 1 or sides.dtype.kind not in "iu" or (sides < 1).any():
        raise InputError(f"shape must be positive whole numbers such as (64, 64), not {shape!r}.")
    return tuple(map(int, sides))


def laplacian_spectrum(shape: tuple[int, ...]) -> Array:
    """The eigenvalues of DᴴD for forward differences D. Its eigenvectors are cosines."""
    sides = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in shape)
    return np.asarray(sum(np.ix_(*sides)), np.float32)


class Differences(pylops.LinearOperator):
    """Forward differences along each axis, zero at the far edge, times optional weights.

    The same map as pylops.Gradient(kind="forward"), without its temporary arrays.
    """

    owns_no_buffers = True

    def __init__(
        self, shape: tuple[int, ...], weights: Array | None = None, dtype: Any = float
    ) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=(len(shape), *shape))
        self.weights = weights
        self._heaviest = 1.0 if weights is None else float(weights.max())
        self.norm_bound = 2 * self._heaviest * math.sqrt(sum(side > 1 for side in shape))

    def stiffness(self) -> Array:
        """A bound on DᴴD that is diagonal in the cosine basis."""
        return laplacian_spectrum(self.dims) * self._heaviest**2

    def _matvec(self, x: Array) -> Array:
        image = x.reshape(self.dims)
        out = np.zeros(self.dimsd, x.dtype)
        for axis in range(image.ndim):
            along = image.swapaxes(0, axis)
            np.subtract(along[1:], along[:-1], out=out[axis].swapaxes(0, axis)[:-1])
        if self.weights is not None:
            out *= self.weights
        return out.ravel()

    def _rmatvec(self, y: Array) -> Array:
        field = y.reshape(self.dimsd)
        if self.weights is not None:
            field = field * self.weights
        out = np.zeros(self.dims, y.dtype)
        for axis in range(out.ndim):
            along, differences = out.swapaxes(0, axis), field[axis].swapaxes(0, axis)[:-1]
            along[1:] += differences
            along[:-1] -= differences
        return out.ravel()
