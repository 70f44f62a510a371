"""K-space, coil maps and sampling masks, from whichever format a file has."""

from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.mri.scan import KSpaceScan
from sfp.io.arrays.numpy_files import read_npy, read_npz
from sfp.io.atomic import PathLike
from sfp.io.images.reader import read_mask
from sfp.io.kspace import bart
from sfp.io.kspace.slices import Picked, picked_from
from sfp.io.source import existing_file, format_suffix, split_spec

_ARRAYS = (".npy", ".npz", ".mat")
_HDF5 = (".h5", ".hdf5", ".hdf", ".mrd", ".ismrmrd")


def read_kspace(
    path: PathLike,
    *,
    slices: Any = None,
    mask: PathLike | None = None,
    coils: PathLike | None = None,
) -> KSpaceScan:
    """Read Cartesian k-space for `sfp.imaging.mri`.

    The result's `kspace` is (slices, coils, rows, columns), and its `labels` say which slice,
    contrast or repetition each is.

    Args:
        path: BART's .cfl, fastMRI's or ISMRMRD's .h5 or .mrd, or .npy, .npz or .mat. FILE:NAME
            picks one of several arrays or groups.
        slices: an index, a `slice` or a list of those; all by default.
        mask, coils: files with the sampling mask and the coil maps, for all slices or for each.
    """
    picked = _read(path, slices)
    scan, among = picked.scan, (picked.indices, picked.total)
    if mask is not None:
        marks, is_picked = _read_marks(mask, picked)
        scan = scan.given(marks, None, *(() if is_picked else among))
    if coils is not None:
        files = bart.pair(coils)
        maps, is_picked = bart.read_planes(files, picked) if files else (_read_array(coils), False)
        scan = scan.given(None, maps, *(() if is_picked else among))
    return scan


def files_of(spec: PathLike) -> tuple[Path, ...]:
    """The one or two files that a name stands for."""
    return bart.pair(spec) or (split_spec(spec)[0],)


def _read(spec: PathLike, slices: Any) -> Picked:
    if files := bart.pair(spec):
        return bart.read_scan(files, slices)
    path, name = split_spec(spec)
    if format_suffix(path) not in _HDF5:
        return picked_from(KSpaceScan.of(_read_array(spec)), slices, spec)
    from sfp.io.kspace import fastmri, ismrmrd
    from sfp.io.stacks.hdf5 import opened

    with opened(path) as root:
        group = ismrmrd.find_group(root, name, path)
        if group is not None:
            return ismrmrd.read_scan(group, slices, path)
        return fastmri.read_scan(root, name, slices, path)


def _read_marks(spec: PathLike, like: Picked) -> tuple[Array, bool]:
    if files := bart.pair(spec):
        planes, is_picked = bart.read_planes(files, like)
        marks = (planes != 0).all(axis=(1, 2))
        return marks[0] if len(marks) == 1 else marks, is_picked
    is_array = format_suffix(split_spec(spec)[0]) in _ARRAYS + _HDF5
    return _read_array(spec) if is_array else read_mask(spec), False


def _read_array(spec: PathLike) -> Array:
    """The array in FILE, or the one that FILE:NAME picks."""
    path, name = split_spec(spec)
    suffix = format_suffix(existing_file(path))
    if suffix in _HDF5:
        from sfp.io.kspace.fastmri import read_dataset

        return read_dataset(path, name)
    if suffix not in _ARRAYS:
        raise InputError(
            f"{path} is not a .cfl, .h5, .mrd, .npy, .npz or .mat file. Save the array as one, or "
            "convert a scanner's raw file to ISMRMRD."
        )
    if suffix == ".mat":
        from sfp.io.arrays.matlab import read_mat

        array = read_mat(path, name)
    else:
        array = read_npy(path) if suffix == ".npy" else read_npz(path, name)
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
        raise InputError(f"{spec} is not a dense array of numbers. Pick one with FILE:NAME.")
    return array
