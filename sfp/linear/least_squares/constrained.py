"""Least squares under linear constraints for a dense matrix, a block of right-hand sides at a time.

Most fits are least-distance problems. Those that this does not settle go on to exchanges, and
where A has a null space, the same two methods then find the least of the best fits.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse

from sfp.base import Array, epsilon, norm
from sfp.base.generators import relay
from sfp.linear.least_squares.blocks import in_blocks
from sfp.linear.least_squares.exchange import Ending, Exchange, cancelled
from sfp.linear.least_squares.factors import Factors, factors_for
from sfp.linear.least_squares.least_distance import Guess, Whitened
from sfp.linear.least_squares.misfit import Columns, Misfit
from sfp.linear.least_squares.null_space import NullSpace
from sfp.linear.least_squares.optimality import Conditions
from sfp.linear.least_squares.polyhedron import Polyhedron
from sfp.linear.least_squares.stages import any_point, least_with_the_same_image
from sfp.linear.least_squares.tally import Ends, Finding, Tally
from sfp.problem import Nearest
from sfp.problem.real_form import real_matrix, real_vector


class Constrained:
    """Works in real numbers and double precision; `matrix` is the weighted A, written out."""

    def __init__(self, misfit: Misfit, matrix: Array, tally: Tally) -> None:
        assert misfit.polyhedron is not None
        self.misfit, self.tally, self.matrix, G = misfit, tally, matrix, misfit.polyhedron.G
        self.polyhedron = replace(
            misfit.polyhedron, G=G.toarray() if scipy.sparse.issparse(G) else G
        )
        self.is_complex = misfit.problem.dtype.kind == "c"
        real = real_matrix(matrix, self.is_complex)
        self.size = real.shape[1]
        if self.polyhedron.size > self.size:
            real = np.pad(real, [(0, 0), (0, self.polyhedron.size - self.size)])
        self.factors = factors_for(real, epsilon(misfit.problem.dtype))
        self.whitened = Whitened(self.factors, self.polyhedron)
        self.conditions = Conditions(real, self.factors.lengths)
        self._is_empty: bool | None = None

    def steps(self) -> Iterator[None]:
        (rows, n), limits = self.factors.matrix.shape, len(self.whitened.rows)
        work, entries = n * (rows + n * limits), max(rows, limits)
        return in_blocks(self._solve, self.misfit, work, entries)

    def _solve(self, block: Columns) -> Iterator[None]:
        return self.tally.waiting(self.misfit, block, self._stages(block))

    def _stages(self, block: Columns) -> Generator[None, None, Ends]:
        b = self.misfit.data(block)
        b = np.ascontiguousarray(b.T, complex).view(float).T if self.is_complex else b
        guess = yield from self.whitened.guess(b)
        residuals, slopes, is_right = self.whitened.confirms(guess, b, self.conditions)
        self.misfit.problem.A.applications += 7 * b.shape[1]
        findings = np.where(is_right, Finding.OPTIMAL, Finding.NOT_OPTIMAL)
        for at in np.flatnonzero(~is_right):
            findings[at], fit = yield from self._exact(
                b[:, at], Guess(*(v[..., at] for v in guess))
            )
            if fit is not None:
                guess.x[:, at], (residuals[at], slopes[at]) = fit.x, fit.slope(self.conditions)
        x, is_lost = self._given(guess.x), findings >= Finding.NOT_OPTIMAL
        if is_lost.any():  # A guess that failed may be anywhere.
            x[:, is_lost] = self.tally.x[:, block][:, is_lost]
            residuals[is_lost] = np.linalg.norm(self.matrix @ x - self.misfit.data(block), axis=0)[
                is_lost
            ]
        return x, residuals, min(1.0, float(slopes.max())), findings

    def _given(self, v: Array) -> Array:
        x = v[: self.size]
        return x[::2] + 1j * x[1::2] if self.is_complex else x

    def _exact(
        self, b: Array, guess: Guess
    ) -> Generator[None, None, tuple[Finding, Exchange | None]]:
        if not guess.is_found and (yield from self._has_no_point()):
            return Finding.EMPTY, None
        for is_last in (False, True):
            fit = Exchange(self.factors, self.polyhedron, b, guess.x.copy())
            fit.hold(*self.whitened.binding(guess.y))
            ending = yield from self._settle(fit)
            if ending == "optimal" or is_last:
                break
            if (yield from self._has_no_point()):
                return Finding.EMPTY, None
        if ending != "optimal":
            return Finding.NOT_OPTIMAL, None
        if self.factors.rank == self.size:
            return Finding.OPTIMAL, fit
        best = fit.x.copy()
        if (shorter := (yield from self._shortest(fit))) is not None:
            if shorter is fit.x:
                return Finding.OPTIMAL, fit
            fit.x, fit.sides = shorter.copy(), -1.0 * fit.fixed[fit.basis]
            if (yield from self._settle(fit)) == "optimal":
                allowed = math.sqrt(self.misfit.tol or 1e-6) * norm(shorter[: self.size])
                is_least = norm((fit.x - shorter)[: self.size]) <= allowed
                return Finding.OPTIMAL if is_least else Finding.NOT_LEAST, fit
        fit.x = best
        return Finding.NOT_LEAST, fit

    def _settle(self, fit: Exchange) -> Generator[None, None, Ending]:
        """On the triangular factor, and then on A itself if x fails the check."""
        misfit = self.misfit
        assert misfit.polyhedron is not None
        for system in (self.factors.reduced(True), self.factors.whole):
            if (ending := (yield from fit.settle(system))) != "optimal":
                return ending
            if fit.slope(self.conditions)[1] <= min(misfit.threshold, 1e4 * self.factors.eps):
                holds = misfit.polyhedron.misses(fit.x[:, None])[0] <= max(misfit.tol, 1e-12)
                return "optimal" if holds else "lost"
        return "lost"

    def _has_no_point(self) -> Generator[None, None, bool]:
        """Constraints that conflict by less than the tolerance are moved just enough to agree."""
        if self._is_empty is None:
            self._is_empty, v = yield from any_point(self.misfit, self.polyhedron)
            self.polyhedron = self.polyhedron if v is None else self.polyhedron.admitting(v)
        return self._is_empty

    @cached_property
    def _is_rank_certain(self) -> bool:
        return NullSpace(self.factors).is_certain

    def _shortest(self, fit: Exchange) -> Generator[None, None, Array | None]:
        """The least of the best fits, which all keep the limits that this one presses on."""
        free = (fit.multipliers() == 0) & ~fit.fixed[fit.basis]
        edges = fit.columns(self.factors.whole)[free].T
        space = NullSpace(Factors(edges, self.factors.eps, is_scaled=True)) if free.any() else None
        if space is None or space.is_empty:
            return fit.x
        if not self._is_rank_certain:
            return None
        objective, x = self.misfit.problem.objective, fit.x
        if not isinstance(objective, Nearest):
            steps = least_with_the_same_image(self.misfit, self.matrix, self._given(x))
            found = yield from relay(steps, lambda _: None)
            return None if found is None else np.r_[self._real(found), x[self.size :]]
        basis, H = space.basis / fit.units[free, None], fit.H[:, free]
        terms = abs(H) @ abs(basis)
        moves = cancelled(H @ basis, terms * max(space.noise / epsilon(float) / 16, 1))
        along = Factors(moves[: self.size], epsilon(float))
        towards = self._real(objective.anchor) - x[: self.size]
        # The limits may leave a set with no inside, which rounding in the null space must not cut.
        slack = space.noise * (fit.sizes @ abs(x) + terms @ (norm(towards) / along.lengths))
        rows, values, whole = moves.any(axis=1), fit.K @ x, np.full(basis.shape[1], np.inf)
        lower = np.minimum(self.polyhedron.lower - values, 0) - slack
        upper = np.maximum(self.polyhedron.upper - values, 0) + slack
        room = Polyhedron(moves[rows], np.r_[-whole, lower[rows]], np.r_[whole, upper[rows]])
        t = yield from _one_fit(along, room, towards)
        return None if t is None else x + moves[: x.size] @ t

    def _real(self, x: Array) -> Array:
        return real_vector(x, self.misfit.problem.size, self.is_complex)


def _one_fit(factors: Factors, room: Polyhedron, b: Array) -> Generator[None, None, Array | None]:
    whitened = Whitened(factors, room)
    guess = yield from whitened.guess(b[:, None])
    if whitened.confirms(guess, b[:, None], Conditions(factors.matrix, factors.lengths))[2][0]:
        return guess.x[:, 0]
    fit = Exchange(factors, room, b, guess.x[:, 0])
    fit.hold(*whitened.binding(guess.y[:, 0]))
    return fit.x if (yield from fit.settle(factors.whole)) == "optimal" else None
