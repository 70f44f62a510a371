"""The beam's level in each view: the reading that line integrals sit on, which should be zero.

Air shows it directly. Each view's total shows its changes, since a whole shadow always holds the
same mass, and the part of one that the detector sees changes smoothly.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, uniform_filter1d

from sfp.base import Array
from sfp.imaging.xray.geometry import FanBeam, Geometry

TO_DEVIATION = 1.4826  # from the median absolute value of a normal variable
_SECTORS = 8
# As shares of the object's contrast: how uneven real air is in one view, and how far it slopes
# on average. Anything steeper is taken for an object wider than the detector.
_UNEVEN, _SLOPE = 0.01, 0.004


class Beam(NamedTuple):
    """Without air, only the changes in `levels` are known, and they start from 0."""

    levels: Array
    error: float
    shows_air: bool


def beam_level(sinogram: Array, geometry: Geometry | None = None, has_air: bool = False) -> Beam:
    """The views are in the order of their taking. `has_air` gives air the benefit of any doubt."""
    views, bins = sinogram.shape
    if views < 4 or bins < 2 * _SECTORS:
        return Beam(np.zeros(views), np.inf, False)
    totals = sinogram.mean(axis=1, dtype=float)
    width = max(3, bins // 50)
    noise = min(_roughness(sinogram[:, :width]), _roughness(sinogram[:, -width:]))
    changes = _from_totals(sinogram, totals, noise, geometry)
    air = _air_readings(sinogram, totals, changes, width, noise, has_air)
    seen = np.flatnonzero(np.isfinite(air))
    if len(seen) < max(3, views // 5):
        return Beam(changes, noise / np.sqrt(bins), False)
    # Totals have far less noise than a few bins of air, and the object's share of them is smooth.
    levels = totals[seen] - _smoothed(totals[seen] - air[seen], noise / np.sqrt(width))
    levels = changes + np.interp(np.arange(views), seen, levels - changes[seen])
    return Beam(levels, noise / np.sqrt(bins if len(seen) > 0.9 * views else 4 * width), True)


def contrast_of(sinogram: Array) -> float:
    """How much darker than its brightest part a typical view gets."""
    some = sinogram[:: max(1, len(sinogram) // 32)]
    return float(np.median(np.ptp(uniform_filter1d(some, max(3, some.shape[1] // 50)), axis=1)))


def _air_readings(
    sinogram: Array, totals: Array, changes: Array, width: int, noise: float, has_air: bool
) -> Array:
    """What each view reads at those of its ends that are level and brightest; else NaN."""
    contrast, sides = contrast_of(sinogram), (sinogram, sinogram[:, ::-1])
    allowed = _UNEVEN * contrast + 4 * noise / np.sqrt(width)
    kept = sinogram.shape[1] // width * width
    brightest = sinogram[:, :kept].reshape(len(sinogram), -1, width).mean(axis=2).min(axis=1)
    ends = np.stack([side[:, :width] for side in sides])
    readings = np.median(ends, axis=2)
    rises = ends[..., -(width // 2) :].mean(axis=2) - ends[..., : width // 2].mean(axis=2)
    clear = np.abs(rises) <= 2 * allowed
    clear &= readings <= brightest + (8 if has_air else 2) * allowed
    clear &= readings <= readings.min(axis=0) + 1.5 * allowed
    if clear.any():
        # Where a level stretch of the object passes for air, the rest of the view seems lighter.
        level, mass = readings - changes, totals - readings
        is_dark = level > np.percentile(level[clear], 10) + 1.5 * allowed
        clear &= ~(is_dark & (mass < np.percentile(mass[clear], 90) - 1.5 * allowed))
    slopes = [
        _slope(side[chosen], width, contrast)
        for side, chosen in zip(sides, clear, strict=True)
        if chosen.sum() >= max(2, len(sinogram) // 10)
    ]
    # A tilted beam slopes down at one end and up at the other. An object slopes alike at both.
    slope, error = np.mean(slopes, axis=0) if slopes else (np.inf, 0)
    error /= np.sqrt(max(1, len(slopes)))
    # Noise can hide a slope, so air that is not at both ends must be shown to have none.
    is_shown = clear.all(axis=0).mean() > 0.8 or abs(slope) + 3 * error < 4 * _SLOPE * contrast
    clear &= abs(slope) <= _SLOPE * contrast + 3 * error and (is_shown or has_air)
    with np.errstate(invalid="ignore"):
        return (readings * clear).sum(axis=0) / clear.sum(axis=0)


def _slope(inward: Array, width: int, contrast: float) -> tuple[float, float]:
    """How much the usual view rises from its end to short of the first shadow, and the error."""
    some = inward[:: max(1, len(inward) // 128), : inward.shape[1] // 2]
    profile = np.median(some - some[:, :width].mean(axis=1, keepdims=True), axis=0)
    grain = min(_roughness(profile[None]), _roughness(profile[None, : 4 * width]))
    departs = np.abs(median_filter(profile, 5, mode="nearest")) > 0.03 * contrast + 6 * grain
    length = max(width, int(0.75 * (departs.argmax() if departs.any() else len(profile))))
    rise = np.polyfit(np.linspace(0, 1, length), profile[:length], 1)[0]
    return float(rise), grain * np.sqrt(12 / length)


def _from_totals(sinogram: Array, totals: Array, noise: float, geometry: Geometry | None) -> Array:
    """The changes in the totals that turning an object cannot have made."""
    kept = sinogram.shape[1] // _SECTORS * _SECTORS
    sectors = sinogram[:, :kept].reshape(len(sinogram), _SECTORS, -1).mean(axis=2, dtype=float)
    # Mass that enters or leaves a view passes its ends. If they are steady, so is the mass.
    ends = np.stack([sinogram[:, :2], sinogram[:, -2:]]).mean(axis=2) - totals
    passing = np.sqrt(max(uniform_filter1d(ends, 5).var(axis=1).max() - noise**2 / 10, 0))
    if totals.std() > 20 * passing + 3 * noise / np.sqrt(len(totals)):
        return totals - totals[0]
    steps = np.diff(sectors, axis=0)
    sudden = steps - median_filter(steps, (9, 1), mode="reflect")
    common = sudden.mean(axis=1)
    is_uniform = np.abs(common) > 2 * sudden.std(axis=1)
    is_jump = is_uniform & (np.abs(common) > 6 * TO_DEVIATION * np.median(np.abs(common)))
    levels = np.append(0, np.cumsum(common * is_jump))
    if is_uniform.mean() > 0.3:  # The beam flickers.
        levels += totals - levels - gaussian_filter1d(totals - levels, 4, mode="nearest")
    return levels if geometry is None else levels + _drift(totals - levels, ends, geometry)


def _drift(totals: Array, ends: Array, geometry: Geometry) -> Array:
    """The steady change that a scan shows by ending on other totals than it began with."""
    turned = np.abs(geometry.angles_deg - geometry.angles_deg[0])
    step, none = turned[-1] / (len(turned) - 1), np.zeros(len(turned))
    periods = (360,) if isinstance(geometry, FanBeam) else (360, 180)
    period = next((angle for angle in periods if turned[-1] + 1.5 * step >= angle), None)
    if period is None or len(turned) < 16 or np.any(np.diff(turned) < 0):
        return none
    # The first views carry on from the last before a period, but for the drift between them.
    first = np.arange(max(4, len(turned) // 30))
    last = np.flatnonzero(turned < period - step / 2)[-len(first) :]
    angles = np.append(turned[last] - period, turned[first]) / period
    design = np.column_stack([np.vander(angles, 3), angles < 0])
    readings = totals[np.append(last, first)]
    fit = np.linalg.lstsq(design, readings, rcond=None)[0]
    error = np.std(readings - design @ fit) * 3
    if period == 180:  # The detector's ends change places, and an axis off its middle shows it.
        error += 0.03 * abs(ends[0, 0] - ends[1, 0])
    return fit[-1] * turned / period if abs(fit[-1]) > 5 * error + 0.3 * totals.std() else none


def _smoothed(values: Array, noise: float) -> Array:
    """As smooth as their noise allows."""
    best = values
    for width in 2.0 ** np.arange(np.log2(len(values)) + 1):
        smooth = gaussian_filter1d(values, width, mode="reflect")
        if np.std(values - smooth) > 1.2 * noise:
            break
        best = smooth
    return best


def _roughness(lines: Array) -> float:
    """The deviation of white noise that would be as rough along each line."""
    return float(TO_DEVIATION * np.median(np.abs(np.diff(lines, 2, axis=1))) / np.sqrt(6))
