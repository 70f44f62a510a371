"""Choosing the reader for a scan, and finding the scan among a file's variables."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import InputError, numeric
from sfp.io import tiff
from sfp.io.arrays.matlab import read_mat, read_variables
from sfp.io.arrays.numpy_files import npz_names, read_npz
from sfp.io.atomic import PathLike
from sfp.io.scans.contents import PROJECTIONS, Contents
from sfp.io.scans.exchange import exchange_group, read_dataset, read_exchange
from sfp.io.scans.fields import container
from sfp.io.scans.helsinki import is_helsinki, read_helsinki
from sfp.io.scans.nexus import read_nexus
from sfp.io.scans.scanners.makers import MAKERS, header_in, read_scanner
from sfp.io.scans.series import is_series, list_series
from sfp.io.scans.tilt_series import read_tilt_series
from sfp.io.source import choose, existing_file, split_spec
from sfp.io.stacks import hdf5, mrc, npy
from sfp.io.stacks.base import LoadedStore

_SINOGRAM_NAMES = ("sinogram", "sino", "projections")
_ANGLE_NAMES = ("angles", "theta", "angles_deg")


def read_contents(
    spec: PathLike, skip: Collection[Path] = (), overruled: Collection[str] = (), kind: str = "data"
) -> Contents:
    """Open FILE, FILE:NAME, a folder or a pattern. Files in `skip` are left out of a folder.

    `overruled` names those of "flats", "darks", "angles" and "center_row" that are not wanted.
    `kind` says which frames are wanted of a file that marks each as "data", "flats" or "darks".
    """
    path, name = (Path(spec), None) if Path(spec).is_dir() else split_spec(spec)
    if tree := container(path):
        if (group := exchange_group(path, name)) is not None:
            return read_exchange(path, group, overruled)
        scan = read_nexus(path, name, overruled, kind) if tree is hdf5 else None
        return scan or read_dataset(path, name)
    if kind == "data" and path.is_dir() and (header := header_in(path)):
        return read_scanner(header, overruled)
    if is_series(path):
        return _from_tiff(list_series(path, skip), name)
    suffix = existing_file(path).suffix.lower()
    if suffix == ".mat":
        variables = read_variables(path)
        if name and name not in variables:
            variables[name] = read_mat(path, name)
        return _from_variables(variables, name, path)
    if suffix == ".npz":
        return _from_variables(_readable_arrays(path, name), name, path)
    if suffix in tiff.SUFFIXES:
        return _from_tiff([path], name)
    if suffix not in (".npy", *mrc.SUFFIXES, *(MAKERS if kind == "data" else ())):
        raise InputError(
            f"Cannot tell the format of {path}. A scan is .h5, .nxs, .nx, .zarr, .mat, .npy, .npz, "
            ".mrc, .st, .ali, .tif, a folder of TIFF files, or a scanner's .xtekct, .log or .pca."
        )
    if name is not None:
        raise InputError(f"{path} holds a single array. Leave out :{name}.")
    if suffix in MAKERS:
        return read_scanner(path, overruled)
    if suffix in mrc.SUFFIXES:
        return read_tilt_series(path, overruled)
    return Contents(npy.open_store(path), [path])


def _from_tiff(files: list[Path], name: str | None) -> Contents:
    store, steps = tiff.open_store(files, name)
    return Contents(store, files, PROJECTIONS if len(files) > 1 else None, steps=steps)


def _readable_arrays(path: Path, name: str | None) -> dict[str, Any]:
    """Notes that were pickled beside the scan are passed over."""
    arrays, errors = {}, {}
    for key in npz_names(path):
        try:
            arrays[key] = read_npz(path, key)
        except InputError as error:
            errors[key] = error
    for key, refusal in errors.items():
        wanted = key == name or key.lower() in (*_SINOGRAM_NAMES, *_ANGLE_NAMES)
        if wanted or refusal.__cause__ or not any(map(_could_be_scan, arrays.values())):
            raise refusal
    return arrays


def _from_variables(variables: Mapping[str, Any], name: str | None, path: Path) -> Contents:
    scans = [key for key, value in variables.items() if _could_be_scan(value)]
    if name is None:
        usual = [key for key in scans if key.lower() in _SINOGRAM_NAMES]
        name = choose(usual or scans, None, path, "2-D or 3-D array")
    value = variables[choose(variables, name, path, "array")]
    if is_helsinki(value):
        return read_helsinki(value, path)
    lists = (key for key, item in variables.items() if isinstance(item, np.ndarray))
    stored = next((key for key in lists if key.lower() in _ANGLE_NAMES), None)
    angles = numeric(variables[stored], f"{path}:{stored}").ravel() if stored else None
    return Contents(LoadedStore.of(value, f"{path}:{name}"), [path], angles=angles)


def _could_be_scan(value: Any) -> bool:
    return is_helsinki(value) or (isinstance(value, np.ndarray) and value.squeeze().ndim > 1)
