"""Seeded inputs with small real features and white noise, in which nothing is an outlier."""

import numpy as np
import scipy.signal
from skimage import draw

from sfp.imaging import FanBeam, ParallelBeam, XRay
from sfp.imaging.restoration.psf import as_psf
from tests.imaging.cameras import shake


def small_features(rng, side, kind):
    """Points or thin lines, of brightnesses that span two decades."""
    scene = np.zeros((side, side))
    for _ in range(rng.integers(3, 60 if kind == "points" else 8)):
        ends = rng.integers(side // 5, side - side // 5, 4)
        if rng.random() < 0.3:
            ends[2] = ends[0]  # along the rows, so that a view sees it edge on
        scene[tuple(ends[:2]) if kind == "points" else draw.line(*ends)] = 10 ** rng.uniform(-1, 1)
    return scene


def clean_picture(seed, side=64):
    """The picture and its kernel. A third of them are of photon counts."""
    rng = np.random.default_rng(seed)
    names = [f"gaussian:{rng.uniform(0.4, 2):.2f}", f"motion:{rng.integers(2, 12)},{seed * 17}"]
    kernel = [*map(as_psf, [*names, f"disk:{rng.uniform(1, 4):.1f}"]), shake(seed, 11)][seed % 4]
    scene = small_features(rng, side, "lines" if seed % 5 == 0 else "points") + 0.05
    light = scipy.signal.convolve(
        np.pad(scene, [(n // 2,) * 2 for n in kernel.shape], "edge"), kernel, "valid"
    )
    if seed % 3 == 0:
        return rng.poisson(light * 10 ** rng.uniform(1.5, 3)).astype(np.uint16), kernel
    return light + rng.normal(0, 10 ** rng.uniform(-3, -1.7), light.shape), kernel


def clean_scan(seed, side=64):
    """The sinogram and its geometry, of a disc with beads, pores, wires or cracks."""
    rng = np.random.default_rng(seed)
    views = rng.choice([24, 45, 90, 180])
    geometry = ParallelBeam(np.arange(views) * 180 / views, side)
    if seed % 4 == 3:
        geometry = FanBeam(np.arange(views) * 360 / views, side, 2.0, 2.5 * side, 5 * side)
    features = small_features(rng, side, "lines" if seed % 2 else "points")
    body = np.hypot(*np.indices((side, side)) - (side - 1) / 2) < 0.44 * side
    slice_ = body * (0.2 * (features == 0) if seed % 5 == 0 else 0.2 + features)
    sinogram = XRay(geometry, side) @ (slice_ / 10)
    noise = 10 ** rng.uniform(-3, -1.7) * sinogram.mean()
    return sinogram + rng.normal(0, noise, sinogram.shape), geometry
