"""Linear constraints, against exact arithmetic, the free fit and closed forms."""

from collections import Counter

import numpy as np
import pylops
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, isotonic_regression, nnls

import sfp
from sfp import sets
from tests.linear.least_squares.exact_fits import Fit, exact_fit
from tests.linear.least_squares.test_direct import conditioned


def test_seeded_fits_match_exact_arithmetic():
    outcomes = Counter(Fit(seed, most=7).outcome() for seed in range(160))
    assert set(outcomes) == {"solved", "inconsistent"}, outcomes


@pytest.mark.parametrize(
    "C",
    [
        sets.Preimage(np.eye(6), sets.Box(None, 10)),
        sets.Hyperplane(np.eye(6)[0], 1),
        sets.Hyperplane(np.arange(6), 15),
        sets.Ball(0, 10),
        sets.L1Ball(10),
        sets.Monotone(),
    ],
)
def test_a_quintic_in_raw_units(C):
    """Wampler's, among NIST's reference problems: its residual is large, and its answer 1."""
    A = np.vander(np.arange(21.0), 6, increasing=True)
    noise = scipy.linalg.null_space(A.T) @ np.random.default_rng(0).normal(0, 2e4, 15)
    fit = sfp.least_squares(A, A.sum(axis=1) + noise, C)
    assert fit.success
    assert_allclose(fit.x, 1, atol=1e-6)


def ill_conditioned(rng, kind, condition):
    if kind == "collinear":
        return conditioned(rng, 30, 6, condition)
    degrees = (np.vander(np.linspace(0, 1, 30), n) for n in range(15, 1, -1))
    return next(A for A in degrees if np.linalg.cond(A) <= condition)


@pytest.mark.parametrize("kind", ["collinear", "polynomial"])
@pytest.mark.parametrize("condition", [1e3, 1e5, 1e7, 1e10])
def test_constraints_that_do_not_bind_cost_no_digit(kind, condition):
    errors = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        A = ill_conditioned(rng, kind, condition)
        n = A.shape[1]
        b = A @ rng.standard_normal(n) + 1e-8 * seed * rng.standard_normal(30)
        x, G = exact_fit(A, b, np.zeros((0, n)), np.zeros(0)), rng.standard_normal((4, n))
        loose = LinearConstraint(G, ub=G @ x + 0.5 + abs(G @ x))
        fits = [sfp.least_squares(A, b, C) for C in (None, loose)]
        assert fits[1].success and not fits[1].binding_rows.any()
        errors.append([abs(fit.x - x).max() for fit in fits])
    free, constrained = np.mean(errors, axis=0)
    assert constrained <= 10 * free


@pytest.mark.parametrize("top", [1, 50])
def test_a_monotone_polynomial(top):
    t, s = np.linspace(0, top, 30), np.linspace(0, top, 9)
    A, b = np.vander(t, 10, increasing=True), np.tanh(20 * (t / top - 0.5))
    G = np.c_[np.zeros(9), np.vander(s, 9, increasing=True) * np.arange(1, 10)]
    fit = sfp.least_squares(A, b, LinearConstraint(G, 0))
    assert fit.success and (fit.binding_rows == -1).any()
    assert_allclose(A @ fit.x, A @ exact_fit(A, b, G, np.zeros(9)), atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_many_shares_that_add_up_to_at_most_one(dtype):
    rng = np.random.default_rng(0)
    A = rng.random((40, 5)).astype(dtype)
    B = A @ rng.dirichlet(np.full(6, 0.3), 200).T[:5] + 0.05 * rng.standard_normal((40, 200))
    fit = sfp.least_squares(A, B, [Bounds(0), LinearConstraint(np.ones(5), ub=1)])
    heavy = np.vstack([np.full(6, 1e6), np.c_[A, np.zeros(40)]])
    expected = np.transpose([nnls(heavy, np.r_[1e6, b])[0] for b in B.T])
    assert fit.success and fit.iterations == 1 and fit.x.dtype == dtype
    assert_allclose(fit.x, expected[:5], atol=1e-6)
    assert_array_equal(fit.binding, -1 * (expected[:5] == 0))
    if dtype is np.float64:
        assert_array_equal(fit.binding_rows[0], expected[5] == 0)


@pytest.mark.parametrize("sizes", [(1e13, 1e5, 1e-7, 1e-3), (1e200, 1e200, 1e200, 1e200)])
def test_a_small_fit_beside_a_huge_one(sizes):
    rng, (b_large, A_large, b_small, A_small) = np.random.default_rng(1), sizes
    A, b, G = rng.standard_normal((12, 4)), rng.standard_normal(12), rng.standard_normal((5, 4))
    x, units = exact_fit(A, b, G, np.full(5, 0.1)), [b_large / A_large, b_small / A_small]
    C = LinearConstraint(scipy.linalg.block_diag(G, G), np.repeat(units, 5) * 0.1)
    joined = scipy.linalg.block_diag(A * A_large, A * A_small)
    fit = sfp.least_squares(joined, np.r_[b * b_large, b * b_small], C)
    assert fit.success
    assert_allclose(fit.x / np.repeat(units, 4), np.tile(x, 2), atol=1e-9)


def test_other_objectives_choose_among_the_best_fits():
    A, C = [[1.0, 2, 0], [0, 0, 1]], LinearConstraint([[0, 1, 1]], ub=1.25)
    for goal, x in (None, [0.5, 0.25, 1]), (sfp.Nearest([9, 0, 0]), [7.4, -3.2, 1]):
        assert_allclose(sfp.least_squares(A, [1, 1], C, objective=goal).x, x)
    assert_allclose(sfp.least_squares(A, [1, 1], C, objective=sfp.L1()).x, [0.5, 0.25, 1], 1e-6)


def test_complex_data_and_an_operator_as_the_constraint():
    rng = np.random.default_rng(2)
    A, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((9, 4), (9,)))
    fit = sfp.least_squares(A, b, sets.Affine([[1, 1j, 0, 1]], [2j]))
    kkt = np.block([[A.conj().T @ A, np.c_[[1, -1j, 0, 1]]], [np.array([1, 1j, 0, 1, 0])]])
    assert_allclose(fit.x, np.linalg.solve(kkt, np.r_[A.conj().T @ b, 2j])[:4])
    rises = sets.Preimage(pylops.FirstDerivative(9, kind="forward"), sets.NonNegative())
    fit = sfp.least_squares(np.eye(9), b.real, rises)
    assert_allclose(fit.x, isotonic_regression(b.real).x, atol=1e-14)


def test_constraints_that_conflict_by_rounding_and_by_more():
    def fit(limit):
        C = [(0, None), LinearConstraint([[1, 1, 0], [1, 1, 1]], [limit, 1], [limit, 1])]
        return sfp.least_squares(np.eye(3), [1, 2, 3], C)

    assert fit(0.3 - 0.1 - 0.2).success and fit(0.3 - 0.1 - 0.2).x == pytest.approx([0, 0, 1])
    assert fit(-1e-3).status == "inconsistent"
    twice = LinearConstraint([[1, 1], [3, 3]], [0.1, 0.3], [0.1, 0.3])
    assert_allclose(sfp.least_squares(np.eye(2), [0, 0], twice).x, 0.05)
    crossed = LinearConstraint([[2, 0], [1, 0]], [4, -np.inf], [np.inf, 1])
    assert sfp.least_squares(np.eye(2), [0, 0], crossed).status == "inconsistent"


def test_what_binds_is_listed_in_the_order_given():
    C = [
        LinearConstraint([[1, 1, 0], [0, 1, 1]], [-9, 4], [1, 9]),
        sets.HalfSpace([1, 0, 0], 5),
        LinearConstraint([0, 0, 2], ub=6),
    ]
    fit = sfp.least_squares(np.eye(3), [2, 0, 3], C)
    assert_allclose(fit.x, [0, 1, 3], atol=1e-15)
    assert (fit.binding.tolist(), fit.binding_rows.tolist()) == ([0, 0, 1], [1, -1, 0, 1])
    assert "Of 4 linear constraints, x lies on 3" in fit.message


def differences(size, order):
    weights = [[-1.0, 1], [1.0, -2, 1]][order - 1]
    return scipy.sparse.diags_array(weights, offsets=range(order + 1), shape=(size - order, size))


def curve(size):
    t = np.linspace(0, 1, size)
    return t + 0.2 * np.sin(12 * t) + 0.1 * np.random.default_rng(0).standard_normal(size)


@pytest.mark.parametrize("C", [sets.Monotone(), LinearConstraint(differences(4000, 1), 0)])
def test_a_large_sparse_fit_is_exact(C):
    b, weights = curve(4000), np.random.default_rng(1).uniform(0.1, 10, 4000)
    fit = sfp.least_squares(scipy.sparse.eye_array(4000), b, C, weights=weights)
    assert fit.success and fit.iterations < 60
    assert_allclose(fit.x, isotonic_regression(b, weights=weights).x, atol=1e-11)


@pytest.mark.parametrize("stiffness", [1, 1e3, 1e5])
def test_a_stiff_sparse_fit_matches_the_dense_one(stiffness):
    n = 450
    A = scipy.sparse.vstack([scipy.sparse.eye_array(n), stiffness * differences(n, 2)])
    b, C = (
        np.r_[curve(n), np.zeros(n - 2)],
        [LinearConstraint(differences(n, 1), -1e-4), (0.2, 0.9)],
    )
    turn = scipy.linalg.qr(A.toarray(), mode="economic")
    dense, sparse = sfp.least_squares(turn[1], turn[0].T @ b, C), sfp.least_squares(A, b, C)
    assert dense.success and sparse.success and sparse.binding.any()
    assert_allclose(sparse.x, dense.x, atol=1e-7)


def test_many_small_fits_side_by_side_as_one_sparse_fit():
    """Those with dependent columns have many best fits, of which the least is wanted."""
    fits = [fit for fit in map(Fit, range(130)) if fit.kind in ("plain", "whole", "wide", "copies")]
    answers = [fit.solve() for fit in fits]
    fits = [(fit, each.x) for fit, each in zip(fits, answers, strict=True) if each.success] * 3
    A, G = (scipy.sparse.block_diag([getattr(fit, name) for fit, _ in fits]) for name in "AG")
    lower, upper = (
        [
            np.concatenate(side)
            for side in zip(
                *(np.split(getattr(fit, name), [x.size]) for fit, x in fits), strict=True
            )
        ]
        for name in ("lower", "upper")
    )
    C = [(lower[0], upper[0]), LinearConstraint(G, lower[1], upper[1])]
    joined = sfp.least_squares(A, np.concatenate([fit.b for fit, _ in fits]), C)
    assert joined.success
    assert_allclose(joined.x, np.concatenate([x for _, x in fits]), atol=1e-6)


def test_sparse_constraints_that_conflict():
    C = [sets.Monotone(), LinearConstraint(np.r_[1, np.zeros(998), -1], 1)]
    assert sfp.least_squares(scipy.sparse.eye_array(1000), curve(1000), C).status == "inconsistent"
