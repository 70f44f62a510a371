"""Which way a scanner turned. In a fan, only one direction lets an image explain the views."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import evenly
from sfp.imaging.tomography.calibrate.center import is_whole_turn
from sfp.imaging.tomography.coarse import LEAST_GAIN, CoarseScan, Leftover
from sfp.imaging.tomography.prepare.angles import angles_advice
from sfp.imaging.tomography.prepare.beam import beam_level
from sfp.imaging.tomography.prepare.counts import fill_gaps
from sfp.imaging.tomography.prepare.frames import blocked_and_blank
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry

# The line integrals of some rows in some views, or why they cannot be read.
Reader = Callable[[range, Array], Iterator[Array | InputError]]

_MOST_VIEWS = 128
# From the middle plane, as shares of the detector's height.
_HEIGHTS = (0, -0.1, 0.1, -0.2, 0.2, -0.35, 0.35)
# Ratios of the two misfits: one that ends the search, one that decides it, and one that hints.
_CLEAR, _ENOUGH, _HINT = 1.5, 1.12, 1.04
# With fewer views an image can be found for either direction, and the misfits differ by chance.
# A short scan, which sees few lines twice, needs twice as many.
_FEWEST_VIEWS = 12


class Direction(NamedTuple):
    is_reversed: bool
    note: str


def find_direction(cone: ConeBeam, read: Reader, is_documented: bool) -> Direction:
    """Whether the angles should be negated. The same data always give the same answer."""
    kept, turned = _misfits(cone, read)
    better, worse = sorted((kept, turned))
    fewest = _FEWEST_VIEWS if is_whole_turn(cone.fan) else 2 * _FEWEST_VIEWS
    if cone.views >= fewest and _exceeds(worse, better, _ENOUGH):
        return Direction(
            turned < kept,
            f"{'reversed' if turned < kept else 'confirmed'} the direction of turning (a coarse "
            f"fit leaves {better:.1%} of the data, and {worse:.1%} the other way)",
        )
    # About how many pixels the wrong direction would move the rim of the field.
    blur = (cone.detectors / 2) ** 2 * cone.pitch / cone.source_detector
    is_hinted = cone.views >= _FEWEST_VIEWS and _exceeds(kept, turned, _HINT)
    if worse and blur > 1 and (is_hinted or not is_documented):
        warnings.warn(
            "The data do not settle which way the scanner turned. Edges that are doubled far from "
            f"the axis would mean the other way. {angles_advice(-cone.angles_deg)[:-1]} for that.",
            stacklevel=2,
        )
    return Direction(False, "kept the usual direction of turning, which the data do not show")


def _exceeds(worse: float, better: float, ratio: float) -> bool:
    return worse > math.hypot(ratio * better, LEAST_GAIN)


def _misfits(cone: ConeBeam, read: Reader) -> tuple[float, float]:
    """The shares left with these angles and with their negatives; zero if nothing moves."""
    squares, total, shares = np.zeros(2), 0.0, [0.0, 0.0]
    with warnings.catch_warnings(action="ignore"):
        for plane in _planes(cone, read):
            fits = _both_ways(plane)
            squares += [(fit.misfit * fit.scale) ** 2 for fit in fits]
            total += fits[0].scale ** 2
            shares = np.sqrt(squares / total).tolist()
            if _exceeds(max(shares), min(shares), _CLEAR):
                break
    return shares[0], shares[1]


def _both_ways(plane: CoarseScan) -> list[Leftover]:
    """Each gets the best of the same centres, lest a badly found one decide the matter."""
    ways = [plane.geometry, replace(plane.geometry, angles_deg=-plane.geometry.angles_deg)]
    found = [CoarseScan(plane.values, way).centered().geometry.axis for way in ways]
    centers = {*found, plane.geometry.axis}
    return [
        min(CoarseScan(plane.values, replace(way, center=center)).fit() for center in centers)
        for way in ways
    ]


def _planes(cone: ConeBeam, read: Reader) -> Iterator[CoarseScan]:
    """Bands of rows that change as the object turns, starting at the middle plane."""
    views = np.array(evenly(cone.views, _MOST_VIEWS))
    thickness = min(max(1, cone.detectors // 200), cone.rows)
    starts = cone.middle_row + np.multiply(_HEIGHTS, cone.rows) - (thickness - 1) / 2
    for start in dict.fromkeys(np.clip(starts.round(), 0, cone.rows - thickness).astype(int)):
        rows = [each for each in read(range(start, start + thickness), views) if _is_usable(each)]
        if not rows:
            continue
        plane = _mended(np.mean([fill_gaps(row) for row in rows], axis=0), cone.fan.select(views))
        if (motion := plane.motion()).structure > max(3 * motion.noise, LEAST_GAIN):
            yield plane


def _is_usable(row: Array | InputError) -> TypeGuard[Array]:
    return isinstance(row, np.ndarray) and np.isfinite(row).mean() > 0.5


def _mended(values: Array, geometry: Geometry) -> CoarseScan:
    lit = ~np.logical_or(*blocked_and_blank(values))
    if lit.sum() >= 2:
        values, geometry = values[lit], geometry.select(lit)
    return CoarseScan(values - beam_level(values, geometry).levels[:, None], geometry)
