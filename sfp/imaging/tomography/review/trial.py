"""One slice on trial: as it was declared, and under rival accounts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sfp.base import Array
from sfp.imaging.tomography.calibrate.calibration import centered
from sfp.imaging.tomography.calibrate.record import Calibration, linearised
from sfp.imaging.tomography.coarse import LEAST_GAIN, CoarseScan, Leftover
from sfp.imaging.tomography.prepare.sinogram import Exposures, Sinogram, prepare
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.xray.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Trial:
    """`raw` holds all the views of slice `row`, and `geometry` is what the user declared."""

    raw: Array
    row: int
    geometry: Geometry
    settings: Settings
    shared: Calibration

    @cached_property
    def mended(self) -> Sinogram:
        return prepare(self.raw, self.geometry, self.settings, self.shared.exposures)

    @cached_property
    def unlevelled(self) -> Sinogram:
        """The beam's level was judged on trust in the declared scan, so it may hide a mistake."""
        if not self.shared.beam_levels:
            return self.mended
        exposures = Exposures(self.shared.left_out_views)
        return prepare(self.raw, self.geometry, self.settings, exposures)

    @cached_property
    def solved(self) -> Sinogram:
        """As the solve had it."""
        found = centered(self.mended, self.shared.center_of(self.row), self.settings)
        hardening = None if self.settings.single_material else self.shared.hardening
        return found._replace(values=linearised(found.values, hardening))

    @cached_property
    def coarse(self) -> CoarseScan:
        return CoarseScan(self.solved.values, self.solved.geometry)

    @cached_property
    def declared(self) -> Leftover:
        return self.fit(self.coarse)

    @property
    def shows_object(self) -> bool:
        """Whether it holds more than air, which is all noise and errors of the flat field."""
        values = self.coarse.shadow.sinogram
        return bool(np.sqrt(np.mean(values**2)) > 4 * self.coarse.shadow.noise)

    @property
    def is_suspect(self) -> bool:
        """Whether there is room for a far better fit."""
        return self.declared.misfit > math.hypot(LEAST_GAIN, 0.95 * self.declared.noise)

    def fit(self, coarse: CoarseScan) -> Leftover:
        return coarse.loose_fit(self.settings.bounds[0])

    def fit_angles(self, angles_deg: Array) -> Leftover:
        """The fit if all the scan's views had these angles."""
        geometry = replace(self.geometry, angles_deg=angles_deg).select(self.mended.views)
        versions = [self.mended, self.unlevelled] if self.shared.beam_levels else [self.mended]
        return min(self.fit(CoarseScan(each.values, geometry)) for each in versions)


def comparison(declared: Leftover, rival: Leftover, condition: str) -> str:
    return (
        f"A coarse fit leaves {declared.misfit:.1%} of the data unexplained, but only "
        f"{rival.misfit:.1%} {condition}."
    )
