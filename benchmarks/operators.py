"""Operators from PyLops, each with scenes to measure, as a user of `reconstruct` would bring them.

Constants are chosen on `TUNING`, and figures are reported on `HELD_OUT`. The two have no operator
and no picture in common.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
import scipy.ndimage
from pylops import signalprocessing
from pylops.utils.wavelets import ricker
from skimage import color, data, transform

from sfp.base import Array

NOISE_LEVELS = (0.005, 0.02, 0.1)


@dataclass(frozen=True)
class Case:
    """`known` is all that `reconstruct` is told: bounds, or a background."""

    A: pylops.LinearOperator
    truth: Array
    known: dict[str, Any]

    def measured(self, level: float, seed: int = 0) -> tuple[Array, float]:
        """Data with noise of this share of their root mean square, and its deviation."""
        clean, rng = self.A @ self.truth.ravel(), np.random.default_rng(seed)
        sigma, noise = level * np.sqrt(np.mean(abs(clean) ** 2)), rng.standard_normal(clean.size)
        if np.iscomplexobj(clean):
            noise = (noise + 1j * rng.standard_normal(clean.size)) / np.sqrt(2)
        return clean + sigma * noise, float(sigma)

    def psnr(self, image: Array) -> float:
        error = np.mean(abs(image.reshape(self.truth.shape) - self.truth) ** 2)
        return float(10 * np.log10(np.ptp(abs(self.truth)) ** 2 / error))


def picture(name: str, side: int) -> Array:
    """The middle square of one of scikit-image's pictures, grey, from 0 to 1."""
    pixels = getattr(data, name)().astype(float)
    grey = color.rgb2gray(pixels) if pixels.ndim == 3 else pixels
    length = min(grey.shape)
    top, left = ((whole - length) // 2 for whole in grey.shape)
    square = transform.resize(grey[top : top + length, left : left + length], (side, side))
    return (square - square.min()) / np.ptp(square)


def bounded(A: pylops.LinearOperator, truth: Array) -> Case:
    return Case(A, truth, {"bounds": (0, 1)})


def bell(width: float, reach: int, axes: int = 2) -> Array:
    line = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    kernel = np.prod(np.meshgrid(*[line] * axes), axis=0)
    return kernel / kernel.sum()


def super_resolution(name: str, side: int, factor: int = 2) -> Case:
    blur = signalprocessing.Convolve2D((side, side), bell(0.5 * factor, 4), offset=(4, 4))
    kept = np.arange(factor // 2, side, factor)
    rows = pylops.Restriction((side, side), kept, axis=0)
    columns = pylops.Restriction(rows.dimsd, kept, axis=1)
    return bounded(columns @ rows @ blur, picture(name, side))


def fourier_samples(name: str, side: int, share: float = 0.25) -> Case:
    radius = np.hypot.outer(*[np.fft.fftfreq(side)] * 2).ravel()
    rank = np.random.default_rng(1).random(side * side) * radius**2
    kept = np.flatnonzero(rank <= np.quantile(rank, share))
    F = signalprocessing.FFT2D((side, side), dtype=complex)
    return bounded(pylops.Restriction(side * side, kept, dtype=complex) @ F, picture(name, side))


def causal_integration(name: str, side: int) -> Case:
    return bounded(pylops.CausalIntegration((side, side), axis=1), picture(name, side))


def streak(name: str, side: int) -> Case:
    A = signalprocessing.Convolve1D((side, side), np.ones(11) / 11, offset=5, axis=1)
    return bounded(A, picture(name, side))


def scattered_pixels(name: str, side: int) -> Case:
    kept = np.flatnonzero(np.random.default_rng(1).random(side * side) < 0.4)
    return bounded(pylops.Restriction(side * side, kept), picture(name, side))


def radon(name: str, side: int) -> Case:
    """Slant stacks down the rows and along the columns, 40 in all."""
    axis = np.arange(side) - (side - 1) / 2
    slopes = np.tan(np.linspace(-np.pi / 4, np.pi / 4, 20, endpoint=False))
    stack = signalprocessing.Radon2D(axis, axis, slopes, engine="numba").H
    A = pylops.VStack([stack, stack @ pylops.Transpose((side, side), (1, 0))])
    return bounded(A, picture(name, side))


def varying_blur(name: str, side: int) -> Case:
    knots = np.arange(4) * (side // 4) + side // 8
    widths = 0.8 + 0.35 * np.add.outer(np.arange(4), np.arange(4))
    kernels = np.array([[bell(width, 7) for width in row] for row in widths])
    A = signalprocessing.NonStationaryConvolve2D(
        (side, side), kernels, knots, knots, engine="numba"
    )
    return bounded(A, picture(name, side))


def layers(name: str, side: int) -> Array:
    """The logarithm of the impedance of folded and faulted strata. The name is their seed."""
    rng = np.random.default_rng(list(name.encode()))
    depth, along = np.mgrid[:side, :side] / side
    depth = depth + 0.05 * np.sin(rng.uniform(3, 8) * along + rng.uniform(0, 6)) * (0.4 + depth)
    depth += 0.05 * (along > rng.uniform(0.3, 0.6) + 0.2 * depth)
    layer = np.searchsorted(np.sort(rng.uniform(0, 1.1, side // 6)), depth)
    levels = 8.2 + np.linspace(0, 0.6, side // 6 + 1) + rng.normal(0, 0.1, side // 6 + 1)
    return levels[layer] + 0.04 * np.sin(4 * along + layer)


def post_stack(name: str, side: int) -> Case:
    truth, wavelet = layers(name, side), ricker(np.arange(21) * 0.004, 20)[0]
    A = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, nt0=side, spatdims=side)
    return Case(A, truth, {"background": scipy.ndimage.gaussian_filter(truth, 10)})


def signal(name: str, side: int) -> Array:
    """Sixteen rows of a picture, end to end."""
    return picture(name, 2 * side)[side // 16 :: side // 8].ravel()


def smoothed_signal(name: str, side: int) -> Case:
    truth = signal(name, side)
    return bounded(signalprocessing.Convolve1D(truth.size, bell(3, 12, 1), offset=12), truth)


def decaying_signal(name: str, side: int) -> Case:
    truth, tail = signal(name, side), np.exp(-np.arange(61) / 12)
    return bounded(signalprocessing.Convolve1D(truth.size, tail / tail.sum()), truth)


def volume(name: str, side: int) -> Array:
    """A picture that turns and drifts from slice to slice."""
    flat = picture(name, side // 3)
    return np.array([transform.rotate(flat, 1.5 * k, mode="reflect") for k in range(side // 8)])


def blurred_volume(name: str, side: int) -> Case:
    truth = volume(name, side)
    return bounded(signalprocessing.ConvolveND(truth.shape, bell(1, 3, 3), offset=(3,) * 3), truth)


def volume_traces(name: str, side: int) -> Case:
    """Half of the lines through a volume, each smoothed along its length."""
    truth = volume(name, side)
    lines = (truth.shape[0] * truth.shape[1], truth.shape[2])
    kept = np.flatnonzero(np.random.default_rng(1).random(lines[0]) < 0.5)
    sampling = pylops.Restriction(lines, kept, axis=0)
    return bounded(pylops.Smoothing1D(3, sampling.dimsd, axis=1) @ sampling, truth)


def slope(name: str, side: int) -> Case:
    """Derivatives along one axis, as in differential phase contrast."""
    truth = picture(name, side)
    A = pylops.FirstDerivative((side, side), axis=1, kind="centered")
    return Case(A, truth, {"background": scipy.ndimage.gaussian_filter(truth, 10)})


def sparse_view(name: str, side: int) -> Case:
    """A sparse matrix: a scan of 24 views."""
    from sfp.imaging import ParallelBeam, XRay

    rays = XRay(ParallelBeam(np.arange(24) * 7.5, 3 * side // 2), side)._entries()
    return bounded(pylops.MatrixMult(rays.astype(float)), picture(name, side))


def blocks(name: str, side: int) -> Array:
    """A signal of steps and ramps. The name is its seed."""
    rng, at = np.random.default_rng(list(name.encode())), np.linspace(0, 1, 16 * side)
    piece = np.searchsorted(np.sort(rng.random(24)), at)
    levels = rng.random(25)[piece] + rng.normal(0, 3, 25)[piece] * (at - (piece + 0.5) / 25) / 4
    return (levels - levels.min()) / np.ptp(levels)


def echoed_blocks(name: str, side: int) -> Case:
    truth, echo = blocks(name, side), np.append(bell(2, 6, 1), 0.5 * bell(4, 12, 1))
    return bounded(signalprocessing.Convolve1D(truth.size, echo, offset=6), truth)


def double_integration(name: str, side: int) -> Case:
    down = pylops.CausalIntegration((side, side), axis=0)
    return bounded(down @ causal_integration(name, side).A, picture(name, side))


def band_passed_strata(name: str, side: int) -> Case:
    truth, wavelet = layers(name, side), ricker(np.arange(17) * 0.004, 25)[0]
    A = signalprocessing.Convolve1D((side, side), wavelet, offset=16, axis=0)
    slopes = pylops.FirstDerivative((side, side), axis=0, kind="forward")
    return Case(A @ slopes, truth, {"background": scipy.ndimage.gaussian_filter(truth, 6)})


def random_projections(name: str, side: int) -> Case:
    """A third of the cosines of the picture times random signs, as in a single-pixel camera."""
    rng = np.random.default_rng(1)
    signs = pylops.Diagonal(rng.choice([-1.0, 1.0], (side, side)))
    kept = pylops.Restriction(side * side, np.flatnonzero(rng.random(side * side) < 1 / 3))
    return bounded(kept @ signalprocessing.DCT((side, side)) @ signs, picture(name, side))


def depth_integration(name: str, side: int) -> Case:
    A = pylops.CausalIntegration((side, side), axis=0, sampling=0.004, kind="trapezoidal")
    return bounded(A, picture(name, side))


Maker = Callable[[str, int], Case]
TUNING: tuple[dict[str, Maker], tuple[str, ...]] = (
    {
        "super-resolution by 2": super_resolution,
        "a streak": streak,
        "integration along rows": causal_integration,
        "double integration": double_integration,
        "scattered pixels": scattered_pixels,
        "random projections": random_projections,
        "24 X-ray views": sparse_view,
        "a derivative": slope,
        "band-passed strata": band_passed_strata,
        "a smoothed signal": smoothed_signal,
        "steps with an echo": echoed_blocks,
        "half of a volume's lines": volume_traces,
    },
    ("camera", "coins", "chelsea", "shepp_logan_phantom"),
)
HELD_OUT: tuple[dict[str, Maker], tuple[str, ...]] = (
    {
        "super-resolution by 3": lambda name, side: super_resolution(name, side, 3),
        "Fourier samples": fourier_samples,
        "a non-stationary blur": varying_blur,
        "Radon": radon,
        "causal integration": depth_integration,
        "post-stack": post_stack,
        "a decaying signal": decaying_signal,
        "a blurred volume": blurred_volume,
    },
    ("astronaut", "coffee", "moon"),
)


def cases(
    half: tuple[dict[str, Maker], tuple[str, ...]], side: int = 128
) -> Iterator[tuple[str, str, Case]]:
    makers, names = half
    for title, make in makers.items():
        for name in names:
            yield title, name, make(name, side)
