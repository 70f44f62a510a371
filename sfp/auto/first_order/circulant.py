"""Primal-dual steps in a metric that cosines make diagonal, for an image under one data ball.

This is the near-circulant splitting of Ryu, Ko and Won (2020). With multipliers y for the data,
p for the objective's transform W and q for C, a step is

    x⁺ = x − M⁻¹(Aᴴy + Wᴴp + q),    M ≥ αAᴴA + βWᴴW + γ,

and then each multiplier's own proximal step at 2x⁺ − x, of length α, β or γ. AᴴA is found in the
cosine basis by probing, so nothing need be known about A. α follows how far y moves beside x, as
the primal weight does in PDLP (Applegate et al. 2021).

The steps minimise ‖Ax − b‖² / 2λ plus the objective. That is the best point of the ball that it
reaches, and λ is steered if the ball is given.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter

from sfp.auto.first_order.denoisers import norm_guess
from sfp.auto.first_order.stall import StallDetector
from sfp.base import Array, inner, norm
from sfp.problem import L1, Iterate, Problem, TotalVariation, ratio
from sfp.problem.optimality import sparse_gap_from
from sfp.sets import Ball, Point
from sfp.sets.boxes import Whole

_PROBES = 3
_FAINTEST = 1e-10  # of the spectrum's peak; below it, single precision shows only rounding
# The rest were tuned on the `TUNING` operators of the benchmarks, for the fewest steps.
_RELAXATION = 1.5
_MARGIN = 1.2  # by which the metric first exceeds the probed spectrum
_EXCESS = 0.03  # by which a step's curvature may exceed the metric's, before that is raised
_REVIEW = 10  # steps between changes of α, β and γ
_DUAL_REACH = 0.4  # the share of its bound by which p moves where Wx is of its mean size


def cosines(x: Array, shape: tuple[int, ...]) -> Array:
    return scipy.fft.dctn(x.reshape(shape), norm="ortho")


def from_cosines(modes: Array) -> Array:
    return scipy.fft.idctn(modes, norm="ortho").ravel()


def image_shape(problem: Problem) -> tuple[int, ...]:
    objective = problem.objective
    return objective.shape if isinstance(objective, TotalVariation) else problem.shape


def probed_spectrum(problem: Problem) -> Array:
    """The length of each row of AᴴA in the cosine basis, from its products with random signs."""
    A, shape, rng = problem.A, image_shape(problem), np.random.default_rng(0)
    squares = np.zeros(shape)
    for _ in range(_PROBES):
        signs = from_cosines(rng.choice([-1.0, 1.0], shape)).astype(problem.dtype)
        squares += np.abs(cosines(A.adjoint(A.forward(signs)), shape)).astype(float) ** 2
    lengths = np.sqrt(squares / _PROBES)
    lengths = np.maximum(lengths, _FAINTEST * lengths.max() or 1.0)
    # A length that is too short by chance would make the steps unstable.
    lengths = np.maximum(lengths, np.exp(uniform_filter(np.log(lengths), 5)))
    return lengths.astype(np.finfo(problem.dtype).dtype)


class State(NamedTuple):
    """x need not be in C. `misfit` is Ax − b, and `slope` is the Lagrangian's gradient."""

    x: Array
    misfit: Array
    y: Array
    p: Array
    q: Array
    slope: Array


class Splitting:
    """The step lengths and the metric, which several states may share. `weight` is λ."""

    def __init__(self, problem: Problem, spectrum: Array, weight: float) -> None:
        self.problem, self.weight, self.spectrum = problem, weight, _MARGIN * spectrum
        objective, S = problem.objective, problem.blocks[0].S
        assert isinstance(S, Ball | Point)
        centre = S.center if isinstance(S, Ball) else S.b
        self.data = np.broadcast_to(centre.ravel(), problem.A.shape[0]).astype(problem.dtype)
        self.sparse = objective if isinstance(objective, L1) else None
        self.stiffness: Array | float = 1.0
        if self.sparse is not None:
            known = getattr(self.sparse.transform, "stiffness", None)
            self.stiffness = norm_guess(self.sparse._W) ** 2 if known is None else known()
        self.alpha = self.beta = self.gamma = 1.0
        self.count, self._total = 0, math.inf

    def start(self, x: Array) -> State:
        problem, sparse, zeros = self.problem, self.sparse, np.zeros_like(x)
        misfit = problem.A.forward(x) - self.data
        y, p, slope = np.zeros_like(misfit), zeros[:0], zeros
        if sparse is None:
            slope = x - getattr(problem.objective, "anchor", 0.0)
        else:
            p = np.zeros(problem.size if sparse._W is None else sparse._W.shape[0], x.dtype)
            slope = zeros if sparse.linear is None else sparse.linear
        self._set_beta(x, p)
        stiff = self.beta * float(np.mean(self.stiffness))
        self.alpha = 1 / (self.weight + 15 * float(np.median(self.spectrum)) / stiff)
        state, self._reviewed = State(x, misfit, y, p, zeros, slope), (x, y)
        self._set_metric(state)
        return state

    def step(self, state: State, *, leads: bool = True) -> tuple[State, State]:
        """The relaxed state to go on from, and the plain step's, whose multipliers are valid.

        Only a state that `leads` may change the metric.
        """
        if leads:
            # Ever rarer changes leave the steps free to converge.
            if self.count and self.count % (_REVIEW * (1 + self.count // 200)) == 0:
                self._balance(state)
            self.count += 1
        problem, alpha = self.problem, self.alpha
        modes = cosines(state.slope, self.spectrum.shape) * self._inverse
        move = from_cosines(modes)
        change = problem.A.forward(move)
        if leads and (share := self._checked(modes, change)) < 1:
            move, change = share * move, share * change
        x, misfit = state.x - move, state.misfit - change
        ahead = np.subtract(x, move, out=move)
        y = (state.y + alpha * (misfit - change)) / (1 + alpha * self.weight)
        slope, p, q = problem.A.adjoint(y), state.p, state.q
        if self.sparse is None:
            slope += x - getattr(problem.objective, "anchor", 0.0)
        else:
            p, pulled = self.sparse._ascend(p.copy(), ahead, self.beta)
            slope += pulled if self.sparse.linear is None else pulled + self.sparse.linear
        if not isinstance(problem.C, Whole):
            ahead += q / self.gamma
            q = (ahead - problem.C.project(ahead)) * self.gamma
            slope += q
        stepped = State(x, misfit, y, p, q, slope)
        return State(*map(_relaxed, state, stepped)), stepped

    def _checked(self, modes: Array, change: Array) -> float:
        """The share of a step that is safe. The spectrum is raised if that is not all of it."""
        found, expected = inner(change, change), inner(modes, modes * self.spectrum)
        if found <= expected:
            return 1.0
        excess, whole = self.alpha * (found - expected), inner(modes, modes / self._inverse)
        if excess <= _EXCESS * whole:
            return 1.0
        self.spectrum = self.spectrum * (1.05 * found / expected)
        self._set_inverse()
        return whole / (whole + excess)

    def _balance(self, state: State) -> None:
        """Set α by the moves since the last call, and β by the image."""
        (x, y), self._reviewed = self._reviewed, (state.x, state.y)
        modes = cosines(state.x - x, self.spectrum.shape)
        primal_move, dual_move = math.sqrt(inner(modes, modes * self.spectrum)), norm(state.y - y)
        if primal_move and dual_move:
            self.alpha *= math.sqrt(min(max(dual_move / primal_move / self.alpha, 0.1), 10))
        self._set_beta(state.x, state.p)
        self._set_metric(state)

    def _set_beta(self, x: Array, p: Array) -> None:
        if self.sparse is not None and (total := self.sparse._measure(p, x)[0]):
            self.beta = _DUAL_REACH * p.size / self.sparse.components / total

    def _set_metric(self, state: State) -> None:
        self.alpha = min(self.alpha, ratio(1, self.weight))
        size, push = math.sqrt(np.mean(self.stiffness)), norm(state.q) / math.sqrt(state.x.size)
        if self.sparse is None:
            push = ratio(push, norm(state.x) / math.sqrt(state.x.size) or 1.0)
        # γ slows every mode that A and W hardly see, so it is only as large as C's push asks.
        self.gamma = self.beta * size * ((5e-3 if state.q.any() else 1e-4) * size + push)
        self._set_inverse()

    def _set_inverse(self) -> None:
        self._inverse = 1 / (self.alpha * self.spectrum + (self.beta * self.stiffness + self.gamma))

    def reported(self, state: State, radius: float | None = None) -> Iterate:
        """A plain step as an iterate for the ball of `radius`, or for the one that it reaches."""
        problem, x = self.problem, self.problem.C.project(state.x)
        distance, size = norm(state.misfit), norm(state.y)
        radius = distance if radius is None else radius
        outside = max(distance - radius, 0.0)
        slack = abs(radius * size - inner(state.y, state.misfit)) + abs(inner(state.q, state.x - x))
        if self.sparse is None:
            scale = max(problem.objective.value(x), problem.tol * norm(x) ** 2)
            gap, multipliers = ratio(norm(state.slope) ** 2 / 2 + slack, scale), [state.y]
        else:
            lag, multipliers = norm(state.slope) * norm(x) + slack, [state.y, state.p]
            if not lag > 4 * problem.tol * self._total:  # Otherwise the rest hardly counts.
                self._total, paired = self.sparse._measure(state.p, x)
                lag += self._total - paired
            gap = sparse_gap_from(problem, x, self._total, lag, size * norm(self.data)).relative
        violation = ratio(outside, *problem.yardsticks(x, [self.data])) if outside else 0.0
        return Iterate(x, outside, max(gap, violation), multipliers)

    def steer(self, state: State, radius: float) -> None:
        """Change λ by a cautious Newton step towards a misfit of `radius`."""
        if not (distance := norm(state.misfit)):
            return
        pull = cosines(self.problem.A.adjoint(state.misfit / distance), self.spectrum.shape)
        metric = self.spectrum + self.weight * (self.beta * self.stiffness + self.gamma)
        response = inner(pull, pull / metric)  # about d log(misfit) / d log(λ)
        self.weight *= math.exp(min(max(ratio(math.log(radius / distance), 3 * response), -1), 1))
        self._set_metric(state)


def _relaxed(old: Array, new: Array) -> Array:
    if new is old:
        return old
    ahead = new - old
    ahead *= _RELAXATION
    ahead += old
    return ahead


def applies(problem: Problem, rough: Iterate) -> bool:
    return isinstance(problem.objective, L1) and problem.is_image and not rough.separating


def iterate(problem: Problem, rough: Iterate) -> Iterator[Iterate]:
    """From a `rough` answer, until the steps stop gaining.

    They do so if the ball is out of reach, which is for another method to prove.
    """
    radius = getattr(problem.blocks[0].S, "radius", 0.0)
    # The most likely λ, if the radius were the noise and a third of the samples were fitted.
    weight = radius**2 / (3 * problem.objective.value(rough.x) or 1.0)
    steps, gain = Splitting(problem, probed_spectrum(problem), weight), StallDetector(0.9, 300)
    state = steps.start(rough.x)
    while not gain.has_stalled:
        state, stepped = steps.step(state)
        yield (report := steps.reported(stepped, radius))
        gain.note(report.error)
        if radius and steps.count % _REVIEW == 0:
            steps.steer(stepped, radius)
