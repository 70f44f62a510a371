"""Seeded fits under linear constraints, and their answers in exact arithmetic.

`python -m tests.linear.least_squares.exact_fits 1000` runs many.
"""

import sys
from collections import Counter
from decimal import Decimal, localcontext

import numpy as np
import scipy.sparse

import sfp
from sfp import sets

KINDS = ("plain", "whole", "collinear", "polynomial", "units", "wide", "low rank", "copies")
precise = np.vectorize(lambda value: Decimal(float(value)), otypes=[object])


def draw_matrix(rng, kind, n):
    """Dependent columns are whole numbers, so that their dependence is exact."""
    m, whole = n + rng.integers(1, 12), lambda *shape: rng.integers(-4, 5, shape).astype(float)
    if kind == "collinear":
        U, V = (np.linalg.qr(rng.standard_normal((size, n)))[0] for size in (m, n))
        return U * np.geomspace(1, 10 ** -rng.uniform(3, 9), n) @ V.T
    if kind == "polynomial":
        return np.vander(np.linspace(0, rng.choice([1, 20]), m), n, increasing=True)
    if kind == "units":
        return rng.standard_normal((m, n)) * 10 ** rng.uniform(-5, 5, n)
    if kind == "low rank":
        return whole(m, rank := rng.integers(1, n)) @ whole(rank, n)
    if kind == "copies":
        return whole(m, n)[:, rng.integers(0, n, n)]
    shape = (rng.integers(1, n) if kind == "wide" else m, n)
    return rng.standard_normal(shape) if kind == "plain" else whole(*shape)


class Fit:
    """Many constraints meet at one point; some repeat or add up others, and some conflict."""

    def __init__(self, seed, most=9):
        rng = np.random.default_rng(seed)
        self.kind, n = KINDS[seed % len(KINDS)], rng.integers(2, most)
        self.A, x = draw_matrix(rng, self.kind, n), rng.integers(-2, 3, n) * (rng.random(n) < 0.8)
        noise = rng.choice([0, 1e-3, 1]) * rng.standard_normal(len(self.A))
        self.b = self.A @ (x + rng.choice([0, 1, 3]) * rng.standard_normal(n)) + noise
        rows = rng.integers(1, 2 * n + 1)
        G = rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < rng.uniform(0.3, 1))
        G = np.vstack([G, rng.integers(-1, 2, (rng.integers(4), rows)) @ G, G[: rng.integers(2)]])
        self.G, is_spoiled = G.astype(float), rng.random() < 0.2
        shifts = is_spoiled * rng.integers(-6, 7, len(G)) * (rng.random(len(G)) < 0.5)
        values = np.r_[x, G @ x + shifts]
        below, above = rng.choice([0, 1, np.inf], (2, values.size), p=rng.dirichlet([2, 2, 4]))
        below[:n], above[:n] = np.where(rng.random(2) < 0.5, np.inf, np.c_[below, above][:n]).T
        self.lower, self.upper, self.is_sparse = values - below, values + above, rng.random() < 0.3

    def solve(self, **options):
        n, form = self.A.shape[1], scipy.sparse.csr_array if self.is_sparse else np.asarray
        rows = sets.Preimage(form(self.G), sets.Box(self.lower[n:], self.upper[n:]))
        C = rows & sets.Box(self.lower[:n], self.upper[:n])
        return sfp.least_squares(form(self.A), self.b, C, **options)

    def answer(self, error=0.0):
        """With A and b changed by this relative `error`, if A has full rank."""
        rng, n = np.random.default_rng(0), self.A.shape[1]
        error *= self.kind in KINDS[:5] and self.kind != "whole"
        A, b = (v * (1 + error * rng.choice([-1, 1], v.shape)) for v in (self.A, self.b))
        K, h = np.vstack([np.eye(n), self.G]), np.r_[self.lower, -self.upper]
        return exact_fit(A, b, np.vstack([K, -K])[np.isfinite(h)], h[np.isfinite(h)])

    def outcome(self):
        result, x = self.solve(), self.answer()
        if result.status not in ("solved", "inconsistent"):
            return "no verdict"
        if x is None or result.status == "inconsistent":
            return "inconsistent" if x is None and not result.success else "wrong"
        # Rounding in the data moves the answer too, and no method can know better.
        unit = np.linalg.norm(self.A, axis=0).clip(1e-300) if self.kind == "units" else 1
        error, size = abs((result.x - x) * unit).max(), abs(x * unit).max() + 1e-6
        is_right = error <= 1e-7 * size or error <= 100 * abs((self.answer(4e-16) - x) * unit).max()
        return "solved" if is_right else "wrong"


def exact_fit(A, b, G, h):
    """The least-norm best fit with Gx ≥ h, or None: by principal pivots, to 400 digits.

    A ridge of 1e-60 picks the least norm, and moves no digit that a float has.
    """
    with localcontext(prec=400):
        A, b, G, h = map(precise, (A, b, G, h))
        n, m = A.shape[1], len(h)
        # [AᵀA + ridge, −Gᵀ; G, 0] [x; y] − [Aᵀb; h] = [0; slack], with y and slack complementary.
        T = np.block(
            [[A.T @ A, -G.T, -(A.T @ b)[:, None]], [G, precise(np.zeros((m, m))), -h[:, None]]]
        )
        T[range(n), range(n)] += Decimal("1e-60")
        for k in range(n):
            _pivot(T, k)
        tiny = Decimal("1e-150")
        # The least-index criss-cross rule ends on every such problem (Klafszky and Terlaky 1992).
        while (k := next((k for k in range(n, n + m) if T[k, -1] < -tiny), None)) is not None:
            if T[k, k] > tiny:
                _pivot(T, k)
            elif (j := next((j for j in range(n, n + m) if T[k, j] > tiny), None)) is None:
                return None
            elif j > k and T[j, j] > tiny:
                _pivot(T, j)
            else:
                _pivot_pair(T, k, j)
        return T[:n, -1].astype(float)


def _pivot(T, k, column=None):
    """Exchange the variable of row k with that of a column."""
    j = k if column is None else column
    row, pivot, along = T[k].copy(), T[k, j], T[:, j].copy()
    T -= np.outer(along / pivot, row)
    T[:, j], T[k] = along / pivot, -row / pivot
    T[k, j] = 1 / pivot


def _pivot_pair(T, k, j):
    _pivot(T, k, j)
    _pivot(T, j, k)
    T[[k, j]] = T[[j, k]]
    T[:, [k, j]] = T[:, [j, k]]


if __name__ == "__main__":
    print(Counter(Fit(seed).outcome() for seed in range(int(sys.argv[1]))))
