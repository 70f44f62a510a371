"""Ranges against closed forms and SciPy's linprog."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sfp
from benchmarks.ranges import with_linprog
from sfp import sets
from tests.auto.newton.systems import awkward, netlib


def ranges_of(system, **options):
    C, Q = sets.Box(system.lower, system.upper), sets.Box(system.row_lower, system.row_upper)
    return sfp.ranges(system.A, C, Q, **options)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_systems_match_linprog(seed):
    system = awkward(seed)
    assert_allclose(ranges_of(system), with_linprog(system), atol=1e-7)


def test_netlib_matches_linprog(real_data):
    system = netlib(next((real_data / "netlib").glob("*/afiro.mps*")))
    assert_allclose(ranges_of(system), with_linprog(system), 1e-7, 1e-7)


@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
def test_each_part_has_its_own_scale(form):
    A = form(scipy.linalg.block_diag(*[[[1.0, 2]]] * 3))
    least, greatest = sfp.ranges(A, (0, None), [1e12, 1, 1e-12])
    assert not least.any()
    assert_allclose(greatest, np.kron([1e12, 1, 1e-12], [1, 0.5]))


def test_of_sums_and_over_other_polyhedra():
    A, Q = [[1, -1, 0]], sets.Box(0.5, None)
    assert_allclose(sfp.ranges(A, sets.Simplex(), Q), [[0.5, 0, 0], [1, 0.25, 0.5]])
    assert_allclose(sfp.ranges(A, sets.L1Ball(1), Q, of=[0, 1, 1]), [[-1], [0.5]])
    C = [sets.Monotone(increasing=False), LinearConstraint([0, 0, 1], 2)]
    of = [[1, 0, 0], [-1, 0, 1], [0, 0, 0]]
    assert_allclose(sfp.ranges(A, C, Q, of=of), [[2.5, -np.inf, 0], [np.inf, -0.5, 0]])
    assert_allclose(sfp.ranges(np.zeros((0, 2)), (1, None), []), [[1, 1], [np.inf, np.inf]])


def test_a_rounding_error_in_a_limit_is_no_obstacle():
    ends = sfp.ranges([[1, 1, 0], [1, 1, 1]], (0, None), [0.3 - 0.1 - 0.2, 1])
    assert_allclose(ends, [[0, 0, 1]] * 2, atol=1e-15)


def test_of_is_matched_by_label():
    pd = pytest.importorskip("pandas")
    A = pd.DataFrame([[1, 2]], columns=["tea", "milk"])
    assert sfp.ranges(A, (0, None), [4], of=pd.Series({"milk": 1, "tea": 0}))[1] == [2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"Q": sets.Ball([1], 0.1)}, "polyhedral sets, and Ball"),
        ({"C": lambda x: x.clip(0)}, "polyhedral sets, and Projection"),
        ({"Q": [-1]}, "no ranges without a solution. No point"),
        ({"Q": [1j]}, "Complex"),
        ({"of": [1, 2, 3]}, "2 real columns"),
    ],
)
def test_refusals(change, words):
    with pytest.raises(sfp.InputError, match=words):
        sfp.ranges(**{"A": [[1, 2]], "C": (0, None), "Q": [1]} | change)
