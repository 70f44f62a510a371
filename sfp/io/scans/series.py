"""A folder, or a pattern, of numbered TIFF files."""

import glob
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from sfp.base import InputError
from sfp.io.atomic import PathLike
from sfp.io.source import is_zarr, split_spec
from sfp.io.tiff import SUFFIXES


def is_series(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and glob.has_magic(str(path)))


def list_series(path: Path, skip: Collection[Path] = ()) -> list[Path]:
    """The TIFF files in natural order (2 before 10), without hidden files or those in `skip`."""
    found = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path)))  # noqa: PTH207
    skipped = {file.resolve() for file in skip}
    files = [
        file
        for file in found
        if file.suffix.lower() in SUFFIXES
        and not file.name.startswith(".")
        and file.resolve() not in skipped
    ]
    if not files:
        raise InputError(f"There are no TIFF files in {path}. Check the name.")
    return sorted(files, key=_natural)


def check_outside_series(output: Path, specs: Iterable[PathLike | None]) -> None:
    """Refuse an output that the next run would take for part of its input."""
    target, is_tiff = output.resolve(), output.suffix.lower() in SUFFIXES
    for series in (split_spec(spec)[0] for spec in specs if spec):
        is_listed = series.resolve() == output.parent.resolve() or target.match(
            str(series.resolve())
        )
        if (is_tiff and is_listed) or (is_zarr(series) and target.is_relative_to(series.resolve())):
            raise InputError(f"{output} would become part of the input {series}. Put it elsewhere.")


def describe_series(files: Sequence[Path]) -> str:
    """The kinds of name among `files`, such as "180 like proj_*.tif, 5 like flat_*.tif"."""
    kinds = Counter(re.sub(r"\d+", "*", file.name) for file in files)
    return ", ".join(f"{count} like {kind}" for kind, count in kinds.most_common(4))


def _natural(file: Path) -> list[str | int]:
    parts = re.split(r"(\d+)", str(file.with_suffix("")).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
