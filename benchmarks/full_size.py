"""A full-size photograph and a microscope stack, beside scikit-image's Richardson-Lucy."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.signal
from skimage import data
from skimage.restoration import richardson_lucy

from benchmarks.harness import Table, peak_bytes, seconds
from benchmarks.image_quality import psnr
from benchmarks.real_blur import specimen, wide_field
from sfp.base.arrays import Array
from sfp.imaging import deblur
from sfp.imaging.restoration.psf import as_psf

STREAK = "motion:31,30"
STACK = (64, 256, 256)


def mosaic(shape: tuple[int, int], seed: int) -> Array:
    """Photographs side by side, so that every part has a camera's own detail."""
    rng, side = np.random.default_rng(seed), 300
    pictures = [data.astronaut(), data.coffee(), data.chelsea(), data.rocket()]

    def piece() -> Array:
        picture = pictures[rng.integers(len(pictures))]
        row, column = (rng.integers(n - side + 1) for n in picture.shape[:2])
        return np.rot90(picture[row : row + side, column : column + side], rng.integers(4))

    rows, columns = (math.ceil(n / side) for n in shape)
    whole = np.vstack([np.hstack([piece() for _ in range(columns)]) for _ in range(rows)])
    return whole[: shape[0], : shape[1]]


def photograph(
    shape: tuple[int, int], blur: str = STREAK, seed: int = 0, noise: float = 2.0
) -> tuple[Array, Array, Array]:
    """The truth, the kernel and a picture of 8 bits, with `noise` in grey levels."""
    kernel = as_psf(blur).astype("f4")
    scene = mosaic((shape[0] + len(kernel) - 1, shape[1] + kernel.shape[1] - 1), seed)
    rng, seen = np.random.default_rng(seed), np.empty((*shape, 3), np.uint8)
    for channel in range(3):
        blurred = scipy.signal.oaconvolve(scene[..., channel].astype("f4"), kernel, "valid")
        seen[..., channel] = (
            (blurred + noise * rng.standard_normal(shape, "f4")).round().clip(0, 255)
        )
    inside = tuple(
        slice(side // 2, side // 2 + n) for side, n in zip(kernel.shape, shape, strict=True)
    )
    return scene[inside], kernel, seen


def stack(
    name: str, shape: tuple[int, int, int] = STACK, peak: float = 500, seed: int = 0
) -> tuple[Array, Array, Array]:
    """The truth, a wide-field PSF of the stack's own size, and the counts."""
    kernel, margin = wide_field(shape[0], shape[1]), 16
    scene = specimen(name, tuple(side + 2 * margin for side in shape), seed)
    full = scipy.signal.fftconvolve(scene.astype("f4"), kernel.astype("f4"))
    firsts = [side // 2 + margin for side in kernel.shape]
    mean = full[tuple(slice(at, at + n) for at, n in zip(firsts, shape, strict=True))].clip(0)
    scale = peak / mean.max()
    counts = np.random.default_rng(seed).poisson(scale * mean).astype(np.uint16)
    return scale * scene[(slice(margin, -margin),) * 3], kernel, counts


def lucy(picture: Array, kernel: Array, steps: int) -> Array:
    return richardson_lucy(picture.astype("f4"), kernel.astype("f4"), steps, clip=False)


def restore_photograph(shape: tuple[int, int]) -> list[object]:
    truth, kernel, seen = photograph(shape, seed=1)
    deblur(seen[:200, :200], kernel)  # loading and compiling are not timed
    made = []
    ours = seconds(lambda: made.append(deblur(seen, kernel)))
    peak, channels = peak_bytes(), []
    theirs = seconds(lambda: channels.extend(lucy(seen[..., c], kernel, 30) for c in range(3)))
    images = made[0].image, np.dstack(channels).clip(0, 255)
    scores = [psnr(image[30:-30, 30:-30] / 255, truth[30:-30, 30:-30] / 255) for image in images]
    return [
        f"{shape[0]} × {shape[1]}",
        made[0].status,
        ours,
        theirs,
        ours / theirs,
        *scores,
        peak / 1e9,
    ]


def restore_stack(name: str) -> list[object]:
    truth, kernel, counts = stack(name, seed=1)
    deblur(counts[:16, :40, :40], kernel[28:37, 124:133, 124:133])
    made, other = [], []
    ours = seconds(lambda: made.append(deblur(counts, kernel)))
    peak = peak_bytes()
    theirs = seconds(lambda: other.append(lucy(counts, kernel, 100)))
    scores = [psnr(image / truth.max(), truth / truth.max()) for image in (made[0].image, *other)]
    return [name, made[0].status, ours, theirs, ours / theirs, *scores, peak / 1e9]


def run() -> list[Table]:
    # A fresh process for each, so that the peak of memory is its own.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        pictures = list(pool.map(restore_photograph, [(949, 1265), (3000, 4000)]))
        stacks = list(pool.map(restore_stack, ["filaments", "cells"]))
    columns = ["status", "sfp, s", "theirs, s", "ours / theirs", "sfp, dB", "theirs, dB", "peak GB"]
    return [
        Table(
            "A streak of 31 pixels, beside 30 steps on each channel", ["pixels", *columns], pictures
        ),
        Table(
            "64 × 256 × 256 counts and as large a PSF, beside 100 steps",
            ["scene", *columns],
            stacks,
        ),
    ]
