"""The noise model of an operator about which nothing is known, read from what a fit leaves."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pylops
import scipy.linalg
import scipy.ndimage
import scipy.sparse.linalg

from sfp.base import Array, norm
from sfp.imaging.engine.risk import Ladder
from sfp.imaging.noise.correlation import residual_noise
from sfp.imaging.noise.model import NoiseSpectrum, Weighting
from sfp.imaging.noise.outliers import patches, peaks

_LONG_AXIS, _MOST_CHANNELS = 24, 32
# The rest were tuned on the `TUNING` operators of the benchmarks, and on simulated coils.
_FREE_STEPS, _LASTING = 12, 0.12  # An outlier keeps this share of its size in a fit with no prior.
_APART, _NOISE_SHARE = 6.0, 1.3
_CLEAR, _REDUNDANT = 3.0, 0.5
_SMOOTH, _BEYOND_POINT = 0.7, 1.2
_STEEP = 0.5  # of the fit's own range nearby; less than that may be the operator's error
_PREDICTED = 4.0  # deviations, within which a sample that was left out is taken back
_UNEVEN, _LEAST_SHARE = 2.0, 0.05  # of the noise's variance, between mixtures of the channels


@dataclass(frozen=True, eq=False)
class Weighing:
    """The noise model so far. The `data` of `A` are the `measured` entries of a grid, in order.

    Its outliers are `left_out` of those. `mixing` acts on the grid's axis of channels.
    """

    A: pylops.LinearOperator
    data: Array
    measured: Array
    left_out: Array
    spectrum: NoiseSpectrum | None = None
    mixing: Array | None = None

    @property
    def is_correlated(self) -> bool:
        return self.spectrum is not None or self.mixing is not None

    def system(self) -> tuple[pylops.LinearOperator, Array]:
        """WA and Wb, with a row for each sample that counts."""
        if not (self.is_correlated or self.left_out.any()):
            return self.A, self.data
        shape, kept = self.measured.shape, self._on_grid(~self.left_out)
        W = Weighting(shape, kept, self.mixing, channel_axis=self._channel_axis or 0)
        if self.spectrum is not None:
            factors = self.spectrum.whitening(tuple(shape[axis] for axis in self._long_axes))
            others = [axis for axis in range(len(shape)) if axis not in self._long_axes]
            W = replace(W, filter=np.expand_dims(factors, others), axes=self._long_axes)
        spread, gather = (
            pylops.Restriction(part.size, np.flatnonzero(part), dtype=self.A.dtype)
            for part in (self.measured, kept)
        )
        return gather @ W.applied(spread.H @ self.A), gather @ W.forward(self._on_grid(self.data))

    def with_outliers(self, ladder: Ladder) -> "Weighing":
        """With those that the `ladder` on this `system` shows, and less those that it predicts."""
        noise = ladder.best.noise / math.sqrt(self.data.size)
        left = self.data - self.A.matvec(ladder.best.x)
        left_out = self.left_out & (abs(left) > _PREDICTED * noise)
        # The best fit has followed the outliers some way, and a coarse one has not.
        fitted = self.A.matvec(ladder.coarse.x)
        residual, around = (self.data - fitted) * ~self.left_out, self._on_grid(fitted)
        reach = [5 if len(self._long_axes) > 1 else 40] * self.measured.ndim
        reach = [far * (axis in self._long_axes[-2:]) for axis, far in enumerate(reach)]
        sizes = abs(self._on_grid(residual))
        found = peaks(sizes, abs(self._on_grid(self.data)), reach, _APART, _NOISE_SHARE * noise)
        near = (
            patches(around, found.at, [min(far, 2) for far in reach])
            - around[tuple(found.at)][:, None]
        )
        found = found.where(found.heights > _STEEP * np.median(abs(near), axis=1))
        if found.at.size:
            # A prior holds back a real feature too. Without one, only an outlier stays.
            unreachable = self._unreachable(left)
            lasting = abs(self._on_grid(unreachable))[tuple(found.at)]
            is_outlier = lasting > np.maximum(_LASTING * found.heights, _CLEAR * noise)
            if not self._is_smooth(around):
                # The rest could be waves. But beside so many outliers, they are more of those.
                is_outlier |= np.count_nonzero(is_outlier) >= max(len(is_outlier) / 10, 1)
            else:
                # In smooth data only a point makes a peak, or, under a blur, two that overlap.
                is_redundant = norm(unreachable) > _REDUNDANT * norm(left * ~self.left_out)
                is_doubtful = is_redundant and not (is_outlier.any() or left_out.any())
                point = abs(self.A.rmatvec(residual)).max() / math.sqrt(ladder.spectrum.mean())
                is_outlier |= found.heights > _BEYOND_POINT * (1 + is_doubtful) * point
            new = np.zeros_like(self.measured)
            new[tuple(found.where(is_outlier).at)] = True
            left_out |= new[self.measured]
        return self if np.array_equal(left_out, self.left_out) else replace(self, left_out=left_out)

    def _is_smooth(self, grid: Array) -> bool:
        return any(
            norm(np.diff(grid, axis=k)) < _SMOOTH * norm(grid - grid.mean())
            for k in self._long_axes
        )

    def _unreachable(self, residual: Array) -> Array:
        kept = ~self.left_out
        A = pylops.Diagonal(kept.astype(self.A.dtype), dtype=self.A.dtype) @ self.A
        step = scipy.sparse.linalg.lsqr(A, residual * kept, iter_lim=_FREE_STEPS)[0]
        return residual * kept - A.matvec(step.astype(self.A.dtype))

    def with_correlation(self, ladder: Ladder) -> "Weighing":
        """With what the `ladder` on this `system` shows."""
        spectrum = self._spectrum(ladder)
        return replace(self, spectrum=spectrum, mixing=None if spectrum else self._mixing(ladder))

    def _spectrum(self, ladder: Ladder) -> NoiseSpectrum | None:
        axes, kept = self._long_axes, self._on_grid(~self.left_out)
        if not 1 <= len(axes) <= 3 or kept.mean() < 0.5:
            return None
        left, nudge, unfollowed = (self._on_grid(part, kept) for part in ladder.residuals)
        return residual_noise(left, nudge, unfollowed, axes)

    def _mixing(self, ladder: Ladder) -> Array | None:
        """From the residual's covariance, beside what the fit leaves of white noise."""
        if (axis := self._channel_axis) is None or ladder.best.freedom > 0.5:
            return None
        kept = self._on_grid(~self.left_out)
        residual, nudge, unfollowed = (
            np.moveaxis(self._on_grid(part, kept), axis, 0).reshape(kept.shape[axis], -1)
            for part in ladder.residuals
        )
        white = unfollowed @ nudge.conj().T
        shares, turn = scipy.linalg.eigh(white + white.conj().T)
        if shares[0] <= _LEAST_SHARE * shares[-1]:
            return None
        residual = (turn / np.sqrt(shares)) @ turn.conj().T @ residual
        powers, turn = scipy.linalg.eigh(residual @ residual.conj().T)
        chance = (1 + 3 * math.sqrt(len(residual) / residual.shape[1])) ** 2
        if powers[-1] <= _UNEVEN * chance * powers[0]:
            return None
        powers = np.maximum(powers / powers.mean(), _LEAST_SHARE)
        return (turn / np.sqrt(powers)) @ turn.conj().T

    def _on_grid(self, samples: Array, where: Array | None = None) -> Array:
        grid = np.zeros(self.measured.shape, samples.dtype)
        grid[self.measured if where is None else where] = samples
        return grid

    @property
    def _channel_axis(self) -> int | None:
        shape = self.measured.shape
        short = (axis for axis in (0, len(shape) - 1) if 1 < shape[axis] <= _MOST_CHANNELS)
        return next((axis for axis in short if 100 * shape[axis] ** 2 <= self.data.size), None)

    @property
    def _long_axes(self) -> tuple[int, ...]:
        sides = enumerate(self.measured.shape)
        return tuple(k for k, side in sides if side >= _LONG_AXIS and k != self._channel_axis)
