"""Bruker SkyScan: the `.log` of an acquisition."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sfp.base import Array, InputError
from sfp.io.scans.scanners.acquisition import Acquisition
from sfp.io.scans.scanners.header import Header
from sfp.io.source import listing

_SECTIONS = ("Acquisition", "System")  # Older scanners keep some of the geometry in the second.
_CAMERA = "Camera to Source (mm)"
_PIXEL_SIZES = ("Image Pixel Size (um)", "Scaled Image Pixel Size (um)")
_PARTS, _POSITIONS = "Number of connected scans", "Number Of Horizontal Offset Positions"
_PART = re.compile(r"~\d+_?$")  # How the name of one part of an oversize scan ends.


def is_skyscan(header: Header) -> bool:
    keys = header.under(*_SECTIONS)
    return "skyscan" in keys.text("Scanner").lower() or bool(keys.text("Object to Source (mm)"))


def read_skyscan(header: Header) -> Acquisition:
    keys = header.under(*_SECTIONS)
    _check_modelled(keys)
    prefixes = _prefixes(keys)
    is_of_whole = keys.number(_PARTS, 1) > 1 and not _PART.search(header.path.stem)
    origin = keys.positive("Object to Source (mm)")
    # Some logs leave it out. Any distance gives the same rays, since the pitch grows with it.
    detector = keys.positive(_CAMERA) if keys.text(_CAMERA) else 2 * origin
    # This size at the axis is calibrated and allows for binning. The camera's own is nominal.
    size = next(filter(keys.text, _PIXEL_SIZES), _PIXEL_SIZES[0])
    pitch = keys.positive(size) / 1000 * detector / origin
    rows = keys.count("Number of Rows")
    line = keys.number("Optical Axis (line)", 0)  # Counted from the bottom.
    crop = keys.number("Image crop origin Y", 0)

    def angles(views: int) -> tuple[Array, tuple[()]]:
        if not (step := keys.number("Rotation Step (deg)")):
            raise keys.wrong("Rotation Step (deg)", "a turn between views")
        is_clockwise = keys.text("Rotation Direction").upper() == "CW"
        return (-step if is_clockwise else step) * np.arange(views), ()

    return Acquisition(
        header=keys,
        source_origin=origin,
        source_detector=detector,
        pixel=(pitch, pitch),
        shape=(rows, keys.count("Number of Columns")),
        center_row=rows - 1 - line if line else None,
        rival_rows=(rows - 1 - line - crop, rows - 1 - line + crop) if line and crop else (),
        white=keys.number("Reference Intensity", 0),
        views=keys.count("Number of Files"),
        angles=angles,
        is_direction_documented=keys.text("Rotation Direction").upper() in ("CC", "CW"),
        is_flat_corrected=keys.text("Flat Field Correction").upper() != "OFF",
        folders=[header.path.parent],
        prefixes=prefixes,
        notes=[f"read only part {prefixes[0]} of an oversize scan"] if is_of_whole else [],
        first=0,
        may_end_early=True,
    )


def _check_modelled(keys: Header) -> None:
    if (path := keys.text("Scanning Trajectory").upper()) not in ("", "ROUND", "CIRCULAR"):
        is_helical = path.startswith(("SPIRAL", "HELI"))
        kind = "a helical scan" if is_helical else "a scan on another path than a circle"
        raise keys.unmodelled(kind, "Scanning Trajectory")
    if keys.number(_POSITIONS, 1) > 1:
        raise keys.unmodelled("a scan stitched from several camera positions", _POSITIONS)


def parts_of(log: Path, others: Iterable[Path]) -> list[Path]:
    """The logs NAME~00.log, NAME~01.log and so on, if `log` is the NAME.log of the whole."""
    logs = (file for file in others if file.suffix.lower() == ".log" and file.stem != log.stem)
    return sorted(file for file in logs if _PART.sub("", file.stem) == log.stem)


def _prefixes(keys: Header) -> list[str]:
    """One part of an oversize scan is an ordinary scan. The whole's log names the first part."""
    path, stated = keys.path, keys.text("Filename Prefix")
    if part := _PART.search(path.stem):  # The files of another part will not do.
        return [path.stem, _PART.sub(part[0], stated or path.stem)]
    if (count := keys.number(_PARTS, 1)) > 1:
        parts = [file.name for file in parts_of(path, path.parent.iterdir())]
        if parts or not _PART.search(stated):
            raise InputError(
                f"{path} describes all {count:g} parts of an oversize scan, which are not stitched "
                f"together. Give the log of one part: {listing(parts or [f'{path.stem}~00.log'])}."
            )
    return [name for name in (stated, path.stem) if name]
