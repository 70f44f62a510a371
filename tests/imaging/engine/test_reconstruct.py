"""`reconstruct` on operators that no task knows."""

import warnings

import numpy as np
import pylops
import pytest
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg

import sfp
from benchmarks import operators
from benchmarks.operators import Case, bounded
from sfp import InputError, sets
from sfp.imaging import reconstruct

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def best_damped(case, data):
    """The PSNR of damped least squares at its best damping, from a dense decomposition."""
    A = case.A.todense()
    level = np.broadcast_to(case.known.get("background", case.truth.mean()), case.truth.shape)
    values, vectors = np.linalg.eigh((A.conj().T @ A).real)
    modes = vectors.T @ (A.conj().T @ (data - A @ level.ravel())).real
    dampings = values.max() * np.geomspace(1e-8, 1, 40)
    return max(case.psnr(level.ravel() + vectors @ (modes / (values + d))) for d in dampings)


@pytest.fixture(scope="module")
def streak():
    case = operators.streak("camera", 48)
    return case, *case.measured(0.02)


@pytest.mark.parametrize(
    "case",
    [
        operators.super_resolution("camera", 32),
        operators.fourier_samples("camera", 32, 0.4),
        operators.causal_integration("camera", 32),
        operators.post_stack("strata", 32),
        operators.echoed_blocks("steps", 64),
        operators.blurred_volume("camera", 40),
    ],
    ids=["upscaling", "Fourier", "integration", "post-stack", "signal", "volume"],
)
def test_it_finds_the_noise_and_beats_the_best_damping(case):
    data, sigma = case.measured(0.03)
    made = reconstruct(case.A, data, case.truth.shape, **case.known)
    assert made.status == "solved"
    assert (made.image.shape, made.image.dtype.kind) == (case.truth.shape, "f")
    assert 0.6 * sigma < made.estimates["noise"] < 1.6 * sigma
    assert case.psnr(made.image) > best_damped(case, data)
    misfit = np.sqrt(np.mean(abs(case.A @ made.image.ravel() - data) ** 2))
    assert misfit <= 1.05 * made.estimates["allowed_misfit"]


def test_least_variation_is_that_of_cvxpy_in_the_same_ball():
    cp = pytest.importorskip("cvxpy")
    case = operators.echoed_blocks("steps", 16)
    data, _ = case.measured(0.03)
    made = reconstruct(case.A, data, bounds=(0, 1), prior="tv", tol=1e-3)
    x, radius = cp.Variable(data.size), made.estimates["allowed_misfit"] * np.sqrt(data.size)
    fits = [cp.norm(case.A.todense() @ x - data) <= radius, x >= 0, x <= 1]
    least = cp.Problem(cp.Minimize(cp.norm1(cp.diff(x))), fits).solve()
    assert made.status == "solved"
    assert abs(np.diff(made.image)).sum() == pytest.approx(least, rel=5e-3)


@pytest.mark.parametrize("prior", ["smooth", "tv", "wavelet", "min-norm", "patches"])
def test_every_prior_improves_on_the_data(streak, prior):
    case, data, _ = streak
    made = reconstruct(case.A, data, bounds=(0, 1), prior=prior)
    assert (made.status, made.estimates["prior"]) == ("solved", prior)
    assert 0 <= made.image.min() <= made.image.max() <= 1
    assert case.psnr(made.image) > case.psnr(data) + 2


def test_a_denoiser_sees_the_image_in_the_users_units(streak):
    case, data, _ = streak
    seen = []

    def denoise(image, sigma):
        seen.append((image.shape, image.mean(), sigma))
        return scipy.ndimage.gaussian_filter(image, 0.6)

    made = reconstruct(case.A, 1000 * data, prior=denoise)
    shape, mean, sigma = seen[-1]
    assert (made.status, shape) == ("solved", case.truth.shape)
    assert mean == pytest.approx(1000 * case.truth.mean(), rel=0.05)
    assert 1 < sigma < 200
    assert case.psnr(made.image / 1000) > case.psnr(data) + 2


@pytest.mark.parametrize("method", ["regularized", "mann", "cq"])
def test_a_published_scheme_reaches_the_ball_of_least_norm(method):
    case = operators.super_resolution("camera", 24)
    data, _ = case.measured(0.05)
    made = reconstruct(case.A, data, bounds=(0, 1), method=method)
    least = reconstruct(case.A, data, bounds=(0, 1), prior="min-norm")
    assert made.status == "solved"
    assert np.linalg.norm(made.image - least.image) < 0.05 * np.linalg.norm(least.image)


@pytest.mark.parametrize(
    "form",
    [np.asarray, scipy.sparse.csr_array, scipy.sparse.linalg.aslinearoperator, np.float32],
)
def test_any_form_of_operator_gives_the_same_image(form):
    case = operators.streak("coins", 24)
    data, _ = case.measured(0.02)
    made = reconstruct(form(case.A.todense()), data, (24, 24), bounds=(0, 1))
    assert made.image == pytest.approx(reconstruct(case.A, data, bounds=(0, 1)).image, abs=0.02)


@pytest.mark.parametrize(("gain", "unit"), [(1e-12, 1e9), (1e10, 1e-15)])
def test_units_do_not_matter(streak, gain, unit):
    case, data, _ = streak
    made = reconstruct(gain * case.A, gain * unit * data, bounds=(0, unit))
    usual = reconstruct(case.A, data, bounds=(0, 1))
    assert made.image / unit == pytest.approx(usual.image, abs=0.01)


@pytest.mark.parametrize("prior", ["smooth", "patches"])
def test_complex_data_give_a_complex_image_unless_the_bounds_are_real(prior):
    case = operators.fourier_samples("camera", 40, 0.5)
    turned = Case(case.A, case.truth * np.exp(1j * np.linspace(0, 2, 40)), {})
    data, sigma = turned.measured(0.01)
    made = reconstruct(case.A, data, (40, 40), prior=prior)
    assert made.status == "solved"
    assert turned.psnr(made.image) > turned.psnr(case.A.H @ data) + 1
    assert made.estimates["noise"] == pytest.approx(sigma, rel=0.7)
    real = reconstruct(case.A, case.measured(0.01)[0], (40, 40), bounds=(0, None), prior=prior)
    assert real.image.dtype.kind == "f"


def test_a_colour_picture_keeps_its_channels():
    grey = operators.picture("camera", 32)
    truth = np.stack([grey, 0.5 * grey, 1 - grey], axis=-1)
    case = bounded(pylops.Smoothing1D(5, truth.shape, axis=1), truth)
    data, _ = case.measured(0.01)
    made = reconstruct(case.A, data, bounds=(0, 1))
    assert (made.status, made.image.shape) == ("solved", truth.shape)
    assert case.psnr(made.image) > case.psnr(data) + 5


def test_bounds_may_be_any_set():
    case = operators.streak("camera", 24)
    data, _ = case.measured(0.02)
    made = reconstruct(case.A, data, bounds=sets.Simplex(case.truth.sum()))
    assert made.status == "solved"
    assert made.image.min() > -1e-5
    assert made.image.sum() == pytest.approx(case.truth.sum(), rel=1e-5)
    assert case.psnr(made.image) > case.psnr(data) + 3


def test_missing_samples_are_left_out_and_the_input_is_untouched(streak):
    case, data, _ = streak
    missing = np.random.default_rng(3).random(data.size) < 0.2
    holes, masked = np.where(missing, np.nan, data), np.ma.array(data + 1e6 * missing, mask=missing)
    made = reconstruct(case.A, holes, bounds=(0, 1))
    assert made.estimates["missing_samples"] == missing.sum() == np.isnan(holes).sum()
    assert made.image == pytest.approx(reconstruct(case.A, masked, bounds=(0, 1)).image)
    assert case.psnr(made.image) > case.psnr(data) + 3


def test_a_deviation_for_each_sample_weighs_them(streak):
    case, *_ = streak
    rng = np.random.default_rng(0)
    sigma = rng.choice([0.003, 0.1], case.A.dimsd)
    data = case.A @ case.truth + sigma * rng.standard_normal(sigma.shape)
    weighed, plain = (reconstruct(case.A, data, bounds=(0, 1), noise=s) for s in (sigma, None))
    assert case.psnr(weighed.image) > case.psnr(plain.image) + 3


@pytest.mark.parametrize("share", [0.9, 1, 1.1])
def test_a_noise_that_is_about_right_gives_about_the_same_image(streak, share):
    case, data, sigma = streak
    made = reconstruct(case.A, data, bounds=(0, 1), noise=share * sigma)
    assert made.status == "solved"
    assert case.psnr(made.image) > case.psnr(reconstruct(case.A, data, bounds=(0, 1)).image) - 0.5


def test_a_noise_that_is_too_low_is_widened_with_a_warning():
    case = operators.smoothed_signal("camera", 64)
    data, sigma = case.measured(0.05)
    with pytest.warns(UserWarning, match="cannot be fitted to a noise"):
        made = reconstruct(case.A, data, bounds=(0, 1), noise=sigma / 10)
    assert made.status == "solved"
    assert case.psnr(made.image) > case.psnr(reconstruct(case.A, data, bounds=(0, 1)).image) - 0.5


@pytest.mark.parametrize("axis", [0, 1])
def test_layers_are_followed_across_missing_traces(axis):
    rng, (trace, time) = np.random.default_rng(0), np.mgrid[:40, :120]
    gather = np.sin(0.7 * (time - 0.003 * trace**2)) * np.sin(time / 9) ** 2
    kept = np.flatnonzero(rng.random(40) < 0.5)
    data = gather[kept] + rng.normal(0, 0.1, (kept.size, 120))
    linear = np.transpose([np.interp(range(40), kept, column) for column in data.T])
    A = pylops.Restriction(np.moveaxis(gather, 0, axis).shape, kept, axis=axis)
    made = reconstruct(A, np.moveaxis(data, 0, axis))
    assert made.status == "solved"
    error = np.linalg.norm(np.moveaxis(made.image, axis, 0) - gather)
    assert error < np.linalg.norm(linear - gather)


def test_an_open_level_is_named_and_a_background_settles_it():
    case = operators.slope("camera", 32)
    data, _ = case.measured(0.02)
    with pytest.warns(UserWarning, match="leave its level open"):
        assert abs(reconstruct(case.A, data).image.mean()) < 0.1
    made = reconstruct(case.A, data, background=case.truth.mean())
    assert made.image.mean() == pytest.approx(case.truth.mean(), abs=0.02)


@pytest.mark.parametrize("level", [0.0, 0.4])
@pytest.mark.parametrize("sigma", [0.0, 0.01])
@pytest.mark.parametrize("prior", ["smooth", "patches"])
def test_a_flat_scene_comes_back_flat(streak, level, sigma, prior):
    case, *_ = streak
    data = case.A @ np.full(48 * 48, level) + np.random.default_rng(0).normal(0, sigma, 48 * 48)
    made = reconstruct(case.A, data, prior=prior)
    assert made.status == "solved"
    assert abs(made.image - level).max() <= sigma + 1e-4


def test_exact_data_are_fitted_closely():
    case = operators.causal_integration("camera", 32)
    made = reconstruct(case.A, case.A @ case.truth, bounds=(0, 1))
    assert made.status == "solved"
    assert case.psnr(made.image) > 50


def test_a_few_decaying_exponentials_give_a_step():
    rates, times = np.linspace(0.05, 5, 100), np.linspace(0, 6, 60)
    A, truth = np.exp(-np.outer(times, rates)), (rates < 2).astype(float)
    data = A @ truth + np.random.default_rng(0).normal(0, 0.01, 60)
    made = reconstruct(A, data, bounds=(0, None), prior="tv")
    assert made.status == "solved"
    assert abs(made.image - truth).mean() < 0.12


@pytest.mark.parametrize(("limit", "value"), [("max_iter", 0), ("max_iter", 3), ("time_limit", 0)])
@pytest.mark.parametrize("prior", ["smooth", "patches", "min-norm"])
def test_a_limit_returns_an_image_within_the_bounds(streak, limit, value, prior):
    case, data, _ = streak
    made = reconstruct(case.A, data, bounds=(0, 1), prior=prior, **{limit: value})
    assert made.status == limit
    assert 0 <= made.image.min() <= made.image.max() <= 1


def test_the_baseline_is_damped_least_squares(streak):
    case, data, _ = streak
    baseline = reconstruct(case.A, data, bounds=(0, 1)).baseline().ravel()
    slope = case.A.H @ (data - case.A @ baseline)
    assert np.corrcoef(slope, baseline)[0, 1] > 0.9
    assert case.psnr(baseline) > case.psnr(data) + 2


@pytest.mark.parametrize("shape", [(64,), (8, 8), (4, 4, 4)])
def test_the_notebook_view_shows_the_image(shape):
    data = np.linspace(0, 1, 64) + np.random.default_rng(0).normal(0, 0.05, 64)
    page = reconstruct(np.eye(64), data, shape)._repr_html_()
    assert "solved" in page
    assert "<img" in page


def _with_wrong_adjoint():
    forward, other = np.random.default_rng(0).standard_normal((2, 30, 24))
    return pylops.FunctionOperator(forward.dot, other.T.dot, 30, 24)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"A": _with_wrong_adjoint(), "shape": None}, "adjoint"),
        ({"shape": (5, 5)}, "25 entries, but A takes 24"),
        ({"shape": (2, 2, 2, 3)}, "one to three axes"),
        ({"A": pylops.Pad((4, 6), ((0, 1), (0, 0))), "shape": (6, 4)}, "shape"),
        ({"data": np.ones(29)}, "29 samples, but A gives 30"),
        ({"data": np.full(30, np.nan)}, "Every sample"),
        ({"data": np.full(30, np.inf)}, "data"),
        ({"data": "counts.npy"}, "data"),
        ({"noise": -1}, "standard deviation"),
        ({"noise": np.ones(7)}, "one for each sample"),
        ({"background": np.ones(5)}, "background"),
        ({"bounds": (1, 0)}, "(?i)lower"),
        ({"prior": "sharp"}, "no prior 'sharp'"),
        ({"method": "mann", "prior": "tv"}, "no use for another prior"),
    ],
)
def test_bad_input_is_named(change, named):
    call = {"A": np.eye(30, 24), "data": np.ones(30), "shape": (4, 6)} | change
    with pytest.raises(InputError, match=named), warnings.catch_warnings(action="ignore"):
        sfp.imaging.reconstruct(**call)
