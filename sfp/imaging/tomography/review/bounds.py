"""Bounds or a support that leave no room for the object."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates, uniform_filter

from sfp.base import Array
from sfp.imaging.tomography.calibrate.calibration import calibrate_slice
from sfp.imaging.tomography.calibrate.record import CalibratedSlice
from sfp.imaging.tomography.coarse import Leftover, is_far_better
from sfp.imaging.tomography.projector import Projector
from sfp.imaging.tomography.review.trial import Trial, comparison

# Lifting a bound always helps a little, the more so on a grid too coarse for sharp edges.
_LEAST_GAIN = 0.02


def excluding_bound(trial: Trial) -> str | None:
    """A warning, if the slice fits far better without some of what was declared of the image."""
    (lower, upper), coarse, support = trial.settings.bounds, trial.coarse, trial.settings.support
    shadow = coarse.shadow
    is_negative = np.percentile(shadow.sinogram, 5) < -0.02 * abs(shadow.peak) - 3 * shadow.noise
    remedies = {}
    if support is not None:
        remedies["the support"] = "give a wider --support or none"
    if upper < math.inf:
        remedies["the upper bound"] = f"raise --upper from {upper:g} or leave it out"
    if lower > 0:
        remedies["the lower bound"] = "use --lower 0, which allows for air"
    elif is_negative and lower > -math.inf:
        remedies["the lower bound"] = "correct the air's level to 0, or use --lower=-inf"
    if not remedies:
        return None
    record = calibrate_slice(trial.solved, trial.settings, trial.shared)
    if support is not None:
        # The solve takes the air's level off too. The largest pixels would blur the outline.
        coarse = replace(coarse, values=coarse.values - (record.shadow.air or 0.0), detail=2)
    inside = _coverage(record, coarse.projector)

    def fit(lifted: list[str]) -> Leftover:
        low = lower * inside if lower > 0 else lower
        if "the lower bound" in lifted:
            low = 0.0 if lower > 0 else -math.inf
        high = math.inf if "the upper bound" in lifted else upper
        is_free = (inside > 0.1) | (support is None or "the support" in lifted)
        return coarse.fit(np.where(is_free, low, 0), np.where(is_free, high, 0))

    declared = fit([])
    if declared.misfit < _LEAST_GAIN:
        return None
    loosest = fit(list(remedies))
    if not is_far_better(loosest, declared, _LEAST_GAIN):
        return None
    alone = (name for name in remedies if not is_far_better(loosest, fit([name]), _LEAST_GAIN))
    lifted = [name] if (name := next(alone, None)) else list(remedies)
    words = comparison(declared, loosest, f"without {' and '.join(lifted)}")
    return f"{words} To make room for the object, {', and '.join(remedies[n] for n in lifted)}."


def _coverage(record: CalibratedSlice, coarse: Projector) -> Array:
    """About the share of each coarse pixel that the solve may fill."""
    ratio, fine = coarse.side / record.projector.side, record.projector.size
    margin = math.ceil(ratio)
    shares = uniform_filter(np.pad(record.inside, margin).astype(float), margin | 1).round(6)
    axis = (np.arange(coarse.size) - (coarse.size - 1) / 2) * ratio + (fine - 1) / 2 + margin
    return map_coordinates(shares, np.meshgrid(axis, axis, indexing="ij"), order=1)
