"""Sets cut out by linear equations and inequalities."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, epsilon, inner, norm, numeric, real_number
from sfp.base.labels import Labels, in_order, matrix_labels, positions, vector_labels
from sfp.sets.base import ConvexSet, entries
from sfp.sets.boxes import Box, Point

_LARGEST_FACTORED = 25_000_000


class Slab(ConvexSet):
    """lower ≤ Re⟨a, x⟩ ≤ upper."""

    _entrywise = ("a",)

    def __init__(self, a: ArrayLike, lower: float, upper: float) -> None:
        self.a, self._labels = entries(a, "a"), vector_labels(a)
        self.lower = real_number(lower, "lower", allow_infinite=True)
        self.upper = real_number(upper, "upper", allow_infinite=True)
        self._size = self.a.size
        self._length = norm(self.a)
        if self.lower > self.upper or self.lower == math.inf or self.upper == -math.inf:
            raise InputError(
                f"The set is empty: lower is {self.lower:g} and upper is {self.upper:g}. "
                "Swap or widen the bounds."
            )
        if self._length == 0 and not self.lower <= 0 <= self.upper:
            raise InputError("The set is empty: a is zero and the bounds exclude 0. Check a.")

    def _project(self, x: Array) -> Array:
        level = inner(self.a.ravel(), x)
        excess = level - min(max(level, self.lower), self.upper)
        return x - (excess / self._length) * (self.a.ravel() / self._length) if excess else x

    def _as_rows(self, size: int, dtype: np.dtype) -> tuple[Any, ConvexSet]:
        if dtype.kind == "c":
            return None, self
        return self.a.reshape(1, -1), Box(self.lower, self.upper)

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        return Slab(self.a, *sorted([0 if lower[0] else self.lower, 0 if upper[0] else self.upper]))


class HalfSpace(Slab):
    """Re⟨a, x⟩ ≤ offset."""

    def __init__(self, a: ArrayLike, offset: float) -> None:
        super().__init__(a, -math.inf, real_number(offset, "offset"))


class Hyperplane(Slab):
    """Re⟨a, x⟩ = offset."""

    def __init__(self, a: ArrayLike, offset: float) -> None:
        level = real_number(offset, "offset")
        super().__init__(a, level, level)


class Affine(ConvexSet):
    """Mx = b, for a matrix small enough to factorise. Rows may depend on each other."""

    def __init__(self, M: Any, b: ArrayLike) -> None:
        if math.prod(getattr(M, "shape", ())) > _LARGEST_FACTORED or hasattr(M, "matvec"):
            raise InputError(
                f"Affine needs a matrix of at most {_LARGEST_FACTORED:,} entries. For a larger "
                "one, or an operator, use Preimage(M, Point(b))."
            )
        self.M = np.atleast_2d(entries(M.toarray() if scipy.sparse.issparse(M) else M, "M"))
        row_labels, self._labels = matrix_labels(M)
        self.b = numeric(in_order(b, row_labels, "b"), "b").flatten()
        if self.M.ndim != 2 or len(self.M) != self.b.size:
            raise InputError(
                f"M has shape {self.M.shape} but b has {self.b.size} entries. Give one a row."
            )
        self._size = self.M.shape[1]
        rounding = epsilon(self.M.dtype)
        rows = self.M.astype(np.result_type(self.M, np.float64))
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1
        rows, levels = rows / lengths[:, None], self.b / lengths
        U, values, Vh = np.linalg.svd(rows, full_matrices=False)
        kept = values > values[0] * rounding * math.sqrt(max(rows.shape)) * 4
        along = U[:, kept].conj().T @ levels
        slack = math.sqrt(max(rounding, epsilon(self.b.dtype)))
        if norm(levels - U[:, kept] @ along) > slack * norm(levels):
            raise InputError("The set is empty: Mx = b has no solution. Remove conflicting rows.")
        self._rows, self._levels = rows, levels
        self._inverse = (Vh[kept].conj().T / values[kept]) @ U[:, kept].conj().T

    def _in_order(self, labels: Labels) -> ConvexSet:
        order = positions(self._labels, labels, "M")
        if isinstance(order, slice):
            return self
        ordered = Affine(self.M[:, order], self.b)
        ordered._labels = labels
        return ordered

    def _is_complex(self) -> bool:
        return np.iscomplexobj(self._rows) or np.iscomplexobj(self._levels)

    def _project(self, x: Array) -> Array:
        # The second pass keeps the rounding of a large row's correction out of the small rows.
        for _ in range(2):
            x = x - self._inverse @ (self._rows @ x - self._levels)
        return x

    def _as_rows(self, size: int, dtype: np.dtype) -> tuple[Any, ConvexSet]:
        return self._rows, Point(self._levels)

    def _zeroed(self, lower: Array, upper: Array) -> ConvexSet:
        return Affine(self.M, self.b - self.b.real * lower)
