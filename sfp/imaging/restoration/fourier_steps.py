"""The pilot of a blurred picture: primal-dual steps in the blur's own Fourier basis.

On the blur's periodic grid, M = α|H|² + βWᴴW + γ is diagonal, so each step is an exact solve with
it. With multipliers y for the data, p for the prior's transform W and q for the bounds,

    x⁺ = x − M⁻¹(Aᴴy + Wᴴp + q),

and each multiplier then takes its proximal step at 2x⁺ − x, of length α, β or γ. This is ADMM with
unknown borders (Almeida and Figueiredo 2013), in the form of `sfp.auto.first_order.circulant`.

The picture settles within a few dozen steps. Its surroundings are barely seen and would take
hundreds, so the proof takes them as they then stand. It waits for the Lagrangian's slope to
vanish everywhere else, which steps that move only the multipliers bring about sooner.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sfp.auto.first_order.denoisers import norm_guess
from sfp.base import Array, inner, norm
from sfp.base.compiling import loop
from sfp.imaging.engine.solve import pinned
from sfp.imaging.noise.model import Weighting
from sfp.imaging.noise.periodogram import waves
from sfp.imaging.restoration.blur import Blur
from sfp.problem import L1, Iterate, Problem, ratio
from sfp.problem.optimality import descent_within_reach, sparse_gap_from
from sfp.sets import Ball


class _Lengths(NamedTuple):
    """α times the prior's weight λ, β times the mean length of Wx, and γ over the mean of βWᴴW."""

    alpha: float
    beta: float
    gamma: float


class _Gap(NamedTuple):
    """The parts of the relative gap. The last three are the slack of y, p and q."""

    slope: float
    data: float
    prior: float
    bounds: float


# All these were tuned for the fewest steps on simulated pictures.
_RELAXATION = 1.9
_REVIEW = 4  # steps between changes of the lengths
_FEWEST_REVIEWS, _MOST_REVIEWS = 6, 60
_FIRST_PULL = 6.0  # 1/λ = ‖y‖ / radius, in units of ‖Wx‖₁ / radius², until y has grown
# A large α finds λ soon, and a small one lets the borders move.
_FIRST, _LEAST = _Lengths(8.0, 0.1, 5e-4), _Lengths(0.05, 0.02, 5e-4)
_BALANCE = _Lengths(10.0, 8.0, 100.0)  # the slope's part of the gap, over each slack
_BOLDNESS = _Lengths(0.3, 0.3, 0.6)  # the power to which each length follows that ratio
# The borders have settled when a review moves the picture by this much of the noise. They count
# for less in a tile, by its share of the picture.
_STILL = 0.08
_SLOPE = 4.0  # in tolerances: how much of the slope's part is left to the multipliers' own steps
_PROOF, _PROOF_STEPS = _Lengths(0.2, 0.1, 5e-4), 16
_FLAT = 1e-5  # the mean length of Wx below which a picture is blank, but for rounding
_LOST = 100.0  # times the least gap so far, at which the steps are given up
_FAR = 1e3  # the error of a point that has not been measured


@dataclass(frozen=True, eq=False)
class FourierSteps:
    """For an L1 goal and a ball, where A is the `blur` and then the `weighting`.

    `bounds` have an entry for each plane, and take the place of C. `surroundings` marks the
    entries of x that the proof is to take as they stand. `share` is the tile's part of the picture.
    """

    blur: Blur
    weighting: Weighting
    bounds: tuple[Array, Array]
    surroundings: Array
    share: float = 1.0

    def iterate(self, problem: Problem, x: Array) -> Iterator[Iterate]:
        steps, due = _Steps(self, problem, x), _SLOPE * problem.tol
        if not steps.total > _FLAT * x.size:
            return
        shown, is_shown = Iterate(x, 0.0, _FAR, is_provisional=True), ~self.surroundings
        for review in range(1, _MOST_REVIEWS + 1):
            for _ in range(_REVIEW - 1):
                steps.step(_RELAXATION)
                yield shown
            steps.step(1.0)  # which leaves valid multipliers
            x, gap = steps.measured()
            if not sum(gap) < _LOST * shown.error:
                yield shown
                return
            moved = norm((x - shown.x) * is_shown) * self.share / steps.radius
            error, outside = min(shown.error, sum(gap)), max(norm(steps.misfit) - steps.radius, 0)
            yield (shown := Iterate(x, outside, error, is_provisional=True))
            is_near = gap.slope < due and sum(gap[1:]) < 0.8 * problem.tol
            if is_near and moved < _STILL and review >= _FEWEST_REVIEWS:
                yield from steps.proof(x)
                due = 0.7 * gap.slope
            steps.balance(gap)
        yield Iterate(x, outside, error, [steps.y, steps.p], is_provisional=True)


class _Steps:
    def __init__(self, pilot: FourierSteps, problem: Problem, x: Array) -> None:
        goal, ball = problem.objective, problem.blocks[0].S
        assert isinstance(goal, L1) and goal._W is not None and isinstance(ball, Ball)
        self.pilot, self.problem, self.goal = pilot, problem, goal
        self.data, self.radius = ball.center.ravel(), ball.radius
        known = getattr(goal.transform, "stiffness", None)
        self.stiffness = norm_guess(goal._W) ** 2 if known is None else self._on_grid(known())
        self.gain = abs(pilot.blur.response) ** 2
        if pilot.weighting.filter is not None:
            # Its square would hold away from the borders, but lets the steps diverge at them.
            self.gain *= self._on_grid(pilot.weighting.filter.max(axis=0))
        self.x, self.misfit = x.copy(), problem.A.forward(x) - self.data
        self.p = np.zeros(goal._W.shape[0], np.float32)
        self.total = self.scale = max(goal._measure(self.p, x)[0], _FLAT * x.size)
        self.pull = _FIRST_PULL * self.total / self.radius**2
        self.y, self.q = self.misfit * self.pull, np.zeros_like(x)
        self.slope = pilot.blur.modes_pulled(pilot.weighting.adjoint(self.y))  # by its modes
        # γ slows the modes that A and W hardly see, so it is only as large as the bounds ask.
        lower, upper = pilot.bounds
        held = float(
            np.mean((x.reshape(problem.shape) <= lower) | (x.reshape(problem.shape) >= upper))
        )
        self.least = _LEAST._replace(gamma=_LEAST.gamma + held)
        self.lengths = _FIRST._replace(gamma=self.least.gamma)
        self._set_metric(self.lengths)

    def _on_grid(self, by_cosine: Array) -> Array:
        """A factor for each cosine, at the Fourier grid's frequencies."""
        sides = zip(waves(self.pilot.blur.grid), by_cosine.shape, strict=True)
        nearest = (np.minimum(np.ceil(2 * side * abs(wave)), side - 1) for wave, side in sides)
        return by_cosine[np.ix_(*(at.astype(int) for at in nearest))]

    def _set_metric(self, lengths: _Lengths) -> None:
        heaviest = float(np.max(getattr(self.goal.transform, "gains", 1)))
        self.alpha = lengths.alpha * self.pull
        self.beta = lengths.beta * self.x.size / self.total / heaviest
        self.gamma = lengths.gamma * self.beta * float(np.mean(self.stiffness))
        self.inverse = 1 / (self.alpha * self.gain + (self.beta * self.stiffness + self.gamma))

    def _clipped(self, x: Array) -> Array:
        lower, upper = self.pilot.bounds
        planes = np.maximum(x.reshape(self.problem.shape), lower)
        return np.minimum(planes, upper, out=planes).ravel()

    def _move(self, slope: Array) -> tuple[Array, Array]:
        """M⁻¹ times a slope, whose modes are used up; and A times that."""
        self.problem.A.applications += 1
        blur, slope = self.pilot.blur, np.multiply(slope, self.inverse, out=slope)
        change = self.pilot.weighting.forward(blur.picture_of(slope))
        return blur.scene_of(slope), change

    def step(self, relaxation: float) -> None:
        blur, (move, change) = self.pilot.blur, self._move(self.slope)
        rho = np.float32(relaxation)
        _extrapolate(self.x, move, rho)
        _extrapolate(self.misfit, change, rho)
        change *= self.alpha
        change += self.y
        change *= relaxation * max(1 - ratio(self.alpha * self.radius, norm(change)), 0.0)
        self.y *= 1 - relaxation
        self.y += change
        self.p, pulled = self.goal._ascend(self.p, move, self.beta, relaxation)
        planes = (each.reshape(blur.dims[0], -1) for each in (move, self.q, pulled))
        for *vectors, lower, upper in zip(*planes, *map(np.ravel, self.pilot.bounds), strict=True):
            _push_back(*vectors, lower, upper, np.float32(self.gamma), rho)
        self.problem.A.applications += 1
        self.slope = blur.modes_pulled(self.pilot.weighting.adjoint(self.y))
        self.slope += blur.modes_of(pulled)

    def measured(self) -> tuple[Array, _Gap]:
        """x within its bounds, and its gap."""
        problem, x, size = self.problem, self._clipped(self.x), norm(self.y)
        total, paired = self.goal._measure(self.p, x)
        self.total = max(total, _FLAT * x.size)
        self.scale = sparse_gap_from(problem, x, total, 0.0, size * norm(self.data)).scale or 1.0
        slope = self.pilot.blur.scene_of(self.slope.copy())
        slope[self.pilot.surroundings] = 0
        paid, cut = inner(self.y, self.misfit), abs(inner(self.q, self.x - x))
        parts = norm(slope) * norm(x), abs(self.radius * size - paid), total - paired, cut
        return x, _Gap(*(part / self.scale for part in parts))

    def balance(self, gap: _Gap) -> None:
        """Longer steps for a multiplier close its own slack sooner, and the slope later."""
        self.pull = max(norm(self.y) / self.radius, self.pull / 3)
        changes = np.clip(np.multiply(_BALANCE, gap[1:]) / (gap.slope or 1.0), 0.25, 4)
        lengths = np.maximum(self.lengths * changes**_BOLDNESS, self.least)
        self.lengths = _Lengths(*lengths.tolist())
        self._set_metric(self.lengths)

    def proof(self, x: Array) -> Iterator[Iterate]:
        """Accelerated projected gradient steps on the slope's length in the metric M⁻¹."""
        problem, goal, y, p = self.problem, self.goal, self.y.copy(), self.p.copy()
        problem = problem.within(self.radius, pinned(problem.C, self.pilot.surroundings, x))
        misfit, length, pulled = problem.A.forward(x) - self.data, norm(x), goal._adjoint(p)
        self._set_metric(_PROOF)
        earlier: tuple[Array, ...] = ()
        lowest = math.inf
        for k in range(_PROOF_STEPS):
            slope = problem.A.adjoint(y) + pulled
            slope[self.pilot.surroundings] = 0
            if k % 2 == 0 and k:
                total, paired = goal._measure(p, x)
                lag = total - paired + abs(self.radius * norm(y) - inner(y, misfit))
                error = (lag + descent_within_reach(problem, x, slope)) / self.scale
                # The steps are given up if, at two thirds of this rate, they would not get there.
                if error * (error / lowest) ** ((_PROOF_STEPS - k) / 3) > problem.tol < error:
                    return
                lowest = error
                yield Iterate(x, max(norm(misfit) - self.radius, 0.0), error, [y, p])
            # What pushes against a bound is taken up by that bound's own multiplier.
            reach = 1e-2 * ratio(length, norm(slope)) if norm(slope) and length else 1.0
            slope = (x - self._clipped(x - reach * slope)) * (1 / reach)
            now: tuple[Array, ...] = y, p, slope
            y, p, slope = (
                _ahead(new, old, k / (k + 3)) for new, old in zip(now, earlier or now, strict=True)
            )
            move, change = self._move(self.pilot.blur.modes_of(slope))
            y -= self.alpha * change
            (p, pulled), earlier = goal._ascend(p, -move, self.beta), now


def _ahead(new: Array, old: Array, momentum: float) -> Array:
    ahead = new - old
    ahead *= momentum
    ahead += new
    return ahead


@loop
def _extrapolate(x: Array, move: Array, relaxation: float) -> None:
    """Take the relaxed move off x, and put 2x⁺ − x in its place."""
    for i in range(x.size):
        x[i], move[i] = x[i] - relaxation * move[i], x[i] - move[i] - move[i]


@loop
def _push_back(
    ahead: Array, q: Array, pulled: Array, low: float, high: float, gamma: float, relaxation: float
) -> None:
    """The relaxed step of q, which is then added to `pulled`."""
    for i in range(q.size):
        free = ahead[i] + q[i] / gamma
        q[i] += relaxation * (gamma * (free - min(max(free, low), high)) - q[i])
        pulled[i] += q[i]
