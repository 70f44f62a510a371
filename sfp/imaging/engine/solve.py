"""The one solve of every imaging task.

A task poses its problem. If it cannot know a data ball that is within reach, it gives a pilot: a
penalised fit, whose image is the best one in the ball that it just reaches. The ball is then
widened to that, and is never empty. A denoiser or a published scheme goes on from there.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pylops

from sfp.auto.choice import Auto
from sfp.base import Array, norm
from sfp.base.deadline import has_time
from sfp.base.threads import serial_blas
from sfp.imaging.engine.anchor import Denoising, solve_anchored
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.schemes import is_scheme, solve_by_scheme
from sfp.problem import L1, Iterate, Method, Nearest, Objective, Problem
from sfp.problem.violation import Standing
from sfp.sets import Ball, Box, ConvexSet
from sfp.solver.certified import CertifiedJudge
from sfp.solver.loop import Verdict, run, unfinished
from sfp.solver.result import Result, Status

# The proof of a gap is cautious: at this one, a picture has stopped changing to the eye.
TOL = 0.05
LEAST_NORM_TOL = 1e-4
MAX_ITER = 2000
ROUNDING = 1e-5  # of a misfit, in single precision
_SECONDS_TO_JUDGE = 1.5e-7  # for each unknown: about what one step and a verdict take
_NOTICEABLE = 1.05  # misfit, in units of the noise that was stated


@dataclass(frozen=True, eq=False, kw_only=True)
class Posed:
    """Minimise `goal` over the x in C with Ax in Q, to `tol` unless the user has set one.

    A `start` that is a result brings its multipliers, and its count of products. A `pilot` yields
    provisional iterates, and then those that are to be judged; Q is then a ball, which is sized
    to them. If entries of x are marked as `surroundings`, the ball keeps its radius instead, and
    those entries stay where the pilot leaves them.
    """

    A: pylops.LinearOperator
    C: ConvexSet | None
    Q: ConvexSet
    goal: Objective
    start: Array | Result
    pilot: Method | None = None
    surroundings: Array | None = None
    denoising: Denoising = field(default_factory=Denoising)
    tol: float | None = None
    is_given_up: bool = False  # for lack of time, so that the start is the answer


class Answer(NamedTuple):
    result: Result
    # The objective that the result's gap belongs to.
    goal: Objective
    # That of Q in the end.
    radius: float
    # The convex prior's solve, the radius of its Q, and Ax there, unless a scheme ran.
    first: Result
    first_radius: float
    fitted: Array | None


def solve(posed: Posed, job: Job) -> Answer:
    usual_tol = posed.tol or (TOL if isinstance(posed.goal, L1) else LEAST_NORM_TOL)
    tol = usual_tol if job.tol is None else job.tol
    if posed.is_given_up or is_late(posed.A.shape[1], job):
        return _unsolved(posed, job)
    problem, start = Problem(posed.A, posed.C, posed.Q, posed.goal, tol), posed.start
    multipliers: tuple[Array, ...] = ()
    if isinstance(start, Result):
        problem.A.applications, multipliers, start = start.applications, start.multipliers, start.x
    start = _within(problem.C, start.astype(problem.dtype, copy=False).ravel())
    judge, limits = _Judge(problem, posed), job.limits
    with serial_blas() if getattr(posed.A, "runs_own_threads", False) else nullcontext():
        if is_scheme(job.method):
            first = solve_by_scheme(job.method, problem, job.tol, limits, job.progress)
        else:
            iterates = _iterates(posed.pilot, judge, start, multipliers)
            first = run(iterates, judge, start, limits.by_default(MAX_ITER), progress=job.progress)
    problem, radius = judge.problem, getattr(judge.problem.Q, "radius", 0.0)
    is_cut = job.is_anchored and is_late(posed.A.shape[1], job)
    if is_cut and first.status == Status.SOLVED:
        first = unfinished(first.x, limits.deadline)
    if is_cut or not job.is_anchored:
        return Answer(first, posed.goal, radius, first, radius, judge.fitted)
    problem = problem.within(radius, problem.C)
    found, wider = solve_anchored(first, problem, posed.denoising, job)
    return Answer(found, Nearest(), wider, first, radius, judge.fitted)


def is_late(unknowns: int, job: Job, runs: float = 1.0) -> bool:
    """Whether there is no time to begin so many runs on a problem of this size."""
    with job.limits.deadline.in_force():
        return not has_time(runs * _SECONDS_TO_JUDGE * unknowns)


def _unsolved(posed: Posed, job: Job) -> Answer:
    start, radius = posed.start, getattr(posed.Q, "radius", 0.0)
    x = (start.x if isinstance(start, Result) else start).ravel()
    result = unfinished(x if posed.C is None else posed.C.project(x), job.limits.deadline)
    return Answer(result, posed.goal, radius, result, radius, None)


def pinned(box: ConvexSet, marked: Array, x: Array) -> Box:
    """The box, with the marked entries fixed at those of x."""
    assert isinstance(box, Box)
    return Box(*(np.where(marked, x, bound) for bound in (box.lower, box.upper)))


def _within(C: ConvexSet, x: Array) -> Array:
    """x itself if it is in C, since a volume has no room for a copy."""
    return x if np.array_equal(nearest := C.project(x), x) else nearest


def _iterates(
    pilot: Method | None, judge: "_Judge", start: Array, multipliers: tuple[Array, ...]
) -> Iterator[Iterate]:
    """The pilot's, and then the default method's in the ball that the pilot reached."""
    fit = Iterate(start, multipliers=multipliers)
    if pilot is not None:
        for fit in pilot.iterate(judge.problem, start):
            yield fit
        if judge.is_open:
            fit, judge.is_open = judge.reach(fit)[1], False
        judge.surroundings = None
    yield from Auto(fit.multipliers).iterate(judge.problem, fit.x)


class _Judge(CertifiedJudge):
    """While the ball `is_open`, it is sized to each point that is judged."""

    def __init__(self, problem: Problem, posed: Posed) -> None:
        super().__init__(problem)
        self.is_open = posed.pilot is not None and posed.surroundings is None
        self.surroundings = posed.surroundings
        self.fitted: Array | None = None

    def reach(self, fit: Iterate) -> tuple[Standing, Iterate]:
        problem, ball = self.problem, self.problem.blocks[0].S
        assert isinstance(ball, Ball)
        x, data = _within(problem.C, fit.x), ball.center.ravel()
        images = problem.images(x)
        radius = norm(images[0] - data) * (1 + ROUNDING)
        super().__init__(problem.within(radius))
        if norm(data) <= radius and not problem.origin.any():
            # The data show nothing. Beside a blank image, any multiplier but 0 leaves a gap.
            x, images = problem.origin, [np.zeros_like(data)]
            fit = replace(fit, multipliers=[np.zeros_like(y) for y in fit.multipliers])
        return Standing(x, images, 0.0, 0.0), replace(fit, x=x)

    def verdict(self, iterate: Iterate) -> Verdict:
        if self.surroundings is not None:
            C = pinned(self.problem.C, self.surroundings, iterate.x)
            return CertifiedJudge(self.problem.within(self.problem.Q._radius, C)).verdict(iterate)
        if not self.is_open:
            return super().verdict(iterate)
        point, iterate = self.reach(iterate)
        return replace(self._verdict_on(point, iterate), x=point.x)

    def _verdict_on(self, point: Standing, iterate: Iterate) -> Verdict:
        self.fitted = point.images[0]
        return super()._verdict_on(point, iterate)


def check_noise(stated: float | None, misfit: float, negligible: float, samples: int) -> None:
    """Say so if the ball had to be wider than the noise that the user stated."""
    # The noise's own length varies by 1/√(2 · samples), and four times that is allowed for.
    margin = _NOTICEABLE + 4 / math.sqrt(2 * samples)
    if stated is not None and misfit > margin * max(stated, negligible):
        warnings.warn(
            f"The data cannot be fitted to a noise of {stated:g}, so a misfit of {misfit:.3g} was "
            "allowed. Check that the noise is in the data's own units, or leave it out.",
            stacklevel=3,
        )
