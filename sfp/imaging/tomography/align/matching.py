"""Projection matching: a volume and the motion of its views, fitted together.

Gürsoy et al. (Scientific Reports 7, 2017) take turns at reconstructing and at shifting each view
onto its projection. Here every accelerated gradient step on a non-negative volume solves for the
motion too, as a linear fit to the projections' derivatives, so that slow drifts settle as well.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from sfp.base import Array, norm
from sfp.imaging.tomography.align.resampling import Motion, interpolated, is_outside
from sfp.imaging.tomography.align.thumbnails import Thumbnails
from sfp.imaging.tomography.calibrate.center import is_whole_turn
from sfp.imaging.tomography.calibrate.shadow import noise_level
from sfp.imaging.tomography.projector import Projector, StackProjector

SURE = 2.5  # standard errors, below which the estimates of simulated steady scans stay
FEWEST_ROWS = 5  # in which a view can be followed along the axis
_STEPS_A_ROUND = 5  # after which the views are resampled
_LONGEST_MOVE = 2.5  # in a round, in pixels: the derivatives say no more
# Faint pixels are pushed to 0 by so many times the noise of their slope. Noise would otherwise
# leave a haze in the air, which takes up slow drifts. Set on simulated scans with 10% noise.
_FAINT, _PRICE = 0.1, 2.0
_SETTLED = 0.003  # pixels in a round
_DAMPING = 1e-4  # of the steepest derivative, for motion that the views cannot show


class Reach(NamedTuple):
    """How far the object goes from the axis, as a share of half the detector's width."""

    share: float
    has_air: bool


class Match(NamedTuple):
    """`motion` is in the scan's own bins and rows, as is a cone's `middle_row`.

    `errors` are the standard errors of the four parts of the one, and then of the other. `misfit`
    is a share of the data. `volume` spans the circle of the object's `reach`.
    """

    motion: Motion
    middle_row: float | None = None
    errors: Array = np.zeros(5)
    misfit: float = 1.0
    volume: Array | None = None
    reach: Reach = Reach(1.0, True)


def match(small: Thumbnails, start: Match, rounds: int, is_steady: bool) -> Match:
    """A better match. If the scan `is_steady`, its views can only move all alike."""
    rows, bins = small.rows, small.bins
    if small.cone is not None and start.middle_row is not None:
        cone = replace(small.cone, center_row=(start.middle_row + 0.5) / rows - 0.5)
        small = replace(small, cone=cone)
    fit = _Fit(small, start.motion.binned(rows, bins), start.reach, start.volume, is_steady)
    for done in range(rounds):
        if fit.advance() < _SETTLED and done > 1:
            break
    middle = None if small.cone is None else (fit.rays.scan.middle_row + 0.5) * rows - 0.5
    errors = fit.errors * (bins, rows, bins / rows, rows / bins, rows)
    return Match(
        fit.motion.binned(1 / rows, 1 / bins), middle, errors, fit.misfit, fit.x, start.reach
    )


def moved_back(values: Array, motion: Motion, has_air: bool = False) -> tuple[Array, Array]:
    """The views as they would be without the motion, and which samples are known.

    If each row `has_air` at its ends, that goes on beyond them.
    """
    rows, bins = np.arange(len(values)), values.shape[2]
    heights, columns = motion.heights(rows, bins), motion.columns(rows, bins)
    values = interpolated(interpolated(values, heights, 0), columns, 2)
    level = (
        rows[:, None, None]
        + motion.along[:, None]
        + motion.tilt * (np.arange(bins) - motion.pivot[1])
    )
    return values, ~((is_outside(columns, bins) & (not has_air)) | is_outside(level, rows.size))


def _projector(small: Thumbnails, reach: float) -> Projector:
    geometry, rows = small.geometry, len(small.values)
    size, side = math.ceil(reach * geometry.detectors) + 2, geometry.pitch_at_axis
    if small.cone is None:
        return StackProjector([Projector(geometry, 1, size, side)] * rows)
    seen = small.cone.slices_seen(range(-1, rows + 1), size * side / 2)
    return Projector(small.cone, 1, size, side, seen)


def _weighing(small: Thumbnails) -> Array:
    """The root of a ramp filter, which makes gradient steps as quick as back-projection.

    It levels off where the views are too few to check each other, and fades where bins alias.
    """
    bins, angles = small.geometry.detectors, small.geometry.angles_deg
    views = len(angles) * 180 / np.clip(np.ptp(angles), 30, 180)
    k = np.arange(bins)
    gains = np.sqrt(np.minimum(k + 1, views / 1.5) / bins) * np.cos(np.pi / 2 * k / bins) ** 1.5
    modes = fft.dct(np.eye(bins), norm="ortho", axis=0)
    return ((modes.T * gains) @ modes).astype(np.float32)


def _first_levels(values: Array, has_air: bool) -> Array:
    """The background of each view. With no air, it is how a sheet thickens as it tilts."""
    if has_air:
        return np.full(values.shape[1], np.median(values[..., [0, -1]]))
    levels = np.median(values[:, :, :: values.shape[2] // 16 + 1], (0, 2))
    return levels - levels.min()


def _offsets(count: int, middle: float) -> Array:
    return (np.arange(count) - middle).astype(np.float32)


class _Fit:
    def __init__(
        self, small: Thumbnails, motion: Motion, reach: Reach, start: Array | None, is_steady: bool
    ) -> None:
        self.small, self.motion, self.is_steady = small, motion, is_steady
        self.has_air = reach.has_air
        self.rays, self.weighing = _projector(small, reach.share), _weighing(small)
        self.values = small.values / (float(np.std(small.values)) or 1.0)
        self.levels = _first_levels(self.values, reach.has_air)
        gain = norm(self.weighing @ self.weighing) / math.sqrt(len(self.weighing))
        noise = noise_level(self.values[len(self.values) // 2]) * gain * self.rays.column_length
        self.price = np.float32(_PRICE * noise * self.has_air)
        # Pixels that only some views see would take up what those views disagree on.
        across = np.linspace(-1, 1, self.rays.size)
        self.inside = (np.hypot(across, across[:, None]) <= 1).astype(np.float32)
        self.x = self.ahead = self._first(start) * self.inside
        self.image = self.expected = self._project(self.x)
        self.curvature, self.count = 0.5 * self.rays.column_length**2, 0
        # Short of a whole turn, the volume takes up a shear. A turned detector has one to its tilt.
        is_tied = len(small.values) >= FEWEST_ROWS and not is_whole_turn(small.geometry)
        self._tie = is_tied * (small.rows / small.bins) ** 2
        self.errors, self.misfit = np.zeros(5), 1.0

    def _first(self, start: Array | None) -> Array:
        """The coarser volume on this grid, scaled to suit the data."""
        rays = self.rays
        if start is None:
            return np.zeros(rays.dims, np.float32)
        x = ndimage.zoom(
            start, np.divide(rays.dims, start.shape), order=1, mode="nearest", grid_mode=True
        )
        b = moved_back(self.values, self.motion)[0] - self.levels[:, None]
        return x * np.float32(b.mean() / (self._project(x).mean() or 1.0))

    def _project(self, x: Array) -> Array:
        return self.rays.matvec(x.ravel()).reshape(self.rays.dimsd)

    def _weighed(self, values: Array) -> Array:
        return (values.reshape(-1, values.shape[-1]) @ self.weighing).reshape(values.shape)

    def advance(self) -> float:
        """One round. Returns how far it moved the views, in pixels."""
        b, is_seen = moved_back(self.values, self.motion, self.has_air)
        b -= self.levels[:, None].astype(np.float32)
        self.is_seen = None if is_seen.all() else is_seen
        for _ in range(_STEPS_A_ROUND):
            left = self._unexplained(self.expected, b)[0]
            left = self._weighed(left)
            slope = self.rays.rmatvec((left if self.is_seen is None else left * is_seen).ravel())
            self._descend(
                slope.reshape(self.rays.dims) + self.price * (self.x <= _FAINT * self.x.max())
            )
        left, own, shared, errors = self._unexplained(self.image, b, is_last=True)
        self.misfit, self.errors = norm(left) / (norm(self._weighed(b)) or 1.0), errors
        before, middle = self.motion, self.rays.scan
        self._move(own, shared)
        moves = [np.std(new - old) for new, old in zip(self.motion[:2], before[:2], strict=True)]
        moves.append(abs(self.motion.tilt - before.tilt) * b.shape[2] / 4)
        if self.small.cone is not None:
            moves.append(abs(self.rays.scan.middle_row - middle.middle_row) / 10)
        return float(max(moves))

    def _descend(self, slope: Array) -> None:
        while True:
            x = np.maximum(self.ahead - slope / np.float32(self.curvature), 0) * self.inside
            image, moved = self._project(x), norm(x - self.ahead)
            shown = (norm(self._weighed(image - self.expected)) / moved) ** 2 if moved else 0.0
            if not shown > self.curvature or moved < 1e-4 * norm(x):
                break
            self.curvature = 1.3 * shown
        momentum, self.count = self.count / (self.count + 3), self.count + 1
        self.ahead, self.expected = (
            x + momentum * (x - self.x),
            image + momentum * (image - self.image),
        )
        self.x, self.image = x, image

    def _unexplained(self, image: Array, b: Array, is_last: bool = False) -> tuple[Array, ...]:
        """The weighed residual after the best small motion, that motion, and its errors.

        The motion has a level and two shifts for each view, and the shared terms of `_terms`.
        """
        terms, own = self._terms(image, b, is_last), 1 if self.is_steady else 3
        views, count = len(terms), terms.shape[1]
        flat = terms.reshape(views, count, -1)
        gram = (flat @ flat.swapaxes(1, 2)).astype(float)
        scales = np.einsum("vii->i", gram)[:-1] / views
        scales[0] = max(scales[0], 1e-2 * flat.shape[2] / image.shape[2])
        steepest = max(scales[1:3].max(), 1e-3 * scales[0]) * (1.0 if self.count > 3 else 1e6)
        ridge = np.diag(np.r_[1e-4 * scales[0], np.full(count - 2, _DAMPING * steepest)])
        ridge[3:5] *= max(image.shape[0], image.shape[2]) ** 2 / 100
        ridge[5:] /= 100
        gram[:, :-1, :-1] += ridge
        # Each view's own terms are eliminated, which leaves a small system for the shared ones.
        inverse = np.linalg.inv(gram[:, :own, :own])
        solved = inverse @ gram[:, :own, own:]
        rest = (gram[:, own:, own:] - gram[:, own:, :own] @ solved).sum(axis=0)
        covariance = np.linalg.inv(rest[:-1, :-1])
        shared = covariance @ rest[:-1, -1]
        each = solved[..., -1] - solved[..., :-1] @ shared
        weights = np.c_[-each, np.tile(-shared, (views, 1)), np.ones(views)].astype(np.float32)
        left = (weights[:, None] @ flat).reshape(views, *terms.shape[2:]).swapaxes(0, 1)
        variances = np.r_[np.einsum("vii->i", inverse) / views, covariance.diagonal(), 0][1:6]
        # The weighing leaves about a third of the samples independent.
        return left, each, shared, norm(left) * np.sqrt(3 * variances / left.size)

    def _terms(self, image: Array, b: Array, is_last: bool) -> Array:
        """(views, terms, rows, bins): a level, the two shifts, shear, tilt, and last the residual.

        Before the residual stands the effect of a cone's middle row, at the end of a round.
        """
        rows, views, bins = image.shape
        has_middle = is_last and self.small.cone is not None
        terms = np.zeros((views, 6 + has_middle, rows, bins), np.float32)
        level, across, along, shear, tilt, *middle, residual = terms.transpose(1, 2, 0, 3)
        level[:] = 1
        across[..., 1:-1] = (image[..., 2:] - image[..., :-2]) / 2
        if rows >= FEWEST_ROWS:
            along[1:-1] = (image[2:] - image[:-2]) / 2
        np.multiply(across, _offsets(rows, self.motion.pivot[0])[:, None, None], out=shear)
        np.multiply(along, _offsets(bins, self.motion.pivot[1]), out=tilt)
        if has_middle:
            middle[0][:] = image - self._facing(1.0).matvec(self.x.ravel()).reshape(image.shape)
        if self._tie:
            tilt -= self._tie * shear
            shear[:] = self._project(self._turning()) if is_last else 0
        np.subtract(image, b, out=residual)
        if self.is_seen is not None:
            terms *= self.is_seen.swapaxes(0, 1)[:, None]
        return self._weighed(terms)

    def _turning(self) -> Array:
        """How the volume changes as it turns about the middle view's rays.

        On a short arc that is much like a turn of the detector, so the two must move together.
        """
        turn = np.radians(self.small.geometry.angles_deg)
        cos, sin = float(np.cos(turn).mean()), float(np.sin(turn).mean())
        up, down, right = np.gradient(self.x)
        first = 0 if self.small.cone is None else self.rays.slices.start
        z = _offsets(len(self.x), self.motion.pivot[0] - first)[:, None, None]
        x = _offsets(self.rays.size, (self.rays.size - 1) / 2)
        return (cos * x - sin * x[:, None]) * up - self._tie * z * (cos * right - sin * down)

    def _facing(self, rows: float) -> Projector:
        """The same rays, with the source so many rows further on."""
        rays = self.rays
        cone = replace(rays.scan, center_row=rays.scan.middle_row + rows)
        return Projector(cone, 1, rays.size, rays.side, rays.slices)

    def _move(self, own: Array, shared: Array) -> None:
        steps = np.c_[own, np.tile(shared, (len(own), 1))]
        across, along = steps[:, 1:3].clip(-_LONGEST_MOVE, _LONGEST_MOVE).T
        old, tilt = self.motion, steps[0, 4].clip(-0.05, 0.05)
        shear = -self._tie * tilt if self._tie else steps[0, 3].clip(-0.05, 0.05)
        self.levels = self.levels - steps[:, 0]
        self.motion = Motion(
            old.across + across, old.along + along, old.shear + shear, old.tilt + tilt, old.pivot
        )
        if self._tie:
            change = self._turning() * np.float32(steps[0, 3].clip(-0.05, 0.05))
            self.x, self.ahead = self.x - change, self.ahead - change
        if self.small.cone is not None:
            most = len(self.values) / 8
            self.rays = self._facing(float(np.clip(shared[-1], -most, most)))
        if self._tie or self.small.cone is not None:
            self.image, self.expected = self._project(self.x), self._project(self.ahead)
