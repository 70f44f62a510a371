"""What the formats share: choosing slices, cutting a 3-D scan into them, and refusing spokes."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from sfp.base import Array, InputError
from sfp.imaging.mri.scan import KSpaceScan

# A spoke's power is that of a projection, which varies as the object's width does: 5 to 1 at most.
_ALIKE = 0.2
# Noise alone is as even along the lines as across them.
_UNLIKE = 10
# The lines of a grid have half of a sample's power in common if the object is two pixels wide.
_SHARED = 0.7


class Picked(NamedTuple):
    """`scan` holds the slices with these `indices`, of the `total` in its file.

    They lie across `axis` of the three spatial ones, of which the readout is the first. In BART's
    files, `grid` has the dimensions that they run through: 15 down to 5, and then that axis.
    """

    scan: KSpaceScan
    indices: list[int]
    total: int
    axis: int = 2
    grid: tuple[int, ...] | None = None


def chosen(slices: Any, count: int) -> list[int]:
    """An index, a `slice` or a list of those, as indices from 0."""
    every, indices = range(count), list[int]()
    try:
        for part in slices if isinstance(slices, Iterable) else [slices]:
            part = slice(None) if part is None else part
            found = every[part] if isinstance(part, slice) else [every[operator.index(part)]]
            indices += [found[0], *found]  # An empty range is a mistake too.
    except (IndexError, TypeError, ValueError):
        indices = []
    if not indices:
        held = "only slice 0" if count == 1 else f"slices 0 to {count - 1}"
        raise InputError(f"The scan has {held}. Choose slices among those.")
    return list(dict.fromkeys(indices))


def picked_from(scan: KSpaceScan, slices: Any, source: object) -> Picked:
    indices = chosen(slices, len(scan.kspace))
    labels = [scan.labels[index] for index in indices]
    part = scan if slices is None else replace(scan, kspace=scan.kspace[indices], labels=labels)
    refuse_spokes(part.kspace[part.strongest()], source)
    return Picked(part, indices, len(scan.kspace))


def along_readout(lines: Array, axis: int) -> Array:
    """Centred k-space with one axis turned into positions, each of which is a 2-D problem."""
    shifted = scipy.fft.ifftshift(lines, axis)
    return scipy.fft.fftshift(scipy.fft.ifft(shifted, axis=axis, norm="ortho"), axis)


def not_cartesian(source: object, kind: str) -> InputError:
    return InputError(
        f"{source} holds non-Cartesian data ({kind}), and only Cartesian k-space can be "
        "read. examples/spiral_mri.py shows how to solve it along its trajectory."
    )


def refuse_spokes(kspace: Array, source: object) -> None:
    """Spokes and spirals all pass through frequency 0, as only one line of a grid does.

    So they are all about as strong, though the samples along each are not. The phase of a lone coil
    can move the peak away from frequency 0, but they still share a strong sample there.
    """
    values = np.nan_to_num(kspace).astype(complex)
    for lines in (values, values.swapaxes(1, 2)):
        power = (abs(lines) ** 2).sum(axis=0)
        if len(power) < 2 or power.shape[1] < 8 or not power.all(axis=1).any():
            continue
        totals, shared = power.sum(axis=0), (abs(lines.sum(axis=1)) ** 2).sum(axis=0) / len(power)
        across, along = (np.quantile(p, 0.25) / p.max() for p in (power.sum(axis=1), totals))
        is_strong = totals > totals.max() * max(_UNLIKE * along, 1 / _UNLIKE)
        if across > max(_ALIKE, _UNLIKE * along) or (shared > _SHARED * totals)[is_strong].any():
            raise not_cartesian(source, "radial or spiral: every line has the centre's peak")
