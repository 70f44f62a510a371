"""Mistakes that show only across the slices: a horizontal axis, and a cone taken for a fan."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.tomography.calibrate.sample import FAINT
from sfp.imaging.tomography.coarse import CoarseScan
from sfp.imaging.tomography.prepare.sinogram import prepare
from sfp.imaging.tomography.review.fit import UNEXPLAINED, USUAL
from sfp.imaging.tomography.review.trial import Trial
from sfp.imaging.tomography.slices import Slices, read_in_blocks
from sfp.imaging.xray.geometry import FanBeam

_FEWEST_ROWS, _MOST_ROWS = 16, 64
# Each run of rows costs a pass through a scan's files, so a short stack is read whole, in blocks.
_SHORT_STACK, _BLOCK = 512, 32
# Where the cone is tried, from the middle slice, as shares of the stack's height.
_HEIGHTS = (-0.4, -0.3, -0.2, 0.2, 0.3, 0.4)


def readable(scan: Slices, rows: Iterable[int]) -> Iterator[tuple[int, Array]]:
    for row, sinogram in read_in_blocks(scan, list(rows), _BLOCK):
        if not isinstance(sinogram, InputError) and np.isfinite(sinogram).mean() > 0.5:
            yield row, sinogram


def horizontal_axis(scan: Slices, trial: Trial) -> str | None:
    """A warning, if a column of the detector sees the turning object that its rows should."""
    if len(scan) < _FEWEST_ROWS or not _may_lie_sideways(scan, trial):
        return None
    stride = math.ceil(len(scan) / _MOST_ROWS)
    rows, geometry = range(0, len(scan), stride), trial.geometry
    picked = [geometry.detectors * quarter // 4 for quarter in (1, 2, 3)]
    columns = np.full((len(picked), geometry.views, len(rows)), np.nan)
    for row, sinogram in readable(scan, range(len(scan)) if len(scan) <= _SHORT_STACK else rows):
        if row in rows:
            columns[..., row // stride] = sinogram[:, picked].T
    geometry = replace(geometry, detectors=len(rows), center=None)
    if isinstance(geometry, FanBeam):
        geometry = replace(geometry, pitch=geometry.pitch * stride)
    for column in columns[np.isfinite(columns).mean(axis=(1, 2)) > 0.5]:
        turned = CoarseScan(*prepare(column, geometry, trial.settings)[:2])
        # A shadow that is cut off, or stands still, fits too easily to be evidence.
        if turned.shadow.air is None or (motion := turned.motion().coherent) < UNEXPLAINED:
            continue
        turned = replace(turned, values=turned.values - turned.shadow.air)
        if trial.fit(turned).excess < 0.15 * motion:
            return (
                "The rotation axis seems to be horizontal: the detector's columns fit a turning "
                "object, and slices taken along its rows will be wrong. Swap slices and bins in "
                "--axes: use --axes views,bins,slices for projections, or --axes "
                "bins,views,slices for a stack of sinograms. With --align that is found by itself."
            )
    return None


def _may_lie_sideways(scan: Slices, trial: Trial) -> bool:
    """It lies between rows of air. A rod on its side overhangs each row, which may fit well."""
    values, _, views, *_ = trial.unlevelled
    darkest = np.percentile(values, 90)
    if trial.declared.excess < 2 * USUAL and np.median(values[:, [0, -1]]) < FAINT * darkest:
        return False
    outermost = readable(scan, (0, len(scan) - 1))
    return all(np.nanmean(sinogram[views]) < FAINT * darkest for _, sinogram in outermost)


def cone_beam(scan: Slices, trial: Trial) -> str | None:
    """A warning, if the slices of a fan fit worse far from the middle plane than in it."""
    if not isinstance(trial.geometry, FanBeam) or len(scan) < 5 or scan.cone is not None:
        return None
    middle = len(scan) // 2
    rows = sorted({round((len(scan) - 1) * (0.5 + height)) for height in _HEIGHTS} | {middle})
    trials = {row: replace(trial, raw=raw, row=row) for row, raw in readable(scan, rows)}
    # Beside a thin slice's own signal, any error of the flat field is large.
    fits = {row: each.declared for row, each in trials.items()}
    strongest = max((fit.scale for fit in fits.values()), default=0.0)
    fits = {row: fit for row, fit in fits.items() if fit.scale > FAINT * strongest}
    if (central := fits.pop(middle, None)) is None:
        return None
    usual = max(central.excess * central.scale, USUAL * strongest)
    worse = {row: fit for row, fit in fits.items() if fit.excess * fit.scale > 1.7 * usual}
    for row, fit in list(worse.items()):
        # An axis that leans, and has not been followed, spoils the far slices too.
        values, geometry = trials[row].mended[:2]
        own = trial.fit(CoarseScan(values, replace(geometry, center=None)))
        if own.excess < fit.excess / 2:
            del worse[row]
    if len(worse) < 2:
        return None
    return (
        f"This seems to be a cone beam given as a fan: slices far from the middle plane leave up "
        f"to {max(worse.values()).misfit:.1%} of the data unexplained, and the middle one "
        f"{central.misfit:.1%}. Each row is reconstructed as a flat fan, so only those near the "
        f"middle plane (slice {middle}) are right, and the rest are smeared along the axis. "
        "Add --cone; in Python, give a ConeBeam."
    )
