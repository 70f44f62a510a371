"""Beam hardening in an object of any number of materials, from the shading that it leaves.

Back-projection is linear, so the image of b + h₀b² + h₁b³ is the same sum of three images. The
coefficients are those that make it most even within regions that no edge crosses. This is
Kachelrieß, Sourbelle and Kalender's empirical cupping correction (Medical Physics 33, 2006), with
the object's own regions in place of a water phantom.
"""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import nnls

from sfp.base import Array
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.calibrate.shadow import Shadow, peak
from sfp.imaging.tomography.prepare.sinogram import Sinogram
from sfp.imaging.tomography.projector import Projector, binned
from sfp.imaging.tomography.settings import Settings

_MOST_BINS = 128
_SHORTEST_ARC = 160  # degrees, below which back-projection has shadings of its own
_SMALLEST_REGION = 12  # pixels
_EDGE = 2.5  # times the object's usual slope


class Shading(NamedTuple):
    """`hardening` would remove the share `explained` of the variance within regions.

    What it removes has this `depth`, as a share of the object's usual attenuation.
    """

    hardening: tuple[float, ...]
    explained: float
    depth: float


def with_hardening(shared: Calibration, sinogram: Sinogram, settings: Settings) -> Calibration:
    if settings.hardening is None or settings.single_material:
        return shared
    if settings.hardening != "auto":
        return replace(shared, hardening=(float(settings.hardening), 0.0))
    if (found := find_shading(sinogram, shared.noise)) is None:
        warnings.warn(
            "This scan cannot show its beam hardening, which takes a half turn of an object that "
            "fits the detector. It is left as it is. Give --hardening C, or --single-material.",
            stacklevel=2,
        )
        return shared
    return replace(shared, hardening=found.hardening)


def find_shading(sinogram: Sinogram, noise: float, most_bins: int = _MOST_BINS) -> Shading | None:
    geometry, k = sinogram.geometry, math.ceil(sinogram.geometry.detectors / most_bins)
    step = max(1, geometry.views // (2 * most_bins))
    views = np.argsort(geometry.angles_deg, kind="stable")[::step]
    shadow = Shadow(binned(sinogram.values[views], k), noise / math.sqrt(k))
    is_short = np.ptp(geometry.angles_deg) * (1 + 1 / geometry.views) < _SHORTEST_ARC
    if (
        is_short
        or shadow.air is None
        or (unit := peak(shadow.sinogram) - shadow.air) <= 5 * shadow.noise
    ):
        return None
    rays = Projector(geometry.select(views), k, geometry.detectors // k, geometry.pitch_at_axis * k)
    readings = ((shadow.sinogram - shadow.air) / unit).astype(np.float32)
    images = rays.filtered_back_projection(np.stack([readings, readings**2, readings**3]))
    images = ndimage.gaussian_filter(images, (0, 1, 1))
    weights = np.array([1.0, 0, 0])
    for _ in range(2):  # The regions are clearer once the shading is gone.
        image = np.tensordot(weights, images, 1)
        labels, dense = _regions(image)
        if not (inside := labels > 0).any() or not (dense & inside).any():
            return None
        within = _less_means(images[:, inside], labels[inside])
        # The object keeps its mean, or else the evenest image would be none.
        means = images[:, dense].mean(axis=1)
        within /= means[:, None]
        trust = np.ones(within.shape[1])
        for _ in range(4):  # What is no shading, such as a pore, counts for less and less.
            shares = _simplex_fit(within * trust)
            left = shares @ within
            trust = 1 / np.sqrt(np.maximum(abs(left), np.percentile(abs(left), 80)) + 1e-9)
        weights = shares / means
    if shares[0] <= 0.2:
        return Shading((0.0, 0.0), 0.0, 0.0)
    explained = 1 - np.sum((trust * left) ** 2) / np.sum((trust * within[0]) ** 2)
    depth = np.ptp(np.percentile(within[0] - left, [1, 99]))
    hardening = weights[1:] / weights[0] / unit ** np.arange(1, 3)
    return Shading(tuple(float(f"{h:.4g}") for h in hardening), float(explained), float(depth))


def _regions(image: Array) -> tuple[Array, Array]:
    """A label for each even region, or 0; and the object's pixels."""
    across = np.linspace(-1, 1, len(image))
    is_seen = np.hypot(across, across[:, None]) < 0.96
    dense = is_seen & (image > 0.25 * np.percentile(image[image > 0.05 * image.max()], 50))
    slopes = np.hypot(*np.gradient(image))
    usual = max(np.percentile(slopes[dense], 40), 0.004 * np.median(image[dense]))
    labels = ndimage.label(is_seen & ~ndimage.binary_dilation(slopes > _EDGE * usual))[0]
    return labels * (np.bincount(labels.ravel())[labels] >= _SMALLEST_REGION), dense


def _less_means(values: Array, labels: Array) -> Array:
    counts = np.bincount(labels).clip(1)
    return np.array([each - (np.bincount(labels, each) / counts)[labels] for each in values])


def _simplex_fit(images: Array) -> Array:
    """The shares that leave the least. The beam only ever gets harder, so none is negative."""
    R = np.asarray(np.linalg.qr(images.T, mode="r"))
    shares = nnls(np.vstack([R / (abs(R).max() or 1.0), np.ones(3)]), np.array([0, 0, 0, 1.0]))[0]
    return shares / shares.sum()
