"""The small arrays and attributes beside the frames, in HDF5 or Zarr: angles, lengths and names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.io.source import is_zarr
from sfp.io.stacks import hdf5, zarr_store
from sfp.io.stacks.base import AXES
from sfp.io.stacks.lengths import Length

# The other axis is named after its angles: theta, theta_white, theta_dark or the like.
_DETECTOR_AXES = {"y": "slices", "z": "slices", "x": "bins"}
_DEGREES_PER_UNIT = {"": 1.0, "deg": 1.0, "°": 1.0, "rad": 180 / np.pi, "mra": 0.18 / np.pi}


def container(path: Path) -> Any:
    """The module that reads this tree of arrays, if it is one."""
    if is_zarr(path) or (path.is_dir() and path.suffix.lower() == ".zarr"):
        return zarr_store
    is_hdf5 = path.suffix.lower() in (*hdf5.SUFFIXES, *hdf5.NEXUS_SUFFIXES)
    return hdf5 if is_hdf5 and path.is_file() else None


def text(attribute: Any) -> str:
    """An attribute written as text, bytes or an array of either, in lower case."""
    parts = [
        part.decode(errors="surrogateescape") if isinstance(part, bytes) else str(part)
        for part in np.ravel(attribute)
    ]
    joined = ":".join(parts).replace("\udcb5", "µ").replace("\udcb0", "°")  # From Latin-1.
    return joined.lower().replace(" ", "")


def units(array: Any) -> str:
    return text(array.attrs.get("units", array.attrs.get("unit", "")))


def named_axes(array: Any) -> tuple[str, ...] | None:
    """The order that an attribute such as "theta:y:x" gives."""
    listed = array.attrs.get("axes", array.attrs.get("_ARRAY_DIMENSIONS"))
    if listed is None:
        listed = getattr(getattr(array, "metadata", None), "dimension_names", None) or ""
    names = re.split("[:,]", text(listed))
    named = [name if name in AXES else _DETECTOR_AXES.get(name, "views") for name in names]
    if "axes" not in array.attrs and not any(map(re.compile("theta|angle|view").search, names)):
        return None  # Zarr's tools call the axes of any picture y and x.
    axes = (*(axis for axis in AXES if axis not in named), *named)
    return axes if len(named) == array.ndim and len(axes) == 3 else None


def read_degrees(root: Any, name: str, path: Path) -> Array:
    """Angles in the unit that their attribute names. Those that were never written are NaN."""
    tree, source = container(path), f"{path}:{name}"
    array = tree.find(root, name)
    if array.dtype.kind not in "iuf" or sum(side > 1 for side in array.shape) > 1:
        raise InputError(f"{source} is not a list of angles. Name another with --angles FILE:PATH.")
    values = tree.read_whole(root, name, path).ravel()
    if values.size and np.isnan(values).all():
        raise InputError(f"Angles in {source} were never written. Give them with --angles.")
    return in_degrees(values, units(array), source)


def in_degrees(values: Any, unit: str, source: object) -> Any:
    if unit[:3] not in _DEGREES_PER_UNIT:
        raise InputError(f"The angles in {source} are in {unit!r}. Use degrees or radians.")
    return values * _DEGREES_PER_UNIT[unit[:3]]


def read_number(root: Any, name: str, path: Path) -> tuple[float | None, str]:
    """A setting, stored once or for every frame, and its unit. A scan can do without it."""
    tree = container(path)
    try:
        array = tree.find(root, name)
        if array is None:
            return None, ""
        if array.dtype.kind not in "iuf" and array.size == 1:  # Such as a lens's "10x".
            return float(text(array[()]).removesuffix("x")), units(array)
        values = np.unique(tree.read_whole(root, name, path))
    except (TypeError, ValueError):
        return None, ""
    return (float(values[0]), units(array)) if values.size == 1 else (None, "")


def first_length(root: Any, names: Iterable[str], path: Path) -> Length | None:
    return next(filter(None, (Length.of(*read_number(root, name, path)) for name in names)), None)
