"""The rows of a slab: read, prepared as a slice's are, and merged."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.tomography.prepare.sinogram import Sinogram, prepare
from sfp.imaging.tomography.slices import read_in_blocks
from sfp.imaging.tomography.volume.slabs import VolumeScan

_ENTRIES_PER_READ = 2**22
# A gap of this many dead rows is left to the rows around it, and to the prior.
_WIDEST_GAP = 2
_NOT_NUMBERS = "Most of the row is not a number. Check the data, flats and darks."


class Rows(NamedTuple):
    """(rows, views, bins) line integrals. A row that `is_lost` holds a copy of its nearest.

    `failures` says why the slices level with some of those rows cannot be trusted. Each row
    had so many `outliers`, which now hold their neighbours' values.
    """

    values: Array
    is_lost: Array
    failures: dict[int, str]
    outliers: dict[int, int]


def read_rows(volume: VolumeScan, rows: Sequence[int]) -> Rows:
    geometry, k = volume.geometry, volume.merged
    values = np.zeros((len(rows), geometry.views, geometry.detectors), np.float32)
    raw = prepared_rows(volume, [row * k + part for row in rows for part in range(k)])
    is_lost, failures = np.zeros(len(rows), bool), dict[int, str]()
    outliers = dict.fromkeys(rows, 0)
    for place, row in enumerate(rows):
        parts = list(islice(raw, k))
        if errors := [part for part in parts if isinstance(part, InputError)]:
            failures[row] = str(errors[0])
        if usable := [part for part in parts if isinstance(part, Sinogram)]:
            values[place] = sum(part.values for part in usable) / len(usable)
            outliers[row] = sum(part.outliers for part in usable)
        is_lost[place] = not usable
    if is_lost.all():
        raise InputError(next(iter(failures.values()), _NOT_NUMBERS))
    good = np.flatnonzero(~is_lost)
    for place in np.flatnonzero(is_lost).tolist():
        values[place] = values[good[np.abs(good - place).argmin()]]
        before, after = (
            good[good < place].max(initial=-1),
            good[good > place].min(initial=len(rows)),
        )
        if after - before - 1 > _WIDEST_GAP:
            failures.setdefault(rows[place], _NOT_NUMBERS)
    return Rows(values, is_lost, failures, outliers)


def prepared_rows(
    volume: VolumeScan, rows: Sequence[int]
) -> Iterator[Sinogram | InputError | None]:
    """None stands for a dead row."""
    geometry, exposures = volume.scan.geometry, volume.shared.exposures
    # All rows must keep the same views, so one that lacks a view has it filled in.
    settings = replace(volume.settings, no_mend=f"frames,{volume.settings.no_mend}")
    block = max(1, _ENTRIES_PER_READ // (geometry.views * geometry.detectors))
    for _, sinogram in read_in_blocks(volume.scan, rows, block):
        if isinstance(sinogram, InputError):
            yield sinogram
            continue
        try:
            yield prepare(sinogram, geometry, settings, exposures, volume.cone is not None)
        except InputError:
            yield None
