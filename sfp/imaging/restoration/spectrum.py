"""Noise and detail in a blurred picture, told apart by their spectra."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from sfp.base import Array
from sfp.imaging.noise.model import NoiseSpectrum
from sfp.imaging.noise.periodogram import periodogram, waves, window_for
from sfp.imaging.restoration.blur import power_gain

_MOST_FREQUENCIES = 30_000
_LOWEST_FREQUENCY = 0.01
# Even a clear sky is given detail up to this frequency. With none, the least roughness would
# be about 0, and no relative gap could be proved.
_LEAST_DETAIL = 0.04
_WHITE = NoiseSpectrum.white(1.0)


@dataclass(frozen=True)
class Spectrum:
    """A scene whose power is `level` · frequency^−`slope`, seen through noise of this `colour`."""

    level: float
    slope: float
    noise: float
    colour: NoiseSpectrum = _WHITE

    def scene_power(self, frequency: Array) -> Array:
        frequency = np.maximum(frequency, _LOWEST_FREQUENCY)
        least = self.noise**2 * (_LEAST_DETAIL / frequency) ** 3
        return np.maximum(self.level * frequency**-self.slope, least)


def frequencies(shape: tuple[int, ...]) -> Array:
    return np.sqrt(sum(wave**2 for wave in np.ix_(*waves(shape))))


def fit_spectrum(
    picture: Array,
    kernel: Array,
    step: int,
    least_noise: float,
    most_noise: float,
    window: Array | None = None,
    colour: NoiseSpectrum = _WHITE,
) -> Spectrum:
    """The likeliest spectrum (by Whittle's approximation) of a picture blurred by `kernel`."""
    power = periodogram(picture, window_for(picture.shape) if window is None else window)
    frequency = frequencies(picture.shape)
    gain = power_gain(kernel, [wave / step for wave in waves(picture.shape)])
    relative = colour.relative(waves(picture.shape))
    power, gain = power / relative, gain / relative
    usable = np.flatnonzero(frequency > 2 * _LOWEST_FREQUENCY)
    if usable.size < 16:
        return Spectrum(1e-3, 2.0, least_noise)
    chosen = np.random.default_rng(0).choice(usable, min(usable.size, _MOST_FREQUENCIES), False)
    power, gain, frequency = (values.ravel()[chosen] for values in (power, gain, frequency))

    # Compression and demosaicing leave little noise at high frequencies. What counts is its
    # level where the scene fades into it, so later fits ignore what lies far beyond that.
    near = np.ones(power.size, bool)
    for _ in range(3 if least_noise < most_noise else 1):
        fit = _likeliest(power[near], gain[near], frequency[near], least_noise, most_noise)
        signal = gain * fit.scene_power(frequency)
        near = signal >= min(0.01 * fit.noise**2, np.quantile(signal, 0.95))
    return replace(fit, colour=colour)


def _likeliest(power: Array, gain: Array, frequency: Array, least: float, most: float) -> Spectrum:
    pivot = 0.1  # Measured from a middling frequency, level and slope are nearly independent.
    logs = np.log(frequency / pivot)

    def cost(parameters: Array) -> tuple[float, Array]:
        signal = gain * np.exp(parameters[0] - parameters[1] * logs)
        variance = math.exp(parameters[2])
        model = signal + variance
        pull = (1 - power / model) / model
        slopes = [(pull * signal).mean(), -(pull * signal * logs).mean(), pull.mean() * variance]
        return float((np.log(model) + power / model).mean()), np.array(slopes)

    bounds = [(-30, 10), (1.5, 3.5), (2 * math.log(least), 2 * math.log(most))]
    start = [-3, 2.5, np.clip(np.log(np.median(power) + least**2), *bounds[2])]
    level, slope, variance = scipy.optimize.minimize(cost, start, jac=True, bounds=bounds).x
    return Spectrum(math.exp(level) * pivot**slope, float(slope), math.exp(variance / 2))
