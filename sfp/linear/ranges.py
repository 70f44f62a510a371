"""How far the constraints pin down each unknown: two linear programs for each, by HiGHS.

Only the cost changes from one to the next, so the primal simplex method goes on from the last
vertex. A bound that any vertex has met needs no program of its own.
"""

import time
import warnings
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
import scipy.sparse

from sfp.auto.newton import pieces
from sfp.auto.newton.equilibration import equilibrate
from sfp.auto.newton.program import Program
from sfp.auto.newton.translation import Translation
from sfp.base import Array, InputError, numeric
from sfp.base.labels import in_order
from sfp.base.operators import as_operator, with_columns_in_order
from sfp.problem import Problem
from sfp.sets.shorthands import from_bounds, from_data
from sfp.solver.api import solve
from sfp.solver.empty import padded
from sfp.solver.progress import ProgressBar
from sfp.solver.result import Result, Status

_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_MOST_PRODUCTS = 20_000  # to write an operator out


def ranges(
    A: Any, C: Any, Q: Any, *, of: Any = None, progress: bool = False
) -> tuple[Array, Array]:
    """The least and the greatest value of each entry of x, over all x in C with Ax in Q.

    Args:
        A, C, Q: as for `solve`. The sets must be polyhedral: bounds, points, linear constraints,
            simplices, ℓ1 balls, `Monotone` and `TailMean`. The numbers must be real.
        of: a matrix, or one row. The ranges are then those of the entries of `of @ x`.
        progress: whether a long run shows a bar on standard error.

    Returns:
        The least values and the greatest, with −inf and inf where there is no limit. Each is
        reached by some solution, but no one solution need reach two of them.

    Raises:
        InputError: if there is no solution, or if a set is not polyhedral.

    Examples:
        >>> sfp.ranges([[1, 2, 0]], (0, None), [4])
        (array([0., 0., 0.]), array([ 4.,  2., inf]))
    """
    problem = polyhedral(A, C, Q)
    rows = None if of is None else _rows(of, problem)
    least, greatest = ranges_about(problem, solve(A, C, Q), rows, progress)
    count = least.size if rows is not None or padded(A) is A else np.shape(A)[1]
    return least[:count], greatest[:count]


def polyhedral(A: Any, C: Any, Q: Any) -> Problem:
    """The problem with every matrix written out, or a refusal."""
    Q = from_data(Q, A) if padded(A) is A or np.shape(A)[0] else None
    problem = Problem(padded(A), from_bounds(C), Q)
    if problem.dtype.kind == "c":
        raise InputError("Complex numbers have no order, and so no range. Give real ones.")
    for S in (problem.C, *(block.S for block in problem.blocks)):
        if not pieces.is_supported(S, False) or pieces.describe(S, S._size or 1, False).radius:
            raise InputError(
                f"Ranges need polyhedral sets, and {type(S).__name__} is not one. For noisy data, "
                "bound each row instead, as in sets.Box(b - error, b + error)."
            )
    for B in (problem.A, *(block.B for block in problem.blocks if block.B)):
        if B.matrix is None and not (min(B.shape) <= _MOST_PRODUCTS and B.write_out()):
            raise InputError(f"Ranges need the entries of {B.name}, which has too many of them.")
    return problem


def _rows(of: Any, problem: Problem) -> Any:
    if not scipy.sparse.issparse(of) and np.ndim(of) == 1:
        of = numeric(in_order(of, problem.labels, "of"), "of")[None]
    rows = with_columns_in_order(as_operator(of, "of"), problem.labels, "of")
    if rows.shape[1] != problem.size or np.dtype(rows.dtype).kind == "c":
        raise InputError(f"of has shape {rows.shape}. Give it {problem.size} real columns.")
    return scipy.sparse.csr_array(
        rows.A if hasattr(rows, "A") and rows.explicit else rows.todense()
    )


def ranges_about(
    problem: Problem, result: Result, rows: Any = None, progress: bool = False
) -> tuple[Array, Array]:
    """`result` holds a solution. Limits that it meets only to the tolerance give way to it."""
    if result.status != Status.SOLVED:
        raise InputError(f"There are no ranges without a solution. {result.message}")
    translation, size = Translation(problem), problem.size
    program, x = translation.program, translation.columns(result.x)
    values = np.concatenate([x, program.K.forward(x)])
    lower, upper = np.minimum(program.lower, values), np.maximum(program.upper, values)
    units = equilibrate(program := replace(program, lower=lower, upper=upper))
    simplex, scale = _Simplex(units.of(program)), units.columns[:size]
    costs = scipy.sparse.eye_array(size, format="csr") if rows is None else rows
    costs = scipy.sparse.csr_array(costs.multiply(scale))
    ends = np.array([lower[:size], upper[:size]]) if rows is None else np.empty((2, costs.shape[0]))
    is_known = np.zeros(ends.shape, bool) if rows is not None else ends == x[:size]
    bar, began = ProgressBar(progress, 0.0, 1), time.perf_counter()
    try:
        for side, at in np.ndindex(ends.shape):
            if is_known[side, at]:
                continue
            sign, entries = 1 - 2 * side, slice(*costs.indptr[at : at + 2])
            least, vertex = simplex.least(costs.indices[entries], sign * costs.data[entries])
            ends[side, at], is_known[side, at] = sign * least + 0.0, True
            if rows is None and vertex is not None:
                is_known |= ends == vertex[:size] * scale
            text = f"{is_known.sum():,} of {ends.size:,} ends of ranges"
            bar.show(is_known.mean(), text, time.perf_counter() - began)
    finally:
        bar.close()
    if (lost := np.isnan(ends).sum()) > 0:
        message = f"HiGHS could not find {lost} ends of ranges, which are NaN. Rescale the system."
        warnings.warn(message, stacklevel=3)
    inside = x[:size] if rows is None else rows @ x[:size]
    least, greatest = np.minimum(ends[0], inside), np.maximum(ends[1], inside)
    if rows is not None:
        return least, greatest
    return np.maximum(least, lower[:size]), np.minimum(greatest, upper[:size])


class _Simplex:
    def __init__(self, program: Program) -> None:
        self._highs, self._costed = highspy.Highs(), np.zeros(0, np.int32)
        for option, value in (_OPTIONS | {"simplex_strategy": _PRIMAL_SIMPLEX}).items():
            self._highs.setOptionValue(option, value)
        K, n = scipy.sparse.csr_array(program.K.entries), program.columns
        self._highs.addVars(n, program.lower[:n], program.upper[:n])
        limits = program.lower[n:], program.upper[n:]
        self._highs.addRows(K.shape[0], *limits, K.nnz, K.indptr[:-1], K.indices, K.data)

    def least(self, columns: Array, cost: Array) -> tuple[float, Array | None]:
        """The least of this cost, and the vertex that has it."""
        highs, unit = self._highs, abs(cost).max(initial=0.0) or 1.0
        highs.changeColsCost(self._costed.size, self._costed, np.zeros(self._costed.size))
        self._costed = columns.astype(np.int32)
        highs.changeColsCost(columns.size, self._costed, cost / unit)
        for afresh in (None, _PRIMAL_SIMPLEX, _DUAL_SIMPLEX):
            if afresh is not None:
                highs.clearSolver()
                highs.setOptionValue("simplex_strategy", afresh)
            highs.run()
            highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
            if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kUnbounded:
                return -np.inf, None
            if status == highspy.HighsModelStatus.kOptimal:
                vertex = np.array(highs.getSolution().col_value)
                return float(cost @ vertex[columns]), vertex
        return np.nan, None
