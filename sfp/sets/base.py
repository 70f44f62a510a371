"""What every set has in common."""

from __future__ import annotations

import copy
import math
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, norm, numeric, real_number
from sfp.base.labels import Labels, positions


class ConvexSet:
    """A closed convex set. To add one, subclass this and define `project`."""

    # Attributes that hold one number, or one for each entry of a point.
    _entrywise: ClassVar[tuple[str, ...]] = ()
    _size: int | None = None
    _labels: Labels = None  # of the entries, if they came from pandas
    # How the judge scales a violation: row by row, or else by `_radius` if that is not 0.
    _bounds_each_entry: ClassVar[bool] = False

    def project(self, x: ArrayLike) -> Array:
        """The nearest point of the set, in the shape of x. It may be x itself."""
        point = np.asarray(x)
        if point.dtype.kind not in "fc":
            point = numeric(point, "x")
        if self._size not in (None, point.size):
            self._check_size(point.size, "x")
        nearest = self._project(point.ravel())
        if nearest.dtype != point.dtype:
            is_complex = "c" in (nearest.dtype.kind, point.dtype.kind)
            nearest = nearest.astype(np.result_type(point, 1j if is_complex else 1.0))
        return nearest.reshape(point.shape)

    def distance(self, x: ArrayLike) -> float:
        """The Euclidean distance from x to the set."""
        return norm(np.asarray(x) - self.project(x))

    def __and__(self, other: Any) -> ConvexSet:
        from sfp.sets.composite import intersect
        from sfp.sets.shorthands import from_bounds

        return intersect(self, from_bounds(other, "The other set"))

    def __rand__(self, other: Any) -> ConvexSet:
        return self & other

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2, precision=4):
            shown = (f"{k}={v}" for k, v in vars(self).items() if not k.startswith("_"))
            return f"{type(self).__name__}({', '.join(shown)})"

    # The rest is for the package's own use.

    def _project(self, x: Array) -> Array:
        raise NotImplementedError(f"{type(self).__name__} must define project(x).")

    def _pieces(self) -> list[tuple[Any, ConvexSet]]:
        """Pairs (B, S) such that the set is all x with Bx in every S. None is the identity."""
        return [(None, self)]

    def _is_complex(self) -> bool:
        return any(np.iscomplexobj(getattr(self, name)) for name in self._entrywise)

    def _check_size(self, size: int, name: str) -> None:
        if self._size not in (None, size):
            raise InputError(
                f"{type(self).__name__} is a set of vectors with {self._size} entries, but "
                f"{name} has {size}. Give it {size} entries, or check the operator's shape."
            )

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype, name: str) -> Self:
        """A copy for vectors of this shape and precision."""
        self._check_size(math.prod(shape), name)
        fitted = copy.copy(self)
        for attribute in self._entrywise:
            values = getattr(self, attribute)
            check_layout(values.shape, shape, f"{type(self).__name__}'s {attribute}", name)
            precision = dtype if np.iscomplexobj(values) else np.finfo(dtype).dtype
            with np.errstate(over="ignore"):
                setattr(fitted, attribute, values.astype(precision, copy=False))
        return fitted

    def _in_order(self, labels: Labels) -> ConvexSet:
        """The same set, for vectors whose entries have these labels."""
        if self._labels is None or labels is None:
            return self
        ordered, order = copy.copy(self), positions(self._labels, labels, type(self).__name__)
        for attribute in self._entrywise:
            if (values := getattr(self, attribute)).size > 1:
                setattr(ordered, attribute, values.ravel()[order])
        ordered._labels = labels
        return ordered

    def _as_rows(self, size: int, dtype: np.dtype) -> tuple[Any, ConvexSet]:
        """G and S such that the set is all x with Gx in S, if a box or a point will do for S."""
        return None, self

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        """With the marked limits of its rows set to 0, if it has such limits."""
        return self

    @property
    def _radius(self) -> float:
        return 0.0

    def _centered(self) -> tuple[Array | float, ConvexSet]:
        """A ball's centre, and the same ball about 0."""
        return 0.0, self

    def _diameter(self, size: int) -> float:
        """An upper bound on the distance between two points of the set."""
        return math.inf

    def _yardstick(self, point: Array) -> float:
        """The length to which a distance from this point of the set is compared."""
        return norm(point)


def check_layout(given: tuple[int, ...], wanted: tuple[int, ...], what: str, name: str) -> None:
    """Refuse a transposed array, which has the right size but its entries in the wrong order."""
    sides = [tuple(side for side in shape if side > 1) for shape in (given, wanted)]
    if min(map(len, sides)) > 1 and sides[0] != sides[1]:
        raise InputError(
            f"{what} has shape {given}, but {name} has shape {wanted}. Transpose or reshape it."
        )


def entries(value: ArrayLike, name: str, *, allow_infinite: bool = False) -> Array:
    """A private copy of a set's data, in row-major order."""
    return np.array(numeric(value, name, allow_infinite=allow_infinite), order="C")


def checked_radius(value: float, name: str = "radius") -> float:
    radius = real_number(value, name)
    if radius < 0:
        raise InputError(f"The set is empty: its {name} is {radius:g}. Give 0 or more.")
    return radius
