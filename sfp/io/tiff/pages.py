"""The pages of a TIFF file, and a stack of them that is read a few rows at a time."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from sfp.base import Array
from sfp.io.limits import MAX_FRAMES
from sfp.io.source import reading
from sfp.io.stacks.base import Region, Shape
from sfp.io.stacks.raw import read_rows

SUFFIXES = (".tif", ".tiff")
_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def is_tiff(path: Path) -> bool:
    """By its content, whatever its name."""
    with path.open("rb") as stream:
        return stream.read(4) in _STARTS


@contextmanager
def opened(path: Path) -> Iterator[tifffile.TiffFile]:
    # ome.py reads OME's metadata, since tifffile would fill the planes that are lost with zeros.
    with (
        reading(path, "TIFF file") as file,
        tifffile.TiffFile(file, is_ome=False, is_mmstack=False) as tiff,
    ):
        yield tiff


@dataclass(frozen=True)
class Page:
    """`layers` says that a third axis counts images, and `may_be_layers` that it might."""

    path: Path
    number: int
    directory: int
    shape: Shape
    dtype: np.dtype
    pixels: int | None  # Where they start, unless they need decoding.
    is_reduced: bool
    layers: bool
    may_be_layers: bool

    def tagged(self, tiff: tifffile.TiffFile) -> Any:
        """tifffile's page, with the tags that describe this one."""
        tiff.filehandle.seek(self.directory)
        return tifffile.TiffPage(tiff, index=self.number)

    def read(self, rows: slice = slice(None)) -> Array:
        if self.pixels is None:
            return self._decode()[rows]
        with reading(self.path, "TIFF file") as file, file.open("rb") as stream:
            rows, width = slice(*rows.indices(self.shape[0])), math.prod(self.shape[1:])
            values = read_rows(stream, self.pixels, rows, width, self.dtype)
        return values.reshape(-1, *self.shape[1:])

    def _decode(self) -> Array:
        with opened(self.path) as tiff:
            page = self.tagged(tiff)
            if (
                page.compression in tifffile.TIFF.DECOMPRESSORS
                and page.predictor in tifffile.TIFF.UNPREDICTORS
            ):
                return page.asarray(maxworkers=1)
            with Image.open(self.path) as image:  # It has codecs that imagecodecs may lack.
                image.seek(self.number)
                return np.asarray(image)


@dataclass(frozen=True)
class TiffStore:
    pages: Sequence[Page]

    @property
    def shape(self) -> Shape:
        return (len(self.pages), *self.pages[0].shape)

    @property
    def chunks(self) -> Shape:
        encoded = any(page.pixels is None for page in self.pages)
        return (1, self.shape[1] if encoded else 1, self.shape[2])

    @property
    def files(self) -> Sequence[Path]:
        return list(dict.fromkeys(page.path for page in self.pages))

    def read(self, region: Region) -> Array:
        pages, rows, columns = region
        return np.stack([page.read(rows)[:, columns].copy() for page in self.pages[pages]])


def list_pages(tiff: tifffile.TiffFile, path: Path) -> list[Page]:
    pages = [_page(page.aspage(), tiff, path.absolute()) for page in tiff.pages]
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):  # tifffile would just stop there.
        raise ValueError(f"it is cut short after {len(pages)} pages")
    first, declared = pages[0], _declared_pages(tiff)
    if declared <= len(pages):
        return pages
    # Past 4 GiB, ImageJ lists only the first page and lets the others follow it.
    start, size = first.pixels, tiff.pages.first.nbytes
    if start is None or len(pages) > 1 or start + declared * size > path.stat().st_size:
        raise ValueError(f"it is cut short: {len(pages)} of its {declared} pages are there")
    if declared > MAX_FRAMES:
        raise ValueError(f"it declares {declared:,} pages")
    return [replace(first, pixels=start + number * size) for number in range(declared)]


def _page(page: Any, tiff: tifffile.TiffFile, path: Path) -> Page:
    return Page(
        path,
        page.index,
        page.offset,
        page.shape,
        page.dtype.newbyteorder(tiff.byteorder),
        page.dataoffsets[0] if page.is_final else None,
        page.is_reduced,
        layers=page.imagedepth > 1 and page.samplesperpixel == 1,
        # tifffile saves three or four slices as the colours of one.
        may_be_layers=tiff.is_shaped and page.axes.startswith("S"),
    )


def _declared_pages(tiff: tifffile.TiffFile) -> int:
    first = tiff.pages.first
    if first.imagej_description and not first.is_ome:
        return int((tiff.imagej_metadata or {}).get("images", 1))
    if first.shaped_description and first.shaped_description.startswith("{"):
        return math.prod(json.loads(first.shaped_description)["shape"]) // first.size
    return 1
