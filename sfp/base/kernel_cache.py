"""Where compiled kernels are kept, also when the installation cannot be written to.

Numba takes the first folder that it can write to: NUMBA_CACHE_DIR, the one beside the source, or
the user's own cache. It does not read the others, so what they hold is copied over.
"""

import os
import shutil
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit`, with a cache on disk unless no folder at all can be written to."""
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        compiled = _in_temporary_folder(function, options)
    if is_jitted(compiled) and compiled.stats.cache_path:
        _adopt(Path(function.__code__.co_filename), Path(compiled.stats.cache_path))
    return compiled


def with_its_package(function: Callable[..., Any], *in_base: str) -> Callable[..., Any]:
    """Numba watches only a kernel's own file, and would miss a change in the pieces that it calls.

    So its name gets a checksum of its package, and of these files `in_base`.
    """
    function.__qualname__ += f"_{_checksum(function.__module__.rpartition('.')[0], in_base):08x}"
    return function


@cache
def _checksum(package: str, in_base: tuple[str, ...]) -> int:
    sources = [path for path in files(package).iterdir() if path.name.endswith(".py")]
    sources += [files(__package__) / name for name in in_base]
    return zlib.crc32(b"".join(sorted(path.read_bytes() for path in sources)))


@cache
def is_stored(compiled: Any) -> bool:
    """Whether the cache has a version of the kernel that is newer than its source."""
    source, folder = Path(compiled.py_func.__code__.co_filename), compiled.stats.cache_path
    with suppress(OSError):
        found = (
            Path(folder).glob(f"{source.stem}.{compiled.py_func.__qualname__}-*.nbi")
            if folder
            else ()
        )
        return any(index.stat().st_mtime >= source.stat().st_mtime for index in found)
    return False


def is_missing(compiled: Any) -> bool:
    """Whether the kernel has a cache, and is not yet in it."""
    return is_jitted(compiled) and bool(compiled.stats.cache_path) and not is_stored(compiled)


def _in_temporary_folder(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    given, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _private_folder()
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = given


@cache
def _private_folder() -> str:
    """Empty unless nobody else can write to it, since what a cache holds is run."""
    with suppress(OSError, AttributeError):  # Windows has no user ids.
        folder = Path(tempfile.gettempdir(), f"sfp-kernels-{os.geteuid()}")
        folder.mkdir(0o700, exist_ok=True)
        facts = folder.lstat()
        if facts.st_uid == os.geteuid() and facts.st_mode == stat.S_IFDIR | 0o700:
            return str(folder)
    return ""


@cache
def _adopt(source: Path, folder: Path) -> None:
    """Copy a module's kernels from the read-only caches, unless the folder has newer ones."""
    given = [Path(numba.config.CACHE_DIR, folder.name)] if numba.config.CACHE_DIR else []
    for other in (*given, source.parent / "__pycache__"):
        with suppress(OSError):
            is_usable = other != folder and not os.access(other, os.W_OK)
            for index in other.glob(f"{source.stem}.*.nbi") if is_usable else ():
                own = folder / index.name
                if not own.exists() or own.stat().st_mtime < index.stat().st_mtime:
                    for file in (*other.glob(f"{index.stem}.*.nbc"), index):
                        # Other processes may be reading the same files.
                        partial = shutil.copyfile(file, folder / f"{file.name}.{os.getpid()}")
                        partial.replace(folder / file.name)
