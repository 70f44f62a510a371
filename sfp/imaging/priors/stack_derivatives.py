"""First and second derivatives of a stack, with less weight where a first estimate has edges."""

import math
from itertools import combinations

import numpy as np
import pylops
import scipy.ndimage

from sfp.base import Array
from sfp.base.compiling import kernel
from sfp.base.differences import laplacian_spectrum
from sfp.problem import L1

_COMPONENTS = 9  # three slopes and six bends
_EDGE_SCALE = 1.0
_LONG_STEP = 1.8  # of 1/L; safe because the solver's sweeps come in pairs


class StackDerivatives(pylops.LinearOperator):
    """The gradient, and the Hessian times `bend`. The edge voxels repeat outwards.

    `power` is how far an edge of `guide` lowers the weights, and `region`, which is above 0,
    multiplies them.
    """

    owns_no_buffers = True

    def __init__(
        self, guide: Array, bend: float, power: float, region: Array | None = None
    ) -> None:
        shape = (1, *guide.shape)
        super().__init__(dtype=np.dtype(np.float32), dims=shape, dimsd=(_COMPONENTS, *shape))
        parts = (guide.real, guide.imag) if np.iscomplexobj(guide) else (guide,)
        slopes = (scipy.ndimage.gaussian_gradient_magnitude(part, 0.7) for part in parts)
        change = scipy.ndimage.gaussian_filter(sum(slope**2 for slope in slopes), _EDGE_SCALE)
        typical = max(float(np.sqrt(change).mean()) ** 2, 1e-8)
        self.weights = ((typical / (typical + change)) ** power).astype(np.float32)
        if region is not None:
            self.weights *= region
        self.bend, self.norm_bound = bend, math.hypot(math.sqrt(12), 12 * bend)
        self.padded = tuple(side + 2 for side in guide.shape)
        steps, mixed = (self.padded[1] * self.padded[2], self.padded[2], 1), math.sqrt(2) * bend
        stencils: list[list[tuple[int, float]]] = [
            *([(a, 1.0), (0, -1.0)] for a in steps),
            *([(a, bend), (0, -2 * bend), (-a, bend)] for a in steps),
            *(
                [(a + b, mixed), (a, -mixed), (b, -mixed), (0, mixed)]
                for a, b in combinations(steps, 2)
            ),
        ]
        taps = [(k, at + sum(steps), by) for k, pairs in enumerate(stencils) for at, by in pairs]
        self.taps = np.array([tap[:2] for tap in taps])
        self.factors = np.array([tap[2] for tap in taps], np.float32)

    def stiffness(self) -> Array:
        """A bound, diagonal in the cosine basis, on WᴴW with the steps of `StackRoughness`."""
        laplacian = laplacian_spectrum(self.dims[1:])
        return _LONG_STEP * laplacian * (1 + self.bend**2 * laplacian)

    def sweep(self, x: Array | None, field: Array, step: float = 0.0) -> Array:
        """Add Wx to the field, or with `step` take a projected step along it. Gives Wᴴ field."""
        framed = np.zeros(0) if x is None else np.pad(x.reshape(self.dims[1:]), 1, "edge").ravel()
        pulled = np.zeros(self.padded, np.float32)
        arrays = framed.astype(np.float32, copy=False), field.reshape(-1, *self.dims[1:])
        _sweep(*arrays, self.weights, self.taps, self.factors, np.float32(step), pulled.ravel())
        for axis in range(3):
            view = pulled.swapaxes(0, axis)
            view[1] += view[0]
            view[-2] += view[-1]
        return pulled[1:-1, 1:-1, 1:-1].ravel()

    def _matvec(self, x: Array) -> Array:
        field = np.zeros(self.shape[0], np.float32)
        self.sweep(x, field)
        return field

    def _rmatvec(self, y: Array) -> Array:
        return self.sweep(None, np.require(y, np.float32, ["C", "W"]))


class StackRoughness(L1):
    """The sum over voxels of the length of their `StackDerivatives`, with a fused dual step."""

    def __init__(self, derivatives: StackDerivatives) -> None:
        super().__init__(derivatives, components=_COMPONENTS)
        self.derivatives = derivatives

    def _ascend(
        self, p: Array, x: Array, step: float, relaxation: float = 1.0
    ) -> tuple[Array, Array]:
        if np.iscomplexobj(x) or relaxation != 1:  # The fused step knows neither.
            return super()._ascend(p, x, _LONG_STEP * step, relaxation)
        p = np.require(p, np.float32, ["C", "W"])
        return p, self.derivatives.sweep(x, p, _LONG_STEP * step)


@kernel
def _sweep(
    x: Array, field: Array, weights: Array, taps: Array, factors: Array, step: float, pulled: Array
) -> None:
    """A tap is a component, and an offset in the flat arrays x and `pulled`, which are framed."""
    slices, rows, width = weights.shape
    one, scratch = np.float32(1), np.empty((2, width), np.float32)
    scale, length = scratch[0], scratch[1]
    for z in range(slices):
        for y in range(rows):
            start, weight = (z * (rows + 2) + y) * (width + 2), weights[z, y]
            for j in range(width):  # A voxel of light weight can take a longer step.
                scale[j], length[j] = step / weight[j] if step else weight[j], 0
            for t in range(len(taps) if len(x) else 0):
                row, source, factor = field[taps[t, 0], z, y], x[start + taps[t, 1] :], factors[t]
                for j in range(width):
                    row[j] += factor * scale[j] * source[j]
            if step:
                for k in range(_COMPONENTS):
                    row = field[k, z, y]
                    for j in range(width):
                        length[j] += row[j] * row[j]
                for j in range(width):
                    length[j] = one / math.sqrt(max(length[j], one))
                for k in range(_COMPONENTS):
                    row = field[k, z, y]
                    for j in range(width):
                        row[j] *= length[j]
            for t in range(len(taps) if step or not len(x) else 0):
                row, factor = field[taps[t, 0], z, y], factors[t]
                target = pulled[start + taps[t, 1] :]
                for j in range(width):
                    target[j] += factor * weight[j] * row[j]
