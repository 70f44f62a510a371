"""Sets that bound each entry by itself."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, epsilon, norm
from sfp.base.labels import in_order, vector_labels
from sfp.sets.base import ConvexSet, check_layout, entries


class Whole(ConvexSet):
    """The whole space, for which `None` stands."""

    def _project(self, x: Array) -> Array:
        return x


class Box(ConvexSet):
    """Real x with lower ≤ x ≤ upper. A bound is a number or an array; None is no bound."""

    _entrywise = ("lower", "upper")
    _bounds_each_entry = True

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self._labels = vector_labels(lower) or vector_labels(upper)
        upper = in_order(upper, self._labels, "upper")
        self.lower = entries(-np.inf if lower is None else lower, "lower", allow_infinite=True)
        self.upper = entries(np.inf if upper is None else upper, "upper", allow_infinite=True)
        if self._is_complex():
            raise InputError("Complex numbers have no order. Give Box real bounds, or use Ball.")
        sizes = {self.lower.size, self.upper.size} - {1}
        if len(sizes) > 1:
            raise InputError(
                f"lower has {self.lower.size} entries and upper has {self.upper.size}. "
                "Give both the same length, or give a single number."
            )
        check_layout(self.lower.shape, self.upper.shape, "lower", "upper")
        self._size = sizes.pop() if sizes else None
        low, high = np.broadcast_arrays(self.lower.ravel(), self.upper.ravel())
        empty = (low > high) | (low == np.inf) | (high == -np.inf)
        if empty.any() and _cross_by_rounding(low, high):
            shape = max(self.lower, self.upper, key=np.size).shape
            self.lower = np.minimum(low, high).reshape(shape)
            self.upper, empty = np.maximum(low, high).reshape(shape), np.zeros(1, bool)
        if empty.any():
            at = int(np.argmax(empty))
            where = f" at index {at}" if self._size else ""
            raise InputError(
                f"The box is empty: lower is {low[at]:g} and upper is {high[at]:g}{where}. "
                "Swap or widen the bounds."
            )
        self._has_upper = bool(np.isfinite(self.upper).any())

    def _project(self, x: Array) -> Array:
        raised = np.maximum(x.real, self.lower.ravel())
        return np.minimum(raised, self.upper.ravel()) if self._has_upper else raised

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        low, high = np.where(lower, 0, self.lower.ravel()), np.where(upper, 0, self.upper.ravel())
        return Box(np.minimum(low, high), np.maximum(low, high))

    def _diameter(self, size: int) -> float:
        widths = self.upper.ravel().astype(float) - self.lower.ravel()
        return norm(widths) * math.sqrt(size / widths.size)


def _cross_by_rounding(low: Array, high: Array) -> bool:
    """As 0.1 + 0.2 and 0.3 do, or 1e-17 and 0 among bounds of an ordinary size."""
    if (low == np.inf).any() or (high == -np.inf).any():
        return False
    others = min(abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max(), 1.0)
    low, high = low[low > high], high[low > high]
    return bool((low - high <= 4 * epsilon(low.dtype) * np.maximum(abs(low), others)).all())


class NonNegative(Box):
    """Real x with x ≥ 0."""

    def __init__(self) -> None:
        super().__init__(0.0, None)


class Point(ConvexSet):
    """The single point b. A number stands for that value in every entry."""

    _entrywise = ("b",)
    _bounds_each_entry = True

    def __init__(self, b: ArrayLike) -> None:
        self.b, self._labels = entries(b, "b"), vector_labels(b)
        self._size = self.b.size if self.b.ndim else None

    def _project(self, x: Array) -> Array:
        return self.b.flatten() if self.b.ndim else np.full(x.shape, self.b)

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        return Point(self.b.ravel() - self.b.ravel().real * lower)

    def _diameter(self, size: int) -> float:
        return 0.0
