"""`sfp demo`: a sparse-view scan, reconstructed beside filtered back-projection."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from sfp.cli.options import Json, Report
from sfp.cli.outcome import finish, say

if TYPE_CHECKING:
    from sfp.base import Array
    from sfp.imaging import ParallelBeam, Reconstruction

# An odd size puts the rotation axis where scikit-image's `radon` has it.
_SIZE = 255
_VIEWS = 60
_CONE_SIZE, _CONE_VIEWS = 96, 30
_NOISE = 0.01
_PRIORS = """
import numpy as np, pylops, sfp
noise = np.random.default_rng(0).random((64, 64), "f4")
A, goal = pylops.Identity(noise.size, dtype="f4"), sfp.TotalVariation(noise.shape)
sfp.solve(A, None, sfp.sets.Ball(noise, 1), objective=goal, max_iter=2)
sfp.imaging.denoise(noise, 0.1)
"""


def command(
    context: Context,
    output: Annotated[
        Path, Option("-o", "--output", metavar="FILE.png", help="Where to save the figure.")
    ] = Path("sfp-demo.png"),
    cone: Annotated[bool, Option("--cone", help="Reconstruct a volume from a cone beam.")] = False,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Reconstruct a simulated sparse-view CT scan, and compare with filtered back-projection."""
    with nullcontext() if cone else _compiling_priors():
        _demonstrate(context, output, cone, report, as_json)


@contextmanager
def _compiling_priors() -> Iterator[None]:
    """On a first run, another process compiles the priors while this one does the projector."""
    from sfp.auto.first_order.tv_kernels import sweep
    from sfp.base.kernel_cache import is_missing

    if not is_missing(sweep) or (os.cpu_count() or 1) < 2:
        yield
        return
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen([sys.executable, "-P", "-c", _PRIORS], **quiet) as other:
        try:
            yield
        finally:
            other.kill()


def _demonstrate(
    context: Context, output: Path, cone: bool, report: Path | None, as_json: bool
) -> None:
    from sfp.imaging.tomography.findings import in_words
    from sfp.io.atomic import check_output
    from sfp.report import save_panels
    from sfp.report.figures import check_figure_path

    check_figure_path(output)
    for path in filter(None, (output, report)):
        check_output(path)
    title, phantom, sinogram, found, classical = _volume() if cone else _slice()
    psnr, psnr_fbp = _psnr(found.image, phantom), _psnr(classical, phantom)
    baseline = "FDK" if cone else "filtered back-projection"
    panels = {
        "Phantom": _shown(phantom),
        f"{baseline[0].upper()}{baseline[1:]}, {psnr_fbp:.1f} dB": _shown(classical),
        f"sfp, {psnr:.1f} dB": _shown(found.image),
    }
    lines = [f"{title}, {_NOISE:.0%} noise", f"PSNR {psnr_fbp:.1f} dB  {baseline}"]
    lines.append(f"PSNR {psnr:.1f} dB  sfp")
    facts = {"psnr": psnr, "psnr_fbp": psnr_fbp, **found.estimates}
    if not cone:
        panels["Photograph"], images = _photograph()
        lines.append("A photograph, scanned in the same way")
        for prior, image in images.items():
            facts[f"photograph_psnr_{prior}"] = score = _psnr(image, panels["Photograph"])
            panels[f"sfp --prior {prior}, {score:.1f} dB"] = _shown(image)
            lines.append(f"PSNR {score:.1f} dB  sfp --prior {prior}")
    save_panels(output, panels)
    (say if as_json else print)("\n".join(lines))
    result = found.result
    if result.status == "solved":
        result = replace(result, message=in_words(found.estimates))
    finish(context, result, output, lambda: {"Sinogram": sinogram, **panels}, facts)


def _slice() -> tuple[str, Array, Array, Reconstruction, Array]:
    from skimage.data import shepp_logan_phantom
    from skimage.transform import iradon, resize

    from sfp.imaging import ct

    phantom = resize(shepp_logan_phantom(), (_SIZE, _SIZE), anti_aliasing=True)
    sinogram, geometry = _scanned(phantom)
    found = ct(sinogram, geometry, progress=True)
    title = f"Shepp-Logan phantom, {_SIZE} x {_SIZE}, {_VIEWS} views"
    return title, phantom, sinogram, found, iradon(sinogram.T, geometry.angles_deg)


def _photograph() -> tuple[Array, dict[str, Array]]:
    """A picture with texture, which total variation flattens, and its image by each prior."""
    import numpy as np
    from skimage.data import camera
    from skimage.transform import resize

    from sfp.imaging import ct

    radius = np.hypot(*np.indices((_SIZE, _SIZE)) - _SIZE // 2)
    inside = np.clip((_SIZE // 2 - radius) / 2, 0, 1)
    picture = resize(camera()[40:360, 110:430], (_SIZE, _SIZE), anti_aliasing=True) * inside
    scan = _scanned(picture)
    return picture, {p: ct(*scan, prior=p, progress=True).image for p in ("tv", "patches")}


def _scanned(image: Array) -> tuple[Array, ParallelBeam]:
    """By a projector other than ours."""
    import numpy as np
    from skimage.transform import radon

    from sfp.imaging import ParallelBeam

    angles = np.linspace(0, 180, _VIEWS, endpoint=False)
    clean = radon(image, angles).T
    deviation = _NOISE * np.sqrt(np.mean(clean**2))
    noise = np.random.default_rng(0).normal(0, deviation, clean.shape)
    return clean + noise, ParallelBeam(angles, _SIZE)


def _volume() -> tuple[str, Array, Array, Reconstruction, Array]:
    from sfp.imaging import ct
    from sfp.imaging.xray.phantom import scanned_head

    phantom, projections, geometry = scanned_head(_CONE_SIZE, _CONE_VIEWS, _NOISE)
    found = ct(projections, geometry, progress=True)
    title = (
        f"Head of ellipsoids, {' x '.join([str(_CONE_SIZE)] * 3)}, {_CONE_VIEWS} cone-beam views"
    )
    return title, phantom, projections[_CONE_SIZE // 2], found, found.baseline()


def _psnr(image: Array, truth: Array) -> float:
    from skimage.metrics import peak_signal_noise_ratio

    return float(peak_signal_noise_ratio(truth.astype(float), image.astype(float), data_range=1))


def _shown(image: Array) -> Array:
    from sfp.imaging.xray.phantom import two_cuts

    return (two_cuts(image) if image.ndim == 3 else image).clip(0, 1)
