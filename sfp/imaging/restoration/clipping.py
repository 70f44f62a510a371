"""Highlights that were brighter than the sensor or the file could hold."""

from dataclasses import replace

import numpy as np

from sfp.base import Array
from sfp.imaging.restoration.pilot import Likelihood

_FEWEST = 4
_PILE = 3.0
_TRIAL_WEIGHT = 0.1
_BEYOND = 4.0  # standard deviations
_WORSE = 1.5


def at_ceiling(planes: Array) -> Array:
    """The pixels of the highest value, if they pile up there; whatever that value is."""
    top, least = planes.max(), planes.min()
    marked = planes == top
    if top > least and (count := np.count_nonzero(marked)) >= _FEWEST:
        # The five values below the top are nearly always among those that are near it.
        for share in (0.97, 0.5):
            high = planes[~marked & (planes > least + share * (top - least))]
            if (below := np.unique(high, return_counts=True)[1]).size >= 5:
                break
        if not below.size or count > _PILE * below[-5:].mean():
            return marked
    return np.zeros_like(marked)


def hides_light(model: Likelihood) -> bool:
    """Whether the slopes around those pixels lead well above them. A white area's do not.

    Print on white makes an estimate overshoot too, but one that is kept to white fits as well.
    """
    if np.count_nonzero(model.clipped) < _FEWEST:
        return False
    model = model.sample(model.clipped)
    free, ceiling = _fitted(model), model.data[model.clipped]
    above = (free[model.clipped] - ceiling) / model.noise.deviation(ceiling)
    if np.count_nonzero(above > _BEYOND) < _FEWEST:
        return False
    kept = _fitted(replace(model, highest=float(model.noise.evened(ceiling.max()))))
    usual, forced = (np.sort(abs(model.excess(fit)))[-_FEWEST] for fit in (free, kept))
    return bool(forced > _WORSE * usual)


def _fitted(model: Likelihood) -> Array:
    pilot = model.descend(model.descend(model.start(), _TRIAL_WEIGHT), _TRIAL_WEIGHT)
    return model.blurred(pilot.evened)
