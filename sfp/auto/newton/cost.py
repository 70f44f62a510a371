"""What a factorisation would cost, found without making one.

Costs are nominal seconds. They come from counts, never from a clock, so a solve takes the same
path on every run. A factorisation cannot be interrupted, so its cost also decides whether it is
begun under a time limit.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sfp.auto.newton.compiled.ordering import MOST_NODES
from sfp.auto.newton.factorisations import DenseCholesky, Kernel, PivotedLU, SparseLDL, is_full
from sfp.auto.newton.matrix import Matrix
from sfp.base import Array
from sfp.base.deadline import has_time
from sfp.base.entries import stored

MOST_SPARSE_ENTRIES = 6_000_000
MOST_DENSE_ENTRIES = 30_000_000
_MOST_FILL = 40_000_000
_LONGEST_FACTORISATION = 10.0
_STEPS = 20
_STEP_OVERHEAD = 1e-3
_PER_SPARSE_ENTRY = 1e-7
_PER_DENSE_ENTRY = 2e-8
_SPARSE_FLOP = 1e-9
DENSE_FLOP = 5e-11
_SMALL = 800  # up to here, an estimate costs as much as the factorisations that it could save
_FILLS_UP = 0.2  # a Gram matrix this full has a full factor
_ROUNDS = 40


class Plan(NamedTuple):
    kernels: tuple[type[Kernel], ...]
    """In the order to try them; none if a factorisation is out of reach."""
    seconds: float
    longest: float = math.inf
    """The seconds of the longest piece of work that cannot be interrupted."""


def product_pair_seconds(entries: Any) -> float:
    """The cost of one matrix-free step."""
    products = stored(entries).size * (3e-9 if scipy.sparse.issparse(entries) else 8e-10)
    return 2e-4 + 4e-8 * sum(entries.shape) + products


def least_seconds(entries: Any) -> float:
    """A bound from below on the cost of a second-order solve, from the size alone."""
    count = stored(entries).size
    if scipy.sparse.issparse(entries):
        step = count * _PER_SPARSE_ENTRY if count <= MOST_SPARSE_ENTRIES else math.inf
    else:
        step = count * _PER_DENSE_ENTRY if count <= MOST_DENSE_ENTRIES else math.inf
        step += count * min(entries.shape) * DENSE_FLOP
    return _STEPS * (_STEP_OVERHEAD + step)


def plan(K: Matrix) -> Plan:
    side = min(K.shape)
    dense = _dense_seconds(K)
    sparse = _sparse_seconds(K) if K.is_sparse else math.inf
    if min(dense, sparse) > _LONGEST_FACTORISATION:
        return Plan((), math.inf)
    quick = _by_supernodes(sparse) if K.can_compile and sparse < _LONGEST_FACTORISATION else sparse
    is_sparse = (quick if K.is_compiled else sparse) <= dense
    kernels: tuple[type[Kernel], ...] = (SparseLDL if is_sparse else DenseCholesky,)
    # Pivoting can fill in far more than was estimated, so it is kept for small systems.
    if sum(K.shape) <= 20_000 and min(sparse, stored(K.entries).size * side * _SPARSE_FLOP) < 0.5:
        kernels += (PivotedLU,)
    # A large matrix is ordered by QDLDL, which factorises it on the way.
    longest = (
        (quick if K.is_compiled and sum(K.shape) <= MOST_NODES else sparse) if is_sparse else dense
    )
    return Plan(kernels, least_seconds(K.entries) + _STEPS * min(dense, quick), longest)


def _by_supernodes(seconds: float) -> float:
    """For a factorisation that takes QDLDL this long."""
    corner = (seconds / _SPARSE_FLOP) ** (2 / 3)
    return min(seconds / 4, seconds / 14 + 2 * corner * _PER_DENSE_ENTRY)


def _lines(K: Matrix) -> Array:
    """How many entries each column of a wide matrix has, or each row of a tall one."""
    if K.shape[0] > K.shape[1]:
        return np.diff(K.entries.indptr).astype(float)
    return np.bincount(K.entries.indices, minlength=K.shape[1]).astype(float)


def _dense_seconds(K: Matrix) -> float:
    side, size = min(K.shape), math.prod(K.shape)
    if side**2 > _MOST_FILL or (is_full(K) and size > MOST_DENSE_ENTRIES):
        return math.inf
    if not K.is_sparse:
        return side**3 / 3 * DENSE_FLOP
    if is_full(K):
        gram = size * (side * DENSE_FLOP + _PER_DENSE_ENTRY)
    else:
        gram = _STEP_OVERHEAD + 2e-8 * float(np.square(_lines(K)).sum())
    return gram + side**2 * _PER_DENSE_ENTRY + side**3 / 3 * DENSE_FLOP


def _sparse_seconds(K: Matrix) -> float:
    if K.entries.nnz > MOST_SPARSE_ENTRIES:
        return math.inf
    # At worst, the longer side is eliminated first and leaves the shorter one full.
    lines, side = _lines(K), min(K.shape)
    worst = _SPARSE_FLOP * (float(lines @ lines) + side**3 / 3)
    if worst < 8 * _STEP_OVERHEAD:
        return worst / 2
    if side <= _SMALL:
        return worst * max(min(_coupling(K, lines) / _FILLS_UP, 1.0) ** 3, 3e-3)
    fill, flops = estimate_fill(K.entries)
    return min(worst, flops * _SPARSE_FLOP + fill * 2e-8) if fill <= _MOST_FILL else math.inf


def _coupling(K: Matrix, lines: Array) -> float:
    """The share of entries that are not zero in the smaller Gram matrix, crowded lines apart."""
    ordinary = lines <= 10 * np.partition(lines, lines.size // 2)[lines.size // 2]
    share = float(np.square(lines[ordinary]).sum()) / min(K.shape) ** 2
    if not _FILLS_UP / 2 < share < 4:
        return share
    half = (K.entries if K.shape[0] > K.shape[1] else K.entries.T.tocsr())[ordinary]
    return (half.T @ half).nnz / min(K.shape) ** 2


def estimate_fill(entries: Any) -> tuple[float, float]:
    """The entries and flops of one good elimination order for [[I, Kᵀ], [K, −I]].

    Each round eliminates many unconnected nodes of low degree at once. What is left when that
    stops paying is counted as a band. A minimum-degree order rarely does worse.
    """
    pattern = scipy.sparse.csr_array(
        (np.ones(entries.nnz, bool), entries.indices, entries.indptr), entries.shape
    )
    graph = scipy.sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    graph = graph + scipy.sparse.eye_array(graph.shape[0], dtype=bool, format="csr")
    fill = flops = 0.0
    budget = min(40 * graph.nnz + 1e6, 2e7)  # so that the estimate never costs many seconds
    ties = np.random.default_rng(0).random(graph.shape[0])
    for _ in range(_ROUNDS):
        if not has_time(graph.nnz * _PER_SPARSE_ENTRY):
            return math.inf, math.inf
        degrees = np.diff(graph.indptr).astype(float)
        rank = degrees + ties[: degrees.size]
        chosen = rank <= np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1])
        chosen &= degrees <= np.median(degrees) + 1
        work = float(np.square(degrees[chosen]).sum())
        budget -= work + graph.nnz
        if (
            chosen.sum() < 0.03 * degrees.size
            or chosen.all()
            or degrees.size < 300
            or budget < 0
            or work > _MOST_FILL
        ):
            break
        fill, flops = fill + degrees[chosen].sum(), flops + work
        rest = graph[~chosen]
        links = rest[:, chosen]
        graph = (rest[:, ~chosen] + links @ links.T).tocsr()
    heights = _band_heights(graph)
    return fill + float(heights.sum()), flops + float(np.square(heights).sum())


def _band_heights(graph: Any) -> Array:
    """The height of each column of the factor, with crowded nodes last and the rest banded."""
    degrees = np.diff(graph.indptr)
    crowded = degrees > 10 * np.median(degrees)
    graph = graph[~crowded][:, ~crowded]
    place = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    heights = np.cumsum(np.bincount(first, minlength=place.size)) - np.arange(place.size)
    return np.concatenate([heights + crowded.sum(), np.arange(crowded.sum())]).astype(float)
