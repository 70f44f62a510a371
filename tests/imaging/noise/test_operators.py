"""The same noise under a user's own operator, and in MRI."""

import numpy as np
import pylops
import pytest

from benchmarks import operators
from sfp.imaging import mri, reconstruct
from tests.imaging.cameras import grain
from tests.imaging.clean_cases import small_features
from tests.imaging.photographs import centred_fft, coil_maps, photograph, psnr, quarter_of_kspace

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    "make",
    [
        operators.streak,
        operators.causal_integration,
        operators.sparse_view,
        operators.smoothed_signal,
    ],
)
def test_outliers_are_counted_and_left_out(make):
    case = make("coins", 64)
    (data, sigma), rng = case.measured(0.02), np.random.default_rng(5)
    spoilt = data.copy()
    spoilt[rng.choice(data.size, 8, False)] += (
        sigma * rng.uniform(30, 80, 8) * rng.choice([-1, 1], 8)
    )
    made, clean = (reconstruct(case.A, d, case.truth.shape, **case.known) for d in (spoilt, data))
    assert (made.status, clean.estimates["outliers"]) == ("solved", 0)
    assert made.estimates["outliers"] == 8
    assert case.psnr(made.image) > case.psnr(clean.image) - 0.3
    kept = reconstruct(case.A, spoilt, case.truth.shape, keep_outliers=True, **case.known)
    assert kept.estimates["outliers"] == 0


@pytest.mark.parametrize("make", [operators.streak, operators.causal_integration])
def test_grain_outliers_and_holes_together(make):
    case = make("coins", 96)
    sigma = case.measured(0.02)[1]
    data = case.A @ case.truth + sigma * grain(case.A.dimsd, 1.0)
    told = reconstruct(case.A, data, noise=sigma, **case.known)
    data[[10, 50, 80], [70, 20, 45]] += 60 * sigma
    data[:4, :4] = np.nan
    made = reconstruct(case.A, data, **case.known)
    found = made.estimates
    assert (made.status, found["correlated_noise"], found["outliers"]) == ("solved", True, 3)
    assert 0.5 * sigma < found["noise"] < 1.5 * sigma
    assert case.psnr(made.image) > case.psnr(told.image) - 1


@pytest.mark.parametrize("kind", ["points", "lines"])
@pytest.mark.parametrize("width", [1, 3, 7])
def test_small_features_are_no_outliers(kind, width):
    rng = np.random.default_rng(width)
    A = pylops.Smoothing1D(width, (48, 48), axis=1)
    data = A @ small_features(rng, 48, kind) + rng.normal(0, 0.01, (48, 48))
    assert reconstruct(A, data).estimates["outliers"] == 0


@pytest.fixture(scope="module")
def head():
    truth, maps = photograph("camera", 64), coil_maps(4, (64, 64))
    white = np.random.default_rng(0).normal(0, 0.01, (4, 64, 128)).view(complex)
    return truth, maps, centred_fft(maps * truth), white, quarter_of_kspace((64, 64))


def test_a_spike_in_kspace_is_left_out(head):
    truth, maps, exact, white, sampled = head
    spoilt = exact + white
    spoilt[(slice(None), *np.argwhere(sampled)[[40, 900]].T)] += [[2], [2j], [-2], [1]]
    made, clean = (mri(k, sampled, maps) for k in (spoilt, exact + white))
    assert (made.estimates["outliers"], clean.estimates["outliers"]) == (8, 0)
    assert psnr(abs(made.image), truth) > psnr(abs(clean.image), truth) - 0.3


def test_noise_that_coils_share_is_whitened(head):
    truth, maps, exact, white, sampled = head
    coupling = np.array([[1, 0, 0, 0], [0.9j, 0.4, 0, 0], [0.9, 0, 0.4, 0], [0, 1, 1j, 2]])
    noise = np.tensordot(coupling, 2 * white, 1)
    sigma = np.sqrt(np.mean(abs(noise) ** 2))
    made, told = (mri(exact + noise, sampled, maps, noise=s) for s in (None, sigma))
    assert (made.status, made.estimates["correlated_noise"]) == ("solved", True)
    assert made.estimates["noise"] == pytest.approx(sigma, rel=0.25)
    assert psnr(abs(made.image), truth) > psnr(abs(told.image), truth) + 0.3
    assert not mri(exact + white, sampled, maps).estimates["correlated_noise"]
