"""What a deconvolution reads and writes: a picture or a stack of slices, and its PSF."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.io import tiff
from sfp.io.arrays.numpy_files import npy_header, read_npy, read_npz
from sfp.io.atomic import PathLike
from sfp.io.images.reader import read_image
from sfp.io.limits import check_shape
from sfp.io.source import existing_file, format_suffix, library_errors, split_spec
from sfp.io.stacks import hdf5, mrc
from sfp.io.stacks.base import Store
from sfp.io.stacks.lengths import NO_STEPS, Steps, Voxel
from sfp.io.stacks.output import Output
from sfp.io.tables.reader import dense, read_matrix

_MOST_CHANNELS = 4
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".ppm", ".pgm", ".pbm")
STACK_SUFFIXES = (*tiff.SUFFIXES, *mrc.SUFFIXES, ".npy")


@dataclass(frozen=True, eq=False)
class Stack:
    """Voxels of (slices, rows, columns). `voxel` stands in for `steps` in an unknown unit.

    An MRC file of one section has (rows, columns).
    """

    pixels: Array
    steps: Steps = NO_STEPS
    voxel: Voxel | None = None
    is_ome: bool = False


def read_stack(spec: PathLike, *, is_expected: bool = False) -> Stack | None:
    """The stack in a TIFF, MRC or .npy file, or None if the file holds a picture.

    tifffile saves three or four slices as the colours of one, so that is a stack if `is_expected`.
    """
    path, name = split_spec(spec)
    suffix = format_suffix(existing_file(path))
    if suffix in tiff.SUFFIXES and tiff.is_tiff(path):  # It may be another format under this name.
        frames = tiff.choose_frames(path, name)
        first, series = frames.pages[0], frames.series
        if len(frames.pages) == 1 and not (first.layers or (is_expected and first.may_be_layers)):
            return None
        pixels = _whole(tiff.store_of(frames.pages), path)
        return Stack(pixels, frames.steps, series.voxel, series.is_ome)
    if name is None and suffix in mrc.SUFFIXES:
        header = mrc.read_header(path)
        if header.tilts is not None:
            raise InputError(f"{path} is a tilt series. Reconstruct it first, with sfp ct.")
        pixels = _whole(header.store, path)
        return Stack(pixels if len(pixels) > 1 else pixels[0], header.steps)
    if name is None and suffix == ".npy":
        shape = npy_header(path).shape
        if len(shape) == 3 and shape[-1] > _MOST_CHANNELS:
            return Stack(read_npy(path))
    return None


def _whole(store: Store, path: Path) -> Array:
    check_shape(store.shape, np.float32, path)
    with library_errors(path, "stack"):
        values = store.read([slice(0, side) for side in store.shape])
        return np.array(values, values.dtype.newbyteorder("="))


def check_stack_output(path: PathLike) -> None:
    if Path(path).suffix.lower() not in STACK_SUFFIXES:
        raise InputError(f"{path} cannot hold a stack. End its name in .tif, .mrc or .npy.")


def write_stack(path: PathLike, voxels: Array, like: Stack) -> None:
    """In single precision: a sharpened point is far brighter than the input's type may allow."""
    check_stack_output(path)
    voxel = Voxel.of(like.steps) or like.voxel or Voxel()
    Output(Path(path), like.is_ome).write(voxels.astype(np.float32), voxel, {})


def read_psf(spec: PathLike, of: Stack | None = None) -> Array:
    """From an image, a stack, or any file of a matrix. FILE:NAME picks a part of it."""
    path, name = split_spec(spec)
    file, suffix = existing_file(path), format_suffix(path)
    if (stack := read_stack(spec, is_expected=of is not None)) is not None:
        if of is not None:
            _compare_voxels(stack.steps, of.steps)
        return stack.pixels
    if suffix in (*_PICTURES, *tiff.SUFFIXES):
        return read_image(spec)
    if suffix in (*hdf5.SUFFIXES, *hdf5.NEXUS_SUFFIXES):
        store = hdf5.open_store(file, name)
        if store.gaps is not None:
            raise InputError(f"Part of {store.source} was never written. Save the PSF again.")
        return _whole(store, file)
    array = _stored_array(file, name)
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf":
        return array
    return dense(read_matrix(spec), str(spec))


def _stored_array(file: Path, name: str | None) -> Any:
    """What a binary file holds, which may have three axes."""
    suffix = file.suffix.lower()
    if suffix == ".mat":
        from sfp.io.arrays.matlab import read_mat

        with file.open("rb") as stream:
            return read_mat(file, name) if stream.read(6) == b"MATLAB" else None
    return (
        read_npy(file) if suffix == ".npy" else read_npz(file, name) if suffix == ".npz" else None
    )


def _compare_voxels(psf: Steps, stack: Steps) -> None:
    for axis, ours, theirs in zip(("slices", "rows", "columns"), psf, stack, strict=True):
        if ours and theirs and not math.isclose(ours.to(theirs.unit), theirs.value, rel_tol=0.05):
            warnings.warn(
                f"The PSF's {axis} are {ours.value:.4g} {ours.unit} apart, and the stack's "
                f"{theirs.value:.4g} {theirs.unit}. The PSF was used voxel for voxel, so resample "
                "it to the stack's voxels.",
                stacklevel=3,
            )
            return
