"""Stacks in NumPy's .npy format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfp.base import Array
from sfp.io.arrays.numpy_files import npy_header
from sfp.io.stacks.base import Canvas, Layout, Region, Shape, Store, three_axes
from sfp.io.stacks.raw import RawCanvas, RawStore


def open_store(path: Path) -> Store:
    stored, is_fortran, dtype, offset = npy_header(path)
    shape = three_axes(stored, dtype, path)
    if not is_fortran:
        return RawStore(path.absolute(), offset, shape, dtype)
    return _ColumnsFirst(RawStore(path.absolute(), offset, shape[::-1], dtype))


@dataclass(frozen=True)
class _ColumnsFirst:
    """An array in Fortran's order, whose bytes are those of its transpose."""

    transpose: RawStore

    @property
    def shape(self) -> Shape:
        return self.transpose.shape[::-1]

    @property
    def chunks(self) -> Shape:
        return self.transpose.chunks[::-1]

    @property
    def files(self) -> Sequence[Path]:
        return self.transpose.files

    def read(self, region: Region) -> Array:
        return self.transpose.read(region[::-1]).T


def create(path: Path, layout: Layout) -> None:
    header = {"descr": layout.dtype.str, "fortran_order": False, "shape": layout.shape}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        stream.truncate(stream.tell() + math.prod(layout.shape) * layout.dtype.itemsize)


def open_canvas(path: Path, layout: Layout) -> Canvas:
    return RawCanvas(path, npy_header(path).offset, layout)
