import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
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


@pytest.mark.parametrize("C", [None, (0, None), sets.Ball(0, 0.5), sets.HalfSpace([1, 2, 3], 0.1)])
@pytest.mark.parametrize("is_masked", [False, True])
def test_missing_entries_are_left_out_column_by_column(C, is_masked):
    rng = np.random.default_rng(0)
    matrix, data, weights = rng.random((7, 3)), rng.standard_normal((7, 12)), rng.random(7)
    gaps = rng.random(data.shape) < 0.2
    gaps[:, 3], gaps[:, 8], gaps[2:, 5] = gaps[:, 1], True, True
    given = np.ma.array(data, mask=gaps) if is_masked else np.where(gaps, np.nan, data)
    fit = sfp.least_squares(matrix, given, C, weights=weights)
    assert fit.success and np.isnan(given).any() != is_masked
    for at, kept in enumerate(~gaps.T):
        alone = sfp.least_squares(matrix[kept], data[kept, at], C, weights=weights[kept])
        assert_allclose(fit.x[:, at], alone.x, atol=1e-6)
        assert fit.residuals[at] == pytest.approx(alone.residual, abs=1e-6)


@pytest.mark.parametrize("entry", [sfp.solve, sfp.least_squares])
def test_a_matrix_with_no_rows_or_no_columns(entry):
    def run(shape, b, C):
        A = np.zeros(shape)
        return entry(A, C, b) if entry is sfp.solve else entry(A, b, C)

    no_rows = run((0, 3), np.zeros(0), [(1, None), LinearConstraint(np.zeros((0, 3)), [], [])])
    assert no_rows.success and no_rows.x.tolist() == [1, 1, 1] and no_rows.residual == 0
    assert run((2, 0), np.zeros(2), (0, None)).success
    no_columns = run((2, 0), np.array([3, 4]), (0, None))
    assert no_columns.x.shape == (0,) and no_columns.residual == 5
    assert no_columns.status == ("inconsistent" if entry is sfp.solve else "solved")


def test_x_with_its_labels(tmp_path):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(A, columns=["tea", ("milk", 2)])
    data = pd.DataFrame({"May": [1, 2, None], 2024: [None, 1, 3]}, dtype="Float64")
    fit = sfp.least_squares(frame, data, sets.HalfSpace([1, 1], 9))
    expected = pd.DataFrame([[1.0, 2.0], [2.0, 1.0]], frame.columns, data.columns)
    pd.testing.assert_frame_equal(fit.to_pandas(), expected)
    fit.save(tmp_path / "fit.npz")
    loaded = sfp.load_result(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(loaded.to_pandas(), expected)
    assert_array_equal(loaded.binding_rows, [[0, 0]])
    assert sfp.solve(frame, None, [1, 2, 3]).to_pandas()["tea"] == pytest.approx(1)
    assert sfp.solve(A, None, [1, 2, 3]).to_pandas().index.tolist() == [0, 1]
