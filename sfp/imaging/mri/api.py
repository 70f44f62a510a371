"""MRI: the image, best by the prior, whose k-space is within the noise of the samples."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from sfp.base import Array
from sfp.base.deadline import OutOfTime, need
from sfp.base.signatures import options_of
from sfp.imaging.engine.anchor import Denoising
from sfp.imaging.engine.job import Job, Options
from sfp.imaging.engine.sizing import Model, sized
from sfp.imaging.engine.solve import check_noise, solve
from sfp.imaging.mri.pose import SliceModel, conventions, framed, pose, zero_filled
from sfp.imaging.mri.scan import KSpaceScan
from sfp.imaging.mri.sense import root_sum_of_squares
from sfp.imaging.noise.model import noise_facts
from sfp.imaging.priors.planes import Units
from sfp.imaging.reconstruction import Reconstruction, stacked
from sfp.solver.loop import unfinished

_LEAST_NOISE = 1e-4  # of the peak
# Zero filling takes so long for each sample, and posing at least so many times as long. A slice
# that is filled in a `_SHORT` time is always posed.
_SECONDS_TO_FILL, _FILLINGS_TO_POSE, _SHORT = 1.5e-8, 10, 1e-3
_STEERED = 0.5  # tuned on the simulated heads and the phantom of the benchmarks


@options_of(Options)
def mri(
    kspace: ArrayLike | KSpaceScan,
    mask: ArrayLike | None = None,
    coils: ArrayLike | None = None,
    *,
    centered: bool | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct Cartesian k-space. The result is a complex image, or a stack of them.

    The Fourier transform is orthonormal. With estimated maps, the image's magnitude is the root
    sum of squares of the coils' images, and its smooth phase has gone into the maps.

    Args:
        kspace: (rows, columns), (coils, rows, columns) or (rows, columns, coils); several slices
            as (slices, coils, rows, columns); or what `sfp.io.read_kspace` returns.
        mask: non-zero where a sample was measured; by default, wherever k-space is not 0.
        coils: sensitivity maps of the shape of `kspace`, or two sets of them along a first axis;
            estimated from its centre by default.
        centered: whether frequency 0 is in the middle of the array; detected by default.
        noise: the root mean square of a sample's complex noise; estimated by default.
        **options

    Examples:
        >>> kspace = np.fft.fft2(np.pad(np.ones((16, 16)), 16), norm="ortho")
        >>> sampled = np.random.default_rng(0).random((48, 48)) < 0.7
        >>> sfp.imaging.mri(kspace, sampled, centered=False).status
        'solved'
    """
    job, scan = Job.given(**options), KSpaceScan.of(kspace).given(mask, coils)
    noise = options.get("noise")
    origins, strongest, parts = conventions(scan, centered), scan.strongest(), {}
    waiting, deadline = np.flatnonzero(~scan.blank()).tolist(), job.limits.deadline
    for done, index in enumerate(waiting):
        # Each slice leaves the time for zero filling to itself and to all that follow.
        filling = _SECONDS_TO_FILL * scan.kspace[index].size
        limits = replace(job.limits, deadline=deadline.sooner((len(waiting) - done) * filling))
        try:
            with limits.deadline.in_force() if filling > _SHORT else nullcontext():
                need(_FILLINGS_TO_POSE * filling)
                model = pose(scan, index, *origins)
        except OutOfTime:
            parts[index] = _unsolved(scan, index, origins, job)
            continue
        parts[index] = _solved(model, replace(job, limits=limits), noise)
        if index == strongest:
            misfit = parts[index].estimates["allowed_misfit"]
            check_noise(noise, misfit, _LEAST_NOISE * model.measured.scale, model.A.shape[0])
    if len(scan.kspace) == 1:
        return parts[0]
    return _stack(parts, len(scan.kspace), strongest)


def _unsolved(scan: KSpaceScan, index: int, origins: tuple[bool, bool], job: Job) -> Reconstruction:
    image, sampled = zero_filled(scan, index, *origins)
    estimates: dict[str, Any] = {"noise": math.nan, "allowed_misfit": math.nan}
    estimates |= {"prior": job.prior_name, **noise_facts(0, 0, False), "centered": origins[0]}
    estimates |= {"coils": scan.kspace.shape[1], "map_sets": 0, "undersampling": 1 / sampled}
    result = unfinished(image.astype(complex).ravel(), job.limits.deadline)
    return Reconstruction(result.x.reshape(image.shape), (result,), estimates, image.copy)


def _stack(parts: dict[int, Reconstruction], count: int, strongest: int) -> Reconstruction:
    """The slices in their places, with zeros for those that had no samples."""
    made = stacked(list(parts.values()))

    def with_blanks(images: Array) -> Array:
        every = np.zeros((count, *images.shape[1:]), images.dtype)
        every[list(parts)] = images
        return every

    estimates = {**parts[strongest].estimates, "slices": count}
    estimates["outliers"] = sum(part.estimates["outliers"] for part in parts.values())
    estimates["map_sets"] = max(part.estimates["map_sets"] for part in parts.values())
    image = with_blanks(made.image)
    return Reconstruction(image, made.results, estimates, lambda: with_blanks(made.baseline()))


def _solved(model: SliceModel, job: Job, noise: float | None) -> Reconstruction:
    A, data, measured = model.A, model.data, model.measured
    units, root = Units(0.0, measured.scale), math.sqrt(data.size)
    grid = np.ones(A.dimsd, bool)
    problem = Model(A=A, data=data, noise=units.noise(noise), steered=_STEERED, grid=grid)
    posed, fit, deviation, outliers, is_correlated = sized(problem, job)
    answer = solve(replace(posed, denoising=Denoising(scale=measured.scale / model.gain)), job)
    result = units.result(answer.result, answer.goal)
    result = replace(result, x=result.x / model.gain)
    estimates: dict[str, Any] = {
        "prior": job.prior_name,
        "noise": deviation * measured.scale if noise is None else noise,
        "allowed_misfit": answer.radius / root * measured.scale,
        **noise_facts(0, outliers, is_correlated),
        "coils": len(measured.values),
        "map_sets": A.dims[0],
        "centered": measured.centered,
        "undersampling": 1 / float(measured.sampled.mean()),
    }
    if noise is None:  # Cross-validation's error for one sample that is left out.
        estimates["held_out_error"] = fit.misfit / (1 - fit.freedom) / root / _outer_size(model)
    frame = measured.sampled.shape, model.grid, model.size

    def baseline() -> Array:
        images = framed(scipy.fft.ifft2(measured.values, norm="ortho"), *frame)
        return root_sum_of_squares(images) * np.float64(measured.scale)

    return Reconstruction(model.image(result.x), (result,), estimates, baseline)


def _outer_size(model: SliceModel) -> float:
    """The root mean square of the samples, without the 15% that are nearest to the centre."""
    frequency = np.hypot.outer(*map(scipy.fft.fftfreq, model.sampled.shape))
    outer = model.sampled & (frequency >= np.quantile(frequency[model.sampled], 0.15))
    return float(np.sqrt(np.mean(abs(model.values[:, outer]) ** 2))) or 1.0


def report_panels(
    made: Reconstruction, scan: KSpaceScan, centered: bool | None
) -> dict[str, Array]:
    """The samples, the baseline, the result and the residual of the strongest slice."""
    index = scan.strongest()
    model = pose(scan, index, *conventions(scan, centered))
    result = made.results[np.count_nonzero(~scan.blank()[:index])]
    sizes = root_sum_of_squares(model.measured.values)
    shown = np.maximum(sizes, sizes[sizes > 0].min()).astype(float) * model.measured.scale
    one, place = (index, f", slice {index} of the stack") if made.image.ndim == 3 else (..., "")
    panels = {
        "Input: log₁₀ of the magnitude of k-space": scipy.fft.fftshift(np.log10(shown)),
        "Baseline: zero filling": made.baseline()[one],
        f"Result{place}": made.image[one],
    }
    if math.isfinite(result.residual):  # A slice that was only filled has no model.
        panels["Residual, transformed to the image"] = model.residual(result.x)
    return panels
