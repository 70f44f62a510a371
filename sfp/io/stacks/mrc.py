"""Stacks and volumes in MRC, the format of electron microscopy.

mrcfile knows the header. The pixels are read and written as raw ones, since it would load or map
them all. What IMOD and SerialEM add is in IMOD's description of the format, mrc_format.txt.
"""

import math
import os
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import mrcfile
import numpy as np
from mrcfile.dtypes import HEADER_DTYPE, get_ext_header_dtype
from mrcfile.utils import dtype_from_mode

from sfp.base import Array, InputError
from sfp.io.limits import check_bytes, describe_shape
from sfp.io.source import reading
from sfp.io.stacks.base import Canvas, Layout, Region, Store, three_axes
from sfp.io.stacks.lengths import MICRONS, Length, Steps
from sfp.io.stacks.raw import RawCanvas, RawStore

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali", ".preali", ".rec")
_START = HEADER_DTYPE.itemsize
_IMOD_STAMP = 1146047817
# The bytes that each of SerialEM's flags adds to a section's record. The first is for the tilt.
_SERIALEM_BYTES = (2, 6, 4, 2, 2, 4)
# Older FEI files have 1024 records of 32 floats, of which the twelfth is the pixel in metres.
_FEI_FLOATS, _FEI_PIXEL = 32, 11
_FEI_SIZE = 1024 * 4 * _FEI_FLOATS
# Subtracting a dark frame leaves no count as low as this.
_LEAST_COUNT = -1000


class Header(NamedTuple):
    """`tilts` are in degrees, one for each section, if the extended header has any that differ."""

    store: Store
    steps: Steps
    tilts: Array | None


@dataclass(frozen=True)
class _LessHalf(RawStore):
    """Unsigned counts that are stored less 32,768."""

    def read(self, region: Region) -> Array:
        return super().read(region).astype(np.uint16) ^ np.uint16(2**15)


def read_header(path: Path) -> Header:
    with reading(path, "MRC file") as file, file.open("rb") as stream:
        block = stream.read(_START)
        header, order = _checked(block, file)
        tilts, fei_pixel = _extended(header, block, stream.read(header.nsymbt), order)
    dtype = dtype_from_mode(header.mode).newbyteorder(order)
    stamp, flags = struct.unpack_from(f"{order}2i", block, 152)
    if header.mode == 0 and (not flags & 1 if stamp == _IMOD_STAMP else header.dmax > 127):
        dtype = np.dtype("u1")  # Bytes were unsigned until the standard of 2014.
    shape = three_axes((int(header.nz), int(header.ny), int(header.nx)), dtype, path)
    place = path.absolute(), _START + int(header.nsymbt), shape, dtype
    store = RawStore(*place)
    is_old = not block[208:].startswith(b"MAP")
    is_fei = b"fei company" in block[224:].lower() or (is_old and header.nsymbt == _FEI_SIZE)
    if header.mode == 1 and (is_old or is_fei):
        # One sign without the other is a file that was saved again, or another program's.
        middle = [slice(shape[0] // 2, shape[0] // 2 + 1), slice(0, shape[1]), slice(0, shape[2])]
        if (is_old and is_fei) or store.read(middle).min() < _LEAST_COUNT:
            store = _LessHalf(*place)
    steps = _cell_steps(header)
    if fei_pixel and (is_old or steps[2] is None):
        steps = (None, fei_pixel, fei_pixel)
    is_turning = tilts is not None and np.ptp(tilts) > 0.1 and abs(tilts).max() <= 360
    return Header(store, steps, tilts if is_turning else None)


def _checked(block: bytes, path: Path) -> tuple[Any, str]:
    """The header in the byte order that suits the file's size: the machine stamp may be absent."""
    if len(block) < _START:
        raise ValueError("it is shorter than a header")
    size, declared = path.stat().st_size, []
    for order in "<>":
        header: Any = np.frombuffer(block, HEADER_DTYPE.newbyteorder(order)).view(np.recarray)[0]
        shape = [int(side) for side in (header.nz, header.ny, header.nx)]
        with suppress(ValueError):
            pixels = math.prod(shape) * dtype_from_mode(header.mode).itemsize
            if min(shape) > 0 and header.nsymbt >= 0:
                declared.append((_START + int(header.nsymbt) + pixels, shape, order, header))
    if not declared:
        raise ValueError("its header has no size, or a mode other than 0, 1, 2, 6 or 12")
    needed, shape, order, header = min(declared, key=lambda entry: entry[0])
    if not 0 <= size - needed < _START:  # Some writers fill the last block.
        raise InputError(
            f"{path} has {size:,} bytes, but the {describe_shape(shape)} values that it declares "
            f"take {needed:,}. It is cut short or damaged; copy it again."
        )
    check_bytes(int(header.nsymbt), path, "has an extended header of")
    return header, order


def _extended(
    header: Any, block: bytes, records: bytes, order: str
) -> tuple[Array | None, Length | None]:
    """Each section's tilt and the pixel's size, from FEI's, SerialEM's or Agard's records."""

    def column(code: str, offset: int, stride: int) -> Array | None:
        if not offset + np.dtype(code).itemsize <= stride <= len(records) / header.nz:
            return None
        return np.ndarray(header.nz, order + code, records, offset, stride).astype(float)

    integers, reals = struct.unpack_from(f"{order}2h", block, 128)
    flagged = sum(size for bit, size in enumerate(_SERIALEM_BYTES) if reals >> bit & 1)
    pixels = None
    if header.exttyp in (b"FEI1", b"FEI2") and len(records) >= 4:
        fields = get_ext_header_dtype(b"FEI1", order).fields
        (stride,) = struct.unpack_from(f"{order}i", records)
        tilts, pixels = (column("f8", fields[k][1], stride) for k in ("Alpha tilt", "Pixel size X"))
    elif header.exttyp == b"SERI" or 0 < integers == flagged:
        hundredths = column("i2", 0, integers) if reals & 1 else None
        tilts = None if hundredths is None else hundredths / 100
    elif len(records) == _FEI_SIZE or (integers, reals) == (0, _FEI_FLOATS):
        tilts, pixels = (column("f4", 4 * at, 4 * _FEI_FLOATS) for at in (0, _FEI_PIXEL))
    else:
        tilts = column("f4", 4 * integers, 4 * (integers + reals)) if integers >= 0 else None
    # A pixel of a millimetre or more is a placeholder.
    return tilts, _length(1e10 * pixels[0]) if pixels is not None and pixels[0] < 1e-3 else None


def _cell_steps(header: Any) -> Steps:
    """Programs that know no scale write a cell of 0, or of 1 Å a pixel."""
    cells = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    sides = [cell / int(count) if count > 0 else 0 for cell, count in cells]
    axes = [int(axis) for axis in (header.maps, header.mapr, header.mapc)]
    axes = axes if sorted(axes) == [1, 2, 3] else [3, 2, 1]
    return tuple(_length(0 if sides[0] == 1 else sides[axis - 1]) for axis in axes)


def _length(angstroms: float) -> Length | None:
    return Length.of(float(f"{angstroms:.6g}"), "Å")  # The header has single precision.


def create(path: Path, layout: Layout) -> None:
    """A voxel of no known unit is written as so many ångströms, as other programs do."""
    size, unit = layout.voxel
    with mrcfile.new(path, overwrite=True) as file:
        header = file.header
        header.nz, header.ny, header.nx = header.mz, header.my, header.mx = (1, *layout.shape)[-3:]
        header.mode = 2 if layout.dtype.kind == "f" else 0
        header.label[0] = b"Written by sfp"  # In place of the date, so that runs are repeatable.
        file.voxel_size = tuple(side * MICRONS.get(unit, 1e-4) * 1e4 for side in size[::-1])
    os.truncate(path, _START + math.prod(layout.shape) * layout.dtype.itemsize)


def open_canvas(path: Path, layout: Layout) -> Canvas:
    read_header(path)
    return RawCanvas(path, _START, layout)


def record_statistics(path: Path, layout: Layout) -> None:
    """Viewers take their contrast from these. They stay undetermined if a slice is NaN."""
    images = map(RawCanvas(path, _START, layout).read, range(math.prod(layout.shape[:-2])))
    rows = [(one.min(), one.max(), one.mean(dtype=float), one.var(dtype=float)) for one in images]
    lows, highs, means, variances = np.array(rows).T
    if not np.isfinite(rows).all():
        return
    with path.open("r+b") as stream:
        header = np.fromfile(stream, HEADER_DTYPE, 1)
        header["dmin"], header["dmax"], header["dmean"] = lows.min(), highs.max(), means.mean()
        header["rms"] = np.sqrt(variances.mean() + means.var())
        stream.seek(0)
        stream.write(header.tobytes())
        stream.flush()
        os.fsync(stream.fileno())
