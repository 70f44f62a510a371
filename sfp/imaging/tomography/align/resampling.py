"""Projections resampled as they are read, so that later stages see a steady, flat detector."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import runs
from sfp.imaging.tomography.slices import Slices, block_of, read_in_blocks
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import FanBeam, Geometry

_LOBES = 3  # of Lanczos's kernel, which keeps edges sharp and noise nearly white
_WIDEST_ARC = math.radians(75)  # from the central ray


class Warp(Protocol):
    """Where each sample is to be taken from. The arrays broadcast to (rows, views, bins)."""

    def heights(self, rows: Array, bins: int) -> Array:
        """The row to read at each of the source's bins."""

    def columns(self, rows: Array, bins: int) -> Array:
        """The bin of that line to read for each new one."""


class Motion(NamedTuple):
    """Each view's picture had moved `across` the axis and `along` it, in bins and rows.

    The axis leans by `shear` bins a row, and the planes of the slices by `tilt` rows a bin, about
    the `pivot`, which is a (row, bin). A turned detector has tilt = −shear.
    """

    across: Array
    along: Array
    shear: float
    tilt: float
    pivot: tuple[float, float]

    def heights(self, rows: Array, bins: int) -> Array:
        level = rows[:, None, None] + self.along[:, None]
        if not self.tilt:
            return level
        return level + self.tilt * (np.arange(bins) - self.across[:, None] - self.pivot[1])

    def columns(self, rows: Array, bins: int) -> Array:
        heights = rows[:, None] - self.pivot[0] if self.shear else np.zeros((1, 1))
        return (self.shear * heights + self.across)[..., None] + np.arange(bins)

    def binned(self, rows: float, bins: float) -> "Motion":
        """The same motion after merging so many rows and bins. Fractions undo that."""
        pivot = (self.pivot[0] + 0.5) / rows - 0.5, (self.pivot[1] + 0.5) / bins - 0.5
        leans = self.shear * rows / bins, self.tilt * bins / rows
        return Motion(self.across / bins, self.along / rows, *leans, pivot)


class Arc(NamedTuple):
    """A detector that is an arc about the source, with the central ray on bin `center`.

    The `flat` one touches it there. Only a cone has a `middle_row`.
    """

    center: float
    flat: FanBeam
    middle_row: float | None

    @classmethod
    def of(cls, fan: Geometry, center: float, cone: ConeBeam | None) -> "Arc":
        if not isinstance(fan, FanBeam):
            raise InputError(
                "--curved describes a fan or a cone. Give the distances of its source."
            )
        focal = fan.source_detector / fan.pitch
        ends = np.array([center, fan.detectors - 1 - center]) / focal
        if ends.max() > _WIDEST_ARC:
            raise InputError(
                f"The arc would reach {math.degrees(ends.max()):.0f}° from the central ray. Check "
                "--pitch, which is measured along the arc, and --source-detector, its radius."
            )
        # Whole bins are added, so that those near the centre are read as they stand.
        left, right = np.floor(focal * (np.tan(ends) - ends)).astype(int).tolist()
        flat = replace(fan, detectors=left + fan.detectors + right, center=center + left)
        return cls(center, flat, None if cone is None else cone.middle_row)

    def heights(self, rows: Array, bins: int) -> Array:
        if self.middle_row is None:
            return rows[:, None, None] + 0.0
        angles = (np.arange(bins) - self.center) * self.flat.pitch / self.flat.source_detector
        return self.middle_row + (rows[:, None, None] - self.middle_row) * np.cos(angles)

    def columns(self, rows: Array, bins: int) -> Array:
        focal = self.flat.source_detector / self.flat.pitch
        offsets = np.arange(self.flat.detectors) - self.flat.axis
        return self.center + focal * np.arctan(offsets / focal)[None, None]


@dataclass(frozen=True, eq=False)
class Resampled:
    """`source` as it would be in this `geometry`. What lay beyond the detector's ends is NaN.

    So is what lay above or below it, unless the end rows are `repeated`.
    """

    source: Slices
    geometry: Geometry
    cone: ConeBeam | None
    warp: Warp | None = None
    repeated: bool = False

    def __len__(self) -> int:
        return len(self.source)

    def sinograms(self, rows: Sequence[int]) -> Iterator[Array | InputError]:
        if self.warp is None:
            yield from self.source.sinograms(rows)
            return
        for run in runs(list(rows)):
            every = np.arange(run.start, run.stop)
            for part in np.array_split(every, math.ceil(every.size / block_of(self))):
                yield from self._block(part, self.warp)

    def _block(self, rows: Array, warp: Warp) -> Iterator[Array | InputError]:
        """Each view gets a window of the rows that it needs, however far it has moved."""
        views, bins = self.source.geometry.views, self.source.geometry.detectors
        heights = warp.heights(rows, bins)
        reach = 0 if (heights % 1 == 0).all() else _LOBES
        first = np.floor(heights.min(axis=(0, 2))).astype(int) - reach
        count = int(np.max(heights.max(axis=(0, 2)) - first)) + reach + 1
        wanted = (np.arange(count)[:, None] + first).clip(0, len(self) - 1)
        wanted = np.broadcast_to(wanted, (count, views))
        windows, errors = np.full((count, views, bins), np.nan, np.float32), []
        for row, sinogram in read_in_blocks(self.source, np.unique(wanted).tolist()):
            if isinstance(sinogram, InputError):
                errors.append(sinogram)
            else:
                at, view = np.nonzero(wanted == row)
                windows[at, view] = sinogram[view]
        values = interpolated(windows, heights - first[:, None], 0)
        if not self.repeated:
            np.copyto(values, np.nan, where=is_outside(heights, len(self)))
        values = interpolated(values, columns := warp.columns(rows, bins), 2)
        np.copyto(values, np.nan, where=is_outside(columns, bins))
        for sinogram in values:
            yield errors[0] if errors and np.isnan(sinogram).mean() > 0.5 else sinogram


def is_outside(places: Array, count: int) -> Array:
    return (places < -0.75) | (places > count - 0.25)


def interpolated(values: Array, places: Array, axis: int) -> Array:
    """A (rows, views, bins) array read at these places along one axis. Its ends go on for ever.

    NaN is passed over, and comes back only where it would have had much of the weight.
    """
    if not (is_known := np.isfinite(values)).all():
        share = interpolated(is_known.astype(np.float32), places, axis)
        sums = interpolated(np.where(is_known, values, 0), places, axis)
        return sums / np.where(abs(share - 1) < 0.3, share, np.nan)
    whole = np.floor(places)
    fraction, whole = (places - whole).astype(np.float32), whole.astype(np.intp)
    if np.ptp(fraction, axis=axis).max() < 1e-4:  # A plain shift has one set of weights.
        fraction = fraction.take([0], axis)
    taps = np.arange(1 - _LOBES, _LOBES + 1) if fraction.any() else np.zeros(1, int)
    offsets = fraction - taps.reshape(-1, 1, 1, 1).astype(np.float32)
    weights = np.sinc(offsets) * np.sinc(offsets / _LOBES)
    weights /= weights.sum(axis=0)
    margins = [(_LOBES * 2,) * 2 if each == axis else (0, 0) for each in range(3)]
    padded = np.pad(values, margins, mode="edge")
    index = list(np.ogrid[tuple(map(slice, padded.shape))])
    index[axis] = whole.clip(-_LOBES, values.shape[axis] + _LOBES - 1) + _LOBES
    strides = np.array([padded.shape[1] * padded.shape[2], padded.shape[2], 1])
    flat, at = (
        padded.ravel(),
        sum(each * stride for each, stride in zip(index, strides, strict=True)),
    )
    found = np.zeros(np.shape(at), np.float32)
    for tap, weight in zip(taps, weights, strict=True):
        found += weight * flat[(tap + _LOBES) * strides[axis] :].take(at)
    return found
