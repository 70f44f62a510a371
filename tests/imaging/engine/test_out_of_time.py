"""A task that has no time for its solve gives a first estimate, and says so."""

import numpy as np
import pylops
import pytest

from sfp import imaging
from sfp.imaging.engine import solve as engine
from sfp.imaging.mri import api as mri_api
from tests.imaging.photographs import photograph, psnr


@pytest.fixture(autouse=True)
def as_if_huge(monkeypatch):
    monkeypatch.setattr(engine, "_SECONDS_TO_JUDGE", 1.0)


@pytest.mark.parametrize("prior", ["smooth", "patches", "min-norm"])
def test_any_operator(prior):
    truth = photograph("camera")
    A = pylops.Smoothing2D((3, 3), truth.shape)
    made = imaging.reconstruct(A, A @ truth, bounds=(0, 1), prior=prior, time_limit=5)
    assert made.status == "time_limit" and made.result.iterations == 0
    assert 0 <= made.image.min() <= made.image.max() <= 1 and psnr(made.image, truth) > 17


def test_ct():
    geometry, square = imaging.ParallelBeam(np.arange(0, 180, 3), 48), np.pad(np.ones((16, 16)), 16)
    made = imaging.ct(imaging.XRay(geometry, 48) @ square, geometry, time_limit=5)
    assert made.status == "time_limit" and abs(made.image - square).mean() < 0.05


@pytest.mark.parametrize("centered", [False, True])
def test_mri_slices_are_filled_with_zeros_as_the_baseline_is(monkeypatch, cli, tmp_path, centered):
    rng, truth = np.random.default_rng(0), np.pad(photograph("camera", 40), 12)
    coils = np.exp(1j * np.arange(3))[:, None, None] * np.linspace(1, [2, 3, 0.5], 64).T[:, None]
    images = np.fft.ifftshift(coils * truth, (1, 2)) if centered else coils * truth
    kspace = np.fft.fft2(images) * ((rng.random(64) < 0.6) | (abs(np.fft.fftfreq(64)) < 0.1))
    kspace = np.array([np.fft.fftshift(kspace, (1, 2)) if centered else kspace] * 2)
    posed = imaging.mri(kspace, time_limit=5)
    monkeypatch.setattr(mri_api, "_SECONDS_TO_FILL", 1.0)
    filled = imaging.mri(kspace, time_limit=5)
    assert filled.status == posed.status == "time_limit"
    np.testing.assert_allclose(abs(filled.image), posed.baseline(), atol=1e-4 * abs(kspace).max())
    np.save(tmp_path / "k.npy", kspace)
    outputs = "-o", tmp_path / "x.npy", "--report", tmp_path / "x.html"
    run = cli("mri", tmp_path / "k.npy", *outputs, "--time-limit", 5, "--json")
    assert (run.code, run.json["status"]) == (1, "time_limit") and "nan" not in run.err
