"""A problem with explicit matrices as a program, and the way back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import scipy.sparse

from sfp import sets
from sfp.auto.newton import pieces
from sfp.auto.newton.matrix import Matrix
from sfp.auto.newton.pieces import Piece
from sfp.auto.newton.program import Program, RowBall
from sfp.base import Array
from sfp.base.entries import stored
from sfp.base.operators import Counted
from sfp.problem import L1, Problem
from sfp.problem.real_form import real_matrix, real_vector


def has_explicit_constraints(problem: Problem) -> bool:
    is_complex = problem.dtype.kind == "c"
    operators = [problem.A, *(block.B for block in problem.blocks)]
    every_set = [problem.C, *(block.S for block in problem.blocks)]
    return all(B is None or B.matrix is not None for B in operators) and all(
        pieces.is_supported(S, is_complex) for S in every_set
    )


def is_translatable(problem: Problem) -> bool:
    objective = problem.objective
    if isinstance(objective, L1) and (
        problem.dtype.kind == "c"
        or objective.components > 1
        or (objective._W is not None and objective._W.matrix is None)
    ):
        return False
    return has_explicit_constraints(problem)


@dataclass(frozen=True, eq=False)
class _Rows:
    """A piece that constrains Bv, for v = Ax if `on_data` and otherwise x."""

    piece: Piece
    B: Any
    on_data: bool
    cost: float = 0.0


class Translation:
    """The program's columns are x, the negative parts of x under ‖x‖₁, and the pieces' own.

    Its rows are those of the blocks, of C unless it is a box, and of an L1 transform.
    """

    def __init__(self, problem: Problem, describe: Callable[..., Piece] = pieces.describe) -> None:
        self.problem, self._complex = problem, problem.dtype.kind == "c"
        self._A = self._real(problem.A)
        self._size = self._A.shape[1]
        self._groups = [
            _Rows(describe(b.S, b.size, self._complex), self._real(b.B), b.on_data)
            for b in problem.blocks
        ]
        lower, upper = self._take_in_domain()
        objective = problem.objective
        if isinstance(objective, L1) and (W := objective._W) is not None:
            self._groups.append(
                _Rows(pieces.absolute_values(W.shape[0]), self._real(W), False, 1.0)
            )
        edges = accumulate((group.piece.lower.size for group in self._groups), initial=0)
        self.spans = [slice(*ends) for ends in pairwise(edges)]
        self._is_plain_l1 = isinstance(objective, L1) and objective._W is None
        self._split = np.flatnonzero((lower < 0) & (upper > 0) & self._is_plain_l1)
        self._bounds = lower, upper
        self.program = self._assemble(self._A)
        (first, *others), is_double = self._groups, problem.dtype == np.float64
        is_plain = not others and first.B is None and first.piece.G is None
        # Whether the program's x and y are the problem's as they stand.
        self.is_verbatim = is_plain and is_double and not isinstance(objective, L1)

    def _real(self, counted: Counted | None) -> Any:
        return None if counted is None else real_matrix(counted.matrix, self._complex)

    def _vector(self, values: Array) -> Array:
        return real_vector(values, values.size, self._complex)

    def _take_in_domain(self) -> tuple[Array, Array]:
        C, size = self.problem.C, self.problem.size
        piece, free = pieces.describe(C, size, self._complex), np.full(self._size, np.inf)
        if piece.G is None and piece.centre is None:
            return piece.lower, piece.upper
        if isinstance(C, sets.Simplex):
            total = np.array([C.total])
            piece = Piece(total, total, np.ones((1, size)), lambda y: y.max(keepdims=True))
        self._groups.append(_Rows(piece, None, False))
        return np.zeros(size) if isinstance(C, sets.Simplex) else -free, free

    def _assemble(self, A: Any) -> Program:
        on_x = stack([self._rows_of(group, A) for group in self._groups])
        columns = [on_x, -on_x[:, self._split]] if self._split.size else [on_x]
        lower, upper, weights, anchor, cost = self._variables()
        for group, span in zip(self._groups, self.spans, strict=True):
            if (E := group.piece.E) is not None:
                place = scipy.sparse.eye_array(on_x.shape[0], E.shape[0], k=-span.start)
                columns.append(place @ E)
                cost = np.append(cost, np.full(E.shape[1], group.cost))
        own = np.zeros(cost.size - lower.size)
        return Program(
            Matrix(stack(columns, axis=1), self.problem.A),
            np.concatenate([lower, own, *(group.piece.lower for group in self._groups)]),
            np.concatenate([upper, own + np.inf, *(group.piece.upper for group in self._groups)]),
            tuple(
                RowBall(span, group.piece.centre, group.piece.radius)
                for group, span in zip(self._groups, self.spans, strict=True)
                if group.piece.centre is not None
            ),
            np.concatenate([weights, own]),
            np.concatenate([anchor, own]),
            cost,
            np.zeros(on_x.shape[0]),
        )

    def _rows_of(self, group: _Rows, A: Any) -> Any:
        product = None
        for factor in (group.piece.G, group.B, A if group.on_data else None):
            if factor is not None:
                product = factor if product is None else product @ factor
        return scipy.sparse.eye_array(self._size) if product is None else product

    def _variables(self) -> tuple[Array, Array, Array, Array, Array]:
        """Bounds, weights, anchor and cost of x and its negative parts."""
        (lower, upper), split, objective = self._bounds, self._split, self.problem.objective
        zeros = np.zeros(self._size + split.size)
        if not isinstance(objective, L1):
            return lower, upper, zeros + 1, self._vector(objective.anchor), zeros
        linear = zeros[: self._size] if objective.linear is None else self._vector(objective.linear)
        cost = linear + np.where(upper > 0, 1.0, -1.0) * self._is_plain_l1
        positive = lower.copy()
        positive[split] = 0
        return (
            np.append(positive, zeros[: split.size]),
            np.append(upper, -lower[split]),
            zeros,
            zeros,
            np.append(cost, 1 - linear[split]),
        )

    def point(self, x: Array) -> Array:
        """The problem's x for the program's."""
        point = x[: self._size].copy()
        point[self._split] -= x[self._size : self._size + self._split.size]
        point = (point.view(complex) if self._complex else point).astype(self.problem.dtype)
        return self.problem.C.project(point)

    def multipliers(self, y: Array) -> list[Array]:
        """One for each block, in double precision."""
        pairs = list(zip(self._groups, self.spans, strict=True))[: len(self.problem.blocks)]
        parts = [y[at] if group.piece.G is None else group.piece.G.T @ y[at] for group, at in pairs]
        return [part.view(complex) if self._complex else part for part in parts]

    def subgradient(self, x: Array, y: Array) -> Array:
        """The multiplier of an L1 objective's norm at the problem's x."""
        if not self._is_plain_l1:
            return y[self.spans[-1]].clip(-1, 1)
        slope = self.program.K.adjoint(y)[: self._size] + self._slope(x, np.zeros(self._size))
        lower, upper = self._bounds
        # At a bound, the bound's own multiplier takes up the slack.
        at_bound = (x != 0) & ((x <= lower) | (x >= upper))
        return np.where(at_bound, np.sign(x), -slope.clip(-1, 1))

    def columns(self, x: Array) -> Array:
        """The program's x for the problem's."""
        point = self._vector(x)
        parts = [point, np.maximum(-point[self._split], 0)]
        for group in self._groups:
            if group.piece.parts is not None:
                v = self._A @ point if group.on_data else point
                parts.append(group.piece.parts(v if group.B is None else group.B @ v))
        return self.program.clip(np.concatenate(parts))

    def rows(self, multipliers: Sequence[Array], x: Array | None = None) -> Array:
        """The program's y for the problem's multipliers at x; without x, for a separating set."""
        y, count = np.zeros(self.program.K.shape[0]), len(self.problem.blocks)
        places = [*range(count), *[-1] * (self._groups[-1].cost > 0)]
        for at, multiplier in zip(places, multipliers, strict=False):
            y[self.spans[at]] = self._groups[at].piece.spread(self._vector(multiplier))
        if len(self._groups) > len(places):  # C's multiplier is whatever balances the others
            slope = self.program.K.adjoint(y)[: self._size]
            if x is not None:
                slope = slope + self._slope(x, multipliers[-1])
            y[self.spans[count]] = self._groups[count].piece.spread(-slope)
        return y

    def _slope(self, x: Array, subgradient: Array) -> Array:
        objective = self.problem.objective
        if not isinstance(objective, L1):
            return self._vector(x) - self.program.anchor[: self._size]
        slope = subgradient if self._is_plain_l1 else np.zeros(self._size)
        return slope if objective.linear is None else slope + objective.linear

    def lenient(self) -> Program:
        """The program in which Ax may miss Q, at the price f(x)."""
        program, first = self.program, self._groups[0]
        on_data = [group.on_data for group in self._groups]
        if sum(on_data) == 1 and first.B is None and first.piece.G is None:
            softness = np.zeros(program.K.shape[0])
            softness[self.spans[0]] = 1
            program = replace(program, softness=softness)
            # What comes closest to a ball that is out of reach comes closest to its centre.
            is_lone_ball = len(self._groups) == 1 and program.balls
            return program.at_centres() if is_lone_ball else program
        # The pieces of Q share one miss, so they constrain new variables v, and Ax ≈ v.
        m, n = self._A.shape[0], program.columns
        hard = self._assemble(scipy.sparse.csr_array(self._A.shape))
        identity = scipy.sparse.eye_array(m)
        on_v = [
            self._rows_of(group, identity)
            if group.on_data
            else scipy.sparse.csr_array((at.stop - at.start, m))
            for group, at in zip(self._groups, self.spans, strict=True)
        ]
        link = stack([self._A, scipy.sparse.csr_array((m, n - self._size)), -identity], axis=1)
        entries = stack([stack([hard.K.entries, stack(on_v)], axis=1), link])
        zeros = np.zeros(m)
        return Program(
            Matrix(entries, self.problem.A),
            np.concatenate([hard.lower[:n], zeros - np.inf, hard.lower[n:], zeros]),
            np.concatenate([hard.upper[:n], zeros + np.inf, hard.upper[n:], zeros]),
            hard.balls,
            np.append(hard.weights, zeros),
            np.append(hard.anchor, zeros),
            np.append(hard.cost, zeros),
            np.append(hard.softness, zeros + 1),
        )


def stack(parts: Sequence[Any], axis: int = 0) -> Any:
    """An array if that wastes little, and otherwise a CSR matrix."""
    if len(parts) == 1 and not scipy.sparse.issparse(parts[0]):
        return parts[0]
    if len(parts) == 1:
        is_csr = isinstance(parts[0], scipy.sparse.csr_array)
        return parts[0] if is_csr else scipy.sparse.csr_array(parts[0])
    sparse = [scipy.sparse.issparse(part) for part in parts]
    held = sum(part.nnz if s else stored(part).size for part, s in zip(parts, sparse, strict=True))
    if not all(sparse) and 2 * held > sum(part.shape[0] * part.shape[1] for part in parts):
        return np.concatenate(
            [p.toarray() if s else p for p, s in zip(parts, sparse, strict=True)], axis
        )
    join = scipy.sparse.hstack if axis else scipy.sparse.vstack
    return join([scipy.sparse.csr_array(part) for part in parts], format="csr")
