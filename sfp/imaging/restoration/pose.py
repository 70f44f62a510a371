"""One tile of a blurred picture as a problem: A, C, Q and the objective."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pylops

from sfp.base import Array, norm
from sfp.base.deadline import OutOfTime, has_time, need, paced, seconds_left
from sfp.imaging.priors.choice import objective
from sfp.imaging.priors.planes import Units, from_opponent, to_opponent
from sfp.imaging.restoration.blur import Blur, WeightedBlur, camera_kernel
from sfp.imaging.restoration.calibration import Calibration, wide_gaps
from sfp.imaging.restoration.clipping import hides_light
from sfp.imaging.restoration.fourier_steps import FourierSteps
from sfp.imaging.restoration.orientation import middle
from sfp.imaging.restoration.pilot import Likelihood, best_pilot
from sfp.imaging.restoration.spectrum import Spectrum, fit_spectrum
from sfp.imaging.restoration.tiles import Tile
from sfp.imaging.restoration.wiener import enlarged, filtered, wiener
from sfp.problem import L1, Objective
from sfp.sets import Ball, Box
from sfp.sets.near_box import NearBox
from sfp.solver.result import Recorder, Result, Status

STACK_MARGIN = 12  # voxels; a wide-field PSF would otherwise make the scene 8 times the stack
# Of the noise that the Wiener estimate takes for detail, the share that the ball gives back.
_SLACK = 0.2
_MOST_SLACK = 0.2  # of the squared misfit, for a tile with less noise than the whole
_NEAR = 0.02  # of that slack: a misfit that is no further out changes no picture
_ROUNDING = 1e-5
_BEND = 0.5
_BARELY_SEEN = 0.01
_KEPT_FROM_PILOT = 0.1  # A pilot is better out there than a Wiener estimate is.
_PEDESTAL = 0.02  # The solver sizes its steps by ‖x‖, which therefore must not vanish.
# A tile of sky has next to no roughness, so its gap is compared with this much for each pixel.
_GREY_LEVEL = 1 / 255
_FAINT = 0.3  # the same, in standard deviations of the noise
_MISFIT_SHARE = 0.25
_SECONDS_TO_POSE = 3e-7  # for each sample: about what posing and one verdict take on one core
# A smaller picture is mostly border, which the default method handles as soon and a little better.
FOURIER_SAMPLES = 100_000
_GLANCE_SIDE = 256


class Unposed(OutOfTime):
    """Its argument is the best picture so far, in the units of the planes."""


@dataclass(frozen=True, eq=False)
class TileModel:
    """Minimise `goal` over the x in C with Ax in Q. x has the shape `A.dims`.

    Ax has noise of deviation `noise` in every entry, and A has a norm of about 1 / step. `ball`
    is Q, or its part about a guess at what was clipped, where an L1 goal is proved far sooner.
    `scene(x)` is in the units of the planes, and `frame` is its part that the tile shows.
    `misfit` is Q's radius for one pixel, in those units too. `clipped` marks the pixels that
    are only bounds. Unless `is_capped`, the scene may be brighter than the picture's type allows.
    """

    A: pylops.LinearOperator
    C: Box
    Q: Ball | NearBox
    ball: Ball
    noise: float
    goal: Objective
    start: Array | Result
    frame: Any
    misfit: float
    shift: Array
    scale: Array | float = 1.0
    clipped: Array | bool = False
    is_capped: bool = True
    pilot: FourierSteps | None = None

    def scene(self, x: Array) -> Array:
        return x.reshape(self.A.dims) * self.scale + self.shift


@dataclass(frozen=True, eq=False)
class Blurred:
    """A whole picture or stack, and what is known about it."""

    planes: Array
    units: Units
    psf: Array
    step: int
    found: Calibration

    def pose(self, tile: Tile, prior: str) -> TileModel:
        """Raises `OutOfTime` if the deadline comes first, or `Unposed` if a pilot was begun."""
        need(_SECONDS_TO_POSE * tile.of(self.planes).size * self.step**2)
        is_plain = self.psf.ndim == 2 and self.found.photons is None
        if is_plain and not tile.of(self.found.at_ceiling).any():
            return self._about_wiener(tile, prior)
        # What lies beyond a stack's margin is taken to be as dark as the darkest of the tile.
        level = np.quantile(tile.of(self.planes), 0.02).astype(np.float32)
        model = self._likelihood(tile, level)
        if is_plain and not hides_light(model):
            return self._about_wiener(tile, prior)
        return _about_pilot(model, prior, level)

    def glance(self, tile: Tile) -> Array:
        """For a tile that there is no time to solve. A stack is left as it is."""
        data = tile.of(self.planes)
        if self.psf.ndim == 3 or not seconds_left():
            return enlarged(data, self.step)
        return filtered(data, Blur(self.psf, data.shape, self.step), self._spectrum)

    @cached_property
    def _darkest(self) -> float:
        return float(self.planes.min())

    @cached_property
    def _spectrum(self) -> Spectrum:
        sample = self.planes[:, *middle(self.planes[0], _GLANCE_SIDE)].mean(axis=0)
        kernel, noise = camera_kernel(self.psf, self.step), self.found.noise
        return fit_spectrum(sample, kernel, self.step, noise, noise)

    def wiener(self, tile: Tile) -> Array:
        data = tile.of(self.planes)
        A = Blur(self.psf, data.shape, self.step)
        return self._wiener(A, data - data.mean(), tile)[0][A.frame] + data.mean()

    def _about_wiener(self, tile: Tile, prior: str) -> TileModel:
        # The proof of a gap grows with ‖x‖, and roughness does not depend on the mean colour.
        level = tile.of(self.planes).mean(axis=(1, 2), keepdims=True) - _PEDESTAL
        data, W = np.ascontiguousarray(tile.of(self.planes) - level), self.found.weighting(tile)
        blur = Blur(self.psf, data.shape, self.step)
        linear, absorbed = self._wiener(blur, data, tile)
        fixed = blur.barely_seen(0.9 if prior == "min-norm" else _BARELY_SEEN)
        bounds = self.units.bounds[0] - level, self.units.bounds[1] - level
        C = Box(*(np.where(fixed, linear.clip(*bounds), bound).ravel() for bound in bounds))
        A, data = W.applied(blur), W.forward(data)
        # A radius taken from a fit to this very picture stays right when the noise level is a
        # few per cent off, which σ√m does not: most of that is noise no scene could explain.
        if not has_time(_SECONDS_TO_POSE * linear.size):
            raise Unposed(linear[blur.frame] + level)
        usual = norm(A.matvec(linear.ravel()) - data)
        slack = min(_SLACK * absorbed, _MOST_SLACK * usual**2)
        near = math.sqrt(usual**2 + _NEAR * slack)
        start, reached = _approach(A, C, data, linear, near, steps=12)
        radius = math.sqrt(max(usual, reached) ** 2 + slack + _ROUNDING**2 * data.size)
        zero = np.broadcast_to(self.units.zero - level, A.dims).ravel()
        goal = objective(prior, linear, bend=_BEND, zero=zero)
        if isinstance(goal, L1):
            goal._negligible = _GREY_LEVEL * A.shape[1]
        Q, misfit = Ball(data, radius), radius / math.sqrt(data.size)
        model = TileModel(A, C, Q, Q, self.found.noise, goal, start, blur.frame, misfit, level)
        # The Fourier steps treat every pixel as seen, which holds them up where few are.
        is_seen = self.step == 1 and not wide_gaps(tile.of(self.found.missing)).any()
        if not (is_seen and isinstance(goal, L1) and data.size >= FOURIER_SAMPLES):
            return model
        surroundings = np.ones(blur.dims, bool)
        surroundings[blur.frame] = tile.share() == 0
        pilot = FourierSteps(blur, W, bounds, surroundings.ravel(), data.size / self.planes.size)
        return replace(model, pilot=pilot)

    def _wiener(self, A: Blur, data: Array, tile: Tile) -> tuple[Array, float]:
        """The linear estimate, and the energy of the weighted noise that it absorbs."""
        scenes, absorbed, found = [], 0.0, self.found
        kept = ~tile.of(found.missing)
        for plane, noise in zip(to_opponent(data), found.spectra, strict=True):
            spectrum = fit_spectrum(plane, A.kernel, A.step, noise.level, noise.level, None, noise)
            scene, freedom = wiener(plane, A, spectrum, kept)
            scenes.append(scene)
            absorbed += freedom * noise.level**2
        return from_opponent(np.array(scenes)), absorbed

    def _likelihood(self, tile: Tile, level: Array) -> Likelihood:
        data, lowest = tile.of(self.planes) - level, self.units.bounds[0]
        margin = STACK_MARGIN if self.psf.ndim == 3 else max(self.psf.shape)
        noise = self.found.law(max(lowest, self._darkest))
        lowest = max(lowest, noise.dark) if noise.gain else lowest
        return Likelihood(
            Blur(self.psf, data.shape, self.step, margin),
            data.ravel(),
            tile.of(self.found.at_ceiling).ravel(),
            replace(noise, dark=noise.dark - float(level)),
            lowest - float(level),
            missing=np.broadcast_to(tile.of(self.found.missing), data.shape).ravel(),
        )


def _about_pilot(model: Likelihood, prior: str, level: Array) -> TileModel:
    """x is the scene with its noise evened, to first order about the pilot, which fits as well."""
    pilot, blur, noise = best_pilot(model), model.blur, model.noise
    scene = noise.level(pilot.evened)
    if not has_time(_SECONDS_TO_POSE * scene.size):
        raise Unposed(scene.reshape(blur.dims)[blur.frame] + level)
    blurred = blur.matvec(scene)
    scale, weights = noise.deviation(scene), 1 / noise.deviation(blurred)
    x = pilot.evened - (pilot.evened.mean() - 1)
    shift = scene - scale * x
    weights = weights * ~model.missing if model.missing.any() else weights
    centre = weights * (model.data - blur.matvec(shift))
    excess = weights * model.excess(blurred)
    radius = math.hypot(norm(excess), _ROUNDING * norm(centre), 1e-2 * math.sqrt(centre.size))
    ball = Ball(centre + weights * (blurred - model.data) - excess, radius)
    upper = np.where(model.clipped, np.inf, centre)
    start: Array | Result = x
    negligible = _FAINT * x.size
    if prior == "smooth" and pilot.roughness is not None and pilot.dual is not None:
        goal: Objective = pilot.roughness
        # Where the data outweigh the prior, a gap small beside their share changes nothing.
        negligible = max(negligible, _MISFIT_SHARE * radius**2 / pilot.weight)
        duals, history = (excess / pilot.weight, pilot.dual), Recorder().history()
        start = Result(x, Status.COMPUTED, "", 0.0, math.nan, None, 0, 0, history, duals)
    else:
        goal = objective(prior, x.reshape(blur.dims), bend=_BEND, zero=(noise.dark - shift) / scale)
    if isinstance(goal, L1):
        goal._negligible = negligible
    fixed = blur.barely_seen(_KEPT_FROM_PILOT).ravel()
    lower = np.minimum((model.lowest - shift) / scale, x)
    return TileModel(
        A=WeightedBlur(blur, weights, scale),
        C=Box(np.where(fixed, x, lower), np.where(fixed, x, np.inf)),
        Q=NearBox(centre, upper, radius) if model.clipped.any() else ball,
        ball=ball,
        noise=1.0,
        goal=goal,
        start=start,
        frame=blur.frame,
        misfit=norm(model.excess(blurred)) / math.sqrt(centre.size),
        shift=shift.reshape(blur.dims) + level,
        scale=np.reshape(scale, blur.dims) if noise.gain else scale,
        clipped=model.clipped.reshape(blur.dimsd),
        is_capped=False,
    )


def _approach(
    A: pylops.LinearOperator, C: Box, data: Array, x: Array, goal: float, steps: int
) -> tuple[Array, float]:
    """A point of C near x whose misfit is down to `goal`, or as low as `steps` of FISTA get it.

    Also gives that misfit: a ball of that radius or more certainly holds a solution.
    """
    x = ahead = C.project(x.ravel()).astype(x.dtype)
    error = error_ahead = A.matvec(x) - data.ravel()
    misfit = norm(error)
    for k in paced(range(steps)):
        if misfit <= goal:
            break
        new = C.project(ahead - A.rmatvec(error_ahead) / A.norm_bound**2).astype(x.dtype)
        new_error, momentum = A.matvec(new) - data.ravel(), k / (k + 3)
        ahead, error_ahead = new + momentum * (new - x), new_error + momentum * (new_error - error)
        x, error, misfit = new, new_error, norm(new_error)
    return x, misfit
