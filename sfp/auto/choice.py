"""The default method: it picks an algorithm from the structure of the problem."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import scipy.sparse

from sfp.auto import working_set
from sfp.auto.first_order.dual_ascent import DualAscent
from sfp.auto.first_order.even_rows import can_even_rows, closest_fit, with_even_rows
from sfp.auto.first_order.ill_conditioned import with_probing
from sfp.auto.first_order.primal_dual import PrimalDual
from sfp.auto.hidden_scales import until_scales_show
from sfp.auto.newton import cost
from sfp.auto.newton.equilibration import column_lengths, inverse, row_lengths, spread
from sfp.auto.newton.method import Newton
from sfp.auto.newton.tall import tail_search
from sfp.auto.newton.tall.search import is_tall
from sfp.auto.newton.translation import is_translatable
from sfp.base import Array, InputError
from sfp.base.deadline import OutOfTime, need, seconds_left
from sfp.problem import Iterate, Nearest, Problem

# In the nominal seconds of `cost`: what is paid without first trying matrix-free steps.
_CHEAP = 0.08
_CHEAP_IF_BADLY_SCALED = 1.0
_CLOSEST_FIT = 1.0
_UNEVEN = 30.0
_BADLY_SCALED = 1e3
_FIRST_REVIEW = 24
_LONG_RUN = 96
_FORESIGHT = 40
_SMALL_DENSE = 100_000  # entries


@dataclass(frozen=True)
class Auto:
    """Needs no step size, and yields multipliers that prove its answer.

    An explicit matrix with boxes, balls and polyhedra gets second-order steps: at once if they
    are cheap, and otherwise when matrix-free steps look set to cost more.

    `multipliers` are those of an earlier result, to start from.
    """

    multipliers: Sequence[Array] = ()

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        if not problem.is_convex:
            raise InputError(
                "DoseVolume is not convex, so the default method can prove nothing about it. Use "
                "sets.TailMean with the same arguments, which is convex and implies it; or keep "
                'the exact limit with a scheme, such as method="art3+".'
            )
        if problem.A.matrix is None:
            return _for_operator(problem, x, self.multipliers)
        return _Choice(problem).iterate(x, self.multipliers)


def _for_operator(problem: Problem, x: Array, multipliers: Sequence[Array]) -> Iterator[Iterate]:
    steps = _matrix_free(problem, x, multipliers)
    if problem.tol and not problem.is_image and (yield from until_scales_show(problem, steps)):
        yield from _Choice(problem).iterate(x, multipliers)
    else:
        yield from steps


def _matrix_free(problem: Problem, x: Array, multipliers: Sequence[Array]) -> Iterator[Iterate]:
    if isinstance(problem.objective, Nearest):
        return with_probing(problem, DualAscent(multipliers).iterate(problem, x))
    return with_probing(problem, PrimalDual(Auto(), multipliers).iterate(problem, x))


class _Choice:
    def __init__(self, problem: Problem) -> None:
        self.problem, matrix = problem, problem.A.matrix
        self.least_seconds = cost.least_seconds(matrix) if is_translatable(problem) else math.inf

    @cached_property
    def newton(self) -> Newton:
        return Newton(self.problem)

    @cached_property
    def rows(self) -> Array:
        return row_lengths(self.problem.A)

    def _costs_less_than(self, seconds: float) -> bool:
        if not self.least_seconds < seconds or self.least_seconds > _FORESIGHT * seconds_left():
            return False
        return self.newton.plan.seconds < seconds and self.newton.plan.longest < seconds_left()

    def _is_worth_checking_rows(self) -> bool:
        """Newton's method checks too. Laying out a large dense matrix can outlast the solve."""
        matrix = self.problem.A.matrix
        is_quick = scipy.sparse.issparse(matrix) or matrix.size <= _SMALL_DENSE
        return is_quick and is_translatable(self.problem)

    def _is_for_newton_at_once(self) -> bool:
        if self._costs_less_than(_CHEAP):
            return True
        if self.least_seconds > _CHEAP_IF_BADLY_SCALED or working_set.applies(self.problem):
            return False
        worst = max(spread(self.rows), spread(column_lengths(self.problem.A)))
        return worst > _BADLY_SCALED and self._costs_less_than(_CHEAP_IF_BADLY_SCALED)

    def iterate(self, x: Array, multipliers: Sequence[Array]) -> Iterator[Iterate]:
        try:
            yield from self._steps(x, multipliers)
        except OutOfTime:  # What is too short for a factorisation may do for many products.
            need()
            yield from self._first_order(x, multipliers)

    def _steps(self, x: Array, multipliers: Sequence[Array]) -> Iterator[Iterate]:
        if is_tall(self.problem) and (yield from self.newton.on_working_rows(x, multipliers)):
            return
        has_tails = tail_search.applies(self.problem) and not self._costs_less_than(_CHEAP)
        has_none = has_tails and (yield from tail_search.iterate(self.problem, x, multipliers))
        if has_none and not self._costs_less_than(_CLOSEST_FIT):  # which only the others find
            return
        if self._is_worth_checking_rows() and (ray := self.newton.conflict) is not None:
            if not self._costs_less_than(math.inf):
                yield from closest_fit(self.problem, self.newton.translation.multipliers(ray.y))
                return
            yield from self.newton.iterate(x, multipliers)
            return
        at_once = self._is_for_newton_at_once()
        if not at_once and not (yield from self._while_cheaper(self._first_order(x, multipliers))):
            return
        settled = yield from self.newton.iterate(x, multipliers)
        if (at_once and not settled) or self.problem.tol == 0:
            # Where factorisations found no proof of inconsistency, a looser one is not believed.
            yield from (step for step in self._first_order(x, multipliers) if not step.separating)

    def _first_order(self, x: Array, multipliers: Sequence[Array]) -> Iterator[Iterate]:
        problem = self.problem
        if can_even_rows(problem) and spread(self.rows) > _UNEVEN:
            return with_even_rows(_matrix_free, problem, x, multipliers, inverse(self.rows))
        return _matrix_free(problem, x, multipliers)

    def _while_cheaper(self, steps: Iterator[Iterate]) -> Generator[Iterate, None, bool]:
        """Returns whether second-order steps should take over."""
        tol, each = self.problem.tol, cost.product_pair_seconds(self.problem.A.matrix)
        review, earlier, best = _FIRST_REVIEW // 2, math.inf, math.inf
        for count, step in enumerate(steps, 1):
            yield step
            best = best if step.separating else min(best, step.error)
            if count == review:
                ahead = _steps_ahead(count, earlier, best, tol)
                if count >= _FIRST_REVIEW and self._costs_less_than(each * max(count, ahead)):
                    return True
                review, earlier = 2 * review, best
        return self._costs_less_than(math.inf)


def _steps_ahead(count: int, earlier: float, best: float, tol: float) -> float:
    """The steps still needed, if the error goes on falling as it did in the last half."""
    if not 0 < tol < best < earlier:  # within the tolerance, the judge must have refused
        return _FORESIGHT * count
    if count >= _LONG_RUN and earlier < 4 * best:  # falling no faster than 1 / count²
        return _FORESIGHT * count
    return min(count / 2 * math.log(best / tol) / math.log(earlier / best), _FORESIGHT * count)
