"""Inpainting: the image, best by the prior, that agrees with the pixels that are known."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pylops
import scipy.ndimage
import scipy.sparse
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.base.signatures import options_of
from sfp.imaging.engine.anchor import Denoising
from sfp.imaging.engine.job import Job, Options
from sfp.imaging.engine.solve import Posed, is_late, solve
from sfp.imaging.noise.model import noise_facts
from sfp.imaging.priors.choice import objective
from sfp.imaging.priors.planes import Units, checked_picture, to_opponent, to_planes
from sfp.imaging.reconstruction import Reconstruction
from sfp.imaging.restoration.gaps import around, biharmonic, missing_pixels
from sfp.imaging.restoration.noise import LEVEL_SIDE, noise_between_gaps
from sfp.imaging.restoration.orientation import middle
from sfp.imaging.restoration.tiles import Tile, solve_tiles, tiling
from sfp.sets import Ball, Box, Point
from sfp.solver.loop import unfinished
from sfp.solver.result import Result

# Noise below this share of the range is a photograph's grain, and is left as it is.
_GRAIN = 0.02
_NOISE_SHARE = 0.9  # The ball's radius, as a share of the noise's norm; 1 would erase texture.
# Edges are not carried across a gap this wide: `smooth` keeps its first, biharmonic filling.
_WIDE_GAP = 15
_MARGIN = 12
_SECONDS_TO_FINISH = 2e-8  # for each sample, to put it into the result
_REACH = 2  # pixels over which the derivatives couple a gap to its surroundings


@options_of(Options)
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    **options: Any,
) -> Reconstruction:
    """Fill in missing pixels. The result is an array of floats in the units of `image`.

    Args:
        image: (rows, columns) or (rows, columns, 3). A pixel with a NaN is missing.
        mask: (rows, columns); non-zero or NaN marks a missing pixel.
        noise: the standard deviation of the known pixels' noise. With 0 they are kept exactly.
            By default it is estimated, and taken as 0 if it is under 2% of the range.
        **options

    Examples:
        >>> ramp = np.tile(np.arange(16.0), (16, 1))
        >>> print(sfp.imaging.inpaint(np.where(ramp == 7, np.nan, ramp)).image[8, 6:9].round())
        [6. 7. 8.]
    """
    job, pixels = Job.given(**options), checked_picture(image)
    prior, noise = job.convex_prior, options.get("noise")
    known = ~missing_pixels(image, mask)
    if mask is None and known.all():
        raise InputError("There is no mask, and no pixel is NaN. Give a mask of what is missing.")
    planes, units = to_planes(pixels, known)
    level = units.noise(noise)
    if level is None:
        sample = middle(known, LEVEL_SIDE)
        levels = [noise_between_gaps(p, known[sample]) for p in to_opponent(planes[:, *sample])]
        level = math.sqrt(np.mean(np.square(levels)))
        level = level if level * units.scale > _GRAIN * _full_range(units) else 0.0
    deadline = job.limits.deadline.sooner(_SECONDS_TO_FINISH * planes.size)
    job = replace(job, limits=replace(job.limits, deadline=deadline))
    with deadline.share(0.6).in_force():
        guide = biharmonic(planes, known)
    held = known | _wide(~known) if prior == "smooth" else known
    task = _Task(guide, known, held, units, prior, level)

    every = tiling(known.shape, (_MARGIN, _MARGIN))
    tiles = [tile for tile in every if level or not tile.of(held).all()] or every[:1]
    filled, results = guide.copy(), []
    for tile, (part, result) in solve_tiles(task.solve, tiles, job):
        tile.of(filled)[...] += tile.share() * (part - tile.of(guide))
        results.append(result)
    answer = units.image(filled)
    if not level:
        # To the last bit, which single precision would lose.
        np.copyto(answer, pixels, where=known.reshape(pixels.shape[:2] + (1,) * (pixels.ndim - 2)))
    estimates = {
        "prior": job.prior_name,
        "noise": level * units.scale if noise is None else noise,
        # With no blur, a hot pixel cannot be told from a star, nor grain from texture.
        **noise_facts(0, 0, False),
        "missing_fraction": float(1 - known.mean()),
    }
    return Reconstruction(answer, tuple(results), estimates, lambda: units.image(guide))


def _wide(gaps: Array) -> Array:
    return scipy.ndimage.grey_opening(gaps, _WIDE_GAP)


def _full_range(units: Units) -> float:
    """The span of the values, or their distance from black if that is more."""
    return max(units.scale, abs(units.offset) if units.bounds[0] > -np.inf else 0.0)


@dataclass(frozen=True)
class _Task:
    guide: Array
    known: Array
    held: Array
    units: Units
    prior: str
    noise: float

    def solve(self, tile: Tile, job: Job) -> tuple[Array, Result]:
        whole, held = tile.of(self.guide).copy(), self._held(tile)
        window = ... if self.noise or job.is_anchored else around(~held)
        guide, known = whole[window], held[window]
        kept = np.broadcast_to(known, guide.shape).ravel()
        if is_late(guide.size, job, runs=3):
            first = guide.ravel() * self.units.scale + self.units.offset
            return whole, unfinished(first, job.limits.deadline)
        A = _Sampling(kept.reshape(guide.shape))
        data, bounds = guide.ravel()[kept], self.units.bounds
        Q: Ball | Point
        if self.noise:
            measured = len(guide) * tile.of(self.known).sum()
            C, Q = Box(*bounds), Ball(data, _NOISE_SHARE * self.noise * math.sqrt(measured))
            region, edges = None, scipy.ndimage.gaussian_filter(guide, 1.0, axes=(1, 2))
        else:
            # Fixing the known pixels in C makes them exact, and leaves the gap to measure
            # only the roughness that the filling can change.
            C, Q = Box(*(np.where(kept, guide.ravel(), bound) for bound in bounds)), Point(data)
            region, edges = scipy.ndimage.maximum_filter(~known, 2 * _REACH - 1), guide
        # With few pixels known, a penalty on slopes would leave each standing as a spike.
        bend = float(np.clip(0.75 / known.mean(), 1.5, 5))
        power = 0.5 if self.noise else 1.0
        goal = objective(
            self.prior, edges, bend=bend, power=power, zero=self.units.zero, region=region
        )
        # Pixels that C fixed would not pull on the denoiser.
        denoising = Denoising(scale=self.units.scale, offset=self.units.offset, C=Box(*bounds))
        answer = solve(Posed(A=A, C=C, Q=Q, goal=goal, start=guide, denoising=denoising), job)
        whole[window] = answer.result.x.reshape(guide.shape)
        return whole, self.units.result(answer.result, answer.goal)

    def _held(self, tile: Tile) -> Array:
        """The pixels that count as data, with those where a gap runs on into the next tile."""
        held = tile.of(self.held).copy()
        for view, span, side in zip((held, held.T), tile, self.known.shape, strict=True):
            view[:_REACH] |= span.start > 0
            view[-_REACH:] |= span.stop < side
        return held


class _Sampling(pylops.LinearOperator):
    norm_bound = 1.0
    owns_no_buffers = True

    def __init__(self, kept: Array) -> None:
        self._kept = np.flatnonzero(kept)
        super().__init__(dtype=np.dtype(np.float32), dims=kept.shape, dimsd=self._kept.shape)

    def _entries(self) -> scipy.sparse.csr_array:
        return scipy.sparse.eye_array(self.shape[1], dtype=np.float32, format="csr")[self._kept]

    def _matvec(self, x: Array) -> Array:
        return x.take(self._kept)

    def _rmatvec(self, y: Array) -> Array:
        spread = np.zeros(self.shape[1], y.dtype)
        spread[self._kept] = y
        return spread
