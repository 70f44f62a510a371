"""What calibration finds: the numbers that a scan's slices share, and each slice's own record."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

from numpy.polynomial import polynomial

from sfp.base import Array, InputError
from sfp.imaging.tomography.calibrate.shadow import Shadow
from sfp.imaging.tomography.calibrate.support import Disc
from sfp.imaging.tomography.prepare.sinogram import Exposures
from sfp.imaging.tomography.projector import Projector

FORMAT = 4
_UNSHOWN = ("beam_levels", "grid", "reach", "broad_noise", "alignment")


def linearised(readings: Array, hardening: tuple[float, ...] | None) -> Array:
    """What a beam of one energy would have read."""
    return readings if hardening is None else polynomial.polyval(readings, (0, 1, *hardening))


class Material(NamedTuple):
    """A reading b means (b + h₀b² + h₁b³) / attenuation of material, h being `hardening`."""

    attenuation: float
    hardening: tuple[float, ...] = (0.0, 0.0)

    def lengths(self, readings: Array) -> Array:
        return linearised(readings, self.hardening) / self.attenuation


@dataclass(frozen=True)
class Alignment:
    """How the projections are resampled as they are read.

    Attributes:
        center_row: the row that a cone's source faces, if that was found.
        arc_center: the bin of a curved detector that the central ray meets.
        added_bins: how many more the flat detector has before that bin, and in all.
        across, along, shear, tilt: the `Motion` of the views.
        center: about where that motion, once undone, leaves the axis. None if there is none.
    """

    center_row: float | None = None
    arc_center: float | None = None
    added_bins: tuple[int, int] = (0, 0)
    across: tuple[float, ...] = ()
    along: tuple[float, ...] = ()
    shear: float = 0.0
    tilt: float = 0.0
    center: float | None = None

    @property
    def notes(self) -> list[str]:
        notes = [f"found that the source faces row {self.center_row}"] * (
            self.center_row is not None
        )
        if self.center is not None:
            most = max(map(abs, self.across + self.along))
            notes.append(f"aligned the views, which had moved by up to {most:.2g} bins")
        return notes


@dataclass(frozen=True)
class Calibration:
    """Plain numbers, so that any split of a volume into blocks gives the same slices.

    Attributes:
        center: the rotation axis, in the input's zero-based bins.
        noise: the standard deviation of one unbinned line integral.
        size, pixel_size: the image's grid.
        tolerance: the misfit, of noise and model together, expected of a binned sample.
        threshold: the attenuation that parts material from air.
        attenuation: that of a single material.
        hardening: a reading b stands for b + h₀b² + h₁b³.
        lean, center_slice: the axis moves by `lean` bins a slice, and is at `center` in that one.
        left_out_views, beam_levels: see `Exposures`.
        counts: the photons of a ray in the open beam, if so few get through that rays are weighted.
        grid, reach: for slices that are solved together: the pixels across the grid that holds
            the whole object, and how far from the axis the object may lie.
        broad_noise: if neighbouring bins share their noise, the deviation of white noise that is
            as strong in broad features.
        alignment: what is done to the projections first. The other numbers describe the outcome.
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
    alignment: Alignment | None = None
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
        if (moved := self.alignment) is not None:
            shifts = (
                tuple(zip(moved.across, moved.along, strict=True)) if moved.along else moved.across
            )
            shown |= {
                "center": round(self.center - moved.added_bins[0], 9),
                "shifts": shifts or None,
                "center_row": moved.center_row,
                "lean": moved.shear + (self.lean or 0.0) or None,
            }
        return {name: value for name, value in shown.items() if value is not None}

    @property
    def material(self) -> Material | None:
        if self.attenuation is None or self.hardening is None:
            return None
        return Material(self.attenuation, self.hardening)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT} | {k: v for k, v in asdict(self).items() if v is not None}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values = _with_tuples(stored)
        # Format 1 has no mends, so its slices go on without any. Format 2 has white noise, and
        # format 3 reads the projections as they stand.
        if values.pop("format", None) not in range(1, FORMAT + 1):
            raise InputError(
                f"The stored calibration has format {stored.get('format')}, and this release "
                f"reads formats up to {FORMAT}. Upgrade sfp-toolkit, or start the run afresh."
            )
        if "alignment" in values:
            values["alignment"] = Alignment(**_with_tuples(values["alignment"]))
        return cls(**values)


def _with_tuples(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {k: tuple(v) if isinstance(v, list) else v for k, v in stored.items()}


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
