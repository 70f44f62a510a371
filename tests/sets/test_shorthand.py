"""Bounds and data written as SciPy's users write them."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import sfp
from sfp import sets


def nearest(C, anchor):
    result = sfp.solve(np.eye(len(anchor)), C, None, objective=sfp.Nearest(anchor))
    assert result.success
    return result.x


@pytest.mark.parametrize(
    ("C", "x"),
    [
        ((0, 1), [0, 1, 1]),
        ([0, None], [0, 5, 9]),
        ((None, None), [-5, 5, 9]),
        (([0, None, None], np.array([None, 2, 3])), [0, 2, 3]),
        (Bounds(0, 6), [0, 5, 6]),
        (Bounds([None, 6, 0], None), [-5, 6, 9]),
        ([(0, None), (None, 1), (2, 3)], [0, 1, 3]),
        ([(0, 1)] * 3, [0, 1, 1]),
        (np.array([[0, 1], [2, 3], [4, 5]]), [0, 3, 5]),
        ([(0, 1), (2, 3)], [0, 3]),
        (([0, 1], [2, 3]), [0, 3]),
        (([-1, 6], None), [-1, 6]),
    ],
)
def test_bounds(C, x):
    assert nearest(C, [-5, 5, 9][: len(x)]) == pytest.approx(x)


@pytest.mark.parametrize("C", [((0, 1), (2, 3)), [[0, 1], [2, 3]], np.eye(2), np.zeros(2), 0])
def test_what_could_mean_two_things_is_refused(C):
    with pytest.raises(sfp.InputError, match=r"C .* sets\.Box\(lower, upper\)"):
        sfp.solve(np.eye(2), C, None)


@pytest.mark.parametrize(
    ("Q", "x"),
    [
        (np.array([1, 2]), [1, 2]),
        ([1, 2], [1, 2]),
        ([[1], [2]], [1, 2]),
        (3, [3, 3]),
        ((1, None), [1, 1]),
        (([1, -2], [3, 4]), [1, 0]),
        (Bounds(1, 2), [1, 1]),
    ],
)
def test_data(Q, x):
    assert sfp.solve(np.eye(2), None, Q).x == pytest.approx(x)


def test_two_numbers_in_a_tuple_are_bounds_unless_they_could_be_the_data():
    assert sfp.solve(np.eye(3), None, (1, 2)).x == pytest.approx([1, 1, 1])
    with pytest.raises(sfp.InputError, match="could be a point or"):
        sfp.solve(np.eye(2), None, (1, 2))


def test_bounds_in_an_intersection():
    assert nearest(sets.Ball(0, 1) & (0, None), [-5, 5]) == pytest.approx([0, 1], abs=1e-6)


def test_scipys_constraints_and_lists_go_wherever_a_set_does():
    row = LinearConstraint([1, -1], 1)
    for C in (
        row,
        [row],
        (row, Bounds(0)),
        [row, (0, None), None],
        sets.Box(0) & row,
        row & sets.Box(0),
    ):
        assert sfp.solve([[1, 1]], C, [3]).x == pytest.approx([2, 1])
    assert sfp.solve(np.eye(2), [], [row, sets.Box(1)]).x == pytest.approx([2, 1])
    assert sfp.solve(np.eye(2), sets.Preimage(np.eye(2), row), None).x == pytest.approx([0.5, -0.5])
    with pytest.raises(sfp.InputError, match="LevelSet"):
        sfp.solve(np.eye(2), [NonlinearConstraint(sum, 0, 1)], None)


def test_bounds_may_cross_by_rounding_alone():
    assert sets.Box(0.1 + 0.2, 0.3).project([1.0]) == pytest.approx(0.3)
    assert sets.Box([1e-17, 0], [0, 1]).project([1.0, 1.0]) == pytest.approx([0, 1])
    for lower, upper in (2e-17, 1e-17), ([0.5, 0], [0.4, 1e18]):
        with pytest.raises(sfp.InputError, match="empty"):
            sets.Box(lower, upper)
