"""The noise model: on real photographs, on clean inputs with small features, and what it costs."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import operators
from benchmarks.harness import Table, data_folder, seconds
from sfp.imaging import ParallelBeam, XRay, ct, deblur, mri, reconstruct
from sfp.imaging.engine.weighing import Weighing
from sfp.imaging.restoration import calibration, deblurring
from sfp.imaging.restoration.psf import as_psf
from sfp.imaging.tomography.calibrate import shadow
from sfp.imaging.tomography.prepare import sinogram
from sfp.imaging.xray.phantom import scanned_head
from sfp.io import read_image
from tests.imaging.clean_cases import clean_picture, clean_scan
from tests.imaging.photographs import blurred, centred_fft, coil_maps, quarter_of_kspace

NOISES = (1.5, 2, 3, 4.5)
# Every search that the noise model makes, where it is called from.
SEARCHES = [
    (deblurring, "hot_pixels"),
    (calibration, "coloured_noise"),
    (sinogram, "zingers"),
    (shadow, "shared_noise"),
    (Weighing, "with_outliers"),
    (Weighing, "with_correlation"),
]


def photographs() -> Table:
    folder, rows = data_folder() / "deblurring" / "camera", []
    for name in ("leaf.png", "flower.jpg", "toy.png"):
        stem = name.split(".")[0]
        picture, network = read_image(folder / name), read_image(folder / f"{stem}-ircnn.png")
        scores = []
        for noise in (None, *NOISES):
            with warnings.catch_warnings(action="ignore"):  # The kernels are off centre.
                image = deblur(picture, folder / f"{stem}-kernel.png", noise=noise).image
            error = (image.clip(0, 255) - network)[20:-20, 20:-20]
            scores.append(f"{10 * np.log10(255**2 / np.mean(error**2)):.1f}")
        rows.append([stem, *scores])
    columns = ["", "default", *(f"noise {noise}" for noise in NOISES)]
    return Table("Real photographs: PSNR against a trained network's result, dB", columns, rows)


def clean_cases(seeds: range = range(2000, 2050)) -> Table:
    rows = []
    for name, task, make in (("pictures", deblur, clean_picture), ("scans", ct, clean_scan)):
        counts = np.zeros(3, int)
        for seed in seeds:
            with warnings.catch_warnings(record=True, action="always") as caught:
                found = task(*make(seed)).estimates
            counts += found["outliers"] > 0, found["correlated_noise"], bool(caught)
        rows.append([name, len(seeds), *counts])
    columns = ["", "cases", "with an outlier", "with correlated noise", "with a warning"]
    return Table("Clean inputs with stars, beads, pores, wires and cracks", columns, rows)


def added_share(work: Callable[[], Any]) -> float:
    """The searches' time over that of the rest of the run."""
    spent: list[float] = []

    def timed(search: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            found = []
            spent.append(seconds(lambda: found.append(search(*arguments))))
            return found[0]

        return call

    work()
    with ExitStack() as stack:
        for owner, name in SEARCHES:
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        total = sum(seconds(work) for _ in range(3))
    return sum(spent) / (total - sum(spent))


def cost() -> Table:
    rng, truth = np.random.default_rng(0), operators.picture("astronaut", 256)

    def scan(side: int, views: int) -> tuple[np.ndarray, ParallelBeam]:
        geometry = ParallelBeam(np.arange(views) * 180 / views, side)
        exact = XRay(geometry, side) @ operators.picture("shepp_logan_phantom", side)
        return exact + rng.normal(0, 0.01 * exact.mean(), exact.shape), geometry

    kernel, case = as_psf("motion:15,30"), operators.streak("astronaut", 256)
    kspace = centred_fft(coil_maps(4, truth.shape) * truth)
    kspace += rng.normal(0, 0.007, (4, 256, 512)).view(complex)
    large, geometry = scan(800, 360)
    runs = {
        "deblur, 256²": partial(deblur, blurred(truth, kernel)[1], kernel),
        "reconstruct, 256²": partial(reconstruct, case.A, case.measured(0.02)[0], **case.known),
        "mri, 256², 4 coils": partial(mri, kspace, quarter_of_kspace(truth.shape)),
        "ct, 256², 60 views": partial(ct, *scan(256, 60)),
        "ct, 800², 360 views": partial(ct, large, geometry),
        "a cone beam, 64³, 30 views": partial(ct, *scanned_head(64, 30, 0.01)[1:]),
        "fbp, 16 such slices": partial(ct, [large] * 16, geometry, method="fbp"),
    }
    rows = [[name, f"{added_share(work):.0%}"] for name, work in runs.items()]
    return Table("What the noise model adds to a run on clean data", ["", "added time"], rows)


def run() -> list[Table]:
    return [cost(), clean_cases(), photographs()]
