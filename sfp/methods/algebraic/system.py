"""The pieces of Q, and those of C that are not projected on, as the rows of one operator K."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from sfp.base import Array, InputError, epsilon
from sfp.base.operators import Counted, as_operator
from sfp.problem.smooth import Proximity, Smooth
from sfp.sets import Box, ConvexSet, DoseVolume, Point
from sfp.sets.boxes import Whole

_MOST_PRODUCTS = 20_000
_MOST_WORK = 4e8  # rows times columns


@dataclass(frozen=True, eq=False)
class Piece:
    """G·(the image of block number `at`) ∈ S. `span` is its place among the rows of K.

    Dose-volume `limits` on the same rows join a box, so that no row is held twice.
    """

    at: int
    G: Counted | None
    S: ConvexSet
    span: slice
    limits: list[DoseVolume]

    @property
    def is_entrywise(self) -> bool:
        """Whether each row has bounds of its own."""
        return isinstance(self.S, Box | Point)

    def bounds_near(self, v: Array) -> tuple[Array, Array]:
        """A box's bounds, with those that hold the projection of v on each limit."""
        assert isinstance(self.S, Box)
        lower, upper = (
            np.broadcast_to(b.ravel(), v.size).copy() for b in (self.S.lower, self.S.upper)
        )
        for limit in self.limits:
            rows = limit._bound_rows(v)
            if limit.upper is not None:
                upper[rows] = np.minimum(upper[rows], limit.upper)
            if limit.lower is not None:
                lower[rows] = np.maximum(lower[rows], limit.lower)
        return lower, upper

    def project(self, v: Array) -> Array:
        return (
            v.real.clip(*self.bounds_near(v)).astype(v.dtype) if self.limits else self.S.project(v)
        )


class System:
    """`name` is the scheme's, for messages."""

    def __init__(self, smooth: Smooth, name: str) -> None:
        if not isinstance(smooth, Proximity):
            raise InputError(f"{name} works on the rows of A, and minimize has none. Use solve.")
        self.smooth, self.problem, self.name = smooth, smooth.problem, name
        self.pieces: list[Piece] = []
        self.rows = 0
        box: Piece | None = None
        for at, block in enumerate(self.problem.blocks):
            G, S = block.S._as_rows(block.size, smooth.dtype)
            limits = [S] if isinstance(S, DoseVolume) else []
            if limits and box is not None and block.B is None:
                box.limits.extend(limits)
                continue
            S = Box() if limits or isinstance(S, Whole) else S
            own = None if G is None else Counted(as_operator(G), smooth.dtype)
            first, self.rows = self.rows, self.rows + (block.size if G is None else G.shape[0])
            self.pieces.append(Piece(at, own, S, slice(first, self.rows), limits))
            if box is None and isinstance(S, Box) and G is None and block.B is None:
                box = self.pieces[-1]
        self._entries: dict[Counted, Any] = {}

    def forward(self, x: Array) -> Array:
        """Kx. The judge's product at the same x is shared."""
        images = self.smooth._images(x)
        return np.concatenate(
            [images[p.at] if p.G is None else p.G.forward(images[p.at]) for p in self.pieces]
        )

    def adjoint(self, y: Array) -> Array:
        pulls = [np.zeros(block.size, y.dtype) for block in self.problem.blocks]
        for p in self.pieces:
            pulls[p.at] = y[p.span] if p.G is None else p.G.adjoint(y[p.span])
        return self.problem.pull_back(pulls)

    def count_pass(self) -> None:
        """Going through the rows costs what a product with A and one with its adjoint do."""
        self.problem.A.applications += 2

    def chain(self, piece: Piece) -> list[Counted]:
        """The operators that lead from x to the piece, the last first."""
        block = self.problem.blocks[piece.at]
        return [B for B in (piece.G, block.B, self.problem.A if block.on_data else None) if B]

    @property
    def is_explicit(self) -> bool:
        return all(B.matrix is not None for piece in self.pieces for B in self.chain(piece))

    @cached_property
    def matrix(self) -> Any:
        """K as an array or a CSR matrix."""
        parts = [
            reduce(operator.matmul, [*map(self._entries_of, self.chain(piece))] or [self._identity])
            for piece in self.pieces
        ]
        if any(map(scipy.sparse.issparse, parts)):
            parts = [
                p if isinstance(p, scipy.sparse.csr_array) else scipy.sparse.csr_array(p)
                for p in parts
            ]
            return parts[0] if len(parts) == 1 else scipy.sparse.vstack(parts, format="csr")
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    @property
    def _identity(self) -> Any:
        return scipy.sparse.eye_array(self.problem.size, dtype=np.float32, format="csr")

    def _entries_of(self, B: Counted) -> Any:
        if B.matrix is None and B not in self._entries:
            self._entries[B] = getattr(B.operator, "_entries", lambda: None)()
        if B.matrix is None and self._entries[B] is None:
            # Written into a twin: the problem's own operator is judged as it was given.
            products = map(_without_noise, (B.forward, B.adjoint))
            twin = Counted(pylops.FunctionOperator(*products, *B.shape, dtype=B.dtype), B.dtype)
            is_small = min(B.shape) <= _MOST_PRODUCTS and math.prod(B.shape) <= _MOST_WORK
            if not (is_small and twin.write_out()):
                raise InputError(
                    f"{self.name} needs the entries of {B.name}, and this operator of "
                    f"{B.shape[0]:,} × {B.shape[1]:,} is too large to write out. Give a sparse "
                    "matrix, or use a method that needs only products: landweber, dykstra, or "
                    "sirt if no entry is negative or complex."
                )
            self._entries[B] = twin.matrix
        return self._entries.get(B, B.matrix)


def _without_noise(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A fast transform fills a row's zeros with rounding errors, which would make it dense."""

    def line(unit: Array) -> Array:
        values = product(unit)
        sizes = np.abs(values)
        is_noise = (sizes > 0) & (sizes < 4 * epsilon(values.dtype) * sizes.max())
        return values * ~is_noise if np.count_nonzero(is_noise) > 16 + sizes.size / 4 else values

    return line
