"""A quick look at a slice or a slab: filtered back-projection in place of the solve."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.engine.schemes import check_scheme
from sfp.imaging.reconstruction import Reconstruction
from sfp.imaging.tomography.calibrate.record import Calibration, linearised
from sfp.imaging.tomography.completion import beyond_ends, faint_stripes, with_turn_closed
from sfp.imaging.tomography.prepare.sinogram import Sinogram
from sfp.imaging.tomography.projector import Projector, binned
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry
from sfp.solver.result import Recorder, Result, Status

# The options that describe a solve, and the values with which they ask for nothing.
_NEEDS_A_SOLVE: dict[str, Any] = {
    **dict.fromkeys(("prior", "noise", "support", "counts", "tol", "max_iter", "time_limit")),
    "lower": -math.inf,
    "upper": math.inf,
    "single_material": False,
}


def check_method(given: Mapping[str, Any]) -> None:
    """Refuse those of the `given` options that the method would have to ignore."""
    check_scheme(given)
    named = [
        f"--{name.replace('_', '-')}"
        for name, idle in _NEEDS_A_SOLVE.items()
        if given.get(name) is not None and not np.array_equal(given[name], idle)
    ]
    if named and given.get("method") == "fbp":
        raise InputError(
            f"Filtered back-projection solves nothing, so it has no use for {', '.join(named)}. "
            f"Leave {'them' if named[1:] else 'it'} out, or leave out --method fbp."
        )


def quick_look(prepared: Sinogram, settings: Settings, shared: Calibration) -> Reconstruction:
    image = back_project(prepared.values, prepared.geometry, settings, shared)
    shown = (image > shared.threshold).astype(np.uint8) if settings.segment else image
    estimates = shared.estimates | {"outliers": prepared.outliers}
    return Reconstruction(shown, (computed(image),), estimates, image.copy)


def computed(image: Array) -> Result:
    message, steps = "Filtered back-projection, with no fit to the data.", Recorder().history()
    return Result(image.ravel(), Status.COMPUTED, message, math.nan, math.nan, None, 0, 1, steps)


def back_project(values: Array, scan: Geometry, settings: Settings, shared: Calibration) -> Array:
    """The image of a prepared sinogram, whose geometry has its centre."""
    k, (values, angles, left) = settings.bin, _completed(values, scan, settings, shared)
    if values.shape[1] > scan.detectors // k:
        scan = replace(scan, detectors=values.shape[1] * k, center=scan.axis + left * k)
    projector = Projector(replace(scan, angles_deg=angles), k, shared.size, shared.pixel_size)
    return projector.filtered_back_projection(values)


def feldkamp(
    rows: Array, cone: ConeBeam, slices: range, settings: Settings, shared: Calibration
) -> Array:
    """The same for the merged rows of a cone beam."""
    k, parts = settings.bin, [_completed(row, cone.fan, settings, shared) for row in rows]
    angles, most = parts[0][1], max(left for *_, left in parts)
    bins = max(most - left + row.shape[1] for row, _, left in parts)
    values = np.zeros((len(rows), len(angles), bins), np.float32)
    for padded in values[::-1]:
        row, _, left = parts.pop()
        padded[:, most - left :][:, : row.shape[1]] = row
    wide = replace(
        cone, angles_deg=angles, shape=(cone.rows, bins * k), center=cone.axis + most * k
    )
    projector = Projector(wide, k, shared.size, shared.pixel_size, slices)
    return projector.filtered_back_projection(values)


def _completed(
    values: Array, scan: Geometry, settings: Settings, shared: Calibration
) -> tuple[Array, Array, int]:
    """Merged bins with what was not measured filled in, their angles, and the bins put before."""
    k = settings.bin
    if settings.suppress_rings:
        values = values - faint_stripes(values)
    values = linearised(binned(values, k), shared.hardening).astype(np.float32)
    values, angles = with_turn_closed(values, scan.binned(k))
    merged = replace(scan, angles_deg=angles).binned(k)
    left, right = beyond_ends(values, merged, shared.merged_noise(k))
    return np.hstack([left, values, right]), angles, left.shape[1]
