"""The entry point for split feasibility problems."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfp.auto.choice import Auto
from sfp.base import Array, InputError, numeric, real_number
from sfp.base.labels import in_order
from sfp.base.operators import empty_shape
from sfp.base.threads import serial_blas
from sfp.methods.stop_rules import StopRule, as_stop_rule
from sfp.problem import L1, Method, Objective, Problem, fitted_vector
from sfp.sets import Point
from sfp.sets.shorthands import from_bounds, from_data
from sfp.solver.certified import CertifiedJudge
from sfp.solver.empty import padded, trimmed
from sfp.solver.loop import Limits, State, run
from sfp.solver.result import Result, Status
from sfp.solver.rounding import despite_rounding
from sfp.solver.schemes import run_scheme


class _Default(float):
    """A default tolerance, told apart from the same number passed by the caller."""


DEFAULT_TOL = _Default(1e-6)
TO_LEAST_SQUARES = (
    "There are more equations than unknowns: for the best fit to noisy data, use "
    "sfp.least_squares(A, b, C), or sfp solve --least-squares."
)


def checked_tol(tol: float | None) -> float | None:
    """The caller's tolerance, or None where the precision is to decide."""
    if tol is None or tol is DEFAULT_TOL:
        return None
    value = real_number(tol, "tol")
    if not 0 <= value < 1:
        raise InputError(
            f"tol is a relative accuracy, so {value:g} is out of range. Use 0 ≤ tol < 1."
        )
    return value


def solve(
    A: Any,
    C: Any,
    Q: Any,
    *,
    objective: Objective | None = None,
    method: str | Method = "auto",
    x0: ArrayLike | Result | None = None,
    tol: float | None = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    stop: StopRule | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    check_adjoint: bool = True,
) -> Result:
    """Find the x in C with Ax in Q that has the least norm, or the least objective.

    Args:
        A: a PyLops or SciPy operator, a sparse matrix or an array. Its precision is the solve's.
        C: what is known about x: a set from `sfp.sets`, a projection function, None, or
            bounds: `(lower, upper)`, SciPy's `Bounds` or its list of `(low, high)` pairs. SciPy's
            `LinearConstraint` is a set too, and a list of sets is their intersection.
        Q: what is known about Ax, in the same forms. An array is that point.
        objective: `Nearest(anchor)` (the default, with anchor 0), `TotalVariation` or `L1`.
        method: a name, or a configured object from `sfp.methods`.
        x0: a start, or an earlier result, whose multipliers are then used too.
        tol: the relative accuracy of the constraints and the objective. The default is 1e-6,
            or 1e-4 in single precision. With 0, only a limit or the callback ends the solve.
        max_iter: the most updates; 100,000 by default.
        time_limit: the most seconds.
        stop: `methods.Discrepancy(noise)` or `methods.Periodogram()`, to end a published scheme
            before it fits the noise. The status is then `rule_met`, unless x is a solution.
        callback: called after each update with an object that has `iteration`, `x`,
            `residual`, `error`, `applications` and `seconds`. It returns True to stop.
        progress: whether a long solve shows a bar on standard error.
        check_adjoint: whether matrix-free operators get a dot test.

    Returns:
        A `Result`. If there is no solution, its status is `inconsistent` and x is the point of
        least norm (or nearest to the anchor) among those of C that bring Ax closest to Q.

    Raises:
        InputError: if shapes disagree, a value is NaN, or an adjoint is wrong.

    Examples:
        >>> result = sfp.solve([[1, 2]], sfp.sets.Box(0, 1.5), sfp.sets.Point(4))
        >>> result.status, result.x.round(6)
        ('solved', array([1. , 1.5]))
    """
    limits, stop = Limits.given(max_iter, time_limit), as_stop_rule(stop)
    if (empty := empty_shape(A)) is not None:
        A, Q = padded(A), Q if empty[0] else None
        if not empty[1]:
            C = objective = x0 = None
    earlier = x0 if isinstance(x0, Result) else None
    guess = None if x0 is None else numeric(x0.x if isinstance(x0, Result) else x0, "x0")
    is_complex = guess is not None and np.iscomplexobj(guess)
    C, Q = from_bounds(C), from_data(Q, A)
    problem = Problem(A, C, Q, objective, checked_tol(tol), is_complex=is_complex)
    start = problem.origin
    if guess is not None:
        guess = guess if earlier else numeric(in_order(x0, problem.labels, "x0"), "x0")
        start = fitted_vector(guess, problem.shape, problem.dtype, "x0")
    if isinstance(method, str) and method == "auto":
        if stop is not None:
            raise InputError(
                'A stop rule ends a published scheme. Choose one, such as method="sirt", or give '
                "the default method Q = sets.Ball(b, noise)."
            )
        method = Auto(_warm_multipliers(problem, earlier))

    def attempt(posed: Problem) -> Result:
        assert isinstance(method, Auto)
        iterates, judge = method.iterate(posed, start), CertifiedJudge(posed)
        return run(iterates, judge, posed.C.project(start), limits, callback, progress)

    is_threaded = getattr(problem.A.operator, "runs_own_threads", False)
    with serial_blas() if is_threaded else nullcontext():
        if check_adjoint:
            problem.check_adjoints()
        if not isinstance(method, Auto):
            result = run_scheme(method, problem, start, limits, callback, progress, stop)
        else:
            result = despite_rounding(problem, attempt)
    is_overdetermined = isinstance(problem.Q, Point) and problem.A.shape[0] > problem.size
    if is_overdetermined and result.status == Status.INCONSISTENT:
        result = replace(result, message=f"{result.message} {TO_LEAST_SQUARES}")
    result = replace(result, labels=(problem.labels, None))
    return result if empty is None else trimmed(result, empty)


def _warm_multipliers(problem: Problem, earlier: Result | None) -> tuple[Array, ...]:
    """An earlier result's multipliers, if they belong to a problem of the same build."""
    if earlier is None or earlier.status == Status.INCONSISTENT:
        return ()
    sizes = [block.size for block in problem.blocks]
    if isinstance(problem.objective, L1):
        transform = problem.objective.transform
        sizes.append(problem.size if transform is None else transform.shape[0])
    if [y.size for y in earlier.multipliers] != sizes:
        return ()
    return tuple(numeric(y, "A multiplier").astype(problem.dtype) for y in earlier.multipliers)
