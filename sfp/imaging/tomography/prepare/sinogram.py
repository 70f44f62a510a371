"""The first stage: the chosen views of one slice, checked and mended."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sfp.base import Array
from sfp.base.indices import listed
from sfp.imaging.noise.views import zingers
from sfp.imaging.tomography.prepare.beam import beam_level, contrast_of
from sfp.imaging.tomography.prepare.counts import fill_gaps
from sfp.imaging.tomography.prepare.frames import blocked_and_blank, repeated
from sfp.imaging.tomography.prepare.rings import dead_runs, without_bold_stripes
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.xray.geometry import Geometry

# A beam that is off by less than this share of the object's contrast is within what scatter
# and beam hardening do to any real scan.
_LEAST_BEAM_ERROR = 0.0075


class Sinogram(NamedTuple):
    """Finite, unbinned line integrals, with the geometry and the indices of just these views.

    The samples that are `lost` hold a guess. So many of them were `outliers`.
    """

    values: Array
    geometry: Geometry
    views: Array
    mended: tuple[str, ...] = ()
    lost: Array | None = None
    outliers: int = 0

    def select(self, kept: Array) -> "Sinogram":
        if kept.all():
            return self
        lost = None if self.lost is None else self.lost[kept]
        geometry = self.geometry.select(kept)
        return self._replace(
            values=self.values[kept], geometry=geometry, views=self.views[kept], lost=lost
        )


class Exposures(NamedTuple):
    """Faults of whole frames, which all slices share. `levels` has one for each of the views."""

    left_out: tuple[int, ...] = ()
    levels: tuple[float, ...] = ()

    def applied(self, sinogram: Sinogram) -> Sinogram:
        sinogram = sinogram.select(~np.isin(sinogram.views, self.left_out))
        if not self.levels:
            return sinogram
        return sinogram._replace(
            values=sinogram.values - np.take(self.levels, sinogram.views)[:, None]
        )


def prepare(
    sinogram: Array,
    geometry: Geometry,
    settings: Settings,
    exposures: Exposures | None = None,
    is_cone: bool = False,
) -> Sinogram:
    """Lost frames are left out, lost or wild samples filled in and, if asked, stripes removed."""
    views = settings.chosen_views(geometry.views)
    is_all = np.array_equal(views, np.arange(geometry.views))
    found = Sinogram(sinogram if is_all else sinogram[views], geometry.select(views), views)
    if settings.mends("frames"):
        is_written = np.asarray(np.isfinite(found.values).any(axis=1))
        found = found.select(is_written) if is_written.sum() >= 2 else found
    if exposures is not None:
        found = exposures.applied(found)
    values, lost = fill_gaps(found.values), ~np.isfinite(found.values)
    if settings.mends("outliers"):
        spots, guesses = zingers(values, found.geometry.angles_deg, is_cone)
        spots &= ~lost
        values[spots] = guesses[spots]
        lost, found = lost | spots, found._replace(outliers=int(np.count_nonzero(spots)))
    found = found._replace(lost=lost if lost.any() else None)
    if not settings.suppress_rings:
        return found._replace(values=values)
    dead = dead_runs(values, found.geometry.angles_deg)
    values = without_bold_stripes(fill_gaps(np.where(dead, np.nan, values)))
    bins = np.flatnonzero(dead.any(axis=0))
    mended = (f"filled in where {listed('bin', bins)} failed",) if bins.size else ()
    return found._replace(values=values, mended=mended)


def find_exposures(
    sample: Sequence[Sinogram], geometry: Geometry, settings: Settings
) -> tuple[Exposures, list[str]]:
    """What a few slices show to be wrong with the frames, and the same in words."""
    chosen, faults = settings.chosen_views(geometry.views), {}
    if settings.mends("frames"):
        written = set.intersection(*(set(each.views.tolist()) for each in sample))
        faults["never written"] = np.setdiff1d(chosen, list(written))
        sample = [Exposures(tuple(faults["never written"])).applied(each) for each in sample]
        mean, first = np.mean([each.values for each in sample], axis=0), sample[0]
        blocked, blank = blocked_and_blank(mean)
        copies = repeated(mean, first.geometry.angles_deg) & ~(blocked | blank)
        found = {"dark or blocked": blocked, "blank": blank, "repeated": copies}
        faults |= {fault: first.views[mask] for fault, mask in found.items()}
    notes = [f"left out {listed('view', v)} ({fault})" for fault, v in faults.items() if v.size]
    exposures = Exposures(tuple(sorted({int(view) for v in faults.values() for view in v})))
    if not settings.mends("beam"):
        return exposures, notes
    sample = [exposures.applied(each) for each in sample]
    beams = [beam_level(each.values, each.geometry) for each in sample]
    beams = [beam for beam in beams if beam.shows_air] or beams
    levels = np.median([beam.levels for beam in beams], axis=0)
    least = _LEAST_BEAM_ERROR * max(contrast_of(each.values) for each in sample)
    if not least or np.sqrt(np.mean(levels**2)) <= least + 3 * min(beam.error for beam in beams):
        return exposures, notes
    every = np.zeros(geometry.views)
    every[sample[0].views] = levels
    notes.append(_described(levels, least + 8 * beams[0].error, beams[0].shows_air))
    return exposures._replace(levels=tuple(every.tolist())), notes


def _described(levels: Array, steady: float, shows_air: bool) -> str:
    if not shows_air:
        return f"levelled the beam, by which the views' totals varied by {np.ptp(levels):.2g}"
    if np.ptp(levels) <= steady:
        return f"levelled the beam, in which air read {np.mean(levels):.2g}"
    return f"levelled the beam, in which air read from {levels.min():.2g} to {levels.max():.2g}"
