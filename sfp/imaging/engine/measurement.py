"""A user's operator, data and bounds, checked, and put in the engine's units."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, inner, norm, numeric
from sfp.base.arrays import random_vector
from sfp.base.differences import checked_shape
from sfp.base.operators import Counted, as_operator
from sfp.problem import fitted_vector
from sfp.sets import Box, ConvexSet
from sfp.sets.base import check_layout
from sfp.sets.boxes import Whole
from sfp.sets.custom import as_set
from sfp.sets.shorthands import from_bounds

# A level is unseen if it moves the data by less than this share of what white noise does.
_UNSEEN = 0.1


class Rescaled(pylops.LinearOperator):
    """A user's operator in single precision, from planes to weighted samples that were measured.

    For a real image, a complex sample is two real ones.
    """

    owns_no_buffers = True

    def __init__(
        self, A: Counted, layout: "Layout", kept: Array | slice, weights: Array, dtype: Any
    ) -> None:
        self.counted, self.layout, self.kept, self.weights = A, layout, kept, weights
        self._sample = np.dtype(np.complex64 if A.dtype.kind == "c" else np.float32)
        self.runs_own_threads = getattr(A.operator, "runs_own_threads", False)
        size = np.empty(A.shape[0], bool)[kept].size * self._sample.itemsize
        dtype = np.dtype(dtype)
        super().__init__(dtype=dtype, dims=layout.planes, dimsd=(size // dtype.itemsize,))

    def samples(self, data: Array) -> Array:
        return (data[self.kept] * self.weights).astype(self._sample).view(self.dtype)

    def _matvec(self, x: Array) -> Array:
        return self.samples(self.counted.forward(self.layout.flat(x).astype(self.counted.dtype)))

    def _rmatvec(self, y: Array) -> Array:
        spread = np.zeros(self.counted.shape[0], self.counted.dtype)
        spread[self.kept] = np.ascontiguousarray(y, self.dtype).view(self._sample) * self.weights
        back = self.layout.as_planes(self.counted.adjoint(spread))
        return (back if self.dtype.kind == "c" else back.real).astype(self.dtype)


@dataclass(frozen=True)
class Layout:
    """The user's `shape`, and the engine's (planes, *sides). Colours are planes."""

    shape: tuple[int, ...]

    @property
    def is_colour(self) -> bool:
        return len(self.shape) == 3 and self.shape[2] == 3 < min(self.shape[:2])

    @property
    def planes(self) -> tuple[int, ...]:
        if self.is_colour:
            return (3, *self.shape[:2])
        sides = [side for side in self.shape if side > 1]
        return (1, *[1] * (2 - len(sides)), *sides)

    def as_planes(self, x: Array) -> Array:
        return x.reshape(-1, 3).T.ravel() if self.is_colour and x.size > 1 else x

    def flat(self, planes: Array) -> Array:
        return planes.reshape(3, -1).T.ravel() if self.is_colour else planes.ravel()


@dataclass(frozen=True, eq=False)
class Measurement:
    """The user's x is `offset` + `scale` · the engine's, and a sample is `unit` times `data`'s.

    `noise` is the root mean square of the deviation that was stated. `count` is of the samples,
    and `grid` marks them among all.
    """

    A: Rescaled
    data: Array
    bounds: ConvexSet
    offset: Array
    scale: float
    unit: float
    noise: float | None
    count: int
    grid: Array
    sees_level: bool

    @classmethod
    def given(
        cls, A: Any, data: ArrayLike, shape: Any, bounds: Any, noise: Any, background: Any
    ) -> "Measurement":
        operator = as_operator(A)
        layout, (values, kept) = _layout(operator, shape), _samples(operator, data)
        shape_of_data = max(np.shape(data), tuple(map(int, operator.dimsd)), key=len)
        deviation, weights = _deviations(noise, np.shape(data), kept)
        bounds = as_set(from_bounds(bounds, "bounds"))
        offset = numeric(0.0 if background is None else background, "background")
        is_complex = any(map(np.iscomplexobj, (values, offset))) or bounds._is_complex()
        is_complex |= np.dtype(operator.dtype).kind == "c"
        real = np.float32 if np.dtype(operator.dtype).char in "efF" else np.float64
        counted = Counted(operator, np.result_type(real, 1j if is_complex else 1.0))
        _check_products(counted)
        bounds = bounds._fitted(layout.shape, np.result_type(counted.dtype, float), "x")
        is_complex = is_complex and _may_be_complex(counted, bounds, values, offset)
        if np.iscomplexobj(offset) and not is_complex:
            raise InputError("background is complex, but the image is real. Give its real part.")
        dtype = np.complex64 if is_complex else np.float32
        offset = fitted_vector(offset, layout.shape, np.result_type(dtype, float), "background")
        at = slice(None) if kept.all() else np.flatnonzero(kept)

        def seen(x: Array) -> Array:
            return counted.forward(x.astype(counted.dtype))[at] * weights

        level = seen(np.ones(offset.size))
        sees_level = _sees_level(seen, level, layout)
        if background is None and sees_level and not is_complex:
            # The proof of a gap grows with ‖x‖, and roughness does not depend on the level.
            offset += inner(level, values[at] * weights) / inner(level, level)
        left = values - counted.forward(offset.astype(counted.dtype)) if offset.any() else values
        unit = norm((left[at] * weights).astype(np.result_type(left, float))) / math.sqrt(
            kept.sum()
        )
        unit = max(unit, 1e-6 * float(np.abs(values).max())) or 1.0
        data = Rescaled(counted, layout, at, weights / unit, dtype).samples(left)
        scale = _rough_size(counted, at, weights, left / unit) * unit
        rescaled = Rescaled(counted, layout, at, weights * (scale / unit), dtype)
        grid = kept.reshape(shape_of_data)
        if data.size > kept.sum():  # A complex sample is two real ones.
            grid = np.stack([grid, grid], axis=-1)
        rest = scale, unit, deviation, int(kept.sum()), grid, sees_level
        return cls(rescaled, data, bounds, offset, *rest)

    @property
    def C(self) -> ConvexSet | None:
        if isinstance(self.bounds, Whole):
            return None
        if not isinstance(self.bounds, Box):
            return _Bounds(self)
        ends = [self.planes(end.ravel()) for end in (self.bounds.lower, self.bounds.upper)]
        return Box(*(end[0] if (end == end[0]).all() else end for end in ends))

    def planes(self, x: Array | float) -> Array:
        return self.A.layout.as_planes((x - self.offset) / self.scale)

    def vector(self, planes: Array) -> Array:
        return self.A.layout.flat(planes) * np.float64(self.scale) + self.offset


class _Bounds(ConvexSet):
    """Any set of the user's, in the engine's units."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement

    def _project(self, x: Array) -> Array:
        measured = self._measurement
        nearest = measured.planes(measured.bounds.project(measured.vector(x)))
        return nearest if np.iscomplexobj(x) else nearest.real


def _layout(operator: pylops.LinearOperator, shape: Any) -> Layout:
    sides, size = checked_shape(operator.dims if shape is None else shape), operator.shape[1]
    if math.prod(sides) != size:
        raise InputError(
            f"shape {sides} has {math.prod(sides)} entries, but A takes {size}. Give the shape of "
            "the image that A acts on."
        )
    if sum(side > 1 for side in sides) > 3 or size < 2:
        raise InputError(
            f"The image has shape {sides}. Give one to three axes, and two or more entries."
        )
    if len(sides) == len(operator.dims):
        check_layout(sides, tuple(map(int, operator.dims)), "shape", "the input of A")
    return Layout(sides)


def _samples(operator: pylops.LinearOperator, data: Any) -> tuple[Array, Array]:
    """The data as a vector, with 0 for a missing sample, and which of them were measured."""
    try:
        missing = np.ma.getmaskarray(data) | np.isnan(np.ma.getdata(data))
    except (TypeError, ValueError):
        missing = np.isnan(numeric(data, "data"))
    values = numeric(np.where(missing, 0, np.ma.getdata(data)), "data")
    if values.size != operator.shape[0]:
        raise InputError(
            f"data has {values.size} samples, but A gives {operator.shape[0]}. Give one for each, "
            "with NaN for any that is missing."
        )
    if values.ndim == len(operator.dimsd):
        check_layout(values.shape, tuple(map(int, operator.dimsd)), "data", "the output of A")
    if missing.all():
        raise InputError("Every sample of data is NaN or masked. Give some that were measured.")
    return values.ravel(), ~missing.ravel()


def _deviations(noise: Any, shape: tuple[int, ...], kept: Array) -> tuple[float | None, Array]:
    """The typical deviation, and weights that give it to every sample that was measured."""
    if noise is None:
        return None, np.ones(())
    try:
        given = np.ma.filled(np.ma.asarray(noise).astype(float, casting="same_kind"), np.nan)
        given = given.reshape(shape) if given.size == kept.size else given
        each = np.broadcast_to(given, shape).ravel()[kept]
    except (TypeError, ValueError):
        raise InputError(
            f"noise must be one real number, or one for each sample. data has shape {shape}."
        ) from None
    if not (np.isfinite(each).all() and each.min() >= 0 and (each.all() or not each.any())):
        raise InputError(
            "noise is a standard deviation, so it must be finite and above 0, or 0 for all the "
            "samples. To leave a sample out, set it to NaN in data."
        )
    if each.min() == each.max():
        return float(each[0]), np.ones(())
    typical = float(each.max() * np.sqrt(np.mean((each / each.max()) ** 2)))
    return typical, typical / each


def _check_products(A: Counted) -> None:
    try:
        A.check_adjoint(advice="")
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"A cannot be applied to {A.shape[1]} entries ({error}). Check its shape and dims."
        ) from error


def _may_be_complex(A: Counted, bounds: ConvexSet, values: Array, offset: Array) -> bool:
    """Not if the bounds are real, nor if the data lead back to a real image."""
    probe = random_vector(A.shape[1], np.complex128, seed=4)
    if not np.imag(bounds.project(probe)).any():
        return False
    back = A.adjoint(values.astype(A.dtype))
    is_real_data = not (np.iscomplexobj(values) or np.iscomplexobj(offset))
    return norm(back.imag) > 1e-5 * norm(back) if is_real_data else bool(A._probe[1].imag.any())


def _sees_level(seen: Any, level: Array, layout: Layout) -> bool:
    """A broad hump is tried too, since a derivative may see a level at the borders alone."""
    hump = reduce(
        np.multiply.outer, (np.sin(np.pi * (np.arange(n) + 0.5) / n) for n in layout.shape)
    )
    hump = hump.ravel() * math.sqrt(hump.size) / norm(hump)
    white = norm(seen(random_vector(hump.size, float, seed=6)))
    return min(norm(level), norm(seen(hump))) > _UNSEEN * white


def _rough_size(A: Counted, at: Array | slice, weights: Array, data: Array) -> float:
    """The root mean square of the image after one step of steepest descent."""
    spread = np.zeros(A.shape[0], A.dtype)
    spread[at] = data[at] * weights**2
    back = A.adjoint(spread)
    if not (length := norm(back)):
        return 1 / A.gain
    return length / norm(A.forward(back / length)[at] * weights) ** 2 / math.sqrt(back.size)
