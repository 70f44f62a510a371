"""The rotation axis of a whole scan, which may lean across the slices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sfp.base import InputError
from sfp.imaging.tomography.calibrate.center import best_clue, find_center, is_blank
from sfp.imaging.tomography.calibrate.shadow import Shadow
from sfp.imaging.tomography.prepare.sinogram import Sinogram
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.xray.geometry import Geometry

LEAST_LEAN = 0.3  # in bins, from the first slice to the last


def find_axis(
    sample: Mapping[int, Sinogram],
    thickest: Shadow,
    slices: int,
    settings: Settings,
    likely: float | None,
) -> dict[str, Any]:
    """The `center`, `lean` and `center_slice` of a calibration, from a few of the `slices`."""
    geometry = next(iter(sample.values())).geometry
    center = geometry.center
    if center is None and len(sample) > 1 and settings.mends("lean"):
        shadows = {row: Shadow(each.values, thickest.noise) for row, each in sample.items()}
        if (line := _leaning_line(shadows, geometry, slices)) is not None:
            return {"center": line[0], "lean": line[1], "center_slice": (slices - 1) / 2}
    if center is None and len(sample) == 1 and settings.noise is None:
        center = find_center(thickest, geometry, likely)
    elif center is None:
        mean = np.mean([sinogram.values for sinogram in sample.values()], axis=0)
        center = find_center(Shadow.of(mean), geometry, likely)
    elif not -0.5 <= center <= geometry.detectors - 0.5:
        raise InputError(
            f"The centre, {center:g}, is off the detector. Give a zero-based bin from 0 to "
            f"{geometry.detectors - 1}, or leave it to be found."
        )
    return {"center": float(center), "lean": None, "center_slice": None}


def _leaning_line(
    shadows: Mapping[int, Shadow], geometry: Geometry, slices: int
) -> tuple[float, float] | None:
    """The centre in the middle slice and its change for each slice, if that is beyond doubt."""
    found = {
        row: clue
        for row, shadow in shadows.items()
        if not is_blank(shadow) and (clue := best_clue(shadow, geometry))
    }
    if len(found) < 2:
        return None
    errors, centers = np.transpose(list(found.values()))
    design = np.vander(np.array(list(found)) - (slices - 1) / 2, 2) / errors[:, None]
    lean, center = fit = np.linalg.lstsq(design, centers / errors, rcond=None)[0]
    # Centres that stray from the line are less sure than they claim.
    scatter = max(1.0, np.linalg.norm(centers / errors - design @ fit))
    error = scatter * np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    if abs(lean) < 3 * error or abs(lean) * slices < LEAST_LEAN:
        return None
    return round(float(center), 3), float(f"{lean:.4g}")
