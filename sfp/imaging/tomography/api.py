"""CT as a split feasibility problem: bounds on the image, and a ball around the sinogram.

A slice passes once through each stage: prepare, calibrate, pose, solve and review.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.base.compiling import compilations
from sfp.base.signatures import options_of
from sfp.base.threads import serial_blas
from sfp.imaging.reconstruction import Reconstruction, stacked
from sfp.imaging.tomography.align.alignment import aligned, find_alignment
from sfp.imaging.tomography.calibrate.calibration import calibrate_sample, calibrate_slice, centered
from sfp.imaging.tomography.calibrate.material import material_threshold
from sfp.imaging.tomography.calibrate.record import CalibratedSlice, Calibration
from sfp.imaging.tomography.calibrate.sample import read_sample
from sfp.imaging.tomography.findings import findings, noting_warnings
from sfp.imaging.tomography.pose import SliceModel, pose
from sfp.imaging.tomography.prepare.sinogram import Sinogram, prepare
from sfp.imaging.tomography.quick_look import back_project, check_method, quick_look
from sfp.imaging.tomography.review.fit import Fit, examine
from sfp.imaging.tomography.review.review import Review
from sfp.imaging.tomography.selection import with_views_expanded
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices, SlicesInMemory, read_in_blocks
from sfp.imaging.tomography.solve.slice import solve_slice
from sfp.imaging.tomography.solve.two_level import two_level_problem
from sfp.imaging.tomography.volume.roll import with_roll
from sfp.imaging.tomography.volume.slabs import VolumeScan, is_volume, rows_merged, slice_count
from sfp.imaging.tomography.volume.stages import calibrate_volume, look_at, reconstruct_slab
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry
from sfp.solver.loop import Limits


class ExaminedSlice(NamedTuple):
    """`fit` is None if the solve was stopped too soon to tell."""

    reconstruction: Reconstruction
    fit: Fit | None


@options_of(Settings)
def ct(
    sinogram: ArrayLike, geometry: Geometry | ConeBeam, *, progress: bool = False, **options: Any
) -> Reconstruction:
    """Reconstruct the image of least total variation, or least norm, that fits a scan.

    Args:
        sinogram: line integrals, as (views, bins) or (slices, views, bins). NaN marks a lost
            sample. `sfp.imaging.line_integrals` makes them from raw counts.
        geometry: a `ParallelBeam`, `FanBeam` or `ConeBeam` for the whole sinogram. If its
            `center` is None, the rotation centre is found. The slices of a cone beam's sinogram
            are the detector's rows, and the volume is solved as a whole.
        **options
        progress: whether a long solve shows a bar on standard error.

    Returns:
        A `Reconstruction` whose float32 image is (size, size) or (slices, size, size), centred
        on the rotation axis. `estimates["center"]` is in the input's zero-based bins. Among the
        other estimates, "misfit" is that of a merged sample in the worst slice, and
        "misfit_noise" the noise to set beside it; "outliers" counts the samples that were
        left out as such; "mended" and "warnings" are tuples of texts.

    Examples:
        >>> geometry = sfp.imaging.ParallelBeam(np.arange(0, 180, 9), 48)
        >>> square = np.pad(np.ones((16, 16)), 16)
        >>> found = sfp.imaging.ct(sfp.imaging.XRay(geometry, 48) @ square, geometry)
        >>> found.status, np.allclose(found.image, square, atol=0.1)
        ('solved', True)
    """
    settings = Settings(**options)
    limits = settings.limits
    scan: Slices = SlicesInMemory.of(sinogram, geometry)
    check_method(options)
    settings = with_views_expanded(settings, geometry.views)
    with compilations.announced(progress), noting_warnings() as warned:
        # What is solved in one piece has one deadline, and its trial fits get a part of it.
        is_whole = len(scan) == 1 or is_volume(scan, settings)
        trials = limits.deadline.seconds / (3 if is_whole else 1)
        rows = range(slice_count(scan, settings))
        record = calibrate(scan, rows, replace(settings, time_limit=settings.time_limit and trials))
        scan = aligned(scan, record.shared.alignment, settings)
        review = Review(scan, settings, record.shared)
        is_solved_alone = len(scan) == 1 and settings.method != "fbp"
        model = pose(record, settings) if is_solved_alone else None
        del record  # It holds two copies of the sinogram.
        if model is not None:
            found, fit = _reconstruct(model, review.shared, settings, limits, progress)
            review.add(0, fit)
            outliers = model.outliers
            found, fits = found if np.ndim(sinogram) == 2 else stacked([found]), [fit]
        elif is_volume(scan, settings):
            found, fits = _reconstruct_volume(review, limits, progress)
            outliers = found.estimates["outliers"]
        else:
            slices, fits = _reconstruct_stack(scan, review, progress)
            outliers = sum(each.estimates["outliers"] for each in slices)
            found = slices[0] if np.ndim(sinogram) == 2 else stacked(slices)
    # A lone slice estimates some things for itself.
    estimates = found.estimates if len(scan) == 1 else review.shared.estimates
    told = findings(fits, warned + review.warnings, outliers)
    return replace(found, estimates={**estimates, **told})


@serial_blas()
def calibrate(scan: Slices, rows: Sequence[int], settings: Settings) -> CalibratedSlice:
    """Estimate what a scan's slices share from a few. `rows` are the slices that are wanted."""
    scan = aligned(scan, alignment := find_alignment(scan, settings), settings)
    sample = read_sample(scan, [row * rows_merged(scan, settings) for row in rows])
    refine_axis = partial(with_roll, scan, settings)
    record = calibrate_sample(sample, scan.geometry, len(scan), settings, refine_axis, alignment)
    shared = record.shared
    if settings.method == "fbp" and settings.segment:
        image = back_project(record.shadow.sinogram, record.projector.scan, settings, shared)
        shared = replace(shared, threshold=material_threshold(image))
    if is_volume(scan, settings):
        shared = calibrate_volume(VolumeScan(scan, settings, shared), rows)
    return replace(record, shared=shared)


def prepare_slice(
    sinogram: Array, row: int, geometry: Geometry, settings: Settings, shared: Calibration
) -> Sinogram:
    """The views that are used of one (views, bins) slice, and their geometry with its centre."""
    prepared = prepare(sinogram, geometry, settings, shared.exposures)
    return centered(prepared, shared.center_of(row), settings)


def pose_slice(
    sinogram: Array, row: int, geometry: Geometry, settings: Settings, shared: Calibration
) -> SliceModel:
    """The model of one (views, bins) slice, which depends on the arguments and nothing else."""
    prepared = prepare_slice(sinogram, row, geometry, settings, shared)
    return pose(calibrate_slice(prepared, settings, shared), settings)


def reconstruct_slice(
    sinogram: Array,
    row: int,
    geometry: Geometry,
    settings: Settings,
    shared: Calibration,
    progress: bool = False,
    limits: Limits | None = None,
) -> ExaminedSlice:
    if settings.method == "fbp":
        prepared = prepare_slice(sinogram, row, geometry, settings, shared)
        return ExaminedSlice(quick_look(prepared, settings, shared), None)
    limits = limits or settings.limits
    model = pose_slice(sinogram, row, geometry, settings, shared)
    return _reconstruct(model, shared, settings, limits, progress)


def _reconstruct_volume(
    review: Review, limits: Limits, progress: bool
) -> tuple[Reconstruction, list[Fit | None]]:
    review.sample()
    volume = VolumeScan(review.scan, review.settings, review.shared)
    every, images, outliers = range(len(volume)), [], 0
    result, slices, fit = reconstruct_slab(volume, volume.slab(every), limits, progress)
    for index, part in slices.items():
        if isinstance(part, InputError):
            raise InputError(f"Slice {index}: {part}")
        images.append(part.image)
        outliers += part.outliers
    review.add(len(volume) // 2, fit)
    baseline = partial(look_at, volume, every)
    estimates = review.shared.estimates | {"outliers": outliers}
    return Reconstruction(np.stack(images), (result,), estimates, baseline), [fit]


def _reconstruct_stack(
    scan: Slices, review: Review, progress: bool
) -> tuple[list[Reconstruction], list[Fit | None]]:
    review.sample()
    # After Ctrl-C the remaining slices are only back-projected.
    slices, fits, interrupted = [], [], threading.Event()
    settings, shared = review.settings, review.shared
    for row, sinogram in read_in_blocks(scan, range(len(scan))):
        limits = settings.limits
        limits = replace(limits, deadline=replace(limits.deadline, interrupted=interrupted))
        try:
            if isinstance(sinogram, InputError):
                raise sinogram
            found, fit = reconstruct_slice(
                sinogram, row, scan.geometry, settings, shared, progress, limits
            )
        except InputError as error:
            raise InputError(f"Slice {row}: {error}") from None
        slices.append(found)
        fits.append(fit)
        review.add(row, fit)
    return slices, fits


@serial_blas()
def _reconstruct(
    model: SliceModel, shared: Calibration, settings: Settings, limits: Limits, progress: bool
) -> ExaminedSlice:
    start = classical = model.back_projection()
    if (material := shared.material) is not None:
        model, start = two_level_problem(model, material.attenuation, limits, progress)
    solved = solve_slice(model, start, settings, shared.tolerance, limits, progress)
    fit = (
        None
        if solved.misfit is None
        else examine(model.data, solved.residual, model.noise, model.grain)
    )
    margin = (model.operator.size - shared.size) // 2
    shown = (slice(margin, margin + shared.size),) * 2
    image = solved.result.x.reshape(classical.shape)[shown].copy()
    if shared.tolerance is None:
        shared = replace(shared, tolerance=solved.tolerance)
    if settings.segment:
        threshold = material_threshold(image) if shared.threshold is None else shared.threshold
        image, shared = (image > threshold).astype(np.uint8), replace(shared, threshold=threshold)
    estimates = shared.estimates | {"outliers": model.outliers}
    found = Reconstruction(image, (solved.result,), estimates, classical[shown].copy)
    return ExaminedSlice(found, fit)


def data_residual(
    sinogram: Array,
    row: int,
    geometry: Geometry,
    settings: Settings,
    shared: Calibration,
    reconstruction: Reconstruction,
) -> Array:
    """What a reconstructed slice leaves unexplained of its chosen views and merged bins."""
    model = pose_slice(sinogram, row, geometry, settings, shared)
    plain = model.operator.comparing()
    return model.sinogram - plain @ reconstruction.result.x.reshape(plain.dims)
