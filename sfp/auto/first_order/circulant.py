"""Primal-dual steps in a metric that cosines make diagonal, for an image under one data ball.

This is the near-circulant splitting of Ryu, Ko and Won (2020). With multipliers y for the data,
p for the objective's transform W and q for C, a step is

    x⁺ = x − M⁻¹(Aᴴy + Wᴴp + q),    M ≥ αAᴴA + βWᴴW + γ,

and then each multiplier's own proximal step at 2x⁺ − x, of length α, β or γ. AᴴA is found in the
cosine basis by probing, so nothing need be known about A. α and β follow how far their
multipliers move beside x, as the primal weight does in PDLP (Applegate et al. 2021).

The steps minimise ‖Ax − b‖² / 2λ plus the objective. That is the best point of the ball that it
reaches, and λ is steered if the ball is given.
"""

import math
from collections.abc import Iterator
from itertools import count, takewhile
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
# The rest, and the bare numbers in `Splitting`, were tuned on the `TUNING` operators of the
# benchmarks, for the fewest steps.
_RELAXATION = 1.5
_MARGIN = 1.2  # by which the metric first exceeds the probed spectrum
_EXCESS = 0.03  # by which a step's curvature may exceed the metric's, before that is raised
_REVIEW = 6  # steps between changes of α, β and γ
_PRIOR_BALANCE = 0.4  # the weight of p's move, beside y's


def cosines(x: Array, shape: tuple[int, ...]) -> Array:
    return scipy.fft.dctn(x.reshape(shape), axes=_long_axes(shape), norm="ortho")


def from_cosines(modes: Array) -> Array:
    return scipy.fft.idctn(modes, axes=_long_axes(modes.shape), norm="ortho").ravel()


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    """SciPy is slowest on an axis of one entry, where there is nothing to do."""
    return [axis for axis, side in enumerate(shape) if side > 1]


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
        goal, S = problem.objective, problem.blocks[0].S
        assert isinstance(goal, L1)
        assert isinstance(S, Ball | Point)
        self.problem, self.goal, self.weight = problem, goal, weight
        centre = S.center if isinstance(S, Ball) else S.b
        self.data = np.broadcast_to(centre.ravel(), problem.A.shape[0]).astype(problem.dtype)
        # These bound AᴴA and WᴴW, mode by mode.
        self.spectrum, known = _MARGIN * spectrum, getattr(goal.transform, "stiffness", None)
        self.stiffness: Array | float = norm_guess(goal._W) ** 2 if known is None else known()
        self._norm_of_W = math.sqrt(np.mean(self.stiffness)) or 1.0
        self.alpha = self.beta = self.gamma = 1.0
        self._betas, self._total = (1.0, 1.0), math.inf
        self._age, self._next_review = 0, float(_REVIEW)

    def start(self, x: Array, y: Array | None = None, q: Array | None = None) -> State:
        """y and q may be those of a like problem."""
        A, goal = self.problem.A, self.goal
        misfit, q = A.forward(x) - self.data, np.zeros_like(x) if q is None else q
        y, slope = (np.zeros_like(misfit), q) if y is None else (y, q + A.adjoint(y))
        p = np.zeros(x.size if goal._W is None else goal._W.shape[0], x.dtype)
        slope = slope if goal.linear is None else slope + goal.linear
        state, self._reviewed = State(*map(np.copy, (x, misfit, y, p, q, slope))), (x, y, p)
        self._limit_beta(state)
        self.beta = self._betas[1]
        # A typical mode is to be held by W's term more than by A's.
        typical = 4 * float(np.median(self.spectrum)) / (self.beta * self._norm_of_W**2)
        self.alpha = 1 / (self.weight + typical)
        self._set_metric(state)
        return state

    def step(self, state: State) -> State:
        """A plain step, whose multipliers are valid. `state` is moved past it, in place."""
        if self._age >= self._next_review:
            # Frequent changes could pump energy into the swing between x and y.
            self._next_review = 1.25 * self._age + _REVIEW
            self._balance(state)
        self._age += 1
        modes, move, change = self._direction(state)
        if not self._is_safe(modes, change):
            modes, move, change = self._direction(state)
        return self._advance(state, move, change)

    def follow(self, state: State) -> State:
        """The step that was last taken, for another state."""
        return self._advance(state, *self._direction(state)[1:])

    def _direction(self, state: State) -> tuple[Array, Array, Array]:
        modes = cosines(state.slope, self.spectrum.shape) * self._inverse
        move = from_cosines(modes)
        return modes, move, self.problem.A.forward(move)

    def _advance(self, state: State, move: Array, change: Array) -> State:
        A, C, goal, alpha = self.problem.A, self.problem.C, self.goal, self.alpha
        x, misfit, q = state.x - move, state.misfit - change, state.q
        ahead = np.subtract(x, move, out=move)
        y = (state.y + alpha * (misfit - change)) / (1 + alpha * self.weight)
        p, pulled = goal._ascend(state.p.copy(), ahead, self.beta)
        slope = A.adjoint(y) + (pulled if goal.linear is None else pulled + goal.linear)
        if not isinstance(C, Whole):
            ahead += q / self.gamma
            q = (ahead - C.project(ahead)) * self.gamma
            slope += q
        stepped = State(x, misfit, y, p, q, slope)
        for old, new in zip(state, stepped, strict=True):
            if new is not old:
                old *= 1 / _RELAXATION - 1
                old += new
                old *= _RELAXATION
        return stepped

    def _is_safe(self, modes: Array, change: Array) -> bool:
        """Whether the metric bounds A along this move. If not, the spectrum is raised."""
        found, expected = inner(change, change), inner(modes, modes * self.spectrum)
        excess = self.alpha * (found - expected)
        if not excess > 0 or excess <= _EXCESS * inner(modes, modes / self._inverse):
            return True
        self.spectrum = self.spectrum * (1.05 * found / expected)
        self._set_inverse()
        return False

    def _balance(self, state: State) -> None:
        """Set α and β by the moves since the last call."""
        (x, y, p), self._reviewed = self._reviewed, (state.x.copy(), state.y.copy(), state.p.copy())
        modes = cosines(state.x - x, self.spectrum.shape)

        def change(length: float, dual_move: float, metric: Array | float) -> float:
            primal_move = math.sqrt(inner(modes, modes * metric))
            wanted = dual_move / primal_move / length if primal_move and dual_move else 1.0
            return math.sqrt(min(max(wanted, 0.1), 10))

        self.alpha *= change(self.alpha, norm(state.y - y), self.spectrum)
        self.beta *= change(self.beta, _PRIOR_BALANCE * norm(state.p - p), self.stiffness)
        self._set_metric(state)

    def _limit_beta(self, state: State) -> None:
        """β stays between the inverse sizes of x and of Wx, or it would feed on itself."""
        if total := self.goal._measure(state.p, state.x)[0]:
            most = state.x.size / total
            least = 2 * math.sqrt(state.x.size) / (self._norm_of_W * norm(state.x))
            self._betas = min(least, most), most

    def _set_metric(self, state: State) -> None:
        self.alpha = min(self.alpha, ratio(1, self.weight))
        self.beta = min(max(self.beta, self._betas[0]), self._betas[1])
        # γ slows every mode that A and W hardly see, so it is only as large as C's push asks.
        push = norm(state.q) / math.sqrt(state.x.size) / self._norm_of_W
        self.gamma = self.beta * self._norm_of_W**2 * (0.02 + push if push else 1e-4)
        self._set_inverse()

    def _set_inverse(self) -> None:
        self._inverse = 1 / (self.alpha * self.spectrum + (self.beta * self.stiffness + self.gamma))

    def reweigh(self, weight: float, state: State) -> None:
        if self.alpha * self.weight > 0.5:  # α was held down by λ, and not by the balance.
            self.alpha *= self.weight / weight
        if not 2 / 3 < ratio(weight, self.weight) < 3 / 2:
            self._next_review, self._age = min(self._next_review - self._age, _REVIEW), 0
        self.weight = weight
        self._limit_beta(state)
        self._set_metric(state)

    def steer(self, state: State, radius: float) -> None:
        """Change λ by a cautious Newton step towards a misfit of `radius`."""
        if not (distance := norm(state.misfit)):
            return
        pull = cosines(self.problem.A.adjoint(state.misfit / distance), self.spectrum.shape)
        metric = self.spectrum + self.weight * (self.beta * self.stiffness + self.gamma)
        response = inner(pull, pull / metric)  # about d log(misfit) / d log(λ)
        change = math.log(radius / distance) / (3 * response) if response else 0.0
        self.reweigh(self.weight * math.exp(min(max(change, -1), 1)), state)

    def reported(self, state: State, radius: float | None = None) -> Iterate:
        """A plain step as an iterate for the ball of `radius`, or for the one that it reaches."""
        problem, x = self.problem, self.problem.C.project(state.x)
        distance, size = norm(state.misfit), norm(state.y)
        radius = distance if radius is None else radius
        lag = norm(state.slope) * norm(x) + abs(inner(state.q, state.x - x))
        lag += abs(radius * size - inner(state.y, state.misfit))
        if not lag > 4 * problem.tol * self._total:  # Otherwise the rest hardly counts.
            self._total, paired = self.goal._measure(state.p, x)
            lag += self._total - paired
        gap = sparse_gap_from(problem, x, self._total, lag, size * norm(self.data)).relative
        outside = max(distance - radius, 0.0)
        violation = ratio(outside, *problem.yardsticks(x, [self.data])) if outside else 0.0
        return Iterate(x, outside, max(gap, violation), [state.y, state.p])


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
    for k in takewhile(lambda _: not gain.has_stalled, count(1)):
        stepped = steps.step(state)
        yield (report := steps.reported(stepped, radius))
        gain.note(report.error)
        if radius and k % (2 * _REVIEW) == 0:
            steps.steer(stepped, radius)
