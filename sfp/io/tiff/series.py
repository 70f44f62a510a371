"""The images in a TIFF file, and the place of each page along their depth, channels and times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import tifffile

from sfp.io.stacks.lengths import Steps, Voxel
from sfp.io.tiff.pages import Page
from sfp.io.tiff.scale import stated_scale

# tifffile calls a bare array's slices ImageJ's channels, so more than these are taken for slices.
_MOST_CHANNELS = 4
_TIFFFILES_IMAGEJ = "1.11a"


@dataclass(frozen=True, eq=False)
class Series:
    """One position of the stage. `planes` are keyed by their indices along `axes`, such as "tzc".

    `voxel` keeps a scale in a unit that `steps` do not know.
    """

    axes: Sequence[str]
    planes: dict[tuple[int, ...], Page]
    steps: Steps
    voxel: Voxel | None = None
    name: str = ""
    channels: Sequence[str] = ()
    is_ome: bool = False

    @property
    def first(self) -> Page:
        return next(iter(self.planes.values()))

    @property
    def long_axes(self) -> list[str]:
        return [a for k, a in enumerate(self.axes) if len({at[k] for at in self.planes}) > 1]


def plain_series(tiff: tifffile.TiffFile, pages: Sequence[Page]) -> list[Series]:
    """The pages of each shape, along the axes that ImageJ or another writer gives them."""
    groups: dict[tuple[int, ...], list[Page]] = {}
    for page in [page for page in pages if not page.is_reduced] or pages:
        groups.setdefault(page.shape, []).append(page)
    found = []
    for group in groups.values():
        axes, sides = _stated_axes(tiff, group) if len(group) > 1 else ("z", [1])
        planes = dict(zip(np.ndindex(*sides), group, strict=True))
        found.append(Series(axes, planes, *stated_scale(tiff, group[0].tagged(tiff))))
    return found


def _stated_axes(tiff: tifffile.TiffFile, pages: Sequence[Page]) -> tuple[str, list[int]]:
    imagej, count = tiff.imagej_metadata or {}, len(pages)
    is_bare = imagej.get("ImageJ") == _TIFFFILES_IMAGEJ and imagej.get("mode") != "composite"
    for series in tiff.series:
        outer = [(a, n) for a, n in zip(series.axes, series.shape, strict=True) if n > 1]
        outer = outer[: len(outer) - sum(side > 1 for side in pages[0].shape)]
        axes, sides = "".join(axis for axis, _ in outer).lower(), [side for _, side in outer]
        if series.keyframe.shape != pages[0].shape or math.prod(sides) != count:
            continue
        if axes == "c" and is_bare and count > _MOST_CHANNELS:
            break
        # Of the axes that have no name, the last is taken for depth, and the others for time.
        spare = [axis for axis in "ztabde" if axis not in axes]
        named = [spare.pop(0) if axis in "qiyx" else axis for axis in reversed(axes)]
        return "".join(reversed(named)), sides
    return "z", [count]
