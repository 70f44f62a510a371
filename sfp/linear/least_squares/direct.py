"""Least squares over a box or a simplex by factorisation, a block of right-hand sides at a time."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property

import numpy as np

from sfp.base import Array, epsilon
from sfp.base.generators import relay
from sfp.linear.least_squares.blocks import in_blocks
from sfp.linear.least_squares.factors import Factors, Reduced, cutoff, factors_for
from sfp.linear.least_squares.fits import Steps, fit_in_box, fit_in_simplex
from sfp.linear.least_squares.misfit import Columns, Misfit
from sfp.linear.least_squares.null_space import NullSpace
from sfp.linear.least_squares.optimality import BoxConditions, Standing, column_norms
from sfp.linear.least_squares.stages import certified, stage_tol
from sfp.linear.least_squares.tally import Finding, Tally
from sfp.problem import Problem
from sfp.sets import Box, Point
from sfp.solver.result import Status

_CLEAR_PIVOT = 1e-4


class Direct:
    """Works in real numbers and double precision; `matrix` is the weighted A, written out."""

    def __init__(self, misfit: Misfit, matrix: Array, tally: Tally) -> None:
        self.misfit, self.tally, self.total = misfit, tally, misfit.total()
        self.lower, self.upper, dtype = misfit.lower, misfit.upper, misfit.problem.dtype
        self.has_complex_data = dtype.kind == "c"
        self.has_complex_x = self.has_complex_data and misfit.is_free
        if self.has_complex_x:
            matrix = np.hstack([matrix, 1j * matrix])
            self.lower, self.upper = np.tile(self.lower, 2), np.tile(self.upper, 2)
        if self.has_complex_data:
            matrix = np.vstack([matrix.real, matrix.imag])
        self.is_bounded = bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        self.eps = epsilon(dtype)
        self.factors = factors = factors_for(matrix, self.eps)
        self.noise = 10 * cutoff(matrix.shape, self.eps)  # in a relative slope
        rows, columns = matrix.shape
        self.reduced = self.factors.reduced(
            not self.is_bounded or (rows > columns and misfit.count > 3)
        )
        has_sum = self.total is not None
        self.conditions = BoxConditions(matrix, factors.lengths, self.lower, self.upper, has_sum)

    def steps(self) -> Iterator[None]:
        (n, p), rows = self.reduced.columns.shape, len(self.factors.matrix)
        entries = max(rows, n) if self.total is None else max(rows, n * p // 4)
        return in_blocks(self._solve, self.misfit, n * (rows + n * p), entries)

    def _solve(self, block: Columns) -> Iterator[None]:
        b, x = self.misfit.data(block), self.tally.x[:, block]
        b = np.vstack([b.real, b.imag]) if self.has_complex_data else b
        x = np.array(np.vstack([x.real, x.imag]) if self.has_complex_x else x.real, float)

        def show(_: None) -> None:
            misses = self.factors.matrix @ x - b
            self.tally.show(block, self._given(x), column_norms(misses))

        standing, findings = yield from relay(self._stages(b, x), show)
        slope = min(1.0, float(standing.slopes.max()))
        self.tally.close(block, self._given(x), standing.residuals, slope, findings)
        yield

    def _given(self, x: Array) -> Array:
        return x[: len(x) // 2] + 1j * x[len(x) // 2 :] if self.has_complex_x else x

    def _stages(self, b: Array, x: Array) -> Generator[None, None, tuple[Standing, Array]]:
        """Fit, mend against A itself where need be, and then shorten x among the best fits."""
        if self.is_bounded:
            sizes = yield from self._fit(self.reduced, b, x)
        else:
            x[:] = self.factors.unbounded(b) / self.factors.lengths[:, None]
            sizes = np.zeros(x.shape[1], int)
        standing = yield from self._checked(b, x, sizes)
        is_least = np.ones(x.shape[1], bool)
        # The basis is independent, so x is the only best fit if all else is pressed on a bound.
        is_loose = np.count_nonzero(~standing.pressed, axis=0) != sizes
        if self.factors.cholesky is None and is_loose.any() and not self._null_space.is_empty:
            fits, pressed = x.copy(), standing.pressed
            for shorten in self._ways():
                shorter = fits[:, is_loose]
                is_least[is_loose] = yield from shorten(
                    shorter, b[:, is_loose], pressed[:, is_loose]
                )
                x[:, is_loose] = shorter
                before = x.copy()
                standing = yield from self._checked(b, x, sizes)
                allowed = math.sqrt(self.misfit.tol or 1e-6) * column_norms(x)
                is_least &= column_norms(x - before) <= allowed
                if not (is_loose := ~is_least).any():
                    break
        is_optimal = (standing.slopes <= self.misfit.threshold) & (sizes >= 0)
        least = np.where(is_least, Finding.OPTIMAL, Finding.NOT_LEAST)
        return standing, np.where(is_optimal, least, Finding.NOT_OPTIMAL)

    def _checked(self, b: Array, x: Array, sizes: Array) -> Generator[None, None, Standing]:
        """How x stands once rounded to the solve's precision. Both x and `sizes` may change."""
        for attempts_left in (2, 1, 0):
            if self.eps > epsilon(float):
                x[:] = x.astype(np.float32)
            standing = self.conditions.at(x, b, self.noise)
            self.misfit.problem.A.applications += 4 * x.shape[1]
            failed = ~(standing.slopes <= min(self.misfit.threshold, 1e4 * self.eps))
            failed |= sizes < 0
            if not (attempts_left and failed.any()):
                break
            again = x[:, failed]
            sizes[failed] = yield from self._fit(self.factors.whole, b[:, failed], again)
            x[:, failed] = again
        return standing

    def _fit(self, system: Reduced, b: Array, x: Array) -> Steps:
        if self.total is None:
            return fit_in_box(self.factors, system, b, x, self.lower, self.upper)
        return fit_in_simplex(self.factors, system, b, x, self.lower, self.total)

    @cached_property
    def _null_space(self) -> NullSpace:
        if self.total is None:
            return NullSpace(self.factors)
        ones = np.full(self.lower.size, self.factors.lengths.min())
        return NullSpace(Factors(np.vstack([self.factors.matrix, ones]), self.factors.eps))

    def _ways(self) -> Sequence[Callable[[Array, Array, Array], Steps]]:
        """The whole null space is quicker, but is known only as well as the rank is marked."""
        factors = self._null_space.factors
        if factors.is_blurred:
            return [self._shorten_on_face]
        ways = [self._shorten, self._shorten_on_face]
        return ways if factors.least_pivot > _CLEAR_PIVOT else ways[::-1]

    def _shorten(self, x: Array, _: Array, pressed: Array) -> Steps:
        """Move x to the best fit of least norm, and return which columns are shown to be there."""
        misfit, space, fits = self.misfit, self._null_space, x.copy()
        arrived = np.zeros(x.shape[1], bool)
        if misfit.seeks_least_norm and space.is_small:
            arrived = yield from space.shorten(x, self.lower, self.upper)
            np.copyto(x, fits, where=pressed | ~arrived)
        for at in np.flatnonzero(~arrived):
            fit, held, rows = fits[:, at], pressed[:, at], space.complement
            box = Box(np.where(held, fit, self.lower), np.where(held, fit, self.upper))
            if self.has_complex_x:
                rows, fit = self._given(rows.T).T.conj(), self._given(fit)
            C = None if self.has_complex_x else box
            problem = Problem(rows, C, Point(rows @ fit), misfit.objective, stage_tol(misfit))
            found, status = yield from relay(certified(problem, misfit.tol), lambda _: None)
            if status == Status.SOLVED:
                x[:, at] = np.r_[found.real, found.imag] if self.has_complex_x else found.real
                arrived[at] = True
        return arrived & space.is_certain

    def _shorten_on_face(self, x: Array, b: Array, pressed: Array) -> Steps:
        """The same where A's rank is blurred, as for sums of exponentials, by the few columns
        that each fit is free to use.
        """
        arrived, whole = np.zeros(x.shape[1], bool), self._null_space.factors
        for at in range(x.shape[1] if self.is_bounded else 0):
            free = ~(pressed[:, at] | self.conditions.held(x[:, at], b[:, at], whole.cutoff))
            arrived[at] = not free.any()
            if free.any():
                space = NullSpace(Factors(whole.matrix[:, free], whole.eps))
                arrived[at] = space.is_empty
                if not space.is_empty and space.is_small and self.misfit.seeks_least_norm:
                    part = x[free, at, None]
                    ended = yield from space.shorten(part, self.lower[free], self.upper[free])
                    x[free, at], arrived[at] = part[:, 0], ended[0] and space.is_certain
            yield
        return arrived
