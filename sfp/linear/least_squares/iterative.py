"""Least squares over any set and for any operator, one right-hand side at a time."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pylops

from sfp.auto.first_order.stall import StallDetector
from sfp.auto.newton.translation import is_translatable
from sfp.base import Array, epsilon, norm
from sfp.base.generators import relay
from sfp.base.operators import Counted, as_operator
from sfp.linear.least_squares.factors import independent
from sfp.linear.least_squares.misfit import Misfit
from sfp.linear.least_squares.slopes import Slopes, column_lengths
from sfp.linear.least_squares.stages import FALL, PATIENCE, certified, stage_tol
from sfp.linear.least_squares.tally import Finding, Tally
from sfp.methods import CQ, BarzilaiBorwein, Hybrid
from sfp.problem import Iterate, Method, Problem, ratio
from sfp.problem.real_form import real_matrix, real_vector
from sfp.problem.smooth import Proximity
from sfp.sets import Ball, Box, Point
from sfp.solver.result import Status
from sfp.solver.scheme_run import SchemeRun

_UNEVEN = 100.0
_STEPS_IF_SMALL, _STEPS_IF_LARGE = 150, 2000


@dataclass
class _Fit:
    x: Array
    slope: float = 1.0
    is_optimal: bool = False
    is_least: bool = False
    is_empty: bool = False

    @property
    def finding(self) -> Finding:
        if self.is_optimal:
            return Finding.OPTIMAL if self.is_least else Finding.NOT_LEAST
        return Finding.EMPTY if self.is_empty else Finding.NOT_OPTIMAL


Stage = Generator[Iterate, None, _Fit]


class Iterative:
    """First some best fit x*, and then the point of least norm in C with Ax = Ax*.

    `matrix` is the weighted A, if it is small enough to write out.
    """

    def __init__(
        self, misfit: Misfit, tally: Tally, scheme: Method | None, matrix: Array | None
    ) -> None:
        self.misfit, self.tally, self.scheme, self.matrix = misfit, tally, scheme, matrix
        dtype = misfit.problem.dtype
        real = None if matrix is None else real_matrix(matrix, dtype.kind == "c")
        self.factors = None if real is None else independent(real, epsilon(dtype))
        self.is_injective = self.factors is not None
        own = dtype if matrix is not None and np.iscomplexobj(matrix) else np.finfo(dtype).dtype
        self.operator = as_operator(misfit.operator() if matrix is None else matrix.astype(own))
        self.A = Counted(self.operator, dtype)
        misfit.counters.append(self.A)
        self.lengths = column_lengths(self.A)

    def steps(self) -> Iterator[None]:
        for column in range(self.misfit.count):
            yield from self._column(column)

    def _column(self, column: int) -> Iterator[None]:
        misfit, tally, at = self.misfit, self.tally, self.misfit.at(column)
        slopes = Slopes(misfit, self.A, misfit.data(at)[:, 0].astype(self.A.dtype), self.lengths)
        fit = yield from relay(
            self._solve(slopes, tally.x[:, at][:, 0].copy()),
            lambda step: tally.show(at, step.x[:, None], step.residual, min(step.error, 1.0)),
        )
        tally.close(at, fit.x[:, None], misfit.residual(fit.x, at), fit.slope, fit.finding)
        yield

    def _solve(self, slopes: Slopes, start: Array) -> Stage:
        misfit = self.misfit
        fit, steps = _Fit(start), None
        if self.scheme is None and (free := self._free_fit(slopes.b)) is not None:
            return _Fit(free, slopes.overall(free, slopes.gradient(free)[0]), True, True)
        self.tally.is_by_gradients |= self.factors is None or self.factors.cholesky is None
        if self.scheme is None and is_translatable(Problem(self.operator, misfit.C, None)):
            # Second-order steps do not mind bad conditioning, but cost more where it is good.
            steps = _STEPS_IF_LARGE if self.matrix is None else _STEPS_IF_SMALL
        if misfit.is_one_piece:
            fit = yield from self._descend(slopes, start, steps)
        if not fit.is_optimal and self.scheme is None:
            closest = yield from self._closest(slopes)
            fit = closest if closest.is_optimal or closest.slope <= fit.slope else fit
            if not fit.is_optimal and misfit.is_one_piece and steps:
                fit = yield from self._descend(slopes, fit.x)
        fit.is_least |= self.is_injective
        if fit.is_least or not fit.is_optimal:
            return fit
        return (yield from self._shortest(slopes, fit))

    def _free_fit(self, b: Array) -> Array | None:
        """The only best fit without C, if C holds it. Factors give it more digits than steps do."""
        problem = self.misfit.problem
        if self.factors is None:
            return None
        z = self.factors.unbounded(real_vector(b, b.size, problem.dtype.kind == "c")[:, None])
        x = (z[:, 0] / self.factors.lengths).view(np.result_type(problem.dtype, float))
        x = x.astype(problem.dtype)
        return None if any(each.S.distance(each.forward(x)) for each in problem.on_x) else x

    def _descend(self, slopes: Slopes, x: Array, steps: int | None = None) -> Stage:
        misfit, C, units = self.misfit, self.misfit.problem.C, np.ones(1, np.float32)
        operator, scheme = self.operator, self.scheme
        if scheme is None and misfit.is_box and self.lengths.max() > _UNEVEN * self.lengths.min():
            units = np.exp2(np.log2(self.lengths).round()).astype(x.real.dtype)  # so, exact
            operator = operator @ pylops.Diagonal(1 / units, dtype=units.dtype)
            C = Box(misfit.lower * units, misfit.upper * units) if isinstance(C, Box) else C
        # Gradient steps from 0 never leave the span of A's rows.
        stays_least = scheme is None and misfit.is_free and units.size == 1 and not x.any()
        smooth = Proximity(misfit.counted(Problem(operator, C, Point(slopes.b))))
        scheme = scheme or (Hybrid() if misfit.is_box else CQ(BarzilaiBorwein()))
        best, detector, due = _Fit(x, math.inf), StallDetector(FALL, PATIENCE), 0
        for count, z in enumerate(
            islice(SchemeRun(scheme, smooth).iterates(x * units, True), steps)
        ):
            x = z / units
            mapping = slopes.mapping(x, smooth.gradient(z) * units)
            slope = slopes.overall(x, mapping)
            yield Iterate(x, smooth.residual(z), slope)
            if slope <= misfit.threshold and count >= due:
                gradient, due = slopes.gradient(x)[0], count + 5 + count // 10
                mapping = slopes.mapping(x, gradient)
                if slopes.overall(x, mapping) <= misfit.threshold and (
                    slopes.worst(x, mapping) <= misfit.tol
                ):
                    is_least = stays_least and misfit.seeks_least_norm
                    return _Fit(x, slope, True, is_least or self._is_cornered(slopes, x, gradient))
            best = _Fit(x, slope) if slope < best.slope or self.scheme else best
            detector.note(best.slope)
            if self.scheme is None and detector.has_stalled:
                break
        return best

    def _is_cornered(self, slopes: Slopes, x: Array, gradient: Array) -> bool:
        """A ball has no flat side, so one that resists the fit is touched at a single point."""
        is_resisted = slopes.overall(x, gradient) > 1e4 * self.misfit.threshold
        return isinstance(self.misfit.problem.C, Ball) and is_resisted

    def _closest(self, slopes: Slopes) -> Stage:
        """The closest fit that `solve` finds, believed only if a gradient step confirms it."""
        misfit = self.misfit
        A = self.matrix if self.is_injective else self.operator  # the one is in double precision
        problem = Problem(A, misfit.C, Point(slopes.b), tol=stage_tol(misfit))
        x, status = yield from certified(misfit.counted(problem), misfit.tol)
        x = misfit.problem.C.project(x.astype(self.A.dtype))
        gradient, residual = slopes.gradient(x)
        move = yield from slopes.projected_move(x, gradient)
        if move is None:
            return _Fit(x, is_empty=True)
        is_optimal = status is not None and slopes.is_small(move, x, residual)
        if is_optimal and misfit.is_box:
            is_optimal = slopes.worst(x, slopes.mapping(x, gradient)) <= misfit.tol
        return _Fit(x, min(ratio(move, slopes.size(x)), 1.0), is_optimal, misfit.seeks_least_norm)

    def _shortest(self, slopes: Slopes, fit: _Fit) -> Stage:
        misfit, C = self.misfit, self.misfit.C
        gradient, residual = slopes.gradient(fit.x)
        here, held = Iterate(fit.x, residual, fit.slope), slopes.pressed(fit.x, gradient)
        if misfit.is_box and (yield from slopes.are_independent(~held, here)):
            return _Fit(fit.x, fit.slope, True, True)
        if misfit.is_box and held.any():
            C = Box(*(np.where(held, fit.x.real, side) for side in (misfit.lower, misfit.upper)))
        same = Point(self.A.forward(fit.x))
        problem = Problem(self.operator, C, same, misfit.objective, stage_tol(misfit))
        x, status = yield from certified(misfit.counted(problem), misfit.tol, here)
        if status != Status.SOLVED:
            return fit
        if norm(x - fit.x) <= misfit.tol * norm(x):
            return _Fit(fit.x, fit.slope, True, True)
        if misfit.is_one_piece:
            mended = yield from self._descend(slopes, x)
        else:
            gradient, residual = slopes.gradient(x)
            move = yield from slopes.projected_move(x, gradient)
            mended = _Fit(x, fit.slope, slopes.is_small(move, x, residual))
        mended.is_least = norm(mended.x - x) <= math.sqrt(misfit.tol) * norm(x)
        return mended if mended.is_optimal else fit
