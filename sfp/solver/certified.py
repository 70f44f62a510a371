"""The judge of methods that bring multipliers. It believes nothing that it has not recomputed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from sfp.auto.newton.cost import least_seconds
from sfp.auto.newton.proof import explicit_gap, explicit_separation
from sfp.auto.newton.translation import has_explicit_constraints, is_translatable
from sfp.base import Array, inner, norm
from sfp.problem import L1, Iterate, Problem, optimality, ratio
from sfp.problem.violation import Constraints, Standing
from sfp.solver.loop import Verdict
from sfp.solver.result import Status
from sfp.solver.rounding import Scales, scales_of


class CertifiedJudge:
    keeps_last = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.tol = problem.tol
        self.constraints = Constraints(problem)

    @property
    def applications(self) -> int:
        return self.problem.A.applications

    @cached_property
    def _scales(self) -> Scales | None:
        """Only rows, and not balls, can have terms that vanish."""
        scales = scales_of(self.problem)
        return None if scales is None or scales.program.balls else scales

    def watch(self, yielded: Iterate) -> Iterate:
        return yielded

    def verdict(self, iterate: Iterate) -> Verdict:
        standing = self.constraints.settled(iterate.x)
        is_claim = iterate.error <= self.tol and not iterate.separating
        if is_claim and standing.violation > self.tol and self._scales is not None:
            violation = self._scales.violation(standing.x)
            standing = standing._replace(violation=min(standing.violation, violation))
        return replace(self._verdict_on(standing, iterate), x=standing.x)

    def _verdict_on(self, point: Standing, iterate: Iterate) -> Verdict:
        problem, (x, images, residual, violated) = self.problem, point
        standing = f"The constraints hold to {violated:.1e} (relative)"
        if iterate.separating:
            proof = self._separation(x, iterate.separating, images)
            if proof is not None and (violated > self.tol or math.isinf(proof.radius)):
                return self._inconsistent(iterate, proof, residual)
            if violated > self.tol:
                return Verdict(None, "There may be no solution, but that is not proved.", residual)
        if not iterate.multipliers:
            return Verdict(None, f"{standing}.", residual)
        gap, multipliers = self._gap(x, images, iterate.multipliers)
        if violated <= self.tol and self._needs_entrywise_gap(x, images, multipliers, gap):
            gap, multipliers = explicit_gap(problem, x, iterate.multipliers), [*iterate.multipliers]
        multipliers = [y.astype(problem.dtype, copy=False) for y in multipliers]
        solved = violated <= self.tol and gap.relative <= self.tol
        return Verdict(
            Status.SOLVED if solved else None,
            f"{standing} and the objective is within {gap.relative:.1e} of its lower bound.",
            residual,
            abs(gap.value),
            problem.data_multiplier(multipliers),
            tuple(multipliers),
        )

    def _gap(
        self, x: Array, images: list[Array], multipliers: Sequence[Array]
    ) -> tuple[optimality.Gap, list[Array]]:
        problem, objective = self.problem, self.problem.objective
        pairs = zip(multipliers, problem.gains, strict=False)
        size = math.hypot(*(norm(y) * gain for y, gain in pairs))
        if not isinstance(objective, L1):
            normals, contacts = optimality.exposed(problem, images, multipliers, 100.0)
            return optimality.nearest_gap(problem, x, images, contacts, normals), normals
        reach = 1e3 * ratio(norm(x), size) if size and x.any() else 1.0
        normals, contacts = optimality.exposed(problem, images, multipliers, reach)
        normals.append(objective._nearest_dual(multipliers[-1]))
        gradient = problem.pull_back(normals) + objective._adjoint(normals[-1])
        if objective.linear is not None:
            gradient = gradient + objective.linear
        descent = optimality.descent_within_reach(problem, x, gradient)
        images = [*images, objective._forward(x)]
        return optimality.sparse_gap(problem, x, images, contacts, normals, descent), normals

    def _needs_entrywise_gap(
        self, x: Array, images: list[Array], multipliers: list[Array], gap: optimality.Gap
    ) -> bool:
        """With rows in unlike units, norms can spoil a good proof or excuse a bad one."""
        if not is_translatable(self.problem):
            return False
        if not gap.relative <= self.tol:
            return math.isfinite(least_seconds(self.problem.A.matrix))
        pairs = list(zip(multipliers, images, strict=False))
        by_norms = sum(norm(y) * norm(v) for y, v in pairs)
        by_entries = sum(inner(abs(y), abs(v)) for y, v in pairs)
        is_excused = abs(gap.value) > self.tol * abs(self.problem.objective.value(x))
        return is_excused and by_norms > 100 * by_entries

    def _separation(
        self, x: Array, candidate: Sequence[Array], images: list[Array]
    ) -> optimality.Separation | None:
        if has_explicit_constraints(self.problem):
            return explicit_separation(self.problem, x, candidate)
        return optimality.separation(self.problem, x, images, candidate)

    def _inconsistent(
        self, iterate: Iterate, proof: optimality.Separation, residual: float
    ) -> Verdict:
        near = "" if math.isinf(proof.radius) else f" within {proof.radius:.1e} of x"
        rough = "" if iterate.error <= self.tol else f" (to about {iterate.error:.0e})"
        rough = rough if iterate.error < 1 else " found so far"
        return Verdict(
            Status.INCONSISTENT,
            f"No point{near} meets all the constraints; dual holds the separating vector. "
            f"x is the closest fit{rough}, and Ax is {residual:.6g} from Q. "
            "Widen the bounds or the data tolerance.",
            residual,
            dual=self.problem.data_multiplier(proof.normals),
            multipliers=tuple(proof.normals),
        )
