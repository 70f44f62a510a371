"""How much memory a run may take, and how that is written."""

import re
from contextlib import suppress
from pathlib import Path

import psutil

from sfp.base import InputError

# What a process holds with its libraries and kernels loaded, and a block of rows being read.
OVERHEAD = 460e6
_PREFIXES = "kmgt"
_SHARE_OF_MACHINE = 0.6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def budget(memory: str | float | None) -> float:
    """In bytes, from a number of them or a text such as "2GB" or "1.5 GiB"."""
    if memory is None:
        return _SHARE_OF_MACHINE * _installed()
    if not isinstance(memory, str) and memory > 0:
        return float(memory)
    found = re.fullmatch(rf"\s*(\d*\.?\d+)\s*([{_PREFIXES}])(i?)b?\s*", str(memory).lower())
    if found is None or not float(found[1]):
        raise InputError(f"--memory takes a size with its unit, such as 2GB, not {memory!r}.")
    return float(found[1]) * (1024 if found[3] else 1000) ** (_PREFIXES.index(found[2]) + 1)


def in_words(size: float) -> str:
    """Rounded up, so that the figure will do as a budget."""
    return f"{-(-size // 1e8) / 10:.1f}GB"


def _installed() -> float:
    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text("ascii")))
    return min(sizes)
