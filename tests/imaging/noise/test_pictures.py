"""Deblurring under grain, hot pixels, holes and an inexact kernel."""

import io

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image

from sfp import InputError
from sfp.imaging import deblur
from sfp.imaging.noise.model import Weighting
from sfp.imaging.noise.outliers import hot_pixels
from sfp.imaging.restoration.psf import as_psf
from sfp.io import write_image
from tests.imaging import cameras
from tests.imaging.clean_cases import clean_picture
from tests.imaging.photographs import blurred, photograph, psnr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STREAK, SIGMA = np.eye(9) / 9, 0.012
TRUTH, EXACT = blurred(photograph("camera", 128), STREAK, 0)
NOISY = EXACT + SIGMA * cameras.grain(EXACT.shape, 0)


@pytest.fixture(scope="module")
def control():
    made = deblur(NOISY, STREAK)
    assert (made.estimates["outliers"], made.estimates["correlated_noise"]) == (0, False)
    return made.image


def with_spots(picture, count, spot=((1.0,),), seed=0):
    """Bright spots, no two of which touch."""
    marks = np.zeros(picture.shape)
    marks.flat[np.random.default_rng(seed).choice(range(0, marks.size, 37), count, False)] = 0.6
    return picture + scipy.ndimage.convolve(marks, spot, mode="constant")


def test_the_weighting_has_the_right_adjoint():
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    W = Weighting((5, 6, 3), rng.random((5, 6, 1)) < 0.7, mixing, rng.random((5, 6, 3)), (0, 1), 2)
    x, y = rng.normal(size=(2, 180)).view(complex)
    assert np.vdot(y, W.forward(x)) == pytest.approx(np.vdot(W.adjoint(y), x))


@pytest.mark.parametrize("width", [0.8, 1.2])
def test_grain_is_measured_and_allowed_for(width):
    picture = EXACT + SIGMA * cameras.grain(EXACT.shape, width)
    made = deblur(picture, STREAK)
    assert (made.status, made.estimates["correlated_noise"]) == ("solved", True)
    assert made.estimates["noise"] == pytest.approx(SIGMA, rel=0.3)
    assert psnr(made.image, TRUTH) > psnr(deblur(picture, STREAK, noise=SIGMA).image, TRUTH)


def test_a_camera_with_an_estimated_kernel_does_as_well_as_a_tuned_noise():
    kernel = cameras.shake(11)
    scene = 0.05 + 0.9 * photograph("coffee", 112, grey=False)
    truth, picture = cameras.photographed(scene, kernel, 3, gamma=2.2, mosaic=True)
    guess = cameras.estimated(kernel, 0.2)
    found, *tuned = (psnr(deblur(picture, guess, noise=n).image, truth) for n in (None, 3, 6))
    assert found > max(tuned) - 0.5
    assert found > psnr(picture, truth) + 1


def test_a_streak_at_the_wrong_angle_does_not_make_the_picture_worse():
    truth, picture = blurred(photograph("camera", 128), as_psf("motion:13,30"), 0.004)
    assert psnr(deblur(picture, "motion:15,36").image, truth) > psnr(picture, truth)


@pytest.mark.parametrize("prior", ["smooth", "patches"])
def test_hot_pixels_are_counted_and_left_out(prior):
    made = deblur(with_spots(NOISY, 10), STREAK, prior=prior)
    assert (made.status, made.estimates["outliers"]) == ("solved", 10)
    assert psnr(made.image, TRUTH) > psnr(deblur(NOISY, STREAK, prior=prior).image, TRUTH) - 0.3


def test_demosaiced_hot_pixels_go_too_even_in_grain():
    picture = EXACT + SIGMA * cameras.grain(EXACT.shape, 0.8)
    made = deblur(with_spots(picture, 10, np.outer([1, 2, 1], [1, 2, 1]) / 4), STREAK)
    assert 50 <= made.estimates["outliers"] <= 90
    assert psnr(made.image, TRUTH) > psnr(deblur(picture, STREAK).image, TRUTH) - 0.4


def test_outliers_can_be_kept(control):
    made = deblur(with_spots(NOISY, 10), STREAK, keep_outliers=True)
    assert made.estimates["outliers"] == 0
    assert psnr(made.image, TRUTH) < psnr(control, TRUTH) - 1


def test_stars_stay_where_hot_pixels_go():
    sky = np.zeros((64, 64))
    sky[10:60:12, 10:60:12] = 8
    light = scipy.ndimage.gaussian_filter(sky, 1.2) + 0.01 * cameras.grain(sky.shape, 0)
    light[16, 16] = light[40, 29] = light[0, 5] = 1
    found = hot_pixels(light, as_psf("gaussian:1.2"))
    assert np.argwhere(found).tolist() == [[0, 5], [16, 16], [40, 29]]


def test_no_star_or_wire_is_an_outlier():
    for seed in range(50):
        picture, kernel = clean_picture(seed)
        assert not hot_pixels(picture / np.ptp(picture), kernel).any(), seed


def test_a_stack_of_counts_loses_its_hot_voxels_and_its_holes():
    cells = np.zeros((10, 32, 32))
    cells[3:7, 8:14, 10:20] = 300
    light = scipy.ndimage.gaussian_filter(cells, (1, 1.3, 1.3)) + 10
    counts = np.random.default_rng(0).poisson(light).astype(float)
    spoilt = counts.copy()
    spoilt[2, 25, 25] = spoilt[5, 10, 12] = 4000
    spoilt[:, :3, :3] = spoilt[0] = np.nan
    made, clean = (deblur(each, "gaussian:1,1.3,1.3") for each in (spoilt, counts))
    assert made.status == "solved"
    assert 2 <= made.estimates["outliers"] <= 18
    assert psnr(made.image, cells + 10) > psnr(clean.image, cells + 10) - 1


@pytest.mark.parametrize("form", ["NaN", "masked", "mask"])
def test_holes_are_left_out(control, form):
    holes = np.add.outer(*map(np.arange, NOISY.shape)) < 30
    holes[:, 70] = True
    given = {
        "NaN": {"image": np.where(holes, np.nan, NOISY)},
        "masked": {"image": np.ma.array(NOISY + 9 * holes, mask=holes)},
        "mask": {"image": NOISY * ~holes, "mask": holes},
    }[form]
    made = deblur(psf=STREAK, **given)
    assert (made.status, made.estimates["missing_samples"]) == ("solved", holes.sum())
    away = np.s_[36:]
    assert psnr(made.image[away], TRUTH[away]) > psnr(control[away], TRUTH[away]) - 0.3
    assert np.isfinite(made.baseline()).all()


def test_a_mask_that_does_not_suit_is_refused():
    with pytest.raises(InputError, match="120 × 120 pixels"):
        deblur(NOISY, STREAK, mask=np.eye(5))
    with pytest.raises(InputError, match="Every pixel"):
        deblur(NOISY * np.nan, STREAK)


def test_jpeg_is_no_outlier_and_costs_little(control):
    Image.fromarray(np.uint8(255 * NOISY.clip(0, 1))).save(file := io.BytesIO(), "JPEG", quality=85)
    made = deblur(np.asarray(Image.open(file)), STREAK)
    assert made.estimates["outliers"] == 0
    assert psnr(made.image / 255, TRUTH) > psnr(control, TRUTH) - 1


def test_the_command_counts_outliers_and_takes_a_mask(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("photo.npy", with_spots(NOISY[:64, :64], 3))
    np.save("psf.npy", STREAK)
    write_image("mask.png", np.pad(np.ones((2, 2)), 31))
    command = ["deblur", "photo.npy", "--psf", "psf.npy", "-o", "sharp.npy", "--json"]
    run = cli(*command, "--mask", "mask.png", "--report", "page.html")
    assert (run.code, run.json["outliers"], run.json["missing_samples"]) == (0, 3, 4)
    assert "outliers: 3 left out" in run.err
    assert cli(*command, "--keep-outliers").json["outliers"] == 0
    assert deblur(NOISY[:32, :32], tmp_path / "psf.npy").status == "solved"
