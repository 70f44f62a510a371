"""A problem posed with no help from its task: the data ball is sized by the risk."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pylops

from sfp.base import Array, norm
from sfp.base.compiling import compilations
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.risk import Ladder, Rung
from sfp.imaging.engine.solve import ROUNDING, TOL, Posed, is_late
from sfp.imaging.engine.weighing import Weighing
from sfp.imaging.priors.choice import objective
from sfp.imaging.priors.tether import Tethered
from sfp.problem import L1, Nearest, Objective, Problem, ratio
from sfp.sets import Ball, ConvexSet
from sfp.solver.result import Result, Status
from sfp.solver.unjudged import run_unjudged

# These were tuned on the `TUNING` operators and pictures of the benchmarks.
_PICTURES, _VOLUMES = (0.5, 0.65), (1.0, 0.25)  # the smooth prior's bend and power
_STEERED = 0.6  # the steered penalty, as a share of the plain one that the ladder chose
# Below this share of free samples, more of the guide's edges are noise, and the penalty rises.
_FEW, _RISE = 0.3, 0.3
# Layers change less than this share as much along one axis as along the other. The first fit does
# not know of them, and shows only a part of that, which the power makes up for.
_LAYERED, _UNDERSTATED = 0.65, 2.0
# A gap is compared with at least the worth of this many samples' noise, for a flat image's sake.
_SAMPLES = 100
_LADDER_RUNS = 4  # Probing and the first step take about as long as so many runs.
_SEARCHES = 5  # for outliers


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """x has the shape `A.dims`, which is (planes, *sides), and is in single precision.

    `noise` is the stated deviation of a sample. `zero` is the image from which least norm is
    measured. With `is_tethered`, the smooth prior also keeps x near 0, and `steps` are its
    weights for the two axes of a picture. `steered` is a task's own share for the steered penalty.
    `grid` marks where the samples lie among those that might have been measured.
    """

    A: pylops.LinearOperator
    data: Array
    grid: Array
    C: ConvexSet | None = None
    noise: float | None = None
    zero: Array | float = 0.0
    is_tethered: bool = False
    steered: float | None = None
    steps: tuple[float, float] = (1.0, 1.0)

    def goal(self, prior: str, guide: Array | None = None) -> Objective:
        bend, power = _VOLUMES if len(self.A.dims) == 4 else _PICTURES
        if guide is None:
            guide, power = np.zeros(self.A.dims, self.A.dtype), 0.0
        guide = guide.reshape(self.A.dims)
        goal = objective(prior, guide, bend=bend, power=power, zero=self.zero, steps=self.steps)
        is_tethered = self.is_tethered and prior == "smooth"
        return Tethered(goal) if is_tethered and isinstance(goal, L1) else goal


class Sized(NamedTuple):
    """`fit` was chosen on the way. `noise` is the deviation of a sample."""

    posed: Posed
    fit: Rung
    noise: float
    outliers: int
    is_correlated: bool


def sized(model: Model, job: Job) -> Sized:
    """The ladder runs again whenever its fit shows something new about the noise or the image."""
    if is_late(max(model.A.shape), job, runs=_LADDER_RUNS):
        return _unsized(model)
    noise = Weighing(model.A, model.data, model.grid, np.zeros(model.data.size, bool))
    ladder, ran = _climbed(model, job)

    def again(found: Weighing) -> tuple[Model, Ladder, Result]:
        (A, data), level = found.system(), found.spectrum and found.spectrum.level
        weighed = replace(model, A=A, data=data, noise=level or model.noise)
        return weighed, *_climbed(weighed, job)

    for _ in range(_SEARCHES if job.mends_outliers else 0):
        if ran.status != Status.STALLED or (found := noise.with_outliers(ladder)) is noise:
            break
        model, ladder, ran = again(noise := found)
    is_open = model.noise is None and ran.status == Status.STALLED
    if is_open and (noise := noise.with_correlation(ladder)).is_correlated:
        model, ladder, ran = again(noise)
    is_picture = job.convex_prior == "smooth" and len(model.A.dims) == 3
    if is_picture and ran.status == Status.STALLED and (steps := _steps(model, ladder)) != (1, 1):
        del ladder
        ladder, ran = _climbed(model := replace(model, steps=steps), job)
    deviation = ladder.best.noise / math.sqrt(model.data.size)
    deviation = deviation if noise.spectrum is None else noise.spectrum.deviation
    if is_late(max(model.A.shape), job, runs=2):  # Steering takes about as long as the run.
        posed = _as_it_stands(model, replace(ran, x=ladder.best.x))
    else:
        posed = _posed(model, job.convex_prior, ladder, ran)
    return Sized(posed, ladder.best, deviation, int(noise.left_out.sum()), noise.is_correlated)


def _unsized(model: Model) -> Sized:
    """One step of steepest descent, for when there is time for no more."""
    back = model.A.rmatvec(model.data)
    x = back * ratio(norm(back), norm(model.A.matvec(back))) ** 2
    unknown = Rung(math.nan, x, math.nan, 0.0, math.nan, math.nan)
    return Sized(_as_it_stands(model, x), unknown, math.nan, 0, False)


def _as_it_stands(model: Model, start: Array | Result) -> Posed:
    Q = Ball(model.data, 0)
    return Posed(A=model.A, C=model.C, Q=Q, goal=Nearest(), start=start, is_given_up=True)


def _climbed(model: Model, job: Job) -> tuple[Ladder, Result]:
    """The ladder runs without steering, which would follow the noise that is to be measured.

    Least norm cannot tell noise from an image at all, and uses the smooth prior's ladder.
    """
    plain = model.goal("smooth" if job.convex_prior == "min-norm" else job.convex_prior)
    problem = Problem(model.A, model.C, Ball(model.data, 0), plain, TOL)
    with compilations.announced(job.progress):
        ladder = Ladder(problem, model.noise and model.noise * math.sqrt(model.data.size))
    return ladder, run_unjudged(ladder, problem, ladder.best.x, job.limits, job.progress)


def _posed(model: Model, prior: str, ladder: Ladder, ran: Result) -> Posed:
    best, x, pilot = ladder.best, ladder.best.x, None
    Q, root = Ball(model.data, 0), math.sqrt(model.data.size)
    goal, weight = model.goal(prior, best.x), best.weight
    if prior == "smooth" and (steered := goal.value(best.x)):
        scarcity = min(max(_FEW / (best.freedom or _FEW), 1), 15)
        weight *= (
            (model.steered or _STEERED * scarcity**_RISE)
            * model.goal(prior).value(best.x)
            / steered
        )
    if isinstance(goal, L1):
        goal._negligible, pilot = _SAMPLES * (best.noise / root) ** 2 / weight, ladder.pilot(weight)
    else:
        Q.radius = norm(model.A.matvec(x := ladder.closest.x) - model.data) * (1 + ROUNDING)
    start = replace(ran, x=x, multipliers=())
    return Posed(A=model.A, C=model.C, Q=Q, goal=goal, start=start, pilot=pilot)


def _steps(model: Model, ladder: Ladder) -> tuple[float, float]:
    """Unequal weights for a layered picture, as when its axes are time and offset.

    An operator can smear any picture along an axis, but then it smears the noise too.
    """
    (down, right), (noise_down, noise_right) = (
        [float(abs(np.diff(x.reshape(model.A.dims), axis=axis)).sum()) for axis in (1, 2)]
        for x in (ladder.best.x, ladder.response)
    )
    down, right = down * noise_right, right * noise_down
    if ladder.best.freedom * model.data.size < _SAMPLES or min(down, right) >= _LAYERED * max(
        down, right
    ):
        return 1.0, 1.0
    light = max((min(down, right) / max(down, right)) ** _UNDERSTATED, 0.1)
    return (light, 1.0) if down > right else (1.0, light)
