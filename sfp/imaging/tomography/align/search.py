"""The search for a scan's motion, from coarse thumbnails to fine ones."""

import math

import numpy as np
from scipy import fft

from sfp.base import Array
from sfp.imaging.tomography.align.matching import FEWEST_ROWS, Match, Reach, match, moved_back
from sfp.imaging.tomography.align.resampling import Motion
from sfp.imaging.tomography.align.thumbnails import Thumbnails
from sfp.imaging.tomography.coarse import CoarseScan

COARSEST = 24  # bins
_TRIAL_ROUNDS, _FIRST_ROUNDS, _ROUNDS, _LAST_ROUNDS = 4, 40, 8, 4


def first_match(small: Thumbnails, *, is_steady: bool = False) -> tuple[Match, Thumbnails]:
    """On the coarsest thumbnails. With it come those given, about their axis."""
    coarse, found = small.merged(coarsening(small)), []
    rest = np.zeros(small.views.size)
    middle = (len(small.values) - 1) / 2 if small.cone is None else small.cone.middle_row
    starts = [(rest, rest)]
    if not is_steady:
        across, along = _chained(small.merged(max(1, small.geometry.detectors // 128)))
        along *= len(small.values) >= FEWEST_ROWS
        if np.std([across / coarse.bins, along / coarse.rows], axis=1).max() > 0.3:
            starts.append((across, along))
    for across, along in starts:
        motion = Motion(across, along, 0.0, 0.0, ((middle + 0.5) * small.rows - 0.5, 0.0))
        center, reach = _axis(small, motion)
        motion = motion._replace(pivot=(motion.pivot[0], center))
        first = match(coarse.about(center), Match(motion, reach=reach), _TRIAL_ROUNDS, is_steady)
        found.append((first, small.about(center)))
    return min(found, key=lambda each: each[0].misfit)


def coarsening(small: Thumbnails) -> int:
    fewest = min(
        small.geometry.detectors / COARSEST, len(small.values) / 6 if small.cone else math.inf
    )
    return 2 ** int(math.log2(max(fewest, 1)))


def best_match(small: Thumbnails, *, is_steady: bool = False) -> Match:
    found, small = first_match(small, is_steady=is_steady)
    k, rounds = coarsening(small), _FIRST_ROUNDS
    while k:
        found = match(small.merged(k), found, rounds, is_steady)
        k, rounds = k // 2, _ROUNDS if k > 2 else _LAST_ROUNDS
    return found


def _axis(small: Thumbnails, motion: Motion) -> tuple[float, Reach]:
    """The centre in the scan's bins, and how far the object reaches, once this motion is undone."""
    values = moved_back(small.values, motion.binned(small.rows, small.bins))[0]
    middle = values[len(values) // 4 : len(values) - len(values) // 4].mean(axis=0)
    plane = CoarseScan(
        middle - min(np.percentile(middle, 2), 0.3 * middle.mean()), small.geometry
    ).centered()
    rays, geometry = plane.projector, plane.geometry
    reach = rays.size * rays.side / (geometry.detectors * geometry.pitch_at_axis)
    return (geometry.axis + 0.5) * small.bins - 0.5, Reach(reach, plane.shadow.air is not None)


def _chained(small: Thumbnails) -> tuple[Array, Array]:
    """The shifts that bring each view onto the one before, by cross-correlation.

    Their errors add up, and they follow the object as it turns, so they only serve as a start.
    """
    order, (rows, _, bins) = (
        np.argsort(small.geometry.angles_deg, kind="stable"),
        small.values.shape,
    )
    frames, shape = small.values.swapaxes(0, 1), (2 * rows - 1, 2 * bins)
    lags = np.meshgrid(*(fft.fftfreq(side, 1 / side) for side in shape), indexing="ij")
    # Of lags that fit alike, as along a rod, the shortest is taken.
    nearness = np.exp(-0.2 * ((lags[0] / rows) ** 2 + (lags[1] / bins) ** 2))
    steps, before, smoothing = np.zeros((2, order.size)), None, _smoothing(shape)
    for at, view in enumerate(order):
        # Slopes have no background, and an object that is cut off shows no edge in them.
        slopes = [
            np.diff(frames[view], axis=axis, append=frames[view].take([-1], axis))
            for axis in (0, 1)
        ]
        spectra = fft.rfft2(slopes, shape)
        if before is not None:
            cross = (spectra * before.conj()).sum(axis=0) * smoothing
            peak = (fft.irfft2(cross, shape) * nearness).argmax()
            steps[:, at] = lags[1].flat[peak], lags[0].flat[peak]
        before = spectra
    across, along = steps.cumsum(axis=1)[:, order.argsort()]
    across = across - sum(sway(small.geometry.angles_deg, across))
    return across * small.bins, (along - np.median(along)) * small.rows


def _smoothing(shape: tuple[int, int]) -> Array:
    waves = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])) * shape[1]
    return np.exp(-((waves / 24) ** 2))


def sway(angles_deg: Array, shifts: Array) -> tuple[float, Array]:
    """The parts of the shifts that another centre, and another place for the object, would give."""
    turn = np.radians(angles_deg)
    design = np.c_[np.ones(turn.size), np.cos(turn), np.sin(turn)]
    fit = np.linalg.lstsq(design, shifts, rcond=None)[0]
    return float(fit[0]), design[:, 1:] @ fit[1:]
