"""The point of least norm among those of a box that a matrix cannot tell apart."""

import math
from collections.abc import Generator
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sfp.base import Array
from sfp.linear.least_squares.active_set import least_distances
from sfp.linear.least_squares.factors import Factors

_MOST_ENTRIES = 250_000


class NullSpace:
    def __init__(self, factors: Factors) -> None:
        self.factors = factors
        _, self._R, self._order = factors.pivoted
        self.rank, self._size = self._R.shape
        self.is_empty = self.rank == self._size
        self.is_small = self._size * (self._size - self.rank) <= _MOST_ENTRIES
        self.noise = min(4 * factors.eps * math.sqrt(self._size) / factors.least_pivot, 1e-4)

    @cached_property
    def is_certain(self) -> bool:
        """False if a row that is tiny beside the others tells more than the rank admits."""
        scaled = self.factors.matrix / self.factors.lengths
        span = _orthonormal(self._R.T[np.argsort(self._order)])
        missed = abs(scaled - scaled @ span @ span.T).max(axis=1)
        return bool((missed <= math.sqrt(self.factors.eps) * 10 * abs(scaled).max(axis=1)).all())

    @cached_property
    def complement(self) -> Array:
        """Orthonormal rows with the same null space."""
        rows = self._R.T[np.argsort(self._order)] * self.factors.lengths[:, None]
        return _orthonormal(rows).T if self.rank else np.zeros((1, self._size))

    @cached_property
    def basis(self) -> Array:
        """A column for each dependent variable, which keeps the zeros of the matrix's pattern."""
        square, rest = np.hsplit(self._R, [self.rank])
        mix = scipy.linalg.solve_triangular(square, rest) if self.rank else rest
        mix[abs(mix) <= self.noise] = 0
        pivoted = np.vstack([-mix, np.eye(self._size - self.rank)])
        return pivoted[np.argsort(self._order)] / self.factors.lengths[:, None]

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """Variables that depend on each other, each group with an orthonormal basis.

        Kept apart, the rounding of one group cannot move another of a smaller scale.
        """
        rank, size, basis = self.rank, self._size, self.basis[self._order]
        rows, columns = basis.nonzero()
        links = coo_array((np.ones(rows.size), (rows, columns + rank)), (size, size))
        labels = connected_components(links, directed=False)[1]
        members = (labels == label for label in np.unique(labels[rank:]))
        return [(self._order[at], _orthonormal(basis[at][:, at[rank:]])) for at in members]

    def shorten(self, x: Array, lower: Array, upper: Array) -> Generator[None, None, Array]:
        """Move each column of x to its point of least norm. Returns which of them got there."""
        arrived = np.ones(x.shape[1], bool)
        for at, N in self._groups:
            width = max(1, _MOST_ENTRIES // len(N))
            for first in range(0, x.shape[1], width):
                part = slice(first, first + width)
                x[at, part], ended = yield from self._shortest(N, x[at, part], lower[at], upper[at])
                arrived[part] &= ended
        return arrived

    def _shortest(
        self, N: Array, x: Array, lower: Array, upper: Array
    ) -> Generator[None, None, tuple[Array, Array]]:
        """In the coordinates of N, this is the least ‖t‖ with Gt ≥ h."""
        free, low, high = x - N @ (N.T @ x), lower[:, None], upper[:, None]
        bounded = np.isfinite(np.r_[lower, upper])
        if ((low <= free) & (free <= high)).all():
            return free, np.ones(x.shape[1], bool)
        unit = np.hypot.reduce(x, axis=0, initial=1e-300)
        # The bounds may leave a set with no inside, which rounding in N must not cut.
        slack = self.noise * (abs(x) + np.linalg.norm(N, axis=1, keepdims=True) * unit)
        G = np.vstack([N, -N])[bounded]
        h = np.vstack([low - slack - free, free - high - slack])[bounded]
        lengths = np.linalg.norm(G, axis=1, keepdims=True).clip(1e-100)
        t, _, ended = yield from least_distances(G / lengths, (h / lengths).T)
        found = free + N @ t.T
        ended &= (abs(found - found.clip(low, high)) <= 1e3 * slack).all(axis=0)
        return np.where(ended, found.clip(low, high), x), ended


def _orthonormal(columns: Array) -> Array:
    """A basis for their span that is accurate in small rows too."""
    rows = np.argsort(-abs(columns).max(axis=1, initial=0.0), kind="stable")
    Q = (
        scipy.linalg.qr(columns[rows], mode="economic", pivoting=True)[0]
        if columns.size
        else columns
    )
    return Q[np.argsort(rows)]
