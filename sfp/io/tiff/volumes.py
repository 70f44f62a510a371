"""Volumes as TIFF for ImageJ, or as OME-TIFF, with room for each slice at a known place."""

import json
import math
from pathlib import Path
from typing import Any

import tifffile

from sfp.io.stacks.base import Canvas, Layout
from sfp.io.stacks.raw import RawCanvas
from sfp.io.tiff.pages import SUFFIXES, opened
from sfp.io.tiff.scale import imagej_description, ome_sizes, resolution

_CLASSIC_LIMIT = 2**32 - 2**26


def is_ome_name(path: Path) -> bool:
    return path.name.lower().endswith(tuple(f".ome{suffix}" for suffix in SUFFIXES))


def create(path: Path, layout: Layout) -> None:
    """The first page has two descriptions: the notes, and then the scale for ImageJ."""
    notes = {"shape": layout.shape, "axes": layout.axes.upper(), "sfp": layout.notes}
    scale = imagej_description(layout)
    _lay_out(path, layout, ome=False, description=json.dumps(notes), metadata={"room": scale})
    # ImageJ heeds only the last description, where tifffile insists on putting its own.
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags.getall("ImageDescription")[-1].overwrite(scale)


def create_ome(path: Path, layout: Layout) -> None:
    """The notes are the Description of the one Image."""
    notes = {"axes": layout.axes.upper(), "Description": json.dumps({"sfp": layout.notes})}
    _lay_out(path, layout, ome=True, metadata=notes | ome_sizes(layout.voxel))


def open_canvas(path: Path, layout: Layout) -> Canvas:
    with opened(path) as tiff:
        return RawCanvas(path, tiff.pages.first.dataoffsets[0], layout)


def _lay_out(path: Path, layout: Layout, **metadata: Any) -> None:
    tifffile.imwrite(
        path,
        shape=layout.shape,
        dtype=layout.dtype,
        byteorder="<",
        photometric="minisblack",
        bigtiff=math.prod(layout.shape) * layout.dtype.itemsize > _CLASSIC_LIMIT,
        resolution=resolution(layout.voxel),
        resolutionunit="NONE",
        **metadata,
    )
