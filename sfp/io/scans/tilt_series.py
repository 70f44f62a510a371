"""An electron microscope's tilt series: an MRC stack, with its angles beside it or within."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from sfp.base import Array, InputError
from sfp.io.scans.angles import read_angles
from sfp.io.scans.contents import PROJECTIONS, Contents
from sfp.io.scans.mdoc import is_mdoc, read_mdoc
from sfp.io.stacks import mrc


def read_tilt_series(path: Path, overruled: Collection[str] = ()) -> Contents:
    store, steps, tilts = mrc.read_header(path)
    if (count := store.shape[0]) == 1:
        return Contents(store, [path], steps=steps)
    lists, used = _lists_beside(path), []
    if steps[2] is None and "angles" not in overruled and (mdocs := [*filter(is_mdoc, lists)]):
        mdoc = read_mdoc(mdocs[0])
        steps = (None, mdoc.pixel, mdoc.pixel) if mdoc.shape in (None, store.shape[1:]) else steps
    misfits = []
    for file in [] if "angles" in overruled else lists:
        degrees = read_angles(file, store if tilts is None else None)
        if degrees.size == count:
            tilts, used = _in_order_of(tilts, degrees), [file]
            break
        misfits.append(f"{file.name} has {degrees.size} angles")
    if misfits and not used:
        raise InputError(
            f"{path} has {count} views, but {' and '.join(misfits)}. Give one angle for each view "
            "with --angles."
        )
    if tilts is None and "angles" not in overruled:
        raise InputError(
            f"{path} does not hold the angles of its views, and has no {path.stem}.rawtlt, .tlt or "
            ".mdoc beside it. Give --angles FILE, or --angles START:STOP:COUNT with STOP left out."
        )
    steps = (None, *steps[1:])
    return Contents(store, [path, *used], PROJECTIONS, tilts, steps=steps)


def _lists_beside(path: Path) -> list[Path]:
    """The best first. IMOD's .tlt has the refined angles of the aligned stack, NAME_ali.mrc."""
    name = path.name.lower()
    stems = dict.fromkeys([path.stem.lower(), re.sub(r"_(pre)?ali$", "", path.stem.lower())])
    endings = [".rawtlt", f"{path.suffix.lower()}.mdoc", ".mdoc", ".mrc.mdoc", ".st.mdoc"]
    endings.insert(0 if name.endswith((".ali", "_ali.mrc")) else len(endings), ".tlt")
    files = {file.name.lower(): file for file in path.parent.iterdir()}
    names = dict.fromkeys(stem + ending for ending in endings for stem in stems)
    return [files[name] for name in names if name in files]


def _in_order_of(recorded: Array | None, listed: Array) -> Array:
    """The header's tilts travel with their sections, whereas a list may be in another order."""
    if recorded is None:
        return listed
    matched = np.sort(listed)[np.argsort(np.argsort(recorded, kind="stable"))]
    # Refining the angles may shift them all, but does not move one past its neighbour.
    step = np.median(np.diff(np.sort(recorded)))
    agrees = min(np.ptp(listed - recorded), np.ptp(listed + recorded)) <= 2 * step
    return matched if not agrees and np.ptp(matched - recorded) <= 2 * step else listed
