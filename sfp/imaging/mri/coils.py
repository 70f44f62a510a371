"""Coil sensitivities from the fully sampled centre of k-space.

The method is ESPIRiT (Uecker and others, 2014): at each pixel, the sensitivities are the leading
eigenvector of a matrix that is learnt from the centre. Where two parts of the body fold onto one
pixel, a second eigenvalue is near 1 too, and its eigenvector is a second set of maps.
"""

from collections.abc import Iterator

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from sfp.base import Array, InputError
from sfp.base.deadline import need
from sfp.imaging.mri.sense import regridded, root_sum_of_squares

_WIDEST_CENTRE = 32
_NARROWEST_CENTRE = 4
_KERNEL = 6
_SIGNAL = 0.02  # singular values under this share of the largest are noise
_FAINT_SIGNAL = 0.001  # The same for two sets, which amplify any error in the maps.
_POWER_STEPS = 12
_MOST_COILS = 12
_KEPT_ENERGY = 0.995
_FOLD = 0.985  # A body that only comes near both edges takes the second eigenvalue to 0.97.
_NARROW_FOLD = 0.95  # Under 12 central lines, every eigenvalue is lower.
_SURVEY = (32, 32)
_FADE = (0.5, 0.9)  # the eigenvalues over which the second set fades in
_MARGIN = 8


def compression(kspace: Array) -> Array:
    """Orthonormal rows that mix many coils into fewer, which hold nearly all their energy."""
    if len(kspace) <= _MOST_COILS:
        return np.eye(len(kspace), dtype=kspace.dtype)
    rows = kspace.reshape(len(kspace), -1)
    energies, mixes = np.linalg.eigh(rows @ rows.conj().T)
    needed = np.searchsorted(np.cumsum(energies[::-1]), _KEPT_ENERGY * energies.sum()) + 1
    return mixes[:, -max(needed, _MOST_COILS) :].conj().T


def whitening(covariance: Array) -> Array:
    """The matrix that makes the coils' noise independent and equal, at its mean variance."""
    variances, mixes = np.linalg.eigh(covariance)
    shares = np.maximum(variances / variances.mean(), 1e-3)  # A dead coil has no noise.
    return ((mixes / np.sqrt(shares)) @ mixes.conj().T).astype(np.complex64)


def full_centre(sampled: Array) -> tuple[Array, Array]:
    """The frequencies along each axis of the largest full rectangle around frequency 0."""
    best = (np.arange(0), np.arange(0))
    columns = _around_zero(min(_WIDEST_CENTRE, sampled.shape[1]))
    for height in range(1, min(_WIDEST_CENTRE, len(sampled)) + 1):
        rows = _around_zero(height)
        while columns.size and not sampled[np.ix_(rows, columns)].all():
            columns = _around_zero(columns.size - 1)
        if _worth(rows, columns) > _worth(*best):
            best = rows, columns
    return best


def _around_zero(count: int) -> Array:
    return np.arange(count) - count // 2


def _worth(rows: Array, columns: Array) -> int:
    return rows.size * columns.size * min(rows.size, columns.size)


def estimate_maps(kspace: Array, sampled: Array) -> Array:
    """Maps of unit length at each pixel, or (2, coils, rows, columns) if the centre shows a fold.

    `kspace` is (coils, rows, columns) with frequency 0 first. The maps take on the object's
    smooth phase, which leaves the prior a nearly real image.

    Two sets come on a slightly finer grid. A product with maps wraps around the edges of k-space,
    as measured data do not, and with two sets the error shows as stripes.
    """
    rows, columns = full_centre(sampled)
    if min(rows.size, columns.size) < _NARROWEST_CENTRE:
        raise InputError(
            f"The fully sampled centre of k-space is {rows.size} × {columns.size}, too small to "
            f"estimate coil maps from. Sample at least {_NARROWEST_CENTRE} central lines, or give "
            "the maps as coils."
        )
    centre = kspace[:, rows[:, None], columns]
    vectors, strengths = _patch_basis(centre)
    # A triangular window blurs without negative lobes, which would flip the phase.
    tapered = scipy.fft.ifftshift(centre * np.outer(_triangle(rows), _triangle(columns)), (1, 2))
    tapered = tapered.astype(kspace.dtype)
    signal = vectors[..., strengths > _SIGNAL]
    lags = _correlations(signal if signal.size else vectors)
    if not signal.size or not _shows_fold(lags):
        return _first_set(lags, regridded(tapered, sampled.shape))
    lags = _correlations(vectors[..., strengths > _FAINT_SIGNAL])
    grid = [scipy.fft.next_fast_len(side + _MARGIN) for side in sampled.shape]
    first = _first_set(lags, regridded(tapered, grid))
    return np.stack([first, _second_set(lags, first)])


def _triangle(frequencies: Array) -> Array:
    return np.maximum(1 - abs(frequencies) / (frequencies.max() + 1), 0)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(root_sum_of_squares(vectors), np.finfo(np.float32).tiny)


def _patch_basis(centre: Array) -> tuple[Array, Array]:
    """Singular vectors of the centre's patches, and their relative values, which are 0 in noise."""
    coils, *sides = centre.shape
    tall, wide = (min(_KERNEL, side // 2) for side in sides)
    patches = sliding_window_view(centre, (tall, wide), axis=(1, 2)).transpose(0, 3, 4, 1, 2)
    vectors, values, _ = np.linalg.svd(patches.reshape(coils * tall * wide, -1), False)
    # With few coils the signal fills most of the space, and only the last values are noise.
    noise = np.quantile(values, 0.5 if coils > 3 else 0.1)
    strengths = np.where(values > 2 * noise, values / (values[0] or 1), 0)
    return vectors.reshape(coils, tall, wide, -1), strengths


def _correlations(basis: Array) -> Array:
    """The projection on the span of some patches, as a convolution between coils."""
    coils, tall, wide, _ = basis.shape
    projection = np.tensordot(basis, basis.conj(), (3, 3))
    lags = np.zeros((coils, coils, 2 * tall - 1, 2 * wide - 1), basis.dtype)
    for i, j in np.ndindex(tall, wide):
        lags[..., i : i + tall, j : j + wide] += projection[:, i, j, :, ::-1, ::-1]
    return lags / (tall * wide)


def _matrices(lags: Array, shape: tuple[int, ...]) -> Iterator[Array]:
    """Each pixel's matrix, one row of pixels at a time to bound memory."""
    down, across = (
        np.exp(2j * np.pi * np.outer(np.arange(side), _around_zero(width)) / side).astype("c8")
        for side, width in zip(shape, lags.shape[2:], strict=True)
    )
    for wave in down:
        need()
        yield np.tensordot(across, np.tensordot(wave, lags, (0, 2)), (1, 2))


def _shows_fold(lags: Array) -> bool:
    second = np.linalg.eigvalsh(np.stack(list(_matrices(lags, _SURVEY))))[..., -2]
    is_narrow = min(lags.shape[2:]) < 2 * _KERNEL - 1
    return bool(second.max() > (_NARROW_FOLD if is_narrow else _FOLD))


def _first_set(lags: Array, tapered: Array) -> Array:
    """Power iteration from the blurred images, whose mix it keeps where two eigenvalues tie."""
    blurred = scipy.fft.ifft2(tapered)
    maps = _unit(blurred)
    for row, matrices in enumerate(_matrices(lags, maps.shape[1:])):
        for _ in range(_POWER_STEPS):
            maps[:, row] = _unit(np.einsum("pcd,dp->cp", matrices, maps[:, row]))
    return _in_phase(maps, blurred)


def _second_set(lags: Array, first: Array) -> Array:
    """The leading eigenvectors at right angles to `first`, and 0 away from the fold."""
    maps = np.zeros_like(first)
    for row, matrices in enumerate(_matrices(lags, maps.shape[1:])):
        taken = first[:, row].T
        others = np.eye(len(first), dtype=first.dtype) - taken[..., None] * taken[:, None].conj()
        rest = others @ matrices @ others
        near = np.linalg.norm(rest, axis=(1, 2)) > _FADE[0]
        values, vectors = np.linalg.eigh(rest[near])
        maps[:, row, near] = vectors[..., -1].T * np.interp(values[:, -1], _FADE, (0, 1))
    # An eigenvector has any phase, but the prior needs one that changes slowly.
    pixels = maps.reshape(len(maps), -1)
    guide = np.linalg.eigh(pixels @ pixels.conj().T)[1][:, -1, None, None]
    for _ in range(6):
        need()
        maps = _in_phase(maps, guide)
        guide = scipy.ndimage.gaussian_filter(maps, max(maps.shape[1:]) / 50, axes=(1, 2))
    return maps


def _in_phase(maps: Array, images: Array) -> Array:
    return maps * np.exp(1j * np.angle((maps.conj() * images).sum(axis=0)))
