"""A slab passes through the stages that a slice does, and is then cut into its slices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sfp.base import Array, InputError, norm
from sfp.base.threads import serial_blas
from sfp.imaging.tomography.calibrate.calibration import calibrate_slice
from sfp.imaging.tomography.calibrate.record import CalibratedSlice, Calibration
from sfp.imaging.tomography.calibrate.sample import candidates
from sfp.imaging.tomography.calibrate.shadow import noise_level
from sfp.imaging.tomography.pose import SliceModel, pose_rays
from sfp.imaging.tomography.prepare.sinogram import Sinogram
from sfp.imaging.tomography.quick_look import back_project, computed, feldkamp
from sfp.imaging.tomography.review.fit import Fit, examine
from sfp.imaging.tomography.solve.pilot import FEW_STEPS, tolerance_shown, trial_fit
from sfp.imaging.tomography.solve.slice import solve_slice
from sfp.imaging.tomography.volume.rows import Rows, read_rows
from sfp.imaging.tomography.volume.slabs import Slab, VolumeScan
from sfp.imaging.tomography.volume.surround import without_surround
from sfp.solver.loop import Limits
from sfp.solver.result import Result

# The broad spectrum and the scatter of a laboratory's beam leave more unexplained than is usual.
_LENIENCE = 1.5


class SlabSlice(NamedTuple):
    """With the `sinogram` of the row that is level with it, and what is unexplained of that."""

    image: Array
    sinogram: Array
    residual: Array | None
    outliers: int = 0


class _Posed(NamedTuple):
    """`data` has the rows that are level with the kept slices, as they were measured."""

    model: SliceModel
    data: dict[int, Array]
    failures: dict[int, str]
    outliers: dict[int, int]


class SolvedSlab(NamedTuple):
    """`slices` has each kept slice, or the reason why it failed."""

    result: Result
    slices: dict[int, SlabSlice | InputError]
    fit: Fit | None


@serial_blas()
def calibrate_volume(volume: VolumeScan, wanted: Sequence[int]) -> Calibration:
    """Add what slabs must share to agree with each other: the grid, and the tolerance."""
    shared, settings = replace(volume.shared, tolerance=None), volume.settings
    if settings.method == "fbp":
        return shared
    rows = sorted(candidates(len(volume), range(len(volume))))
    try:
        sample = read_rows(volume, rows).values
    except InputError:
        sample = read_rows(volume, rows := sorted(candidates(len(volume), wanted))).values
    record, geometry = _envelope(volume, sample), volume.geometry
    half_width = max(geometry.axis, geometry.detectors - 1 - geometry.axis) * geometry.pitch_at_axis
    reach = None if record.shadow.air is None else half_width
    shared = replace(shared, grid=record.projector.size, reach=reach)
    if settings.noise is not None:
        return shared
    # Misfit grows with thickness, and a slab is thinnest in the middle plane.
    middle = len(volume) / 2 if volume.cone is None else volume.cone.middle_row / volume.merged
    masses = np.abs(sample).sum(axis=(1, 2))
    thick = [row for row, mass in zip(rows, masses, strict=True) if mass >= 0.7 * masses.max()]
    slab = replace(volume, shared=shared).slab([min(thick, key=lambda row: abs(row - middle))])
    # Between neighbouring rows, the object's own fine detail cancels better than between views.
    read = read_rows(volume, slab.rows)
    frames = read.values[:, :: geometry.views // 16 + 1].swapaxes(0, 1)
    noise = noise_level(frames.reshape(-1, geometry.detectors)) * volume.merged**0.5
    shared = shared if shared.broad_noise else replace(shared, noise=min(shared.noise, noise))
    volume, limits = replace(volume, shared=shared), settings.limits
    model = _posed(volume, slab, read).model
    start = model.back_projection()
    misfit = trial_fit(model := without_surround(model, slab, limits), FEW_STEPS, limits, start)[1]
    if limits.deadline.interrupted.is_set():
        raise KeyboardInterrupt
    return replace(shared, tolerance=tolerance_shown(model, misfit))


@serial_blas()
def reconstruct_slab(
    volume: VolumeScan, slab: Slab, limits: Limits | None = None, progress: bool = False
) -> SolvedSlab:
    settings, shared, fit, residuals = volume.settings, volume.shared, None, {}
    if settings.method == "fbp":
        images, data, failures, outliers = _back_projected(volume, slab)
        result = computed(images)
    else:
        limits = limits or settings.limits
        model, data, failures, outliers = _posed(volume, slab, read_rows(volume, slab.rows))
        starts = [model.back_projection()]  # Handed over, so that the solve can free it.
        model = without_surround(model, slab, limits)
        solved = solve_slice(model, starts.pop(), settings, shared.tolerance, limits, progress)
        result, images = solved.result, solved.result.x.reshape(model.operator.dims)
        residuals = {index: solved.residual[index - slab.rows.start] for index in data}
        fit = None if solved.misfit is None else _typical_fit(data, residuals, model)
    margin = (volume.grid - shared.size) // 2
    shown, slices = (slice(margin, margin + shared.size),) * 2, dict[int, SlabSlice | InputError]()
    for index in slab.kept:
        image = images[index - slab.solved.start][shown]
        image = (image > shared.threshold).astype(np.uint8) if settings.segment else image
        part = SlabSlice(image, data[index], residuals.get(index), outliers[index])
        slices[index] = InputError(failures[index]) if index in failures else part
    return SolvedSlab(result, slices, fit)


def _typical_fit(data: dict[int, Array], residuals: dict[int, Array], model: SliceModel) -> Fit:
    """A few rows of air, or of the stage, say nothing about how the scan was described."""
    fits = [examine(data[k], residuals[k], model.noise, model.grain) for k in data]
    misfits, _, suspicions = np.transpose(fits)
    order = np.argsort(suspicions)
    shares = np.cumsum(np.array([norm(row) ** 2 for row in data.values()])[order])
    suspicion = suspicions[order[np.searchsorted(shares, shares[-1] / 2)]]
    return Fit(float(np.sqrt(np.mean(misfits**2))), model.noise, float(suspicion) / _LENIENCE)


def look_at(volume: VolumeScan, slices: Sequence[int]) -> Array:
    """The classical picture of a run of slices."""
    volume = replace(volume, settings=replace(volume.settings, method="fbp"))
    return _back_projected(volume, volume.slab(slices))[0]


def _back_projected(
    volume: VolumeScan, slab: Slab
) -> tuple[Array, dict[int, Array], dict[int, str], dict[int, int]]:
    values, _, failures, outliers = read_rows(volume, slab.rows)
    settings, shared = volume.settings, volume.shared
    if volume.cone is None:
        scans = (replace(volume.geometry, center=shared.center_of(row)) for row in slab.rows)
        rows = zip(values, scans, strict=True)
        images = np.stack([back_project(*row, settings, shared) for row in rows])
    else:
        rays = volume.projector(slab.rows, slab.solved)
        images = feldkamp(values, rays.scan, rays.slices, settings, shared)
    return images, _level_rows(values, slab), failures, outliers


def _posed(volume: VolumeScan, slab: Slab, read: Rows) -> _Posed:
    values, is_lost, failures, outliers = read
    projector, material = volume.projector(slab.rows, slab.solved), volume.shared.material
    model = pose_rays(values, projector, _envelope(volume, values), volume.settings, volume.merged)
    if material is not None:
        upper = np.clip(np.array(material.attenuation, np.float32), model.lower, model.upper)
        model = replace(model, upper=upper)
    if is_lost.any():
        weights = model.operator.weights * ~is_lost[:, None, None]
        model = replace(model, operator=model.operator.comparing(weights, model.operator.stripes))
    return _Posed(model, _level_rows(model.data, slab), failures, outliers)


def _level_rows(rows: Array, slab: Slab) -> dict[int, Array]:
    return {index: rows[index - slab.rows.start].copy() for index in slab.kept}


def _envelope(volume: VolumeScan, rows: Array) -> CalibratedSlice:
    """The record of a slice whose shadow covers those of all these rows."""
    views = np.arange(volume.geometry.views)
    sinogram = Sinogram(rows.max(axis=0), volume.geometry, views)
    return calibrate_slice(sinogram, volume.settings, volume.shared)
