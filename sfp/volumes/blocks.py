"""The work on one block of slices, the same in this process and on a worker."""

import math
import time
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba

from sfp._version import __version__
from sfp.base import Array, InputError
from sfp.imaging.tomography.align.alignment import aligned
from sfp.imaging.tomography.api import data_residual, prepare_slice, reconstruct_slice
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.review.fit import Fit
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices, read_in_blocks
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry
from sfp.io.scans.scan import Scan
from sfp.solver.result import Result
from sfp.volumes.overlap import overlapped
from sfp.volumes.summary import FAILED, RECONSTRUCTION, Preview, SliceRecord

MOST_SLICES = 8
MOST_ENTRIES = 2**24


class Solved(NamedTuple):
    """`image` is None if the slice failed. Only the shown slice keeps `details` for its preview."""

    record: SliceRecord
    image: Array | None = None
    details: Any = None


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs: the names of the files, never their contents."""

    scan: Scan
    settings: Settings
    calibration: Calibration
    shown: int
    version: str = __version__

    @property
    def slices(self) -> Slices:
        return aligned(self.scan, self.calibration.alignment, self.settings)

    @property
    def block_size(self) -> int:
        geometry = self.scan.geometry
        entries = max(geometry.views * geometry.detectors, self.calibration.size**2)
        return max(1, min(MOST_SLICES, MOST_ENTRIES // entries))

    @property
    def tasks_per_block(self) -> int:
        return self.block_size

    def solve(self, tasks: Sequence[Any], progress: bool = False) -> Iterator[Solved]:
        """Here each task is the index of a slice."""
        slices = read_in_blocks(self.slices, tasks, self.block_size)
        if self.settings.method == "fbp" and len(tasks) > 1:
            return overlapped(self._solve_slice, slices, self.block_size)
        return (self._solve_slice(row, sinogram, progress) for row, sinogram in slices)

    def _solve_slice(
        self, row: int, sinogram: Array | InputError, progress: bool = False
    ) -> Solved:
        start = time.perf_counter()
        try:
            if isinstance(sinogram, InputError):
                raise sinogram
            details, fit = reconstruct_slice(
                sinogram,
                row,
                self.slices.geometry,
                self.settings,
                self.calibration,
                progress=progress,
            )
        except InputError as error:
            return Solved(SliceRecord(row, FAILED, str(error)))
        outliers = details.estimates["outliers"] + self.scan.stray_hits.get(row, 0)
        record = record_of(row, details.result, time.perf_counter() - start, fit, outliers)
        return Solved(record, details.image, details if row == self.shown else None)

    def preview(self, details: Any) -> Preview:
        """The shown slice, which is solved again if an earlier run made it."""
        (sinogram,) = self.slices.sinograms([self.shown])
        if isinstance(sinogram, InputError):
            raise sinogram
        problem = sinogram, self.shown, self.slices.geometry, self.settings, self.calibration
        details = details or reconstruct_slice(*problem).reconstruction
        residual = None if self.settings.method == "fbp" else data_residual(*problem, details)
        pictures = prepare_slice(*problem).values, details.baseline(), details.image, residual
        return Preview(self.shown, details.result, panels_of(self, *pictures))


def record_of(
    index: int, result: Result, seconds: float, fit: Fit | None, outliers: int
) -> SliceRecord:
    measures = float(result.residual), float(result.gap)
    counts = int(result.iterations), int(result.applications)
    outcome = str(result.status), result.message
    return SliceRecord(
        index, *outcome, *measures, *counts, seconds, *(fit or (math.nan,) * 3), outliers
    )


def panels_of(
    job: Job, sinogram: Array, classical: Array, image: Array, residual: Array | None
) -> dict[str, Array]:
    panels = {f"Sinogram, slice {job.shown}" if len(job.scan) > 1 else "Sinogram": sinogram}
    if job.settings.method != "fbp" or job.settings.segment:
        panels["Filtered back-projection"] = classical
    panels[RECONSTRUCTION] = image
    return panels if residual is None else panels | {"Residual in the sinogram": residual}


@dataclass(frozen=True, eq=False)
class AnySlices:
    """For the review, which may ask for many slices, and for some that are not `held` in `scan`."""

    scan: Scan
    held: Set[int]
    fetch: Callable[[Sequence[int]], Scan]
    block_size: int

    @property
    def geometry(self) -> Geometry:
        return self.scan.geometry

    @property
    def cone(self) -> ConeBeam | None:
        return self.scan.cone

    def __len__(self) -> int:
        return len(self.scan)

    def sinograms(self, rows: Sequence[int]) -> Iterator[Array | InputError]:
        scan = self.scan if self.held >= set(rows) else self.fetch(rows)
        return (sinogram for _, sinogram in read_in_blocks(scan, rows, self.block_size))


def solve_on_worker(job: Job, threads: int, tasks: Sequence[Any]) -> list[Solved]:
    """Read and solve a block, on no more than `threads` cores."""
    if job.version != __version__:
        raise InputError(
            f"A worker has sfp-toolkit {__version__}, but this run has {job.version}. "
            "Install the same release on every machine."
        )
    for file in job.scan.files:
        if not file.exists():
            raise InputError(
                f"A worker cannot see {file}. Workers read their own blocks, so the input and "
                "the output's folder must have the same paths on every machine."
            )
    numba.set_num_threads(threads)  # For the calling thread only.
    return list(job.solve(tasks))
