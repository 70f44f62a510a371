import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sfp
from sfp import sets
from sfp.linear.least_squares.small import small_fit


def fit(seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((30, 6)) * 10.0 ** rng.integers(-6, 7, 6)
    return A, rng.standard_normal(30)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("C", [(0, None), (0.0, np.inf), sets.NonNegative()])
def test_the_result_is_that_of_the_general_method(seed, C):
    A, b = fit(seed)
    b = b[:, None] if seed % 2 else b
    quick, general = small_fit(A, b, C), sfp.least_squares(A, b, C, max_iter=1000)
    assert_allclose(quick.x, general.x, rtol=1e-9, strict=True)
    assert_allclose([quick.residual, *quick.residuals], [general.residual] * 2)
    assert re.sub(r"to \S+", "", quick.message) == re.sub(r"to \S+", "", general.message)
    for name in ("status", "statuses", "binding", "binding_rows", "labels", "iterations"):
        assert_array_equal(getattr(quick, name), getattr(general, name), strict=True)


def test_anything_doubtful_is_left_to_the_general_method():
    A, b = fit()
    twins, gap = np.c_[A, A[:, 0]], np.where(np.arange(30) == 3, np.nan, b)
    others = [(twins, b), (A, gap), (A * 1e160, b), (A * [0, 1, 1, 1, 1, 1], b), (A[:4], b[:4])]
    others += [(A.astype("f4"), b), (A, np.c_[b, b]), (A, np.ma.masked_less(b, 0)), (A, 0 * b)]
    assert not any(small_fit(*each, (0, None)) for each in others)
    bounds = (0, 1), (1, None), (None, None), sets.Box(np.zeros(6)), (np.zeros(6), None), None
    assert not any(small_fit(A, b, C) for C in bounds)


def test_a_wrong_proposal_is_not_returned(monkeypatch):
    A, b = fit()
    right = sfp.least_squares(A, b, (0, None))
    monkeypatch.setattr("scipy.optimize.nnls", lambda *_: (right.x * (1 + 1e-8), 0.0))
    assert small_fit(A, b, (0, None)) is None
    assert_allclose(sfp.least_squares(A, b, (0, None)).x, right.x, rtol=1e-11)
