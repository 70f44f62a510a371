"""One slice or slab, posed for the engine, with the pilot that sizes its data ball."""

import math
from dataclasses import replace
from typing import NamedTuple

from sfp.base import Array, norm
from sfp.imaging.engine.anchor import Denoising
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.schemes import is_scheme
from sfp.imaging.engine.solve import MAX_ITER, ROUNDING, TOL, Posed, is_late, solve
from sfp.imaging.tomography.pose import SliceModel
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.solve.pilot import (
    FEW_STEPS,
    LEAST_STEPS,
    MOST_STEPS,
    Persistent,
    Pilot,
    calmed,
    tolerance_shown,
)
from sfp.problem import Method, Nearest
from sfp.sets import Ball
from sfp.solver.api import checked_tol
from sfp.solver.loop import Limits
from sfp.solver.result import Result, Status
from sfp.solver.unjudged import run_unjudged

_MIN_NORM_TOL = 1e-3
_VIEWS_PER_RUN = 300  # whose products take as long as a run on a picture of this size
_GIVEN_BACK = 0.45


class SolvedSlice(NamedTuple):
    result: Result
    # The misfit allowed to a sample.
    tolerance: float
    # ‖Ax − b‖ where the pilot settled; None if it was stopped too soon to tell.
    misfit: float | None
    # Ax − b for the result's x.
    residual: Array


def solve_slice(
    model: SliceModel,
    start: Array,
    settings: Settings,
    tolerance: float | None,
    limits: Limits,
    progress: bool,
) -> SolvedSlice:
    """`tolerance` is the misfit expected of a sample, if other slices have shown it."""
    job = Job(settings.prior, settings.method, checked_tol(settings.tol), limits, progress)
    start, data = calmed(model, model.problem(), start), model.data
    if tolerance is not None:  # Air may read far less than an object's slices leave unexplained.
        tolerance = min(tolerance, norm(data) / math.sqrt(data.size)) or tolerance
    leader: Method | None = None
    first: Array | Result = start
    radius, misfit = 0.0, math.inf
    if settings.is_tv and settings.noise is None:
        leader = pilot = Pilot(model, limits.allowed(MOST_STEPS), tolerance)
        if model.is_volume and settings.tol is None:
            leader = Persistent(replace(pilot, steps=limits.allowed(MAX_ITER)))
    else:
        pilot = Pilot(model, limits.allowed(FEW_STEPS), tolerance)
        first = run_unjudged(pilot, model.problem(), start, limits, progress)
        misfit = first.residual if first.iterations else norm(model.residual(start))
        # Least norm does not smooth, so it must be kept from fitting any of the noise.
        radius = max(model.noise_length, misfit * (1 + ROUNDING) * (settings.noise is None))
        if norm(data) <= radius:  # The data show nothing.
            first = replace(first, x=0 * start, multipliers=())
        elif not settings.is_tv:
            first = replace(first, multipliers=())
    posed = Posed(
        A=model.operator,
        C=model.bounds,
        Q=Ball(data, radius),
        goal=model.variation if settings.is_tv else Nearest(),
        start=first,
        pilot=leader,
        denoising=Denoising(
            is_volume=model.is_volume,
            noise_length=model.noise_length,
            given_back=_GIVEN_BACK,
            reached=misfit,
        ),
        tol=TOL if settings.is_tv else _MIN_NORM_TOL,
        is_given_up=is_late(
            start.size, job, runs=len(model.operator.scan.angles_deg) / _VIEWS_PER_RUN
        ),
    )
    answer = solve(posed, job)
    result, allowed = answer.result, answer.first_radius / math.sqrt(data.size)
    is_settled = (first if isinstance(first, Result) else answer.first).iterations >= LEAST_STEPS
    if is_scheme(job.method):  # What a slow scheme has left says nothing about the scan.
        is_settled = is_settled and result.status in (Status.SOLVED, Status.INCONSISTENT)
    if leader is not None:
        misfit = answer.first_radius / (1 + ROUNDING)
        allowed = tolerance_shown(model, misfit)
    residual = model.residual(result.x, None if job.is_anchored else answer.fitted)
    return SolvedSlice(result, allowed, misfit if is_settled else None, residual)
