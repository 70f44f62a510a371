"""The blur of a scene that goes on beyond the frame."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.ndimage
from scipy.sparse import csr_array, diags_array

from sfp.base import Array, norm
from sfp.base.tasks import thread_count

_SPECTRUM_FLOOR = 0.03  # The cosine basis is wrong at the borders by about this much.
_MOST_ENTRIES = 40_000_000
_ENTRIES_PER_THREAD = 200_000


def camera_kernel(psf: Array, step: int) -> Array:
    """The PSF, widened by the area of a pixel that is `step` times as large."""
    return scipy.ndimage.uniform_filter(
        np.pad(psf, (0, step - 1)), step, mode="constant", origin=(step - 1) // 2
    )


def power_gain(kernel: Array, waves: Sequence[Array]) -> Array:
    """|H|² of a kernel on a grid with these frequencies along each axis, in cycles a pixel."""
    for wave in waves:
        kernel = np.tensordot(
            kernel, np.exp(-2j * np.pi * np.outer(np.arange(len(kernel)), wave)), (0, 0)
        )
    return abs(kernel) ** 2


class Blur(pylops.LinearOperator):
    """From a scene of (channels, *sides) to the picture or stack that a camera takes of it.

    The scene has a margin of half the PSF's width, so nothing is assumed about what lies outside
    the picture; beyond `most_margin` it is 0. A pixel of the picture is the mean of `step` ×
    `step` pixels of the scene.
    """

    owns_no_buffers = True

    def __init__(
        self, psf: Array, picture_shape: tuple[int, ...], step: int = 1, most_margin: int = 2**31
    ) -> None:
        channels, *sides = picture_shape
        self.margins = [min(width // 2, most_margin) for width in psf.shape]
        self.norm_bound = float(abs(psf).sum()) / step
        # No light goes farther than from the scene's edge to the far side of the frame.
        spans = zip(psf.shape, sides, self.margins, strict=True)
        unused = (max(width // 2 - step * side - m, 0) for width, side, m in spans)
        psf = psf[tuple(slice(n, -n or None) for n in unused)]
        scene = [step * side + 2 * m for side, m in zip(sides, self.margins, strict=True)]
        super().__init__(dtype=np.dtype(np.float32), dims=(channels, *scene), dimsd=picture_shape)
        self.step, self._psf = step, psf
        self.kernel = camera_kernel(psf, step)
        self.frame: Any = (
            ...,
            *(slice(m, n - m) for m, n in zip(self.margins, scene, strict=True)),
        )
        cuts = [width // 2 - m for width, m in zip(psf.shape, self.margins, strict=True)]
        ends = [side + cut for side, cut in zip(scene, cuts, strict=True)]
        self.grid = tuple(scipy.fft.next_fast_len(end, real=True) for end in ends)
        self._scene = tuple(map(slice, scene))
        firsts = np.subtract(self.kernel.shape, cuts) - 1
        self.seen: Any = (..., *map(slice, firsts.tolist(), ends, [step] * len(ends)))
        self.gain = norm(self.kernel)

    @cached_property
    def response(self) -> Array:
        kernel = self.kernel[tuple(map(slice, self.grid))].astype(np.float32)
        return to_modes(kernel[None], self.grid)[0]

    @cached_property
    def _conjugate(self) -> Array:
        return self.response.conj()

    @cached_property
    def data_spectrum(self) -> Array:
        first, *others = (np.arange(side) / (2 * self.step * side) for side in self.dimsd[1:])
        mirrored = product([first], *((wave, -wave) for wave in others))
        gains = sum(power_gain(self.kernel, waves) for waves in mirrored)
        return gains / 2 ** len(others) + _SPECTRUM_FLOOR

    def cropped(self, picture_shape: tuple[int, ...]) -> "Blur":
        """The same blur, for a smaller picture."""
        return Blur(self._psf, picture_shape, self.step, max(self.margins))

    def barely_seen(self, share: float) -> Array:
        """The pixels outside the frame of which less than this share of the light is in it."""
        marked = (
            self.rmatvec(np.ones(self.shape[0], "f4")).reshape(self.dims) < share / self.step**2
        )
        marked[self.frame] = False
        return marked

    def _entries(self) -> csr_array | None:
        """The matrix, for the methods that work row by row; None if it is too large."""
        taps = np.nonzero(self.kernel[None])
        if self.shape[0] * taps[0].size > _MOST_ENTRIES:
            return None
        firsts = [0, *(span.start for span in self.seen[1:])]
        steps = [1, *(span.step for span in self.seen[1:])]
        columns, inside = np.zeros((), np.int32), np.ones((), bool)
        pixels: Sequence[Array] = np.indices(self.dimsd, sparse=True)
        for at, tap, first, step, side in zip(pixels, taps, firsts, steps, self.dims, strict=True):
            source = (first + step * at[..., None] - tap).astype(np.int32)
            columns, inside = columns * side + source, inside & (source >= 0) & (source < side)
        values = np.broadcast_to(self.kernel[taps[1:]].astype(np.float32), inside.shape)[inside]
        ends = np.r_[0, inside.sum(axis=-1).cumsum()].astype(np.int32)
        return csr_array((values, columns[inside], ends), self.shape).sorted_indices()

    def modes_of(self, x: Array) -> Array:
        """A scene in the Fourier basis of the periodic `grid`."""
        return to_modes(x.reshape(self.dims), self.grid)

    def scene_of(self, modes: Array) -> Array:
        """This uses the modes up."""
        return from_modes(modes, self.grid, self._scene).ravel()

    def picture_of(self, modes: Array) -> Array:
        return from_modes(modes * self.response, self.grid, self.seen[1:]).ravel()

    def modes_pulled(self, y: Array) -> Array:
        """The modes of Aᴴy."""
        modes = to_modes(y.reshape(self.dimsd), self.grid, self.seen[1:])
        modes *= self._conjugate
        return modes

    def _matvec(self, x: Array) -> Array:
        return self.picture_of(self.modes_of(x))

    def _rmatvec(self, y: Array) -> Array:
        return self.scene_of(self.modes_pulled(y))


def to_modes(planes: Array, grid: tuple[int, ...], places: Sequence[slice] = ()) -> Array:
    """The real FFT of planes that lie at these `places` in a grid of zeros.

    Axis by axis, so that lines which hold only zeros are never transformed.
    """
    for axis in range(len(grid), 0, -1):
        before, side = (slice(None),) * axis, grid[axis - 1]
        place = places[axis - 1] if places else slice(0, planes.shape[axis], 1)
        padded = np.empty((*planes.shape[:axis], side, *planes.shape[axis + 1 :]), planes.dtype)
        gaps = (slice(place.start), slice(place.stop, None)) if place.step == 1 else (slice(None),)
        for gap in gaps:
            padded[*before, gap] = 0
        padded[*before, place] = planes
        transform = scipy.fft.rfft if axis == len(grid) else scipy.fft.fft
        planes = transform(padded, axis=axis, overwrite_x=True, workers=_workers(padded))
    return planes


def from_modes(modes: Array, grid: tuple[int, ...], places: Sequence[slice]) -> Array:
    """The inverse transform at these `places`, which uses the modes up.

    The lines that lead elsewhere are dropped early.
    """
    for axis, place in enumerate(places[:-1], 1):
        modes = scipy.fft.ifft(modes, axis=axis, overwrite_x=True, workers=_workers(modes))
        modes = modes[*(slice(None),) * axis, place]
    return scipy.fft.irfft(modes, grid[-1], workers=_workers(modes))[..., places[-1]]


def _workers(values: Array) -> int:
    return thread_count(values.size // _ENTRIES_PER_THREAD)


class WeightedBlur(pylops.LinearOperator):
    """x ↦ `weights` · blur(`scales` · x), where the two roughly undo each other."""

    owns_no_buffers = True

    def __init__(self, blur: Blur, weights: Array | float, scales: Array | float) -> None:
        super().__init__(dtype=blur.dtype, dims=blur.dims, dimsd=blur.dimsd)
        self.blur, self.weights, self.scales = blur, weights, scales
        self.norm_bound = blur.norm_bound
        self.data_spectrum = blur.data_spectrum

    def _entries(self) -> csr_array | None:
        if (entries := self.blur._entries()) is None:
            return None
        factors = zip((self.weights, self.scales), self.shape, strict=True)
        left, right = (diags_array(np.full(size, values, np.float32)) for values, size in factors)
        return csr_array(left @ entries @ right)

    def _matvec(self, x: Array) -> Array:
        return self.weights * self.blur.matvec(self.scales * x)

    def _rmatvec(self, y: Array) -> Array:
        return self.scales * self.blur.rmatvec(self.weights * y)
