"""What is done to the projections before any slice is looked at, and how that is found."""

import math
import warnings
from dataclasses import replace

import numpy as np
from scipy import fft

from sfp.base import Array
from sfp.imaging.tomography.align.center_row import believed_row, find_center_row
from sfp.imaging.tomography.align.matching import FEWEST_ROWS, SURE
from sfp.imaging.tomography.align.resampling import Arc, Motion, Resampled
from sfp.imaging.tomography.align.search import best_match, first_match, sway
from sfp.imaging.tomography.align.thumbnails import Thumbnails
from sfp.imaging.tomography.calibrate.center import find_center
from sfp.imaging.tomography.calibrate.record import Alignment
from sfp.imaging.tomography.calibrate.sample import read_sample
from sfp.imaging.tomography.calibrate.shadow import Shadow
from sfp.imaging.tomography.prepare.beam import TO_DEVIATION
from sfp.imaging.tomography.prepare.sinogram import prepare
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices
from sfp.imaging.tomography.volume.slabs import is_volume
from sfp.imaging.xray.geometry import ParallelBeam

# Thumbnails are at most so large. Their shifts are good to about a fiftieth of a pixel.
_MOST_BINS, _MOST_ROWS, _MOST_SAMPLES = 512, 32, 2**23
_FEWEST_BINS, _FEWEST_VIEWS = 16, 6
# These were set on simulated steady scans, whose estimates stay below them.
_LEAST_SHIFT, _LEAST_LEAN = 0.06, 0.25  # bins, and bins at the ends
_IF_CUT_OFF = 2.5  # times as much, for an object that is wider than the detector
_FALSE_DRIFT = 0.02  # of the detector's width, which such an object can seem to drift by
_STANDS_OUT = 4  # deviations
_BETTER = 0.8


def aligned(scan: Slices, found: Alignment | None, settings: Settings) -> Slices:
    """The scan as a steady, flat detector would have seen it."""
    if found is None:
        return scan
    if scan.cone is not None and found.center_row is not None:
        scan = Resampled(scan, scan.geometry, replace(scan.cone, center_row=found.center_row))
    if found.arc_center is not None:
        scan = flattened(scan, found.arc_center)
    if found.center is None:
        return scan
    shifts, pivot = (
        (np.array(found.across), np.array(found.along or [0.0])),
        (_pivot(scan), found.center),
    )
    motion = Motion(*shifts, found.shear, found.tilt, pivot)
    # The rows of a slab must all have the same views.
    return Resampled(scan, scan.geometry, scan.cone, motion, is_volume(scan, settings))


def flattened(scan: Slices, center: float) -> Resampled:
    arc = Arc.of(scan.geometry, center, scan.cone)
    shape = len(scan), arc.flat.detectors
    cone = scan.cone and replace(scan.cone, shape=shape, center=arc.flat.center)
    return Resampled(scan, arc.flat, cone, arc, repeated=True)


def _pivot(scan: Slices) -> float:
    return (len(scan) - 1) / 2 if scan.cone is None else scan.cone.middle_row


def find_alignment(scan: Slices, settings: Settings) -> Alignment | None:
    """None if the scan is to be read as it stands."""
    found = Alignment()
    if settings.curved:
        center = _arc_center(scan, settings)
        flat = Arc.of(scan.geometry, center, scan.cone).flat
        added = round(flat.axis - center), flat.detectors - scan.geometry.detectors
        found = replace(found, arc_center=center, added_bins=added)
    flat_scan, views = aligned(scan, found, settings), settings.chosen_views(scan.geometry.views)
    is_enough = scan.geometry.detectors >= _FEWEST_BINS and views.size >= _FEWEST_VIEWS
    if settings.align:
        none = (0.0,) * scan.geometry.views
        found = replace(found, across=none, along=none * (len(scan) > 1))
        if is_enough:
            is_centered = scan.geometry.center is not None
            return _with_motion(found, flat_scan, views, settings, is_centered)
        warnings.warn(
            f"The views were not aligned: that takes {_FEWEST_VIEWS} views of {_FEWEST_BINS} bins.",
            stacklevel=2,
        )
    elif scan.cone is not None and is_enough and settings.mends("lean"):
        found = replace(found, center_row=find_center_row(flat_scan, views, settings))
    return None if found == Alignment() else found


def _arc_center(scan: Slices, settings: Settings) -> float:
    """The flat detector is laid about the centre, which only it can show. So they take turns."""
    center = scan.geometry.axis
    for _ in range(0 if scan.geometry.center is not None else 3):
        flat = flattened(scan, center)
        geometry = replace(flat.geometry, center=None)
        sample = [prepare(each, geometry, settings) for each in read_sample(flat, [0]).values()]
        thickest = max(sample, key=lambda each: each.values.sum())
        step = find_center(Shadow.of(thickest.values), thickest.geometry) - flat.geometry.axis
        center = round(center + step, 3)
        if abs(step) < 0.1:
            break
    return center


def thumbnails(scan: Slices, views: Array, most_bins: int) -> Thumbnails:
    count, bins = len(scan), scan.geometry.detectors
    k = math.ceil(bins / most_bins)
    if scan.cone is None:
        k = max(k, min(math.ceil(views.size * bins * 8 / _MOST_SAMPLES), bins // 128))
        rows = max(min(_MOST_ROWS, _MOST_SAMPLES * k // (views.size * bins)), 2 * FEWEST_ROWS)
        return Thumbnails.of(scan, views, math.ceil(count / rows), k)
    k = min(max(k, math.ceil(math.sqrt(count * views.size * bins / _MOST_SAMPLES))), count // 2)
    return Thumbnails.of(scan, views, k, k)


def _with_motion(
    found: Alignment, scan: Slices, views: Array, settings: Settings, is_centered: bool
) -> Alignment:
    small = thumbnails(scan, views, _MOST_BINS // (2 if scan.cone else 1))
    best = best_match(small)
    (across, along, shear, tilt, (pivot, center)), errors = best.motion, best.errors
    angles, row = small.geometry.angles_deg, believed_row(scan, best, float(np.median(along)))
    constant, object_sway = sway(angles, across)
    doubt = 1.0 if best.reach.has_air else _IF_CUT_OFF
    drift = 0.0 if best.reach.has_air else _FALSE_DRIFT * scan.geometry.detectors
    across, along = (
        _believed(each, angles, max(doubt * _LEAST_SHIFT, SURE * error), drift)
        for each, error in ((across - constant - object_sway, errors[0]), (along, errors[1]))
    )
    along -= np.median(along)
    # In a fan, a sway does a little more than move the object.
    if across.any() and not isinstance(scan.geometry, ParallelBeam):
        across += object_sway * (np.std(object_sway) > drift)
    extent = abs(np.array([shear * len(scan), tilt * scan.geometry.detectors])) / 2
    doubt *= max(180 / np.ptp(angles), 1) ** 3
    if extent.max() < doubt * _LEAST_LEAN or not settings.mends("lean") or len(scan) < FEWEST_ROWS:
        shear = tilt = 0.0
    found = replace(found, center_row=row)
    if not (across.any() or along.any() or shear):
        return found
    if not best.reach.has_air:
        warnings.warn(
            "The object overhangs the detector, so the alignment is rough, and a slow drift in it "
            "may be false. Compare the picture with one made without --align.",
            stacklevel=2,
        )
    center += constant + shear * ((_pivot(scan) if row is None else row) - pivot)
    if is_centered:  # The views are brought to the centre that was given.
        across, center = across + center - scan.geometry.axis, scan.geometry.axis
    every = np.zeros((2, scan.geometry.views))
    every[:, small.views] = np.round([across, along], 3) + 0.0
    return replace(
        found,
        center=round(float(center), 3),
        across=tuple(every[0].tolist()),
        along=tuple(every[1].tolist()) * (len(scan) > 1),
        shear=float(f"{shear:.4g}"),
        tilt=float(f"{tilt:.4g}"),
    )


def _believed(shifts: Array, angles_deg: Array, least: float, false_drift: float) -> Array:
    """The shifts, or zeros if they are slight.

    Where there can be a `false_drift`, they count only if the views also jitter, and a slow
    drift of less than that is taken out.
    """
    shifts = shifts - shifts.mean()
    if not false_drift:
        return shifts * (np.std(shifts) > least)
    order = np.argsort(angles_deg, kind="stable")
    jitter = TO_DEVIATION * np.median(abs(np.diff(shifts[order], 2))) / math.sqrt(6)
    if jitter <= least:
        return 0 * shifts
    # Jitter is as strong at every rate, so a slow wave that stands far above it is drift.
    waves = fft.dct(shifts[order], norm="ortho")
    waves *= (abs(waves) > _STANDS_OUT * jitter) & (np.arange(waves.size) <= waves.size // 4)
    drift = fft.idct(waves, norm="ortho")[order.argsort()]
    return shifts - drift * (np.std(drift) < false_drift)


def lies_sideways(scan: Slices, turned: Slices, settings: Settings) -> bool:
    """Whether the views match far better in the `turned` scan, whose rows are the other's bins."""
    views = settings.chosen_views(scan.geometry.views)
    if min(len(scan), len(turned)) < 2 * _FEWEST_BINS or views.size < _FEWEST_VIEWS:
        return False
    matches = (first_match(thumbnails(each, views, 64))[0] for each in (scan, turned))
    # An object that may go on beyond the detector's ends has more ways to fit.
    upright, sideways = (each.misfit * (1 if each.reach.has_air else 2) for each in matches)
    return sideways < _BETTER * upright
