"""The parts of an HDF5 or Zarr array that hold no data, and quietly read as a fill value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import h5py
import numpy as np

from sfp.base import Array
from sfp.io.limits import check_chunks

Block = Sequence[Array]  # The indices along each axis.


@dataclass(frozen=True, eq=False)
class Gaps:
    """A dataset cut into cells at `edges` along each axis, and which cells are `missing`.

    They `are_intended` if the writer chose what they hold, and `are_a_constant` if they make up
    the whole dataset and the choice is a level that marks no absence, as 0, -1 or 65535 would.
    """

    edges: Sequence[Array]
    missing: Array
    are_intended: bool
    are_a_constant: bool = False

    def frames(self, axis: int) -> Array:
        """The indices along `axis` that lack data. A whole frame is never left out on purpose."""
        cells = np.moveaxis(self.missing, axis, 0).reshape(self.missing.shape[axis], -1)
        lacking = cells.all(axis=1) if self.are_intended else cells.any(axis=1)
        return np.flatnonzero(np.repeat(lacking, np.diff(self.edges[axis])))

    def spoil(self, block: Block) -> bool:
        """Whether a block lacks data, if frames run along the first axis."""
        if not self.are_intended or not block:
            return bool(self.missing[_cells(self.edges, block)].any())
        return bool(np.isin(block[0], self.frames(0)).any())

    def take(self, indices: Array, axis: int) -> "Gaps | None":
        """The gaps among just these frames."""
        missing = self.missing.take(self.edges[axis].searchsorted(indices, "right") - 1, axis)
        edges = [*self.edges[:axis], np.arange(len(indices) + 1), *self.edges[axis + 1 :]]
        return replace(self, edges=edges, missing=missing) if missing.any() else None

    def flipped(self, axes: tuple[int, ...]) -> "Gaps":
        edges = [e[-1] - e[::-1] if axis in axes else e for axis, e in enumerate(self.edges)]
        return replace(self, edges=edges, missing=np.flip(self.missing, axes))

    def blanked(self, values: Array) -> Array:
        """The whole array, with NaN in the gaps."""
        missing = self.missing
        for axis, edges in enumerate(self.edges):
            missing = missing.repeat(np.diff(edges), axis)
        return np.where(missing, np.nan, values)

    def with_three_axes(self) -> "Gaps":
        added = 3 - self.missing.ndim
        edges = [np.arange(2)] * added + list(self.edges)
        return replace(self, edges=edges, missing=self.missing[(None,) * added])


def unwritten(dataset: h5py.Dataset) -> Gaps | None:
    """The chunks, or the whole storage, that no write has reached."""
    if not dataset.size or dataset.external:
        return None
    chunks = dataset.chunks or dataset.shape
    grid = [-(-side // chunk) for side, chunk in zip(dataset.shape, chunks, strict=True)]
    stored = dataset.id.get_num_chunks() if dataset.chunks else dataset.id.get_storage_size() > 0
    if stored == math.prod(grid):
        return None
    check_chunks(grid, dataset.file.filename)
    missing = np.ones(grid, bool)
    if dataset.chunks:
        offsets: list[tuple[int, ...]] = []
        dataset.id.chunk_iter(lambda chunk: offsets.append(chunk.chunk_offset))
        missing[tuple((np.array(offsets, int).reshape(-1, len(grid)) // chunks).T)] = False
    fill = _chosen_fill(dataset)
    return absent_chunks(
        missing, dataset.shape, chunks, dataset.dtype, fill, are_intended=bool(np.isfinite(fill))
    )


def absent_chunks(
    missing: Array,
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype,
    fill: float,
    *,
    are_intended: bool,
) -> Gaps:
    pairs = zip(shape, chunks, strict=True)
    edges = [np.append(np.arange(0, side, chunk), side) for side, chunk in pairs]
    top = np.iinfo(dtype).max if dtype.kind in "iu" else np.inf
    return Gaps(edges, missing, are_intended, bool(missing.all() and 0 < fill < top))


def unmapped(shape: Sequence[int], blocks: Sequence[Block]) -> Gaps | None:
    """What a virtual dataset's blocks leave open, such as the seams of a tiled detector."""
    edges = []
    for axis, side in enumerate(shape):
        ends = [np.setxor1d(block[axis], block[axis] + 1, assume_unique=True) for block in blocks]
        edges.append(np.unique(np.concatenate([[0, side], *ends])))
    missing = np.ones([edge.size - 1 for edge in edges], bool)
    for block in blocks:
        missing[_cells(edges, block)] = False
    return Gaps(edges, missing, are_intended=True) if missing.any() else None


def _cells(edges: Sequence[Array], block: Block) -> tuple[Array, ...]:
    pairs = zip(edges, block, strict=True)
    return np.ix_(*(np.unique(edge.searchsorted(indices, "right") - 1) for edge, indices in pairs))


def _chosen_fill(dataset: h5py.Dataset) -> float:
    """The fill value if the writer set one and HDF5 will give it, or else NaN."""
    properties = dataset.id.get_create_plist()
    is_chosen = (
        dataset.dtype.kind in "biuf"
        and properties.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
        and properties.get_fill_time() != h5py.h5d.FILL_TIME_NEVER
    )
    return float(dataset.fillvalue) if is_chosen else np.nan
