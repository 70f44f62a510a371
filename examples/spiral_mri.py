"""MRI from every third arm of a spiral, through FINUFFT (`pip install finufft`).

A .mat file may be given on the command line, in place of the simulation, with the picture's rows
and columns after it. It holds `data` of (samples, arms, coils), their positions `k` as kx + i·ky
in cycles a pixel, and density weights `w`.
"""

import sys

import finufft
import numpy as np
import pylops
import scipy.io
from skimage import data, transform

from sfp.imaging import reconstruct
from sfp.report import save_panels


def sampling(k, maps):
    """From an image to the samples of each coil, whose sensitivities are `maps`."""
    plan = finufft.Plan(2, maps.shape[1:], len(maps), eps=1e-4, upsampfac=1.25, nthreads=1)
    plan.setpts(2 * np.pi * k.real.ravel(), 2 * np.pi * k.imag.ravel())
    return pylops.FunctionOperator(
        lambda x: plan.execute(maps * x.reshape(maps.shape[1:])).ravel(),
        lambda y: np.sum(maps.conj() * plan.execute_adjoint(y.reshape(len(maps), -1)), 0).ravel(),
        len(maps) * k.size,
        maps[0].size,
        dtype=complex,
    )


def coil_maps(k, samples, w, shape):
    """Each coil's picture from the middle of k-space, over the root sum of squares of them all."""
    middle = (samples * w * np.exp(-((abs(k) / 0.03) ** 2))).reshape(len(samples), -1)
    at = 2 * np.pi * k.real.ravel(), 2 * np.pi * k.imag.ravel()
    blurred = finufft.nufft2d1(*at, middle.astype(complex), shape)
    return blurred / np.linalg.norm(blurred, axis=0)


def simulated(side=96, arms=18):
    along = np.linspace(0, 1, 600)[:, None] ** 1.5  # The arms are closer in the middle.
    k = along / 2 * np.exp(2j * np.pi * (4 * along ** (2 / 3) + np.arange(arms) / arms))
    place = np.add.outer(np.linspace(-1, 1, side), np.linspace(-1j, 1j, side))
    maps = np.array([1 / (place - 2 * 1j**coil) for coil in range(4)])
    clean = sampling(k, maps) @ transform.resize(data.shepp_logan_phantom(), (side, side)).ravel()
    noise = np.random.default_rng(0).normal(0, 0.3, 2 * clean.size).view(complex)
    return k, (clean + noise).reshape(4, *k.shape), abs(k) ** (4 / 3) + 1e-4, (side, side)


def measured(path, rows, columns):
    scan = scipy.io.loadmat(path)
    return scan["k"], np.moveaxis(scan["data"], -1, 0), scan["w"], (int(rows), int(columns))


if __name__ == "__main__":
    k, samples, w, shape = measured(*sys.argv[1:]) if len(sys.argv) > 1 else simulated()
    kept = np.arange(k.shape[1]) % 3 == 0
    maps = coil_maps(k[:, kept], samples[..., kept], w[:, kept], shape)
    A = sampling(k[:, kept], maps)

    made = reconstruct(A, samples[..., kept], shape)

    others = samples[..., ~kept].ravel()
    miss = sampling(k[:, ~kept], maps) @ made.image.ravel() - others
    error = np.linalg.norm(miss) / np.linalg.norm(others)
    print(f"{made.status}; the arms that were left out are predicted to {error:.0%}")
    gridded = (A.H @ (samples * w)[..., kept].ravel()).reshape(shape)
    panels = {"gridding": abs(gridded), "damped least squares": abs(made.baseline())}
    panels["sfp"] = abs(made.image)
    save_panels("spiral_mri.png", panels)
