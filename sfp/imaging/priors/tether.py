"""A pull towards a background, for what neither the data nor the derivatives can see."""

import math
from typing import Self

import numpy as np
import pylops

from sfp.base import Array, inner, norm
from sfp.problem import L1

# Both were tuned on derivatives of pictures and on post-stack sections.
_STRENGTH = 0.035
_STEP = 0.02  # of the derivatives' dual step


class Tethered(L1):
    """A `roughness`, plus the root mean square of x times its size and a small strength.

    Without that, broad and faint shading costs next to nothing, and drifts with the noise.
    """

    def __init__(self, roughness: L1) -> None:
        W = roughness.transform
        assert W is not None
        self.roughness, self._cut = roughness, W.shape[0]
        self._factor = _STRENGTH * math.sqrt(W.shape[1])
        pull = pylops.Identity(W.shape[1], dtype=W.dtype, inplace=False) * self._factor
        both = pylops.VStack([W, pull], dtype=W.dtype)
        both.stiffness = lambda: W.stiffness() + _STEP
        super().__init__(both)

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        fitted = super()._fitted(shape, dtype)
        fitted.roughness = self.roughness._fitted(shape, dtype)
        return fitted

    def _length(self, image: Array) -> float:
        return self.roughness._length(image[: self._cut]) + norm(image[self._cut :])

    def _nearest_dual(self, p: Array) -> Array:
        pull = p[self._cut :]
        return np.append(self.roughness._nearest_dual(p[: self._cut]), pull / max(norm(pull), 1))

    def _ascend(
        self, p: Array, x: Array, step: float, relaxation: float = 1.0
    ) -> tuple[Array, Array]:
        p[: self._cut], pulled = self.roughness._ascend(p[: self._cut], x, step, relaxation)
        pull = p[self._cut :]
        new = pull + x * (_STEP * step / self._factor)
        pull *= 1 - relaxation
        pull += new * (relaxation / max(norm(new), 1))
        return p, pulled + self._factor * pull

    def _measure(self, p: Array, x: Array) -> tuple[float, float]:
        total, paired = self.roughness._measure(p[: self._cut], x)
        return total + self._factor * norm(x), paired + self._factor * inner(p[self._cut :], x)
