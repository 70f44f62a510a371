"""Fits under linear constraints beside DAQP and PIQP, each called directly.

The peers take AᵀA and Aᵀb, whose making is part of their time.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import daqp
import numpy as np
import piqp
import scipy.sparse

import sfp
from benchmarks.harness import Table, median_seconds
from sfp import sets
from sfp.base import Array

Fit = tuple[Any, Array, Any, Array, float]  # A, B, G and h of Gx ≤ h, and a bound below x


def unmixing(bands: int, shares: int, count: int) -> Fit:
    rng = np.random.default_rng(0)
    A = rng.random((bands, shares))
    B = A @ rng.dirichlet(np.full(shares + 1, 0.5), count).T[:-1]
    return A, B + 0.05 * rng.standard_normal(B.shape), np.ones((1, shares)), np.ones(1), 0.0


def dense(rows: int, columns: int, limits: int, count: int = 1) -> Fit:
    rng = np.random.default_rng(0)
    A, G = rng.standard_normal((rows, columns)), rng.standard_normal((limits, columns))
    B = A @ rng.standard_normal((columns, count)) + rng.standard_normal((rows, count))
    return A, B, G, rng.random(limits), -np.inf


def smooth(size: int) -> Fit:
    """A noisy curve with a dip, fitted with a penalty on its bends and a limit on its falls."""
    t = np.linspace(0, 1, size)
    data = t + 0.15 * np.sin(14 * t) + 0.1 * np.random.default_rng(0).standard_normal(size)
    bends = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(size - 2, size))
    falls = scipy.sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(size - 1, size))
    A = scipy.sparse.vstack([scipy.sparse.eye_array(size), 10 * bends], format="csr")
    limits = np.full(size - 1, 0.1 / size)
    return A, np.r_[data, np.zeros(size - 2)][:, None], falls.tocsr(), limits, -np.inf


def banded(size: int) -> Fit:
    """A blur that is sampled twice over, with x ≥ 0 and limits on the sums of ten neighbours."""
    rng = np.random.default_rng(0)
    halves = [
        scipy.sparse.diags_array(list(rng.random((5, size))), offsets=range(5), shape=(size, size))
        for _ in range(2)
    ]
    A = scipy.sparse.vstack(halves, format="csr")
    sums = scipy.sparse.kron(scipy.sparse.eye_array(size // 10), np.ones((1, 10)), format="csr")
    b = A @ rng.standard_normal(size).clip(0) + 0.1 * rng.standard_normal(2 * size)
    return A, b[:, None], sums, np.full(size // 10, 4.0), 0.0


def with_sfp(A: Any, B: Array, G: Any, h: Array, least: float) -> Array:
    fit = sfp.least_squares(A, B, sets.Box(least) & sets.Preimage(G, sets.Box(None, h)))
    assert fit.success, fit.message
    return fit.x


def with_daqp(A: Any, B: Array, G: Any, h: Array, least: float) -> Array:
    gram, bounds = A.T @ A, A.shape[1] * np.isfinite(least)
    upper = np.r_[np.full(bounds, 1e30), h]
    lower = np.r_[np.full(bounds, least), np.full(h.size, -1e30)]
    return np.transpose([daqp.solve(gram, cost, G, upper, lower)[0] for cost in -B.T @ A])


def _sorted_columns(M: Any) -> Any:
    (M := scipy.sparse.csc_matrix(M)).sort_indices()  # or else PIQP misreads it
    return M


def with_piqp(A: Any, B: Array, G: Any, h: Array, least: float) -> Array:
    is_sparse, (b,) = scipy.sparse.issparse(A), B.T
    solver = piqp.SparseSolver() if is_sparse else piqp.DenseSolver()
    form = _sorted_columns if is_sparse else np.asfortranarray
    lower = np.full(A.shape[1], least) if np.isfinite(least) else None
    solver.setup(P=form(A.T @ A), c=-A.T @ b, G=form(G), h_u=h, x_l=lower)
    solver.solve()
    return solver.result.x[:, None].copy()


def compared(name: str, fit: Fit, *peers: Callable[..., Array]) -> list[object]:
    rivals = {way.__name__[5:]: partial(way, *fit) for way in (with_sfp, *peers)}
    answers = {way: work() for way, work in rivals.items()}
    seconds = median_seconds(rivals, 9)
    own = seconds.pop("sfp")
    peer = min(seconds, key=seconds.get)
    difference = abs(answers["sfp"] - answers[peer]).max() / abs(answers[peer]).max()
    return [name, 1e3 * own, peer.upper(), 1e3 * seconds[peer], seconds[peer] / own, difference]


def run() -> Iterator[Table]:
    rows = [
        compared("300 spectra of 60 bands, 6 shares", unmixing(60, 6, 300), with_daqp),
        compared("10,000 spectra of 200 bands, 12 shares", unmixing(200, 12, 10_000), with_daqp),
        compared("1,000 fits of 50 × 10, 20 limits", dense(50, 10, 20, 1000), with_daqp),
        compared("2000 × 500, 500 limits", dense(2000, 500, 500), with_daqp, with_piqp),
        compared("400 × 100, 1,000 limits", dense(400, 100, 1000), with_daqp, with_piqp),
        *(compared(f"a curve of {n:,} points", smooth(n), with_piqp) for n in (1500, 15_000)),
        *(compared(f"a blur of {n:,} points", banded(n), with_piqp) for n in (1500, 15_000)),
    ]
    titles = ["fit", "sfp, ms", "quickest peer", "its ms", "speed", "difference"]
    yield Table("Least squares under linear constraints", titles, rows)
