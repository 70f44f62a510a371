"""The noise model, and its data set: all x with ‖W(Ax − b)‖ ≤ r.

W gives weight 0 to the samples that are missing or were found to be outliers. Then it mixes the
channels and filters each, so that the noise is about white.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import scipy.fft

from sfp.base import Array

# No frequency is trusted more than the typical one: what has smoothed a camera's noise has smoothed
# its picture too, and the operator does not know that. This bound keeps the solve quick.
_NOISIEST = 9.0  # times the typical power


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The `power` that is allowed for, on an even grid from 0 to ½ cycle a sample, along each axis.

    `level` is the deviation of white noise that would hide as much of the scene, and `deviation`
    is that of one sample.
    """

    power: Array
    level: float
    deviation: float

    @classmethod
    def white(cls, deviation: float) -> "NoiseSpectrum":
        return cls(np.array(deviation**2), deviation, deviation)

    @property
    def is_white(self) -> bool:
        return not self.power.ndim

    def relative(self, waves: Sequence[Array]) -> Array:
        """The power at these frequencies along each axis, as a multiple of `level`²."""
        logs = np.log(self.power / self.level**2)
        for wave in waves[: logs.ndim]:
            knots = np.linspace(0, 0.5, len(logs))
            shares = [np.interp(abs(wave), knots, one) for one in np.eye(len(logs))]
            logs = np.tensordot(logs, shares, (0, 0))
        return np.exp(logs).clip(1, _NOISIEST).astype(np.float32)

    def whitening(self, shape: tuple[int, ...]) -> Array:
        """The factor for each cosine that leaves no more noise there than `level`."""
        waves = [np.arange(side) / (2 * side) for side in shape]
        return np.broadcast_to(self.relative(waves) ** -0.5, shape)


@dataclass(frozen=True, eq=False)
class Weighting:
    """W, for data of `shape`. Each of its three steps may be None, and they come in this order.

    Attributes:
        kept: the samples that count.
        mixing: a matrix that acts along the `channel_axis`.
        filter: a factor for each cosine along the `axes`.
    """

    shape: tuple[int, ...]
    kept: Array | None = None
    mixing: Array | None = None
    filter: Array | None = None
    axes: tuple[int, ...] | None = None
    channel_axis: int = 0

    @property
    def is_plain(self) -> bool:
        return self.kept is None and self.mixing is None and self.filter is None

    def forward(self, data: Array) -> Array:
        data = self._masked(data.reshape(self.shape))
        return self._filtered(
            data if self.mixing is None else self._mixed(self.mixing, data)
        ).ravel()

    def adjoint(self, data: Array) -> Array:
        data = self._filtered(data.reshape(self.shape))
        data = data if self.mixing is None else self._mixed(self.mixing.conj().T, data)
        return self._masked(data).ravel()

    def applied(self, A: pylops.LinearOperator) -> pylops.LinearOperator:
        return A if self.is_plain else Weighted(A, self)

    def _masked(self, data: Array) -> Array:
        return data if self.kept is None else data * self.kept

    def _filtered(self, data: Array) -> Array:
        if self.filter is None:
            return data
        modes = scipy.fft.dctn(data, axes=self.axes, norm="ortho")
        modes *= self.filter
        return scipy.fft.idctn(modes, axes=self.axes, norm="ortho", overwrite_x=True)

    def _mixed(self, matrix: Array, data: Array) -> Array:
        mixed = np.tensordot(matrix.astype(data.dtype), data, (1, self.channel_axis))
        return np.moveaxis(mixed, 0, self.channel_axis)


class Weighted(pylops.LinearOperator):
    """WA, with what A says of its own spectrum and entries."""

    owns_no_buffers = True

    def __init__(self, A: pylops.LinearOperator, W: Weighting) -> None:
        super().__init__(dtype=A.dtype, dims=A.dims, dimsd=A.dimsd)
        self.A, self.W = A, W
        if (bound := getattr(A, "norm_bound", None)) is not None:
            bound *= 1.0 if W.mixing is None else float(np.linalg.norm(W.mixing, 2))
            self.norm_bound = bound * (1.0 if W.filter is None else float(W.filter.max()))
        if (spectrum := getattr(A, "data_spectrum", None)) is not None:
            self.data_spectrum = spectrum if W.filter is None else spectrum * W.filter**2

    def _entries(self) -> Any:
        W, entries = self.W, getattr(self.A, "_entries", lambda: None)()
        if entries is None or W.mixing is not None or W.filter is not None:
            return None
        return entries.multiply(W.forward(np.ones(W.shape, np.float32))[:, None]).tocsr()

    def _matvec(self, x: Array) -> Array:
        return self.W.forward(self.A.matvec(x))

    def _rmatvec(self, y: Array) -> Array:
        return self.A.rmatvec(self.W.adjoint(y))


def noise_facts(missing: Any, outliers: Any, is_correlated: bool) -> dict[str, Any]:
    """What every task adds to its estimates."""
    facts = {"outliers": int(outliers), "correlated_noise": bool(is_correlated)}
    return facts | ({"missing_samples": int(missing)} if missing else {})
