"""The axis of a cone beam, about which the mean of a whole turn's projections is symmetric.

Row by row, a rolled detector is hard to tell from an object whose width changes with height.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.optimize import least_squares

from sfp.base import Array
from sfp.imaging.tomography.calibrate.axis import LEAST_LEAN
from sfp.imaging.tomography.calibrate.center import is_whole_turn
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.completion import turn_gaps
from sfp.imaging.tomography.prepare.sinogram import Sinogram
from sfp.imaging.tomography.projector import binned
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices
from sfp.imaging.tomography.volume.rows import prepared_rows
from sfp.imaging.tomography.volume.slabs import VolumeScan

_MOST_ROWS, _FEWEST_ROWS, _MOST_BINS = 96, 12, 256
_MOST_ROLL = math.radians(8)
# A roll is believed if it leaves less than this share of the asymmetry.
_LEFT = 0.9


def with_roll(scan: Slices, settings: Settings, shared: Calibration) -> Calibration:
    """The calibration with the axis that the whole detector shows, where it shows one."""
    volume, cone = VolumeScan(scan, settings, shared), scan.cone
    if cone is None or cone.center is not None or cone.rows < _FEWEST_ROWS:
        return shared
    if not (settings.mends("lean") and is_whole_turn(volume.geometry)):
        return shared
    rows, k = (
        range(0, cone.rows, math.ceil(cone.rows / _MOST_ROWS)),
        math.ceil(cone.detectors / _MOST_BINS),
    )
    mean = _mean_view(volume, rows, k)
    # Only detail counts, since the beam itself is seldom symmetric.
    detail = gaussian_filter(mean, 1.0, mode="nearest") - gaussian_filter(mean, 4.0, mode="nearest")
    scales, origins = np.array([[rows.step, k], [0, (k - 1) / 2]])[..., None, None]
    places = np.indices(mean.shape) * scales + origins

    def asymmetry(axis: Array) -> Array:
        normal = np.array([-math.sin(axis[1]), math.cos(axis[1])])[:, None, None]
        offsets = normal[0] * (places[0] - cone.middle_row) + normal[1] * (places[1] - axis[0])
        mirrored = (places - 2 * offsets * normal - origins) / scales
        ends = np.reshape(mean.shape, (2, 1, 1)) - 1
        within = np.clip(np.minimum(mirrored, ends - mirrored).min(axis=0) - 1, 0, 1)
        within[[0, 1, -2, -1]] = within[:, [0, 1, -2, -1]] = 0
        return (within * (detail - map_coordinates(detail, mirrored, mode="nearest"))).ravel()

    center, given = volume.geometry.axis, math.radians(cone.roll_deg)
    scale = float(np.std(asymmetry(np.array([center, given])))) or 1.0
    plain = least_squares(lambda c: asymmetry(np.append(c, given)) / scale, center, loss="soft_l1")
    lean = math.atan(shared.lean or 0.0)
    rolled = least_squares(
        lambda axis: asymmetry(axis) / scale,
        [center, lean],
        x_scale=[1, 1 / cone.rows],
        loss="soft_l1",
    )
    found, roll = map(float, rolled.x)
    is_shown = rolled.cost < _LEFT**2 * plain.cost and abs(roll) < _MOST_ROLL
    if given or not is_shown or abs(roll) * cone.rows < LEAST_LEAN:
        center = round(float(plain.x[0]), 3) if given else center
        return replace(shared, center=center, lean=None, center_slice=None)
    middle = (cone.rows - 1) / 2
    center = round(found + (middle - cone.middle_row) * math.tan(roll), 3)
    return replace(shared, center=center, lean=float(f"{math.tan(roll):.4g}"), center_slice=middle)


def _mean_view(volume: VolumeScan, rows: range, k: int) -> Array:
    order, gaps = turn_gaps(volume.geometry)
    shares = np.empty(len(order))
    shares[order] = (gaps + np.roll(gaps, 1)) / 720
    mean = np.zeros((len(rows), volume.geometry.detectors // k))
    for place, row in enumerate(prepared_rows(volume, rows)):
        mean[place] = (
            binned(shares @ row.values, k) if isinstance(row, Sinogram) else mean[place - 1]
        )
    return mean
