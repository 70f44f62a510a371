"""What to do about frames that were never written, for which HDF5 and Zarr give a fill value."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.base.indices import spans
from sfp.io.stacks.base import Stack
from sfp.io.stacks.frames import SomeFrames, View, gaps_in
from sfp.io.stacks.zarr_store import ZarrStore

# A scan with less than this share of its views is refused.
LEAST_WRITTEN = 0.25
_ZARR_NOTE = (
    " Zarr also leaves out chunks that hold only the fill value; to keep them, save the array with "
    "config={'write_empty_chunks': True}."
)


def unwritten_frames(stack: Stack) -> Array:
    """The indices of the views, flats or darks that were never written, wholly or in part."""
    gaps = gaps_in(stack.store)
    return gaps.frames(stack.axes.index("views")) if gaps else np.empty(0, int)


def written_views(data: Stack) -> tuple[Stack, Array]:
    """The data, with any slices that are lost, and the views to leave out of the other slices.

    A hole in a frame costs either its view or its slice, whichever loses less of the scan.
    """
    data = _with_air(data)
    gaps, views = gaps_in(data.store), unwritten_frames(data)
    if gaps is None or not views.size:
        return data, views
    along, across = data.axes.index("views"), data.axes.index("slices")
    blank = replace(gaps, are_intended=True).frames(along)
    others = np.setdiff1d(np.arange(data.count("views")), blank)
    if blank.size < views.size and (holes := gaps.take(others, along)):
        rows = holes.frames(across)
        if rows.size / data.count("slices") < (views.size - blank.size) / others.size:
            reason = f"Part of this slice was never written to {_name(data)}.{_note(data)}"
            data, views = replace(data, lost=dict.fromkeys(rows.tolist(), reason)), blank
    if data.count("views") - views.size < max(2, LEAST_WRITTEN * data.count("views")):
        raise _refusal(data, views, "Too few are left. Give a complete file.")
    return data, views


def written_frames(stack: Stack, kind: str) -> Stack:
    """The "flats" or "darks" that hold data."""
    gaps, lacking = gaps_in(stack.store), unwritten_frames(stack)
    if gaps is None or not lacking.size or gaps.are_a_constant:
        return stack
    kept = np.setdiff1d(np.arange(stack.count("views")), lacking)
    if kept.size:
        return replace(stack, store=SomeFrames(stack.store, kept, stack.axes.index("views")))
    if kind == "darks" and _note(stack) and gaps.missing.all() and not stack.read([0]).any():
        warnings.warn(  # This is how Zarr saves the darks of a detector that counts photons.
            f"{_name(stack)} has no chunks, so the darks are taken to be zero. If they are not, "
            "give --darks.",
            stacklevel=2,
        )
        return stack
    raise _refusal(stack, lacking, f"Give others with --{kind}.")


def completed_angles(degrees: Array, unwritten: Array, source: object) -> Array:
    """Only a view that was never written, and so is not used, may lack its angle."""
    is_known, views = np.isfinite(degrees), np.arange(degrees.size)
    if (lacking := np.setdiff1d(views[~is_known], unwritten)).size:
        raise InputError(
            f"In {source}, the angles of views {spans(lacking)} were never written or are not "
            "numbers. Give them all with --angles."
        )
    return np.where(is_known, degrees, np.interp(views, views[is_known], degrees[is_known]))


def _with_air(data: Stack) -> Stack:
    """Zarr stores no chunk of zeros, such as a noiseless scan has at the ends of its detector.

    They are told from lost chunks by the stored bin beside them, which is zero as well.
    """
    store, gaps, axis = data.store, gaps_in(data.store), data.axes.index("bins")
    if not isinstance(store, ZarrStore) or gaps is None:
        return data
    missing = gaps.missing.copy()
    lines, edges = np.moveaxis(missing, axis, -1), [edge.tolist() for edge in gaps.edges]
    along = edges.pop(axis)
    for place in np.argwhere(lines.any(axis=-1) & ~lines.all(axis=-1)):
        line = lines[tuple(place)]
        first, last = np.flatnonzero(~line)[[0, -1]]
        around = [slice(*edge[at : at + 2]) for edge, at in zip(edges, place, strict=True)]
        for cells, border in ((line[:first], along[first]), (line[last + 1 :], along[last + 1])):
            region = [*around[:axis], slice(border - 1, border + 1), *around[axis:]]
            if cells.size and not store.read(region).any():
                cells[:] = False
    left = replace(gaps, missing=missing) if missing.any() else None
    return replace(data, store=replace(store, gaps=left))


def _refusal(stack: Stack, frames: Array, advice: str) -> InputError:
    return InputError(
        f"{len(frames)} of the {stack.count('views')} frames in {_name(stack)} were never "
        f"written, wholly or in part: {spans(frames)}. {advice}{_note(stack)}"
    )


def _whole(stack: Stack) -> Any:
    store = stack.store
    while isinstance(store, View):
        store = store.whole
    return store


def _name(stack: Stack) -> str:
    return _whole(stack).source


def _note(stack: Stack) -> str:
    return _ZARR_NOTE if isinstance(_whole(stack), ZarrStore) else ""
