"""What the formats have in common: a store to read from, and a canvas to write on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import runs
from sfp.io.limits import MAX_FRAMES, check_shape, describe_shape
from sfp.io.stacks.lengths import Voxel

AXES = ("slices", "views", "bins")
Shape = tuple[int, ...]
Region = Sequence[slice]


class Store(Protocol):
    """A 3-D array that holds no file open, and so can be sent to another process."""

    @property
    def shape(self) -> Shape: ...

    @property
    def chunks(self) -> Shape:
        """The least that must be fetched or decoded to get one entry."""

    @property
    def files(self) -> Sequence[Path]:
        """The files that `read` needs."""

    def read(self, region: Region) -> Array:
        """The entries in three plain ranges. Damage raises `InputError`."""


@dataclass(frozen=True)
class Layout:
    """An output volume: (slices, size, size), or (size, size) for one slice.

    `pixel_size` is in the geometry's unit of length, and `voxel` in a physical one if known.
    """

    shape: Shape
    dtype: np.dtype
    pixel_size: float
    notes: Mapping[str, Any]
    voxel: Voxel = field(default_factory=Voxel)

    @property
    def axes(self) -> str:
        return "zyx"[-len(self.shape) :]


class Canvas(Protocol):
    """An output volume in which each slice can be written by itself."""

    def write(self, position: int, image: Array) -> None:
        """Return only when the slice would survive a power cut."""

    def read(self, position: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class LoadedStore:
    """An array from a format that can only be read whole."""

    array: Array
    files: Sequence[Path] = ()

    @classmethod
    def of(cls, array: Any, source: object) -> "LoadedStore":
        if not isinstance(array, np.ndarray):
            raise InputError(f"{source} is not an array of numbers.")
        return cls(array.reshape(three_axes(array.shape, array.dtype, source)))

    @property
    def shape(self) -> Shape:
        return self.array.shape

    @property
    def chunks(self) -> Shape:
        return self.array.shape

    def read(self, region: Region) -> Array:
        return self.array[tuple(region)]


@dataclass(frozen=True)
class ConstantStore:
    """One value throughout, such as a scanner's white level."""

    value: float
    shape: Shape
    chunks: Shape = (1, 1, 1)
    files: Sequence[Path] = ()

    def read(self, region: Region) -> Array:
        return np.broadcast_to(np.float32(self.value), self.shape)[tuple(region)]


@dataclass(frozen=True, eq=False)
class Stack:
    """A store whose axes have names, read as (slices, views, bins)."""

    store: Store
    axes: Sequence[str]
    lost: Mapping[int, str] = field(default_factory=dict)

    def count(self, axis: str) -> int:
        return self.store.shape[self.axes.index(axis)]

    def read(self, rows: Sequence[int]) -> Array:
        """The slices with the given indices."""
        for row in self.lost.keys() & set(rows):
            raise InputError(self.lost[row])
        order = [self.axes.index(axis) for axis in AXES]
        parts = [self.store.read(self.region(run)).transpose(order) for run in runs(rows)]
        return np.concatenate(parts)

    def region(self, rows: slice) -> list[slice]:
        return [rows if axis == "slices" else slice(0, self.count(axis)) for axis in self.axes]


def three_axes(shape: Sequence[int], dtype: Any, source: object) -> Shape:
    """The shape of a stored array of real numbers, given leading axes of length 1 or rid of any."""
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{source} must hold real numbers, not values of type {np.dtype(dtype)}.")
    sides = list(shape)
    while len(sides) > 3 and 1 in sides:
        sides.remove(1)
    if len(sides) > 3 or 0 in sides:
        raise InputError(
            f"{source} has shape {describe_shape(shape)}. Give a sinogram (views × bins) or a "
            "stack with three axes."
        )
    sides = [1] * (3 - len(sides)) + sides
    check_shape(sorted(sides)[1:], dtype, source)
    if max(sides) > MAX_FRAMES:
        raise InputError(
            f"{source} declares an array of {describe_shape(shape)}, over the limit of "
            f"{MAX_FRAMES:,} along an axis. Check that the file is not damaged."
        )
    return tuple(int(side) for side in sides)
