"""What only large pictures get, tried on small ones."""

import io
import threading

import numpy as np
import pytest
import scipy.signal
from PIL import Image
from skimage import data

from sfp.imaging import deblur, inpaint
from sfp.imaging.engine import solve as engine
from sfp.imaging.restoration import fourier_steps, pilot, pose, tiles
from sfp.imaging.restoration.blur import Blur
from sfp.imaging.restoration.psf import as_psf
from sfp.solver import progress
from tests.imaging.photographs import blurred, photograph, psnr

STREAK = as_psf("motion:15,30")


def streaked(scene, noise=0.005):
    kernel = STREAK.reshape(STREAK.shape + (1,) * (scene.ndim - 2))
    clean = scipy.signal.fftconvolve(scene, kernel, "valid", axes=(0, 1))
    inside = tuple(slice(side // 2, -(side // 2)) for side in STREAK.shape)
    return scene[inside], clean + noise * np.random.default_rng(0).standard_normal(clean.shape)


def cases():
    truth, colour = streaked(data.chelsea()[60:190, 120:250] / 255)
    yield "colour", truth, colour, {}
    for prior in ("tv", "wavelet"):
        yield prior, *streaked(data.camera()[80:200, 180:300] / 255), {"prior": prior}
    holes = np.random.default_rng(1).random(colour.shape[:2]) < 0.1
    yield "holes", truth, colour, {"mask": holes}
    Image.fromarray(np.uint8(255 * colour.clip(0, 1))).save(file := io.BytesIO(), "JPEG")
    yield "jpeg", 255 * truth, np.array(Image.open(file)), {}
    dark, seen = streaked(data.shepp_logan_phantom()[::3, ::3])
    yield "black", 255 * dark, np.uint8((255 * seen).clip(0, 255).round()), {}


@pytest.mark.parametrize("case", [*cases()], ids=lambda case: case[0])
def test_fourier_steps_prove_as_good_a_picture_by_themselves(monkeypatch, case):
    _, truth, picture, options = case
    plain = deblur(picture, STREAK, **options)
    monkeypatch.setattr(pose, "FOURIER_SAMPLES", 0)
    monkeypatch.setattr(engine, "Auto", None)
    quick = deblur(picture, STREAK, **options)
    assert quick.status == plain.status == "solved"
    assert psnr(quick.image, truth) > psnr(plain.image, truth) - 0.2


@pytest.mark.parametrize("broken", [{"_RELAXATION": 3.0}, {"_MOST_REVIEWS": 2}])
def test_the_default_method_finishes_what_the_fourier_steps_cannot(monkeypatch, broken):
    truth, picture = streaked(photograph("camera"))
    plain = deblur(picture, STREAK)
    monkeypatch.setattr(pose, "FOURIER_SAMPLES", 0)
    for name, value in broken.items():
        monkeypatch.setattr(fourier_steps, name, value)
    made = deblur(picture, STREAK)
    assert made.status == "solved" and psnr(made.image, truth) > psnr(plain.image, truth) - 0.3


@pytest.mark.parametrize("level", [0.0, 0.5])
def test_a_large_blank_picture_stays_blank(level):
    made = deblur(np.full((320, 320), level), STREAK)
    assert made.status == "solved" and abs(made.image - level).max() <= 1e-6


def test_a_psf_far_wider_than_the_stack_is_cut_without_loss():
    rng = np.random.default_rng(0)
    psf, A = (psf := rng.random((5, 41, 31))), Blur(psf, (1, 4, 6, 5), most_margin=2)
    x, y = rng.random(A.dims, "f4"), rng.random(A.shape[0], "f4")
    expected = scipy.signal.convolve(x[0], psf, "full")[4:8, 22:28, 17:22].ravel()
    assert A.kernel.shape == (5, 17, 15)
    np.testing.assert_allclose(A.matvec(x.ravel()), expected, rtol=1e-5)
    assert expected @ y == pytest.approx(x.ravel() @ A.rmatvec(y), rel=1e-5)


def test_rounds_chosen_on_a_sample_serve_the_whole(monkeypatch):
    truth, mean = blurred(photograph("camera", 144), as_psf("gaussian:1.5"), noise=0)
    counts = np.random.default_rng(0).poisson(300 * mean)
    whole = deblur(counts, "gaussian:1.5", counts=True)
    monkeypatch.setitem(pilot._SAMPLES, 2, (64, 64))
    sampled = deblur(counts, "gaussian:1.5", counts=True)
    assert sampled.status == "solved"
    assert psnr(sampled.image / 300, truth) > psnr(whole.image / 300, truth) - 0.3


@pytest.fixture
def four_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_SIDE", 1)
    monkeypatch.setattr(tiles, "_CONTEXTS", 4)
    return streaked(photograph("camera", 160))


@pytest.mark.parametrize("upscale", [1, 2])
def test_tiles_that_there_is_no_time_for_are_filtered(monkeypatch, four_tiles, upscale):
    truth, picture = four_tiles
    monkeypatch.setattr(pose, "_SECONDS_TO_POSE", 1.0)
    rows, columns = (side // upscale for side in picture.shape)
    small = picture.reshape(rows, upscale, columns, upscale).mean(axis=(1, 3))
    before, made = threading.active_count(), deblur(small, STREAK, upscale=upscale, time_limit=99)
    assert made.status == "time_limit" and "first estimate" in made.result.message
    assert psnr(made.image, truth) > psnr(small.repeat(upscale, 0).repeat(upscale, 1), truth) + 1
    assert threading.active_count() == before


def test_with_no_time_at_all_a_large_picture_comes_back_as_it_is(monkeypatch, four_tiles):
    monkeypatch.setattr(pose, "_SECONDS_TO_POSE", 1.0)
    made = deblur(four_tiles[1], STREAK, time_limit=0)
    assert made.status == "time_limit"
    np.testing.assert_allclose(made.image, four_tiles[1], atol=1e-5)


def test_gaps_are_still_filled_when_there_is_no_time(monkeypatch):
    monkeypatch.setattr(engine, "_SECONDS_TO_JUDGE", 1.0)
    monkeypatch.setattr("sfp.imaging.restoration.gaps._SECONDS_PER_PIXEL", 1.0)
    truth = photograph("camera")
    holes = np.random.default_rng(0).random(truth.shape) < 0.3
    made = inpaint(truth * ~holes, holes, time_limit=0)
    assert made.status == "time_limit" and psnr(made.image, truth) > 22
    assert (made.image == truth)[~holes].all()


def test_tiles_show_the_time_that_is_left(monkeypatch, four_tiles, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    deblur(four_tiles[1], STREAK, progress=True)
    assert "1 of 4 tiles" in (told := capsys.readouterr().err) and " left" in told
