import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from sfp.base.errors import InputError
from sfp.imaging import FanBeam, ParallelBeam, XRay, ct, line_integrals
from sfp.imaging.tomography.api import calibrate, data_residual, reconstruct_slice
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.calibrate.shadow import noise_level
from sfp.imaging.tomography.prepare.rings import Stripes
from sfp.imaging.tomography.projector import Projector
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import SlicesInMemory
from tests.imaging.ellipses import BODY, noisy, picture, scan

GEOMETRY = ParallelBeam(np.arange(0, 180, 3), 80)
CLEAN = scan(BODY, GEOMETRY, 40)
SINOGRAM = noisy(CLEAN, 0.02)
DEVIATION = 0.02 * np.sqrt(np.mean(CLEAN**2))
TRUTH = picture(BODY, 80, 40)


def psnr(image, truth=TRUTH):
    return peak_signal_noise_ratio(truth, image.astype(float), data_range=np.ptp(truth))


@pytest.fixture(scope="module")
def default():
    return ct(SINOGRAM, GEOMETRY)


def test_the_default_is_quick_solved_and_far_better_than_back_projection(default):
    assert default.status == "solved"
    assert default.result.applications < 80
    assert default.image.dtype == np.float32
    assert psnr(default.image) > max(35, psnr(default.baseline()) + 7)
    assert len(default.result.history) == default.result.iterations


def test_on_a_simulated_scan_the_tolerance_is_near_the_noise(default):
    assert default.estimates["noise"] == pytest.approx(DEVIATION, rel=0.15)
    assert default.estimates["tolerance"] == pytest.approx(DEVIATION, rel=0.15)


def test_the_noise_estimate_is_the_root_mean_square_of_uneven_noise():
    deviation = 0.3 + CLEAN / 40
    sinogram = CLEAN + deviation * np.random.default_rng(0).standard_normal(CLEAN.shape)
    assert noise_level(sinogram) == pytest.approx(np.sqrt(np.mean(deviation**2)), rel=0.1)


def test_the_tolerance_widens_for_a_source_that_drifts():
    drift = 2 * DEVIATION * np.sin(np.arange(60))[:, None]
    found = ct(SINOGRAM + drift, GEOMETRY, no_mend="beam")
    assert found.status == "solved"
    assert found.estimates["tolerance"] > 1.5 * DEVIATION
    assert psnr(found.image) > 30


@pytest.mark.parametrize("prior", ["tv", "min-norm"])
@pytest.mark.parametrize("noise", [None, 0.4])
def test_the_image_is_the_one_that_cvxpy_finds_in_the_same_ball(prior, noise):
    geometry = ParallelBeam(np.arange(0, 180, 15), 16, 7.5)
    sinogram = noisy(scan(BODY, geometry, 8), 0.04)
    image = ct(sinogram, geometry, prior=prior, noise=noise, tol=1e-4).image
    A = XRay(geometry, 16, dtype="float64").todense()
    reached = np.linalg.norm(A @ image.ravel() - sinogram.ravel())
    x = cp.Variable((16, 16), nonneg=True)
    down = cp.vstack([cp.diff(x, axis=0), np.zeros((1, 16))]).flatten("C")
    across = cp.hstack([cp.diff(x, axis=1), np.zeros((16, 1))]).flatten("C")
    variation = cp.sum(cp.norm(cp.vstack([down, across]), axis=0))
    radius = reached if noise is None else noise * np.sqrt(sinogram.size)
    fits = cp.norm(A @ x.flatten("C") - sinogram.ravel()) <= radius
    cp.Problem(cp.Minimize(variation if prior == "tv" else cp.sum_squares(x)), [fits]).solve()
    np.testing.assert_allclose(image, x.value, atol=0.01)


@pytest.mark.parametrize(
    "geometry",
    [
        FanBeam(np.arange(0, 361, 6), 91, 2, 150, 300, 48.7),
        ParallelBeam(np.arange(0, 360, 4), 50, 9.4),
        ParallelBeam(np.random.default_rng(0).uniform(0, 360, 50), 85, 40.2),
    ],
)
def test_other_geometries_with_the_centre_left_to_be_found(geometry):
    found = ct(noisy(scan(BODY, geometry, 40), 0.01), replace(geometry, center=None), size=80)
    assert found.status == "solved"
    assert found.estimates["center"] == pytest.approx(geometry.center, abs=0.15)
    assert psnr(found.image) > 35


def test_noiseless_data_from_few_views():
    found = ct(CLEAN, GEOMETRY, views=slice(0, 60, 4))
    assert found.status == "solved"
    assert psnr(found.image) > 37


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(default, scale):
    np.testing.assert_allclose(
        ct(SINOGRAM * scale, GEOMETRY).image / scale, default.image, atol=1e-3
    )


@pytest.mark.parametrize("grid", [{"bin": 2}, {"pixel_size": 2}])
def test_coarser_pixels_keep_the_attenuation_and_the_input_bins(grid):
    found = ct(SINOGRAM, GEOMETRY, **grid)
    assert psnr(found.image, picture(BODY, 40, 20)) > 35
    assert psnr(found.baseline(), picture(BODY, 40, 20)) > 28
    assert found.estimates["center"] == 39.5


def test_an_image_smaller_than_the_object_is_a_crop():
    assert psnr(ct(SINOGRAM, GEOMETRY, size=30).image, TRUTH[25:55, 25:55]) > 30


def test_an_object_wider_than_the_detector_leaves_no_bright_border():
    found = ct(SINOGRAM[:, 18:62], ParallelBeam(GEOMETRY.angles_deg, 44))
    assert found.status == "solved"
    assert np.abs(found.image - TRUTH[18:62, 18:62]).mean() < 0.08


def test_bounds_hold_and_can_be_lifted():
    assert ct(SINOGRAM, GEOMETRY, upper=1.5).image.max() == 1.5
    assert psnr(-ct(-SINOGRAM, GEOMETRY, lower=None).image) > 35


@pytest.mark.parametrize("support", ["hull", "disc", TRUTH > 0])
def test_a_support_holds_the_object_and_clears_the_rest(support):
    found = ct(SINOGRAM + 1, GEOMETRY, support=support)
    assert psnr(found.image) > 35
    assert not found.image[np.hypot(*np.ogrid[-40:40, -40:40]) > 42].any()


def test_poisson_weights_help_where_few_photons_get_through():
    counts = np.random.default_rng(0).poisson(3000 * np.exp(-0.1 * CLEAN))
    sinogram = line_integrals(counts, np.full(80, 3000))
    plain = ct(sinogram, GEOMETRY, no_mend="starved")
    weighted = ct(sinogram, GEOMETRY, counts=3000)
    assert weighted.status == "solved"
    assert psnr(10 * weighted.image) > psnr(10 * plain.image) + 1.5


def test_rings_are_suppressed():
    stripes = np.random.default_rng(0).normal(0, 0.5, 80) + 5 * (np.arange(80) == 45)
    plain, mended = (ct(SINOGRAM + stripes, GEOMETRY, suppress_rings=s) for s in (False, True))
    assert mended.status == "solved"
    assert psnr(mended.image) > psnr(plain.image) + 3


def test_a_thin_tube_on_the_axis_is_not_taken_for_a_ring():
    tube = [(1, 0.8, 0.8, 0, 0, 0), (-1, 0.72, 0.72, 0, 0, 0)]
    found = ct(noisy(scan(tube, GEOMETRY, 40), 0.02), GEOMETRY, suppress_rings=True)
    assert psnr(found.image, picture(tube, 80, 40)) > 32


def test_the_adjoint_is_exact_with_binning_weights_and_stripes():
    rng = np.random.default_rng(0)
    A = Projector(GEOMETRY, 2, 30, 2.5)
    A = A.comparing(rng.random((60, 40)), Stripes(rng.random(40) < 0.7))
    x, y = rng.standard_normal(900), rng.standard_normal(2400)
    assert A.matvec(x) @ y == pytest.approx(x @ A.rmatvec(y), rel=1e-9)


def test_lost_samples_are_filled_and_the_input_is_left_alone():
    damaged = SINOGRAM.copy()
    damaged[3, 30], damaged[:, 50] = np.inf, np.nan
    before = damaged.copy()
    assert psnr(ct(damaged, GEOMETRY).image) > 34
    np.testing.assert_array_equal(damaged, before)


def test_a_stack_is_its_slices_under_one_stored_calibration():
    stack = np.stack([0 * CLEAN, SINOGRAM, noisy(CLEAN / 2, 0.04, seed=1), SINOGRAM - CLEAN])
    whole, settings = ct(stack, GEOMETRY), Settings()
    calibration = calibrate(SlicesInMemory(stack, GEOMETRY), range(4), settings).shared
    stored = Calibration.from_json(json.loads(json.dumps(calibration.to_json())))
    assert stored == calibration
    assert whole.status == "solved"
    assert whole.baseline().shape == whole.image.shape == (4, 80, 80)
    for row, image in enumerate(whole.image):
        part = reconstruct_slice(stack[row], row, GEOMETRY, settings, stored).reconstruction
        np.testing.assert_array_equal(part.image, image)
    residual = data_residual(stack[3], 3, GEOMETRY, settings, stored, part)
    assert residual.std() == pytest.approx(DEVIATION, rel=0.05)


def test_a_calibration_of_format_2_has_white_noise():
    stored = {"format": 2, "center": 41.5, "noise": 0.02, "size": 80, "pixel_size": 1.0}
    stored |= {"mended": ["a fault"], "beam_levels": [], "grid": None, "reach": None}
    calibration = Calibration.from_json(stored)
    assert (calibration.mended, calibration.merged_noise(4)) == (("a fault",), 0.01)


def test_a_calibration_of_a_later_format_is_refused():
    with pytest.raises(InputError, match="format 5"):
        Calibration.from_json({"format": 5})


def test_slices_share_one_threshold_so_that_air_stays_air():
    ellipse = scan(BODY[:1], GEOMETRY, 40)
    found = ct(noisy(np.stack([ellipse, 0 * ellipse]), 0.03), GEOMETRY, segment=True)
    assert found.image.dtype == np.uint8
    assert np.mean(found.image[0] != (picture(BODY[:1], 80, 40) > 0.5)) < 0.005
    assert not found.image[1].any()


def test_limits_are_reported():
    short = ct(SINOGRAM, GEOMETRY, max_iter=3)
    assert (short.status, short.result.iterations) == ("max_iter", 3)
    assert ct(SINOGRAM, GEOMETRY, time_limit=0).status == "time_limit"


def test_ctrl_c_returns_the_image_so_far(monkeypatch):
    calls, project = iter(range(1000)), Projector._matvec

    def interrupted(self, x):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return project(self, x)

    monkeypatch.setattr(Projector, "_matvec", interrupted)
    found = ct(SINOGRAM, GEOMETRY)
    assert found.status == "interrupted"
    assert psnr(found.image) > 33


def test_a_model_that_is_plainly_wrong_is_not_passed_over():
    with pytest.warns(UserWarning, match="of the data unexplained"):
        ct(SINOGRAM, ParallelBeam(GEOMETRY.angles_deg, 80, 28))


def test_a_noise_that_no_image_meets_is_not_called_solved():
    with pytest.warns(UserWarning, match="more than the noise given"):
        assert ct(SINOGRAM, GEOMETRY, noise=DEVIATION / 10, max_iter=60).status != "solved"


@pytest.mark.parametrize(
    ("sinogram", "geometry", "options", "message"),
    [
        (SINOGRAM.T, GEOMETRY, {}, "Transpose"),
        (SINOGRAM[0], GEOMETRY, {}, "must have shape"),
        (SINOGRAM * 1j, GEOMETRY, {}, "real numbers"),
        (SINOGRAM * np.nan, GEOMETRY, {}, "not a number"),
        (1e4 * np.exp(-CLEAN / 30), GEOMETRY, {}, "--transmission"),
        (SINOGRAM, ParallelBeam(np.radians(GEOMETRY.angles_deg), 80), {}, "radians"),
        (SINOGRAM, ParallelBeam(GEOMETRY.angles_deg, 80, 200), {}, "off the detector"),
        (SINOGRAM, GEOMETRY.angles_deg, {}, "ParallelBeam"),
        (SINOGRAM, GEOMETRY, {"views": slice(70, 90)}, "selects 0"),
        (SINOGRAM, GEOMETRY, {"views": [0, 99]}, "60 views"),
        (SINOGRAM, GEOMETRY, {"bin": 0}, "bin must"),
        (SINOGRAM, GEOMETRY, {"bin": 70}, "too few"),
        (SINOGRAM, GEOMETRY, {"size": 10**6}, "limit is"),
        (SINOGRAM, GEOMETRY, {"prior": "smooth"}, "prior must"),
        (SINOGRAM, GEOMETRY, {"noise": -1}, "standard deviation"),
        (SINOGRAM, GEOMETRY, {"lower": 2, "upper": 1}, "less than upper"),
        (SINOGRAM, GEOMETRY, {"support": "square"}, "hull, disc"),
        (SINOGRAM, GEOMETRY, {"support": np.ones((8, 8))}, "Resize the mask"),
        (SINOGRAM, GEOMETRY, {"support": np.zeros((80, 80))}, "empty"),
        (CLEAN * 0 + 1, GEOMETRY, {"support": "disc"}, "wider than the detector"),
        (SINOGRAM, GEOMETRY, {"counts": [1, 2]}, "counts has shape"),
        (SINOGRAM, GEOMETRY, {"single_material": True, "prior": "min-norm"}, "prior tv"),
        (SINOGRAM - CLEAN, GEOMETRY, {"single_material": True}, "no material"),
    ],
)
def test_bad_input_is_named(sinogram, geometry, options, message):
    with pytest.raises(InputError, match=message):
        ct(sinogram, geometry, **options)
