"""Nikon (X-Tek): `.xtekct`, with the measured angles in `.ang` or `_ctdata.txt`."""

import math
import re
import warnings
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from sfp.base import Array, InputError
from sfp.io.scans.scanners.acquisition import Acquisition
from sfp.io.scans.scanners.header import Header, as_number, scanner_text
from sfp.io.stacks.lengths import Length


def is_nikon(header: Header) -> bool:
    return header.has_section("XTekCT") or header.has_section("XTekHelixCT")


def read_nikon(header: Header) -> Acquisition:
    if header.has_section("XTekHelixCT"):
        raise header.unmodelled("a helical scan")
    keys, here = header.under("XTekCT"), header.path.parent
    if not Length.of(1, unit := keys.text("Units") or "mm"):
        raise keys.wrong("Units", "a metric unit of length")
    rows, height = keys.count("DetectorPixelsY"), keys.positive("DetectorPixelSizeY")
    # TIGRE reads this with the sign that is tried first, and CIL with the other.
    shift = keys.number("DetectorOffsetY", 0) / height
    names = [name for name in (keys.text("InputName"), keys.text("Name"), header.path.stem) if name]
    folders = [here.joinpath(*PureWindowsPath(keys.text("InputFolderName")).parts), here]
    return Acquisition(
        header=keys,
        source_origin=keys.positive("SrcToObject"),
        source_detector=keys.positive("SrcToDetector"),
        pixel=(height, keys.positive("DetectorPixelSizeX")),
        unit=unit,
        shape=(rows, keys.count("DetectorPixelsX")),
        center_row=(rows - 1) / 2 - shift if shift else None,
        rival_rows=((rows - 1) / 2 + shift,) if shift else (),
        tilt_deg=keys.number("ObjectTilt", 0),
        white=keys.number("WhiteLevel", 0),
        views=keys.count("Projections"),
        angles=partial(_angles, keys, _angle_list(folders, names)),
        folders=folders,
        prefixes=[name + keys.text("InputSeparator", "_") for name in names],
    )


def _angle_list(folders: list[Path], names: list[str]) -> Path | None:
    wanted = [name + end for end in (".ang", "_ctdata.txt") for name in names] + ["_ctdata.txt"]
    files = {
        file.name.casefold(): file
        for folder in reversed(folders)
        if folder.is_dir()
        for file in sorted(folder.iterdir())
    }
    return next((files[name] for name in map(str.casefold, wanted) if name in files), None)


def _angles(keys: Header, file: Path | None, views: int) -> tuple[Array, list[Path]]:
    """They fall as Nikon's rise, as in CIL. Lists count from the stage's zero, not the volume's."""
    start = keys.number("InitialAngle", 0)
    if file is None:
        if not (step := keys.number("AngularStep")):
            raise keys.wrong("AngularStep", "a turn between views")
        return -(start + step * np.arange(views)), []
    listed = read_angle_list(file)
    if len(listed) not in (views, views + 1):
        raise InputError(
            f"{file} lists {len(listed)} angles, but {keys.path.name} declares {views} "
            "projections. Copy it again, or move it away to use the header's even steps."
        )
    turned = np.unwrap(listed[:views] - listed[0], period=360)
    step, options = abs(keys.number("AngularStep", 0)), keys.under("CTPro")
    departure = np.abs(np.abs(turned) - step * np.arange(views)).max()
    if departure > step > 0 and options.text("AngleFile_Use").lower() == "false":
        warnings.warn(
            f"The angles in {file} are used. They depart by up to {departure:.3g}° from the even "
            f"steps that {keys.path.name} prefers. To use those, move the file away.",
            stacklevel=2,
        )
    return -(start + turned), [file]


def read_angle_list(file: Path) -> Array:
    """The rows of a number and an angle, below the title that names the angle, if there is one."""
    lines = scanner_text(file).split("\n")
    titles = (at for at, line in enumerate(lines[:8], 1) if "angle" in line.lower())
    top, angles, before = max(titles, default=0), list[float](), math.nan
    for row, line in enumerate(lines[top:], top + 1):
        # A comma parts the cells only where it follows the projection's number.
        marks = r'[\s,"]+' if re.match(r'[\s"]*\d*[\s"]*,', line) else r'[\s:;"]+'
        cells = [cell for cell in re.split(marks, line) if cell]
        number, angle = map(as_number, [*cells, "", ""][:2])
        if not cells or (math.isnan(number) and not angles and not top):
            continue
        if math.isnan(number + angle) or (number != before + 1 if angles else number not in (0, 1)):
            raise InputError(
                f"{file}, line {row}: {line.strip()[:40]!r} is not the next projection's number "
                "and its angle. Correct it, or move the file away to use the header's even steps."
            )
        angles.append(angle)
        before = number
    return np.array(angles)
