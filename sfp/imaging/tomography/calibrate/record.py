"""What calibration finds: the numbers that a scan's slices share, and each slice's own record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from numpy.polynomial import polynomial

from sfp.base import Array, InputError
from sfp.imaging.tomography.calibrate.shadow import Shadow
from sfp.imaging.tomography.calibrate.support import Disc
from sfp.imaging.tomography.prepare.sinogram import Exposures
from sfp.imaging.tomography.projector import Projector

FORMAT = 3
_UNSHOWN = ("beam_levels", "grid", "reach", "broad_noise")


class Material(NamedTuple):
    """A reading b means (b + h₀b² + h₁b³) / attenuation of material, h being `hardening`."""

    attenuation: float
    hardening: tuple[float, ...] = (0.0, 0.0)

    def lengths(self, readings: Array) -> Array:
        return polynomial.polyval(readings, (0, 1, *self.hardening)) / self.attenuation


@dataclass(frozen=True)
class Calibration:
    """Plain numbers, so that any split of a volume into blocks gives the same slices.

    Attributes:
        center: the rotation axis, in the input's zero-based bins.
        noise: the standard deviation of one unbinned line integral.
        size, pixel_size: the image's grid.
        tolerance: the misfit, of noise and model together, expected of a binned sample.
        threshold: the attenuation that parts material from air.
        attenuation, hardening: those of a single material; see `Material`.
        lean, center_slice: the axis moves by `lean` bins a slice, and is at `center` in that one.
        left_out_views, beam_levels: see `Exposures`.
        counts: the photons of a ray in the open beam, if so few get through that rays are weighted.
        grid, reach: for slices that are solved together: the pixels across the grid that holds
            the whole object, and how far from the axis the object may lie.
        broad_noise: if neighbouring bins share their noise, the deviation of white noise that is
            as strong in broad features.
        mended: a clause for each fault of the scan that was made good.

    A lone slice has no `tolerance` or `threshold` here, and finds its own as it is solved.
    """

    center: float
    noise: float
    size: int
    pixel_size: float
    tolerance: float | None = None
    threshold: float | None = None
    attenuation: float | None = None
    hardening: tuple[float, ...] | None = None
    lean: float | None = None
    center_slice: float | None = None
    left_out_views: tuple[int, ...] = ()
    beam_levels: tuple[float, ...] = ()
    counts: float | None = None
    grid: int | None = None
    reach: float | None = None
    broad_noise: float | None = None
    mended: tuple[str, ...] = ()

    def merged_noise(self, bins: int) -> float:
        """That of the mean of so many neighbouring bins."""
        return min(self.noise, (self.broad_noise or self.noise) / bins**0.5)

    def center_of(self, row: float) -> float:
        return self.center + (self.lean or 0.0) * (row - (self.center_slice or 0.0))

    @property
    def exposures(self) -> Exposures:
        return Exposures(self.left_out_views, self.beam_levels)

    @property
    def estimates(self) -> dict[str, Any]:
        shown = vars(self) | dict.fromkeys(_UNSHOWN)
        shown["correlated_noise"] = self.broad_noise is not None
        shown["left_out_views"] = self.left_out_views or None
        return {name: value for name, value in shown.items() if value is not None}

    @property
    def material(self) -> Material | None:
        if self.attenuation is None or self.hardening is None:
            return None
        return Material(self.attenuation, self.hardening)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | {k: v for k, v in vars(self).items() if v is not None}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()
        }
        # Format 1 has no mends, so its slices go on without any. Format 2 has white noise.
        if values.pop("format", None) not in range(1, FORMAT + 1):
            raise InputError(
                f"The stored calibration has format {stored.get('format')}, and this release "
                f"reads formats up to {FORMAT}. Upgrade sfp-toolkit, or start the run afresh."
            )
        return cls(**values)


@dataclass(frozen=True, eq=False)
class CalibratedSlice:
    """`projector`'s grid is widened to hold the whole object, which lies in the pixels `inside`.

    For `lost` and `outliers`, see `Sinogram`.
    """

    shared: Calibration
    shadow: Shadow
    projector: Projector
    inside: Array
    disc: Disc | None
    lost: Array | None = None
    outliers: int = 0
