import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import sfp
from sfp import sets

A, B = np.array([[1.0, 0], [0, 1], [1, 1]]), np.array([2.0, -1, 0])


def test_the_residual_and_the_bounds_that_bind():
    fit = sfp.least_squares(A, B, (0, 0.5))
    assert (fit.x.tolist(), fit.binding.tolist()) == ([0.5, 0], [1, -1])
    assert fit.residual == fit.residuals[0] == pytest.approx(3.5**0.5)


def test_solve_keeps_its_verdict_and_points_here():
    result = sfp.solve(A, None, B)
    assert result.status == "inconsistent" and not result.success
    assert "sfp.least_squares" in result.message
    assert "least_squares" not in sfp.solve(A.T, (0, 1), [5, 5]).message


def test_labels_are_matched():
    pd = pytest.importorskip("pandas")
    frame, b = pd.DataFrame(A, list("pqr"), ["tea", "milk"]), pd.Series(B, list("pqr"))
    weights, lower = (
        pd.Series([1, 2, 3], list("rqp")),
        pd.Series({"milk": 0, "tea": None}, dtype="O"),
    )
    expected = sfp.least_squares(A, B, ([None, 0], None), weights=[3, 2, 1]).x
    fit = sfp.least_squares(frame, b[::-1], (lower, None), weights=weights)
    assert_allclose(fit.x, expected)
    assert "1 of 2 variables: 'milk'" in fit.message
    several = pd.DataFrame({"a": b, "b": 2 * b})[::-1]
    fit = sfp.least_squares(frame, several, (lower, None), weights=weights)
    assert_allclose(fit.x, np.outer(expected, [1, 2]))


def test_another_objective_or_a_published_scheme():
    twice = np.hstack([A, 2 * A])
    assert_allclose(sfp.least_squares(twice, B, (0, None)).x, [0.2, 0, 0.4, 0], atol=1e-10)
    for options, x in [
        ({"objective": sfp.L1()}, [0, 0, 0.5, 0]),
        ({"objective": sfp.Nearest([1, 5, 0, 5])}, [1, 0, 0, 0]),
        ({"method": "cq", "x0": [3, 0, 0, 0]}, [0.2, 0, 0.4, 0]),
    ]:
        fit = sfp.least_squares(twice, B, (0, None), **options)
        assert fit.success
        assert_allclose(fit.x, x, atol=1e-6)


def interrupt(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"callback": lambda _: True}, "interrupted"),
        ({"callback": interrupt}, "interrupted"),
    ],
)
def test_a_stopped_fit_keeps_each_verdict_and_saves_whole(options, status, tmp_path):
    rng = np.random.default_rng(0)
    matrix, data = rng.random((2000, 3)), rng.standard_normal((2000, 1500))
    fit = sfp.least_squares(matrix, data, (0, None), **options)
    done = fit.statuses == "solved"
    assert fit.status == status and set(fit.statuses) == {"solved", status}
    assert np.isnan(fit.residuals[~done]).all()
    whole = sfp.least_squares(matrix, data, (0, None), x0=fit)
    assert whole.success
    assert_allclose(fit.x[:, done], whole.x[:, done], atol=1e-12)
    fit.save(tmp_path / "fit.npz")
    loaded = sfp.load_result(tmp_path / "fit.npz")
    for name in ("x", "status", "message", "statuses", "residuals", "binding"):
        assert_array_equal(getattr(loaded, name), getattr(fit, name))


def test_no_time_leaves_a_point_of_C():
    fit = sfp.least_squares(np.vander(np.linspace(0, 1, 9), 5), np.arange(9), (1, 2), time_limit=0)
    assert fit.status == "time_limit" and 1 <= fit.x.min() <= fit.x.max() <= 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"b": [[1, 2], [3, 4], [5, np.inf]]}, r"b contains an infinite value at index \(2, 1\)"),
        ({"b": np.ones((5, 3))}, "Transpose"),
        ({"b": [1, 2]}, "3 rows"),
        ({"b": np.ones((3, 0))}, "at least one column"),
        ({"weights": [1, -2, 1]}, "-2 at index 1"),
        ({"weights": [1, 1]}, "3 rows"),
        ({"weights": 0}, "All weights"),
        ({"C": ([0, 0, 0], 1)}, "3 entries"),
        ({"x0": [1j, 0]}, "complex"),
        ({"method": "cq", "C": sets.Ball(0, 1) & sets.Box(0, 1)}, "one set"),
        ({"A": LinearOperator((3, 2), A.dot, (2 * A.T).dot)}, "adjoint"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(sfp.InputError, match=words):
        sfp.least_squares(**{"A": A, "b": B} | change)
