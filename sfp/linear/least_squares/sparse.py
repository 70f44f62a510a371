"""Least squares under linear constraints for a sparse matrix, one right-hand side at a time.

Active-set steps come first. Where they wander, the interior path of `solve` leads to their face.
x counts as right only if the factorisation is shown to resolve every direction of that face.
"""

import math
from collections.abc import Generator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from sfp.auto.newton import cost
from sfp.auto.newton.program import Program
from sfp.auto.newton.saddle import Breakdown
from sfp.auto.newton.search import search
from sfp.base import Array, norm
from sfp.base.generators import relay
from sfp.linear.least_squares.faces import RESOLVED, Augmented, Face, Gram, SparseSystem
from sfp.linear.least_squares.misfit import Columns, Misfit
from sfp.linear.least_squares.stages import any_point, least_with_the_same_image
from sfp.linear.least_squares.tally import Ends, Finding, Tally
from sfp.sets import Box, ConvexSet, Point, Preimage

_COLD_STEPS, _WARM_STEPS = 60, 25
_NARROW = 30  # columns between the ends of a row, for a factorisation to cost next to nothing
_SINGULAR = 1e-11  # ‖Av‖ / ‖v‖


class Sparse:
    """For real numbers. `matrix` is the weighted A in CSR form, in double precision."""

    def __init__(self, misfit: Misfit, matrix: Any, tally: Tally) -> None:
        assert misfit.polyhedron is not None
        self.misfit, self.matrix, self.tally = misfit, matrix, tally
        self.system = SparseSystem(matrix, misfit.polyhedron, misfit.problem.A)
        self.is_banded = _is_banded(self.system.A) and _is_banded(self.system.G)

    @cached_property
    def plan(self) -> cost.Plan:
        return cost.plan(self.system.K)

    @property
    def seconds(self) -> float:
        """For one right-hand side, in the nominal seconds of `cost`."""
        return cost.least_seconds(self.matrix) if self.is_banded else self.plan.seconds

    @cached_property
    def _gram(self) -> Gram:
        return Gram(self.system)

    def steps(self, can_go_on: bool) -> Generator[None, None, Array]:
        """If another method `can_go_on`, the columns that this one fails on are returned."""
        misfit, left = self.misfit, []
        for at in map(misfit.at, range(misfit.count)):
            ends = yield from self.tally.showing(misfit, at, self._solve(at))
            if can_go_on and ends[-1] in (Finding.NOT_LEAST, Finding.NOT_OPTIMAL):
                left.append(self.tally.put_back(at))
            else:
                self.tally.close(at, *ends)
                yield
        return np.array(left, int)

    def _solve(self, at: Columns) -> Generator[None, None, Ends]:
        system, b, n = self.system, self.misfit.data(at)[:, 0], self.system.size
        zeros, finding = np.zeros(system.lower.size), Finding.NOT_OPTIMAL
        self._face = Face(system, b, zeros[:n], zeros[n:], zeros)
        with suppress(RuntimeError, Breakdown):  # of a factorisation
            finding = yield from self._stages(b)
        x = self._face.x.clip(system.lower[:n], system.upper[:n]) * system.units
        if finding == Finding.EMPTY or not np.isfinite(x).all():
            x = self.tally.x[:, at][:, 0]
        return x[:, None], norm(self.matrix @ x - b), self._face.slope, finding

    def _stages(self, b: Array) -> Generator[None, None, Finding]:
        # The interior path has a quicker kernel for factors that fill up.
        is_cheap = self.is_banded or self.seconds < 4 * cost.least_seconds(self.system.K.entries)
        is_settled = yield from self._face.settle(self._gram, _COLD_STEPS * is_cheap)
        start = self._face.x, self._face.y, self._face.sides
        if not is_settled:
            assert self.misfit.polyhedron is not None
            if (yield from any_point(self.misfit, self.misfit.polyhedron))[0]:
                return Finding.EMPTY
            start = yield from self._interior(b)
            self._face = Face(self.system, b, *start)
            is_settled = yield from self._face.settle(self._gram, _WARM_STEPS)
        if is_settled:
            if norm(left := self._face.unresolved(self._gram)) <= RESOLVED:
                return Finding.OPTIMAL
            if norm(self.system.A @ left) <= _SINGULAR * norm(left):
                return (yield from self._shortest(self._face.pressed))
        kernel, self._face = Augmented(self.system), Face(self.system, b, *start)
        if not (yield from self._face.settle(kernel, _COLD_STEPS)):
            self._face = Face(self.system, b, *start)
            return Finding.NOT_OPTIMAL
        is_resolved = norm(self._face.unresolved(kernel)) <= RESOLVED
        return Finding.OPTIMAL if is_resolved else Finding.NOT_LEAST

    def _interior(self, b: Array) -> Generator[None, None, tuple[Array, Array, Array]]:
        """The end of the interior path: a point, the multipliers of G, and the limits that bind."""
        system, n = self.system, self.system.size
        zeros, softness = (
            np.zeros(n),
            np.concatenate([np.ones(b.size), np.zeros(system.G.shape[0])]),
        )
        lower, upper = (
            np.concatenate([end[:n], b, end[n:]]) for end in (system.lower, system.upper)
        )
        program = Program(system.K, lower, upper, (), zeros, zeros, zeros, softness)
        found, _ = yield from relay(search(program, self.plan.kernels, 1e-12), lambda _: None)
        x, y = found.x, found.y[b.size :]
        pulls = np.concatenate([-system.slope(x, y, b), y])
        aim = np.concatenate([x, system.G @ x]) + pulls
        return x, y, 1.0 * (aim >= system.upper) - (aim <= system.lower)

    def _shortest(self, pressed: Array) -> Generator[None, None, Finding]:
        misfit, face, n = self.misfit, self._face, self.system.size
        assert misfit.polyhedron is not None
        x, G = face.x * self.system.units, misfit.polyhedron.G[np.flatnonzero(pressed[n:])]
        kept: ConvexSet = Box(*(np.where(pressed[:n], x, end) for end in (-np.inf, np.inf)))
        kept = kept & Preimage(G, Point(G @ x)) if G.shape[0] else kept
        steps = least_with_the_same_image(misfit, self.matrix, x, kept)
        if (found := (yield from relay(steps, lambda _: None))) is None:
            return Finding.NOT_LEAST
        shorter = Face(self.system, face.b, found / self.system.units, face.y, face.sides * pressed)
        if not (yield from shorter.settle(self._gram, _WARM_STEPS)):
            return Finding.NOT_LEAST
        self._face, moved = shorter, norm(shorter.x * self.system.units - found)
        is_least = moved <= math.sqrt(misfit.tol or 1e-6) * norm(found)
        return Finding.OPTIMAL if is_least else Finding.NOT_LEAST


def _is_banded(M: Any) -> bool:
    """Whether each row's entries lie close together, but for a few long rows."""
    starts, ends = M.indptr[:-1], M.indptr[1:]
    spans = M.indices[ends[ends > starts] - 1] - M.indices[starts[ends > starts]]
    return bool(M.has_sorted_indices and np.count_nonzero(spans > _NARROW) <= 3)
