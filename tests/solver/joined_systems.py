"""Small systems of very different sizes, joined into one, and a checker in exact arithmetic.

Nothing here uses the product's judge. `python -m tests.solver.joined_systems 2000` runs many.
"""

import sys
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import sfp
from benchmarks.qp_peers import System, with_clarabel
from sfp import sets

KINDS = ("point", "box", "ball", "balls")
FORMS = (np.asarray, scipy.sparse.csr_array, aslinearoperator, aslinearoperator)


@dataclass
class Part:
    """Whole numbers. In the joined system x is `unit` times, and Ax `size` times, as large."""

    system: System
    unit: float
    size: float
    distance: float  # from the rows' bounds, at the closest x


def draw_part(rng, kind, is_spoiled):
    m, n = rng.integers(1, 5), rng.integers(1, 6)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.7) * 1.0
    x = rng.integers(-3, 4, n) * (rng.random(n) < 0.8)
    b = A @ x + is_spoiled * rng.integers(-6, 7, m)
    below, above = rng.choice([0.5, 1, np.inf], (2, n))
    below[rng.random(n) < 0.2] = 0
    room = rng.choice([0, 1, np.inf], (2, m)) if kind == "box" else np.zeros((2, m))
    system = System(A, x - below, x + above, b - room[0], b + room[1])
    # Powers of two keep the data exact, so that the truth is known.
    size = 2.0 ** rng.integers(0, 51) if rng.random() < 0.75 else 1.0
    unit = rng.choice([size, size, size, 1.0])
    return Part(system, unit, size, _distance(system))


def _distance(system):
    A, lower, upper, row_lower, row_upper, _ = system
    slack = -np.eye(len(A))[:, row_lower < row_upper]
    bounds = [
        np.r_[lower, row_lower[row_lower < row_upper]],
        np.r_[upper, row_upper[row_lower < row_upper]],
    ]
    target = np.where(row_lower < row_upper, 0, row_lower)
    fit = lsq_linear(np.hstack([A, slack]), target, bounds, "bvls", tol=1e-13, max_iter=200)
    return float(np.linalg.norm(fit.fun)) if np.linalg.norm(fit.fun) > 1e-7 else 0.0


class Joined:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.kind, self.form = KINDS[seed % 4], FORMS[seed // 4 % 4]
        count, spoiled = rng.integers(2, 5), rng.integers(-3, 3)
        self.parts = parts = [draw_part(rng, self.kind, k == spoiled) for k in range(count)]
        self.A = scipy.linalg.block_diag(*(p.system.matrix * (p.size / p.unit) for p in parts))
        self.lower, self.upper = (
            np.concatenate([p.system[k] * p.unit for p in parts]) for k in (1, 2)
        )
        self.low, self.high = (
            np.concatenate([p.system[k] * p.size for p in parts]) for k in (3, 4)
        )
        self.rows, self.columns = (
            np.repeat(np.arange(count), [p.system.matrix.shape[axis] for p in parts])
            for axis in (0, 1)
        )
        share = 10 ** rng.uniform(-3, 0)
        self.balls = []
        if self.kind == "ball":
            self.balls = [(self.rows >= 0, share * rng.choice([p.size for p in parts]))]
        elif self.kind == "balls":
            self.balls = [(self.rows == k, share * p.size) for k, p in enumerate(parts)]

    def spoil_zeros(self, rng):
        """Put a rounding error of its part's size in place of each limit of 0."""
        for lower, upper, parts, name in (
            (self.lower, self.upper, self.columns, "unit"),
            (self.low, self.high, self.rows, "size"),
        ):
            sizes = np.array([getattr(part, name) for part in self.parts])[parts]
            errors = sizes * rng.uniform(-1, 1, sizes.size) * np.finfo(float).eps
            for limits in (lower, upper):
                limits += errors * (limits == 0)

    def solve(self, **options):
        Q = sets.Box(self.low, self.high) if self.kind == "box" else sets.Point(self.low)
        if self.kind == "ball":
            Q = sets.Ball(self.low, self.balls[0][1])
        elif self.kind == "balls":
            Q = None
            for rows, radius in self.balls:
                Q &= sets.Preimage(np.eye(len(rows))[rows], sets.Ball(self.low[rows], radius))
        return sfp.solve(self.form(self.A), sets.Box(self.lower, self.upper), Q, **options)

    @property
    def is_feasible(self):
        gaps = np.array([p.distance * p.size for p in self.parts])
        if not self.balls:
            return not gaps.any()
        return all(np.linalg.norm(gaps[np.unique(self.rows[at])]) <= r for at, r in self.balls)

    def holds_at(self, x):
        """Each row to a millionth of its own terms; each ball to 1e-3 radii, and rounding."""
        terms = [[Fraction(a) * Fraction(v) for a, v in zip(row, x, strict=True)] for row in self.A]
        misses, sizes = [], []
        for row, low, high in zip(terms, self.low, self.high, strict=True):
            nearest = Fraction(min(max(sum(row), low), high))
            misses.append(float(abs(sum(row) - nearest)))
            sizes.append(float(sum(map(abs, row)) + abs(nearest)))
        misses, sizes = np.array(misses), np.array(sizes)
        if not ((self.lower <= x) & (x <= self.upper)).all():
            return False
        if not self.balls:
            return (misses <= 1.001e-6 * sizes).all()
        beyond = np.maximum(misses - 2e-15 * sizes, 0)
        return all(np.linalg.norm(beyond[rows]) <= 1.001 * r for rows, r in self.balls)

    def is_least_at(self, x):
        """Whether each part is the one that Clarabel finds by itself, in its own units."""
        for k, part in enumerate(self.parts if self.kind != "ball" else ()):
            radius = self.balls[k][1] / part.size if self.balls else 0.0
            least = with_clarabel(part.system._replace(radius=radius), 10, 1e-11)[1]
            if np.linalg.norm(x[self.columns == k] / part.unit - least) > 1e-3:
                return False
        return True

    def outcome(self):
        result = self.solve()
        if result.status == "solved" and not self.holds_at(result.x):
            return "false solved"
        if result.status == "inconsistent" and self.is_feasible:
            return "false inconsistent"
        if result.status == "solved" and self.is_feasible and not self.is_least_at(result.x):
            return "solved, but a part is not its least"
        return result.status if self.is_feasible else f"no solution: {result.status}"


if __name__ == "__main__":
    print(Counter(Joined(seed).outcome() for seed in range(int(sys.argv[1]))))
