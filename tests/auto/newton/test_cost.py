import numpy as np
import pytest
import qdldl
import scipy.sparse

from sfp.auto.newton import cost
from sfp.auto.newton.factorisations import DenseCholesky, PivotedLU, SparseLDL
from sfp.auto.newton.matrix import Matrix
from sfp.base.operators import Counted, as_operator


def counted(A):
    return Matrix(A, Counted(as_operator(A), float))


def grid(side):
    step, same = scipy.sparse.eye_array(side - 1, side, k=1), scipy.sparse.eye_array(side)
    step = step - scipy.sparse.eye_array(side - 1, side)
    return scipy.sparse.vstack(
        [scipy.sparse.kron(step, same), scipy.sparse.kron(same, step)]
    ).tocsr()


def scattered(m, n, per_row):
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(m), per_row), rng.integers(0, n, m * per_row)
    return scipy.sparse.csr_array((rng.standard_normal(m * per_row), places), (m, n))


def with_full_row(A):
    return scipy.sparse.vstack([A, np.ones((1, A.shape[1]))], format="csr")


@pytest.mark.parametrize("A", [grid(50), scattered(900, 1800, 5), with_full_row(grid(40))])
def test_the_estimate_of_fill_is_near_the_real_one(A):
    first, last = (scipy.sparse.eye_array(side) for side in A.shape[::-1])
    whole = scipy.sparse.block_array([[first, A.T], [A, -last]], format="csc")
    real = qdldl.Solver(scipy.sparse.csc_matrix(whole)).factors()[0].nnz
    assert 0.7 * real < cost.estimate_fill(A)[0] < 4 * real


def test_the_kernel_follows_the_fill():
    assert cost.plan(counted(grid(50))).kernels[0] is SparseLDL
    assert cost.plan(counted(scattered(1500, 3000, 20))).kernels[0] is DenseCholesky
    assert cost.plan(counted(scattered(20_000, 40_000, 10))) == ((), np.inf, np.inf)


@pytest.mark.parametrize("kernel", [SparseLDL, DenseCholesky, PivotedLU])
@pytest.mark.parametrize("shape", [(50, 90), (90, 50)])
@pytest.mark.parametrize("form", [scipy.sparse.csr_array, lambda A: A.toarray()])
def test_kernels_solve_the_same_system(kernel, shape, form):
    rng, A = np.random.default_rng(0), scattered(*shape, 2)
    solver = kernel(counted(form(A)))
    for _ in range(2):
        rows, diagonal, bottom = rng.random((3, shape[0])) + 0.1
        columns, top = rng.random((2, shape[1]))
        solver.factor(rows, columns, diagonal)
        B = rows[:, None] * A.toarray() * columns
        whole = np.block([[np.eye(shape[1]), B.T], [B, -np.diag(diagonal)]])
        assert whole @ np.concatenate(solver.solve(top, bottom)) == pytest.approx(
            np.r_[top, bottom]
        )
