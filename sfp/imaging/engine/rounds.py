"""Plug and play: Douglas-Rachford rounds between a denoiser and the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from sfp.auto.first_order.circulant import cosines, from_cosines
from sfp.auto.first_order.whitening import Whitening
from sfp.base import Array, inner, norm
from sfp.imaging.priors.patches.denoisers import Denoiser
from sfp.problem import Iterate, Problem
from sfp.sets import Ball, ConvexSet
from sfp.sets.near_box import NearBox

_RELAXATION = 1.6
_DUAL_STEPS, _PRIMAL_STEPS = 2, 3
_PRIOR_WEIGHT = 0.55
_LONGEST_STEP = 1.3


class _Plan(NamedTuple):
    """σ falls from `first` to `last` times its typical value. The anchor leaves out `settling`,
    and counts the first answer as `head` rounds.
    """

    rounds: int
    settling: int
    first: float
    last: float
    head: float


_IN_THE_BALL, _WEIGHED = _Plan(20, 4, 1.6, 0.9, 2), _Plan(32, 13, 1.8, 0.6, 3.2)
_PROBED = _Plan(24, 8, 1.2, 0.45, 10)


@dataclass(frozen=True)
class Rounds:
    """Each round yields the anchor: the mean of the first answer and of the later rounds.

    A round goes back into the data ball, so the denoiser's own strength matters little. A blur
    leaves so much of its noise unexplained that a radius 2% off would spoil that. It gives the
    `noise` of a sample instead, and the data are weighed by it. So they are
    for an operator of which only the probed `spectrum` of AᴴA is known.
    """

    denoise: Denoiser
    noise: float | None = None
    spectrum: Array | None = None

    @property
    def plan(self) -> _Plan:
        weighed = _WEIGHED if self.spectrum is None else _PROBED
        return _IN_THE_BALL if self.noise is None else weighed

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        typical, noise = detail(x.reshape(problem.shape)), self.noise
        data = (
            _DualStep(problem) if self.spectrum is None else _PrimalStep(problem, self.spectrum, x)
        )
        if noise is not None:
            # A blur has a gain of 1, which is about three times its root mean square.
            gain = 1.0 if self.spectrum is None else 9 * float(self.spectrum.mean(dtype=float))
            typical = 2.4 * typical**0.4 * (noise**2 / gain) ** 0.3
        if typical == 0:
            return
        count, settling, first, last, head = self.plan
        sigmas = np.geomspace(first * typical, last * typical, count).tolist()
        relaxation = _RELAXATION if getattr(problem.Q, "radius", 0) else 1.0
        anchor, weight, removed = x, head, np.zeros_like(x)
        for k, sigma in enumerate(sigmas):
            damping = None
            if self.noise is not None:
                damping = _PRIOR_WEIGHT * (self.noise / sigma) ** 2
                removed *= (sigmas[1] / sigmas[0]) ** 2  # It is σ² times a multiplier.
            noisy = x + removed + relaxation * (data.step(x - removed, damping) - x)
            clean = self.denoise(noisy.reshape(problem.shape), sigma)
            x = problem.C.project(clean.astype(x.dtype, copy=False).ravel())
            removed = noisy - x
            if k >= settling:
                weight += 1
                anchor = anchor + (x - anchor) / weight
            yield Iterate(anchor, data.misfit)


def detail(image: Array) -> float:
    """The typical step between neighbouring pixels, which the error of a first answer resembles.

    Flat surroundings count for little, so it hardly depends on how much air there is.
    """
    steps = np.zeros(image.shape, np.float32)
    for axis in (-2, -1):
        if image.shape[axis] > 1:
            np.hypot(steps, abs(np.gradient(image, axis=axis)), out=steps)
    local = scipy.ndimage.uniform_filter(steps, 17, axes=(-2, -1)).clip(0)
    return float(local.sum(dtype=float) / (np.sqrt(local).sum(dtype=float) or 1)) ** 2


class _PrimalStep:
    """A few preconditioned conjugate gradients on a fit, from the last round's."""

    def __init__(self, problem: Problem, spectrum: Array, x: Array) -> None:
        self.A, self.spectrum, self.x = problem.A, spectrum, x
        self.excess = _excess(problem.blocks[0].S, self.A.forward(x))
        self.slope, self.misfit = self.A.adjoint(self.excess), norm(self.excess)

    def step(self, v: Array, damping: float | None) -> Array:
        """Towards the x of least misfit² / `damping` + ‖x − v‖²."""
        assert damping is not None
        direction, earlier = np.zeros_like(v), math.inf
        for _ in range(_PRIMAL_STEPS):
            downhill = damping * (v - self.x) - self.slope
            scaled = from_cosines(
                cosines(downhill, self.spectrum.shape) / (self.spectrum + damping)
            )
            if not (energy := inner(scaled, downhill)):
                break
            direction, earlier = scaled + energy / earlier * direction, energy
            change = self.A.forward(direction)
            length = energy / (inner(change, change) + inner(direction, damping * direction))
            self.x, self.excess = self.x + length * direction, self.excess + length * change
            self.slope = self.slope + length * self.A.adjoint(change)
        self.misfit = norm(self.excess)
        return self.x


class _DualStep:
    """A few steps on the dual of a fit, which go on from those of the last round."""

    def __init__(self, problem: Problem) -> None:
        self.A, self.Q = problem.A, problem.blocks[0].S
        self.radius, self.misfit = getattr(self.Q, "radius", 0.0), 0.0
        self.whitening = Whitening.declared(problem)
        self.y = np.zeros(self.whitening.shape, problem.dtype)
        self.pull = np.zeros(problem.size, problem.dtype)
        spectrum = self.whitening.spectrum
        probe = np.random.default_rng(0).standard_normal(self.y.size, np.float32)
        gain = norm(self._pulled(probe.reshape(self.y.shape) / np.sqrt(spectrum))) / norm(probe)
        self.curvature = 1.1 * gain**2 * spectrum

    def step(self, v: Array, damping: float | None) -> Array:
        """Towards the x nearest to v with Ax in Q, or of least misfit² / `damping` + ‖x − v‖²."""
        for _ in range(_DUAL_STEPS):
            excess = _excess(self.Q, self.A.forward(v - self.pull))
            self.misfit = norm(excess)
            modes = self.curvature * self.y + self.whitening.analyse(excess)
            if damping is None:
                move = self.whitening.outside_ball(modes, self.radius) / self.curvature - self.y
            else:
                move = modes / (self.curvature + damping) - self.y
            pulled = self._pulled(move)
            # The spectrum is only a guess, so a step that it made too long is cut back.
            length = norm(pulled) ** 2 / (inner(move, self.curvature * move) or 1.0)
            if length > _LONGEST_STEP:
                move, pulled = move / length, pulled / length
                self.curvature = self.curvature * (length / _LONGEST_STEP)
            self.y += move
            self.pull += pulled
        return v - self.pull

    def _pulled(self, modes: Array) -> Array:
        return self.A.adjoint(self.whitening.synthesise(modes).astype(self.y.dtype, copy=False))


def _excess(Q: ConvexSet, data: Array) -> Array:
    """How far the data are from what was measured."""
    if isinstance(Q, NearBox):
        return data - data.clip(Q.lower.ravel(), Q.upper.ravel())
    return data - (Q.center.ravel() if isinstance(Q, Ball) else Q.project(data))
