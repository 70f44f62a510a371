from itertools import islice

import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy.linalg import eigvalsh
from scipy.optimize import lsq_linear, minimize
from skimage import data, transform

import sfp
from sfp import sets
from sfp.auto.first_order import circulant, nested
from sfp.auto.first_order.probing import learn_basis, probed_shape
from sfp.problem import Iterate, Problem
from sfp.solver.certified import CertifiedJudge
from sfp.solver.loop import Limits, run

BOX = sets.Box(0, 1)


def blurred(picture, side, noise=1e-4, dtype="float64"):
    """A bare Gaussian blur with σ = 2, its data and the length of their noise."""
    taps = np.exp(-(np.arange(-8, 9) ** 2) / 8)
    kernel = (np.outer(taps, taps) / taps.sum() ** 2).astype(dtype)
    A = pylops.signalprocessing.Convolve2D((side, side), kernel, offset=(8, 8), dtype=dtype)
    b = A @ transform.resize(picture(), (side, side))
    e, radius = np.random.default_rng(0).standard_normal(b.shape), noise * np.linalg.norm(b)
    return A, (b + e * radius / np.linalg.norm(e)).astype(dtype), radius


def probed(problem):
    work = learn_basis(problem, probed_shape(problem))
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def test_the_probed_basis_whitens_a_blur():
    A, b, radius = blurred(data.camera, 32)
    basis = probed(Problem(A, BOX, sets.Ball(b, radius)))
    rows = np.array([basis.analyse(column).ravel() for column in A.todense().T]).T
    strong = basis.spectrum.ravel() > 1e-5
    whitened = rows[strong] / np.sqrt(basis.spectrum.ravel()[strong, None])
    values = eigvalsh(whitened @ whitened.T)
    assert values[-1] < 6 * values[0]
    np.testing.assert_allclose(basis.synthesise(basis.analyse(b)), b.ravel(), atol=1e-12)


def test_a_well_conditioned_operator_is_left_as_it_is():
    A = pylops.Diagonal(np.random.default_rng(0).uniform(0.5, 1, (32, 32)))
    assert probed(Problem(A, BOX, sets.Ball(np.ones((32, 32)), 1))) is None


@pytest.mark.parametrize(
    ("picture", "is_tv", "dtype"),
    [
        (data.camera, False, "float64"),
        (data.camera, True, "float32"),
        (data.shepp_logan_phantom, False, "float64"),
        (data.shepp_logan_phantom, True, "float64"),
    ],
)
def test_a_bare_blur_with_little_noise_is_solved(picture, is_tv, dtype):
    A, b, radius = blurred(picture, 128, dtype=dtype)
    objective = sfp.TotalVariation(b.shape) if is_tv else None
    found = sfp.solve(A, BOX, sets.Ball(b, radius), objective=objective, tol=1e-3, max_iter=1500)
    assert found.status == "solved"
    assert np.linalg.norm(A @ found.x - b.ravel()) < 1.06 * radius


def test_the_least_norm_is_that_of_the_closed_form():
    A, b, radius = blurred(data.camera, 32)
    U, s, _ = np.linalg.svd(A.todense())
    c = U.T @ b.ravel()

    def excess(log):
        return (np.linalg.norm(c / (1 + s**2 * np.exp(log))) / radius - 1) ** 2

    weight = np.exp(minimize(excess, 15, method="Nelder-Mead").x)
    found = sfp.solve(A, None, sets.Ball(b, radius), max_iter=600)
    assert found.status == "solved"
    assert np.linalg.norm(found.x) == pytest.approx(np.linalg.norm(c * s / (s**2 + 1 / weight)))


def test_a_ball_out_of_reach_gives_nearly_the_closest_fit():
    A, b, radius = blurred(data.camera, 32)
    closest = np.linalg.norm(lsq_linear(A.todense(), b.ravel(), (0, 1), tol=1e-14, max_iter=12).fun)
    found = sfp.solve(A, BOX, sets.Ball(b, 0.3 * radius), tol=1e-3, max_iter=1500)
    assert found.status == "inconsistent"
    assert np.linalg.norm(A @ found.x - b.ravel()) < 1.1 * closest


def strata(side):
    rng = np.random.default_rng(0)
    depth = np.add.outer(np.arange(side), 3 * np.sin(np.arange(side) / 9))
    return rng.normal(0, 0.1, 13)[np.searchsorted(np.sort(rng.uniform(0, side, 12)), depth)]


def post_stack(side):
    wavelet = pylops.utils.wavelets.ricker(np.arange(21) * 0.004, 20)[0]
    A = pylops.avo.poststack.PoststackLinearModelling(wavelet, nt0=side, spatdims=side)
    b = A @ strata(side).ravel()
    noise = np.random.default_rng(1).normal(0, 0.02 * b.std(), b.size)
    return A, b + noise, np.linalg.norm(noise)


def test_least_variation_under_a_post_stack_operator_is_solved():
    A, b, radius = post_stack(96)
    goal = sfp.TotalVariation((96, 96))
    found = sfp.solve(A, None, sets.Ball(b, radius), objective=goal, tol=1e-3, max_iter=1200)
    assert found.status == "solved"


@pytest.mark.parametrize("bound", [None, 0.1])
def test_steps_in_the_cosine_metric_reach_the_optimum_of_cvxpy(bound):
    A, b, radius = post_stack(24)
    radius *= 1 if bound is None else 12
    box = None if bound is None else sets.Box(-bound, bound)
    problem = Problem(A, box, sets.Ball(b, radius), sfp.TotalVariation((24, 24)), 1e-3)
    *_, rough = islice(nested.iterate(problem, problem.origin, ()), 20)
    found = run(circulant.iterate(problem, rough), CertifiedJudge(problem), rough.x, Limits())
    x = cp.Variable(24 * 24)
    slopes = cp.reshape(pylops.Gradient((24, 24), kind="forward").todense() @ x, (2, -1), "C")
    limits = [cp.norm(A.todense() @ x - b) <= radius, *([cp.abs(x) <= bound] if bound else [])]
    least = cp.Problem(cp.Minimize(cp.sum(cp.norm(slopes, axis=0))), limits).solve()
    assert found.status == "solved"
    assert problem.objective.value(found.x) == pytest.approx(least, rel=5e-3)


def test_least_variation_in_a_ball_out_of_reach_is_inconsistent():
    A, b, radius = post_stack(32)
    box, goal = sets.Box(-0.02, 0.02), sfp.TotalVariation((32, 32))
    found = sfp.solve(A, box, sets.Ball(b, radius), objective=goal, tol=1e-3, max_iter=3000)
    assert found.status == "inconsistent"


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 100)])
def test_a_signal_under_decaying_exponentials_is_solved_as_its_differences_are(weights):
    A = np.exp(-np.outer(np.geomspace(0.01, 10, 60), 1 / np.geomspace(0.01, 10, 100)))
    b = A @ np.repeat([0.0, 1, 0, 2, 0], 20)
    posed = A, (0, None), sets.Ball(b, 1e-3 * np.linalg.norm(b))
    found = sfp.solve(*posed, objective=sfp.TotalVariation(100, weights), max_iter=500)
    differences = np.diff(np.eye(100), axis=0) * (1 if weights is None else weights[:-1, None])
    same = sfp.solve(*posed, objective=sfp.L1(differences))
    assert found.status == same.status == "solved"
    assert abs(differences @ found.x).sum() == pytest.approx(abs(differences @ same.x).sum(), 1e-5)


@pytest.mark.parametrize(("power", "status"), [(0.3, "max_iter"), (0, "stalled")])
def test_a_run_that_still_gains_on_an_early_point_has_not_stalled(power, status):
    problem = Problem(np.eye(2), None, sets.Point([1, 1]))
    steps = (Iterate(np.zeros(2), 1.0, 1e-3 if n == 1 else n**-power) for n in range(1, 10**6))
    assert run(steps, CertifiedJudge(problem), np.zeros(2), Limits(20_000)).status == status
