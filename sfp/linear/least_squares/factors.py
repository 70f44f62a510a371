"""The factorisations of a dense real matrix that all right-hand sides share."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from sfp.auto.newton.cost import DENSE_FLOP
from sfp.base import Array, epsilon
from sfp.base.deadline import need
from sfp.linear.least_squares.optimality import column_norms

# A Gram matrix squares the condition number, and this leaves it eight digits.
SAFE_CONDITION = 1e4
WORK_PER_SECOND = 3e9  # of a pivoted QR factorisation, on a slow machine


class Reduced(NamedTuple):
    """A system with the same minimisers: its transposed matrix, and the map to its data."""

    columns: Array
    data: Callable[[Array], Array]


class Pivoted(NamedTuple):
    """The scaled matrix's columns in this `order` are QR, cut off at its rank."""

    Q: Array
    R: Array
    order: Array


class Factors:
    """Of `matrix` with its columns scaled to length 1. `eps` is the rounding of its entries.

    If it `is_scaled`, a short column is one that has cancelled, and stays short.
    """

    def __init__(self, matrix: Array, eps: float, *, is_scaled: bool = False) -> None:
        self.matrix, self.eps, self.cutoff = matrix, eps, cutoff(matrix.shape, eps)
        self.lengths = np.ones(matrix.shape[1]) if is_scaled else column_norms(matrix)
        self._has_squares = self.lengths.min() > 1e-140 and self.lengths.max() < 1e140
        if not (is_present := self.lengths > 0).all():
            self.lengths[~is_present] = np.median(self.lengths[is_present]) if matrix.any() else 1

    @cached_property
    def cholesky(self) -> Array | None:
        """R from the Gram matrix, if that is safe. It shows that the columns are independent."""
        if len(self.matrix) < self.lengths.size or not self._has_squares:
            return None
        need(work(self.matrix.shape) * DENSE_FLOP)
        gram = self.matrix.T @ self.matrix
        gram /= self.lengths
        gram /= self.lengths[:, None]
        R, failed = lapack.dpotrf(gram.T, overwrite_a=True)
        return None if failed or inverse_norm(R) > SAFE_CONDITION else R

    @cached_property
    def pivoted(self) -> Pivoted:
        """With the largest rows first, so that their rounding does not drown the others."""
        need(work(self.matrix.shape) / WORK_PER_SECOND)
        scaled = self.matrix / self.lengths
        rows = np.argsort(-abs(scaled).max(axis=1), kind="stable")
        Q, R, order = scipy.linalg.qr(scaled[rows], mode="economic", pivoting=True)
        rank = np.count_nonzero(abs(R.diagonal()) > self.cutoff)
        return Pivoted(Q[np.argsort(rows), :rank], R[:rank], order)

    @property
    def rank(self) -> int:
        return self.lengths.size if self.cholesky is not None else len(self.pivoted.R)

    @property
    def is_blurred(self) -> bool:
        """Whether the singular values run down into the rounding with no gap to mark a rank."""
        return self.cholesky is None and self.least_pivot < 30 * self.cutoff

    @property
    def least_pivot(self) -> float:
        return float(abs(self.pivoted.R.diagonal()).min(initial=1.0))

    @cached_property
    def whole(self) -> Reduced:
        return Reduced(np.divide(self.matrix.T, self.lengths[:, None], order="C"), lambda b: b)

    def reduced(self, is_worth_qr: bool) -> Reduced:
        if (R := self.cholesky) is not None:
            return Reduced(R.T, lambda b: solved(R, self._back(b), transposed=True))
        if not is_worth_qr or not self.pivoted.R.size:
            return self.whole
        Q, upper, order = self.pivoted
        return Reduced(np.ascontiguousarray(upper.T[np.argsort(order)]), lambda b: Q.T @ b)

    def unbounded(self, b: Array) -> Array:
        """For each column of b, a minimiser in the scaled variables."""
        if (R := self.cholesky) is not None:
            z = solved(R, solved(R, self._back(b), transposed=True))
            left = b - self.matrix @ (z / self.lengths[:, None])
            return z + solved(R, solved(R, self._back(left), transposed=True))
        Q, upper, order = self.pivoted
        z, rank = np.zeros((order.size, b.shape[1])), len(upper)
        if rank:
            z[order[:rank]] = solved(upper[:, :rank], Q.T @ b)
        return z

    def _back(self, b: Array) -> Array:
        return self.matrix.T @ b / self.lengths[:, None]


def work(shape: tuple[int, ...]) -> int:
    """About the multiplications in a dense factorisation."""
    return math.prod(shape) * min(shape)


def cutoff(shape: tuple[int, ...], eps: float) -> float:
    """The distance from the span of the others within which a unit column depends on them."""
    return max(4 * eps * math.sqrt(shape[1]), epsilon(float) * min(max(shape), 1000))


def factors_for(matrix: Array, eps: float) -> Factors:
    """Where single precision blurs the rank, the entries are taken as exact."""
    factors = Factors(matrix, eps)
    is_blurred = eps > epsilon(float) and factors.is_blurred
    return Factors(matrix, epsilon(float)) if is_blurred else factors


def independent(matrix: Array, eps: float) -> Factors | None:
    """The factors, if the columns are independent."""
    factors, (m, n) = Factors(matrix, eps), matrix.shape
    return factors if m >= n and factors.rank == n else None


def solved(R: Array, b: Array, transposed: bool = False) -> Array:
    return lapack.dtrtrs(R, b, trans=int(transposed))[0]


def inverse_norm(R: Array) -> float:
    """About ‖R⁻¹‖, by inverse iteration."""
    v = np.cos(np.arange(1.0, len(R) + 1) ** 2)
    for _ in range(3):
        v = solved(R, solved(R, v / math.sqrt(v @ v), transposed=True))
    size = float(v @ v) ** 0.25
    return size if size > 0 else math.inf
