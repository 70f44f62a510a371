"""Perturbed schemes still solve the problem, at a lower value of the second function."""

import numpy as np
import pytest
from numpy.linalg import norm

import sfp
from sfp import InputError, sets
from sfp import methods as m
from sfp.methods.names import SCHEMES

rng = np.random.default_rng(0)
A, square = rng.standard_normal((24, 64)), np.pad(np.ones((4, 4)), 2).ravel()
b, TV = A @ square, sfp.TotalVariation((8, 8))


@pytest.mark.parametrize("name", [name for name in SCHEMES if name != "superiorized"])
def test_every_scheme_is_steered(name):
    # A does not see the last entry, so only the perturbations can move it.
    M, last = np.array([[1.0, 2, 0], [3, 1, 0]]), np.eye(3)[2]
    method = m.Superiorized(name, lambda x: -x[2], lambda x: -last, steps=1, size=1, decay=0.9)
    first, later = (
        sfp.solve(M, None, sets.Point([4, 7]), method=method, tol=0, max_iter=k).x for k in (1, 6)
    )
    assert later[2] > first[2] + 1


class Own:
    def __init__(self, hand_over):
        self.hand_over = hand_over

    def iterate(self, problem, x):
        while True:
            x = x - problem.gradient(x) / problem.lipschitz
            yield self.hand_over(x)


def test_a_scheme_of_ones_own_is_steered_or_refused():
    def run(scheme):
        return sfp.solve(A, None, b, method=m.Superiorized(scheme), max_iter=4).x

    for view in (np.asarray, lambda x: x.reshape(8, 8)):
        np.testing.assert_allclose(run(Own(view)), run("cq"), atol=1e-12)
    for copy in (np.copy, list, lambda x: x.copy().reshape(8, 8)):
        with pytest.raises(InputError, match="Own cannot be steered"):
            run(Own(copy))


def test_under_weights_the_function_sees_values():
    # The step is along the gradient in the weighted product, (1, 1/4), and lands on (2, 2).
    target, start, size = np.array([2.0, 2]), [3, 2.25], np.hypot(1, 2 * 0.25)
    seen = []
    method = m.Superiorized("cq", lambda x: seen.append(x) or x.sum(), np.ones_like, None, 1, size)
    sfp.solve_weighted([[1, 1]], (0, 9), [4], weights=[1, 4], method=method, x0=start, max_iter=1)
    np.testing.assert_allclose(seen[:2], [start, target])


@pytest.mark.parametrize("name", ["kaczmarz", "hybrid"])
def test_total_variation_falls(name):
    plain, steered = (
        sfp.solve(A, sets.NonNegative(), b, method=method, tol=1e-3)
        for method in (name, m.Superiorized(name, shape=(8, 8)))
    )
    assert steered.status == "solved" and TV.value(steered.x) < 0.75 * TV.value(plain.x)
    assert norm(steered.x - square) < 0.3 * norm(plain.x - square)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (m.Superiorized("auto"), "objective="),
        (m.Superiorized(function=norm), "both function and gradient"),
        (m.Superiorized(shape=(3, 3)), "x has 64"),
        (m.Superiorized(decay=1), "0 < decay < 1"),
        (m.Superiorized("cq", norm, lambda x: x[:3]), "returned 3 values"),
    ],
)
def test_bad_parameters(method, words):
    with pytest.raises(InputError, match=words):
        sfp.solve(A, None, b, method=method)
