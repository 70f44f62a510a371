"""What `sfp.solve` promises, on problems with a known answer."""

import dataclasses

import numpy as np
import pylops
import pytest
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import sfp
from sfp import sets
from tests.solver.random_problems import draw

norm = np.linalg.norm
forms = pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
objectives = pytest.mark.parametrize("objective", [None, sfp.L1(), sfp.TotalVariation((4, 5))])


def system(rows=8, columns=20, dtype=np.float64, seed=0):
    rng, is_complex = np.random.default_rng(seed), np.dtype(dtype).kind == "c"
    A = draw(rng, (rows, columns), is_complex).astype(dtype)
    return A, A @ rng.random(columns).astype(dtype)


@forms
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_every_precision(form, dtype):
    A, b = system(dtype=dtype)
    x0 = np.ones(20, dtype)
    result = sfp.solve(form(A), None, sets.Point(b), x0=x0)
    assert (result.status, result.x.dtype, result.dual.dtype) == ("solved", dtype, dtype)
    np.testing.assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=np.finfo(dtype).eps ** 0.35)
    np.testing.assert_allclose(result.x, -A.conj().T @ result.dual, atol=1e-3)
    assert result.iterations < 40
    assert (x0 == 1).all()


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        scipy.sparse.coo_matrix,
        scipy.sparse.csc_array,
        pylops.MatrixMult,
        lambda A: pylops.Identity(2) @ pylops.MatrixMult(A),
        aslinearoperator,
    ],
)
@pytest.mark.parametrize("b", [[3, 4], [3, 4j]])
def test_every_form_of_an_integer_operator(form, b):
    A = np.array([[1, 2, 0], [0, 1, 1]])
    result = sfp.solve(form(A), None, sets.Point(b))
    np.testing.assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-5)


@forms
@objectives
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_units_do_not_matter(form, objective, dtype):
    A, b = system(dtype=dtype)
    found = [
        sfp.solve(
            form(A * unit), sets.Box(0, 1), sets.Ball(b * unit, unit / 9), objective=objective
        )
        for unit in (1.0, 1e-12, 1e12)
    ]
    for result in found:
        assert result.status == "solved"
        np.testing.assert_allclose(result.x, found[0].x, atol=np.finfo(dtype).eps ** 0.33)


@forms
@objectives
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_x_may_be_tiny_or_huge(form, objective, unit):
    A, b = system()
    plain = sfp.solve(form(A), sets.Box(0, 1), sets.Ball(b, 0.1), objective=objective)
    scaled = sfp.solve(
        form(A), sets.Box(0, unit), sets.Ball(b * unit, unit / 10), objective=objective
    )
    assert scaled.status == "solved"
    np.testing.assert_allclose(scaled.x / unit, plain.x, atol=1e-4)


@forms
@pytest.mark.parametrize(
    ("A", "C", "Q", "status", "x"),
    [
        (np.zeros((2, 3)), sets.Box(1, 2), sets.Point([0, 0]), "solved", [1, 1, 1]),
        (np.zeros((2, 3)), None, sets.Point([0, 1]), "inconsistent", [0, 0, 0]),
        (np.eye(2), None, sets.Ball([3, 4], 1), "solved", [2.4, 3.2]),
        (np.eye(2), sets.Box(0, 1), sets.Point([3, 0.5]), "inconsistent", [1, 0.5]),
        ([[1, 0, 1], [0, 0, 0]], None, sets.Point([2, 0]), "solved", [1, 0, 1]),
        ([[1, 0, 1], [0, 0, 0]], None, sets.Point([2, 1]), "inconsistent", [1, 0, 1]),
        ([[1, 2], [3, 4]], sets.NonNegative(), sets.Point([0, 0]), "solved", [0, 0]),
        ([[1, -1]], sets.Box([1, -5], 5), sets.Point([0]), "solved", [1, 1]),
        ([[2]], None, None, "solved", [0]),
        (np.diag([1, 1 - 1e-9, 1 - 2e-9]), None, sets.Point([1, 1, 1]), "solved", [1, 1, 1]),
        (np.diag([1, 1e-7]), None, sets.Point([1, 1]), "solved", [1, 1e7]),
        (np.eye(2), sets.Ball([0, 0], 1), sets.Ball([3, 0], 1), "inconsistent", [1, 0]),
    ],
)
def test_degenerate_cases(form, A, C, Q, status, x):
    result = sfp.solve(form(np.array(A)), C, Q)
    assert result.status == status
    np.testing.assert_allclose(result.x, x, rtol=1e-5, atol=1e-5)


@forms
@pytest.mark.parametrize("objective", [sfp.L1(), sfp.TotalVariation((4, 5))])
@pytest.mark.parametrize("A", [np.zeros((3, 20)), system(3)[0]])
@pytest.mark.parametrize("x0", [None, np.arange(20)])
def test_zero_data_gives_a_zero_objective(form, objective, A, x0):
    result = sfp.solve(
        form(A), sets.NonNegative(), sets.Ball(np.zeros(3), 1), objective=objective, x0=x0
    )
    assert result.status == "solved"
    assert objective.value(result.x) < 1e-5


@forms
def test_a_start_that_is_a_solution_is_not_the_answer(form):
    result = sfp.solve(form(np.ones((1, 2))), None, sets.Point([2]), x0=[2, 0])
    np.testing.assert_allclose(result.x, [1, 1], atol=1e-6)


@forms
@objectives
@pytest.mark.parametrize("unit", [1, 1e-12])
def test_least_norm_among_the_closest_fits(form, objective, unit):
    A, _ = system(5)
    A, b = np.r_[A, A] * unit, np.arange(10.0) * unit
    result = sfp.solve(form(A), None, sets.Point(b), objective=objective)
    assert result.status == "inconsistent"
    np.testing.assert_allclose(result.x, np.linalg.pinv(A) @ b, atol=1e-5)
    y = result.dual / norm(result.dual)
    assert norm(A.T @ y) < 1e-10 * unit and y @ b < -unit


@forms
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_separating_vector_separates(form, dtype):
    A, b = system(dtype=dtype)
    result = sfp.solve(form(A), sets.Box(0, 0.1), sets.Ball(b, 0.2))
    y = result.dual.astype(float)
    assert result.status == "inconsistent"
    assert np.minimum(0.1 * A.T @ y, 0).sum() > y @ b + 0.2 * norm(y)
    fit = scipy.optimize.lsq_linear(A.astype(float), b, (0, 0.1), tol=1e-12)
    assert result.residual == pytest.approx(norm(fit.fun) - 0.2, rel=1e-4)


@forms
def test_a_c_that_is_itself_empty(form):
    C = sets.Box(0, 1) & sets.Hyperplane([1, 1], 5)
    assert sfp.solve(form(np.array([[1.0, -1]])), C, sets.Point([0])).status == "inconsistent"


@pytest.mark.parametrize("objective", [None, sfp.TotalVariation((10, 10))])
def test_an_earlier_result_warm_starts(objective):
    A, b = system(40, 100)
    problem = (aslinearoperator(A), sets.NonNegative(), sets.Ball(b, 0.5))
    cold = sfp.solve(*problem, objective=objective, tol=1e-5)
    warm = sfp.solve(*problem, objective=objective, tol=1e-4, x0=cold)
    assert warm.status == "solved"
    assert warm.iterations < cold.iterations / 4


def test_applications_counts_every_product():
    (A, b), calls = system(), []
    operator = LinearOperator(
        A.shape,
        lambda x: calls.append(1) or A @ x,
        lambda y: calls.append(1) or A.T @ y,
        dtype=float,
    )
    assert sfp.solve(operator, sets.NonNegative(), sets.Point(b)).applications == len(calls)


def test_an_operator_may_reuse_its_buffers_and_spoil_its_input():
    A, b = system()
    image, back = np.empty(8), np.empty(20)

    def product(matrix, v, out):
        np.dot(matrix, v, out=out)
        v[:] = np.nan
        return out

    operator = pylops.FunctionOperator(
        lambda x: product(A, x, image), lambda y: product(A.T, y, back), 8, 20
    )
    np.testing.assert_allclose(
        sfp.solve(operator, None, sets.Point(b)).x, np.linalg.pinv(A) @ b, atol=1e-5
    )


def test_an_operator_from_real_signals_to_complex_spectra():
    signal = np.random.default_rng(0).standard_normal(16)
    F = pylops.signalprocessing.FFT(16, real=True)
    np.testing.assert_allclose(sfp.solve(F, None, sets.Point(F @ signal)).x, signal, atol=1e-5)


def test_result_is_frozen_and_brief():
    result = sfp.solve(np.eye(500), None, sets.Point(1))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "solved"
    assert "status='solved'" in repr(result) and len(repr(result)) < 400


def wrong_adjoint(A, adjoint):
    return LinearOperator(A.shape, lambda x: A @ x, adjoint, dtype=A.dtype)


A, b = system()
Z = system(dtype=complex)[0]
GRID = pylops.Identity((4, 5))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Q": sets.Point([1, 2])}, "2 entries, but Ax has 8"),
        ({"C": sets.Box(np.zeros(3), 1)}, "3 entries, but x has 20"),
        ({"A": GRID, "Q": sets.Point(np.ones((5, 4)))}, "Transpose"),
        ({"x0": np.ones(3)}, "x0 has 3 entries"),
        ({"x0": np.full(20, np.nan)}, "x0 contains NaN"),
        ({"objective": sfp.Nearest([1, 2])}, "anchor has 2 entries"),
        ({"objective": sfp.TotalVariation((3, 3))}, "defined on 9 entries"),
        ({"objective": "tv"}, "sfp.TotalVariation"),
        ({"A": A * np.nan}, r"A contains NaN at index \(0, 0\)"),
        ({"A": scipy.sparse.csr_array(A * np.inf)}, "infinite"),
        ({"A": b}, "must be a matrix"),
        ({"A": np.sin}, "no adjoint"),
        ({"A": wrong_adjoint(A, lambda y: 1.001 * A.T @ y)}, "adjoint of A is wrong"),
        ({"A": wrong_adjoint(A, lambda y: A.T @ y * (np.arange(20) > 0))}, "adjoint of A is wrong"),
        ({"A": wrong_adjoint(Z, lambda y: Z.T @ y)}, "conjugate transpose"),
        ({"A": wrong_adjoint(A, None)}, "rmatvec"),
        ({"Q": "b"}, r"sets.Point\(b\)"),
        ({"C": sets.NonNegative}, "Call it"),
        ({"C": lambda x: x / 2}, "not a projection"),
        ({"C": lambda x: x[:2]}, "returned 2 values"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 2.5}, "whole number"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(sfp.InputError, match=words):
        sfp.solve(**{"A": A, "C": None, "Q": sets.Point(b)} | change)


def test_the_dot_test_can_be_turned_off():
    operator = wrong_adjoint(A, lambda y: 1.001 * A.T @ y)
    assert sfp.solve(operator, None, sets.Point(b), check_adjoint=False).residual < 1e-4
