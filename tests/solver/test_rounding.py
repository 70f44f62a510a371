"""A rounding error where 0 was meant is no conflict, and a small quantity is no rounding error."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import sfp
from sfp import sets
from tests.auto.newton.systems import System, awkward, netlib

SHARES = np.array([[1.0, 1, 0], [1, 1, 1]])
SUMS = np.array([[1.0, 0, 0], [0, 1, 0], [1, 1, 0], [1, 1, 1]])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("size", [1e-20, 1, 1e6])
@pytest.mark.parametrize(
    ("A", "C", "b"),
    [(SHARES, (0, None), [0.3 - 0.1 - 0.2, 1]), (SUMS, None, [0, 0, 0.1 + 0.2 - 0.3, 1])],
)
def test_a_limit_that_should_be_0_is_named(form, size, A, C, b):
    result = sfp.solve(form(A), C, np.multiply(b, size))
    assert result.status == "solved" and result.x / size == pytest.approx([0, 0, 1], abs=1e-9)
    if form is not aslinearoperator:
        assert f"the limit {b[-2] * size:.3g} of the row at index {len(b) - 2}" in result.message


def test_a_small_limit_that_can_hold_does():
    result = sfp.solve(SHARES, (0, None), [3e-17, 1])
    assert result.x[:2] == pytest.approx(1.5e-17, rel=1e-6, abs=0) and "hangs" not in result.message


@pytest.mark.parametrize("size", [1e-30, 1e-17])
def test_a_system_that_is_tiny_throughout_keeps_its_verdicts(size):
    assert sfp.solve(SHARES, (0, None), [-0.1234567 * size, size]).status == "inconsistent"
    assert sfp.solve(SHARES, (0, None), [size, 3 * size]).x / size == pytest.approx([0.5, 0.5, 2])


@pytest.mark.parametrize("cash", [1e18, 1e25])
def test_round_numbers_are_meant_whatever_they_stand_beside(cash):
    C = sets.Box(0, [0.4, 0.4, np.inf])
    assert sfp.solve(SHARES, C, [1, cash]).status == "inconsistent"


def test_a_conflict_that_hangs_on_a_faint_limit_names_it():
    result = sfp.solve(SUMS, None, [0, 0, 1e-12, 1])
    assert result.status == "inconsistent" and result.x == pytest.approx([0, 0, 1], abs=1e-9)
    assert "hangs on the limit 1e-12 of the row at index 2" in result.message
    assert "hangs" not in sfp.solve(SUMS, None, [0, 0, 0.5, 1]).message


def test_awkward_systems_keep_their_verdicts():
    for seed in range(40):
        system = awkward(seed, spoiled=seed % 4 == 0)
        exact, rounded = system.solve(), system.with_rounding(np.random.default_rng(0)).solve()
        assert rounded.status == exact.status, seed
        assert not exact.success or rounded.x == pytest.approx(exact.x, abs=1e-6), seed


def test_a_solution_that_fades_below_the_rounding():
    """xₖ₊₁ − 2.5xₖ + xₖ₋₁ = 0 from x₀ = 1, whose least solution halves at each step."""
    n = 1500
    A = scipy.sparse.diags_array([1, -2.5, 1], offsets=range(3), shape=(n - 2, n))
    result = sfp.solve(A, sets.Box(np.r_[1, np.full(n - 1, -1)], 1), sets.Point(0))
    assert result.status == "solved"
    assert result.x == pytest.approx(0.5 ** np.arange(n), abs=1e-12)


@pytest.mark.parametrize("name", ["afiro", "sc50a", "ship04s", "beaconfd", "galenet", "klein1"])
def test_netlib_keeps_its_verdicts(real_data, name):
    paths = list((real_data / "netlib").glob(f"*/{name}.mps*"))
    system = netlib(paths[0])
    assert system.with_rounding(np.random.default_rng(0)).solve().status == system.solve().status


@pytest.mark.parametrize("name", ["DTOC3", "QBANDM", "QBORE3D", "QFFFFF80", "QFORPLAN", "UBH1"])
def test_maros_and_meszaros(real_data, name):
    data = scipy.io.loadmat(real_data / "maros-meszaros" / f"{name}.mat")
    A, n = scipy.sparse.csr_array(data["A"], dtype=float), data["A"].shape[1]
    low, high = (
        np.where(abs(v) < 9e19, v, np.copysign(np.inf, v)).ravel()
        for v in (data["l"] + 0.0, data["u"] + 0.0)
    )
    system = System(A[:-n], low[-n:], high[-n:], low[:-n], high[:-n])
    result = system.solve()
    assert result.status == "solved"
    assert system.worst_row(result.x, floor=1e-3) < 1e-6
