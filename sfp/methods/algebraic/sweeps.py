"""A system as real rows with bounds, ready for the compiled passes."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from sfp.base import Array, InputError, norm
from sfp.base.compiling import Kernel, quickest
from sfp.methods.algebraic import kernels
from sfp.methods.algebraic.system import Piece, System
from sfp.problem import compiled
from sfp.problem.real_form import real_matrix, real_vector
from sfp.sets import Box, Point

_MOST_GRAM_ENTRIES = 50_000_000


class Sweeps:
    """Works in double precision. A complex row is two real ones, which are orthogonal.

    `y` sums the steps on each real row. The `loose` pieces have no bounds row by row. They are
    left free here, for the scheme to hold to a point of their set, with a `softness`.
    """

    def __init__(self, system: System) -> None:
        self.system, self.count = system, system.rows
        self._is_complex, K = system.smooth.dtype.kind == "c", system.matrix
        self._width = 1 + self._is_complex
        if self._is_complex:
            K = real_matrix(K, True)
            K = K if isinstance(K, np.ndarray) else scipy.sparse.csr_array(K)
        self._K, self._rows = K, kernels.compressed(K)
        self.y, self.softness, self.squares, self._image = np.zeros((4, K.shape[0]))
        self.lower, self.upper = np.full(K.shape[0], -np.inf), np.full(K.shape[0], np.inf)
        self._pass(kernels.add_squares)(self._rows[0], self._rows[2], self.squares)
        for piece in system.pieces:
            if isinstance(S := piece.S, Box | Point):
                self.bound(piece, *((S.lower, S.upper) if isinstance(S, Box) else (S.b, S.b)))
        self.loose = [piece for piece in system.pieces if not piece.is_entrywise]
        self._has_slack = any(isinstance(piece.S, Box) for piece in system.pieces)
        if K is system.problem.A.matrix and scipy.sparse.issparse(K):
            system.smooth.multiply = self._multiply  # SciPy's would take as long as a sweep.

    def _pass(self, kernel: Kernel) -> Kernel:
        return quickest(kernel, 4 * self._rows[2].size + 20 * self.y.size)

    def _multiply(self, x: Array) -> Array:
        self.system.problem.A.applications += 1
        image = np.empty(self.count)
        self._pass(compiled.forward)(self._rows[:2], self._rows[2], self.real(x), image)
        return self.typed(image)

    @property
    def row_squares(self) -> Array:
        return self.squares[:: self._width]

    def span(self, piece: Piece) -> slice:
        """The piece's real rows."""
        return slice(piece.span.start * self._width, piece.span.stop * self._width)

    def real(self, values: Array) -> Array:
        return real_vector(values, values.size, self._is_complex)

    def typed(self, values: Array) -> Array:
        return (values.view(complex) if self._is_complex else values).astype(
            self.system.smooth.dtype
        )

    def bound(self, piece: Piece, lower: Array, upper: Array) -> None:
        size = piece.span.stop - piece.span.start
        self.lower[self.span(piece)] = real_vector(lower, size, self._is_complex)
        self.upper[self.span(piece)] = real_vector(upper, size, self._is_complex)

    def soften(self, piece: Piece) -> float:
        """Let the piece's set take about half of each step."""
        self.softness[self.span(piece)] = unit = float(self.squares[self.span(piece)].mean()) or 1.0
        return unit

    def begin(self, x: Array) -> Array:
        """The real x. Kx shows which rows have slack, and which a dose-volume limit exempts."""
        self.system.count_pass()
        if self._has_slack:
            self._image = self.real(image := self.system.forward(x))
            for piece in self.system.pieces:
                if piece.limits:
                    self.bound(piece, *piece.bounds_near(image[piece.span]))
        self._start = self.real(x)
        return self._start.copy()

    def run(self, rule: int, rows: Array, relaxations: Array, x: Array) -> None:
        """Move the real x along these rows in turn."""
        moved = norm(x - self._start) ** 2 if self._has_slack else math.inf
        terms, order = self._terms(relaxations), self._real_rows(rows)
        self._pass(kernels.sweep)(*self._rows, terms, order, rule, self._image, moved, x, self.y)

    def run_greedily(self, rows: Array, relaxations: Array, x: Array) -> None:
        before, terms = self.y.copy(), self._terms(relaxations)
        greedy_sweep = quickest(kernels.greedy_sweep, 10 * rows.size**2)
        greedy_sweep(*self._gram, terms, self._real_rows(rows), self._K @ x, self.y)
        x -= self._K.T @ (self.y - before)

    def changed(self, rows: Array, before: Array) -> Array:
        """Those of the rows whose y is not as before."""
        return rows[(self.y != before).reshape(self.count, -1).any(axis=1)[rows]]

    def _real_rows(self, rows: Array) -> Array:
        return (2 * rows[:, None] + [0, 1]).ravel() if self._is_complex else rows

    def _terms(self, relaxations: Array) -> tuple[Array, ...]:
        squares = self.squares + self.softness
        gains = np.repeat(relaxations, self._width) / np.where(squares > 0, squares, np.inf)
        return self.lower, self.upper, self.softness, gains, self.squares

    @cached_property
    def _gram(self) -> kernels.Compressed:
        K: Any = self._K.astype(float, copy=False)
        entries = float(K.shape[0]) ** 2
        if scipy.sparse.issparse(K):
            entries = min(entries, np.square(np.bincount(K.indices), dtype=float).sum())
        if entries > _MOST_GRAM_ENTRIES:
            raise InputError(
                f"The greedy order keeps the product of each pair of rows, and {K.shape[0]:,} rows "
                "have too many. Use the random or the cyclic order."
            )
        gram = K @ K.T
        return kernels.compressed(gram if isinstance(gram, np.ndarray) else gram.tocsr())
