"""Running a published scheme, or a caller's own, on a split feasibility problem."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from typing import Any

from sfp.auto.choice import Auto
from sfp.base import Array, InputError, norm
from sfp.methods.names import as_method
from sfp.methods.proximal import penalty_of
from sfp.methods.stop_rules import StopRule
from sfp.problem import Iterate, Nearest, Problem, ratio
from sfp.problem.smooth import Proximity
from sfp.problem.violation import Constraints
from sfp.sets import ConvexSet
from sfp.sets.level import UnsettledProjection
from sfp.solver.certified import CertifiedJudge
from sfp.solver.loop import ADVICE, Limits, State, Verdict, is_true, run
from sfp.solver.result import Result, Status
from sfp.solver.scheme_run import DISTANCE_ALLOWANCE, SchemeRun

_REFERENCE_ITERATIONS = 5000
_MOST_UNSETTLED = 3  # projections, each of which has used up all its cuts


def run_scheme(
    method: Any,
    problem: Problem,
    start: Array,
    limits: Limits,
    callback: Callable[[State], Any] | None,
    progress: bool,
    stop: StopRule | None = None,
) -> Result:
    """Run a method that yields bare points, given by name or as an object."""
    method, smooth = as_method(method), Proximity(problem)
    if not isinstance(problem.objective, Nearest):
        raise InputError(
            f"{type(method).__name__} cannot minimise {type(problem.objective).__name__}. Use "
            'method="auto", or state it as a constraint, such as sets.L1Ball or sets.TVBall.'
        )
    if penalty_of(method) is not None:
        raise InputError(
            "A penalty trades the fit against itself, so the limit need not have Ax in Q. Use "
            "sfp.minimize for a penalty, or objective=sfp.L1() here."
        )
    scheme_run = SchemeRun(method, smooth)
    scheme_run.finds_nearest &= problem.is_convex
    # A stop rule is for data that are known not to fit, which there is no need to prove.
    judge = SchemeJudge(scheme_run, smooth, start, limits, problem.is_convex and stop is None)
    iterates = scheme_run.iterates(start, problem.tol > 0)
    if stop is None:
        return run(iterates, judge, start, limits, callback, progress)
    is_met, has_fired = stop.test(smooth), False

    def should_stop(state: State) -> bool:
        nonlocal has_fired
        has_fired = is_met(state.x)
        return (callback is not None and is_true(callback(state))) or has_fired

    result = run(iterates, judge, start, limits, should_stop, progress)
    if has_fired and result.status == Status.INTERRUPTED:
        reason = f"The {type(stop).__name__.lower()} rule stopped the scheme, and proves nothing."
        message = result.message.replace(ADVICE[result.status], reason)
        return replace(result, status=Status.RULE_MET, message=message)
    return result


class SchemeJudge:
    """A scheme brings no multipliers, so where a verdict needs them the default method is asked.

    That happens when a point that should be the nearest becomes feasible, and when the
    violation stops falling, if the judge `may_refute` the problem.
    """

    keeps_last = True

    def __init__(
        self,
        scheme_run: SchemeRun,
        smooth: Proximity,
        start: Array,
        limits: Limits,
        may_refute: bool = True,
    ) -> None:
        self._may_refute = may_refute
        self.scheme_run, self.smooth, self.start = scheme_run, smooth, start
        self.problem, self.tol = smooth.problem, smooth.problem.tol
        self._limits, self._constraints = limits, Constraints(self.problem)
        self._reference: Result | None = None
        self._anchor, self._vanishing = smooth.anchor, self.tol * norm(start)
        self._count, self._review_at = 0, 16
        self._least, self._least_at_review = math.inf, math.inf

    @property
    def applications(self) -> int:
        return self.problem.A.applications

    def watch(self, x: Array) -> Iterate:
        if not math.isfinite(length := norm(x)):
            return Iterate(x)
        loose = self.smooth.relaxed_at(x)
        reading, residual = loose.reading(x), loose.residual(x)
        error = self.problem.mismatch(x, reading.images, reading.contacts)
        error = max(error, ratio(loose.distance_to_C(x), length))
        if error <= self.tol and not self.smooth.has_levels:  # spares verdicts that would refuse
            error = max(error, self._constraints.glance(x, reading.images, reading.contacts))
        if length < self._vanishing and self._has_vanished(x, reading.images):
            return Iterate(x, residual, self.tol * length / self._vanishing)
        if self.tol:
            self._review(x, error)
        if self._is_inconsistent:
            # A scheme that does not tend to the closest fit has nothing more to offer.
            goes_on = getattr(self.scheme_run.method, "finds_closest_fit", True)
            return Iterate(x, residual, self._unsettled(x) if goes_on else 0.0)
        if self.scheme_run.finds_nearest and self._reference is not None:
            error = max(error, self._remoteness(x) / DISTANCE_ALLOWANCE)
        return Iterate(x, residual, error)

    def _has_vanished(self, x: Array, images: list[Array]) -> bool:
        """Whether x is near the limit 0, of a problem in which only the start sets a scale.

        That is so if the sets are cones as far out as x: the relative violation then never falls.
        """
        if self.scheme_run.finds_nearest and self.scheme_run.anchor_at(0 * x).any():
            return False
        sets = [self.problem.C, *(block.S for block in self.problem.blocks)]
        return all(map(_is_conical, sets, [x, *images]))

    def _review(self, x: Array, violated: float) -> None:
        self._count, self._least = self._count + 1, min(self._least, violated)
        is_due = self._count >= self._review_at
        if violated <= self.tol:
            if self.scheme_run.finds_nearest and (is_due or self._reference is None):
                self._consult(x)
        elif is_due and self._is_in_doubt and self._least > 0.999 * self._least_at_review:
            self._consult(x)
        if is_due:
            self._review_at, self._least_at_review = 2 * self._count, self._least
            self._least = math.inf

    def _consult(self, x: Array) -> Result:
        """The default method's answer for the present anchor, found once for each."""
        anchor, known = self.scheme_run.anchor_at(x), self._reference
        if known is None or (anchor != self._anchor).any():
            self._anchor = anchor
            problem = self.problem.nearest_to(
                self._anchor, max(min(self.tol / 10, 1e-6), 100 * self.smooth.eps)
            )
            is_warm = known is not None and not self._is_inconsistent
            iterates = Auto(known.multipliers if known and is_warm else ()).iterate(problem, x)
            # A projection on a level set costs up to hundreds of cuts.
            most = _REFERENCE_ITERATIONS // (50 if self.smooth.has_levels else 1)
            limits = Limits(most, self._limits.deadline.share(0.5))
            with _rough_projections() as unsettled:
                steps = takewhile(lambda _: len(unsettled) < _MOST_UNSETTLED, iterates)
                known = run(steps, CertifiedJudge(problem), x, limits)
            self._reference = known
            if known.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
        return known

    @property
    def _is_in_doubt(self) -> bool:
        return self._may_refute and self._reference is None

    @property
    def _is_inconsistent(self) -> bool:
        return self._reference is not None and self._reference.status == Status.INCONSISTENT

    def _remoteness(self, x: Array) -> float:
        """The relative distance to the default method's answer."""
        assert self._reference is not None
        answer = self._reference.x
        return ratio(norm(x - answer), norm(answer) or norm(self._anchor) or norm(self.start))

    def _unsettled(self, x: Array) -> float:
        """With no solution, about how far x is from the scheme's limit."""
        if self.scheme_run.finds_nearest and len(self.problem.blocks) == 1:
            return self._remoteness(x) / DISTANCE_ALLOWANCE
        move, miss = self._pull_and_miss(x)
        return ratio(move, max(norm(x), miss))

    def _pull_and_miss(self, x: Array) -> tuple[float, float]:
        """The length of a gradient projection step, and the misfit in the same units."""
        loose, step = self.smooth.relaxed_at(x), self.smooth.trial_step(x)
        move = norm(x - loose.C.project(x - step * loose.gradient(x)))
        return move, math.sqrt(2 * loose.value(x) * step)

    def verdict(self, iterate: Iterate) -> Verdict:
        with _rough_projections():
            x, images, residual, violated = self._constraints.settled(iterate.x)
        if norm(x) < self._vanishing and self._has_vanished(x, images):
            message = f"x has shrunk to the solution 0, to within {self.tol:.0e} of the start."
            return Verdict(Status.SOLVED, message, residual, x=x)
        standing = f"The constraints hold to {violated:.1e} (relative)"
        if not violated <= self.tol:
            return self._on_violation(x, Verdict(None, f"{standing}.", residual))
        if not self.scheme_run.finds_nearest:
            message = f"{standing}. x is a solution, but not necessarily the one of least norm."
            return Verdict(Status.SOLVED, message, residual, x=x)
        return self._on_nearness(x) if self.tol else Verdict(None, f"{standing}.", residual)

    def _on_nearness(self, x: Array) -> Verdict:
        reference = self._consult(x)
        multipliers = () if self._is_inconsistent else reference.multipliers
        with _rough_projections():
            found = CertifiedJudge(self.problem.nearest_to(self._anchor, self.tol)).verdict(
                Iterate(x, 0, 0, multipliers)
            )
        if (remoteness := self._remoteness(x)) <= DISTANCE_ALLOWANCE * self.tol:
            return found
        message = f"{found.message} x is {remoteness:.1e} (relative) from the nearest solution."
        return replace(found, status=None, message=message)

    def _on_violation(self, x: Array, plain: Verdict) -> Verdict:
        if self.tol and self._is_in_doubt:
            move, miss = self._pull_and_miss(x)
            if move <= 1e-3 * miss or self.scheme_run.at_rest:
                self._consult(x)
        if self._reference is None or not self._is_inconsistent:
            rest = " The scheme has come to rest short of a solution." * self.scheme_run.at_rest
            if not self.problem.is_convex:
                rest += " Q is not convex, so another start or scheme may do better."
            return replace(plain, message=plain.message + rest)
        unsettled = self._unsettled(x)
        fit = "a closest fit" if unsettled <= self.tol else "the scheme's last iterate"
        return Verdict(
            Status.INCONSISTENT,
            f"{self._reference.message.partition('. ')[0]}. x is {fit}, and Ax is "
            f"{plain.residual:.6g} from Q. Widen the bounds or the data tolerance.",
            plain.residual,
            dual=self._reference.dual,
            multipliers=self._reference.multipliers,
        )


@contextmanager
def _rough_projections() -> Iterator[list[Any]]:
    """Far from a level set, cutting planes need not settle to show that x lies outside it.

    It yields a list that grows with each projection that does not.
    """
    unsettled: list[Any] = []
    with warnings.catch_warnings(action="always", category=UnsettledProjection):
        show = warnings.showwarning

        def note(message: Any, category: Any, *place: Any, **more: Any) -> None:
            if category is UnsettledProjection:
                return unsettled.append(message)
            show(message, category, *place, **more)

        warnings.showwarning = note
        yield unsettled


def _is_conical(S: ConvexSet, v: Array) -> bool:
    nearest = S.project(v)
    bend = norm(2 * S.project(v / 2) - nearest)
    return not S.project(0 * v).any() and bend <= 1e-6 * norm(nearest)
