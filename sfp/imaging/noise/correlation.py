"""Noise that neighbours share, and the operator's own error, read from the data's spectrum.

Noise is what the operator cannot have made. Where its gain G is faint, it lets no scene through,
so power there is noise. The data's power is modelled as

    (G + ε²) · S + grain + white,

and fitted by Whittle's (1953) likelihood. The scene's power S is any smooth function. Grain is
noise that was smoothed by a Gaussian, as demosaicing, resampling and scintillators nearly do. ε
is the operator's error, which lets the scene show where it should not.
"""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.optimize

from sfp.base import Array
from sfp.imaging.noise.model import NoiseSpectrum
from sfp.imaging.noise.outliers import typical
from sfp.imaging.noise.periodogram import periodogram, waves

_LOWEST_FREQUENCY = 0.03
_MOST_FREQUENCIES, _FEWEST_FREQUENCIES = 8000, 600
_KNOTS = 17
# The rest were tuned on simulated cameras, and on Levin's photographs.
_CHANCE_ERROR = 0.035  # What an exact operator can show, since no scene is stationary.
_MOST_ERROR = 0.3
_LEAST_GAIN, _LEAST_TOTAL_GAIN = 0.004, 15.0  # in log-likelihood: for each frequency, and in all
# A scene's power falls with frequency. If it had to rise, the operator blurs too much.
_RINGS, _FLATTEST, _STIFFNESS = np.geomspace(0.04, 0.6, 9), -1.0, 0.02
_TILT, _ERROR_SHARE = 0.1, 1.05  # the power and the multiple of the error that are allowed for
# Simulated cameras do alike with 0.4 to 1 of their grain allowed for, and real photographs keep
# more detail at the low end.
_GRAIN_SHARE = 0.42
_SHOWN = 0.75  # the share of a noise's deviation that most samples must show
_BROAD = 0.125  # cycles a sample
_WIDEST_GRAIN = 2.5  # samples
# These two were tuned on the `TUNING` operators of the benchmarks.
_UNFITTED, _LEAST_RESIDUAL_GAIN = 0.4, 0.15
_ERROR_FROM = 0.08  # Below this frequency, the error is taken to grow no further.


def coloured_noise(values: Array, gain: Array, window: Array, mild: float) -> NoiseSpectrum | None:
    """The noise's spectrum, if it is plainly not white, and more than `mild` in broad features.

    `gain` is the periodogram that a white scene would give through this window.
    """
    grid = np.array(np.broadcast_arrays(*np.ix_(*waves(values.shape)))).reshape(values.ndim, -1)
    usable = np.flatnonzero(np.linalg.norm(grid, axis=0) > _LOWEST_FREQUENCY)
    power = periodogram(values, window).ravel()
    if usable.size < _FEWEST_FREQUENCIES or not power[usable].all():
        return None
    chosen = np.random.default_rng(0).choice(usable, min(usable.size, _MOST_FREQUENCIES), False)
    unit = float(np.median(power))
    fits = _Whittle(power[chosen] / unit, gain.ravel()[chosen], grid[:, chosen])
    least = max(_LEAST_GAIN, _LEAST_TOTAL_GAIN / chosen.size)
    exact = fits.likeliest(fits.start(), _CHANCE_ERROR, has_grain=False)
    grainy = fits.likeliest(fits.start(exact), _MOST_ERROR, has_grain=True)
    if exact.cost - grainy.cost < least:
        return None
    # The likelihood has several peaks, and the one of a fine grain is easily missed.
    fine = fits.likeliest(fits.start(exact, 0.2), _CHANCE_ERROR, has_grain=True)
    if fine.cost < grainy.cost:
        grainy = fits.likeliest(fine.parameters, _MOST_ERROR, has_grain=True)
    inexact = fits.likeliest(fits.start(exact), _MOST_ERROR, has_grain=False)
    is_grainy = inexact.cost - grainy.cost >= least and _is_all_over(values, fits, grainy, unit)
    if not is_grainy and exact.cost - inexact.cost < least:
        return None
    best = grainy if is_grainy else inexact
    white, grain, error = fits.noise_at(best, np.full((values.ndim, 1), _BROAD))
    return fits.spectrum(best, unit) if unit * (white + grain + error) > mild**2 else None


def _is_all_over(values: Array, fits: "_Whittle", fit: "_Fit", unit: float) -> bool:
    """Whether most samples show as much grain as was fitted. A few lamps have a spectrum too."""
    band = np.subtract(*(scipy.ndimage.gaussian_filter(values, width) for width in (1, 2)))
    decay = fits.decay.sum(axis=1)
    passed = (np.exp(-decay / 2) - np.exp(-2 * decay)) ** 2
    claimed = math.sqrt(unit * np.mean(passed * fits.noise_at(fit, fits.at)[1]))
    return bool(np.quantile(abs(band), 0.3) / 0.385 > _SHOWN * claimed)  # of a normal variable


def residual_noise(
    left: Array, nudge: Array, unfollowed: Array, axes: tuple[int, ...]
) -> NoiseSpectrum | None:
    """The same for any operator, from what a fit has `left` along these axes.

    Of a white `nudge` to its data, the fit has left `unfollowed`. That shows at which frequencies
    the residual is noise alone, and grain and white noise are fitted there.
    """
    # What a few samples hold, such as those in the middle of k-space, is not noise.
    if _SHOWN * math.sqrt(np.mean(left.real**2)) > typical(left.real):
        return None
    shape = tuple(left.shape[axis] for axis in axes)
    others = tuple(axis for axis in range(left.ndim) if axis not in axes)
    left, nudge, unfollowed = (
        scipy.fft.dctn(v, axes=axes, norm="ortho") for v in (left, nudge, unfollowed)
    )
    paired, whole = (
        scipy.ndimage.uniform_filter(
            (v * nudge.conj()).real.mean(others), 15 if len(axes) == 1 else 3
        )
        for v in (unfollowed, nudge)
    )
    share = (paired / whole.clip(1e-30)).clip(0, 1).ravel()
    usable, rng = np.flatnonzero(share > _UNFITTED), np.random.default_rng(0)
    if usable.size * left.size < _FEWEST_FREQUENCIES * share.size:
        return None
    chosen = rng.choice(usable, min(usable.size, _MOST_FREQUENCIES // 2), False)
    power = np.mean(abs(left) ** 2, others, float).ravel()[chosen] / share[chosen] ** 1.5
    if not (unit := float(power.mean())):
        return None
    at = np.array(np.unravel_index(np.arange(share.size), shape)).T / (2 * np.array(shape))
    power, decay = power / unit, (2 * np.pi * at[chosen]) ** 2

    def cost(parameters: Array) -> tuple[float, Array]:
        white, hump = math.exp(parameters[0]), np.exp(parameters[1] - decay @ parameters[2:])
        pull = (1 - power / (model := white + hump)) / model / model.size
        slopes = np.r_[pull.sum() * white, pull @ hump, -(pull * hump) @ decay]
        return float((np.log(model) + power / model).mean()), slopes

    bounds = [(-12, 1), (-12, 12), *[(0, _WIDEST_GRAIN**2)] * len(axes)]
    found = scipy.optimize.minimize(
        cost, [-1, 1, *[0.3] * len(axes)], jac=True, bounds=bounds, tol=1e-5
    )
    if 1 - found.fun < _LEAST_RESIDUAL_GAIN + _LEAST_TOTAL_GAIN / chosen.size:  # White costs 1.
        return None

    def noise_at(at: Array) -> Array:
        hump = np.exp(found.x[1] - (2 * np.pi * at) ** 2 @ found.x[2:])
        return unit * (math.exp(found.x[0]) + hump)

    knots = np.stack(np.meshgrid(*[np.linspace(0, 0.5, _KNOTS)] * len(axes), indexing="ij"), -1)
    # What counts is the noise where the fit stops following the data.
    level = np.average(np.log(noise_at(at)), weights=(share * (1 - share)) ** 2 + 1e-12)
    return NoiseSpectrum(noise_at(knots), math.exp(level / 2), math.sqrt(noise_at(at).mean()))


class _Fit(NamedTuple):
    """`parameters` are the logarithms of ε², of the white power, of the grain's and of a hump's in
    the scene; the squared widths of that hump, and of the grain along each axis; and log S's terms.

    An enlarged scene has such a hump, which must not pass for grain.
    """

    cost: float
    parameters: Array


class _Whittle:
    def __init__(self, power: Array, gain: Array, at: Array) -> None:
        self.power, self.gain, self.at, self.axes = power, gain, at, len(at)
        terms = _smooth_terms(at)
        upper = np.linalg.qr(terms)[1]
        self._to_basis = np.linalg.pinv(upper / upper[0, 0], 1e-8)  # The first term stays 1.
        self.terms, self.decay = terms @ self._to_basis, (2 * np.pi * at.T) ** 2
        # The mean slope of log S against the log frequency, around each of a few rings.
        directions = at[:, :64] / np.linalg.norm(at[:, :64], axis=0)
        rings = [_smooth_terms(f * directions).mean(axis=0) for f in _RINGS]
        self._slopes = np.diff(rings, axis=0) @ self._to_basis / np.diff(np.log(_RINGS))[:, None]

    def start(self, earlier: _Fit | None = None, squared_width: float = 0.5) -> Array:
        if earlier is None:
            sharp = np.log(self.power / (self.gain + 1e-2))
            scene = np.zeros(self.terms.shape[1])
            scene[:2] = np.linalg.lstsq(self.terms[:, :2], sharp)[0]
            return np.r_[-7, -1, 0, np.median(sharp), 0.3, [0.5] * self.axes, scene]
        # The grain starts as what there is where the gain is faint.
        faint = self.gain <= np.quantile(self.gain, 0.2)
        flat = np.log(self.power[faint]) + squared_width * self.decay[faint].sum(axis=1)
        start = np.r_[-7, earlier.parameters[1] - 1, np.median(flat) + 1, earlier.parameters[3:]]
        start[5 : 5 + self.axes] = squared_width
        return start

    def _parts(self, parameters: Array, terms: Array, decay: Array) -> tuple[Any, ...]:
        """ε², the white power, the grain, the scene's hump and S."""
        widths, weights = np.split(parameters[5:], [self.axes])
        grain = np.exp(parameters[2] - decay @ widths)
        hump = np.exp(parameters[3] - decay.sum(axis=1) * parameters[4])
        return *np.exp(parameters[:2]), grain, hump, np.exp(np.minimum(terms @ weights, 50))

    def likeliest(self, start: Array, most_error: float, has_grain: bool) -> _Fit:
        def cost(parameters: Array) -> tuple[float, Array]:
            error, white, grain, hump, scene = self._parts(parameters, self.terms, self.decay)
            hump, seen = hump * self.gain, (self.gain + error) * scene
            model = seen + hump + grain + white
            pull = (1 - self.power / model) / model / model.size
            levels = pull @ scene * error, pull.sum() * white, pull @ grain, pull @ hump
            widths = -np.sum((pull * hump) @ self.decay), *-(pull * grain) @ self.decay
            rise = np.maximum(self._slopes @ parameters[5 + self.axes :] - _FLATTEST, 0)
            shape = (pull * seen) @ self.terms + 2 * _STIFFNESS * rise @ self._slopes
            misfit = (np.log(model) + self.power / model).mean() + _STIFFNESS * rise @ rise
            return float(misfit), np.r_[levels, widths, shape]

        bounds: list[Any] = [(-20, 2 * math.log(most_error)), (-15, 5)]
        bounds += [(-40, 25 if has_grain else -40), (-15, 25)]
        bounds += [(0, _WIDEST_GRAIN**2)] * (1 + self.axes) + [(None, None)] * self.terms.shape[1]
        found = scipy.optimize.minimize(cost, start, jac=True, bounds=bounds, tol=1e-5)
        return _Fit(found.fun, found.x)

    def noise_at(self, fit: _Fit, at: Array) -> tuple[float, Array, Array]:
        """The power of the white noise, of the grain and of the operator's error."""
        far = at * np.maximum(_ERROR_FROM / np.linalg.norm(at, axis=0), 1)
        terms, decay = _smooth_terms(far) @ self._to_basis, (2 * np.pi * at.T) ** 2
        error, white, grain, _, scene = self._parts(fit.parameters, terms, decay)
        return white, grain, error * scene

    def spectrum(self, fit: _Fit, unit: float) -> NoiseSpectrum:
        white, grain, error = self.noise_at(fit, self.at)
        noise = white + grain
        signal = self.gain * sum(self._parts(fit.parameters, self.terms, self.decay)[3:])
        # What counts is the noise where the scene fades into it.
        fading = signal * (noise + error) / (signal + noise + error) ** 2 + 1e-12
        usual = np.average(np.sqrt(error), weights=fading) ** 2

        def counted(at: Array) -> Array:
            # The error lies at the scene's edges, and not all over, so its spectrum says less.
            white, grain, error = self.noise_at(fit, at)
            return white + _GRAIN_SHARE * grain + _ERROR_SHARE * usual ** (1 - _TILT) * error**_TILT

        knots = np.linspace(1e-6, 0.5, _KNOTS)
        table = np.array(np.meshgrid(*[knots] * self.axes, indexing="ij")).reshape(self.axes, -1)
        mirrored = table * np.r_[-1, [1] * (self.axes - 1)][:, None]
        power = np.sqrt(counted(table) * counted(mirrored)).reshape([_KNOTS] * self.axes)
        level = np.average(np.sqrt(counted(self.at)), weights=fading)
        deviation = math.sqrt(unit * np.mean(noise + np.minimum(error, usual)))
        return NoiseSpectrum(unit * power, math.sqrt(unit) * float(level), deviation)


def _smooth_terms(at: Sequence[Array] | Array) -> Array:
    """A basis for the logarithm of a scene's power. It starts with 1 and the log frequency."""
    radius = np.linalg.norm(at, axis=0)
    logs, directions = np.log(radius), np.divide(at, radius)
    # The products of four direction cosines add up to 1, so one of them is left out.
    order = 4 if len(at) < 3 else 2
    turns = [math.prod(some) for some in combinations_with_replacement(directions, order)][1:]
    return np.array([*(logs**k for k in range(4)), *turns, *(logs * turn for turn in turns)]).T
