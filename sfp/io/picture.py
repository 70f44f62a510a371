"""A picture as any format holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfp.base import Array, InputError
from sfp.io.limits import describe_shape

MAX_PIXELS = 50_000_000


@dataclass(frozen=True, eq=False)
class Picture:
    """Pixels of shape (h, w) or (h, w, 3) in the file's own type, and what goes with them.

    If `premultiplied`, the pixels are as stored: already multiplied by `alpha`. `extra` is a
    further channel that is not alpha.
    """

    pixels: Array
    alpha: Array | None = None
    colour_profile: bytes | None = None
    premultiplied: bool = False
    extra: Array | None = None

    @classmethod
    def of(cls, samples: Array, orientation: int, profile: bytes | None) -> "Picture":
        """From samples in one of the eight orientations of TIFF and EXIF, with any alpha last."""
        if orientation in (5, 6, 7, 8):
            samples = samples.swapaxes(0, 1)
        rows = -1 if orientation in (3, 4, 7, 8) else 1
        columns = -1 if orientation in (2, 3, 6, 7) else 1
        samples = np.ascontiguousarray(samples[::rows, ::columns], samples.dtype.newbyteorder("="))
        if samples.ndim == 2 or samples.shape[-1] == 3:
            return cls(samples, None, profile)
        colours = 0 if samples.shape[-1] == 2 else slice(3)
        return cls(samples[..., colours], samples[..., -1], profile)

    def opaque_at(self, filled: Array) -> "Picture":
        """The picture with no hole in its alpha where pixels were erased and have been filled."""
        if self.alpha is None or self.alpha[filled].any():
            return self
        return replace(self, alpha=np.where(filled, self.alpha.max(), self.alpha))


def check_pixels(shape: Sequence[int], source: object) -> None:
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(
            f"{source} has {describe_shape(shape[:2])} pixels, over the limit of "
            f"{MAX_PIXELS:,} pixels. Crop or shrink it."
        )
