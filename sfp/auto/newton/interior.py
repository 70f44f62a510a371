"""A path through the interior, which leads to the solution or to a proof that there is none."""

from typing import NamedTuple

import numpy as np

from sfp.auto.newton.cones import Cones, Scaling
from sfp.auto.newton.program import Program
from sfp.auto.newton.saddle import Saddle
from sfp.base import Array, norm

TO_BOUNDARY = 0.99
_COLD_MARGIN = 10.0
_COLD_MU = 1e4
_WARM_MARGIN = 1e-2
_WARM_GAP = 1e-2
ROUNDS = 3


class Step(NamedTuple):
    v: Array
    y: Array
    slack: Array
    z: Array


class InteriorPath:
    """Predictor-corrector steps on the homogeneous self-dual embedding of a program.

    The point is kept divided by the embedding's τ, so v = (x, s), y and z are always in the
    program's own units and the column for τ has small right sides, in which nothing cancels.
    If there is no solution, τ tends to 0 and y grows along a separating direction.
    """

    def __init__(
        self, program: Program, saddle: Saddle, start: tuple[Array, Array] | None = None
    ) -> None:
        self.program, self.saddle, self.cones = program, saddle, Cones(program)
        cones = self.cones
        self.y: Array
        x, self.y = start or (program.origin, np.zeros(program.K.shape[0]))
        self.v = np.concatenate([x, program.contact(program.K.forward(x))])
        margin = _COLD_MARGIN if start is None else _WARM_MARGIN
        self.slack = cones.inside(cones.forward(self.v) + cones.offset, margin)
        self.kappa = _COLD_MU
        if start is not None:
            self.kappa = _WARM_GAP * (program.size(x, self.y) or 1.0) / (cones.degree + 1)
        self.z = self.kappa * cones.inverse(self.slack)
        if start is not None:
            self.z[cones.bounds] += np.maximum(cones.forward(self._forces()), 0)[cones.bounds]
        self.tau = self.tau_change = 1.0
        self.held_back = False  # whether the regularization spoiled the last step
        self._movable = (~program.fixed).astype(float)
        self._measure()

    @property
    def x(self) -> Array:
        return self.v[: self.program.columns]

    def _forces(self) -> Array:
        slope = self.program.gradient(self.x) + self.program.K.adjoint(self.y)
        return np.concatenate([slope, -self.y])

    def _measure(self) -> None:
        program, cones, y = self.program, self.cones, self.y
        self._unbalanced = (self._forces() - cones.adjoint(self.z)) * self._movable
        self._unmet = program.K.forward(self.x) - self.v[program.columns :] - program.softness * y
        self._outside = self.slack - cones.forward(self.v) - cones.offset
        self.gap, self.size = float(self.slack @ self.z), program.size(self.x, y)
        leftover = np.abs(self._unbalanced) @ np.abs(self.v) + np.abs(self._unmet) @ np.abs(y)
        self.leftover = float(leftover + np.abs(self._outside) @ np.abs(self.z))

    def rough_error(self) -> float:
        """The relative duality gap that the residuals and the slacks leave."""
        return (self.gap + self.leftover) / (self.size + 1e-300)

    def advance(self) -> None:
        total = self.gap + self.kappa
        mu = total / (self.cones.degree + 1)
        self._factor(self._damping())
        mend = self._solve(-2 * self.z, ROUNDS, mending=True)
        self.held_back = self._undone(mend[0].y) > total
        guess, d_kappa, d_tau, crowding = self._aim(mend, 1.0, -self.z, -self.kappa, rounds=0)
        centring = (1 - 1 / max(crowding, 1.0)) ** 3
        target = self._corrected(guess, d_tau, centring * mu)
        kappa_target = centring * mu - self.kappa - (d_kappa + d_tau * self.kappa) * d_tau
        step, d_kappa, d_tau, crowding = self._aim(mend, 1 - centring, target, kappa_target, ROUNDS)
        length = TO_BOUNDARY / max(crowding, TO_BOUNDARY)
        self.tau_change = 1 + length * d_tau
        self._shift(step, share := length / self.tau_change)
        self.kappa += share * d_kappa
        self.tau *= self.tau_change
        self._last = step
        self._measure()

    def _damping(self) -> float:
        return max(1e-2 * (self.gap + self.kappa) / (self.cones.degree + 1), 1e-9 * self.size)

    def _undone(self, dy: Array) -> float:
        """The part of the gap that the regularization keeps a step from closing."""
        return float(np.abs(self.saddle.shortfall(dy)) @ (100 * np.abs(dy) + np.abs(self.y)))

    def _corrected(self, guess: Step, d_tau: float, mu: float) -> Array:
        """The corrector's target for dz + W⁻²·dslack."""
        bend = self._scaling.curvature(guess.slack + d_tau * self.slack, guess.z + d_tau * self.z)
        return mu * self.cones.inverse(self.slack) - self.z - bend

    def _shift(self, step: Step, share: float) -> None:
        self.v, self.y = self.v + share * step.v, self.y + share * step.y
        self.slack, self.z = self.slack + share * step.slack, self.z + share * step.z

    def sides(self) -> Array:
        """−1 or 1 where the last step shrank a bound's slack faster than its multiplier."""
        bounds = self.cones.bounds
        shrinking = np.zeros_like(self.z)
        shrinking[bounds] = (
            self._last.slack[bounds] / self.slack[bounds] < self._last.z[bounds] / self.z[bounds]
        )
        return -self.cones.adjoint(shrinking)

    def _factor(self, damping: float) -> None:
        program, n = self.program, self.program.columns
        self._scaling = scaling = Scaling(self.cones, self.slack, self.z)
        squares = np.square(self.v)
        stiffness = self.cones.gather(scaling.diagonal)
        stiffness[:n] += program.weights
        # A proximal term, like that of a distant bound, keeps free variables from running off.
        stiffness = np.maximum(stiffness, damping / (squares + squares.sum() / squares.size + 1))
        self._freedom = self._movable / stiffness
        self._normals = []
        for (rows, _, _), (_, axis, root, _) in zip(program.balls, scaling.balls, strict=True):
            normal = np.zeros_like(self.y)
            normal[rows] = axis[1:] * (root / np.sqrt(0.5 + norm(axis[1:]) ** 2))
            self._freedom[n:][rows] = root**2
            self._normals.append(normal)
        self.saddle.factor(self._freedom[:n], self._freedom[n:] + program.softness, self._normals)

    def _solve(self, target: Array, rounds: int, *, mending: bool) -> tuple[Step, float]:
        """The step with dz + W⁻²·dslack = target, and its work against the residuals.

        If `mending` it removes them, and otherwise it leaves them.
        """
        cones, scaling, n = self.cones, self._scaling, self.program.columns
        if mending:
            force = cones.adjoint(target + scaling.push(self._outside)) - self._unbalanced
            g = self._yield(force[n:]) - self._unmet
        else:
            force = cones.adjoint(target)
            g = self._yield(force[n:])
        dx, dy = self.saddle.proximal_step(force[:n], g, rounds)
        dv = np.concatenate([dx, self._yield(force[n:] + dy)])
        d_slack = cones.forward(dv) - self._outside if mending else cones.forward(dv)
        dz = target - scaling.push(d_slack)
        work = dv @ self._unbalanced - dz @ self._outside - dy @ self._unmet
        return Step(dv, dy, d_slack, dz), float(work)

    def _yield(self, force: Array) -> Array:
        """How s moves under a force."""
        move = self._freedom[self.program.columns :] * force
        for normal in self._normals:
            move -= (normal @ force) * normal
        return move

    def _aim(
        self,
        mend: tuple[Step, float],
        share: float,
        target: Array,
        kappa_target: float,
        rounds: int,
    ) -> tuple[Step, float, float, float]:
        """The steps of the point, κ and τ that remove a share of the embedding's residuals.

        Last comes 1 / their longest multiple. The weight of `mend` is found directly, because
        that step is huge if equations conflict.
        """
        total = self.gap + self.kappa
        rest, work = self._solve(target + 2 * share * self.z, rounds, mending=False)
        surplus = float(self.slack.dot(target)) + kappa_target + 2 * share * total + work
        weight = surplus / max(total - mend[1], self.kappa)
        step, crowding = self._blend(rest, mend[0], weight)
        d_kappa, d_tau = kappa_target - 2 * (weight - share) * self.kappa, weight - share
        return step, d_kappa, d_tau, max(crowding, -d_kappa / self.kappa) - d_tau

    def _blend(self, rest: Step, mend: Step, weight: float) -> tuple[Step, float]:
        """rest + weight · mend, and how it crowds the cones."""
        step = Step(*(a + weight * b for a, b in zip(rest, mend, strict=True)))
        crowding = self.cones.crowding
        return step, max(crowding(self.slack, step.slack), crowding(self.z, step.z))
