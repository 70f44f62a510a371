"""The third stage: one slice, or one slab, as an operator, data and bounds, ready to be solved."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from scipy.ndimage import gaussian_filter1d

from sfp.base import Array, InputError, numeric
from sfp.imaging.engine.solve import TOL
from sfp.imaging.tomography.calibrate.record import CalibratedSlice, linearised
from sfp.imaging.tomography.calibrate.shadow import Shadow
from sfp.imaging.tomography.calibrate.support import Disc
from sfp.imaging.tomography.prepare.rings import Stripes
from sfp.imaging.tomography.projector import Projector, binned
from sfp.imaging.tomography.settings import Settings
from sfp.problem import Problem, TotalVariation
from sfp.sets import Ball, Box

# Trusting the brightest rays still more would slow the solve and gain nothing.
_WIDEST_WEIGHT_RATIO = 8.0


@dataclass(frozen=True, eq=False)
class SliceModel:
    """Find lower ≤ x ≤ upper with `operator @ x` near `data`, whose samples have this `noise`.

    The bounds are one slice's, and hold for each slice of a slab.
    `tilt` is a linear term that joins the image's total variation in the objective. In broad
    features the noise is `grain` times as strong. So many `outliers` were left out.
    """

    operator: Projector
    sinogram: Array
    noise: float
    lower: Array
    upper: Array
    disc: Disc | None = None
    tilt: Array | None = None
    grain: float = 1.0
    outliers: int = 0

    @cached_property
    def data(self) -> Array:
        """The sinogram, treated as the operator treats its own."""
        return self.operator.compared(self.sinogram).astype(np.float32, copy=False)

    @property
    def is_volume(self) -> bool:
        return len(self.operator.dims) == 3

    @property
    def noise_length(self) -> float:
        """The norm that the noise is expected to have."""
        return self.noise * math.sqrt(self.sinogram.size)

    def back_projection(self) -> Array:
        return self.operator.filtered_back_projection(self.sinogram)

    def clipped(self, image: Array) -> Array:
        """The image within the bounds, as a flat vector."""
        within = np.clip(image.reshape(self.operator.dims), self.lower, self.upper)
        return within.astype(np.float32, copy=False).ravel()

    def without_hardening(self, hardening: tuple[float, ...] | None) -> "SliceModel":
        if hardening is None:
            return self
        slope = polynomial.polyval(self.sinogram, polynomial.polyder((0, 1, *hardening)))
        noise = self.noise * math.sqrt(np.mean(slope**2))
        return replace(self, sinogram=linearised(self.sinogram, hardening), noise=noise)

    @property
    def bounds(self) -> Box:
        lower, upper = (
            bound.flat[0]
            if bound.min() == bound.max()
            else np.broadcast_to(bound, self.operator.dims)
            for bound in (self.lower, self.upper)
        )
        return Box(lower, upper)

    @property
    def variation(self) -> TotalVariation:
        return TotalVariation(self.operator.dims, linear=self.tilt)

    def problem(self, tol: float = TOL) -> Problem:
        """Least total variation, with the data as a point: what a pilot works on."""
        return Problem(self.operator, self.bounds, Ball(self.data, 0), self.variation, tol)

    def residual(self, x: Array, fitted: Array | None = None) -> Array:
        """Ax − b, where Ax is `fitted` if that is given."""
        fitted = self.operator.matvec(x) if fitted is None else fitted
        return fitted.reshape(self.data.shape) - self.data


def pose(record: CalibratedSlice, settings: Settings) -> SliceModel:
    """The binned and weighted model of a slice."""
    return pose_rays(record.shadow.sinogram, record.projector, record, settings)


def pose_rays(
    views: Array, projector: Projector, record: CalibratedSlice, settings: Settings, merged: int = 1
) -> SliceModel:
    """The same for any rows, each the mean of `merged`, on the grid and support of `record`."""
    inside, bins = record.inside, views.shape[-1]
    sinogram = binned(views, settings.bin)
    # Air that does not read zero is otherwise put down to a haze, which these options forbid.
    if settings.support is not None:
        air = sinogram[..., record.projector @ inside.astype(np.float32) == 0]
        sinogram = sinogram - (np.median(air) if air.size > 100 else 0.0)
    elif settings.single_material:
        sinogram = sinogram - (Shadow(views.reshape(-1, bins), record.shadow.noise).air or 0.0)
    lower, upper = (np.where(inside, bound, 0).astype(np.float32) for bound in settings.bounds)
    weights, noise = np.ones(()), record.shared.merged_noise(settings.bin) / np.sqrt(merged)
    counts = record.shared.counts if settings.counts is None else settings.counts
    if counts is not None:
        open_beam = numeric(counts, "counts") * merged
        weights, noise = _poisson_weights(sinogram, open_beam, settings, bins, noise)
    if record.lost is not None:  # A merged bin is kept if most of it was measured.
        weights = weights * (binned(record.lost, settings.bin) <= 0.5)
    stripes = Stripes.possible_in(sinogram) if settings.suppress_rings else None
    operator = projector.comparing(weights, stripes)
    broad = (record.shared.broad_noise or 0.0) / np.sqrt(settings.bin)
    grain = max(broad / (record.shared.merged_noise(settings.bin) or 1.0), 1.0)
    model = SliceModel(
        operator, sinogram, float(noise), lower, upper, record.disc, None, grain, record.outliers
    )
    return model.without_hardening(record.shared.hardening)


def _poisson_weights(
    sinogram: Array, open_beam: Array, settings: Settings, bins: int, noise: float
) -> tuple[Array, float]:
    """Weights that even out the noise, about 1 through the object, and the noise they leave."""
    if settings.curved and open_beam.size > 1:  # They are for the bins of the arc.
        open_beam = np.interp(np.linspace(0, 1, bins), np.linspace(0, 1, open_beam.size), open_beam)
    if open_beam.shape not in ((), (1,), (bins,)):
        raise InputError(
            f"counts has shape {open_beam.shape}. Give one number, or one for each of {bins} bins."
        )
    # Weights taken from the noisy samples themselves would favour those that read low.
    expected = np.clip(gaussian_filter1d(sinogram, 2.0, axis=-1, mode="nearest"), 0, 30)
    photons = binned(np.broadcast_to(open_beam, bins), settings.bin) * np.exp(-expected)
    deviation = 1 / np.sqrt(settings.bin * np.maximum(photons, 1))
    weights = 1 / np.maximum(deviation, np.percentile(deviation, 99) / _WIDEST_WEIGHT_RATIO)
    weights /= np.sqrt(np.average(weights**2, weights=expected + 1e-12))
    # Detector units are often not photons, so the counts may not claim more noise than is seen.
    seen = noise / np.sqrt(np.mean(deviation**2))
    deviation *= min(seen, 1.0) if settings.noise is None else seen
    return weights, float(np.sqrt(np.mean((weights * deviation) ** 2)))
