"""Choosing an output format by its extension, and putting a finished volume in place."""

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sfp.base import Array, InputError
from sfp.io import tiff
from sfp.io.atomic import atomic_path
from sfp.io.stacks import hdf5, mrc, npy, png, zarr_array
from sfp.io.stacks.base import Canvas, Layout
from sfp.io.stacks.lengths import Voxel

# A PNG's grey scale is known only at the end, so it is drafted as .npy.
_DRAFTS: dict[str, Any] = {
    **dict.fromkeys(tiff.SUFFIXES, tiff),
    **dict.fromkeys(hdf5.SUFFIXES, hdf5),
    **dict.fromkeys(mrc.SUFFIXES, mrc),
    ".zarr": zarr_array,
    ".npy": npy,
    ".png": npy,
}


@dataclass(frozen=True)
class Output:
    """A volume that is drafted elsewhere, and appears at `path` only when it is whole.

    A TIFF is an OME-TIFF if its name says so, or if it `is_ome`.
    """

    path: Path
    is_ome: bool = False

    def __post_init__(self) -> None:
        if self.suffix not in _DRAFTS:
            raise InputError(
                f"Cannot tell the format of {self.path}. End its name in .tif, .h5, .zarr, .mrc, "
                ".npy or .png."
            )
        if self.suffix == ".zarr":
            zarr_array.library()
            if self.path.is_dir() and self._is_empty():
                return
            kinds = (zarr_array.is_array, zarr_array.is_own_group)
            if self.path.exists() and not any(is_kind(self.path) for is_kind in kinds):
                raise InputError(
                    f"{self.path} exists and is not a Zarr array. Choose another name."
                )
        elif self.path.is_dir():
            raise InputError(f"{self.path} is a folder. Give the name of a file.")

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    def create(self, draft: Path, layout: Layout) -> None:
        if self.suffix == ".png":
            png.check_size(layout)
        if self.path.name.lower().endswith(".ome.zarr"):
            zarr_array.create_group(draft, layout)
        elif tiff.is_ome_name(self.path) or (self.is_ome and self.suffix in tiff.SUFFIXES):
            tiff.create_ome(draft, layout)
        else:
            _DRAFTS[self.suffix].create(draft, layout)

    def open(self, draft: Path, layout: Layout) -> Canvas:
        return _DRAFTS[self.suffix].open_canvas(draft, layout)

    def publish(self, draft: Path, layout: Layout) -> None:
        target = self.path.resolve()
        self._complete(draft, layout)
        if self.suffix == ".png":
            with atomic_path(target) as temporary:
                png.convert(self.open(draft, layout), layout, temporary)
        elif target.is_dir():
            _replace_folder(draft, target)
        else:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)

    def write(self, volume: Array, voxel: Voxel, notes: Mapping[str, Any]) -> None:
        """Save a volume that is in memory, in one of the formats that are a single file."""
        layout = Layout(volume.shape, volume.dtype.newbyteorder("<"), 1.0, notes, voxel)
        with atomic_path(self.path) as draft:
            self.create(draft, layout)
            canvas = self.open(draft, layout)
            for position, image in enumerate(volume.reshape(-1, *volume.shape[-2:])):
                canvas.write(position, image)
            self._complete(draft, layout)

    def _complete(self, draft: Path, layout: Layout) -> None:
        if self.suffix in mrc.SUFFIXES:
            mrc.record_statistics(draft, layout)

    def _is_empty(self) -> bool:
        return not any(self.path.iterdir())


def _replace_folder(draft: Path, target: Path) -> None:
    """A folder cannot be renamed over another, so the old one steps aside first."""
    old = draft.with_name("replaced")
    shutil.rmtree(old, ignore_errors=True)
    try:
        target.rename(old)
        draft.rename(target)
    finally:
        if not os.path.lexists(target):
            old.rename(target)
