"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from sfp.base import Array, InputError
from sfp.io.arrays.sparse import assemble
from sfp.io.atomic import PathLike
from sfp.io.limits import MAX_FRAMES, check_shape, describe_shape
from sfp.io.source import choose, reading

_SPARSE_KEYS = {"format", "shape", "data"}
_LONGEST_HEADER = 2**16


class Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype
    offset: int


def npy_header(path: PathLike) -> Header:
    with reading(path, ".npy file") as file, file.open("rb") as stream:
        return _checked_header(stream, file.stat().st_size, file)


def read_npy(path: PathLike) -> Array:
    with reading(path, ".npy file") as file, file.open("rb") as stream:
        return _read_array(stream, file.stat().st_size, file)


def npz_names(path: PathLike) -> list[str]:
    """The names of the arrays in a .npz file."""
    with reading(path, ".npz file") as file, zipfile.ZipFile(file) as archive:
        return _names(archive)


def read_npz(path: PathLike, name: str | None = None) -> Any:
    """The named array of a .npz file; without a name, its only array or its sparse matrix."""
    with reading(path, ".npz file") as file, zipfile.ZipFile(file) as archive:
        names = _names(archive)
        if name is not None or not _SPARSE_KEYS.issubset(names):
            return _read_member(archive, choose(names, name, file, "array"))
        parts = {key: _read_member(archive, key) for key in names}
        return assemble(parts["format"].astype(str).item(), parts, parts["shape"].tolist(), file)


def _names(archive: zipfile.ZipFile) -> list[str]:
    return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def _read_member(archive: zipfile.ZipFile, name: str) -> Array:
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        return _read_array(stream, member.file_size, f"{archive.filename}:{name}")


def _read_array(stream: IO[bytes], size: int, source: object) -> Array:
    header = _checked_header(stream, size, source)
    check_shape(header.shape, header.dtype, source)
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _checked_header(stream: IO[bytes], size: int, source: object) -> Header:
    first_version = npy.read_magic(stream) == (1, 0)
    # NumPy would read as much as the header's length says before it judged that length.
    if not first_version and int.from_bytes(stream.read(4), "little") > _LONGEST_HEADER:
        raise ValueError("its header is too long")
    stream.seek(npy.MAGIC_LEN)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects, which are unsafe to load. Save a numeric "
            "array, or use scipy.sparse.save_npz for a sparse matrix."
        )
    if 0 in shape and max(shape) > MAX_FRAMES:
        raise InputError(
            f"{source} declares an empty array of {describe_shape(shape)}. Save it again."
        )
    if min(shape, default=0) < 0 or math.prod(shape) * (dtype.itemsize or 1) > size - stream.tell():
        raise InputError(
            f"{source} declares an array of {describe_shape(shape)} but holds only {size:,} "
            "bytes. It is cut short or damaged; save or copy it again."
        )
    return Header(shape, is_fortran, dtype, stream.tell())


def write_npy(path: Path, x: Array, names: Sequence[str] | None) -> None:
    """The bare vector: the format has no place for names."""
    with path.open("wb") as file:
        np.save(file, x)


def write_npz(path: Path, x: Array, names: Sequence[str] | None) -> None:
    """The arrays `x` and, if there are any, `names`."""
    arrays: dict[str, Any] = {"x": x} if names is None else {"x": x, "names": np.array(names)}
    with path.open("wb") as file:
        np.savez(file, **arrays)
