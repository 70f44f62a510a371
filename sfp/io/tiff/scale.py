"""The size of a TIFF's pixels, as ImageJ and OME state it."""

import math
from fractions import Fraction
from typing import Any

import tifffile

from sfp.io.stacks.base import Layout
from sfp.io.stacks.lengths import MICRONS, NO_STEPS, NO_UNIT, Length, Steps, Voxel

# Programs fill in these dots per inch when they know nothing of the picture's scale.
_PRINTING = (2.54, 72, 96, 150, 300, 600)


def imagej_description(layout: Layout) -> str:
    count, (size, unit) = math.prod(layout.shape[:-2]), layout.voxel
    # A description is ASCII, in which ImageJ escapes a letter such as µ.
    unit = "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in unit)
    lines = ["ImageJ=1.11a", f"images={count}", f"slices={count}", f"unit={unit}"]
    return "\n".join([*lines, f"spacing={size[0] or 1}", "loop=false", ""])


def ome_sizes(voxel: Voxel) -> dict[str, Any]:
    sizes: dict[str, Any] = {}
    for axis, side in zip("ZYX", voxel.size, strict=True):
        if side and voxel.unit in MICRONS:
            key = f"PhysicalSize{axis}"
            sizes |= {key: side, f"{key}Unit": voxel.unit.replace("u", "µ")}
    return sizes


def resolution(voxel: Voxel) -> list[tuple[int, int]]:
    """Pixels per unit along x and y, each as two numbers of 32 bits."""
    densities = (Fraction(1 / side) for side in (voxel.size[2], voxel.size[1]))
    return [
        density.limit_denominator(max(1, 2**31 // math.ceil(density))).as_integer_ratio()
        for density in densities
    ]


def stated_scale(tiff: tifffile.TiffFile, page: Any) -> tuple[Steps, Voxel | None]:
    """The steps between pages, rows and columns: in ImageJ's unit, or if given per centimetre.

    The voxel has ImageJ's figures as they stand, in whatever unit.
    """
    tags, imagej = page.tags, tiff.imagej_metadata or {}
    ratios = [tags.valueof(name) for name in ("YResolution", "XResolution")]
    if not all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return NO_STEPS, None
    height, width = (length / pixels for pixels, length in ratios)
    if imagej:
        unit, spacing = str(imagej.get("unit", NO_UNIT)), imagej.get("spacing")
        voxel = Voxel((spacing if isinstance(spacing, int | float) else 0, height, width), unit)
        if "unit" in imagej:
            units = (imagej.get("zunit", unit), imagej.get("yunit", unit), unit)
            return tuple(map(Length.of, voxel.size, units)), voxel
    is_default = any(math.isclose(2.54 / width, dots, rel_tol=0.005) for dots in _PRINTING)
    if tags.valueof("ResolutionUnit") != tifffile.RESUNIT.CENTIMETER or is_default:
        return NO_STEPS, voxel if imagej else None
    return (None, Length.of(10 * height, "mm"), Length.of(10 * width, "mm")), None
