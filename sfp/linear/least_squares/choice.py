"""Which method fits which problem.

| C | A | method |
|---|---|---|
| polyhedral | large, sparse and cheap to factorise | `Sparse` |
| a box or a simplex | can be written out | `Direct` |
| another polyhedron | can be written out | `Constrained` |
| any | any | `Iterative` |
"""

import math
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from sfp.auto.newton.cost import least_seconds
from sfp.base import Array, epsilon, numeric
from sfp.base.deadline import OutOfTime, need, seconds_left
from sfp.linear.least_squares.constrained import Constrained
from sfp.linear.least_squares.direct import Direct
from sfp.linear.least_squares.factors import WORK_PER_SECOND, Factors, work
from sfp.linear.least_squares.iterative import Iterative
from sfp.linear.least_squares.misfit import MOST_PRODUCTS, Misfit
from sfp.linear.least_squares.sparse import Sparse
from sfp.linear.least_squares.tally import Tally
from sfp.problem import Method

_MOST_WORK = 3e11  # for a dense matrix to be factorised
_MOST_WORK_IF_SPARSE = 4e9
_MOST_WRITTEN_OUT = 10_000_000  # entries of a sparse matrix or an operator
_SPARSE = 0.02  # the share of entries that are not 0, for a dense array to count as sparse
_PATIENCE = 5.0  # nominal seconds for exact steps, where gradient steps can be taken instead
_FEW = 100  # unknowns


def steps(misfit: Misfit, tally: Tally, scheme: Method | None) -> Generator[None, None, None]:
    if scheme is not None:
        for part in misfit.parts():
            yield from Iterative(part, tally, scheme, None).steps()
        return
    matrix = None
    for part in misfit.parts():
        need()
        is_dense = _is_worth_factorising(part)
        if (sparse := _sparse(part, tally, is_dense)) is not None:
            can_go_on = _is_worth_factorising(part, is_last_resort=True)
            if not (left := (yield from sparse.steps(can_go_on))).size:
                continue
            part, is_dense = part.only(left), True
        if not is_dense:
            yield from Iterative(part, tally, None, None).steps()
            continue
        matrix = (yield from _written_out(misfit)) if matrix is None else matrix
        try:
            steps = _dense(part, part.weighted(matrix), tally)
        except OutOfTime:  # What is too short for a factorisation may do for many products.
            steps = Iterative(part, tally, None, None).steps()
        yield from steps


def _dense(misfit: Misfit, matrix: Array, tally: Tally) -> Iterator[None]:
    if misfit.is_box or misfit.total() is not None:
        return Direct(misfit, matrix, tally).steps()
    if (polyhedron := misfit.polyhedron) is not None and math.prod(
        polyhedron.G.shape
    ) <= 3 * _MOST_WRITTEN_OUT:
        # A set's own variables, as the ℓ1 ball has, cost more than gradient steps on a benign A.
        is_swollen = misfit.is_one_piece and polyhedron.size > 2 * misfit.problem.size > _FEW
        if not (is_swollen and Factors(matrix.real, epsilon(float)).cholesky is not None):
            return Constrained(misfit, matrix, tally).steps()
    return Iterative(misfit, tally, None, matrix).steps()


def _sparse(misfit: Misfit, tally: Tally, is_dense: bool) -> Sparse | None:
    """The sparse method, if it applies and costs less than the dense one, or little enough."""
    problem, A = misfit.problem, misfit.problem.A.matrix
    if A is None or problem.size <= _FEW or problem.dtype.kind == "c":
        return None
    most = _PATIENCE if misfit.is_one_piece else math.inf
    if is_dense:
        most = (work(A.shape) / misfit.count + problem.size**3) / WORK_PER_SECOND
    if not scipy.sparse.issparse(A):
        if np.count_nonzero(A[0]) > _SPARSE * A.shape[1] or np.count_nonzero(A) > _SPARSE * A.size:
            return None
        A = scipy.sparse.csr_array(A)
    polyhedron = misfit.polyhedron if least_seconds(A) < most else None
    if polyhedron is None or polyhedron.size > problem.size:
        return None
    method = Sparse(misfit, _weighted(A.astype(float, copy=False), misfit), tally)
    is_in_time = method.is_banded or method.plan.longest < seconds_left()
    return method if method.seconds < most and is_in_time else None


def _weighted(A: Any, misfit: Misfit) -> Any:
    return A if misfit.root is None else scipy.sparse.csr_array(A.multiply(misfit.root[:, None]))


def _is_worth_factorising(misfit: Misfit, *, is_last_resort: bool = False) -> bool:
    A = misfit.problem.A
    needed = work(A.shape) if misfit.is_box else max(work(A.shape), misfit.problem.size**3)
    if isinstance(A.matrix, np.ndarray):
        return needed <= _MOST_WORK
    if A.matrix is None and min(A.shape) > MOST_PRODUCTS:
        return False
    most = _MOST_WORK if is_last_resort else _MOST_WORK_IF_SPARSE * misfit.count
    return math.prod(A.shape) <= _MOST_WRITTEN_OUT and needed <= most


def _written_out(misfit: Misfit) -> Generator[None, None, Array]:
    """A, dense and in double precision."""
    A = misfit.problem.A
    matrix = A.matrix.toarray() if scipy.sparse.issparse(A.matrix) else A.matrix
    if matrix is None:
        matrix = np.empty(A.shape, A.dtype)
        for at in range(count := min(A.shape)):
            unit = (np.arange(count) == at).astype(A.dtype)
            if count == A.shape[1]:
                matrix[:, at] = A.forward(unit)
            else:
                matrix[at] = A.adjoint(unit).conj()
            yield
        numeric(matrix, "A product with A")
    return np.asarray(matrix, np.result_type(matrix, float))
