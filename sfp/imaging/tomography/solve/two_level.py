"""Driving the image of a single material towards two levels: all material, or none.

Where views are missing, many grey images fit the data, and total variation cannot choose among
them. Adding the concave term x(1 − x) does, if it is brought in slowly. Each step replaces that
term by its tangent, so the whole is a sequence of convex problems. The search runs on a coarse
grid, where a thousand steps are cheap. On a short arc, a second search may overrule it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter
from skimage.transform import resize

from sfp.auto.first_order.denoisers import denoiser
from sfp.base import Array, norm, random_vector
from sfp.imaging.tomography.pose import SliceModel
from sfp.imaging.tomography.projector import Projector, binned
from sfp.imaging.tomography.solve.short_arc import TemplateSearch, turned
from sfp.problem import Iterate, Problem
from sfp.solver.loop import Limits
from sfp.solver.unjudged import run_unjudged

_COARSE_SIZE = 128
# Steps times views: the fewer the views, the longer the search needs to be, and can afford to be.
_WORK = 60_000
_STEPS = (150, 1500)
# The share of the steps that go by before the concave term comes in.
_CONVEX_SHARE = 0.3
# The concave term's final weight for each coarse pixel, that of total variation being 1.
_PUSH = 4.0
# The weight of total variation, as a multiple of the back-projected noise.
_SMOOTHING = 0.15
# What a coarse grid cannot represent, as an error in a ray's length, in pixels.
_GRID_ERROR = 0.1
# The same error, noise included, up to which a scan counts as clean.
_CLEAN = 0.25
# The relative length that a step has towards the end; it only paces the progress bar.
_SETTLED = 1e-4
_MOMENTUM = 0.99
# Scatter and drift are smooth along the detector. Below this frequency, in cycles for each
# pixel, the data count for less and less.
_TRUSTED_FREQUENCY = 0.04
_REVISION_STEPS = 10
# The longest arc, in degrees, on which arrangements are averaged; and the fewest and most steps.
_SHORT_ARC, _AVERAGED_STEPS = 45.0, (200, 800)
# The share of the object over which two searches may differ and still agree.
_AGREEMENT = 0.005

Revision = Callable[[Array], Array]


def coarse_model(model: SliceModel, rays_per_pixel: int = 1) -> SliceModel:
    """The same slice on a coarse grid of the same extent, with neighbouring rays merged."""
    fine = model.operator
    size = min(fine.size, _COARSE_SIZE)
    side = fine.side * fine.size / size
    bins_per_pixel = fine.size / size * fine.pixel_size / fine.geometry.pitch_at_axis
    merged = max(1, round(bins_per_pixel / rays_per_pixel))
    merged = min(merged, max(1, fine.geometry.detectors // 8))
    # Views are merged while the rim of the grid moves by about a pixel.
    angles = fine.scan.angles_deg
    _, group, members = np.unique(
        np.floor((angles - angles.min()) / (_COARSE_SIZE / size) + 1e-3),
        return_inverse=True,
        return_counts=True,
    )
    sinogram = np.zeros((len(members), fine.geometry.detectors // merged))
    np.add.at(sinogram, group, binned(model.sinogram, merged) / members[group, None])
    scan = replace(fine.scan, angles_deg=np.bincount(group, angles) / members)
    inside = resize((model.upper > 0).astype(float), (size, size), order=1) > 0.01
    return SliceModel(
        Projector(scan, fine.bin * merged, size, side),
        sinogram,
        model.noise / math.sqrt(merged * members.mean()),
        np.zeros((size, size), np.float32),
        np.where(inside, np.inf, 0).astype(np.float32),
        model.disc,
    )


def outline(model: SliceModel) -> Array | None:
    """Each pixel's share inside the object's outline, where the shadows have shown that."""
    if model.disc is None or not model.disc.snug:
        return None
    return model.disc.coverage(model.operator.size, model.operator.side).astype(np.float32)


def material_shares(
    coarse: SliceModel,
    attenuation: float,
    limits: Limits,
    progress: bool = False,
    revise: Revision | None = None,
) -> Array:
    """Each pixel's share of material, from a model that is free of beam hardening.

    `revise` is now and then given the shares so far, and returns better lengths for the rays.
    """
    lengths, noise = coarse.data / attenuation, coarse.noise / attenuation
    steps = limits.allowed(int(np.clip(_WORK // len(lengths), *_STEPS)))
    whole = None if revise else outline(coarse)
    upper = np.minimum(coarse.upper, 1) if whole is None else whole
    if whole is not None:
        # Solve for the voids, so that the known outline costs nothing and cutting into it does.
        lengths = coarse.operator @ whole - lengths
    model = replace(coarse, sinogram=lengths, noise=noise, upper=upper)
    search, problem = TwoLevelSearch(model, steps, revise), model.problem(_SETTLED)
    found = run_unjudged(search, problem, model.lower.ravel(), limits, progress).x
    found = found.reshape(upper.shape)
    return found if whole is None else whole - found


def _averaged_shares(
    model: SliceModel, attenuation: float, shares: Array, limits: Limits, progress: bool
) -> Array:
    """For a round object on a short arc, the mean of many arrangements; otherwise `shares`."""
    steps = limits.allowed(_AVERAGED_STEPS[1])
    is_short = turned(model.operator.scan.angles_deg).max() <= _SHORT_ARC
    if not is_short or steps < _AVERAGED_STEPS[0] or (whole := outline(model)) is None:
        return shares
    # The last problem keeps half of the time that is left.
    limits = replace(limits, deadline=limits.deadline.share(0.5))
    voids = model.operator.comparing() @ whole - model.sinogram / attenuation
    # With one ray for each pixel, aliasing would drown the smallest singular values.
    coarse = coarse_model(replace(model, sinogram=voids, noise=model.noise / attenuation), 2)
    whole = outline(coarse)
    assert whole is not None
    error = math.hypot(coarse.noise / coarse.operator.side, _GRID_ERROR)
    search = TemplateSearch(replace(coarse, upper=whole), error, steps)
    start = (whole - shares).ravel()
    found = run_unjudged(search, coarse.problem(_SETTLED), start, limits, progress).x
    # Where the two searches agree, the first is the sharper: it keeps pores of a pixel or two.
    if np.sum(np.abs(found - start) > 0.5) < _AGREEMENT * whole.sum():
        return shares
    return np.clip(whole - found.reshape(whole.shape), 0, whole)


def two_level_problem(
    model: SliceModel, attenuation: float, limits: Limits, progress: bool
) -> tuple[SliceModel, Array]:
    """The last convex problem of the sequence, on the model's own grid, and a start for it."""
    shares = material_shares(coarse_model(model), attenuation, limits, progress)
    shares = _averaged_shares(model, attenuation, shares, limits, progress)
    plain = model.operator.comparing()
    refinement = plain.size / len(shares)
    blurred = resize(shares, plain.dims, order=3, mode="edge")
    start = np.clip((blurred - 0.5) * max(refinement / 2, 1) + 0.5, 0, 1).astype(np.float32)
    # The smooth part of what the search left unexplained stays out of this fit too.
    unexplained = fft.dct(model.sinogram - plain @ start * attenuation, norm="ortho")
    distrust = 1 - _trust(plain, refinement)
    background = fft.idct(unexplained * distrust**2, norm="ortho")
    # Pixels on an edge are partly filled, so they are not pushed either way.
    tilt = (1 - 2 * gaussian_filter(blurred, 1.0)).astype(np.float32) * min(_PUSH / refinement, 1)
    upper = np.clip(np.array(attenuation, np.float32), model.lower, model.upper)
    last = replace(model, sinogram=model.sinogram - background, upper=upper, tilt=tilt)
    return last, start * attenuation


def _trust(projector: Projector, refinement: float = 1.0) -> Array:
    """The weight of each cosine frequency of a view in the misfit."""
    bins = projector.geometry.detectors
    pixels_across = bins * projector.geometry.pitch_at_axis / projector.pixel_size / refinement
    cycles = (np.arange(bins) + 0.4) / (2 * pixels_across)
    return (cycles / np.hypot(cycles, _TRUSTED_FREQUENCY)).astype(np.float32)


@dataclass(frozen=True)
class TwoLevelSearch:
    """Accelerated proximal gradient steps, on a model of shares of material."""

    model: SliceModel
    steps: int
    revise: Revision | None = None

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        model, A, rays = self.model, problem.A, self.model.operator
        trust, denoise = _trust(rays), denoiser(problem, None)

        def pull(misfit: Array) -> Array:
            trusted = fft.dct(misfit.reshape(rays.dimsd), norm="ortho") * trust
            return A.adjoint(fft.idct(trusted, norm="ortho").ravel())

        probe = random_vector(x.size, np.float32, seed=0)
        for _ in range(12):
            probe = pull(A.forward(probe / norm(probe)))
        step = 1 / (1.15 * norm(probe))
        error = math.hypot(model.noise / rays.side, _GRID_ERROR)
        # Noisier rays call for more smoothing, and less push, than in proportion.
        caution = float(np.clip(math.sqrt(error / _CLEAN), 1, 1 / _SMOOTHING))
        weight = step * _SMOOTHING * caution * error * rays.side * rays.column_length
        ahead, data = x, model.data.ravel()
        for k in range(self.steps):
            push = max(0.0, (k / self.steps - _CONVEX_SHARE) / (1 - _CONVEX_SHARE))
            if self.revise is not None and push > 0.1 and k % _REVISION_STEPS == 0:
                data = self.revise(x.reshape(rays.dims)).astype(np.float32).ravel()
            tangent = _PUSH / caution * push * (model.upper.ravel() - 2 * x)
            misfit = A.forward(ahead) - data
            previous, x = x, denoise(ahead - step * pull(misfit) - weight * tangent, weight, 4)
            ahead = x + min(k / (k + 3), _MOMENTUM) * (x - previous)
            moved = norm(x - previous) / (norm(x) or 1.0)
            yield Iterate(x, norm(misfit), moved, is_provisional=True)
