"""A user's picture as planes of single precision and unit range, and the way back."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric, real_number
from sfp.problem import Nearest, Objective
from sfp.solver.result import Result

# Rows: brightness, red against blue, and green against both. The matrix is orthogonal.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_ROWS = 16  # that are converted at a time, to stay in the cache
_HUE_GAIN = 2.0  # Hue changes less than brightness does in a photograph.


def to_opponent(planes: Array) -> Array:
    return _mixed(_OPPONENT, planes)


def from_opponent(planes: Array) -> Array:
    return _mixed(_OPPONENT.T, planes)


def _mixed(matrix: Array, planes: Array) -> Array:
    if len(planes) != 3:
        return planes
    return (matrix.astype(planes.dtype) @ planes.reshape(3, -1)).reshape(planes.shape)


def channel_gains(count: int) -> list[float]:
    """How much a prior weighs each opponent plane."""
    return [1.0, _HUE_GAIN, _HUE_GAIN] if count == 3 else [1.0] * count


@dataclass(frozen=True)
class Units:
    """A pixel is `offset` + `scale` · its value in the planes. It lies within `limits`."""

    offset: float
    scale: float
    limits: tuple[float, float] = (-np.inf, np.inf)
    is_flat: bool = True

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.limits
        return (low - self.offset) / self.scale, (high - self.offset) / self.scale

    @property
    def zero(self) -> float:
        return -self.offset / self.scale

    def noise(self, level: float | None) -> float | None:
        """A user's noise level in the units of the planes."""
        if level is None:
            return None
        if (value := real_number(level, "noise")) < 0:
            raise InputError(f"noise is a standard deviation, so it cannot be {value:g}.")
        return value / self.scale

    def image(self, planes: Array) -> Array:
        pixels = planes[0] if self.is_flat else np.moveaxis(planes, 0, -1)
        image = pixels * np.float64(self.scale)
        image += self.offset
        return np.clip(image, *self.limits, out=image)

    def result(self, result: Result, goal: Objective, data_unit: float | None = None) -> Result:
        """In the user's units. Those of the data are the pixels' by default."""
        unit = self.scale if data_unit is None else data_unit
        history = replace(result.history, residual=result.history.residual * unit)
        return replace(
            result,
            x=result.x * np.float64(self.scale) + self.offset,
            residual=result.residual * unit,
            gap=result.gap * self.scale ** (2 if isinstance(goal, Nearest) else 1),
            history=history,
            multipliers=(),
        )


def is_stack(pixels: Array) -> bool:
    """Whether three axes are (slices, rows, columns), and not a picture and its channels."""
    return pixels.ndim == 3 and pixels.shape[-1] > 4


def checked_picture(image: ArrayLike, *, or_stack: bool = False) -> Array:
    """An array of (rows, columns) or (rows, columns, channels) real numbers."""
    try:
        pixels = np.asarray(image)
    except ValueError:
        raise InputError("The image must be a rectangular array of numbers.") from None
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"The image must hold real numbers, not values of type {pixels.dtype}.")
    if pixels.ndim not in (2, 3) or (is_stack(pixels) and not or_stack) or not pixels.size:
        raise InputError(
            f"The image has shape {pixels.shape}. Give (rows, columns) or (rows, columns, 3)"
            + (", or a stack of (slices, rows, columns)." if or_stack else ".")
        )
    return pixels


def to_planes(pixels: Array, known: Array | None = None) -> tuple[Array, Units]:
    """Planes of (channels, *sides) with mean 0 and a range of 1 in the known pixels.

    Whole numbers without a sign stay within their type's range. Other values are taken to be
    at least 0 if the known ones are, and at most 1 if they fill the range from 0 to 1.
    """
    is_flat = pixels.ndim == 2 or is_stack(pixels)
    filled = (
        pixels if known is None else np.where(known if is_flat else known[..., None], pixels, 0)
    )
    values = filled if pixels.dtype.kind in "iu" else numeric(filled, "The image")
    values = values.reshape(*pixels.shape[: None if is_flat else 2], -1)
    seen = values if known is None else values[known]
    least, most = float(seen.min()), float(seen.max())
    offset, scale = float(seen.mean(dtype=np.float64)), most - least or abs(most) or 1.0
    low, high = 0.0 if least >= 0 else -np.inf, 1.0 if least >= 0 and most == 1 else np.inf
    if pixels.dtype.kind in "iu":
        low, high = max(low, np.iinfo(pixels.dtype).min), np.iinfo(pixels.dtype).max
    planes = np.empty((values.shape[-1], *values.shape[:-1]), np.float32)
    for plane, channel in zip(planes, np.moveaxis(values, -1, 0), strict=True):
        for first in range(0, len(plane), _ROWS):
            rows = slice(first, first + _ROWS)
            plane[rows] = (channel[rows] - np.float64(offset)) / scale
    return planes, Units(offset, scale, (low, high), is_flat)
