"""One fit under linear constraints, as exact as one over a box, whatever A's rank and condition.

The values of n independent constraints serve as coordinates, in which those constraints are a
box. After each fit over that box, constraints that it breaks take the places of ones that it does
not need. The misfit then never falls, as in the dual method of Goldfarb and Idnani (Mathematical
Programming 27, 1983), whose ratio test this uses. Fitting a whole box at each step is our own.
"""

from collections.abc import Generator
from typing import Literal

import numpy as np
from scipy.linalg import lapack

from sfp.base import Array, epsilon
from sfp.linear.least_squares.active_set import bounded_fits
from sfp.linear.least_squares.factors import Factors, Reduced
from sfp.linear.least_squares.optimality import Conditions, clear_slopes, column_norms
from sfp.linear.least_squares.polyhedron import Polyhedron

_ROUNDING = 16 * epsilon(float)  # of a sum, beside its terms
_LEAST_PIVOT = 1e-3  # for a row to enter along with others

Ending = Literal["optimal", "conflict", "lost"]


class Exchange:
    """`basis` indexes the rows of K = [I; G], and `sides` is −1 or 1 for those at a limit.

    A unit step in coordinate k moves x along column k of D, and Kx along that of H.
    """

    def __init__(self, factors: Factors, polyhedron: Polyhedron, b: Array, x: Array) -> None:
        n = polyhedron.size
        self.factors, self.polyhedron, self.b, self.x = factors, polyhedron, b, x
        self.K = np.vstack([np.eye(n), polyhedron.G])
        self.sizes, self.fixed = abs(self.K), polyhedron.lower == polyhedron.upper
        self.basis, self.sides = np.arange(n), -1.0 * self.fixed[:n]
        self.D, self.H, self.units = self.K[:n], self.K, factors.lengths
        # Where A has no null space, a column that is nearly dependent still counts.
        self._cutoff = epsilon(float) ** 2 if factors.rank == n else factors.cutoff
        self._ties, self._is_singular = np.random.default_rng(0), False

    def hold(self, rows: Array, sides: Array) -> None:
        """Start with the equalities in the basis, and then as many of these rows as will go."""
        n = self.x.size
        self.sides[rows[rows < n]] = sides[rows < n]
        equal, others = n + np.flatnonzero(self.fixed[n:]), (rows >= n) & ~self.fixed[rows]
        self._enter(np.r_[equal, rows[others]], np.r_[-np.ones(equal.size), sides[others]])

    def settle(self, system: Reduced) -> Generator[None, None, Ending]:
        """Move x to a best fit. It need not start within the polyhedron."""
        passes = 0  # in which no constraint was broken
        for _ in range(50 + 10 * len(self.K)):
            before = self.x * self.factors.lengths
            if self._is_singular or not (yield from self._fit_box(system)):
                return "lost"
            rows, sides = self._broken()
            if rows.size and not (self._enter(rows, sides) or self._swap(rows[0], sides[0])):
                return "conflict"
            # A long move leaves its own rounding in x, which one more fit removes.
            after, passes = self.x * self.factors.lengths, 0 if rows.size else passes + 1
            if passes > 2 or (passes and (abs(after - before) <= 1e-3 * abs(after)).all()):
                n = self.x.size
                self.x = self.x.clip(self.polyhedron.lower[:n], self.polyhedron.upper[:n])
                return "optimal"
            yield
        return "lost"

    def slope(self, conditions: Conditions) -> tuple[float, float]:
        """The residual, and the steepest way downhill beside the terms of its own slope."""
        residuals, slope, scale = conditions.slopes(self.x[:, None], self.b[:, None])
        slope, scale = slope[:, 0] @ self.D, scale[:, 0] @ abs(self.D)
        can_move = (slope * self.sides >= 0) & ~self.fixed[self.basis]
        return residuals[0], (abs(slope) * can_move / scale.clip(np.finfo(float).tiny)).max()

    def columns(self, system: Reduced) -> Array:
        """The system's transposed matrix in these coordinates, with errors of one rounding."""
        return (self.D.T * self.factors.lengths / self.units[:, None]) @ system.columns

    def multipliers(self) -> Array:
        """Of the basis, in its `units`. They are 0 where rounding could account for them."""
        A, x, b = self.factors.matrix, self.x, self.b
        edges, terms = self.columns(self.factors.whole).T, abs(A) @ abs(x) + abs(b)
        slopes = clear_slopes(edges, A @ x - b, terms, self.sides == 0, self.factors.cutoff)
        return (-slopes * self.sides).clip(0)

    def _fit_box(self, system: Reduced) -> Generator[None, None, bool]:
        lower, upper = self.polyhedron.lower[self.basis], self.polyhedron.upper[self.basis]
        values = self.K[self.basis] @ self.x
        low, high = (lower - values) * self.units, (upper - values) * self.units
        step = np.select([self.sides < 0, self.sides > 0], [low, high], 0.0).clip(low, high)[None]
        data = system.data((self.b - self.factors.matrix @ self.x)[:, None]).T
        columns = self.columns(system)[None]
        sizes = yield from bounded_fits(columns, data, low, high, step, self._cutoff)
        self.sides = np.select([step[0] <= low, step[0] >= high], [-1.0, 1.0])
        move = step[0] / self.units
        # The rounding of the limits that hold x is in it too.
        terms = abs(move) + (self.sides != 0) * (self.sizes[self.basis] @ abs(self.x))
        self.x = cancelled(self.x + self.D @ move, abs(self.x) + abs(self.D) @ terms / 16)
        bounds = (self.basis < self.x.size) & (self.sides != 0)
        self.x[self.basis[bounds]] = np.where(self.sides < 0, lower, upper)[bounds]
        return bool(sizes[0] >= 0 and np.isfinite(self.x).all())

    def _broken(self) -> tuple[Array, Array]:
        """The rows that x breaks by more than rounding, the farthest first, and on which side."""
        values, terms = self.K @ self.x, self.sizes @ abs(self.x)
        miss = values - values.clip(self.polyhedron.lower, self.polyhedron.upper)
        miss[self.basis] = 0
        # A row that depends on those at their limits has their rounding too.
        terms += abs(self.H) @ (terms[self.basis] * (self.sides != 0))
        rows = np.flatnonzero(abs(miss) > _ROUNDING * terms)
        reach = np.hypot.reduce(self.H[rows] / self.units, axis=1).clip(1e-300)
        rows = rows[np.argsort(-abs(miss[rows]) / reach * self._shaken(rows.size))]
        return rows, np.sign(miss[rows])

    def _shaken(self, count: int) -> Array:
        """Factors near 1, which keep the exchanges from going round in a circle."""
        return self._ties.uniform(1, 1.5, count)

    def _enter(self, rows: Array, sides: Array) -> bool:
        """Gaussian elimination of coordinates off their limits. False if the first row has none."""
        T = self.H[rows] * ((self.sides == 0) / self.units)
        if not T[:1].any():
            return False
        for at, least in enumerate(_LEAST_PIVOT * abs(T).max(axis=1)):
            if abs(T[at, k := abs(T[at]).argmax()]) > least:
                self.basis[k], self.sides[k] = rows[at], sides[at]
                T[at + 1 :] -= np.outer(T[at + 1 :, k] / T[at, k], T[at])
        self._invert()
        return True

    def _swap(self, row: int, side: float) -> bool:
        """The ratio test: of the limits that keep the row broken, drop the least pressed."""
        relief = side * self.H[row] * self.sides * ~self.fixed[self.basis] / self.units
        if not (able := np.flatnonzero(relief > 0)).size:
            return False
        pressure = self.multipliers()[able] + 1e-300 * self._shaken(able.size)
        k = able[(pressure / (relief[able] / relief.max())).argmin()]
        self.basis[k], self.sides[k] = row, side
        self._invert()
        return True

    def _invert(self) -> None:
        lengths = self.factors.lengths
        B = self.K[self.basis]
        rows = 1 / abs(B / lengths).max(axis=1)
        *_, D, self._is_singular = lapack.dgesv(B * rows[:, None] / lengths, np.diag(rows))
        D /= lengths[:, None]
        D += D @ (np.eye(len(B)) - B @ D)  # This makes small entries accurate too (Skeel 1980).
        # Rounding in the basis moves each edge along the others, by this much.
        drift, reach = abs(B) @ abs(D), column_norms(D * lengths[:, None])
        H, faint = self.K @ D, 1e-8 * np.outer(self.sizes @ (1 / lengths), reach)
        self.D, self.H = D, cancelled(H, self.sizes @ abs(D) + abs(H) @ drift + faint)
        gains = column_norms(self.factors.reduced(True).columns.T @ (D * lengths[:, None]))
        self.units = reach + gains @ drift


def cancelled(sums: Array, terms: Array) -> Array:
    """The sums, with 0 for each that is no more than the rounding of its terms."""
    return np.where(abs(sums) > _ROUNDING * terms, sums, 0.0)
