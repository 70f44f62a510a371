"""View angles, from START:STOP:COUNT, a file or an array."""

import math
import os
import re
import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, numeric
from sfp.io.atomic import PathLike
from sfp.io.scans.fields import container, read_degrees
from sfp.io.scans.mdoc import is_mdoc, read_mdoc
from sfp.io.source import choose, is_zarr, split_spec
from sfp.io.stacks.base import Store
from sfp.io.stacks.zarr_store import header_of
from sfp.io.text import read_bytes

MAX_VIEWS = 10_000_000
_USUAL_NAMES = ("theta", "rotation_angle", "angles", "angles_deg")
_TITLE = re.compile("angle|theta|θ|deg|rot|phi|omega", re.I)


def angle_file(angles: PathLike | ArrayLike | None) -> Path | None:
    """The file that `angles` names, if it names one. A Zarr folder is known by its header."""
    if isinstance(angles, str | os.PathLike) and (file := split_spec(angles)[0]).exists():
        return header_of(file) if is_zarr(file) else file
    return None


def read_angles(angles: PathLike | ArrayLike, frames: Store | None = None) -> Array:
    """In degrees. HDF5 and Zarr give NaN for those that were never written.

    The scan's `frames` show whether they were sorted after an .mdoc file was written.
    """
    if not isinstance(angles, str | os.PathLike):
        values = numeric(angles, "angles")
    elif is_mdoc(Path(angles)):
        values = read_mdoc(Path(angles)).angles_of(frames)
    elif angle_file(angles) or ":" not in str(angles):
        values = _from_file(angles)
    else:
        values = _from_range(str(angles))
    if np.iscomplexobj(values) or values.squeeze().ndim != 1:
        raise InputError("The angles must be one list of two or more real numbers.")
    return values.astype(float).ravel()


def check_first_angle(
    angles: PathLike | ArrayLike | None, found: int, fits: Collection[int]
) -> None:
    """Refuse a blank or worded first cell if it may be a lost angle, since one more `fits`."""
    from sfp.io.tables.reader import read_table
    from sfp.io.tables.table import Layout

    if found + 1 not in fits or not isinstance(angles, str | os.PathLike) or not angle_file(angles):
        return
    if container(path := split_spec(angles)[0]) or is_mdoc(path):
        return
    with warnings.catch_warnings(action="ignore"):  # They were given when it was first read.
        table = read_table(angles, Layout(vector=True))
    if not table.row_numbers or re.search(b"[#%]", read_bytes(path)[:4]):  # A comment is no cell.
        return
    words = " ".join([*table.notes, *(table.column_names or ()), *(table.row_names or ())])
    is_row = len(table.row_numbers) == 1
    is_late = table.row_names or "starts in column" in words if is_row else table.row_numbers[0] > 1
    if is_late and not _TITLE.search(words):
        raise InputError(
            f"{angles} has {found} angles after a first cell that is blank or text, and the scan "
            f"would suit {found + 1}. If that cell is an angle, fill it in. If not, remove it."
        )


def half_turn(views: int, source: object) -> Array:
    """Even steps from 0° to 180°. As a rule, 181 or 1501 views end on 180°, and 180 before it."""
    degrees = np.linspace(0, 180, views, endpoint=bool(views % 2))
    warnings.warn(
        f"{source} has no angles, so its {views} views are taken to run evenly from 0° to "
        f"{degrees[-1]:.6g}°. If they do not, give --angles.",
        stacklevel=2,
    )
    return degrees


def _from_file(spec: PathLike) -> Array:
    from sfp.io.tables.reader import read_vector

    path, name = split_spec(spec)
    if container(path):
        return _from_tree(path, name)
    if not angle_file(spec):
        raise InputError(
            f"--angles {spec} is neither an existing file nor START:STOP:COUNT, such as 0:180:360."
        )
    return numeric(read_vector(spec), str(spec))


def _from_tree(path: Path, name: str | None) -> Array:
    """The named list, or else the only one with a usual name, or the only one of all."""
    tree = container(path)
    with tree.opened(path) as root:
        if name is None or tree.find(root, name) is None:
            arrays = tree.arrays(root).items()
            lists = [key for key, array in arrays if array.ndim == 1 and array.size > 1]
            usual = [key for key in lists if key.rpartition("/")[2].lower() in _USUAL_NAMES]
            name = choose(usual or lists, name, path, "list")
        return read_degrees(root, name, path)


def _from_range(text: str) -> Array:
    try:
        start, stop, count = (float(part) for part in text.replace("−", "-").split(":"))
    except ValueError:
        start = stop = count = math.nan
    if not math.isfinite(start + stop) or start == stop or count % 1 or not 2 <= count <= MAX_VIEWS:
        raise InputError(
            f"--angles {text} is neither an existing file nor START:STOP:COUNT. START and STOP "
            "are different angles in degrees, and COUNT is the number of views, as in 0:180:360."
        )
    return np.linspace(start, stop, int(count), endpoint=False)
