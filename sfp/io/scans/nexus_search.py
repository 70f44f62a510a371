"""Finding the frames, their keys and their angles in a NeXus file.

NXtomo fixes their places, but beamlines name their entries, detectors and motors as they please,
and a file that was copied home often has broken links to readings that no scan needs.
"""

import posixpath
import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from sfp.base import InputError
from sfp.io.arrays.hdf5_links import follow, walk
from sfp.io.scans.contents import PROJECTIONS
from sfp.io.scans.fields import text, units
from sfp.io.scans.nexus_axes import is_signal, names_in, scales
from sfp.io.source import listing
from sfp.io.stacks.hdf5 import NEXUS_SUFFIXES

KEYS = ("image_key", "image_key_control")
ANGLES = "rotation_angle"
_MOTOR = re.compile(r"theta|angle|omega|(?<![a-z])(s?rot|phi(?![a-z]))", re.IGNORECASE)
_TILT = re.compile(r".*/tilts?", re.IGNORECASE)
_ANGULAR = re.compile(r"deg(rees?)?|°|m?rad(ians?)?")


@dataclass(frozen=True, eq=False)
class Detector:
    """The `names` of one stack of frames, among the `members` of its entry.

    A member is a dataset, or the error that its broken link gives. `scales` is None unless
    the frames are a group's `signal`, and then has the dimension of each of its `axes`.
    """

    names: list[str]
    members: Mapping[str, Any]
    scales: Mapping[str, int] | None = None

    @property
    def turning(self) -> str | None:
        """The first of the signal's axes that is an angle."""
        motors = self.motors() if self.scales else []
        return next((n for n in self.scales or () if n in motors or _TILT.fullmatch(n)), None)

    @property
    def axes(self) -> tuple[str, ...]:
        """Rows come before columns, unless the signal's axes are called x and then y."""
        if not self.scales or self.turning is None:
            return PROJECTIONS
        added = 3 - self.frames.ndim
        called = {posixpath.basename(name).lower(): k for name, k in self.scales.items()}
        is_transposed = not added and called.get("x", 3) < called.get("y", -1)
        order = ["bins", "slices"] if is_transposed else ["slices", "bins"]
        order.insert(added + self.scales[self.turning], "views")
        return tuple(order)

    @property
    def frames(self) -> h5py.Dataset:
        return self.members[self.names[0]]

    @property
    def groups(self) -> list[str]:
        return [posixpath.dirname(name) for name in self.names]

    def called(self, *leaves: str) -> list[str]:
        """The members with one of these names, the nearest to the frames first."""
        return self._by_nearness(n for n in self.members if posixpath.basename(n) in leaves)

    def keys(self) -> list[str]:
        """The nearest `image_key` and its control, passing over those of other detectors."""
        for group in map(posixpath.dirname, self.called(*KEYS)):
            is_shared = posixpath.join(group, "data") not in self.members
            if group in self.groups or (is_shared and set(self.called("data")) & set(self.names)):
                return [name for name in self.called(*KEYS) if posixpath.dirname(name) == group]
        return []

    def motors(self) -> list[str]:
        """The members that may be angles, by their unit or by their own or their motor's name."""
        return self._by_nearness(
            name
            for name, member in self.members.items()
            if _MOTOR.search("/".join(name.split("/")[-2:]))
            or (isinstance(member, h5py.Dataset) and _ANGULAR.fullmatch(units(member)))
        )

    def _by_nearness(self, names: Iterable[str]) -> list[str]:
        def shared(name: str) -> int:
            paths = (posixpath.commonpath([posixpath.dirname(name), own]) for own in self.groups)
            return max(len(path.split("/")) if path else 0 for path in paths)

        return sorted(names, key=lambda name: -shared(name))


def find_detector(root: h5py.File, name: str | None, path: Path) -> Detector | None:
    """The one stack of frames at or under `name`; None if that is no NeXus scan."""
    wanted = (name or "").strip("/")
    target = follow(root, wanted)
    found: list[Detector] = []
    lost: dict[str, InputError] = {}
    for members in _entries(root, wanted):
        is_marked = not {*KEYS, ANGLES}.isdisjoint(map(posixpath.basename, members))
        detectors = [one for one in _detectors(root, members) if _is_within(one, wanted, target)]
        is_plotted = any(one.scales is not None for one in detectors)
        if not (is_marked or is_plotted or path.suffix.lower() in NEXUS_SUFFIXES):
            continue
        broken = {key: members[key] for key in _broken_frames(members) if _is_under(key, wanted)}
        # Counters are stored as frames of one row, and must not stand in for a lost camera.
        cameras = [
            one for one in detectors if one.frames.ndim == 3 and min(one.frames.shape[1:]) > 1
        ]
        detectors = cameras or ([] if broken else detectors)
        detectors = [one for one in detectors if one.keys()] or detectors
        detectors = [one for one in detectors if one.scales is not None] or detectors
        found += [one for one in detectors if _is_default(root, one)] or detectors
        if not detectors and (is_marked or len(members) == 1):  # One is an entry that is gone.
            lost |= broken
    if isinstance(target, h5py.Dataset):
        return next((one for one in found if one.keys() or one.called(ANGLES) or one.turning), None)
    names = [one.names[0] for one in found]
    entries = [name.partition("/")[0] for name in names]
    names = entries if len(set(entries)) == len(names) else names
    pick = f" Pick one of {listing(names)}, as in {path}:{names[0]}." if names else ""
    if lost:
        reasons = " ".join(map(str, list(lost.values())[:3]))
        raise InputError(reasons + pick.replace("Pick", "Or pick", 1))
    if len(found) > 1:
        raise InputError(f"{path} holds more than one scan.{pick}")
    return found[0] if found else None


def _entries(root: h5py.File, wanted: str) -> Iterator[dict[str, Any]]:
    """The members of each top-level group, or of its NXtomo subentry if it has one."""
    if any(name in root for name in (*KEYS, ANGLES)) or "signal" in root.attrs:
        yield dict(walk(root))
        return
    for top in [wanted.partition("/")[0]] if wanted else root:
        try:
            group = follow(root, top)
        except InputError as error:
            yield {top: error}
            continue
        if not isinstance(group, h5py.Group):
            continue
        parts = [name for name in group if _is_nxtomo(group.get(name))]
        parts = [
            name for name in parts if wanted in ("", top) or _is_under(wanted, f"{top}/{name}")
        ]
        for name in parts:
            yield dict(walk(group[name], f"{top}/{name}/"))
        if not parts:
            yield dict(walk(group, f"{top}/"))


def _is_nxtomo(node: Any) -> bool:
    definition = node.get("definition") if isinstance(node, h5py.Group) else None
    return isinstance(definition, h5py.Dataset) and text(definition[()]) == "nxtomo"


def _detectors(root: h5py.File, members: Mapping[str, Any]) -> list[Detector]:
    names: dict[h5py.Dataset, list[str]] = {}
    for name, member in members.items():
        if isinstance(member, h5py.Dataset) and member.ndim in (2, 3):
            names.setdefault(member, []).append(name)
    stacks = []
    for aliases in names.values():
        plots = [scales(root, name, members) for name in aliases if is_signal(root, name)]
        one = Detector(aliases, members, dict(ChainMap(*plots)) if plots else None)
        if one.frames.ndim == 3 or one.turning:  # With an axis of angles, it is a sinogram.
            stacks.append(one)
    # A mask or a stored flat beside the signal or the `data` of a group is not a second detector.
    main = [o for o in stacks if o.scales is not None or set(o.called("data")) & set(o.names)]
    groups = {group for one in main for group in one.groups}
    return [one for one in stacks if one in main or not groups & set(one.groups)]


def _is_default(root: h5py.File, detector: Detector) -> bool:
    """Whether it is in the group that its entry names as the one to show."""
    places = map(posixpath.split, detector.groups)
    return any(up and names_in(root[up].attrs.get("default", "")) == [own] for up, own in places)


def _is_within(detector: Detector, wanted: str, target: Any) -> bool:
    if isinstance(target, h5py.Dataset):
        return detector.frames == target
    return any(_is_under(name, wanted) for name in detector.names)


def _is_under(name: str, group: str) -> bool:
    return not group or f"{name}/".startswith(f"{group}/")


def _broken_frames(members: Mapping[str, Any]) -> list[str]:
    """The broken links that may have led to frames: those beside a key, if any are."""
    broken = [name for name, member in members.items() if isinstance(member, InputError)]
    stacks = [name for name in broken if posixpath.basename(name) == "data" or "/" not in name]
    keyed = [name for name in stacks if name.removesuffix("data") + KEYS[0] in members]
    return keyed or stacks
