"""Norm balls and the simplex."""

import copy
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, norm
from sfp.base.labels import Labels, positions, vector_labels
from sfp.sets.base import ConvexSet, checked_radius, entries
from sfp.sets.boxes import Point

_FILTER_PASSES = 32


def simplex_threshold(values: Array, total: float) -> float:
    """The t with Σ max(values − t, 0) = total.

    Michelot's filter drops entries that lie below a lower bound on t. It takes linear time in
    practice; the sort bounds the worst case.
    """
    if total == 0:
        return float(values.max())
    for _ in range(_FILTER_PASSES):
        threshold = (float(values.sum(dtype=np.float64)) - total) / values.size
        above = values[values > threshold]
        if above.size in (0, values.size):
            return threshold
        values = above
    descending = np.sort(values)[::-1]
    sums = np.cumsum(descending, dtype=np.float64)
    return float(((sums - total) / np.arange(1, values.size + 1)).max())


def onto_simplex(values: Array, total: float) -> Array:
    # Measured from the largest entry, a small total is not lost to rounding beside huge values.
    below_top = values - values.max()
    return np.maximum(below_top - simplex_threshold(below_top, total), 0)


def shrinkage(lengths: Array, radius: float) -> Array | float:
    """The factors that bring these lengths into the ℓ1 ball."""
    if lengths.sum(dtype=np.float64) <= radius:
        return 1.0
    return onto_simplex(lengths, radius) / np.where(lengths > 0, lengths, 1)


def group_lengths(groups: Array) -> Array:
    """The Euclidean length of each column."""
    if len(groups) == 1:
        return np.abs(groups[0])
    sizes = np.abs(groups) if np.iscomplexobj(groups) else groups
    unit = float(max(sizes.max(), -sizes.min())) or 1.0
    if not 1e-6 < unit < 1e12 and math.isfinite(unit):  # squares leave single precision's range
        return unit * group_lengths(sizes / unit)
    squares = np.einsum("ij,ij->j", sizes, sizes)
    return np.sqrt(squares, out=squares)


class NormBall(ConvexSet):
    """The ball of some norm that is at least the Euclidean one."""

    radius: float

    @property
    def _radius(self) -> float:
        return self.radius

    def _diameter(self, size: int) -> float:
        return 2 * self.radius


class _Centered(NormBall):
    _entrywise = ("center",)

    def __init__(self, center: ArrayLike, radius: float) -> None:
        self.center, self._labels = entries(center, "center"), vector_labels(center)
        self.radius = checked_radius(radius)
        self._size = self.center.size if self.center.ndim else None

    def _as_rows(self, size: int, dtype: np.dtype) -> tuple[Any, ConvexSet]:
        return None, self if self.radius else Point(self.center)

    def _centered(self) -> tuple[Array | float, ConvexSet]:
        about_zero = copy.copy(self)
        about_zero.center = np.zeros((), self.center.dtype)
        return self.center.ravel(), about_zero


class Ball(_Centered):
    """‖x − center‖₂ ≤ radius. With data b and noise of norm ε, Ball(b, ε)."""

    def _project(self, x: Array) -> Array:
        offset = x - self.center.ravel()
        length = norm(offset)
        return x if length <= self.radius else self.center.ravel() + offset * (self.radius / length)

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        return Ball(self.center.ravel() - self.center.ravel().real * lower, self.radius)

    def _yardstick(self, point: Array) -> float:
        # Beside the data alone, a loose tolerance would swallow a tight ball.
        length = norm(point)
        return min(length, max(self.radius, length / 20))


class L1Ball(_Centered):
    """‖x − center‖₁ ≤ radius."""

    def __init__(self, radius: float, *, center: ArrayLike = 0.0) -> None:
        super().__init__(center, radius)

    def _project(self, x: Array) -> Array:
        offset = x - self.center.ravel()
        return self.center.ravel() + offset * shrinkage(np.abs(offset), self.radius)


class GroupL1Ball(NormBall):
    """The Euclidean lengths of the groups sum to at most radius.

    `groups` gives each entry's label, or is a whole number: the length of consecutive groups.
    """

    def __init__(self, radius: float, groups: ArrayLike) -> None:
        self.radius = checked_radius(radius)
        self.groups, self._labels = entries(groups, "groups"), vector_labels(groups)
        if np.iscomplexobj(self.groups) or (self.groups % 1).any():
            raise InputError("groups must be whole numbers: a label an entry, or one length.")
        if self.groups.ndim:
            self._size = self.groups.size
            self._members = np.unique(self.groups.ravel(), return_inverse=True)[1]
        elif self.groups < 1:
            raise InputError(f"A group cannot have {self.groups:g} entries. Give 1 or more.")

    def _in_order(self, labels: Labels) -> ConvexSet:
        order = positions(self._labels, labels, "groups")
        if isinstance(order, slice):
            return self
        ordered = GroupL1Ball(self.radius, self.groups.ravel()[order])
        ordered._labels = labels
        return ordered

    def _project(self, x: Array) -> Array:
        if self.groups.ndim:
            labels = self._members
        elif x.size % self.groups == 0:
            labels = np.arange(x.size) // int(self.groups)
        else:
            raise InputError(
                f"{x.size} entries do not divide into groups of {self.groups:g}. "
                "Give each entry a label instead."
            )
        lengths = np.sqrt(np.bincount(labels, np.square(np.abs(x), dtype=np.float64)))
        return x * np.broadcast_to(shrinkage(lengths, self.radius), lengths.shape)[labels]


class FieldL1Ball(NormBall):
    """A group-ℓ1 ball whose groups are the columns of x as a (components, −1) array."""

    def __init__(self, radius: float, components: int) -> None:
        self.radius = checked_radius(radius)
        self.components = operator.index(components)

    def _project(self, x: Array) -> Array:
        field = x.reshape(self.components, -1)
        return (field * shrinkage(group_lengths(field), self.radius)).ravel()


class Simplex(ConvexSet):
    """Real x ≥ 0 whose entries sum to total."""

    def __init__(self, total: float = 1.0) -> None:
        self.total = checked_radius(total, "total")

    def _project(self, x: Array) -> Array:
        return onto_simplex(x.real, self.total)

    def _diameter(self, size: int) -> float:
        return 2 * self.total
