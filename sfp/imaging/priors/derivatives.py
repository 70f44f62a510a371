"""First and second derivatives of an image, which may be turned to follow its edges."""

import math
from typing import Any, NamedTuple

import numpy as np
import pylops
import scipy.ndimage

from sfp.base import Array
from sfp.base.differences import laplacian_spectrum
from sfp.imaging.priors import derivative_kernels as kernels
from sfp.imaging.priors.planes import channel_gains, from_opponent, to_opponent
from sfp.problem import L1

_GRADIENT_SCALE = 0.7
_EDGE_SCALE = 1.7
_LONG_STEP = 1.8  # of 1/L; safe because the solver's sweeps come in pairs


class Steering(NamedTuple):
    """At each pixel, the direction across the edge, and weights with across ≤ along ≤ 1.

    `steps` weigh a step down and a step right, before all that. The larger is 1.
    """

    angle: Array
    across: Array
    along: Array
    steps: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def uniform(cls, shape: tuple[int, ...]) -> "Steering":
        return cls(np.zeros(shape), np.ones(shape), np.ones(shape))

    @classmethod
    def of(cls, guide: Array, power: float, steps: tuple[float, float] = (1.0, 1.0)) -> "Steering":
        """From the structure tensor of a rough answer: change costs less where it has some."""
        blur = scipy.ndimage.gaussian_filter
        down, right = (
            step * blur(guide, _GRADIENT_SCALE, order=order, axes=(1, 2))
            for step, order in zip(steps, ((1, 0), (0, 1)), strict=True)
        )
        yy, xy, xx = (
            blur((one * other.conj()).real.sum(axis=0), _EDGE_SCALE)
            for one, other in ((down, down), (down, right), (right, right))
        )
        spread = np.hypot(yy - xx, 2 * xy)
        strong, weak = (yy + xx + spread) / 2, np.maximum(yy + xx - spread, 0) / 2
        typical = max(float(np.sqrt(strong).mean()) ** 2, 1e-8)
        across, along = ((typical / (typical + change)) ** power for change in (strong, weak))
        return cls(np.arctan2(2 * xy, yy - xx) / 2, across, along, steps)

    def within(self, region: Array) -> "Steering":
        return self._replace(across=self.across * region, along=self.along * region)


class Derivatives(pylops.LinearOperator):
    """The gradient, and the Hessian times `bend`, in the frame of a `Steering`.

    Colour is differentiated as brightness and two hues. The edge pixels repeat outwards.
    """

    owns_no_buffers = True

    def __init__(self, planes: int, steering: Steering, bend: float, dtype: Any = "f4") -> None:
        angle, across, along, self.steps = steering
        shape = (planes, *angle.shape)
        super().__init__(dtype=np.dtype(dtype), dims=shape, dimsd=(5, *shape))
        tables = [np.cos(angle), np.sin(angle), across, along, np.sqrt(2 * across * along)]
        self.parts = 2 if self.dtype.kind == "c" else 1
        self.tables = np.array(tables, np.float32).repeat(self.parts, axis=-1)
        self.gains, self.bend = channel_gains(planes), bend
        self.weights = np.array([(g, g * bend, *self.steps) for g in self.gains], np.float32)
        self.norm_bound = math.hypot(math.sqrt(8), 8 * bend) * max(self.gains)
        # Unsteered, a column's squares add up to 4 for the slopes and 20 for the bends.
        squares = np.mean(np.square(self.gains)) * np.mean(across**2 + along**2) / 2
        self.gain = math.sqrt(squares * (4 + 20 * bend**2))

    def stiffness(self) -> Array:
        """A bound, diagonal in the cosine basis, on WᴴW with the steps that `Roughness` takes."""
        axes = zip(self.steps, self.dims[1:], strict=True)
        laplacian = np.add.outer(*(step**2 * laplacian_spectrum((side,)) for step, side in axes))
        return _LONG_STEP * max(self.gains) ** 2 * laplacian * (1 + self.bend**2 * laplacian)

    def framed(self, x: Array) -> Array:
        """The opponent planes of x with their edges repeated, as real numbers."""
        planes = to_opponent(x.astype(self.dtype, copy=False).reshape(self.dims))
        framed = np.empty(np.add(planes.shape, (0, 2, 2)), self.dtype)  # np.pad is slower
        framed[:, 1:-1, 1:-1] = planes
        for view in (framed, framed.swapaxes(1, 2)):
            view[:, 0], view[:, -1] = view[:, 1], view[:, -2]
        return framed.view(np.float32)

    def unframed(self, pulled: Array) -> Array:
        """The adjoint of `framed`."""
        pulled = pulled.view(self.dtype)
        for view in (pulled, pulled.swapaxes(1, 2)):
            view[:, 1] += view[:, 0]
            view[:, -2] += view[:, -1]
        return from_opponent(np.ascontiguousarray(pulled[:, 1:-1, 1:-1])).ravel()

    def field(self, y: Array) -> Array:
        return np.ascontiguousarray(y, self.dtype).reshape(self.dimsd).view(np.float32)

    def _matvec(self, x: Array) -> Array:
        y = np.empty(self.shape[0], self.dtype)
        kernels.differentiate(self.framed(x), self.tables, self.weights, self.parts, self.field(y))
        return y

    def _rmatvec(self, y: Array) -> Array:
        planes, rows, columns = self.dims
        pulled = np.zeros((planes, rows + 2, (columns + 2) * self.parts), np.float32)
        kernels.spread(self.field(y), self.tables, self.weights, self.parts, pulled)
        return self.unframed(pulled)


class Roughness(L1):
    """The sum over pixels of the length of their `Derivatives`, with fused steps for the solver."""

    def __init__(self, derivatives: Derivatives) -> None:
        super().__init__(derivatives, components=5)
        self.derivatives = derivatives

    def _ascend(
        self, p: Array, x: Array, step: float, relaxation: float = 1.0
    ) -> tuple[Array, Array]:
        W = self.derivatives
        framed, field = W.framed(x), W.field(p)
        pulled = np.zeros_like(framed)
        steps = (_LONG_STEP * step * (max(W.gains) / np.array(W.gains)) ** 2).astype(np.float32)
        kernels.ascend(
            framed, W.tables, W.weights, W.parts, steps, np.float32(relaxation), field, pulled
        )
        return field.view(W.dtype).ravel(), W.unframed(pulled)

    def _measure(self, p: Array, x: Array) -> tuple[float, float]:
        W = self.derivatives
        return kernels.measure(W.framed(x), W.tables, W.weights, W.parts, W.field(p))
