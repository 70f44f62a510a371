"""ISMRMRD's acquisitions: which are lines of an image, and where on the grid each belongs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from sfp.base import Array, InputError
from sfp.io.kspace.header import Encoding, Limits
from sfp.io.kspace.slices import along_readout, not_cartesian
from sfp.io.limits import check_shape, describe_shape

NOISE, CALIBRATION, CALIBRATION_AND_IMAGING, REVERSED, PHASE_CORRECTION = 19, 20, 21, 22, 24
# Besides those two: navigators, feedback, dummy scans, surface coil and phase stabilisation scans.
NOT_IMAGING = (NOISE, 23, PHASE_CORRECTION, 26, 27, 28, 29, 30, 31)
_BLOCK = 256
# Far beyond any acceleration in use.
_SPARSEST = 256


@dataclass(frozen=True, eq=False)
class Acquisitions:
    """The table of a file, of which only the `heads` are in memory."""

    table: h5py.Dataset
    heads: Array
    path: Path

    @classmethod
    def of(cls, table: h5py.Dataset, path: Path) -> "Acquisitions":
        check_shape(table.shape, table.dtype, path)
        blocks = [np.empty(0, table.dtype["head"])]
        # HDF5 fetches the samples even when asked only for the heads, so go a block at a time.
        for start in range(0, len(table), _BLOCK):
            blocks.append(heads := table[start : start + _BLOCK]["head"].copy())
            if not heads["number_of_samples"].all() and not heads["version"].all():
                raise InputError(f"Some acquisitions of {path} were never written. Copy it again.")
        return cls(table, np.concatenate(blocks), path)

    def flagged(self, *flags: int) -> Array:
        return self.heads["flags"] & np.uint64(sum(1 << flag - 1 for flag in flags)) != 0

    def counter(self, name: str) -> Array:
        """Such as "slice", or "user_3" for one of the eight that a sequence may use as it likes."""
        counters = self.heads["idx"]
        own = counters["user"][:, int(name[-1])] if name.startswith("user_") else counters[name]
        return own.astype(int)

    def lines(self, rows: Array) -> Iterator[tuple[int, Array]]:
        """Each of the ascending `rows` as (coils, samples), without those marked to discard."""
        is_reversed = self.flagged(REVERSED)
        for start in range(0, len(rows), _BLOCK):
            block = rows[start : start + _BLOCK]
            for row, record in zip(block, self.table[block], strict=True):
                head = record["head"]
                coils, samples = int(head["active_channels"]), int(head["number_of_samples"])
                if record["data"].size != 2 * coils * samples:
                    raise InputError(
                        f"Acquisition {row} of {self.path} has {record['data'].size // 2} samples, "
                        f"not the {coils} × {samples} that it declares. Convert the scan again."
                    )
                line = record["data"].astype("f4").view("c8").reshape(coils, samples)
                kept = slice(int(head["discard_pre"]), samples - int(head["discard_post"]))
                if head["trajectory_dimensions"] and record["traj"].size:
                    self._check_straight(record["traj"].reshape(samples, -1)[kept])
                yield row, line[:, kept][:, :: -1 if is_reversed[row] else 1]

    def _check_straight(self, points: Array) -> None:
        """A Cartesian line may list its coordinates, but goes along x in equal steps."""
        steps = np.diff(points[:, :3].astype(float), axis=0)
        along = np.zeros(steps.shape[1])
        along[0] = steps[:, 0].mean() if steps.size else 0
        if abs(steps - along).max(initial=0) > 0.02 * abs(along[0]):
            raise not_cartesian(self.path, "the trajectory of its acquisitions leaves the grid")

    def covariance(self, coils: int) -> Array | None:
        """That of the coils' noise, if enough of it was recorded."""
        rows = np.flatnonzero(self.flagged(NOISE) & (self.heads["active_channels"] == coils))
        lines = [line for _, line in self.lines(rows[:_BLOCK])]
        noise = np.hstack([np.zeros((coils, 0), complex), *lines])
        if noise.shape[1] < 10 * coils or not noise.any() or not np.isfinite(noise).all():
            return None
        measured = noise @ noise.conj().T / noise.shape[1]
        # Ledoit and Wolf's shrinkage: what chance alone explains is no reason to mix the coils.
        white = np.eye(coils) * measured.trace().real / coils
        chance = measured.trace().real ** 2 / noise.shape[1]
        share = chance / max(np.linalg.norm(measured - white) ** 2, chance)
        return measured + share * (white - measured)


@dataclass(frozen=True, eq=False)
class Grid:
    """`starts` has the (x, y, z) of each acquisition's first sample, counted from frequency 0."""

    source: Acquisitions
    starts: Array
    shape: tuple[int, ...]
    coils: int

    @classmethod
    def of(cls, source: Acquisitions, encoding: Encoding, imaging: Array) -> "Grid":
        """The encoded matrix, enlarged if the `imaging` lines do not fit into it."""
        heads = source.heads
        samples, centre, before, after = (
            heads[name].astype(int)
            for name in ("number_of_samples", "center_sample", "discard_pre", "discard_post")
        )
        lengths, is_reversed = samples - before - after, source.flagged(REVERSED)
        if lengths[imaging].min() < 1 or (centre > samples)[imaging].any():
            raise InputError(
                f"{source.path} has lines with no samples, or none at their centre. Convert the "
                "scan again."
            )
        first = np.where(is_reversed, after, before) - centre
        # Some writers leave the centre at 0, and some put that of a whole line one sample early.
        is_whole = (centre == 0) | (abs(first + lengths // 2) <= 1)
        # Others count it from the first sample that is kept.
        is_whole |= (lengths == encoding.encoded.matrix[0]) & (centre == lengths // 2)
        starts = [np.where(is_whole, -(lengths // 2), first)]
        ends = [starts[0] + lengths]
        for axis, limits in enumerate(encoding.limits, 1):
            steps = source.counter(f"kspace_encode_step_{axis}")
            stated, last = encoding.encoded.matrix[axis], steps[imaging].max()
            if stated and last > max(stated, limits.maximum):
                raise InputError(
                    f"{source.path} has a line at step {last} of encoding {axis}, outside the "
                    f"{stated} steps that its header gives. Convert the scan again."
                )
            side = max(stated, last + 1)
            starts.append(
                steps - limits.center
                if limits.center
                else _from_zero(source, steps, imaging, side, limits)
            )
            ends.append(starts[-1] + 1)
        shape = [
            max(side, -2 * int(start[imaging].min()), 2 * int(end[imaging].max()) - 1)
            for side, start, end in zip(encoding.encoded.matrix, starts, ends, strict=True)
        ]
        if not np.ptp(starts[2][imaging]):
            starts[2], shape[2] = np.zeros_like(starts[2]), 1
        elif np.ptp(starts[0][imaging]) or np.ptp(ends[0][imaging]):
            raise InputError(
                f"{source.path} is a 3-D scan whose readouts differ in extent, so it cannot be "
                "cut into slices along them. Use a program that solves in 3-D."
            )
        coils = np.unique(heads["active_channels"][imaging])
        if len(coils) > 1 or not coils[0]:
            raise InputError(
                f"The lines of {source.path} have {' or '.join(map(str, coils))} coils. Give a "
                "scan in which all have the same."
            )
        if (
            math.prod(shape) > _SPARSEST * int(lengths[imaging].sum())
            or shape[0] > 4 * samples[imaging].max()
        ):
            raise InputError(
                f"{source.path} declares a matrix of {describe_shape(shape)}, which is over the "
                "limit for the samples that it holds. Convert the scan again."
            )
        return cls(source, np.stack(starts, axis=1), tuple(shape), int(coils[0]))

    @property
    def plane(self) -> tuple[int, ...]:
        return self.shape[:2] if self.shape[2] == 1 else self.shape[1:]

    def filled(self, rows: Array, positions: list[int]) -> Array:
        """Slices of the mean of the lines. In 3-D they lie at `positions` along the readout."""
        width, is_flat = self.shape[0], self.shape[2] == 1
        sums = np.zeros((len(positions), self.coils, *self.plane), np.complex64)
        counts = np.zeros(self.plane, np.float32)
        for row, line in self.source.lines(rows):
            x, y, z = self.starts[row] + np.array(self.shape) // 2
            if not (0 <= y < self.shape[1] and 0 <= z < self.shape[2]):
                continue  # A separate calibration may reach further than the image.
            line, x = line[:, max(-x, 0) : width - x], max(x, 0)
            span = slice(x, x + line.shape[1])
            if is_flat:
                sums[0, :, span, y] += line
                counts[span, y] += 1
            else:
                whole = np.zeros((self.coils, width), np.complex64)
                whole[:, span] = line
                sums[:, :, y, z] += along_readout(whole, 1)[:, positions].T
                counts[y, z] += 1
        sums /= np.maximum(counts, 1)
        return sums


def _from_zero(
    source: Acquisitions, steps: Array, imaging: Array, side: int, limits: Limits
) -> Array:
    """The frequencies of the steps, where the limits give no centre or a centre of 0.

    A stated 0 is frequency 0. But some writers leave it so for a whole scan, whose strongest line
    then shows that the centre is in the middle.
    """
    last, middle = steps[imaging].max(), side // 2
    if not last or (limits.maximum and last <= middle):
        return (steps + middle) % side - middle if limits.maximum else steps - middle
    peaks = np.zeros(side)
    for row, line in source.lines(np.flatnonzero(imaging)):
        peaks[steps[row]] = max(peaks[steps[row]], abs(np.nan_to_num(line)).max())
    if 1 < peaks.argmax() < side - 1 or side < 8:
        return steps - middle
    # Steps have no sign, so negative frequencies follow the positive ones, as in an FFT.
    wraps = peaks[middle:].argmax() > middle // 2
    return (steps + middle) % side - middle if wraps else steps
