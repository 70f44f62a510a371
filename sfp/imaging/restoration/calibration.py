"""What a blurred picture says about its own noise, before any tile is solved."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
import scipy.ndimage

from sfp.base import Array, InputError
from sfp.base.deadline import has_time, paced
from sfp.imaging.noise.correlation import coloured_noise
from sfp.imaging.noise.model import NoiseSpectrum, Weighting
from sfp.imaging.noise.periodogram import waves, window_for
from sfp.imaging.priors.planes import Units, is_stack, to_opponent
from sfp.imaging.restoration.blur import camera_kernel, power_gain
from sfp.imaging.restoration.clipping import at_ceiling
from sfp.imaging.restoration.noise import LEVEL_SIDE, compression_noise
from sfp.imaging.restoration.orientation import middle
from sfp.imaging.restoration.photons import Noise, photon_noise
from sfp.imaging.restoration.spectrum import fit_spectrum
from sfp.imaging.restoration.tiles import Tile

# No PSF is exact, so an estimate of the noise is at least this share of the picture's range.
MODEL_ERROR = 1.5e-3
_LEAST_NOISE = 1e-4
_MOST_CLIPPED = 0.05
_LEAK = 1.25
# Noise is best taken as white until, in broad features, it is this many times the white estimate,
# and this many times the error of a JPEG compression. Tuned on simulated cameras.
_BEYOND_WHITE, _BEYOND_JPEG = 2.4, 4.0
_SAMPLE_SIDE = {2: 512, 3: 160}
_SECONDS_TO_FIT = 1e-7  # for each sample


@dataclass(frozen=True, eq=False)
class Calibration:
    """The noise of each opponent plane, and its law if it is of photons.

    Pixels `at_ceiling` may be clipped. Those that are `missing` hold a guess, in every plane.
    """

    spectra: list[NoiseSpectrum]
    photons: Noise | None
    at_ceiling: Array
    missing: Array

    @property
    def noise(self) -> float:
        """The deviation of white noise that would hide as much."""
        return math.sqrt(np.mean([spectrum.level**2 for spectrum in self.spectra]))

    @property
    def deviation(self) -> float:
        return math.sqrt(np.mean([spectrum.deviation**2 for spectrum in self.spectra]))

    @property
    def is_white(self) -> bool:
        return all(spectrum.is_white for spectrum in self.spectra)

    def weighting(self, tile: Tile) -> Weighting:
        """It leaves white noise of the deviation `noise`."""
        shape, missing = tile.of(self.at_ceiling).shape, tile.of(self.missing)
        W = Weighting(shape, ~missing if missing.any() else None)
        if self.is_white:
            return W
        factors = [spectrum.whitening(shape[1:]) for spectrum in self.spectra]
        mixing = to_opponent(np.eye(3)) if len(factors) == 3 else None
        return replace(W, mixing=mixing, filter=np.array(factors), axes=tuple(range(1, len(shape))))

    def law(self, dark: float) -> Noise:
        return self.photons or Noise(self.noise, dark=dark)


def calibrate(
    pixels: Array,
    planes: Array,
    units: Units,
    psf: Array,
    step: int,
    noise: float | None,
    counts: bool | None,
    missing: Array,
) -> Calibration:
    """`noise` and `counts` are what the user has said."""
    marked, given = at_ceiling(planes) & ~missing, units.noise(noise)

    def white(level: float, photons: Noise | None = None) -> Calibration:
        return Calibration([NoiseSpectrum.white(level)] * len(planes), photons, marked, missing)

    if given is not None and counts:
        raise InputError("The noise of counts differs from pixel to pixel. Leave out noise.")
    if given is not None:
        return white(max(given, _LEAST_NOISE))
    lossy = 0.0 if is_stack(pixels) else compression_noise(pixels) * math.sqrt(len(planes))
    if counts or (counts is None and not lossy):
        photons = photon_noise(planes, marked | missing, is_certain=bool(counts))
        if photons is not None:
            return white(math.sqrt(np.mean(np.square(photons.deviation(planes)))), photons)
        if counts:
            raise InputError(
                "The picture is too small or too even to show how its noise grows with the "
                "light. Leave out counts."
            )
    rounding = (pixels.dtype.kind in "iu") / math.sqrt(12)
    least = max(MODEL_ERROR, rounding / units.scale, lossy / units.scale)
    kernel, spoilt = camera_kernel(psf, step), np.asarray(marked.any(axis=0)) | wide_gaps(missing)
    sample = middle(spoilt, max(_SAMPLE_SIDE[psf.ndim], 4 * max(psf.shape)))
    is_small = psf.ndim == 3 or not has_time(_SECONDS_TO_FIT * min(planes.size, 3 * LEVEL_SIDE**2))
    whole = sample if is_small else middle(spoilt, max(LEVEL_SIDE, 4 * max(psf.shape)))
    opponent = to_opponent(planes[:, *whole])

    def noises_without(skipped: Array) -> list[float]:
        window = window_for(skipped.shape, skipped)
        fits = (fit_spectrum(p, kernel, step, least, 1 + least, window) for p in opponent)
        return [fit.noise for fit in fits]

    noises = noises_without(spoilt[whole])
    if (share := float(spoilt[whole].mean())) > _MOST_CLIPPED:
        # Between print on white, the window is so ragged that the scene leaks through it.
        plain = noises_without(np.zeros_like(spoilt[whole]))
        noises = plain if noises[0] * math.sqrt(1 - share) > _LEAK * plain[0] else noises
    # A guess that fills a small gap has next to no noise.
    lost = math.sqrt(1 - (missing & ~spoilt)[whole].mean())
    spectra = [NoiseSpectrum.white(level / lost) for level in noises]
    # Noise that is cut off over wide areas fills the PSF's zeros as its error would.
    if marked[(..., *sample)].any(axis=0).mean() < _MOST_CLIPPED and lost > 0.99:
        window = window_for(spoilt[sample].shape, spoilt[sample])
        gain = _gain_through(kernel, step, window)
        for k, plane in enumerate(paced(to_opponent(planes[:, *sample]))):
            mild = max(_BEYOND_WHITE * noises[k], _BEYOND_JPEG * lossy / units.scale)
            if seen := coloured_noise(plane, gain, window, mild):
                spectra[k] = replace(seen, power=np.maximum(seen.power, least**2))
    if len(spectra) == 3:
        # Brightness has as much noise as the hues have, but its detail hides that better.
        quieter = min(spectra[1:], key=lambda spectrum: spectrum.level)
        if not quieter.is_white and quieter.level > spectra[0].level:
            spectra[0] = quieter
    found = Calibration(spectra, None, marked, missing)
    if found.is_white:
        return found
    return replace(found, spectra=[replace(each, level=found.noise) for each in spectra])


def wide_gaps(missing: Array) -> Array:
    """The gaps that no guess can stand in for."""
    return scipy.ndimage.minimum_filter(missing, 3, axes=(-2, -1)) if missing.any() else missing


def _gain_through(kernel: Array, step: int, window: Array) -> Array:
    """|H|², with its zeros filled as far as the window fills them."""
    gain = power_gain(kernel, [wave / step for wave in waves(window.shape)])
    echo, lags = (
        scipy.fft.irfftn(v, window.shape) for v in (gain, abs(scipy.fft.rfftn(window)) ** 2)
    )
    return np.maximum(scipy.fft.rfftn(echo * lags / lags.flat[0]).real, 0)
