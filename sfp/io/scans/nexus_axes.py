"""What a NeXus file says of its frames' axes: which one turns, and which the camera flipped."""

import posixpath
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sfp.io.scans.fields import in_degrees, read_number, text

# A half turn about x, y or z reverses these of the detector's axes. NeXus has y upwards and z along
# the beam. The ESRF's NXtomo before version 2 had z upwards and x along the beam (see tomoscan).
_REVERSED = ({"slices"}, {"bins"}, {"slices", "bins"})
_REVERSED_AT_ESRF = ({"slices", "bins"}, {"slices"}, {"bins"})


def names_in(attribute: Any) -> list[str]:
    """The names in an array of strings, or in one string with colons or commas."""
    parts = (p.decode("latin-1") if isinstance(p, bytes) else str(p) for p in np.ravel(attribute))
    return [name.strip(" []'\"") for name in re.split("[:,]", ":".join(parts))]


def is_signal(root: h5py.File, name: str) -> bool:
    """Its group names it as `signal`, or in the old style it has `signal=1` itself."""
    group, leaf = posixpath.split(name)
    stated = root[group or "/"].attrs.get("signal")
    if stated is not None:
        return names_in(stated) == [leaf]
    return text(root[name].attrs.get("signal", "")) == "1"


def scales(root: h5py.File, signal: str, members: Mapping[str, Any]) -> dict[str, int]:
    """The names of the lists that run along a signal, with the dimension of each."""
    folder = posixpath.dirname(signal)
    group = root[folder or "/"].attrs
    listed = names_in(group.get("axes", root[signal].attrs.get("axes", ".")))
    found = {posixpath.join(folder, leaf): k for k, leaf in enumerate(listed) if leaf != "."}
    for name, member in members.items():
        if posixpath.dirname(name) != folder or not isinstance(member, h5py.Dataset):
            continue
        if (index := text(group.get(f"{posixpath.basename(name)}_indices", ""))).isdecimal():
            found[name] = int(index)
        elif name not in found and text(member.attrs.get("axis", "")).isdecimal():
            # Writers number the oldest style from either end, so go by the list's length.
            sides = members[signal].shape
            found[name] = sides.index(member.size) if member.size in sides else len(sides)
    return {name: k for name, k in found.items() if k < members[signal].ndim}


def flips(root: h5py.File, groups: Sequence[str], path: Path) -> set[str]:
    """Which of "slices" and "bins" run backwards, as the detector's group declares."""
    for group in groups:
        chain = root.get(posixpath.join(group, "transformations"))
        if isinstance(chain, h5py.Group) and (turned := _half_turns(chain, path)):
            return turned
        sides = {"bins": "x_flipped", "slices": "y_flipped"}
        marks = {axis: root.get(posixpath.join(group, name)) for axis, name in sides.items()}
        if held := {axis: mark for axis, mark in marks.items() if isinstance(mark, h5py.Dataset)}:
            return {a for a, mark in held.items() if text(mark[()]) in ("true", "1", "1.0")}
    return set()


def _half_turns(chain: h5py.Group, path: Path) -> set[str]:
    entry = chain.parent.parent.parent.attrs
    system, version = (text(entry.get(key, "")) for key in ("NeXus_Coordinate_System", "version"))
    table = (
        _REVERSED_AT_ESRF if system == "esrf" or (not system and version[:2] == "1.") else _REVERSED
    )
    reversed_axes: set[str] = set()
    for name in chain:
        step = chain.get(name)
        if step is None or text(step.attrs.get("transformation_type", "")) != "rotation":
            continue
        about = np.flatnonzero(np.round(np.ravel(step.attrs.get("vector", 0)).astype(float), 3))
        value, unit = read_number(step.file, step.name, path)
        if about.size == 1 and value and abs(in_degrees(value, unit, path) % 360 - 180) < 0.1:
            reversed_axes ^= table[about[0]]
    return reversed_axes
