"""The time, products and memory of `reconstruct`, beside a search for a peer's weight.

A search is taken to cost eight of the peer's solves at the best weight, and choosing is free.
Each solve either runs until it has settled, or is stopped early by one who knows the truth.
"""

import math
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pylops
import pyproximal
from pylops.optimization.sparsity import splitbregman
from pyproximal.optimization.primaldual import PrimalDual

from benchmarks.any_operator import SIDE, gradient, measurement, real_system, tuned_radius
from benchmarks.harness import Table, median_seconds, seconds
from benchmarks.operators import HELD_OUT, Case
from sfp.base import Array, norm
from sfp.imaging import reconstruct
from sfp.imaging.engine.api import model_of
from sfp.imaging.engine.job import Job
from sfp.imaging.engine.sizing import sized
from sfp.imaging.engine.solve import solve
from sfp.sets import Ball

LEVEL = 0.02
CLOSE = 0.3  # dB below least TV at its best weight
SETTLED = 0.01  # the change from twice the steps, as a share of the image's deviation
MOST_SECONDS = 4.0  # for one of a peer's solves


class Peers:
    """Each minimises ‖Ax − b‖² / 2 + weight · TV(x), with A scaled to a norm of 1."""

    def __init__(self, case: Case, data: Array) -> None:
        A, left, self.background = real_system(case, data)
        x = np.random.default_rng(0).standard_normal(A.shape[1])
        for _ in range(30):
            x = A.H @ (A @ (x / np.linalg.norm(x)))
        self.gain = math.sqrt(np.linalg.norm(x))
        self.case, self.A, self.data = case, (1 / self.gain) * A, left / self.gain
        self.bounds = case.known.get("bounds", (-np.inf, np.inf))

    def bregman(self, weight: float, steps: int) -> Array:
        shape = self.case.truth.shape
        slopes = [pylops.FirstDerivative(shape, axis, kind="forward") for axis in range(len(shape))]
        # PyLops shrinks by epsRL1s, and weighs the split by as much, so that λ is its square / mu.
        split = 0.03
        options = {"mu": split**2 * self.gain**2 / weight, "epsRL1s": [split] * len(slopes)}
        x = splitbregman(
            self.A, self.data, slopes, niter_outer=steps, niter_inner=1, iter_lim=5, **options
        )
        return np.clip(x[0] + self.background, *self.bounds)

    def primal_dual(self, weight: float, steps: int) -> Array:
        axes, G = self.case.truth.ndim, gradient(self.case)
        # The two blocks get equal norms, and the steps suit the sizes of x and the multipliers.
        share = 1 / math.sqrt(4 * axes)
        K, weight = pylops.VStack([self.A, share * G]), weight / self.gain**2 / share
        terms = [pyproximal.L2(b=self.data), pyproximal.L21(axes, weight)]
        g, tau = pyproximal.VStack(terms, nn=[self.A.shape[0], G.shape[0]]), max(0.03 / weight, 0.7)
        box, start = pyproximal.Box(*self.bounds), np.zeros(K.shape[1])
        return PrimalDual(box, g, K, start, tau, 0.49 / tau, niter=steps) + self.background


def searched(case: Case, peer: Callable[[int], Array], goal: float) -> tuple[float, float]:
    """The seconds for eight solves that settle, and for eight that stop at a PSNR of `goal`."""
    images: list[Array] = []
    times: list[float] = []
    while len(images) < 3 or norm(images[-1] - images[-3]) > SETTLED * norm(
        images[-1] - images[-1].mean()
    ):
        steps = round(5 * 2 ** (len(images) / 2))
        times.append(seconds(lambda steps=steps: images.append(peer(steps))))
        if times[-1] > MOST_SECONDS:
            break
    settled = times[-3:][0]
    early = (took for took, x in zip(times, images, strict=True) if case.psnr(x) >= goal)
    return 8 * settled, 8 * min(next(early, settled), settled)


def products_with_radius_known(case: Case, data: Array) -> int:
    """Those of the default method, with the same objective and in the same ball, from a blank."""
    job = Job.given()
    posed = sized(model_of(measurement(case, data), "background" in case.known), job)[0]
    ball = Ball(posed.Q.center, solve(posed, job).radius)
    known = replace(posed, Q=ball, pilot=None, start=np.zeros(posed.A.shape[1], posed.A.dtype))
    return solve(known, job).result.applications


def speed(title: str, case: Case) -> list[object]:
    data = case.measured(LEVEL)[0]
    ours = partial(reconstruct, case.A, data, case.truth.shape, **case.known)
    made, (best, weight), peers = ours(), tuned_radius(case, data, "tv"), Peers(case, data)
    both = (partial(peer, weight) for peer in (peers.bregman, peers.primal_dual))
    settled, early = zip(*(searched(case, peer, best - CLOSE) for peer in both), strict=True)
    took, products = median_seconds({"sfp": ours}, 3)["sfp"], made.result.applications
    ratios = min(settled) / took, min(early) / took, f"{case.psnr(made.image) - best:+.1f}"
    known = products_with_radius_known(case, data)
    return [title, took, *settled, *ratios, products, products / known]


def memory(title: str, side: int) -> float:
    case = HELD_OUT[0][title]("astronaut", side)
    data = case.measured(LEVEL)[0]
    tracemalloc.start()
    reconstruct(case.A, data, case.truth.shape, **case.known)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (case.truth.nbytes + data.nbytes)


def run() -> list[Table]:
    columns = ["", "sfp, s", "split Bregman, s", "primal-dual, s", "ratio", "if stopped early"]
    rows = [speed(title, make("astronaut", SIDE)) for title, make in HELD_OUT[0].items()]
    titles, sides = ("super-resolution by 3", "Fourier samples", "post-stack"), (256, 810)
    return [
        Table(
            f"One untuned answer, or eight weights, at {SIDE}² with {LEVEL:.0%} noise",
            [*columns, "dB over least TV", "products", "times those with the radius known"],
            rows,
        ),
        Table(
            "Peak memory, as a multiple of the image and the data",
            ["", *(f"{side}²" for side in sides)],
            [[title, *(memory(title, side) for side in sides)] for title in titles],
        ),
    ]
