"""Finding what a reader is asked for: the file, its format and the item inside it."""

import errno
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from sfp.base import InputError
from sfp.io.atomic import PathLike

MODEL_SUFFIXES = (".mps", ".lp")
ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
# HDF5 and zlib say so only in words.
_NO_MEMORY = re.compile(r"memory allocation failed|(unable to|can.t) allocate|Error -4 ", re.I)


def split_spec(spec: PathLike) -> tuple[Path, str | None]:
    """Split FILE:NAME. A colon after a drive letter, or in an existing file's name, stays."""
    text = os.fspath(spec)
    file, _, name = text.rpartition(":")
    # os.path.isfile, unlike the method, tolerates a name that is too long.
    if os.path.isfile(text) or not name:  # noqa: PTH113
        return Path(text), None
    is_there = os.path.isfile(file) or (file and is_zarr(file))  # noqa: PTH113
    if is_there or (Path(file).suffix and not set(name) & set("/\\")):
        return Path(file), name
    return Path(text), None


def is_zarr(path: PathLike) -> bool:
    return any(os.path.isfile(Path(path, mark)) for mark in ZARR_MARKS)  # noqa: PTH113


def format_suffix(path: PathLike) -> str:
    """The lower-case extension, looking through a final .gz."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def existing_file(path: PathLike) -> Path:
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder. Give the name of a file.")
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the name and the folder.")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file} is empty. Save or copy it again.")
    return file


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[Path]:
    """Give the file, and turn whatever a library raises on a damaged one into `InputError`."""
    file = existing_file(path)
    with library_errors(file, kind):
        yield file


@contextmanager
def library_errors(file: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        if _is_out_of_memory(error):
            raise InputError(
                f"There is not enough memory to read {file}. Free some, use a machine with more, "
                "or save a smaller part of the data."
            ) from error
        cause = str(error).strip().rstrip(".")[:200] or type(error).__name__
        raise InputError(
            f"{file} is not a readable {kind} ({cause}). Check its format, or save it again."
        ) from error


def _is_out_of_memory(error: Exception) -> bool:
    return (
        isinstance(error, MemoryError)
        or getattr(error, "errno", None) == errno.ENOMEM
        or bool(_NO_MEMORY.search(str(error)))
    )


def choose(names: Collection[str], wanted: str | None, path: PathLike, noun: str) -> str:
    """The item that was asked for, or the only one there is."""
    if wanted is not None and spelt_as(wanted, names) in names:
        return spelt_as(wanted, names)
    if not names:
        raise InputError(f"{path} holds no {noun} of numbers.")
    first = next(iter(names))
    if wanted is None and len(names) == 1:
        return first
    problem = f"holds more than one {noun}" if wanted is None else f"has no {noun} {wanted!r}"
    raise InputError(f"{path} {problem}. Pick one of {listing(names)}, as in {path}:{first}.")


def spelt_as(wanted: str, names: Collection[str]) -> str:
    """The one name that is `wanted` in some letter case, or else `wanted` as it stands."""
    alike = {name for name in names if name.casefold() == wanted.casefold()}
    return alike.pop() if len(alike) == 1 else wanted


def listing(names: Collection[str], most: int = 12) -> str:
    """Quoted names for a message."""
    shown = ", ".join(repr(name) for name in list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
