"""Fits under linear constraints as least-distance problems, many right-hand sides at once.

With A = QR and t = R(x − x_free), the best fit is the least ‖t‖ with Gt ≥ h (Lawson and
Hanson, Solving Least Squares Problems, 1974, chapter 23).
R⁻¹ enters G, so this is exact only for a well-conditioned A. For another it gives a guess.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sfp.base import Array, epsilon
from sfp.linear.least_squares.active_set import least_distances
from sfp.linear.least_squares.factors import Factors, inverse_norm, solved
from sfp.linear.least_squares.optimality import Conditions, column_norms
from sfp.linear.least_squares.polyhedron import Polyhedron

_EPS = epsilon(float)
_RIDGE = 1e-4  # Errors grow with its inverse square, and so leave eight digits.
_EXACT = 1e-12  # of a row's or a slope's own terms
_ERROR = 1e-8  # in x, as the Gram matrix leaves it over a box


class Guess(NamedTuple):
    """For each column: a point, the signed multipliers of its limits, and whether it was found."""

    x: Array
    y: Array
    is_found: Array


class Whitened:
    """A polyhedron in the coordinates in which the misfit is a squared distance."""

    def __init__(self, factors: Factors, polyhedron: Polyhedron) -> None:
        self.factors, self.polyhedron, n = factors, polyhedron, polyhedron.size
        R, self._data = factors.cholesky, None
        self.is_exact = R is not None or (factors.rank == n and factors.least_pivot > 1e-6)
        if R is None:
            Q, upper, order = factors.pivoted
            ridge = np.eye(0 if self.is_exact else n, n) * _RIDGE
            turn, R = scipy.linalg.qr(
                np.vstack([upper[:, order.argsort()], ridge]), mode="economic"
            )
            self._data = None if self.is_exact else Q @ turn[: len(upper)]
        self.R = R
        # Each finite limit is one inequality: sign · row ≥ sign · limit.
        both = np.concatenate([polyhedron.lower, polyhedron.upper])
        side, self.at = np.divmod(np.flatnonzero(np.isfinite(both)), polyhedron.lower.size)
        self.signs = 1.0 - 2 * side
        self.limits = both[np.isfinite(both)] * self.signs
        self.rows = np.vstack([np.eye(n), polyhedron.G])[self.at] * self.signs[:, None]
        self.sizes = abs(self.rows)
        G = solved(R, (self.rows / factors.lengths).T, transposed=True)
        self._lengths = column_norms(G)
        self._lengths[self._lengths == 0] = 1
        self._G = np.divide(G.T, self._lengths[:, None], order="C")

    def guess(self, b: Array) -> Generator[None, None, Guess]:
        factors, polyhedron, n = self.factors, self.polyhedron, self.polyhedron.size
        free = factors.unbounded(b) if self._data is None else solved(self.R, self._data.T @ b)
        free /= factors.lengths[:, None]
        # Rows that depend on each other must not conflict by their rounding.
        slack = 2 * _EPS * (self.sizes @ abs(free))
        h = ((self.limits[:, None] - self.rows @ free - slack) / self._lengths[:, None]).T
        t, y, is_found = yield from least_distances(self._G, h)
        t[~is_found], y[~is_found] = 0, 0
        move = solved(self.R, t.T) / factors.lengths[:, None]
        x, y = free + move, (y / self._lengths).T
        x[abs(x) <= 8 * math.sqrt(n) * _EPS * (abs(free) + abs(move))] = 0
        at, column = np.nonzero(y[self.at < n])
        at = np.flatnonzero(self.at < n)[at]
        x[self.at[at], column] = (self.limits * self.signs)[at]
        return Guess(x.clip(polyhedron.lower[:n, None], polyhedron.upper[:n, None]), y, is_found)

    def confirms(self, guess: Guess, b: Array, conditions: Conditions) -> tuple[Array, ...]:
        """Each column's residual and slope, and whether it meets the conditions of optimality.

        The slope that is left must also be too small for A's conditioning to make much of.
        """
        (x, y, is_found), lengths = guess, self.factors.lengths[:, None]
        residuals, slope, scale = conditions.slopes(x, b)
        y = y / conditions.unit
        slope, scale = slope - self.rows.T @ y, scale + self.sizes.T @ y
        slopes = (abs(slope) / scale.clip(np.finfo(float).tiny)).max(axis=0)
        room = self.rows @ x - self.limits[:, None]
        allowed = _EXACT * (self.sizes @ abs(x) + abs(self.limits[:, None]))
        holds = (np.where(y > 0, abs(room), -room) <= allowed).all(axis=0)
        error = inverse_norm(self.R) * column_norms(
            solved(self.R, slope / lengths, transposed=True)
        )
        size = column_norms(x) + residuals / lengths.max()
        is_near = error * (conditions.unit / lengths.min()) <= _ERROR * size
        return residuals, slopes, is_found & holds & is_near & (slopes <= _EXACT) & self.is_exact

    def binding(self, y: Array) -> tuple[Array, Array]:
        """The rows that one column's multipliers press on, and −1 or 1 for their sides."""
        return self.at[y > 0], -self.signs[y > 0]
