"""The second stage: what all slices share is estimated from a few, and the rest from each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import listed
from sfp.imaging.tomography.calibrate.axis import find_axis
from sfp.imaging.tomography.calibrate.broad_stripes import broad_stripes
from sfp.imaging.tomography.calibrate.center import is_whole_turn
from sfp.imaging.tomography.calibrate.hardening import with_hardening
from sfp.imaging.tomography.calibrate.material import estimate_material, material_threshold
from sfp.imaging.tomography.calibrate.record import Alignment, CalibratedSlice, Calibration
from sfp.imaging.tomography.calibrate.shadow import Shadow, starved_beam
from sfp.imaging.tomography.calibrate.support import find_support, fit_disc, half_width_needed
from sfp.imaging.tomography.coarse import CoarseScan, is_far_better
from sfp.imaging.tomography.pose import pose
from sfp.imaging.tomography.prepare.angles import check_degrees
from sfp.imaging.tomography.prepare.counts import looks_like_counts
from sfp.imaging.tomography.prepare.sinogram import Exposures, Sinogram, find_exposures, prepare
from sfp.imaging.tomography.projector import Projector
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.solve.pilot import FEW_STEPS, tolerance_shown, trial_fit
from sfp.imaging.xray.geometry import FanBeam, Geometry

LARGEST_SIZE = 16384


def calibrate_sample(
    sample: Mapping[int, Array],
    geometry: Geometry,
    slices: int,
    settings: Settings,
    refine_axis: Callable[[Calibration], Calibration] = lambda shared: shared,
    alignment: Alignment | None = None,
) -> CalibratedSlice:
    """The record of the sample's thickest slice, with the numbers that all slices will share."""
    check_degrees(sample, geometry, settings)
    prepared = {row: prepare(values, geometry, settings) for row, values in sample.items()}
    # Misfit grows with thickness, so the thickest slice sets what all are allowed.
    row = max(prepared, key=lambda row: prepared[row].values.sum())
    if looks_like_counts(prepared[row].values):
        raise InputError(
            "The sinogram looks like raw counts, since its edges are brighter than the object. "
            "Give the flat fields or --transmission; in Python, pass it through "
            "sfp.imaging.line_integrals first."
        )
    exposures, mended = find_exposures(list(prepared.values()), geometry, settings)
    if exposures.levels and _fits_better_unlevelled(prepared[row], exposures, settings):
        exposures, mended = exposures._replace(levels=()), mended[:-1]
    prepared = {row: exposures.applied(sinogram) for row, sinogram in prepared.items()}
    values, geometry = prepared[row].values, prepared[row].geometry
    shadow = Shadow.of(values) if settings.noise is None else Shadow(values, settings.noise)
    likely = alignment.center if alignment else None
    shared = Calibration(
        0.0,
        float(shadow.noise),
        *_grid(geometry, settings, alignment.added_bins[1] if alignment else 0),
        alignment=alignment,
        left_out_views=exposures.left_out,
        beam_levels=exposures.levels,
        broad_noise=shadow.noise * shadow.grain if shadow.grain > 1 else None,
    )
    shared = replace(shared, **find_axis(prepared, shadow, slices, settings, likely))
    sinogram = centered(prepared[row], shared.center_of(row), settings)
    if sinogram.values is not values:  # Broad stripes were removed, and they mislead the search.
        for other, each in prepared.items():
            found = sinogram if other == row else centered(each, shared.center_of(other), settings)
            prepared[other] = each._replace(values=found.values)
        shadow = replace(shadow, sinogram=sinogram.values)
        shared = replace(shared, **find_axis(prepared, shadow, slices, settings, likely))
        sinogram = centered(prepared[row]._replace(values=values), shared.center_of(row), settings)
        shadow = replace(shadow, sinogram=sinogram.values)
    shared = refine_axis(shared)
    mended = [*(alignment.notes if alignment else ()), *mended, *sinogram.mended]
    shared = _with_mends(replace(shared, mended=tuple(mended)), sinogram, settings)
    shared = with_hardening(shared, sinogram, settings)
    record = _record(shadow, sinogram, settings, shared)
    return replace(record, shared=_with_levels(record, settings, is_lone=slices == 1))


def _fits_better_unlevelled(sinogram: Sinogram, exposures: Exposures, settings: Settings) -> bool:
    """A part of the object may have passed for air."""
    versions = (each.applied(sinogram) for each in (exposures._replace(levels=()), exposures))
    left, levelled = (
        CoarseScan(v.values, v.geometry).loose_fit(settings.bounds[0]) for v in versions
    )
    return is_far_better(left, levelled)


def calibrate_slice(sinogram: Sinogram, settings: Settings, shared: Calibration) -> CalibratedSlice:
    """The record of any `centered` slice, once the shared numbers are known."""
    return _record(Shadow(sinogram.values, shared.noise), sinogram, settings, shared)


def centered(sinogram: Sinogram, center: float, settings: Settings) -> Sinogram:
    """With its axis, by which broad stripes are told from round parts of the object."""
    sinogram = sinogram._replace(geometry=replace(sinogram.geometry, center=center))
    if not settings.suppress_rings:
        return sinogram
    stripes = broad_stripes(sinogram.values, sinogram.geometry, settings.bounds[0])
    if not stripes.any():
        return sinogram
    strong = np.abs(stripes) > 0.25 * np.abs(stripes).max()
    note = f"removed broad stripes from {listed('bin', np.flatnonzero(strong))}"
    return sinogram._replace(values=sinogram.values - stripes, mended=(*sinogram.mended, note))


def _with_mends(shared: Calibration, sinogram: Sinogram, settings: Settings) -> Calibration:
    """Make room for half acquisition and weight starved rays; and say so."""
    geometry, notes = sinogram.geometry, []
    if shared.lean is not None and shared.center_slice is not None:
        first, last = shared.center_of(0), shared.center_of(2 * shared.center_slice)
        notes.append(f"followed an axis that leans from bin {first:.1f} to {last:.1f}")
    # Over a whole turn, the far side of the detector sweeps a circle wider than the detector.
    offset = abs(shared.center - (geometry.detectors - 1) / 2)
    is_half = offset >= geometry.detectors / 6 and is_whole_turn(geometry)
    if is_half and settings.size is None and settings.mends("half"):
        size = shared.size + 2 * round(offset * geometry.pitch_at_axis / shared.pixel_size)
        shared = replace(shared, size=size)
        notes.append(f"widened the image to {size} pixels, for an axis near the detector's end")
    is_left_open = settings.method != "fbp" and settings.counts is None and settings.noise is None
    if is_left_open and settings.mends("starved") and (counts := starved_beam(sinogram.values)):
        shared = replace(shared, counts=counts)
        notes.append(f"weighted the rays, many of which got few of about {counts:g} photons")
    return replace(shared, mended=(*shared.mended, *notes))


def _record(
    shadow: Shadow, sinogram: Sinogram, settings: Settings, shared: Calibration
) -> CalibratedSlice:
    size, geometry = shared.grid or shared.size, sinogram.geometry
    if shared.grid is None and (settings.support is None or isinstance(settings.support, str)):
        offered = size * shared.pixel_size / 2
        needed = half_width_needed(shadow, geometry, offered)
        if isinstance(geometry, FanBeam):
            needed = min(needed, 0.68 * geometry.source_origin)
        size += 2 * max(0, math.ceil((needed - offered) / shared.pixel_size))
    if size > LARGEST_SIZE:
        raise InputError(
            f"The grid would be {size} pixels across, and the limit is {LARGEST_SIZE}. "
            "Use larger pixels, a smaller size or more binning."
        )
    projector = Projector(geometry, settings.bin, size, shared.pixel_size)
    support = find_support(shadow, projector, settings)
    return CalibratedSlice(shared, shadow, projector, *support, sinogram.lost, sinogram.outliers)


def _grid(geometry: Geometry, settings: Settings, added: int) -> tuple[int, float]:
    """The size and the pixel size, which by default span the detector less any `added` bins."""
    if settings.bin > geometry.detectors // 2:
        raise InputError(f"Merging {settings.bin} of {geometry.detectors} bins leaves too few.")
    bins, pitch = (
        (geometry.detectors - added) // settings.bin,
        geometry.pitch_at_axis * settings.bin,
    )
    pixel_size = settings.pixel_size or pitch
    size = settings.size or max(1, round(bins * pitch / pixel_size))
    return int(size), float(pixel_size)


def _with_levels(record: CalibratedSlice, settings: Settings, is_lone: bool) -> Calibration:
    """Add what takes a trial reconstruction to find."""
    found, limits = record.shared, settings.limits
    if settings.single_material:
        disc = record.disc or fit_disc(record.shadow, record.projector.scan)
        material = estimate_material(pose(record, settings), disc, limits)
        found = replace(found, **material._asdict(), threshold=material.attenuation / 2)
    elif not is_lone and settings.method != "fbp" and (settings.noise is None or settings.segment):
        image, misfit = trial_fit(model := pose(record, settings), FEW_STEPS, limits)
        threshold = material_threshold(image) if settings.segment else None
        tolerance = tolerance_shown(model, misfit) if settings.noise is None else None
        found = replace(found, tolerance=tolerance, threshold=threshold)
    if limits.deadline.interrupted.is_set():
        raise KeyboardInterrupt
    return found
