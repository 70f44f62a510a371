"""Finding the bin on which the rotation axis falls.

Two clues are weighed: a line seen from both sides reads the same, and the centre of mass of a
whole shadow swings about the axis. The first survives an object wider than the detector; the
second survives few views and short arcs.
"""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar

from sfp.base import Array
from sfp.imaging.tomography.calibrate.shadow import Shadow, fan_angles
from sfp.imaging.xray.geometry import FanBeam, Geometry

_MOST_PAIRED_VIEWS = 48
_COARSE_BINS = 128
_LONGEST_EXTRAPOLATION = 2.1  # in steps between views


class Clue(NamedTuple):
    """An estimate of the centre, and how far out it may be, in bins."""

    error: float
    center: float


def find_center(shadow: Shadow, geometry: Geometry, likely: float | None = None) -> float:
    """The zero-based centre: `likely`, or the middle, unless the scan shows it to be elsewhere."""
    middle = (geometry.detectors - 1) / 2 if likely is None else likely
    if is_blank(shadow):
        return middle
    best = best_clue(shadow, geometry)
    if best is None and likely is not None:
        return likely
    if best is None:
        warnings.warn(
            "This scan does not show where the rotation axis is, so the middle of the detector "
            f"({middle:g}) is assumed. Give the centre if it is elsewhere.",
            stacklevel=2,
        )
        return middle
    return middle if abs(best.center - middle) <= best.error else round(best.center, 3)


def is_whole_turn(geometry: Geometry) -> bool:
    return bool(_Turn(geometry.angles_deg).angles[-1] >= 340)


def is_blank(shadow: Shadow) -> bool:
    sinogram = shadow.sinogram
    return sinogram.shape[1] < 8 or shadow.peak - np.percentile(sinogram, 10) <= 3 * shadow.noise


def best_clue(shadow: Shadow, geometry: Geometry) -> Clue | None:
    # Opposite rays are compared in few views, where noise that bins share does not average out.
    if opposite := _from_opposite_rays(shadow.sinogram, geometry):
        opposite = opposite._replace(error=opposite.error * shadow.grain)
    return min(filter(None, [opposite, _from_mass(shadow, geometry)]), default=None)


class _Turn:
    """Locates any angle among a scan's views, which may be unordered, uneven or repeated."""

    def __init__(self, angles_deg: Array) -> None:
        angles, views = np.unique(np.round(angles_deg % 360, 6) % 360, return_index=True)
        gaps = np.diff(angles, append=angles[0] + 360)
        start = (int(gaps.argmax()) + 1) % len(gaps)
        self.origin = angles[start]
        self.angles = (np.roll(angles, -start) - self.origin) % 360
        self.views = np.roll(views, -start)
        self.step = float(np.mean(np.diff(self.angles))) if len(angles) > 1 else 360.0
        if gaps.max() <= 2.5 * self.step:
            self.angles = np.append(self.angles, 360)
            self.views = np.append(self.views, self.views[0])

    def locate(self, angles_deg: Array) -> tuple[Array, Array, Array]:
        """The view before each angle, the view after, and the fraction of the way between."""
        opening = (360 - self.angles[-1]) / 2
        turned = (angles_deg - self.origin + opening) % 360 - opening
        index = np.clip(np.searchsorted(self.angles, turned) - 1, 0, len(self.angles) - 2)
        fraction = (turned - self.angles[index]) / np.diff(self.angles)[index]
        return self.views[index], self.views[index + 1], fraction

    def sample(self, sinogram: Array, angles_deg: Array, bins: Array, reach: float) -> Array:
        """Interpolated readings; NaN off the detector or over `reach` steps beyond the scan."""
        before, after, fraction = self.locate(angles_deg)
        left = np.clip(np.floor(bins), 0, sinogram.shape[1] - 2).astype(int)
        along, flat = np.where(abs(bins - left - 0.5) <= 0.5, bins - left, np.nan), sinogram.ravel()
        first, second = (
            flat[at] + along * (flat[at + 1] - flat[at])
            for at in (view * sinogram.shape[1] + left for view in (before, after))
        )
        known = np.abs(fraction - 0.5) <= 0.51 + reach
        return np.where(known, first + fraction * (second - first), np.nan)


def _from_opposite_rays(sinogram: Array, geometry: Geometry) -> Clue | None:
    turn, width = _Turn(geometry.angles_deg), geometry.detectors
    if len(turn.angles) < 2:
        return None
    spread = 2 * np.degrees(fan_angles(geometry, np.array([-1, 0, 1]) * width / 8))
    fractions = turn.locate(geometry.angles_deg[:, None] + 180 + spread)[2]
    # A half turn stops about a step short of its first view's opposite, which is extrapolated.
    beyond = np.maximum(np.abs(fractions - 0.5) - 0.5, 0).min(axis=1)
    reach = float(beyond.min())
    if reach > _LONGEST_EXTRAPOLATION:
        return None
    paired = np.flatnonzero(beyond <= reach + 0.01)
    views = paired[:: -(-paired.size // _MOST_PAIRED_VIEWS)]
    # How far, in bins, a typical feature moves between a wanted view and the nearest measured.
    nearness = np.minimum(np.abs(fractions[views]), np.abs(1 - fractions[views]))
    motion = float(np.median(nearness)) * np.radians(turn.step) * width / 4

    def mismatch(centers: Array, smooth: Array, stride: int) -> Array:
        bins, center = np.arange(0, width, stride), np.asarray(centers)[..., None, None]
        angles = geometry.angles_deg[views, None] + 180
        if isinstance(geometry, FanBeam):
            angles = angles - 2 * np.degrees(fan_angles(geometry, bins - center))
        opposite = turn.sample(smooth, angles, 2 * center - bins, reach)
        return _disagreement(smooth[views, ::stride], opposite)

    stride = max(1, width // _COARSE_BINS)
    blurred = gaussian_filter1d(sinogram, max(stride, motion), axis=1, mode="nearest")
    candidates = np.arange(0.04 * width, 0.96 * width, stride)
    batches = np.array_split(candidates, min(len(views), len(candidates)) // 3 + 1)
    rough = candidates[np.concatenate([mismatch(c, blurred, stride) for c in batches]).argmin()]
    smooth = gaussian_filter1d(sinogram, max(1.5, motion), axis=1, mode="nearest")
    bounds = (rough - 2 * stride, rough + 2 * stride)
    best = minimize_scalar(mismatch, bounds=bounds, args=(smooth, 1), options={"xatol": 1e-3})
    if best.fun > 0.5:
        return None
    error = 0.05 + (0.1 * motion + 0.01 * width * np.sqrt(best.fun)) / np.sqrt(len(views))
    return Clue(error, float(best.x))


def _disagreement(direct: Array, opposite: Array) -> Array:
    """0 for equal readings; about 1 for unrelated ones, and where little but air overlaps."""
    shared, mean = np.isfinite(opposite), direct.mean()
    count = np.maximum(shared.sum(axis=(-2, -1)), 1)
    a, b = (np.where(shared, readings - mean, 0) for readings in (direct, opposite))
    aa, ab, bb = (np.einsum("...ij,...ij", u, v) / count for u, v in ((a, a), (a, b), (b, b)))
    variance = aa + bb - sum((readings.sum(axis=(-2, -1)) / count) ** 2 for readings in (a, b))
    overlap = count / np.maximum(shared.any(axis=-1).sum(axis=-1), 1) / direct.shape[1]
    floor = 1e-3 * direct.var() / overlap + 1e-300
    return (np.maximum(aa - 2 * ab + bb, 0) + floor) / (np.maximum(variance, 0) + floor)


def _from_mass(shadow: Shadow, geometry: Geometry) -> Clue | None:
    if (air := shadow.air) is None:
        return None
    # Air far from the axis has a long lever, so its noise and drift are left out.
    bins = np.arange(geometry.detectors)
    first, last = shadow.ends(air + max(2.5 * shadow.noise, 0.02 * shadow.peak)).T
    margin = 2 + geometry.detectors // 50
    mass = (shadow.sinogram - air) * (
        (bins >= first.min() - margin) & (bins <= last.max() + margin)
    )
    clue = Clue(np.inf, (geometry.detectors - 1) / 2)
    for _ in range(3 if isinstance(geometry, FanBeam) else 1):
        swing = _fit_swing(mass, replace(geometry, center=clue.center))
        if swing is None or not 0 < swing.center < geometry.detectors - 1:
            return None
        clue = swing
    return clue


def _fit_swing(shadow: Array, geometry: Geometry) -> Clue | None:
    """Fit c + a cos θ + b sin θ to the centres of mass of the parallel views."""
    bins = np.arange(geometry.detectors)
    fan = fan_angles(geometry, bins - geometry.axis)
    if isinstance(geometry, FanBeam):
        lit = shadow.any(axis=0)
        angles = geometry.angles_deg[:, None] + np.degrees(fan) * lit
        shadow = _Turn(geometry.angles_deg).sample(shadow, angles, bins, 0) * np.cos(fan) ** 3
    mass = shadow.sum(axis=1)
    usable = mass > 0
    if usable.sum() < 4:
        return None
    centroids = shadow[usable] @ ((bins - geometry.axis) * np.cos(fan)) / mass[usable]
    angles = np.radians(geometry.angles_deg[usable])
    design = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    fit, _, rank, _ = np.linalg.lstsq(design, centroids, rcond=1e-6)
    if rank < 3:
        return None
    # Errors that vary slowly with the angle do not average out, and a short arc magnifies them.
    magnification = np.sqrt(len(angles) * np.linalg.inv(design.T @ design)[0, 0])
    misfit = centroids - design @ fit
    slow = np.sqrt(max(np.mean(misfit[1:] * misfit[:-1]), np.mean(misfit**2) / len(misfit)))
    # What the fit absorbs cannot be seen in its misfit, and on a short arc that is most of it.
    hidden = 2e-4 * geometry.detectors * max(0.0, np.log(magnification / 3))
    return Clue(0.02 + magnification * (2 * slow + hidden), geometry.axis + float(fit[0]))
