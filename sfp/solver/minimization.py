"""The entry point for minimising a smooth convex function over a set."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, inner, norm, numeric, positive_number
from sfp.base.labels import in_order, vector_labels
from sfp.methods.names import as_method
from sfp.problem import Method, fitted_vector
from sfp.problem.feasibility import require_convex
from sfp.problem.smooth import Function
from sfp.sets import ConvexSet
from sfp.sets.custom import as_set
from sfp.sets.shorthands import from_bounds
from sfp.solver.api import DEFAULT_TOL, checked_tol
from sfp.solver.loop import Limits, State, run
from sfp.solver.result import Result
from sfp.solver.scheme_run import SchemeRun
from sfp.solver.stationarity import StationarityJudge, default_method
from sfp.solver.weighted import Coordinates


def minimize(
    fun: Callable[[Array], Any],
    grad: Callable[[Array], ArrayLike],
    C: Any,
    x0: ArrayLike | Result,
    *,
    method: str | Method = "auto",
    lipschitz: float | None = None,
    anchor: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    tol: float | None = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    check_gradient: bool = True,
) -> Result:
    """Minimise a convex function with a Lipschitz gradient over C.

    Args:
        fun: the function. It is given an array in the shape of x0.
        grad: its partial derivatives.
        C: a set from `sfp.sets`, a projection function, or None.
        x0: the start, or an earlier result. Its precision is the solve's.
        method: a name, or an object from `sfp.methods`. The default needs no step: it is
            `Hybrid` on a box, and Barzilai-Borwein steps on other sets. It finds some minimiser.
        lipschitz: the gradient's Lipschitz constant. Steps are checked against it.
        anchor: for schemes that tend to the nearest minimiser, the point; 0 by default.
        weights: work in the inner product Σ wᵢxᵢyᵢ, as `solve_weighted` does.
        tol: the relative distance to a minimiser, as far as that can be estimated.
        max_iter, time_limit, callback, progress: as for `solve`.
        check_gradient: whether grad is compared with a difference of fun at the start.

    Returns:
        A `Result`. Its `residual` is the norm of the gradient mapping, which is 0 exactly at a
        minimiser, and `applications` counts the calls of fun and of grad.

    Examples:
        >>> g, grad = lambda x: np.sum((x - [2, 0.5]) ** 2), lambda x: 2 * (x - [2, 0.5])
        >>> sfp.minimize(g, grad, sfp.sets.Box(0, 1), np.zeros(2)).x.round(4)
        array([1. , 0.5])
    """
    limits, labels = Limits.given(max_iter, time_limit), vector_labels(x0)
    domain, anchor = as_set(from_bounds(C))._in_order(labels), in_order(anchor, labels, "anchor")
    weights = in_order(weights, labels, "weights")
    if not (callable(fun) and callable(grad)):
        raise InputError("fun and grad must be functions of x: minimize(fun, grad, C, x0).")
    guess = numeric(x0.x if isinstance(x0, Result) else x0, "x0")
    if not guess.size:
        raise InputError("x0 is empty. Give a value for each unknown.")
    space = Coordinates(weights, guess.size, guess.dtype, "weights")
    problem = weighted_function(fun, grad, domain, guess, space, anchor, lipschitz)
    start, accuracy = space.of(guess).astype(problem.dtype), checked_tol(tol)
    if accuracy is None:
        accuracy = 1e-4 if problem.dtype.char in "fF" else 1e-6
    is_default = isinstance(method, str) and method == "auto"
    scheme = default_method(problem) if is_default else space.method(as_method(method))
    scheme_run = SchemeRun(scheme, problem)
    with np.errstate(over="ignore", invalid="ignore"):
        _check_start(problem, problem.C.project(start), check_gradient)
        judge = StationarityJudge(scheme_run, problem, start, accuracy)
    iterates = scheme_run.iterates(start, accuracy > 0)
    return space.result(run(iterates, judge, start, limits, space.callback(callback), progress))


def weighted_function(
    fun: Callable[[Array], Any],
    grad: Callable[[Array], ArrayLike],
    C: ConvexSet,
    like: Array,
    space: Coordinates,
    anchor: ArrayLike | None,
    lipschitz: float | None,
) -> Function:
    """The caller's problem on flat orthonormal coordinates; `like` has x's shape and precision."""
    require_convex(C)
    shape, dtype = like.shape, np.result_type(like, 1j if C._is_complex() else 1.0)
    centre = numeric(0 if anchor is None else anchor, "anchor")

    def value(z: Array) -> Any:
        return _returned(fun(space.values(z).reshape(shape)), 1, "fun")

    def gradient(z: Array) -> Array:
        return space.values(_returned(grad(space.values(z).reshape(shape)), z.size, "grad"))

    return Function(
        value,
        gradient,
        space.set(C._fitted(shape or (1,), dtype, "x")),
        space.of(fitted_vector(centre, shape, dtype, "anchor")),
        None if lipschitz is None else positive_number(lipschitz, "lipschitz"),
    )


def _returned(value: Any, size: int, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0, object)
    if array.size != size or array.dtype.kind not in "biufc":
        raise InputError(
            f"{name} returned {array.size} values of type {array.dtype}. It must return "
            + ("one number." if name == "fun" else f"{size} numbers, one for each entry of x.")
        )
    return array.ravel()


def _check_start(problem: Function, x: Array, check_gradient: bool) -> None:
    value, gradient = problem.value(x), problem.gradient(x)
    if not math.isfinite(value + norm(gradient)):
        raise InputError("fun or grad is not finite at x0. Start where both are defined.")
    if not check_gradient:
        return
    step = problem.trial_step(x)
    for length in (1e-2 * step, 1e-3 * step, 1e-5 * step):
        near = problem.C.project(x - length * gradient)
        found = problem.value(near) - value
        predicted = inner(gradient + problem.gradient(near), near - x) / 2
        rounding = 100 * problem.eps * (abs(value) + norm(gradient) * norm(x))
        if length == 1e-2 * step:
            mismatch = f"fun changes by {found:.6g} where grad predicts {predicted:.6g}"
            # A difference this small says nothing: fun may hide larger terms that cancel.
            if norm(near - x) <= math.sqrt(problem.eps) * norm(x):
                return
            if abs(found - predicted) <= rounding:
                return
        if abs(found - predicted) <= 0.05 * abs(predicted):
            return
    raise InputError(
        f"grad is not the gradient of fun: over a short step, {mismatch}. Check its sign and "
        "factor, or pass check_gradient=False."
    )
