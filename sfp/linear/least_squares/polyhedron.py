"""The pieces of C as linear constraints, and those of them that bind at a point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from sfp.auto.newton import pieces
from sfp.auto.newton.translation import stack
from sfp.base import Array, epsilon
from sfp.base.entries import stored, with_values
from sfp.problem import Problem
from sfp.problem.feasibility import Block
from sfp.problem.real_form import real_matrix
from sfp.sets import Box, Point, Simplex


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """All real v whose entries, and then those of Gv, lie between `lower` and `upper`.

    v is x, with the two parts of a complex entry in turn, and then any variables of a set's own.
    """

    G: Any
    lower: Array
    upper: Array

    @property
    def size(self) -> int:
        return int(self.G.shape[1])

    def admitting(self, v: Array) -> "Polyhedron":
        """With its limits moved just far enough to hold this point."""
        values = np.concatenate([v, self.G @ v])
        lower, upper = np.minimum(self.lower, values), np.maximum(self.upper, values)
        return replace(self, lower=lower, upper=upper)

    def misses(self, v: Array) -> Array:
        """For each column of v, the largest miss of a row over that row's own terms."""
        image, n = self.G @ v, self.size
        contact = image.clip(self.lower[n:, None], self.upper[n:, None])
        terms = (abs(self.G) @ abs(v) + abs(contact)).clip(np.finfo(float).tiny)
        return (abs(image - contact) / terms).max(axis=0, initial=0.0)


def polyhedron_of(problem: Problem) -> Polyhedron | None:
    """C, if each of its pieces is polyhedral and has an explicit matrix."""
    is_complex = problem.dtype.kind == "c"
    size = problem.size * (1 + is_complex)
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    rows: list[tuple[Any, pieces.Piece]] = []
    for block in (Block(None, problem.C, False, problem.size), *problem.blocks[1:]):
        if not pieces.is_supported(block.S, is_complex) or (block.B and block.B.matrix is None):
            return None
        piece = pieces.describe(block.S, block.size, is_complex)
        if piece.centre is not None:
            return None
        G = piece.G
        if block.B is not None:
            B = real_matrix(block.B.matrix, is_complex)
            G = B if G is None else G @ B
        if G is None:
            lower, upper = np.maximum(lower, piece.lower), np.minimum(upper, piece.upper)
        else:
            rows.append((G, piece))
    G = stack([G for G, _ in rows]) if rows else np.zeros((0, size))
    if any(piece.E is not None for _, piece in rows):
        own = [np.zeros((len(p.lower), 0)) if p.E is None else p.E for _, p in rows]
        G = stack([G, scipy.sparse.block_diag(own)], axis=1)
    extra = np.zeros(G.shape[1] - size)
    lower = np.concatenate([lower, extra, *(piece.lower for _, piece in rows)])
    upper = np.concatenate([upper, extra + np.inf, *(piece.upper for _, piece in rows)])
    return _with_bounds_apart(G, lower, upper)


def _with_bounds_apart(G: Any, lower: Array, upper: Array) -> Polyhedron:
    """A row with one entry is a bound, which x can meet exactly. A row with no limit goes."""
    n = G.shape[1]
    kept = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
    is_stored = scipy.sparse.issparse(G) and G.data.all()
    single = np.flatnonzero((np.diff(G.indptr) if is_stored else (G != 0).sum(axis=1)) == 1)
    if single.size:
        lone = scipy.sparse.csr_array(G[single])
        lone.eliminate_zeros()
        ends = np.sort([lower[n + single] / lone.data, upper[n + single] / lone.data], axis=0)
        low, high = lower[:n].copy(), upper[:n].copy()
        np.maximum.at(low, lone.indices, ends[0])
        np.minimum.at(high, lone.indices, ends[1])
        is_sound = low <= high  # Bounds that cross stay rows, whose conflict is then judged.
        lower[:n][is_sound], upper[:n][is_sound] = low[is_sound], high[is_sound]
        kept[single[is_sound[lone.indices]]] = False
    if kept.all():
        return Polyhedron(G, lower, upper)
    both = np.concatenate([np.ones(n, bool), kept])
    return Polyhedron(G[np.flatnonzero(kept)], lower[both], upper[both])


def binding_rows(blocks: Sequence[Block], x: Array) -> Array:
    """For each linear constraint and each column of x: −1 at its lower limit, 1 at its upper."""
    found = [np.zeros((0, x.shape[1]), np.int8)]
    for block in blocks:
        G, S = block.S._as_rows(block.size, x.dtype)
        if isinstance(S, Simplex):
            G, S = np.ones((1, block.size)), Point(S.total)
        if not isinstance(S, Box | Point) or (G is None and block.B is None):
            continue
        image, terms = x, abs(x)
        if block.B is not None and block.B.matrix is None:
            image = np.stack([block.B.forward(column) for column in x.T], axis=1)
            terms = abs(image) + abs(image).mean(axis=0)
        elif block.B is not None:
            image, terms = block.B.matrix @ image, _sizes(block.B.matrix) @ terms
        if G is not None:
            image, terms = G @ image, _sizes(G) @ terms
        lower, upper = (S.lower, S.upper) if isinstance(S, Box) else (S.b, S.b)
        near = epsilon(x.dtype) ** 0.6 * terms  # as near as any of the methods comes
        low, high = lower.real.reshape(-1, 1) + near, upper.real.reshape(-1, 1) - near
        found.append(sides_met(image.real, low, high))
    return np.concatenate(found)


def sides_met(values: Array, lower: Array, upper: Array) -> Array:
    """−1 at the lower limit, 1 at the upper one alone, and 0 between them."""
    at_lower = values <= lower
    return ((values >= upper) & ~at_lower).view(np.int8) - at_lower.view(np.int8)


def _sizes(M: Any) -> Any:
    return with_values(M, abs(stored(M)))
