"""A problem posed with no help from its task: the data ball is sized by the risk."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pylops

from sfp.base import Array, norm
from sfp.base.compiling import compilations
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.risk import Ladder, Rung
from sfp.imaging.engine.solve import ROUNDING, TOL, Posed
from sfp.imaging.priors.choice import objective
from sfp.imaging.priors.tether import Tethered
from sfp.problem import L1, Objective, Problem
from sfp.sets import Ball, ConvexSet
from sfp.solver.unjudged import run_unjudged

# These were tuned on the `TUNING` operators and pictures of the benchmarks.
_PICTURES, _VOLUMES = (0.5, 0.65), (1.0, 0.25)  # the smooth prior's bend and power
_STEERED = 0.6  # the steered penalty, as a share of the plain one that the ladder chose
# Below this share of free samples, more of the guide's edges are noise, and the penalty rises.
_FEW, _RISE = 0.3, 0.3
# A gap is compared with at least the worth of this many samples' noise, for a flat image's sake.
_SAMPLES = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """x has the shape `A.dims`, which is (planes, *sides), and is in single precision.

    `noise` is the stated deviation of a sample. `zero` is the image from which least norm is
    measured. With `is_tethered`, the smooth prior also keeps x near 0.
    """

    A: pylops.LinearOperator
    data: Array
    C: ConvexSet | None = None
    noise: float | None = None
    zero: Array | float = 0.0
    is_tethered: bool = False

    def goal(self, prior: str, guide: Array | None = None) -> Objective:
        bend, power = _VOLUMES if len(self.A.dims) == 4 else _PICTURES
        if guide is None:
            guide, power = np.zeros(self.A.dims, self.A.dtype), 0.0
        goal = objective(prior, guide.reshape(self.A.dims), bend=bend, power=power, zero=self.zero)
        is_tethered = self.is_tethered and prior == "smooth"
        return Tethered(goal) if is_tethered and isinstance(goal, L1) else goal


def sized(model: Model, job: Job) -> tuple[Posed, Rung]:
    """The problem with its pilot, and the fit that was chosen on the way.

    The ladder runs without steering, which would follow the noise that is to be measured. Least
    norm cannot tell noise from an image at all, and takes the smooth prior's tightest ball.
    """
    prior, root = job.convex_prior, math.sqrt(model.data.size)
    plain, Q = model.goal("smooth" if prior == "min-norm" else prior), Ball(model.data, 0)
    problem = Problem(model.A, model.C, Q, plain, TOL)
    with compilations.announced(job.progress):
        ladder = Ladder(problem, model.noise and model.noise * root)
    ran = run_unjudged(ladder, problem, ladder.best.x, job.limits, job.progress)
    best, x, pilot = ladder.best, ladder.best.x, None
    goal, weight = model.goal(prior, best.x), best.weight
    if prior == "smooth" and (steered := goal.value(best.x)):
        share = _STEERED * min(max(_FEW / (best.freedom or _FEW), 1), 15) ** _RISE
        weight *= share * plain.value(best.x) / steered
    if isinstance(goal, L1):
        goal._negligible, pilot = _SAMPLES * (best.noise / root) ** 2 / weight, ladder.pilot(weight)
    else:
        Q.radius = norm(problem.A.forward(x := ladder.closest.x) - model.data) * (1 + ROUNDING)
    start = replace(ran, x=x, multipliers=())
    posed = Posed(A=model.A, C=model.C, Q=Q, goal=goal, start=start, pilot=pilot)
    return posed, best
