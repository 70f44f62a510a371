"""The row of a cone's detector that the source faces, by projection matching of a few views."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from sfp.base import Array
from sfp.base.indices import evenly
from sfp.imaging.tomography.align.matching import SURE, Match
from sfp.imaging.tomography.align.search import best_match
from sfp.imaging.tomography.align.thumbnails import Thumbnails
from sfp.imaging.tomography.calibrate.shadow import noise_level
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices
from sfp.imaging.xray.cone import ConeBeam

_LEAST_BLUR = 0.25  # pixels, by which a wrong row moves the rim of the field
_VIEWS, _FEWEST_ROWS, _MOST_BINS = 36, 8, 96  # of the thumbnails


def find_center_row(scan: Slices, views: Array, settings: Settings) -> float | None:
    """The row, if the scan shows that it is not the one assumed.

    A row that was given stands, with a warning if it is far out.
    """
    solved = scan.geometry.detectors // settings.bin
    bins = 40 if settings.method == "fbp" else min(max(solved // 2, 24), _MOST_BINS)
    best, k = _steady_match(scan, views, bins)
    return best and believed_row(scan, best, float(best.motion.along.mean()), k)


def believed_row(scan: Slices, best: Match, raised: float, k: int = 1) -> float | None:
    """The match `raised` the views by so many rows, and its pixels were `k` of the scan's."""
    if (cone := scan.cone) is None or best.middle_row is None:
        return None
    row = best.middle_row + raised
    if abs(row - cone.middle_row) <= max(_harmless(cone), SURE * best.errors[4], k):
        return None
    if cone.center_row is None:
        return round(row, 1)
    warnings.warn(
        f"The views fit better if the source faces row {row:.0f} and not {cone.center_row:g}. Use "
        f"--center-row {row:.0f}.",
        stacklevel=2,
    )
    return None


def likeliest_row(scan: Slices, rows: Sequence[float]) -> float:
    """Of the readings of a header, the one that the views bear out; in doubt, the first."""
    assert scan.cone is not None
    if np.ptp(rows) <= _harmless(scan.cone):
        return rows[0]
    with warnings.catch_warnings(action="ignore"):  # Those of the reading come again.
        best, _ = _steady_match(scan, np.arange(scan.cone.views), _MOST_BINS)
    if best is not None and best.middle_row is not None:
        misses = abs(np.subtract(rows, best.middle_row + best.motion.along.mean()))
        if np.diff(np.sort(misses))[0] > SURE * best.errors[4]:
            return rows[int(misses.argmin())]
    if np.ptp(rows) > 2 * _harmless(scan.cone):
        warnings.warn(
            "The header shifts or crops the detector's rows, and the data do not settle which "
            f"way. The source is taken to face row {rows[0]:g}; if not, give --center-row.",
            stacklevel=2,
        )
    return rows[0]


def _harmless(cone: ConeBeam) -> float:
    """By how many rows the middle one may be out."""
    return _LEAST_BLUR * cone.source_detector / (cone.detectors / 2 * cone.pitch)


def _steady_match(scan: Slices, views: Array, bins: int) -> tuple[Match | None, int]:
    """A match of thumbnails with about so many bins, and how many of the scan's make one."""
    k = math.ceil(scan.geometry.detectors / bins)
    if len(scan) // k < _FEWEST_ROWS:
        return None, k
    order = views[np.argsort(scan.geometry.angles_deg[views], kind="stable")]
    some = order[evenly(order.size, _VIEWS)]
    small = Thumbnails.of(scan, some, k, k, most_read=256)
    if np.std(small.values) <= 2 * noise_level(small.values[len(small.values) // 2]):
        return None, k
    return best_match(small, is_steady=True), k
