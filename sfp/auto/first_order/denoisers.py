"""The proximal map of an L1 objective plus C, by a few dual steps from the last call's dual."""

import math
from itertools import pairwise
from typing import Protocol

import numpy as np

from sfp.auto.first_order import tv_kernels
from sfp.base import Array, norm
from sfp.base.compiling import pays
from sfp.base.operators import Counted
from sfp.base.tasks import thread_count
from sfp.problem import L1, Problem, TotalVariation
from sfp.sets import Box
from sfp.sets.boxes import Whole

# Steps near the limit of 2/L leave the finest mode flipping sign, so sweeps come in pairs.
_DUAL_STEP = 1.8
_WORTH_COMPILING = 4096
# Pixels times sweeps. Below this, waking another thread costs more than it saves.
_WORK_PER_THREAD = 500_000
_SAVING = 5e-10  # nominal seconds that threads save for each pixel and sweep


def norm_guess(B: Counted | None) -> float:
    """About ‖B‖. Methods that use it raise it when they see a larger stretch."""
    if B is None:
        return 1.0
    return getattr(B.operator, "norm_bound", 0) or 1.03 * B.norm_estimate(6) or 1.0


class Denoiser(Protocol):
    """After a call, x = P_C(v − τWᴴp) holds exactly for the returned x and p = `dual()`."""

    norm: float

    def __call__(self, v: Array, tau: float, sweeps: int) -> Array: ...

    def dual(self) -> Array: ...

    def measure(self, x: Array) -> tuple[float, float]:
        """‖Wx‖₁, and ⟨p, Wx⟩, which equals it when p is optimal."""


def denoiser(problem: Problem, dual: Array | None) -> Denoiser:
    objective = problem.objective
    assert isinstance(objective, L1)
    fused = (
        isinstance(objective, TotalVariation)
        and len(objective.shape) in ((2, 3) if objective.weights is None else (2,))
        and problem.size >= _WORTH_COMPILING
        and problem.dtype.kind == "f"
        and isinstance(problem.C, Box | Whole)
    )
    if fused:
        assert isinstance(objective, TotalVariation)
        return _ImageDenoiser(problem, objective, dual)
    return _GeneralDenoiser(problem, objective, dual)


class _GeneralDenoiser:
    def __init__(self, problem: Problem, objective: L1, dual: Array | None) -> None:
        self.C, self.objective = problem.C, objective
        self.norm = norm_guess(objective._W)
        size = problem.size if objective._W is None else objective._W.shape[0]
        self.p = np.zeros(size, problem.dtype) if dual is None else dual.copy()
        self.pulled = objective._adjoint(self.p)

    def __call__(self, v: Array, tau: float, sweeps: int) -> Array:
        objective = self.objective
        if objective._W is None and objective.components == 1 and isinstance(self.C, Whole):
            self.p = objective._nearest_dual(v / tau)
            return v - tau * self.p
        # The step 1/L solves an orthogonal transform's problem at once.
        for _ in range(max(sweeps // 2, 1)):
            x = self.C.project(v - tau * self.pulled)
            self.p, self.pulled = objective._ascend(self.p, x, 1 / (tau * self.norm**2))
        return self.C.project(v - tau * self.pulled)

    def dual(self) -> Array:
        return self.p.copy()

    def measure(self, x: Array) -> tuple[float, float]:
        return self.objective._measure(self.p, x)


class _ImageDenoiser:
    def __init__(self, problem: Problem, objective: TotalVariation, dual: Array | None) -> None:
        self.shape, self.dtype = objective.shape, problem.dtype
        box = problem.C if isinstance(problem.C, Box) else Box()
        self.bounds = [self._layers(bound) for bound in (box.lower, box.upper)]
        self.tables: Array | None = None
        self.norm = math.sqrt(4 * len(self.shape))
        if objective.weights is not None:
            weights = np.broadcast_to(objective.weights, (2, *self.shape))
            weights = np.where(weights > 1e-15 * weights.max(), weights, 0)
            heavier = np.where(weights.any(axis=0), weights.max(axis=0), 1)
            inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
            # Each pixel takes the longest step that its own weights allow.
            self.tables = np.concatenate([(weights / heavier) ** 2, inverse, weights])
            self.tables = self.tables.astype(self.dtype, order="C")
            self.norm *= float(np.sqrt(np.mean(np.square(weights.max(axis=0))))) or 1.0
        axes = len(self.shape)
        self.padded = np.zeros((axes, *(side + 1 for side in self.shape)), self.dtype)
        self.field = self.padded[:, *[slice(1, None)] * axes]
        if dual is not None:
            field = dual.reshape(axes, *self.shape)
            self.field[:] = field if self.tables is None else field * self.tables[4:]
            for axis in range(axes):
                self.field[axis].swapaxes(0, axis)[-1] = 0

    def _layers(self, bound: Array) -> Array:
        if bound.min() == bound.max():
            return np.full((1, *self.shape[1:]), bound.flat[0], self.dtype)
        return np.array(bound.reshape(self.shape), self.dtype)

    def __call__(self, v: Array, tau: float, sweeps: int) -> Array:
        x, real, layers = np.empty(self.shape, self.dtype), self.dtype.type, self.shape[0]
        arrays = (v.reshape(self.shape), self.padded, *self.bounds, self.tables, x)
        steps = real(tau), real(_DUAL_STEP / (4 * x.ndim * tau))
        threads = thread_count(min(x.size * sweeps // _WORK_PER_THREAD, layers // 4))
        if threads == 1 or not pays(tv_kernels.sweep_in_threads, _SAVING * x.size * sweeps):
            tv_kernels.sweep(*arrays, (*steps, sweeps), (0, layers, 1))
            return x.ravel()
        # Each thread sweeps what it can of a slab without its neighbours, and then a seam is
        # filled in. Every pixel sees the very same arithmetic as in one thread.
        cuts = [layers * k // threads for k in range(1, threads)]
        slabs = np.array([(*ends, -1) for ends in pairwise([-sweeps, *cuts, layers + sweeps])])
        seams, deepest = np.array([(cut, cut, 1) for cut in cuts]), layers // threads // 2 - 1
        for done in range(0, sweeps, deepest):
            for spans in (slabs, seams):
                tv_kernels.sweep_in_threads(*arrays, (*steps, min(deepest, sweeps - done)), spans)
        return x.ravel()

    def dual(self) -> Array:
        if self.tables is None:
            return self.field.copy().ravel()
        return (self.field * self.tables[2:4]).ravel()

    def measure(self, x: Array) -> tuple[float, float]:
        image, unit = x.reshape(self.shape), self.dtype.type(1 / (norm(x) or 1.0))
        if image.ndim == 2:
            total, paired = tv_kernels.image_variation(image, self.padded, unit, self.tables)
        else:
            total, paired = tv_kernels.volume_variation(image, self.padded, unit)
        return total / float(unit), paired / float(unit)
