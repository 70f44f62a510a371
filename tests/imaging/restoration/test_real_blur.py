"""Measured PSFs, the model's error, clipped highlights, photon counts and stacks."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.special

from benchmarks import real_blur
from sfp.base.errors import InputError
from sfp.imaging import deblur
from sfp.imaging.restoration.blur import Blur, WeightedBlur
from sfp.imaging.restoration.orientation import check_orientation
from sfp.imaging.restoration.photons import photon_noise
from sfp.imaging.restoration.psf import as_psf, disk, gaussian, motion
from tests.imaging.photographs import blurred, photograph, psnr

pytestmark = pytest.mark.filterwarnings("error")


def shake(seed):
    """A random walk with momentum, about its centre of mass."""
    steps = np.cumsum(np.random.default_rng(seed).standard_normal((300, 2)), axis=0)
    path = np.cumsum(steps - steps.mean(axis=0) / 2, axis=0)
    path -= path.mean(axis=0)
    kernel = np.histogram2d(*(5 * path / abs(path).max()).T, 15, [(-7.5, 7.5)] * 2)[0]
    return scipy.ndimage.gaussian_filter(kernel / 300, 0.5)


RADIUS = np.hypot(*(np.indices((32, 32)) - 16.3))
COMPACT = [gaussian(1.5), disk(4), motion(11, 30), shake(0), shake(1), gaussian(2, 1, 1)]
TAILED = [
    (scipy.special.j1(1.5 * RADIUS) / RADIUS) ** 2,
    np.rint(4000 * (1 + RADIUS**2 / 6) ** -1.5),
    real_blur.wide_field(9, 15),
]
ODD = [
    np.ones((9, 9)),
    disk(6) - np.pad(disk(5), 1),
    np.histogram(np.sin(np.arange(9999)), 25)[0][None],
    np.array([[1, 0, 0, 0, 0, 0, 1]]),
    np.outer(*[np.sinc((np.arange(21) - 10.2) / 2)] * 2),
    1 / (1 + np.hypot(*(np.indices((11, 11)) - [[[5.2]], [[5.3]]])) ** 2),
    np.rint(80 * disk(7)) + np.rint(160 * (disk(7) - np.pad(disk(6), 1))),
    np.array([[1, 1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 1]]),
    1 / np.sqrt(1.02 - np.linspace(-1, 1, 15)[None] ** 2),
]


def distance(one, other):
    """In ℓ1, between two kernels of odd sides about their middles."""
    shape = np.maximum(one.shape, other.shape)
    one, other = (np.pad(k, ((shape - k.shape) // 2)[:, None]) for k in (one, other))
    return abs(one - other).sum()


@pytest.mark.parametrize("kernel", COMPACT + TAILED + ODD)
def test_a_clean_psf_is_left_alone(kernel):
    used = as_psf(kernel, axes=kernel.ndim)
    assert used.max() == pytest.approx(kernel.max() / kernel.sum(), rel=2e-3)


@pytest.mark.parametrize("kernel", COMPACT + TAILED)
def test_an_origin_in_the_corner_is_moved(kernel):
    with pytest.warns(UserWarning, match="origin in the corner"):
        used = as_psf(np.fft.ifftshift(kernel), axes=kernel.ndim)
    np.testing.assert_allclose(used, as_psf(kernel, axes=kernel.ndim), atol=1e-12)


@pytest.mark.parametrize("kernel", COMPACT)
@pytest.mark.parametrize(("offset", "noise"), [(100, 0), (100, 3), (0, 3)])
def test_a_cameras_background_is_removed(kernel, offset, noise):
    light = np.pad(1000 * kernel / kernel.max(), 8)
    measured = np.random.default_rng(0).normal(light + offset, noise)
    with pytest.warns(UserWarning, match="an offset of" if offset else "has noise of"):
        used = as_psf(measured, axes=kernel.ndim)
    assert distance(used, as_psf(kernel, axes=kernel.ndim)) < (0.1 if noise else 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_only_a_turned_kernel_is_reported(seed):
    kernel = as_psf(shake(seed))
    _, picture = blurred(photograph("camera", 160), kernel, 0.003)
    check_orientation(picture[None], kernel, 1, 0.003, picture > 2)
    with pytest.warns(UserWarning, match="turned by 180°"):
        check_orientation(picture[None], np.flip(kernel), 1, 0.003, picture > 2)


def test_the_noise_includes_the_psfs_error_only_if_it_has_one():
    kernel, scene = as_psf(shake(1)), photograph("camera", 200)
    rough = kernel * np.random.default_rng(0).uniform(0.2, 1.8, kernel.shape)
    exact, wrong = (blurred(scene, k, 0.001)[1] for k in (kernel, rough))
    right, rough = (deblur(each, kernel, max_iter=0).estimates for each in (exact, wrong))
    assert not right["correlated_noise"]
    assert 0.002 < rough["noise"] < 2 * np.std(wrong - exact)


def test_a_real_shaken_photograph_gains_from_the_psfs_error():
    try:
        shot = next(real_blur.levin_photographs())
    except FileNotFoundError as reason:
        pytest.skip(str(reason))
    found, sensor = (real_blur.restored(shot, noise=noise) for noise in (None, 0.35))
    scores = [real_blur.shifted_psnr(image, shot.sharp) for image in (found, sensor)]
    assert scores[0] > scores[1] + 0.8


def test_clipped_highlights_are_lower_bounds():
    scene, kernel = 0.7 * photograph("camera", 64), as_psf("motion:9,30")
    scene[20:23, 20:23] = scene[40:43, 35:38] = 6
    truth, light = blurred(scene, kernel)
    picture = np.rint(4095 * light.clip(0, 1)).astype(np.uint16)
    made = deblur(picture, kernel)
    assert (made.status, made.estimates["clipped_pixels"]) == ("solved", np.sum(picture == 4095))
    assert (
        psnr((made.image / 4095).clip(0, 1), truth.clip(0, 1))
        > psnr(light.clip(0, 1), truth.clip(0, 1)) + 8
    )
    assert made.image.max() > 3 * 4095
    excess = scipy.signal.convolve(made.result.x.reshape(64, 64), kernel, "valid") - picture
    excess[picture == 4095] = excess[picture == 4095].clip(None, 0)
    assert np.sqrt(np.mean(excess**2)) < 1.05 * made.estimates["allowed_misfit"] < 0.012 * 4095


@pytest.mark.parametrize("noise", [0, 0.01])
def test_white_paper_is_not_taken_for_a_highlight(noise):
    _, picture = blurred((2 * photograph("camera", 48)).clip(0, 1), as_psf("disk:2"), noise)
    made = deblur(np.rint(255 * picture.clip(0, 1)).astype(np.uint8), "disk:2")
    assert "clipped_pixels" not in made.estimates
    assert made.image.max() == pytest.approx(255)


def test_print_on_white_is_not_taken_for_a_highlight():
    page = np.ones((48, 48))
    page[8:40:4, 10:38] = page[8:40, 10:38:5] = 0
    picture = np.rint(255 * blurred(page, as_psf("disk:3"), 0)[1]).astype(np.uint8)
    assert "clipped_pixels" not in deblur(picture, "disk:3", max_iter=1).estimates
    noisy = np.rint(255 * blurred(page, as_psf("disk:3"))[1].clip(0, 1)).astype(np.uint8)
    assert deblur(noisy, "disk:3", max_iter=1).estimates["noise"] < 4  # It is 2.55.


@pytest.mark.parametrize(("shape", "step", "margin"), [((3, 5, 6), 2, 9), ((1, 4, 5, 6), 1, 1)])
def test_a_blurs_entries_give_its_products(shape, step, margin):
    rng = np.random.default_rng(0)
    blur = Blur(rng.random((5, 3, 7)[: len(shape) - 1]), shape, step, margin)
    x = rng.random(blur.shape[1], np.float32)
    for A in (blur, WeightedBlur(blur, rng.random(blur.shape[0], np.float32), 2.0)):
        np.testing.assert_allclose(A._entries() @ x, A.matvec(x), rtol=1e-4)


@pytest.mark.parametrize("name", ["beads", "cells"])
def test_noise_is_of_photons_only_if_it_grows_with_the_light(name):
    rng, scene = np.random.default_rng(0), real_blur.specimen(name, (128, 128))
    mean = scipy.signal.fftconvolve(scene, as_psf("motion:9,30"), "valid")[None]
    mean *= 300 / mean.max()
    found = photon_noise(100 + 2.5 * rng.poisson(mean), mean < 0, is_certain=False)
    assert (found.gain, found.dark) == (pytest.approx(2.5, rel=0.15), pytest.approx(100, abs=4))
    for picture in (mean, rng.normal(mean, 1), rng.normal(mean, 10).clip(0)):
        assert photon_noise(picture, mean < 0, is_certain=False) is None


@pytest.mark.parametrize(
    ("name", "shape", "psf"),
    [
        ("points", (64, 64), "gaussian:1.5"),
        ("cells", (64, 64), "gaussian:1.5"),
        ("beads", (20, 26, 26), "gaussian:1.2,0.8,0.8"),
    ],
)
def test_counts_beat_richardson_lucy_at_its_best(name, shape, psf):
    kernel = as_psf(psf, axes=len(shape))
    truth, counts = real_blur.counted(real_blur.specimen(name, shape), kernel, 300)
    made = deblur(counts, psf, counts=True)
    lucy, _ = real_blur.best_lucy(counts, kernel, truth, 300)
    assert made.status == "solved"
    assert psnr(made.image / truth.max(), truth / truth.max()) > lucy
    assert made.image.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert made.baseline().shape == truth.shape


@pytest.mark.parametrize("prior", ["wavelet", "min-norm"])
def test_every_prior_takes_a_stack(prior):
    scene, kernel = np.pad(np.ones((4, 6, 5)), 5), as_psf("gaussian:0.9,0.7,0.7", axes=3)
    stack = np.random.default_rng(0).normal(scipy.ndimage.convolve(scene, kernel), 0.01)
    made = deblur(stack, kernel, prior=prior, tol=0.05)
    assert made.status == "solved"
    assert psnr(made.image, scene) > psnr(stack, scene) + 1.5


def test_a_stacks_scene_is_dark_beyond_its_margin():
    rng = np.random.default_rng(0)
    psf = rng.random((15, 3, 7))
    A = Blur(psf, (1, 4, 5, 6), most_margin=2)
    x, y = rng.standard_normal(A.dims, "f4"), rng.standard_normal(A.shape[0], "f4")
    expected = scipy.signal.convolve(np.pad(x[0], [(5, 5), (0, 0), (1, 1)]), psf, "valid").ravel()
    np.testing.assert_allclose(A.matvec(x.ravel()), expected, atol=1e-4)
    assert expected @ y == pytest.approx(x.ravel() @ A.rmatvec(y), rel=1e-4)


def test_a_time_limit_cuts_the_first_estimate_short():
    counts = np.random.default_rng(0).poisson(100 * photograph("camera", 48))
    with warnings.catch_warnings(action="ignore"):
        made = deblur(counts, "gaussian:1", counts=True, time_limit=0)
    assert made.status == "time_limit"
    assert made.image.mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"psf": "gaussian:1"}, "gaussian:Z,Y,X"),
        ({"image": np.eye(16)}, "Give a 2-D PSF"),
        ({"image": np.ones((16, 16, 3))}, "Give a 2-D PSF"),
        ({"upscale": 2}, "cannot be upscaled"),
        ({"counts": True, "noise": 1}, "Leave out noise"),
        ({"counts": True}, "too even"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(InputError, match=words):
        deblur(**{"image": np.ones((9, 12, 12)), "psf": "gaussian:1,1,1"} | change)
