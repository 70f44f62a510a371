"""The mean flat and the mean dark of a slice, without stray hits, which would draw rings."""

from collections.abc import Mapping

import numpy as np

from sfp.base import Array
from sfp.imaging.noise.outliers import median_of_five, peaks

# In sums of two median deviations, a bin's and the frames', which are about 1.35 σ together.
_UNSTEADY, _STRAY = 5.0, 7.0
_WITNESSES = 32  # views


def mean_frames(
    counts: Array, frames: Mapping[str, Array], keep_outliers: bool = False
) -> tuple[dict[str, Array], int]:
    """The mean of the "flats" and of the "darks", and the number of outliers that they had."""
    means, hits = {}, np.zeros((), int)
    for name, given in frames.items():
        values = np.where(np.isfinite(given), given.astype(np.float64), np.nan)
        deviation = np.abs(values - _median(values))
        typical = _median(deviation) + _median(deviation.reshape(-1, 1))
        steady = deviation <= _UNSTEADY * typical
        is_lit = steady.mean(axis=1, keepdims=True) > 0.5  # Otherwise the shutter was shut.
        if keep_outliers:
            steady |= is_lit & np.isfinite(values)
        elif len(values) > 2:
            hits += np.count_nonzero(
                is_lit & (deviation > _STRAY * np.maximum(typical, _step(given)))
            )
        else:
            hits += sum(_mend_alone(frame, counts, name == "flats") for frame in values)
            steady = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            means[name] = np.where(steady, values, 0).sum(axis=0) / steady.sum(axis=0)
    return means, int(hits)


def _step(frames: Array) -> float:
    return float(frames.dtype.kind in "iu")


def _mend_alone(frame: Array, counts: Array, is_flat: bool) -> int:
    """Mend, in place, the hits in a frame that has too few others to outvote it.

    A bin that is brighter than its neighbours in the views too has that gain or offset.
    """
    if frame.size < 16 or not np.isfinite(frame).all():
        return 0
    excess = frame - (smooth := median_of_five(frame, 0))
    found = peaks(excess, frame, [24])
    if not found.at.size:
        return 0
    view = np.median(counts[:: len(counts) // _WITNESSES + 1], axis=0)
    around = median_of_five(view, 0)
    expected = excess * around / np.maximum(smooth, 1e-30) if is_flat else excess
    is_own = (view - around < expected / 2)[found.at[0]]
    marks = found.where(is_own & (found.heights > 0)).marked([2])
    frame[marks] = smooth[marks]
    return int(marks.sum())


def _median(values: Array) -> Array:
    """Of the numbers in each column. NumPy's `nanmedian` is ten times as slow."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
