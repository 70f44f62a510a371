"""A real matrix in double precision, dense or sparse, whose products are counted."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from sfp.auto.newton.compiled import Arrays, sparse
from sfp.base import Array, norm
from sfp.base.compiling import pays
from sfp.base.deadline import seconds_left
from sfp.base.entries import stored, with_values
from sfp.base.operators import Counted, vector_product
from sfp.problem import compiled

_TINY = 64  # entries, up to which NumPy is always used
# The nominal seconds that the compiled loops save in a solve, and for each entry; and about how
# long they take to compile.
_SAVING, _SAVING_PER_ENTRY, _COMPILING = 0.01, 3e-5, 10.0


def scaled_values(entries: Any, rows: Array, columns: Array) -> Array:
    """The stored values of diag(rows) · entries · diag(columns)."""
    if isinstance(entries, np.ndarray):
        values = entries * columns
        values *= rows[:, None]
        return values
    values = entries.data * columns.take(entries.indices)
    values *= np.repeat(rows, np.diff(entries.indptr))
    return values


class Matrix:
    """An array or CSR matrix. Each product with it counts as one with `counter`."""

    def __init__(self, entries: Any, counter: Counted) -> None:
        self.entries, self.counter = entries, counter
        self.shape: tuple[int, int] = entries.shape
        self.is_sparse = scipy.sparse.issparse(entries)
        self.is_compiled = self.can_compile and pays(
            sparse.add_adjoint,
            _SAVING + _SAVING_PER_ENTRY * entries.nnz,
            may_compile=seconds_left() > _COMPILING,
        )
        self.pattern: Arrays = ()
        if self.is_compiled:
            self.entries = with_values(entries, np.require(entries.data, float, ["C", "W"]))
            self.pattern = compiled.unsigned(entries.indptr), compiled.unsigned(entries.indices)

    @property
    def can_compile(self) -> bool:
        return self.is_sparse and _TINY < self.entries.nnz < 2**31

    def forward(self, x: Array) -> Array:
        self.counter.applications += 1
        if not self.is_compiled:
            return vector_product(self.entries)(x)
        compiled.forward(self.pattern, self.entries.data, x, image := np.empty(self.shape[0]))
        return image

    def adjoint(self, y: Array) -> Array:
        self.counter.applications += 1
        if not self.is_compiled:
            return self._transpose_times(y)
        sparse.add_adjoint(self.pattern, self.entries.data, y, sums := np.zeros(self.shape[1]))
        return sums

    def dense_rows(self, rows: Array) -> Array:
        return self.entries[rows].toarray() if self.is_sparse else self.entries[rows]

    @cached_property
    def _transpose_times(self) -> Any:
        return vector_product(self.entries.T)

    @cached_property
    def magnitudes(self) -> "Matrix":
        return self.with_values(np.abs(stored(self.entries)))

    @cached_property
    def row_sums(self) -> Array:
        return self.magnitudes.forward(np.ones(self.shape[1]))

    @cached_property
    def mean_square(self) -> float:
        """Of the columns' lengths; 1 for a matrix of zeros."""
        return norm(stored(self.entries).ravel("K")) ** 2 / self.shape[1] or 1.0

    @cached_property
    def squares(self) -> "Matrix":
        return self.with_values(np.square(stored(self.entries)))

    def with_values(self, values: Array) -> "Matrix":
        twin = object.__new__(Matrix)
        twin.entries, twin.counter = with_values(self.entries, values), self.counter
        twin.shape, twin.pattern = self.shape, self.pattern
        twin.is_sparse, twin.is_compiled = self.is_sparse, self.is_compiled
        return twin

    def scaled(self, rows: Array, columns: Array) -> "Matrix":
        return self.with_values(scaled_values(self.entries, rows, columns))
