"""BART's pair of files: dimensions in NAME.hdr, and complex floats by columns in NAME.cfl."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.mri.scan import KSpaceScan
from sfp.io.atomic import PathLike
from sfp.io.kspace.slices import Picked, along_readout, chosen, not_cartesian, refuse_spokes
from sfp.io.limits import check_shape, describe_shape
from sfp.io.source import existing_file, reading
from sfp.io.text import read_text

_COILS, _SETS, _DIMENSIONS = 3, 4, 16
_NAMES = {5: "echo", 10: "time", 13: "slice", 14: "average"}
_AVERAGES = 14
_VALUE = np.dtype("<c8")


def pair(spec: PathLike) -> tuple[Path, Path] | None:
    """The .cfl and the .hdr, if `spec` names either or, as BART has it, their stem."""
    path = Path(spec)
    if path.suffix.lower() in (".cfl", ".hdr"):
        case = str.upper if path.suffix.isupper() else str.lower
        return path.with_suffix(case(".cfl")), path.with_suffix(case(".hdr"))
    if not os.path.isfile(path) and os.path.isfile(f"{path}.cfl"):  # noqa: PTH113
        return Path(f"{path}.cfl"), Path(f"{path}.hdr")
    return None


def read_scan(files: tuple[Path, Path], slices: Any) -> Picked:
    spec = files[0]
    values, command = _mapped(*files)
    _refuse_trajectories(values, command, spec)
    if values.shape[_SETS] > 1:
        raise InputError(
            f"{spec} has {values.shape[_SETS]} sets of maps in dimension 4, so it is not k-space. "
            "Give it as the coil maps."
        )
    axis, is_frequency = _slice_axis(values, spec)
    if values.shape[_AVERAGES] > 1:
        counts = np.count_nonzero(values, _AVERAGES, keepdims=True).astype("f4")
        values = values.sum(_AVERAGES, keepdims=True) / np.maximum(counts, 1)
    outer = [k for k in range(_DIMENSIONS - 1, _SETS, -1) if values.shape[k] > 1]
    places = list(np.ndindex(*(values.shape[k] for k in outer), values.shape[axis]))
    indices = chosen(slices, len(places))
    planes = _planes(values, axis)[..., 0, :, :, :]
    volumes = planes.reshape([values.shape[k] for k in outer] + list(planes.shape[-4:]))
    check_shape((len(indices), *planes.shape[-3:]), _VALUE, spec)
    kspace = np.empty((len(indices), *planes.shape[-3:]), np.complex64)
    for volume in dict.fromkeys(places[index][:-1] for index in indices):
        targets = [n for n, index in enumerate(indices) if places[index][:-1] == volume]
        positions = [places[indices[n]][-1] for n in targets]
        for coil in range(kspace.shape[1]):
            lines = volumes[volume][:, coil]
            kspace[targets, coil] = (along_readout(lines, 0) if is_frequency else lines)[positions]
    names = [_NAMES.get(k, f"dimension {k}") for k in outer]
    names += ["xyz"[axis]] * (values.shape[axis] > 1)
    labels = [dict(zip(names, places[index], strict=False)) for index in indices]
    scan = KSpaceScan(kspace, labels, is_standard=True)
    refuse_spokes(kspace[scan.strongest()], spec)
    return Picked(scan, indices, len(places), axis, planes.shape[:-3])


def read_planes(files: tuple[Path, Path], like: Picked) -> tuple[Array, bool]:
    """Maps or a mask, as (slices, sets, coils, rows, columns), and whether just those picked.

    As in BART, one value along a dimension serves for all of k-space's, such as its echoes.
    """
    values, _ = _mapped(*files)
    check_shape(values.shape, _VALUE, files[0])
    flat, axis = [k for k in (2, 0, 1) if values.shape[k] == 1], like.axis
    planes = _planes(values, flat[0] if flat and axis not in flat else axis)
    own = planes.shape[:-4]
    if like.grid and math.prod(own) > 1 and np.all(np.equal(own, 1) | np.equal(own, like.grid)):
        shared = np.broadcast_to(planes, (*like.grid, *planes.shape[-4:]))
        return np.array(shared[np.unravel_index(like.indices, like.grid)]), True
    return np.array(planes).reshape(-1, *planes.shape[-4:]), False


def _planes(values: Array, axis: int) -> Array:
    """A view whose last axes are slices along `axis`, sets, coils, rows and columns."""
    inner = [axis, _SETS, _COILS, *(k for k in range(3) if k != axis)]
    return values.transpose(*range(_DIMENSIONS - 1, _SETS, -1), *inner)


def _mapped(data: Path, header: Path) -> tuple[Array, list[str]]:
    """The array with all its dimensions, and the words of the command that wrote it."""
    if data.exists() and not header.exists():
        raise InputError(f"{header} is missing. It gives the dimensions of {data}; copy both.")
    sections: dict[str, list[str]] = {}
    words = sections.setdefault("", [])
    for line in map(str.strip, read_text(header).splitlines()):
        if line.startswith("#"):
            words = sections.setdefault(line.strip("# \t").lower(), [])
        else:
            words += line.split()
    if "multidimensions" in sections:
        raise InputError(f"{header} lists several arrays. Save k-space in a pair of its own.")
    sides = sections.get("dimensions") or next(filter(None, sections.values()), [])
    if not sides or not all(side.isdecimal() and len(side) < 19 and int(side) for side in sides):
        raise InputError(
            f"{header} is not a BART header, which has the line '# Dimensions' and then whole "
            "numbers above 0, parted by spaces. Write it again."
        )
    shape = [int(side) for side in sides] + [1] * _DIMENSIONS
    needed, size = math.prod(shape) * _VALUE.itemsize, existing_file(data).stat().st_size
    if size != needed:
        raise InputError(
            f"{data} has {size:,} bytes, but the {describe_shape(shape[: len(sides)])} complex "
            f"floats of {header} take {needed:,}. Copy both files again."
        )
    with reading(data, "BART file") as file:
        values = np.memmap(file, _VALUE, "r").reshape(shape[:_DIMENSIONS], order="F")
    return values, sections.get("command", [])


def _refuse_trajectories(values: Array, command: list[str], source: object) -> None:
    tool, *words = [word for word in command if Path(word).name != "bart"] or [""]
    flags = "".join(word[1:] for word in words if word[:1] == "-" and word[1:].isalpha())
    if tool == "traj" or (values.shape[0] == 3 and not values.imag.any()):
        raise not_cartesian(source, "it is a trajectory, with three coordinates for each sample")
    if (tool == "phantom" and "t" in flags) or (tool == "nufft" and not set(flags) & set("ai")):
        raise not_cartesian(source, f"BART's {tool} sampled it along a trajectory")


def _slice_axis(values: Array, source: object) -> tuple[int, bool]:
    """Which of the three spatial axes the slices lie along, and whether it is still k-space."""
    flat = [axis for axis in (2, 0, 1) if values.shape[axis] == 1]
    if flat == [2, 0]:  # BART keeps dimension 0 for a trajectory's three coordinates.
        raise not_cartesian(source, "its samples all lie along dimension 1")
    if len(flat) > 1:
        raise InputError(
            f"{source} is {describe_shape(values.shape[:4])}, which has no plane of k-space in "
            "its first three dimensions. Reshape it to readout × lines × 1 × coils."
        )
    if flat:
        return flat[0], False
    first = values.reshape((*values.shape[:_SETS], -1), order="F")[..., 0]
    power = np.zeros(first.shape[:3])
    for coil in np.moveaxis(first, _COILS, 0):
        power += np.nan_to_num(abs(coil)).astype(float) ** 2
    peaked = [_is_peaked(np.moveaxis(power, axis, 0).sum(axis=(1, 2))) for axis in range(3)]
    if all(peaked):
        return 0, True
    if peaked == [False, True, True] or (peaked == [True, True, False] and first.shape[3] > 1):
        return peaked.index(False), False
    refuse_spokes(np.sqrt(power.sum(axis=2))[None], source)  # Dimension 2 may have their coils.
    raise InputError(
        f"{source} is {describe_shape(first.shape)}, but its first three dimensions are not "
        "centred 3-D k-space. Put coils in dimension 3 and slices in dimension 13, counting from "
        "0, for example with BART's transpose."
    )


def _is_peaked(power: Array) -> bool:
    """Whether the middle stands out, as frequency 0 does."""
    is_middle = abs(np.arange(len(power)) - len(power) // 2) <= len(power) // 16
    return bool(power[is_middle].max() > 3 * np.quantile(power[~is_middle], 0.8))
