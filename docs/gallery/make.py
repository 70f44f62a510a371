"""Draws the gallery's pictures and writes its page: `python docs/gallery/make.py`.

Two of the examples that it runs need the `finufft` and `itk-rtk` packages.
"""

import contextlib
import runpy
import tempfile
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve
from skimage import data, draw, transform

from sfp.base.arrays import Array
from sfp.imaging import ParallelBeam, Reconstruction, XRay, ct, deblur, inpaint, mri
from sfp.imaging.restoration.psf import as_psf
from sfp.imaging.xray.phantom import scanned_head, two_cuts
from sfp.report import save_panels

FOLDER = Path(__file__).parent
SIDE = 192
INTRODUCTION = """# Gallery

Every result is a run with default settings but for the options shown, on simulated data.
Captions give the PSNR against the truth. `python docs/gallery/make.py` makes this page.
[Imaging](imaging.md) and [CT](ct.md) describe the tasks. The last three are examples of
[your own operator](reconstruct.md).
"""
CREDITS = """
The photographs and the phantom come with scikit-image, which credits `astronaut` to NASA (public
domain), `camera` to Lav Varshney (CC0), `coffee` to Rachel Michetti (CC0) and `brick` to
CC0Textures (CC0).
"""

Panels = dict[str, Array]


def noisy(values: Array, level: float) -> Array:
    return values + level * np.random.default_rng(0).standard_normal(values.shape)


def compared(made: Reconstruction, baseline: str, truth: Array) -> Panels:
    if made.status != "solved":
        raise RuntimeError(made.result.message)
    panels = {}
    for name, image in ((baseline, made.baseline()), ("sfp", abs(made.image))):
        error = np.mean((image - truth) ** 2) / truth.max() ** 2
        panels[f"{name}, {-10 * np.log10(error):.1f} dB"] = image
    return panels | {"truth": truth}


def phantom(side: int = SIDE) -> Array:
    return transform.resize(data.shepp_logan_phantom(), (side, side))


def scanned(fine: Array, angles: Array) -> tuple[Array, ParallelBeam]:
    """A scan of an object on a grid twice as fine as the reconstruction's, with 1% noise."""
    geometry = ParallelBeam(angles, SIDE, center=(SIDE - 1) / 2)
    sinogram = XRay(geometry, 2 * SIDE, pixel_size=0.5) @ fine.astype(np.float32)
    return noisy(sinogram, 0.01 * sinogram.mean()), geometry


def sparse_views() -> Panels:
    fine = phantom(2 * SIDE)
    sinogram, geometry = scanned(fine, np.arange(0, 180, 7.5))
    truth = transform.downscale_local_mean(fine, 2)
    return {"sinogram": sinogram} | compared(ct(sinogram, geometry), "FBP", truth)


def limited_angle() -> Panels:
    fine = np.zeros((2 * SIDE,) * 2)
    fine[draw.disk((SIDE, SIDE), 0.9 * SIDE)] = 0.01
    holes = [(110, 150, 24, 44, 0.5), (150, 270, 38, 24, 0.3), (255, 235, 26, 48, 0.9)]
    for row, column, tall, wide, turn in [*holes, (235, 105, 42, 22, 0.2)]:
        fine[draw.ellipse(row, column, tall, wide, rotation=turn)] = 0
    sinogram, geometry = scanned(fine, np.arange(0, 60, 0.5))
    made = ct(sinogram, geometry, support="disc", single_material=True)
    return {"sinogram": sinogram} | compared(made, "FBP", transform.downscale_local_mean(fine, 2))


def cone_beam() -> Panels:
    truth, projections, geometry = scanned_head(96, 30, 0.01)
    volumes = compared(ct(projections, geometry), "FDK", truth)
    shown = {name: two_cuts(volume) for name, volume in volumes.items()}
    return {"two projections": np.vstack([projections[:, 0], projections[:, 7]])} | shown


def deblurring() -> Panels:
    scene, kernel = data.astronaut()[20:230, 120:334] / 255, as_psf("motion:15,30")
    photo = noisy(fftconvolve(scene, kernel[..., None], "valid", axes=(0, 1)), 0.01).clip(0, 1)
    truth = scene[tuple(slice(side // 2, -(side // 2)) for side in kernel.shape)]
    return {"input": photo} | compared(deblur(photo, kernel), "Wiener filter", truth)


def upscaling() -> Panels:
    scene, kernel = data.camera()[76 : 84 + SIDE, 166 : 174 + SIDE] / 255, as_psf("gaussian:1")
    margin = len(kernel) // 2
    small = transform.downscale_local_mean(fftconvolve(scene, kernel, "valid")[:SIDE, :SIDE], 3)
    truth = scene[margin : margin + SIDE, margin : margin + SIDE]
    return {"input": small} | compared(deblur(small, kernel, upscale=3), "Wiener filter", truth)


def inpainting() -> Panels:
    truth = data.coffee()[150 : 150 + SIDE, 250 : 250 + SIDE] / 255
    damaged = np.where(np.random.default_rng(0).random((SIDE, SIDE, 1)) < 0.7, np.nan, truth)
    return {"input": np.nan_to_num(damaged)} | compared(inpaint(damaged), "biharmonic", truth)


def patches() -> Panels:
    fine = transform.resize(data.brick()[:300, :300], (2 * SIDE,) * 2)
    fine *= np.clip((SIDE - 2 - np.hypot(*np.indices(fine.shape) - SIDE + 0.5)) / 4, 0, 1)
    scan, slice_ = scanned(fine, np.arange(0, 180, 4)), transform.downscale_local_mean(fine, 2)
    scene, kernel = data.camera()[60:270, 150:364] / 255, as_psf("motion:15,30")
    photo = noisy(fftconvolve(scene, kernel, "valid"), 0.01)
    sharp = scene[tuple(slice(side // 2, -(side // 2)) for side in kernel.shape)]
    panels = {}
    for name, task, given, usual, truth in (
        ("CT", ct, scan, "tv", slice_),
        ("deblurring", deblur, (photo, kernel), "smooth", sharp),
    ):
        for prior in (usual, "patches"):
            _, (caption, image), _ = compared(task(*given, prior=prior), "", truth).items()
            panels[caption.replace("sfp", f"{name}, {prior}")] = image
        panels[f"{name}, truth"] = truth
    return panels


def mri_slice() -> Panels:
    rank = np.random.default_rng(0).random(SIDE) * abs(np.fft.fftfreq(SIDE))
    kspace = np.fft.fft2(noisy(phantom(), 0.01), norm="ortho") * (rank <= np.quantile(rank, 0.25))
    shown = np.log(abs(np.fft.fftshift(kspace)) + 0.003) - np.log(0.003)
    return {"k-space": shown} | compared(mri(kspace), "zero filling", phantom())


def example(name: str) -> Panels:
    script = FOLDER.resolve().parents[1] / "examples" / f"{name}.py"
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return runpy.run_path(str(script), run_name="__main__")["panels"]


EXAMPLES = {
    "seismic_traces": "A seismic gather from half of its traces",
    "spiral_mri": "MRI from every third arm of a spiral, through FINUFFT",
    "helical_ct": "A helical scan through RTK's projector, cut across and along the axis",
}
SECTIONS = [
    (sparse_views, "CT from 24 views", "sfp ct scan.npy --angles 0:180:24 --center 95.5"),
    (
        limited_angle,
        "CT from a 60° arc",
        "sfp ct scan.npy --angles 0:60:120 --center 95.5 --support disc --single-material",
    ),
    (
        cone_beam,
        "A volume from 30 cone-beam views, cut across and along the axis",
        "sfp demo --cone",
    ),
    (deblurring, "Camera shake, with 1% noise", "sfp deblur photo.png --psf motion:15,30"),
    (upscaling, "Upscaling", "sfp deblur small.png --psf gaussian:1 --upscale 3"),
    (inpainting, "Inpainting 70% of the pixels", "sfp inpaint photo.png --mask missing.png"),
    (mri_slice, "MRI from a quarter of the lines, with 1% noise", "sfp mri kspace.npy"),
    (
        patches,
        "The patch prior, in CT from 45 views and in deblurring",
        "sfp deblur photo.png --psf motion:15,30 --prior patches",
    ),
]


def main() -> None:
    sections = []
    shown = [(task.__name__, task(), title, command) for task, title, command in SECTIONS]
    shown += [(n, example(n), title, f"python examples/{n}.py") for n, title in EXAMPLES.items()]
    for stem, panels, title, command in shown:
        name = f"{stem.replace('_', '-')}.jpg"
        save_panels(FOLDER / name, panels)
        sections.append(f"\n## {title}\n\n```sh\n{command}\n```\n\n![{title}](gallery/{name})\n")
    page = INTRODUCTION + "".join(sections) + CREDITS
    FOLDER.with_suffix(".md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
