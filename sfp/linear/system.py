"""A constrained linear system whose rows and variables have names."""

import bisect
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sfp.base import Array, InputError, norm
from sfp.linear.least_squares.api import least_squares
from sfp.linear.ranges import polyhedral, ranges_about
from sfp.problem import L1, Nearest
from sfp.sets import Ball, Box, ConvexSet, Hyperplane, Point, Preimage
from sfp.solver.api import solve
from sfp.solver.loop import Limits
from sfp.solver.result import Result, Status


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearSystem:
    """lower ≤ x ≤ upper, Σx = total, row_lower ≤ Ax ≤ row_upper and ‖Ax − rhs‖ ≤ within.

    A missing bound is infinite. `total` and `rhs` are `None` if they do not apply. Only
    `least_squares` takes `weights`, or an `rhs` with several columns, which have `rhs_names`.
    The rows of `constraints` limit x as its bounds do: they hold in a closest fit too.
    """

    matrix: Any
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    rhs: Array | None = None
    within: float = 0.0
    total: float | None = None
    nearest: Array | None = None
    column_names: tuple[str, ...] | None = None
    row_names: tuple[str, ...] | None = None
    weights: Array | None = None
    rhs_names: tuple[str, ...] | None = None
    constraints: "LinearSystem | None" = None

    def solve(self, objective: Literal["min-norm", "l1"] = "min-norm", **options: Any) -> Result:
        """The solution nearest to `nearest`, or to 0, in the ℓ2 or the ℓ1 norm.

        `options` are those of `sfp.solve`.
        """
        self._check(objective)
        if self.weights is not None or self.rhs_names:
            raise InputError("Weights and several right-hand sides need --least-squares. Add it.")
        if objective == "min-norm":
            goal = Nearest() if self.nearest is None else Nearest(self.nearest)
            return self._solve(objective=goal, **options)
        if self.nearest is None:
            return self._solve(objective=L1(), **options)
        result = self._centred_on(self.nearest)._solve(objective=L1(), **options)
        x = result.x + self.nearest
        return replace(result, x=x if np.iscomplexobj(x) else x.clip(self.lower, self.upper))

    def least_squares(
        self, objective: Literal["min-norm", "l1"] = "min-norm", **options: Any
    ) -> Result:
        """The best fit to `rhs` within the bounds and the sum, by `sfp.least_squares`."""
        self._check(objective)
        if self.rhs is None or self.within or _box(self.row_lower, self.row_upper):
            raise InputError(
                "Least squares fits Ax to b, so it needs b, and takes no model, --within or row "
                "bounds. Leave them out, or leave out --least-squares."
            )
        if objective == "l1" and self.nearest is not None:
            raise InputError("With least squares, give either --objective l1 or --nearest.")
        goal = L1() if objective == "l1" else Nearest(0 if self.nearest is None else self.nearest)
        C = self._domain()
        return least_squares(
            self.matrix, self.rhs, C, weights=self.weights, objective=goal, **options
        )

    def ranges(self, result: Result, *, progress: bool = False) -> tuple[Array, Array]:
        """The range of each variable over all solutions, or all best fits, as `result` is one."""
        self.check_for_ranges()
        A, Q = self.matrix, self._target()
        if result.binding is not None:
            A = A if self.weights is None else A[np.flatnonzero(self.weights)]
            Q = Point(A @ result.x)
        return ranges_about(polyhedral(A, self._domain(), Q), result, progress=progress)

    def check_for_ranges(self) -> None:
        if self.within or self.rhs_names or self._is_complex():
            raise InputError(
                "Ranges need real numbers and one right-hand side, and take no --within. For "
                "noisy data give --row-lower and --row-upper."
            )

    def _domain(self) -> ConvexSet | None:
        """All that limits x: its bounds, its sum and the further constraints."""
        box = _box(self.lower, self.upper)
        C = box if self.total is None else self._plane(box, self.total) & box
        if (rows := self.constraints) is None or not rows.row_lower.size:
            return C
        return Preimage(rows.matrix, Box(rows.row_lower, rows.row_upper)) & C

    def row_name(self, row: int) -> str:
        return (self.row_names and self.row_names[row]) or f"row {row + 1}"

    def column_name(self, column: int) -> str:
        return (self.column_names and self.column_names[column]) or f"x{column + 1}"

    def _check(self, objective: str) -> None:
        if objective not in ("min-norm", "l1"):
            raise InputError(f"objective is {objective!r}. Give 'min-norm' or 'l1'.")
        for lower, upper, name in (
            (self.lower, self.upper, self.column_name),
            (self.row_lower, self.row_upper, self.row_name),
        ):
            crossed = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
            if crossed.size:
                at = crossed[0]
                others = f", and so do {crossed.size - 1} more" if crossed.size > 1 else ""
                raise InputError(
                    f"{name(at)!r} has bounds that no number meets, from {lower[at]:.12g} to "
                    f"{upper[at]:.12g}{others}. Swap or widen them."
                )
        if self.constraints is not None:
            self.constraints._check(objective)
        if self._is_complex() and _box(self.row_lower, self.row_upper):
            raise InputError("Complex rows have no order, so they cannot be bounded. Give b.")

    def _is_complex(self) -> bool:
        parts = (self.matrix, self.rhs, self.nearest)
        return any(np.iscomplexobj(part) for part in parts if part is not None)

    def _centred_on(self, point: Array) -> "LinearSystem":
        if np.iscomplexobj(point) and _box(self.lower, self.upper):
            raise InputError("Bounds make x real, so the point to be near must be real too.")
        image = self.matrix @ point
        return replace(
            self,
            lower=self.lower - point.real,
            upper=self.upper - point.real,
            row_lower=self.row_lower - image.real,
            row_upper=self.row_upper - image.real,
            rhs=None if self.rhs is None else self.rhs - image,
            total=None if self.total is None else self.total - point.sum(),
            constraints=self.constraints and self.constraints._centred_on(point),
        )

    def _solve(self, **options: Any) -> Result:
        box, Q = _box(self.lower, self.upper), self._target()
        if self.total is None:
            return solve(self.matrix, self._domain(), Q, **options)
        plane = self._plane(box, self.total)
        for corner, side in ((self.lower, 1), (self.upper, -1)):
            if box and side * (corner.sum() - self.total) > 1e-9 * abs(corner).sum():
                return self._out_of_reach(corner, Q)
        if self.constraints is not None:
            return solve(self.matrix, self._domain(), Q, **options)
        whole = _BoundedSum(box, self.total)
        if options.get("method", "auto") != "auto":
            return solve(self.matrix, whole, Q, **options)
        return _keeping_the_sum(self.matrix, box & plane if box else plane, whole, Q, options)

    def _plane(self, box: Box | None, total: float) -> ConvexSet:
        ones = np.ones(self.lower.size)
        is_real = box or not self._is_complex()
        return Hyperplane(ones, total) if is_real else Preimage(ones[None], Point(total))

    def _out_of_reach(self, corner: Array, Q: ConvexSet | None) -> Result:
        """The verdict when the bounds alone rule out the sum. `corner` comes closest to it."""
        return replace(
            solve(self.matrix, Point(corner), Q, max_iter=0),
            status=Status.INCONSISTENT,
            message=f"Within its bounds, x comes no closer to the sum {self.total:.12g} than "
            f"{corner.sum():.12g}. Widen the bounds or change the sum.",
            gap=math.nan,
            dual=None,
            multipliers=(),
        )

    def _target(self) -> ConvexSet | None:
        box = _box(self.row_lower, self.row_upper)
        if self.rhs is None:
            return box
        near = Ball(self.rhs, self.within) if self.within else Point(self.rhs)
        return near & box if box else near


def _box(lower: Array, upper: Array) -> Box | None:
    """No box without a bound, because a box also makes its entries real."""
    return Box(lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None


def _keeping_the_sum(
    A: Any, pieces: ConvexSet, whole: ConvexSet, Q: ConvexSet | None, options: dict[str, Any]
) -> Result:
    """Solve in pieces, which is fast; but a closest point must not give way on the sum."""
    deadline = Limits.given(None, options.get("time_limit")).deadline
    first = solve(A, pieces, Q, **options)
    if first.status != Status.INCONSISTENT or whole.distance(first.x) <= 1e-12 * norm(first.x):
        return first
    second = solve(A, whole, Q, **options | {"x0": first.x, "time_limit": deadline.left})
    return replace(
        second if second.status == Status.INCONSISTENT else first,
        iterations=first.iterations + second.iterations,
        applications=first.applications + second.applications,
    )


class _BoundedSum(ConvexSet):
    """The points of a box, or of the whole space, whose entries add up to `total`."""

    def __init__(self, box: Box | None, total: float) -> None:
        self.box = box
        self.total = total

    def _project(self, x: Array) -> Array:
        box = self.box
        if box is None:
            return x - (x.sum() - self.total) / x.size
        # The sum of box.project(x − t) falls with t, and is linear between these kinks.
        x = x.real
        kinks = np.concatenate([x - box.lower, x - box.upper])
        kinks = np.sort(kinks[np.isfinite(kinks)])
        after = bisect.bisect(kinks, -self.total, key=lambda t: -box._project(x - t).sum())
        low = kinks[after - 1] if after else -np.inf
        high = kinks[after] if after < kinks.size else np.inf
        free = (x - box.upper <= low) & (x - box.lower >= high)
        point = box._project(x - (low if after else high))
        point[free] -= (point.sum() - self.total) / max(free.sum(), 1)
        return box._project(point)

    def _diameter(self, size: int) -> float:
        if self.box is None:
            return math.inf
        room = min(self.total - self.box.lower.sum(), self.box.upper.sum() - self.total)
        return min(2 * max(room, 0), self.box._diameter(size))
