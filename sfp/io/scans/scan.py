"""A scan as the user describes it: a file, and the options that complete or overrule it."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.imaging.tomography.align.alignment import lies_sideways
from sfp.imaging.tomography.align.center_row import likeliest_row
from sfp.imaging.tomography.calibrate.sample import spread
from sfp.imaging.tomography.prepare.counts import common_levels, slice_integrals
from sfp.imaging.tomography.prepare.flats import mean_frames
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import FanBeam, ParallelBeam
from sfp.io.atomic import PathLike
from sfp.io.scans.angles import angle_file, check_first_angle, read_angles
from sfp.io.scans.beam import cone_of, plane_of
from sfp.io.scans.contents import match_frames
from sfp.io.scans.direction import find_direction
from sfp.io.scans.formats import read_contents
from sfp.io.scans.pixel import Pixel, stated_pixel, voxel_of
from sfp.io.scans.unwritten import completed_angles, written_frames, written_views
from sfp.io.scans.views import oriented, possible_views, stored_angles
from sfp.io.source import split_spec
from sfp.io.stacks.base import Stack
from sfp.io.stacks.frames import SomeFrames
from sfp.io.stacks.lengths import Voxel


@dataclass(frozen=True, eq=False)
class Scan:
    """Nothing is read until it is asked for. `stacks` has "data", and maybe "flats" and "darks".

    `pixel` is what the file says of the detector. The `unwritten` views read as all NaN.
    With a `cone`, slices are the detector's rows, and `geometry` is the fan of its middle plane.
    `notes` are clauses on what was settled from the data. Unless it `keeps_outliers`, those of the
    flats and darks are left out, and `stray_hits` has their number for each slice that was read.
    """

    stacks: Mapping[str, Stack]
    geometry: ParallelBeam | FanBeam
    holds_counts: bool
    pixel: Pixel | None = None
    unwritten: tuple[int, ...] = ()
    cone: ConeBeam | None = None
    notes: tuple[str, ...] = ()
    keeps_outliers: bool = False
    stray_hits: dict[int, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.stacks["data"].count("slices")

    def __str__(self) -> str:
        beam = "fan" if isinstance(self.geometry, FanBeam) else "parallel"
        slices = f"{len(self)} slices" if len(self) > 1 else "1 slice"
        if self.cone:
            slices, beam = f"{len(self)} rows", "cone"
        return f"{slices}, {self.geometry.views} views, {self.geometry.detectors} bins, {beam} beam"

    @property
    def files(self) -> list[Path]:
        return [file for stack in self.stacks.values() for file in stack.store.files]

    def voxel(self, pixel_size: float, rows: Sequence[int], rows_merged: int = 1) -> Voxel:
        """The voxel of a volume of these slices, each of which is `rows_merged` rows thick.

        `pixel_size` is in the geometry's unit.
        """
        return voxel_of(self.pixel, self.geometry, pixel_size, rows, rows_merged)

    def sinograms(self, rows: Sequence[int]) -> Iterator[Array | InputError]:
        """The line integrals of each slice, or the reason why it cannot be read."""
        try:
            block = [stack.read(rows) for stack in self.stacks.values()]
        except InputError as error:
            for file in self.files:
                file.stat()  # A file that is gone is no fault of one slice, and stops the run.
            if len(rows) == 1:
                yield error
            else:
                for row in rows:
                    yield from self.sinograms([row])
            return
        for row, data, *frames in zip(rows, *block, strict=True):
            named = dict(zip(list(self.stacks)[1:], frames, strict=True))
            yield self._line_integrals(row, data, named)

    def _line_integrals(self, row: int, data: Array, frames: Mapping[str, Array]) -> Array:
        lines, values = np.full(data.shape, np.nan, np.float32), data[self._written]
        if self.holds_counts:
            means, self.stray_hits[row] = mean_frames(values, frames, self.keeps_outliers)
            values = slice_integrals(values, **means, levels=self._levels)
        lines[self._written] = values
        return lines

    @property
    def _written(self) -> Array | slice:
        views = np.arange(self.stacks["data"].count("views"))
        return np.delete(views, self.unwritten) if self.unwritten else slice(None)

    @cached_property
    def _levels(self) -> Array | None:
        """A cone lights all its rows alike, so those with no air can use the others'."""
        if self.cone is None or "flats" in self.stacks:
            return None
        rows = []
        for row in spread(range(len(self))):
            with suppress(InputError):
                read = {name: stack.read([row])[0] for name, stack in self.stacks.items()}
                counts = read.pop("data")[self._written]
                rows.append({"counts": counts, **mean_frames(counts, read, self.keeps_outliers)[0]})
        return common_levels(rows)

    def open_beam(self) -> float:
        """The typical count of a ray that meets nothing, from a usable slice near the middle."""
        if not self.holds_counts:
            raise InputError("--counts auto needs raw counts, with flats or --transmission.")
        for row in sorted(range(len(self)), key=lambda row: abs(row - len(self) // 2))[:8]:
            (lines,) = self.sinograms([row])
            if isinstance(lines, np.ndarray) and np.isfinite(lines).any():
                signal = self.stacks["data"].read([row]).astype(float)
                if "darks" in self.stacks:
                    signal -= np.median(self.stacks["darks"].read([row]), axis=1)
                return float(f"{np.nanmedian(signal * np.exp(lines)):.4g}")
        raise InputError("The middle slices are unusable. Give --counts as a number.")


class Origin(NamedTuple):
    """Every file that a scan comes from, and the arrays that were picked from them by name."""

    files: list[Path]
    variables: list[str | None]


def open_scan(
    source: PathLike,
    *,
    angles: PathLike | ArrayLike | None = None,
    axes: str | Sequence[str] | None = None,
    flats: PathLike | None = None,
    darks: PathLike | None = None,
    transmission: bool = False,
    center: float | None = None,
    cone: bool = False,
    center_row: float | None = None,
    roll: float | None = None,
    **fan: float | None,
) -> tuple[Scan, Origin]:
    """Read the headers only. `sfp.volumes.reconstruct` documents the options."""
    named = {"flats": flats, "darks": darks}
    extras = {**named, "angles": angles, "center_row": center_row}
    given = {  # Of a file of flats or darks, only the frames are wanted.
        name: read_contents(spec, overruled=extras, kind=name)
        for name, spec in named.items()
        if spec is not None
    }
    frame_files = [file for frames in given.values() for file in frames.files]
    overruled = [name for name, option in extras.items() if option is not None]
    contents = read_contents(source, frame_files, overruled)
    if angles is None:
        degrees = stored_angles(contents, axes, source)
    else:
        degrees = read_angles(angles, contents.data)
    check_first_angle(angles, degrees.size, possible_views(contents, axes))
    is_listed = not isinstance(angles, str) or angle_file(angles)
    if is_listed and contents.is_view is not None and degrees.size == contents.is_view.size:
        degrees = degrees[contents.is_view]  # Flats and darks have angles too.
    data, unwritten = written_views(oriented(contents, axes, degrees.size, source))
    degrees = completed_angles(degrees, unwritten, angles if angle_file(angles) else source)
    stacks = {"data": data}
    for name in named:
        if name in given:
            stacks[name] = match_frames(given[name].data, given[name].axes, data, name)
        elif (store := getattr(contents, name)) is not None:
            stacks[name] = match_frames(store, contents.frame_axes.get(name), data, name)
    if "darks" in given and "flats" not in stacks and not transmission:
        raise InputError("--darks needs --flats, or --transmission to use the air bins instead.")
    if "flats" not in stacks and not transmission:
        stacks.pop("darks", None)
    stacks |= {name: written_frames(stacks[name], name) for name in named if name in stacks}
    lengths = {key: value for key, value in fan.items() if value is not None}
    cone = cone or contents.is_cone
    geometry = plane_of(degrees, data.count("bins"), center, {**contents.fan, **lengths}, cone)
    pixel = stated_pixel(contents, data.axes, lengths)
    beam = None
    if cone:
        row = contents.center_row if center_row is None else center_row
        beam = cone_of(geometry, data.count("slices"), contents.aspect(data.axes), row, roll)
    elif center_row is not None or roll is not None:
        raise InputError("--center-row and --roll describe a cone beam. Add --cone, or omit them.")
    files = [*contents.files, *frame_files, *filter(None, [angle_file(angles)])]
    variables = [split_spec(spec)[1] for spec in (source, flats, darks) if spec is not None]
    origin = Origin(list(dict.fromkeys(files)), variables)
    holds_counts = transmission or "flats" in stacks
    scan = Scan(stacks, geometry, holds_counts, pixel, (*unwritten.tolist(),), beam, contents.notes)
    if contents.direction and angles is None:
        scan = _turning_as_measured(scan, contents.direction == "documented")
    if scan.cone is not None and contents.rival_rows and center_row is None:
        row = likeliest_row(scan, (scan.cone.middle_row, *contents.rival_rows))
        scan = replace(scan, cone=replace(scan.cone, center_row=row))
    return scan, origin


def with_axis_upright(scan: Scan, settings: Settings) -> Scan:
    """With slices and bins swapped, if the axis is horizontal, as in many tilt series."""
    if not isinstance(scan.geometry, ParallelBeam) or len(scan) == 1:
        return scan
    other = {"slices": "bins", "bins": "slices"}
    stacks = {
        name: replace(stack, axes=tuple(other.get(axis, axis) for axis in stack.axes))
        for name, stack in scan.stacks.items()
    }
    turned = replace(
        scan,
        stacks=stacks,
        geometry=replace(scan.geometry, detectors=len(scan)),
        pixel=scan.pixel and scan.pixel._replace(width=scan.pixel.height, height=scan.pixel.width),
        notes=(*scan.notes, "took the axis to be horizontal"),
        stray_hits={},
    )
    with warnings.catch_warnings(action="ignore"):  # Those of the right reading come again.
        return turned if lies_sideways(scan, turned, settings) else scan


def _turning_as_measured(scan: Scan, is_documented: bool) -> Scan:
    def read(rows: range, views: Array) -> Iterator[Array | InputError]:
        data = scan.stacks["data"]
        some = replace(data, store=SomeFrames(data.store, views, data.axes.index("views")))
        return replace(scan, stacks={**scan.stacks, "data": some}).sinograms(rows)

    assert scan.cone is not None
    is_reversed, note = find_direction(scan.cone, read, is_documented)
    cone = replace(scan.cone, angles_deg=-scan.cone.angles_deg) if is_reversed else scan.cone
    return replace(scan, geometry=cone.fan, cone=cone, notes=(*scan.notes, note))
