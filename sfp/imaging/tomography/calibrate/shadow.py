"""What a sinogram shows directly: its noise, its air, and where the object's shadow ends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfp.base import Array
from sfp.imaging.noise.outliers import median_of_five
from sfp.imaging.noise.views import shared_noise
from sfp.imaging.xray.geometry import FanBeam, Geometry

_MEDIAN_DEVIATION = 0.6745  # of a standard normal variable
_STRATA, _MOST_SAMPLES = 8, 2**16
# A scan is starved if this share of its rays get fewer photons than this.
_MANY_RAYS, _FEW_PHOTONS = 0.03, 50


@dataclass(frozen=True, eq=False)
class Shadow:
    """Unbinned line integrals with the `noise` of a sample. The rest is found once, when needed.

    In broad features, the noise is `grain` times as strong.
    """

    sinogram: Array
    noise: float
    grain: float = 1.0

    @classmethod
    def of(cls, sinogram: Array) -> "Shadow":
        """With the noise that it shows."""
        if (shared := shared_noise(sinogram, finest := noise_level(sinogram))) is None:
            return cls(sinogram, finest)
        return cls(sinogram, shared[0], shared[1] / shared[0])

    @cached_property
    def peak(self) -> float:
        return peak(self.sinogram)

    @cached_property
    def air(self) -> float | None:
        """What the air at both ends of the detector reads; None if the object overhangs an end."""
        width = max(1, self.sinogram.shape[1] // 100)
        ends = np.stack([self.sinogram[:, :width], self.sinogram[:, -width:]]).mean(axis=2)
        level, allowed = float(np.median(ends)), 0.03 * self.peak
        clear = np.percentile(ends, 98) - level <= allowed + 3 * self.noise / np.sqrt(width)
        return level if clear and level <= 2 * allowed + self.noise else None

    def ends(self, threshold: float) -> Array:
        """Each view's first and last bin above `threshold`; the detector's ends if it has none."""
        dark = self._despeckled > threshold
        return np.stack([dark.argmax(axis=1), dark.shape[1] - 1 - dark[:, ::-1].argmax(axis=1)], 1)

    @cached_property
    def faint_ends(self) -> Array:
        """Where the shadow can just be told from the air."""
        air = self.air or 0.0
        return self.ends(air + max(2.5 * self.noise, 0.01 * (self.peak - air)))

    @cached_property
    def _despeckled(self) -> Array:
        return median_of_five(self.sinogram.astype(np.float32), 1)


def noise_level(sinogram: Array) -> float:
    """The root-mean-square noise of a sample, if it is white.

    Dark rays are noisier than bright ones, so rays of like attenuation are judged together.
    """
    order = min(4, sinogram.shape[1] - 1)
    detail = _unit_difference(sinogram, order, axis=1)
    level = uniform_filter1d(sinogram, 2 * order + 1, axis=1)[:, order // 2 :][:, : detail.shape[1]]
    estimates = [_stratified_deviation(detail, level)]
    if len(sinogram) > 8:
        # Between close views the object's own fine detail cancels, and the noise does not.
        estimates.append(_stratified_deviation(_unit_difference(detail, 2, axis=0), level[1:-1]))
    return min(estimates)


def starved_beam(sinogram: Array) -> float | None:
    """The photons of a ray in the open beam, if many rays get only a few of them.

    A ray's noise shows its count, and on a starved scan it grows with attenuation as Poisson's.
    """
    if not 2 < peak(sinogram) < 30 or min(sinogram.shape) < 16:
        return None
    step = sinogram.size // _MOST_SAMPLES + 1
    changes = (sinogram[1::step] - sinogram[:-1:step]) / np.sqrt(2)
    detail = np.abs(_unit_difference(changes, 2, axis=1))
    level = uniform_filter1d(sinogram[1::step], 5, axis=1)[:, 1:-1]
    darkest = np.percentile(level, 100 * (1 - _MANY_RAYS))
    halves = np.round(2 * level)
    strata = [(half / 2, detail[halves == half]) for half in range(round(2 * darkest) + 1)]
    found = [(p, np.median(d) / _MEDIAN_DEVIATION) for p, d in strata if d.size > 50 and d.any()]
    levels, deviations = np.reshape([pair for pair in found if pair[1] > 0], (-1, 2)).T
    if len(levels) < 3:
        return None
    counts = np.exp(levels) / deviations**2
    open_beam = float(np.median(counts))
    is_poisson = np.median(np.abs(np.log(counts / open_beam))) < 0.35
    is_starved = open_beam * np.exp(-darkest) < _FEW_PHOTONS
    is_uneven = deviations.max() > 3 * deviations.min()
    return float(f"{open_beam:.2g}") if is_poisson and is_starved and is_uneven else None


def peak(sinogram: Array) -> float:
    """The greatest attenuation, stray samples aside."""
    return float(np.percentile(uniform_filter1d(sinogram, 3, axis=1).max(axis=1), 90))


def ray_lines(geometry: Geometry, bins: Array) -> tuple[Array, Array]:
    """The lines x cos φ + y sin φ = s, as (φ, s), that end on (views, k) positions `bins`."""
    angles = np.radians(geometry.angles_deg)[:, None]
    if not isinstance(geometry, FanBeam):
        return angles + np.zeros_like(bins), bins - geometry.axis
    fan = fan_angles(geometry, bins - geometry.axis)
    return angles - fan, geometry.source_origin * np.sin(fan)


def fan_angles(geometry: Geometry, offsets: Array) -> Array:
    """The angles in radians between the central ray and those `offsets` bins from it."""
    if not isinstance(geometry, FanBeam):
        return np.zeros(np.shape(offsets))
    return np.arctan(offsets * geometry.pitch / geometry.source_detector)


def _unit_difference(values: Array, order: int, axis: int) -> Array:
    """A finite difference that leaves the variance of white noise as it is."""
    gain = np.linalg.norm(np.diff(np.eye(2 * order + 1)[order], order))
    return np.diff(values, order, axis=axis) / gain


def _stratified_deviation(detail: Array, level: Array) -> float:
    some = slice(None, None, detail.size // _MOST_SAMPLES + 1)
    ordered = np.abs(detail[some]).ravel()[np.argsort(level[some], axis=None, kind="stable")]
    strata = np.array_split(ordered, np.clip(ordered.size // 200, 1, _STRATA))
    return float(np.sqrt(np.mean([np.median(s) ** 2 for s in strata])) / _MEDIAN_DEVIATION)
