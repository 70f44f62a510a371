"""Scans of ellipsoids in closed form, whose detector is somewhere else in every view."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sfp.imaging import ConeBeam, ParallelBeam, XRay, ct
from sfp.imaging.tomography.align.alignment import aligned, find_alignment
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import SlicesInMemory
from tests.imaging.xray.ellipsoids import Ellipsoid, ellipsoid_scan, ellipsoid_volume


class MovingScan(NamedTuple):
    """`shifts` is (views, 2): across the axis, and along it."""

    projections: np.ndarray
    geometry: ParallelBeam | ConeBeam
    shifts: np.ndarray
    cone: ConeBeam
    parts: list

    def truth(self, offset=(0, 0, 0)):
        parts = [part._replace(center=np.add(part.center, offset)) for part in self.parts]
        return ellipsoid_volume(XRay(self.cone, self.cone.detectors), parts)


def moving_scan(
    seed=0,
    jump=1.0,
    angles=None,
    shape=(32, 64),
    is_cone=False,
    radii=(0.55, 0.45, 0.3),
    noise=0.01,
    **axis,
):
    """Shifts are uniform up to `jump`. `radii` are the body's, as shares of half the width."""
    rng, half = np.random.default_rng(seed), shape[1] / 2
    angles = np.arange(60) * (6 if is_cone else 3) if angles is None else angles
    distance = 5 * half if is_cone else 1e7
    cone = ConeBeam(angles, shape, 2, distance, 2 * distance, **axis)
    parts = [Ellipsoid((0, 0, 0), half * np.array(radii), 0.5 / half)]
    for density in (-0.4, 0.5, 0.3, -0.3, 0.6, 0.4):
        center = rng.uniform(-0.42, 0.42, 3) * half * np.minimum(radii, [1, 1, shape[0] / half / 2])
        parts.append(
            Ellipsoid(center, rng.uniform(0.15, 0.3, 3) * half * min(radii[0], 0.8), density / half)
        )
    shifts = (
        jump
        * rng.uniform(-1, 1, (len(angles), 2))
        * [1, min(1, shape[0] / shape[1]) * (shape[0] > 1)]
    )
    frames = []
    for angle, (across, along) in zip(angles, shifts, strict=True):
        halves = {
            "center": 2 * (cone.axis + across) + 0.5,
            "center_row": 2 * (cone.middle_row + along) + 0.5,
        }
        finer = replace(
            cone, angles_deg=[angle], shape=(2 * shape[0], 2 * shape[1]), pitch=1, **halves
        )
        frames.append(ellipsoid_scan(finer, parts).reshape(shape[0], 2, -1, 2).mean(axis=(1, 3)))
    exact = np.stack(frames, axis=1)
    projections = (exact + rng.normal(0, noise * exact.max(), exact.shape)).astype(np.float32)
    told = replace(cone, center=None, center_row=None, roll_deg=0)
    return MovingScan(
        projections, told if is_cone else ParallelBeam(angles, shape[1]), shifts, cone, parts
    )


def shift_errors(found, scan):
    """Root mean squares across and along, apart from what only moves the object or its axis."""
    turn, misses = np.radians(scan.cone.angles_deg), np.reshape(found, (-1, 2)) - scan.shifts
    design = np.c_[np.ones(turn.size), np.cos(turn), np.sin(turn)]
    across = misses[:, 0] - design @ np.linalg.lstsq(design, misses[:, 0], rcond=None)[0]
    return float(np.std(across)), float(np.std(misses[:, 1]))


def image_error(found, scan):
    """Relative, against the object where the shifts that were found put it, and off the ends."""
    turn, shifts = np.radians(scan.cone.angles_deg), np.array(found.estimates.get("shifts", 0.0))
    misses = scan.shifts - (shifts if shifts.ndim == 2 else np.multiply.outer(shifts, [1, 0]))
    design = np.c_[np.ones(turn.size), np.cos(turn), np.sin(turn)]
    _, x, y = np.linalg.lstsq(design, misses[:, 0], rcond=None)[0]
    truth = scan.truth((x, y, misses[:, 1].mean()))
    kept = slice(3, -3) if len(truth) > 1 else slice(None)
    return float(np.linalg.norm((found.image - truth)[kept]) / np.linalg.norm(truth[kept]))


def predicted_views(stack, angles, rows):
    """The errors in every fourth view, which the solve has not seen: unaligned, and aligned."""
    geometry, settings = ParallelBeam(angles, stack.shape[2]), Settings(align=True)
    scan, is_held = SlicesInMemory(stack, geometry), np.arange(len(angles)) % 4 == 2
    errors = []
    for each in scan, aligned(scan, find_alignment(scan, settings), settings):
        views = np.array(list(each.sinograms(rows))) - np.nanpercentile(stack, 20)
        with warnings.catch_warnings(action="ignore"):
            found = ct(views, geometry, views=np.flatnonzero(~is_held), no_mend="lean")
        held = replace(geometry.select(is_held), center=found.estimates["center"])
        misses = [XRay(held, held.detectors) @ image for image in found.image] - views[:, is_held]
        errors.append(float(np.sqrt(np.nansum(misses**2) / np.nansum(views[:, is_held] ** 2))))
    return errors
