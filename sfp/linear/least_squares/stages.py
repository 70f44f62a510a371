"""The default method of `solve`, run as one stage of a longer iteration."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

from sfp.auto.choice import Auto
from sfp.auto.first_order.stall import StallDetector
from sfp.base import Array
from sfp.base.generators import relay
from sfp.linear.least_squares.misfit import Misfit
from sfp.linear.least_squares.polyhedron import Polyhedron
from sfp.problem import Iterate, Problem
from sfp.sets import Box, ConvexSet, Point
from sfp.solver.certified import CertifiedJudge
from sfp.solver.result import Status

FALL, PATIENCE = 0.9, 3000


class Found(NamedTuple):
    x: Array
    status: Status | None


def certified(
    problem: Problem, tol: float, shown: Iterate | None = None
) -> Generator[Iterate, None, Found]:
    """Aims at the problem's tolerance, and settles for `tol` if it stalls.

    Meanwhile it yields `shown`, if that is a better fit than its own iterates.
    """
    judge, best = CertifiedJudge(problem), Iterate(problem.origin)
    detector, due = StallDetector(FALL, PATIENCE), 0
    for count, step in enumerate(Auto().iterate(problem, problem.origin)):
        if not math.isfinite(step.residual):
            break
        yield shown or step
        if step.is_provisional:
            due = 0
        elif step.error <= problem.tol and count >= due:
            verdict, due = judge.verdict(step), count + 1 + count // 10
            if verdict.status is not None:
                return Found(step.x if verdict.x is None else verdict.x, verdict.status)
        best = step if step.error <= best.error else best
        detector.note(best.error)
        detector.patience = 100 if best.error <= tol else PATIENCE
        if detector.has_stalled:
            break
    judge.tol = max(problem.tol, tol)
    return Found(best.x, judge.verdict(best).status if best.error <= judge.tol else None)


def any_point(
    misfit: Misfit, polyhedron: Polyhedron
) -> Generator[None, None, tuple[bool, Array | None]]:
    """Whether the polyhedron is proved empty, and a point of it if one is found."""
    n, lower, upper = polyhedron.size, polyhedron.lower, polyhedron.upper
    if (lower > upper).any() or not polyhedron.G.shape[0]:
        return bool((lower > upper).any()), None
    box, rows = Box(lower[:n], upper[:n]), Box(lower[n:], upper[n:])
    steps = certified(Problem(polyhedron.G, box, rows, tol=misfit.tol or None), misfit.tol)
    v, status = yield from relay(steps, lambda _: None)
    return status == Status.INCONSISTENT, v if status == Status.SOLVED else None


def least_with_the_same_image(
    misfit: Misfit, A: Any, x: Array, kept: ConvexSet | None = None
) -> Generator[Iterate, None, Array | None]:
    """The point of C with the least objective among those that A cannot tell from x."""
    C = misfit.C if kept is None else misfit.C & kept
    problem = Problem(A, C, Point(A @ x), misfit.objective, stage_tol(misfit))
    found, status = yield from certified(problem, misfit.tol)
    return found if status == Status.SOLVED else None


def stage_tol(misfit: Misfit) -> float:
    """What a stage aims at, so that the whole meets the tolerance."""
    if misfit.problem.dtype.char in "fF":
        return max(misfit.tol / 10, 1e-5)
    return max(misfit.tol / 100, 1e-12)
