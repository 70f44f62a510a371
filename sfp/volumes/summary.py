"""What became of each slice, and of the volume as a whole."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sfp.base import Array
from sfp.base.indices import runs
from sfp.imaging.tomography.review.fit import Fit
from sfp.io.stacks.lengths import Voxel
from sfp.solver.result import Result, Status
from sfp.volumes.cuts import Cut

FAILED = "failed"
INCOMPLETE = "incomplete"
RECONSTRUCTION = "Reconstruction"
_DONE: dict[str, str] = {Status.SOLVED: "solved", Status.COMPUTED: "back-projected, with no fit"}


@dataclass(frozen=True)
class SliceRecord:
    """How one slice ended. `index` counts the input's slices from 0.

    `status` is that of its solve, "computed" for a quick look, or "failed" if its data could
    not be used. `misfit` and `noise` are those of a merged sample. `outliers` counts those
    of its flats and darks too.
    """

    index: int
    status: str
    message: str
    residual: float = math.nan
    gap: float = math.nan
    iterations: int = 0
    applications: int = 0
    seconds: float = 0.0
    misfit: float = math.nan
    noise: float = math.nan
    suspicion: float = math.nan
    outliers: int = 0


def fit_of(record: SliceRecord) -> Fit | None:
    """None if the slice was not solved far enough to tell, or by a release that did not say."""
    return None if math.isnan(record.misfit) else Fit(record.misfit, record.noise, record.suspicion)


class Preview(NamedTuple):
    """One slice to look at: its index in the input, its solve, and pictures by caption."""

    slice: int
    result: Result
    panels: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Volume:
    """The outcome of `reconstruct`. The pixels are in the file.

    Attributes:
        path: the output; None if the run was interrupted and left it unwritten.
        status: "solved" if every slice is; "computed" for a quick look; "incomplete" if some
            failed; "interrupted" after Ctrl-C; otherwise that of the least successful solve.
        message: the same in words, naming the slices concerned, with the centre and the misfit.
        slices: a record for each finished slice, in the output's order.
        estimates: the centre, the tolerance and the other values that all slices share,
            with the misfit, mends and warnings, as from `sfp.imaging.ct`.
        preview: call it for the slice nearest the middle; None if the output is unwritten.
        cuts: call it for three orthogonal cuts, by caption; None unless there are several slices.
        voxel: its (z, y, x) `size`, and the `unit` of that and of the cuts.
    """

    path: Path | None
    status: str
    message: str
    slices: tuple[SliceRecord, ...] = field(repr=False)
    estimates: Mapping[str, Any] = field(repr=False)
    preview: Callable[[], Preview] | None = field(default=None, repr=False)
    cuts: Callable[[], Mapping[str, Cut]] | None = field(default=None, repr=False)
    voxel: Voxel = field(default_factory=Voxel, repr=False)

    @property
    def misfit(self) -> float | None:
        """That of a merged sample in the worst slice; None if no slice was fitted."""
        return self.estimates.get("misfit")

    @property
    def mended(self) -> list[str]:
        """A clause for each fault of the scan that was made good."""
        return list(self.estimates.get("mended", ()))

    @property
    def warnings(self) -> list[str]:
        return list(self.estimates.get("warnings", ()))

    @property
    def failed_slices(self) -> list[int]:
        return [record.index for record in self.slices if record.status == FAILED]

    @property
    def residual(self) -> float:
        """The largest over the slices."""
        return _largest(record.residual for record in self.slices)

    @property
    def gap(self) -> float:
        """The largest over the slices."""
        return _largest(record.gap for record in self.slices)

    @property
    def iterations(self) -> int:
        """The most that a slice took."""
        return max((record.iterations for record in self.slices), default=0)

    @property
    def applications(self) -> int:
        """The most that a slice took."""
        return max((record.applications for record in self.slices), default=0)


def verdict(records: Iterable[SliceRecord], blank: str) -> tuple[str, str]:
    """The status and message of a finished volume whose failed slices hold `blank`."""
    groups: dict[str, list[SliceRecord]] = {}
    for record in records:
        groups.setdefault(str(record.status), []).append(record)
    total = sum(map(len, groups.values()))
    order = sorted(groups, key=lambda s: (s != FAILED, s != Status.INCONSISTENT, s in _DONE))
    if total == 1 and order == [Status.SOLVED]:
        return order[0], ""  # Its constraints were sized to hold, so the findings say more.
    if order[0] in _DONE:
        which = f"All {total} slices are" if total > 1 else "The slice is"
        return order[0], f"{which} {_DONE[order[0]]}."
    if total == 1:
        return order[0], groups[order[0]][0].message
    sentences = [_sentence(status, groups[status], blank) for status in order]
    return INCOMPLETE if order[0] == FAILED else order[0], " ".join(sentences)


def _sentence(status: str, records: list[SliceRecord], blank: str) -> str:
    if status in _DONE:
        return f"The other {f'{len(records)} are' if records[1:] else 'is'} {_DONE[status]}."
    named = ", ".join(
        str(run.start) if run.stop == run.start + 1 else f"{run.start} to {run.stop - 1}"
        for run in runs([record.index for record in records])
    )
    what = f"could not be used (written as {blank})" if status == FAILED else f"ended as {status}"
    return f"Slice{'s' if records[1:] else ''} {named} {what}: {records[0].message}"


def _largest(values: Iterable[float]) -> float:
    return max((value for value in values if not math.isnan(value)), default=math.nan)
