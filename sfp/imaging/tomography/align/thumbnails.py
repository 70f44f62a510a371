"""A scan with its rows and bins merged, small enough to reconstruct many times over."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from sfp.base import Array, InputError
from sfp.imaging.tomography.prepare.counts import fill_gaps
from sfp.imaging.tomography.prepare.frames import blocked_and_blank
from sfp.imaging.tomography.projector import binned
from sfp.imaging.tomography.slices import Slices, read_in_blocks
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry

_BLUR = 0.5  # in merged pixels, which leaves too little fine detail to alias


@dataclass(frozen=True, eq=False)
class Thumbnails:
    """Finite (rows, views, bins) values of these `views`, in their merged `geometry`.

    Each is the mean of so many `rows` and `bins` of the scan.
    """

    values: Array
    geometry: Geometry
    cone: ConeBeam | None
    views: Array
    rows: int = 1
    bins: int = 1

    @classmethod
    def of(
        cls, scan: Slices, views: Array, rows: int, bins: int, most_read: float = math.inf
    ) -> "Thumbnails":
        """Frames that were lost, blocked or blank are left out, and so is a row that is unusable.

        If the scan has more than `most_read` rows, each merged one has only a few near its middle.
        """
        count = len(scan) // rows
        own = int(np.clip(most_read / count, 1, rows))
        wanted = (np.arange(count)[:, None] * rows + (np.arange(own) + 0.5) * rows // own).astype(
            int
        )
        sums = np.zeros((count, views.size, scan.geometry.detectors // bins), np.float32)
        weights, written = np.zeros(count), np.zeros(views.size, bool)
        for row, sinogram in read_in_blocks(scan, wanted.ravel().tolist()):
            with suppress(InputError):
                if isinstance(sinogram, InputError):
                    raise sinogram
                written |= np.isfinite(sinogram := sinogram[views]).any(axis=1)
                values = binned(
                    sinogram if np.isfinite(sinogram).all() else fill_gaps(sinogram), bins
                )
                # Each row is shared between the two nearest merged ones, so that little aliases.
                below, share = divmod((row + 0.5) / rows - 0.5, 1)
                for at, weight in ((int(below), 1 - share), (int(below) + 1, share)):
                    if weight and 0 <= at < count:
                        sums[at] += weight * values
                        weights[at] += weight
        if not (read := np.flatnonzero(weights)).size:
            raise InputError("No slice can be used. Check the data, flats and darks.")
        nearest = read[abs(np.arange(count)[:, None] - read).argmin(axis=1)]
        sums = sums[nearest] / weights[nearest, None, None].astype(np.float32)
        kept = written & ~np.logical_or(*blocked_and_blank(sums.mean(axis=0)))
        cone = scan.cone and scan.cone.select(views[kept]).binned(bins)
        geometry = scan.geometry.select(views[kept]).binned(bins)
        # A background says nothing of the motion, and would pass for an object that overhangs.
        sums = sums[:, kept] - np.float32(max(np.percentile(sums[:, kept], 1), 0))
        return cls(sums, geometry, cone, views[kept], rows, bins)

    def merged(self, k: int) -> "Thumbnails":
        """With `k` times fewer bins. A stack keeps a few rows, and a cone its square pixels."""
        if k == 1:
            return self
        count = len(self.values)
        down = k if self.cone else max(1, min(k, count // 8))
        smooth = gaussian_filter(
            self.values, (_BLUR * down * (down > 1), 0, _BLUR * k), mode="nearest"
        )
        values = binned(smooth[: count // down * down], k)
        values = values.reshape(-1, down, *values.shape[1:]).mean(axis=1)
        geometry, cone = self.geometry.binned(k), self.cone and self.cone.binned(k)
        return Thumbnails(values, geometry, cone, self.views, self.rows * down, self.bins * k)

    def about(self, center: float) -> "Thumbnails":
        """With the axis on this bin of the scan's."""
        center = (center + 0.5) / self.bins - 0.5
        cone = self.cone and replace(self.cone, center=center)
        return replace(self, geometry=replace(self.geometry, center=center), cone=cone)
