"""NXtomo and beamline NeXus: one stack of frames, each marked as a projection, flat or dark."""

import posixpath
from collections.abc import Collection
from pathlib import Path

import h5py
import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import spans
from sfp.io.arrays.hdf5_links import inspect
from sfp.io.scans.contents import PROJECTIONS, Contents
from sfp.io.scans.fields import first_length, named_axes, read_degrees
from sfp.io.scans.nexus_axes import flips
from sfp.io.scans.nexus_search import ANGLES, Detector, find_detector
from sfp.io.scans.unwritten import unwritten_frames
from sfp.io.source import listing
from sfp.io.stacks import hdf5
from sfp.io.stacks.base import Stack, Store
from sfp.io.stacks.frames import Flipped, SomeFrames
from sfp.io.stacks.lengths import NO_STEPS, Steps

_KINDS = {"data": 0, "flats": 1, "darks": 2}
_INVALID = 3
_ALIGNMENT = -1  # ESRF's mark, in image_key_control, on projections taken again to check for drift.
# A motor that moves by less than this many degrees is standing still.
_JITTER = 0.5
_TOLD = ("set", "min", "max", "demand")


def read_nexus(
    path: Path, name: str | None, overruled: Collection[str] = (), kind: str = "data"
) -> Contents | None:
    """The scan at or under `name`, or only its "flats" or "darks". None if there is none."""
    with hdf5.opened(path) as root:
        detector = find_detector(root, name, path)
        if detector is None:
            return None
        stored, axes = hdf5.open_store(path, detector.names[0]), detector.axes
        backwards = flips(root, [*detector.groups, *map(posixpath.dirname, detector.keys())], path)
        store = Flipped.of(stored, [axes.index(axis) for axis in backwards])
        keys, along = _keys(root, detector, store, path), axes.index("views")
        # Flats or darks that were taken as a scan of their own may be marked as projections.
        is_mixed = np.isin(keys, (_KINDS["flats"], _KINDS["darks"])).any()
        chosen = keys == _KINDS[kind if is_mixed else "data"]
        if not chosen.any():
            noun = "projections" if kind == "data" else kind
            raise InputError(
                f"{stored.source} holds no {noun}: no frame has image_key {_KINDS[kind]}. "
                "Give another file."
            )
        place = None if "angles" in overruled else _find_angles(root, detector, chosen, path)
        angles = read_degrees(root, place, path) if place else None
        steps, at_axis = _pixel(root, detector, path)
        used = [*detector.keys(), *filter(None, [place])]
        order = axes if used or detector.turning else named_axes(detector.frames)
        files = [file for name in used for file in inspect(root[name], f"{path}:{name}").files]
    frames = {
        name: SomeFrames(store, np.flatnonzero(keys == _KINDS[name]), along)
        for name in ("flats", "darks")
        if name not in overruled and _KINDS[name] in keys
    }
    return Contents(
        SomeFrames(store, np.flatnonzero(chosen), along),
        [*store.files, *files],
        order,
        angles,
        frames.get("flats"),
        frames.get("darks"),
        frame_axes=dict.fromkeys(frames, axes),
        steps=tuple(steps[PROJECTIONS.index(axis)] for axis in axes),
        steps_at_axis=at_axis,
        is_view=chosen,
    )


def _keys(root: h5py.File, detector: Detector, store: Store, path: Path) -> Array:
    """The key of each frame. One that either list rules out is invalid."""
    stack, lists = Stack(store, detector.axes), []
    count = stack.count("views")
    for name in sorted(detector.keys(), key=len):
        hdf5.find(root, name)  # Refuses a broken link.
        keys = hdf5.read_whole(root, name, path).ravel()
        if keys.size != count:
            raise InputError(
                f"{path}:{name} marks {keys.size} frames, but {detector.names[0]} holds {count}. "
                "The scan may have stopped early or dropped frames; mend the file so that they "
                "agree."
            )
        blank = unwritten_frames(stack)
        keys[blank] = np.nan_to_num(keys[blank], nan=_KINDS["data"])
        odd = np.flatnonzero(~np.isin(keys, (*_KINDS.values(), _INVALID, _ALIGNMENT)))
        if odd.size:
            raise InputError(
                f"{path}:{name} has an unknown key, or none, for frames {spans(odd)}. It takes 0 "
                "for a projection, 1 for a flat, 2 for a dark and 3 for a frame to leave out."
            )
        lists.append(keys)
    if not lists:
        return np.zeros(count)
    return np.where(np.isin(lists, (_INVALID, _ALIGNMENT)).any(axis=0), _INVALID, lists[0])


def _find_angles(root: h5py.File, detector: Detector, chosen: Array, path: Path) -> str | None:
    """The signal's axis, NXtomo's `rotation_angle`, or the one motor that turns during the scan."""
    axis = detector.turning or ""
    is_read_back = axis in detector.members and not axis.endswith(_TOLD)
    stated = [axis] if is_read_back else detector.called(ANGLES)
    errors, turning = [], {}
    for name in [*stated, *detector.motors()]:
        member = detector.members[name]
        if isinstance(member, InputError):
            if name in stated:
                raise InputError(f"{member} Or give --angles.")
            errors.append(member)
        elif name in stated and member.size > 1:
            return name
        elif member.shape in (chosen.shape, (chosen.sum(),)) and member.dtype.kind in "iuf":
            try:
                degrees = read_degrees(root, name, path)
            except InputError:  # Such as the stage's height, in mm.
                continue
            degrees = degrees[chosen] if degrees.size == chosen.size else degrees
            if np.ptp(np.nan_to_num(degrees, nan=degrees[0])) > _JITTER:
                turning[name] = degrees
    if not turning and errors:
        raise InputError(f"{errors[0]} Or give --angles.")
    # Where a motor has several lists, what it read back is better than what it was told.
    names = sorted(turning, key=lambda name: name.endswith(_TOLD))
    lead = axis if axis in turning else next(iter(names), axis)
    alike = [name for name in names if _agree(turning[name], turning[lead])]
    if lead != axis and alike != names:
        raise InputError(
            f"More than one motor turns in {path}: {listing(names)}. Name the rotation "
            f"stage, as in --angles {path}:{names[0]}."
        )
    return alike[0] if alike else None


def _agree(degrees: Array, others: Array) -> bool:
    step = np.nanmedian(np.abs(np.diff(degrees)))
    return not np.nanmax(np.abs(degrees - others)) > step + _JITTER


def _pixel(root: h5py.File, detector: Detector, path: Path) -> tuple[Steps, bool]:
    """The steps along a frame's rows and columns, and whether they are those at the sample."""
    places = {
        side: detector.called(f"{side}_pixel_size", f"{side}_magnified_pixel_size") for side in "xy"
    }
    for at_axis in (True, False):
        width, height = (
            first_length(root, [n for n in names if _says(n, detector, at_axis)], path)
            for names in places.values()
        )
        if width:
            return (None, height or width, width), at_axis
    return NO_STEPS, False


def _says(name: str, detector: Detector, at_axis: bool) -> bool:
    """Whether this pixel size is the detector's, either at the sample or on its own face."""
    group, leaf = posixpath.split(name)
    if posixpath.basename(group) == "sample":
        return at_axis
    owners = (*detector.groups, *map(posixpath.dirname, detector.keys()))
    return group in owners and at_axis == ("magnified" in leaf)
