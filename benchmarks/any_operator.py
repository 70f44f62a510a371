"""The quality of `reconstruct` on held-out operators, beside rivals that are tuned on the truth."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import product
from multiprocessing import get_context

import numpy as np
import pylops
from pylops.optimization.leastsquares import regularized_inversion

from benchmarks.harness import Table, one_thread
from benchmarks.operators import HELD_OUT, NOISE_LEVELS, Case
from sfp.base import Array
from sfp.imaging import reconstruct
from sfp.imaging.engine.api import model_of
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.measurement import Measurement
from sfp.imaging.engine.sizing import sized
from sfp.imaging.engine.solve import solve

SIDE = 128


def climbed(score: Callable[[float], float], start: float) -> tuple[float, float]:
    """The best score, and its weight, by factors of 4, of 2 and of √2 from `start`."""
    scored, best = cache(lambda power: score(start * 2**power)), 0.0
    for stride in (2, 1, 0.5):
        while (better := max((best, best - stride, best + stride), key=scored)) != best:
            if scored(better) < scored(best) + 0.003:
                break
            best = better
    return scored(best), start * 2**best


def measurement(case: Case, data: Array) -> Measurement:
    bounds, background = case.known.get("bounds"), case.known.get("background")
    return Measurement.given(case.A, data, case.truth.shape, bounds, None, background)


def tuned_radius(case: Case, data: Array, prior: str) -> tuple[float, float]:
    """The prior's best PSNR in any ball, and λ there, in ‖Ax − b‖² / 2 + λ · prior."""
    measured, job = measurement(case, data), Job.given(prior=prior)
    posed = sized(model_of(measured, "background" in case.known), job)[0]

    def score(weight: float) -> float:
        pilot = posed.pilot._replace(weight=weight)  # Each weight reaches one radius.
        return case.psnr(measured.vector(solve(replace(posed, pilot=pilot), job).result.x))

    psnr, weight = climbed(score, posed.pilot.weight)
    return psnr, weight * measured.unit**2 / measured.scale


def real_system(case: Case, data: Array) -> tuple[pylops.LinearOperator, Array, Array]:
    """For the peers: a real operator, its data less the background's, and the background."""
    background = np.broadcast_to(case.known.get("background", 0.0), case.truth.shape).ravel()
    A, left = case.A, data - case.A @ background
    if not np.iscomplexobj(data):
        return A, left, background
    real = pylops.FunctionOperator(
        lambda x: A.matvec(x).view(float),
        lambda y: A.rmatvec(np.ascontiguousarray(y).view(complex)).real,
        2 * A.shape[0],
        A.shape[1],
    )
    return real, left.view(float), background


def gradient(case: Case) -> pylops.LinearOperator:
    return pylops.Gradient(case.truth.shape, kind="forward")


def tuned_gradient_inversion(case: Case, data: Array) -> float:
    A, left, background = real_system(case, data)

    def score(weight: float) -> float:
        x = regularized_inversion(A, left, [gradient(case)], epsRs=[weight], iter_lim=500)[0]
        return case.psnr(np.clip(x + background, *case.known.get("bounds", (-np.inf, np.inf))))

    probe = np.random.default_rng(0).standard_normal(A.shape[1])
    return climbed(score, 0.3 * np.linalg.norm(A @ probe) / np.linalg.norm(probe))[0]


def scores(title: str, name: str, level: float) -> tuple[float, ...]:
    """Whether both runs were solved, and the PSNR of the default, of patches and of the rivals."""
    case = HELD_OUT[0][title](name, SIDE)
    data = case.measured(level)[0]
    with one_thread():
        made = [
            reconstruct(case.A, data, case.truth.shape, prior=prior, **case.known)
            for prior in ("smooth", "patches")
        ]
        return (
            all(each.status == "solved" for each in made),
            *(case.psnr(each.image) for each in made),
            *(tuned_radius(case, data, prior)[0] for prior in ("smooth", "tv")),
            tuned_gradient_inversion(case, data),
        )


def _row(title: str, runs: Array) -> list[object]:
    solved, smooth, patches, best, tv, inversion = runs.reshape(-1, 6).T
    rival, lost = np.maximum(tv, inversion), best - smooth
    gains = (f"{np.mean(ours - rival):+.2f}" for ours in (smooth, patches))
    near = f"{lost.mean():.2f}", f"{lost.max():.2f}", int(np.sum(lost > 0.3))
    return [title, f"{solved.sum():.0f} of {solved.size}", f"{smooth.mean():.2f}", *gains, *near]


def run() -> list[Table]:
    makers, names = HELD_OUT
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = list(pool.map(scores, *zip(*product(makers, names, NOISE_LEVELS), strict=True)))
    runs = np.reshape(found, (len(makers), len(names), len(NOISE_LEVELS), -1))
    rows = [_row(title, own) for title, own in zip(makers, runs, strict=True)]
    rows += [_row(f"{level:.1%} noise", runs[:, :, k]) for k, level in enumerate(NOISE_LEVELS)]
    columns = ["", "solved", "PSNR", "over the tuned rivals", "`patches` over them"]
    columns += ["below the best radius", "at worst", "runs over 0.3 dB below"]
    title = f"Any operator, told only bounds or a background, at {SIDE}², in dB"
    return [Table(title, columns, [*rows, _row("all", runs)])]
