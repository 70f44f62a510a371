"""Size limits, checked on what a file declares before any memory is allocated."""

import gzip
import math
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from sfp.base import InputError

GIB = 2**30
DEFAULT_LIMIT_GIB = 4.0
LIMIT_VARIABLE = "SFP_SIZE_LIMIT_GIB"
MAX_SIDE = 50_000_000
# No detector has as many rows or columns, and no scan as many views.
MAX_FRAMES = 1_000_000
# Missing chunks are noted one by one. This many suit 4096³ values with a chunk for each row.
MAX_CHUNKS = 2**24
# Text packs 5 to 30 times. Past both of these figures it is taken for a decompression bomb.
MAX_TEXT_RATIO = 200
ALWAYS_UNPACKED = 2**27


def size_limit() -> int:
    """The most bytes that one array, or one unpacked file, may take."""
    setting = os.environ.get(LIMIT_VARIABLE, DEFAULT_LIMIT_GIB)
    try:
        return int(float(setting) * GIB)
    except (ValueError, OverflowError):
        raise InputError(f"{LIMIT_VARIABLE} must be a number of GiB, not {setting!r}.") from None


def check_bytes(size: int, source: object, claim: str = "unpacks to") -> None:
    """Refuse `source` if it needs more than the limit."""
    if size > size_limit():
        raise InputError(
            f"{source} {claim} {size / GIB:.3g} GiB, over the limit of {size_limit() / GIB:.3g} "
            f"GiB. If the file is sound and memory allows, raise {LIMIT_VARIABLE}."
        )


def check_shape(shape: Sequence[int], dtype: DTypeLike, source: object) -> None:
    """Refuse a declared dense array that is impossible or too large."""
    sides = _sides(shape, source)
    size = math.prod(max(side, 1) for side in sides) * np.dtype(dtype).itemsize
    check_bytes(size, source, f"declares an array of {describe_shape(sides)}, which needs")


def check_chunks(grid: Sequence[int], source: object) -> None:
    if (count := math.prod(_sides(grid, source))) > MAX_CHUNKS:
        raise InputError(
            f"{source} declares {count:,} chunks, over the limit of {MAX_CHUNKS:,}. If the file is "
            "sound, save it with larger chunks."
        )


def check_sparse_shape(shape: Sequence[int], entries: int, source: object) -> None:
    """Refuse a declared sparse matrix that is impossible or too large."""
    sides = _sides(shape, source)
    claim = f"declares a matrix of {describe_shape(sides)}"
    if max(sides, default=0) > MAX_SIDE:
        raise InputError(
            f"{source} {claim}, over the limit of {MAX_SIDE:,} rows or columns. "
            "Check that the file is not damaged."
        )
    if entries < 0:
        raise InputError(f"{source} declares {entries} entries. The file is damaged.")
    check_bytes(16 * entries, source, f"{claim} with {entries:,} entries, which needs")


def check_zip(archive: zipfile.ZipFile, source: object, *, text: bool = False) -> None:
    """Refuse an archive by its declared sizes, which `zipfile` never reads past."""
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    check_bytes(size, source)
    if text:
        _check_ratio(size, sum(member.compress_size for member in members), source)


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def unpacked_size(path: Path) -> int:
    """The checked size of a text file, gzipped or not, found without holding it in memory."""
    packed = path.stat().st_size
    if not is_gzipped(path):
        check_bytes(packed, path, "holds")
        return packed
    # The size in a gzip trailer wraps at 4 GiB and can lie, so count.
    size = 0
    with gzip.open(path) as file:
        while block := file.read(2**22):
            size += len(block)
            check_bytes(size, path, "unpacks to at least")
            _check_ratio(size, packed, path)
    return size


def describe_shape(shape: Sequence[int]) -> str:
    return " × ".join(str(side) for side in shape) or "one number"


def _sides(shape: Sequence[int], source: object) -> list[int]:
    sides = [int(side) for side in shape]
    if min(sides, default=0) < 0:
        raise InputError(f"{source} declares the impossible shape {describe_shape(sides)}.")
    return sides


def _check_ratio(size: int, packed: int, source: object) -> None:
    if size > max(ALWAYS_UNPACKED, MAX_TEXT_RATIO * packed):
        raise InputError(
            f"{source} unpacks to over {MAX_TEXT_RATIO} times its size, which is past the limit. "
            "If the file is sound, save its contents uncompressed."
        )
