"""Seeded linear systems, and checks on results that use NumPy and HiGHS alone."""

from dataclasses import dataclass, replace

import highspy
import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import sfp
from sfp import sets
from sfp.io.systems.models import read_model


@dataclass(frozen=True)
class System:
    A: object
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray

    def solve(self, **options):
        C, Q = sets.Box(self.lower, self.upper), sets.Box(self.row_lower, self.row_upper)
        return sfp.solve(self.A, C, Q, **options)

    def with_rows_times(self, factors):
        factors = np.broadcast_to(factors, self.row_lower.shape)
        return replace(
            self,
            A=scipy.sparse.diags_array(factors) @ self.A,
            row_lower=self.row_lower * factors,
            row_upper=self.row_upper * factors,
        )

    def with_columns_times(self, factors):
        A = self.A @ scipy.sparse.diags_array(factors)
        return replace(self, A=A, lower=self.lower / factors, upper=self.upper / factors)

    def with_rounding(self, rng, of_x=1.0, of_rows=1.0):
        """Each limit of 0 becomes a rounding error in numbers of these sizes."""
        errors = [
            size * rng.uniform(-1, 1, count) * np.finfo(float).eps
            for size, count in zip((of_rows, of_x), self.A.shape, strict=True)
        ]
        limits = {"lower": 1, "upper": 1, "row_lower": 0, "row_upper": 0}
        old = {name: getattr(self, name) for name in limits}
        return replace(self, **{n: np.where(v == 0, errors[limits[n]], v) for n, v in old.items()})

    def with_row(self, row, upper):
        return replace(
            self,
            A=scipy.sparse.vstack([scipy.sparse.csr_array(self.A), row[None]], format="csr"),
            row_lower=np.append(self.row_lower, -np.inf),
            row_upper=np.append(self.row_upper, upper),
        )

    def miss(self, x):
        image = self.A @ x
        return image - image.clip(self.row_lower, self.row_upper)

    def worst_row(self, x, floor=1e-6):
        """The largest violation over the size of the row's terms, with each |x| at least floor."""
        assert (self.lower <= x).all() and (x <= self.upper).all()
        return (abs(self.miss(x)) / (abs(self.A) @ np.maximum(abs(x), floor) + 1e-300)).max()

    def is_refuted_by(self, y):
        """Farkas: the least ⟨Aᵀy, x⟩ over the bounds exceeds the most ⟨y, s⟩ over the rows."""
        slope = self.A.T @ y
        slope[abs(slope) <= 1e-13 * (abs(self.A).T @ abs(y))] = 0
        least = slope[slope > 0] @ self.lower[slope > 0] + slope[slope < 0] @ self.upper[slope < 0]
        return least > y[y > 0] @ self.row_upper[y > 0] + y[y < 0] @ self.row_lower[y < 0]

    def linear_optimum(self, cost):
        """HiGHS's least ⟨cost, x⟩, or None if it finds no feasible point."""
        rows = LinearConstraint(self.A, self.row_lower, self.row_upper)
        found = milp(cost, constraints=rows, bounds=Bounds(self.lower, self.upper))
        assert found.status in (0, 2)
        return found.fun


def netlib(path):
    model = read_model(path)
    return System(model.matrix, model.lower, model.upper, model.row_lower, model.row_upper)


def netlib_cost(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(path))
    return np.array(highs.getLp().col_cost_)


def awkward(seed, spoiled=False):
    """Whole numbers, with zero, repeated and dependent rows, and many bounds met at one point.

    If `spoiled`, some rows have moved, which leaves no solution more often than not.
    """
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 16, 2)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.uniform(0.2, 1))
    A = np.vstack([A, rng.integers(-1, 2, (rng.integers(4), m)) @ A, A[: rng.integers(2)]])
    A = np.vstack([A, np.zeros((rng.integers(2), n))]).astype(float)
    x = rng.integers(-3, 4, n).astype(float)
    image = A @ x + spoiled * rng.integers(-4, 5, len(A)) * (rng.random(len(A)) < 0.5)

    def room(size):
        return rng.choice([0, 1, np.inf], size, p=rng.dirichlet([1, 1, 1]))

    matrix = scipy.sparse.csr_array(A) if seed % 2 else A
    return System(matrix, x - room(n), x + room(n), image - room(len(A)), image + room(len(A)))
