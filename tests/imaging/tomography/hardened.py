"""Scans of ellipses in closed form, by a beam of three energies."""

import numpy as np

ANGLES, BINS = np.arange(120) * 1.5, 96
# Shares of the photons, and how much more than the mean each energy is absorbed.
SPECTRUM, ABSORPTION = np.array([0.35, 0.4, 0.25]), np.array([1.9, 0.7, 0.3])
# (x, y, half-width, half-height, added density), in half-widths of the detector.
OBJECTS = {
    "disc": [(0, 0, 0.8, 0.8, 1)],
    "inclusions": [(0, 0, 0.8, 0.6, 1), (0.3, 0.1, 0.15, 0.2, 1), (-0.3, -0.1, 0.2, 0.15, -0.5)],
    "pins": [(0, 0, 0.8, 0.7, 0.25), (0.35, 0, 0.15, 0.15, 3), (-0.35, 0, 0.15, 0.15, 3)],
    "tube": [(0.05, 0, 0.75, 0.75, 1.5), (0.05, 0, 0.5, 0.5, -1), (0.2, 0.1, 0.1, 0.1, 1)],
}


def scans_of(parts, thickest=3.0, noise=0.005):
    """The hardened readings, and the line integrals that one energy would give."""
    turn = np.radians(ANGLES)[:, None]
    across, lines = np.linspace(-1, 1, 4 * BINS), 0
    for x, y, a, b, density in parts:
        width = (a * np.cos(turn)) ** 2 + (b * np.sin(turn)) ** 2
        off = across - x * np.cos(turn) - y * np.sin(turn)
        lines = lines + 2 * density * a * b * np.sqrt(np.maximum(width - off**2, 0)) / width
    lines = lines.reshape(-1, BINS, 4).mean(axis=2) * thickest / lines.max()
    readings = -np.log(np.exp(-lines[..., None] * ABSORPTION) @ SPECTRUM)
    grain = np.random.default_rng(0).normal(0, noise, lines.shape)
    return readings + grain, lines * (SPECTRUM @ ABSORPTION) + grain


def departure(image, linear):
    """The relative error at the best scale, which the data cannot show."""
    scaled = image * np.vdot(image, linear) / np.vdot(image, image)
    return np.linalg.norm(scaled - linear) / np.linalg.norm(linear)
