"""One run: estimate once, then solve and store what is not yet done."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from sfp.base import InputError
from sfp.base.compiling import compilations
from sfp.imaging.reconstruction import Reconstruction
from sfp.imaging.tomography.align.alignment import aligned
from sfp.imaging.tomography.api import calibrate
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.calibrate.sample import candidates
from sfp.imaging.tomography.findings import findings, in_words
from sfp.imaging.tomography.review.review import Review
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.volume.slabs import Slab, is_volume
from sfp.io.scans.scan import Scan
from sfp.io.stacks.staging import MAX_GRAIN, grain, stage
from sfp.solver.progress import duration
from sfp.solver.result import Status
from sfp.volumes import memory
from sfp.volumes.blocks import AnySlices, Job
from sfp.volumes.cuts import read_cuts
from sfp.volumes.draft import Draft
from sfp.volumes.progress import Tally, tracking
from sfp.volumes.slabs import SlabJob
from sfp.volumes.summary import FAILED, Volume, fit_of, verdict
from sfp.volumes.workers import Workers


@dataclass
class Run:
    scan: Scan
    rows: Sequence[int]
    settings: Settings
    draft: Draft
    progress: bool
    warned: list[str]
    memory: float
    calibration: Calibration | None = None
    shown: Any = None
    ctrl_c: threading.Event = field(default_factory=threading.Event)

    def resume(self) -> None:
        earlier = self.draft.checkpoint.warnings()
        self.calibration = self.draft.resume()
        self.draft.checkpoint.keep_warnings(earlier)  # A damaged draft was started again.
        for text in earlier:
            self._warn(text)

    def work(self, workers: Workers) -> Job:
        with _noting_ctrl_c(self.ctrl_c), compilations.announced(self.progress):
            count = len(self.scan)
            held = {*self._pending, *candidates(count, self.rows), *candidates(count, range(count))}
            if (together := is_volume(self.scan, self.settings)) or self.settings.align:
                held = set(range(count))
            scan = self._staged(sorted(held), workers.remote)
            if self.calibration is None:
                self.calibration = self._calibrate(scan)
            if self.progress and self.calibration.mended:
                print(f"mended: {'; '.join(self.calibration.mended)}", file=sys.stderr, flush=True)
            shown = self.rows[len(self.rows) // 2]
            job = (SlabJob if together else Job)(scan, self.settings, self.calibration, shown)
            slices = AnySlices(scan, held, partial(self._staged, prefix="review-"), job.block_size)
            steady = aligned(slices, self.calibration.alignment, self.settings)
            review = Review(steady, self.settings, self.calibration)
            try:
                self._solve(job, workers, review)
            finally:
                self.warned += review.warnings
        return job

    def publish(self, job: Job) -> Volume:
        records = [self.draft.records[row] for row in self.rows]
        good = [record.index for record in records if record.status != FAILED]
        if not good:
            self.draft.checkpoint.clear()
            which = f"Slice {self.rows[0]} cannot" if len(records) == 1 else "No slice can"
            raise InputError(f"{which} be reconstructed. {records[0].message}")
        self.draft.publish()
        row = min(good, key=lambda index: abs(index - job.shown))
        output, layout = self.draft.output, self.draft.layout
        row_height = self.draft.voxel(layout.pixel_size, range(2)).size[0]
        written = replace(output, path=output.path.absolute())
        cuts = partial(read_cuts, written, layout, self.rows, row, row_height)
        volume = self._volume(*verdict(records, "NaN" if self.draft.blank else "zeros"))
        return replace(
            volume,
            path=output.path,
            message=f"{volume.message} {in_words(volume.estimates)}".strip(),
            preview=cache(partial(replace(job, scan=self.scan, shown=row).preview, self.shown)),
            cuts=cuts if len(records) > 1 else None,
            voxel=layout.voxel,
        )

    def interrupted(self) -> Volume:
        message = f"Stopped, and {self.draft.output.path} was not written. {self.what_is_kept()}"
        return self._volume(Status.INTERRUPTED, message.strip())

    def what_is_kept(self) -> str:
        if self.calibration is None or not self.draft.checkpoint.started:
            return ""
        done = sum(record.status != FAILED for record in self.draft.records.values())
        return (
            f"{done} of {len(self.rows)} slices are kept in {self.draft.checkpoint.folder}; "
            "repeat the command with --resume to go on."
        )

    @property
    def _pending(self) -> list[int]:
        return [row for row in self.rows if row not in self.draft.records]

    def _staged(self, rows: Sequence[int], remote: bool = False, prefix: str = "") -> Scan:
        """The scan, copied once wherever reading a block would mean reading nearly all of it."""
        stacks = dict(self.scan.stacks)
        for name, stack in self.scan.stacks.items():
            if grain(stack) > MAX_GRAIN if stack.store.files else remote:
                path = self.draft.checkpoint.staging_path(prefix + name)
                with tracking(f"Unpacking the {name}", Tally(len(rows)), self.progress) as advance:
                    stacks[name] = stage(stack, rows, path, advance)
        return replace(self.scan, stacks=stacks)

    def _calibrate(self, scan: Scan) -> Calibration:
        before = len(self.warned)
        record = calibrate(scan, self.rows, self.settings)
        if self.ctrl_c.is_set():
            raise KeyboardInterrupt
        shared = replace(record.shared, mended=(*scan.notes, *record.shared.mended))
        self.draft.start(shared)
        self.draft.checkpoint.keep_warnings(self.warned[before:])
        return shared

    def _plan(self, job: SlabJob, workers: Workers) -> list[Slab]:
        try:
            slabs = job.slabs(self._pending, self.memory, workers.count, workers.local)
        except InputError:
            if not self.draft.records:
                self.draft.checkpoint.clear()
            raise
        if self.progress and slabs:
            count = f"{len(slabs)} slabs" if slabs[1:] else "1 slab"
            size = memory.in_words(job.peak(slabs) * min(workers.local, len(slabs)))
            seconds = job.seconds(slabs) * workers.local / workers.count
            needs = f"{count}, in {size} of memory and roughly {duration(seconds)}"
            print(f"plan: {needs}", file=sys.stderr, flush=True)
        return slabs

    def _solve(self, job: Job, workers: Workers, review: Review) -> None:
        tasks: Sequence[Any] = (
            self._plan(job, workers) if isinstance(job, SlabJob) else self._pending
        )
        single = len(self.rows) == 1 and not isinstance(job, SlabJob)
        # A slab's slices come all at once, and the pace is only known by the last of them.
        steps = {slab.kept[-1]: len(slab.kept) for slab in tasks if isinstance(slab, Slab)}
        # One solve shows its own steps, and several their count.
        shows_steps = len(tasks) == 1 and (single or isinstance(job, SlabJob))
        if not single or self.settings.method == "fbp":
            review.sample()
        for record in self.draft.records.values():
            review.add(record.index, fit_of(record))
        tally = Tally(len(self.rows), len(self.draft.records))
        with (
            tracking("Reconstructing", tally, self.progress and not shows_steps) as advance,
            closing(workers.solve(job, tasks, self.progress and shows_steps)) as answers,
        ):
            for record, image, details in answers:
                # A lone slice keeps its best point. A volume must not mix in a half-solved one.
                if self.ctrl_c.is_set() and not single:
                    raise KeyboardInterrupt
                if record.status == FAILED and not single:
                    self._warn(f"slice {record.index} failed: {record.message}")
                self.draft.add(record, image)
                review.add(record.index, fit_of(record))
                self.shown = details or self.shown
                if not steps or record.index in steps:
                    advance(steps.get(record.index, 1))

    def _warn(self, text: str) -> None:
        warnings.warn(text, stacklevel=2)
        self.warned.append(text)  # Only the main thread's are noted as they are given.

    def _volume(self, status: str, message: str) -> Volume:
        records = tuple(self.draft.records[row] for row in self.rows if row in self.draft.records)
        # A lone slice estimates some things for itself.
        is_lone = len(self.rows) == 1 and isinstance(self.shown, Reconstruction)
        source = self.shown if is_lone else self.calibration
        estimates = source.estimates if source else {"mended": ()}
        found = findings(map(fit_of, records), self.warned, sum(r.outliers for r in records))
        return Volume(None, str(status), message, records, {**estimates, **found})


@contextmanager
def _noting_ctrl_c(noted: threading.Event) -> Iterator[None]:
    """A solve answers Ctrl-C by returning early, which would otherwise pass for progress."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            noted.set()
            raise

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
