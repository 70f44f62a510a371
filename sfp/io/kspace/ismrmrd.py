"""ISMRMRD raw data in HDF5: an XML header, and a table with a row for each readout."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sfp.base import Array, InputError
from sfp.imaging.mri.scan import KSpaceScan
from sfp.io.arrays.hdf5_links import follow
from sfp.io.kspace import acquisitions as flags
from sfp.io.kspace.acquisitions import Acquisitions, Grid
from sfp.io.kspace.header import Encoding, read_encodings
from sfp.io.kspace.slices import Picked, chosen
from sfp.io.limits import check_shape
from sfp.io.source import choose

# Lines that differ in any of these belong to different images. The last changes fastest.
_COUNTERS = ("repetition", "set", "phase", "contrast", "slice")
_USER = tuple(f"user_{index}" for index in range(8))
_LEAST_CENTRE, _AMPLE_CENTRE = 6, 16
_MOST_INTERPOLATION = 8


def find_group(root: h5py.File, name: str | None, path: Path) -> h5py.Group | None:
    """The group of a scan, or None if the file is not ISMRMRD's or a dataset was named."""
    nodes = {key: root.get(key) for key in root} | ({name: follow(root, name)} if name else {})
    if name and isinstance(nodes[name], h5py.Dataset):
        return None
    groups = {key: node for key, node in nodes.items() if isinstance(node, h5py.Group)}
    scans = {key: group for key, group in groups.items() if _is_table(group.get("data"))}
    if not scans and any("xml" in group for group in groups.values()):
        raise InputError(f"{path} is an ISMRMRD file without acquisitions. Give the raw data.")
    return scans[choose(scans, name, path, "scan")] if scans else None


def _is_table(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and {"head", "data"} <= set(node.dtype.names or ())


def read_scan(group: h5py.Group, slices: Any, path: Path) -> Picked:
    if "xml" not in group:
        raise InputError(f"{path} has no XML header to give its matrix size. Convert it again.")
    encodings, source = read_encodings(group["xml"], path), Acquisitions.of(group["data"], path)
    encoding, imaging, calibration, is_separate = _sorted(source, encodings)
    grid = Grid.of(source, encoding, imaging)
    reference = _centred(grid, calibration) if is_separate else grid
    counters = _counters(source, imaging)
    keys = np.stack([source.counter(name) for name in counters], axis=1)
    images = _ordered(source, keys, imaging)
    is_flat, width = grid.shape[2] == 1, grid.shape[0]
    depth = 1 if is_flat else max(round(width * encoding.view(0)), 1)
    indices = chosen(slices, len(images) * depth)
    check_shape((len(indices), grid.coils, *grid.plane), np.complex64, path)

    lasting = [name not in ("repetition", "phase") for name in counters]
    kspace = np.empty((len(indices), grid.coils, *grid.plane), np.complex64)
    references: list[Array | None] = [None] * len(indices)
    for number in dict.fromkeys(index // depth for index in indices):
        targets = [n for n, index in enumerate(indices) if index // depth == number]
        positions = [indices[n] % depth + width // 2 - depth // 2 for n in targets]
        same = keys == images[number]
        own = same.all(axis=1) & (imaging if is_separate else imaging | calibration)
        kspace[targets] = grid.filled(np.flatnonzero(own), positions)
        if _has_centre(grid, own, _AMPLE_CENTRE if is_separate else _LEAST_CENTRE):
            continue
        # The centre may be in a scan of its own, in one repetition only, or spread over them all.
        pools = [calibration & same.all(axis=1), calibration & same[:, -1]]
        pools.append((imaging | calibration) & same[:, lasting].all(axis=1))
        for pool, layout in zip(pools, (reference, reference, grid), strict=True):
            pool = pool | (own & (not is_separate))
            if _has_centre(layout, pool):
                centres = layout.filled(np.flatnonzero(pool), positions)
                for target, centre in zip(targets, centres, strict=True):
                    references[target] = centre
                break

    varies = [k for k in range(len(counters)) if np.ptp(images[:, k])]
    labels = [
        {counters[k]: int(images[index // depth, k]) for k in varies}
        | ({} if is_flat else {"x": index % depth})
        for index in indices
    ]
    down, across = (0, 1) if is_flat else (1, 2)
    scan = KSpaceScan(
        kspace,
        labels,
        references=references,
        covariance=source.covariance(grid.coils),
        view=(encoding.view(down), encoding.view(across)),
        size=(_least_size(encoding, grid, down), _least_size(encoding, grid, across)),
        is_standard=True,
    )
    return Picked(scan, indices, len(images) * depth, 2 if is_flat else 0)


def _counters(source: Acquisitions, imaging: Array) -> list[str]:
    """A user's counter matters if it varies. Siemens's converter keeps settings in two of them."""
    return [name for name in _USER if np.ptp(source.counter(name)[imaging])] + list(_COUNTERS)


def _sorted(source: Acquisitions, encodings: list[Encoding]) -> tuple[Encoding, Array, Array, bool]:
    """The image's encoding, its lines, those for calibration, and whether they are another scan."""
    path, spaces = source.path, source.heads["encoding_space_ref"]
    usable = ~source.flagged(*flags.NOT_IMAGING)
    only = source.flagged(flags.CALIBRATION) & ~source.flagged(flags.CALIBRATION_AND_IMAGING)
    if not (usable & ~only).any():
        raise InputError(
            f"{path} has no lines of an image, only noise, calibration or the like. Give the "
            "file of the scan itself."
        )
    used = np.unique(spaces[usable & ~only])
    if used[-1] >= len(encodings):
        raise InputError(f"{path} uses an encoding that its header lacks. Convert it again.")
    encoding = encodings[used[0]]
    encoding.check_cartesian(path)
    if len(used) > 1:
        warnings.warn(f"{path} has {len(used)} encodings; only the first is read.", stacklevel=5)
    correction = source.flagged(flags.PHASE_CORRECTION)
    if len(set(source.flagged(flags.REVERSED)[correction])) > 1:
        warnings.warn(
            f"{path} has phase correction lines in both directions, which are not applied. If the "
            "image shows a ghost, correct the lines first.",
            stacklevel=5,
        )
    imaging = usable & ~only & (spaces == used[0])
    alike = [n for n, e in enumerate(encodings) if e.encoded.field == encoding.encoded.field]
    coils = source.heads["active_channels"]
    calibration = usable & only & np.isin(spaces, alike) & (coils == coils[imaging][0])
    # Lines that are part of the scan fill its gaps, and those of another scan repeat its lines.
    names = (*_counters(source, imaging), "average", "kspace_encode_step_1", "kspace_encode_step_2")
    places = np.stack([source.counter(name) for name in names], axis=1)
    repeats = set(map(tuple, places[calibration])) & set(map(tuple, places[imaging]))
    is_separate = calibration.any() and bool(
        encoding.calibration in ("separate", "external")
        or (repeats and encoding.calibration not in ("embedded", "interleaved"))
        or (spaces[calibration] != used[0]).any()
    )
    return encoding, imaging, calibration, is_separate


def _centred(grid: Grid, calibration: Array) -> Grid:
    """The grid of a separate calibration, which may count its lines from 0."""
    starts = grid.starts.copy()
    for steps in starts.T[1:]:
        low, high = steps[calibration].min(), steps[calibration].max()
        if abs(low + high) > (high - low) / 2 + 1:
            steps -= (low + high + 1) // 2
    return replace(grid, starts=starts)


def _has_centre(grid: Grid, rows: Array, side: int = _LEAST_CENTRE) -> bool:
    measured = set(map(tuple, grid.starts[rows, 1:].tolist()))
    ys, zs = (np.arange(min(side, n)) - min(side, n) // 2 for n in grid.shape[1:])
    return all((y, z) in measured for y in ys for z in zs)


def _ordered(source: Acquisitions, keys: Array, imaging: Array) -> Array:
    """The counters of each image. Slices that were measured interleaved go in order of position."""
    images = np.unique(keys[imaging], axis=0)
    numbers, first = np.unique(keys[imaging, -1], return_index=True)
    heads = source.heads[imaging][first]
    heights = heads["position"] @ heads["slice_dir"][0]
    is_parallel = np.allclose(heads["slice_dir"], heads["slice_dir"][0], atol=1e-3)
    if not is_parallel or (np.diff(heights) <= 0).all():
        return images
    height = heights[np.searchsorted(numbers, images[:, -1])]
    return images[np.lexsort((height, *images.T[-2::-1]))]


def _least_size(encoding: Encoding, grid: Grid, axis: int) -> int:
    """The header's matrix size, unless it belongs to a view wider than the one measured."""
    measured, shown = encoding.encoded.field[axis], encoding.recon.field[axis]
    size = encoding.recon.matrix[axis] * (min(measured / shown, 1) if measured and shown else 1)
    return round(size) if size <= _MOST_INTERPOLATION * grid.shape[axis] else 1
