"""A, b, C and the weights of a least-squares problem, checked and matched by label."""

import copy
import math
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pylops
import scipy.sparse
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, epsilon, numeric
from sfp.base.labels import Labels, in_order, matrix_labels, positions, vector_labels
from sfp.base.operators import labels_of
from sfp.linear.least_squares.polyhedron import Polyhedron, polyhedron_of
from sfp.problem import Nearest, Objective, Problem
from sfp.sets import Box, ConvexSet, Hyperplane, Preimage, Simplex
from sfp.sets.base import check_layout
from sfp.sets.boxes import Whole
from sfp.sets.composite import intersect
from sfp.sets.custom import as_set

Columns = slice | Array
MOST_PRODUCTS = 1000  # to write an operator out


class Misfit:
    """Σ wᵢ|(Ax − b)ᵢ|² over C, for each of the `count` columns of b, which is never copied whole.

    `problem` holds the unweighted A and the pieces of C. `lower` and `upper` are those of C's box
    or simplex, and `threshold` is the relative slope that a minimiser may keep.
    """

    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        C: Any,
        weights: ArrayLike | None,
        objective: Objective | None,
        tol: float | None,
    ) -> None:
        is_whole = type(b) is np.ndarray and b.dtype.kind in "biu"
        data = np.asarray(b) if is_whole else numeric(b, "b", allow_missing=True)
        C = as_set(C)
        problem = Problem(A, C, None, objective, tol, is_complex=np.iscomplexobj(data))
        self._pose(problem, C._in_order(problem.labels))
        self.objective = objective and objective._in_order(problem.labels)
        self.seeks_least_norm = (
            isinstance(goal := problem.objective, Nearest) and not goal.anchor.any()
        )
        self.counters = [problem.A]
        labels = self._take_data(b, data, labels_of(problem.A.operator)[0])
        self.root = None if weights is None else _root(weights, labels, problem.A.shape[0])
        self.columns: Array | None = None  # of b, unless this is the fit to all of them
        self._has_gaps = not is_whole and bool(np.isnan(data.sum()))
        self.tol = problem.tol
        # A slope of tol² leaves the residual within about tol‖b‖ of the least.
        rounding = epsilon(problem.dtype) * (8 if problem.dtype.char in "fF" else 100)
        self.threshold = min(max(self.tol**2, rounding), self.tol or 1.0)

    def _pose(self, problem: Problem, C: ConvexSet) -> None:
        self.problem, self.C = problem, C
        self.plain = [problem.C, *(block.S for block in problem.blocks[1:] if block.B is None)]
        self.is_one_piece = len(problem.blocks) == 1
        self.is_box = self.is_one_piece and isinstance(problem.C, Box | Whole)
        self.is_free = self.is_one_piece and isinstance(problem.C, Whole)
        self.lower, self.upper = _bounds(self.plain, problem.size)
        for block in problem.blocks[1:]:
            if block.B and block.B.matrix is None and min(block.B.shape) <= MOST_PRODUCTS:
                block.B.write_out()
        self._polyhedron = cache(partial(polyhedron_of, problem))

    def within(self, problem: Problem) -> "Misfit":
        """The same fit, with the C of this problem."""
        if problem is self.problem:
            return self
        others = (b.S if b.B is None else Preimage(b.B.operator, b.S) for b in problem.blocks[1:])
        (other := copy.copy(self))._pose(problem, intersect(problem.C, *others))
        return other

    def only(self, columns: Array) -> "Misfit":
        """The fit to these columns of b."""
        other = copy.copy(self)
        other.columns, other.count = columns, columns.size
        return other

    def parts(self) -> Iterator["Misfit"]:
        """The fits to columns that lack the same entries. A missing entry has the weight 0."""
        if not self._has_gaps:
            yield self
            return
        gaps = np.isnan(self._b)[self._order]
        _, kinds, counts = np.unique(
            np.packbits(gaps, axis=0), axis=1, return_inverse=True, return_counts=True
        )
        for columns in np.split(np.argsort(kinds.ravel(), kind="stable"), counts.cumsum()[:-1]):
            part = self.only(columns)
            part.root = ~gaps[:, columns[0]] * (1.0 if self.root is None else self.root)
            yield part

    def at(self, first: int, count: int = 1) -> Columns:
        """Where some of this fit's columns stand in b."""
        own = slice(first, first + count)
        return own if self.columns is None else self.columns[own]

    def _take_data(self, b: Any, data: Array, labels: Labels) -> Labels:
        rows = self.problem.A.shape[0]
        self.is_single = data.ndim != 2 or len(data) != rows
        self._order: Any = slice(None)
        if not self.is_single:
            own = matrix_labels(b)[0]
            self._b, self._order = data, positions(own, labels, "b")
        elif data.size == rows:
            check_layout(data.shape, tuple(self.problem.A.operator.dimsd), "b", "Ax")
            own = vector_labels(b)
            self._b, self._order = data.reshape(rows, 1), positions(own, labels, "b")
        else:
            fix = "Transpose it" if data.shape[1:] == (rows,) else "Give it one entry for each"
            raise InputError(
                f"A has {rows} rows, but b has shape {data.shape}. {fix}, with a column for each "
                "right-hand side."
            )
        self.count, self.titles = self._b.shape[1], None if self.is_single else matrix_labels(b)[1]
        if not self.count:
            raise InputError(f"b has shape {data.shape}. Give it at least one column.")
        return labels or own

    @property
    def polyhedron(self) -> Polyhedron | None:
        return self._polyhedron()

    def counted(self, stage: Problem) -> Problem:
        """Have the products of a stage counted, until the next one begins."""
        if len(self.counters) > 2:
            self.counters[0].applications += self.counters.pop().applications
        self.counters.append(stage.A)
        return stage

    def data(self, columns: Columns) -> Array:
        """Some columns of b, weighted and in double precision."""
        b = self._b[:, columns][self._order]
        b = np.nan_to_num(b) if self._has_gaps else b
        return self.weighted(np.ascontiguousarray(b, np.result_type(b, float)))

    def weighted(self, rows: Array) -> Array:
        return rows if self.root is None else (rows.T * self.root).T

    def operator(self) -> Any:
        """A with its rows weighted."""
        A = self.problem.A
        if self.root is None:
            return A.operator
        root = self.root.astype(np.finfo(A.dtype).dtype)
        if A.matrix is not None:
            return scipy.sparse.diags_array(root) @ A.matrix
        return pylops.Diagonal(root.reshape(A.operator.dimsd), dtype=root.dtype) @ A.operator

    def residual(self, x: Array, column: Columns) -> float:
        b = self._b[:, column][self._order, 0]
        misses = self.weighted(self.problem.A.forward(x) - b.astype(np.result_type(b, float)))
        return float(np.hypot.reduce(abs(misses[~np.isnan(b)]), initial=0.0))

    def total(self) -> float | None:
        """Σx, if C is a simplex with its corner at `lower`."""
        others = [S for S in self.plain if not isinstance(S, Box | Whole)]
        if len(self.plain) < len(self.problem.blocks) or len(others) != 1:
            return None
        if isinstance(S := others[0], Simplex):
            total = S.total
        elif isinstance(S, Hyperplane) and np.isrealobj(S.a) and np.ptp(S.a) == 0 and S.a.any():
            total = S.lower / float(S.a.flat[0])
        else:
            return None
        room = total - self.lower.sum()
        return total if 0 < room < math.inf and (self.upper - self.lower >= room).all() else None


def _root(weights: Any, labels: Labels, rows: int) -> Array:
    values = numeric(in_order(weights, labels, "weights"), "weights")
    if values.ndim and values.size != rows:
        raise InputError(
            f"weights has shape {values.shape}, but A has {rows} rows. Give one for each; all "
            "right-hand sides share them."
        )
    if np.iscomplexobj(values):
        raise InputError("weights are complex. Give real numbers from 0 up.")
    if (values := np.broadcast_to(values.ravel(), rows)).min() < 0:
        raise InputError(
            f"weights has {values.min():g} at index {values.argmin()}. Give numbers from 0 up."
        )
    if not values.any():
        raise InputError("All weights are 0, which leaves nothing to fit. Make some positive.")
    return np.sqrt(values, dtype=float)


def _bounds(pieces: list[ConvexSet], size: int) -> tuple[Array, Array]:
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    for S in pieces:
        if isinstance(S, Box):
            lower, upper = np.maximum(lower, S.lower.ravel()), np.minimum(upper, S.upper.ravel())
        elif isinstance(S, Simplex):
            lower = np.maximum(lower, 0)
    return lower, upper
