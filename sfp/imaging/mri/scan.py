"""A scan of one slice or many, with what its file says about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.imaging.mri.kspace import KSpace, coils_first, is_paired, normalised


@dataclass(frozen=True, eq=False)
class KSpaceScan:
    """What `sfp.io.read_kspace` returns, and `sfp.imaging.mri` takes.

    Attributes:
        kspace: (slices, coils, rows, columns), with 0 where nothing was measured.
        labels: for each slice, its place in the file, such as `{"contrast": 1, "slice": 4}`.
        masks, maps: one for each slice, if any were given.
        references: for each slice, None or a separate scan of its centre for the coil maps.
        covariance: that of the coils' noise, if it was measured.
        view: the share of the field of view that the image keeps, down and across.
        size: the image's least size, to which a coarser one is interpolated.
        is_standard: whether the format puts the origin of a centred image in its middle.
    """

    kspace: Array = field(repr=False)
    labels: Sequence[Mapping[str, int]]
    masks: Sequence[Array] | None = field(default=None, repr=False)
    maps: Sequence[Array] | None = field(default=None, repr=False)
    references: Sequence[Array | None] | None = field(default=None, repr=False)
    covariance: Array | None = field(default=None, repr=False)
    view: tuple[float, float] = (1.0, 1.0)
    size: tuple[int, int] = (1, 1)
    is_standard: bool = False

    @classmethod
    def of(cls, kspace: "ArrayLike | KSpaceScan") -> "KSpaceScan":
        if isinstance(kspace, KSpaceScan):
            return kspace
        values = np.asarray(kspace)
        squeezed = np.squeeze(values)
        axes = squeezed.ndim - is_paired(squeezed)
        has_one_coil = axes == 3 and values.ndim - is_paired(squeezed) == 4 and values.shape[1] == 1
        if axes != 4 and not has_one_coil:
            return cls(coils_first(values, "k-space")[None], [{}])
        if not values.size:
            raise InputError(f"k-space has shape {values.shape}, and so no samples.")
        slices = np.stack([coils_first(one, "k-space") for one in squeezed])
        return cls(slices, [{"slice": index} for index in range(len(slices))])

    def given(
        self,
        mask: ArrayLike | None,
        coils: ArrayLike | None,
        picked: Sequence[int] | None = None,
        count: int | None = None,
    ) -> "KSpaceScan":
        """With a mask and maps, each for all slices or for each of `count`, of which `picked`."""
        count = count or len(self.kspace)
        indices, masks, maps = picked or range(count), self.masks, self.maps
        if mask is not None:
            marks = np.asarray(mask)
            is_stack = count > 1 and marks.ndim > 2 and len(marks) == count
            masks = [marks[index] if is_stack else marks for index in indices]
        if coils is not None:
            fields = np.asarray(coils)
            axes = fields.ndim - is_paired(fields)
            is_stack = count > 1 and axes > 2 + (self.kspace.shape[1] > 1) and len(fields) > 1
            if is_stack and len(fields) != count:
                raise InputError(
                    f"The coil maps have {len(fields)} slices, but k-space has {count}. Match "
                    "them, or give one slice of maps for all."
                )
            maps = [fields[index] if is_stack else fields for index in indices]
        return replace(self, masks=masks, maps=maps)

    @property
    def kept(self) -> tuple[int, int]:
        """The part of the encoded grid that the image shows."""
        rows, columns = self.kspace.shape[2:]
        return max(round(rows * self.view[0]), 1), max(round(columns * self.view[1]), 1)

    def blank(self) -> Array:
        """Which slices have no sample but 0."""
        return np.array([not any(np.nan_to_num(coil).any() for coil in one) for one in self.kspace])

    def strongest(self) -> int:
        return self._strongest

    @cached_property
    def _strongest(self) -> int:
        sums = [sum(np.nansum(abs(coil), dtype=float) for coil in one) for one in self.kspace]
        return int(np.argmax(sums))

    def prepared(self, index: int, centered: bool | None, shifted: bool | None) -> KSpace:
        values = self.kspace[index]
        mask, maps = (None if part is None else part[index] for part in (self.masks, self.maps))
        ready = normalised(values, mask, maps, centered, shifted)
        if not self.is_standard:
            return ready
        # A mask may well cover the lines of zeros with which a format pads k-space.
        present = values.any(axis=0)
        present = np.fft.ifftshift(present) if ready.centered else present
        return replace(ready, sampled=ready.sampled & present)
