"""The entry point for least squares."""

from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric
from sfp.base.labels import in_order, matrix_labels, positions
from sfp.base.operators import empty_shape
from sfp.base.threads import serial_blas
from sfp.linear.least_squares import choice
from sfp.linear.least_squares.factors import work
from sfp.linear.least_squares.misfit import Misfit
from sfp.linear.least_squares.small import small_fit
from sfp.linear.least_squares.tally import Tally
from sfp.methods.names import as_method
from sfp.problem import Method, Objective, Problem, fitted_vector
from sfp.sets.shorthands import from_bounds
from sfp.solver.api import DEFAULT_TOL, checked_tol
from sfp.solver.empty import padded, trimmed
from sfp.solver.loop import DEFAULT_MAX_ITER, Limits, State, run
from sfp.solver.result import Result
from sfp.solver.rounding import despite_rounding

_LEAST_THREADED_WORK = 1e10
_SECONDS_PER_ENTRY = 1e-8  # of x, to copy it into the result and find its bounds


def least_squares(
    A: Any,
    b: ArrayLike,
    C: Any = None,
    *,
    weights: ArrayLike | None = None,
    objective: Objective | None = None,
    method: str | Method = "auto",
    x0: ArrayLike | Result | None = None,
    tol: float | None = DEFAULT_TOL,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    check_adjoint: bool = True,
) -> Result:
    """Minimise Σ wᵢ|(Ax − b)ᵢ|² over C. Of several minimisers, find the one of least norm.

    Args:
        A: a PyLops or SciPy operator, a sparse matrix or an array. Its precision is that of x.
        b: one entry for each row of A, or a matrix with a column for each right-hand side.
            NaN or a masked entry is missing, and is left out of its own column's fit.
        C: a set from `sfp.sets`, `(lower, upper)`, SciPy's `Bounds` or `LinearConstraint`, a
            projection, or None. A list of them is their intersection.
        weights: one for each row, such as the inverse of its variance; 1 by default.
        objective: what chooses among several minimisers, in place of the norm.
        method: a published scheme to minimise the misfit with, by name or as an object.
        x0: a start or an earlier result, for all right-hand sides or with a column for each.
        tol: a slope of tol² (relative), or of rounding, counts as none.
        max_iter, time_limit, callback, progress, check_adjoint: as for `solve`.

    Returns:
        A `Result`, whose x has shape (n, k) for b of shape (m, k). `solved` means that optimality
        was checked on every column. `residuals` and `statuses` have an entry for each, and
        `binding` and `binding_rows` show the bounds and the linear constraints that x lies on.

    Examples:
        >>> fit = sfp.least_squares([[1, 0], [0, 1], [1, 1]], [2, -1, 0], (0, None))
        >>> fit.status, fit.x.round(6), fit.binding
        ('solved', array([1., 0.]), array([ 0, -1], dtype=int8))
    """
    options = weights, objective, x0, max_iter, time_limit, callback
    is_plain = tol is DEFAULT_TOL and method == "auto" and all(each is None for each in options)
    if is_plain and (small := small_fit(A, b, C)) is not None:
        return small
    limits = Limits.given(max_iter, time_limit)
    if (empty := empty_shape(A)) is not None:
        A, (rows, columns) = padded(A), empty
        if not rows and np.shape(b)[:1] == (0,):
            b, weights = np.zeros((1, *np.shape(b)[1:])), None
        if not columns:
            C = objective = x0 = None
    misfit = Misfit(A, b, from_bounds(C), weights, objective, checked_tol(tol))
    limits = limits.by_default(DEFAULT_MAX_ITER * misfit.count)
    handing_over = _SECONDS_PER_ENTRY * misfit.problem.size * misfit.count
    limits = replace(limits, deadline=limits.deadline.sooner(handing_over))
    scheme = None if isinstance(method, str) and method == "auto" else as_method(method)
    if scheme is not None and not misfit.is_one_piece:
        raise InputError("A published scheme projects on C, so C must be one set. Use 'auto'.")

    def attempt(posed: Problem) -> Result:
        fit = misfit.within(posed)
        tally = Tally(fit, _start(fit, x0))
        with closing(choice.steps(fit, tally, scheme)) as steps:
            iterates = (tally for _ in steps)
            return tally.completed(run(iterates, tally, tally.x, limits, callback, progress))

    counted = misfit.problem.A
    # NumPy and SciPy each bring a pool of BLAS threads, and short products make them fight.
    is_small = counted.matrix is not None and work(counted.shape) < _LEAST_THREADED_WORK
    is_small |= scipy.sparse.issparse(counted.matrix)
    is_threaded = getattr(counted.operator, "runs_own_threads", False)
    with serial_blas() if is_small or is_threaded else nullcontext():
        if check_adjoint:
            misfit.problem.check_adjoints()
        if misfit.is_one_piece:
            result = attempt(misfit.problem)
        else:
            result = despite_rounding(misfit.problem, attempt)
    return result if empty is None else trimmed(result, empty)


def _start(misfit: Misfit, x0: Any) -> Array:
    problem, shape = misfit.problem, (misfit.problem.size, misfit.count)
    guess = numeric(0.0 if x0 is None else x0.x if isinstance(x0, Result) else x0, "x0")
    if np.iscomplexobj(guess) and problem.dtype.kind != "c":
        raise InputError("x0 is complex, but A, b and C are real. Give a real start.")
    if misfit.count > 1 and guess.shape == shape:
        start = guess[positions(matrix_labels(x0)[0], problem.labels, "x0")].astype(problem.dtype)
        if misfit.is_free:
            return start
        if misfit.is_box:
            return start.real.clip(misfit.lower[:, None], misfit.upper[:, None]).astype(start.dtype)
        return np.apply_along_axis(problem.C.project, 0, start)
    if x0 is not None and not isinstance(x0, Result):
        guess = numeric(in_order(x0, problem.labels, "x0"), "x0")
    start = problem.C.project(fitted_vector(guess, problem.shape, problem.dtype, "x0"))
    return np.repeat(start[:, None], misfit.count, axis=1)
