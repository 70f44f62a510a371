"""Faults of the scan itself that an option would mend: views that moved, and a hardened beam."""

import math

import numpy as np

from sfp.base.indices import evenly
from sfp.imaging.tomography.align.matching import moved_back
from sfp.imaging.tomography.align.search import best_match
from sfp.imaging.tomography.align.thumbnails import Thumbnails
from sfp.imaging.tomography.calibrate.hardening import find_shading
from sfp.imaging.tomography.coarse import CoarseScan, is_far_better
from sfp.imaging.tomography.review.trial import Trial, comparison
from sfp.imaging.tomography.slices import SlicesInMemory

_BINS, _VIEWS = 64, 64  # of the thumbnails
_LEAST_SHIFT = 0.2  # bins
# Clean scans, some of which lose 5% to hardening, stay below these.
_DEEP, _EXPLAINED = 0.12, 0.6


def moving_views(trial: Trial) -> str | None:
    """A warning, if the slice fits far better once the views are aligned."""
    if trial.settings.align or not (trial.is_suspect and trial.shows_object):
        return None
    values, geometry = trial.solved[:2]
    order = np.argsort(geometry.angles_deg, kind="stable")
    some = order[evenly(order.size, _VIEWS)]
    k = math.ceil(geometry.detectors / _BINS)
    small = Thumbnails.of(SlicesInMemory(values[None], geometry), some, 1, k)
    if small.views.size < 12:
        return None
    motion, used = best_match(small).motion, geometry.select(small.views)
    # Other mistakes can pass for a slow drift, but not for a jump from each view to the next.
    if np.std(np.diff(motion.across)) < _LEAST_SHIFT:
        return None
    before = values[small.views]
    after = moved_back(before[None].astype(np.float32), motion)[0][0]
    declared, moved = (trial.fit(CoarseScan(each, used)) for each in (before, after))
    if not is_far_better(moved, declared):
        return None
    condition = f"if the views have moved, by about {np.std(motion.across):.2g} bins"
    return f"{comparison(declared, moved, condition)} Add --align."


def hardened_beam(trial: Trial) -> str | None:
    """A warning, if linearising the readings would take away a deep shading."""
    settings = trial.settings
    if settings.hardening is not None or settings.single_material:
        return None
    found = find_shading(trial.solved, trial.shared.noise, _BINS)
    if found is None or found.depth < _DEEP or found.explained < _EXPLAINED:
        return None
    return (
        f"The picture has shadings of about {found.depth:.0%} of the kind that beam hardening "
        "leaves: a bright rim, or dark bands between dense parts. If the object is not really "
        "so, add --hardening auto."
    )
