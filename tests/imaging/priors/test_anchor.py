import cvxpy as cp
import numpy as np
import pytest
import scipy.ndimage
from skimage.restoration import denoise_tv_chambolle

from benchmarks import patch_prior
from benchmarks.ct_quality import tooth_errors
from sfp import InputError, volumes
from sfp.imaging import ConeBeam, ParallelBeam, XRay, ct, deblur, inpaint, mri
from sfp.imaging.engine import anchor
from sfp.imaging.restoration.psf import as_psf
from sfp.imaging.restoration.wrapping import wrapping_axes
from tests.imaging.photographs import (
    blurred,
    centred_fft,
    coil_maps,
    half_missing,
    photograph,
    psnr,
    quarter_of_kspace,
)

norm, noisy = np.linalg.norm, patch_prior.noisy
STREAK = as_psf("motion:9,30")
GEOMETRY = ParallelBeam(np.arange(0, 180, 6), 64, 31.5)
RAYS = XRay(GEOMETRY, 64)
DISC = np.clip(29 - np.hypot(*np.indices((64, 64)) - 31.5), 0, 1)


def gain(task, truth, *given, usual="smooth", **options):
    before, after = (task(*given, prior=prior, **options) for prior in (usual, "patches"))
    assert after.status == "solved"
    return psnr(abs(after.image), truth) - psnr(abs(before.image), truth)


def test_real_ct_slices_gain_over_total_variation():
    gains = []
    for name in ("693_J2KI.dcm", "CT_small.dcm"):
        *scan, truth = patch_prior.scan(patch_prior.dicom(name, 512))
        gains.append(gain(ct, truth, *scan, usual="tv"))
    assert np.mean(gains) > 2.5


def test_the_tooths_unused_views_are_predicted_no_worse(real_data):
    assert tooth_errors(real_data, prior="patches")[0] <= tooth_errors(real_data)[0]


@pytest.mark.parametrize("kind", ["cone", "stack"])
def test_volumes_gain(kind):
    texture = scipy.ndimage.gaussian_filter(noisy(np.zeros((8, 64, 64)), 6), 2.5)
    truth = (0.6 + texture) * scipy.ndimage.gaussian_filter(DISC, 1)
    cone = ConeBeam(np.arange(0, 360, 12), (8, 64), 2.0, 600.0, 1200.0, 31.5)
    rays = XRay(cone, 64) @ truth if kind == "cone" else np.array([RAYS @ part for part in truth])
    scan, prior = (noisy(rays, 0.3), cone if kind == "cone" else GEOMETRY), "-3d" * (kind != "cone")
    before, after = (ct(*scan, prior=name + prior) for name in ("tv", "patches"))
    assert after.status == "solved"
    assert psnr(after.image, truth) > psnr(before.image, truth) + 1


def test_each_kind_of_picture_gains():
    bricks, colour = photograph("brick"), photograph("astronaut", 48, grey=False)
    assert gain(deblur, *blurred(bricks, STREAK), STREAK) > 1.7
    assert gain(deblur, *blurred(colour, STREAK), STREAK) > 0
    assert gain(inpaint, bricks, bricks, half_missing(bricks.shape)) > 2
    assert gain(inpaint, bricks, noisy(bricks, 0.04), half_missing(bricks.shape), noise=0.04) > 1
    maps, sampled = coil_maps(2, bricks.shape), quarter_of_kspace(bricks.shape)
    kspace = centred_fft(maps * noisy(bricks, 0.01) * np.exp(0.03j * np.arange(80)))
    assert gain(mri, bricks, kspace, sampled, maps, noise=0.01) > 1


def test_counts_and_highlights_keep_their_own_models():
    scene = photograph("brick", 48).copy()
    truth, mean = blurred(3000 * scene**3, STREAK, 0)
    counts = np.random.default_rng(0).poisson(mean)
    assert gain(deblur, truth, counts, STREAK, counts=True) > 0.5
    scene[20:23, 20:23] = 15
    truth, light = blurred(scene, STREAK)
    made = deblur(light.clip(None, 1), STREAK, prior="patches")
    assert made.status == "solved" and made.image[truth > 1].mean() > 3


def test_a_periodic_blur_is_told_from_a_cropped_one():
    scene = photograph("camera")
    periodic = noisy(scipy.ndimage.convolve(scene, STREAK, mode="wrap"), 0.01)
    assert wrapping_axes(periodic[None], STREAK.shape) == [True, True]
    for picture in (blurred(scene, STREAK)[1], noisy(np.pad(scene, 2), 0.01), np.ones((9, 9))):
        assert wrapping_axes(picture[None], STREAK.shape) == [False, False]
    made = deblur(periodic, STREAK, prior="patches")
    assert made.estimates["periodic"] and made.image.shape == scene.shape
    assert psnr(made.image, scene) > psnr(deblur(periodic, STREAK).image, scene) + 1


@pytest.mark.parametrize("task", ["ct", "deblur"])
def test_a_faint_spot_is_kept_and_none_is_invented(task):
    """The spot is 10 standard deviations strong to a filter that knows its shape and place."""
    scene = DISC * np.where(np.arange(64) < 20, photograph("brick", 64), 0.5)
    spot = np.clip(3 - np.hypot(*np.indices((64, 64)) - 40), 0, 1)
    see, sigma, restore = {
        "ct": (lambda x: RAYS @ x, 0.2, lambda b: ct(b, GEOMETRY, prior="patches")),
        "deblur": (
            lambda x: scipy.ndimage.convolve(x, STREAK),
            0.01,
            lambda b: deblur(b, STREAK, prior="patches"),
        ),
    }[task]
    contrast = 10 * sigma / norm(see(spot))
    seen = []
    for strength in (contrast, 0):
        error = restore(noisy(see(scene + strength * spot), sigma)).image - scene
        seen.append(scipy.ndimage.correlate(error, spot[37:44, 37:44]) / norm(spot) ** 2 / contrast)
    assert seen[0][40, 40] > 0.45
    assert abs(seen[1][18:47, 28:48]).max() < 0.2


@pytest.mark.parametrize("denoiser", [lambda x, s: 0 * x, lambda x, s: x[::-1]])
def test_any_denoiser_gives_the_solution_nearest_to_its_anchor(denoiser, monkeypatch):
    anchors, run = [], anchor.run_unjudged
    monkeypatch.setattr(anchor, "run_unjudged", lambda *a: anchors.append(run(*a)) or anchors[0])
    geometry = ParallelBeam(np.arange(0, 180, 20), 16, 7.5)
    A = XRay(geometry, 16).todense()
    b = noisy(A @ (DISC * photograph("camera", 64))[::4, ::4].ravel(), 0.05)
    made = ct(
        b.reshape(9, 16), geometry, prior=denoiser, noise=0.05, tol=1e-4, support=np.ones((16, 16))
    )
    x, radius = cp.Variable(256, nonneg=True), 0.05 * 12
    cp.Problem(cp.Minimize(cp.norm(x - anchors[0].x)), [cp.norm(A @ x - b) <= radius]).solve()
    assert made.status == "solved"
    assert norm(A @ made.image.ravel() - b) <= 1.001 * radius
    assert norm(made.image.ravel() - x.value) < 0.01 * norm(x.value)


def test_a_denoiser_sees_real_pictures_in_the_users_units():
    calls = []

    def denoiser(picture, sigma):
        calls.append((picture.shape[2:], picture.dtype.kind, picture.mean(), sigma))
        clean = denoise_tv_chambolle(picture, sigma / 2, max_num_iter=3)
        picture[:] = np.nan  # It is the denoiser's own copy.
        return clean

    colour = 1000 + 255 * photograph("astronaut", 24, grey=False)
    grey = colour[..., 0]
    for run, channels, level in (
        (lambda: deblur(colour, "gaussian:1", prior=denoiser), (3,), colour.mean()),
        (lambda: inpaint(grey, half_missing(grey.shape), prior=denoiser), (), grey.mean()),
        (lambda: mri(centred_fft(grey), prior=denoiser, noise=5), (), grey.mean() / 2**0.5),
    ):
        calls.clear()
        made = run()
        assert (made.status, made.estimates["prior"]) == ("solved", "denoiser")
        assert calls[0] == (channels, "f", pytest.approx(level, 0.02), pytest.approx(50, abs=48))


@pytest.mark.parametrize(
    ("denoiser", "message"),
    [
        (lambda x, s: None, "NoneType"),
        (lambda x, s: x[1:], "shape"),
        (lambda x, s: x * np.nan, "NaN"),
    ],
)
def test_a_denoisers_bad_result_is_refused(denoiser, message):
    with pytest.raises(InputError, match=message):
        ct(RAYS @ DISC, GEOMETRY, prior=denoiser)


def test_rounds_that_are_cut_short_are_not_called_solved():
    def interrupt(picture, sigma):
        raise KeyboardInterrupt

    sinogram = noisy(RAYS @ DISC, 0.2)
    assert ct(sinogram, GEOMETRY, prior="patches", max_iter=15).status == "max_iter"
    made = ct(sinogram, GEOMETRY, prior=interrupt)
    assert made.status == "interrupted" and psnr(made.image, DISC) > 30


def test_blank_and_tiny_inputs():
    assert not ct(np.zeros(RAYS.dimsd), GEOMETRY, prior="patches").image.any()
    for picture in (np.full((12, 12), 3.0), np.arange(30.0).reshape(3, 10)):
        for made in (
            deblur(picture, np.ones((1, 3)), prior="patches"),
            inpaint(picture, np.eye(*picture.shape), prior="patches"),
        ):
            assert made.status == "solved"
            np.testing.assert_allclose(made.image, picture, atol=0.4 * np.ptp(picture) + 1e-3)


def test_a_file_takes_a_denoiser_too(tmp_path):
    np.save(tmp_path / "scan.npy", sinogram := noisy(RAYS @ DISC, 0.2).astype("f4"))
    options = {"prior": lambda x, s: scipy.ndimage.median_filter(x, 3)}
    made = volumes.reconstruct(
        tmp_path / "scan.npy", tmp_path / "x.npy", angles="0:180:30", center=31.5, **options
    )
    expected = ct(sinogram, GEOMETRY, **options).image
    np.testing.assert_allclose(np.load(made.path).squeeze(), expected, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_unit_of_a_scan_does_not_matter(unit):
    sinogram = noisy(RAYS @ (DISC * photograph("camera", 64)), 0.3)
    usual, scaled = (ct(u * sinogram, GEOMETRY, prior="patches").image / u for u in (1, unit))
    assert norm(scaled - usual) < 0.01 * norm(usual)
