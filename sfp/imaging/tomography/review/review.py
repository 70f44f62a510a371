"""A ball that is never empty would otherwise hide a model that is plainly wrong."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sfp.base import Array, InputError
from sfp.base.threads import serial_blas
from sfp.imaging.tomography.calibrate.record import Calibration
from sfp.imaging.tomography.calibrate.sample import read_sample, sample_slices
from sfp.imaging.tomography.review.bounds import excluding_bound
from sfp.imaging.tomography.review.causes import likely_mistake, lost_logarithm, wrong_center
from sfp.imaging.tomography.review.faults import hardened_beam, moving_views
from sfp.imaging.tomography.review.fit import UNEXPLAINED, Fit
from sfp.imaging.tomography.review.stack import cone_beam, horizontal_axis, readable
from sfp.imaging.tomography.review.trial import Trial
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import Slices
from sfp.imaging.xray.geometry import FanBeam

_NO_KNOWN_CAUSE = (
    "The best image leaves a pattern of about {:.0%} of its contrast in the data unexplained. "
    "It is no noise, and none of the usual mistakes accounts for it. Check the angles and their "
    "order, the centre, the distances, the logarithm, the bounds and the support, and whether the "
    "object moved or changed."
)
_NOISE_TOO_SMALL = (
    "The data depart from the model by much more than the noise given, so the image may be "
    "grainy, or none may fit. Leave the noise out to have a tolerance estimated."
)
# A slice whose misfit is below this share of the sample's readings holds little but air.
_SLIGHT = 0.015
# The suspicion from which a declared centre is checked. Its error is mostly in fine detail.
_DOUBT = 0.3
_GROSS = 0.1
_SPILL = 0.15  # rows, to which real views are aligned and resampled
_FEWEST_BINS = 16


@dataclass(eq=False)
class Review:
    """Is told of each slice's fit as it comes, and gives each warning once, as soon as it can.

    One fault is named at most, since the marks of the first hide those of any other.
    """

    scan: Slices
    settings: Settings
    shared: Calibration
    warnings: list[str] = field(default_factory=list)
    _is_sampled: bool = False
    _is_faulted: bool = False
    _worst_tried: float = 0.0

    def sample(self) -> None:
        """Judge the scan from coarse fits of a few slices, with no full solve."""
        if not self._is_sampled and (trial := self._sample) is not None:
            self._is_sampled = True
            self._try(trial)

    def add(self, row: int, fit: Fit | None) -> None:
        if fit is None:
            return
        if math.isnan(fit.suspicion) or fit.suspicion > 1:
            self.sample()
        elif fit.suspicion > _DOUBT and self.scan.geometry.center is not None:
            self._check_center()
        if not self._is_sampled and self._sample is not None:  # Cupping leaves no residual.
            self._fault(hardened_beam(self._sample))
        if fit.suspicion > 1 and not self._is_faulted and self._matters(row, fit):
            # A bound may exclude only a part that the sample missed.
            is_stack = len(self.scan) > 1 and self.scan.cone is None
            if is_stack and fit.misfit > 2 * self._worst_tried and self._sample:
                self._worst_tried = fit.misfit
                for _, raw in readable(self.scan, [row]):
                    self._fault(excluding_bound(self._trial(row, raw)))
            if fit.pattern > UNEXPLAINED:
                self._fault(lost_logarithm(self._sample) if self._sample else None)
                self._fault(_NO_KNOWN_CAUSE.format(fit.pattern))
        if self.settings.noise and fit.misfit > 2 * fit.noise and not self._is_faulted:
            self._warn(_NOISE_TOO_SMALL)

    @serial_blas()
    def _try(self, trial: Trial) -> None:
        # A pattern does not show in the picture while the noise is stronger, unless it is gross.
        pattern, hidden = trial.declared.structure, min(trial.declared.noise, _GROSS)
        is_unexplained = trial.shows_object and pattern > max(UNEXPLAINED, hidden)
        self._fault(
            horizontal_axis(self.scan, trial)
            or likely_mistake(trial)
            or excluding_bound(trial)
            or cone_beam(self.scan, trial)
            or moving_views(trial)
            or hardened_beam(trial)
            or (_NO_KNOWN_CAUSE.format(pattern) if is_unexplained else None)
        )

    def _check_center(self) -> None:
        if len(self.scan) > 1:
            self.sample()
        elif not self._is_sampled and self._sample is not None:
            self._fault(wrong_center(self._sample))

    def _matters(self, row: int, fit: Fit) -> bool:
        """A ball that was sized from the noise may leave a pattern, and so may a slice of air."""
        if fit.misfit <= 1.2 * fit.noise:
            return False
        if len(self.scan) == 1 or self._sample is None:
            return True
        slight = _SLIGHT * np.sqrt(np.mean(self._sample.mended.values**2))
        return bool(fit.misfit > slight + self._spilled(row))

    def _spilled(self, row: int) -> float:
        """The misfit that a slice gets from its neighbours, if views were moved along the axis."""
        if self.shared.alignment is None or not any(self.shared.alignment.along):
            return 0.0
        rows = range(max(row - 1, 0), min(row + 2, len(self.scan)))
        steps = np.nan_to_num(np.diff([raw for _, raw in readable(self.scan, rows)], axis=0))
        return _SPILL * max((float(np.sqrt(np.mean(step**2))) for step in steps), default=0.0)

    @cached_property
    def _sample(self) -> Trial | None:
        """The slice that shows most; None if the scan has too little to go by."""
        if self.scan.geometry.detectors < _FEWEST_BINS:
            return None
        count = len(self.scan)
        if (cone := self.scan.cone) is not None:  # Only in its middle plane is a cone a fan.
            plane = round(cone.middle_row)
            rows = readable(self.scan, [plane] if 0 <= plane < count else [])
            return next((self._trial(*read) for read in rows), None)
        trials = [self._trial(*read) for read in readable(self.scan, sample_slices(count))]
        if count > 1 and not any(trial.shows_object for trial in trials):
            with suppress(InputError):
                trials = [
                    self._trial(*read) for read in read_sample(self.scan, range(count)).items()
                ]

        def merit(trial: Trial) -> float:
            # If the beam is a cone, only its middle plane is a fan.
            is_flat = isinstance(trial.geometry, FanBeam) and trial.row == count // 2
            return float(np.mean(trial.mended.values**2)) * (9 if is_flat else 1)

        return max(trials, key=merit, default=None)

    def _trial(self, row: int, raw: Array) -> Trial:
        return Trial(raw, row, self.scan.geometry, self.settings, self.shared)

    def _fault(self, text: str | None) -> None:
        if text is not None and not self._is_faulted:
            self._is_faulted = True
            self._warn(text)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            warnings.warn(text, stacklevel=2)
