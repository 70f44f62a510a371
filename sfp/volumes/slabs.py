"""The work on a volume whose slices are solved together, one slab at a time."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sfp.base import InputError
from sfp.imaging.tomography.volume.slabs import MARGIN_SHARES, Slab, VolumeScan
from sfp.imaging.tomography.volume.stages import SlabSlice, look_at, reconstruct_slab
from sfp.solver.result import Result
from sfp.volumes import memory
from sfp.volumes.blocks import Job, Solved, panels_of, record_of
from sfp.volumes.summary import FAILED, Preview, SliceRecord

# A usual solve takes about as long as this many pairs of products.
_PAIRS = 50
# Thicker slabs would make a quick look no quicker, and lose more if it is stopped.
_QUICK_SLICES = 64


@dataclass(frozen=True, eq=False)
class SlabJob(Job):
    @property
    def volume(self) -> VolumeScan:
        return VolumeScan(self.slices, self.settings, self.calibration)

    def slabs(self, wanted: Sequence[int], budget: float, workers: int, shares: int) -> list[Slab]:
        """Enough for each of the `workers`, when so many `shares` are taken of the `budget`."""
        volume = self.volume
        fewest = max(workers, len(wanted) // _QUICK_SLICES * (self.settings.method == "fbp"))
        room = budget / shares - memory.OVERHEAD
        *wide, narrow = (
            replace(volume, margin_share=share).slabs(wanted, room, fewest)
            for share in MARGIN_SHARES
        )
        fitting = (plan for plan in wide if self.peak(plan) * shares <= budget)
        slabs = next((plan for plan in fitting if len(plan) <= 3 * len(narrow)), narrow)
        if (needed := self.peak(slabs) * shares) > budget:
            fewer = ", fewer --workers" if shares > 1 else ""
            raise InputError(
                f"Even the thinnest slabs of this scan need {memory.in_words(needed)}, since so "
                f"many rows see each slice. Give --memory {memory.in_words(needed)}{fewer}, a "
                "larger --bin, or fewer --views."
            )
        if slabs is narrow:
            warnings.warn(
                "So little memory leaves the slabs only a narrow overlap, and faint seams may show "
                "between them. Give more --memory, a larger --bin, or fewer --views.",
                stacklevel=2,
            )
        return slabs

    def peak(self, slabs: Sequence[Slab]) -> float:
        """The most bytes that one process holds."""
        return memory.OVERHEAD + max(map(self.volume.memory, slabs), default=0)

    def seconds(self, slabs: Sequence[Slab]) -> float:
        """A forecast for this process, from products with a few slices and views."""
        volume, slab = self.volume, slabs[len(slabs) // 2]
        views = self.settings.chosen_views(self.scan.geometry.views)
        sample = replace(
            volume, settings=replace(self.settings, views=views[:: len(views) // 8 or 1])
        )
        solved = slab.solved[len(slab.solved) // 2 :][:32]
        rays = sample.projector(range(solved.start, solved.stop), solved)
        times, image = [], np.ones(rays.shape[1], np.float32)
        for _ in range(2):  # The first may compile.
            start = time.perf_counter()
            rays.rmatvec(rays.matvec(image))
            times.append(time.perf_counter() - start)
        each = min(times) / len(solved) * len(views) / sample.geometry.views
        pairs = 1 if self.settings.method == "fbp" else _PAIRS
        return each * pairs * sum(len(slab.solved) for slab in slabs)

    @property
    def tasks_per_block(self) -> int:
        return 1

    def solve(self, tasks: Sequence[Slab], progress: bool = False) -> Iterator[Solved]:
        for slab in tasks:
            yield from self._solve_slab(slab, progress)

    def _solve_slab(self, slab: Slab, progress: bool) -> Iterator[Solved]:
        start = time.perf_counter()
        try:
            result, slices, fit = reconstruct_slab(self.volume, slab, progress=progress)
        except InputError as error:
            yield from (Solved(SliceRecord(index, FAILED, str(error))) for index in slab.kept)
            return
        seconds = (time.perf_counter() - start) / len(slab.kept)
        for index, part in slices.items():
            if isinstance(part, InputError):
                yield Solved(SliceRecord(index, FAILED, str(part)))
                continue
            details = _light(result, part) if index == self.shown else None
            rows = range(index * (k := self.volume.merged), (index + 1) * k)
            outliers = part.outliers + sum(self.scan.stray_hits.get(row, 0) for row in rows)
            yield Solved(
                record_of(index, result, seconds, fit, outliers), part.image.copy(), details
            )

    def preview(self, details: tuple[Result, SlabSlice] | None) -> Preview:
        volume = self.volume
        if details is None:
            result, slices, _ = reconstruct_slab(volume, volume.slab([self.shown]))
            if isinstance(part := slices[self.shown], InputError):
                raise part
            details = result, part
        result, (image, sinogram, residual, _) = details
        classical = look_at(volume, [self.shown])[0]
        return Preview(self.shown, result, panels_of(self, sinogram, classical, image, residual))


def _light(result: Result, part: SlabSlice) -> tuple[Result, SlabSlice]:
    """Copies that do not keep the whole slab in memory."""
    image, sinogram, residual, _ = part
    own = SlabSlice(image.copy(), sinogram, None if residual is None else residual.copy())
    return replace(result, x=own.image.ravel(), dual=None, multipliers=()), own
