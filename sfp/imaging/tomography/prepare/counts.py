"""From detector counts to line integrals. Each slice is treated by itself."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter, uniform_filter1d

from sfp.base import Array, InputError
from sfp.imaging.tomography.prepare.beam import Beam, beam_level
from sfp.imaging.tomography.prepare.flats import mean_frames
from sfp.imaging.tomography.prepare.frames import blocked_and_blank

# A bin that answers the open beam with less than this share of its neighbours' signal is dead.
DEAD_RESPONSE = 0.1
# Where it is the only unusable sample between far brighter ones, a zero is a dropout.
DROPOUT_CONTRAST = 20.0

_NO_AIR = (
    "Some slices show no air at either end of the detector, so their brightest rays are taken "
    "for the open beam, and their attenuation may be too low. Give flat fields."
)


def line_integrals(
    counts: ArrayLike, flats: ArrayLike | None = None, darks: ArrayLike | None = None
) -> Array:
    """−log((counts − dark) / (flat − dark)), as float32.

    `counts` is (views, bins) or (slices, views, bins). `flats` and `darks` are (bins,), or are
    laid out like `counts` with frames in place of views. Without flats, the open beam is read
    from the bins that see only air. Dead bins and samples that are not numbers are interpolated
    from their neighbours; a ray that no photon got through is given the weakest measured signal.

    Examples:
        >>> sfp.imaging.line_integrals([[368, 135], [607, 368]], flats=[1000, 1000]).round(2)
        array([[1. , 2. ], [0.5, 1. ]], dtype=float32)
    """
    counts = measurements(counts, "counts")
    stack = counts.reshape(-1, *counts.shape[-2:])
    dark = _frames(np.zeros(stack.shape[-1]) if darks is None else darks, stack, "darks")
    flat = None if flats is None else _frames(flats, stack, "flats")
    result = np.empty(stack.shape, np.float32)
    for index, raw in enumerate(stack):
        frames = {"darks": dark[index]} | ({} if flat is None else {"flats": flat[index]})
        values = slice_integrals(raw, **mean_frames(raw, frames)[0])
        result[index] = fill_gaps(values) if np.isfinite(values).mean() >= 0.5 else np.nan
    return result.reshape(counts.shape)


def slice_integrals(
    counts: Array,
    flats: Array | None = None,
    darks: Array | None = None,
    levels: Array | None = None,
) -> Array:
    """One slice's line integrals, with NaN for lost samples; all NaN if nothing is usable.

    `flats` and `darks` are mean frames. Without flats, `levels` says what air reads in each
    view. By default the slice's own air does.
    """
    readings = _readings(counts, flats, darks)
    if flats is not None:
        return readings
    if levels is None and (beam := _open_beam(readings)) is not None:
        levels = beam.levels
        if not beam.shows_air:
            warnings.warn(_NO_AIR, stacklevel=2)
    return (
        readings * np.nan if levels is None else readings - levels[:, None].astype(readings.dtype)
    )


def common_levels(rows: Iterable[Mapping[str, Array]]) -> Array | None:
    """What air reads in each view, from the "counts" and "darks" of those rows that show some."""
    beams = (_open_beam(_readings(**row)) for row in rows)
    found = [beam.levels for beam in beams if beam is not None and beam.shows_air]
    # A plate across the whole of a row passes for air, but is darker.
    brighter = sorted(found, key=np.mean)[: (len(found) + 1) // 2]
    return np.median(brighter, axis=0) if found else None


def _readings(counts: Array, flats: Array | None = None, darks: Array | None = None) -> Array:
    dtype = np.result_type(counts, np.float32)
    offset = 0.0 if darks is None else darks
    beam = None if flats is None else (flats - offset).astype(dtype)
    return _attenuation(np.subtract(counts, offset, dtype=dtype), beam)


def measurements(value: ArrayLike, name: str) -> Array:
    """`value` as real (views, bins) or (slices, views, bins), in which NaN is a lost sample."""
    array = _real(value, name)
    if array.ndim not in (2, 3) or min(array.shape[-2:]) < 2 or array.size == 0:
        raise InputError(
            f"{name} must have shape (views, bins) or (slices, views, bins), with at least two "
            f"views and two bins, not {array.shape}."
        )
    return array


def fill_gaps(sinogram: Array) -> Array:
    """A copy with NaN and infinite samples interpolated from their neighbours."""
    filled = np.array(sinogram, dtype=np.float64)
    lost = ~np.isfinite(filled)
    if not lost.any():
        return filled
    if lost.mean() > 0.5:
        raise InputError(
            f"{lost.mean():.0%} of the sinogram is not a number, or comes from dead pixels. "
            "Check the data and the flat fields."
        )
    # Along the detector first; then between views, for a view that was lost whole.
    for lines in (filled, filled.T):
        for index in np.flatnonzero(~np.isfinite(lines).all(axis=1)):
            good = np.flatnonzero(np.isfinite(lines[index]))
            if good.size > lines.shape[1] // 4:
                lines[index] = np.interp(np.arange(lines.shape[1]), good, lines[index, good])
    return filled if np.isfinite(filled).all() else np.nan_to_num(filled, posinf=0, neginf=0)


def looks_like_counts(sinogram: Array) -> bool:
    """Whether an end of the detector is level, steady and brightest, as air is before the log."""
    darkest, brightest = np.percentile(sinogram, [1, 99])
    shadow = np.median(np.percentile(sinogram, 5, axis=1))
    grain = np.median(np.abs(np.diff(sinogram, axis=1)))
    edge = min(max(2, sinogram.shape[1] // 50), sinogram.shape[1] - 1)
    for inward in (sinogram, sinogram[:, ::-1]):
        low, air, high = np.percentile(np.median(inward[:, :edge], axis=1), [10, 50, 90])
        slope = abs(np.median(inward[:, 0]) - np.median(inward[:, edge]))
        depth = air - shadow
        is_brightest = air > 0.75 * brightest and darkest > -0.05 * brightest
        stands_out = depth > max((brightest - darkest) / 2, 3 * grain + 0.01 * air)
        if (
            is_brightest
            and stands_out
            and high - low < 0.3 * depth
            and slope < 0.03 * depth + 2 * grain
        ):
            # In half acquisition that end is the object's middle, and the air is at the other.
            return not beam_level(sinogram).shows_air
    return False


def _real(value: ArrayLike, name: str) -> Array:
    try:
        array: Any = np.ma.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype}.")
    return array.astype(np.float32).filled(np.nan) if np.ma.is_masked(array) else array.data


def _frames(value: ArrayLike, stack: Array, name: str) -> Array:
    """Calibration frames as (slices, frames, bins)."""
    frames = _real(value, name)
    slices, _, bins = stack.shape
    if frames.ndim == 2 and slices > 1:
        frames = frames[:, None]
    frames = frames.reshape((1,) * (3 - frames.ndim) + frames.shape)
    if frames.shape[::2] not in ((slices, bins), (1, bins)) or frames.ndim > 3 or not frames.size:
        raise InputError(
            f"{name} have shape {np.shape(value)}, which does not suit {slices} slice(s) of "
            f"{bins} bins. Give (bins,), or the layout of the counts with frames for views."
        )
    return np.broadcast_to(frames, (slices, *frames.shape[1:]))


def _open_beam(readings: Array) -> Beam | None:
    """What a ray that meets nothing reads in each view; with no air, what the brightest do."""
    views = np.flatnonzero(np.isfinite(readings).any(axis=1))
    if not views.size or np.isfinite(readings[views]).mean() < 0.5:
        return None
    filled = fill_gaps(readings[views])
    lit = ~blocked_and_blank(filled)[0]
    levels, error, shows_air = beam_level(filled[lit], has_air=True)
    if not shows_air:
        smooth = uniform_filter1d(filled[lit] - levels[:, None], 3, axis=1)
        levels = levels + np.percentile(smooth.min(axis=1), 5)
    return Beam(np.interp(np.arange(len(readings)), views[lit], levels), error, shows_air)


def _attenuation(signal: Array, beam: Array | None) -> Array:
    """Without a `beam`, the readings are those of one that is the same in every view."""
    with np.errstate(divide="ignore", invalid="ignore"):
        transmission = signal / (1 if beam is None else np.where(beam > 0, beam, np.nan))
    transmission[:, _dead_bins(signal, transmission, beam)] = np.nan
    if not 0 < transmission.min() <= transmission.max() < np.inf:
        _mend_unlit(transmission)
    return np.negative(np.log(transmission, out=transmission), out=transmission)


def _mend_unlit(transmission: Array) -> None:
    """A sample with no signal becomes NaN if it is a dropout, and else the weakest measured."""
    transmission[np.isinf(transmission)] = np.nan
    measured, unlit = transmission > 0, transmission <= 0
    if measured.mean() < 0.25:
        transmission[:] = np.nan
    elif unlit.any():
        weakest, usual = transmission[measured].min(), np.median(transmission[measured][::7])
        padded = np.pad(np.where(measured, transmission, 0), 1, mode="reflect")
        around = np.median(sliding_window_view(padded, (3, 3))[unlit], axis=(1, 2))
        dropout = around > min(DROPOUT_CONTRAST * weakest, 0.5 * usual)
        dropout |= (around > 0) & (unlit.mean() < 1e-3)
        transmission[unlit] = np.where(dropout, np.nan, weakest)
        # What hides a whole end of the detector is no part of the object. Let that show.
        hidden = unlit & (unlit[:, :4].all(1, keepdims=True) | unlit[:, -4:].all(1, keepdims=True))
        if hidden.any(axis=1).mean() < 0.5:
            transmission[hidden] = min(weakest, 1e-4 * usual)


def _dead_bins(signal: Array, transmission: Array, beam: Array | None) -> Array:
    """Bins that barely answer the open beam, or never change and differ from their neighbours."""
    dead = np.zeros(signal.shape[1], bool)
    if beam is not None:
        response = np.nan_to_num(beam, posinf=0, neginf=0)
        dead |= response < DEAD_RESPONSE * median_filter(response, size=9, mode="mirror")
    stuck = np.fmax.reduce(signal, axis=0) == np.fmin.reduce(signal, axis=0)
    if not stuck.any():
        return dead
    level = np.nan_to_num(transmission, posinf=0, neginf=0).mean(axis=0)
    around = median_filter(level, size=7, mode="mirror")
    return dead | stuck & (np.abs(level - around) > 0.05 * np.abs(around))
