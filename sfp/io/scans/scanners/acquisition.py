"""What any scanner's header says of its scan, and the projections that belong to it."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np
from scipy.ndimage import uniform_filter

from sfp.base import Array, InputError
from sfp.base.indices import spans
from sfp.io import tiff
from sfp.io.limits import describe_shape
from sfp.io.scans.angles import MAX_VIEWS
from sfp.io.scans.contents import PROJECTIONS, Contents
from sfp.io.scans.scanners.header import Header
from sfp.io.scans.series import describe_series
from sfp.io.stacks.base import ConstantStore, Store
from sfp.io.stacks.lengths import Length

_MOST_TILT = 1.0  # degrees


@dataclass(frozen=True, kw_only=True)
class Acquisition:
    """Lengths are in `unit`, and `pixel` is the (height, width) of a saved pixel on the detector.

    The `views` files are in the first of `folders` that has any, named by one of `prefixes` and a
    number that starts at `first`. The last may be absent if `may_end_early`. `angles` gives the
    degrees of so many views, and any files that they came from. `white` is 0 if it is not stated.
    `rival_rows` are what `center_row` would be under other conventions.
    """

    header: Header
    source_origin: float
    source_detector: float
    pixel: tuple[float, float]
    unit: str = "mm"
    shape: tuple[int, int]
    center_row: float | None
    rival_rows: tuple[float, ...] = ()
    tilt_deg: float = 0.0
    white: float
    is_flat_corrected: bool = True
    views: int
    angles: Callable[[int], tuple[Array, Sequence[Path]]]
    is_direction_documented: bool = True
    folders: Sequence[Path]
    prefixes: Sequence[str]
    first: int = 1
    may_end_early: bool = False
    notes: Sequence[str] = ()

    def contents(self, overruled: Collection[str]) -> Contents:
        """Those of "angles", "flats" and "center_row" that are `overruled` are not needed."""
        path = self.header.path
        if not 2 <= self.views <= MAX_VIEWS:
            raise InputError(f"{path} declares {self.views} projection(s), which is no CT scan.")
        self._check_alignment(overruled)
        found = self._numbered()
        files = self._complete(found, "angles" in overruled)
        degrees, lists = (None, ()) if "angles" in overruled else self.angles(len(files))
        if degrees is not None and len(files) > 2 and abs(np.ptp(degrees[[0, -1]]) - 360) < 1e-3:
            files, degrees = files[:-1], degrees[:-1]  # It repeats the first view.
        data, _ = tiff.open_store(files)
        if data.shape[1:] != self.shape:
            raise InputError(
                f"{path} describes projections of {describe_shape(self.shape)} (rows × columns), "
                f"but {files[0].name} is {describe_shape(data.shape[1:])}. If they were binned or "
                "cropped later, give them as a quoted pattern, with --cone and their geometry."
            )
        white, notes = self.white, [*self.notes]
        if white <= 0 and "flats" not in overruled:
            white = _brightest(data)
            notes.append(
                f"took the brightest part of the projections, {white:g}, for the open beam"
            )
        if not self.is_flat_corrected and "flats" not in overruled:
            warnings.warn(
                f"{path} says that no flat field was applied, so expect rings. Give --flats.",
                stacklevel=2,
            )
        height, width = (Length.of(side, self.unit) for side in self.pixel)
        distances = {"source_origin": self.source_origin, "source_detector": self.source_detector}
        return Contents(
            data,
            [path, *lists, *files],
            PROJECTIONS,
            degrees,
            ConstantStore(white, (1, *self.shape)),
            fan={**distances, "pitch": self.pixel[1]},
            steps=(None, height, width),
            is_view=np.arange(len(found)) < len(files),
            is_cone=True,
            center_row=self.center_row,
            rival_rows=self.rival_rows,
            direction="documented" if self.is_direction_documented else "unknown",
            notes=tuple(notes),
        )

    def _check_alignment(self, overruled: Collection[str]) -> None:
        """Warn of what would move the rim of the field by over half a pixel."""
        path, reach, tilt = self.header.path, self.shape[1] / 2, self.tilt_deg
        if abs(tilt) > _MOST_TILT:
            raise self.header.unmodelled(f"a tilted scan or laminography, at {tilt:g}°")
        if (blur := reach * abs(math.sin(math.radians(tilt)))) > 0.5:
            warnings.warn(
                f"{path} says that the axis is tilted by {tilt:g}°, which is not modelled. Far "
                f"from the axis, that blurs the volume by up to {blur:.1f} pixels.",
                stacklevel=2,
            )
        if not 0 <= (self.center_row or 0) < self.shape[0] and "center_row" not in overruled:
            warnings.warn(
                f"{path} puts the plane of the orbit beyond the detector's rows. "
                f"The source is taken to face row {self.center_row:g}; if not, give --center-row.",
                stacklevel=2,
            )

    def _numbered(self) -> dict[int, Path]:
        """Previews, references and slices have more in their names than a prefix and a number."""
        for folder in self.folders:
            stems = {file: normalize("NFC", file.stem) for file in tiffs_in(folder)}
            for prefix in self.prefixes:
                pattern = re.compile(re.escape(normalize("NFC", prefix)) + "([0-9]+)", re.I)
                tails = {
                    file: tail[1] for file in stems if (tail := pattern.fullmatch(stems[file]))
                }
                widths = Counter(len(tail) for tail in tails.values() if int(tail) <= self.views)
                if widths:
                    return self._by_number(tails, widths.most_common(1)[0][0])
        others = tiffs_in(self.header.path.parent)
        raise InputError(
            f"There are no projections named like {self.prefixes[0]}0001.tif beside "
            f"{self.header.path}. Keep them in its folder, as TIFF, under the scanner's names."
            + (f" It has {describe_series(others)}." if others else "")
        )

    def _by_number(self, tails: dict[Path, str], width: int) -> dict[int, Path]:
        found: dict[int, Path] = {}
        for file, tail in tails.items():
            # A longer number is another scan's, whose name is this one's and a digit.
            is_ours = len(tail) == width or int(tail) <= self.views + 1
            if is_ours and (other := found.setdefault(int(tail), file)) != file:
                raise InputError(f"{other} and {file.name} have the same number. Remove one.")
        return dict(sorted(found.items()))

    def _complete(self, found: dict[int, Path], has_angles: bool) -> list[Path]:
        """The declared files, without a closing frame. Given angles, any files will do."""
        first = 0 if 0 in found else 1 if self.views in found else self.first
        end = first + self.views
        wanted = range(first, end - (self.may_end_early and end - 1 not in found))
        missing = [number for number in wanted if number not in found]
        surplus = [number for number in found if number > end]
        if not missing and not surplus:
            return [found[number] for number in wanted]
        if has_angles:
            return list(found.values())
        fault = f"{spans(missing)} are missing" if missing else f"{spans(surplus)} are surplus"
        raise InputError(
            f"{self.header.path} declares {self.views} projections, but of the files like "
            f"{next(iter(found.values())).name}, those numbered {fault}. "
            f"{'Copy them again' if missing else 'Move them away'}, or give --angles with one "
            f"angle for each of the {len(found)} that are there."
        )


def tiffs_in(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if f.suffix.lower() in tiff.SUFFIXES and not f.name.startswith(".")]


def _brightest(data: Store) -> float:
    """What air reads, if a few of the projections show some."""
    views, rows, columns = data.shape
    levels = []
    for view in np.linspace(0, views - 1, 5).astype(int):
        (frame,) = data.read([slice(view, view + 1), slice(0, rows), slice(0, columns)])
        levels.append(np.percentile(uniform_filter(np.nan_to_num(frame.astype(float)), 5), 98))
    return float(f"{np.median(levels):.4g}")
