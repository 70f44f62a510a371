"""A quick fit of a slice's broad features, by which rival accounts of a scan are compared.

It has no prior, so what it leaves is what no image at all can explain.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sfp.base import Array, inner, norm
from sfp.imaging.tomography.calibrate.center import find_center
from sfp.imaging.tomography.calibrate.shadow import Shadow, noise_level
from sfp.imaging.tomography.projector import Projector, binned
from sfp.imaging.xray.geometry import FanBeam, Geometry

_MOST_BINS, _MOST_VIEWS = 128, 64
# Pixels, and cosine frequencies compared, across the detector.
_PIXELS, _FREQUENCIES = 40, 28
_MOST_STEPS, _CLOSE_ENOUGH = 200, 0.003
# A smaller gain, as a share of the data's broad features, may be the coarse fit's own error.
LEAST_GAIN = 0.006


class Leftover(NamedTuple):
    """A misfit, its expected noise and the part that neighbouring views share.

    They are shares of `scale`, the norm of the data's broad features.
    """

    misfit: float
    noise: float
    coherent: float
    scale: float

    @classmethod
    def of(cls, residual: Array, data: Array, noise: float, basis: Array) -> Self:
        """From the residual and the data in `basis`, and the noise of a sample."""
        if not (scale := norm(data)):
            return cls(0.0, 0.0, 0.0, 0.0)
        misfit = norm(residual)
        by_chance = 4 * misfit**2 / math.sqrt(residual.size)
        coherent = math.sqrt(max(inner(residual[1:], residual[:-1]) - by_chance, 0))
        noise *= norm(basis) * math.sqrt(len(data))
        return cls(misfit / scale, noise / scale, coherent / scale, scale)

    @property
    def excess(self) -> float:
        """What white noise does not account for."""
        return max(self.coherent, math.sqrt(max(self.misfit**2 - (1.1 * self.noise) ** 2, 0)))

    @property
    def structure(self) -> float:
        """What no noise accounts for, even if a scintillator has blurred it and so hidden some."""
        return max(self.coherent, math.sqrt(max(self.misfit**2 - (2.5 * self.noise) ** 2, 0)))


def is_far_better(rival: Leftover, declared: Leftover, least: float = LEAST_GAIN) -> bool:
    """Whether the rival explains nearly all that was left, and more than chance could."""
    gain = math.sqrt(max(declared.misfit**2 - rival.misfit**2, 0))
    return gain > math.hypot(least, 0.6 * declared.noise) and rival.excess < 0.45 * gain


def broad_basis(views: int, bins: int, detail: int = 1) -> Array:
    """Low cosines along the detector, weighted so that misfits count as they do in an image."""
    k = np.arange(min(detail * _FREQUENCIES, max(2, bins // 2)))
    weights = np.sqrt(np.minimum(k + 1, views / 2) * np.where(k, 2, 1) / bins)
    weights *= np.cos(np.pi / 2 * k / len(k))
    return (np.cos(np.outer(np.arange(bins) + 0.5, k) * np.pi / bins) * weights).astype(np.float32)


@dataclass(frozen=True, eq=False)
class CoarseScan:
    """Finite line integrals in `geometry`. `detail` makes the grid so many times finer."""

    values: Array
    geometry: Geometry
    detail: int = 1

    def centered(self) -> Self:
        """With the centre that these angles imply, unless one is given."""
        if self.geometry.center is not None:
            return self
        shadow = Shadow(binned(self.values, self._bin), self.shadow.noise)
        with warnings.catch_warnings(action="ignore"):
            found = find_center(shadow, self.geometry.binned(self._bin))
        center = found * self._bin + (self._bin - 1) / 2
        return replace(self, geometry=replace(self.geometry, center=center))

    @cached_property
    def shadow(self) -> Shadow:
        """The views that are fitted, in the order of their angles, with their bins merged."""
        merged = binned(self.values[self._views], self._bin).astype(float)
        # The scan's own views, which are closer, show shared noise best.
        if (whole := Shadow.of(self.values)).grain == 1:
            return Shadow(merged, noise_level(merged))
        noise = min(whole.noise, broad := whole.noise * whole.grain / math.sqrt(self._bin))
        return Shadow(merged, noise, broad / noise)

    @cached_property
    def projector(self) -> Projector:
        """On a grid that holds the whole object, even if the detector does not."""
        scan = self.geometry.select(self._views)
        merged = scan.binned(self._bin)
        # In merged bins. The darker an end of the detector, the further the object may go on.
        ends = np.percentile(self.shadow.sinogram[:, [0, -1]], 98, axis=0) - 3 * self.shadow.noise
        depths = np.clip(ends / (abs(self.shadow.peak) or 1), 0, 1)
        sides = np.array([merged.axis + 0.5, merged.detectors - 0.5 - merged.axis])
        reach = float(np.max(sides * np.where(depths > 0.05, 1.25 + 1.4 * depths**2, 1)))
        pitch = scan.pitch_at_axis * self._bin
        if isinstance(scan, FanBeam):
            reach = min(reach, 0.68 * scan.source_origin / pitch)
        size = math.ceil(self.detail * _PIXELS * 2 * reach / merged.detectors)
        return Projector(scan, self._bin, size, 2 * reach * pitch / size)

    def motion(self) -> Leftover:
        """What is left by an object that looks the same from all sides."""
        return self._leftover(self._data - self._data.mean(axis=0))

    def fit(self, lower: Array | float = 0.0, upper: Array | float = math.inf) -> Leftover:
        """Least squares within bounds on the projector's pixels, by accelerated gradient steps."""
        rays, basis, scale = self.projector, self._basis, norm(self._data) or 1.0
        data = (self._data / scale).astype(np.float32)
        low, high = (np.ravel(bound / scale).astype(np.float32) for bound in (lower, upper))

        def misfit_of(image: Array) -> Array:
            return rays.matvec(image).reshape(rays.dimsd) @ basis - data

        x = ahead = np.clip(np.zeros(rays.shape[1], np.float32), low, high)
        residual = expected = misfit_of(x)
        curvature, earlier = 0.5 * rays.size * rays.column_length**2, math.inf
        for k in range(_MOST_STEPS):
            if k % 12 == 0:
                if not _CLOSE_ENOUGH < (misfit := norm(residual)) < 0.96 * earlier:
                    break
                earlier = misfit
            gradient = rays.rmatvec((expected @ basis.T).ravel())
            image = np.clip(ahead - gradient / curvature, low, high)
            reached, moved = misfit_of(image), norm(image - ahead)
            shown = (norm(reached - expected) / moved) ** 2 if moved > 1e-5 * norm(image) else 0
            if shown > curvature:  # The step was too long.
                curvature = 1.2 * shown
                continue
            momentum = k / (k + 3)
            ahead = image + momentum * (image - x)
            expected = reached + momentum * (reached - residual)
            x, residual = image, reached
        return self._leftover(scale * residual.astype(float))

    def loose_fit(self, lower: float) -> Leftover:
        """About its centre, with no bound but the sign: a support goes wrong with the geometry."""
        return self.centered().fit(0.0 if lower >= 0 else -math.inf)

    def _leftover(self, residual: Array) -> Leftover:
        return Leftover.of(residual, self._data, self.shadow.noise * self.shadow.grain, self._basis)

    @property
    def _bin(self) -> int:
        return math.ceil(self.geometry.detectors / (self.detail * _MOST_BINS))

    @cached_property
    def _views(self) -> Array:
        count = self.geometry.views
        spread = np.linspace(0, count - 1, min(count, self.detail * _MOST_VIEWS))
        return np.argsort(self.geometry.angles_deg, kind="stable")[spread.round().astype(int)]

    @cached_property
    def _basis(self) -> Array:
        return broad_basis(len(self._views), self.geometry.detectors // self._bin, self.detail)

    @cached_property
    def _data(self) -> Array:
        return self.shadow.sinogram @ self._basis
