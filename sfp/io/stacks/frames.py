"""Some of a store's frames, or all of them mirrored, as a store of their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfp.base import Array
from sfp.base.indices import runs
from sfp.io.arrays.hdf5_gaps import Gaps
from sfp.io.stacks.base import Region, Shape, Stack, Store


@dataclass(frozen=True, eq=False)
class View:
    """Another way to read the `whole` of a store."""

    whole: Store

    @property
    def chunks(self) -> Shape:
        return self.whole.chunks

    @property
    def files(self) -> Sequence[Path]:
        return self.whole.files


@dataclass(frozen=True, eq=False)
class SomeFrames(View):
    """Those at the rising `indices` along `axis`. No others are read."""

    indices: Array
    axis: int = 0

    @property
    def shape(self) -> Shape:
        sides = self.whole.shape
        return (*sides[: self.axis], len(self.indices), *sides[self.axis + 1 :])

    def read(self, region: Region) -> Array:
        before, after = region[: self.axis], region[self.axis + 1 :]
        wanted = runs(self.indices[region[self.axis]].tolist())
        parts = [self.whole.read([*before, run, *after]) for run in wanted]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, self.axis)


@dataclass(frozen=True, eq=False)
class Flipped(View):
    """A store that is read backwards along some `axes`."""

    axes: tuple[int, ...]

    @classmethod
    def of(cls, whole: Store, axes: Sequence[int]) -> Store:
        return cls(whole, tuple(sorted(axes))) if axes else whole

    @property
    def shape(self) -> Shape:
        return self.whole.shape

    def read(self, region: Region) -> Array:
        parts = list(region)
        for axis in self.axes:
            side = self.shape[axis]
            parts[axis] = slice(side - region[axis].stop, side - region[axis].start)
        return np.flip(self.whole.read(parts), self.axes)


def flipped_axes(stack: Stack) -> list[str]:
    """The names of the axes that are read backwards."""
    store = stack.store
    while isinstance(store, SomeFrames):
        store = store.whole
    return [stack.axes[axis] for axis in store.axes] if isinstance(store, Flipped) else []


def gaps_in(store: Store) -> Gaps | None:
    """Where a store holds no data, along its three axes."""
    if isinstance(store, Flipped):
        gaps = gaps_in(store.whole)
        return gaps and gaps.flipped(store.axes)
    if isinstance(store, SomeFrames):
        gaps = gaps_in(store.whole)
        return gaps and gaps.take(store.indices, store.axis)
    gaps = getattr(store, "gaps", None)
    return gaps and gaps.with_three_axes()
