import io

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from PIL import Image
from skimage import restoration, transform

from sfp.base.errors import InputError
from sfp.imaging import deblur
from sfp.imaging.restoration import tiles
from sfp.imaging.restoration.blur import Blur
from sfp.imaging.restoration.noise import compression_noise
from sfp.imaging.restoration.psf import as_psf, disk, motion
from tests.imaging.photographs import blurred, photograph, psnr


@pytest.mark.parametrize("step", [1, 2, 3])
def test_blur_is_a_valid_convolution_then_a_mean_over_pixels(step):
    rng = np.random.default_rng(0)
    psf = rng.random((3, 5))
    A = Blur(psf, (2, 6, 7), step)
    x, y = rng.standard_normal(A.dims, "f4"), rng.standard_normal(A.shape[0], "f4")
    fine = scipy.signal.convolve(x, psf[None], "valid")
    expected = transform.downscale_local_mean(fine, (1, step, step)).ravel()
    np.testing.assert_allclose(A.matvec(x.ravel()), expected, atol=1e-4)
    assert expected @ y == pytest.approx(x.ravel() @ A.rmatvec(y), rel=1e-4)
    assert np.linalg.norm(A.todense(), 2) <= A.norm_bound


def test_named_psfs_have_their_stated_sizes():
    bell = as_psf("gaussian:2").sum(axis=0)
    assert bell @ (np.arange(bell.size) - bell.size // 2) ** 2 == pytest.approx(4, rel=0.01)
    np.testing.assert_allclose(as_psf("motion:5,0"), np.full((1, 5), 0.2))
    np.testing.assert_allclose(as_psf("Motion: 5, 90"), np.full((5, 1), 0.2), atol=1e-12)
    assert np.trace(motion(9, 45)[::-1]) > 4 * np.trace(motion(9, 45))  # rises to the right
    assert disk(3.3).sum() == pytest.approx(np.pi * 3.3**2, rel=0.005)


@pytest.mark.parametrize("name", ["coffee", "brick"])
@pytest.mark.parametrize("psf", ["gaussian:1.5", "motion:9,60"])
def test_defaults_beat_the_best_wiener_filter(name, psf):
    truth, picture = blurred(photograph(name), as_psf(psf))
    made, padded = deblur(picture, psf), np.pad(picture, 20, "symmetric")
    best = max(
        psnr(restoration.wiener(padded, as_psf(psf), balance)[20:-20, 20:-20], truth)
        for balance in np.logspace(-3, 0, 10)
    )
    assert made.status == "solved"
    assert psnr(made.image, truth) > best + 0.2
    assert made.estimates["noise"] == pytest.approx(0.01, rel=0.15)


def test_the_border_is_sharpened_and_does_not_ring():
    ramp = np.add.outer(np.linspace(0.1, 0.5, 60), np.linspace(0, 0.4, 60))
    truth, picture = blurred(ramp, as_psf("motion:11,30"), noise=0.002)
    assert abs(deblur(picture, "motion:11,30").image - truth).max() < 0.02


@pytest.mark.parametrize(
    "psf", [np.ones((4, 4)), 255 * np.tril(np.ones((5, 5))), [[1, 5, 2, 0], [0, 1, 6, 3]]]
)
def test_odd_psfs_neither_shift_nor_dim(psf):
    truth, picture = blurred(photograph("camera"), psf, noise=0.002)
    image = deblur(picture, psf).image
    assert psnr(image, truth) > psnr(picture, truth) + 5
    assert image.mean() == pytest.approx(truth.mean(), rel=0.003)


def test_a_psf_that_is_off_centre_can_be_recentred():
    off_centre = np.pad(as_psf("gaussian:1"), [(0, 6), (4, 0)])
    np.testing.assert_allclose(as_psf(off_centre, recenter=True), as_psf("gaussian:1"), atol=1e-9)
    with pytest.warns(UserWarning, match="3.6 pixels from its middle"):
        as_psf(off_centre)
    np.testing.assert_allclose(as_psf(np.pad(np.eye(3), (0, 1))), np.eye(3) / 3)


@pytest.mark.parametrize("prior", ["smooth", "tv", "wavelet", "min-norm"])
def test_every_prior_sharpens_colour_within_its_range(prior):
    truth, picture = blurred(photograph("astronaut", 48, grey=False), as_psf("disk:2"))
    picture = np.rint(255 * picture.clip(0, 1)).astype(np.uint8)
    made = deblur(picture, "disk:2", prior=prior)
    assert made.status == "solved"
    assert psnr(made.image / 255, truth) > psnr(picture / 255, truth) + 1.5
    assert 0 <= made.image.min() <= made.image.max() <= 255


def test_the_result_fits_the_picture_as_stated():
    _, picture = blurred(photograph("camera", 48), as_psf("gaussian:1"))
    made = deblur(1000 * picture, "gaussian:1", noise=10, tol=0.01)
    scene = made.result.x.reshape(48, 48)
    misfit = scipy.signal.convolve(scene, as_psf("gaussian:1"), "valid") - 1000 * picture
    assert np.sqrt(np.mean(misfit**2)) == pytest.approx(made.estimates["allowed_misfit"], rel=0.01)
    assert 7 < made.estimates["allowed_misfit"] < 10


def test_an_impossible_noise_level_is_reported():
    _, picture = blurred(photograph("camera", 48), as_psf("gaussian:2"))
    with pytest.warns(UserWarning, match="cannot be fitted to a noise of 0.01"):
        deblur(255 * picture, "gaussian:2", noise=0.01, max_iter=1)


def test_jpeg_blocks_are_found_and_not_sharpened():
    truth, picture = blurred(photograph("coffee", 100, grey=False), as_psf("gaussian:1.5"), 0)
    clean, file = np.rint(255 * picture).astype(np.uint8), io.BytesIO()
    Image.fromarray(clean).save(file, "JPEG", qtables=[[7] * 64, [10] * 64])
    lossy = np.asarray(Image.open(file))
    assert compression_noise(clean) == 0
    for turns in range(4):
        assert compression_noise(np.rot90(lossy, turns)) == pytest.approx(0.8 * 7 / 12**0.5)
    assert psnr(deblur(lossy, "gaussian:1.5").image / 255, truth) > psnr(picture, truth) + 2


def test_upscaling_beats_cubic_interpolation():
    truth = photograph("camera")
    small = transform.downscale_local_mean(scipy.ndimage.gaussian_filter(truth, 1), 2)
    cubic = transform.resize(small, truth.shape, order=3)
    assert psnr(deblur(small, "gaussian:1", upscale=2).image, truth) > psnr(cubic, truth) + 2


def test_tiles_leave_no_seams(monkeypatch):
    truth, picture = blurred(photograph("camera", 144), as_psf("gaussian:1"))
    whole = deblur(picture, "gaussian:1")
    monkeypatch.setattr(tiles, "TILE_SIDE", 1)
    monkeypatch.setattr(tiles, "_CONTEXTS", 8)
    tiled = deblur(picture, "gaussian:1")
    assert (len(tiled.results), tiled.status) == (4, "solved")
    seam = np.s_[:, 62:76]
    assert psnr(tiled.image[seam], truth[seam]) > psnr(whole.image[seam], truth[seam]) - 0.3


def test_tile_shares_sum_to_one():
    total = np.zeros((2 * 700, 2 * 333))
    for tile in tiles.tiling((700, 333), margins=(9, 9), scale=2):
        tile.of(total, 2)[...] += tile.share(2)
    np.testing.assert_allclose(total, 1, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_featureless_picture_is_solved(noise):
    made = deblur(0.5 + noise * np.random.default_rng(0).standard_normal((64, 64)), "disk:2")
    assert made.status == "solved"
    assert abs(made.image - 0.5).max() <= noise / 2 + 1e-6


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"psf": "gaussian:-1"}, "above 0"),
        ({"psf": "gaussian:nan"}, "not a PSF"),
        ({"psf": "box:3"}, "gaussian:SIGMA"),
        ({"psf": "disk:1e9"}, "limit"),
        ({"psf": "gaussian:9"}, "larger than the picture"),
        ({"psf": np.zeros((3, 3))}, "sum"),
        ({"image": np.full((9, 9), np.nan)}, "NaN"),
        ({"image": np.ones((9, 9, 9))}, "shape"),
        ({"upscale": 1.5}, "whole number"),
        ({"prior": "best"}, "wavelet"),
        ({"noise": -1}, "standard deviation"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(InputError, match=words):
        deblur(**{"image": np.eye(16), "psf": "gaussian:1"} | change)
