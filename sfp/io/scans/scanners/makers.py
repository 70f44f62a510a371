"""Finding a scanner's header, and choosing its reader."""

from collections.abc import Collection
from pathlib import Path

from sfp.base import InputError
from sfp.io.scans.contents import Contents
from sfp.io.scans.scanners.header import Header
from sfp.io.scans.scanners.nikon import is_nikon, read_nikon
from sfp.io.scans.scanners.phoenix import is_phoenix, read_phoenix
from sfp.io.scans.scanners.skyscan import is_skyscan, parts_of, read_skyscan
from sfp.io.source import listing

MAKERS = {
    ".xtekct": ("Nikon", is_nikon, read_nikon),
    ".xtekhelixct": ("Nikon", is_nikon, read_nikon),
    ".log": ("Bruker SkyScan", is_skyscan, read_skyscan),
    ".pca": ("GE Phoenix", is_phoenix, read_phoenix),
}


def read_scanner(path: Path, overruled: Collection[str]) -> Contents:
    maker, is_theirs, read = MAKERS[path.suffix.lower()]
    if not is_theirs(header := Header.read(path)):
        raise InputError(
            f"{path} is not the header of a {maker} scan, or is cut short. Give the file that the "
            "scanner wrote beside the projections."
        )
    return read(header).contents(overruled)


def header_in(folder: Path) -> Path | None:
    """The folder's one header, if it has any. The log of a reconstruction comes second."""
    headers = [file for file in sorted(folder.iterdir()) if _is_header(file)]
    headers = [file for file in headers if not file.name.lower().endswith("_rec.log")] or headers
    headers = [file for file in headers if not parts_of(file, headers)]
    if len(headers) > 1:
        names = listing([file.name for file in headers])
        raise InputError(f"{folder} holds several scanners' headers: {names}. Give one of them.")
    return headers[0] if headers else None


def _is_header(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix not in MAKERS or file.name.startswith(".") or not file.is_file():
        return False
    try:
        return suffix != ".log" or is_skyscan(Header.read(file))
    except (InputError, PermissionError):  # Any program may leave a log.
        return False
