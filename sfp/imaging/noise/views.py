"""Noise in a scan, whose views are separate exposures of points that move along smooth traces.

Noise may be shared by neighbouring bins, but not by views. An outlier is in one view, and a bead,
a wire or a pore is in all of them.
"""

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from sfp.base import Array
from sfp.imaging.noise.outliers import (
    FAR_OUT,
    SKIRT,
    Peaks,
    median_of_five,
    patches,
    peaks,
    typical,
)

# These were tuned on simulated scans of beads, wires and textures.
_ECHO = 0.25  # the least share of a point's height that the next views show
_SLIGHT, _DEEPEST_PORE = 0.03, 0.08  # of the object's contrast
_ROUGH, _STEEP = 0.7, 0.6
_WIDEST = 4  # bins on each side of an outlier's peak
# With this share of zingers, there are fainter ones too, and a second search goes down to them.
_MANY, _FEWEST_OF_MANY, _AMONG_MANY = 5e-4, 12, 4.0
_NOISIEST = 0.3  # of the contrast, in broad features
_AIR = 0.25  # the least noise that air has, as a share of the usual
_ORDER, _MOST_SAMPLES = 6, 2**14
_BANDS = np.array([0.015, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.33, 0.5])  # cycles a bin
# These are ratios of the deviation in the lowest band: to that of the finest detail; to that in
# the next band, where an object's detail would be 3 times less; and to a rougher estimate of it.
_CORRELATED, _LEVEL, _ALIKE = 1.4, 1.5, 1.15


def zingers(sinogram: Array, angles_deg: Array, is_cone: bool = False) -> tuple[Array, Array]:
    """The outliers among line integrals, and the sinogram with their neighbours' values instead.

    A bead or a pore may cross a cone's row in a single view. There, a sample is an outlier only if
    it is brighter than a small pore could make it.
    """
    marks = np.zeros(sinogram.shape, bool)
    if min(sinogram.shape) < 8:
        return marks, sinogram
    order = np.argsort(angles_deg, kind="stable")
    values, steps = sinogram[order].astype(np.float32), np.radians(np.diff(angles_deg[order]))
    for far in (FAR_OUT, _AMONG_MANY):
        found = _peaks(values, far)
        if is_cone or far != FAR_OUT:
            found = found.where(found.heights < -is_cone * _DEEPEST_PORE * _contrast(values))
        if found.at.size:
            # Among many zingers some line up by chance, so a trace must then show in more views.
            both = found.excess, values - median_of_five(values, 1)
            pairs = np.maximum(*(_pairs_in_line(found, excess, steps) for excess in both))
            found = found.where(pairs < (1 if far == FAR_OUT else 3))
        if found.at.size and far == FAR_OUT and not is_cone:
            found = found.where(_change_totals(found, values))
        if not found.at.size:
            break
        spots = found.marked((0, _WIDEST))
        marks |= spots
        values[spots] -= found.excess[spots]
        if np.count_nonzero(found.heights < 0) < max(_MANY * spots.size, _FEWEST_OF_MANY):
            break
    back = np.argsort(order)
    return (marks[back], values[back]) if marks.any() else (marks, sinogram)


def _contrast(values: Array) -> float:
    some = np.sort(values[:: len(values) // 16 + 1], axis=None)
    return float(some[-1 - some.size // 100] - some[some.size // 100])


def _peaks(values: Array, far: float) -> Peaks:
    some = values[:, :: values.shape[1] // 16 + 1], values[:: len(values) // 16 + 1]
    between_views, between_bins = (typical(v - median_of_five(v, k)) for k, v in enumerate(some))
    contrast = _contrast(values)
    # Where views are close, they show an outlier of any width.
    is_dense = between_views <= max(1.5 * between_bins, 0.02 * contrast)
    excess = values - median_of_five(values, 0 if is_dense else 1)
    # Where bins share their noise, a median along them leaves next to nothing of most samples.
    least = 0.0 if is_dense else min(between_views, np.quantile(abs(excess[::7]), 0.97) / 2)
    found = peaks(excess, values, (5, 5), far, max(least, _SLIGHT * contrast / FAR_OUT))
    if not found.at.size:
        return found
    # A view that runs along a grain is rough all over, and an edge that was jolted is no peak.
    roughness = typical(patches(excess, found.at, (0, 16)), -1)
    beside = patches(values, found.at, (0, _WIDEST + 1))
    is_peak = (beside[:, _WIDEST + 1] - np.median(beside, axis=1)) / found.heights > 0.5
    # Beside a steep feature, the way that bins sample it makes small peaks.
    around = np.sort(patches(values, found.at, (2, 3)), axis=1)
    is_peak &= abs(found.heights) > _STEEP * (around[:, -5] - around[:, 4])
    return found.where(is_peak & (abs(found.heights) > _ROUGH * far * roughness))


def _change_totals(found: Peaks, values: Array) -> Array:
    """A plate or a crack is a peak in the view that sees it edge on, but all hold its mass.

    Noise may leave that open. A bright peak is then taken for a zinger, and a dark one for matter.
    """
    totals, views = values.sum(axis=1, dtype=float), found.at[0]
    claimed = (found.excess * found.marked((0, _WIDEST))).sum(axis=1, dtype=float)
    # Of the totals with the peaks and without, the smoother are the truer.
    usual = min(totals, totals - claimed, key=lambda each: float(typical(np.diff(each))))
    shown, chance = totals - median_of_five(usual, 0), (2 * typical(np.diff(usual))) ** 2
    evidence = (shown**2 - (shown - claimed) ** 2)[views]
    return evidence > np.sign(found.heights) * chance


def _pairs_in_line(found: Peaks, excess: Array, steps: Array) -> Array:
    """For each peak, the pairs of views around it that have a like `excess` in line with it."""
    views, bins = found.excess.shape
    short, step = np.quantile(steps, [0.1, 0.9])
    # A fan's magnification can carry a point faster than the detector's end moves.
    reach = min(math.ceil(0.75 * bins * step) + 1, bins // 2)
    slack = 1 + math.ceil(bins / 2 * (step**2 + 2 * (step - short)))
    near = patches(excess, found.at, (2, 2 * reach)).reshape(-1, 5, 4 * reach + 1)
    least = np.maximum(_ECHO * abs(found.heights), SKIRT * found.noise)
    near = near * np.sign(found.heights)[:, None, None] > least[:, None, None]
    at = found.at[0][:, None] + np.arange(-2, 3)
    near &= ((at >= 0) & (at < views))[..., None]
    moves, wide = np.arange(-reach, reach + 1), scipy.ndimage.maximum_filter1d(near, 2 * slack + 1)
    pairs = (-1, 1), (1, 2), (-1, -2), (-2, 2), (-1, 2), (1, -2)
    lines = (
        near[:, 2 + a, 2 * reach + a * moves] & wide[:, 2 + b, 2 * reach + b * moves]
        for a, b in pairs
    )
    return np.sum([line.any(axis=1) for line in lines], axis=0)


def shared_noise(sinogram: Array, finest: float) -> tuple[float, float] | None:
    """If neighbouring bins plainly share their noise: its deviation, and that of white noise with
    as much power at low frequencies. `finest` is the deviation that a fourth difference shows.

    An object's broad features change slowly with the angle, so a high difference between views
    leaves only their noise. From there the noise's spectrum can only fall.
    """
    views, bins = sinogram.shape
    if views < 24 or bins < 64 or not finest:
        return None
    firsts = np.arange(views - _ORDER)[:: sinogram.size // _MOST_SAMPLES + 1]
    runs = np.array([sinogram[firsts + k] for k in range(_ORDER + 1)], float)
    spectrum, rougher = (_band_powers(run) for run in (runs, runs[1:-1]))
    chance = 1 + 2 / math.sqrt(len(firsts) * bins * (_BANDS[1] - _BANDS[0]))
    broad, next_band, rough = np.sqrt([spectrum[0], spectrum[1], rougher[0]])
    if not max(_CORRELATED * chance * finest, rough / _ALIKE) < broad < _LEVEL * chance * next_band:
        return None
    if not _is_everywhere(runs) or broad > _NOISIEST * _contrast(sinogram):
        return None
    # Between sparse views the object shows in the higher bands. A Gaussian that has the right
    # power at both ends then stands in for them.
    waves, widths = np.linspace(0, 0.5, 64), np.geomspace(0.3, 4, 64)[:, None]
    smooth = broad**2 * np.exp(-((2 * np.pi * waves * widths) ** 2))
    shown = np.average(smooth, 1, np.sin(np.pi * waves) ** 8)
    guess = max(smooth[np.argmin(abs(np.log(shown / finest**2)))].mean(), finest**2)
    seen = np.minimum.accumulate(spectrum) @ np.diff(np.r_[0, _BANDS[1:]]) * 2
    return math.sqrt(min(seen, guess)), float(broad)


def _is_everywhere(runs: Array) -> bool:
    """Whether the calmest bins share their noise too. Views that jump about leave the air alone."""
    left = np.diff(runs, _ORDER, axis=0)[0]
    broad = np.mean(scipy.ndimage.uniform_filter1d(left, 4)[:, 2:-2] ** 2, axis=0) * 4
    fine = np.mean(np.diff(left, 4) ** 2, axis=0) / 70  # Both keep the variance of white noise.
    calm = broad <= np.quantile(broad, 0.12)
    is_even = np.quantile(broad, 0.05) > _AIR**2 * broad.mean()
    return bool(is_even and broad[calm].sum() > _CORRELATED * fine[calm].sum())


def _band_powers(runs: Array) -> Array:
    """The spectrum along the bins of a difference between (views, runs, bins).

    A flicker of the beam or a jolt of the stage moves a whole view, and is no noise.
    """
    weights = np.diff(np.eye(len(runs)), len(runs) - 1)[:, 0]
    left, view = np.tensordot(weights / np.linalg.norm(weights), runs, 1), runs.mean(axis=0)
    moves = np.stack([np.ones_like(view), view, np.gradient(view, axis=1)], axis=1)
    count = len(view.T)
    ends = np.rint(2 * count * _BANDS).astype(int)
    modes, moves = scipy.fft.dct(left, norm="ortho"), scipy.fft.dct(moves, norm="ortho")
    shares = np.linalg.pinv(moves @ moves.swapaxes(1, 2), 1e-10) @ (moves @ modes[..., None])
    power = np.mean((modes - (shares.swapaxes(1, 2) @ moves)[:, 0]) ** 2, axis=0)
    return np.add.reduceat(power, ends[:-1]) / np.diff(ends)
