"""The steps of `InteriorPath` for programs without balls, each in one compiled call."""

from functools import cached_property
from typing import Any

import numpy as np

from sfp.auto.newton.compiled import Arrays, loop, piece
from sfp.auto.newton.compiled.saddle import CompiledSaddle, refine
from sfp.auto.newton.compiled.supernodal import SupernodalLDL
from sfp.auto.newton.interior import ROUNDS, TO_BOUNDARY, InteriorPath, Step
from sfp.auto.newton.saddle import ROUGH
from sfp.base import Array


class CompiledPath(InteriorPath):
    """The point is moved in place. Any factorisation but the supernodal one gets NumPy's steps."""

    @cached_property
    def _arrays(self) -> tuple[Any, ...]:
        """The program, its bounds, the point, its residuals and room to work in."""
        program, cones, self.y = self.program, self.cones, self.y.copy()
        point, size = (self.v, self.y, self.slack, self.z), self.v.size
        return (
            program.K.pattern,
            program.K.entries.data,
            (program.weights, program.anchor, program.cost, program.softness, self._movable),
            (cones.at.astype(np.uint32), cones.sign, cones.offset),
            point,
            (self._unbalanced, self._unmet, self._outside),
            (np.empty(size), np.empty(self.y.size), np.empty(self.z.size)),
            np.empty((3, size)),
            *(tuple(map(np.empty_like, point)) for _ in range(2)),
        )

    def advance(self) -> None:
        saddle, ldl = self.saddle, self.saddle.kernel
        if not (isinstance(saddle, CompiledSaddle) and isinstance(ldl, SupernodalLDL)):
            return super().advance()
        _, _, terms, bounds, point, _, (freedom, give, _), _, _, step = self._arrays
        _freedoms(terms, bounds[0], point, self._damping(), freedom, give)
        saddle.factor(freedom[: self.program.columns], give)
        factor = ldl.shape, ldl.numbers, saddle.proximal_system()
        self.tau_change, self.kappa, self.held_back, products = _advance(
            *self._arrays, *factor, self.gap, self.kappa
        )
        self.gap, self.size, self.leftover = _measure(*self._arrays[:6])
        self.tau, self._last = self.tau * self.tau_change, Step(*step)
        self.program.K.counter.applications += products + 2


@loop
def _advance(
    pattern: Arrays,
    entries: Array,
    terms: Arrays,
    bounds: Arrays,
    point: Arrays,
    left: Arrays,
    room: Arrays,
    solutions: Array,
    mend: Arrays,
    step: Arrays,
    shape: Arrays,
    numbers: Arrays,
    system: Arrays,
    gap: float,
    kappa: float,
) -> tuple[float, float, bool, int]:
    """Three solves: the step that mends the residuals, the predictor and the corrector.

    Returns the change of τ, the new κ, whether the step was held back, and the count of products.
    """
    (_, y, slack, z), (freedom, g, target), n = point, room, terms[0].size
    total, share, kappa_target, rounds, products = gap + kappa, 1.0, -kappa, ROUNDS, 0
    mending_work = d_kappa = d_tau = crowding = 0.0
    held_back = False
    for solve in range(3):
        found, mending, surplus = step if solve else mend, 0.0 if solve else 1.0, 0.0
        for k in range(z.size):
            aim = step[3][k] if solve == 2 else -z[k]
            target[k], surplus = (
                aim + 2 * share * z[k] if solve else 2 * aim,
                surplus + slack[k] * aim,
            )
        _right_side(bounds, point, left, freedom, target, mending, found[0], g)
        sides, most = (system[0], system[1], system[2], found[0][:n], g), rounds * (solve != 1)
        is_accurate, count = refine(pattern, entries, shape, numbers, sides, ROUGH, most, solutions)
        rounds, products = 0 if is_accurate else rounds, products + count
        work = _complete(bounds, point, left, freedom, target, mending, solutions[0], found)
        if solve == 0:
            mending_work, held_back = work, _undone(system[3], mend[1], y) > total
            continue
        surplus += kappa_target + 2 * share * total + work
        weight = surplus / max(total - mending_work, kappa)
        _add(step, mend, weight)
        d_kappa, d_tau = kappa_target - 2 * (weight - share) * kappa, weight - share
        crowding = max(_crowding(slack, z, step[2], step[3]), -d_kappa / kappa) - d_tau
        if solve == 1:
            centring = (1 - 1 / max(crowding, 1.0)) ** 3
            mu, share = centring * total / (z.size + 1), 1 - centring
            _corrected(slack, z, step[2], step[3], d_tau, mu)
            kappa_target = mu - kappa - (d_kappa + d_tau * kappa) * d_tau
    length = TO_BOUNDARY / max(crowding, TO_BOUNDARY)
    tau_change = 1 + length * d_tau
    _add(point, step, length / tau_change)
    return tau_change, kappa + length / tau_change * d_kappa, held_back, products


@loop
def _measure(
    pattern: Arrays, entries: Array, terms: Arrays, bounds: Arrays, point: Arrays, left: Arrays
) -> tuple[float, float, float]:
    (starts, index), (weights, anchor, cost, softness, movable) = pattern, terms
    (at, sign, offset), (v, y, slack, z), (unbalanced, unmet, outside) = bounds, point, left
    n, gap, size, leftover = weights.size, 0.0, 0.0, 0.0
    for j in range(n):
        away = v[j] - anchor[j]
        unbalanced[j] = weights[j] * away + cost[j]
        size += weights[j] * away * away / 2 + abs(cost[j] * v[j])
    for i in range(y.size):
        image, pull = 0.0, y[i]
        for p in range(starts[i], starts[i + 1]):
            image += entries[p] * v[index[p]]
            unbalanced[index[p]] += entries[p] * pull
        unbalanced[n + i], unmet[i] = -pull, image - v[n + i] - softness[i] * pull
        size += softness[i] * pull * pull / 2
        leftover += abs(unmet[i] * pull)
    for k in range(z.size):
        unbalanced[at[k]] -= sign[k] * z[k]
        outside[k] = slack[k] - sign[k] * v[at[k]] - offset[k]
        gap += slack[k] * z[k]
        leftover += abs(outside[k] * z[k])
    for j in range(v.size):
        unbalanced[j] *= movable[j]
        leftover += abs(unbalanced[j] * v[j])
    return gap, size, leftover


@loop
def _freedoms(
    terms: Arrays, at: Array, point: Arrays, damping: float, freedom: Array, give: Array
) -> None:
    (weights, _, _, softness, movable), (v, _, slack, z) = terms, point
    n, mean = weights.size, 0.0
    for j in range(v.size):
        freedom[j] = weights[j] if j < n else 0.0
        mean += v[j] * v[j] / v.size
    for k in range(z.size):
        freedom[at[k]] += z[k] / slack[k]
    for j in range(v.size):
        least = damping / (v[j] * v[j] + mean + 1)
        freedom[j] = movable[j] / (freedom[j] if freedom[j] > least else least)
    for i in range(give.size):
        give[i] = freedom[n + i] + softness[i]


@piece
def _right_side(
    bounds: Arrays,
    point: Arrays,
    left: Arrays,
    freedom: Array,
    target: Array,
    mending: float,
    force: Array,
    g: Array,
) -> None:
    (at, sign, _), (_, _, slack, z), (unbalanced, unmet, outside) = bounds, point, left
    n = force.size - g.size
    for j in range(force.size):
        force[j] = -mending * unbalanced[j]
    for k in range(z.size):
        force[at[k]] += sign[k] * (
            target[k] + z[k] / slack[k] * outside[k] if mending else target[k]
        )
    for i in range(g.size):
        g[i] = freedom[n + i] * force[n + i] - mending * unmet[i]


@piece
def _complete(
    bounds: Arrays,
    point: Arrays,
    left: Arrays,
    freedom: Array,
    target: Array,
    mending: float,
    solution: Array,
    step: Arrays,
) -> float:
    """Fill in the step, whose dv holds the force, from the solution (dx, dy).

    Returns its work against the residuals.
    """
    (at, sign, _), (_, _, slack, z), (unbalanced, unmet, outside) = bounds, point, left
    (dv, dy, d_slack, dz), n, work = step, solution.size - unmet.size, 0.0
    for j in range(n):
        dv[j] = solution[j]
        work += dv[j] * unbalanced[j]
    for i in range(dy.size):
        dy[i] = solution[n + i]
        dv[n + i] = freedom[n + i] * (dv[n + i] + dy[i])
        work += dv[n + i] * unbalanced[n + i] - dy[i] * unmet[i]
    for k in range(z.size):
        d_slack[k] = sign[k] * dv[at[k]] - mending * outside[k]
    for k in range(z.size):
        dz[k] = target[k] - z[k] / slack[k] * d_slack[k]
        work -= dz[k] * outside[k]
    return work


@piece
def _undone(proximal: Array, dy: Array, y: Array) -> float:
    total = 0.0
    for i in range(y.size):
        total += abs(proximal[i] * dy[i]) * (100 * abs(dy[i]) + abs(y[i]))
    return total


@piece
def _add(sums: Arrays, steps: Arrays, weight: float) -> None:
    for part in range(len(sums)):
        total, step = sums[part], steps[part]
        for k in range(total.size):
            total[k] += weight * step[k]


@piece
def _crowding(slack: Array, z: Array, d_slack: Array, dz: Array) -> float:
    worst = 0.0
    for k in range(z.size):
        first, second = -d_slack[k] / slack[k], -dz[k] / z[k]
        worst = first if first > worst else worst
        worst = second if second > worst else worst
    return worst


@piece
def _corrected(slack: Array, z: Array, d_slack: Array, dz: Array, d_tau: float, mu: float) -> None:
    """Overwrite dz with the corrector's target."""
    for k in range(z.size):
        bend = (d_slack[k] + d_tau * slack[k]) * (dz[k] + d_tau * z[k])
        dz[k] = (mu - bend) / slack[k] - z[k]
