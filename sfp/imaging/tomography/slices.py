"""A scan as the stages see it, whether it is in memory or on disk."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.imaging.tomography.prepare.counts import measurements
from sfp.imaging.xray.cone import ConeBeam
from sfp.imaging.xray.geometry import Geometry

_ENTRIES_PER_READ = 2**21


class Slices(Protocol):
    @property
    def geometry(self) -> Geometry: ...

    @property
    def cone(self) -> ConeBeam | None:
        """If there is one, the slices are its rows, and `geometry` is its middle plane."""

    def __len__(self) -> int: ...

    def sinograms(self, rows: Sequence[int]) -> Iterator[Array | InputError]:
        """The (views, bins) line integrals of each slice, or the reason why it cannot be read."""


@dataclass(frozen=True, eq=False)
class SlicesInMemory:
    stack: Array
    geometry: Geometry
    cone: ConeBeam | None = None

    @classmethod
    def of(cls, sinogram: ArrayLike, geometry: Geometry | ConeBeam) -> Self:
        """A sinogram or a stack of them, which must be what the geometry describes."""
        if not isinstance(geometry, Geometry | ConeBeam):
            raise InputError(
                "geometry must be a ConeBeam, a ParallelBeam or a FanBeam, "
                f"not {type(geometry).__name__}."
            )
        data, expected = measurements(sinogram, "sinogram"), (geometry.views, geometry.detectors)
        if isinstance(geometry, ConeBeam):
            if geometry.rows < 2:
                raise InputError("A cone beam of one row is a fan. Give its `.fan` instead.")
            if data.shape != (geometry.rows, *expected):
                raise InputError(
                    f"The projections have shape {data.shape}, but the geometry has (rows, views, "
                    f"columns) = {geometry.rows, *expected}. If views come first, swap the axes."
                )
            return cls(data, geometry.fan, geometry)
        if data.shape[-2:] != expected:
            is_turned = data.shape == expected[::-1]
            raise InputError(
                f"sinogram has shape {data.shape}, but the geometry has (views, bins) = "
                f"{expected}. {'Transpose it.' if is_turned else 'In a stack, slices come first.'}"
            )
        return cls(data.reshape(-1, *expected), geometry)

    def __len__(self) -> int:
        return len(self.stack)

    def sinograms(self, rows: Sequence[int]) -> Iterator[Array]:
        return (self.stack[row] for row in rows)


def block_of(scan: Slices) -> int:
    return max(4, _ENTRIES_PER_READ // (scan.geometry.views * scan.geometry.detectors))


def read_in_blocks(
    scan: Slices, rows: Sequence[int], size: int | None = None
) -> Iterator[tuple[int, Array | InputError]]:
    """Each row with its sinogram, read `size` at a time."""
    for start in range(0, len(rows), size := size or block_of(scan)):
        yield from zip(part := rows[start : start + size], scan.sinograms(part), strict=True)
