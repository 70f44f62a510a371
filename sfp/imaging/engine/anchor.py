"""A denoiser proposes an anchor, and the answer is the solution nearest to it.

Nothing is proved about the anchor. The answer has the proof of any nearest solution.
"""

import math
from dataclasses import dataclass, replace

from sfp.auto.choice import Auto
from sfp.base import Array
from sfp.base.threads import serial_blas
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.rounds import Rounds
from sfp.imaging.priors.patches.denoisers import denoiser_for
from sfp.problem import Problem
from sfp.sets import ConvexSet
from sfp.solver.certified import CertifiedJudge
from sfp.solver.loop import ADVICE, run
from sfp.solver.result import Result, Status
from sfp.solver.unjudged import run_unjudged

_TOL = 1e-3
_MAX_ITER = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class Denoising:
    """What a task knows that a denoiser needs. To the user, x is `scale` · x + `offset`.

    Attributes:
        is_volume: whether the first axes of x are slices, and not channels.
        noise_length: the norm of the noise in the data.
        given_back: a convex prior fits some of that noise. The denoiser's ball is wider by this
            share of its energy.
        reached: the convex prior's misfit, where that is not Q's radius.
        weighing, spectrum: see `Rounds`.
        C: simpler bounds, for the rounds alone.
        Q: the data set, where the first solve had a simpler one.
    """

    scale: Array | float = 1.0
    offset: Array | float = 0.0
    is_volume: bool = False
    noise_length: float = 0.0
    given_back: float = 0.0
    reached: float = math.inf
    weighing: float | None = None
    spectrum: Array | None = None
    C: ConvexSet | None = None
    Q: ConvexSet | None = None


@serial_blas()
def solve_anchored(
    first: Result, problem: Problem, known: Denoising, job: Job
) -> tuple[Result, float]:
    """Go on from the `first` answer to a problem. Also gives the radius of Q in the end.

    The history is that of the last solve, but the counts are of all the work.
    """
    radius = getattr(problem.Q, "radius", 0.0)
    if first.status in (Status.INCONSISTENT, Status.DIVERGED):
        return first, radius
    reached = min(known.reached, radius) ** 2
    wider = math.sqrt(reached + known.given_back * max(known.noise_length**2 - reached, 0.0))
    radius, limits = max(radius, wider), job.limits
    image, units = first.x.reshape(problem.shape), (known.scale, known.offset)
    denoise = denoiser_for(job.prior, image, known.is_volume, *units, is_exact=not radius)
    rounds = Rounds(denoise, known.weighing, known.spectrum)
    roughly = problem.within(wider, known.C, known.Q)
    anchor = run_unjudged(rounds, roughly, first.x, limits, job.progress)
    problem = problem.within(radius, Q=known.Q)
    problem = problem.nearest_to(anchor.x, _TOL if job.tol is None else job.tol)
    start = problem.origin
    iterates, judge = Auto().iterate(problem, start), CertifiedJudge(problem)
    found = run(iterates, judge, start, limits.by_default(_MAX_ITER), progress=job.progress)
    is_cut_short = anchor.status != Status.STALLED and anchor.iterations < rounds.plan.rounds
    if is_cut_short and found.status == Status.SOLVED:
        message = f"{ADVICE[anchor.status]} The image fits the data, but is not fully denoised."
        found = replace(found, status=anchor.status, message=message)
    steps = first.iterations + anchor.iterations
    history = replace(found.history, iteration=found.history.iteration + steps)
    return replace(found, history=history, iterations=steps + found.iterations), radius
