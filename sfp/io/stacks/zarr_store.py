"""Stacks read from Zarr, version 2 or 3."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.io.arrays.hdf5_gaps import Gaps, absent_chunks
from sfp.io.limits import check_chunks, check_shape
from sfp.io.source import ZARR_MARKS, choose, is_zarr, library_errors
from sfp.io.stacks.base import Region, Shape, three_axes
from sfp.io.stacks.zarr_array import library

_NO_CHUNK = 2**64 - 1


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The array or the group in a folder."""
    zarr = library()
    if not is_zarr(path):
        raise InputError(f"{path} has no zarr.json, .zarray or .zgroup. Copy the whole folder.")
    with library_errors(path, "Zarr store"):
        root = zarr.open(path, mode="r")
        if isinstance(root, zarr.Group):  # A consolidated list of members may be out of date.
            root = zarr.open_group(path, mode="r", use_consolidated=False)
        yield root


def find(root: Any, name: str) -> Any:
    """The array called `name`, or None."""
    name = name.strip("/")
    node = root if not name else None if hasattr(root, "shape") else root.get(name)
    return node if hasattr(node, "shape") else None


def arrays(root: Any) -> dict[str, Any]:
    members = [("", root)] if hasattr(root, "shape") else root.members(max_depth=None)
    return {name: node for name, node in sorted(members) if hasattr(node, "shape")}


def read_whole(root: Any, name: str, path: Path) -> Array:
    """A small array as floats, with NaN where nothing is stored."""
    array = find(root, name)
    check_shape(array.shape, float, path)
    values = np.array(array[...], float)
    gaps = _gaps(array, path / array.path, range(array.ndim)) if array.ndim else None
    return gaps.blanked(values) if gaps else values


def header_of(path: Path) -> Path:
    return next(filter(Path.is_file, (path / mark for mark in ZARR_MARKS)))


def stored_files(path: Path) -> list[Path]:
    return sorted(file for file in path.rglob("*") if file.is_file())


@dataclass(frozen=True)
class ZarrStore:
    """`kept` are the stored axes that are read; the others have length 1."""

    header: Path
    name: str
    kept: Sequence[int]
    shape: Shape
    chunks: Shape
    gaps: Gaps | None

    @property
    def files(self) -> Sequence[Path]:
        """Only the array's header, since a list of its chunks would be too long to send about."""
        return [self.header]

    @property
    def folder(self) -> Path:
        return self.header.parent

    @property
    def source(self) -> str:
        return str(self.folder)

    def read(self, region: Region) -> Array:
        parts = dict(zip(self.kept, region[3 - len(self.kept) :], strict=True))
        with opened(self.folder) as array:
            values = array[tuple(parts.get(axis, 0) for axis in range(array.ndim))]
        return values.reshape([part.stop - part.start for part in region])


def open_store(path: Path, name: str | None = None) -> ZarrStore:
    """The named array, or the only one with two or more axes."""
    with opened(path) as root:
        if name and hasattr(root, "shape"):
            raise InputError(f"{path} holds a single array. Leave out :{name}.")
        if find(root, name or "") is None:
            names = [key for key, array in arrays(root).items() if array.ndim > 1]
            name = choose(names, name, path, "2-D or 3-D array")
        array = find(root, name or "")
        folder = (path / array.path).absolute()
        shape = three_axes(array.shape, array.dtype, folder)
        spare = [axis for axis, side in enumerate(array.shape) if side == 1]
        kept = [axis for axis in range(array.ndim) if axis not in spare[: max(array.ndim - 3, 0)]]
        chunks = (1,) * (3 - len(kept)) + tuple(array.chunks[axis] for axis in kept)
        check_shape(array.chunks, array.dtype, folder)
        gaps = _gaps(array, folder, kept)
        return ZarrStore(header_of(folder), array.path, kept, shape, chunks, gaps)


def _gaps(array: Any, folder: Path, kept: Sequence[int]) -> Gaps | None:
    """The chunks that are not stored. Zarr does not say whether they were lost or are all fill."""
    units = array.shards or array.chunks
    grid = [-(-side // unit) for side, unit in zip(array.shape, units, strict=True)]
    inner = [unit // chunk for unit, chunk in zip(units, array.chunks, strict=True)]
    padded = [count * n for count, n in zip(grid, inner, strict=True)]
    check_chunks(padded, folder)
    missing = np.ones(padded, bool)
    for key in _keys(folder, len(grid) + 1):
        place = tuple(map(int, re.findall(r"\d+", key)))
        if len(place) == len(grid) and key == array.metadata.encode_chunk_key(place):
            cells = tuple(slice(at * n, (at + 1) * n) for at, n in zip(place, inner, strict=True))
            if missing[cells].size:  # An array that was made smaller may leave chunks behind.
                missing[cells] = (
                    _absent_from_shard(array, folder / key, inner) if array.shards else False
                )
    used = [-(-side // chunk) for side, chunk in zip(array.shape, array.chunks, strict=True)]
    missing = missing[tuple(slice(n) if axis in kept else 0 for axis, n in enumerate(used))]
    if not missing.any():
        return None
    shape, chunks = ([sides[axis] for axis in kept] for sides in (array.shape, array.chunks))
    fill = math.nan if array.fill_value is None else float(array.fill_value)
    return absent_chunks(missing, shape, chunks, array.dtype, fill, are_intended=False)


def _keys(folder: Path, depth: int) -> Iterator[str]:
    """The files within so many levels, through linked folders too, as Zarr would find them."""
    for entry in folder.iterdir():
        if entry.is_file():
            yield entry.name
        elif depth > 1 and entry.is_dir():
            yield from (f"{entry.name}/{key}" for key in _keys(entry, depth - 1))


def _absent_from_shard(array: Any, file: Path, inner: Sequence[int]) -> Array:
    """A shard's index has an offset and a length for each chunk, and then maybe a checksum."""
    codec, size = array.metadata.codecs[0].to_dict()["configuration"], 16 * math.prod(inner)
    checksum = 4 * sum(part["name"] == "crc32c" for part in codec["index_codecs"])
    start = 0 if codec["index_location"] == "start" else file.stat().st_size - size - checksum
    if start < 0:
        raise ValueError(f"{file} is cut short")
    return np.fromfile(file, "u8", size // 8, offset=start)[::2].reshape(inner) == _NO_CHUNK
