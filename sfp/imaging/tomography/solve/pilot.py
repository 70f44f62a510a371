"""A total-variation-penalised fit whose misfit sizes the data ball.

A ball sized from the noise alone is empty on most real scans, where beam hardening, scatter and
drift leave more unexplained than the noise does. The pilot minimises ½‖Ax − b‖² + λ TV(x), with
λ as large as the back-projection of its own misfit, as in the square-root lasso. It is the
least-TV image in the ball that it just reaches, so that ball is never empty, and little or
nothing is left for the certified solve to do but check it.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from sfp.auto.first_order.denoisers import denoiser
from sfp.base import Array, inner, norm
from sfp.imaging.engine.solve import TOL
from sfp.imaging.tomography.calibrate.shadow import peak
from sfp.imaging.tomography.pose import SliceModel
from sfp.imaging.tomography.solve.steps import Steps
from sfp.problem import Iterate, Problem
from sfp.solver.loop import Limits
from sfp.solver.unjudged import run_unjudged

GOAL = 0.98 * TOL
# Enough steps to size the ball, and the most that are spent on the image.
FEW_STEPS, MOST_STEPS = 16, 300
# An image fits part of the noise, so its misfit may be this much below the noise and no more.
_LEAST_SHARE_OF_NOISE, _USUAL_SHARE_OF_NOISE = 0.7, 0.93
# The gap can close before the image and its misfit have settled.
LEAST_STEPS = 12
_SWEEPS = 16
# A voxel has more neighbours than a pixel, so a smaller λ smooths it as much.
_VOLUME_SHARE = 0.55
# At first the error swings, and later it creeps, which more relaxation speeds up.
_RELAXATIONS = (1.4, 1.8)


@dataclass(frozen=True)
class Pilot:
    """Over-relaxed primal-dual steps. The data's side is kept in each view's cosine basis.

    `tolerance`, the misfit expected of a sample, fixes λ if it is given.
    """

    model: SliceModel
    steps: int
    tolerance: float | None = None
    goal: float = GOAL

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        # The last image is judged once the steps have let go of their memory.
        if (last := (yield from self._provisional(problem, x))) is not None:
            yield last

    def _provisional(self, problem: Problem, x: Array) -> Generator[Iterate, None, Iterate | None]:
        rays, b, least = self.model.operator, self.model.data, _least_tolerance(self.model)
        if (contrast := _contrast(self.model)) == 0:
            return None

        def misfit_of(image: Array) -> Array:
            misfit = problem.A.forward(image).reshape(b.shape) - b
            return fft.dct(misfit, norm="ortho", overwrite_x=True)

        denoise, residual, tilt = denoiser(problem, None), misfit_of(x), self.model.tilt
        steps, x = Steps(rays, contrast), x.copy()
        is_volume = self.model.is_volume
        gathered = rays.column_length * (_VOLUME_SHARE if is_volume else 1)
        expected = self.tolerance or max(least, _USUAL_SHARE_OF_NOISE * self.model.noise)
        weight = expected * gathered
        y = residual * steps.dual(weight)
        for k in range(1, self.steps + 1):
            tau, dual = steps.tau, fft.idct(y, norm="ortho").ravel()
            slope = problem.A.adjoint(dual)
            if tilt is not None:
                slope += tilt.ravel()
            descended = slope * -tau
            descended += x
            image = denoise(descended, tau, _SWEEPS)
            reached = misfit_of(image)
            move, change = np.subtract(image, x, out=descended), reached - residual
            moved, length, misfit = norm(move), norm(image), norm(reached)
            variation, paired = denoise.measure(image)
            tilted = 0.0 if tilt is None else abs(inner(tilt.ravel(), image))
            scale = max(variation + tilted, 0.02 * length) or contrast
            image_lag = moved * length / tau / scale
            data_lag = (misfit * norm(y) - inner(reached, y)) / scale
            error = (variation - paired) / scale + image_lag + data_lag
            field = None
            # In a slow solve the image is still improving, so its gap is not hurried.
            if (
                LEAST_STEPS <= k <= FEW_STEPS
                and not is_volume
                and error - 0.6 * image_lag <= self.goal < error
            ):
                field, gap = _tightened(problem, image, slope, denoise.dual(), 100 * tau)
                error = data_lag + gap / scale
            is_last = k == self.steps or (error <= self.goal and k >= LEAST_STEPS)
            if field is None and (is_last or not is_volume):  # A copy is thrice the image's size.
                field = denoise.dual()
            multipliers = () if field is None else (dual, field)
            if is_last:
                return Iterate(image, misfit, error, multipliers)
            yield Iterate(image, misfit, error, multipliers, is_provisional=True)
            if moved > 1e-5 * length:
                steps.observe(moved, change)
            relaxation = _RELAXATIONS[k > FEW_STEPS]
            y += (reached + change - weight * y) * (relaxation * steps.dual(weight))
            x += np.multiply(move, relaxation, out=move)
            residual += relaxation * change
            # λy tends to the misfit. Either may overshoot at first, and both do in the first three.
            if self.tolerance is None and k >= 3:
                shown = min(misfit, weight * norm(y)) if k < LEAST_STEPS else misfit
                weight = max(least, shown / math.sqrt(b.size)) * gathered
            if k < LEAST_STEPS:
                steps.lengthen_for(weight)
            else:
                steps.balance(k, image_lag / TOL, data_lag / TOL)
        return None


@dataclass(frozen=True)
class Persistent:
    """A pilot that improves a refused image, where the default method would double the memory."""

    pilot: Pilot

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        pilot, start = self.pilot, None
        while x is not start:
            for fit in pilot.iterate(problem, start := x):
                yield fit
                x = fit.x
            pilot = replace(pilot, goal=0.7 * pilot.goal)


def _tightened(
    problem: Problem, image: Array, slope: Array, field: Array, tau: float
) -> tuple[Array, float]:
    """A multiplier for the total variation that cancels more of `slope`, and its share of the gap.

    What is left of the slope near the end is mostly fine detail. Sweeps with a very long step
    remove that, and need no product with A.
    """
    denoise = denoiser(problem, field)
    moved = norm(denoise(image - tau * slope, tau, 2 * _SWEEPS) - image)
    variation, paired = denoise.measure(image)
    return denoise.dual(), variation - paired + moved * norm(image) / tau


def calmed(model: SliceModel, problem: Problem, image: Array) -> Array:
    """A back-projection within the bounds, and without its noise, as a flat vector.

    Merely clipped, the noise would leave a haze in the air, which takes many steps to clear.
    """
    strength = 0.1 * _contrast(model) + model.noise / model.operator.column_length
    if strength == 0:
        return model.clipped(image)
    return denoiser(problem, None)(image.astype(np.float32).ravel(), strength, _SWEEPS)


def trial_fit(
    model: SliceModel, steps: int, limits: Limits, start: Array | None = None
) -> tuple[Array, float]:
    """A rough image from `start` or the back-projection, and its misfit."""
    problem = model.problem()
    start = calmed(model, problem, model.back_projection() if start is None else start)
    found = run_unjudged(Pilot(model, limits.allowed(steps)), problem, start, limits)
    misfit = found.residual if found.iterations else norm(model.residual(start))
    return found.x.reshape(model.operator.dims), misfit


def tolerance_shown(model: SliceModel, misfit: float) -> float:
    """The misfit of a sample, from that on which a free-running pilot settled."""
    return max(misfit / math.sqrt(model.data.size), _least_tolerance(model))


def _least_tolerance(model: SliceModel) -> float:
    return max(_LEAST_SHARE_OF_NOISE * model.noise, 1e-4 * float(np.abs(model.data).max()))


def _contrast(model: SliceModel) -> float:
    """The attenuation that would give the thickest ray's reading if it filled the grid."""
    rays = model.operator
    return max(peak(np.abs(model.data).reshape(-1, rays.dimsd[-1])), _least_tolerance(model)) / (
        rays.size * rays.side
    )
