"""SerialEM's .mdoc: `key = value` lines, under a `[ZValue = N]` for each section of a stack.

The numbers are those at acquisition. The stack is often sorted by angle afterwards, and its .mdoc
left as it was, so the frames have to show which order they are in.
"""

import math
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from sfp.base import Array, InputError
from sfp.io.scans.scanners.header import as_number, scanner_text
from sfp.io.stacks.base import Store
from sfp.io.stacks.lengths import Length

# Frames are compared by at most this many of their middle rows, binned to about this side.
_MOST_ROWS, _SIDE = 1024, 48
# One order must explain this much more than the other. Set on simulated slabs and a real needle.
_MARGIN = 0.01


@dataclass(frozen=True, eq=False)
class Mdoc:
    """The `tilts` in degrees and the `means` of the sections, or NaN, in order of their numbers.

    `pixel` is that of frames of this `shape`.
    """

    path: Path
    tilts: Array
    means: Array
    pixel: Length | None
    shape: tuple[float, ...] | None

    def angles_of(self, frames: Store | None) -> Array:
        """The tilts in the order of `frames`: as numbered, or else rising."""
        steps = np.diff(self.tilts)
        is_monotonic = (steps >= 0).all() or (steps <= 0).all()
        if frames is None or frames.shape[0] != self.tilts.size or is_monotonic:
            return self.tilts
        return np.sort(self.tilts) if self._were_sorted(_previews(frames)) else self.tilts

    def _were_sorted(self, previews: Array) -> bool:
        order, means = np.argsort(self.tilts, kind="stable"), previews.mean(axis=(1, 2))
        if np.ptp(self.means) > 0 and np.ptp(means) > 0:
            numbered, rising = np.corrcoef([means, self.means, self.means[order]])[0, 1:]
            if max(numbered, rising) > 0.95 and abs(numbered - rising) > 0.1:
                return rising > numbered
        # The size of a Fourier coefficient does not change when the specimen drifts.
        spectra = abs(scipy.fft.rfft2(previews - means[:, None, None]))
        spectra = spectra.reshape(order.size, -1)
        if not spectra.any():
            return False
        # The logarithm heeds fine detail as well.
        gaps = [pdist(spectra), pdist(np.log(spectra + spectra.mean() / 10))]
        fits = np.array(
            [[_explained(gap, t) for gap in gaps] for t in (self.tilts, self.tilts[order])]
        )
        if fits[1].max() < 0.1 + 5 / order.size:  # Chance explains as much.
            return False
        lead = np.mean(fits[1] - fits[0])
        if abs(lead) < _MARGIN:
            warnings.warn(
                f"The frames do not show whether they were sorted after {self.path} was written, "
                "and are taken in its order. If they were, give their angles with --angles.",
                stacklevel=2,
            )
        return bool(lead >= _MARGIN)


def _explained(gaps: Array, tilts: Array) -> float:
    """The share of the variance in how unlike two frames are that their tilts account for.

    A flat specimen looks the same from opposite tilts, so their sizes count too.
    """
    apart = np.stack([pdist(tilts[:, None]), pdist(abs(tilts)[:, None])], axis=1)
    causes, effect = np.hstack([apart, np.sqrt(apart)]), gaps - gaps.mean()
    misfit = nnls(causes - causes.mean(axis=0), effect)[1]
    return 1 - misfit**2 / (effect @ effect) if effect.any() else 0.0


def is_mdoc(path: Path) -> bool:
    return path.suffix.lower() == ".mdoc"


def read_mdoc(path: Path) -> Mdoc:
    top, *parts = re.split(r"(?im)^[^\S\n]*\[\s*ZValue\s*=\s*(\d{1,9})\s*\]", scanner_text(path))
    # A section that was taken again is listed again, and the later one stands.
    sections = dict(sorted(dict(zip(map(int, parts[::2]), parts[1::2], strict=True)).items()))
    if not sections:
        raise InputError(f"{path} has no [ZValue = N] sections. Give the tilt series' own .mdoc.")
    tilts = {number: _numbers(text, "TiltAngle", 1)[0] for number, text in sections.items()}
    for number in (number for number, tilt in tilts.items() if math.isnan(tilt)):
        raise InputError(f"In {path}, ZValue {number} has no number as its TiltAngle. Correct it.")
    means = [_numbers(text, "MinMaxMean", 3)[2] for text in sections.values()]
    pixel = Length.of(_numbers(f"{top}\n{parts[1]}", "PixelSpacing", 1)[0], "Å")
    width, height = _numbers(top, "ImageSize", 2)
    shape = None if math.isnan(width) else (height, width)
    return Mdoc(path, np.array([*tilts.values()]), np.array(means), pixel, shape)


def _numbers(text: str, key: str, count: int) -> list[float]:
    """NaN unless `key` has `count` numbers."""
    line = re.search(rf"(?im)^[^\S\n]*{key}[^\S\n]*=(.*)", text)
    words = line[1].split() if line else []
    return [*map(as_number, words)] if len(words) == count else [math.nan] * count


def _previews(frames: Store) -> Array:
    count, height, width = frames.shape
    rows = min(height, _MOST_ROWS)
    band, previews = slice((height - rows) // 2, (height + rows) // 2), []
    for index in range(count):
        (frame,) = np.nan_to_num(frames.read([slice(index, index + 1), band, slice(0, width)]))
        for axis, side in enumerate(frame.shape):
            starts = np.arange(0, side, max(side // _SIDE, 1))
            frame = np.add.reduceat(frame, starts, axis, dtype=float)
        previews.append(frame)
    return np.array(previews)
